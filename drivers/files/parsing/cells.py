"""Cut lines into cells, a chunk at a time, without a Python object for each cell.

A column of cells is a matrix of bytes, one row a cell, padded with zeros to a multiple of eight. Cells that differ only
in their digits have one *shape*, such as `0000-00-00 00:00`, so a pattern is matched once for each shape and numpy does
the rest.
"""

import copy
import math
import re
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from heliolog.estimator.arrays import Ints, Mask, bincount

from ..unpacking.source import Chunk

Cells = NDArray[np.uint8]

# These control characters stand in for separators and line ends inside quotes, so that the text is not cut there.
_HELD_SEPARATOR = b"\x1f"
_HELD_LINE_END = b"\x1e"
_USUAL_LIMIT = 64  # bytes of a cell, which is enough for any number or time
WIDEST_CELL = 256  # bytes of a cell that can be asked for
_ZEROS = str.maketrans("123456789", "0" * 9)


class LineBlock:
    """The rows of a chunk: its lines that hold anything besides separators.

    The text is kept whole, with the offset at which each cell starts. A row is the index of its first cell and its
    number of cells, so dropping rows copies no text. `widths` has each row's cells, and `lines` its line number.
    """

    def __init__(self, chunk: Chunk, separator: bytes) -> None:
        """Find the cells in a chunk. If the separator is a space, any run of spaces and tabs counts as one."""
        self._separator = separator
        text = _unquote(chunk.text, separator)
        if separator == b" ":
            text = _single_spaced(text)
        self._text = text
        self._padded = text + bytes(WIDEST_CELL)  # so that the last cell can be read at any width
        self._data = np.frombuffer(text, np.uint8)
        self._edges, line_count = _cell_edges(self._data, separator)
        line_ends = _line_ends(self._data, self._edges, line_count)
        self._first = np.concatenate(([0], line_ends[:-1]))  # the index in `_edges` of each row's first cell
        self.widths: Ints = line_ends - self._first
        self.lines: Ints = chunk.first_line + np.arange(len(line_ends))
        if _HELD_LINE_END in text:  # line ends inside quotes count in the numbers of later lines
            held_line_ends = np.flatnonzero(self._data == _HELD_LINE_END[0])
            self.lines += np.searchsorted(held_line_ends, self._edges[self._first])
        line_bytes = self._edges[line_ends] - self._edges[self._first]
        self.keep(line_bytes > self.widths)  # an empty cell takes one byte, for the mark after it

    def __len__(self) -> int:
        """Return the number of rows."""
        return len(self.lines)

    def keep(self, rows: Mask | Ints) -> None:
        """Keep only some of the rows, in place."""
        self._first = self._first[rows]
        self.widths = self.widths[rows]
        self.lines = self.lines[rows]

    def only(self, rows: Ints) -> "LineBlock":
        """Return a new block with some of the rows. It shares the text with this one."""
        some = copy.copy(self)
        some.keep(rows)
        return some

    def row(self, index: int) -> list[str]:
        """Return one row's cells as trimmed strings. This is too slow to call for every row."""
        first = self._first[index]
        text = self._text[self._edges[first] : self._edges[first + self.widths[index]] - 1]
        return [
            cell.replace(_HELD_SEPARATOR, self._separator).decode(errors="replace").strip()
            for cell in text.replace(_HELD_LINE_END, b" ").split(self._separator)
        ]

    def column(self, index: int, limit: int = _USUAL_LIMIT) -> Cells:
        """Return one cell of every row, which is empty where the row is too short.

        A cell of over `limit` bytes is cut, and starts with `!` so that it cannot pass for a number or a time.
        """
        edge = self._first + np.minimum(index, self.widths - 1)
        start = self._edges[edge]
        length = np.where(index < self.widths, self._edges[edge + 1] - start - 1, 0)
        longest = min(int(length.max(initial=0)), limit)
        width = 8 * max(math.ceil(longest / 8), 1)
        # Overlapping items that start at every byte, so that numpy copies a cell at a time and not a byte.
        windows = np.ndarray(len(self._text), f"V{width}", self._padded, strides=(1,))
        cells: Cells = windows[start].view(np.uint8).reshape(len(start), width)
        # Each cell came with the bytes that follow it, which must now be cleared.
        if len(length) and length.min() == length.max():  # as times mostly are
            cells[:, length[0] :] = 0
        else:
            cells *= _length_masks(width).take(length, axis=0, mode="clip")
        cells[length > limit, 0] = ord("!")
        if _HELD_SEPARATOR in self._text:
            cells[cells == _HELD_SEPARATOR[0]] = self._separator[0]
        return cells

    def overflows(self, width: int) -> Mask:
        """Return which rows hold anything but blanks beyond their first `width` cells."""
        overflowing = self.widths > width
        wide_rows = np.flatnonzero(overflowing)
        if len(wide_rows):
            is_content = (self._data != self._separator[0]) & (self._data > ord(" "))
            content_so_far = np.cumsum(is_content, dtype=np.int32)
            first = self._first[wide_rows]
            end_of_width = self._edges[first + width] - 1
            end_of_row = self._edges[first + self.widths[wide_rows]] - 1
            overflowing[wide_rows] = content_so_far[end_of_row] > content_so_far[end_of_width]
        return overflowing


