"""The `heliolog forecast` command, which turns a weather forecast into irradiance on the panels, or scores past ones.

This module has the options and the printing. The work is done in `cli/forecast`.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

import click
from msgspec.structs import replace

from heliolog.config import StationFile, load
from heliolog.config.errors import UserError
from heliolog.config.forecast import Forecast, Scenario
from heliolog.config.problems import suggest
from heliolog.daemon.jobs.forecast.day_forecast import DayForecast, scenario_of
from heliolog.daemon.jobs.forecast.message import expected_power, hour_rows, size_of
from heliolog.daemon.jobs.forecast.planes import HORIZONTAL, forecast_planes
from heliolog.daemon.messages import iso
from heliolog.daemon.settings import ratings_of
from heliolog.drivers.weather.weather import CREDITS, Weather
from heliolog.estimator import Plane, Series
from heliolog.estimator.arrays import Ints
from heliolog.estimator.catalogue import panel_sensor
from heliolog.estimator.forecast.greenwood import HOUR
from heliolog.estimator.panels.power import Rating

from ..forecast import offline, plots, report
from ..forecast.backtest_run import read_measured, run_backtest
from ..forecast.weather import hours_to_forecast, read_issues
from ..options.common import PATH, output_option, plot_option, refuse_overwriting, write_rows
from ..options.files import Inputs, file_options
from ..options.site import site_options
from ..options.span import Span, span_options

_PANEL_OPTIONS = ("tilt", "azimuth", "tracking", "albedo")
_SHARED_COLUMNS = ("time", "cloud_cover", "relative_humidity")  # these are the same for every array


@click.command()
@file_options
@site_options
@click.option(
    "--array", metavar="NAME", help="Only this array of the station file.  [default: all; a backtest's first]"
)
@click.option(
    "--scenario",
    type=click.Choice(get_args(Scenario)),
    metavar="NAME",
    help="How weather becomes irradiance: regression, blend, ghi-raw, ghi-only, ghi-regression, or an equation of "
    "Greenwood (2013), 3.5 to 3.8, with -annual or -monthly.  "
    "[default: the station file's, or auto]",
)
@click.option(
    "--backtest",
    type=PATH,
    multiple=True,
    metavar="FILE",
    help="Measurements to score the past forecasts in FILE... against. Repeatable.",
)
@click.option(
    "--warm-up",
    type=click.IntRange(0),
    metavar="DAYS",
    help=f"The first days, which a backtest learns from but does not report.  [default: {report.WARM_UP_DAYS}]",
)
@span_options
@plot_option
@output_option
def command(
    inputs: Inputs,
    station: StationFile,
    array: str | None,
    scenario: Scenario | None,
    backtest: tuple[Path, ...],
    warm_up: int | None,
    span: Span,
    plot: Path | None,
    output: Path | None,
) -> None:
    """Forecast hourly irradiance on the panel from a weather forecast.

    Beside each figure stands `firm` (P90), which should be exceeded nine times in ten.

    FILE is a saved NWS gridpoint or Open-Meteo reply, a Point Forecast Matrix, or a CSV with the columns time,
    cloud_cover or ghi, and relative_humidity. Without one, the weather comes from the station file's [forecast] table.
    """
    refuse_overwriting(backtest)
    if warm_up is not None and not backtest:
        raise UserError("--warm-up is only for a backtest; add --backtest MEASUREMENTS")
    options = click.get_current_context().params
    config_path = options["config"]
    has_panel_options = any(options.get(name) is not None for name in _PANEL_OPTIONS)
    if config_path and not has_panel_options:
        # Take the arrays as the daemon has them, without the one that `site_options` makes up if there is none.
        station = replace(station, array=load(config_path).array)
    if scenario:
        station = replace(station, forecast=replace(station.forecast or Forecast(), scenario=scenario))
    planes = _choose_planes(station, array)
    issues = read_issues(inputs, station, past=bool(backtest))
    if backtest:
        name, plane = next(iter(planes.items()))
        series = read_measured(inputs, backtest, station, name)
        is_plane_given = has_panel_options or bool(config_path)
        if not is_plane_given and panel_sensor(name) not in series.columns:
            # Score against what was measured, not against a model of it.
            name = HORIZONTAL
            plane = Plane(0.0)
        run_backtest(issues, series, station, name, plane, warm_up=warm_up, span=span, plot=plot, output=output)
    else:
        weather = offline.merged(issues)
        hours = hours_to_forecast(weather, station, whole=bool(inputs.paths or span))
        hours = span.select_rows(Series(hours, HOUR, {}), station.station.zone).time
        _write_forecast(weather, hours, station, planes, plot, output, learnt=bool(config_path))
    for source in sorted({issue.source for issue in issues} & CREDITS.keys()):
        _note("{text}: {url}".format(**CREDITS[source]))


def _note(text: str) -> None:
    """Print a line on standard error, so that it stays out of the CSV."""
    click.echo(text, err=True)


def _choose_planes(station: StationFile, array: str | None) -> dict[str, Plane]:
    """Return the planes to forecast by name: all the station's, or only the one that `--array` names."""
    planes = forecast_planes(station)
    if array is None:
        return planes
    if array not in planes:
        raise UserError(f"--array: no array is named {array!r}; {suggest(array, planes)}")
    return {array: planes[array]}


