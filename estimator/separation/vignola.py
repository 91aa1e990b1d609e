"""DNI from one tilted pyranometer, and the loss in a module's glass that the method was made to find.

The source is Vignola (n.d.), *Beam - Tilted Correlations*, whose equation and table numbers these are.
"""

from collections.abc import Iterable

import numpy as np

from ..arrays import Floats
from ..geometry.planes import Facing
from ..geometry.sun import Sun
from ..panels.transposition import Transposition
from .split import Separation

MIN_COS_AOI = float(np.cos(np.radians(85)))
_QUARTIC = (-13.1394, 22.2090, -11.2055, 2.5785, -0.0881)
_PEAK = 0.8212  # of the quartic; beyond it a brighter hour would get less beam
_MIN_K_TILT = 0.15  # under a darker sky, the beam is a small fixed share instead of the quartic
_MAX_BEAM_INDEX = 0.75
_MIN_GLAZING_AOI = 50  # degrees
_GLASS = (-1.359e-9, 2.112e-7, -1.246e-5, 3.103e-4, -2.438e-3, 1.0)  # Sandia's polynomial in degrees of incidence
_HALVINGS = 16

Sensor = tuple[Floats, Facing, float]  # its irradiance in W/m2, its attitude, and the albedo of the ground before it


def beam_index(k_tilt: Floats, facing: Facing, change: Floats | float = 0.0) -> Floats:
    """Return k_b, which is DNI over `dni_extra`, from the clearness index `k_tilt` of a plane (equation 4, table 1).

    The correlation is hourly. It holds within 85 degrees of incidence, and is NaN beyond. `change` is this hour's
    `k_tilt` less the next hour's, which a live estimate cannot know.
    """
    sec_aoi = 1 / np.where(facing.cos_aoi > MIN_COS_AOI, facing.cos_aoi, np.nan)
    geometry = facing.cos_tilt**2 * (0.03131 * sec_aoi - 0.1485) - 0.02906 * sec_aoi
    fitted = np.polyval(_QUARTIC, np.minimum(k_tilt, _PEAK)) + geometry - 0.02499 * change
    overcast = (k_tilt < _MIN_K_TILT) & np.isfinite(sec_aoi)
    return np.clip(np.where(overcast, 0.05 * k_tilt, fitted), 0, _MAX_BEAM_INDEX)


def from_sensors(sensors: Iterable[Sensor], sun: Sun, transposition: Transposition) -> Separation:
    """Estimate DNI and DHI, in W/m2, from the working panel sensor that faces the sun most squarely (Vignola n.d.).

    They are NaN where no sensor has the sun within 85 degrees of incidence, and 0 at night if any has a reading.
    """
    dni = np.full(len(sun.zenith), np.nan)
    dhi = np.full_like(dni, np.nan)
    best_cos_aoi = np.full_like(dni, MIN_COS_AOI)
    for sensor in sensors:
        poa_global, facing, _ = sensor
        cos_aoi = facing.cos_aoi
        is_best = np.isfinite(poa_global) & (cos_aoi > best_cos_aoi) & (sun.zenith < 90)
        if is_best.any():
            k_tilt = poa_global / (sun.dni_extra * np.maximum(cos_aoi, 1e-3))
            sensor_dni = sun.dni_extra * beam_index(k_tilt, facing)
            dni = np.where(is_best, sensor_dni, dni)
            dhi = np.where(is_best, _solve_dhi(sensor, sensor_dni, sun, transposition), dhi)
            best_cos_aoi = np.where(is_best, cos_aoi, best_cos_aoi)
        night = np.isfinite(poa_global) & (sun.zenith >= 90)
        dni[night] = 0
        dhi[night] = 0
    return Separation(dni, dhi, np.zeros(len(dni), np.int64))


def _solve_dhi(sensor: Sensor, dni: Floats, sun: Sun, transposition: Transposition) -> Floats:
    """Find by bisection the DHI that, with `dni`, gives the sensor's reading. The paper has no formula for it."""
    poa_global, facing, albedo = sensor
    dhi = np.zeros_like(dni)
    step = 0.95 * sun.dni_extra * sun.cos_zenith**1.2 + 50  # BSRN's limit of the possible
    for _ in range(_HALVINGS):
        step = step / 2
        trial_dhi = dhi + step
        light = transposition(dni * sun.cos_zenith + trial_dhi, dni, trial_dhi, sun)
        dhi = np.where(light(facing, albedo) <= poa_global, trial_dhi, dhi)
    return dhi


def glazing_loss(dni: Floats, cos_aoi: Floats) -> Floats:
    """Return the beam on a plane that a module's glass reflects, in W/m2. It is 0 within 50 degrees of incidence."""
    cos_aoi = np.clip(cos_aoi, 0, 1)
    aoi = np.degrees(np.arccos(cos_aoi))
    reflected_share = np.clip(1 - np.polyval(_GLASS, aoi), 0, 1)
    return np.where((aoi > _MIN_GLAZING_AOI) & (cos_aoi > 0), dni * cos_aoi * reflected_share, 0.0)
