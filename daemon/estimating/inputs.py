"""What the estimator is told of each record."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from msgspec.structs import replace

from heliolog.config.times import MINUTE, round_up
from heliolog.estimator import Series
from heliolog.estimator.series import WITHIN_ROW

from ..messages import Record, Summary

_NO_READING = Summary(None, None, None, None, 0)


def interval_end(record: Record, seconds: int) -> int:
    """Return the end of the interval of `seconds` that a record falls in. A longer record is its own interval."""
    if record.seconds > seconds:
        return record.time
    return round_up(record.time, seconds)


def of_one_length(records: list[Record], seconds: int) -> list[Record]:
    """Return the records of one interval of `seconds`, cut into equal pieces if the timing changed within it."""
    if all(record.seconds == records[0].seconds and "cut_short" not in record.flags for record in records):
        return records
    if records[-1].seconds > seconds:
        return records[-1:]
    interval_start = interval_end(records[-1], seconds) - seconds
    step = math.gcd(seconds, *(record.time for record in records), *(record.seconds for record in records))
    pieces = {}
    for record in sorted(records, key=lambda record: -record.seconds):  # where two overlap, the shorter knows more
        start = max(record.time - record.seconds, interval_start)
        for time in range(record.time, start, -step):
            pieces[time] = replace(record, time=time, seconds=step, channels=_channels_of_piece(record))
    return [pieces[time] for time in sorted(pieces)]


def _channels_of_piece(record: Record) -> dict[str, Summary]:
    """Return the channels for a piece of a record. The extremes of several minutes must not pass for those of each."""
    if record.seconds <= MINUTE:
        return record.channels
    return {name: replace(summary, min=None, max=None, std=None) for name, summary in record.channels.items()}


def to_series(records: Sequence[Record], other_inputs: Iterable[str]) -> Series:
    """Return the GHI and some other channels of records that have one length and rising times.

    Invalid values are NaN, and an invalid GHI is in the column `ghi_suspect`.
    """
    valid_ghi = np.array([ghi_of(record) for record in records], float)
    sensors = [_ghi_sensor(record) for record in records]
    any_ghi = np.array([sensor.mean for sensor in sensors], float)
    statistics = np.array([(sensor.min, sensor.max, sensor.std, sensor.count) for sensor in sensors], float)
    columns = {
        "ghi": valid_ghi,
        "ghi_suspect": np.where(np.isnan(valid_ghi), any_ghi, np.nan),
        **dict(zip(WITHIN_ROW, statistics.T, strict=True)),
    }
    for name in other_inputs:
        columns[name] = np.array([_valid_mean(record.channels.get(name, _NO_READING)) for record in records], float)
    return Series(np.array([record.time for record in records], np.int64), records[0].seconds, columns)


def ghi_of(record: Record) -> float:
    """Return the GHI that the estimator takes from a record, in W/m2, or NaN."""
    return _valid_mean(_ghi_sensor(record))


def _ghi_sensor(record: Record) -> Summary:
    """Return the channel that a record's GHI comes from, or an empty one if there is none."""
    return record.channels[record.ghi_source] if record.ghi_source else _NO_READING


def _valid_mean(summary: Summary) -> float:
    """Return a channel's mean, or NaN if it has none that is valid."""
    if summary.mean is None or not summary.is_valid:
        return math.nan
    return summary.mean
