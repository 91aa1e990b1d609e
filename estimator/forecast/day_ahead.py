"""The day-ahead scenarios together: fitting them, choosing among them, and the level that can be counted on.

A *scenario* is one way to turn a weather forecast into each hour's share of the clear sky. Those in `BY_CLOUD` use
cloud cover and humidity, and those in `BY_GHI` use the weather model's own irradiance.

Greenwood's forms are fitted to daily energy, and a month with too few days takes the annual fit. The *firm* level is
the one that is exceeded nine times in ten. Its margin is a share of the clear sky, which is found separately for whole
days and for each hour of the day, and from 200 days on for brighter and duller forecasts. A forecast that was made by
persistence is never learnt from.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from . import corrections, greenwood, weather_regression
from .greenwood import ALBUQUERQUE, EQUATIONS, Correlation, PastDays
from .weather_regression import Regression

REGRESSION = "regression"
BLEND = "blend"
_BLENDED = ("3.8-annual", "3.8-monthly", REGRESSION)  # their mean errs less than any one of them
CLOUD_ONLY = "3.7-annual"  # stands in wherever humidity is not forecast
BY_CLOUD = (*(f"{equation}-{period}" for equation in EQUATIONS for period in ("annual", "monthly")), REGRESSION, BLEND)
GHI_RAW = "ghi-raw"  # the weather model's irradiance as it is
GHI_ONLY = "ghi-only"  # corrected without other inputs
GHI_REGRESSION = "ghi-regression"  # corrected with cloud cover and humidity too
BY_GHI = (GHI_RAW, GHI_ONLY, GHI_REGRESSION)
SCENARIOS = (*BY_CLOUD, *BY_GHI)

MIN_FIT_DAYS = 10
MIN_MONTH_DAYS = 15
MIN_ERROR_DAYS = 20  # of errors out of sample, before they choose the scenario and set `firm`
ERROR_DAYS = 365
TWILIGHT = 20.0  # W/m2 of clear sky, below which a share of it is noise
FIRM_RISK = 0.1
# Where no errors are known, the firm level is this share of the forecast.
CAUTIOUS_HOUR = 0.15
CAUTIOUS_DAY = 0.3
_BIN_DAYS = 100  # the fewest days in each bin of brightness, once there are several


@dataclass(frozen=True)
class Coefficients:
    """Every scenario that could be fitted. With none, each equation has Greenwood's own annual coefficients."""

    correlations: dict[str, tuple[Correlation, ...]] = field(default_factory=dict)  # one, or one for each month
    regression: Regression | None = None
    corrections: dict[str, Regression] = field(default_factory=dict)  # of the model's irradiance, by further inputs

    @property
    def fitted(self) -> list[str]:
        """Return the names of the scenarios that have been fitted."""
        names = list(self.correlations)
        if self.regression:
            names += [REGRESSION, BLEND]
        if self.corrections:
            names += BY_GHI
        return names

    def corrected(self, scenario: str, modelled: Floats, cloud: Floats, humidity: Floats, hours: Ints) -> Floats:
        """Return each hour's share of the clear sky by a scenario of `BY_GHI`. It is NaN where `modelled` is."""
        fits = {}
        if scenario == GHI_REGRESSION:
            fits = self.corrections
        elif scenario == GHI_ONLY:
            fits = {inputs: regression for inputs, regression in self.corrections.items() if not inputs}
        return corrections.share(fits, modelled, cloud, humidity, hours)

    def share(self, scenario: str, cloud: Floats, humidity: Floats, hours: Ints, month: int) -> Floats:
        """Return the share of the clear sky in each hour of one day, by a scenario of `BY_CLOUD`.

        `CLOUD_ONLY` stands in where the scenario lacks humidity. The share is NaN where cloud cover is missing.
        """
        if scenario == BLEND and self.regression:
            return np.asarray(np.mean([self.share(name, cloud, humidity, hours, month) for name in _BLENDED], axis=0))
        if scenario == REGRESSION and self.regression:
            share = self.regression.share(cloud, humidity, hours)
        else:
            share = self._correlation(scenario, month).share(cloud, humidity)
        return np.where(np.isnan(share), self._correlation(CLOUD_ONLY, month).share(cloud, humidity), share)

    def _correlation(self, scenario: str, month: int) -> Correlation:
        """Return the scenario's fitted correlation for a month, or else that of `CLOUD_ONLY`, or else Greenwood's."""
        by_month = self.correlations.get(scenario) or self.correlations.get(CLOUD_ONLY)
        if by_month:
            return by_month[(month - 1) % len(by_month)]  # an annual fit is one entry for all months
        equation = scenario[:3]
        return ALBUQUERQUE.get(equation, ALBUQUERQUE[CLOUD_ONLY[:3]])


