"""The one reader behind every offline command."""

import contextlib
import itertools
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from heliolog.config.errors import UserError
from heliolog.config.problems import counted
from heliolog.estimator import Series, Site
from heliolog.estimator.arrays import Ints

from .columns.head import Head
from .columns.layout import Place
from .formats import recognise
from .options import STATISTICS, SUSPECT, FileOptions
from .parsing.stamps import written
from .progress import progress
from .remarks import check_places, describe, remarks_on
from .rows.table import Table
from .rows.table_reader import first_chunk, read_table
from .sky.daylight import daylight_warning
from .sky.impossible import set_aside
from .sky.level import level_doubt
from .sky.spares import with_spares_standing_in
from .timeline.convert import add_beam, check_units, convert
from .timeline.dates import settle_dates
from .timeline.steps import Columns, Repeats, duration, in_order, row_length, to_series
from .timeline.zones import to_utc
from .unpacking.containers import parts
from .unpacking.source import Budget, NoReadings

_MOST_ASKED = 20  # files of a zip, for their site
_STAMPED = {"end": "stamped at their end", "start": "stamped at their start", "middle": "stamped at their middle"}


def read_series(paths: Sequence[Path], request: FileOptions) -> tuple[Series, list[str]]:
    """The measurements in some files as one series, and the lines that tell the user how they were read."""
    source = str(paths[0]) if len(paths) == 1 else f"{paths[0]} and {counted(len(paths) - 1, 'more file')}"
    check_units(request)
    tables = _tables(paths, request)
    check_places(tables, request.site)
    label = _label(source, tables, request.label)
    times = settle_dates(tables, request.date_order)
    for index, table in enumerate(tables):
        convert(table, times[index], request)
        times[index], clock = to_utc(table, times[index], request, label)
        add_beam(table, times[index], request.site, label)
        describe(table, clock)
    lengths = {length for table in tables for length in table.lengths} if all(t.lengths for t in tables) else set()
    judged = all(table.layout.judged for table in tables)
    unit_stated = all("ghi" in table.units or table.layout.channels is not None for table in tables)
    repeats = Repeats(
        averaged=all(table.layout.coarse or table.stamps.fine for table in tables), refused=not request.lenient
    )
    zoned = all(table.stamps.zoned.all() or (table.layout.clock and not table.layout.clock.local) for table in tables)
    typical = all(table.layout.typical for table in tables)
    time, columns = _merged(tables, times)
    remarks = remarks_on(tables)
    del tables, times, table  # their arrays would double the memory in use

    warnings: list[str] = []
    if typical and np.any(np.diff(time) < -27 * 86400):
        remarks.append(f"{source}: its months come from different years, and each keeps its own")
        order = np.argsort(time, kind="stable")
        time, columns = time[order], {name: values[order] for name, values in columns.items()}
    time = in_order(source, time, columns, repeats, warnings)
    series = to_series(source, time, columns, lengths, label, warnings)
    warnings += [f"{name} has no values" for name, values in series.columns.items() if np.isnan(values).all()]
    series = _against_the_sky(source, series, request, warnings, unit_stated=unit_stated, zoned=zoned, judged=judged)
    if request.spares and not judged:  # a station's own export already has the GHI that it used
        series = with_spares_standing_in(series, request, warnings)
    remarks.append(
        f"{source}: {counted(len(series.time), 'row')} of {duration(series.seconds)}, "
        f"{_STAMPED.get(label, 'each centred on its instant')}, "
        f"from {written(series.time[0] - series.seconds)} to {written(series.time[-1])} UTC"
    )
    return series, remarks + [f"warning: {source}: {warning}" for warning in warnings]


def place_in(paths: Sequence[Path], sensor: str | None = None, member: str | None = None) -> Place | None:
    """The site that the first of some files says it is from. What is wrong with the file is left for `read_series`."""
    request = FileOptions(Site(0, 0), sensor=sensor)
    for path in paths[:1]:
        if str(path) != "-" and not path.is_file():
            break  # a named pipe cannot be read twice
        with (
            contextlib.suppress(UserError),
            contextlib.closing(parts(path, Budget(), float, member, again=True)) as texts,
        ):
            for part in itertools.islice(texts, _MOST_ASKED):
                with contextlib.suppress(NoReadings):
                    if place := recognise(Head(part.name, first_chunk(part), request)).place:
                        return place
    return None


