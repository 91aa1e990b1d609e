"""Gather the chosen columns of sound rows, a block at a time."""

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
from ..parsing.cells import LineBlock
from ..parsing.numbers import parse_numbers
from ..parsing.stamps import Stamps
from .table import Table

MOST_DAMAGED = 0.2  # beyond this share, it is not damage but a layout that we have misjudged


@dataclass
class Occurrences:
    """How often something was wrong, and the first place."""

    count: int = 0
    first: str = ""

    def add(self, count: int, line: int, text: str) -> None:
        self.count += count
        self.first = self.first or f"line {line}: {text[:80]!r}"


@dataclass
class _Values:
    """One channel's values as they are gathered."""

    column: Heading
    parts: list[Floats] = field(default_factory=list)
    size: int = 0
    unreadable: Occurrences = field(default_factory=Occurrences)
    decimals: Counter[str] = field(default_factory=Counter)
    doubtful: dict[str, list[Ints]] = field(default_factory=dict)

    def add(self, block: LineBlock) -> Floats:
        found = parse_numbers(block.column(self.column.index))
        if len(bad := np.flatnonzero(found.unreadable)):
            self.unreadable.add(len(bad), block.lines[bad[0]], block.row(bad[0])[self.column.index])
        for mark, rows in found.doubtful.items():
            self.doubtful.setdefault(mark, []).append(rows + self.size)
        self.decimals += found.decimals
        self.parts.append(found.values)
        self.size += len(block)
        return found.values

    def finish(self, path: str, lines: NDArray[np.int32]) -> Floats:
        """The values, now that the whole column can tell whether 1,234 is over a thousand."""
        values = _joined(self.parts)
        for mark, parts in self.doubtful.items():
            rows = np.concatenate(parts)
            if self.decimals[mark]:
                continue
            if self.decimals:
                values[rows] = np.rint(values[rows] * 1000)
            elif np.any(values > 100):
                text = f"{values[rows.min()]:.3f}".replace(".", mark)
                raise UserError(
                    f"{path}: line {lines[rows.min()]}: {text} in {self.column} could have a decimal mark or a "
                    "thousands mark; save the file without thousands marks"
                )
        return values


class GatheredRows:
    """Those of one file, or of one sensor in a long table."""

    def __init__(self, path: str, layout: Layout, choice: Choice) -> None:
        self._path, self._layout, self._choice = path, layout, choice
        self._channels = {name: _Values(column) for name, column in choice.channels.items()}
        self._stamps: list[Stamps] = []
        self._lines: list[NDArray[np.int32]] = []
        self._lengths = {layout.seconds} if isinstance(layout.seconds, int) else set()
        self._flagged: Counter[str] = Counter()
        self.unit = ""  # what a long table's column of units says

    def add(self, block: LineBlock, stamps: Stamps) -> None:
        """Take in some rows."""
        self._stamps.append(stamps)
        self._lines.append(block.lines.astype(np.int32))
        for name, channel in self._channels.items():
            values = channel.add(block)
            if name != SUSPECT and (flag := self._layout.flags.get(channel.column.index)):
                unfit = flag[1](block.column(flag[0].index, limit=256), values)
                self._flagged[name] += int(np.count_nonzero(unfit & (values > -99)))
                values[unfit] = np.nan
        if isinstance(self._layout.seconds, Heading):
            stated = parse_numbers(block.column(self._layout.seconds.index)).values
            self._lengths.update(map(int, set(stated[stated >= 1].tolist())))
        if self._choice.unit and not self.unit:
            self.unit = "".join(block.row(0)[self._choice.unit.index :][:1])

    def span(self, order: str) -> tuple[int, int]:
        """The first and the last time, with dates read in one order."""
        times = [stamps.readings[order] for stamps in self._stamps]
        return int(min(map(np.min, times))), int(max(map(np.max, times)))

    def table(self, request: FileOptions, as_channel: str | None = None) -> Table:
        """All that was taken in. `as_channel` names a long table's one value."""
        stamps, lines = Stamps.joined(self._stamps), _joined(self._lines)
        table = Table(self._path, self._layout, self._choice, stamps, lines, self._lengths)
        for name, channel in self._channels.items():
            table.values[as_channel or name] = channel.finish(self._path, lines)
            _judge_unreadable(table, as_channel or name, channel, request)
            if count := self._flagged[name]:
                table.notes.append(f"{channel.column} is flagged as unfit in {counted(count, 'row')}, and left out")
        return table


def _judge_unreadable(table: Table, name: str, channel: _Values, request: FileOptions) -> None:
    if bad := channel.unreadable.count:
        what = f"{channel.column} is not a number in {counted(bad, 'row')}, first {channel.unreadable.first}"
        if request.needs(name) and (bad > max(MOST_DAMAGED * channel.size, 3) or bad == channel.size):
            raise UserError(f"{table.path}: {what}; write plain numbers, or choose with --column {name}=NAME")
        table.warnings.append(f"{what}; taken as missing")


def _joined(parts: list[NDArray[Any]]) -> NDArray[Any]:
    """One array of the parts, which are let go."""
    whole = np.concatenate(parts)
    parts.clear()
    return whole
