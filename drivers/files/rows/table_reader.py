"""Read one text into a `Table`.

The first chunk settles the layout and the columns. Every chunk is then cut into cells, cleared of rows that are not
whole readings, and handed to one `GatheredRows` for each sensor. A few damaged rows are skipped with a warning. Many
mean that the layout was misjudged, and the text is refused.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from heliolog.config.errors import UserError
from heliolog.config.problems import counted
from heliolog.estimator.arrays import Ints

from ..columns.choice import Choice, choose_columns
from ..columns.head import Head
from ..columns.layout import Layout, Row
from ..columns.names import listed
from ..formats import recognise
from ..options import FileOptions
from ..parsing.cells import WIDEST_CELL, LineBlock, cells_of, groups
from ..parsing.numbers import parse_numbers
from ..parsing.stamps import Stamps, parse_stamps
from ..unpacking.containers import Part
from ..unpacking.source import Chunk, NoReadings
from .gather import GatheredRows, Occurrences, is_beyond_damage
from .sensors import SensorKey, follow_one_another, table_of_sensors
from .table import Table

_ENOUGH_DAMAGE = 20_000  # rows; if so many are damaged, and fewer are sound, the rest need not be read
_MOST_SENSORS = 2000


def first_chunk(part: Part) -> Chunk:
    """Take chunks from a text up to the first that is not blank, and return that, or one empty line."""
    return next((chunk for chunk in part.chunks if chunk.text.strip()), Chunk(1, b"\n"))


def read_table(part: Part, request: FileOptions) -> Table:
    """Recognise a text by its first chunk, and read all its rows, or those of the request's stretch.

    Raises NoReadings if it has no table of irradiance, and UserError if it has one that cannot be read.
    """
    first = first_chunk(part)
    layout = recognise(Head(part.name, first, request))
    choice = choose_columns(part.name, layout, request)
    reader = _TableReader(part.name, layout, choice, request)
    for chunk in itertools.chain([first], part.chunks):
        if request.stretch and chunk.first_line not in request.stretch.chunks:
            continue
        reader.add(chunk)
        if reader.is_hopeless:
            break
    return reader.finish()


def stamps_of(block: LineBlock, choice: Choice) -> Stamps:
    """Parse the time of each row in a block, from the chosen columns."""
    return parse_stamps({part: block.column(column.index) for part, column in choice.time.items()})


def years_of(stamps: Stamps) -> Ints:
    """Return each row's calendar year, which is the same whether its day or its month comes first."""
    years_since_1970 = stamps.in_either_order.astype("datetime64[s]").astype("datetime64[Y]").astype(np.int64)
    return np.asarray(years_since_1970 + 1970)


