"""Bring a file's values to the station's units, and take out those that are no measurement."""

import numpy as np

from heliolog.config.errors import UserError
from heliolog.config.problems import counted
from heliolog.estimator import Site
from heliolog.estimator.arrays import Floats, Ints
from heliolog.estimator.geometry.sun import solar_position

from ..columns.units import CHOICES, Unit, UnknownUnitError, parse_unit, stated_unit
from ..options import BEAM, STATISTICS, SUSPECT, WEATHER, FileOptions
from ..rows.table import Table
from .steps import duration, other_rates, row_length, to_end

# What loggers write for a missing value. Each counts when it is negative, and a few when they are positive.
_MARKERS = (99, 99.9, 99.99, 999, 999.9, 999.99, 6999, 7999, 9900, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999)
_MISSING_CODES = [*(-marker for marker in _MARKERS), 6999, 7999, 9999, 9999.9, 99999]
# The lowest and the highest value that weather gives, in the station's units.
_POSSIBLE = {"temp_air": (-90, 70), "relative_humidity": (0, 110), "pressure": (300, 1150)}
# Where no unit is stated: the ranges of the median that only another unit explains.
_EVIDENT = {
    "temp_air": ((200, 340, Unit("K", 1, -273.15)),),
    "pressure": ((50, 115, Unit("kPa", 10)), (50_000, 115_000, Unit("Pa", 0.01))),
}


def check_units(request: FileOptions) -> None:
    """Raise UserError if a `--unit` is not a known unit of its channel."""
    for channel, text in request.units.items():
        if parse_unit(text, channel) is None:
            choices = "C, F or K; %; hPa, kPa, Pa, mmHg or inHg" if channel in WEATHER else CHOICES
            raise UserError(f"--unit {text!r} is not a known unit of {channel or 'irradiance'}; choose from {choices}")


def convert_values(table: Table, time: Ints, request: FileOptions) -> None:
    """Convert a table's values in place, and add what was done to its notes.

    Codes for a missing value and impossible weather become NaN, and statistics without any value are dropped. The
    values in a station's own export are not converted. `time` is needed for the length of rows that hold sums.
    """
    if SUSPECT in table.values:
        _separate_suspect_ghi(table.values)
    for name, values in list(table.values.items()):
        if name in STATISTICS and np.isnan(values).all():
            _drop_channel(table, name)
        elif not table.layout.judged:
            _blank_missing(values, [*_MISSING_CODES, *table.layout.missing.get(name, ())])
            if _has_known_unit(name, request):
                _convert_channel(table, name, time, request)


def add_beam(table: Table, time: Ints, site: Site, label: str) -> None:
    """Complete `ghi` by closure, where the format gave only the diffuse and the BEAM. `time` is in UTC."""
    if BEAM not in table.values:
        return
    seconds = row_length(np.unique(time))
    middle = time + to_end(label, seconds) - seconds // 2
    table.values["ghi"] += table.values.pop(BEAM) * solar_position(middle, site).cos_zenith


def _has_known_unit(name: str, request: FileOptions) -> bool:
    """Tell whether a channel is an irradiance or weather, which are all that the reader can convert."""
    if name == "ghi_count":
        return False
    return name in WEATHER or name in STATISTICS or bool(request.component(name))


def _convert_channel(table: Table, name: str, time: Ints, request: FileOptions) -> None:
    """Bring one channel to the station's unit in place, and blank the weather that is impossible after that."""
    try:
        unit = _given_unit(table, name, request)
    except UnknownUnitError as error:
        _refuse_or_drop(table, name, str(error), request)
        return
    values = table.values[name]
    if unit:
        table.units.add(name)
    else:
        unit = _evident_unit(name, values)
    if unit and not unit.is_ours:
        note = f"{table.choice.channels[name]} is converted from {unit.name}"
        factor = unit.factor
        if unit.energy:
            factor /= _summing_seconds(table, time)
            note += " a row"
        values *= factor
        values += unit.offset
        table.notes.append(note)
    if name in _POSSIBLE:
        _blank_impossible_weather(table, name)


