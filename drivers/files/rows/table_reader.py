"""Read one text into a table."""

import itertools
from collections.abc import Iterator

import numpy as np

from heliolog.config.errors import UserError
from heliolog.config.problems import counted
from heliolog.estimator.arrays import Ints

from ..columns.choice import Choice, choose_columns
from ..columns.head import Head
from ..columns.layout import Layout
from ..columns.names import listed
from ..formats import recognise
from ..options import FileOptions
from ..parsing.cells import LineBlock, cells_of, groups
from ..parsing.numbers import parse_numbers
from ..parsing.stamps import Stamps, parse_stamps
from ..unpacking.containers import Part
from ..unpacking.source import Chunk, NoReadings
from .gather import MOST_DAMAGED, GatheredRows, Occurrences
from .sensors import follow_one_another, one_table
from .table import Table

_EARLY_VERDICT = 20_000  # rows
_MOST_SENSORS = 2000


def first_chunk(part: Part) -> Chunk:
    """The first that holds anything."""
    return next((chunk for chunk in part.chunks if chunk.text.strip()), Chunk(1, b"\n"))


def read_table(part: Part, request: FileOptions) -> Table:
    """Recognise a text by its first chunk, and read all of them."""
    path, first = part.name, first_chunk(part)
    layout = recognise(Head(path, first, request))
    choice = choose_columns(path, layout, request)
    sensors: dict[tuple[str, ...], GatheredRows] = {}
    # A format's own station numbers stand for different places, but a table's names may be one station's.
    renamed = choice.keys and not (choice.long or layout.keys or layout.place) and request.sensor is None
    whole = GatheredRows(path, layout, choice) if renamed else None
    damaged, rows = Occurrences(), 0
    for chunk in itertools.chain([first], part.chunks):
        if request.stretch and chunk.first_line not in request.stretch.chunks:
            continue
        block = LineBlock(
            chunk._replace(text=layout.rewrite(chunk.text)) if layout.rewrite else chunk, layout.separator
        )
        stamps = _keep_sound_rows(path, block, layout, choice, damaged)
        if request.stretch:
            block.keep(wanted := np.isin(years_of(stamps), list(request.stretch.years)))
            stamps = stamps.only(wanted)
        for key, some, times in _by_sensor(block, stamps, choice):
            if key not in sensors:
                sensors[key] = GatheredRows(path, layout, choice)
            if len(sensors) > _MOST_SENSORS:
                raise UserError(
                    f"{path}: {choice.keys[0]} names over {_MOST_SENSORS:,} sensors; export fewer, or if it does not "
                    "name sensors, say so with --column sensor="
                )
            sensors[key].add(some, times)
        if whole and len(block):
            whole.add(block, stamps)
        rows += len(block)
        if damaged.count > max(rows, _EARLY_VERDICT):
            break
    if not rows and not damaged.count:
        raise NoReadings(f"{path} has no rows of readings; give a file with a time and an irradiance on each line")
    if not rows or damaged.count > max(MOST_DAMAGED * (rows + damaged.count), 3):
        raise UserError(
            f"{path}: {damaged.count:,} rows lack a valid time or do not have {layout.least_width} cells, first "
            f"{damaged.first}; write times like 2024-06-01 12:05, and give every row the same columns"
        )
    if whole and len(sensors) > 1 and follow_one_another(sensors):
        table = whole.table(request)
        table.warnings.append(
            f"the name in {listed(choice.keys)} changes, but no two overlap in time; all are taken as one sensor's"
        )
    else:
        table = one_table(path, layout, choice, sensors, request)
    table.notes[:0] = [*layout.notes, *choice.notes]
    if above := _rows_above(layout, choice):
        table.warnings.append(f"skipped {counted(above, 'row')} of readings above the header")
    if damaged.count:
        skipped = counted(damaged.count, "row")
        table.warnings.append(f"skipped {skipped} with no valid time or a wrong number of cells, first {damaged.first}")
    return table


def years_of(stamps: Stamps) -> Ints:
    """Whichever of day and month comes first."""
    time = np.maximum(stamps.month_first, stamps.day_first)
    return np.asarray(time.astype("datetime64[s]").astype("datetime64[Y]").astype(np.int64) + 1970)


def _by_sensor(block: LineBlock, stamps: Stamps, choice: Choice) -> Iterator[tuple[tuple[str, ...], LineBlock, Stamps]]:
    if choice.keys:
        names = np.hstack([block.column(each.index, limit=256) for each in choice.keys])
        for _, rows in sorted(groups(names), key=lambda group: group[1][0]):
            row = block.row(rows[0]) + [""] * max(each.index for each in choice.keys)
            yield tuple(row[each.index] for each in choice.keys), block.only(rows), stamps.only(rows)
    elif len(block):
        yield (), block, stamps


def _rows_above(layout: Layout, choice: Choice) -> int:
    rows = [row for row in layout.preamble if len(row) >= len(layout.columns)]
    parts = {part: cells_of([row[column.index] for row in rows]) for part, column in choice.time.items()}
    return int(parse_stamps(parts).valid.sum())


def _keep_sound_rows(path: str, block: LineBlock, layout: Layout, choice: Choice, damaged: Occurrences) -> Stamps:
    """Drop from `block` all but the whole rows of readings, and give their times."""
    block.keep(block.lines >= layout.first_line)
    if layout.table is not None:
        ids = parse_numbers(block.column(0)).values
        block.keep((ids == float(layout.table.replace(",", ".").replace(" ", ""))) | np.isnan(ids))
    stamps = parse_stamps({part: block.column(column.index) for part, column in choice.time.items()})
    sound = stamps.valid & (block.widths >= layout.least_width) & ~block.overflows(len(layout.columns))
    if sound.all():
        return stamps
    for index in np.flatnonzero(~sound).tolist():
        row = block.row(index)
        if not any(row) or row[0].startswith(("#", "```")) or row in layout.preamble or row[0] == "TOA5":
            continue
        if _is_other_header(row, choice):
            raise UserError(
                f"{path}: line {block.lines[index]} starts a table with other columns; split the file there"
            )
        damaged.add(1, block.lines[index], layout.separator.decode().join(row))
    block.keep(sound)
    return stamps.only(sound)


def _is_other_header(row: list[str], choice: Choice) -> bool:
    """Whether a row names a column that we read, in another place than the header does."""
    for column in (*choice.time.values(), *choice.channels.values()):
        if column.name and not column.name.isdigit() and column.name in row:
            return any(row[each.index : each.index + 1] != [each.name] for each in choice.channels.values())
    return False
