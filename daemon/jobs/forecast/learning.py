"""Learning from scored days: each scenario's coefficients, which scenario does best, and the margins for `firm`.

The coefficients are fitted to all the days. The choice of scenario and the margins rest only on forecasts that were
made before their day, so they show how the forecast does on days that it has not seen.
"""

from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np

from heliolog.config.times import HOUR
from heliolog.estimator.arrays import Floats
from heliolog.estimator.forecast import day_ahead
from heliolog.estimator.forecast.day_ahead import BY_CLOUD, BY_GHI, ERROR_DAYS, SCENARIOS, TWILIGHT, Margin, margin
from heliolog.estimator.forecast.greenwood import PastDays

from ...archive.documents.forecast import Issue, LearntFit

_HOURS = 25  # in the longest day


def refit(scored: Sequence[tuple[str, Issue]], basis: str, setting: str) -> LearntFit:
    """Fit every scenario to some scored days, which come with their ISO dates and in order of date."""
    if not scored:
        return LearntFit(basis=basis, setting=setting)
    dates = [key for key, _ in scored]
    issues = [issue for _, issue in scored]
    coefficients = day_ahead.fit(_past_days(dates, issues))
    held_out = _held_out_rmse(issues, coefficients.fitted)

    # Margins hold only for the scenario that earned them.
    recent = [issue for issue in issues if issue.setting == setting][-ERROR_DAYS:]
    hour_margins, day_margin = _margins(recent)
    return LearntFit(
        basis=basis,
        setting=setting,
        through=dates[-1],
        days=len(dates),
        coefficients=coefficients,
        held_out={name: round(rmse, 4) for name, rmse in held_out.items()},
        hour_margins=hour_margins,
        day_margin=day_margin,
    )


def _table(days: Sequence[Sequence[float | None]]) -> Floats:
    """Lay out hourly lists with a row for each day. None becomes NaN, and a short day is padded with zeros."""
    table = np.zeros((len(days), _HOURS))
    for row, hourly in enumerate(days):
        table[row, : len(hourly)] = np.array(hourly, dtype=float)
    return table


def _past_days(dates: Sequence[str], issues: Sequence[Issue]) -> PastDays:
    """Lay out scored days as the estimator fits to them."""
    return PastDays(
        time=np.array([issue.start for issue in issues], np.int64),
        month=np.array([date.fromisoformat(key).month for key in dates]),
        clear=_table([issue.clear for issue in issues]),
        cloud=_table([issue.cloud for issue in issues]),
        humidity=_table([issue.humidity for issue in issues]),
        measured=_table([issue.measured for issue in issues]),
        modelled=_table([issue.modelled or [None] * len(issue.clear) for issue in issues]),
    )


def _held_out_rmse(issues: Sequence[Issue], fitted: Iterable[str]) -> dict[str, float]:
    """Return each fitted scenario's daily RMSE in kWh/m2, from what it said of each day beforehand."""
    measured = np.array([issue.measured_energy for issue in issues])
    errors = {name: np.array([issue.rivals.get(name, np.nan) for issue in issues]) - measured for name in fitted}

    def compare(family: tuple[str, ...]) -> dict[str, float]:
        """Judge some scenarios on the days that all of them forecast."""
        return day_ahead.held_out_rmse({name: error for name, error in errors.items() if name in family})

    # A source may have begun or ceased to give one kind of weather, and then the two families share too few days.
    return compare(SCENARIOS) or compare(BY_CLOUD) | compare(BY_GHI)


def _margins(issues: Sequence[Issue]) -> tuple[dict[int, Margin], Margin | None]:
    """Return the margins for each UTC hour and for the whole day, as far as there are enough days to tell them."""
    forecast = _table([issue.forecast for issue in issues])
    measured = _table([issue.measured for issue in issues])
    clear = _table([issue.clear for issue in issues])
    first_hours = np.array([issue.start // HOUR for issue in issues], np.int64)
    utc_hours = (first_hours[:, np.newaxis] + np.arange(_HOURS)) % 24

    hour_margins = {}
    for utc_hour in range(24):
        cells = (utc_hours == utc_hour) & (clear >= TWILIGHT)
        if hour_margin := margin(forecast[cells], measured[cells], clear[cells]):
            hour_margins[utc_hour] = hour_margin
    day_margin = margin(forecast.sum(axis=1), measured.sum(axis=1), clear.sum(axis=1))
    return hour_margins, day_margin
