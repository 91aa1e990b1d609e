"""What each channel is: its unit, kind, role, array and limits.

A station file gives a channel only a name, a unit and a kind. This module is the one place that reads a meaning into
the name. Everything else asks a `Catalogue` for the channel's definition, or for the channels that have a role.

The names that have a meaning are:

- `ghi`, `dni` and `dhi`, whatever their unit, and any channel that `estimator.ghi_channels` lists.
- Further sensors of those three, such as `ghi_2`, `dni2` or `ghi_licor`, if they are in W/m2 or have no unit. A name
  with a word that says that it is something else, such as `ghi_max` or `ghi_down`, is no sensor of GHI.
- `poa_<array>`, the sensor in an array's plane. Any other `poa_...` in W/m2 is a sensor in a plane that is not known.
- The weather, by pvlib's names, and `temp_module_<array>`.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

Kind = Literal["mean", "direction", "sum", "counter", "last"]
Component = Literal["ghi", "dhi", "dni", "poa"]
WeatherRole = Literal["temp_air", "temp_module", "wind_speed", "wind_direction", "pressure", "relative_humidity"]
Role = Component | WeatherRole
Topic = Literal["humidity", "wind", "precipitation"]

WATTS = "W/m2"
WATT_SPELLINGS = (WATTS, "W/m²", "W/m^2")
SKY_COMPONENTS: tuple[Component, ...] = ("ghi", "dhi", "dni")
COMPONENTS: tuple[Component, ...] = (*SKY_COMPONENTS, "poa")
ATMOSPHERE: tuple[WeatherRole, ...] = ("temp_air", "relative_humidity", "pressure")  # what clear-sky models can use
WEATHER_ROLES: tuple[WeatherRole, ...] = (*ATMOSPHERE, "temp_module", "wind_speed", "wind_direction")


class Limits(NamedTuple):
    """The range outside which one sample cannot be real, wherever the sun is."""

    low: float
    high: float


BRIGHTEST = 2225.0  # W/m2: BSRN's limit for GHI under the nearest sun, straight overhead
IRRADIANCE_LIMITS = Limits(-BRIGHTEST, BRIGHTEST)
WEATHER_LIMITS: Mapping[Role, Limits] = {
    "temp_air": Limits(-70, 60),  # degrees C
    "temp_module": Limits(-60, 110),  # degrees C
    "wind_speed": Limits(0, 75),  # m/s
    "pressure": Limits(300, 1100),  # hPa
}

_PANEL_PREFIX = "poa_"
_MODULE_PREFIX = "temp_module_"
_FURTHER_SENSOR = re.compile(r"(?P<component>ghi|dni|dhi)(?P<suffix>\d+|\d*_.+)")
_NOT_THE_SKY = re.compile(
    r"min|max|std|sd|count|sum|tot|total|low|high"  # a statistic of the sensor
    r"|raw|mv|uncorrected|suspect|temp|flag|qc|status|fan|heater|offset|error|diff|ratio"  # something else about it
    r"|clear|clearsky|cs|extra|toa|model|modell?ed|sim|simulated|sat|satellite"  # not measured
    r"|estimated?|pred|predicted|forecast|ahead"
    r"|down|up|upwelling|reflected|albedo|rear|tilt|tilted"  # it faces another way
    r"|net|rn|lw|ir|flux|longwave|uv|par"  # another part of the spectrum
)
_SIGNED_FLUX = re.compile(r"(?<![a-z])(net|rn|lw|ir|flux|longwave)(?![a-z])", re.IGNORECASE)
_TOPIC_WORDS: Mapping[Topic, str] = {"humidity": "humid", "wind": "wind", "precipitation": "rain|precip"}

_UNITS_BY_NAME = {"temp_air": "degC", "temp_sensor": "degC", "relative_humidity": "%", "pressure": "hPa"}
_SWEEP_WORDS = ("unshaded", "shoulder", "shadow")  # the readings of a shadow band's sweep

_DEGREES = ("deg", "°", "degree", "degrees", "deg true", "degn")
_BEARING = re.compile(r"wi?nd_?dir|(?<![a-z])(direction|bearing|heading|azimuth|wdir|wd|vane)(?![a-z])")
_NO_BEARING = re.compile(r"(?<![a-z])(sd\d*|std|stdev|sigma)(?![a-z])|tilt|temp|elev|zenith|incl|pitch|roll")


@dataclass(frozen=True)
class ChannelDefinition:
    """What one channel measures."""

    name: str
    unit: str  # as declared, but "W/m2" for each of its spellings and for a radiometer with no unit
    kind: Kind
    role: Role | None
    array: str | None  # the array whose irradiance or module temperature it measures
    limits: Limits | None
    declared_unit: str  # as the station file or the profile spells it, which is how it is stored and published

    @property
    def is_irradiance(self) -> bool:
        """Tell whether the channel is sunlight, and so has a total in kWh/m2.

        Net radiation, long waves and heat flux are also in W/m2, but are rightly negative and are not sunlight. They
        are known by their names, but a radiometer's role goes before that: `poa_net` is the sensor of an array "net".
        """
        if self.unit != WATTS or self.kind != "mean":
            return False
        return self.component is not None or not _SIGNED_FLUX.search(self.name)

    @property
    def component(self) -> Component | None:
        """Return the role of a radiometer, and None for any other channel."""
        return next((component for component in COMPONENTS if component == self.role), None)


def define_channel(name: str, unit: str, kind: Kind = "mean") -> ChannelDefinition:
    """Define a channel from its name, unit and kind alone. `Catalogue.define` also knows the station."""
    return _definition(name, unit, kind, _role_of(name, unit, kind), array=None)


def default_unit(name: str) -> str:
    """Return the unit of a channel for which neither its profile nor the station file declares one, or else "".

    The unit is stored and published, so a change of this rule would split a channel's past from its future.
    """
    if leading_component(name) or _first_word(name) in _SWEEP_WORDS:
        return WATTS
    return _UNITS_BY_NAME.get(name, "")


def leading_component(name: str) -> Component | None:
    """Return the component that is a name's first word, even if the name is no sensor's, such as `ghi_max`."""
    return next((component for component in COMPONENTS if component == _first_word(name)), None)


def default_kind(name: str, unit: str) -> Kind:
    """Return the kind of a channel for which the station file declares none.

    A direction is recognised by its name or its unit. A sum or a counter cannot be told from a level, so it is taken
    for a mean unless it is declared.
    """
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\s-]", "_", name).lower()
    if _NO_BEARING.search(words):
        return "mean"
    if unit.lower() in _DEGREES:
        return "direction"
    if unit == "" and _BEARING.search(words):
        return "direction"
    return "mean"


def topics_of(name: str) -> set[Topic]:
    """Return the kinds of weather that a name mentions. An output can use them to label a channel that has no role."""
    return {topic for topic, pattern in _TOPIC_WORDS.items() if re.search(pattern, name, re.IGNORECASE)}


def panel_sensor(array: str) -> str:
    """Return the name of the channel that measures the irradiance in an array's plane."""
    return _PANEL_PREFIX + array


