"""A file's first lines, and the means to make a layout of them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from ..options import TIME_PARTS, FileOptions
from ..parsing.cells import LineBlock, shape_of
from ..parsing.numbers import number_form
from ..parsing.stamps import time_kind
from ..unpacking.source import Chunk, NoReadings
from .layout import FileClock, Layout, Place, Row
from .names import Heading, key_of

SEPARATORS = {b"\t": "TSV", b";": "CSV with semicolons", b",": "CSV", b"|": "text with bars"}
_SAMPLE_LINES = 200
_COMMENTS = re.compile(rb"(?:[ \t]*+(?:#[^\n]*+)?\n){0,2000}+")


class Head:
    """The start of a file: its leading comments, and 200 lines more."""

    def __init__(self, name: str, chunk: Chunk, request: FileOptions) -> None:
        self.name, self.chunk, self.request = name, chunk, request
        comments = _COMMENTS.match(chunk.text)
        above = max(comments[0].count(b"\n") if comments else 0, request.header_line or 0)
        text = b"\n".join(chunk.text.split(b"\n", above + _SAMPLE_LINES)[:-1]) + b"\n"
        self._start = Chunk(chunk.first_line, text)
        self.text = text.decode(errors="replace")
        self.separator = _separator(text)
        self.rows = split(self._start, self.separator)  # by line

    @cached_property
    def spaced(self) -> dict[int, Row]:
        """The rows, as parted by spaces."""
        return self.rows if self.separator == b" " else split(self._start, b" ")

    def line_with(self, *patterns: str) -> int | None:
        """The first line that has, for each pattern, a cell whose key matches it."""
        return next((n for n, keys in self._keys.items() if all(_among(each, keys) for each in patterns)), None)

    @cached_property
    def _keys(self) -> dict[int, str]:
        words = {n: row for n, row in self.rows.items() if len(row) > 1 and not any(map(is_value, row[:4]))}
        return {number: "\n".join(key_of(cell[:200]) for cell in row) for number, row in words.items()}

    def fact(self, label: str) -> float | None:
        """The number after a label at the start of a line, as in `# Latitude (north): 55.79`."""
        found = re.search(rf'(?im)^[#" \t]*{label}(?: ?\([^)\n]*\))?[":;,\t ]+([-+]?\d*[.,]?\d+)', self.text)
        return number(found[1]) if found else None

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
        """The rows below the line `header`, under its names or under `names`.

        `holds` has a pattern for the column of each part of the time and of each channel, and `units` has the unit of
        the columns that match each pattern. `facts` are further fields of the layout.
        """
        rows = self.spaced if spaced else self.rows
        data = {line: row for line, row in rows.items() if line > header and is_data(row)}
        if not data:
            raise NoReadings(
                f"{self.name} has no rows of readings; give a file with a time and an irradiance on each line"
            )
        first = min(data)
        below = [row for line, row in rows.items() if header < line < first and not row[0].startswith("#")]
        columns = named(names) if names else named([rows[header][0].lstrip("# "), *rows[header][1:]], below[:2])
        preamble = [row for line, row in rows.items() if line < first]
        found = Layout(name, b" " if spaced else self.separator, columns, first, list(data.values()), preamble, **facts)
        return holding(found, holds or {}, units or {})


def holding(layout: Layout, holds: Mapping[str, str], units: Mapping[str, str]) -> Layout:
    """`layout` with its columns' meanings and units, which are given as for `Head.layout`."""
    columns = [
        next((replace(each, notes=unit) for pattern, unit in units.items() if re.fullmatch(pattern, each.key)), each)
        for each in layout.columns
    ]
    found = {key: column for key, pattern in holds.items() if (column := find(columns, pattern))}
    time = {key: found.pop(key) for key in list(found) if key in TIME_PARTS}
    channels = found if holds.keys() - set(TIME_PARTS) else None
    return replace(layout, columns=columns, time=time, channels=channels)


def find(columns: Iterable[Heading], pattern: str) -> Heading | None:
    """The first column whose key matches."""
    return next((each for each in columns if re.fullmatch(pattern, each.key)), None)


def named(names: Iterable[str], below: Sequence[Row] = ()) -> list[Heading]:
    """Columns with these names, and with what stands below each."""
    return [
        Heading(index, name[:200], "\n".join(row[index][:40] for row in below if index < len(row)).strip())
        for index, name in enumerate(names)
    ]


def number(text: str) -> float | None:
    """A header's number, with either decimal mark."""
    return float(text.replace(",", ".")) if re.fullmatch(r"[-+]?(\d{1,9}[.,]?\d*|[.,]\d+)", text) else None


def place_of(latitude: float | None, longitude: float | None, elevation: float | None = None) -> Place | None:
    """The place, if there is such a one on Earth."""
    if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 180:
        return None
    return Place(latitude, longitude, elevation if elevation is not None and -430 <= elevation <= 8850 else None)


def clock_of(hours: float | None) -> FileClock | None:
    """The clock that a header gives in hours east of UTC."""
    return FileClock.at(hours, local=True) if hours is not None and abs(hours) <= 14 else None


def split(chunk: Chunk, separator: bytes) -> dict[int, Row]:
    """The rows that hold anything, by line."""
    block = LineBlock(chunk, separator)
    rows = {int(block.lines[index]): block.row(index) for index in range(len(block))}
    return {line: row for line, row in rows.items() if any(row)}


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a time."""
    shape = shape_of(cell[:64])
    return bool(number_form(shape) or time_kind(shape))


def is_data(row: Row) -> bool:
    """Whether a row could be one of readings."""
    return not row[0].startswith("#") and any(map(is_value, row))


def _among(pattern: str, keys: str) -> bool:
    return bool(re.search(f"(?m)^(?:{pattern})$", keys))


def _separator(text: bytes) -> bytes:
    """The one that leaves most numbers and times whole."""
    lines = [line for line in text.split(b"\n") if line.strip(b" \t,;")]
    # A legend may follow the readings, and comments may outnumber them.
    numeric = [line for line in lines if re.match(rb'[\s",;]*\d', line)]
    tail = Chunk(1, b"\n".join((numeric if len(numeric) > 2 else lines)[-12:]) + b"\n")

    def score(separator: bytes) -> tuple[int, int]:
        rows = [row for row in split(tail, separator).values() if len(row) > 1]
        return sum(is_value(cell) for row in rows for cell in row), len(rows)

    best = max(SEPARATORS, key=score)
    # Spaces also part a date from its time, so they count only where nothing else parts most lines.
    return b" " if score(best)[1] < tail.text.count(b"\n") / 2 and score(b" ")[0] > score(best)[0] else best
