"""`heliolog forecast --backtest`."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.daemon.jobs.forecast.day_forecast import ClearSkyDay, DayForecast, DayWeather
from heliolog.daemon.jobs.forecast.message import hour_rows
from heliolog.daemon.jobs.forecast.planes import HORIZONTAL
from heliolog.drivers.weather.weather import Weather
from heliolog.estimator import Plane, Series
from heliolog.estimator.catalogue import panel_sensor
from heliolog.estimator.forecast.greenwood import HOUR

from ..options.common import write_rows
from ..options.files import Inputs
from ..options.span import Span
from . import offline, plots, report
from .backtest import ScoredDay, walk
from .weather import WEATHER_COLUMNS


def read_measured(inputs: Inputs, paths: tuple[Path, ...], station: StationFile, name: str) -> Series:
    """GHI and the array's sensor, by the file options that are not the weather's."""
    columns = tuple(each for each in inputs.columns if not each.startswith(WEATHER_COLUMNS))
    measured = dataclasses.replace(inputs, paths=paths, columns=columns)
    return measured.hourly_or_finer(measured.read(station, ("ghi", panel_sensor(name))))


def run_backtest(
    issues: Sequence[Weather],
    series: Series,
    station: StationFile,
    name: str,
    plane: Plane,
    *,
    warm_up: int | None,
    span: Span,
    plot: Path | None,
    output: Path | None,
) -> None:
    """Score past forecasts for one plane, and print the tables."""
    trials, forecaster = walk(issues, offline.on_plane(series, station, name, plane), station, plane)
    trials, zone = _judged(trials, report.WARM_UP_DAYS if warm_up is None else warm_up), station.station.zone
    start, end = span.times(zone)
    if not (within := [each for each in trials if start < each.hours[0] and each.hours[-1] <= end + HOUR // 2]):
        raise UserError(
            f"the scored days run from {trials[0].date} to {trials[-1].date}; give --start and --end around some"
        )
    trials = within
    kind = "as measured" if name == HORIZONTAL or panel_sensor(name) in series.columns else "as estimated from ghi"
    title = f"Backtest on {name if name == HORIZONTAL else f'the array {name}, tilt {plane.tilt:g}'}, {kind}"
    click.echo("\n".join([title, *report.lines(trials, forecaster.fit, zone)]), err=str(output) == "-")
    if output:
        write_rows(output, [row for trial in trials for row in _issued_rows(trial)])
    if plot:
        plots.draw_backtest(plot, trials, zone, f"{title}: {trials[0].date} to {trials[-1].date}")


def _judged(trials: Sequence[ScoredDay], warm_up: int) -> list[ScoredDay]:
    if not trials:
        raise UserError(
            "no day has both a forecast issued before its dawn and measurements through all its daylight;"
            " check that the files cover the same dates, and their time zones"
        )
    if not (judged := report.judged(trials, warm_up)):
        raise UserError(
            f"the {len(trials)} usable days leave none after a warm-up of {warm_up} days that follows a measured day;"
            " give more days, or a shorter --warm-up"
        )
    return judged


def _issued_rows(trial: ScoredDay) -> list[dict[str, Any]]:
    issue, day = trial.issue, ClearSkyDay(trial.date, trial.hours, np.array(trial.issue.clear))
    cloud, humidity = np.where(day.clear > 0, np.array([issue.cloud, issue.humidity], dtype=float), np.nan)
    weather = DayWeather(cloud, humidity, np.array(issue.modelled or [None] * len(cloud), dtype=float))
    found = DayForecast(day, weather, issue.scenario, np.array(issue.forecast), np.array(issue.firm), issue.day_firm)
    return [
        row | {"measured": measured, "date": trial.date, "day_firm": issue.day_firm, "scenario": issue.scenario}
        for row, measured in zip(hour_rows(found, None), issue.measured, strict=True)
    ]
