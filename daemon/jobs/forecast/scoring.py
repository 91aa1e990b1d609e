"""One plane's forecasts: issued, scored and learnt from. The daemon and the backtest both walk it forward.

A day's forecast is stored before the day begins. Once the day is over, it is scored against what was measured, and
every few scored days the coefficients are fitted again. Nothing is ever seen before it has happened.

A correction or an import changes days that were scored long ago. The stored fit notes the last amendment that has
reached them. When the archive has a later one, the days that it touches are scored again, a month's worth at a time,
and then the fit is learnt again and stored with the new number. A stop part of the way through only repeats some work.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np
from msgspec.structs import replace

from heliolog.config import StationFile
from heliolog.config.forecast import Forecast
from heliolog.config.times import HOUR, local_date
from heliolog.drivers.weather.weather import Weather
from heliolog.estimator import Plane
from heliolog.estimator.arrays import Floats, Ints
from heliolog.estimator.forecast.weather_regression import MAX_SHARE

from ...archive.documents import DocumentWriter
from ...archive.documents.forecast import LEARNT_FIT, Issue, LearntFit, issued_days, items_with_basis
from ...archive.store import StoreError
from ...settings import site_of
from .day_forecast import ONE_DAY, ClearSkyDay, DayForecast, clear_day, day_forecast, day_weather
from .learning import refit
from .measurements import HourlyIrradiance
from .past_forecasts import Amendments, PastForecasts, sky_of
from .planes import plane_basis, stored_fit

CLOCK_SLACK = HOUR  # how far an issue time may be ahead of our clock
_PERSISTENCE_DAYS = 7  # how far back a measured day may lie, to stand in for missing weather
_SETTLE_SECONDS = 900  # after dusk, for the last estimates to be stored
_RESCORE_WINDOW = 31 * ONE_DAY  # read at once, so that a correction of years holds up neither the forecast nor a stop

Measure = Callable[[Ints], Floats]  # gives the mean irradiance in the hours that end at these times, in W/m2, or NaN


@dataclass
class _Rescoring:
    """The work that is under way to bring the past days up to an amendment."""

    amendment: int
    waiting_keys: list[str]
    changes_any_day: bool


class Forecaster:
    """Forecasts one plane. While the store fails, it goes on forecasting without learning."""

    def __init__(self, name: str, plane: Plane, config: StationFile, store: DocumentWriter, measure: Measure) -> None:
        self._name = name
        self._plane = plane
        self._config = config
        self._store = store
        self._measure = measure
        self._table = config.forecast or Forecast()
        self._site = site_of(config)
        self._zone = config.station.zone
        self._basis = plane_basis(config, plane)
        self._issued = issued_days(name)
        self._past = PastForecasts(store, name, self._basis)

        self.clear_day = functools.lru_cache(_PERSISTENCE_DAYS + 3)(
            functools.partial(clear_day, zone=self._zone, site=self._site, plane=plane)
        )
        self.fit = LearntFit(basis=self._basis, setting=self._table.scenario)
        self.on_scored: Callable[[str, Issue], None] | None = None  # is given each day as it is first scored

        self._is_loaded = False
        self._pending: dict[str, Issue] = {}  # the forecasts of days that are not over yet, by ISO date
        self._rescoring: _Rescoring | None = None
        self._persistence: tuple[date, float] | None = None  # the last day that was over, and the share found then

    @property
    def days_scored(self) -> int:
        """Return how many days there are to learn from."""
        return len(self._past.scored_keys)

    def scores(self) -> dict[str, float | None] | None:
        """Return how the last scored days went, or None if there are none."""
        return self._past.scores()

    def advance(self, now: float, weather: Weather | None) -> list[DayForecast]:
        """Score the days that are over, refit if it is time, and return the forecasts for today and tomorrow."""
        with contextlib.suppress(StoreError):
            self._load()
            self._score_days_over(now)
            self._refit_if_due()
        if weather and not self._is_usable(weather, now):
            weather = None
        today = local_date(now, self._zone)
        return [self._forecast(self.clear_day(day), weather, now) for day in (today, today + ONE_DAY)]

    def follow_amendments(self, amendments: Amendments, read: Callable[[Ints], HourlyIrradiance]) -> bool:
        """Take one step to bring corrections and imports to the past days. Return True when that has just finished.

        `read` gives the irradiance on the plane, from a past that is no older than `amendments`. Raises StoreError.
        """
        self._load()
        if self._rescoring is None:
            if amendments.amendment == self.fit.amendment:
                return False
            self._rescoring = self._plan_rescoring(amendments)

        rescoring = self._rescoring
        if rescoring.waiting_keys:
            window_end = date.fromisoformat(rescoring.waiting_keys[0]) + _RESCORE_WINDOW
            keys = [key for key in rescoring.waiting_keys if key < window_end.isoformat()]
            self._past.rescore(keys, read)
            del rescoring.waiting_keys[: len(keys)]
        if rescoring.waiting_keys:
            return False

        fit = self.fit
        if rescoring.changes_any_day:
            fit = self._learn_again()
        self._keep_fit(replace(fit, amendment=rescoring.amendment))
        self._rescoring = None
        self._persistence = None
        return True

    def _load(self) -> None:
        """Take the fit, the past days and the pending forecasts from the store, unless that has been done."""
        if self._is_loaded:
            return
        self.fit = stored_fit(self._store, self._name, self._config, self._plane)
        self._past.load()
        self._pending = dict(items_with_basis(self._issued, self._store, self._basis))
        self._is_loaded = True

    def _is_usable(self, weather: Weather, now: float) -> bool:
        """Tell whether the weather has neither expired nor been issued in the future."""
        age = now - (weather.issued or 0)
        return -CLOCK_SLACK <= age <= self._table.expire_hours * HOUR

    def _forecast(self, day: ClearSkyDay, weather: Weather | None, now: float) -> DayForecast:
        """Forecast one day. If the weather covers all of it, the forecast is stored to be scored."""
        weather_of_day = day_weather(weather, day, self._site, self._plane)
        forecast = day_forecast(day, weather_of_day, self.fit)
        with contextlib.suppress(StoreError):
            if math.isnan(forecast.energy):
                return day_forecast(day, weather_of_day, self.fit, self._persistence_share(now))
            if weather and self._is_loaded and not day.is_dark:
                self._issue(forecast, weather.issued or 0, now)
        return forecast

    def _issue(self, forecast: DayForecast, weather_issued: int, now: float) -> None:
        """Store the forecast that counts: the last before its day begins, or failing that the first before dawn."""
        day = forecast.day
        key = day.date.isoformat()
        deadline, _ = day.dawn_and_dusk()
        if key in self._pending:
            deadline = int(day.hours[0]) - HOUR
        if now >= deadline or key in self._past.scored_keys:  # the clock may have gone back to a scored day
            return
        issue = _issue_of(forecast, self.fit, weather_issued)
        if issue != self._pending.get(key):
            self._issued.put(self._store, key, issue)
            self._pending[key] = issue

    def _score_days_over(self, now: float) -> None:
        """Move each pending forecast whose day is over to the past days."""
        for key, issue in sorted(self._pending.items()):
            day = sky_of(key, issue)
            if not _is_over(day, now):
                return
            if key not in self._past.scored_keys:
                scored_issue = self._past.add(key, issue, self._measure(day.hours))
                if scored_issue and self.on_scored:
                    self.on_scored(key, scored_issue)
            self._issued.discard(self._store, before=(day.date + ONE_DAY).isoformat())
            del self._pending[key]

    def _refit_if_due(self) -> None:
        """Fit again after every `refit_days` scored days, or after each one until `firm` is calibrated."""
        new_days = sum(key > self.fit.through for key in self._past.scored_keys)
        days_between_fits = self._table.refit_days if self.fit.day_margin else 1
        if new_days < days_between_fits:
            return
        self._past.discard_oldest()
        fit = refit(self._past.scored(), self._basis, self._table.scenario)
        if fit.through == self._past.scored_keys[-1]:
            self._keep_fit(replace(fit, amendment=self.fit.amendment))
        else:  # the store has been replaced by one without these days, so keep the fit and count the days afresh
            self._keep_fit(self.fit)
            self._is_loaded = False

    def _plan_rescoring(self, amendments: Amendments) -> _Rescoring:
        """List the days that the amendments since the fit's have changed."""
        if amendments.amendment < self.fit.amendment:  # the store has been replaced by one that counts from the start
            self._keep_fit(replace(self.fit, amendment=0))
        self._is_loaded = False  # a restore has replaced the documents too
        self._load()
        keys = self._past.amended_keys(amendments, since=self.fit.amendment)
        return _Rescoring(amendments.amendment, keys, changes_any_day=bool(keys))

    def _learn_again(self) -> LearntFit:
        """Fit to the same dates as the last fit did, so that withdrawing a correction brings that fit back exactly."""
        scored = ((key, issue) for key, issue in self._past.scored() if key <= self.fit.through)
        return replace(refit(scored, self._basis, self._table.scenario), through=self.fit.through)

    def _keep_fit(self, fit: LearntFit) -> None:
        """Store a fit, and then use it."""
        LEARNT_FIT.put(self._store, self._name, fit)
        self.fit = fit

    def _persistence_share(self, now: float) -> float:
        """Return the share of the clear sky on the last wholly measured day within a week, or NaN."""
        today = self.clear_day(local_date(now, self._zone))
        last_day_over = today.date
        if not today.is_dark and not _is_over(today, now):
            last_day_over -= ONE_DAY
        if self._persistence is None or self._persistence[0] != last_day_over:
            self._persistence = (last_day_over, self._last_measured_share(last_day_over))
        return self._persistence[1]

    def _last_measured_share(self, newest: date) -> float:
        """Look back from a date for a day that was wholly measured, and return its share of the clear sky, or NaN."""
        for days_back in range(_PERSISTENCE_DAYS):
            day = self.clear_day(newest - days_back * ONE_DAY)
            measured = day.whole(self._measure(day.hours))
            if measured is not None:
                return min(float(measured.sum() / day.clear.sum()), MAX_SHARE)
        return math.nan