def power_channels(array: str) -> tuple[str, str, str, str]:
    """Return the inputs of an array's expected power: its own module temperature, the shared one, air and wind."""
    return _MODULE_PREFIX + array, "temp_module", "temp_air", "wind_speed"


class Catalogue(Mapping[str, ChannelDefinition]):
    """The definitions of a station's channels by name, in the station file's order. It never changes."""

    def __init__(
        self,
        channels: Iterable[ChannelDefinition] = (),
        *,
        arrays: Sequence[str] = (),
        rated_arrays: Collection[str] = (),
        ghi_channels: Sequence[str] | None = None,
    ) -> None:
        """Define `channels` for a station with these arrays, of which `rated_arrays` have an expected power.

        `ghi_channels` is the station file's list of GHI sensors, or None if it leaves the choice to us. Of two
        channels with one name, the first is kept.
        """
        self.arrays = tuple(arrays)
        self._rated_arrays = rated_arrays
        self._listed_ghi = ghi_channels
        self._definitions: dict[str, ChannelDefinition] = {}
        for channel in channels:
            if channel.name not in self._definitions:
                self._definitions[channel.name] = self.define(channel.name, channel.declared_unit, channel.kind)

    def __getitem__(self, name: str) -> ChannelDefinition:
        return self._definitions[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._definitions)

    def __len__(self) -> int:
        return len(self._definitions)

    def define(self, name: str, unit: str = "", kind: Kind = "mean") -> ChannelDefinition:
        """Define a channel as this station would, such as one that was imported, or has since changed or gone."""
        if kind != "mean":
            return define_channel(name, unit, kind)
        if name in (self._listed_ghi or ()):
            return _definition(name, unit, kind, "ghi", array=None)
        for array in self.arrays:
            if name == panel_sensor(array):
                return _definition(name, unit, kind, "poa", array)
            if name == _MODULE_PREFIX + array:
                return _definition(name, unit, kind, "temp_module", array)
        return define_channel(name, unit, kind)

    def lookup(self, name: str) -> ChannelDefinition:
        """Return the station's channel of this name, or else define one from the name alone."""
        return self.get(name) or self.define(name)

    def including(self, definitions: Iterable[ChannelDefinition]) -> "Catalogue":
        """Return a catalogue with more channels after this one's. A name that is already here keeps its definition."""
        return Catalogue(
            [*self.values(), *definitions],
            arrays=self.arrays,
            rated_arrays=self._rated_arrays,
            ghi_channels=self._listed_ghi,
        )

    def with_role(self, role: Role) -> list[str]:
        """Return the station's channels that have a role, with the one that is preferred for it first."""
        names = [name for name, channel in self.items() if channel.role == role]
        preferred = self.ghi_sensors if role == "ghi" else [role]
        return _without_repeats([*(name for name in preferred if name in names), *names])

    @property
    def ghi_sensors(self) -> list[str]:
        """Return the channels that GHI may be taken from, in order of preference.

        By default these are `ghi` and then every other GHI sensor. A list in the station file replaces that, so a
        sensor that it leaves out is checked but never stands in. `ghi` is always among them, even if the station has
        no such channel, because an imported file may have only that.
        """
        if self._listed_ghi is not None:
            return _without_repeats([*self._listed_ghi, "ghi"])
        spares = [name for name, channel in self.items() if channel.role == "ghi"]
        return _without_repeats(["ghi", *spares])

    @property
    def primary_ghi(self) -> str:
        """Return the GHI sensor that is in use while all is well: the first that the station has, or else `ghi`."""
        return next((name for name in self.ghi_sensors if name in self), "ghi")

    def panel_sensor(self, array: str) -> str:
        """Return the name of an array's irradiance sensor, whether or not the station has one."""
        return panel_sensor(array)

    @property
    def panel_sensors(self) -> list[str]:
        """Return the names of all the arrays' irradiance sensors, whether or not the station has them."""
        return [panel_sensor(array) for array in self.arrays]

    @property
    def sky_channels(self) -> list[str]:
        """Return the channels that the beam and the arrays' irradiance are worked out from, present or not."""
        return [*self.ghi_sensors, *self.panel_sensors]

    @property
    def estimator_inputs(self) -> list[str]:
        """Return all the channels that mean something to the estimator, whether or not the station has them."""
        names = [*self.sky_channels, "dhi", "dni", *ATMOSPHERE]
        for array in self.arrays:
            if array in self._rated_arrays:
                names += power_channels(array)
        return _without_repeats(names)


