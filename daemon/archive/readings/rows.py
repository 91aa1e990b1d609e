"""Rows of any length as numpy columns, which is the form in which the archive works on the past.

Records, imported rows and estimates all become `Rows`. They may differ in length and overlap, as after a step of the
clock or an import of hourly means. `resolve_overlaps` turns them into one account of each second.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from heliolog.estimator.arrays import Floats, Ints, Mask
from heliolog.estimator.catalogue import Catalogue, ChannelDefinition, Kind

from .states import INVALID

# The lines of a column's values. All but the first describe the samples within a row.
VALUE, MINIMUM, MAXIMUM, STD, COUNT = range(5)
_LINES = 5


class Key(NamedTuple):
    """What a column holds: a channel as it was at the time. Values of different units or kinds never share one."""

    name: str
    unit: str
    kind: Kind
    is_irradiance: bool

    @classmethod
    def of(cls, channel: ChannelDefinition) -> Self:
        """Return the key of a channel's values."""
        return cls(channel.name, channel.unit, channel.kind, channel.is_irradiance)

    @property
    def is_amount(self) -> bool:
        """Tell whether the values add up over time. Their columns hold an amount per second, so a row can be cut."""
        return self.kind in ("sum", "counter")

    def label(self, catalogue: Catalogue) -> str:
        """Return the name that a user sees, with the unit or kind added if the channel of that name now has another."""
        if self.name not in catalogue:
            return self.name
        today = Key.of(catalogue[self.name])
        if self.unit and today.unit and _plain_spelling(self.unit) != _plain_spelling(today.unit):
            return f"{self.name} ({self.unit})"
        if self.kind == today.kind or (self.is_amount and today.is_amount):
            return self.name
        return f"{self.name} ({self.kind})"


def _plain_spelling(unit: str) -> str:
    """Spell a unit so that degC, deg C and °C are the same."""
    return unit.replace("°", "deg").replace(" ", "")


@dataclass(frozen=True)
class Column:
    """One channel over some rows."""

    values: Floats  # a line for each of VALUE to COUNT, with NaN where a row has none
    state: Ints  # for each row, the bits of `states`
    # Where a value comes from a longer row that was cut: two lines, of the seconds that were cut off before and after.
    overhang: Ints | None = None

    @classmethod
    def empty(cls, length: int) -> Self:
        """Return a column with no value in any row."""
        return cls(np.full((_LINES, length), np.nan), np.zeros(length, np.int64))

    @classmethod
    def of(cls, values: Floats, state: Ints | int = 0) -> Self:
        """Return a column of plain values, of whose samples nothing is known."""
        column = cls.empty(len(values))
        column.values[VALUE] = values
        column.state[:] = state
        return column

    @property
    def present(self) -> Mask:
        """Return the rows that have a value, valid or not."""
        return np.asarray(np.isfinite(self.values[VALUE]))

    @property
    def valid(self) -> Mask:
        """Return the rows that have a value which may be used."""
        return np.asarray(self.present & ~self.has(INVALID))

    @property
    def valid_values(self) -> Floats:
        """Return each row's value, or NaN where it has no valid one."""
        return np.where(self.valid, self.values[VALUE], np.nan)

    @property
    def overhang_or_zero(self) -> Ints:
        """Return `overhang`, which is 0 for a value whose row was never cut."""
        return np.zeros((2, len(self.state)), np.int64) if self.overhang is None else self.overhang

    def has(self, bits: int) -> Mask:
        """Return the rows whose state has any of `bits`."""
        return np.asarray((self.state & bits) != 0)

    def select(self, rows: Ints | Mask) -> "Column":
        """Return a column of only some rows."""
        overhang = None if self.overhang is None else self.overhang[:, rows]
        return Column(self.values[:, rows], self.state[rows], overhang)

    def where(self, mask: Mask, other: "Column") -> "Column":
        """Return this column's rows where `mask` holds, and those of `other` elsewhere."""
        overhang = None
        if self.overhang is not None or other.overhang is not None:
            overhang = np.where(mask, self.overhang_or_zero, other.overhang_or_zero)
        return Column(np.where(mask, self.values, other.values), np.where(mask, self.state, other.state), overhang)

    def only(self, mask: Mask) -> "Column":
        """Return a column of the same length that is empty outside `mask`."""
        return self.where(mask, Column.empty(len(mask)))


