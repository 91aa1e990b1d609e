"""The one reader behind every offline command. `read_series` takes the files through the stages in order."""

import contextlib
import itertools
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from heliolog.config.errors import UserError
from heliolog.config.problems import counted
from heliolog.config.times import DAY
from heliolog.estimator import Series, Site
from heliolog.estimator.arrays import Ints

from .columns.head import Head
from .columns.layout import Place
from .formats import recognise
from .options import STATISTICS, SUSPECT, FileOptions
from .parsing.stamps import written
from .progress import progress
from .remarks import check_places, note_what_was_read, remarks_on
from .rows.table import Table
from .rows.table_reader import first_chunk, read_table
from .sky.daylight import daylight_warning
from .sky.impossible import set_aside
from .sky.level import level_doubt
from .sky.spares import with_spares_standing_in
from .timeline.convert import add_beam, check_units, convert_values
from .timeline.dates import settle_dates
from .timeline.ordering import Repeats, sort_rows
from .timeline.steps import Columns, duration, row_length, to_series
from .timeline.zones import to_utc
from .unpacking.containers import MOST_MEMBERS_LISTED, parts
from .unpacking.source import Budget, NoReadings, ignore_progress

_MOST_MEMBERS_FOR_PLACE = 20  # files of a zip that are searched for their site
_MOST_SKIPPED_LISTED = 5
_LEAP_BETWEEN_YEARS = 27 * DAY  # a typical year steps back by more than this where its months change year
_LABEL_WORDS = {"end": "stamped at their end", "start": "stamped at their start", "middle": "stamped at their middle"}


class _Traits(NamedTuple):
    """What holds for all the tables, and is still needed once they have been merged."""

    label: str  # one of LABELS
    lengths: set[int]  # the rows' lengths in seconds, if every table states them
    judged: bool  # a heliolog station has checked the values
    unit_stated: bool  # the file, its format or the user gave the unit of GHI
    coarse: bool  # the times may be too coarse to tell one sensor's rows apart
    zoned: bool  # the times have a zone of their own, which --timezone cannot change
    typical: bool  # the months may come from different years


def read_series(paths: Sequence[Path], request: FileOptions) -> tuple[Series, list[str]]:
    """Read some files as one series, and return it with the lines that tell the user how they were read.

    The series is in UTC and the station's units, and each row's time is its end. The path `-` is standard input.
    Raises UserError, with a remedy, if a file cannot be read or could be read in more than one way.
    """
    source = str(paths[0])
    if len(paths) > 1:
        source += f" and {counted(len(paths) - 1, 'more file')}"
    check_units(request)
    time, columns, traits, remarks = _read_and_merge(source, paths, request)

    if traits.typical and np.any(np.diff(time) < -_LEAP_BETWEEN_YEARS):
        remarks.append(f"{source}: its months come from different years, and each keeps its own")
        order = np.argsort(time, kind="stable")
        time = time[order]
        columns = {name: values[order] for name, values in columns.items()}
    warnings: list[str] = []
    time = sort_rows(source, time, columns, Repeats(averaged=traits.coarse, refused=not request.lenient), warnings)
    series = to_series(source, time, columns, traits.lengths, traits.label, warnings)
    warnings += [f"{name} has no values" for name, values in series.columns.items() if np.isnan(values).all()]

    series = _check_against_sky(source, series, request, traits, warnings)
    if request.spares and not traits.judged:  # a station's own export already has the GHI that it used
        series = with_spares_standing_in(series, request, warnings)
    remarks.append(
        f"{source}: {counted(len(series.time), 'row')} of {duration(series.seconds)}, "
        f"{_LABEL_WORDS.get(traits.label, 'each centred on its instant')}, "
        f"from {written(series.time[0] - series.seconds)} to {written(series.time[-1])} UTC"
    )
    return series, remarks + [f"warning: {source}: {warning}" for warning in warnings]


def place_in(paths: Sequence[Path], sensor: str | None = None, member: str | None = None) -> Place | None:
    """Return the site that the first of some files says it is from, or None.

    Whatever is wrong with the file is left for `read_series` to report. Standard input is kept for that to read again.
    """
    if not paths:
        return None
    path = paths[0]
    if str(path) != "-" and not path.is_file():
        return None  # a named pipe cannot be read twice
    request = FileOptions(Site(0, 0), sensor=sensor)
    with (
        contextlib.suppress(UserError),
        contextlib.closing(parts(path, Budget(), ignore_progress, member, again=True)) as texts,
    ):
        for part in itertools.islice(texts, _MOST_MEMBERS_FOR_PLACE):
            with contextlib.suppress(NoReadings):
                if place := recognise(Head(part.name, first_chunk(part), request)).place:
                    return place
    return None


def _read_and_merge(
    source: str, paths: Sequence[Path], request: FileOptions
) -> tuple[Ints, Columns, _Traits, list[str]]:
    """Read the files, convert each to UTC and the station's units, and put one after another.

    Returns the times, the columns, what the files have in common, and the remarks on each file. The tables do not
    outlive this function, since their arrays would double the memory in use.
    """
    tables = _read_tables(paths, request)
    check_places(tables, request.site)
    label = _common_label(source, tables, request.label)
    times = settle_dates(tables, request.date_order)
    for index, table in enumerate(tables):
        convert_values(table, times[index], request)
        times[index], clock = to_utc(table, times[index], request, label)
        add_beam(table, times[index], request.site, label)
        note_what_was_read(table, clock)
    traits = _common_traits(tables, label)
    time, columns = _concatenate(tables, times)
    return time, columns, traits, remarks_on(tables)


