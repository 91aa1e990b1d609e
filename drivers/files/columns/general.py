"""Work out the layout of a table that is in no known format.

The main task is to find the header among titles, comments and rows of units. Each line that could be the header is
given a score, and the best wins. After that, rows that are wider than the header must be explained or refused.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from heliolog.config.errors import UserError

from ..parsing.cells import shape_of
from ..parsing.stamps import time_kind
from ..unpacking.source import NoReadings
from .head import LONGEST_NAME, LONGEST_VALUE, SEPARATORS, Head, is_data, is_value, named
from .layout import Layout, Row, commonest
from .names import Heading, key_of

_ROWS_FOR_WIDTH = 20  # the last rows of the head, which are the likeliest to be readings


def general(head: Head) -> Layout:
    """Return the layout of a table in no known format. Its header is searched for, unless the user named its line."""
    if not head.rows:
        raise NoReadings(f"{head.name} is empty; give a file with a time and an irradiance on each line")
    description = SEPARATORS.get(head.separator, "text with spaces")
    header = head.request.header_line
    if header is None:
        asked = {key_of(name) for name in head.request.columns.values() if not name.isdigit()} - {""}
        header = _find_header(head.rows, asked)
    elif header and header not in head.rows:
        raise UserError(f"{head.name} has nothing on line {header}; give --header-line the line of the names, from 1")
    if not header:
        width = commonest([len(row) for row in head.rows.values() if is_data(row)] or [0])
        return head.layout(f"{description}, no header", 0, names=[""] * width)
    return with_every_cell_named(head, head.layout(description, header), header)


class _HeaderScore(NamedTuple):
    """How much a line looks like the header. Scores are compared field by field, and the greatest wins.

    A title may name the same things as the header, but stands higher. A row of units stands lower, but names no
    reading. So the lowest line that names a reading is best.
    """

    plausible: bool  # it has no numbers in it, or it is complete
    wide_enough: bool  # it has a cell for each cell of the data
    complete: bool  # it names a reading, and also names a time or leaves the first cell blank for one
    names_reading: bool
    line_if_names_reading: int
    names_time: bool
    name_count: int


def _find_header(rows: dict[int, Row], asked: set[str]) -> int | None:
    """Return the number of the line that best names the columns, or None if no line does.

    `rows` are by line number, and `asked` has the keys of the names that the user gave with `--column`.
    """
    width = commonest([_filled_width(row) for row in list(rows.values())[-_ROWS_FOR_WIDTH:]])
    scores: dict[int, _HeaderScore] = {}
    seen_complete_header = False
    for line, row in rows.items():
        value_count = sum(map(is_value, row))
        name_count = sum(1 for cell in row if cell) - value_count
        holds_data = value_count > 0 and (name_count <= value_count or _has_date(row))
        if holds_data:
            is_table_row = len(row) > 1 and not row[0].startswith("#") and (value_count > 1 or not name_count)
            if seen_complete_header and is_table_row:
                break  # the readings have begun, so a header further down belongs to another table
        elif score := _score_header(line, row, width, asked, name_count=name_count, value_count=value_count):
            scores[line] = score
            seen_complete_header |= score.complete
    return max(scores, key=lambda line: scores[line], default=None)


def _score_header(
    line: int, row: Row, width: int, asked: set[str], *, name_count: int, value_count: int
) -> _HeaderScore | None:
    """Score a row as the header of data that is `width` cells wide, or return None if it cannot be the header.

    Of the row's cells, `value_count` are numbers or times and `name_count` are other text.
    """
    columns = [Heading(index, cell[:LONGEST_NAME]) for index, cell in enumerate(row)]
    names_time = any(column.time_part for column in columns)
    names_reading = any(column.quantity or column.key in asked or column.is_value for column in columns)
    wide_enough = len(row) >= width
    has_known_names = (names_time or names_reading) and len(row) > 1
    is_full_of_names = wide_enough and name_count >= max(width - 1, 1) and not value_count
    if not (has_known_names or is_full_of_names):
        return None
    complete = names_reading and (names_time or not row[0])
    return _HeaderScore(
        plausible=not value_count or complete,
        wide_enough=wide_enough,
        complete=complete,
        names_reading=names_reading,
        line_if_names_reading=line if names_reading else 0,
        names_time=names_time,
        name_count=name_count,
    )


def with_every_cell_named(head: Head, layout: Layout, header: int) -> Layout:
    """Return `layout` with a column for every cell, even where the rows are wider than the header on line `header`.

    Raises UserError if it is not clear which of the cells have no name.
    """
    width = commonest(map(_filled_width, layout.sample))
    name_count = len(layout.columns)
    if width <= name_count:
        return layout
    problem = f"{head.name}: line {layout.first_line} has more cells than the {name_count} names on line {header}"
    if layout.separator == b"," and not _has_decimal_point(layout.sample):
        raise UserError(f"{problem}; name every column, and use semicolons between numbers with decimal commas")

    widest_row = max(layout.sample, key=len)
    if width == name_count + 1:
        columns = _with_date_named(layout, widest_row) or _with_row_names(layout, widest_row)
        if columns:
            return replace(layout, columns=columns)
    # Where spaces part the cells, an extra cell may be half of any name or value.
    if layout.separator != b" " and _time_is_under_its_name(layout.columns, widest_row):
        extra = [Heading(index, "") for index in range(name_count, len(widest_row))]
        note = f"the cells after the header's {name_count} names are not read"
        return replace(layout, columns=[*layout.columns, *extra], notes=[*layout.notes, note])
    raise UserError(f"{problem}, and which are extra is not clear; name every column, or give --header-line")


def _with_date_named(layout: Layout, row: Row) -> list[Heading] | None:
    """Return the columns with `date` inserted, if spaces part the cells and one name covers a date and its time."""
    indices = _time_indices(layout)
    if layout.separator != b" " or len(indices) != 1:
        return None
    index = indices[0]
    if [_time_kind_of(cell) for cell in row[index : index + 2]] != ["date", "clock"]:
        return None
    names = [column.name for column in layout.columns]
    return named([*names[:index], "date", *names[index:]])


def _with_row_names(layout: Layout, row: Row) -> list[Heading] | None:
    """Return the columns after a nameless first one, if the time stands one cell right of its name, as R writes it."""
    indices = _time_indices(layout)
    if not indices:
        return None
    if _time_kind_of(row[indices[0]]) or not _time_kind_of(row[indices[0] + 1]):
        return None
    shifted = [replace(column, index=column.index + 1) for column in layout.columns]
    return [Heading(0, ""), *shifted]


def _time_is_under_its_name(columns: Sequence[Heading], row: Row) -> bool:
    """Tell whether a row's first date or time is under a fitting heading, so that no extra cell comes before it."""
    if not any(column.time_part for column in columns):
        return False
    for index, cell in enumerate(row):
        if _time_kind_of(cell) in ("date", "clock", "both"):
            return index < len(columns) and bool(columns[index].time_part or columns[index].unnamed)
    return True


def _time_indices(layout: Layout) -> list[int]:
    """Return the indices of the columns that are named like a date or a time."""
    return [column.index for column in layout.columns if column.time_part == "time"]


def _has_decimal_point(rows: Sequence[Row]) -> bool:
    """Tell whether any cell that is not a date or a time has a point in it."""
    return any("." in cell and _time_kind_of(cell) is None for row in rows for cell in row)


def _has_date(row: Row) -> bool:
    """Tell whether any cell of a row is a date, with or without a time of day."""
    return any(_time_kind_of(cell) in ("both", "date") for cell in row)


def _time_kind_of(cell: str) -> str | None:
    """Return the `time_kind` of a cell's text, or None if it is no time."""
    return time_kind(shape_of(cell[:LONGEST_VALUE]))


def _filled_width(row: Row) -> int:
    """Return the number of cells in a row, up to the last that is not empty."""
    return max(index for index, cell in enumerate(row) if cell) + 1
