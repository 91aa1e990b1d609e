"""Rows of any length as columns, and how overlapping ones become one account of each second."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from heliolog.config.devices import Kind
from heliolog.estimator.arrays import Floats, Ints, Mask

from ..archive.store import reader
from ..messages import Channel

WATTS = "W/m2"
LONGEST_ROW = reader.LONGEST_ROW
AMOUNTS = ("sum", "counter")  # kinds whose value is kept as an amount a second, so that a row can be cut anywhere

# The lines of a column's values.
VALUE, LOW, HIGH, STD, COUNT = range(5)
# The bits of its state.
IMPOSSIBLE, FAULTY, IMPORTED, CORRECTED = 1, 2, 4, 8
UNFIT = IMPOSSIBLE | FAULTY

_SUNLIGHT = re.compile(r"(ghi|dni|dhi)(_?[0-9]+|_[a-z]|_backup|_primary|_secondary)?|poa_.+")
_SIGNED = re.compile(r"(?<![a-z])(net|rn|lw|ir|flux|longwave)(?![a-z])", re.IGNORECASE)


class Key(NamedTuple):
    """A channel as it was at the time. Values in different units, or of different kinds, never share a column."""

    name: str
    unit: str
    kind: Kind

    @classmethod
    def of(cls, name: str, channel: Channel | None) -> Self:
        """Without a unit, the names that the estimator knows are still irradiances."""
        unit, kind = (channel.unit, channel.kind) if channel else ("", "mean")
        known = not unit and _SUNLIGHT.fullmatch(name)
        return cls(name, WATTS if known or unit in ("W/m²", "W/m^2") else unit, kind)

    @property
    def is_irradiance(self) -> bool:
        """Whether it is sunlight. Net radiation, long waves and heat flux are rightly negative, and are not."""
        return self.unit == WATTS and self.kind == "mean" and not _SIGNED.search(self.name)

    def label(self, channels: Mapping[str, Channel]) -> str:
        """Its name, with its unit or kind if the channel of that name now has another."""
        now = Key.of(self.name, channels[self.name]) if self.name in channels else self
        if self.unit and now.unit and _spelt(self.unit) != _spelt(now.unit):
            return f"{self.name} ({self.unit})"
        same = self.kind == now.kind or (self.kind in AMOUNTS and now.kind in AMOUNTS)
        return self.name if same else f"{self.name} ({self.kind})"


def _spelt(unit: str) -> str:
    """So that degC, deg C and °C are one unit."""
    return unit.replace("°", "deg").replace(" ", "")


@dataclass(frozen=True)
class Column:
    """One channel: a line of `values` for each of VALUE to COUNT, NaN where there is none, and a `state` a row."""

    values: Floats
    state: Ints

    @classmethod
    def empty(cls, length: int) -> Self:
        """With no value in any row."""
        return cls(np.full((5, length), np.nan), np.zeros(length, np.int64))

    @property
    def present(self) -> Mask:
        """Where there is a value, fit or not."""
        return np.asarray(np.isfinite(self.values[VALUE]))

    @property
    def fit(self) -> Mask:
        """Where there is a value that may be used."""
        return np.asarray(self.present & (self.state & UNFIT == 0))

    def at(self, rows: Ints | Mask) -> "Column":
        """Some of its rows."""
        return Column(self.values[:, rows], self.state[rows])

    def where(self, mask: Mask, other: "Column") -> "Column":
        """This where `mask` holds, and `other` elsewhere."""
        return Column(np.where(mask, self.values, other.values), np.where(mask, self.state, other.state))


@dataclass(frozen=True)
class Rows:
    """Each row runs from its `start` to its `end`. After `merged`, they are in order and none overlaps another."""

    start: Ints
    end: Ints
    columns: Mapping[Key, Column]

    def __len__(self) -> int:
        return len(self.end)

    def at(self, rows: Ints | Mask) -> "Rows":
        """Some of them."""
        return Rows(self.start[rows], self.end[rows], {key: each.at(rows) for key, each in self.columns.items()})

    def seconds_within(self, mask: Mask, start: Ints, end: Ints) -> Floats:
        """How many seconds of each span the rows under `mask` cover."""
        if not mask.any():
            return np.zeros(len(end))
        edges = np.column_stack((self.start[mask], self.end[mask])).ravel()
        so_far = np.cumsum(np.diff(edges, prepend=edges[0]) * (np.arange(len(edges)) % 2))
        return np.asarray(np.interp(end, edges, so_far) - np.interp(start, edges, so_far))


NO_ROWS = Rows(np.zeros(0, np.int64), np.zeros(0, np.int64), {})


def joined(parts: Sequence[Rows]) -> Rows:
    """One after another."""
    parts = [part for part in parts if len(part)]
    if len(parts) < 2:
        return parts[0] if parts else NO_ROWS
    columns = {}
    for key in dict.fromkeys(key for part in parts for key in part.columns):
        found = [part.columns.get(key) or Column.empty(len(part)) for part in parts]
        columns[key] = Column(np.hstack([each.values for each in found]), np.hstack([each.state for each in found]))
    return Rows(np.hstack([part.start for part in parts]), np.hstack([part.end for part in parts]), columns)


def union(some: Ints, others: Ints) -> Ints:
    """Each of their times once, in order. numpy's own would load `numpy.ma`, which costs the daemon over a megabyte."""
    return np.unique(np.append(some, others), return_counts=True)[0]


def merged(layers: Iterable[Rows]) -> Rows:
    """Where rows overlap, each channel takes the last one that has a value for it."""
    rows = joined(list(layers))
    order = np.argsort(rows.end, kind="stable")
    if np.all(rows.start[order][1:] >= rows.end[order][:-1]):
        return rows if np.all(np.diff(order) > 0) else rows.at(order)
    edges = union(rows.start, rows.end)
    row, piece, _ = cut(rows, edges)
    used, piece = np.unique(piece, return_inverse=True)
    columns = {}
    for key, column in rows.columns.items():
        winner, has = np.full(len(used), -1), column.present[row]
        np.maximum.at(winner, piece[has], row[has])
        columns[key] = column.at(winner).where(winner >= 0, Column.empty(len(used)))
    return Rows(edges[used], edges[used + 1], columns)


def cut(rows: Rows, edges: Ints) -> tuple[Ints, Ints, Ints]:
    """Each part of a row that lies between two neighbouring `edges`: its row, its bin and its seconds."""
    first = np.maximum(np.searchsorted(edges, rows.start, "right") - 1, 0)
    count = np.maximum(np.minimum(np.searchsorted(edges, rows.end, "left"), len(edges) - 1) - first, 0)
    row = np.repeat(np.arange(len(rows)), count)
    bins = first[row] + np.arange(len(row)) - np.repeat(np.cumsum(count) - count, count)
    return row, bins, np.minimum(rows.end[row], edges[bins + 1]) - np.maximum(rows.start[row], edges[bins])


def united(spans: Iterable[tuple[int, int]], start: int, end: int, step: int) -> list[tuple[int, int]]:
    """Within `start` and `end`, widened to whole steps, in order and apart."""
    found: list[tuple[int, int]] = []
    for first, last in sorted((max(a // step * step, start), min(-(-b // step) * step, end)) for a, b in spans):
        if found and first <= found[-1][1]:
            found[-1] = (found[-1][0], max(found[-1][1], last))
        elif first < last:
            found.append((first, last))
    return found
