"""What the estimator is told of each record."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from msgspec.structs import replace

from heliolog.estimator import Series
from heliolog.estimator.series import WITHIN_ROW

from ..messages import Record, Summary

_NOTHING = Summary(None, None, None, None, 0)


def interval_end(record: Record, seconds: int) -> int:
    """The end of the interval of `seconds` that a record falls in. A longer record is its own interval."""
    return record.time if record.seconds > seconds else -(-record.time // seconds) * seconds


def of_one_length(records: list[Record], seconds: int) -> list[Record]:
    """The records of one interval of `seconds`. If the timing changed in it, each is cut into pieces of one length."""
    if all(record.seconds == records[0].seconds and "cut_short" not in record.flags for record in records):
        return records
    end = interval_end(records[-1], seconds)
    if records[-1].seconds > seconds:
        return records[-1:]
    step = math.gcd(seconds, *(number for record in records for number in (record.time, record.seconds)))
    pieces = {
        time: replace(record, time=time, seconds=step, channels=_of_a_piece(record))
        for record in sorted(records, key=lambda record: -record.seconds)  # where two overlap, the shorter knows more
        for time in range(record.time, max(record.time - record.seconds, end - seconds), -step)
    }
    return [pieces[time] for time in sorted(pieces)]


def _of_a_piece(record: Record) -> dict[str, Summary]:
    """The extremes of several minutes would pass for those of each one."""
    if record.seconds <= 60:
        return record.channels
    return {name: replace(each, min=None, max=None, std=None) for name, each in record.channels.items()}


def to_series(records: Sequence[Record], sides: Iterable[str]) -> Series:
    """Records of one length, with rising times. Unfit values are left out, and unfit GHI is in `ghi_suspect`."""
    fit = np.array([ghi_of(record) for record in records], dtype=float)
    sensors = (each.channels[each.ghi_source] if each.ghi_source else _NOTHING for each in records)
    read, *within = np.array([(each.mean, each.min, each.max, each.std, each.count) for each in sensors], dtype=float).T
    columns = {
        "ghi": fit,
        "ghi_suspect": np.where(np.isnan(fit), read, np.nan),
        **dict(zip(WITHIN_ROW, within, strict=True)),
    }
    for name in sides:
        found = (record.channels.get(name) for record in records)
        columns[name] = np.array([each.mean if each and each.is_valid else None for each in found], dtype=float)
    return Series(np.array([record.time for record in records], dtype=np.int64), records[0].seconds, columns)


def ghi_of(record: Record) -> float:
    """The GHI that the estimator takes from a record, or NaN."""
    summary = record.channels[record.ghi_source] if record.ghi_source else None
    return summary.mean if summary and summary.mean is not None and summary.is_valid else math.nan
