"""The daemon's forecast job. It has a thread of its own, so polling never waits for it."""

import contextlib
import functools
from typing import Any

from heliolog.config.forecast import Forecast
from heliolog.drivers.weather.weather import CREDITS, Weather
from heliolog.estimator.arrays import Floats, Ints

from ...archive.store import StoreError
from ...context import Context
from ...messages import iso
from ...runtime.health import HealthReport
from ...runtime.jobs import Job
from ...settings import ratings_of
from .day_forecast import DayForecast
from .measurements import past_irradiance, recent_irradiance
from .message import array_block, flags_of, size_of
from .planes import forecast_planes
from .scoring import Forecaster
from .weather_source import WeatherSource

_TICK_SECONDS = 60
_REPOST_SECONDS = 900  # keeps the weather's age current


class ForecastReport(HealthReport, frozen=True):
    """Where the weather comes from, and how well."""

    section = "forecast"
    source: str | None
    weather_issued: str | None
    flags: list[str]
    failures: int


def build(context: Context) -> Job:
    """Build the job for `[forecast]`."""
    return Job("forecast", _TICK_SECONDS, _ForecastJob(context).run)


class _ForecastJob:
    """Posts a forecast when the weather is new, when the past has been amended, and every quarter of an hour."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._weather_source = WeatherSource(context, context.config.forecast or Forecast())
        self._forecasters = {
            name: Forecaster(name, plane, context.config, context.store, functools.partial(self._measure, name))
            for name, plane in forecast_planes(context.config).items()
        }
        self._posted_for: tuple[Weather | None, float] | None = None  # the weather, and the quarter of an hour

    def run(self) -> None:
        """Look for new weather and for amendments, post the forecast if it is due, and report to health."""
        context = self._context
        self._weather_source.fetch_if_due(context.clock.now())
        with contextlib.suppress(StoreError):  # health says why, and the next tick tries again
            self._follow_amendments()

        now = context.clock.now()
        weather = self._weather_source.newest(now)
        occasion = (weather, now // _REPOST_SECONDS)
        if occasion != self._posted_for:
            context.latest.forecast.post(self._message(weather, now))
            self._posted_for = occasion

        if message := context.latest.forecast.value:
            failures = self._weather_source.failures
            context.health.report(
                ForecastReport(message["source"], message["weather_issued"], message["flags"], failures)
            )

    def _measure(self, plane_name: str, hours: Ints) -> Floats:
        """Return the mean irradiance on a plane in the hours that end at these times, in W/m2, or NaN."""
        return recent_irradiance(self._context.archive(), plane_name, hours)

    def _follow_amendments(self) -> None:
        """Let corrections and imports reach the days that are scored, and have the forecast posted again if any did."""
        archive = self._context.archive()
        for name, forecaster in self._forecasters.items():
            if forecaster.follow_amendments(archive, functools.partial(past_irradiance, archive, name)):
                self._posted_for = None

    def _message(self, weather: Weather | None, now: float) -> dict[str, Any]:
        """Advance every plane's forecaster to `now`, and return the forecast as it is published."""
        config = self._context.config
        ratings = ratings_of(config)
        arrays = {}
        all_days: list[DayForecast] = []
        for name, forecaster in self._forecasters.items():
            days = forecaster.advance(now, weather)
            all_days += days
            arrays[name] = {
                **array_block(days, forecaster.fit, size_of(config, name), ratings.get(name)),
                "days_scored": forecaster.days_scored,
                "scores": forecaster.scores(),
            }
        fits = [forecaster.fit for forecaster in self._forecasters.values()]
        return {
            "issued": iso(now),
            "source": weather and weather.source,
            "weather_issued": weather and iso(weather.issued or 0),
            "weather_age_seconds": weather and max(int(now) - (weather.issued or 0), 0),
            "flags": flags_of(config, weather, now, fits, all_days),
            "credit": weather and CREDITS.get(weather.source),
            "arrays": arrays,
        }
