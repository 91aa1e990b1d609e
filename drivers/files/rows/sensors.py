"""Long tables, where a column names the sensor of each row."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from heliolog.config.errors import UserError

from ..columns.channel_columns import choose_channels
from ..columns.choice import Choice
from ..columns.layout import Layout
from ..columns.names import MOST_LISTED, Heading
from ..options import FileOptions
from ..parsing.stamps import INVALID
from .gather import GatheredRows
from .table import Table

Sensors = Mapping[tuple[str, ...], GatheredRows]  # by the cells that name each


def one_table(path: str, layout: Layout, choice: Choice, sensors: Sensors, request: FileOptions) -> Table:
    """The rows of the sensor that is meant, with other sensors as further channels where each has one value a row."""
    if request.sensor is not None:
        if not (
            named := {key: rows for key, rows in sensors.items() if request.sensor in (*key, *_aliases(key, sensors))}
        ):
            raise UserError(f"{path} has no sensor {request.sensor!r} for --sensor; {_choices(sensors)}")
        sensors = named
    if choice.long:
        return _pivoted(path, layout, choice, sensors, request)
    if len(sensors) > 1:
        raise UserError(
            f"{path} has the rows of {len(sensors)} sensors or stations; {_choices(sensors)}, "
            "or if they are all one sensor's, say so with --column sensor="
        )
    return next(iter(sensors.values())).table(request)


def follow_one_another(sensors: Sensors) -> bool:
    """Whether no two have rows in the same span, as when a station is renamed. A blank names no other sensor."""
    named = [rows for key, rows in sensors.items() if any(key)]
    spans = (sorted(rows.span(order) for rows in named) for order in ("mdy", "dmy", "ymd"))
    return any(all(INVALID < one[0] <= one[1] < other[0] for one, other in pairwise(each)) for each in spans)


def _name(key: Sequence[str], sensors: Sensors) -> str:
    """The parts of a key that tell it from the others."""
    differ = [part for index, part in enumerate(key) if any(other[index] != part for other in sensors)]
    return " ".join(filter(None, differ or key))


def _aliases(key: Sequence[str], sensors: Sensors) -> tuple[str, str]:
    return _name(key, sensors), " ".join(filter(None, key))


def _choices(sensors: Sensors) -> str:
    names = [repr(_name(key, sensors)[:80]) for key in list(sensors)[:MOST_LISTED]]
    return f"choose from {', '.join(names)}{', ...' * (len(sensors) > MOST_LISTED)} with --sensor NAME"


def _pivoted(path: str, layout: Layout, choice: Choice, sensors: Sensors, request: FileOptions) -> Table:
    value, rows = choice.channels["ghi"], list(sensors.values())
    unit = "\n".join([value.notes, value.name[len(value.name.split("(")[0].split("[")[0]) :].strip("[]() ")])
    columns = [
        Heading(index, _name(key, sensors), (each.unit or unit).strip())
        for index, (key, each) in enumerate(sensors.items())
    ]
    asked = {key: name for key, name in request.columns.items() if key in request.channels and name != value.name}
    if len(columns) == 1 and (request.sensor is not None or request.columns.get("ghi") == value.name):
        asked.setdefault("ghi", "1")
    as_columns = Layout(layout.format, layout.separator, columns, 0, [], long=True)
    channels, notes = choose_channels(path, as_columns, replace(request, columns=asked), ())
    tables = {name: rows[column.index].table(request, name) for name, column in channels.items()}
    if not tables:
        raise UserError(f"{path}: no sensor is named like a channel that is needed; {_choices(sensors)}")
    first, *others = tables.values()
    for other in others:
        _join(first, other)
    first.choice = replace(choice, channels=channels)
    first.notes += notes
    return first


def _join(table: Table, other: Table) -> None:
    """Add the other sensor's values to the rows with the same times."""
    ours, theirs = (np.maximum(each.stamps.month_first, each.stamps.day_first) for each in (table, other))
    order = np.argsort(theirs, kind="stable")
    rows = order[np.minimum(np.searchsorted(theirs[order], ours), len(order) - 1)]
    for name, values in other.values.items():
        table.values[name] = np.where(theirs[rows] == ours, values[rows], np.nan)
    table.warnings += other.warnings
