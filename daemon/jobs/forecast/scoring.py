"""One plane's forecasts: issued, scored and learnt from. The daemon and the backtest both walk it forward."""

import contextlib
import functools
from collections import deque
from collections.abc import Callable, Iterator
from datetime import date

import numpy as np
from msgspec.structs import replace

from heliolog.config import StationFile
from heliolog.config.forecast import Forecast
from heliolog.drivers.weather.weather import Weather
from heliolog.estimator import Plane
from heliolog.estimator.arrays import Floats, Ints, time_range
from heliolog.estimator.forecast.greenwood import HOUR
from heliolog.estimator.forecast.weather_regression import MAX_SHARE

from ...archive.store import Reader, StoreError
from ...settings import planes_of, site_of
from .day_forecast import (
    MAX_MEASURED,
    ONE_DAY,
    ClearSkyDay,
    DayForecast,
    clear_day,
    day_forecast,
    day_weather,
    local_date,
)
from .documents import DocumentStore, Issue, LearntFit, applying
from .learning import KEEP_DAYS, refit, running_scores

HORIZONTAL = "horizontal"
SCORE_DAYS = 90
CLOCK_SLACK = HOUR  # how far an issue time may be ahead of our clock
_PERSISTENCE_DAYS = 7
_SETTLE_SECONDS = 900  # after dusk, for the last estimates to be stored

Measure = Callable[[Ints], Floats]  # mean irradiance in the hours that end at these times, W/m2, or NaN


def forecast_planes(config: StationFile) -> dict[str, Plane]:
    """The station's arrays, or the horizontal if it has none."""
    return planes_of(config) or {HORIZONTAL: Plane(0.0)}


def place_basis(config: StationFile) -> str:
    """What must be unchanged for old weather to apply."""
    source = config.forecast and config.forecast.source
    return f"{config.station.latitude:.1f} {config.station.longitude:.1f} {source or 'files'}"


def plane_basis(config: StationFile, plane: Plane) -> str:
    """What must be unchanged for old forecasts to teach anything."""
    rows = f" {plane.gcr:.2f}" if plane.gcr else ""
    return f"{place_basis(config)} {plane.tracking} {plane.tilt:.0f} {plane.azimuth:.0f}{rows}"


def stored_fit(documents: DocumentStore | Reader, name: str, config: StationFile, plane: Plane) -> LearntFit:
    """What has been learnt of a plane, which may be nothing. Margins hold only for the scenario that earned them."""
    basis, setting = plane_basis(config, plane), (config.forecast or Forecast()).scenario
    fit = dict(applying(documents, "forecast.fit", LearntFit, basis)).get(name, LearntFit(basis=basis, setting=setting))
    return fit if fit.setting == setting else replace(fit, setting=setting, hour_margins={}, day_margin=None)


