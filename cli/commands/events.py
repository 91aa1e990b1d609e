"""`heliolog events`."""

from pathlib import Path

import click
import msgspec

from heliolog.config import load
from heliolog.daemon.archive.archive import Archive
from heliolog.daemon.archive.log import DAEMON_KINDS, NOTED_KINDS
from heliolog.daemon.archive.store import open_reader
from heliolog.daemon.catalogue import catalogue_with
from heliolog.daemon.messages import iso

from ..options.common import config_option, writing
from ..options.span import Span, span_options
from ..past import local


@click.command()
@config_option
@span_options
@click.option(
    "--kind",
    "kinds",
    type=click.Choice([*NOTED_KINDS, *DAEMON_KINDS]),
    multiple=True,
    metavar="KIND",
    help=f"Only these; repeatable. {', '.join((*NOTED_KINDS, *DAEMON_KINDS))}.",
)
@click.option("--channel", metavar="NAME", help="Only what is about this channel.")
@click.option("--json", "as_json", is_flag=True, help="Print it as JSON.")
def command(path: Path, span: Span, kinds: tuple[str, ...], channel: str | None, as_json: bool) -> None:
    """List the station's log, oldest first: notes, starts and stops, changes, alarms and corrections."""
    config = load(path)
    zone = config.station.zone
    with open_reader(config.storage.path) as store:
        found = Archive(store, config, catalogue_with(config)).log(*span.times(zone))
    found = [each for each in found if (not kinds or each.kind in kinds) and channel in (None, each.channel)]
    with writing(None) as file:
        if as_json:
            lines = [{"time": iso(e.time), "kind": e.kind, "channel": e.channel, "text": e.text} for e in found]
            print(msgspec.json.format(msgspec.json.encode({"events": lines})).decode(), file=file)
            return
        rows = [(local(each.time, zone), each.kind, each.channel or "", each.text) for each in found]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for *cells, text in rows:
            print(
                *(cell.ljust(width) for cell, width in zip(cells, widths, strict=False) if width),
                text,
                sep="  ",
                file=file,
            )
    if not found:
        click.echo(
            "The log has nothing of that kind or time." if span or kinds or channel else "The log is empty.", err=True
        )
