"""Find the column of each channel, from `--column`, the file's format, or the columns' names.

A channel gets a column only if exactly one is the likeliest. Several equally likely ones stop the command if it needs
the channel, and otherwise leave the channel out with a note. The sensors of a long table are chosen by the same rules,
with each sensor's name standing as a heading.
"""

import re
from collections.abc import Callable, Collection, Sequence

from heliolog.config.errors import UserError
from heliolog.estimator.catalogue import panel_sensor

from ..options import BEAM, STATISTICS, SUSPECT, TIME_PARTS, WEATHER, FileOptions, channel_names
from ..unpacking.source import NoReadings, plain
from .layout import Layout
from .names import MOST_LISTED, Heading, key_of, listed
from .units import UnknownUnitError, stated_unit

_SAME_ANGLE = 0.5  # degrees by which the tilt or azimuth in a column's name may differ from an array's


def choose_channels(
    path: str, layout: Layout, request: FileOptions, taken: Collection[Heading]
) -> tuple[dict[str, Heading], list[str]]:
    """Return the column of each channel, and notes on the channels that are left out because of a doubt.

    The `taken` columns are already used for something else. Raises NoReadings if a needed irradiance has no column.
    """
    asked = {
        channel: named_column(path, layout, channel, name)
        for channel, name in request.columns.items()
        if name and channel in (*request.channels, *STATISTICS)
    }
    free = _free_columns(layout, [*taken, *asked.values()])
    channels: dict[str, Heading] = {}
    notes = []
    for channel in request.channels:
        if channel in asked:
            channels[channel] = asked[channel]
        elif channel not in request.columns:  # if it is there without a name, the user wants it left out
            candidates = _candidates(channel, free, layout, request)
            if len(candidates) == 1:
                channels[channel] = candidates[0]
            elif candidates:
                notes.append(_refuse_or_leave_out(path, channel, candidates, layout, request))
    _require_irradiance(path, channels, free, layout, request)

    unused = [column for column in free if column not in channels.values()]
    for channel, column in _further_sensors(unused, request).items():
        channels.setdefault(channel, column)
    if "ghi" in channels:
        channels |= _ghi_companions(channels["ghi"], free, layout, request)
        channels |= {name: asked[name] for name in STATISTICS if name in asked}
    return channels, notes


def named_column(path: str, layout: Layout, key: str, name: str) -> Heading:
    """Return the column that `--column key=name` means. Raises UserError unless that is exactly one usable column."""
    name = plain(name)
    matches = _columns_called(name, layout.columns)
    if len(matches) > 1:
        raise UserError(f"{path}: {len(matches)} columns are called {name!r}: {_how_to_choose(key, matches, layout)}")
    if not matches:
        known = listed(layout.columns) if _has_names(layout) else f"the numbers 1 to {len(layout.columns)}"
        raise UserError(f"{path} has no {_noun(layout)} {name!r} for --column {key}; choose from {known}")
    column = matches[0]
    end_of_time = max((part.index for part in layout.time.values() if not part.name), default=-1)
    if key not in TIME_PARTS and column.index <= end_of_time:
        raise UserError(
            f"{path}: {column} comes before the values, so it cannot be {key}; count from the start of the line, "
            f"where the time ends at column {end_of_time + 1}"
        )
    return column


def _columns_called(name: str, columns: Sequence[Heading]) -> list[Heading]:
    """Return the columns that match a user's `name` under the strictest rule that matches any.

    The rules are: the exact name; the name without case and punctuation; that without all brackets; the column's
    number, counted from 1; and the name without its last bracket.
    """
    exact = [column for column in columns if column.name == name]
    key = key_of(name)
    if exact or not key:
        return exact
    rules: tuple[Callable[[Heading], bool], ...] = (
        lambda column: column.key.replace("_", "") == key.replace("_", ""),
        lambda column: column.bare == key,
        lambda column: str(column.index + 1) == name,
        lambda column: key_of(re.sub(r"[\[(][^\[(]*$", "", column.name)) == key,
    )
    for rule in rules:
        if matches := [column for column in columns if rule(column)]:
            return matches
    return []


def _free_columns(layout: Layout, taken: Collection[Heading]) -> list[Heading]:
    """Return the columns that may still hold a channel. In a mixed-array file, the first holds the table's id."""
    first_index = 0 if layout.table is None else 1
    return [column for column in layout.columns if column not in taken and column.index >= first_index]


