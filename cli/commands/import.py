"""`heliolog import`."""

import dataclasses
import os
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

import click
import numpy as np

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.config.problems import counted
from heliolog.daemon.archive.store.amending import append, open_writer
from heliolog.daemon.history.channels import station_channels
from heliolog.daemon.history.importing import Counters, Outcome, import_series, remove_imported
from heliolog.daemon.messages import Channel, Event, iso
from heliolog.daemon.readings.inputs import ghi_channels, input_channels
from heliolog.daemon.readings.rows import Key
from heliolog.daemon.validation import load
from heliolog.drivers.files.options import WEATHER
from heliolog.drivers.files.steps import duration
from heliolog.drivers.files.units import parse_unit
from heliolog.estimator import Series

from ..options.common import config_option
from ..options.files import Inputs, file_options
from ..options.span import Span, span_options
from ..past import bring_up_to_date, local, now, user_text

_BATCH_BYTES = 30_000_000  # of files that are read together, so that a day's file need not settle its dates alone
_STRETCH_ROWS = 100_000  # of a larger file: so many are read together, and the rest of their last year
_GROUP = 10  # channels of a larger file that are read together
_TALLIES = {"sum": "_sum", "counter": "_last", "last": "_last"}  # the column that our own export has for such a channel


@click.command("import")
@file_options
@config_option
@span_options
@click.option("--replace", is_flag=True, help="Let these files take the place of values that were imported before.")
@click.option("--remove", is_flag=True, help="Take no FILE, and delete what was imported from --start to --end.")
def command(inputs: Inputs, path: Path, span: Span, replace: bool, remove: bool) -> None:
    """Load logged files into the store as the station's past, also while the daemon runs.

    Nothing that the station measured is overwritten, nothing is published, and a second import changes nothing.
    """
    config = load(path)
    channels = station_channels(config)
    span.times(config.station.zone)  # a mistake in it need not wait for the files
    if remove:
        return _remove(inputs, config, channels, span)
    counters: Counters = {}
    for batch, size in _batches(inputs):
        wide = size > _BATCH_BYTES
        for part in batch.in_stretches(config, _STRETCH_ROWS) if wide else [batch]:
            _import(part, config, channels, span, counters, replace=replace, wide=wide)
    if config.storage.path.exists():
        with open_writer(config.storage.path) as store:
            bring_up_to_date(store, config, channels)
    return None


def _batches(inputs: Inputs) -> Iterator[tuple[Inputs, int]]:
    """With about how many bytes of text each has."""
    batch: list[Path] = []
    total = 0
    for path in inputs.paths:
        size = os.path.getsize(path) * (5 if path.suffix in (".gz", ".zip") else 1) if os.path.isfile(path) else 0
        if batch and total + size > _BATCH_BYTES:
            yield dataclasses.replace(inputs, paths=tuple(batch)), total
            batch, total = [], 0
        batch, total = [*batch, path], total + size
    yield dataclasses.replace(inputs, paths=tuple(batch)), total


