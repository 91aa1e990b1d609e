"""The files of Campbell Scientific loggers: TOA5, and the older mixed-array form.

A logger's program chooses the columns, so these layouts leave it to the general rules to find the channels.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from heliolog.config.errors import UserError

from ..columns.general import with_every_cell_named
from ..columns.head import Head, named
from ..columns.layout import Layout, Row, commonest
from ..columns.names import Heading
from ..parsing.cells import cells_of, shape_of
from ..parsing.numbers import number_form
from ..parsing.stamps import Stamps, parse_stamps

_TIME_PARTS = ("year", "doy", "hhmm")
_YEAR = re.compile(r"(1\D?9|2\D?[01])\d\d(\.0*)?")  # perhaps with a thousands mark, or decimal zeros
_ROWS_SEARCHED_FOR_YEAR = 9
_MIN_DATED_SHARE = 0.6  # more of a mixed-array file's rows than this start with a valid time

# What shows that the column after the time holds seconds.
_MIN_ROWS_FOR_SECONDS = 3
_MIN_SAME_MINUTE_SHARE = 0.4  # of the rows, that have the same minute as the row before
_MIN_EVEN_STEP_SHARE = 0.8  # more of the steps than this are within a second of the median step


def toa5_layout(head: Head) -> Layout | None:
    """Return the layout of a TOA5 file, or None for any other file.

    It has a line about the logger, then lines of names, of units and of processing, and then the rows.
    """
    for line, names_line in pairwise(head.rows):
        if any(cell.upper() == "TOA5" for cell in head.rows[line]):
            return with_every_cell_named(head, head.layout("Campbell TOA5", names_line), names_line)
    return None


def mixed_array_layout(head: Head, table: Layout) -> Layout | None:
    """Return the layout of a mixed-array file, given its layout as a general `table`, or None for any other file.

    It has no header. A row has perhaps a table's id, then the year, the day of the year, the hour and minute, perhaps
    the seconds, and then values. Rows of several tables may be mixed, and only one table is read.
    """
    rows = [row for row in table.sample if len(row) > len(_TIME_PARTS)]
    if any(column.name for column in table.columns) or not rows:
        return None
    has_table_id = not any(_YEAR.fullmatch(row[0]) for row in rows[:_ROWS_SEARCHED_FOR_YEAR])
    year_index = 1 if has_table_id else 0
    time = {part: Heading(index, "") for index, part in enumerate(_TIME_PARTS, year_index)}
    rows = _dated_rows(rows, time)
    if len(rows) <= _MIN_DATED_SHARE * len(table.sample):
        return None

    name = "Campbell mixed-array"
    table_id = None
    notes: list[str] = []
    if has_table_id:
        table_id, notes = _choose_table(head, rows)
        rows = [row for row in rows if row[0] == table_id]
        name += f", table {table_id}"

    columns = named([""] * commonest(map(len, rows)))
    after_time = columns[year_index + len(_TIME_PARTS) :]
    if len(after_time) > 1 and _holds_seconds(rows, time, after_time[0]):
        time["second"] = after_time[0]
    return replace(
        table, format=name, columns=columns, sample=rows, time=time, table=table_id, coarse=True, notes=notes
    )


def _dated_rows(rows: Sequence[Row], time: Mapping[str, Heading]) -> list[Row]:
    """Return the rows that start with a number, and have a valid time in the columns `time`."""
    has_valid_time = _parse_times(rows, time).valid
    return [
        row for row, is_valid in zip(rows, has_valid_time, strict=True) if is_valid and number_form(shape_of(row[0]))
    ]


def _choose_table(head: Head, rows: Sequence[Row]) -> tuple[str, list[str]]:
    """Return the id of the table to read, and a note of any tables that are left out.

    It is the table that the user asked for, or else one that has over half of the rows. Raise UserError if there is
    no such table.
    """
    row_counts = Counter(row[0] for row in rows)
    table_id = head.request.columns.get("table")
    commonest_id, most_rows = row_counts.most_common(1)[0]
    if table_id is None and most_rows > len(rows) / 2:
        table_id = commonest_id
    if table_id is None or table_id not in row_counts:
        all_ids = ", ".join(row_counts)
        raise UserError(f"{head.name} starts with the tables {all_ids}; choose one with --column table=ID")

    notes = []
    if other_ids := [other_id for other_id in row_counts if other_id != table_id]:
        notes.append(f"tables {', '.join(other_ids)} are left out; choose with --column table=ID")
    return table_id, notes


def _parse_times(rows: Sequence[Row], time: Mapping[str, Heading]) -> Stamps:
    """Parse each row's time, given the column of each part of it."""
    return parse_stamps({part: cells_of([row[column.index] for row in rows]) for part, column in time.items()})


def _holds_seconds(rows: Sequence[Row], time: Mapping[str, Heading], column: Heading) -> bool:
    """Return whether a column holds the times' seconds: many rows share a minute, and the column spaces them evenly."""
    rows = [row for row in rows if len(row) > column.index]
    if len(rows) < _MIN_ROWS_FOR_SECONDS:
        return False
    steps_without_seconds = np.diff(_parse_times(rows, time).month_first)
    if np.mean(steps_without_seconds == 0) < _MIN_SAME_MINUTE_SHARE:
        return False
    steps = np.diff(_parse_times(rows, {**time, "second": column}).month_first)
    usual_step = np.median(steps)
    return bool(usual_step > 0 and np.mean(np.abs(steps - usual_step) <= 1) > _MIN_EVEN_STEP_SHARE)