class _TableReader:
    """Takes in one text's chunks in order, and then makes its table."""

    def __init__(self, path: str, layout: Layout, choice: Choice, request: FileOptions) -> None:
        """Start with no rows."""
        self._path = path
        self._layout = layout
        self._choice = choice
        self._request = request
        self._sound_rows = 0
        self._damaged = Occurrences()
        self._sensors: dict[SensorKey, GatheredRows] = {}
        # Several names in a table may all be one station's, so its rows are also gathered as one sensor's.
        # A format's own station numbers always stand for different places.
        self._as_one_sensor: GatheredRows | None = None
        if choice.keys and not (choice.long or layout.keys or layout.place) and request.sensor is None:
            self._as_one_sensor = GatheredRows(path, layout, choice)

    @property
    def is_hopeless(self) -> bool:
        """Tell whether so many rows were damaged that the text can be refused without reading on."""
        return self._damaged.count > max(self._sound_rows, _ENOUGH_DAMAGE)

    def add(self, chunk: Chunk) -> None:
        """Gather a chunk's sound rows by sensor, and count its damaged ones."""
        if self._layout.rewrite:
            chunk = chunk._replace(text=self._layout.rewrite(chunk.text))
        block = LineBlock(chunk, self._layout.separator)
        stamps = self._keep_sound_rows(block)
        if stretch := self._request.stretch:
            in_stretch = np.isin(years_of(stamps), list(stretch.years))
            block.keep(in_stretch)
            stamps = stamps.only(in_stretch)
        for key, sensor_block, sensor_stamps in _split_by_sensor(block, stamps, self._choice):
            self._rows_of_sensor(key).add(sensor_block, sensor_stamps)
        if self._as_one_sensor and len(block):
            self._as_one_sensor.add(block, stamps)
        self._sound_rows += len(block)

    def finish(self) -> Table:
        """Return the table, with its notes and warnings. Raises an error if it has no rows, or too many damaged."""
        self._check_damage()
        if self._as_one_sensor and len(self._sensors) > 1 and follow_one_another(self._sensors):
            table = self._as_one_sensor.table(self._request)
            keys = listed(self._choice.keys)
            table.warnings.append(
                f"the name in {keys} changes, but no two overlap in time; all are taken as one sensor's"
            )
        else:
            table = table_of_sensors(self._path, self._layout, self._choice, self._sensors, self._request)
        table.notes = [*self._layout.notes, *self._choice.notes, *table.notes]
        if above := _count_rows_above_header(self._layout, self._choice):
            table.warnings.append(f"skipped {counted(above, 'row')} of readings above the header")
        if self._damaged.count:
            table.warnings.append(
                f"skipped {counted(self._damaged.count, 'row')} with no valid time or a wrong number of cells, "
                f"first {self._damaged.first}"
            )
        return table

    def _check_damage(self) -> None:
        """Raise NoReadings if there were no rows at all, and UserError if too many of them were damaged."""
        damaged = self._damaged
        total = self._sound_rows + damaged.count
        if not total:
            raise NoReadings(
                f"{self._path} has no rows of readings; give a file with a time and an irradiance on each line"
            )
        if is_beyond_damage(damaged.count, total):
            raise UserError(
                f"{self._path}: {damaged.count:,} rows lack a valid time or do not have {self._layout.least_width} "
                f"cells, first {damaged.first}; write times like 2024-06-01 12:05, and give every row the same columns"
            )

    def _rows_of_sensor(self, key: SensorKey) -> GatheredRows:
        """Return one sensor's rows so far, starting them if it is new. Raises UserError at too many sensors."""
        if key not in self._sensors:
            self._sensors[key] = GatheredRows(self._path, self._layout, self._choice)
        if len(self._sensors) > _MOST_SENSORS:
            raise UserError(
                f"{self._path}: {self._choice.keys[0]} names over {_MOST_SENSORS:,} sensors; export fewer, or if it "
                "does not name sensors, say so with --column sensor="
            )
        return self._sensors[key]

    def _keep_sound_rows(self, block: LineBlock) -> Stamps:
        """Drop from `block` all but the rows with a valid time and the right number of cells, and return their times.

        The others count as damaged, except for comments, repeated headers and the other tables of a mixed-array file.
        """
        layout = self._layout
        block.keep(block.lines >= layout.first_line)
        if layout.table is not None:
            table_id = float(layout.table.replace(",", ".").replace(" ", ""))
            row_ids = parse_numbers(block.column(0)).values
            block.keep((row_ids == table_id) | np.isnan(row_ids))
        stamps = stamps_of(block, self._choice)
        sound = stamps.valid & (block.widths >= layout.least_width) & ~block.overflows(len(layout.columns))
        if sound.all():
            return stamps
        for index in np.flatnonzero(~sound).tolist():
            self._count_if_damaged(block.row(index), block.lines[index])
        block.keep(sound)
        return stamps.only(sound)

    def _count_if_damaged(self, row: Row, line: int) -> None:
        """Count an unsound row as damaged, unless it is harmless. Raises UserError if it starts a different table."""
        is_comment = row[0].startswith(("#", "```"))
        repeats_preamble = row in self._layout.preamble or row[0] == "TOA5"  # as where files were joined
        if not any(row) or is_comment or repeats_preamble:
            return
        if _is_other_header(row, self._choice):
            raise UserError(f"{self._path}: line {line} starts a table with other columns; split the file there")
        self._damaged.add(1, line, self._layout.separator.decode().join(row))


def _split_by_sensor(block: LineBlock, stamps: Stamps, choice: Choice) -> Iterator[tuple[SensorKey, LineBlock, Stamps]]:
    """Yield each sensor's key, rows and times, in the order in which the sensors first appear in the block.

    Where no column names sensors, all the rows are one sensor's, whose key is empty.
    """
    if not choice.keys:
        if len(block):
            yield (), block, stamps
        return
    key_cells = np.hstack([block.column(column.index, limit=WIDEST_CELL) for column in choice.keys])
    padding = [""] * max(column.index for column in choice.keys)  # for a row that ends before its keys
    for rows in sorted((rows for _, rows in groups(key_cells)), key=lambda rows: rows[0]):
        first_row = block.row(rows[0]) + padding
        key = tuple(first_row[column.index] for column in choice.keys)
        yield key, block.only(rows), stamps.only(rows)


def _count_rows_above_header(layout: Layout, choice: Choice) -> int:
    """Count the rows above the data that are as wide as the header and have a valid time."""
    rows = [row for row in layout.preamble if len(row) >= len(layout.columns)]
    parts = {part: cells_of([row[column.index] for row in rows]) for part, column in choice.time.items()}
    return int(parse_stamps(parts).valid.sum())


def _is_other_header(row: Row, choice: Choice) -> bool:
    """Tell whether a row names one of the chosen columns, but does not have every channel where the header has it."""
    chosen = (*choice.time.values(), *choice.channels.values())
    if not any(column.name and not column.name.isdigit() and column.name in row for column in chosen):
        return False
    return any(column.index >= len(row) or row[column.index] != column.name for column in choice.channels.values())
