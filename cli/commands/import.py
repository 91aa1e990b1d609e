"""The `heliolog import` command, which loads logged files into the store as the station's past.

Memory stays bounded however much is imported. Small files are read in batches. A large file is read some years at a
time, and each of those stretches some channels at a time.
"""

import dataclasses
import os
import shlex
from collections.abc import Collection, Iterator
from pathlib import Path

import click
import numpy as np

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.config.problems import counted
from heliolog.config.times import HOUR
from heliolog.daemon.archive.importing import Importer, ImportOutcome, remove_imported
from heliolog.daemon.archive.store.amending import append, open_writer
from heliolog.daemon.catalogue import catalogue_of
from heliolog.daemon.messages import Event, iso
from heliolog.daemon.validation import load
from heliolog.drivers.files.columns.units import parse_unit
from heliolog.drivers.files.timeline.steps import duration
from heliolog.estimator import Series
from heliolog.estimator.catalogue import ATMOSPHERE, WEATHER_LIMITS, Catalogue

from ..archive_support import clean_user_text, describe_correction, format_local_time, now, update_summaries
from ..options.common import config_option
from ..options.files import Inputs, file_options
from ..options.span import Span, span_options

_BATCH_BYTES = 30_000_000  # of files that are read together, so that a day's file need not settle its dates alone
_COMPRESSION = 5  # about how many times larger the text in a compressed file is
_STRETCH_ROWS = 100_000  # of a larger file: so many are read together, and the rest of their last year
_GROUP_CHANNELS = 10  # of a larger file, that are read together
_MOST_NAMES = 20  # of channels in one line of output
# By kind, the ending of the column in which our own export has a channel's figure.
_TALLY_ENDINGS = {"sum": "_sum", "counter": "_last", "last": "_last"}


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
    catalogue = catalogue_of(config)
    span.times(config.station.zone)  # a mistake in it need not wait for the files
    if remove:
        _remove(inputs, config, catalogue, span)
        return
    job = _ImportJob(path, config, catalogue, span, Importer(config, catalogue, replace=replace))
    for batch, size in _batches(inputs):
        is_large = size > _BATCH_BYTES
        parts = batch.split_into_stretches(config, _STRETCH_ROWS) if is_large else [batch]
        for part in parts:
            job.import_files(part, in_groups=is_large)
    if config.storage.path.exists():
        with open_writer(config.storage.path) as store:
            update_summaries(store, config, catalogue)


def _batches(inputs: Inputs) -> Iterator[tuple[Inputs, int]]:
    """Yield the files in batches that fit in memory, each with about how many bytes of text it has."""
    batch: list[Path] = []
    batch_bytes = 0
    for path in inputs.paths:
        size = os.path.getsize(path) if os.path.isfile(path) else 0
        if path.suffix in (".gz", ".zip"):
            size *= _COMPRESSION
        if batch and batch_bytes + size > _BATCH_BYTES:
            yield dataclasses.replace(inputs, paths=tuple(batch)), batch_bytes
            batch = []
            batch_bytes = 0
        batch.append(path)
        batch_bytes += size
    yield dataclasses.replace(inputs, paths=tuple(batch)), batch_bytes