def _import(
    inputs: Inputs,
    config: StationFile,
    channels: Mapping[str, Channel],
    span: Span,
    counters: Counters,
    *,
    replace: bool,
    wide: bool,
) -> None:
    """Large files are read some channels at a time, so that memory does not grow with their width."""
    tallies = {name: name + _TALLIES[each.kind] for name, each in channels.items() if each.kind in _TALLIES}
    tallies = {name: column for name, column in tallies.items() if column not in channels}
    known = list(dict.fromkeys((*input_channels(config), "wind_speed")))
    others = [name for name in channels if name not in known]
    groups = [known, *(others[at : at + _GROUP] for at in range(0, len(others), _GROUP))] if wide else [known + others]
    groups = [[*(name for name in group if name != "ghi"), *filter(None, map(tallies.get, group))] for group in groups]
    zone, outcome, reach = config.station.zone, Outcome(), None
    for series in inputs.read_each(config, groups):
        series = _as_recorded(inputs.hourly_or_finer(series), config, channels, tallies)
        series = series.rows(*np.searchsorted(series.time, span.times(zone), "right").tolist())
        if len(series.time):
            reach = int(series.time[0]) - series.seconds, int(series.time[-1]), series.seconds
            with open_writer(config.storage.path, create=True) as store:
                import_series(store, config, channels, series, replace=replace, outcome=outcome, counters=counters)
        del series
    names = inputs.paths[0].name + (f" and {counted(len(inputs.paths) - 1, 'more file')}" if inputs.paths[1:] else "")
    if inputs.stretch:
        names += f" ({', '.join(map(str, inputs.stretch.years))})"
    if reach is None:
        click.echo(f"warning: no row of {names} is between --start and --end", err=True)
        return
    first, last, seconds = reach
    click.echo(f"{names}: rows of {duration(seconds)} from {local(first, zone)} to {local(last, zone)}")
    _tell(outcome, channels, future=last > now() + 3600)
    if outcome.added:
        text = f"{counted(outcome.added, 'value')} from {names}, {iso(first)} to {iso(last)}"
        with open_writer(config.storage.path) as store:
            append(store, Event(time=now(), kind="import", text=user_text("FILE", text)))


def _as_recorded(
    series: Series, config: StationFile, channels: Mapping[str, Channel], tallies: dict[str, str]
) -> Series:
    """With the station's channels in their own units."""
    columns = dict(series.columns)
    for name, column in tallies.items():
        if column in columns:
            columns[name] = columns.pop(column)
    sensors = ghi_channels(config)
    if "ghi" not in channels and "ghi" in columns and not any(name in columns for name in sensors[:-1]):
        click.echo(f"The file's GHI is kept as `ghi`. To make it a sensor's, add --column {sensors[0]}=NAME.", err=True)
    for name in columns.keys() & channels.keys() & set(WEATHER):
        unit = parse_unit(Key.of(name, channels[name]).unit, name)
        # A pressure that is not in hPa had no unit in its heading, so it is as the station has it.
        if unit and not unit.is_ours and (name != "pressure" or 300 < np.nanmedian(columns[name]) < 1100):
            columns[name] = (columns[name] - unit.offset) / unit.factor
            click.echo(
                f"{name} is converted to the channel's {unit.name}; if the file's heading has no unit, give --unit",
                err=True,
            )
    return Series(series.time, series.seconds, columns)


def _tell(outcome: Outcome, channels: Mapping[str, Channel], *, future: bool) -> None:
    click.echo(f"  {counted(outcome.added, 'value')} added" + f": {_some(outcome.channels)}" * bool(outcome.added))
    if outcome.measured:
        click.echo(f"  {outcome.measured:,} left out, where the station has its own")
    if outcome.known:
        click.echo(f"  {outcome.known:,} imported before")
    if absent := [name for name in channels if name not in outcome.channels]:
        click.echo(f"  not found: {_some(absent)}; name a column with --column {absent[0]}=NAME")
    if outcome.different:
        fate = "the earlier ones stand, unless you add --replace"
        click.echo(f"warning: {outcome.different:,} of those imported before had other values; {fate}", err=True)
    if future:
        click.echo("warning: some rows are of times that have not come yet; check the dates and --timezone", err=True)


def _some(names: Collection[str]) -> str:
    return ", ".join(list(names)[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")


def _remove(inputs: Inputs, config: StationFile, channels: Mapping[str, Channel], span: Span) -> None:
    if inputs.paths or span.start is None or span.end is None:
        raise UserError("--remove takes --start and --end, and no FILE")
    start, end = span.times(config.station.zone)
    with open_writer(config.storage.path) as store:
        if count := remove_imported(store, start, end):
            text = f"{counted(count, 'imported value')} removed, {iso(start)} to {iso(end)}"
            append(store, Event(time=now(), kind="import", text=text))
        click.echo(f"Removed {counted(count, 'imported value')}.")
        bring_up_to_date(store, config, channels)
