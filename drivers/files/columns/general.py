"""The layout of a table that does not say what it is."""

from collections.abc import Sequence
from dataclasses import replace

from heliolog.config.errors import UserError

from ..parsing.cells import shape_of
from ..parsing.stamps import time_kind
from ..unpacking.source import NoReadings
from .head import SEPARATORS, Head, is_data, is_value, named
from .layout import Layout, Row, commonest
from .names import Heading, key_of


def general(head: Head) -> Layout:
    """Find the header, unless the user named its line."""
    if not head.rows:
        raise NoReadings(f"{head.name} is empty; give a file with a time and an irradiance on each line")
    header, kind = head.request.header_line, SEPARATORS.get(head.separator, "text with spaces")
    if header is None:
        asked = {key_of(name) for name in head.request.columns.values() if not name.isdigit()} - {""}
        header = _header(head.rows, asked)
    elif header and header not in head.rows:
        raise UserError(f"{head.name} has nothing on line {header}; give --header-line the line of the names, from 1")
    if not header:
        width = commonest([len(row) for row in head.rows.values() if is_data(row)] or [0])
        return head.layout(f"{kind}, no header", 0, names=[""] * width)
    return with_every_cell_named(head, head.layout(kind, header), header)


def with_every_cell_named(head: Head, layout: Layout, header: int) -> Layout:
    """`layout`, with nameless columns for the cells of rows that are longer than its header."""
    columns, sample = list(layout.columns), layout.sample
    width = commonest(map(_filled, sample))
    if width <= len(columns):
        return layout
    what = f"{head.name}: line {layout.first_line} has more cells than the {len(columns)} names on line {header}"
    if layout.separator == b"," and not any("." in cell and _kind(cell) is None for row in sample for cell in row):
        raise UserError(f"{what}; name every column, and use semicolons between numbers with decimal commas")
    row = max(sample, key=len)
    timed = [each.index for each in columns if each.time_part == "time"]
    if layout.separator == b" " and timed and [_kind(cell) for cell in row[timed[0] :][:2]] == ["date", "clock"]:
        if len(timed) == 1 and width == len(columns) + 1:  # one name stands over a date and its time
            names = [each.name for each in columns]
            return replace(layout, columns=named([*names[: timed[0]], "date", *names[timed[0] :]]))
    elif timed and width == len(columns) + 1 and not _kind(row[timed[0]]) and _kind(row[timed[0] + 1]):
        return replace(
            layout, columns=[Heading(0, ""), *(replace(c, index=c.index + 1) for c in columns)]
        )  # as R writes
    elif _ends_in_place(columns, row) and layout.separator != b" ":  # a space may be part of a name or a value
        extra = [Heading(index, "") for index in range(len(columns), max(map(len, sample)))]
        note = f"the cells after the header's {len(columns)} names are not read"
        return replace(layout, columns=[*columns, *extra], notes=[*layout.notes, note])
    raise UserError(f"{what}, and which are extra is not clear; name every column, or give --header-line")


def _ends_in_place(columns: Sequence[Heading], row: Row) -> bool:
    """Whether the times stand under their names, so that the extra cells are not before them."""
    stamps = [index for index, cell in enumerate(row) if _kind(cell) in ("date", "clock", "both")]
    return any(each.time_part for each in columns) and all(
        index < len(columns) and (columns[index].time_part or columns[index].unnamed) for index in stamps[:1]
    )


def _kind(cell: str) -> str | None:
    return time_kind(shape_of(cell[:64]))


def _filled(row: Row) -> int:
    return max(index for index, cell in enumerate(row) if cell) + 1


def _header(rows: dict[int, Row], asked: set[str]) -> int | None:
    """The line that has the columns' names: of those above the data, the one that names a time and a reading."""
    width = commonest([_filled(row) for row in list(rows.values())[-20:]])
    scores, complete = {}, False
    for number, row in rows.items():
        values = sum(map(is_value, row))
        names = sum(bool(cell) for cell in row) - values
        if values and (names <= values or any(_kind(cell) in ("both", "date") for cell in row)):
            if complete and len(row) > 1 and not row[0].startswith("#") and (values > 1 or not names):
                break  # these are readings, so a header further down belongs to another table
            continue
        columns = [Heading(index, cell[:200]) for index, cell in enumerate(row)]
        times = any(each.time_part for each in columns)
        others = any(each.quantity or each.key in asked or each.is_value for each in columns)
        if ((times or others) and len(row) > 1) or (len(row) >= width and names >= max(width - 1, 1) and not values):
            both = others and (times or not row[0])
            # A title may name the same things, but stands higher; a row of units stands lower, but names no reading.
            scores[number] = (not values or both, len(row) >= width, both, others, others * number, times, names)
            complete |= both
    return max(scores, key=scores.__getitem__, default=None)
