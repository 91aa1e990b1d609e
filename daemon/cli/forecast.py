"""`heliolog forecast`."""

import csv
import dataclasses
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

import click
import numpy as np
from msgspec.structs import replace

from heliolog.config import StationFile, load
from heliolog.config.forecast import Forecast, Scenario
from heliolog.config.problems import suggest
from heliolog.estimator import Plane
from heliolog.estimator.arrays import Ints

from ..errors import UserError
from ..estimating.setup import site_of
from ..files.zones import parse_zone
from ..forecast import offline, plots, report
from ..forecast.backtest import Trial, walk
from ..forecast.files import Folder, read_weather
from ..forecast.ledger import HORIZONTAL, forecast_planes
from ..forecast.message import day_row, hour_rows, size_of
from ..forecast.outlook import ONE_DAY, ClearDay, Outlook, hours_of, local_date, scenario_of
from ..forecast.table import NAMES, Hints
from ..forecast.weather import CREDITS, FAR_KM, Weather, WeatherError
from ..messages import iso
from ..plotting import check_picture
from .inputs import Inputs, file_options
from .options import PATH, output_option, writing
from .site import site_options

_PANEL = ("tilt", "azimuth", "tracking", "albedo")
_WEATHER_COLUMNS = ("cloud_cover=", "issued=")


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
    help="3.5 to 3.8 with -annual or -monthly, regression or blend.  [default: the station file's, or auto]",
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
@click.option("--plot", type=PATH, metavar="PICTURE", help="Also draw it, to a .png, .svg or .pdf.")
@output_option
def command(
    inputs: Inputs,
    station: StationFile,
    array: str | None,
    scenario: Scenario | None,
    backtest: tuple[Path, ...],
    warm_up: int | None,
    plot: Path | None,
    output: Path | None,
) -> None:
    """Forecast hourly irradiance on the panel from a weather forecast.

    FILE is a saved NWS gridpoint or Open-Meteo reply, a Point Forecast Matrix, or a CSV with the columns time,
    cloud_cover and relative_humidity. Without one, the weather comes from the station file's [forecast] table.
    """
    if plot:
        check_picture(plot)
    if output and output.resolve() in {path.resolve() for path in backtest}:
        raise UserError(f"--output {output} would overwrite the measurements; choose another name")
    if warm_up is not None and not backtest:
        raise UserError("--warm-up is only for a backtest; add --backtest MEASUREMENTS")
    flags = click.get_current_context().params
    plane_given = any(flags.get(name) is not None for name in _PANEL)
    if flags["config"] and not plane_given:
        station, plane_given = replace(station, array=load(flags["config"]).array), True  # as the daemon has them
    issues = _issues(inputs, station, past=bool(backtest))
    if scenario:
        station = replace(station, forecast=replace(station.forecast or Forecast(), scenario=scenario))
    planes = forecast_planes(station)
    if array is not None:
        if array not in planes:
            raise UserError(f"--array: no array is named {array!r}; {suggest(array, planes)}")
        planes = {array: planes[array]}
    if backtest:
        name, plane = next(iter(planes.items()))
        columns = tuple(each for each in inputs.columns if not each.startswith(_WEATHER_COLUMNS))
        series = dataclasses.replace(inputs, paths=backtest, columns=columns).read(station, ("ghi", f"poa_{name}"))
        if not plane_given and f"poa_{name}" not in series.columns:
            name, plane = HORIZONTAL, Plane(0.0)  # score against what was measured, not against a model of it
        trials, ledger = walk(issues, offline.on_plane(series, station, name, plane), station, plane)
        trials = _judged(trials, report.WARM_UP_DAYS if warm_up is None else warm_up)
        kind = "as measured" if name == HORIZONTAL or f"poa_{name}" in series.columns else "as estimated from ghi"
        title = f"Backtest on {name if name == HORIZONTAL else f'the array {name}, tilt {plane.tilt:g}'}, {kind}"
        _backtest(title, trials, report.lines(trials, ledger.fit, station.station.zone), station, plot, output)
    else:
        weather = offline.merged(issues)
        hours = _hours(weather, station, whole=bool(inputs.paths))
        _forecast(weather, hours, station, planes, plot, output, learnt=bool(flags["config"]))
    for source in sorted({each.source for each in issues} & CREDITS.keys()):
        _note("{text}: {url}".format(**CREDITS[source]))


def _note(text: str) -> None:
    click.echo(text, err=True)


def _issues(inputs: Inputs, station: StationFile, *, past: bool) -> list[Weather]:
    site, table, now = site_of(station), station.forecast or Forecast(), time.time()
    if inputs.paths:
        try:
            issues = [each for path in inputs.paths for each in read_weather(path, site, _hints(inputs, past=past))]
        except WeatherError as error:
            raise UserError(str(error)) from None
    elif past:
        raise UserError("--backtest needs past forecasts; give their files as FILE...")
    elif table.source:
        issues = [offline.fetched(station, now)]
    elif table.folder:
        folder = Folder(table.folder, site)
        issues = folder.issues(now)
        if folder.problem or not issues:
            raise UserError(folder.problem or f"{table.folder} is empty; drop a weather forecast in it")
    else:
        raise UserError("there is no weather; give a saved FILE, or --config with a source or folder under [forecast]")
    if (far := max(each.distance_km(site) for each in issues)) > FAR_KM:
        _note(f"warning: the weather is for a place {far:.0f} km from the site; check the file and the coordinates")
    if past and any(each.issued is None for each in issues):
        _note("warning: forecasts without an issue time are taken to have been known an hour before each midnight")
    return issues


