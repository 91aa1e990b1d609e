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
    """Return the clear-sky irradiance in W/m2 over intervals of `step` seconds that end at `ends`.

    The first result holds "ghi", "dni" and "dhi", and the second the irradiance on each array, by the array's name.
    They come from the station's own models, but without any measurement of the air.
    """
    site = site_of(config)
    settings = settings_of(config)
    no_readings = Series(ends, step, {"ghi": np.zeros(len(ends))})  # only its times matter
    intervals = to_intervals(no_readings, step, site)
    model = ClearSky(settings.clear_sky, site, settings.atmosphere)
    sky = model(intervals)

    transpose = TRANSPOSITIONS[settings.transposition]
    arrays = {}
    for name, plane in planes_of(config).items():
        orientation = facing(plane, intervals.sun)
        arrays[name] = transpose(sky.ghi, sky.dni, sky.dhi, intervals.sun, orientation, plane.albedo)
    return {"ghi": sky.ghi, "dni": sky.dni, "dhi": sky.dhi}, arrays
