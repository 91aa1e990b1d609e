"""The options that `evaluate` and `sweep` share."""

import functools
from collections.abc import Callable
from datetime import date, timedelta
from typing import Any

import click

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.daemon.settings import check_columns
from heliolog.estimator import Series
from heliolog.estimator.separation.models import MEMORY_SECONDS

from .files import Inputs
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
    # Only now, since the store is costly to import.
    from heliolog.daemon.archive.store import open_reader
    from heliolog.daemon.readings import Readings
    from heliolog.daemon.readings.inputs import input_channels, whole_series

    flags, (start, end) = click.get_current_context().params, span.times(station.station.zone)
    turned = any(flags.get(name) is not None for name in ("tilt", "azimuth", "tracking"))  # away from its sensor
    names = [name for name in input_channels(station) if not (turned and name.startswith("poa_"))]
    with open_reader(station.storage.path) as store:
        series = whole_series(Readings(store, station, {}), start - MEMORY_SECONDS, end, names)
    if series is None:
        where = " in that span" if span else ""
        raise UserError(
            f"{station.storage.path} has no readings{where}; records that retention has dropped are not used"
        )
    check_columns(station, series.columns)
    return series
