"""What a cloudless day would bring, to draw a day's curves against."""

import numpy as np

from heliolog.config import StationFile
from heliolog.estimator.arrays import Floats, Ints
from heliolog.estimator.clearsky.models import ClearSky
from heliolog.estimator.geometry.planes import facing
from heliolog.estimator.panels.transposition import TRANSPOSITIONS
from heliolog.estimator.series import Series, to_intervals

from ...settings import planes_of, settings_of, site_of


def clear_sky(config: StationFile, ends: Ints, step: int) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """GHI, DNI and DHI, and each array's irradiance, by the station's own model but with no measurement of the air."""
    site, settings = site_of(config), settings_of(config)
    intervals = to_intervals(Series(ends, step, {"ghi": np.zeros(len(ends))}), step, site)
    sun, sky = intervals.sun, ClearSky(settings.clear_sky, site, settings.atmosphere)(intervals)
    transpose = TRANSPOSITIONS[settings.transposition]
    arrays = {
        name: transpose(sky.ghi, sky.dni, sky.dhi, sun, facing(plane, sun), plane.albedo)
        for name, plane in planes_of(config).items()
    }
    return {"ghi": sky.ghi, "dni": sky.dni, "dhi": sky.dhi}, arrays
