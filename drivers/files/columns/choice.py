"""Choose the columns of the time and of each channel."""

import contextlib
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from heliolog.config.errors import UserError
from heliolog.estimator.catalogue import panel_sensor

from ..options import BEAM, STATISTICS, SUSPECT, TIME_PARTS, WEATHER, FileOptions, channel_names
from ..unpacking.source import NoReadings, plain
from .head import is_value
from .layout import Layout
from .names import MOST_LISTED, Heading, key_of, listed
from .time_columns import choose_time
from .units import UnknownUnitError, parse_unit, stated_unit

_LIGHTS = ("ghi", "irradiance", "poa")


@dataclass(frozen=True)
class Choice:
    """The columns to read."""

    time: dict[str, Heading]  # by the keys of TIME_PARTS
    channels: dict[str, Heading]
    keys: Sequence[Heading] = ()  # those that name each row's sensor
    long: bool = False  # then `channels` has the one column of values as `ghi`, until the sensors are known
    unit: Heading | None = None  # a long table's column of units
    notes: list[str] = field(default_factory=list)


def choose(path: str, layout: Layout, request: FileOptions) -> Choice:
    """Follow `--column`, then the format, and find the rest by name."""
    asked = {
        key: _named(path, layout, key, name) for key, name in request.columns.items() if name and key in TIME_PARTS
    }
    time = choose_time(path, layout, asked, local=request.zone is not None)
    if sensor := request.columns.get("sensor"):
        keys: Sequence[Heading] = [_named(path, layout, "sensor", sensor)]
    else:
        keys = [] if sensor == "" else layout.keys or _keys(layout, request)
    if request.sensor is not None and not keys:
        raise UserError(f"{path}: no column names sensors, for --sensor; name that column with --column sensor=NAME")
    values = [each for each in layout.columns if each.is_value]
    others = [each for each in layout.columns if each not in values]
    named = {name for key, name in request.columns.items() if key in request.channels}
    if keys and len(values) == 1 and not any(each.quantity in _LIGHTS or each.name in named - {""} for each in others):
        unit = next((each for each in others if each.is_unit), None)
        return Choice(time, {"ghi": values[0]}, keys, long=True, unit=unit)
    channels, notes = choose_channels(path, layout, request, [*time.values(), *keys])
    if layout.channels is None:
        channels |= {name: _with_unit(each, layout) for name, each in channels.items() if request.component(name)}
    return Choice(time, channels, keys, notes=notes)


def _with_unit(column: Heading, layout: Layout) -> Heading:
    """Where a heading has no unit, one may stand in a column of units after it, or on a line of its own above."""
    after = [each.index for each in layout.columns if each.is_unit and each.index == column.index + 1]
    beside = [row[index] for index in after for row in layout.sample if row[index:]]
    lines = (re.fullmatch(r"(?i)[# ]*units?[:= ]+(.+)", " ".join(row).strip()) for row in layout.preamble)
    with contextlib.suppress(UnknownUnitError):
        for text in {text[:40]: None for text in (*beside, *(line[1] for line in lines if line))}:
            if (parse_unit(text, "ghi") or (text in beside and Heading(0, "", text).raw_signal)) and not stated_unit(
                column, "ghi"
            ):
                return replace(column, notes=text)
    return column


def _keys(layout: Layout, request: FileOptions) -> list[Heading]:
    """The columns that name sensors: by their own names, or because the same few words come round in turn."""

    def is_key(column: Heading) -> bool:
        cells = [row[column.index] for row in layout.sample[:60] if row[column.index :]]
        words, count = not all(map(is_value, filter(None, cells))), len(set(cells))
        in_turn = 1 < count <= len(cells) / 4 and all(cells) and cells[count:] == cells[:-count]
        if column.names_sensors:  # one that is called Sensor and holds numbers may be a sensor's values
            return words or in_turn or bool(re.search("id$|^st", column.key))
        return words and in_turn

    asked = set(map(key_of, request.columns.values()))
    return [each for each in layout.columns if each.key not in asked and is_key(each)]


