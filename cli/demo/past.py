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
MAST_AZIMUTH = 255.0  # degrees, as the shadow band's sensor sees it
MAST_WIDTH = 5.0  # degrees
_MAX_SHADED_ZENITH = 78  # degrees
_STEP = 300  # seconds between rows

# How long before the end of the past each thing happened, in seconds.
_POWER_LOST = 20 * DAY - 5 * HOUR
_POWER_BACK = 18 * DAY - 3 * HOUR
_LOG = (
    (61 * DAY - HOUR, "levelling", "Levelled all the sensors. A radio mast stands west of the shadow band."),
    (45 * DAY, "cleaning", "Wiped the domes and diffusers."),
    (30 * DAY, "cleaning", "Wiped the domes and diffusers."),
    (_POWER_BACK, "repair", "A storm cut the power; replaced the fuse."),
    (_POWER_BACK - HOUR, "cleaning", "Washed the storm's dust off."),
    (13 * HOUR, "remark", "Took the radio mast down."),
)

_SEED = 7
_SENSOR_NOISE = 0.002  # the standard deviation, as a share of the reading


def give_a_past(config: StationFile, end: int) -> None:
    """Create the station's store, and fill it with the made-up readings and log of the days up to the time `end`."""
    channels = catalogue_of(config)
    series = simulated(config, channels, end - DAYS * DAY - 9 * HOUR, end)
    columns = _shade_by_mast(series, config)
    powered = (series.time <= end - _POWER_LOST) | (series.time > end - _POWER_BACK)
    recorded = Series(series.time[powered], _STEP, {name: values[powered] for name, values in columns.items()})
    with open_writer(config.storage.path, create=True) as store:
        Importer(config, channels).add(store, recorded)
        summarise(store, config, channels)
        for seconds_before_end, kind, text in _LOG:
            append(store, Event(time=end - seconds_before_end, kind=kind, text=text))


def _shade_by_mast(series: Series, config: StationFile) -> dict[str, Floats]:
    """Return a series' columns with the beam taken out of `ghi` and `dni` while the sun is behind the mast."""
    sun = solar_position(series.time - _STEP // 2, site_of(config))
    shaded = (np.abs(sun.azimuth - MAST_AZIMUTH) < MAST_WIDTH / 2) & (sun.zenith < _MAX_SHADED_ZENITH)
    columns = dict(series.columns)
    columns["ghi"] = np.where(shaded, columns["dhi"], columns["ghi"])
    columns["dni"] = np.where(shaded, 0.0, columns["dni"])
    return columns


def simulated(config: StationFile, channels: Collection[str], start: int, end: int, step: int = _STEP) -> Series:
    """Make up a row of some channels every `step` seconds: mostly clear days with cloudy spells, the same each time."""
    random = np.random.default_rng(_SEED)
    ends = time_range(start + step, end + 1, step)

    def noise(seconds: float) -> Floats:
        """Return a random value from -1 to 1 for each row, which changes course every so many seconds."""
        knots = np.arange(start, end + 2 * seconds, seconds)
        return np.interp(ends, knots, random.uniform(-1, 1, len(knots)))

    spells = 1.5 * noise(1.3 * DAY) - 0.35
    passing_clouds = sum(noise(seconds) / 1.6**octave for octave, seconds in enumerate(CLOUD_SECONDS)) * 0.7
    true_values = under_cloud(config, channels, np.asarray(ends - step / 2, float), spells + passing_clouds)
    true_values["temp_air"] = true_values["temp_air"] + 4 * noise(3 * DAY)
    readings = {}
    for name, values in true_values.items():
        if name in channels:
            readings[name] = (values * random.normal(1, _SENSOR_NOISE, len(ends))).round(1)
    return Series(ends, step, readings)