@dataclasses.dataclass
class _ImportJob:
    """What stays the same from one batch of files to the next."""

    station_file: Path
    config: StationFile
    catalogue: Catalogue
    span: Span
    importer: Importer

    def import_files(self, inputs: Inputs, *, in_groups: bool) -> None:
        """Import some files, say what became of them, and log it.

        With `in_groups` they are read some channels at a time, so that memory does not grow with their width.
        """
        zone = self.config.station.zone
        outcome = ImportOutcome()
        reach = None  # the start and the end of the rows in the span, and a row's length in seconds
        for series in inputs.read_in_groups(self.config, self._column_groups(in_groups)):
            series = self._as_recorded(inputs.require_hourly_or_finer(series))
            series = series.rows(*np.searchsorted(series.time, self.span.times(zone), "right").tolist())
            if len(series.time):
                reach = (int(series.time[0]) - series.seconds, int(series.time[-1]), series.seconds)
                with open_writer(self.config.storage.path, create=True) as store:
                    self.importer.add(store, series, outcome)
            del series  # or two groups would be in memory at once

        files = _name_of(inputs)
        if reach is None:
            click.echo(f"warning: no row of {files} is between --start and --end", err=True)
            return
        first, last, seconds = reach
        extent = f"from {format_local_time(first, zone)} to {format_local_time(last, zone)}"
        click.echo(f"{files}: rows of {duration(seconds)} {extent}")
        self._print_outcome(outcome)
        if last > now() + HOUR:
            click.echo(
                "warning: some rows are of times that have not come yet; check the dates and --timezone", err=True
            )
        if outcome.added:
            text = f"{counted(outcome.added, 'value')} from {files}, {iso(first)} to {iso(last)}"
            with open_writer(self.config.storage.path) as store:
                append(store, Event(time=now(), kind="import", text=clean_user_text("FILE", text)))

    @property
    def _tally_columns(self) -> dict[str, str]:
        """Return, for each sum, counter or last value, the column in which our own export has its figure."""
        columns = {
            name: name + _TALLY_ENDINGS[channel.kind]
            for name, channel in self.catalogue.items()
            if channel.kind in _TALLY_ENDINGS
        }
        return {name: column for name, column in columns.items() if column not in self.catalogue}

    def _column_groups(self, in_groups: bool) -> list[list[str]]:
        """Return the columns to look for beside GHI. The radiometers are checked together, so they share a group."""
        radiometers = [name for name, channel in self.catalogue.items() if channel.component]
        first = list(dict.fromkeys([*self.catalogue.estimator_inputs, "wind_speed", *radiometers]))
        others = [name for name in self.catalogue if name not in first]
        groups = [first + others]
        if in_groups:
            groups = [first, *(others[at : at + _GROUP_CHANNELS] for at in range(0, len(others), _GROUP_CHANNELS))]
        tallies = self._tally_columns
        return [
            [name for name in group if name != "ghi"] + [tallies[name] for name in group if name in tallies]
            for group in groups
        ]

    def _as_recorded(self, series: Series) -> Series:
        """Return a file's series with the station's channels as the station records them, in their own units."""
        columns = dict(series.columns)
        for name, column in self._tally_columns.items():
            if column in columns:
                columns[name] = columns.pop(column)
        sensors = [name for name in self.catalogue.ghi_sensors if name in self.catalogue]
        if sensors and "ghi" in columns and "ghi" not in sensors and not any(name in columns for name in sensors):
            advice = f"To make it a sensor's, add --column {sensors[0]}=NAME."
            click.echo(f"The file's GHI is kept as `ghi`. {advice}", err=True)
        for name in ATMOSPHERE:
            if name in columns and name in self.catalogue:
                columns[name] = self._in_unit_of_channel(name, columns[name])
        return Series(series.time, series.seconds, columns)

    def _in_unit_of_channel(self, name: str, values: np.ndarray) -> np.ndarray:
        """Convert weather from the units in which files are read to the unit of the station's channel."""
        unit = parse_unit(self.catalogue[name].unit, name)
        if unit is None or unit.is_ours:
            return values
        lowest, highest = WEATHER_LIMITS["pressure"]
        if self.catalogue[name].role == "pressure" and not lowest < np.nanmedian(values) < highest:
            return values  # it is not in hPa, so its heading had no unit, and it is as the station has it
        advice = "if the file's heading has no unit, give --unit"
        click.echo(f"{name} is converted to the channel's {unit.name}; {advice}", err=True)
        return np.asarray((values - unit.offset) / unit.factor)

    def _print_outcome(self, outcome: ImportOutcome) -> None:
        """Print what became of the values, and warn of what the user may not have meant."""
        channels = f": {_join_names(outcome.channels)}" if outcome.added else ""
        click.echo(f"  {counted(outcome.added, 'value')} added{channels}")
        if outcome.invalid:
            counts = [f"{count:,} of {name}" for name, count in outcome.invalid.items()]
            click.echo(f"  failed a quality check, so are kept but in no total: {_join_names(counts)}")
        if outcome.measured:
            click.echo(f"  {outcome.measured:,} left out, where the station has its own")
        if outcome.known:
            click.echo(f"  {outcome.known:,} imported before")
        if absent := [name for name in self.catalogue if name not in outcome.channels]:
            click.echo(f"  not found: {_join_names(absent)}; name a column with --column {absent[0]}=NAME")
        if outcome.different:
            fate = "the earlier ones stand, unless you add --replace"
            click.echo(f"warning: {outcome.different:,} of those imported before had other values; {fate}", err=True)
        if outcome.disagreeing:
            advice = "see their flags in `heliolog export`, and put a wrong one right with `heliolog correct`"
            click.echo(f"warning: the sensors {_join_names(outcome.disagreeing)} often disagree; {advice}", err=True)
        for number, correction in outcome.corrections.items():
            undo = f"heliolog correct --config {shlex.quote(str(self.station_file))} --withdraw {number}"
            line = describe_correction(correction, self.config)
            click.echo(
                f"warning: correction {number} applies to these values too: {line}. "
                f"If the file has it already, as an export without --raw does, it now counts twice; then run: {undo}",
                err=True,
            )


def _name_of(inputs: Inputs) -> str:
    """Name some files in a few words."""
    name = inputs.paths[0].name
    if len(inputs.paths) > 1:
        name += f" and {counted(len(inputs.paths) - 1, 'more file')}"
    if inputs.stretch:
        name += f" ({', '.join(map(str, inputs.stretch.years))})"
    return name


def _join_names(names: Collection[str]) -> str:
    """Join names with commas, and only count those beyond the first few."""
    listed = ", ".join(list(names)[:_MOST_NAMES])
    if len(names) > _MOST_NAMES:
        listed += f" and {len(names) - _MOST_NAMES} more"
    return listed


def _remove(inputs: Inputs, config: StationFile, catalogue: Catalogue, span: Span) -> None:
    """Delete what was imported in a span, and log it."""
    if inputs.paths or span.start is None or span.end is None:
        raise UserError("--remove takes --start and --end, and no FILE")
    start, end = span.times(config.station.zone)
    with open_writer(config.storage.path) as store:
        count = remove_imported(store, catalogue, start, end)
        if count:
            text = f"{counted(count, 'imported value')} removed, {iso(start)} to {iso(end)}"
            append(store, Event(time=now(), kind="import", text=text))
        click.echo(f"Removed {counted(count, 'imported value')}.")
        update_summaries(store, config, catalogue)
