"""Each sensor's key, and the class and unit that Home Assistant knows it by."""

import hashlib
import re
from typing import Any

from heliolog.config.devices import Kind
from heliolog.estimator.catalogue import topics_of

from ..points import Point

_SPELLINGS = {
    **{"W/m2": "W/m²", "W/m^2": "W/m²", "kWh/m2": "kWh/m²", "Wh/m2": "Wh/m²"},
    **{"degC": "°C", "degF": "°F", "deg": "°", "degrees": "°", "%RH": "%"},
}
_CLASSES = {
    "W/m²": "irradiance",
    **dict.fromkeys(("°C", "°F", "K"), "temperature"),
    **dict.fromkeys(("hPa", "mbar", "Pa", "kPa", "inHg"), "atmospheric_pressure"),
    **dict.fromkeys(("m/s", "km/h", "mph", "kn"), "wind_speed"),
    **dict.fromkeys(("V", "mV"), "voltage"),
    **dict.fromkeys(("A", "mA"), "current"),
    **dict.fromkeys(("W", "kW"), "power"),
    **dict.fromkeys(("Wh", "kWh"), "energy"),
}
_SUMS = ("Wh", "kWh", "Wh/m²", "kWh/m²")


def digest(name: str) -> str:
    """Twelve letters that stand for a name."""
    return hashlib.sha256(name.encode()).hexdigest()[:12]


def safe(name: str) -> str:
    """The name in the letters that an id may have. The digest keeps "a b" apart from "a_b" and "a.b"."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", name)
    return name if plain == name else f"{plain}-{digest(name)}"


def is_wanted(point: Point) -> bool:
    """The nowcast's bands would be sixteen more sensors, which a dashboard has no use for."""
    return not (point.path[0] == "nowcast" and point.path[-1].endswith(("_low", "_high")))


def key_of(point: Point) -> str:
    """The array's name goes last, after the first hyphen, so that no name can make another point's key."""
    if point.array is None:
        return "_".join(("estimate", *point.path))
    return "_".join((*point.path[:-2], point.path[-1])) + f"-{safe(point.array)}"


def channel_traits(name: str, unit: str, kind: Kind = "mean") -> dict[str, Any]:
    """Home Assistant keeps statistics by the state class, and refuses one that does not suit the device class."""
    unit = _SPELLINGS.get(unit, unit)
    topics = topics_of(name)
    device_class = "humidity" if unit == "%" and "humidity" in topics else _CLASSES.get(unit)
    state_class = None
    if kind == "direction" and unit in ("", "°"):
        unit, device_class, state_class = "°", "wind_direction" if "wind" in topics else None, "measurement_angle"
    elif kind in ("sum", "counter"):
        state_class = "total" if kind == "sum" else "total_increasing"
        rain = unit in ("mm", "cm", "in") and "precipitation" in topics
        device_class = "precipitation" if rain else "energy" if device_class == "energy" else None
    elif kind == "mean" and unit not in _SUMS:  # such a total may or may not reset, so it gets no statistics
        state_class = "measurement"
    return {"unit_of_measurement": unit, "device_class": device_class, "state_class": state_class}


def point_traits(point: Point) -> dict[str, Any]:
    """Of a value of the estimate, or of the alarms."""
    if point.kind is not float:
        return {"entity_category": "diagnostic"}
    traits = channel_traits(point.label, point.unit)
    if point.path[0] == "nowcast":  # statistics are for what is so now
        traits["state_class"] = None
    if traits["unit_of_measurement"] in _SUMS:
        traits |= {"state_class": "total_increasing", "suggested_display_precision": 2}
    return traits