def _candidates(channel: str, columns: Sequence[Heading], layout: Layout, request: FileOptions) -> list[Heading]:
    """Return the columns that are the likeliest to hold a channel, in the file's order."""
    is_known = channel in channel_names(request.arrays)
    key = key_of(channel)
    if layout.channels is not None and (is_known or key in layout.channels):
        return [column for column in columns if column == layout.channels.get(key)]
    if not is_known:
        return [column for column in columns if column.stem == key]
    if channel in WEATHER:
        return _weather_candidates(channel, columns)

    if not request.unit(channel):  # without a factor from the user, a signal in mV is of no use
        columns = [column for column in columns if not column.raw_signal]
    for array in request.arrays:
        if channel == panel_sensor(array):
            return _named_exactly(channel, columns) or _panel_candidates(array, columns, request)
    candidates = _component_candidates(channel, columns, layout)
    if channel == "ghi" and request.spares and len(candidates) > 1:
        return _preferred_ghi(candidates, request)
    return candidates


def _named_exactly(channel: str, columns: Sequence[Heading]) -> list[Heading]:
    """Return the columns that bear the channel's own name, apart from case, punctuation and brackets."""
    return [column for column in columns if column.bare == key_of(channel)]


def _weather_candidates(channel: str, columns: Sequence[Heading]) -> list[Heading]:
    """Return the columns of a weather channel: those of its own name, else those that mention the air, else any."""
    same_quantity = [column for column in columns if column.quantity == channel]
    of_the_air = [column for column in same_quantity if re.search("air|amb|dry", column.key)]
    return _named_exactly(channel, columns) or of_the_air or same_quantity


def _component_candidates(channel: str, columns: Sequence[Heading], layout: Layout) -> list[Heading]:
    """Return the columns that could hold `ghi`, `dhi` or `dni`, with powers preferred to sums.

    If no column is named like GHI, one of irradiance on no stated plane will do, or the only one of a nameless table.
    """
    candidates = [column for column in columns if column.quantity == channel]
    if channel == "ghi" and not candidates:
        if not _has_names(layout):
            return _only_filled_column(columns, layout)
        candidates = [column for column in columns if column.quantity == "irradiance"]
    if exact := _named_exactly(channel, columns):
        # `ghi` beats `ghi_secondary` and `ghi_2`, but not a second sensor under a name of its own.
        rivals = [column for column in candidates if not re.search(rf"{channel}(_[a-z]|_?\d|$)", column.bare)]
        candidates = rivals + exact
    return sorted(_prefer_powers(candidates), key=lambda column: column.index)


def _only_filled_column(columns: Sequence[Heading], layout: Layout) -> list[Heading]:
    """Return a list of the one column that has anything in the sample, or an empty list if there is not just one."""
    filled = [
        column for column in columns if any(column.index < len(row) and row[column.index] for row in layout.sample)
    ]
    return filled if len(filled) == 1 else []


def _panel_candidates(array: str, columns: Sequence[Heading], request: FileOptions) -> list[Heading]:
    """Return the columns that could hold an array's panel irradiance.

    A name such as `poa_30_180` must match the array's tilt and azimuth. A tilted sensor whose name gives no angles is
    taken only if there is a single array.
    """
    same_plane = []
    unknown_plane = []
    for column in columns:
        if angles := re.match(r"poa[_ ](\d+(?:\.\d+)?)[_ ](\d+(?:\.\d+)?)", column.name, re.IGNORECASE):
            pairs = zip(map(float, angles.groups()), request.arrays[array], strict=True)
            if all(angle is not None and abs(written - angle) <= _SAME_ANGLE for written, angle in pairs):
                same_plane.append(column)
        elif column.quantity == "poa" and len(request.arrays) == 1:
            unknown_plane.append(column)
    return same_plane or _prefer_powers(unknown_plane)


def _prefer_powers(columns: list[Heading]) -> list[Heading]:
    """Return the columns that may hold a power such as W/m2, or all the columns if none does."""
    return [column for column in columns if _may_be_power(column)] or columns


def _may_be_power(column: Heading) -> bool:
    """Tell whether a column of irradiance is neither a sum, such as Wh/m2, nor a raw signal, such as mV."""
    try:
        unit = stated_unit(column, "ghi")
    except UnknownUnitError:
        return not column.raw_signal  # it may yet be the right column, so the user must choose
    return unit is None or not unit.energy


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


