"""Transposition: the irradiance on a tilted plane from GHI, DNI and DHI, all in W/m2.

It is done in two stages, so that several planes share the work on the sky. A `Transposition` takes the components
and returns a `Light`. That is a function which takes one plane's attitude and albedo, and returns its irradiance.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from ..geometry.planes import Facing
from ..geometry.sun import Sun, air_mass

Light = Callable[[Facing, float], Floats]  # a given sky: the irradiance on any plane, over ground of any albedo
Transposition = Callable[[Floats, Floats, Floats, Sun], Light]  # from GHI, DNI and DHI

# Perez et al. (1990), table 6: upper edges of the clearness bins, then f11-f13 and f21-f23 for each bin.
_CLEARNESS_EDGES = np.array([1.065, 1.23, 1.5, 1.95, 2.8, 4.5, 6.2])
_PEREZ = np.array(
    [
        [-0.008, 0.588, -0.062, -0.060, 0.072, -0.022],
        [0.130, 0.683, -0.151, -0.019, 0.066, -0.029],
        [0.330, 0.487, -0.221, 0.055, -0.064, -0.026],
        [0.568, 0.187, -0.295, 0.109, -0.152, -0.014],
        [0.873, -0.392, -0.362, 0.226, -0.462, 0.001],
        [1.132, -1.237, -0.412, 0.288, -0.823, 0.056],
        [1.060, -1.600, -0.359, 0.264, -1.127, 0.131],
        [0.678, -0.327, -0.250, 0.156, -1.377, 0.251],
    ]
)


def _add_beam_and_ground(ghi: Floats, dni: Floats, sun: Sun, sky_diffuse: Callable[[Floats, Floats], Floats]) -> Light:
    """Return the `Light` that adds the beam and the ground's reflection to `sky_diffuse(cos_tilt, cos_aoi)`."""
    half_ghi = np.maximum(ghi, 0) / 2
    is_day = sun.zenith < 90

    def poa_global(facing: Facing, albedo: float) -> Floats:
        """Return all the irradiance on one plane, which is 0 at night."""
        cos_aoi = np.maximum(facing.cos_aoi, 0)
        ground_diffuse = half_ghi * albedo * (1 - facing.cos_tilt)
        return np.asarray((dni * cos_aoi + ground_diffuse + sky_diffuse(facing.cos_tilt, cos_aoi)) * is_day)

    return poa_global


def isotropic_light(ghi: Floats, dni: Floats, dhi: Floats, sun: Sun) -> Light:
    """Return a function that gives any plane's irradiance under a uniform sky (Reddy 2010, equations 10 and 15-18)."""

    def sky_diffuse(cos_tilt: Floats, _cos_aoi: Floats) -> Floats:
        """Return DHI times the share of the sky that a plane sees."""
        return dhi * (1 + cos_tilt) / 2

    return _add_beam_and_ground(ghi, dni, sun, sky_diffuse)


def perez_light(ghi: Floats, dni: Floats, dhi: Floats, sun: Sun) -> Light:
    """Return a function that gives any plane's irradiance under the sky of Perez et al. (1990).

    That sky is a uniform dome, a bright region round the sun and a band at the horizon. The coefficients are those
    for all sites, and cover skies from overcast to clear. The circumsolar gain stops growing at 85 degrees of zenith.
    """
    zenith = np.radians(sun.zenith)
    zenith_term = 1.041 * zenith**3
    sky_clearness = (1 + dni / np.maximum(dhi, 1e-6) + zenith_term) / (1 + zenith_term)
    sky_brightness = dhi * air_mass(sun.zenith) / sun.dni_extra
    f11, f12, f13, f21, f22, f23 = _PEREZ[np.searchsorted(_CLEARNESS_EDGES, sky_clearness, side="right")].T
    circumsolar_share = np.maximum(f11 + f12 * sky_brightness + f13 * zenith, 0)
    dome = dhi * (1 - circumsolar_share) / 2
    horizon = dhi * (f21 + f22 * sky_brightness + f23 * zenith)
    circumsolar = dhi * circumsolar_share / np.maximum(sun.cos_zenith, np.cos(np.radians(85)))

    def sky_diffuse(cos_tilt: Floats, cos_aoi: Floats) -> Floats:
        """Return the light that a plane gets from the dome, the circumsolar region and the horizon together."""
        sin_tilt = np.sqrt(np.maximum(1 - cos_tilt**2, 0))
        return np.asarray(np.maximum(dome * (1 + cos_tilt) + circumsolar * cos_aoi + horizon * sin_tilt, 0))

    return _add_beam_and_ground(ghi, dni, sun, sky_diffuse)


def isotropic(ghi: Floats, dni: Floats, dhi: Floats, sun: Sun, facing: Facing, albedo: float) -> Floats:
    """Return the irradiance on one plane under a uniform sky, in W/m2."""
    return isotropic_light(ghi, dni, dhi, sun)(facing, albedo)


def perez(ghi: Floats, dni: Floats, dhi: Floats, sun: Sun, facing: Facing, albedo: float) -> Floats:
    """Return the irradiance on one plane under the sky of Perez et al. (1990), in W/m2."""
    return perez_light(ghi, dni, dhi, sun)(facing, albedo)


LIGHTS: dict[str, Transposition] = {"perez": perez_light, "isotropic": isotropic_light}
TRANSPOSITIONS = {"perez": perez, "isotropic": isotropic}
