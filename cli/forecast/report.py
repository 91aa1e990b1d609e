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
BASELINES = ("persistence", "climatology")
COMPARED = ("forecast", *BASELINES)

_CLOUDINESS_BANDS = ("0-20", "20-40", "40-60", "60-80", "80-100")  # table 4.7; the last takes brighter days too
_SYMBOLS = {"cloud": "CC", "humidity": "RH"}  # as the thesis writes them
_WATTS_PER_KILOWATT = 1000

Columns = Mapping[str, Floats]


def judged(days: Sequence[ScoredDay], warm_up_days: int) -> list[ScoredDay]:
    """Return the days after the warm-up that follow a measured day, so that persistence is judged on the same ones."""
    return [day for day in days if (day.date - days[0].date).days >= warm_up_days and "persistence" in day.baselines]


def _hourly_values(day: ScoredDay) -> dict[str, Floats]:
    """Return a day's hours in W/m2: as measured, under a clear sky, as forecast, firm, and by each baseline."""
    issue = day.issue
    issued = {"measured": issue.measured, "clear": issue.clear, "forecast": issue.forecast, "firm": issue.firm}
    return {name: np.asarray(values, dtype=float) for name, values in {**issued, **day.baselines}.items()}


def daily(days: Sequence[ScoredDay]) -> Columns:
    """Return each day's energy in kWh/m2, as measured and by every forecast. A scenario is NaN until it is fitted."""
    rows = []
    for day in days:
        row = {name: values.sum() / _WATTS_PER_KILOWATT for name, values in _hourly_values(day).items()}
        row |= {name: day.issue.rivals.get(name, np.nan) for name in SCENARIOS}
        row["firm"] = day.issue.day_firm  # a day's firm energy is not the sum of its firm hours
        rows.append(row)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def hourly(days: Sequence[ScoredDay], zone: tzinfo) -> tuple[Columns, Ints]:
    """Return the daylight hours in W/m2, as measured and as forecast, and the local hour at which each begins."""
    rows = [_hourly_values(day) for day in days]
    columns = {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}
    is_daylight = columns["clear"] >= TWILIGHT
    ends = np.concatenate([day.hours for day in days])[is_daylight].tolist()
    local_hour = np.array([to_datetime(end - HOUR, zone).hour for end in ends])
    return {name: values[is_daylight] for name, values in columns.items()}, local_hour


def rmse(forecast: Floats, measured: Floats) -> float:
    """Return the root mean square error of a forecast, in its own unit (Greenwood's equation 3.9)."""
    return float(np.sqrt(np.mean((forecast - measured) ** 2)))


def relative_rmse(forecast: Floats, measured: Floats) -> float:
    """Return the RMSE of the errors relative to each measurement above zero, in percent (equation 3.10), or NaN."""
    positive = measured > 0
    if not positive.any():
        return np.nan
    return 100 * rmse(forecast[positive] / measured[positive], np.ones(positive.sum()))


def _rmse_ratio(forecast: Floats, other: Floats, measured: Floats) -> float:
    """Return one forecast's RMSE over another's, or NaN if the other is perfect."""
    return rmse(forecast, measured) / (rmse(other, measured) or np.nan)


def firm_met(columns: Columns) -> float:
    """Return how often the measurement reached the firm forecast, in percent."""
    return float(100 * np.mean(columns["measured"] >= columns["firm"]))


def lines(days: Sequence[ScoredDay], fit: LearntFit, zone: tzinfo) -> Iterator[str]:
    """Yield the lines of the whole report: the headline figures, the tables of errors, and the fitted coefficients."""
    daily_columns = daily(days)
    hourly_columns, local_hour = hourly(days, zone)
    yield from _headlines(days, daily_columns, hourly_columns)
    yield from _table_by_scenario(days, daily_columns)

    month = np.array([day.date.month for day in days])
    months = {calendar.month_abbr[index]: month == index for index in range(1, 13)}
    yield from _table_by_group("By month: RMSE, daily kWh/m2", "month", "days", daily_columns, months, 3)

    hours = {f"{hour:02}-{hour + 1:02}": local_hour == hour for hour in range(24)}
    hours["all"] = np.ones(len(local_hour), bool)
    yield from _table_by_group("By hour of local time: RMSE, W/m2", "hour", "hours", hourly_columns, hours, 0)

    title = "By cloudiness (measured, as % of the clear day): RMSE, daily kWh/m2"
    yield from _table_by_group(title, "%", "days", daily_columns, _cloudiness_groups(daily_columns), 3)
    yield from _correlation_lines(fit)
    yield from _correction_lines(fit)


