"""Adds the channels that follow from a shadow band's own readings and the sun's position.

The work has three steps. The components that the instrument does not send are completed: DHI from the band's sweep, and
DNI by closure. The device's corrections, if it has any, are applied to GHI and DHI. DNI is then worked out again from
the corrected two. A value inherits the flags of those that it comes from.

A *part* is what a channel is to the band, such as `unshaded`, `shadow` or `dhi`, whatever the channel is called.
"""

import math
from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from heliolog.config import StationFile
from heliolog.config.devices import Device
from heliolog.drivers.bands import SHOULDERS, ShadowBand, band_of
from heliolog.drivers.instrument import Instrument, Reading, memory_of
from heliolog.drivers.library import Library
from heliolog.estimator.arrays import Floats
from heliolog.estimator.catalogue import SKY_COMPONENTS, WATTS, WEATHER_LIMITS
from heliolog.estimator.geometry.sun import Site, Sun, closure_dni, solar_position
from heliolog.estimator.sensors.shadow_band import correct, sweep_dhi

from ..messages import rounded
from ..runtime.clock import Clock
from ..settings import site_of

_PLAUSIBLE_RANGES = {"temp_sensor": (-60, 90), "temp_air": (-60, 90), "pressure": WEATHER_LIMITS["pressure"]}
_ASSUMED_TEMPERATURE = 25.0  # C, where the instrument gives no plausible one


def with_derived(device: Device, instrument: Instrument, config: StationFile, clock: Clock) -> Instrument:
    """Wrap an instrument so that its readings include the derived channels, or return it as it is if it has none."""
    band = band_of(device, config, Library.of(config))
    if band and band.derived:
        return _DerivingInstrument(device, instrument, band, site_of(config), clock)
    return instrument


def derived_at(instrument: Instrument, reading: Reading, time: float) -> Reading:
    """Add the derived channels, if the instrument has any, to a reading from its memory that was taken at `time`."""
    if isinstance(instrument, _DerivingInstrument):
        return instrument.derive([reading], time)[0]
    return reading


