"""From a rotating shadow band's silicon sensor to irradiance.

The corrections are those of King and Myers (1997: temperature, air mass, incidence), Augustyn (cat ear) and Vignola
(diffuse). Their coefficients were checked against an instrument's own corrected output, not against the papers.
"""

from collections.abc import Collection

import numpy as np

from ..arrays import Floats
from ..geometry.sun import SEA_LEVEL_PRESSURE, air_mass

_AIR_MASS = (2.631e-4, -6.319e-3, 5.401e-2, 0.932)  # highest power first
_INCIDENCE = (-4.504e-7, 1.357e-5, 6.074e-4, 1.0)
_CAT_EAR_RISE = (1.603e-3, -0.24242, 10.164664)
_CAT_EAR_FALL = (-8.99e-3, 1.457577, -58.03442)
_DIFFUSE_DIM = (-9.1e-11, 2.3978e-7, -2.31329234e-4, 0.11067578794)
_DIFFUSE_BRIGHT = (-5.54e-6, 0.0359)
_MAX_AIR_MASS = 12.0  # about 86 degrees; beyond it the cubic runs away


_TEMPERATURE_COEFFICIENT = 8.2e-4  # per degree above 25 C
_MAX_DIM_GHI = 865.2  # W/m2, where the diffuse correction changes its polynomial

# The "cat ear" is a peak in the sensor's response, between these apparent zenith angles.
_CAT_EAR_START = 75
_CAT_EAR_PEAK = 81
_CAT_EAR_END = 83.2


def sweep_dhi(unshaded: Floats, shoulder: Floats, shadow: Floats) -> Floats:
    """Return the raw DHI of one sweep of the band, in W/m2 and at most the unshaded reading.

    It is the reading in the band's `shadow`, plus the light of the sky that the band hides. That light is `unshaded`
    less `shoulder`, the reading while the band is beside the sun.
    """
    return np.minimum(shadow + unshaded - shoulder, unshaded)


def apparent(zenith: Floats, pressure: Floats) -> Floats:
    """Return the zenith angle as refraction shows it, in degrees, by Saemundsson's formula. Pressure is in hPa."""
    elevation = np.maximum(90 - zenith, -1)
    refraction = pressure / 1010 * 1.02 / 60 / np.tan(np.radians(elevation + 10.3 / (elevation + 5.11)))
    return np.asarray(zenith - refraction)


def correct(
    ghi: Floats, dhi: Floats, zenith: Floats, temperature: Floats, pressure: Floats, corrections: Collection[str]
) -> tuple[Floats, Floats]:
    """Return GHI and DHI in W/m2, with the named `corrections` applied to the raw values.

    `zenith` is the true one in degrees, `temperature` is the sensor's in C, and `pressure` is in hPa. With the sun
    down, the raw values stand. By day, DHI never comes out above GHI.
    """
    apparent_zenith = apparent(zenith, pressure)
    factor = np.ones_like(ghi)
    if "temperature" in corrections:
        factor = factor * (1 - _TEMPERATURE_COEFFICIENT * (temperature - 25))
    if "air_mass" in corrections:
        airmass = np.minimum(air_mass(apparent_zenith) * pressure / SEA_LEVEL_PRESSURE, _MAX_AIR_MASS)
        factor = factor / np.polyval(_AIR_MASS, airmass)
    if "incidence" in corrections:
        factor = factor / np.polyval(_INCIDENCE, np.minimum(apparent_zenith, 90))
    if "cat_ear" in corrections:
        factor = factor / _cat_ear_response(apparent_zenith)
    corrected_ghi = ghi * factor

    corrected_dhi = dhi
    if "diffuse" in corrections:
        corrected_dhi = dhi + corrected_ghi * _missed_diffuse_share(corrected_ghi)
    corrected_dhi = np.where(corrected_dhi > corrected_ghi, corrected_ghi, corrected_dhi)

    is_day = apparent_zenith < 90
    return np.where(is_day, corrected_ghi, ghi), np.where(is_day, corrected_dhi, dhi)


def _cat_ear_response(apparent_zenith: Floats) -> Floats:
    """Return the sensor's relative response in Augustyn's cat ear, and 1 at other zenith angles."""
    rising = np.polyval(_CAT_EAR_RISE, apparent_zenith)
    falling = np.polyval(_CAT_EAR_FALL, apparent_zenith)
    response = np.where(apparent_zenith < _CAT_EAR_PEAK, rising, falling)
    return np.where((apparent_zenith > _CAT_EAR_START) & (apparent_zenith < _CAT_EAR_END), response, 1)


def _missed_diffuse_share(ghi: Floats) -> Floats:
    """Return the diffuse light that a silicon sensor misses, as a share of the corrected GHI (Vignola)."""
    return np.where(ghi <= _MAX_DIM_GHI, np.polyval(_DIFFUSE_DIM, ghi), np.polyval(_DIFFUSE_BRIGHT, ghi))
