"""The daemon's forecast job. It has a thread of its own, so polling never waits for it."""

import functools
from typing import Any

import numpy as np

from heliolog.config.forecast import Forecast
from heliolog.drivers.weather.weather import CREDITS, Weather
from heliolog.estimator.arrays import Floats, Ints
from heliolog.estimator.forecast.day_ahead import hourly_means
from heliolog.estimator.forecast.greenwood import HOUR

from ...context import Context
from ...messages import Estimate, iso
from ...runtime.health import HealthReport
from ...runtime.jobs import Job
from ...settings import ratings_of, site_of
from .message import array_block, flags_of, size_of
from .scoring import HORIZONTAL, Forecaster, forecast_planes
from .weather_source import WeatherSource

_TICK_SECONDS = 60
_REPOST_SECONDS = 900  # keeps the weather's age current
_BAD_TIME = frozenset({"clock_step", "time_repeated"})


class ForecastReport(HealthReport, frozen=True):
    """Where the weather comes from, and how well."""

    section = "forecast"
    source: str | None
    weather_issued: str | None
    flags: list[str]
    failures: int


def build(context: Context) -> Job:
    """The job for `[forecast]`."""
    return Job("forecast", _TICK_SECONDS, _ForecastJob(context).run)


class _ForecastJob:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._weather_source = WeatherSource(context, context.config.forecast or Forecast())
        self._forecasters = {
            name: Forecaster(name, plane, context.config, context.store, functools.partial(_measured, context, name))
            for name, plane in forecast_planes(context.config).items()
        }
        self._posted: tuple[Weather | None, float] | None = None

    def run(self) -> None:
        clock = self._context.clock
        self._weather_source.fetch_if_due(clock.now())
        now = clock.now()
        weather = self._weather_source.newest(now)
        if self._posted != (state := (weather, now // _REPOST_SECONDS)):
            self._context.latest.forecast.post(self._message(weather, now))
            self._posted = state
        if message := self._context.latest.forecast.value:
            told = message["source"], message["weather_issued"], message["flags"]
            self._context.health.report(ForecastReport(*told, self._weather_source.failures))

    def _message(self, weather: Weather | None, now: float) -> dict[str, Any]:
        config, forecasters = self._context.config, self._forecasters
        day_forecasts = {name: forecaster.advance(now, weather) for name, forecaster in forecasters.items()}
        ratings = ratings_of(config)
        fits, days = (
            [each.fit for each in forecasters.values()],
            [day for each in day_forecasts.values() for day in each],
        )
        return {
            "issued": iso(now),
            "source": weather and weather.source,
            "weather_issued": weather and iso(weather.issued or 0),
            "weather_age_seconds": weather and max(int(now) - (weather.issued or 0), 0),
            "flags": flags_of(config, weather, now, fits, days),
            "credit": weather and CREDITS.get(weather.source),
            "arrays": {
                name: array_block(day_forecasts[name], forecaster.fit, size_of(config, name), ratings.get(name))
                | {"days_scored": forecaster.days_scored, "scores": forecaster.scores()}
                for name, forecaster in forecasters.items()
            },
        }


def _measured(context: Context, name: str, hours: Ints) -> Floats:
    """Hourly means on an array: from its own sensor wherever that gave a good value, and else as estimated."""
    found: dict[int, float] = {}
    seconds = context.config.timing.estimate_seconds
    for estimate in context.store.between(Estimate, int(hours[0]) - HOUR, int(hours[-1]), site_of(context.config)):
        sensor = estimate.measured.sensor.get(name) if estimate.measured else None
        value = sensor.poa_global if sensor else None
        if value is None and "ghi_suspect" not in estimate.flags:
            if name in estimate.arrays:
                value = estimate.arrays[name].poa_global
            elif name == HORIZONTAL:
                value = estimate.ghi
        if value is not None and _BAD_TIME.isdisjoint(estimate.flags):
            found.setdefault(estimate.time, value)
            seconds = estimate.seconds
    return hourly_means(np.array(list(found), dtype=np.int64), seconds, np.array(list(found.values())), hours)
