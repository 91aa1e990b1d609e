"""What the stored summaries do not hold yet.

Records and estimates are followed by a cursor. An import or a correction leaves an amendment: a span, and how far
it has been summed again. Readers sum what is pending themselves, so a figure never depends on who has run since.
"""

from collections import defaultdict
from collections.abc import Iterable

from ..archive.store import Reader
from ..archive.store.reader import MEASURED, SUMMARIES, Stream
from ..readings.imported import DAY
from ..readings.rows import LONGEST_ROW
from .day import QUARTER
from .summing import Span

_FEW = 5000  # rows, which are quicker to find by their number than by their time


def summarised(store: Reader, stream: Stream) -> int:
    """The last `seq` that the stored summaries hold."""
    query = "SELECT ifnull(max(seq), 0) FROM cursor WHERE output = ? AND stream = ?"
    return int(store.query(query, SUMMARIES, stream)[0][0])


def pending(store: Reader, start: int, end: int) -> dict[int, list[Span]]:
    """By day, the parts of a span that must be summed again."""
    spans = store.query("SELECT summarised, end FROM amendment WHERE summarised < end")
    for stream in MEASURED:
        after = summarised(store, stream)
        many = store.query(f"SELECT ifnull(max(seq), 0) FROM {stream}")[0][0] - after > _FEW
        time, seq = ("time", "+seq") if many else ("+time", "seq")
        spans += spans_of(store, stream, f"{seq} > ? AND {time} > ? AND {time} < ?", after, start, end + LONGEST_ROW)
    return by_day((max(first, start), min(last, end)) for first, last in spans)


def spans_of(store: Reader, stream: Stream, condition: str, *values: int) -> list[Span]:
    """Spans that hold some rows whole, however long each may be."""
    query = f"SELECT min(time) - {LONGEST_ROW}, max(time) FROM {stream} WHERE {condition} GROUP BY time / {DAY}"
    return [(first // QUARTER * QUARTER, last) for first, last in store.query(query, *values)]


def by_day(spans: Iterable[Span]) -> dict[int, list[Span]]:
    """The spans that touch each UTC day, counted from 1970."""
    days = defaultdict(list)
    for start, end in spans:
        for number in range(start // DAY, -(-end // DAY)) if start < end else ():
            days[number].append((start, end))
    return dict(sorted(days.items()))
