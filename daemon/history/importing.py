"""Loading a station's earlier measurements. A day is a transaction, so what is cut short can be run again."""

import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import msgspec
import numpy as np

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.estimator import Series, Site
from heliolog.estimator.arrays import Floats, Ints, time_range
from heliolog.estimator.geometry.sun import solar_position

from ..acquisition.records import Counter
from ..archive.store.amending import amend
from ..archive.store.reader import Writer
from ..archive.store.space import used_bytes
from ..messages import Channel
from ..readings import Readings
from ..readings.imported import DAY, Block, blocks, imported_rows
from ..readings.inputs import ghi_channels
from ..readings.readings import STATISTICS
from ..readings.rows import AMOUNTS, FAULTY, IMPORTED, IMPOSSIBLE, LONGEST_ROW, VALUE, Column, Key, Rows, merged
from ..readings.stored import column_of
from ..readings.sums import SECONDS
from .day import BINS, QUARTER, decoded

_SPARE_BYTES = 20_000_000  # of the disk, which an import leaves to the daemon


@dataclass
class Outcome:
    """What became of the values."""

    added: int = 0
    measured: int = 0  # the station has its own
    known: int = 0  # imported before
    different: int = 0  # of those, how many had another value
    channels: dict[str, None] = field(default_factory=dict)


# Each counter as an import left it, by the time of its last row, for the file that goes on from there.
Counters = dict[tuple[Key, int], Counter]


def import_series(
    store: Writer,
    config: StationFile,
    channels: Mapping[str, Channel],
    series: Series,
    *,
    replace: bool = False,
    outcome: Outcome | None = None,
    counters: Counters | None = None,
) -> Outcome:
    """Add the values that the store lacks; with `replace`, also those imported before. Call `summarise` after it.

    The counts go on from those of `outcome`.
    """
    readings, outcome = Readings(store, config, channels), outcome or Outcome()
    for rows in _days(series, channels, readings, {} if counters is None else counters):
        start, end = int(rows.start[0]), int(rows.end[-1])
        known = {} if replace else _imported(readings, rows, outcome)
        measured = _measured(readings, rows)
        columns = {}
        for key, column in rows.columns.items():
            own = column.present & measured.get(key.name, False)
            old = column.present & ~own & known.get(key.name, False)
            columns[key] = column.where(~own & ~old, Column.empty(len(rows)))
            outcome.measured += int(own.sum())
            outcome.known += int(old.sum())
            outcome.added += int(columns[key].present.sum())
            outcome.channels |= {key.name: None} if column.present.any() else {}
        block = Block.of(Rows(rows.start, rows.end, columns), readings.site)
        if block.columns:
            body = msgspec.msgpack.encode(block)
            with store.transaction() as connection:
                _check_room(store, config, used_bytes(connection) + len(body))
                if replace:
                    _take_out(store, start, end, {key.name for key, _, _ in block.columns})
                connection.execute("INSERT INTO imported (start, end, body) VALUES (?, ?, ?)", (start, end, body))
                amend(connection, start, end)
    return outcome


def remove_imported(store: Writer, start: int, end: int) -> int:
    """Delete the imported rows with start < time <= end, and return how many values they had."""
    removed = 0
    for first, last in store.query("SELECT start, end FROM imported WHERE end > ? AND start < ?", start, end):
        with store.transaction() as connection:
            if count := _take_out(store, max(first, start), min(last, end), None):
                amend(connection, max(first, start - LONGEST_ROW), min(last, end))
            removed += count
    return removed


def _take_out(store: Writer, start: int, end: int, names: set[str] | None) -> int:
    """Inside a transaction."""
    removed = 0
    for seq, block in list(blocks(store, start, end)):
        rows = block.rows(-(1 << 61), 1 << 61)
        stays, columns = (rows.end <= start) | (rows.end > end), dict(rows.columns)
        for key in [key for key in columns if names is None or key.name in names]:
            removed += int((columns[key].present & ~stays).sum())
            columns[key] = columns[key].where(stays, Column.empty(len(rows)))
        left = Rows(rows.start, rows.end, columns).at(np.any([each.present for each in columns.values()], axis=0))
        if len(left):
            body = msgspec.msgpack.encode(Block.of(left, block.site))
            query = "UPDATE imported SET start = ?, end = ?, body = ? WHERE seq = ?"
            store.query(query, int(left.start[0]), int(left.end[-1]), body, seq)
        else:
            store.query("DELETE FROM imported WHERE seq = ?", seq)
    return removed


def _check_room(store: Writer, config: StationFile, size: int) -> None:
    """Retention would make room by dropping records that the station measured itself."""
    again = "and import again, which goes on from here"
    if size > config.storage.max_megabytes * 1_000_000:
        raise UserError(
            f"the store would outgrow storage.max_megabytes ({config.storage.max_megabytes}); raise it {again}"
        )
    if shutil.disk_usage(store.path.parent).free < _SPARE_BYTES:
        raise UserError(f"the disk under {store.path} is nearly full; free some space {again}")


