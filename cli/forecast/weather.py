"""The weather that `heliolog forecast` is given, and the hours that it is asked for."""

import time
from typing import get_args

import click
import numpy as np

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.config.forecast import Forecast
from heliolog.config.problems import suggest
from heliolog.config.times import local_date
from heliolog.daemon.jobs.forecast.day_forecast import ONE_DAY, hours_of
from heliolog.daemon.messages import iso
from heliolog.daemon.settings import site_of
from heliolog.drivers.files.timeline.zones import parse_zone
from heliolog.drivers.weather.files import Folder, read_weather
from heliolog.drivers.weather.table import NAMES, Hints
from heliolog.drivers.weather.timing import Timing
from heliolog.drivers.weather.weather import FAR_KM, Weather, WeatherError
from heliolog.estimator.arrays import Ints

from ..options.files import Inputs
from . import offline

WEATHER_COLUMNS = ("cloud_cover=", "issued=", "ghi_mean=", "ghi_mean_start=", "ghi_instant=")


def read_issues(inputs: Inputs, station: StationFile, *, past: bool) -> list[Weather]:
    """From FILE..., or else the station file's service or folder. `past` ones are for a backtest."""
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
        _warn(f"the weather is for a place {far:.0f} km from the site; check the file and the coordinates")
    for note in sorted({each.note for each in issues if each.note}):
        click.echo(f"note: {note}", err=True)
    if not past and inputs.units:
        _warn("--unit is not used; it is for a backtest's measurements, and a forecast's ghi must be in W/m2")
    if not past and inputs.label and not (inputs.paths and any(e.source == "csv" and len(e.ghi.time) for e in issues)):
        _warn("--label is not used; it is for the ghi of a CSV that is given as FILE")
    if past and any(each.issued is None for each in issues):
        _warn("forecasts without an issue time are taken to have been known an hour before each midnight")
    return issues


def _hints(inputs: Inputs, *, past: bool) -> Hints:
    """In a backtest, --label and --column are for the measurements, unless only a forecast has that column."""
    columns = {}
    for given in inputs.columns:
        key, _, name = given.partition("=")
        if not past or given.startswith(WEATHER_COLUMNS):
            if key not in NAMES or not name:
                raise UserError(f"--column {given}: write KEY=NAME; for the key, {suggest(key, NAMES)}")
            columns[key] = name
    zone = None if inputs.timezone is None else parse_zone(inputs.timezone)
    label = next((each for each in get_args(Timing) if each == inputs.label and not past), None)
    return Hints(zone, inputs.date_order, columns, label)


def hours_to_forecast(weather: Weather, station: StationFile, *, whole: bool) -> Ints:
    """All that a given file spans, whatever today's date; otherwise today and tomorrow."""
    if whole:
        if (gaps := np.diff(weather.times) > 366 * 86400).any():
            last = iso(weather.times[np.argmax(gaps)])
            raise UserError(f"the weather skips more than a year after {last}; check its dates, or give it in parts")
        if not len(hours := weather.hours()):
            raise UserError("the forecast spans less than an hour; give a longer one")
        return hours
    now, zone = time.time(), station.station.zone
    if weather.times[-1] < now:
        raise UserError(f"the newest weather ends at {iso(weather.times[-1])}; try again later, or give it as FILE")
    if now - (weather.issued or now) > (station.forecast or Forecast()).stale_hours * 3600:
        _warn("the weather is stale")
    today = local_date(now, zone)
    return np.append(hours_of(today, zone), hours_of(today + ONE_DAY, zone))


def _warn(text: str) -> None:
    click.echo(f"warning: {text}", err=True)