def choose_channels(
    path: str, layout: Layout, request: FileOptions, taken: Collection[Heading]
) -> tuple[dict[str, Heading], list[str]]:
    """The column of each channel, and notes on those that are left out."""
    asked = {
        key: _named(path, layout, key, name)
        for key, name in request.columns.items()
        if name and key in (*request.channels, *STATISTICS)
    }
    taken = [*taken, *asked.values()]
    free = [column for column in layout.columns if column not in taken and column.index >= (layout.table is not None)]
    channels, notes = {}, []
    for channel in request.channels:
        fits = _fits(channel, free, layout, request) if channel not in request.columns else []
        if channel == "ghi" and request.spares and len(fits) > 1:
            fits = _preferred_ghi(fits, request)
        if channel in asked or len(fits) == 1:
            channels[channel] = asked.get(channel) or fits[0]
        elif fits:
            doubt = f"several {_noun(layout)}s could be {channel}: {_choices(channel, fits, layout)}"
            if request.needs(channel):
                none = "" if channel == "ghi" else f", or none with --column {channel}="
                raise UserError(f"{path}: {doubt}{none}")
            notes.append(f"{channel} is left out, as {doubt}")
    lights = ["ghi", *map(panel_sensor, request.arrays)]
    has_spare = request.spares and not channels.keys().isdisjoint(request.catalogue.ghi_sensors)
    if channels.keys().isdisjoint(lights) and not has_spare:
        needed = filter(request.needs, request.channels)
        if sought := next((channel for channel in needed if channel in lights), None):
            raise NoReadings(f"{path}: {_not_found(sought, free, layout)}")
    unused = [column for column in free if column not in channels.values()]
    for name, column in _further_sensors(unused, request).items():
        channels.setdefault(name, column)
    if "ghi" in channels:
        channels |= _companions(channels["ghi"], free, layout, request)
        channels |= {name: asked[name] for name in STATISTICS if name in asked}
    return channels, notes


def _preferred_ghi(columns: list[Heading], request: FileOptions) -> list[Heading]:
    """Narrow the columns that could be GHI to that of the station's most preferred sensor, if it has one there."""
    for sensor in request.catalogue.ghi_sensors:
        named = [column for column in columns if column.stem == key_of(sensor)]
        if named and sensor in request.channels and sensor != "ghi":
            return named
    return columns


def _further_sensors(columns: Sequence[Heading], request: FileOptions) -> dict[str, Heading]:
    """Return the columns that are named like a further sensor which the request takes. `GHI2` becomes `ghi_2`."""
    sensors: dict[str, Heading] = {}
    for column in columns:
        name = re.sub(r"^([a-z]+)(\d+)$", r"\1_\2", column.stem)
        left_out = name in request.columns
        if request.takes_further_sensor(name) and column.quantity == request.component(name) and not left_out:
            sensors.setdefault(name, column)
    return sensors


def _companions(ghi: Heading, columns: Sequence[Heading], layout: Layout, request: FileOptions) -> dict[str, Heading]:
    """The columns that say more about the one of GHI."""
    names = [name for name in STATISTICS if name not in request.columns]
    if layout.channels and ghi == layout.channels.get("ghi"):
        return {name: layout.channels[name] for name in (*names, SUSPECT, BEAM) if name in layout.channels}
    fits = {name: [each for each in columns if each.bare == ghi.stem + name.removeprefix("ghi")] for name in names}
    return {name: found[0] for name, found in fits.items() if len(found) == 1}


def _named(path: str, layout: Layout, key: str, name: str) -> Heading:
    """The column that `--column key=name` means: by its name, then loosely, then by its number from 1."""
    name, columns = plain(name), layout.columns
    found = (
        [each for each in columns if each.name == name]
        or [each for each in columns if each.key.replace("_", "") == key_of(name).replace("_", "") != ""]
        or [each for each in columns if each.bare == key_of(name) != ""]
        or [each for each in columns if str(each.index + 1) == name]
        or [each for each in columns if key_of(re.sub(r"[\[(][^\[(]*$", "", each.name)) == key_of(name) != ""]
    )
    if len(found) > 1:
        raise UserError(f"{path}: {len(found)} columns are called {name!r}: {_choices(key, found, layout)}")
    if not found:
        known = listed(columns) if any(each.name for each in columns) else f"the numbers 1 to {len(columns)}"
        raise UserError(f"{path} has no {_noun(layout)} {name!r} for --column {key}; choose from {known}")
    last = max((each.index for each in layout.time.values() if not each.name), default=-1)
    if key not in TIME_PARTS and found[0].index <= last:
        raise UserError(
            f"{path}: {found[0]} comes before the values, so it cannot be {key}; count from the start of the line, "
            f"where the time ends at column {last + 1}"
        )
    return found[0]


