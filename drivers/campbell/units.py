"""Conversions from the units that a logger's program states, which are free text, to heliolog's units."""

import re
from typing import NamedTuple

from .tables import Field


class Conversion(NamedTuple):
    """A linear conversion: raw * scale + offset is the value in `unit`."""

    unit: str
    scale: float = 1.0
    offset: float = 0.0


_PER_SQUARE_METRE = r"(/(m2|meter2|metre2|sqm|m/m)|m-2)"
_CONVERSIONS = {  # by a pattern that matches the logger's unit once it is normalised
    f"(w|watts?){_PER_SQUARE_METRE}": Conversion("W/m2", 1, 0),
    f"kw{_PER_SQUARE_METRE}": Conversion("W/m2", 1000, 0),
    "(deg(rees?)?)?c(elsius)?": Conversion("degC", 1, 0),
    "(deg(rees?)?)?f(ahrenheit)?": Conversion("degC", 5 / 9, -160 / 9),
    "(deg(rees?)?)?k(elvin)?": Conversion("degC", 1, -273.15),
    "%(rh)?|rh%?|percent|pct": Conversion("%", 1, 0),
    "hpa|mb|mbars?|millibars?": Conversion("hPa", 1, 0),
    "kpa": Conversion("hPa", 10, 0),
    "pa": Conversion("hPa", 0.01, 0),
    "mmhg": Conversion("hPa", 1.333224, 0),
    "inhg": Conversion("hPa", 33.86389, 0),
}
_JOULES = {"j": 1, "kj": 1e3, "mj": 1e6, "wh": 3600, "kwh": 3.6e6}  # in each unit of energy
_ENERGY_PER_AREA = f"({'|'.join(_JOULES)}){_PER_SQUARE_METRE}"


def normalise_unit(unit: str) -> str:
    """Return a unit in lower case, without spaces or marks, so that `W/m^2` and `w / m2` compare equal."""
    bare = re.sub(r"[\s^*._()\xb7]", "", unit.lower())
    return bare.replace("\N{SUPERSCRIPT TWO}", "2").replace("\N{DEGREE SIGN}", "deg")


def find_conversion(field: Field, wanted_unit: str, interval: float) -> Conversion:
    """Return the conversion from a field's unit to `wanted_unit`, or one that changes nothing if none is known.

    A total of energy becomes mean irradiance if `interval`, the seconds between the table's records, is not 0.
    An unconverted field keeps its own unit. A field that states no unit is taken to be in the wanted one.
    """
    unit = normalise_unit(field.unit)
    for pattern, conversion in _CONVERSIONS.items():
        if conversion.unit == wanted_unit and re.fullmatch(pattern, unit):
            return conversion

    energy = re.fullmatch(_ENERGY_PER_AREA, unit)
    if energy and wanted_unit == "W/m2" and interval and field.processing.lower() == "tot":
        return Conversion(wanted_unit, _JOULES[energy[1]] / interval)
    return Conversion(field.unit or wanted_unit)
