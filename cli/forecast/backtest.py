"""Walk a forecaster through past forecasts and measurements, as the daemon would have lived them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from heliolog.config import StationFile
from heliolog.config.times import DAY, local_date
from heliolog.daemon.archive.documents import MemoryDocuments
from heliolog.daemon.archive.documents.forecast import Issue
from heliolog.daemon.jobs.forecast.day_forecast import ONE_DAY, ClearSkyDay, hours_of
from heliolog.daemon.jobs.forecast.scoring import Forecaster
from heliolog.drivers.weather.weather import PAST_SECONDS, Weather
from heliolog.estimator import Plane, Series
from heliolog.estimator.arrays import Floats, Ints, time_range
from heliolog.estimator.forecast.day_ahead import hourly_means
from heliolog.estimator.forecast.greenwood import ALBUQUERQUE, HOUR

_MIN_MONTH_DAYS = 10  # that a month needs for a climatology of its own
_SECONDS_TO_SCORE_ALL = 3 * DAY  # after the last forecast was issued
_HOURS_BEFORE_DAY = 6  # of undated weather that go into each day's forecast
_HOURS_FROM_MIDNIGHT = 31


@dataclass(frozen=True)
class ScoredDay:
    """One day whose forecast was scored, with what the simple forecasts said of it."""

    date: date
    issue: Issue
    baselines: dict[str, Floats]  # W/m2 by the hour; only those that there were earlier days for

    @property
    def hours(self) -> Ints:
        """Return the time at which each of the day's hours ends."""
        return self.issue.start + time_range(0, HOUR * len(self.issue.clear), HOUR)


def walk(
    issues: Sequence[Weather], measured: Series, config: StationFile, plane: Plane
) -> tuple[list[ScoredDay], Forecaster]:
    """Give a new forecaster the weather forecasts in the order of their issue, and score its days against `measured`.

    `measured` has the plane's irradiance in a column `poa`. Returns every day that could be scored, and the forecaster
    as the last of them left it.
    """

    def measure(hours: Ints) -> Floats:
        """Return the mean measured irradiance, in W/m2, of the hours that end at these times."""
        first, last = np.searchsorted(measured.time, [hours[0] - HOUR, hours[-1] + HOUR]).tolist()
        rows = measured.rows(first, last)
        return hourly_means(rows.time, rows.seconds, rows.columns["poa"], hours)

    forecaster = Forecaster("backtest", plane, config, MemoryDocuments(), measure)
    scored_issues = _feed_forecasts(forecaster, issues, config)

    scored_days = []
    baselines = _Baselines()
    day = local_date(int(measured.time[0]), config.station.zone)
    last_day = local_date(int(measured.time[-1]), config.station.zone)
    while day <= last_day:
        sky = forecaster.clear_day(day)
        if issue := scored_issues.get(day.isoformat()):
            thesis_share = ALBUQUERQUE["3.8"].share(*np.array([issue.cloud, issue.humidity], dtype=float))
            simple_forecasts = {"3.8-albuquerque": sky.clear * thesis_share, **baselines.forecast(sky)}
            scored_days.append(ScoredDay(day, issue, simple_forecasts))
        baselines.add_day(sky, sky.whole(measure(sky.hours)))
        day += ONE_DAY
    return scored_days, forecaster


def _feed_forecasts(forecaster: Forecaster, issues: Sequence[Weather], config: StationFile) -> dict[str, Issue]:
    """Advance a forecaster through the weather forecasts, oldest first. Return what it scored, by ISO date."""
    scored_issues: dict[str, Issue] = {}
    forecaster.on_scored = scored_issues.__setitem__
    known_weather = None
    now = 0
    for weather in sorted(_with_issue_times(issues, config), key=lambda weather: weather.issued or 0):
        now = weather.issued or 0
        known_weather = weather.over(known_weather, now - PAST_SECONDS)
        forecaster.advance(now, known_weather)
    forecaster.advance(now + _SECONDS_TO_SCORE_ALL, None)
    return scored_issues


class _Baselines:
    """The forecasts that need no weather, which are made from the measured days so far."""

    def __init__(self) -> None:
        self._yesterday: Floats | None = None
        self._days: list[tuple[int, float, float]] = []  # month, energy, and its share of the clear sky

    def add_day(self, sky: ClearSkyDay, measured: Floats | None) -> None:
        """Take in the next day's measured hours, or None if that day was not measured whole."""
        self._yesterday = measured
        if measured is not None:
            self._days.append((sky.date.month, measured.sum(), measured.sum() / sky.clear.sum()))

    def forecast(self, sky: ClearSkyDay) -> dict[str, Floats]:
        """Return each baseline's forecast of the next day, in W/m2 by the hour, or none if yesterday is unknown."""
        if self._yesterday is None:
            return {}
        months, energies, shares = np.transpose(self._days)
        shares_of_month = shares[months == sky.date.month]
        if len(shares_of_month) < _MIN_MONTH_DAYS:
            shares_of_month = shares
        padded_yesterday = np.append(self._yesterday, [0, 0])  # a change of the clocks can make today two hours longer
        return {
            "persistence": padded_yesterday[: len(sky.hours)],
            "climatology": sky.clear * shares.mean(),
            "monthly-climatology": sky.clear * shares_of_month.mean(),
            "mean-day": sky.clear * energies.mean() / sky.clear.sum(),
        }


def _with_issue_times(issues: Sequence[Weather], config: StationFile) -> Iterator[Weather]:
    """Yield the forecasts, and cut any that has no issue time into days, each issued an hour before its midnight."""
    zone = config.station.zone
    for weather in issues:
        if weather.issued is not None:
            yield weather
            continue
        for day in sorted({local_date(time, zone) for time in weather.times.tolist()}):
            midnight = int(hours_of(day, zone)[0]) - HOUR
            start = midnight - _HOURS_BEFORE_DAY * HOUR
            end = midnight + _HOURS_FROM_MIDNIGHT * HOUR
            cloud = weather.cloud.between(start, end)
            humidity = weather.humidity.between(start, end)
            ghi = weather.ghi.between(start, end)
            if len(cloud.time) or len(ghi.time):
                yield replace(weather, issued=max(midnight - HOUR, 0), cloud=cloud, humidity=humidity, ghi=ghi)
