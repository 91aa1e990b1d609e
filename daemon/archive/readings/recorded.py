"""The station's own records, read from the store as rows."""

import contextlib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, Generic, NamedTuple, TypeVar

import msgspec
import numpy as np

from heliolog.estimator.catalogue import BRIGHTEST

from ...messages import Record, Summary
from ..store import Reader
from ..store.reader import FOREVER, LONGEST_ROW, Stream
from .rows import VALUE, Column, Key, Rows, concatenate, prefer_shorter
from .states import IMPOSSIBLE, RECORDED_AS_GHI, bits_of, with_verdict

KeyFinder = Callable[[str], Key]  # from a channel's name to what it measured under one revision

_PAGE_BYTES = 200_000  # of JSON at a time, which bounds memory and how long the store is held
_FIRST_PAGE_ROWS = 8
_MOST_PAGE_ROWS = 400
_NO_SUMMARY = Summary(None, None, None, None, 0)


class _Timed(msgspec.Struct, gc=False):
    """The part of a stored record or estimate that says which seconds it covers."""

    time: int
    seconds: int


class _AnyRecord(_Timed):
    """The part of a stored record that rows are made from."""

    channels: Mapping[str, Any]
    ghi_source: str | None = None


class _WholeRecord(_AnyRecord):
    """A stored record with every channel decoded."""

    channels: dict[str, Summary]


class _LazyRecord(_AnyRecord):
    """A stored record with its channels left as JSON, which is several times faster where few are wanted."""

    channels: dict[str, msgspec.Raw]


Body = TypeVar("Body")


class StoredRow(NamedTuple, Generic[Body]):
    """One row of the table of records or of estimates."""

    seq: int
    revision: int
    body: Body


def pages_overlapping(
    store: Reader, table: Stream, shape: type[Body], start: int, end: int
) -> Iterator[list[StoredRow[Body]]]:
    """Yield the records or estimates that overlap a span, decoded as `shape`, in order of time and then of `seq`.

    A row that cannot be read is left out, so that one damaged row is a gap and not the end of every report.
    """
    query = (
        f"SELECT time, seq, revision, body FROM {table} "
        "WHERE time >= ?1 AND time < ?3 AND (time > ?1 OR seq > ?2) ORDER BY time, seq LIMIT ?4"
    )
    decode = msgspec.json.Decoder(shape).decode
    decode_times = msgspec.json.Decoder(_Timed).decode
    after = (start, FOREVER)
    page_rows = _FIRST_PAGE_ROWS
    while stored := store.query(query, *after, end + LONGEST_ROW, page_rows):
        page = []
        for time, seq, revision, text in stored:
            with contextlib.suppress(msgspec.DecodeError, TypeError):
                if time > end and time - decode_times(text).seconds >= end:
                    continue
                body: Any = decode(text)
                if body.time == time:
                    page.append(StoredRow(seq, revision, body))
        last_time, last_seq, _, last_text = stored[-1]
        after = (last_time, last_seq)
        page_rows = min(_PAGE_BYTES // (len(str(last_text)) + 1) + 1, _MOST_PAGE_ROWS)
        if page:
            yield page


def recorded_rows(
    store: Reader,
    start: int,
    end: int,
    names: Collection[str] | None,
    keys_under: Callable[[int], KeyFinder | None],
) -> Rows:
    """Read the records that overlap a span, with the channels in `names`, or all if that is None.

    `keys_under` gives the channels' keys under a revision, or None if that revision's records are to be left out.
    """
    shape: type[_AnyRecord] = _WholeRecord if names is None else _LazyRecord
    parts = []
    for page in pages_overlapping(store, "record", shape, start, end):
        for revision, stored in groupby(page, lambda row: row.revision):
            if key_of := keys_under(revision):
                parts.append(rows_of_records([row.body for row in stored], names, key_of))
    return prefer_shorter(concatenate(parts))


def rows_of_records(records: Sequence[_AnyRecord | Record], names: Collection[str] | None, key_of: KeyFinder) -> Rows:
    """Make a row of each record, in the order given, with the channels in `names`, or all if that is None."""
    end = np.array([record.time for record in records], np.int64)
    seconds = np.array([record.seconds for record in records], np.int64)
    recorded_names: dict[str, object] = {}
    for record in records:
        recorded_names.update(record.channels)
    ghi_sources = [record.ghi_source for record in records]
    columns = {}
    for name in recorded_names:
        if names is not None and name not in names:
            continue
        key = key_of(name)
        summaries = [_decoded(record.channels.get(name, _NO_SUMMARY)) for record in records]
        column = columns[key] = _column_of(key, summaries, seconds)
        if name in ghi_sources:
            column.state[[source == name for source in ghi_sources]] |= RECORDED_AS_GHI
    return Rows(end - seconds, end, columns)


_decode_summary = msgspec.json.Decoder(Summary).decode


def _decoded(summary: Summary | msgspec.Raw) -> Summary:
    """Decode a channel's summary unless that has been done. One that cannot be read has no value."""
    if isinstance(summary, Summary):
        return summary
    try:
        return _decode_summary(summary)
    except msgspec.DecodeError:
        return _NO_SUMMARY


def _column_of(key: Key, summaries: Sequence[Summary], seconds: np.ndarray) -> Column:
    """Make a column from one channel's summaries in records of these lengths."""
    if key.kind in ("mean", "direction"):
        figures = [summary.mean for summary in summaries]
    else:
        figures = [_tallied_figure(key, summary) for summary in summaries]
    lines = [
        figures,
        [summary.min for summary in summaries],
        [summary.max for summary in summaries],
        [summary.std for summary in summaries],
        [summary.count for summary in summaries],
    ]
    values = np.array(lines, float)
    state = np.array([bits_of(summary.flags) if summary.flags else 0 for summary in summaries], np.int64)
    if key.is_irradiance:  # 0.1.0 had limits only for GHI, DHI and DNI
        state[np.abs(values[VALUE]) > BRIGHTEST] |= IMPOSSIBLE
    state = with_verdict(state, values[VALUE])
    if key.is_amount:
        values[VALUE] /= seconds
    return Column(values, state)


def _tallied_figure(key: Key, summary: Summary) -> float | None:
    """Return the amount or last value of a record. 0.1.0 kept no tally, but its mean and count give a sum."""
    if summary.tally is None and key.kind == "sum" and summary.mean is not None:
        return summary.mean * summary.count
    return summary.figure(key.kind)
