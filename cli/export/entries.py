"""Records and estimates as CSV, a row for each."""

import csv
from collections.abc import Iterable, Iterator
from typing import TextIO

from heliolog.daemon.archive.archive import Archive
from heliolog.daemon.messages import Estimate, Interval, Record

from ..options.common import as_text
from .rows import Column, EstimateColumnOrder, cells, headings


def write_entries(file: TextIO, archive: Archive, start: int, end: int, *, estimates: bool, raw: bool) -> bool:
    """Write the records or estimates of a span, and return whether there were any.

    The span is read twice: once to learn which columns it needs, and once to write them.
    """
    newest: Interval | None = archive.newest(Estimate) if estimates else archive.newest(Record)
    last_seq = newest.seq if newest else 0  # so that both passes see the same rows while the daemon adds more

    def read_entries() -> Iterator[Interval]:
        """Yield the span's entries."""
        entries: Iterator[Interval]
        if not estimates:
            entries = archive.entries(Record, start, end, raw=raw)
        elif raw:
            entries = archive.entries(Estimate, start, end, raw=True)
        else:
            entries = archive.estimates_with_totals(start, end)
        return (entry for entry in entries if entry.seq <= last_seq)

    arrays = [array.name for array in archive.config.array]
    columns = _columns_of(read_entries(), arrays)
    has_entries = bool(columns)
    if not has_entries:
        columns = _columns_of([newest or Interval(time=0, seconds=0, flags=())], arrays)
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(as_text, headings(columns)))
    for entry in read_entries():
        row = cells(entry)
        writer.writerow(_cell_text(row.get(column)) for column in columns)
    return has_entries


def _columns_of(entries: Iterable[Interval], arrays: list[str]) -> list[Column]:
    """Return every column that some entries have. A record's are in the order of their first use."""
    columns: dict[Column, None] = {}
    order = EstimateColumnOrder(arrays)
    last_channels = None
    for entry in entries:
        if isinstance(entry, Record):
            channels = [(name, summary.tally is None) for name, summary in entry.channels.items()]
            if channels == last_channels:  # it has no new column
                continue
            last_channels = channels
        known = len(columns)
        columns.update(dict.fromkeys(cells(entry)))
        if isinstance(entry, Estimate) and len(columns) > known:
            order.learn(entry)
    return order.sorted(columns)


def _cell_text(value: object) -> object:
    """Return a value as its cell has it: flags with spaces between them, and text that no spreadsheet will run."""
    if isinstance(value, tuple):
        return " ".join(value)
    return as_text(value) if isinstance(value, str) else value