def _is_over(day: ClearSkyDay, now: float) -> bool:
    """Tell whether the sun has set on a day that is not dark, and its last estimates have had time to be stored."""
    _, dusk = day.dawn_and_dusk()
    return now >= dusk + _SETTLE_SECONDS


def _issue_of(forecast: DayForecast, fit: LearntFit, weather_issued: int) -> Issue:
    """Put a forecast in its stored form, with the energy that each of the fitted scenarios would have forecast."""
    day = forecast.day
    weather = forecast.weather
    fitted = fit.coefficients.fitted

    rivals = {}
    for scenario in fitted:
        energy = float(weather.share(day, fit.coefficients, scenario) @ day.clear / 1000)
        if math.isfinite(energy):
            rivals[scenario] = round(energy, 3)

    modelled = []
    if np.isfinite(weather.modelled).any():
        modelled = _sunlit_values(day, weather.modelled)

    return Issue(
        basis=fit.basis,
        issued=weather_issued,
        start=int(day.hours[0]),
        clear=day.clear.tolist(),
        cloud=_sunlit_values(day, weather.cloud),
        humidity=_sunlit_values(day, weather.humidity),
        modelled=modelled,
        forecast=forecast.forecast.tolist(),
        firm=forecast.firm.tolist(),
        day_firm=round(forecast.day_firm, 3),
        scenario=forecast.scenario,
        setting=fit.setting if forecast.scenario in fitted else None,
        rivals=rivals,
    )


def _sunlit_values(day: ClearSkyDay, values: Floats) -> list[float | None]:
    """List hourly values for storing, with 0 in the hours without sun and None for NaN."""
    sunlit = np.where(day.clear > 0, values, 0.0).round(3)
    return [None if math.isnan(value) else value for value in sunlit.tolist()]
