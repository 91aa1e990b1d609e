"""`heliolog forecast`."""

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

_PANEL = ("tilt", "azimuth", "tracking", "albedo")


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
    flags = click.get_current_context().params
    plane_given = any(flags.get(name) is not None for name in _PANEL)
    if flags["config"] and not plane_given:
        station, plane_given = replace(station, array=load(flags["config"]).array), True  # as the daemon has them
    if scenario:
        station = replace(station, forecast=replace(station.forecast or Forecast(), scenario=scenario))
    planes = _planes(station, array)
    issues = read_issues(inputs, station, past=bool(backtest))
    if backtest:
        name, plane = next(iter(planes.items()))
        series = read_measured(inputs, backtest, station, name)
        if not plane_given and panel_sensor(name) not in series.columns:
            name, plane = HORIZONTAL, Plane(0.0)  # score against what was measured, not against a model of it
        run_backtest(issues, series, station, name, plane, warm_up=warm_up, span=span, plot=plot, output=output)
    else:
        weather = offline.merged(issues)
        hours = hours_to_forecast(weather, station, whole=bool(inputs.paths or span))
        hours = span.select_rows(Series(hours, HOUR, {}), station.station.zone).time
        _forecast(weather, hours, station, planes, plot, output, learnt=bool(flags["config"]))
    for source in sorted({each.source for each in issues} & CREDITS.keys()):
        _note("{text}: {url}".format(**CREDITS[source]))


def _note(text: str) -> None:
    click.echo(text, err=True)


def _planes(station: StationFile, array: str | None) -> dict[str, Plane]:
    planes = forecast_planes(station)
    if array is not None and array not in planes:
        raise UserError(f"--array: no array is named {array!r}; {suggest(array, planes)}")
    return planes if array is None else {array: planes[array]}


def _forecast(
    weather: Weather,
    hours: Ints,
    station: StationFile,
    planes: dict[str, Plane],
    plot: Path | None,
    output: Path | None,
    *,
    learnt: bool,
) -> None:
    fits = offline.fits_of(station, planes, learnt=learnt)
    arrays = {name: offline.day_forecasts(weather, hours, station, plane, fits[name]) for name, plane in planes.items()}
    write_rows(output, _rows(arrays, station, hours))
    title = f"Weather from {weather.source}" + ("" if weather.issued is None else f", issued {iso(weather.issued)}")
    _note(title)
    for name, days in arrays.items():
        fit = fits[name]
        state = f"calibrated on {fit.days} days" if fit.day_margin else "uncalibrated, so firm (P90) is cautious"
        _note(f"{name}: scenario {scenario_of(days)}, {state}")
        for each in days[-plots.MAX_DAYS :]:
            _note(f"  {each.day.date}  {_totals(each, size_of(station, name), ratings_of(station).get(name))}")
    if plot:
        credit = CREDITS.get(weather.source)
        title += " (uncalibrated)" * any(fit.day_margin is None for fit in fits.values())
        plots.draw_forecast(
            plot, arrays, station.station.zone, title + (f"\n{credit['text']}, {credit['url']}" if credit else "")
        )


def _totals(found: DayForecast, size: float | None, rating: Rating | None) -> str:
    if math.isnan(found.energy):
        return "not wholly forecast"
    electric = [f"{found.energy * size:.1f} kWh, firm {found.day_firm * size:.1f}"] if size else []
    electric += [f"{expected_power(found.forecast, rating).sum():.1f} kWh AC expected"] if rating else []
    return "; ".join([f"{found.energy:.2f} kWh/m2, firm {found.day_firm:.2f}", *electric, *found.flags()])


def _rows(arrays: Mapping[str, Sequence[DayForecast]], station: StationFile, hours: Ints) -> list[dict[str, Any]]:
    """The first array's columns have plain names, and each other's end in its own."""
    rows: dict[str, dict[str, Any]] = {iso(hour): {} for hour in hours.tolist()}
    ratings = ratings_of(station)
    for number, (name, days) in enumerate(arrays.items()):
        for hour in (row for each in days for row in hour_rows(each, size_of(station, name), ratings.get(name))):
            own = {f"{key}_{name}": value for key, value in list(hour.items())[3:]}
            rows.get(hour["time"], {}).update(own if number else hour)
    return list(rows.values())
