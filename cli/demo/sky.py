"""What simulated instruments see: a made-up sky with clouds, or a logged file played back."""

import math
import random
from collections.abc import Collection, Mapping

import numpy as np

from heliolog.config import StationFile
from heliolog.daemon.runtime.clock import Clock
from heliolog.daemon.settings import planes_of, site_of
from heliolog.estimator import Series
from heliolog.estimator.arrays import Floats
from heliolog.estimator.catalogue import default_unit, define_channel, leading_component, panel_sensor
from heliolog.estimator.clearsky.simple import ashrae
from heliolog.estimator.geometry.planes import facing
from heliolog.estimator.geometry.sun import solar_position
from heliolog.estimator.panels.transposition import perez

CLOUD_SECONDS = (9000, 1500, 420, 110)  # the sizes of the weather's features, largest first
_WEAKENING = 1.6  # of each feature, beside the one before it
_SENSOR_NOISE = 0.001  # the standard deviation, as a share of the reading


class CloudySky:
    """Clear spells and passing clouds, the same on every run. Every GHI sensor sees the same GHI."""

    def __init__(self, config: StationFile, channels: Collection[str], clock: Clock) -> None:
        self._config = config
        self._channels = channels
        self._clock = clock
        self._cached: tuple[float, Mapping[str, float]] = (math.nan, {})  # one value, since several threads ask

    def __call__(self) -> Mapping[str, float]:
        """Return what each channel reads at the clock's present time."""
        now = self._clock.now()
        if now != self._cached[0]:
            self._cached = (now, self._readings_at(now))
        return self._cached[1]

    def _readings_at(self, time: float) -> dict[str, float]:
        """Work out what each channel reads at a time, with a little noise that depends only on that time."""
        values = under_cloud(self._config, self._channels, np.array([time]), np.array([_cloud_at_sun(time)]))
        jitter = random.Random(time)
        return {name: float(value[0]) * jitter.gauss(1, _SENSOR_NOISE) for name, value in values.items()}


def under_cloud(config: StationFile, channels: Collection[str], times: Floats, cloud: Floats) -> dict[str, Floats]:
    """Return the true irradiances in W/m2, and the air's temperature in C, at some times, by channel.

    `cloud` is the amount of cloud at the sun: there is none below 0, and enough to hide the sun above 0.5.
    """
    sun = solar_position(times, site_of(config))
    clear = ashrae(sun)
    # As a cloud nears the sun, covers it and thickens, diffuse first rises to about half of a clear sky's GHI and
    # then falls. The shares follow a summer of measurements at Las Vegas (NREL MIDC), not any of our models.
    near = _ramp(cloud, 0, 0.25)
    covering = _ramp(cloud, 0.25, 0.5)
    thick = _ramp(cloud, 0.5, 1.1)
    dni = 1.05 * clear.dni * (1 - 0.12 * near) * (1 - 0.99 * covering)
    dhi = (clear.dhi * (1 - 0.5 * covering) + clear.ghi * (0.15 * near + 0.27 * covering)) * (1 - 0.6 * thick)
    ghi = dni * sun.cos_zenith + dhi
    temp_air = 24 + 8 * np.sin((sun.solar_time - 9) * math.pi / 12)  # warmest at 15:00

    values = {"dni": dni, "dhi": dhi, "temp_air": temp_air}
    for name in channels:
        if define_channel(name, default_unit(name)).component == "ghi":
            values[name] = ghi
    for name, plane in planes_of(config).items():
        values[panel_sensor(name)] = perez(ghi, dni, dhi, sun, facing(plane, sun), plane.albedo)
    return values


def cloud_cover(time: float) -> float:
    """Return the cloud cover from 0 to 1 as a forecaster would have it: the large features, and no passing cloud."""
    largest = CLOUD_SECONDS[0]
    return float(_ramp(np.array(_smooth_noise(time / largest, largest)), -0.4, 0.9))


def _cloud_at_sun(time: float) -> float:
    """Return the amount of cloud at the sun, as `under_cloud` takes it, by adding up features of every size."""
    features = [_smooth_noise(time / seconds, seconds) for seconds in CLOUD_SECONDS]
    return float(sum(feature / _WEAKENING**octave for octave, feature in enumerate(features)))


def _ramp(value: Floats, low: float, high: float) -> Floats:
    """Return 0 up to `low` and 1 from `high`, with a straight line between."""
    return np.minimum(np.maximum((value - low) / (high - low), 0), 1)


def _smooth_noise(position: float, seed: int) -> float:
    """Return a value from -1 to 1 that is random, but repeatable, at each whole position, and smooth between them."""
    cell, fraction = divmod(position, 1)
    left, right = (random.Random(int(cell + side) * 10007 + seed).uniform(-1, 1) for side in (0, 1))
    return left + (right - left) * fraction * fraction * (3 - 2 * fraction)


class ReplayedSky:
    """A logged file played back. A channel reads its own column, or else its component's, as `ghi_2` reads `ghi`."""

    def __init__(self, series: Series, channels: Collection[str], clock: Clock) -> None:
        self._series = series
        self._clock = clock
        self._columns: dict[str, Floats | None] = {}
        for name in channels:
            source = name if name in series.columns else leading_component(name)
            self._columns[name] = series.columns.get(source or name)

    def __call__(self) -> Mapping[str, float]:
        """Return each channel's value in the row that holds the clock's present time, or NaN in a gap."""
        now = self._clock.now()
        times = self._series.time
        row = int(np.searchsorted(times, now, side="right"))
        is_in_row = row < len(times) and times[row] - self._series.seconds <= now
        readings = dict.fromkeys(self._columns, math.nan)
        for name, column in self._columns.items():
            if is_in_row and column is not None:
                readings[name] = float(column[row])
        return readings
