"""The sheets of an xlsx workbook, as text with tabs."""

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
_ROWS = 5000  # in a piece
_BLANKS = str.maketrans('\t\r\n"', "   '")


@contextlib.contextmanager
def sheets(name: str, file: IO[bytes], archive: ZipFile) -> Iterator[dict[str, Iterator[bytes]]]:
    """Each sheet's text by its title. A line's number is its row's."""
    sizes = {each.filename: each.file_size for each in archive.infolist() if not each.filename.startswith("xl/media/")}
    cells = sum(size for path, size in sizes.items() if path.startswith("xl/worksheets/"))
    for size, limit in ((cells, MAX_SHEET_BYTES), (sum(sizes.values()) - cells, MAX_HELD_BYTES)):
        if size > limit:
            raise UserError(f"{name} unpacks to over the limit of {limit >> 20} MiB; save the sheet as CSV")
    try:
        import openpyxl
    except ImportError:
        raise UserError(f"{name} is a workbook; save the sheet as CSV, or pip install 'heliolog[xlsx]'") from None
    with _undamaged(name):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    with contextlib.closing(book):
        yield {sheet.title: _text(name, sheet) for sheet in book.worksheets}


def _text(name: str, sheet: Any) -> Iterator[bytes]:
    sheet.reset_dimensions()  # many programs state them wrongly
    rows, width = sheet.iter_rows(values_only=True), 0
    while True:
        with _undamaged(name):
            piece = [[_cell(value) for value in row] for row in itertools.islice(rows, _ROWS)]
        if not piece:
            return
        width = width or min(max(map(len, piece)), 1000)  # a row ends at its last filled cell, but is not cut short
        yield "".join("\t".join(row + [""] * (width - len(row)) if row else row) + "\n" for row in piece).encode()


def _cell(value: object) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):  # such as 24:00
        minutes, second = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{second:02}"
    if isinstance(value, float):
        return f"{value!r}0" if repr(value)[-4:-3] == "." and "e" not in repr(value) else repr(value)  # not 1234
    return "" if value is None else str(value).translate(_BLANKS)


@contextlib.contextmanager
def _undamaged(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # they are about styles
            yield
    except Exception as error:  # openpyxl has no one error for a damaged file
        raise UserError(f"{name}: the workbook is damaged ({str(error)[:80]!r}); save it again, or as CSV") from None
