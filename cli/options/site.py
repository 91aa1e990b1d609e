"""The SITE options of the offline commands."""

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

from .common import PATH, refuse_overwriting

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
_PLACE = ("latitude", "longitude", "elevation")
_PANEL = ("tilt", "azimuth", "tracking", "albedo", "glazing")  # the last is an option of `estimate` alone


def site_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the SITE options, as one argument `station`: a StationFile with at least one array."""

    @functools.wraps(command)
    def wrapper(**options: Any) -> None:
        place, panel = ({k: v for k in keys if (v := options.pop(k, None)) is not None} for keys in (_PLACE, _PANEL))
        if options["config"] is None and len(place) < len(_PLACE) and "inputs" in options:
            place = _completed(place, options["inputs"].place())
        station = _station(options.pop("config"), place, panel)
        refuse_overwriting([station.storage.path], "the station's store")
        command(station=station, **options)

    for option in reversed(_OPTIONS):
        wrapper = option(wrapper)
    return wrapper


def _completed(given: dict[str, Any], stated: Place | None) -> dict[str, Any]:
    """The site's options, with those left out taken from what the files state, unless they are from elsewhere."""
    if stated is None or not stated.is_near(*((stated._asdict() | given)[key] for key in _PLACE[:2])):
        return given
    taken = {key: value for key, value in stated._asdict().items() if key not in given and value is not None}
    if taken:
        click.echo(f"from the file: {', '.join(f'{key} {value:g}' for key, value in taken.items())}", err=True)
    return taken | given


def _station(path: Path | None, place: dict[str, Any], panel: dict[str, Any]) -> StationFile:
    if path is None:
        if not {"latitude", "longitude"} <= place.keys():
            raise UserError("the site is missing; give --config FILE, or --latitude, --longitude and --elevation")
        station = StationFile(station=checked({"id": "site", **place}, Station))
    elif place:
        raise UserError(f"--{next(iter(place))} conflicts with --config, which has the site; give one of them")
    else:
        station = load(path)
        if problems := list(estimator_problems(station)):
            raise ConfigError(path, problems)
    latitude = station.station.latitude
    facing_equator = {"name": "main", "tilt": abs(latitude), "azimuth": 180 if latitude >= 0 else 0}
    if not station.array or panel.keys() & {"tilt", "azimuth", "tracking"}:
        tables = [facing_equator | panel]
    else:
        tables = [{k: v for k, v in asdict(array).items() if v is not None} | panel for array in station.array]
    return replace(station, array=tuple(checked(table, Array) for table in tables))


def checked(table: dict[str, Any], kind: type) -> Any:
    """The table `kind` from options with its keys' names, or UserError."""
    walk = Walk(Path())
    section = walk.value(table, kind, "")
    if walk.problems:
        raise UserError("; ".join(f"--{problem}" for problem in walk.problems))
    return section
