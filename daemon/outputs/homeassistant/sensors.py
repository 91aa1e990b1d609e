"""Each sensor's key, and the class and unit that Home Assistant knows it by."""

import hashlib
import re
from typing import Any

from heliolog.config.devices import Kind
from heliolog.estimator.catalogue import topics_of

from ..points import Point

_UNIT_SPELLINGS = {
    "W/m2": "W/m²",
    "W/m^2": "W/m²",
    "kWh/m2": "kWh/m²",
    "Wh/m2": "Wh/m²",
    "degC": "°C",
    "degF": "°F",
    "deg": "°",
    "degrees": "°",
    "%RH": "%",
}
_DEVICE_CLASSES = {
    "W/m²": "irradiance",
    **dict.fromkeys(("°C", "°F", "K"), "temperature"),
    **dict.fromkeys(("hPa", "mbar", "Pa", "kPa", "inHg"), "atmospheric_pressure"),
    **dict.fromkeys(("m/s", "km/h", "mph", "kn"), "wind_speed"),
    **dict.fromkeys(("V", "mV"), "voltage"),
    **dict.fromkeys(("A", "mA"), "current"),
    **dict.fromkeys(("W", "kW"), "power"),
    **dict.fromkeys(("Wh", "kWh"), "energy"),
}
_ENERGY_UNITS = ("Wh", "kWh", "Wh/m²", "kWh/m²")
_RAIN_UNITS = ("mm", "cm", "in")


def short_hash(name: str) -> str:
    """Return twelve hexadecimal digits that stand for a name."""
    return hashlib.sha256(name.encode()).hexdigest()[:12]


def safe_id(name: str) -> str:
    """Return the name in the letters that an id may have.

    A name that had to be changed ends in its hash, which keeps "a b" apart from "a_b" and "a.b".
    """
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", name)
    return name if plain == name else f"{plain}-{short_hash(name)}"


def has_sensor(point: Point) -> bool:
    """Tell whether a point of the estimate gets a sensor.

    All do but the ends of the nowcast's bands, which would be sixteen more sensors that a dashboard has no use for.
    """
    return not (point.path[0] == "nowcast" and point.path[-1].endswith(("_low", "_high")))


def sensor_key(point: Point) -> str:
    """Return the key of the sensor for a point of the estimate, such as `estimate_dni` or `arrays_power-roof`.

    The array's name goes last, after the first hyphen, so that no name can make another point's key.
    """
    if point.array is None:
        return "_".join(("estimate", *point.path))
    *block, _array, field = point.path
    return "_".join((*block, field)) + f"-{safe_id(point.array)}"


def channel_traits(name: str, unit: str, kind: Kind = "mean") -> dict[str, Any]:
    """Return a channel's unit, device class and state class as Home Assistant names them. A class may be None.

    Home Assistant keeps statistics by the state class, and refuses one that does not suit the device class.
    """
    unit = _UNIT_SPELLINGS.get(unit, unit)
    topics = topics_of(name)
    device_class = _DEVICE_CLASSES.get(unit)
    if unit == "%" and "humidity" in topics:
        device_class = "humidity"

    state_class = None
    if kind == "direction" and unit in ("", "°"):
        unit = "°"
        device_class = "wind_direction" if "wind" in topics else None
        state_class = "measurement_angle"
    elif kind in ("sum", "counter"):
        state_class = "total" if kind == "sum" else "total_increasing"
        if unit in _RAIN_UNITS and "precipitation" in topics:
            device_class = "precipitation"
        elif device_class != "energy":
            device_class = None
    elif kind == "mean" and unit not in _ENERGY_UNITS:  # An energy may or may not reset, so it gets no statistics.
        state_class = "measurement"
    return {"unit_of_measurement": unit, "device_class": device_class, "state_class": state_class}


def point_traits(point: Point) -> dict[str, Any]:
    """Return Home Assistant's unit and classes for a point of the estimate or the alarms.

    A text or a whole number has none, and is marked as diagnostic.
    """
    if point.kind is not float:
        return {"entity_category": "diagnostic"}
    traits = channel_traits(point.label, point.unit)
    if point.path[0] == "nowcast":  # Statistics are for what has happened, not for predictions.
        traits["state_class"] = None
    if traits["unit_of_measurement"] in _ENERGY_UNITS:
        traits |= {"state_class": "total_increasing", "suggested_display_precision": 2}
    return traits