def _write_forecast(
    weather: Weather,
    hours: Ints,
    station: StationFile,
    planes: dict[str, Plane],
    plot: Path | None,
    output: Path | None,
    *,
    learnt: bool,
) -> None:
    """Forecast each plane for some hours, write the hours as CSV, print the daily totals, and draw any plot.

    `hours` are the ends of the hours, in seconds since 1970. With `learnt`, the daemon's own fits are used.
    """
    fits = offline.fits_of(station, planes, learnt=learnt)
    arrays = {name: offline.day_forecasts(weather, hours, station, plane, fits[name]) for name, plane in planes.items()}
    write_rows(output, _hourly_rows(arrays, station, hours))

    title = f"Weather from {weather.source}"
    if weather.issued is not None:
        title += f", issued {iso(weather.issued)}"
    _note(title)
    for name, days in arrays.items():
        fit = fits[name]
        state = f"calibrated on {fit.days} days" if fit.day_margin else "uncalibrated, so firm (P90) is cautious"
        _note(f"{name}: scenario {scenario_of(days)}, {state}")
        for day_forecast in days[-plots.MAX_DAYS :]:
            totals = _describe_totals(day_forecast, size_of(station, name), ratings_of(station).get(name))
            _note(f"  {day_forecast.day.date}  {totals}")
    if plot:
        if any(fit.day_margin is None for fit in fits.values()):
            title += " (uncalibrated)"
        if credit := CREDITS.get(weather.source):
            title += f"\n{credit['text']}, {credit['url']}"
        plots.draw_forecast(plot, arrays, station.station.zone, title)


def _describe_totals(day: DayForecast, size: float | None, rating: Rating | None) -> str:
    """Say in one line a day's expected and firm kWh/m2, its kWh if the array has a size or a rating, and its flags."""
    if math.isnan(day.energy):
        return "not wholly forecast"
    phrases = [f"{day.energy:.2f} kWh/m2, firm {day.day_firm:.2f}"]
    if size:
        phrases.append(f"{day.energy * size:.1f} kWh, firm {day.day_firm * size:.1f}")
    if rating:
        phrases.append(f"{expected_power(day.forecast, rating).sum():.1f} kWh AC expected")
    return "; ".join([*phrases, *day.flags()])


def _hourly_rows(
    arrays: Mapping[str, Sequence[DayForecast]], station: StationFile, hours: Ints
) -> list[dict[str, Any]]:
    """Return a row of CSV for each of `hours`, with the columns of all the arrays side by side.

    The first array's columns have plain names, and those of each other array end in its name.
    """
    rows_by_time: dict[str, dict[str, Any]] = {iso(hour): {} for hour in hours.tolist()}
    ratings = ratings_of(station)
    for index, (name, days) in enumerate(arrays.items()):
        array_rows = [row for day in days for row in hour_rows(day, size_of(station, name), ratings.get(name))]
        for row in array_rows:
            if row["time"] not in rows_by_time:
                continue  # whole days are forecast, and this hour was not asked for
            cells = row
            if index > 0:
                cells = {f"{key}_{name}": value for key, value in row.items() if key not in _SHARED_COLUMNS}
            rows_by_time[row["time"]].update(cells)
    return list(rows_by_time.values())
