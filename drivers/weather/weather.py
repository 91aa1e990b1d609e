"""A weather forecast, in the one form that every source is turned into. Times are seconds since 1970."""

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

FAR_KM = 100.0  # a forecast for a place further than this from the site is warned of
PAST_SECONDS = 30 * HOUR  # how much of older forecasts is kept, so that today is whole
CREDITS = {"open-meteo": {"text": "Weather data by Open-Meteo.com (CC BY 4.0)", "url": "https://open-meteo.com/"}}
NO_VALUES_MESSAGE = "has no cloud cover from 0 to 100 %, and no ghi from 0 to 1500 W/m2"
LAST_TIME = 7_258_118_400  # the start of the year 2200; a forecast's times must be before it
_EARTH_RADIUS_KM = 6371.0
_MAX_PERCENT = 105.0  # rounding and supersaturation reach this far; anything higher is a fault


class WeatherError(Exception):
    """A reply or file holds no usable forecast. The text gives the cause, and reads on from the source's name."""


class PercentSeries(NamedTuple):
    """Percentages, such as of cloud cover, at ascending times. None of them is missing."""

    time: Ints
    values: Floats

    def at(self, hours: Ints) -> Floats:
        """Interpolate to the hours that end at `hours`, and return fractions from 0 to 1, or NaN where unknown."""
        return interpolate(self.time, self.values, hours) / 100

    def between(self, start: float, end: float) -> "PercentSeries":
        """Return the points with start <= time < end."""
        first, last = np.searchsorted(self.time, [start, end])
        return PercentSeries(self.time[first:last], self.values[first:last])

    def after(self, older: "PercentSeries") -> "PercentSeries":
        """Return this series, preceded by the points of `older` that come before its first."""
        if len(self.time):
            older = older.between(0, self.time[0])
        return PercentSeries(np.append(older.time, self.time), np.append(older.values, self.values))


def track(points: Iterable[tuple[float, float | None]]) -> PercentSeries:
    """Build a series from pairs of a time and a percentage, in any order.

    Missing and absurd values are left out, and those just over 100 become 100. Of values at the same time, the last
    counts. Raise WeatherError for a time outside the years 1970 to 2199.
    """
    percent_by_time = {}
    for time, percent in points:
        if not 0 <= time < LAST_TIME:
            raise WeatherError("has a time outside the years 1970 to 2199")
        if percent is not None and 0 <= percent <= _MAX_PERCENT:
            percent_by_time[int(time)] = min(percent, 100.0)
    times = sorted(percent_by_time)
    values = [percent_by_time[time] for time in times]
    return PercentSeries(np.array(times, dtype=np.int64), np.array(values, dtype=float))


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
        """Raise WeatherError if the forecast has no cloud cover and no GHI, or an absurd issue time."""
        if not len(self.times):
            raise WeatherError(NO_VALUES_MESSAGE)
        if self.issued is not None and not 0 <= self.issued < LAST_TIME:
            raise WeatherError("has an issue time outside the years 1970 to 2199")

    @cached_property
    def times(self) -> Ints:
        """Return the times of all the values of cloud cover and of GHI, in ascending order, with any repeats."""
        return np.sort(np.append(self.cloud.time, self.ghi.time))

    def hours(self) -> Ints:
        """Return the end of each whole hour that the forecast spans."""
        # A mean over several hours is stamped at its middle, and reaches to the middles of its first and last hours.
        reach = np.maximum(self.ghi.seconds - HOUR, 0) // 2
        times = np.concatenate([self.cloud.time, self.ghi.time - reach, self.ghi.time + reach])
        first_end = round_up(int(times.min()) + HOUR // 2, HOUR)
        last_end = round_down(int(times.max()), HOUR) + HOUR
        return time_range(first_end, last_end + HOUR, HOUR)

    def over(self, older: "Weather | None", since: float = 0) -> "Weather":
        """Return this forecast, extended back with what `older` said of the time from `since` until this one begins."""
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
        """Return the kilometres from the site to the place that the forecast is for, or 0 if it names no place."""
        if self.place is None:
            return 0.0
        return distance_km(self.place, site)


def distance_km(place: tuple[float, float], site: Site) -> float:
    """Return the great-circle distance in kilometres from a latitude and longitude, in degrees, to the site."""
    place_latitude = math.radians(place[0])
    site_latitude = math.radians(site.latitude)
    longitude_difference = math.radians(place[1] - site.longitude)
    cos_angle = math.sin(place_latitude) * math.sin(site_latitude)
    cos_angle += math.cos(place_latitude) * math.cos(site_latitude) * math.cos(longitude_difference)
    return _EARTH_RADIUS_KM * math.acos(min(max(cos_angle, -1), 1))
