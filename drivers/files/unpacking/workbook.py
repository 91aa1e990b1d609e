"""Turn the sheets of an xlsx workbook into text with tabs, so that they are read like any other file."""

import contextlib
import itertools
import warnings
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import IO, Any
from zipfile import ZipFile

from heliolog.config.errors import UserError

MAX_SHEET_BYTES = 1 << 30  # of XML; a year of minutes in 20 columns takes 0.4 GiB
MAX_HELD_BYTES = 64 << 20  # of texts and styles, which openpyxl holds whole
_ROWS_A_PIECE = 5000
_MOST_PADDED_CELLS = 1000
# Within a cell, whatever would part cells or lines, or start a quotation.
_BLANKS = str.maketrans('\t\r\n"', "   '")


@contextlib.contextmanager
def sheets(name: str, file: IO[bytes], archive: ZipFile) -> Iterator[dict[str, Iterator[bytes]]]:
    """Open a workbook, and give each sheet's text in pieces by its title. A line's number is its row's.

    `archive` is the same `file` opened as a zip. Raises UserError if it is too large, or if openpyxl is missing.
    """
    entries = [entry for entry in archive.infolist() if not entry.filename.startswith("xl/media/")]
    sizes = {entry.filename: entry.file_size for entry in entries}
    sheet_bytes = sum(size for path, size in sizes.items() if path.startswith("xl/worksheets/"))
    held_bytes = sum(sizes.values()) - sheet_bytes
    for size, limit in ((sheet_bytes, MAX_SHEET_BYTES), (held_bytes, MAX_HELD_BYTES)):
        if size > limit:
            raise UserError(f"{name} unpacks to over the limit of {limit >> 20} MiB; save the sheet as CSV")
    try:
        import openpyxl
    except ImportError:
        raise UserError(f"{name} is a workbook; save the sheet as CSV, or pip install 'heliolog[xlsx]'") from None
    with _reporting_damage(name):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    with contextlib.closing(book):
        yield {sheet.title: _sheet_text(name, sheet) for sheet in book.worksheets}


def _sheet_text(name: str, sheet: Any) -> Iterator[bytes]:
    """Yield a sheet's rows as lines with tabs, some thousands at a time."""
    sheet.reset_dimensions()  # many programs state them wrongly
    rows = sheet.iter_rows(values_only=True)
    width = 0
    while True:
        with _reporting_damage(name):
            piece = [[_cell_text(value) for value in row] for row in itertools.islice(rows, _ROWS_A_PIECE)]
        if not piece:
            return
        if not width:
            width = min(max(map(len, piece)), _MOST_PADDED_CELLS)
        yield "".join(_line(row, width) for row in piece).encode()


def _line(row: list[str], width: int) -> str:
    """Join a row's cells into a line. A sheet's row ends at its last filled cell, so it is padded to `width`."""
    if not row:
        return "\n"
    return "\t".join(row + [""] * (width - len(row))) + "\n"


def _cell_text(value: object) -> str:
    """Write a cell's value in a form that the reader parses without any doubt."""
    if value is None:
        return ""
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):  # such as 24:00
        minutes, second = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{second:02}"
    if isinstance(value, float):
        text = repr(value)
        has_three_decimals = text[-4:-3] == "." and "e" not in text
        return f"{text}0" if has_three_decimals else text  # 1.2340 cannot be mistaken for 1234
    return str(value).translate(_BLANKS)


@contextlib.contextmanager
def _reporting_damage(name: str) -> Iterator[None]:
    """Silence openpyxl's warnings, and turn whatever it raises into a UserError that the workbook is damaged."""
    try:
        with warnings.catch_warnings(action="ignore"):  # they are about styles
            yield
    except Exception as error:  # openpyxl has no one error for a damaged file
        raise UserError(f"{name}: the workbook is damaged ({str(error)[:80]!r}); save it again, or as CSV") from None