def _ghi_companions(
    ghi: Heading, columns: Sequence[Heading], layout: Layout, request: FileOptions
) -> dict[str, Heading]:
    """Return the columns that say more about the column of GHI, such as `Solar_Max` beside `Solar_Avg`.

    These are its STATISTICS, and in a known format also SUSPECT and BEAM. Any that `--column` mentions are left out.
    """
    statistics = [name for name in STATISTICS if name not in request.columns]
    if layout.channels and ghi == layout.channels.get("ghi"):
        return {name: layout.channels[name] for name in (*statistics, SUSPECT, BEAM) if name in layout.channels}
    companions = {}
    for name in statistics:
        matches = [column for column in columns if column.bare == ghi.stem + name.removeprefix("ghi")]
        if len(matches) == 1:
            companions[name] = matches[0]
    return companions


def _refuse_or_leave_out(
    path: str, channel: str, candidates: Sequence[Heading], layout: Layout, request: FileOptions
) -> str:
    """Return the note that a channel with several candidates is left out. Raises UserError if it is needed."""
    doubt = f"several {_noun(layout)}s could be {channel}: {_how_to_choose(channel, candidates, layout)}"
    if not request.needs(channel):
        return f"{channel} is left out, as {doubt}"
    if channel != "ghi":
        doubt += f", or none with --column {channel}="
    raise UserError(f"{path}: {doubt}")


def _require_irradiance(
    path: str, channels: Collection[str], free: Sequence[Heading], layout: Layout, request: FileOptions
) -> None:
    """Raise NoReadings if the command needs GHI or panel irradiance, and `channels` has neither, nor a spare."""
    irradiances = ["ghi", *map(panel_sensor, request.arrays)]
    if any(channel in irradiances for channel in channels):
        return
    if request.spares and any(channel in request.catalogue.ghi_sensors for channel in channels):
        return
    for channel in request.channels:
        if channel in irradiances and request.needs(channel):
            raise NoReadings(f"{path}: {_why_not_found(channel, free, layout)}")


def _why_not_found(channel: str, columns: Sequence[Heading], layout: Layout) -> str:
    """Return the message that none of the free `columns` holds an irradiance channel, with the likeliest remedy."""
    if not columns:
        return "there is no column besides the time; add one of irradiance, named ghi"
    if layout.sample and not _has_names(layout):
        values = _numbered_examples(columns, layout)
        return f"its columns have no names; choose {channel} by number from {values} with --column {channel}=NUMBER"
    if layout.channels is not None and channel == "ghi":
        return f"this {layout.format} file has no global horizontal irradiance; ask its source for one that has"

    quantities = ("ghi", "irradiance") if channel == "ghi" else ("poa",)
    for column in columns:
        if column.quantity in quantities and column.raw_signal:
            return _raw_signal_message(column)
    message = f"no {_noun(layout)} is named like {channel}; choose from {listed(columns)} with "
    message += _option_to_name(channel, layout)
    if channel == "ghi" and any(column.quantity == "poa" for column in columns):
        message += "; for a tilted sensor, give its --tilt and --azimuth and --model vignola"
    return message


def _raw_signal_message(column: Heading) -> str:
    """Return the message that a column holds a raw signal, whose factor the user must give."""
    unit = f" ({column.notes.splitlines()[0]!r})" if column.notes else ""
    return f"{column} is a raw signal{unit}, not W/m2; give the W/m2 of each of its units with --unit 'FACTOR W/m2'"


def _numbered_examples(columns: Sequence[Heading], layout: Layout) -> str:
    """List nameless columns for a message, each by its number and its cell in the middle row of the sample."""
    row = layout.sample[len(layout.sample) // 2]
    shown = [column for column in columns[:MOST_LISTED] if column.index < len(row)]
    return ", ".join(f"{column.index + 1} ({row[column.index][:20]})" for column in shown)


def _how_to_choose(key: str, candidates: Sequence[Heading], layout: Layout) -> str:
    """List the candidates for a message, with the option that chooses one.

    None is put forward as an example, because a user pastes whatever a message offers.
    """
    names_repeat = len({column.name for column in candidates}) < len(candidates)
    if names_repeat:
        numbered = ", ".join(f"{column.index + 1} ({column})" for column in candidates[:MOST_LISTED])
        return f"{numbered}; choose with --column {key}=NUMBER"
    return f"{listed(candidates)}; choose with {_option_to_name(key, layout)}"


def _option_to_name(key: str, layout: Layout) -> str:
    """Return the option with which the user names the column, or the long table's sensor, for `key`."""
    if layout.long and key == "ghi":
        return "--sensor NAME"
    return f"--column {key}=NAME"


def _noun(layout: Layout) -> str:
    """Return what a message calls the layout's columns: `sensor` in a long table, and otherwise `column`."""
    return "sensor" if layout.long else "column"


def _has_names(layout: Layout) -> bool:
    """Tell whether any of the layout's columns has a name."""
    return any(column.name for column in layout.columns)
