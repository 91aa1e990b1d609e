"""The demo station's made-up past: two months of readings, a log, a power cut, and a mast that shades a sensor."""

from collections.abc import Collection

import numpy as np

from heliolog.config import StationFile
from heliolog.config.times import DAY, HOUR
from heliolog.daemon.archive.importing import Importer
from heliolog.daemon.archive.store.amending import append, open_writer
from heliolog.daemon.archive.summaries.updating import summarise
from heliolog.daemon.catalogue import catalogue_of
from heliolog.daemon.messages import Event
from heliolog.daemon.settings import site_of
from heliolog.estimator import Series
from heliolog.estimator.arrays import Floats, time_range
from heliolog.estimator.geometry.sun import solar_position

from .sky import CLOUD_SECONDS, under_cloud

DAYS = 61
MAST_AZIMUTH, MAST_WIDTH = 255.0, 5.0  # degrees, as the shadow band's sensor sees it
_STEP = 300
_POWER_CUT = (20 * DAY - 5 * HOUR, 18 * DAY - 3 * HOUR)  # before the end
_LOG = (  # how long before the end
    (61 * DAY - HOUR, "levelling", "Levelled all the sensors. A radio mast stands west of the shadow band."),
    (45 * DAY, "cleaning", "Wiped the domes and diffusers."),
    (30 * DAY, "cleaning", "Wiped the domes and diffusers."),
    (_POWER_CUT[1], "repair", "A storm cut the power; replaced the fuse."),
    (_POWER_CUT[1] - HOUR, "cleaning", "Washed the storm's dust off."),
    (13 * HOUR, "remark", "Took the radio mast down."),
)


def give_a_past(config: StationFile, end: int) -> None:
    """Make the station's store, with the days up to `end` in it."""
    channels = catalogue_of(config)
    series = simulated(config, channels, end - DAYS * DAY - 9 * HOUR, end)
    sun = solar_position(series.time - _STEP // 2, site_of(config))
    shaded = (np.abs(sun.azimuth - MAST_AZIMUTH) < MAST_WIDTH / 2) & (sun.zenith < 78)
    columns = dict(series.columns)
    columns["ghi"], columns["dni"] = np.where(shaded, columns["dhi"], columns["ghi"]), columns["dni"] * ~shaded
    powered = (series.time <= end - _POWER_CUT[0]) | (series.time > end - _POWER_CUT[1])
    with open_writer(config.storage.path, create=True) as store:
        kept = Series(series.time[powered], _STEP, {name: values[powered] for name, values in columns.items()})
        Importer(config, channels).add(store, kept)
        summarise(store, config, channels)
        for before, kind, text in _LOG:
            append(store, Event(time=end - before, kind=kind, text=text))


def simulated(config: StationFile, channels: Collection[str], start: int, end: int, step: int = _STEP) -> Series:
    """Mostly clear days with cloudy spells, the same on every run."""
    random, ends = np.random.default_rng(7), time_range(start + step, end + 1, step)

    def noise(seconds: float) -> Floats:
        knots = np.arange(start, end + 2 * seconds, seconds)
        return np.interp(ends, knots, random.uniform(-1, 1, len(knots)))

    cloud = 1.5 * noise(1.3 * DAY) - 0.35 + sum(noise(each) / 1.6**n for n, each in enumerate(CLOUD_SECONDS)) * 0.7
    values = under_cloud(config, channels, np.asarray(ends - step / 2, float), cloud)
    values["temp_air"] = values["temp_air"] + 4 * noise(3 * DAY)
    kept = [name for name in values if name in channels]
    return Series(ends, step, {name: (values[name] * random.normal(1, 0.002, len(ends))).round(1) for name in kept})
