"""Learning from scored days: each scenario's coefficients, which scenario does best, and the margins for `firm`.

The coefficients are fitted to all the days. The choice of scenario and the margins rest only on forecasts that were
made before their day, so they show how the forecast does on days that it has not seen.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from heliolog.config.times import HOUR
from heliolog.estimator.arrays import Floats
from heliolog.estimator.forecast import day_ahead
from heliolog.estimator.forecast.day_ahead import BY_CLOUD, BY_GHI, ERROR_DAYS, SCENARIOS, TWILIGHT, Margin, margin
from heliolog.estimator.forecast.greenwood import PastDays

from ...archive.documents.forecast import Issue, LearntFit

_HOURS = 25  # in the longest day


@dataclass(frozen=True)
class _Day:
    """A scored day as arrays, which take far less memory than its document. Hourly values are in W/m2."""

    date: date
    start: int  # the end of the first hour
    setting: str | None
    clear: Floats
    cloud: Floats
    humidity: Floats
    modelled: Floats
    forecast: Floats
    measured: Floats
    errors: Floats  # of the day's energy in kWh/m2, by each of SCENARIOS; NaN for one that was not yet fitted


def refit(scored: Iterable[tuple[str, Issue]], basis: str, setting: str) -> LearntFit:
    """Fit every scenario to some scored days, which come with their ISO dates and in order of date."""
    days = [_as_arrays(key, issue) for key, issue in scored]
    if not days:
        return LearntFit(basis=basis, setting=setting)
    coefficients = day_ahead.fit(_as_tables(days))
    held_out = _held_out_rmse(days, coefficients.fitted)

    # Margins hold only for the scenario that earned them.
    recent_days = [day for day in days if day.setting == setting][-ERROR_DAYS:]
    hour_margins, day_margin = _margins(recent_days)
    return LearntFit(
        basis=basis,
        setting=setting,
        through=days[-1].date.isoformat(),
        days=len(days),
        coefficients=coefficients,
        held_out={name: round(rmse, 4) for name, rmse in held_out.items()},
        hour_margins=hour_margins,
        day_margin=day_margin,
    )


def _as_arrays(key: str, issue: Issue) -> _Day:
    """Convert a scored day's document."""
    rivals = np.array([issue.rivals.get(name, np.nan) for name in SCENARIOS])
    return _Day(
        date=date.fromisoformat(key),
        start=issue.start,
        setting=issue.setting,
        clear=_padded(issue.clear),
        cloud=_padded(issue.cloud),
        humidity=_padded(issue.humidity),
        modelled=_padded(issue.modelled or [None] * len(issue.clear)),
        forecast=_padded(issue.forecast),
        measured=_padded(issue.measured),
        errors=rivals - issue.measured_energy,
    )


def _padded(hourly: Sequence[float | None]) -> Floats:
    """Return hourly values with NaN for None, and with zeros after them to the length of the longest day."""
    padded = np.zeros(_HOURS)
    padded[: len(hourly)] = np.array(hourly, dtype=float)
    return padded


def _as_tables(days: Sequence[_Day]) -> PastDays:
    """Lay out days as the estimator fits to them, with a row for each."""
    return PastDays(
        time=np.array([day.start for day in days], np.int64),
        month=np.array([day.date.month for day in days]),
        clear=np.array([day.clear for day in days]),
        cloud=np.array([day.cloud for day in days]),
        humidity=np.array([day.humidity for day in days]),
        measured=np.array([day.measured for day in days]),
        modelled=np.array([day.modelled for day in days]),
    )


def _held_out_rmse(days: Sequence[_Day], fitted: Sequence[str]) -> dict[str, float]:
    """Return each fitted scenario's daily RMSE in kWh/m2, from what it said of each day beforehand."""
    errors = dict(zip(SCENARIOS, np.transpose([day.errors for day in days]), strict=True))

    def compare(family: tuple[str, ...]) -> dict[str, float]:
        """Judge some scenarios on the days that all of them forecast."""
        return day_ahead.held_out_rmse({name: errors[name] for name in fitted if name in family})

    # A source may have begun or ceased to give one kind of weather, and then the two families share too few days.
    return compare(SCENARIOS) or compare(BY_CLOUD) | compare(BY_GHI)


def _margins(days: Sequence[_Day]) -> tuple[dict[int, Margin], Margin | None]:
    """Return the margins for each UTC hour and for the whole day, as far as there are enough days to tell them."""
    if not days:
        return {}, None
    forecast = np.array([day.forecast for day in days])
    measured = np.array([day.measured for day in days])
    clear = np.array([day.clear for day in days])
    utc_hours = np.array([day.start // HOUR + np.arange(_HOURS) for day in days]) % 24

    hour_margins = {}
    for utc_hour in range(24):
        cells = (utc_hours == utc_hour) & (clear >= TWILIGHT)
        if hour_margin := margin(forecast[cells], measured[cells], clear[cells]):
            hour_margins[utc_hour] = hour_margin
    day_margin = margin(forecast.sum(axis=1), measured.sum(axis=1), clear.sum(axis=1))
    return hour_margins, day_margin