class _DerivingInstrument:
    """Wraps a shadow band's instrument, and adds the derived channels to each of its readings."""

    def __init__(self, device: Device, instrument: Instrument, band: ShadowBand, site: Site, clock: Clock) -> None:
        derived_units = dict.fromkeys(band.derived.values(), WATTS)
        self.channels: Mapping[str, str] = ChainMap(derived_units, cast(dict[str, str], instrument.channels))
        self.memory = memory_of(instrument)
        self.pushes = instrument.pushes
        self._device = device
        self._instrument = instrument
        self._band = band
        self._site = site
        self._clock = clock
        self._channel_of_part = {**band.given, **band.derived}

    def read(self) -> Sequence[Reading]:
        """Read the instrument, and add the derived channels for the sun's position now."""
        readings = self._instrument.read()
        if not readings:
            return readings
        return self.derive(readings, self._clock.now())

    def derive(self, readings: Sequence[Reading], time: float) -> list[Reading]:
        """Return the readings with the derived channels added, for the sun's position at `time`."""
        sun = solar_position(np.array([time]), self._site)
        with np.errstate(all="ignore"):
            return [self._derive_one(reading, sun) for reading in readings]

    def identify(self) -> Mapping[str, str]:
        """Return the wrapped instrument's identity."""
        return self._instrument.identify()

    def _derive_one(self, reading: Reading, sun: Sun) -> Reading:
        """Return one reading with its components completed and corrected, and a flag on any that has no value."""
        values = dict(zip(self._instrument.channels, reading.values, strict=True))
        parts = {part: np.array([values[name]], dtype=float) for part, name in self._band.given.items()}
        part_flags = {part: set(reading.flags.get(name, ())) for part, name in self._band.given.items()}
        changed_parts = self._complete_components(parts, part_flags, sun)
        if self._device.corrections:
            changed_parts += self._apply_corrections(parts, part_flags, sun)

        channel_flags = dict(reading.flags)
        for part in changed_parts:
            name = self._channel_of_part[part]
            values[name] = rounded(parts[part][0], 2)
            flags = part_flags[part]
            if values[name] is None and flags <= {"temperature_assumed"}:  # no flag explains the missing value yet
                flags.add("low_sun" if part.startswith("dni") else "invalid")
            if flags:
                channel_flags[name] = tuple(sorted(flags))
        return Reading(tuple(values[name] for name in self.channels), channel_flags, reading.mistake)

    def _complete_components(self, parts: dict[str, Floats], flags: dict[str, set[str]], sun: Sun) -> list[str]:
        """Add the components that the instrument does not send to `parts` and `flags`, and return their names."""
        missing: list[str] = [part for part in SKY_COMPONENTS if part in self._band.derived]
        for component in missing:
            value, inputs = _compute_component(component, parts, sun)
            parts[component] = self._with_gain_and_offset(component, value)
            flags[component] = {flag for part in inputs for flag in flags[part]}
        return missing

    def _apply_corrections(self, parts: dict[str, Floats], flags: dict[str, set[str]], sun: Sun) -> list[str]:
        """Correct the components in `parts`, keep the old values as `*_uncorrected`, and return the names of both."""
        for component in SKY_COMPONENTS:
            uncorrected = f"{component}_uncorrected"
            parts[uncorrected] = self._with_gain_and_offset(uncorrected, parts[component])
            flags[uncorrected] = set(flags[component])

        corrections = self._device.corrections
        temperature = _first_plausible(parts, "temp_sensor", "temp_air")
        if math.isnan(temperature):
            temperature = _ASSUMED_TEMPERATURE
            if "temperature" in corrections:
                flags["ghi"].add("temperature_assumed")
        pressure = _first_plausible(parts, "pressure")
        if math.isnan(pressure):
            pressure = self._site.pressure

        parts["ghi"], parts["dhi"] = correct(
            parts["ghi"], parts["dhi"], sun.zenith, np.array([temperature]), np.array([pressure]), corrections
        )
        parts["dni"] = self._with_gain_and_offset("dni", closure_dni(parts["ghi"], parts["dhi"], sun))
        flags["dhi"] |= flags["ghi"]
        flags["dni"] = set(flags["dhi"])
        return [*SKY_COMPONENTS, *(f"{component}_uncorrected" for component in SKY_COMPONENTS)]

    def _with_gain_and_offset(self, part: str, value: Floats) -> Floats:
        """Return a value with the gain and offset that the station file gives to the part's channel."""
        name = self._channel_of_part[part]
        return value * self._device.gain.get(name, 1.0) + self._device.offset.get(name, 0.0)


def _compute_component(component: str, parts: Mapping[str, Floats], sun: Sun) -> tuple[Floats, list[str]]:
    """Work out GHI, DHI or DNI in W/m2 from the other parts. Return it, and the names of the parts that it used."""
    if component == "ghi":
        return parts["unshaded"], ["unshaded"]
    if component == "dhi":
        unshaded = "unshaded" if "unshaded" in parts else "ghi"
        shoulders = [part for part in SHOULDERS if part in parts]
        shoulder_mean = np.mean([parts[part] for part in shoulders], axis=0)
        return sweep_dhi(parts[unshaded], shoulder_mean, parts["shadow"]), [unshaded, "shadow", *shoulders]
    return closure_dni(parts["ghi"], parts["dhi"], sun), ["ghi", "dhi"]


def _first_plausible(parts: Mapping[str, Floats], *names: str) -> float:
    """Return the value of the first named part that is present and within its plausible range, or else NaN."""
    for name in names:
        low, high = _PLAUSIBLE_RANGES[name]
        if name in parts and low < parts[name][0] < high:
            return float(parts[name][0])
    return math.nan
