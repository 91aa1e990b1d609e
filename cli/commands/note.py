"""The `heliolog note` command, which adds a line to the station's log."""

from pathlib import Path

import click

from heliolog.config.errors import UserError
from heliolog.config.times import HOUR
from heliolog.daemon.archive.archive import Archive
from heliolog.daemon.archive.log import NOTED_KINDS
from heliolog.daemon.archive.store.amending import append, open_writer
from heliolog.daemon.messages import Event
from heliolog.daemon.validation import load

from ..archive_support import check_channel, clean_user_text, format_local_time, now
from ..options.common import config_option
from ..options.span import parse_time


@click.command()
@click.argument("text")
@config_option
@click.option(
    "--kind",
    type=click.Choice([*NOTED_KINDS, "leveling"], case_sensitive=False),
    default="remark",
    metavar="KIND",
    help=f"{', '.join(NOTED_KINDS)}.  [default: remark]",
)
@click.option("--channel", metavar="NAME", help="The sensor that it is about.  [default: the whole station]")
@click.option(
    "--at", metavar="TIME", help="When it was done; in the station's zone unless it has its own.  [default: now]"
)
def command(text: str, path: Path, kind: str, channel: str | None, at: str | None) -> None:
    """Add a line to the station's log. A noted cleaning lets `diagnose` tell soiling from a change of gain."""
    config = load(path)
    time = now() if at is None else parse_time("--at", at, config.station.zone)
    if time < 0:
        raise UserError(f"--at: {at} is before 1970; check the year")
    event = Event(
        time=time, kind=kind.replace("leveling", "levelling"), text=clean_user_text("TEXT", text), channel=channel
    )
    with open_writer(config.storage.path, create=True) as store:
        archive = Archive(store, config)
        if channel is not None and channel not in archive.catalogue:
            check_channel("--channel", channel, archive.channel_names())
        append(store, event)
    click.echo(f"Noted a {event.kind} at {format_local_time(time, config.station.zone)}.")
    if time > now() + HOUR:
        click.echo("warning: that time has not come yet", err=True)
