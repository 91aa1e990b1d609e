"""Lines cut into cells, a chunk at a time, without a Python object for each cell.

A column of cells is a matrix of bytes, one row a cell, padded with zeros to a multiple of eight. Cells that differ only
in their digits have one *shape*, such as `0000-00-00 00:00`, so a pattern is matched once for each shape and numpy does
the rest.
"""

import copy
import re
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from heliolog.estimator.arrays import Ints, Mask, bincount

from ..unpacking.source import Chunk

Cells = NDArray[np.uint8]

_HELD_SEPARATOR, _HELD_LINE_END = b"\x1f", b"\x1e"  # stand in for those inside quotes
WIDEST_CELL = 256  # bytes of a cell that can be asked for
_ZEROS = str.maketrans("123456789", "0" * 9)


class LineBlock:
    """The lines of a chunk that hold anything."""

    def __init__(self, chunk: Chunk, separator: bytes) -> None:
        self._separator = separator
        text = _unquote(chunk.text, separator)
        self._text = text = _single_spaced(text) if separator == b" " else text
        self._padded = text + bytes(WIDEST_CELL)
        self._data = data = np.frombuffer(text, np.uint8)
        marks = np.empty(len(data) + 1, bool)  # with one before the first cell
        marks[0] = True
        lines = int(np.count_nonzero(np.equal(data, ord("\n"), out=marks[1:])))
        marks[1:] |= data == separator[0]
        self._edges = np.flatnonzero(marks)  # where each cell starts, and one beyond the last
        last = np.arange(1, lines + 1) * ((len(self._edges) - 1) // max(lines, 1))  # if the lines are all as wide
        if not np.all(data[self._edges[last] - 1] == ord("\n")):
            last = np.flatnonzero(data[self._edges[1:] - 1] == ord("\n")) + 1
        self._first = np.concatenate(([0], last[:-1]))  # the edge of each line's first cell
        self.widths: Ints = last - self._first
        self.lines: Ints = chunk.first_line + np.arange(len(last))
        if _HELD_LINE_END in text:
            self.lines += np.searchsorted(np.flatnonzero(data == _HELD_LINE_END[0]), self._edges[self._first])
        self.keep(self._edges[last] - self._edges[self._first] > self.widths)

    def __len__(self) -> int:
        return len(self.lines)

    def keep(self, rows: Mask | Ints) -> None:
        """Forget the other rows."""
        self._first, self.widths, self.lines = self._first[rows], self.widths[rows], self.lines[rows]

    def only(self, rows: Ints) -> "LineBlock":
        """Some of the rows."""
        some = copy.copy(self)
        some.keep(rows)
        return some

    def row(self, index: int) -> list[str]:
        """One row's cells, trimmed."""
        first = self._first[index]
        text = self._text[self._edges[first] : self._edges[first + self.widths[index]] - 1]
        return [
            cell.replace(_HELD_SEPARATOR, self._separator).decode(errors="replace").strip()
            for cell in text.replace(_HELD_LINE_END, b" ").split(self._separator)
        ]

    def column(self, index: int, limit: int = 64) -> Cells:
        """A cell of every row: empty where the row is too short, and spoilt where it is longer than `limit`."""
        edge = self._first + np.minimum(index, self.widths - 1)
        start = self._edges[edge]
        length = np.where(index < self.widths, self._edges[edge + 1] - start - 1, 0)
        width = 8 * max(-(-min(int(length.max(initial=0)), limit) // 8), 1)
        # Overlapping items that start at every byte, so that numpy copies a cell at a time and not a byte.
        windows = np.ndarray(len(self._text), f"V{width}", self._padded, strides=(1,))
        cells: Cells = windows[start].view(np.uint8).reshape(len(start), width)
        if len(length) and length.min() == length.max():  # as times mostly are
            cells[:, length[0] :] = 0
        else:
            cells *= _masks(width).take(length, axis=0, mode="clip")
        cells[length > limit, 0] = ord("!")
        if _HELD_SEPARATOR in self._text:
            cells[cells == _HELD_SEPARATOR[0]] = self._separator[0]
        return cells

    def overflows(self, width: int) -> Mask:
        """The rows that hold something beyond their first `width` cells."""
        over = self.widths > width
        if over.any():
            filled = np.cumsum((self._data != self._separator[0]) & (self._data > ord(" ")), dtype=np.int32)
            first = self._first[over]
            ends = self._edges[first + self.widths[over]] - 1
            over[over.copy()] = filled[ends] > filled[self._edges[first + width] - 1]
        return over


@cache
def _masks(width: int) -> Cells:
    """For each length of a cell, the bytes that are its own."""
    return np.tri(width + 1, width, -1, np.uint8)


def _unquote(text: bytes, separator: bytes) -> bytes:
    if b'"' not in text:
        return text
    data = np.frombuffer(text, np.uint8)
    quoted = np.logical_xor.accumulate(data == ord('"'))
    if np.any(quoted & ((data == separator[0]) | (data == ord("\n")))):
        # Only quotes around a whole cell count, so a stray one does not swallow the lines after it.
        edge, pad = re.escape(separator) + b"\n", b"" if separator == b" " else b" *+"
        cell = re.compile(rb'(?<![^%b])%b"(?:[^"]++|"")*+"%b(?=[%b])' % (edge, pad, pad, edge))
        held = bytes.maketrans(separator + b"\n", _HELD_SEPARATOR + _HELD_LINE_END)
        text = cell.sub(lambda match: match[0].translate(held), text)
    return text.replace(b'"', b"")


def _single_spaced(text: bytes) -> bytes:
    data = np.frombuffer(text.replace(b"\t", b" "), np.uint8)
    after_gap = np.concatenate(([True], data[:-1] <= ord(" ")))
    return bytes(data[~(after_gap & (data == ord(" ")))]).replace(b" \n", b"\n")


def cells_of(texts: Sequence[str]) -> Cells:
    """A column made from strings."""
    packed = np.array([text.encode()[:64] for text in texts], dtype="S64")
    return packed.view(np.uint8).reshape(len(texts), 64)


def groups(cells: Cells) -> Iterator[tuple[str, Ints]]:
    """Each distinct text, one character a byte, and the rows that have it."""
    if not len(cells):
        return
    words = cells.view(np.uint64)
    if np.array_equal(words[1:], words[:-1]):
        parts = [np.arange(len(cells))]
    else:
        # Neighbours are mostly alike, so only the first of each run is sorted.
        starts = np.flatnonzero(np.concatenate(([True], (words[1:] != words[:-1]).any(axis=1))))
        order = np.lexsort(words[starts].T)
        kind = np.empty(len(starts), np.min_scalar_type(len(starts)))
        kind[order] = np.concatenate(([0], np.cumsum(np.diff(words[starts[order]], axis=0).any(axis=1))))
        kinds = np.repeat(kind, np.diff(starts, append=len(words)))
        parts = np.split(np.argsort(kinds, kind="stable"), np.cumsum(bincount(kinds))[:-1])
    for rows in parts:
        yield cells[rows[0]].tobytes().rstrip(b"\0").decode("latin-1"), rows


def shapes(cells: Cells) -> Iterator[tuple[str, Ints]]:
    """Each shape, and the rows that have it."""
    digits = cells - np.uint8(ord("0"))  # what lies below the digits wraps round to far above them
    digits *= (digits < 10).view(np.uint8)
    return groups(np.subtract(cells, digits, out=digits))


def shape_of(text: str) -> str:
    """One cell's shape."""
    return text.translate(_ZEROS)


def whole_number(cells: Cells, places: Sequence[int]) -> Ints:
    """The number that the digits at `places` spell, or 0 for no places. At most 18 digits."""
    value = np.zeros(len(cells), np.min_scalar_type(10 ** len(places)))  # the narrower, the faster
    for place in places:
        value *= 10
        value += cells[:, place] & 15
    return value.astype(np.int64)
