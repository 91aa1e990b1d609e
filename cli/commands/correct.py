"""The `heliolog correct` command, which makes, withdraws and lists corrections of a channel's past."""

import math
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
from msgspec.structs import replace

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.config.times import HOUR
from heliolog.daemon.archive.archive import Archive
from heliolog.daemon.archive.readings.corrections import moves_of
from heliolog.daemon.archive.readings.rows import Key
from heliolog.daemon.archive.store import open_reader
from heliolog.daemon.archive.store.amending import append, open_writer
from heliolog.daemon.archive.summaries.aggregates import Aggregate
from heliolog.daemon.messages import Correction
from heliolog.daemon.validation import load

from ..archive_support import check_channel, clean_user_text, describe_correction, now, update_summaries
from ..options.common import config_option
from ..options.span import Span, span_options

_LARGEST_NUMBER = 1e9
_USUAL_FACTORS = (0.5, 2.0)  # no calibration drifts further, so a factor beyond them is more often a slip
_USUAL_OFFSET = 100.0  # W/m2, likewise


@dataclass(frozen=True)
class Request:
    """The options that say what a correction does. One that was not given is None."""

    factor: float | None
    end_factor: float | None
    offset: float | None
    exclude: bool | None
    rename: str | None
    swap: str | None
    withdraw: int | None

    @property
    def scaling(self) -> dict[str, float]:
        """Return those of the factors and the offset that were given."""
        numbers = {"factor": self.factor, "end_factor": self.end_factor, "offset": self.offset}
        return {name: value for name, value in numbers.items() if value is not None}

    @property
    def action_count(self) -> int:
        """Return how many different things it asks for."""
        others = (self.exclude, self.rename, self.swap, self.withdraw)
        return bool(self.scaling) + sum(option is not None for option in others)


@click.command()
@config_option
@click.option("--channel", metavar="NAME", help="The channel to correct.")
@span_options
@click.option("--factor", type=float, help="Multiply by this.")
@click.option("--end-factor", type=float, help="Drift in a straight line, from --factor at --start to this at --end.")
@click.option("--offset", type=float, help="Add this, after any factor.")
@click.option("--exclude", is_flag=True, default=None, help="Leave the span out.")
@click.option("--rename", metavar="NAME", help="Read its values as this channel's. The span may be left out.")
@click.option("--swap", metavar="NAME", help="Exchange its values with this channel's. The span may be left out.")
@click.option("--withdraw", type=int, metavar="NUMBER", help="Take back an earlier correction.")
@click.option("--reason", metavar="TEXT", help="Why; it goes into the log and the reports.")
@click.option("--list", "listing", is_flag=True, help="Only list the corrections that are in force.")
def command(path: Path, channel: str | None, span: Span, reason: str | None, listing: bool, **options: Any) -> None:
    """Correct a channel's past. The records never change; summaries, estimates, reports and exports do."""
    config = load(path)
    request = Request(**options)
    if listing:
        if request.action_count:
            raise UserError("--list makes no correction; leave it out to make one")
        _list_corrections(config, channel, span)
        return
    if request.action_count != 1:
        raise UserError(
            "give one of --factor and/or --offset, --exclude, --rename NAME, --swap NAME or --withdraw NUMBER"
        )
    if reason is None and request.withdraw is None:
        raise UserError("--reason is missing; say why, for the log")
    reason = "withdrawn" if reason is None else clean_user_text("--reason", reason)

    with open_writer(config.storage.path) as store:
        before = Archive(store, config)
        if request.withdraw is None:
            correction = _new_correction(before, channel, span, reason, request)
        else:
            correction = _withdrawal(before, request.withdraw, reason)
        # A command that was cut short may be given again, and a factor must not then count twice.
        if repeated := _same_in_force(before, correction, span):
            click.echo(f"Correction {repeated.seq} is in force already: {describe_correction(repeated, config)}.")
            update_summaries(store, config, before.catalogue)
            return
        old_aggregates = _corrected_aggregates(before, correction)
        correction = replace(correction, seq=append(store, correction))
        click.echo(f"Correction {correction.seq}: {describe_correction(correction, config)}.")
        _warn_of_doubts(before, correction, old_aggregates, path)
        update_summaries(store, config, before.catalogue)
        _print_changes(
            correction.channel,
            old_aggregates,
            _corrected_aggregates(Archive(store, config, before.catalogue), correction),
        )


