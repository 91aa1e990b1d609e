"""Stored records and estimates as rows."""

import contextlib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any, TypeVar

import msgspec
import numpy as np

from heliolog.estimator.sensors.limits import BRIGHTEST, UNFIT, is_fit

from ..archive.store import Reader
from ..messages import Channel, Summary
from .rows import AMOUNTS, CORRECTED, FAULTY, IMPOSSIBLE, LONGEST_ROW, VALUE, WATTS, Column, Key, Rows, joined, merged

BEAM, DIFFUSE = Key("estimate/dni", WATTS, "mean"), Key("estimate/dhi", WATTS, "mean")  # no channel's name has a slash
_PAGE_BYTES = 60_000  # of JSON at a time, which bounds memory and the hold on the store
_ABSENT = Summary(None, None, None, None, 0)
_summary = msgspec.json.Decoder(Summary).decode


class _Timed(msgspec.Struct, gc=False):
    time: int
    seconds: int


class _Record(_Timed):
    channels: Mapping[str, Any]


class _Whole(_Record):
    channels: dict[str, Summary]


class _Unread(_Record):
    channels: dict[str, msgspec.Raw]  # which is several times faster where few of them are wanted


class _Panel(msgspec.Struct, gc=False):
    poa_global: float | None


class _Estimate(_Timed):
    flags: list[str]
    dni: float | None
    dhi: float | None
    arrays: dict[str, _Panel]


T = TypeVar("T", bound=_Timed)


def array_key(name: str) -> Key:
    """Of the estimated irradiance on an array."""
    return Key(f"array/{name}", WATTS, "mean")


def record_rows(
    store: Reader,
    start: int,
    end: int,
    names: Collection[str] | None,
    channels_of: Callable[[int], Mapping[str, Channel] | None],
    fewest: int,
) -> Rows:
    """The records that overlap a span. `channels_of` a revision is None if its records are to be left out.

    At least `fewest` are unpacked at a time, however wide they are.
    """
    parts = []
    for page in _pages(store, "record", _Whole if names is None else _Unread, start, end, fewest):
        for revision, found in groupby(page, itemgetter(0)):
            if (channels := channels_of(revision)) is not None:
                parts.append(_of_records([each for _, each in found], names, channels))
        page.clear()  # or two pages would be held at once
    return _resolved(joined(parts))


def estimate_rows(store: Reader, start: int, end: int) -> Rows:
    """The beam, the diffuse and each array, as they were published."""
    parts = []
    for page in _pages(store, "estimate", _Estimate, start, end, 1):
        found = [each for _, each in page]
        values = {BEAM: [each.dni for each in found], DIFFUSE: [each.dhi for each in found]}
        for name in dict.fromkeys(name for each in found for name in each.arrays):
            values[array_key(name)] = [each.arrays[name].poa_global if name in each.arrays else None for each in found]
        # Estimates of format 1 have values even where their GHI was unfit.
        state = np.array([FAULTY * ("ghi_suspect" in e.flags) | CORRECTED * ("corrected" in e.flags) for e in found])
        columns = {key: column_of(np.array(each, float), state) for key, each in values.items()}
        parts.append(Rows(*_spans(found), columns))
    return _resolved(joined(parts))


def column_of(values: np.ndarray, state: np.ndarray) -> Column:
    """From values alone."""
    column = Column(Column.empty(len(values)).values, state)
    column.values[VALUE] = values
    return column


def _resolved(rows: Rows) -> Rows:
    """Where two overlap, the shorter knows more. Of two alike, the one stored later stands."""
    lengths = rows.end - rows.start
    return merged([rows if np.all(lengths == lengths[:1]) else rows.at(np.argsort(-lengths, kind="stable"))])


def _spans(found: Sequence[_Timed]) -> tuple[np.ndarray, np.ndarray]:
    end = np.array([each.time for each in found], np.int64)
    return end - np.array([each.seconds for each in found], np.int64), end


def _pages(
    store: Reader, table: str, shape: type[T], start: int, end: int, fewest: int
) -> Iterator[list[tuple[int, T]]]:
    """With their revisions, in order of time and `seq`. A row that cannot be read is a gap."""
    query = (
        f"SELECT time, seq, revision, body FROM {table} WHERE time >= ?1 AND time < ?3 AND (time > ?1 OR seq > ?2) "
        "ORDER BY time, seq LIMIT ?4"
    )
    decode, timed = msgspec.json.Decoder(shape).decode, msgspec.json.Decoder(_Timed).decode
    place, limit = (start, 1 << 62), 8
    while rows := store.query(query, *place, end + LONGEST_ROW, limit):
        page = []
        for time, _, revision, body in rows:
            with contextlib.suppress(msgspec.DecodeError, TypeError):
                if (time <= end or time - timed(body).seconds < end) and (entry := decode(body)).time == time:
                    page.append((revision, entry))
        place, limit = rows[-1][:2], min(max(_PAGE_BYTES // (len(str(rows[-1][3])) + 1), fewest), 400)
        del rows
        if page:
            yield page


def _of_records(records: Sequence[_Record], names: Collection[str] | None, channels: Mapping[str, Channel]) -> Rows:
    start, end = _spans(records)
    present: dict[str, object] = {}
    for record in records:
        present.update(record.channels)
    columns = {}
    for name in present:
        if names is None or name in names:
            found = [record.channels.get(name, _ABSENT) for record in records]
            summaries = [each if isinstance(each, Summary) else _readable(each) for each in found]
            key = Key.of(name, channels.get(name))
            columns[key] = _column(key, summaries, end - start)
    return Rows(start, end, columns)


def _readable(raw: msgspec.Raw) -> Summary:
    try:
        return _summary(raw)
    except msgspec.DecodeError:
        return _ABSENT


def _column(key: Key, found: Sequence[Summary], seconds: np.ndarray) -> Column:
    figures = [each.mean for each in found] if key.kind in ("mean", "direction") else [_tally(e, key) for e in found]
    others = [e.min for e in found], [e.max for e in found], [e.std for e in found], [e.count for e in found]
    values = np.array([figures, *others], float)
    state = np.array([state_of(each) if each.flags else 0 for each in found], np.int64)
    if key.kind in AMOUNTS:
        values[VALUE] /= seconds
    if key.is_irradiance:  # format 1 had limits only for GHI, DHI and DNI
        state[np.abs(values[VALUE]) > BRIGHTEST] |= IMPOSSIBLE
    return Column(values, state)


def _tally(summary: Summary, key: Key) -> float | None:
    """Format 1 kept no tally, but its mean and count give the sum of the samples."""
    if summary.tally is None and key.kind == "sum" and summary.mean is not None:
        return summary.mean * summary.count
    return summary.figure(key.kind)


def state_of(summary: Summary) -> int:
    """Why a value is unfit, if it is."""
    if summary.mean is None or is_fit(summary.mean, summary.flags):
        return 0
    return IMPOSSIBLE if UNFIT.intersection(summary.flags) == {"impossible"} else FAULTY
