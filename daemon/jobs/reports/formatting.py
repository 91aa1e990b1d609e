"""Numbers, units and durations as a report prints them, the same on a terminal as on a page."""

import math

from heliolog.config.times import DAY, HOUR

MISSING = "\N{EN DASH}"
IRRADIANCE_UNIT = "W/m2"
IRRADIATION_UNIT = "kWh/m2"

_PRINTED_UNITS = {IRRADIANCE_UNIT: "W/m²", IRRADIATION_UNIT: "kWh/m²", "degC": "°C", "C": "°C", "deg": "°"}
_MINUTE = 60


def printed_unit(unit: str) -> str:
    """Return a unit as it is printed, such as "W/m²" for "W/m2"."""
    return _PRINTED_UNITS.get(unit, unit)


def number(value: float, unit: str = "") -> str:
    """Format a value with as many digits as mean something in its unit. The unit itself is not printed."""
    if not math.isfinite(value):
        return MISSING
    if unit == IRRADIANCE_UNIT:
        return f"{value:z.0f}"
    if unit == IRRADIATION_UNIT and value < 100:
        return f"{value:z.2f}"
    if abs(value) >= 10:
        return f"{value:z.1f}"
    if abs(value) >= 1e-3:
        return f"{value:z.3g}"
    return f"{value:z.1g}"


def amount(value: float, unit: str) -> str:
    """Format a value followed by its unit."""
    if not math.isfinite(value):
        return MISSING
    return f"{number(value, unit)} {printed_unit(unit)}".strip()


def percent(fraction: float) -> str:
    """Format a fraction as a percentage. It is rounded down to a tenth, so that only the whole is 100 %."""
    if not math.isfinite(fraction):
        return MISSING
    tenths = math.floor(fraction * 1000 + 1e-6)
    return f"{tenths / 10:g} %"


def duration(seconds: float) -> str:
    """Format a duration roughly, in whole seconds, minutes, hours or days."""
    if seconds < 90:
        return f"{max(round(seconds), 0)} s"
    if seconds < 90 * _MINUTE:
        return f"{seconds / _MINUTE:.0f} min"
    if seconds < 2 * DAY:
        return f"{seconds / HOUR:.0f} h"
    return f"{seconds / DAY:.0f} days"
