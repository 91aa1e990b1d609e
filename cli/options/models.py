"""The options that choose models and constants. They override the station file's `[estimator]`."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from msgspec.structs import replace

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.config.estimation import AtmosphereTable
from heliolog.config.station import Storage
from heliolog.daemon.archive.calibrations import configured_constants, current_constants, read_file
from heliolog.daemon.settings import site_of
from heliolog.daemon.sites import is_near
from heliolog.estimator.clearsky.models import CLEAR_SKIES, TWO_BAND
from heliolog.estimator.panels.transposition import LIGHTS
from heliolog.estimator.reddy.procedure import Constants
from heliolog.estimator.separation.models import DEFAULT_MODEL, MODELS

from .common import PATH, pop_given, refuse_overwriting
from .site import table_from_options


def calibration_option(command: Callable[..., None], *, protect: bool = False) -> Callable[..., None]:
    """Give a command `--calibration`, and put the clear-sky constants to use into its `station` argument.

    Put it below `site_options`. With `protect`, the command's output may not overwrite the calibration file, which
    only `calibrate` may renew.
    """

    @click.option(
        "--calibration", type=PATH, metavar="FILE.json", help="Clear-sky constants from `heliolog calibrate -o`."
    )
    @functools.wraps(command)
    def wrapper(station: StationFile, calibration: Path | None, **options: Any) -> None:
        """Call the command with the constants of the calibration file, or else with those that the daemon uses."""
        if protect:
            refuse_overwriting((calibration, station.estimator.calibration), "the calibration file")
        constants = _constants_in_use(station) if calibration is None else _constants_from_file(calibration, station)
        reddy = replace(station.estimator.reddy, **dataclasses.asdict(constants))
        estimator = replace(station.estimator, reddy=reddy, calibration=None)
        command(station=replace(station, estimator=estimator), **options)

    return wrapper


def model_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options that choose models, as changes to its `station`. Put it below `site_options`."""

    @click.option(
        "--model",
        type=click.Choice(list(MODELS)),
        help=f"The model that splits GHI into beam and diffuse.  [default: {DEFAULT_MODEL}]",
    )
    @click.option(
        "--transposition",
        type=click.Choice(list(LIGHTS)),
        help="The model of diffuse light on a panel.  [default: perez]",
    )
    @click.option("--clear-sky", type=click.Choice(CLEAR_SKIES), help="The clear-sky model.  [default: ashrae]")
    @click.option("--turbidity", type=float, help="Angstrom's beta, for rest2 and cpcr2.  [default: from DHI or DNI]")
    @click.option(
        "--water", type=float, help="Precipitable water in cm, for rest2 and cpcr2.  [default: from the humidity]"
    )
    @functools.partial(calibration_option, protect=True)
    @functools.wraps(command)
    def wrapper(station: StationFile, **options: Any) -> None:
        """Call the command with the chosen models and atmosphere in place of the station file's."""
        models = pop_given(options, ("model", "transposition", "clear_sky"))
        air = pop_given(options, ("turbidity", "water"))
        table_from_options(air, AtmosphereTable)  # only to refuse a value that is out of range
        estimator = replace(station.estimator, **models, atmosphere=replace(station.estimator.atmosphere, **air))
        if air and estimator.clear_sky not in TWO_BAND:
            raise UserError(f"--{next(iter(air))} has no effect on {estimator.clear_sky}; add --clear-sky rest2")
        command(station=replace(station, estimator=estimator), **options)

    return wrapper


def has_store(station: StationFile) -> bool:
    """Tell whether `station` names a store, as it does if it comes from a station file and not from options alone.

    The loader always makes the store's path absolute, so it then differs from the default. The file need not exist.
    """
    return station.storage.path != Storage().path


def _constants_from_file(path: Path, station: StationFile) -> Constants:
    """Read the clear-sky constants of a calibration file, and warn if they were fitted for another place."""
    constants, site = read_file(path)
    if site and not is_near(site, site_of(station)):
        click.echo(f"warning: {path} was fitted for another place, {site.latitude}, {site.longitude}", err=True)
    return constants


def _constants_in_use(station: StationFile) -> Constants:
    """Return the clear-sky constants that the station's daemon uses now, and say so if it adopted them itself.

    If the store cannot be read, warn and return those of the station file.
    """
    in_use = configured_constants(station)
    path = station.storage.path
    try:
        if has_store(station) and station.calibration.enabled and path.exists():
            from heliolog.daemon.archive.store import open_reader  # only now, since it is costly to import

            with open_reader(path) as store:
                in_use = current_constants(store, station, in_use)
    except (UserError, OSError) as error:
        click.echo(f"warning: any constants that the daemon has adopted are not used: {error}", err=True)
    if in_use.adopted:
        click.echo(f"using the constants that the daemon adopted at {in_use.adopted}, from {path}", err=True)
    return in_use.constants
