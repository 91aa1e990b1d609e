"""The `heliolog events` command, which lists the station's log."""

from datetime import tzinfo
from pathlib import Path
from typing import TextIO

import click
import msgspec

from heliolog.config import load
from heliolog.daemon.archive.archive import Archive
from heliolog.daemon.archive.log import DAEMON_KINDS, NOTED_KINDS
from heliolog.daemon.archive.store import open_reader
from heliolog.daemon.catalogue import catalogue_with
from heliolog.daemon.messages import Event, iso

from ..archive_support import format_local_time
from ..options.common import config_option, writing
from ..options.span import Span, span_options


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
        events = Archive(store, config, catalogue_with(config)).log(*span.times(zone))
    if kinds:
        events = [event for event in events if event.kind in kinds]
    if channel is not None:
        events = [event for event in events if event.channel == channel]
    with writing(None) as file:
        if as_json:
            _write_json(file, events)
            return
        _write_table(file, events, zone)
    if not events:
        is_filtered = span or kinds or channel
        click.echo("The log has nothing of that kind or time." if is_filtered else "The log is empty.", err=True)


def _write_json(file: TextIO, events: list[Event]) -> None:
    """Write the events as one indented JSON object, with their times in UTC."""
    entries = [
        {"time": iso(event.time), "kind": event.kind, "channel": event.channel, "text": event.text} for event in events
    ]
    print(msgspec.json.format(msgspec.json.encode({"events": entries})).decode(), file=file)


def _write_table(file: TextIO, events: list[Event], zone: tzinfo) -> None:
    """Write a line for each event, in columns, with its time in `zone`. A column that is wholly empty is left out."""
    rows = [(format_local_time(event.time, zone), event.kind, event.channel or "", event.text) for event in events]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for *cells, text in rows:
        padded = [cell.ljust(width) for cell, width in zip(cells, widths, strict=False) if width]
        print(*padded, text, sep="  ", file=file)
