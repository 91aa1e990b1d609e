"""Gather the chosen columns of sound rows, a block at a time, and join them into a `Table` at the end."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolog.config.errors import UserError
from heliolog.config.problems import counted
from heliolog.estimator.arrays import Floats, Ints

from ..columns.choice import Choice
from ..columns.layout import Layout
from ..columns.names import Heading
from ..options import SUSPECT, FileOptions
from ..parsing.cells import WIDEST_CELL, LineBlock
from ..parsing.numbers import parse_numbers
from ..parsing.stamps import Stamps
from .table import Table

_MOST_DAMAGED_SHARE = 0.2
_ALWAYS_TOLERATED = 3  # damaged rows, however short the file
_HIGHEST_MISSING_CODE = -99  # a value that is no higher stands for "missing", and is no reading


def is_beyond_damage(faulty: int, total: int) -> bool:
    """Tell whether so many of the rows are faulty that the layout must have been misjudged.

    That is so if all are, or if over a fifth are and they number more than three.
    """
    return faulty == total or faulty > max(_MOST_DAMAGED_SHARE * total, _ALWAYS_TOLERATED)


@dataclass
class Occurrences:
    """How often something was wrong, and where it first was."""

    count: int = 0
    first: str = ""  # the line's number and text, for a message

    def add(self, count: int, line: int, text: str) -> None:
        """Count further occurrences, of which the first is `text` on `line`."""
        self.count += count
        if not self.first:
            self.first = f"line {line}: {text[:80]!r}"


@dataclass
class _GatheredColumn:
    """One column's values as they are gathered, with the evidence on which mark is its decimal one."""

    column: Heading
    parts: list[Floats] = field(default_factory=list)  # one for each block
    size: int = 0
    unreadable: Occurrences = field(default_factory=Occurrences)
    decimals: Counter[str] = field(default_factory=Counter)  # how many cells prove each mark to be the decimal one
    doubtful: dict[str, list[Ints]] = field(default_factory=dict)  # by mark, the rows like 1,234 or 1.234

    def add(self, block: LineBlock) -> Floats:
        """Parse and keep the column's cells in a block. Returns the kept array, which the caller may still change."""
        numbers = parse_numbers(block.column(self.column.index))
        unreadable_rows = np.flatnonzero(numbers.unreadable)
        if len(unreadable_rows):
            first = unreadable_rows[0]
            self.unreadable.add(len(unreadable_rows), block.lines[first], block.row(first)[self.column.index])
        for mark, rows in numbers.doubtful.items():
            self.doubtful.setdefault(mark, []).append(rows + self.size)
        self.decimals += numbers.decimals
        self.parts.append(numbers.values)
        self.size += len(block)
        return numbers.values

    def finish(self, path: str, lines: NDArray[np.int32]) -> Floats:
        """Return all the values, now that the whole column can tell whether 1,234 is over a thousand.

        A mark is a thousands mark if other cells prove only the other mark to be decimal. Raises UserError if no cell
        proves either, and the column has values large enough for both readings to be likely.
        """
        values = _concatenate_and_clear(self.parts)
        for mark, parts in self.doubtful.items():
            if self.decimals[mark]:
                continue
            rows = np.concatenate(parts)
            if self.decimals:
                values[rows] = np.rint(values[rows] * 1000)
            elif np.any(values > 100):
                first = rows.min()
                text = f"{values[first]:.3f}".replace(".", mark)
                raise UserError(
                    f"{path}: line {lines[first]}: {text} in {self.column} could have a decimal mark or a "
                    "thousands mark; save the file without thousands marks"
                )
        return values


class GatheredRows:
    """The rows that have been read so far of one text, or of one of the sensors in it."""

    def __init__(self, path: str, layout: Layout, choice: Choice) -> None:
        """Start with no rows of the columns in `choice`."""
        self._path = path
        self._layout = layout
        self._choice = choice
        self._channels = {name: _GatheredColumn(column) for name, column in choice.channels.items()}
        self._stamps: list[Stamps] = []
        self._lines: list[NDArray[np.int32]] = []
        self._lengths = {layout.seconds} if isinstance(layout.seconds, int) else set()
        self._flagged: Counter[str] = Counter()  # by channel, the readings that the file's own flags rule out
        self.unit = ""  # what a long table's column of units says

    def add(self, block: LineBlock, stamps: Stamps) -> None:
        """Take in a block of sound rows and their times. Values that the file flags as invalid become NaN."""
        self._stamps.append(stamps)
        self._lines.append(block.lines.astype(np.int32))
        for name, channel in self._channels.items():
            values = channel.add(block)
            if name != SUSPECT and channel.column.index in self._layout.flags:
                flag_column, verdict = self._layout.flags[channel.column.index]
                invalid = verdict(block.column(flag_column.index, limit=WIDEST_CELL), values)
                self._flagged[name] += int(np.count_nonzero(invalid & (values > _HIGHEST_MISSING_CODE)))
                values[invalid] = np.nan
        if isinstance(self._layout.seconds, Heading):
            lengths = parse_numbers(block.column(self._layout.seconds.index)).values
            self._lengths.update(map(int, set(lengths[lengths >= 1].tolist())))
        if self._choice.unit and not self.unit:
            first_row = block.row(0)
            if self._choice.unit.index < len(first_row):
                self.unit = first_row[self._choice.unit.index]

    def span(self, date_order: str) -> tuple[int, int]:
        """Return the earliest and the latest time, with dates read in one order. The earliest may be INVALID."""
        times = [stamps.readings[date_order] for stamps in self._stamps]
        return int(min(map(np.min, times))), int(max(map(np.max, times)))

    def table(self, request: FileOptions, as_channel: str | None = None) -> Table:
        """Join all that was taken in into a table, which can be done only once.

        `as_channel` names the channel that a long table's one column of values holds for this sensor.
        """
        stamps = Stamps.concatenate_and_clear(self._stamps)
        lines = _concatenate_and_clear(self._lines)
        table = Table(self._path, self._layout, self._choice, stamps, lines, self._lengths)
        for name, channel in self._channels.items():
            table.values[as_channel or name] = channel.finish(self._path, lines)
            _report_unreadable(table, as_channel or name, channel, request)
            if count := self._flagged[name]:
                table.notes.append(f"{channel.column} is flagged as unfit in {counted(count, 'row')}, and left out")
        return table


def _report_unreadable(table: Table, name: str, channel: _GatheredColumn, request: FileOptions) -> None:
    """Warn of a channel's cells that are not numbers. Raises UserError if they are many and the channel is needed."""
    count = channel.unreadable.count
    if not count:
        return
    problem = f"{channel.column} is not a number in {counted(count, 'row')}, first {channel.unreadable.first}"
    if request.needs(name) and is_beyond_damage(count, channel.size):
        raise UserError(f"{table.path}: {problem}; write plain numbers, or choose with --column {name}=NAME")
    table.warnings.append(f"{problem}; taken as missing")


def _concatenate_and_clear(parts: list[NDArray[Any]]) -> NDArray[Any]:
    """Return the parts as one array, and empty their list so that their memory is freed."""
    whole = np.concatenate(parts)
    parts.clear()
    return whole
