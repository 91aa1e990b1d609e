"""Made-up GHI for the separation models' tests. The clear sky is pvlib's."""

import numpy as np
import pvlib

from heliolog.estimator import Series, Site
from heliolog.estimator.geometry.sun import air_mass, solar_position
from heliolog.estimator.separation.models import GHI_MODELS
from heliolog.estimator.series import to_intervals
from tests.support.station import at

SITE = Site(31.07, -103.66, 815)


def clear(days, seconds=60, site=SITE, start="2025-05-01", turbidity=3.0):
    """GHI, DNI and DHI by Ineichen's model, from midnight UTC."""
    time = at(f"{start}T00:00Z") + seconds * np.arange(1, days * 86400 // seconds + 1)
    sun = solar_position(time - seconds / 2, site)
    mass = air_mass(sun.zenith) * site.pressure / 1013.25
    with np.errstate(all="ignore"):
        sky = pvlib.clearsky.ineichen(sun.zenith, mass, turbidity, site.elevation, sun.dni_extra)
    return Series(time, seconds, dict(sky))


def broken_cloud(days, seconds=60, **where):
    """Clear spells and passing clouds with bright edges, a few lost readings, and an hour with no rows."""
    sky = clear(days, seconds, **where)
    random, size = np.random.default_rng(days), len(sky.time)

    def wander(period):
        knots = np.arange(sky.time[0], sky.time[-1] + period, period)
        return np.interp(sky.time, knots, random.normal(size=len(knots)))

    cloud = np.clip(wander(9000) + 0.3, 0, 1) * wander(200)
    factor = np.interp(cloud, [-1, 0, 0.3, 0.6, 2], [1.1, 1, 1.25, 0.4, 0.15])
    ghi = np.where(random.random(size) < 0.02, np.nan, sky.columns["ghi"] * factor + random.normal(-1, 0.3, size))
    kept = (sky.time - sky.time[0]) // 3600 != 44
    return Series(sky.time[kept], seconds, {"ghi": ghi[kept]})


def answers(name, series, seconds=300, size=10**9, site=SITE):
    """Rows of DNI, DHI, flags and any band, from one model fed about `size` rows at a time."""
    model = GHI_MODELS[name](site)
    splits = [model(to_intervals(piece, seconds, site)) for piece in series.pieces(seconds, size)]
    return np.concatenate([[each for each in vars(split).values() if each is not None] for split in splits], axis=1)
