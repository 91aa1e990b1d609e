"""Adds a file's rows to the store. A day is a transaction, so an import that is cut short can be run again."""

import shutil
import sqlite3
from dataclasses import dataclass, field

import numpy as np

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.config.times import DAY, HOUR, round_down, round_up
from heliolog.estimator import Series
from heliolog.estimator.arrays import Floats, Mask, time_range
from heliolog.estimator.catalogue import Catalogue

from ...messages import Correction
from ..readings.accumulators import SECONDS
from ..readings.corrections import covers
from ..readings.imported import Block, imported_layers, write_block
from ..readings.readings import Readings
from ..readings.rows import VALUE, Key, Rows, concatenate, resolve_overlaps
from ..readings.states import FLAG_BITS
from ..spans import Span
from ..store.reader import Writer
from ..store.revisions import stated_settings
from ..store.space import used_bytes
from ..summaries.day import QUARTER, decode_day
from .file_rows import FileDay, FileRows
from .removing import note_change, take_out

_SPARE_BYTES = 20_000_000  # of the disk, which an import leaves to the daemon
_LONG_DISAGREEMENT = 3 * HOUR  # in one day: longer than any passing shadow
_SAME_VALUE = 1e-6  # the relative difference below which a value that is imported again is the same


@dataclass
class ImportOutcome:
    """What became of the values of some files."""

    added: int = 0
    measured: int = 0  # left out, since the station has its own
    known: int = 0  # left out, since they were imported before
    different: int = 0  # of those, how many had another value then
    channels: list[str] = field(default_factory=list)  # those that had any value in the files
    invalid: dict[str, int] = field(default_factory=dict)  # by channel, how many of those added failed a check
    disagreeing: list[str] = field(default_factory=list)  # GHI sensors that differ for hours, with none to tell why
    corrections: dict[int, Correction] = field(default_factory=dict)  # by `seq`, those that change any added value


class Importer:
    """Imports one series after another, such as the parts of a long file."""

    def __init__(self, config: StationFile, catalogue: Catalogue, *, replace: bool = False) -> None:
        """Prepare an import. With `replace`, its values take the place of any imported earlier for the same times."""
        self._config = config
        self._catalogue = catalogue
        self._replace = replace
        self._stated_settings = stated_settings(config)
        self._file_rows = FileRows()

    def add(self, store: Writer, series: Series, outcome: ImportOutcome | None = None) -> ImportOutcome:
        """Add the values that the store lacks, and count them in `outcome`. The summaries are left to be updated."""
        outcome = outcome or ImportOutcome()
        readings = Readings(store, self._config, self._catalogue)
        for day in self._file_rows.days(series, readings):
            rows = self._rows_to_add(day, readings, outcome)
            if len(rows):
                self._store_day(store, rows, day, readings)
                _count_added(rows, readings, outcome)
        return outcome

    def _rows_to_add(self, day: FileDay, readings: Readings, outcome: ImportOutcome) -> Rows:
        """Return a day's rows without the values that the store has already, and count those."""
        rows = day.rows
        earlier = _imported_before(readings, rows)
        recorded = _covered_by_records(readings, rows)
        dropped = _covered_by_dropped_records(readings, rows)
        nothing = np.zeros(len(rows), bool)
        columns = {}
        for key, column in rows.columns.items():
            is_imported = _seconds_covered(earlier, key.name, rows) >= rows.seconds
            is_measured = recorded.get(key.name, nothing) | (dropped.get(key.name, nothing) & ~is_imported)
            is_measured &= column.present
            is_known = column.present & is_imported & ~is_measured
            if self._replace:  # a counter's first reading tells no increase, so it has nothing to replace one with
                is_known &= day.first_readings.get(key, nothing)
            else:
                outcome.different += _count_different(key, rows, earlier)
            outcome.measured += int(is_measured.sum())
            outcome.known += int(is_known.sum())
            if column.present.any() and key.name not in outcome.channels:
                outcome.channels.append(key.name)
            columns[key] = column.only(~is_measured & ~is_known)
        has_value = np.any([nothing, *(column.present for column in columns.values())], axis=0)
        return rows.with_columns(columns).select(has_value)

    def _store_day(self, store: Writer, rows: Rows, day: FileDay, readings: Readings) -> None:
        """Store some rows as a block, in place of the values that they cover if that was asked for."""

        def is_covered(key: Key, old: Rows) -> Mask:
            """Select the old rows for all of whose seconds the new ones have this channel."""
            return _seconds_covered(rows, key.name, old) >= old.seconds

        block = Block.of(rows, readings.site, day.carried, self._stated_settings)
        with store.transaction() as connection:
            if self._replace:
                take_out(store, connection, self._catalogue, Span(int(rows.start[0]), int(rows.end[-1])), is_covered)
            write_block(store, block)
            self._check_room(store, connection)
            note_change(store, connection, rows, rows.columns)

    def _check_room(self, store: Writer, connection: sqlite3.Connection) -> None:
        """Refuse to outgrow the store's limit, since retention would make room by dropping measured records."""
        again = "and import again, which goes on from here"
        limit = self._config.storage.max_megabytes
        if used_bytes(connection) > limit * 1_000_000:
            raise UserError(f"the store would outgrow storage.max_megabytes ({limit}); raise it {again}")
        if shutil.disk_usage(store.path.parent).free < _SPARE_BYTES:
            raise UserError(f"the disk under {store.path} is nearly full; free some space {again}")


