"""`heliolog export`."""

from pathlib import Path

import click

from heliolog.config import load
from heliolog.config.errors import UserError
from heliolog.daemon.archive.archive import Archive
from heliolog.daemon.archive.store import open_reader

from ..export.entries import write_entries
from ..export.intervals import parse_every, write_intervals
from ..export.simulators import partial_year, write_pvsyst, write_sam
from ..export.weather import weather_of
from ..options.common import PATH, config_option, output_option, refuse_overwriting, writing
from ..options.span import Span, span_options

_SAM_SECONDS = (60, 300, 600, 900, 1800, 3600)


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
    store, (start, end) = store or config.storage.path, span.times(config.station.zone)
    seconds = 3600 if every is None else parse_every(every)
    if form != "csv" and seconds not in (_SAM_SECONDS if form == "sam" else (3600,)):
        rule = "1, 5, 10, 15, 30 or 60 minutes" if form == "sam" else "an hour"
        raise UserError(f"--format {form} has rows of {rule}; change --every, or leave it out")
    refuse_overwriting((path, store, config.storage.path), "the station's own file")
    with open_reader(store) as reader, writing(output) as file:
        archive = Archive(reader, config)
        if form != "csv":
            weather = weather_of(archive, start, end, seconds, raw=raw)
            (write_sam if form == "sam" else write_pvsyst)(file, weather, config.station)
            for remark in filter(None, (*weather.remarks, partial_year(weather))):
                click.echo(f"warning: {remark}", err=True)
            return
        if every is None:
            found = write_entries(file, archive, start, end, estimates=estimates, raw=raw)
        else:
            found = write_intervals(file, archive, start, end, seconds, estimates=estimates, raw=raw)
    if not found:
        click.echo(f"{store} has no {'estimates' if estimates else 'records'} in that span", err=True)