def _read_tables(paths: Sequence[Path], request: FileOptions) -> list[Table]:
    """Read every table in the files, within one budget for their size, and show the progress."""
    budget = Budget()
    tables: list[Table] = []
    with progress("reading") as advance:

        def advance_within_file(files_read: int, share: float) -> None:
            """Show the progress through all the files, given the share that is read of the current one."""
            advance((files_read + share) / len(paths))

        for files_read, path in enumerate(paths):
            tables += _tables_in(path, request, budget, partial(advance_within_file, files_read))
    return tables


def _tables_in(path: Path, request: FileOptions, budget: Budget, advance: Callable[[float], None]) -> list[Table]:
    """Read the tables at one path, which are several for a zip or a workbook.

    Members without readings, such as notes, are passed over. Raises UserError if the tables are of different kinds.
    """
    tables: dict[str | None, Table] = {}
    skipped: dict[str | None, NoReadings] = {}
    with contextlib.closing(parts(path, budget, advance, request.member)) as texts:
        for part in texts:
            try:
                tables[part.member] = read_table(part, request)
            except NoReadings as error:
                skipped[part.member] = error
    if not tables:  # the member that came nearest to being read has most to say
        raise max(skipped.values(), key=lambda error: len(str(error)))
    if len(tables) > 1 and len({_table_kind(table) for table in tables.values() if len(table.lines) > 2}) > 1:
        names = ", ".join(map(repr, list(tables)[:MOST_MEMBERS_LISTED]))
        raise UserError(f"{path} holds tables of different kinds: {names}; choose with --member NAME, which takes a *")
    if skipped:
        names = ", ".join(map(repr, list(skipped)[:_MOST_SKIPPED_LISTED]))
        if len(skipped) > _MOST_SKIPPED_LISTED:
            names += f" and {len(skipped) - _MOST_SKIPPED_LISTED} more"
        next(iter(tables.values())).notes.append(f"no irradiance was found in {names}")
    return list(tables.values())


def _table_kind(table: Table) -> tuple[str, int]:
    """Return what the tables of one zip must share: the key of the first channel's column, and the rows' seconds."""
    first_key = next((column.key for column in table.choice.channels.values()), "")
    return first_key, row_length(np.unique(table.stamps.in_either_order))


def _common_label(source: str, tables: Sequence[Table], asked: str | None) -> str:
    """Return which moment of a row its time marks: as `--label` says, else the format, else a heading, else `end`.

    Raises UserError if that differs between the tables.
    """
    labels = set()
    for table in tables:
        stated = table.layout.label
        if asked and stated and asked != stated and {asked, stated} != {"middle", "instant"}:
            table.warnings.append(f"its format's label is {stated}, but --label says {asked} and is followed")
        in_heading = next((column.label for column in table.choice.time.values() if column.label), None)
        labels.add(asked or stated or in_heading or "end")
    if len(labels) > 1:
        raise UserError(
            f"{source}: the times mark the {' of some rows and the '.join(sorted(labels))} of others; give the "
            "files of each kind by themselves, or --label if they are all alike"
        )
    return labels.pop()


def _common_traits(tables: Sequence[Table], label: str) -> _Traits:
    """Return what holds for every one of the converted tables."""
    lengths: set[int] = set()
    if all(table.lengths for table in tables):
        lengths = {length for table in tables for length in table.lengths}
    return _Traits(
        label=label,
        lengths=lengths,
        judged=all(table.layout.judged for table in tables),
        unit_stated=all("ghi" in table.units or table.layout.channels is not None for table in tables),
        coarse=all(table.layout.coarse or table.stamps.fine for table in tables),
        zoned=all(_has_own_zone(table) for table in tables),
        typical=all(table.layout.typical for table in tables),
    )


def _has_own_zone(table: Table) -> bool:
    """Tell whether a table's cells or its format fix the zone of its times, so that `--timezone` has no effect."""
    clock = table.layout.clock
    return bool(table.stamps.zoned.all()) or (clock is not None and not clock.local)


def _concatenate(tables: Sequence[Table], times: Sequence[Ints]) -> tuple[Ints, Columns]:
    """Return the times and the columns of all the tables, whose values are taken from them.

    The tables follow one another by their earliest time, so the order in which the files were given does not matter.
    """
    if len(tables) == 1:
        return times[0], tables[0].values
    order = sorted(range(len(tables)), key=lambda index: int(times[index].min()))
    columns = {}
    for name in dict.fromkeys(name for table in tables for name in table.values):
        for table, time in zip(tables, times, strict=True):
            if name in table.values:
                continue
            if name not in (SUSPECT, *STATISTICS):
                table.warnings.append(f"no column holds {name}, which other files have; taken as missing")
            table.values[name] = np.full(len(time), np.nan)
        columns[name] = np.concatenate([tables[index].values.pop(name) for index in order])
    return np.concatenate([times[index] for index in order]), columns


def _check_against_sky(
    source: str, series: Series, request: FileOptions, traits: _Traits, warnings: list[str]
) -> Series:
    """Warn if the level or the timing of the light is amiss, and return the series without impossible irradiance.

    Raises UserError if the level is surely wrong. A lenient request, or a station's own export, only gets warnings.
    """
    only_warn = request.lenient or traits.judged
    doubt = level_doubt(series, request.site, unit_stated=traits.unit_stated)
    if doubt:
        if doubt.sure and not only_warn:
            raise UserError(f"{source}: {doubt.text}")
        warnings.append(doubt.text)
    too_faint = doubt is not None and doubt.faint
    if not too_faint and (warning := daylight_warning(series, request.site, zoned=traits.zoned)):
        warnings.append(warning)
    if only_warn:
        return series
    return set_aside(series, request, warnings)
