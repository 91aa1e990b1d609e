"""The options that give the site and the panel to the commands that work without the daemon.

The site comes from `--config`, or else from `--latitude` and its like, or else from the data files' own headers.
Whichever it is, the command receives a StationFile, and so need not know.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

import click
from msgspec.structs import asdict, replace

from heliolog.config import ConfigError, StationFile, load
from heliolog.config.convert import Walk
from heliolog.config.errors import UserError
from heliolog.config.estimation import Array
from heliolog.config.station import Station
from heliolog.daemon.validation import estimator_problems
from heliolog.drivers.files.columns.layout import Place
from heliolog.estimator.geometry.planes import Tracking

from .common import PATH, pop_given, refuse_overwriting

_OPTIONS = [
    click.option("--config", type=PATH, metavar="FILE", help="Take the site, arrays and models from a station file."),
    click.option("--latitude", type=float, help="Degrees north.  [default: the file's, if it has one]"),
    click.option("--longitude", type=float, help="Degrees east; west is negative."),
    click.option("--elevation", type=float, help="Metres above sea level.  [default: 0]"),
    click.option("--tilt", type=float, help="The panel's degrees from horizontal.  [default: the latitude]"),
    click.option("--azimuth", type=float, help="Degrees clockwise from north.  [default: facing the equator]"),
    click.option("--tracking", type=click.Choice(get_args(Tracking)), help="How the panel moves.  [default: fixed]"),
    click.option("--albedo", type=float, help="The ground's reflectance.  [default: 0.2]"),
]
_PLACE_OPTIONS = ("latitude", "longitude", "elevation")
_PANEL_OPTIONS = ("tilt", "azimuth", "tracking", "albedo", "glazing")  # the last is an option of `estimate` alone


def site_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the SITE options, as one argument `station`: a StationFile with at least one array."""

    @functools.wraps(command)
    def wrapper(**options: Any) -> None:
        """Build the station, refuse an output that would overwrite its store, and call the command."""
        place = pop_given(options, _PLACE_OPTIONS)
        panel = pop_given(options, _PANEL_OPTIONS)
        config_path = options.pop("config")
        if config_path is None and len(place) < len(_PLACE_OPTIONS) and "inputs" in options:
            place = _complete_place(place, options["inputs"].stated_place())
        station = _with_arrays(_load_or_make_station(config_path, place), panel)
        refuse_overwriting([station.storage.path], "the station's store")
        command(station=station, **options)

    for option in reversed(_OPTIONS):
        wrapper = option(wrapper)
    return wrapper


def _complete_place(given: dict[str, Any], stated: Place | None) -> dict[str, Any]:
    """Return the given latitude, longitude and elevation, with any that is missing taken from what the files state.

    What is taken is printed. Nothing is taken if the given coordinates show that the files are from elsewhere.
    """
    if stated is None:
        return given
    if not stated.is_near(given.get("latitude", stated.latitude), given.get("longitude", stated.longitude)):
        return given
    taken = {key: value for key, value in stated._asdict().items() if key not in given and value is not None}
    if taken:
        listed = ", ".join(f"{key} {value:g}" for key, value in taken.items())
        click.echo(f"from the file: {listed}", err=True)
    return taken | given


def _load_or_make_station(path: Path | None, place: dict[str, Any]) -> StationFile:
    """Load the station file at `path`, or make a bare station at `place`. Raises UserError for both, or for neither."""
    if path is None:
        if not {"latitude", "longitude"} <= place.keys():
            raise UserError("the site is missing; give --config FILE, or --latitude, --longitude and --elevation")
        return StationFile(station=table_from_options({"id": "site", **place}, Station))
    if place:
        raise UserError(f"--{next(iter(place))} conflicts with --config, which has the site; give one of them")
    station = load(path)
    if problems := list(estimator_problems(station)):
        raise ConfigError(path, problems)
    return station


def _with_arrays(station: StationFile, panel: dict[str, Any]) -> StationFile:
    """Return the station with the panel options applied to its arrays.

    If it has no array, or the options turn the panel, it gets one array, `main`. Unless the options say otherwise,
    that one faces the equator and is tilted by the latitude.
    """
    if not station.array or panel.keys() & {"tilt", "azimuth", "tracking"}:
        latitude = station.station.latitude
        tables = [{"name": "main", "tilt": abs(latitude), "azimuth": 180 if latitude >= 0 else 0}]
    else:
        tables = [{key: value for key, value in asdict(array).items() if value is not None} for array in station.array]
    return replace(station, array=tuple(table_from_options(table | panel, Array) for table in tables))


def table_from_options(values: dict[str, Any], table_type: type) -> Any:
    """Build a table of the station file from options that are named like its keys.

    The values are checked as the station file's would be. Raises UserError, which names each option that is wrong.
    """
    walk = Walk(Path())
    table = walk.value(values, table_type, "")
    if walk.problems:
        raise UserError("; ".join(f"--{problem}" for problem in walk.problems))
    return table