def _fits(channel: str, columns: Sequence[Heading], layout: Layout, request: FileOptions) -> list[Heading]:
    """The columns that could hold a channel, of the likeliest kind that there is."""
    known = channel in channel_names(request.arrays)
    if layout.channels is not None and (known or key_of(channel) in layout.channels):
        return [each for each in columns if each == layout.channels.get(key_of(channel))]
    if not known:
        return [each for each in columns if each.stem == key_of(channel)]
    if channel not in WEATHER and not request.unit(channel):
        columns = [each for each in columns if not each.raw_signal]
    exact = [each for each in columns if each.bare == key_of(channel)]
    fits = [each for each in columns if each.quantity == channel]
    if channel in WEATHER:
        return exact or [each for each in fits if re.search("air|amb|dry", each.key)] or fits
    for array in request.arrays:
        if channel == panel_sensor(array):
            return exact or _tilted(array, columns, request)
    if channel == "ghi" and not fits:
        fits = [each for each in columns if each.quantity == "irradiance"]
        if not any(each.name for each in layout.columns):
            filled = [each for each in columns if any(any(row[each.index : each.index + 1]) for row in layout.sample)]
            return filled if len(filled) == 1 else []
    if exact:  # `ghi` beats `ghi_secondary` and `ghi_2`, but not a second sensor under a name of its own
        fits = [each for each in fits if not re.search(rf"{channel}(_[a-z]|_?\d|$)", each.bare)] + exact
    return sorted(_powers(fits) or fits, key=lambda each: each.index)


def _powers(columns: Sequence[Heading]) -> list[Heading]:
    """Those that are neither sums nor in a unit that is not known."""

    def is_power(column: Heading) -> bool:
        try:
            return not ((unit := stated_unit(column, "ghi")) and unit.energy)
        except UnknownUnitError:
            return not column.raw_signal  # it may yet be the right one, so the user must choose

    return [each for each in columns if is_power(each)]


def _tilted(array: str, columns: Sequence[Heading], request: FileOptions) -> list[Heading]:
    matching, unplaced = [], []
    for column in columns:
        if plane := re.match(r"poa[_ ](\d+(?:\.\d+)?)[_ ](\d+(?:\.\d+)?)", column.name, re.IGNORECASE):
            pairs = zip(map(float, plane.groups()), request.arrays[array], strict=True)
            if all(angle is not None and abs(written - angle) <= 0.5 for written, angle in pairs):
                matching.append(column)
        elif column.quantity == "poa" and len(request.arrays) == 1:
            unplaced.append(column)
    return matching or _powers(unplaced) or unplaced


def _noun(layout: Layout) -> str:
    return "sensor" if layout.long else "column"


def _choices(key: str, columns: Sequence[Heading], layout: Layout) -> str:
    """The candidates, with none put forward: a user pastes what a message offers."""
    if len({each.name for each in columns}) < len(columns):
        numbered = ", ".join(f"{each.index + 1} ({each})" for each in columns[:MOST_LISTED])
        return f"{numbered}; choose with --column {key}=NUMBER"
    return f"{listed(columns)}; choose with " + (
        "--sensor NAME" if layout.long and key == "ghi" else f"--column {key}=NAME"
    )


def _not_found(channel: str, columns: Sequence[Heading], layout: Layout) -> str:
    if not columns:
        return "there is no column besides the time; add one of irradiance, named ghi"
    if layout.sample and not any(column.name for column in layout.columns):
        row = layout.sample[len(layout.sample) // 2]
        values = ", ".join(
            f"{each.index + 1} ({row[each.index][:20]})" for each in columns[:MOST_LISTED] if row[each.index :]
        )
        return f"its columns have no names; choose {channel} by number from {values} with --column {channel}=NUMBER"
    if layout.channels is not None and channel == "ghi":
        return f"this {layout.format} file has no global horizontal irradiance; ask its source for one that has"
    kinds = ("ghi", "irradiance") if channel == "ghi" else ("poa",)
    if raw := [each for each in columns if each.quantity in kinds and each.raw_signal]:
        unit = f" ({raw[0].notes.splitlines()[0]!r})" if raw[0].notes else ""
        return f"{raw[0]} is a raw signal{unit}, not W/m2; give the W/m2 of each of its units with --unit 'FACTOR W/m2'"
    tilted = channel == "ghi" and any(each.quantity == "poa" for each in columns)
    fix = "; for a tilted sensor, give its --tilt and --azimuth and --model vignola" if tilted else ""
    option = "--sensor NAME" if layout.long and channel == "ghi" else f"--column {channel}=NAME"
    return f"no {_noun(layout)} is named like {channel}; choose from {listed(columns)} with {option}{fix}"