@dataclass(frozen=True)
class Rows:
    """Some columns over the same rows. Each row runs from its `start` to its `end`, in seconds since 1970."""

    start: Ints
    end: Ints
    columns: Mapping[Key, Column]

    def __len__(self) -> int:
        return len(self.end)

    @property
    def seconds(self) -> Ints:
        """Return each row's length."""
        return self.end - self.start

    @property
    def middle(self) -> Floats:
        """Return the time halfway through each row."""
        return np.asarray((self.start + self.end) / 2)

    def select(self, rows: Ints | Mask) -> "Rows":
        """Return only some of the rows."""
        columns = {key: column.select(rows) for key, column in self.columns.items()}
        return Rows(self.start[rows], self.end[rows], columns)

    def with_columns(self, columns: Mapping[Key, Column]) -> "Rows":
        """Return the same rows with other columns."""
        return Rows(self.start, self.end, columns)

    def column_named(self, name: str) -> Column:
        """Return a channel's values, whatever their unit and kind. The column is empty if there are none."""
        named = [column for key, column in self.columns.items() if key.name == name]
        combined = named[0] if named else Column.empty(len(self))
        for column in named[1:]:
            combined = column.where(column.present, combined)
        return combined

    def uncut_spans(self, column: Column) -> tuple[Ints, Ints]:
        """Return the start and end of the row that each of a column's values came in, before any was cut."""
        before, after = column.overhang_or_zero
        return self.start - before, self.end + after

    def seconds_within(self, start: Ints, end: Ints, mask: Mask | None = None) -> Floats:
        """Return how many seconds of each span from `start` to `end` the rows cover, or only those under `mask`.

        The rows must be in order and must not overlap.
        """
        weights = np.ones(len(self)) if mask is None else mask.astype(float)
        return self.integral(start, end, weights)

    def integral(self, start: Ints, end: Ints, per_second: Floats) -> Floats:
        """Add up a rate, given for each row, over each span from `start` to `end`. A NaN adds nothing."""
        if len(self) == 0:
            return np.zeros(len(end))
        amounts = np.nan_to_num(per_second) * self.seconds
        total_at_end = np.cumsum(amounts)
        edges = np.column_stack((self.start, self.end)).ravel()
        total_at_edges = np.column_stack((np.append(0, total_at_end[:-1]), total_at_end)).ravel()
        return np.asarray(np.interp(end, edges, total_at_edges) - np.interp(start, edges, total_at_edges))


NO_ROWS = Rows(np.zeros(0, np.int64), np.zeros(0, np.int64), {})


class Pieces(NamedTuple):
    """Rows cut at the edges of some bins. Each array has an element for each piece."""

    row: Ints
    bin: Ints
    seconds: Ints


def concatenate(parts: Iterable[Rows]) -> Rows:
    """Put rows one after another. A column that a part lacks is empty in that part's rows."""
    parts = [part for part in parts if len(part)]
    if not parts:
        return NO_ROWS
    if len(parts) == 1:
        return parts[0]
    columns = {}
    for key in dict.fromkeys(key for part in parts for key in part.columns):
        sections = [part.columns.get(key) or Column.empty(len(part)) for part in parts]
        values = np.hstack([section.values for section in sections])
        state = np.hstack([section.state for section in sections])
        overhang = None
        if any(section.overhang is not None for section in sections):
            overhang = np.hstack([section.overhang_or_zero for section in sections])
        columns[key] = Column(values, state, overhang)
    start = np.hstack([part.start for part in parts])
    end = np.hstack([part.end for part in parts])
    return Rows(start, end, columns)


def resolve_overlaps(rows: Rows) -> Rows:
    """Put rows in order of time, cut so that none overlaps another.

    Where several cover a second, each channel takes its value from the last of them that has one.
    """
    order = np.argsort(rows.end, kind="stable")
    if np.all(rows.start[order][1:] >= rows.end[order][:-1]):
        in_order = np.all(np.diff(order) > 0)
        return rows if in_order else rows.select(order)

    edges = np.union1d(rows.start, rows.end)
    pieces = cut_at(rows, edges)
    covered_bins, new_row = np.unique(pieces.bin, return_inverse=True)
    start = edges[covered_bins]
    end = edges[covered_bins + 1]
    columns = {}
    for key, column in rows.columns.items():
        has_value = column.present[pieces.row]
        winner = np.full(len(covered_bins), -1)
        np.maximum.at(winner, new_row[has_value], pieces.row[has_value])
        uncut_start, uncut_end = rows.uncut_spans(column)
        overhang = np.array([start - uncut_start[winner], uncut_end[winner] - end])
        columns[key] = replace(column.select(winner), overhang=overhang).only(winner >= 0)
    return Rows(start, end, columns)


def prefer_shorter(rows: Rows) -> Rows:
    """Resolve overlaps in favour of the shorter row, which knows more, and between equals in favour of the later."""
    seconds = rows.seconds
    if np.any(seconds != seconds[:1]):
        rows = rows.select(np.argsort(-seconds, kind="stable"))
    return resolve_overlaps(rows)


def cut_at(rows: Rows, edges: Ints) -> Pieces:
    """Cut the rows into the pieces that lie between neighbouring `edges`. What lies outside them is left out."""
    first_bin = np.maximum(np.searchsorted(edges, rows.start, "right") - 1, 0)
    end_bin = np.minimum(np.searchsorted(edges, rows.end, "left"), len(edges) - 1)
    piece_count = np.maximum(end_bin - first_bin, 0)
    row = np.repeat(np.arange(len(rows)), piece_count)
    first_piece = np.cumsum(piece_count) - piece_count
    bins = first_bin[row] + np.arange(len(row)) - first_piece[row]
    seconds = np.minimum(rows.end[row], edges[bins + 1]) - np.maximum(rows.start[row], edges[bins])
    return Pieces(row, bins, seconds)
