"""The steps of `heliolog forecast --backtest`: read the measurements, score the days, and print the results."""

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
    """Read GHI and the sensor of the array `name` from files, with those file options that are not the weather's."""
    columns = tuple(column for column in inputs.columns if not column.startswith(WEATHER_COLUMNS))
    measured = dataclasses.replace(inputs, paths=paths, columns=columns)
    return measured.require_hourly_or_finer(measured.read(station, ("ghi", panel_sensor(name))))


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
    """Score past forecasts for one plane and print the tables. Also write the hours and draw a plot, if asked to."""
    if warm_up is None:
        warm_up = report.WARM_UP_DAYS
    zone = station.station.zone
    days, forecaster = walk(issues, offline.irradiance_on_plane(series, station, name, plane), station, plane)
    days = _days_within(_days_after_warm_up(days, warm_up), *span.times(zone))
    title = _title(name, plane, series)
    click.echo("\n".join([title, *report.lines(days, forecaster.fit, zone)]), err=str(output) == "-")
    if output:
        write_rows(output, [row for day in days for row in _hourly_rows(day)])
    if plot:
        plots.draw_backtest(plot, days, zone, f"{title}: {days[0].date} to {days[-1].date}")


def _title(name: str, plane: Plane, series: Series) -> str:
    """Return the backtest's title, which names the plane and says whether its irradiance was measured."""
    if name == HORIZONTAL:
        return f"Backtest on {name}, as measured"
    source = "as measured" if panel_sensor(name) in series.columns else "as estimated from ghi"
    return f"Backtest on the array {name}, tilt {plane.tilt:g}, {source}"


def _days_after_warm_up(days: Sequence[ScoredDay], warm_up: int) -> list[ScoredDay]:
    """Return the days that count after a warm-up of so many days. Raises UserError if there are none."""
    if not days:
        raise UserError(
            "no day has both a forecast issued before its dawn and measurements through all its daylight;"
            " check that the files cover the same dates, and their time zones"
        )
    judged = report.judged(days, warm_up)
    if not judged:
        raise UserError(
            f"the {len(days)} usable days leave none after a warm-up of {warm_up} days that follows a measured day;"
            " give more days, or a shorter --warm-up"
        )
    return judged


def _days_within(days: Sequence[ScoredDay], start: float, end: float) -> list[ScoredDay]:
    """Return the days that lie wholly between two times. Raises UserError if there are none."""
    within = [day for day in days if start < day.hours[0] and day.hours[-1] <= end + HOUR // 2]
    if not within:
        raise UserError(
            f"the scored days run from {days[0].date} to {days[-1].date}; give --start and --end around some"
        )
    return within


def _hourly_rows(day: ScoredDay) -> list[dict[str, Any]]:
    """Return a row of the output file for each hour of a day, with its forecast as issued and what was measured."""
    issue = day.issue
    sky = ClearSkyDay(day.date, day.hours, np.array(issue.clear))
    cloud, humidity = np.where(sky.clear > 0, np.array([issue.cloud, issue.humidity], dtype=float), np.nan)
    modelled = np.array(issue.modelled or [None] * len(cloud), dtype=float)
    weather = DayWeather(cloud, humidity, modelled)
    forecast = DayForecast(sky, weather, issue.scenario, np.array(issue.forecast), np.array(issue.firm), issue.day_firm)
    return [
        row | {"measured": measured, "date": day.date, "day_firm": issue.day_firm, "scenario": issue.scenario}
        for row, measured in zip(hour_rows(forecast, None), issue.measured, strict=True)
    ]
