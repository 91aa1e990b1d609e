"""The `heliolog export` command, which writes the station's past as a table or as a weather file for a simulator."""

from pathlib import Path
from typing import TextIO

import click

from heliolog.config import load
from heliolog.config.errors import UserError
from heliolog.config.times import HOUR
from heliolog.daemon.archive.archive import Archive
from heliolog.daemon.archive.store import open_reader

from ..export.entries import write_entries
from ..export.intervals import parse_every, write_intervals
from ..export.simulators import partial_year, write_pvsyst, write_sam
from ..export.weather import weather_of
from ..options.common import PATH, config_option, output_option, refuse_overwriting, writing
from ..options.span import Span, span_options

_SAM_SECONDS = (60, 300, 600, 900, 1800, 3600)  # the lengths of row that a SAM weather file may have


@click.command()
@config_option
@click.option("--estimates/--records", help="What to write.  [default: records]")
@span_options
@click.option("--every", metavar="INTERVAL", help="Sum up over 10min, 1h, 1d, 1mo, ...  [default: each row as it is]")
@click.option(
    "--format",
    "form",
    type=click.Choice(["csv", "sam", "pvsyst"], case_sensitive=False),
    default="csv",
    help="A table, or an hourly weather file for a simulator.  [default: csv]",
)
@click.option("--raw", is_flag=True, help="Apply no correction.")
@click.option("--store", type=PATH, metavar="FILE", help="Read this store instead: a backup, or one set aside.")
@output_option
def command(
    path: Path,
    estimates: bool,
    span: Span,
    every: str | None,
    form: str,
    raw: bool,
    store: Path | None,
    output: Path | None,
) -> None:
    """Write the station's past as CSV or as a weather file, also while the daemon runs."""
    config = load(path)
    store = store or config.storage.path
    start, end = span.times(config.station.zone)
    seconds = HOUR if every is None else parse_every(every)
    _check_row_length(form, seconds)
    refuse_overwriting((path, store, config.storage.path), "the station's own file")
    with open_reader(store) as reader, writing(output) as file:
        archive = Archive(reader, config)
        if form != "csv":
            _write_weather_file(file, archive, form, start, end, seconds, raw=raw)
            return
        if every is None:
            has_rows = write_entries(file, archive, start, end, estimates=estimates, raw=raw)
        else:
            has_rows = write_intervals(file, archive, start, end, seconds, estimates=estimates, raw=raw)
    if not has_rows:
        stream = "estimates" if estimates else "records"
        click.echo(f"{store} has no {stream} in that span", err=True)


def _check_row_length(form: str, seconds: int) -> None:
    """Raise UserError if the format is a simulator's, and cannot have rows of so many seconds."""
    fix = "change --every, or leave it out"
    if form == "sam" and seconds not in _SAM_SECONDS:
        raise UserError(f"--format sam has rows of 1, 5, 10, 15, 30 or 60 minutes; {fix}")
    if form == "pvsyst" and seconds != HOUR:
        raise UserError(f"--format pvsyst has rows of an hour; {fix}")


def _write_weather_file(
    file: TextIO, archive: Archive, form: str, start: int, end: int, seconds: int, *, raw: bool
) -> None:
    """Write a span as a weather file for SAM or PVsyst, with rows of `seconds`, and print any warnings about it."""
    weather = weather_of(archive, start, end, seconds, raw=raw)
    write = write_sam if form == "sam" else write_pvsyst
    write(file, weather, archive.config.station)
    for remark in (*weather.remarks, partial_year(weather)):
        if remark:
            click.echo(f"warning: {remark}", err=True)