def _count_added(rows: Rows, readings: Readings, outcome: ImportOutcome) -> None:
    """Count the values that were stored, and note what the checks and the corrections make of them."""
    corrections = readings.corrections_near(int(rows.start[0]), int(rows.end[-1]))
    for key, column in rows.columns.items():
        outcome.added += int(column.present.sum())
        if invalid := int((column.present & ~column.valid).sum()):
            outcome.invalid[key.name] = outcome.invalid.get(key.name, 0) + invalid
        disagreeing_seconds = rows.seconds[column.has(FLAG_BITS["disagrees"])].sum()
        if disagreeing_seconds >= _LONG_DISAGREEMENT and key.name not in outcome.disagreeing:
            outcome.disagreeing.append(key.name)
        for correction in corrections:
            changes_channel = correction.action != "exclude" and key.name in (correction.channel, correction.renamed_to)
            if changes_channel and (covers(correction, rows.start, rows.end) & column.present).any():
                outcome.corrections[correction.seq] = correction


def _imported_before(readings: Readings, rows: Rows) -> Rows:
    """Return what earlier imports have of the same channels and span, as it was stored."""
    names = [key.name for key in rows.columns]
    span = Span(int(rows.start[0]), int(rows.end[-1]))
    return resolve_overlaps(
        concatenate(imported_layers(readings.store, readings.catalogue, *span, names, readings.site))
    )


def _count_different(key: Key, rows: Rows, earlier: Rows) -> int:
    """Count the rows for which an earlier import has another value."""
    if key not in earlier.columns:
        return 0
    _, new_rows, old_rows = np.intersect1d(rows.end, earlier.end, return_indices=True)
    new = rows.columns[key].values[VALUE, new_rows]
    old = earlier.columns[key].values[VALUE, old_rows]
    return int((np.abs(new - old) > _SAME_VALUE * np.abs(old)).sum())


def _seconds_covered(by: Rows, name: str, rows: Rows) -> Floats:
    """Return for how many seconds of each of `rows` the other rows have a value of a channel."""
    return by.seconds_within(rows.start, rows.end, by.column_named(name).present)


def _covered_by_records(readings: Readings, rows: Rows) -> dict[str, Mask]:
    """Return, by channel, the rows for all of whose seconds the station's records have a value."""
    names = [key.name for key in rows.columns]
    seconds = {name: np.zeros(len(rows)) for name in names}
    for window in readings.windows(int(rows.start[0]), int(rows.end[-1]), step=1, width=len(names)):
        records = readings.records(*window, names)
        in_window = Rows(np.clip(rows.start, *window), np.clip(rows.end, *window), {})
        for name in names:
            seconds[name] += _seconds_covered(records, name, in_window)
    return {name: covered >= rows.seconds for name, covered in seconds.items()}


def _covered_by_dropped_records(readings: Readings, rows: Rows) -> dict[str, Mask]:
    """Return, by channel, the rows that lie wholly in quarters of an hour whose dropped records had a valid value."""
    names = [key.name for key in rows.columns]
    seconds: dict[str, Floats] = {}
    first_day = round_down(int(rows.start[0]), DAY) // DAY
    end_day = round_up(int(rows.end[-1]), DAY) // DAY
    query = "SELECT day, body FROM summary WHERE day >= ? AND day < ?"
    for number, body in readings.store.query(query, first_day, end_day):
        day = decode_day(body, readings.catalogue, names)
        if day is None or not day.recorded_seconds.any():
            continue
        edges = time_range(number * DAY, (number + 1) * DAY + 1, QUARTER)
        is_dropped = day.recorded_seconds > readings.recorded_seconds(edges)
        quarters = Rows(edges[:-1], edges[1:], {})
        for key, sums in (day.records_alone or day.overall).raw.items():
            had_value = is_dropped & (sums[SECONDS] > 0)
            seconds_in_day = quarters.seconds_within(rows.start, rows.end, had_value)
            seconds[key.name] = seconds.get(key.name, 0) + seconds_in_day
    return {name: covered >= rows.seconds for name, covered in seconds.items()}
