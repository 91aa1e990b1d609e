"""Records and estimates as flat rows, and the names and order of their columns."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import msgspec

from heliolog.daemon.estimating.inputs import ghi_of
from heliolog.daemon.messages import Estimate, Interval, Record, iso

# A column is known by the parts of its name, so that a channel called "seq" or "ghi_min" cannot take another's place.
Column = tuple[str, ...]
OURS = ""  # the first part of each column that is not a channel's

_NOT_EXPORTED = ("store_id", "revision", "nowcast")  # the nowcast gets columns of its own


def cells(entry: Interval) -> dict[Column, Any]:
    """Return the row of a record or an estimate."""
    row: dict[Column, Any] = {
        (OURS, "time"): iso(entry.time),
        (OURS, "seq"): entry.seq or None,  # what was imported or estimated again was never published
        (OURS, "seconds"): entry.seconds,
        (OURS, "flags"): entry.flags,
    }
    if isinstance(entry, Record):
        row.update(_record_cells(entry))
    elif isinstance(entry, Estimate):
        for column, value in _flattened((OURS,), msgspec.to_builtins(entry)):
            if column[1] not in _NOT_EXPORTED:
                row.setdefault(column, value)
        row.update(_nowcast_cells(entry))
    return row


def _record_cells(record: Record) -> Iterator[tuple[Column, Any]]:
    """Yield the GHI in use, and every figure of every channel."""
    ghi = ghi_of(record)
    yield (OURS, "ghi_used"), None if math.isnan(ghi) else ghi
    yield (OURS, "ghi_source"), record.ghi_source
    for name, summary in record.channels.items():
        for field, value in summary.published().items():
            is_unknown_count = field == "count" and not value and summary.mean is not None  # as of an imported row
            column = (name,) if field == "mean" else (name, field)
            yield column, None if is_unknown_count else value


def _nowcast_cells(estimate: Estimate) -> Iterator[tuple[Column, float]]:
    """Yield an estimate's nowcast, under the names that `estimate --nowcast` gives it."""
    for ahead in estimate.nowcast:
        for name, value in ahead.ghi.published(f"ghi_ahead_{ahead.minutes}").items():
            yield (OURS, name), value
        for array, band in ahead.arrays.items():
            for name, value in band.published(f"poa_global_ahead_{ahead.minutes}").items():
                yield (OURS, array, name), value


def _flattened(prefix: Column, fields: dict[str, Any]) -> Iterator[tuple[Column, Any]]:
    """Yield the values of nested tables. An array's columns start with its name, without the word "arrays"."""
    for key, value in fields.items():
        if key == "arrays":
            for array, figures in value.items():
                for field, figure in figures.items():
                    yield (*prefix, array, field), figure
        elif isinstance(value, dict):
            yield from _flattened((*prefix, key), value)
        else:
            yield (*prefix, key), value


class EstimateColumnOrder:
    """Puts the estimates' columns in the order of an `Estimate`'s fields, whichever of them the first row has.

    So the order does not depend on whether a span starts with the estimates of an earlier release, or imported ones.
    """

    def __init__(self, arrays: Sequence[str]) -> None:
        self._arrays = list(arrays)
        self._places: dict[Column, tuple[int, ...]] = {}

    def learn(self, estimate: Estimate) -> None:
        """Note where each of an estimate's columns belongs."""
        self._learn_fields((OURS,), (0,), estimate)
        for number, name in enumerate(("time", "seq", "seconds", "flags")):
            self._places[OURS, name] = (-1, number)
        for ahead in estimate.nowcast:
            only_this = msgspec.structs.replace(estimate, nowcast=(ahead,))
            for number, (column, _) in enumerate(_nowcast_cells(only_this)):
                array_place = -1 if len(column) == 2 else self._place_of_array(column[1])
                self._places.setdefault(column, (1, ahead.minutes, array_place, number))

    def sorted(self, columns: Iterable[Column]) -> list[Column]:
        """Return columns in their order. Any that no estimate had keep theirs."""
        return sorted(columns, key=lambda column: self._places.get(column, ()))

    def _learn_fields(self, prefix: Column, place: tuple[int, ...], value: object) -> None:
        """Note the places of a value's columns, given its own name and place."""
        if isinstance(value, msgspec.Struct):
            for number, field in enumerate(value.__struct_fields__):
                name = prefix if field == "arrays" else (*prefix, field)
                self._learn_fields(name, (*place, number), getattr(value, field))
        elif isinstance(value, dict):
            for array, array_yield in value.items():
                self._learn_fields((*prefix, array), (*place, self._place_of_array(array)), array_yield)
        else:
            self._places.setdefault(prefix, place)

    def _place_of_array(self, array: str) -> int:
        """Return an array's place: that in the station file, or after those for one that the station no longer has."""
        if array not in self._arrays:
            self._arrays.append(array)
        return self._arrays.index(array)


def headings(columns: list[Column]) -> list[str]:
    """Return a distinct name for each column. Our own keep theirs, and then the channels' means do."""
    names: dict[Column, str] = {}
    taken: set[str] = set()
    for column in sorted(columns, key=lambda parts: (parts[0] != OURS, len(parts))):
        name = "_".join(filter(None, column))
        while name in taken:
            name += "_"
        taken.add(name)
        names[column] = name
    return [names[column] for column in columns]