def _blank_missing(values: Floats, codes: list[float]) -> None:
    """Set the values that equal one of the `codes` to NaN. For speed, only those beyond the innermost are compared."""
    highest_negative = max(code for code in codes if code < 0)
    lowest_positive = min(code for code in codes if code > 0)
    rows = np.flatnonzero((values <= highest_negative) | (values >= lowest_positive))
    if not len(rows):
        return
    for code in codes:
        values[rows[values[rows] == code]] = np.nan


def _given_unit(table: Table, name: str, request: FileOptions) -> Unit | None:
    """Return a channel's unit from `--unit` or else its heading, or None. A statistic falls back on the unit of GHI.

    Raises UnknownUnitError if the unit is not known, or is a sum where the channel is a statistic.
    """
    if text := request.unit(name):
        unit = parse_unit(text, name)
    else:
        unit = stated_unit(table.choice.channels[name], name)
        if name in STATISTICS and not unit:
            unit = stated_unit(table.choice.channels["ghi"], "ghi")
    if name in STATISTICS and unit and unit.energy:
        raise UnknownUnitError(unit.name)  # the sum of a row says nothing of the unit of its samples
    return unit


def _evident_unit(name: str, values: Floats) -> Unit | None:
    """Return the unit that alone explains a weather channel's median, such as kelvin for 290, or None."""
    if name not in _EVIDENT or np.isnan(values).all():
        return None
    median = np.nanmedian(values)
    return next((unit for low, high, unit in _EVIDENT[name] if low < median < high), None)


def _refuse_or_drop(table: Table, name: str, unknown_unit: str, request: FileOptions) -> None:
    """Drop a channel whose unit is not known. Raises UserError if it is GHI, is needed, or was named by the user."""
    column = table.choice.channels[name]
    problem = f"in {unknown_unit[:40]!r}, which is no known unit of irradiance"
    remedy = f"one of {CHOICES}"
    if column.raw_signal:
        problem = f"a raw signal, {problem}"
        remedy = "as W/m2 for each of its units, like '117.6 W/m2'"
    if request.needs(name) or name == "ghi" or name in request.columns:
        raise UserError(f"{table.path}: {column} is {problem}; give its unit with --unit UNIT, {remedy}")
    if name not in STATISTICS:
        table.notes.append(f"{name} is left out, as {column} is {problem}")
    _drop_channel(table, name)


def _drop_channel(table: Table, name: str) -> None:
    """Remove a channel from a table's values and from its chosen columns."""
    del table.values[name]
    del table.choice.channels[name]


def _summing_seconds(table: Table, time: Ints) -> int:
    """Return the seconds that each row's sum was taken over. Raises UserError if that is unknown or varies."""
    if len(table.lengths) == 1:
        return next(iter(table.lengths))
    distinct = np.unique(time)
    if len(distinct) == 1:
        raise UserError(f"{table.path}: a lone row does not show how long its sum took; give more rows")
    seconds = row_length(distinct)
    if others := other_rates(distinct, seconds):
        lengths = " and ".join(map(duration, sorted([seconds, *others])))
        raise UserError(f"{table.path}: sums over {lengths} are mixed; give each logging rate by itself")
    return seconds


def _blank_impossible_weather(table: Table, name: str) -> None:
    """Set a weather channel's values that are outside its possible range to NaN, with a warning."""
    values = table.values[name]
    low, high = _POSSIBLE[name]
    rows = np.flatnonzero((values < low) | (values > high))
    if len(rows):
        table.warnings.append(
            f"{table.choice.channels[name]} is outside {low} to {high} in {counted(len(rows), 'row')}, "
            f"first line {table.lines[rows[0]]}: {values[rows[0]]:g}; taken as missing"
        )
        values[rows] = np.nan


def _separate_suspect_ghi(values: dict[str, Floats]) -> None:
    """Reduce SUSPECT, in a station's export, to the rows where the station had no valid GHI.

    It starts as all that the channel `ghi` read, while `ghi` is the GHI in use, which may be another sensor's. The
    statistics describe the channel, so they are blanked wherever the two differ.
    """
    for name in values.keys() & STATISTICS:
        values[name][values[SUSPECT] != values["ghi"]] = np.nan
    values[SUSPECT][~np.isnan(values["ghi"])] = np.nan
    if np.isnan(values[SUSPECT]).all():
        del values[SUSPECT]