class Forecaster:
    """Sees only what has happened by `now`. While the store fails, it forecasts without learning."""

    def __init__(
        self, name: str, plane: Plane, config: StationFile, documents: DocumentStore, measure: Measure
    ) -> None:
        self._name, self._plane, self._config, self._documents, self._measure = name, plane, config, documents, measure
        self._table, self._zone = config.forecast or Forecast(), config.station.zone
        self._basis = plane_basis(config, plane)
        self._issued, self._scored = f"forecast.issued.{name}", f"forecast.scored.{name}"
        self.clear_day = functools.lru_cache(_PERSISTENCE_DAYS + 3)(
            functools.partial(clear_day, zone=self._zone, site=site_of(config), plane=plane)
        )
        self.fit = LearntFit(basis=self._basis, setting=self._table.scenario)
        self.on_scored: Callable[[str, Issue], None] = lambda key, issue: None
        self._loaded = False
        self._pending: dict[str, Issue] = {}
        self._keys: list[str] = []  # of the scored days
        self._recent: deque[tuple[float, float, float]] = deque(maxlen=SCORE_DAYS)
        self._persistence: tuple[date, float] | None = None

    def advance(self, now: float, weather: Weather | None) -> list[DayForecast]:
        """Score the days that are over, refit if it is time, and issue today and tomorrow."""
        with contextlib.suppress(StoreError):
            self._load()
            self._score(now)
            self._refit()
        if weather and not -CLOCK_SLACK <= now - (weather.issued or 0) <= self._table.expire_hours * HOUR:
            weather = None
        today = local_date(now, self._zone)
        days, site = map(self.clear_day, (today, today + ONE_DAY)), site_of(self._config)
        found = [day_forecast(day, day_weather(weather, day, site, self._plane), self.fit) for day in days]
        for index, each in enumerate(found):
            with contextlib.suppress(StoreError):
                if np.isnan(each.energy):
                    found[index] = day_forecast(each.day, each.weather, self.fit, self._last_share(now))
                elif weather and self._loaded and not each.day.is_dark:
                    self._issue(each, weather.issued or 0, now)
        return found

    @property
    def days_scored(self) -> int:
        """How many days there are to learn from."""
        return len(self._keys)

    def scores(self) -> dict[str, float | None] | None:
        """How the last SCORE_DAYS scored days went."""
        return running_scores(self._recent)

    def _load(self) -> None:
        if self._loaded:
            return
        self.fit = stored_fit(self._documents, self._name, self._config, self._plane)
        self._keys = []
        self._recent.clear()
        for key, issue in self._scored_days():
            self._note(key, issue)
        self._pending = dict(applying(self._documents, self._issued, Issue, self._basis))
        self._loaded = True

    def _scored_days(self) -> Iterator[tuple[str, Issue]]:
        """Version 1 could score a day against a panel sensor's impossible readings."""
        found = applying(self._documents, self._scored, Issue, self._basis)
        return ((key, issue) for key, issue in found if max(issue.measured, default=0) <= MAX_MEASURED)

    def _note(self, key: str, issue: Issue) -> None:
        self._keys.append(key)
        self._keys.sort()
        self._recent.append((issue.energy, issue.day_firm, issue.measured_energy))

    def _issue(self, found: DayForecast, issued: int, now: float) -> None:
        """The forecast that counts is the last before the day begins, or failing that the first before dawn."""
        day, key = found.day, found.day.date.isoformat()
        deadline = day.hours[0] - HOUR if key in self._pending else day.dawn_and_dusk()[0]
        if now >= deadline or key in self._keys:  # a day is scored once, whatever the clock does
            return
        coefficients, weather = self.fit.coefficients, found.weather
        energy = {name: weather.share(day, coefficients, name) @ day.clear / 1000 for name in coefficients.fitted}

        def listed(values: Floats) -> list[float | None]:
            return [None if each != each else each for each in np.where(day.clear > 0, values, 0.0).round(3).tolist()]

        issue = Issue(
            basis=self._basis,
            issued=issued,
            start=int(day.hours[0]),
            clear=day.clear.tolist(),
            cloud=listed(weather.cloud),
            humidity=listed(weather.humidity),
            modelled=listed(weather.modelled) if np.isfinite(weather.modelled).any() else [],
            forecast=found.forecast.tolist(),
            firm=found.firm.tolist(),
            day_firm=round(found.day_firm, 3),
            scenario=found.scenario,
            setting=self.fit.setting if found.scenario in energy else None,
            rivals={name: round(float(each), 3) for name, each in energy.items() if np.isfinite(each)},
        )
        if issue != self._pending.get(key):
            self._documents.put(self._issued, key, issue)
            self._pending[key] = issue

    def _score(self, now: float) -> None:
        for key, issue in sorted(self._pending.items()):
            hours = issue.start + time_range(0, HOUR * len(issue.clear), HOUR)
            day = ClearSkyDay(date.fromisoformat(key), hours, np.array(issue.clear))
            if now < day.dawn_and_dusk()[1] + _SETTLE_SECONDS:
                return
            if key not in self._keys and (measured := day.whole(self._measure(hours))) is not None:
                issue = replace(issue, measured=measured.round(1).tolist())
                self._documents.put(self._scored, key, issue)
                self._note(key, issue)
                self.on_scored(key, issue)
            self._documents.discard(self._issued, (day.date + ONE_DAY).isoformat())
            del self._pending[key]

    def _refit(self) -> None:
        """Both the schedule and what is kept go by the count of scored days, which no step of the clock can upset."""
        news = sum(key > self.fit.through for key in self._keys)
        if news < (self._table.refit_days if self.fit.day_margin else 1):
            return
        self._keys = self._keys[-KEEP_DAYS:]
        self._documents.discard(self._scored, self._keys[0])
        fit = refit(self._scored_days(), self._basis, self._table.scenario)
        if fit.through != self._keys[-1]:  # the store was replaced under us: keep the fit, and count afresh
            self._documents.put("forecast.fit", self._name, self.fit)
            self._loaded = False
            return
        self._documents.put("forecast.fit", self._name, fit)
        self.fit = fit

    def _last_share(self, now: float) -> float:
        """The share of the clear sky on the last whole day that was measured, within a week; or NaN."""
        today = self.clear_day(local_date(now, self._zone))
        over = today.is_dark or now >= today.dawn_and_dusk()[1] + _SETTLE_SECONDS
        newest = today.date if over else today.date - ONE_DAY
        if self._persistence is None or self._persistence[0] != newest:
            share = np.nan
            for day in (self.clear_day(newest - back * ONE_DAY) for back in range(_PERSISTENCE_DAYS)):
                if (measured := day.whole(self._measure(day.hours))) is not None:
                    share = min(float(measured.sum() / day.clear.sum()), MAX_SHARE)
                    break
            self._persistence = newest, share
        return self._persistence[1]
