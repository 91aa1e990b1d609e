"""Walk a forecaster through past forecasts and measurements, as the daemon would have lived them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from heliolog.config import StationFile
from heliolog.config.times import local_date
from heliolog.daemon.archive.documents import MemoryDocuments
from heliolog.daemon.archive.documents.forecast import Issue
from heliolog.daemon.jobs.forecast.day_forecast import ONE_DAY, ClearSkyDay, hours_of
from heliolog.daemon.jobs.forecast.scoring import Forecaster
from heliolog.drivers.weather.weather import PAST_SECONDS, Weather
from heliolog.estimator import Plane, Series
from heliolog.estimator.arrays import Floats, Ints, time_range
from heliolog.estimator.forecast.day_ahead import hourly_means
from heliolog.estimator.forecast.greenwood import ALBUQUERQUE, HOUR

_MIN_MONTH_DAYS = 10


@dataclass(frozen=True)
class ScoredDay:
    """One scored day, with what the simple forecasts said of it, W/m2 by the hour."""

    date: date
    issue: Issue
    baselines: dict[str, Floats]  # those that there were earlier days for

    @property
    def hours(self) -> Ints:
        """The end of each hour."""
        return self.issue.start + time_range(0, HOUR * len(self.issue.clear), HOUR)


def walk(
    issues: Sequence[Weather], measured: Series, config: StationFile, plane: Plane
) -> tuple[list[ScoredDay], Forecaster]:
    """Every day that could be scored, and the forecaster as the last of them left it. `measured` has a column `poa`."""

    def measure(hours: Ints) -> Floats:
        first, last = np.searchsorted(measured.time, [hours[0] - HOUR, hours[-1] + HOUR]).tolist()
        rows = measured.rows(first, last)
        return hourly_means(rows.time, rows.seconds, rows.columns["poa"], hours)

    forecaster = Forecaster("backtest", plane, config, MemoryDocuments(), measure)
    scored: dict[str, Issue] = {}
    forecaster.on_scored = scored.__setitem__
    weather, now = None, 0
    for each in sorted(_dated(issues, config), key=lambda each: each.issued or 0):
        now = each.issued or 0
        weather = each.over(weather, now - PAST_SECONDS)
        forecaster.advance(now, weather)
    forecaster.advance(now + 3 * 86400, None)

    trials, past = [], _Past()
    day, last = (local_date(int(measured.time[end]), config.station.zone) for end in (0, -1))
    while day <= last:
        sky = forecaster.clear_day(day)
        if issue := scored.get(day.isoformat()):
            thesis = ALBUQUERQUE["3.8"].share(*np.array([issue.cloud, issue.humidity], dtype=float))
            trials.append(ScoredDay(day, issue, {"3.8-albuquerque": sky.clear * thesis, **past.baselines(sky)}))
        past.add(sky, sky.whole(measure(sky.hours)))
        day += ONE_DAY
    return trials, forecaster


class _Past:
    """The measured days so far, and the forecasts that need no weather."""

    def __init__(self) -> None:
        self._yesterday: Floats | None = None
        self._days: list[tuple[int, float, float]] = []  # month, energy, and its share of the clear sky

    def add(self, sky: ClearSkyDay, measured: Floats | None) -> None:
        self._yesterday = measured
        if measured is not None:
            self._days.append((sky.date.month, measured.sum(), measured.sum() / sky.clear.sum()))

    def baselines(self, sky: ClearSkyDay) -> dict[str, Floats]:
        if self._yesterday is None:
            return {}
        months, energy, shares = np.transpose(self._days)
        alike = shares[months == sky.date.month]
        return {
            "persistence": np.append(self._yesterday, [0, 0])[: len(sky.hours)],
            "climatology": sky.clear * shares.mean(),
            "monthly-climatology": sky.clear * (alike if len(alike) >= _MIN_MONTH_DAYS else shares).mean(),
            "mean-day": sky.clear * energy.mean() / sky.clear.sum(),
        }


def _dated(issues: Sequence[Weather], config: StationFile) -> Iterator[Weather]:
    """Weather without an issue time is taken to have been known, a day at a time, an hour before each midnight."""
    zone = config.station.zone
    for weather in issues:
        if weather.issued is not None:
            yield weather
            continue
        for day in sorted({local_date(time, zone) for time in weather.times.tolist()}):
            start = int(hours_of(day, zone)[0]) - HOUR
            span = start - 6 * HOUR, start + 31 * HOUR
            cloud, humidity, ghi = (
                weather.cloud.between(*span),
                weather.humidity.between(*span),
                weather.ghi.between(*span),
            )
            if len(cloud.time) or len(ghi.time):
                yield replace(weather, issued=max(start - HOUR, 0), cloud=cloud, humidity=humidity, ghi=ghi)
