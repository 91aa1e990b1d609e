"""`heliolog correct`."""

import math
from pathlib import Path
from typing import Any

import click
import numpy as np
from msgspec.structs import replace

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.daemon.archive.store import open_reader
from heliolog.daemon.archive.store.amending import append, open_writer
from heliolog.daemon.history import Figures, History
from heliolog.daemon.history.day import QUARTER
from heliolog.daemon.history.log import effect
from heliolog.daemon.messages import Correction
from heliolog.daemon.readings.corrections import all_corrections, in_force
from heliolog.daemon.readings.rows import AMOUNTS
from heliolog.daemon.validation import load

from ..options.common import config_option
from ..options.span import Span, span_options
from ..past import bring_up_to_date, check_channel, local, now, user_text

_SCALING = {"factor", "end_factor", "offset"}


@click.command()
@config_option
@click.option("--channel", metavar="NAME", help="The channel to correct.")
@span_options
@click.option("--factor", type=float, help="Multiply by this.")
@click.option("--end-factor", type=float, help="Drift in a straight line, from --factor at --start to this at --end.")
@click.option("--offset", type=float, help="Add this, after any factor.")
@click.option("--exclude", is_flag=True, default=None, help="Leave the span out.")
@click.option("--rename", metavar="NAME", help="Read its values as this channel's. The span may be left out.")
@click.option("--withdraw", type=int, metavar="NUMBER", help="Take back an earlier correction.")
@click.option("--reason", metavar="TEXT", help="Why; it goes into the log and the reports.")
@click.option("--list", "listing", is_flag=True, help="Only list the corrections that are in force.")
def command(path: Path, channel: str | None, span: Span, reason: str | None, listing: bool, **given: Any) -> None:
    """Correct a channel's past. The records never change; summaries, estimates, reports and exports do."""
    config, given = load(path), {name: value for name, value in given.items() if value is not None}
    if listing:
        if given:
            raise UserError("--list makes no correction; leave it out to make one")
        return _list(config, channel, span)
    if not given or (len(given) > 1 and given.keys() - _SCALING):
        raise UserError("give one of --factor and/or --offset, --exclude, --rename NAME or --withdraw NUMBER")
    if reason is None and "withdraw" not in given:
        raise UserError("--reason is missing; say why, for the log")
    reason = "withdrawn" if reason is None else user_text("--reason", reason)
    with open_writer(config.storage.path) as store:
        history = History(store, config)
        if "withdraw" in given:
            correction = _withdrawal(history, given["withdraw"], reason)
        else:
            correction = _correction(history, channel, span, reason, given)
        standing = history.corrections(correction.start, correction.end)
        # A command that was cut short may be given again, and a factor must not then count twice.
        same = next((e for e in standing if replace(e.unplaced(), time=correction.time) == correction), None)
        before = _figures(history, correction)
        number = same.seq if same else append(store, correction)
        click.echo(f"Correction {number}{' is in force already' if same else ''}: {_line(correction, config)}.")
        for other in (each for each in standing if not same and each.channel == correction.channel):
            if correction.action == other.action == "scale":
                click.echo(f"warning: it acts on top of correction {other.seq}: {_line(other, config)}", err=True)
        bring_up_to_date(store, config, history.readings.channels)
        if not same:
            _tell_change(before, _figures(History(store, config, history.readings.channels), correction))
    return None


def _correction(history: History, channel: str | None, span: Span, reason: str, given: dict[str, Any]) -> Correction:
    if channel is None:
        raise UserError("--channel is missing; name the channel to correct")
    start, end = span.times(history.config.station.zone)
    if "rename" in given:
        first, last = history.extent() or (0, 0)
        start, end = start if span.start else first - 3600, end if span.end else max(last, now())
        check_channel("--rename", given["rename"], [name for name in history.readings.channels if name != channel])
    elif span.start is None or span.end is None:
        raise UserError("a correction needs both --start and --end; for one day, give the next day as --end")
    if start >= end:
        raise UserError("the station has no data in that span; check --start and --end")
    if channel not in history.readings.channels:
        check_channel("--channel", channel, history.channel_names(start, end))
    correction = Correction(time=now(), channel=channel, start=start, end=end, reason=reason)
    if "rename" in given:
        return replace(correction, action="rename", renamed_to=given["rename"])
    if "exclude" in given:
        return replace(correction, action="exclude")
    for name, value in given.items():
        if not (abs(value) < 1e9 if name == "offset" else 1e-9 < value < 1e9):
            rule = "be a number" if name == "offset" else "be above 0, such as 1.02 for a sensor that read 2 % low"
            raise UserError(f"--{name.replace('_', '-')} must {rule}")
    described = history.readings.channels.get(channel)
    if given.get("offset") and described and described.kind in AMOUNTS:
        raise UserError(f"{channel} is of the kind {described.kind}, which an offset does not fit; use --factor")
    correction = replace(correction, **given)
    if (correction.factor, correction.end_factor or 1, correction.offset) == (1, 1, 0):
        raise UserError("that would change nothing; to take a correction back, use --withdraw NUMBER")
    return correction


def _withdrawal(history: History, number: int, reason: str) -> Correction:
    found = next((each for each in history.corrections() if each.seq == number), None)
    if found is None:
        raise UserError(f"--withdraw: no correction {number} is in force; see `heliolog correct --list`")
    place = {"channel": found.channel, "start": found.start, "end": found.end}
    return replace(
        Correction(time=now(), channel="", start=0, end=0, reason=reason), action="withdraw", withdraws=number, **place
    )


def _list(config: StationFile, channel: str | None, span: Span) -> None:
    start, end = span.times(config.station.zone)
    with open_reader(config.storage.path) as store:
        found = in_force(all_corrections(store))
    found = [each for each in found if each.start < end and each.end > start and channel in (None, each.channel)]
    for each in found:
        click.echo(f"{each.seq}  {_line(each, config)}: {each.reason}")
    if not found:
        click.echo("No correction is in force.", err=True)


def _line(correction: Correction, config: StationFile) -> str:
    start, end = (local(time, config.station.zone) for time in (correction.start, correction.end))
    return f"{correction.channel} {effect(correction)} from {start} to {end}"


def _figures(history: History, correction: Correction) -> Figures | None:
    """Of the corrected channel, over the quarters of an hour that the span touches."""
    first, last = history.extent() or (0, 0)
    start, end = max(correction.start, first) // QUARTER * QUARTER, -(-min(correction.end, last) // QUARTER) * QUARTER
    name = correction.renamed_to or correction.channel
    found = history.summaries(np.array([start, end]), [name]).channels.get(name) if start < end else None
    return found if found and found.availability[0] > 0 else None


def _tell_change(before: Figures | None, after: Figures | None) -> None:
    if (either := before or after) is None:
        click.echo("warning: the channel has no usable reading in that span so far; check the dates", err=True)
        return
    name, unit = ("total", either.total_unit) if either.total_unit is not None else ("mean", either.unit)
    old, new = (getattr(each, name)[0] if each else math.nan for each in (before, after))
    was, becomes = (f"{value:.5g} {unit}".strip() if math.isfinite(value) else "none" for value in (old, new))
    click.echo(f"Its {name} over that span goes from {was} to {becomes}.")