def _definition(name: str, declared_unit: str, kind: Kind, role: Role | None, array: str | None) -> ChannelDefinition:
    """Complete a definition with the unit and the limits that follow from its role."""
    unit = declared_unit
    if declared_unit in WATT_SPELLINGS or (role in COMPONENTS and not declared_unit):
        unit = WATTS
    limits = None
    if unit == WATTS or role in COMPONENTS:
        limits = IRRADIANCE_LIMITS
    elif role is not None:
        limits = WEATHER_LIMITS.get(role)
    return ChannelDefinition(name, unit, kind, role, array, limits, declared_unit)


def _role_of(name: str, unit: str, kind: Kind) -> Role | None:
    """Return the role that a channel has at any station."""
    for weather_role in WEATHER_ROLES:
        if name == weather_role:
            return weather_role
    if name.startswith(_MODULE_PREFIX):
        return "temp_module"
    if kind != "mean":
        return None
    for component in SKY_COMPONENTS:
        if name == component:
            return component
    if unit and unit not in WATT_SPELLINGS:
        return None
    if name.startswith(_PANEL_PREFIX) and name != _PANEL_PREFIX:
        return "poa"
    return _component_of_further_sensor(name)


def _component_of_further_sensor(name: str) -> Component | None:
    """Return the component that a name such as `ghi_2` or `dni_ref` says it measures."""
    match = _FURTHER_SENSOR.fullmatch(name)
    if match is None:
        return None
    words = re.findall(r"[a-z]+", match["suffix"].lower())
    if any(_NOT_THE_SKY.fullmatch(word) for word in words):
        return None
    return next(component for component in SKY_COMPONENTS if component == match["component"])


def _first_word(name: str) -> str:
    """Return the part of a name before its first underscore."""
    return name.partition("_")[0]


def _without_repeats(names: Iterable[str]) -> list[str]:
    """Return the names in their order, each only once."""
    return list(dict.fromkeys(names))
