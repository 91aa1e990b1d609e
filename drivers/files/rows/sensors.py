"""Make one table of a text in which a column names the sensor of each row.

If each row has several channels, the sensors are whole stations, and the user must choose one. In a long table each
row has one value, so each sensor can become a channel.
"""

import re
from collections.abc import Mapping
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

SensorKey = tuple[str, ...]  # the cells that name a sensor
Sensors = Mapping[SensorKey, GatheredRows]


def table_of_sensors(path: str, layout: Layout, choice: Choice, sensors: Sensors, request: FileOptions) -> Table:
    """Return the table of the one sensor that is meant, or for a long table, one with a sensor for each channel.

    Raises UserError if `--sensor` names none of them, or if it is needed to choose among several.
    """
    if request.sensor is not None:
        named = {key: rows for key, rows in sensors.items() if request.sensor in _aliases(key, sensors)}
        if not named:
            raise UserError(f"{path} has no sensor {request.sensor!r} for --sensor; {_how_to_choose(sensors)}")
        sensors = named
    if choice.long:
        return _pivot(path, layout, choice, sensors, request)
    if len(sensors) > 1:
        raise UserError(
            f"{path} has the rows of {len(sensors)} sensors or stations; {_how_to_choose(sensors)}, "
            "or if they are all one sensor's, say so with --column sensor="
        )
    return next(iter(sensors.values())).table(request)


def follow_one_another(sensors: Sensors) -> bool:
    """Tell whether, in some order of dates, no two sensors overlap in time, as when a station is renamed.

    Rows with a blank name are not counted as another sensor's.
    """
    named = [rows for key, rows in sensors.items() if any(key)]
    for date_order in ("mdy", "dmy", "ymd"):
        spans = sorted(rows.span(date_order) for rows in named)
        if all(INVALID < start <= end < next_start for (start, end), (next_start, _) in pairwise(spans)):
            return True
    return False


def _short_name(key: SensorKey, sensors: Sensors) -> str:
    """Return the cells of a key that are not the same for all sensors, or else all its cells, as one name."""
    distinctive = [cell for index, cell in enumerate(key) if any(other[index] != cell for other in sensors)]
    return " ".join(filter(None, distinctive or key))


def _aliases(key: SensorKey, sensors: Sensors) -> list[str]:
    """Return the names by which `--sensor` may mean a sensor: any cell of its key, its short name, or its full one."""
    return [*key, _short_name(key, sensors), " ".join(filter(None, key))]


def _how_to_choose(sensors: Sensors) -> str:
    """List the sensors for a message, with the option that chooses one."""
    names = [repr(_short_name(key, sensors)[:80]) for key in list(sensors)[:MOST_LISTED]]
    if len(sensors) > MOST_LISTED:
        names.append("...")
    return f"choose from {', '.join(names)} with --sensor NAME"


def _pivot(path: str, layout: Layout, choice: Choice, sensors: Sensors, request: FileOptions) -> Table:
    """Turn a long table's sensors into channels, choosing among their names as if those were headings.

    The result has the times of the first channel's sensor.
    """
    value_column = choice.channels["ghi"]
    headings = _sensors_as_headings(sensors, value_column)
    asked = {
        key: name for key, name in request.columns.items() if key in request.channels and name != value_column.name
    }
    if len(headings) == 1 and (request.sensor is not None or request.columns.get("ghi") == value_column.name):
        asked.setdefault("ghi", "1")  # the user has pointed at this sensor, so it is GHI whatever it is called
    sensor_layout = Layout(layout.format, layout.separator, headings, first_line=0, sample=[], long=True)
    channels, notes = choose_channels(path, sensor_layout, replace(request, columns=asked), taken=())
    if not channels:
        raise UserError(f"{path}: no sensor is named like a channel that is needed; {_how_to_choose(sensors)}")

    rows = list(sensors.values())
    table, *others = [rows[heading.index].table(request, channel) for channel, heading in channels.items()]
    for other in others:
        _add_channels(table, other)
    table.choice = replace(choice, channels=channels)
    table.notes += notes
    return table


def _sensors_as_headings(sensors: Sensors, value_column: Heading) -> list[Heading]:
    """Return a heading for each sensor. Its unit is from the column of units, or else from that of the values."""
    from_first_bracket = re.sub(r"^[^(\[]*", "", value_column.name)
    shared_unit = "\n".join([value_column.notes, from_first_bracket.strip("[]() ")])
    return [
        Heading(index, _short_name(key, sensors), (rows.unit or shared_unit).strip())
        for index, (key, rows) in enumerate(sensors.items())
    ]


def _add_channels(table: Table, other: Table) -> None:
    """Add another sensor's values and warnings to `table`. A row whose time the other lacks gets NaN."""
    time = table.stamps.in_either_order
    other_time = other.stamps.in_either_order
    order = np.argsort(other_time, kind="stable")
    places = np.minimum(np.searchsorted(other_time[order], time), len(order) - 1)
    other_rows = order[places]
    for name, values in other.values.items():
        table.values[name] = np.where(other_time[other_rows] == time, values[other_rows], np.nan)
    table.warnings += other.warnings