def _cell_edges(data: NDArray[np.uint8], separator: bytes) -> tuple[Ints, int]:
    """Return the offset at which each cell of a text starts, with one more for its end, and its number of lines."""
    starts_cell = np.empty(len(data) + 1, bool)
    starts_cell[0] = True
    np.equal(data, ord("\n"), out=starts_cell[1:])
    line_count = int(np.count_nonzero(starts_cell[1:]))
    starts_cell[1:] |= data == separator[0]
    return np.flatnonzero(starts_cell), line_count


def _line_ends(data: NDArray[np.uint8], edges: Ints, line_count: int) -> Ints:
    """Return for each line the index in `edges` that follows its last cell."""
    # Mostly all lines have as many cells, which is quicker to check than to search every cell.
    cells_a_line = (len(edges) - 1) // max(line_count, 1)
    line_ends = np.arange(1, line_count + 1) * cells_a_line
    if np.all(data[edges[line_ends] - 1] == ord("\n")):
        return line_ends
    return np.flatnonzero(data[edges[1:] - 1] == ord("\n")) + 1


@cache
def _length_masks(width: int) -> Cells:
    """Return a matrix whose row `n` has `n` ones and then zeros, up to `width`."""
    return np.tri(width + 1, width, -1, np.uint8)


def _unquote(text: bytes, separator: bytes) -> bytes:
    """Remove all double quotes, and replace the separators and line ends inside a quoted cell by their stand-ins."""
    if b'"' not in text:
        return text
    data = np.frombuffer(text, np.uint8)
    quoted = np.logical_xor.accumulate(data == ord('"'))
    if np.any(quoted & ((data == separator[0]) | (data == ord("\n")))):
        # Only quotes around a whole cell count, so a stray one does not swallow the lines after it.
        edge = re.escape(separator) + b"\n"
        pad = b"" if separator == b" " else b" *+"
        cell = re.compile(rb'(?<![^%b])%b"(?:[^"]++|"")*+"%b(?=[%b])' % (edge, pad, pad, edge))
        held = bytes.maketrans(separator + b"\n", _HELD_SEPARATOR + _HELD_LINE_END)
        text = cell.sub(lambda match: match[0].translate(held), text)
    return text.replace(b'"', b"")


def _single_spaced(text: bytes) -> bytes:
    """Reduce each run of spaces and tabs to one space, or to none at either end of a line."""
    data = np.frombuffer(text.replace(b"\t", b" "), np.uint8)
    after_gap = np.concatenate(([True], data[:-1] <= ord(" ")))
    return bytes(data[~(after_gap & (data == ord(" ")))]).replace(b" \n", b"\n")


def cells_of(texts: Sequence[str]) -> Cells:
    """Make a column of cells from strings, each cut to 64 bytes."""
    packed = np.array([text.encode()[:_USUAL_LIMIT] for text in texts], dtype=f"S{_USUAL_LIMIT}")
    return packed.view(np.uint8).reshape(len(texts), _USUAL_LIMIT)


def groups(cells: Cells) -> Iterator[tuple[str, Ints]]:
    """Yield each distinct text in a column, with one character for each byte, and the ascending rows that have it."""
    if not len(cells):
        return
    for rows in _rows_by_text(cells):
        yield cells[rows[0]].tobytes().rstrip(b"\0").decode("latin-1"), rows


def _rows_by_text(cells: Cells) -> list[Ints]:
    """Split the rows of a column into groups whose cells are equal."""
    words = cells.view(np.uint64)  # to compare eight bytes at a time
    if np.array_equal(words[1:], words[:-1]):
        return [np.arange(len(cells))]
    # Neighbours are mostly alike, so only the first cell of each run is sorted.
    run_starts = np.flatnonzero(np.concatenate(([True], (words[1:] != words[:-1]).any(axis=1))))
    order = np.lexsort(words[run_starts].T)
    starts_group = np.diff(words[run_starts[order]], axis=0).any(axis=1)
    group_of_run = np.empty(len(run_starts), np.min_scalar_type(len(run_starts)))  # a narrow type sorts faster
    group_of_run[order] = np.concatenate(([0], np.cumsum(starts_group)))
    group_of_row = np.repeat(group_of_run, np.diff(run_starts, append=len(words)))
    return np.split(np.argsort(group_of_row, kind="stable"), np.cumsum(bincount(group_of_row))[:-1])


def shapes(cells: Cells) -> Iterator[tuple[str, Ints]]:
    """Yield each distinct shape in a column, and the rows that have it."""
    digits = cells - np.uint8(ord("0"))  # what lies below the digits wraps round to far above them
    digits *= (digits < 10).view(np.uint8)
    return groups(np.subtract(cells, digits, out=digits))


def shape_of(text: str) -> str:
    """Return one cell's shape, which is its text with every digit made 0."""
    return text.translate(_ZEROS)


def whole_number(cells: Cells, places: Sequence[int]) -> Ints:
    """Return for each cell the number that its digits at up to 18 `places` spell, or 0 if there are no places."""
    value = np.zeros(len(cells), np.min_scalar_type(10 ** len(places)))  # the narrower, the faster
    for place in places:
        value *= 10
        value += cells[:, place] & 0x0F  # the low bits of a digit's character are its value
    return value.astype(np.int64)
