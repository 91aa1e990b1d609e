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

_MARKERS = (99, 99.9, 99.99, 999, 999.9, 999.99, 6999, 7999, 9900, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999)
_MISSING = [*(-marker for marker in _MARKERS), 6999, 7999, 9999, 9999.9, 99999]
_POSSIBLE = {"temp_air": (-90, 70), "relative_humidity": (0, 110), "pressure": (300, 1150)}
# Where no unit is stated: the ranges of the median that only another unit explains.
_EVIDENT = {
    "temp_air": ((200, 340, Unit("K", 1, -273.15)),),
    "pressure": ((50, 115, Unit("kPa", 10)), (50_000, 115_000, Unit("Pa", 0.01))),
}


def check_units(request: FileOptions) -> None:
    """Refuse a `--unit` that is not known."""
    for channel, text in request.units.items():
        if parse_unit(text, channel) is None:
            choices = "C, F or K; %; hPa, kPa, Pa, mmHg or inHg" if channel in WEATHER else CHOICES
            raise UserError(f"--unit {text!r} is not a known unit of {channel or 'irradiance'}; choose from {choices}")


def convert(table: Table, time: Ints, request: FileOptions) -> None:
    """Change the table's values in place, and add what was done to its notes."""
    if SUSPECT in table.values:
        _as_the_station_judged(table.values)
    for name, values in list(table.values.items()):
        if name in STATISTICS and np.isnan(values).all():
            del table.values[name], table.choice.channels[name]
        if table.layout.judged or name not in table.values:
            continue
        _blank_missing(values, [*_MISSING, *table.layout.missing.get(name, ())])
        if name == "ghi_count" or not (name in WEATHER or name in STATISTICS or request.component(name)):
            continue
        column = table.choice.channels[name]
        try:
            unit = _unit(table, name, request)
        except UnknownUnitError as error:
            _give_up(table, name, str(error), request)
            continue
        if unit:
            table.units.add(name)
        if (unit := unit or _evident(name, values)) and not unit.is_ours:
            values *= unit.factor / (_length(table, time) if unit.energy else 1)
            values += unit.offset
            table.notes.append(f"{column} is converted from {unit.name}{' a row' if unit.energy else ''}")
        if name in _POSSIBLE:
            _blank_impossible(table, name)


def add_beam(table: Table, time: Ints, site: Site, label: str) -> None:
    """Make GHI of its parts, where the format gave those. `time` is UTC."""
    if BEAM in table.values:
        seconds = row_length(np.unique(time))
        sun = solar_position(time + to_end(label, seconds) - seconds // 2, site)
        table.values["ghi"] += table.values.pop(BEAM) * sun.cos_zenith


def _blank_missing(values: Floats, codes: list[float]) -> None:
    below, above = max(code for code in codes if code < 0), min(code for code in codes if code > 0)
    rows = np.flatnonzero((values <= below) | (values >= above))
    for code in codes if len(rows) else ():
        values[rows[values[rows] == code]] = np.nan


def _unit(table: Table, name: str, request: FileOptions) -> Unit | None:
    if given := request.unit(name):
        unit = parse_unit(given, name)
    else:
        unit = stated_unit(table.choice.channels[name], name)
        if name in STATISTICS and not unit:
            unit = stated_unit(table.choice.channels["ghi"], "ghi")
    if name in STATISTICS and unit and unit.energy:
        raise UnknownUnitError(unit.name)  # the sum of a row says nothing of the unit of its samples
    return unit


def _give_up(table: Table, name: str, stated: str, request: FileOptions) -> None:
    column = table.choice.channels[name]
    what = f"{column} is {'a raw signal, ' * column.raw_signal}in {stated[:40]!r}, which is no known unit of irradiance"
    if request.needs(name) or name == "ghi" or name in request.columns:
        fix = "as W/m2 for each of its units, like '117.6 W/m2'" if column.raw_signal else f"one of {CHOICES}"
        raise UserError(f"{table.path}: {what}; give its unit with --unit UNIT, {fix}")
    if name not in STATISTICS:
        table.notes.append(f"{name} is left out, as {what}")
    del table.values[name], table.choice.channels[name]


def _length(table: Table, time: Ints) -> int:
    """The seconds that a row's sum was taken over."""
    if len(table.lengths) == 1:
        return next(iter(table.lengths))
    distinct = np.unique(time)
    if len(distinct) == 1:
        raise UserError(f"{table.path}: a lone row does not show how long its sum took; give more rows")
    seconds = row_length(distinct)
    if others := other_rates(distinct, seconds):
        names = " and ".join(map(duration, sorted([seconds, *others])))
        raise UserError(f"{table.path}: sums over {names} are mixed; give each logging rate by itself")
    return seconds


def _blank_impossible(table: Table, name: str) -> None:
    values, (low, high) = table.values[name], _POSSIBLE[name]
    if len(rows := np.flatnonzero((values < low) | (values > high))):
        table.warnings.append(
            f"{table.choice.channels[name]} is outside {low} to {high} in {counted(len(rows), 'row')}, "
            f"first line {table.lines[rows[0]]}: {values[rows[0]]:g}; taken as missing"
        )
        values[rows] = np.nan


def _as_the_station_judged(values: dict[str, Floats]) -> None:
    """SUSPECT starts as all that the channel `ghi` read, and `ghi` is what was used, which may be another sensor's."""
    for name in values.keys() & STATISTICS:
        values[name][values[SUSPECT] != values["ghi"]] = np.nan
    values[SUSPECT][~np.isnan(values["ghi"])] = np.nan
    if np.isnan(values[SUSPECT]).all():
        del values[SUSPECT]


def _evident(name: str, values: Floats) -> Unit | None:
    if name not in _EVIDENT or np.isnan(values).all():
        return None
    median = np.nanmedian(values)
    return next((unit for low, high, unit in _EVIDENT[name] if low < median < high), None)
