"""A report as plain text, for a terminal or the body of a mail."""

import textwrap

from . import tables
from .formatting import MISSING
from .report import Report
from .tables import Table

_PARAGRAPH_WIDTH = 100
_INDENT = "  "
_COLUMN_GAP = "  "


def as_plain(report: Report) -> str:
    """Return the report's tables, one after another."""
    lines = [f"{report.config.station.id}: {report.period.title}", tables.place(report)]
    if caveat := tables.caveat(report):
        lines.append(caveat)
    if report.has_data:
        lines += _table_lines(tables.channels(report), align_right=True)
        lines += _table_lines(tables.breakdown(report), align_right=True)
    for table in tables.entries(report):
        lines += _table_lines(table, align_right=False)
    lines.append("")
    lines += textwrap.wrap(tables.METHOD, _PARAGRAPH_WIDTH)
    text = "\n".join(lines) + "\n"
    return text.replace("²", "2").replace(MISSING, "-")


def _table_lines(table: Table, *, align_right: bool) -> list[str]:
    """Return a blank line, and then a table's title, note and rows. An empty table may have no lines at all."""
    if not table.rows and not table.if_empty:
        return []
    lines = ["", table.title]
    if table.note:
        lines.append(f"{_INDENT}{table.note}.")
    if table.rows:
        lines += _aligned_rows(table, align_right=align_right)
    else:
        lines.append(f"{_INDENT}{table.if_empty}")
    return lines


def _aligned_rows(table: Table, *, align_right: bool) -> list[str]:
    """Return the headings and the rows, padded into columns. The first column is always aligned left."""
    rows = [[_printable(cell) for cell in row] for row in (table.headings, *table.rows)]
    widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
    pad = str.rjust if align_right else str.ljust
    lines = []
    for row in rows:
        cells = [row[0].ljust(widths[0])]
        cells += [pad(cell, width) for cell, width in zip(row[1:], widths[1:], strict=True)]
        lines.append((_INDENT + _COLUMN_GAP.join(cells)).rstrip())
    return lines


def _printable(text: str) -> str:
    """Replace control characters with spaces, so that a note cannot move a terminal's cursor or pass for a new line."""
    return "".join(character if character.isprintable() else " " for character in text)