def _new_correction(archive: Archive, channel: str | None, span: Span, reason: str, request: Request) -> Correction:
    """Return the correction that was asked for, or raise UserError."""
    if channel is None:
        raise UserError("--channel is missing; name the channel to correct")
    other = request.rename or request.swap
    start, end = span.times(archive.config.station.zone)
    if request.rename is not None or request.swap is not None:
        first, last = archive.extent() or (0, 0)
        start = start if span.start else first - HOUR
        end = end if span.end else max(last, now())
    elif span.start is None or span.end is None:
        raise UserError("a correction needs both --start and --end; for one day, give the next day as --end")
    if start >= end:
        raise UserError("the station has no data in that span; check --start and --end")
    if channel not in archive.catalogue:
        check_channel("--channel", channel, archive.channel_names(start, end))

    correction = Correction(time=now(), channel=channel, start=start, end=end, reason=reason)
    if request.exclude:
        return replace(correction, action="exclude")
    if request.scaling:
        return _with_scaling(archive, correction, request.scaling)
    _check_other_channel(archive, correction, "--rename" if request.swap is None else "--swap", other or "")
    return replace(correction, action="rename", renamed_to=other, swap=request.swap is not None)


def _check_other_channel(archive: Archive, correction: Correction, option: str, other: str) -> None:
    """Raise UserError unless values can be moved to a channel: one of the station's, or one that an import brings."""
    known = [*archive.catalogue, *archive.catalogue.estimator_inputs]
    if other not in known:
        known += archive.channel_names(correction.start, correction.end)
    check_channel(option, other, [name for name in dict.fromkeys(known) if name != correction.channel])


def _with_scaling(archive: Archive, correction: Correction, numbers: dict[str, float]) -> Correction:
    """Return a correction with factors and an offset, or raise UserError if they cannot be meant."""
    if not abs(numbers.get("offset", 0)) < _LARGEST_NUMBER:
        raise UserError("--offset must be a number")
    for name, option in (("factor", "--factor"), ("end_factor", "--end-factor")):
        if not 1 / _LARGEST_NUMBER < numbers.get(name, 1) < _LARGEST_NUMBER:
            raise UserError(f"{option} must be above 0, such as 1.02 for a sensor that read 2 % low")
    channel = archive.catalogue.lookup(correction.channel)
    if numbers.get("offset") and Key.of(channel).is_amount:
        raise UserError(f"{channel.name} is of the kind {channel.kind}, which an offset does not fit; use --factor")
    correction = replace(correction, **numbers)
    if (correction.factor, correction.end_factor or 1, correction.offset) == (1, 1, 0):
        raise UserError("that would change nothing; to take a correction back, use --withdraw NUMBER")
    return correction


def _withdrawal(archive: Archive, number: int, reason: str) -> Correction:
    """Return the correction that takes back the one with a number, or raise UserError."""
    for standing in archive.corrections():
        if standing.seq == number:
            return Correction(
                time=now(),
                channel=standing.channel,
                start=standing.start,
                end=standing.end,
                reason=reason,
                action="withdraw",
                withdraws=number,
            )
    raise UserError(f"--withdraw: no correction {number} is in force; see `heliolog correct --list`")


def _same_in_force(archive: Archive, correction: Correction, span: Span) -> Correction | None:
    """Return the correction in force that differs from a new one only in when it was made, if there is one.

    An end of a swap's span that was left out depends on when it was made too, and a second swap would undo the first.
    """
    ignored = {"time": correction.time}
    if correction.swap and span.start is None:
        ignored["start"] = correction.start
    if correction.swap and span.end is None:
        ignored["end"] = correction.end
    for standing in archive.corrections(correction.start, correction.end):
        if replace(standing.unplaced(), **ignored) == correction:
            return standing
    return None


