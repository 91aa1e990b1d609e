"""Irradiance on a tilted plane from its components, all in W/m2."""

import numpy as np

from .arrays import Floats
from .planes import Facing
from .sun import Sun, air_mass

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


def _beam_and_ground(ghi: Floats, dni: Floats, facing: Facing, albedo: float) -> Floats:
    return dni * np.maximum(facing.cos_incidence, 0) + np.maximum(ghi, 0) * albedo * (1 - facing.cos_tilt) / 2


def isotropic(ghi: Floats, dni: Floats, dhi: Floats, sun: Sun, facing: Facing, albedo: float) -> Floats:
    """Under a uniform sky (Reddy's equations 10 and 15-18). 0 at night."""
    return (_beam_and_ground(ghi, dni, facing, albedo) + dhi * (1 + facing.cos_tilt) / 2) * (sun.zenith < 90)


def perez(ghi: Floats, dni: Floats, dhi: Floats, sun: Sun, facing: Facing, albedo: float) -> Floats:
    """Under the sky of Perez et al. (1990), with its circumsolar and horizon bands. 0 at night."""
    zenith = np.radians(sun.zenith)
    cubed = 1.041 * zenith**3
    clearness = (1 + dni / np.maximum(dhi, 1e-6) + cubed) / (1 + cubed)
    brightness = dhi * air_mass(sun.zenith) / sun.extra
    f = _PEREZ[np.searchsorted(_CLEARNESS_EDGES, clearness, side="right")].T
    circumsolar = np.maximum(f[0] + f[1] * brightness + f[2] * zenith, 0)
    horizon = f[3] + f[4] * brightness + f[5] * zenith
    gain = np.maximum(facing.cos_incidence, 0) / np.maximum(sun.cos_zenith, np.cos(np.radians(85)))
    sin_tilt = np.sqrt(np.maximum(1 - facing.cos_tilt**2, 0))
    sky = dhi * ((1 - circumsolar) * (1 + facing.cos_tilt) / 2 + circumsolar * gain + horizon * sin_tilt)
    return np.asarray((_beam_and_ground(ghi, dni, facing, albedo) + np.maximum(sky, 0)) * (sun.zenith < 90))


TRANSPOSITIONS = {"perez": perez, "isotropic": isotropic}
