"""The answer of a separation model, and the physical limits that every answer keeps to."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..geometry.sun import Sun


@dataclass(frozen=True)
class Separation:
    """A model's answer for each interval, W/m2: NaN where GHI is missing and 0 at night."""

    dni: Floats
    dhi: Floats
    flags: Ints
    dni_low: Floats | None = None  # the edges of the 80 % band, for a model that has one
    dni_high: Floats | None = None


def daylight_ghi(ghi: Floats, sun: Sun) -> Floats:
    """Return GHI with 0 at night and in place of negative readings, which are a thermopile's offset. NaN stays."""
    return np.asarray(np.maximum(ghi, 0) * (sun.zenith < 90))


def highest_possible_dni(ghi: Floats, sun: Sun) -> Floats:
    """Return the largest possible DNI in W/m2: that which makes all GHI beam, but no more than `dni_extra`."""
    return np.minimum(daylight_ghi(ghi, sun) / np.maximum(sun.cos_zenith, 1e-9), sun.dni_extra)


def from_dni(ghi: Floats, dni: Floats, sun: Sun) -> Separation:
    """Return a separation with `dni` clipped to what is possible, and with the rest of GHI as DHI."""
    dni = np.clip(dni, 0, highest_possible_dni(ghi, sun))
    dhi = np.maximum(daylight_ghi(ghi, sun) - dni * sun.cos_zenith, 0)
    return Separation(dni, dhi, np.zeros(len(ghi), np.int64))


def with_band(split: Separation, low: Floats, high: Floats) -> Separation:
    """Return `split` with a band from `low` to `high`, which is widened to hold its DNI and never goes below 0."""
    return replace(split, dni_low=np.clip(low, 0, split.dni), dni_high=np.maximum(high, split.dni))