def _list_corrections(config: StationFile, channel: str | None, span: Span) -> None:
    """Print the corrections in force that touch a span, and a channel if one is given."""
    with open_reader(config.storage.path) as store:
        corrections = Archive(store, config).corrections(*span.times(config.station.zone))
    if channel is not None:
        corrections = [
            correction for correction in corrections if channel in (correction.channel, correction.renamed_to)
        ]
    for correction in corrections:
        click.echo(f"{correction.seq}  {describe_correction(correction, config)}: {correction.reason}")
    if not corrections:
        click.echo("No correction is in force.", err=True)


def _warn_of_doubts(archive: Archive, correction: Correction, before: dict[str, Aggregate], path: Path) -> None:
    """Warn of whatever suggests that a correction which has just been made was not meant."""
    undo = f"heliolog correct --config {shlex.quote(str(path))} --withdraw {correction.seq}"
    if correction.action == "scale":
        for earlier in archive.corrections(correction.start, correction.end):
            if earlier.action == "scale" and earlier.channel == correction.channel:
                line = describe_correction(earlier, archive.config)
                click.echo(f"warning: it acts on top of correction {earlier.seq}: {line}", err=True)
        if doubt := _unusual_scaling(archive, correction):
            click.echo(f"warning: {doubt}. If that was a slip, take it back with: {undo}", err=True)
    if correction.action == "rename" and not correction.swap and correction.renamed_to in before:
        click.echo(
            f"warning: {correction.renamed_to} has values of its own in that span, and those of {correction.channel} "
            f"take their place. If the two were swapped, use --swap instead, after: {undo}",
            err=True,
        )


def _unusual_scaling(archive: Archive, correction: Correction) -> str | None:
    """Say what is unusual about a correction's factors or offset, if anything is."""
    lowest, highest = _USUAL_FACTORS
    for factor in (correction.factor, correction.end_factor or 1):
        if not lowest <= factor <= highest:
            return f"a factor of {factor:g} is far from 1; a sensor that read 2 % low needs 1.02"
    if archive.catalogue.lookup(correction.channel).is_irradiance and abs(correction.offset) > _USUAL_OFFSET:
        return f"an offset of {correction.offset:g} W/m2 is more than any working radiometer has"
    return None


def _corrected_aggregates(archive: Archive, correction: Correction) -> dict[str, Aggregate]:
    """Return the aggregates of the channels that a correction gives new values, for those that have a valid one."""
    names = [target for _, target in moves_of(correction)] or [correction.channel]
    whole = archive.aggregate_whole(correction.start, correction.end, names)
    channels = whole.channels if whole else {}
    return {name: channels[name] for name in names if name in channels and channels[name].availability[0] > 0}


def _print_changes(corrected: str, before: dict[str, Aggregate], after: dict[str, Aggregate]) -> None:
    """Print how the total, or else the mean, of each corrected channel has changed."""
    channels = after | before
    if not channels:
        click.echo("warning: the channel has no usable reading in that span so far; check the dates", err=True)
    for name, channel in channels.items():
        figure = "mean" if channel.total_unit is None else "total"
        subject = f"Its {figure}" if list(channels) == [corrected] else f"The {figure} of {name}"
        change = f"from {_format_figure(before.get(name))} to {_format_figure(after.get(name))}"
        click.echo(f"{subject} over that span goes {change}.")


def _format_figure(channel: Aggregate | None) -> str:
    """Format a channel's total, or else its mean, with its unit. Return "none" if there is no such figure."""
    if channel is None:
        return "none"
    if channel.total_unit is None:
        value = channel.mean[0]
        unit = channel.unit
    else:
        value = channel.total[0]
        unit = channel.total_unit
    return f"{value:.5g} {unit}".strip() if math.isfinite(value) else "none"
