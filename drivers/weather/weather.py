"""A weather forecast, whichever source it came from."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from heliolog.config.times import HOUR, round_down, round_up
from heliolog.estimator import Site
from heliolog.estimator.arrays import Floats, Ints, time_range
from heliolog.estimator.forecast.greenwood import interpolate
from heliolog.estimator.forecast.radiation import NO_RADIATION, Radiation

FAR_KM = 100.0
PAST_SECONDS = 30 * HOUR  # of older forecasts, kept so that today is whole
CREDITS = {"open-meteo": {"text": "Weather data by Open-Meteo.com (CC BY 4.0)", "url": "https://open-meteo.com/"}}
NOTHING = "has no cloud cover from 0 to 100 %, and no ghi from 0 to 1500 W/m2"
_EARTH_KM = 6371.0
_OVERSHOOT = 105.0  # %: rounding and supersaturation reach this far; anything higher is a fault
LAST_TIME = 7_258_118_400  # the year 2200


class WeatherError(Exception):
    """A reply or file that holds no usable forecast. Its text gives the cause."""


class PercentSeries(NamedTuple):
    """A percentage at rising times, with nothing missing."""

    time: Ints
    values: Floats

    def at(self, hours: Ints) -> Floats:
        """The fraction in each of the hours that end at `hours`, or NaN."""
        return interpolate(self.time, self.values, hours) / 100

    def between(self, start: float, end: float) -> "PercentSeries":
        """The points with start <= time < end."""
        first, last = np.searchsorted(self.time, [start, end])
        return PercentSeries(self.time[first:last], self.values[first:last])

    def after(self, older: "PercentSeries") -> "PercentSeries":
        """These points, led by those of `older` that come before them."""
        older = older.between(0, self.time[0]) if len(self.time) else older
        return PercentSeries(np.append(older.time, self.time), np.append(older.values, self.values))


def track(points: Iterable[tuple[float, float | None]]) -> PercentSeries:
    """From times and percentages in any order. Nulls and absurd values are left out; of repeats, the last counts."""
    kept = {}
    for time, value in points:
        if not 0 <= time < LAST_TIME:
            raise WeatherError("has a time outside the years 1970 to 2199")
        if value is not None and 0 <= value <= _OVERSHOOT:
            kept[int(time)] = min(value, 100.0)
    times = sorted(kept)
    return PercentSeries(np.array(times, dtype=np.int64), np.array([kept[time] for time in times], dtype=float))


@dataclass(frozen=True, eq=False)
class Weather:
    """One issue of a forecast. It has at least one value of cloud cover or of GHI."""

    source: str  # nws, open-meteo, pfm or csv
    issued: int | None  # None where the format does not say
    cloud: PercentSeries
    humidity: PercentSeries
    place: tuple[float, float] | None = None  # latitude and longitude
    ghi: Radiation = NO_RADIATION
    note: str | None = None  # what had to be guessed or left out in reading it

    def __post_init__(self) -> None:
        if not len(self.times):
            raise WeatherError(NOTHING)
        if self.issued is not None and not 0 <= self.issued < LAST_TIME:
            raise WeatherError("has an issue time outside the years 1970 to 2199")

    @cached_property
    def times(self) -> Ints:
        """Those at which it tells of cloud or of GHI, rising."""
        return np.sort(np.append(self.cloud.time, self.ghi.time))

    def hours(self) -> Ints:
        """The ends of the hours that it spans."""
        reach = np.maximum(self.ghi.seconds - HOUR, 0) // 2
        times = np.concatenate([self.cloud.time, self.ghi.time - reach, self.ghi.time + reach])
        first, last = int(times.min()), int(times.max())
        return time_range(round_up(first + HOUR // 2, HOUR), round_down(last, HOUR) + 2 * HOUR, HOUR)

    def over(self, older: "Weather | None", since: float = 0) -> "Weather":
        """This forecast, with what an older one said of the hours from `since` until this one begins."""
        if older is None:
            return self
        start = self.cloud.time[0] if len(self.cloud.time) else self.times[0]
        return replace(
            self,
            cloud=self.cloud.after(older.cloud.between(since, start)),
            humidity=self.humidity.after(older.humidity.between(since, start)),
            ghi=self.ghi.after(older.ghi.between(since, start)),
        )

    def distance_km(self, site: Site) -> float:
        """From the place that it says it is for; 0 if it names none."""
        return 0.0 if self.place is None else distance_km(self.place, site)


def distance_km(place: tuple[float, float], site: Site) -> float:
    """Along the great circle."""
    a, b, across = map(math.radians, (place[0], site.latitude, place[1] - site.longitude))
    cosine = math.sin(a) * math.sin(b) + math.cos(a) * math.cos(b) * math.cos(across)
    return _EARTH_KM * math.acos(min(max(cosine, -1), 1))
