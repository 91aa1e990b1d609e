"""What a cloudless sky would give."""

from dataclasses import dataclass

from .arrays import Floats
from .reddy import ASHRAE, beam_normal, sky_diffuse_factor
from .sun import Sun


@dataclass(frozen=True)
class Sky:
    """The three components, W/m2."""

    ghi: Floats
    dni: Floats
    dhi: Floats


def ashrae(sun: Sun) -> Sky:
    """The ASHRAE clear day (Reddy's equations 1-17)."""
    dni = beam_normal(sun.cos_zenith, sun.day_of_year, ASHRAE)
    dhi = sky_diffuse_factor(sun.day_of_year) * dni
    return Sky(dni * sun.cos_zenith + dhi, dni, dhi)
