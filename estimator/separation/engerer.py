"""Engerer2 (Engerer 2015), with the coefficients that Bright and Engerer (2019) fitted for each time step."""

import math

import numpy as np

from ..arrays import Floats
from ..geometry.sun import Site, Sun
from ..series import Intervals
from .split import Separation, from_dni

MAX_ZENITH = 87.0
_MIN_COS_ZENITH = 0.065

# By the interval's seconds: C, then b0 to b5.
_COEFFICIENTS = {
    60: (0.10562, -4.1332, 8.2578, 0.010087, 0.00088801, -4.9302, 0.44378),
    300: (0.093936, -4.5771, 8.4641, 0.010012, 0.003975, -4.3921, 0.39331),
    600: (0.079965, -4.8539, 8.4764, 0.018849, 0.0051497, -4.1457, 0.37466),
    900: (0.065972, -4.7211, 8.3294, 0.0095444, 0.0053493, -4.169, 0.39526),
    1800: (0.032675, -4.8681, 8.1867, 0.015829, 0.0059922, -4.0304, 0.47371),
    3600: (-0.0097539, -5.3169, 8.5084, 0.013241, 0.0074356, -3.0329, 0.56403),
}


class Engerer2:
    """Estimates the diffuse fraction as a logistic curve plus a term for cloud enhancement (Engerer 2015).

    Bright and Engerer (2019) give its coefficients for intervals from a minute to an hour, and the nearest set is
    used. Beyond 87 degrees of zenith it gives no beam. It has no memory.
    """

    def __init__(self, site: Site) -> None:
        """Accept a site, as every model does, although this one needs only the sun."""

    def __call__(self, intervals: Intervals, /) -> Separation:
        """Split each interval's mean GHI into DNI and DHI."""
        sun = intervals.sun
        ghi = np.maximum(intervals.ghi, 0)
        nearest_step = min(_COEFFICIENTS, key=lambda seconds: abs(math.log(seconds / intervals.seconds)))
        floor, b0, b1, b2, b3, b4, b5 = _COEFFICIENTS[nearest_step]
        clear_ghi = threlkeld_jordan(sun)
        ghi_extra = sun.dni_extra * np.maximum(sun.cos_zenith, _MIN_COS_ZENITH)
        kt = np.minimum(ghi / ghi_extra, 1)
        kt_deficit = clear_ghi / ghi_extra - kt
        enhancement = np.maximum(ghi - clear_ghi, 0) / np.maximum(ghi, 1e-9)
        exponent = b0 + b1 * kt + b2 * sun.solar_time + b3 * sun.zenith + b4 * kt_deficit
        diffuse_fraction = np.clip(floor + (1 - floor) / (1 + np.exp(exponent)) + b5 * enhancement, 0, 1)
        dni = ghi * (1 - diffuse_fraction) / np.where(sun.zenith <= MAX_ZENITH, sun.cos_zenith, np.inf)
        return from_dni(ghi, dni, sun)


def threlkeld_jordan(sun: Sun) -> Floats:
    """Return Threlkeld and Jordan's clear-sky GHI, in W/m2, which is the one that Engerer2 was fitted with."""
    winter_wave = np.sin(2 * np.pi * (sun.day_of_year - 275) / 365)
    summer_wave = np.sin(2 * np.pi * (sun.day_of_year - 100) / 365)
    optical_depth = 0.174 + 0.035 * summer_wave
    dni = (1160 + 75 * winter_wave) * np.exp(-optical_depth / np.maximum(sun.cos_zenith, 1e-3))
    return np.asarray(dni * (sun.cos_zenith + 0.095 + 0.04 * summer_wave))
