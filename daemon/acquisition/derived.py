"""Channels that are worked out from an instrument's own, with the sun's position."""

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

_PLAUSIBLE = {"temp_sensor": (-60, 90), "temp_air": (-60, 90), "pressure": WEATHER_LIMITS["pressure"]}


def with_derived(device: Device, instrument: Instrument, config: StationFile, clock: Clock) -> Instrument:
    """The instrument, with whatever channels follow from its own."""
    band = band_of(device, config, Library.of(config))
    return _Derived(device, instrument, band, site_of(config), clock) if band and band.derived else instrument


def derived_at(instrument: Instrument, reading: Reading, time: float) -> Reading:
    """For a reading from the instrument's memory: what `with_derived` would have made of it at that time."""
    return instrument.derive([reading], time)[0] if isinstance(instrument, _Derived) else reading


class _Derived:
    """Sweep to DHI, then the corrections, then DNI by closure. A value inherits the flags of those it comes from."""

    def __init__(self, device: Device, instrument: Instrument, band: ShadowBand, site: Site, clock: Clock) -> None:
        derived = dict.fromkeys(band.derived.values(), WATTS)
        self.channels: Mapping[str, str] = ChainMap(derived, cast(dict[str, str], instrument.channels))
        self.memory = memory_of(instrument)
        self.pushes = instrument.pushes
        self._device, self._instrument, self._band, self._site, self._clock = device, instrument, band, site, clock
        self._names = {**band.given, **band.derived}

    def read(self) -> Sequence[Reading]:
        readings = self._instrument.read()
        return readings and self.derive(readings, self._clock.now())

    def derive(self, readings: Sequence[Reading], time: float) -> list[Reading]:
        sun = solar_position(np.array([time]), self._site)
        with np.errstate(all="ignore"):
            return [self._derive(reading, sun) for reading in readings]

    def identify(self) -> Mapping[str, str]:
        return self._instrument.identify()

    def _derive(self, reading: Reading, sun: Sun) -> Reading:
        values = dict(zip(self._instrument.channels, reading.values, strict=True))
        parts = {part: np.array([values[name]], dtype=float) for part, name in self._band.given.items()}
        flags = {part: set(reading.flags.get(name, ())) for part, name in self._band.given.items()}
        changed = self._complete(parts, flags, sun) + (
            self._correct(parts, flags, sun) if self._device.corrections else []
        )
        told = dict(reading.flags)
        for part in changed:
            name = self._names[part]
            values[name] = rounded(parts[part][0], 2)
            if values[name] is None and not flags[part] - {"temperature_assumed"}:
                flags[part].add("low_sun" if part.startswith("dni") else "invalid")
            if flags[part]:
                told[name] = tuple(sorted(flags[part]))
        return Reading(tuple(values[name] for name in self.channels), told, reading.mistake)

    def _complete(self, parts: dict[str, Floats], flags: dict[str, set[str]], sun: Sun) -> list[str]:
        """Add the components that the instrument does not send."""
        missing: list[str] = [part for part in SKY_COMPONENTS if part in self._band.derived]
        for part in missing:
            if part == "ghi":
                inputs, value = ["unshaded"], parts["unshaded"]
            elif part == "dhi":
                shoulders = [name for name in SHOULDERS if name in parts]
                inputs = ["unshaded" if "unshaded" in parts else "ghi", "shadow", *shoulders]
                value = sweep_dhi(parts[inputs[0]], np.mean([parts[n] for n in shoulders], axis=0), parts["shadow"])
            else:
                inputs, value = ["ghi", "dhi"], closure_dni(parts["ghi"], parts["dhi"], sun)
            parts[part], flags[part] = self._adjusted(part, value), set().union(*(flags[name] for name in inputs))
        return missing

    def _correct(self, parts: dict[str, Floats], flags: dict[str, set[str]], sun: Sun) -> list[str]:
        for part in SKY_COMPONENTS:
            raw = f"{part}_uncorrected"
            parts[raw], flags[raw] = self._adjusted(raw, parts[part]), set(flags[part])
        temperature = _first_plausible(parts, "temp_sensor", "temp_air")
        if math.isnan(temperature):
            temperature = 25.0
            flags["ghi"] |= {"temperature_assumed"} if "temperature" in self._device.corrections else set()
        pressure = _first_plausible(parts, "pressure")
        weather = np.array([temperature]), np.array([self._site.pressure if math.isnan(pressure) else pressure])
        parts["ghi"], parts["dhi"] = correct(parts["ghi"], parts["dhi"], sun.zenith, *weather, self._device.corrections)
        parts["dni"] = self._adjusted("dni", closure_dni(parts["ghi"], parts["dhi"], sun))
        flags["dhi"] |= flags["ghi"]
        flags["dni"] = set(flags["dhi"])
        return [*SKY_COMPONENTS, *(f"{part}_uncorrected" for part in SKY_COMPONENTS)]

    def _adjusted(self, part: str, value: Floats) -> Floats:
        name = self._names[part]
        return value * self._device.gain.get(name, 1.0) + self._device.offset.get(name, 0.0)


def _first_plausible(parts: Mapping[str, Floats], *names: str) -> float:
    found = [(float(parts[name][0]), *_PLAUSIBLE[name]) for name in names if name in parts]
    return next((value for value, low, high in found if low < value < high), math.nan)
