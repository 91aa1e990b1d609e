"""Channels that are worked out from an instrument's own, with the sun's position."""

from collections.abc import Mapping, Sequence

import numpy as np

from heliolog.config import StationFile
from heliolog.config.devices import Device
from heliolog.drivers.catalog import SHADOW_BANDS
from heliolog.drivers.instrument import Instrument, Reading
from heliolog.estimator.sun import Site, closure_dni, solar_position

from ..estimating.setup import site_of
from ..messages import rounded
from ..runtime.clock import Clock


def with_derived(device: Device, instrument: Instrument, config: StationFile, clock: Clock) -> Instrument:
    """The instrument, with whatever channels follow from its own."""
    taken = any(
        "dni" in (*other.channels, *other.positions, *(r.name for r in other.register)) for other in config.device
    )
    if device.profile in SHADOW_BANDS and {"ghi", "dhi"} <= instrument.channels.keys() and not taken:
        return _Closure(instrument, site_of(config), clock)
    return instrument


class _Closure:
    def __init__(self, band: Instrument, site: Site, clock: Clock) -> None:
        self.channels: Mapping[str, str] = {**band.channels, "dni": "W/m2"}
        self.pushes = band.pushes
        self._band, self._site, self._clock = band, site, clock

    def read(self) -> Sequence[Reading]:
        return [self._close(reading) for reading in self._band.read()]

    def identify(self) -> Mapping[str, str]:
        return self._band.identify()

    def _close(self, reading: Reading) -> Reading:
        values = dict(zip(self._band.channels, reading.values, strict=True))
        flags = (*reading.flags.get("ghi", ()), *reading.flags.get("dhi", ()))
        dni = None
        if values["ghi"] is not None and values["dhi"] is not None:
            sun = solar_position(np.array([self._clock.now()]), self._site)
            dni = rounded(closure_dni(np.array([values["ghi"]]), np.array([values["dhi"]]), sun)[0], 2)
            flags += ("low_sun",) if dni is None else ()
        return Reading((*reading.values, dni), {**reading.flags, "dni": flags} if flags else reading.flags)
