"""The options that `evaluate` and `sweep` share."""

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


def parse_day(text: str) -> date:
    """The type of an option that names a day."""
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a date; write it as 2026-06-01") from None


def days_options(command: Callable[..., None]) -> Callable[..., None]:
    """`span_options`, and `--from` and `--to`, which say the same in whole days."""

    @span_options
    @click.option("--from", "first", type=parse_day, metavar="DATE", help="The first day to count; as --start.")
    @click.option("--to", "last", type=parse_day, metavar="DATE", help="The last day to count: the day before --end.")
    @functools.wraps(command)
    def wrapper(span: Span, first: date | None, last: date | None, **options: Any) -> None:
        if (first and span.start) or (last and span.end):
            raise UserError("--from is another way to give --start, and --to to give --end; give one of each")
        if first and last and first > last:
            raise UserError(f"--from {first} is after --to {last}; swap them")
        after = last and min(last, date(9000, 1, 1)) + timedelta(1)
        command(span=Span(str(first) if first else span.start, str(after) if after else span.end), **options)

    return wrapper


def read_all(inputs: Inputs, station: StationFile, span: Span) -> Series:
    """Every irradiance, and the weather if the clear sky needs it: from the files, or without any from the store."""
    if inputs.paths:
        return inputs.hourly_or_finer(inputs.read_for_models(station, also=("dhi", "dni")))
    if not has_store(station):
        raise UserError(
            "no FILE is given; name files of measurements, or give --config FILE to use the station's store"
        )
    start, end = span.times(station.station.zone)
    catalogue = offline_catalogue(station)
    flags = click.get_current_context().params
    is_turned = any(flags.get(name) is not None for name in ("tilt", "azimuth", "tracking"))  # away from its sensor
    names = [name for name in catalogue.estimator_inputs if not (is_turned and name in catalogue.panel_sensors)]
    with open_reader(station.storage.path) as store:
        series = _whole_series(Archive(store, station, catalogue), start - MEMORY_SECONDS, end, names)
    if series is None:
        where = " in that span" if span else ""
        raise UserError(
            f"{station.storage.path} has no readings{where}; records that retention has dropped are not used"
        )
    check_columns(station, series.columns)
    return series


def _whole_series(archive: Archive, start: int, end: int, names: list[str]) -> Series | None:
    """Return the estimator's input in one piece. If its rows differ in length, all get that of most of the time."""
    pieces = list(archive.estimator_input(start, end, names))
    seconds_by_length = Counter[int]()
    for piece in pieces:
        seconds_by_length[piece.seconds] += piece.seconds * len(piece.time)
    if len(seconds_by_length) > 1:
        commonest, _ = seconds_by_length.most_common(1)[0]
        pieces = list(archive.estimator_input(start, end, names, seconds=commonest))
    return concatenate_series(pieces) if pieces else None
