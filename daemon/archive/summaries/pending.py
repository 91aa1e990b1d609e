"""Finds what the stored summaries do not hold yet.

New records and estimates are followed by a cursor. An import or a correction leaves an amendment, which has a span and
the time up to which that has been summed again. A reader sums whatever is pending itself, so no figure depends on
whether the daemon has run since.
"""

from collections import defaultdict
from collections.abc import Iterable

from heliolog.config.times import DAY, round_down, round_up

from ..spans import Span
from ..store import Reader
from ..store.reader import LONGEST_ROW, MEASURED, SUMMARIES, Stream
from .day import QUARTER

_FEW_ROWS = 5000  # so many are quicker to find by their `seq` than by their time


def summarised_seq(store: Reader, stream: Stream) -> int:
    """Return the last `seq` of a stream that the stored summaries hold."""
    query = "SELECT ifnull(max(seq), 0) FROM cursor WHERE output = ? AND stream = ?"
    return int(store.query(query, SUMMARIES, stream)[0][0])


def newest_seq(store: Reader, stream: Stream) -> int:
    """Return the last `seq` that is stored of a stream."""
    return int(store.query(f"SELECT ifnull(max(seq), 0) FROM {stream}")[0][0])


def unsummarised_amendments(store: Reader, newest: int) -> list[Span]:
    """Return what is left to be summed again of each amendment up to the number `newest`."""
    query = "SELECT summarised, end FROM amendment WHERE summarised < end AND seq <= ?"
    return [Span(*row) for row in store.query(query, newest)]


def pending_by_day(store: Reader, amended: Iterable[Span], start: int, end: int) -> dict[int, list[Span]]:
    """Return the parts of a span that must be summed again, by UTC day, given the unsummarised amendments there."""
    spans = list(amended)
    for stream in MEASURED:
        after = summarised_seq(store, stream)
        # A plus sign keeps SQLite from using that column's index.
        if newest_seq(store, stream) - after > _FEW_ROWS:
            condition = "+seq > ? AND time > ? AND time < ?"
        else:
            condition = "seq > ? AND +time > ? AND +time < ?"
        spans += spans_of_rows(store, stream, condition, after, start, end + LONGEST_ROW)
    # Whole days, since a day says as one which corrections it holds.
    first = round_down(start, DAY)
    last = round_up(end, DAY)
    return by_day(Span(max(span.start, first), min(span.end, last)) for span in spans)


def spans_of_rows(store: Reader, stream: Stream, condition: str, *values: int) -> list[Span]:
    """Return spans that hold the whole of each row under an SQL condition, however long that row is."""
    query = f"SELECT min(time) - {LONGEST_ROW}, max(time) FROM {stream} WHERE {condition} GROUP BY time / {DAY}"
    return [Span(round_down(first, QUARTER), last) for first, last in store.query(query, *values)]


def by_day(spans: Iterable[Span]) -> dict[int, list[Span]]:
    """Return the spans that touch each UTC day, in order of day. Days are counted from 1970."""
    days = defaultdict(list)
    for span in spans:
        if span.start < span.end:
            for number in range(span.start // DAY, round_up(span.end, DAY) // DAY):
                days[number].append(span)
    return dict(sorted(days.items()))
