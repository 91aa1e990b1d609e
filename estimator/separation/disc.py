"""The DISC model (Maxwell 1987, SERI/TR-215-3087), fitted to hourly data."""

import numpy as np

from ..arrays import Floats
from ..geometry.sun import SEA_LEVEL_PRESSURE, SOLAR_CONSTANT, Site, Sun
from ..series import Intervals
from .split import Separation, from_dni

MAX_ZENITH = 87.0
_MIN_COS_ZENITH = 0.065
_MAX_AIR_MASS = 12.0  # the end of the fit
_SOLAR_CONSTANT = 1370.0  # the report's

_MAX_CLOUDY_KT = 0.6  # the clearness index at which the bright polynomials take over

# Polynomials with the constant term first: a, b and c in the clearness index, then the clear beam in the air mass.
_CLOUDY = ((0.512, -1.56, 2.286, -2.222), (0.37, 0.962), (-0.28, 0.932, -2.048))
_BRIGHT = ((-5.743, 21.77, -27.49, 11.56), (41.4, -118.5, 66.05, 31.9), (-47.01, 184.2, -222.0, 73.81))
_CLEAR_BEAM = (0.866, -0.122, 0.0121, -0.000653, 0.000014)


class Disc:
    """Estimates DNI from the clearness index and the air mass (Maxwell 1987). It has no memory.

    The model was fitted to hourly data and air masses up to 12. Beyond 87 degrees of zenith it gives no beam.
    """

    def __init__(self, site: Site) -> None:
        """Take the site's standard pressure, which scales the air mass."""
        self._relative_pressure = site.pressure / SEA_LEVEL_PRESSURE

    def __call__(self, intervals: Intervals, /) -> Separation:
        """Split each interval's mean GHI into DNI and DHI."""
        return self.split(intervals.ghi, intervals.sun)

    def split(self, ghi: Floats, sun: Sun) -> Separation:
        """Split any GHI, such as a forecast's, into DNI and DHI, all in W/m2."""
        dni_extra = sun.dni_extra * _SOLAR_CONSTANT / SOLAR_CONSTANT
        kt = np.clip(ghi / (dni_extra * np.maximum(sun.cos_zenith, _MIN_COS_ZENITH)), 0, 1)
        relative_airmass = 1 / (sun.cos_zenith + 0.15 * (93.885 - np.minimum(sun.zenith, 90)) ** -1.253)  # Kasten 1966
        airmass = np.minimum(relative_airmass * self._relative_pressure, _MAX_AIR_MASS)
        a, b, c = (
            np.where(kt <= _MAX_CLOUDY_KT, np.polyval(cloudy[::-1], kt), np.polyval(bright[::-1], kt))
            for cloudy, bright in zip(_CLOUDY, _BRIGHT, strict=True)
        )
        clear_transmittance = np.polyval(_CLEAR_BEAM[::-1], airmass)
        dni = dni_extra * (clear_transmittance - a - b * np.exp(c * airmass))
        return from_dni(ghi, dni * (sun.zenith <= MAX_ZENITH), sun)
