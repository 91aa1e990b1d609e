"""A backtest's tables, after those of Greenwood's chapter 4."""

import calendar
from collections.abc import Iterator, Mapping, Sequence
from datetime import tzinfo

import numpy as np

from heliolog.config.problems import counted
from heliolog.config.times import to_datetime
from heliolog.daemon.archive.documents.forecast import LearntFit
from heliolog.estimator.arrays import Floats, Ints, Mask
from heliolog.estimator.forecast.corrections import INPUTS
from heliolog.estimator.forecast.day_ahead import GHI_REGRESSION, REGRESSION, SCENARIOS, TWILIGHT
from heliolog.estimator.forecast.greenwood import HOUR
from heliolog.estimator.forecast.weather_regression import Regression

from ..text import number, table
from .backtest import ScoredDay

WARM_UP_DAYS = 90
COMPARED = ("forecast", "persistence", "climatology")
_BANDS = ("0-20", "20-40", "40-60", "60-80", "80-100")  # table 4.7; the last takes brighter days too

Columns = Mapping[str, Floats]


def judged(trials: Sequence[ScoredDay], warm_up_days: int) -> list[ScoredDay]:
    """The days after the warm-up that follow a measured day, so that persistence meets the same days."""
    return [
        each for each in trials if (each.date - trials[0].date).days >= warm_up_days and "persistence" in each.baselines
    ]


def _hours(trial: ScoredDay) -> dict[str, Floats]:
    issue = trial.issue
    found = {"measured": issue.measured, "clear": issue.clear, "forecast": issue.forecast, "firm": issue.firm}
    return {name: np.asarray(values, dtype=float) for name, values in {**found, **trial.baselines}.items()}


def daily(trials: Sequence[ScoredDay]) -> Columns:
    """Each day's energy, kWh/m2, as measured and by every forecast; NaN where a scenario was not yet fitted."""
    rows = [
        {name: values.sum() / 1000 for name, values in _hours(each).items()}
        | {name: each.issue.rivals.get(name, np.nan) for name in SCENARIOS}
        | {"firm": each.issue.day_firm}
        for each in trials
    ]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def hourly(trials: Sequence[ScoredDay], zone: tzinfo) -> tuple[Columns, Ints]:
    """The daylight hours, W/m2, and the local hour at which each begins."""
    rows = [_hours(each) for each in trials]
    columns = {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}
    lit = columns["clear"] >= TWILIGHT
    ends = np.concatenate([each.hours for each in trials])[lit].tolist()
    local = np.array([to_datetime(end - HOUR, zone).hour for end in ends])
    return {name: values[lit] for name, values in columns.items()}, local


def rmse(forecast: Floats, measured: Floats) -> float:
    """Equation 3.9."""
    return float(np.sqrt(np.mean((forecast - measured) ** 2)))


def relative_rmse(forecast: Floats, measured: Floats) -> float:
    """Equation 3.10, in percent, over what was measured above zero."""
    lit = measured > 0
    return 100 * rmse(forecast[lit] / measured[lit], np.ones(lit.sum())) if lit.any() else np.nan


def _ratio(forecast: Floats, other: Floats, measured: Floats) -> float:
    return rmse(forecast, measured) / (rmse(other, measured) or np.nan)


def firm_met(columns: Columns) -> float:
    """How often the measurement reached `firm`, in percent."""
    return float(100 * np.mean(columns["measured"] >= columns["firm"]))