def fit(days: PastDays) -> Coefficients:
    """Fit each scenario that has enough days. A month with too few takes the annual coefficients."""
    days_with_cloud = _complete_days(days, days.cloud)
    days_with_humidity = _complete_days(days_with_cloud, days_with_cloud.humidity)
    correlations: dict[str, tuple[Correlation, ...]] = {}
    for equation, (_, humidity_power) in EQUATIONS.items():
        usable = days_with_cloud if humidity_power == 0 else days_with_humidity
        if len(usable) >= MIN_FIT_DAYS:
            annual = greenwood.fit(usable, equation)
            correlations[f"{equation}-annual"] = (annual,)
            correlations[f"{equation}-monthly"] = _fit_months(usable, equation, annual)
    regression = None
    if len(days_with_humidity) >= MIN_FIT_DAYS:
        regression = weather_regression.fit(days_with_humidity)
    return Coefficients(correlations, regression, corrections.fit(_complete_days(days, days.modelled), MIN_FIT_DAYS))


def _fit_months(days: PastDays, equation: str, annual: Correlation) -> tuple[Correlation, ...]:
    """Fit an equation to each of the twelve months. A month with too few days takes `annual`."""
    correlations = []
    for month in range(1, 13):
        month_days = days[days.month == month]
        if len(month_days) >= MIN_MONTH_DAYS:
            correlations.append(greenwood.fit(month_days, equation))
        else:
            correlations.append(annual)
    return tuple(correlations)


def _complete_days(days: PastDays, values: Floats) -> PastDays:
    """Return the days on which `values`, which is one of their columns, is known in every hour."""
    complete = np.asarray(np.isfinite(values).all(axis=1))
    if complete.all():
        return days  # without a copy
    return days[complete]


def held_out_rmse(errors: Mapping[str, Floats]) -> dict[str, float]:
    """Return each scenario's RMSE, from its daily errors, over the recent days that all scenarios forecast.

    An error is NaN on a day without a forecast. The result is empty while there are fewer than `MIN_ERROR_DAYS` days.
    """
    table = np.array([daily_errors[-ERROR_DAYS:] for daily_errors in errors.values()], ndmin=2)
    table = table[:, np.isfinite(table).all(axis=0)]
    if table.shape[1] < MIN_ERROR_DAYS:
        return {}
    return dict(zip(errors, np.sqrt((table**2).mean(axis=1)).tolist(), strict=True))


class Margin(NamedTuple):
    """How far the real irradiance falls short of a forecast one time in ten, by how bright the forecast is."""

    shares: tuple[float, ...]  # each bin's mean forecast, as a share of the clear sky
    shortfalls: tuple[float, ...]  # each bin's shortfall, likewise

    def firm(self, forecast: Floats, clear: Floats) -> Floats:
        """Return the level that is exceeded nine times in ten, in the forecast's unit, from 0 up to the forecast."""
        shortfall = np.interp(forecast / np.maximum(clear, 1e-9), self.shares, self.shortfalls)
        return np.asarray(np.clip(forecast - shortfall * clear, 0, forecast))


def margin(forecast: Floats, measured: Floats, clear: Floats) -> Margin | None:
    """Work out the margin from one past forecast a day, or return None with fewer than `MIN_ERROR_DAYS` of them.

    Bright and dull forecasts fail differently, so the days are sorted into bins of brightness.
    """
    if len(clear) < MIN_ERROR_DAYS:
        return None
    share = forecast / clear
    shortfall = (forecast - measured) / clear
    bin_count = max(len(clear) // _BIN_DAYS, 1)
    shares = []
    shortfalls = []
    for rows in np.array_split(np.argsort(share, kind="stable"), bin_count):
        # This is the rank of split conformal prediction, which keeps the promise in a small sample too.
        rank = max(int((len(rows) + 1) * FIRM_RISK), 1)
        shares.append(round(float(share[rows].mean()), 4))
        shortfalls.append(round(float(np.sort(shortfall[rows])[-rank]), 4))
    return Margin(tuple(shares), tuple(shortfalls))


def hourly_means(time: Ints, seconds: int, values: Floats, hours: Ints, min_coverage: float = 0.75) -> Floats:
    """Average rows that end at `time` and last `seconds` over the hours that end at `hours`.

    Negative values count as 0. An hour is NaN if less than `min_coverage` of it was measured.
    """
    if not len(time):
        return np.full(len(hours), np.nan)
    known = np.isfinite(values)
    row_seconds = np.minimum(np.diff(time, prepend=time[0] - seconds), seconds)  # so that no rows overlap
    edges = np.column_stack([time - row_seconds, time]).ravel()

    def integrate(rate: Floats) -> Floats:
        """Return the integral over each hour of a rate that is constant in each row, and 0 between rows."""
        running = np.cumsum(np.column_stack([np.zeros(len(time)), rate * row_seconds]).ravel())
        return np.asarray(np.interp(hours, edges, running) - np.interp(hours - greenwood.HOUR, edges, running))

    covered_seconds = integrate(known.astype(float))
    total = integrate(np.where(known, np.maximum(values, 0), 0))
    return total / np.where(covered_seconds >= min_coverage * greenwood.HOUR, covered_seconds, np.nan)
