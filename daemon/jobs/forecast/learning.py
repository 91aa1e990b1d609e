"""From scored days to a fit, and to running scores."""

from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np

from heliolog.estimator.forecast import day_ahead
from heliolog.estimator.forecast.day_ahead import BY_CLOUD, BY_GHI, ERROR_DAYS, SCENARIOS, TWILIGHT, margin
from heliolog.estimator.forecast.greenwood import HOUR, PastDays

from ...messages import rounded
from .documents import Issue, LearntFit

KEEP_DAYS = 1096
_HOURS = 25  # in the longest day


def refit(scored: Iterable[tuple[str, Issue]], basis: str, setting: str) -> LearntFit:
    """Fit every scenario to at most KEEP_DAYS days. The choice and the margins rest on forecasts made beforehand."""
    table = np.zeros((6, KEEP_DAYS, _HOURS))
    starts, months, own, errors, through = [], [], [], [], ""
    for row, (through, issue) in zip(range(KEEP_DAYS), scored, strict=False):
        modelled = issue.modelled or [None] * len(issue.clear)
        hourly = issue.clear, issue.cloud, issue.humidity, issue.measured, modelled, issue.forecast
        table[:, row, : len(issue.clear)] = np.array(hourly, dtype=float)
        starts.append(issue.start)
        months.append(date.fromisoformat(through).month)
        own.append(issue.setting == setting)
        energy = issue.measured_energy
        errors.append(np.array([issue.rivals.get(name, np.nan) for name in SCENARIOS]) - energy)
    if not through:
        return LearntFit(basis=basis, setting=setting)
    *columns, forecast = table[:, : len(starts)]
    days = PastDays(np.array(starts, np.int64), np.array(months), *columns)
    coefficients = day_ahead.fit(days)
    by_scenario = dict(zip(SCENARIOS, np.transpose(errors), strict=True))
    together, *apart = (
        day_ahead.held_out_rmse({name: by_scenario[name] for name in coefficients.fitted if name in names})
        for names in (SCENARIOS, BY_CLOUD, BY_GHI)
    )
    held_out = together or apart[0] | apart[1]  # a source may have begun or ceased to give one kind of weather

    recent = np.flatnonzero(own)[-ERROR_DAYS:]
    forecast, measured, clear = forecast[recent], days.measured[recent], days.clear[recent]
    hour = (days.time[recent, None] // HOUR + np.arange(_HOURS)) % 24
    by_hour = {each: (hour == each) & (clear >= TWILIGHT) for each in range(24)}
    margins = {each: margin(forecast[rows], measured[rows], clear[rows]) for each, rows in by_hour.items()}
    return LearntFit(
        basis=basis,
        setting=setting,
        through=through,
        days=len(starts),
        coefficients=coefficients,
        held_out={name: round(rmse, 4) for name, rmse in held_out.items()},
        hour_margins={each: found for each, found in margins.items() if found},
        day_margin=margin(forecast.sum(axis=1), measured.sum(axis=1), clear.sum(axis=1)),
    )


def running_scores(days: Sequence[tuple[float, float, float]]) -> dict[str, float | None] | None:
    """From each day's forecast, firm and measured energy, kWh/m2."""
    if not days:
        return None
    forecast, firm, measured = np.transpose(days)
    return {
        "days": len(days),
        "rmse": rounded(np.sqrt(np.mean((forecast - measured) ** 2)), 3),
        "bias": rounded(np.mean(forecast - measured), 3),
        "firm_met": rounded(np.mean(measured >= firm), 3),
    }
