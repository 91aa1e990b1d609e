"""A file's first lines, and the tools with which a format recognises them and makes a `Layout` of them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from ..options import TIME_PARTS, FileOptions
from ..parsing.cells import LineBlock, shape_of
from ..parsing.numbers import number_form
from ..parsing.stamps import time_kind
from ..unpacking.source import Chunk, NoReadings
from .layout import FileClock, Layout, Place, Row
from .names import Heading, key_of

SEPARATORS = {b"\t": "TSV", b";": "CSV with semicolons", b",": "CSV", b"|": "text with bars"}  # and the format's name
LONGEST_NAME = 200  # characters of a heading that are looked at
LONGEST_VALUE = 64  # characters of a number or a time that are looked at

_SAMPLE_LINES = 200
_LEADING_COMMENTS = re.compile(rb"(?:[ \t]*+(?:#[^\n]*+)?\n){0,2000}+")  # and blank lines
_MOST_NOTE_ROWS = 2  # below the names: TOA5 has one of units, and one that says Avg or Max
_LONGEST_NOTE = 40  # characters
_LINES_FOR_SEPARATOR = 12
_LOWEST_LAND = -430  # m
_HIGHEST_LAND = 8850  # m
_LARGEST_UTC_OFFSET = 14  # hours


class Head:
    """The start of a file: its leading comments, and 200 lines more.

    `text` has those lines whole. `rows` has the cells of each line that is not blank, by its line number, as parted by
    the likeliest `separator`.
    """

    def __init__(self, name: str, chunk: Chunk, request: FileOptions) -> None:
        """Take the first lines from a text's first `chunk`. Messages call the text by `name`."""
        self.name = name
        self.chunk = chunk
        self.request = request
        comments = _LEADING_COMMENTS.match(chunk.text)
        comment_lines = comments[0].count(b"\n") if comments else 0
        line_count = max(comment_lines, request.header_line or 0) + _SAMPLE_LINES
        text = b"\n".join(chunk.text.split(b"\n", line_count)[:-1]) + b"\n"
        self._start = Chunk(chunk.first_line, text)
        self.text = text.decode(errors="replace")
        self.separator = _guess_separator(text)
        self.rows = split(self._start, self.separator)

    @cached_property
    def spaced(self) -> dict[int, Row]:
        """Return the rows by line number, with spaces taken as the separator."""
        if self.separator == b" ":
            return self.rows
        return split(self._start, b" ")

    def line_with(self, *patterns: str) -> int | None:
        """Return the number of the first line of names that has, for each pattern, a cell whose whole key matches."""
        for line, keys in self._keys_by_line.items():
            if all(re.search(f"(?m)^(?:{pattern})$", keys) for pattern in patterns):
                return line
        return None

    @cached_property
    def _keys_by_line(self) -> dict[int, str]:
        """Return, for each line that could hold names, its cells' keys joined by line feeds."""
        return {
            line: "\n".join(key_of(cell[:LONGEST_NAME]) for cell in row)
            for line, row in self.rows.items()
            if len(row) > 1 and not any(map(is_value, row[:4]))
        }

    def fact(self, label: str) -> float | None:
        """Return the number after the pattern `label` at the start of a line, as in `# Latitude (north): 55.79`."""
        match = re.search(rf'(?im)^[#" \t]*{label}(?: ?\([^)\n]*\))?[":;,\t ]+([-+]?\d*[.,]?\d+)', self.text)
        return number(match[1]) if match else None

    def layout(
        self,
        name: str,
        header: int,
        holds: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        *,
        names: Sequence[str] | None = None,
        spaced: bool = False,
        **facts: Any,
    ) -> Layout:
        """Return the layout of the rows below the line `header`, in a format called `name`.

        The columns are named by that line, unless `names` are given. With `spaced`, spaces part the cells. `holds` and
        `units` are as for `holding`, and `facts` are further fields of the layout. Raises NoReadings if no row of
        readings follows the header.
        """
        rows = self.spaced if spaced else self.rows
        separator = b" " if spaced else self.separator
        data = {line: row for line, row in rows.items() if line > header and is_data(row)}
        if not data:
            raise NoReadings(
                f"{self.name} has no rows of readings; give a file with a time and an irradiance on each line"
            )
        first_line = min(data)
        columns = named(names) if names else _columns_of_header(rows, header, first_line)
        preamble = [row for line, row in rows.items() if line < first_line]
        layout = Layout(name, separator, columns, first_line, list(data.values()), preamble, **facts)
        return holding(layout, holds or {}, units or {})


