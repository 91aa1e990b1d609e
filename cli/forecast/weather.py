"""The weather that `heliolog forecast` is given, and the hours that it is asked for."""

import time
from typing import get_args

import click
import numpy as np

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.config.forecast import Forecast
from heliolog.config.problems import suggest
from heliolog.config.times import DAY, HOUR, local_date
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

_LONGEST_GAP = 366 * DAY


def read_issues(inputs: Inputs, station: StationFile, *, past: bool) -> list[Weather]:
    """Read the weather forecasts from FILE..., or else from the station file's service or folder, and print any doubts.

    `past` says that they are for a backtest, which needs files. Raises UserError if there is no weather to be had.
    """
    if inputs.paths:
        issues = _read_files(inputs, station, past=past)
    elif past:
        raise UserError("--backtest needs past forecasts; give their files as FILE...")
    else:
        issues = _read_station_source(station)

    distance = max(weather.distance_km(site_of(station)) for weather in issues)
    if distance > FAR_KM:
        _warn(f"the weather is for a place {distance:.0f} km from the site; check the file and the coordinates")
    for note in sorted({weather.note for weather in issues if weather.note}):
        click.echo(f"note: {note}", err=True)
    if not past:
        _warn_of_unused_options(inputs, issues)
    elif any(weather.issued is None for weather in issues):
        _warn("forecasts without an issue time are taken to have been known an hour before each midnight")
    return issues


def _read_files(inputs: Inputs, station: StationFile, *, past: bool) -> list[Weather]:
    """Read every forecast in the files that were given."""
    issues: list[Weather] = []
    try:
        for path in inputs.paths:
            issues += read_weather(path, site_of(station), _hints(inputs, past=past))
    except WeatherError as error:
        raise UserError(str(error)) from None
    return issues


def _read_station_source(station: StationFile) -> list[Weather]:
    """Fetch a forecast from the station file's service, or else read those in its folder."""
    table = station.forecast or Forecast()
    now = time.time()
    if table.source:
        return [offline.fetch_weather(station, now)]
    if not table.folder:
        raise UserError("there is no weather; give a saved FILE, or --config with a source or folder under [forecast]")
    folder = Folder(table.folder, site_of(station))
    issues = folder.issues(now)
    if folder.problem or not issues:
        raise UserError(folder.problem or f"{table.folder} is empty; drop a weather forecast in it")
    return issues


def _warn_of_unused_options(inputs: Inputs, issues: list[Weather]) -> None:
    """Warn if --unit or --label was given to a forecast that has no use for it."""
    if inputs.units:
        _warn("--unit is not used; it is for a backtest's measurements, and a forecast's ghi must be in W/m2")
    has_csv_with_ghi = any(weather.source == "csv" and len(weather.ghi.time) for weather in issues)
    if inputs.label and not (inputs.paths and has_csv_with_ghi):
        _warn("--label is not used; it is for the ghi of a CSV that is given as FILE")


def _hints(inputs: Inputs, *, past: bool) -> Hints:
    """Turn the file options into hints for reading a weather file.

    In a backtest, --label and --column are for the measurements, except a --column that only a forecast can have.
    """
    columns = {}
    for option in inputs.columns:
        if past and not option.startswith(WEATHER_COLUMNS):
            continue
        key, _, name = option.partition("=")
        if key not in NAMES or not name:
            raise UserError(f"--column {option}: write KEY=NAME; for the key, {suggest(key, NAMES)}")
        columns[key] = name
    zone = None if inputs.timezone is None else parse_zone(inputs.timezone)
    label = None
    if not past:
        label = next((timing for timing in get_args(Timing) if timing == inputs.label), None)
    return Hints(zone, inputs.date_order, columns, label)


def hours_to_forecast(weather: Weather, station: StationFile, *, whole: bool) -> Ints:
    """Return the ends of the hours to forecast: with `whole` all that the weather spans, and else today and tomorrow.

    Raises UserError if the weather does not suit those hours, and warns if it is stale.
    """
    if whole:
        return _all_hours(weather)
    now = time.time()
    if weather.times[-1] < now:
        raise UserError(f"the newest weather ends at {iso(weather.times[-1])}; try again later, or give it as FILE")
    age = now - (weather.issued or now)
    if age > (station.forecast or Forecast()).stale_hours * HOUR:
        _warn("the weather is stale")
    zone = station.station.zone
    today = local_date(now, zone)
    return np.append(hours_of(today, zone), hours_of(today + ONE_DAY, zone))


def _all_hours(weather: Weather) -> Ints:
    """Return the end of every hour that the weather spans. Raises UserError if it has none, or skips over a year."""
    is_long_gap = np.diff(weather.times) > _LONGEST_GAP
    if is_long_gap.any():
        last = iso(weather.times[np.argmax(is_long_gap)])
        raise UserError(f"the weather skips more than a year after {last}; check its dates, or give it in parts")
    hours = weather.hours()
    if len(hours) == 0:
        raise UserError("the forecast spans less than an hour; give a longer one")
    return hours


def _warn(text: str) -> None:
    """Print a warning on standard error."""
    click.echo(f"warning: {text}", err=True)