def _hints(inputs: Inputs, *, past: bool) -> Hints:
    """In a backtest, --column is for the measurements, unless only a forecast has that column."""
    columns = {}
    for given in inputs.columns:
        key, _, name = given.partition("=")
        if not past or given.startswith(_WEATHER_COLUMNS):
            if key not in NAMES or not name:
                raise UserError(f"--column {given}: write KEY=NAME; for the key, {suggest(key, NAMES)}")
            columns[key] = name
    return Hints(None if inputs.timezone is None else parse_zone(inputs.timezone), inputs.date_order, columns)


def _hours(weather: Weather, station: StationFile, *, whole: bool) -> Ints:
    """All that a given file spans, whatever today's date; otherwise today and tomorrow."""
    if whole:
        if (gaps := np.diff(weather.cloud.time) > 366 * 86400).any():
            last = iso(weather.cloud.time[np.argmax(gaps)])
            raise UserError(f"the weather skips more than a year after {last}; check its dates, or give it in parts")
        if not len(hours := weather.hours()):
            raise UserError("the forecast spans less than an hour; give a longer one")
        return hours
    now, zone = time.time(), station.station.zone
    if weather.cloud.time[-1] < now:
        raise UserError(
            f"the newest weather ends at {iso(weather.cloud.time[-1])}; try again later, or give it as FILE"
        )
    if now - (weather.issued or now) > (station.forecast or Forecast()).stale_hours * 3600:
        _note("warning: the weather is stale")
    today = local_date(now, zone)
    return np.append(hours_of(today, zone), hours_of(today + ONE_DAY, zone))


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
    arrays = {name: offline.outlooks(weather, hours, station, plane, fits[name]) for name, plane in planes.items()}
    _write(output, _rows(arrays, station, hours))
    title = f"Weather from {weather.source}" + ("" if weather.issued is None else f", issued {iso(weather.issued)}")
    _note(title)
    for name, days in arrays.items():
        fit = fits[name]
        state = f"calibrated on {fit.days} days" if fit.day_margin else "uncalibrated, so firm is cautious"
        _note(f"{name}: scenario {scenario_of(fit)}, {state}")
        for each in days[-plots.MAX_DAYS :]:
            _note(f"  {each.day.date}  {_totals(day_row(each, size_of(station, name)))}")
    if plot:
        credit = CREDITS.get(weather.source)
        title += " (uncalibrated)" * any(fit.day_margin is None for fit in fits.values())
        plots.draw_forecast(
            plot, arrays, station.station.zone, title + (f"\n{credit['text']}, {credit['url']}" if credit else "")
        )


def _totals(row: Mapping[str, Any]) -> str:
    if row["energy"] is None:
        return "not wholly forecast"
    electric = ["{output:.1f} kWh, firm {firm_output:.1f}".format(**row)] if "output" in row else []
    return "; ".join(["{energy:.2f} kWh/m2, firm {firm:.2f}".format(**row), *electric, *row["flags"]])


def _rows(arrays: Mapping[str, Sequence[Outlook]], station: StationFile, hours: Ints) -> list[dict[str, Any]]:
    """The first array's columns have plain names, and each other's end in its own."""
    rows: dict[str, dict[str, Any]] = {iso(hour): {} for hour in hours.tolist()}
    for number, (name, days) in enumerate(arrays.items()):
        for hour in (row for each in days for row in hour_rows(each, size_of(station, name))):
            own = {f"{key}_{name}": value for key, value in list(hour.items())[3:]}
            rows.get(hour["time"], {}).update(own if number else hour)
    return list(rows.values())


def _write(output: Path | None, rows: Sequence[Mapping[str, Any]]) -> None:
    with writing(output) as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def _judged(trials: Sequence[Trial], warm_up: int) -> list[Trial]:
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


def _backtest(
    title: str,
    trials: Sequence[Trial],
    lines: Iterable[str],
    station: StationFile,
    plot: Path | None,
    output: Path | None,
) -> None:
    click.echo("\n".join([title, *lines]), err=str(output) == "-")
    if output:
        _write(output, [row for trial in trials for row in _issued_rows(trial)])
    if plot:
        plots.draw_backtest(plot, trials, station.station.zone, f"{title}: {trials[0].date} to {trials[-1].date}")


def _issued_rows(trial: Trial) -> list[dict[str, Any]]:
    issue, day = trial.issue, ClearDay(trial.date, trial.hours, np.array(trial.issue.clear))
    cloud, humidity = np.where(day.clear > 0, np.array([issue.cloud, issue.humidity], dtype=float), np.nan)
    found = Outlook(day, cloud, humidity, np.array(issue.forecast), np.array(issue.firm), issue.day_firm)
    return [
        row | {"measured": measured, "date": trial.date, "day_firm": issue.day_firm, "scenario": issue.scenario}
        for row, measured in zip(hour_rows(found, None), issue.measured, strict=True)
    ]
