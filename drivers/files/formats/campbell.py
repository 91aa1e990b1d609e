"""Campbell Scientific loggers. Their programs choose the columns, so the general rules find the channels."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from heliolog.config.errors import UserError

from ..columns.general import with_every_cell_named
from ..columns.head import Head, named
from ..columns.layout import Layout, Row, commonest
from ..columns.names import Heading
from ..parsing.cells import cells_of, shape_of
from ..parsing.numbers import number_form
from ..parsing.stamps import Stamps, parse_stamps


def toa5(head: Head) -> Layout | None:
    """A line about the logger, then the names, the units and the processing."""
    lines = list(head.rows)
    mark = next((n for n, line in enumerate(lines[:-1]) if "TOA5" in map(str.upper, head.rows[line])), None)
    if mark is None:
        return None
    return with_every_cell_named(head, head.layout("Campbell TOA5", lines[mark + 1]), lines[mark + 1])


def mixed_array(head: Head, table: Layout) -> Layout | None:
    """Rows of [table id,] year, day of year, hour and minute, [seconds,] then values, under no header."""
    rows = [row for row in table.sample if len(row) > 3]
    if any(each.name for each in table.columns) or not rows:
        return None
    has_id = not any(re.fullmatch(r"(1\D?9|2\D?[01])\d\d(\.0*)?", row[0]) for row in rows[:9])
    time = {part: Heading(index + has_id, "") for index, part in enumerate(("year", "doy", "hhmm"))}
    valid = _stamps(rows, time).valid
    rows = [row for row, good in zip(rows, valid, strict=True) if good and number_form(shape_of(row[0]))]
    if len(rows) <= 0.6 * len(table.sample):
        return None
    chosen, notes = None, []
    if has_id:
        counts, asked = Counter(row[0] for row in rows), head.request.columns.get("table")
        chosen, most = counts.most_common(1)[0]
        if asked not in counts and (asked is not None or most <= len(rows) / 2):
            raise UserError(
                f"{head.name} starts with the tables {', '.join(counts)}; choose one with --column table=ID"
            )
        chosen = asked or chosen
        rows = [row for row in rows if row[0] == chosen]
        if others := [each for each in counts if each != chosen]:
            notes.append(f"tables {', '.join(others)} are left out; choose with --column table=ID")
    columns = named([""] * commonest(map(len, rows)))
    if len(columns) > 4 + has_id and _are_seconds(rows, time, columns[3 + has_id]):
        time["second"] = columns[3 + has_id]
    name = "Campbell mixed-array" + (f", table {chosen}" if has_id else "")
    return replace(table, format=name, columns=columns, sample=rows, time=time, table=chosen, coarse=True, notes=notes)


def _stamps(rows: Sequence[Row], time: Mapping[str, Heading]) -> Stamps:
    return parse_stamps({part: cells_of([row[each.index] for row in rows]) for part, each in time.items()})


def _are_seconds(rows: Sequence[Row], time: Mapping[str, Heading], column: Heading) -> bool:
    """Whether rows share their minutes, and `column` spaces them evenly."""
    rows = [row for row in rows if len(row) > column.index]
    if len(rows) < 3 or np.mean(np.diff(_stamps(rows, time).month_first) == 0) < 0.4:
        return False
    steps = np.diff(_stamps(rows, {**time, "second": column}).month_first)
    return bool(np.median(steps) > 0 and np.mean(np.abs(steps - np.median(steps)) <= 1) > 0.8)
