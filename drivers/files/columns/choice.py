"""Choose all the columns to read: those of the time, of the channels, and any that name each row's sensor.

Most tables are *wide*, with a column for each channel. A *long* table has one column of values, and one or more *key*
columns that say which sensor each row is from. Its channels can be chosen only once its rows have been read.
"""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from heliolog.config.errors import UserError

from ..options import TIME_PARTS, FileOptions
from .channel_columns import choose_channels, named_column
from .head import is_value
from .layout import Layout
from .names import Heading, key_of
from .time_columns import choose_time
from .units import UnknownUnitError, parse_unit, stated_unit

_IRRADIANCES = ("ghi", "irradiance", "poa")  # quantities that are enough to make an estimate from
_ROWS_FOR_KEYS = 60
_LEAST_ROUNDS = 4  # how often a cycle of names must come round in those rows
_LONGEST_UNIT = 40  # characters


@dataclass(frozen=True)
class Choice:
    """The columns that are to be read from one text."""

    time: dict[str, Heading]  # by the keys of TIME_PARTS
    channels: dict[str, Heading]
    keys: Sequence[Heading] = ()  # the columns that name each row's sensor
    long: bool = False  # if so, `channels` has the one column of values as `ghi`, until the sensors are known
    unit: Heading | None = None  # a long table's column of units
    notes: list[str] = field(default_factory=list)  # for the user, on channels that were left out


def choose_columns(path: str, layout: Layout, request: FileOptions) -> Choice:
    """Choose the columns to read. `--column` comes first, then what the format says, and then the columns' names."""
    asked_time = {
        part: named_column(path, layout, part, name)
        for part, name in request.columns.items()
        if name and part in TIME_PARTS
    }
    time = choose_time(path, layout, asked_time, zone_given=request.zone is not None)
    keys = _key_columns(path, layout, request)
    if request.sensor is not None and not keys:
        raise UserError(f"{path}: no column names sensors, for --sensor; name that column with --column sensor=NAME")

    if keys and (values := _long_table_values(layout, request)):
        unit = next((column for column in layout.columns if column.is_unit), None)
        return Choice(time, {"ghi": values}, keys, long=True, unit=unit)

    channels, notes = choose_channels(path, layout, request, taken=[*time.values(), *keys])
    if layout.channels is None:
        for channel, column in channels.items():
            if request.component(channel):
                channels[channel] = _with_unit_from_elsewhere(column, layout)
    return Choice(time, channels, keys, notes=notes)


def _key_columns(path: str, layout: Layout, request: FileOptions) -> Sequence[Heading]:
    """Return the columns that name each row's sensor: the user's, else the format's, else those that look like it."""
    name = request.columns.get("sensor")
    if name:
        return [named_column(path, layout, "sensor", name)]
    if name == "":  # the user says that no column does
        return []
    if layout.keys:
        return layout.keys
    asked = set(map(key_of, request.columns.values()))
    return [column for column in layout.columns if column.key not in asked and _looks_like_key(column, layout)]


def _looks_like_key(column: Heading, layout: Layout) -> bool:
    """Tell whether a column names sensors, from its heading or because the same few words come round in turn."""
    cells = [row[column.index] for row in layout.sample[:_ROWS_FOR_KEYS] if column.index < len(row)]
    has_words = any(cell and not is_value(cell) for cell in cells)
    if not column.names_sensors:
        return has_words and _is_cycle(cells)
    # A column that is called Sensor and holds numbers may be a sensor's values, unlike Sensor ID or Station.
    return has_words or _is_cycle(cells) or bool(re.search("id$|^st", column.key))


def _is_cycle(cells: list[str]) -> bool:
    """Tell whether the cells repeat two or more texts in a fixed order, at least four times and with no blanks."""
    period = len(set(cells))
    return 1 < period <= len(cells) / _LEAST_ROUNDS and all(cells) and cells[period:] == cells[:-period]


def _long_table_values(layout: Layout, request: FileOptions) -> Heading | None:
    """Return the only column that is named like Value, unless another holds irradiance or was named for a channel."""
    value_columns = [column for column in layout.columns if column.is_value]
    if len(value_columns) != 1:
        return None
    asked = {name for channel, name in request.columns.items() if name and channel in request.channels}
    for column in layout.columns:
        if not column.is_value and (column.quantity in _IRRADIANCES or column.name in asked):
            return None
    return value_columns[0]


def _with_unit_from_elsewhere(column: Heading, layout: Layout) -> Heading:
    """Return a column of irradiance with a unit in its notes, if its heading has none but the file gives one.

    The unit may stand in a column of units right after it, or on a line such as `# Units: kW/m2` above the data.
    """
    beside = _units_beside(column, layout)
    texts = dict.fromkeys(text[:_LONGEST_UNIT] for text in (*beside, *_units_above(layout)))
    with contextlib.suppress(UnknownUnitError):  # a heading with an unknown unit is reported when values are converted
        for text in texts:
            is_unit = parse_unit(text, "ghi") or (text in beside and Heading(0, "", text).raw_signal)
            if is_unit and not stated_unit(column, "ghi"):
                return replace(column, notes=text)
    return column


def _units_beside(column: Heading, layout: Layout) -> list[str]:
    """Return the sampled cells of the next column, if that is a column of units."""
    index = column.index + 1
    if not any(other.is_unit and other.index == index for other in layout.columns):
        return []
    return [row[index] for row in layout.sample if index < len(row)]


def _units_above(layout: Layout) -> list[str]:
    """Return what follows the word `unit` or `units` on each line above the data that starts with it."""
    matches = (re.fullmatch(r"(?i)[# ]*units?[:= ]+(.+)", " ".join(row).strip()) for row in layout.preamble)
    return [match[1] for match in matches if match]
