"""Keeps a counter's increase from being counted twice.

A counter goes on counting while nobody reads it, so the first row after a gap carries all that it gained in the gap.
That is right until an import fills the gap with the same rain or energy. So whenever such a row is read, it gives up
as much of its carried increase as other rows now account for in the gap. Since that is done on reading, it does not
matter whether the gap was imported before or after the row was stored, and removing the import undoes it.

A record's carried increase is worked out from the record, and is also kept as a document when its day is summed,
for the time when retention has dropped the record or the one before the gap. Records that were dropped from
within a file's gap still account for their part of it, through their summaries.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import msgspec
import numpy as np

from ...messages import Record
from ..documents.counters import CARRIED_INCREASE, CarriedIncrease, carried_key
from ..spans import Span
from ..store import Reader
from ..store.reader import FOREVER
from .imported import blocks_overlapping, blocks_reaching_across
from .rows import MAXIMUM, MINIMUM, VALUE, Rows

_SEARCH_PAGE = 50  # records
_ROUNDING = 1e-9  # an amount below this is only arithmetic's
# The SQL for the records on either side of the one with the time ?1 and the `seq` ?2, the nearest first.
_LATER = "(time, seq) > (?1, ?2) ORDER BY time, seq"
_EARLIER = "(time, seq) < (?1, ?2) ORDER BY time DESC, seq DESC"


class Gap(NamedTuple):
    """A span in which the station, or a file, has no reading of a counter."""

    counter: str
    start: int
    end: int
    in_file: bool  # only a file's gap can have records in it

    @classmethod
    def of(cls, increase: CarriedIncrease, *, in_file: bool) -> Self:
        """Return the gap that an increase is carried over."""
        return cls(increase.channel, increase.gap_start, increase.gap_end, in_file)


def carried_by_records(store: Reader, records: Rows) -> Iterator[CarriedIncrease]:
    """Yield the increase that each record carries over a gap before it, for every counter among the columns."""
    for key, column in records.columns.items():
        if key.kind != "counter" or not column.present.any():
            continue
        counted = records.with_columns({key: column}).select(column.present)
        values = counted.columns[key].values
        within_record = values[MAXIMUM] - values[MINIMUM]
        carried = values[VALUE] * counted.seconds - within_record
        follows_gap = np.append(True, counted.start[1:] > counted.end[:-1])
        for row in np.flatnonzero(follows_gap & (carried > _ROUNDING)).tolist():
            gap_end = int(counted.start[row])
            row_end = int(counted.end[row])
            gap_start = int(counted.end[row - 1]) if row else _start_of_gap(store, key.name, Span(gap_end, row_end))
            if gap_start is not None and gap_start < gap_end:
                yield CarriedIncrease(key.name, gap_start, gap_end, row_end, float(carried[row]))


def carried_by_summarised(store: Reader, start: int, end: int) -> Iterator[CarriedIncrease]:
    """Yield the increases that were noted of the summarised records with start < time <= end."""
    for _, increase in CARRIED_INCREASE.items(store, after=carried_key(start + 1)):
        if increase.row_end > end:
            return
        yield increase


def carried_by_imports(store: Reader, start: int, end: int) -> Iterator[CarriedIncrease]:
    """Yield the increases that the imported rows of a span carry over gaps in their files."""
    for _, block in blocks_overlapping(store, start, end):
        yield from (increase for increase in block.carried if increase.gap_end < end and increase.row_end > start)


def deduct(rows: Rows, increases: Sequence[CarriedIncrease]) -> Rows:
    """Take each amount out of the row that carries it, and out of no other row that overlaps that one."""
    if not increases:
        return rows
    columns = dict(rows.columns)
    for increase in increases:
        in_row = (rows.start == increase.gap_end) & (rows.end == increase.row_end)
        per_second = increase.amount / (increase.row_end - increase.gap_end)
        for key in [key for key in columns if key.name == increase.channel and key.kind == "counter"]:
            values = columns[key].values.copy()
            remainder = values[VALUE, in_row] - per_second
            values[VALUE, in_row] = np.where(remainder < _ROUNDING * per_second, 0, remainder)
            columns[key] = replace(columns[key], values=values)
    return rows.with_columns(columns)


def rows_carrying_across(store: Reader, counter: str, time: int) -> Iterator[Span]:
    """Yield the spans of the later rows that may carry a counter's increase from before `time`.

    What those rows give up changes whenever the counter's imported rows change at that time.
    """
    if record := _nearest_count(store, counter, _LATER, time):
        yield Span(record.time - record.seconds, record.time)
    later = (increase for increase in carried_by_summarised(store, time, FOREVER) if increase.channel == counter)
    if noted := next(later, None):
        yield Span(noted.gap_end, noted.row_end)
    for _, block in blocks_reaching_across(store, time):
        for increase in block.carried:
            if increase.channel == counter and increase.row_end > time:
                yield Span(increase.gap_end, increase.row_end)


def _start_of_gap(store: Reader, counter: str, row: Span) -> int | None:
    """Return the end of the last record before a row that has the counter's increase, or None if that is not known."""
    if record := _nearest_count(store, counter, _EARLIER, row.start):
        return record.time
    noted = CARRIED_INCREASE.get(store, carried_key(row.end, counter))
    return noted.gap_start if noted else None


def _nearest_count(store: Reader, counter: str, side: str, time: int) -> Record | None:
    """Return the nearest record that has the counter's increase, of those _LATER than a time or else _EARLIER."""
    for record in _records_from(store, side, time):
        if counter not in record.channels:
            return None  # the devices changed here, and the daemon carries nothing over such a change
        if record.channels[counter].figure("counter") is not None:
            return record
    return None


def _records_from(store: Reader, side: str, time: int) -> Iterator[Record]:
    """Yield the readable records on one side of a time, the nearest first. One that ends at that time is earlier."""
    query = f"SELECT time, seq, body FROM record WHERE {side} LIMIT {_SEARCH_PAGE}"
    place = (time, FOREVER)
    while page := store.query(query, *place):
        for _, _, body in page:
            try:
                record = msgspec.json.decode(body, type=Record)
            except (msgspec.DecodeError, TypeError):
                continue
            yield record
        place = page[-1][:2]