def _against_the_sky(
    source: str,
    series: Series,
    request: FileOptions,
    warnings: list[str],
    *,
    unit_stated: bool,
    zoned: bool,
    judged: bool,
) -> Series:
    doubt = level_doubt(series, request.site, unit_stated=unit_stated)
    if doubt and doubt.sure and not (request.lenient or judged):
        raise UserError(f"{source}: {doubt.text}")
    if doubt:
        warnings.append(doubt.text)
    if not (doubt and doubt.faint) and (amiss := daylight_warning(series, request.site, zoned=zoned)):
        warnings.append(amiss)
    return series if judged or request.lenient else set_aside(series, request, warnings)


def _tables(paths: Sequence[Path], request: FileOptions) -> list[Table]:
    budget, tables = Budget(), list[Table]()
    with progress("reading") as advance:
        for number, path in enumerate(paths):
            tables += _tables_in(path, request, budget, lambda share, n=number: advance((n + share) / len(paths)))
    return tables


def _tables_in(path: Path, request: FileOptions, budget: Budget, advance: Callable[..., None]) -> list[Table]:
    """A zip or a workbook may also hold notes, which are passed over, but its readings must be of one kind."""
    tables: dict[str | None, Table] = {}
    others: dict[str | None, NoReadings] = {}
    with contextlib.closing(parts(path, budget, advance, request.member)) as texts:
        for part in texts:
            try:
                tables[part.member] = read_table(part, request)
            except NoReadings as error:
                others[part.member] = error
    if not tables:  # the one that came nearest to being read has most to say
        raise max(others.values(), key=lambda error: len(str(error)))
    if len(tables) > 1 and len({_kind(table) for table in tables.values() if len(table.lines) > 2}) > 1:
        names = ", ".join(map(repr, list(tables)[:40]))
        raise UserError(f"{path} holds tables of different kinds: {names}; choose with --member NAME, which takes a *")
    if others:
        names = ", ".join(map(repr, list(others)[:5])) + (f" and {len(others) - 5} more" if len(others) > 5 else "")
        next(iter(tables.values())).notes.append(f"no irradiance was found in {names}")
    return list(tables.values())


def _kind(table: Table) -> tuple[str, int]:
    time = np.unique(np.maximum(table.stamps.month_first, table.stamps.day_first))
    return "".join([each.key for each in table.choice.channels.values()][:1]), row_length(time)


def _label(source: str, tables: Sequence[Table], asked: str | None) -> str:
    labels = set()
    for table in tables:
        stated = table.layout.label
        if asked and stated and asked != stated and {asked, stated} != {"middle", "instant"}:
            table.warnings.append(f"its format's label is {stated}, but --label says {asked} and is followed")
        labels.add(asked or stated or next((each.label for each in table.choice.time.values() if each.label), "end"))
    if len(labels) > 1:
        raise UserError(
            f"{source}: the times mark the {' of some rows and the '.join(sorted(labels))} of others; give the "
            "files of each kind by themselves, or --label if they are all alike"
        )
    return labels.pop()


def _merged(tables: Sequence[Table], times: Sequence[Ints]) -> tuple[Ints, Columns]:
    """All the rows. The files follow one another by their first time, so their order as given does not matter."""
    if len(tables) == 1:
        return times[0], tables[0].values
    order = sorted(range(len(tables)), key=lambda index: int(times[index].min()))
    columns = {}
    for name in dict.fromkeys(name for table in tables for name in table.values):
        for table, time in zip(tables, times, strict=True):
            if name not in table.values:
                if name not in (SUSPECT, *STATISTICS):
                    table.warnings.append(f"no column holds {name}, which other files have; taken as missing")
                table.values[name] = np.full(len(time), np.nan)
        columns[name] = np.concatenate([tables[index].values.pop(name) for index in order])
    return np.concatenate([times[index] for index in order]), columns