def _imported(readings: Readings, rows: Rows, outcome: Outcome) -> dict[str, np.ndarray]:
    """By channel, the rows that earlier imports cover."""
    start, end = int(rows.start[0]), int(rows.end[-1])
    earlier = merged(imported_rows(readings.store, start, end, [key.name for key in rows.columns], readings.site))
    for key in earlier.columns.keys() & rows.columns.keys():
        _, here, there = np.intersect1d(rows.end, earlier.end, return_indices=True)
        new, old = rows.columns[key].values[VALUE, here], earlier.columns[key].values[VALUE, there]
        outcome.different += int((np.abs(new - old) > 1e-6 * np.abs(old)).sum())
    return {name: seconds >= rows.end - rows.start for name, seconds in _covered(earlier, rows).items()}


def _measured(readings: Readings, rows: Rows) -> dict[str, np.ndarray]:
    """By channel, the rows that records cover, or did until retention dropped them."""
    start, end = int(rows.start[0]), int(rows.end[-1])
    names, seconds = [key.name for key in rows.columns], dict[str, Floats]()
    quarters = time_range(start // DAY * DAY, end + DAY, QUARTER)[: BINS * (-(-end // DAY) - start // DAY) + 1]
    recorded = np.zeros(len(quarters) - 1)
    for first, last in readings.windows(start // QUARTER * QUARTER, -(-end // QUARTER) * QUARTER, QUARTER, len(names)):
        records = readings.records(first, last, names)
        clipped = Rows(np.clip(rows.start, first, last), np.clip(rows.end, first, last), {})
        for name, covered in _covered(records, clipped).items():
            seconds[name] = seconds.get(name, 0) + covered
        edges = np.clip(quarters, first, last)
        recorded += records.seconds_within(np.ones(len(records), bool), edges[:-1], edges[1:])
    found = {name: covered >= rows.end - rows.start for name, covered in seconds.items()}
    quarter = ((rows.start + rows.end) // 2 - quarters[0]) // QUARTER
    query = "SELECT day - ?1, body FROM summary WHERE day >= ?1 AND day * ?2 < ?3"
    for number, body in readings.store.query(query, start // DAY, DAY, end):
        day, part = decoded(body, names), slice(number * BINS, (number + 1) * BINS)
        if day and (dropped := day.recorded > recorded[part]).any():
            for key, sums in day.raw.items():
                had = np.zeros(len(recorded), bool)
                had[part] = dropped & (sums[SECONDS] > 0)
                found[key.name] = found.get(key.name, False) | had[quarter]
    return found


def _covered(by: Rows, rows: Rows) -> dict[str, Floats]:
    found: dict[str, Floats] = {}
    for key, column in by.columns.items():
        found[key.name] = found.get(key.name, 0) + by.seconds_within(column.present, rows.start, rows.end)
    return found


def _days(series: Series, channels: Mapping[str, Channel], readings: Readings, left: Counters) -> Iterator[Rows]:
    names = [name for name in series.columns if name in channels or name not in (*STATISTICS, "ghi_suspect")]
    keys = [Key.of(name, channels.get(name)) for name in names]
    start, end = (int(series.time[0]) - series.seconds, int(series.time[-1])) if len(series.time) else (0, 0)
    counters = {key: left.pop((key, start), Counter()) for key in keys if key.kind == "counter"}
    left |= {(key, end): counter for key, counter in counters.items()}
    cuts = [0, *(np.flatnonzero(np.diff((series.time - 1) // DAY)) + 1).tolist(), len(series.time)]
    for day in (series.rows(first, last) for first, last in pairwise(cuts) if last > first):
        columns = {}
        for key in keys:
            values = np.where(np.isfinite(day.columns[key.name]), day.columns[key.name], np.nan)
            if key in counters:
                values = _increases(values, counters[key])
            values /= series.seconds if key.kind in AMOUNTS else 1
            columns[key] = column_of(values, np.full(len(values), IMPORTED))
            if key.name == "ghi":
                _add_details(columns[key], day, channels)
            if key.name in ghi_channels(readings.config):
                _flag_dark(columns[key], day.time - day.seconds // 2, readings.site)
        yield Rows(day.time - day.seconds, day.time, columns)


def _increases(readings: Floats, counter: Counter) -> Floats:
    return np.array([np.nan if np.isnan(each) else counter.increase([each])[0] for each in readings.tolist()])


def _add_details(ghi: Column, day: Series, channels: Mapping[str, Channel]) -> None:
    """An impossible value is kept, as a record would keep it."""
    for name, line in STATISTICS.items():
        if name in day.columns and name not in channels:
            ghi.values[line] = day.columns[name]
    if "ghi_suspect" in day.columns:
        suspect = ~ghi.present & np.isfinite(day.columns["ghi_suspect"])
        ghi.values[VALUE, suspect] = day.columns["ghi_suspect"][suspect]
        ghi.state[suspect] |= IMPOSSIBLE


def _flag_dark(ghi: Column, middle: Ints, site: Site) -> None:
    """As for live readings. Many loggers write 0 for a dead sensor, and that is a gap, not darkness."""
    rows = np.flatnonzero(ghi.values[VALUE] < 0.5)
    ghi.state[rows[solar_position(middle[rows].astype(float), site).zenith < 80]] |= FAULTY