def _headlines(days: Sequence[ScoredDay], daily_columns: Columns, hourly_columns: Columns) -> Iterator[str]:
    """Yield the sentences that give the span, the daily error beside the baselines', and how often firm was met."""
    forecast = daily_columns["forecast"]
    measured = daily_columns["measured"]
    ratios = [f"{_rmse_ratio(forecast, daily_columns[name], measured):.3f} of {name}'s" for name in BASELINES]
    yield f"{counted(len(days), 'day')} from {days[0].date} to {days[-1].date}, each forecast from earlier days alone."
    yield f"Daily RMSE {rmse(forecast, measured):.3f} kWh/m2: {' and '.join(ratios)}."
    of_days = firm_met(daily_columns)
    of_hours = firm_met(hourly_columns)
    yield f"Firm (P90) met on {of_days:.1f} % of days and in {of_hours:.1f} % of daylight hours."


def _cloudiness_groups(daily_columns: Columns) -> dict[str, Mask]:
    """Return which days fall in each band of measured energy as a share of the clear day's. NaN falls in none."""
    share = daily_columns["measured"] / daily_columns["clear"]
    band = np.trunc(np.minimum(share * len(_CLOUDINESS_BANDS), len(_CLOUDINESS_BANDS) - 1))
    return {name: band == index for index, name in enumerate(_CLOUDINESS_BANDS)}


def _table_by_scenario(days: Sequence[ScoredDay], daily_columns: Columns) -> Iterator[str]:
    """Return the table of daily errors of the issued forecast, of each scenario and of each baseline."""
    rows = []
    for name in ("forecast", *SCENARIOS, *days[0].baselines):
        known = np.isfinite(daily_columns[name])
        if not known.any():
            continue
        forecast = daily_columns[name][known]
        measured = daily_columns["measured"][known]
        bias = number(float(np.mean(forecast - measured)), "+.3f")
        ratio = number(_rmse_ratio(daily_columns["forecast"][known], forecast, measured), ".3f")
        days_chosen = sum(day.issue.scenario == name for day in days) if name in SCENARIOS else ""
        rows.append([name, known.sum(), *_error_cells(forecast, measured, 3), bias, ratio, days_chosen])
    title = "By scenario, daily kWh/m2. The ratio is the issued forecast's RMSE over the row's."
    return table(title, ["scenario", "days", "RMSE", "rRMSE %", "bias", "ratio", "days chosen"], rows)


def _table_by_group(
    title: str, group_heading: str, count_heading: str, columns: Columns, groups: Mapping[str, Mask], decimals: int
) -> Iterator[str]:
    """Return a table of the errors of the forecast and its baselines, with a row for each group that is not empty."""
    rows = []
    for group, members in groups.items():
        if not members.any():
            continue
        part = {name: values[members] for name, values in columns.items()}
        errors = [cell for name in COMPARED for cell in _error_cells(part[name], part["measured"], decimals)]
        rows.append([group, members.sum(), *errors, firm_met(part)])
    error_headings = [heading for name in COMPARED for heading in (name, "rRMSE %")]
    return table(title, [group_heading, count_heading, *error_headings, "firm met %"], rows)


def _error_cells(forecast: Floats, measured: Floats, decimals: int) -> tuple[str, str]:
    """Return a forecast's RMSE and its relative RMSE, as text for a table."""
    return number(rmse(forecast, measured), f".{decimals}f"), number(relative_rmse(forecast, measured))


def _correlation_lines(fit: LearntFit) -> Iterator[str]:
    """Yield the table of the annual and monthly coefficients of Greenwood's equations, and the weather's regression."""
    correlations = fit.coefficients.correlations
    if not correlations:
        return
    equations = [name.removesuffix("-annual") for name in correlations if name.endswith("-annual")]
    by_period = {"annual": [correlations[f"{equation}-annual"][0] for equation in equations]}
    for index, month in enumerate(calendar.month_abbr[1:]):
        by_period[month] = [correlations[f"{equation}-monthly"][index] for equation in equations]
    rows = []
    for period, triples in by_period.items():
        rows.append([period, *(" {:.2f} {:.2f} {:.2f}".format(*triple) for triple in triples)])
    yield from table(f"The last fit, to {fit.days} days up to {fit.through}: b, B and C", ["", *equations], rows)
    if regression := fit.coefficients.regression:
        yield f"{REGRESSION}: {_formula(regression, ('CC', 'RH', 'CC^2', 'CC RH'))}"


def _correction_lines(fit: LearntFit) -> Iterator[str]:
    """Yield the formula that corrects a weather model's own GHI, if one has been fitted."""
    corrections = fit.coefficients.corrections
    if not corrections:
        return
    inputs = next(inputs for inputs in INPUTS if inputs in corrections)
    terms = ["S", "S^2", *(_SYMBOLS[name] for name in inputs.split())]
    yield f"\n{GHI_REGRESSION}, where S is the model's share: {_formula(corrections[inputs], terms)}"


def _formula(regression: Regression, terms: Sequence[str]) -> str:
    """Write a regression as its intercept followed by each slope and its term, such as "0.90 -0.50 CC"."""
    products = [f"{slope:+.2f} {term}" for slope, term in zip(regression.slopes, terms, strict=True)]
    return f"{regression.intercept:.2f} " + " ".join(products)
