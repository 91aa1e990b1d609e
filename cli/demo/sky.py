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

CLOUD_SECONDS = (9000, 1500, 420, 110)  # the sizes of the weather's features


class CloudySky:
    """Clear spells and passing clouds, the same on every run. Every GHI sensor sees the same GHI."""

    def __init__(self, config: StationFile, channels: Collection[str], clock: Clock) -> None:
        self._config, self._channels, self._clock = config, channels, clock
        self._cached: tuple[float, Mapping[str, float]] = (math.nan, {})

    def __call__(self) -> Mapping[str, float]:
        now = self._clock.now()
        if now != self._cached[0]:
            self._cached = (now, self._at(now))
        return self._cached[1]

    def _at(self, now: float) -> dict[str, float]:
        values = under_cloud(self._config, self._channels, np.array([now]), np.array([_cloud(now)]))
        jitter = random.Random(now)
        return {name: float(value[0]) * jitter.gauss(1, 0.001) for name, value in values.items()}


def under_cloud(config: StationFile, channels: Collection[str], times: Floats, cloud: Floats) -> dict[str, Floats]:
    """What each channel sees with this much cloud at the sun: none below 0, and enough to hide it above 0.5."""
    sun = solar_position(times, site_of(config))
    clear = ashrae(sun)
    # As a cloud nears the sun, covers it and thickens, diffuse first rises to about half of a clear sky's GHI and
    # then falls. The shares follow a summer of measurements at Las Vegas (NREL MIDC), not any of our models.
    near, shade, thick = _ramp(cloud, 0, 0.25), _ramp(cloud, 0.25, 0.5), _ramp(cloud, 0.5, 1.1)
    dni = 1.05 * clear.dni * (1 - 0.12 * near) * (1 - 0.99 * shade)
    dhi = (clear.dhi * (1 - 0.5 * shade) + clear.ghi * (0.15 * near + 0.27 * shade)) * (1 - 0.6 * thick)
    ghi = dni * sun.cos_zenith + dhi
    values = {"dni": dni, "dhi": dhi, "temp_air": 24 + 8 * np.sin((sun.solar_time - 9) * math.pi / 12)}
    values |= {name: ghi for name in channels if define_channel(name, default_unit(name)).component == "ghi"}
    for name, plane in planes_of(config).items():
        values[panel_sensor(name)] = perez(ghi, dni, dhi, sun, facing(plane, sun), plane.albedo)
    return values


def cloud_cover(time: float) -> float:
    """From 0 to 1, as a forecaster would have it: the large features only, and none of the passing clouds."""
    return float(_ramp(np.array(_noise(time / CLOUD_SECONDS[0], CLOUD_SECONDS[0])), -0.4, 0.9))


def _cloud(now: float) -> float:
    return float(sum(_noise(now / seconds, seconds) / 1.6**n for n, seconds in enumerate(CLOUD_SECONDS)))


def _ramp(value: Floats, low: float, high: float) -> Floats:
    return np.minimum(np.maximum((value - low) / (high - low), 0), 1)


def _noise(position: float, seed: int) -> float:
    """Smooth, between -1 and 1."""
    cell, part = divmod(position, 1)
    left, right = (random.Random(int(cell + side) * 10007 + seed).uniform(-1, 1) for side in (0, 1))
    return left + (right - left) * part * part * (3 - 2 * part)


class ReplayedSky:
    """Each channel reads its column of a file; any `ghi_*` without one reads `ghi`. A gap reads as NaN."""

    def __init__(self, series: Series, channels: Collection[str], clock: Clock) -> None:
        self._series, self._clock = series, clock
        sources = {name: name if name in series.columns else leading_component(name) or name for name in channels}
        self._columns = {name: series.columns.get(source) for name, source in sources.items()}

    def __call__(self) -> Mapping[str, float]:
        now, times = self._clock.now(), self._series.time
        row = int(np.searchsorted(times, now, side="right"))
        inside = row < len(times) and times[row] - self._series.seconds <= now
        return {n: float(c[row]) if inside and c is not None else math.nan for n, c in self._columns.items()}
