"""Reddy (2010): the site's clear curve, and three cases for the power on a panel.

Equation numbers are Reddy's. The procedure holds for zenith under 70 degrees.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..geometry.sun import Sun

MAX_ZENITH = 70.0

# The numbers of the cases, which are published.
_NO_CASE = 0
_ABOVE_CURVE = 1
_ON_CURVE = 2
_BELOW_CURVE = 3


@dataclass(frozen=True)
class Constants:
    """The constants of equations 28 and 29. The defaults are Saragosa's (table 4, first row)."""

    b: float = 1294.743
    c: float = 0.057471
    d: float = 249.4365
    e: float = 0.174162
    f: float = 0.204827
    g: float = 96.54161

    def flux(self, day_of_year: Ints) -> Floats:
        """Return the apparent extraterrestrial flux A on each day of the year, in W/m2 (equation 28)."""
        return np.asarray(self.b * (1 + self.c * np.sin(2 * np.pi / 365 * (day_of_year - self.d))))

    def depth(self, day_of_year: Ints) -> Floats:
        """Return the optical depth k on each day of the year (equation 29)."""
        return np.asarray(self.e * (1 + self.f * np.sin(2 * np.pi / 365 * (day_of_year - self.g))))


ASHRAE = Constants(1160, 75 / 1160, 275, 0.174, 0.035 / 0.174, 100)  # equations 8 and 9


@dataclass(frozen=True)
class Cases:
    """GHI as the three cases split it (step 6), in W/m2. Without GHI, `case` is 0 and `dni` and `dhi` are NaN."""

    beam_horizontal: Floats  # the clear curve I_BH, whatever the case
    case: Ints  # 1 above the curve, 2 on it, 3 below it or at night
    dni: Floats
    dhi: Floats


def beam_normal(cos_zenith: Floats, day_of_year: Ints, constants: Constants) -> Floats:
    """Return the clear-sky beam I_B in W/m2, which is 0 at night (Reddy 2010, equations 1 and 7)."""
    airmass = 1 / np.maximum(cos_zenith, 1e-3)
    dni = constants.flux(day_of_year) * np.exp(-constants.depth(day_of_year) * airmass)
    return np.where(cos_zenith > 0, dni, 0.0)


def sky_diffuse_factor(day_of_year: Ints) -> Floats:
    """Return the clear sky's DHI as a share of its beam I_B (Reddy 2010, equations 13 and 14)."""
    return np.asarray(0.095 + 0.04 * np.sin(2 * np.pi / 365 * (day_of_year - 100)))


def three_cases(ghi: Floats, sun: Sun, constants: Constants, upper: float = 0.1, lower: float = 0.1) -> Cases:
    """Split GHI by whether it lies above, on or below the clear curve (Reddy 2010, equations 37-42).

    Above the curve, DNI is the clear beam and the excess is diffuse. On it, DNI is the clear beam and DHI is 0, so
    they add up to the curve and not to the measured GHI. Below it, all is diffuse.

    `upper` and `lower` are the tolerances, as shares of the curve. The procedure holds for zenith under 70 degrees.
    """
    clear_dni = beam_normal(sun.cos_zenith, sun.day_of_year, constants)
    curve = clear_dni * sun.cos_zenith
    missing = np.isnan(ghi)
    below = (ghi < curve * (1 - lower)) | (sun.cos_zenith == 0)
    above = ghi > curve * (1 + upper)
    case = np.select([missing, below, above], [_NO_CASE, _BELOW_CURVE, _ABOVE_CURVE], _ON_CURVE)
    dni = np.select([missing, below], [np.nan, 0.0], clear_dni)
    dhi = np.where(case == _ON_CURVE, 0.0, np.maximum(ghi - dni * sun.cos_zenith, 0))
    dhi = np.where(sun.cos_zenith > 0, dhi, dni)  # at night, 0 or NaN just as DNI is
    return Cases(curve, case, dni, dhi)


def incident_power(dni: Floats, dhi: Floats, cos_aoi: Floats) -> Floats:
    """Return a panel's irradiance in W/m2, as if it saw the whole sky and no ground (Reddy 2010, equations 36-43)."""
    return dhi + dni * np.maximum(cos_aoi, 0)