def lines(trials: Sequence[ScoredDay], fit: LearntFit, zone: tzinfo) -> Iterator[str]:
    """The whole report."""
    days, (hours, local) = daily(trials), hourly(trials, zone)
    ratios = " and ".join(
        f"{_ratio(days['forecast'], days[name], days['measured']):.3f} of {name}'s" for name in COMPARED[1:]
    )
    span = f"{counted(len(trials), 'day')} from {trials[0].date} to {trials[-1].date}"
    yield f"{span}, each forecast from earlier days alone."
    yield f"Daily RMSE {rmse(days['forecast'], days['measured']):.3f} kWh/m2: {ratios}."
    yield f"Firm (P90) met on {firm_met(days):.1f} % of days and in {firm_met(hours):.1f} % of daylight hours."
    yield from _by_scenario(trials, days)
    months = np.array([each.date.month for each in trials])
    groups = {calendar.month_abbr[month]: months == month for month in range(1, 13)}
    yield from _grouped("By month: RMSE, daily kWh/m2", "month", "days", days, groups, 3)
    groups = {f"{hour:02}-{hour + 1:02}": local == hour for hour in range(24)} | {"all": local >= 0}
    yield from _grouped("By hour of local time: RMSE, W/m2", "hour", "hours", hours, groups, 0)
    band = np.trunc(np.minimum(days["measured"] / days["clear"] * len(_BANDS), len(_BANDS) - 1))  # NaN is in none
    groups = {name: band == index for index, name in enumerate(_BANDS)}
    title = "By cloudiness (measured, as % of the clear day): RMSE, daily kWh/m2"
    yield from _grouped(title, "%", "days", days, groups, 3)
    yield from _coefficients(fit)


def _by_scenario(trials: Sequence[ScoredDay], days: Columns) -> Iterator[str]:
    rows = []
    for name in ("forecast", *SCENARIOS, *trials[0].baselines):
        if (known := np.isfinite(days[name])).any():
            pair = days[name][known], days["measured"][known]
            bias = number(float(np.mean(pair[0] - pair[1])), "+.3f")
            ratio = number(_ratio(days["forecast"][known], *pair), ".3f")
            chosen = sum(each.issue.scenario == name for each in trials) if name in SCENARIOS else ""
            rows.append([name, known.sum(), *_errors(*pair, 3), bias, ratio, chosen])
    title = "By scenario, daily kWh/m2. The ratio is the issued forecast's RMSE over the row's."
    return table(title, ["scenario", "days", "RMSE", "rRMSE %", "bias", "ratio", "days chosen"], rows)


def _grouped(
    title: str, label: str, unit: str, columns: Columns, groups: Mapping[str, Mask], decimals: int
) -> Iterator[str]:
    rows = []
    for name, members in groups.items():
        if members.any():
            part = {key: values[members] for key, values in columns.items()}
            cells = [cell for each in COMPARED for cell in _errors(part[each], part["measured"], decimals)]
            rows.append([name, members.sum(), *cells, firm_met(part)])
    heads = [label, unit, *(head for name in COMPARED for head in (name, "rRMSE %")), "firm met %"]
    return table(title, heads, rows)


def _errors(forecast: Floats, measured: Floats, decimals: int) -> tuple[str, str]:
    return number(rmse(forecast, measured), f".{decimals}f"), number(relative_rmse(forecast, measured))


def _coefficients(fit: LearntFit) -> Iterator[str]:
    yield from _correlations(fit)
    if corrections := fit.coefficients.corrections:
        inputs = next(each for each in INPUTS if each in corrections)
        names = [{"cloud": "CC", "humidity": "RH"}[each] for each in inputs.split()]
        yield f"\n{GHI_REGRESSION}, where S is the model's share: {_formula(corrections[inputs], ['S', 'S^2', *names])}"


def _formula(regression: Regression, terms: Sequence[str]) -> str:
    pairs = zip(regression.slopes, terms, strict=True)
    return f"{regression.intercept:.2f} " + " ".join(f"{slope:+.2f} {term}" for slope, term in pairs)


def _correlations(fit: LearntFit) -> Iterator[str]:
    correlations = fit.coefficients.correlations
    if not correlations:
        return
    equations = [name.removesuffix("-annual") for name in correlations if name.endswith("-annual")]
    rows = []
    for row, label in enumerate(("annual", *calendar.month_abbr[1:])):
        found = [
            correlations[f"{each}-monthly"][row - 1] if row else correlations[f"{each}-annual"][0] for each in equations
        ]
        rows.append([label, *(" {:.2f} {:.2f} {:.2f}".format(*each) for each in found)])
    yield from table(f"The last fit, to {fit.days} days up to {fit.through}: b, B and C", ["", *equations], rows)
    if regression := fit.coefficients.regression:
        yield f"{REGRESSION}: {_formula(regression, ('CC', 'RH', 'CC^2', 'CC RH'))}"
