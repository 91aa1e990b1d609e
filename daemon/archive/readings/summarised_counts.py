"""Reads what a counter's records gained from the stored summaries, for the time when retention has dropped them.

The summaries are made from the readings, so the readings cannot import their package. This module therefore decodes
the few fields that it needs of the format which `summaries.day` writes.
"""

import zlib
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from heliolog.config.times import DAY, round_up
from heliolog.estimator.arrays import Floats, Ints, time_range

from ..store import Reader
from ..store.reader import QUARTER
from .accumulators import LINES, SECONDS, SUM
from .counters import Gap
from .imported import StoredKey

_QUARTERS_IN_DAY = DAY // QUARTER

_Packed = list[tuple[StoredKey, bytes]]


class _Additions(msgspec.Struct):
    """The part of a stored day that tells the records from the imported rows. A day that 0.2.0 summed has none."""

    raw_records: _Packed  # only where they differ from the raw sums


class _StoredDay(msgspec.Struct):
    """The part of a stored day that has the uncorrected sums."""

    recorded: list[int]
    raw: _Packed
    additions: _Additions | None = None


class SummarisedCounts(NamedTuple):
    """One counter over one UTC day. Each array but `edges` has an element for each quarter of an hour."""

    edges: Ints
    recorded_seconds: Floats  # that records covered, with or without the counter
    counted_seconds: Floats  # in which records had the counter
    imported_seconds: Floats  # that imported rows filled beside those
    increase: Floats  # of the records alone, uncorrected, with all that they carry over gaps


def summarised_counts(store: Reader, gap: Gap) -> Iterator[SummarisedCounts]:
    """Yield the counter's sums on each summarised day that overlaps a gap. A damaged day is left out."""
    query = "SELECT day FROM summary WHERE day >= ? AND day < ?"
    for (number,) in store.query(query, gap.start // DAY, round_up(gap.end, DAY) // DAY):
        for (body,) in store.query("SELECT body FROM summary WHERE day = ?", number):
            try:
                counts = _decode_counts(number, body, gap.counter)
            except (msgspec.DecodeError, zlib.error, TypeError, ValueError):
                continue
            if counts.counted_seconds.any():
                yield counts


def _decode_counts(number: int, body: bytes, counter: str) -> SummarisedCounts:
    """Unpack a counter's sums from the summary of the day `number`, counted from 1970."""
    day = msgspec.msgpack.decode(body, type=_StoredDay)
    overall = _sums_of(counter, day.raw)
    records = overall
    if day.additions:
        records = _sums_of(counter, day.raw + day.additions.raw_records)
    return SummarisedCounts(
        edges=time_range(number * DAY, (number + 1) * DAY + 1, QUARTER),
        recorded_seconds=np.array(day.recorded, float),
        counted_seconds=records[SECONDS],
        imported_seconds=overall[SECONDS] - records[SECONDS],
        increase=records[SUM],
    )


def _sums_of(counter: str, packed: _Packed) -> Floats:
    """Add up a counter's sums in whichever units it has had. Of two entries with one key, the later stands."""
    sums = np.zeros((LINES, _QUARTERS_IN_DAY))
    for key, data in dict(packed).items():
        if key.name == counter and key.kind == "counter":
            sums += np.frombuffer(zlib.decompress(data), "<f4").reshape(sums.shape)
    return sums