def holding(layout: Layout, holds: Mapping[str, str], units: Mapping[str, str]) -> Layout:
    """Return `layout` with the meanings and the units that a format gives its columns.

    `holds` maps each part of the time and each channel to a pattern for its column's key. If it names no channel, the
    channels are left to the general rules. `units` maps a pattern to the unit of the columns whose keys match it.
    """
    columns = [_with_unit(column, units) for column in layout.columns]
    matches = {key: column for key, pattern in holds.items() if (column := find(columns, pattern))}
    time = {key: column for key, column in matches.items() if key in TIME_PARTS}
    channels = None
    if any(key not in TIME_PARTS for key in holds):
        channels = {key: column for key, column in matches.items() if key not in TIME_PARTS}
    return replace(layout, columns=columns, time=time, channels=channels)


def find(columns: Iterable[Heading], pattern: str) -> Heading | None:
    """Return the first column whose whole key matches a pattern, or None."""
    return next((column for column in columns if re.fullmatch(pattern, column.key)), None)


def named(names: Iterable[str], below: Sequence[Row] = ()) -> list[Heading]:
    """Return columns with these names. Each has its cells of the rows `below` as its notes."""
    columns = []
    for index, name in enumerate(names):
        notes = "\n".join(row[index][:_LONGEST_NOTE] for row in below if index < len(row))
        columns.append(Heading(index, name[:LONGEST_NAME], notes.strip()))
    return columns


def number(text: str) -> float | None:
    """Parse a number in a header, with either decimal mark. Returns None if the text is no plain number."""
    if not re.fullmatch(r"[-+]?(\d{1,9}[.,]?\d*|[.,]\d+)", text):
        return None
    return float(text.replace(",", "."))


def place_of(latitude: float | None, longitude: float | None, elevation: float | None = None) -> Place | None:
    """Return the place at these degrees, or None if there is none on Earth. An impossible elevation (m) is dropped."""
    if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 180:
        return None
    if elevation is not None and _LOWEST_LAND <= elevation <= _HIGHEST_LAND:
        return Place(latitude, longitude, elevation)
    return Place(latitude, longitude)


def clock_of(hours: float | None) -> FileClock | None:
    """Return the local clock that a header gives in hours east of UTC, or None if it gives no possible offset."""
    if hours is not None and abs(hours) <= _LARGEST_UTC_OFFSET:
        return FileClock.at(hours, local=True)
    return None


def split(chunk: Chunk, separator: bytes) -> dict[int, Row]:
    """Split a chunk into rows of cells, by line number, leaving out rows whose cells are all empty."""
    block = LineBlock(chunk, separator)
    rows = {int(block.lines[index]): block.row(index) for index in range(len(block))}
    return {line: row for line, row in rows.items() if any(row)}


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number or a time."""
    shape = shape_of(cell[:LONGEST_VALUE])
    return bool(number_form(shape) or time_kind(shape))


def is_data(row: Row) -> bool:
    """Tell whether a row could hold readings: it is no comment, and has a number or a time."""
    return not row[0].startswith("#") and any(map(is_value, row))


def _columns_of_header(rows: Mapping[int, Row], header: int, first_line: int) -> list[Heading]:
    """Return the columns that the line `header` names, with the rows between it and the data as their notes."""
    first_name, *other_names = rows[header]
    below = [row for line, row in rows.items() if header < line < first_line and not row[0].startswith("#")]
    return named([first_name.lstrip("# "), *other_names], below[:_MOST_NOTE_ROWS])


def _with_unit(column: Heading, units: Mapping[str, str]) -> Heading:
    """Return a column whose notes are the unit of the first pattern that its key matches, or else the same column."""
    for pattern, unit in units.items():
        if re.fullmatch(pattern, column.key):
            return replace(column, notes=unit)
    return column


class _SeparatorScore(NamedTuple):
    """How well a separator parts some lines. The greater score is the better."""

    values: int  # the cells that come out as whole numbers or times
    parted_lines: int


def _guess_separator(text: bytes) -> bytes:
    """Return the separator that leaves the most numbers and times whole in the last lines of readings in `text`."""
    lines = [line for line in text.split(b"\n") if line.strip(b" \t,;")]
    # A legend may follow the readings, and comments may outnumber them.
    numeric_lines = [line for line in lines if re.match(rb'[\s",;]*\d', line)]
    if len(numeric_lines) > 2:
        lines = numeric_lines
    tail = Chunk(1, b"\n".join(lines[-_LINES_FOR_SEPARATOR:]) + b"\n")

    scores = {separator: _score_separator(tail, separator) for separator in SEPARATORS}
    best = max(scores, key=lambda separator: scores[separator])
    # Spaces also part a date from its time, so they count only where nothing else parts most lines.
    parts_few_lines = scores[best].parted_lines < tail.text.count(b"\n") / 2
    if parts_few_lines and _score_separator(tail, b" ").values > scores[best].values:
        return b" "
    return best


def _score_separator(chunk: Chunk, separator: bytes) -> _SeparatorScore:
    """Count the lines of a chunk that a separator parts, and the numbers and times among their cells."""
    rows = [row for row in split(chunk, separator).values() if len(row) > 1]
    return _SeparatorScore(values=sum(is_value(cell) for row in rows for cell in row), parted_lines=len(rows))
