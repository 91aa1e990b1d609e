"""The options that `evaluate` and `sweep` share, and the reading of their measurements."""

import functools
from collections import Counter
from collections.abc import Callable
from datetime import date, timedelta
from typing import Any

import click

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.daemon.archive.archive import Archive
from heliolog.daemon.archive.store import open_reader
from heliolog.daemon.settings import check_columns
from heliolog.estimator import Series
from heliolog.estimator.separation.models import MEMORY_SECONDS
from heliolog.estimator.series import concatenate_series

from .files import Inputs, offline_catalogue
from .models import has_store
from .span import Span, span_options

_LATEST_DAY = date(9000, 1, 1)  # a later `--to` is cut to this, so that the day after it is still a date


def parse_day(text: str) -> date:
    """Parse an option's value as an ISO date, or raise click.BadParameter."""
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a date; write it as 2026-06-01") from None


def days_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command `--start` and `--end`, and `--from` and `--to` for whole days, as one argument `span`."""

    @span_options
    @click.option("--from", "first", type=parse_day, metavar="DATE", help="The first day to count; as --start.")
    @click.option("--to", "last", type=parse_day, metavar="DATE", help="The last day to count: the day before --end.")
    @functools.wraps(command)
    def wrapper(span: Span, first: date | None, last: date | None, **options: Any) -> None:
        """Put `--from` and `--to` into the span, and call the command."""
        if (first and span.start) or (last and span.end):
            raise UserError("--from is another way to give --start, and --to to give --end; give one of each")
        if first and last and first > last:
            raise UserError(f"--from {first} is after --to {last}; swap them")
        start = str(first) if first else span.start
        end = span.end
        if last:
            end = str(min(last, _LATEST_DAY) + timedelta(days=1))
        command(span=Span(start, end), **options)

    return wrapper


def read_measurements(inputs: Inputs, station: StationFile, span: Span) -> Series:
    """Read every irradiance, and the weather if the clear-sky model needs it, from the files or else from the store."""
    if inputs.paths:
        return inputs.require_hourly_or_finer(inputs.read_for_models(station, also=("dhi", "dni")))
    if not has_store(station):
        raise UserError(
            "no FILE is given; name files of measurements, or give --config FILE to use the station's store"
        )
    start, end = span.times(station.station.zone)
    catalogue = offline_catalogue(station)
    names = list(catalogue.estimator_inputs)
    if _is_panel_turned():  # the panel sensors did not measure the plane that is asked about
        names = [name for name in names if name not in catalogue.panel_sensors]
    with open_reader(station.storage.path) as store:
        series = _whole_series(Archive(store, station, catalogue), start - MEMORY_SECONDS, end, names)
    if series is None:
        where = " in that span" if span else ""
        raise UserError(
            f"{station.storage.path} has no readings{where}; records that retention has dropped are not used"
        )
    check_columns(station, series.columns)
    return series


def _is_panel_turned() -> bool:
    """Tell whether the running command was given `--tilt`, `--azimuth` or `--tracking`."""
    options = click.get_current_context().params
    return any(options.get(name) is not None for name in ("tilt", "azimuth", "tracking"))


def _whole_series(archive: Archive, start: int, end: int, names: list[str]) -> Series | None:
    """Return the estimator's input for a span as one series, or None if the archive has none.

    If its rows differ in length, all are given the length that covers most of the time.
    """
    pieces = list(archive.estimator_input(start, end, names))
    seconds_by_length = Counter[int]()
    for piece in pieces:
        seconds_by_length[piece.seconds] += piece.seconds * len(piece.time)
    if len(seconds_by_length) > 1:
        commonest, _ = seconds_by_length.most_common(1)[0]
        pieces = list(archive.estimator_input(start, end, names, seconds=commonest))
    return concatenate_series(pieces) if pieces else None
