"""Keeping the store within `storage.keep_days` and `storage.max_megabytes`.

Age drops only records and estimates that every output has delivered. Size drops those first, and then undelivered ones,
which is a fault. Neither drops a row until its whole quarter of an hour is summarised, nor the summaries, imported
rows, the log or the corrections.
"""

import contextlib
import shutil
from collections.abc import Mapping

import msgspec

from heliolog.config import StationFile

from ...runtime.clock import Clock
from ...runtime.health import Health, HealthReport
from ..documents import DROPPED_ROWS, DROPPED_ROWS_KEY, DroppedRows
from .dropping import RECENT_ROWS, drop_oldest, last_before_newest, last_of_surplus, last_of_whole_quarters
from .reader import FOREVER, MEASURED, StoreError, Stream
from .space import transaction_bytes, used_bytes
from .writer import Store

HISTORY_ROWS = 3 * 365 * 144  # three years of daylight at five minutes, or 3 MB, which calibration is fitted to

_HISTORY_SECONDS = 300  # of the rows that HISTORY_ROWS counts
_HISTORY_ROW_BYTES = 25
_HISTORY_SHARE = 0.25  # the most of the size limit that history keeps, once the store is over that limit
_HISTORY_ROWS_PER_STEP = 10_000
_RECORDS_PER_STEP = 500
_CAUGHT_UP_ROWS = 2  # An output with no more than this waiting has caught up.
_DAY_SECONDS = 86400


class FreeSpace(HealthReport, frozen=True):
    """The free space on the store's disk."""

    section = "disk"
    free_bytes: int


class StoreSize(HealthReport, frozen=True):
    """The size of the store, and how many undelivered rows its limit has cost, by stream."""

    section = "disk"
    store_bytes: int
    dropped_undelivered: dict[str, int]


class Retention:
    """The job that drops old rows, in short transactions so that no new record waits long."""

    def __init__(self, config: StationFile, store: Store, clock: Clock, health: Health) -> None:
        self._store = store
        self._clock = clock
        self._health = health
        self._keep_seconds = config.storage.keep_days * _DAY_SECONDS
        self._max_bytes = config.storage.max_megabytes * 1_000_000
        self._row_seconds = {"record": config.timing.record_seconds, "estimate": config.timing.estimate_seconds}

    def run(self) -> None:
        """Apply both limits once, and report the sizes to health."""
        with contextlib.suppress(OSError):
            self._health.report(FreeSpace(shutil.disk_usage(self._store.path.resolve().parent).free))
        with contextlib.suppress(StoreError):
            self._limit_age()
            self._limit_size()

    def _limit_age(self) -> None:
        """Drop the delivered rows that are older than `keep_days`, and the history beyond three years."""
        oldest_time = self._clock.now() - self._keep_seconds
        for stream in MEASURED:
            self._drop_expired(stream, oldest_time)
        rows_per_five_minutes = max(_HISTORY_SECONDS // self._row_seconds["estimate"], 1)
        self._limit_history(HISTORY_ROWS * rows_per_five_minutes)

    def _drop_expired(self, stream: Stream, oldest_time: float) -> None:
        """Drop a stream's delivered rows from before `oldest_time`.

        A row goes only if `keep_days` of rows have followed it as well, so a clock that jumps ahead drops nothing.
        """
        rows_to_keep = self._keep_seconds // self._row_seconds[stream]
        with self._store.transaction() as connection:
            if not connection.execute(f"SELECT 1 FROM {stream} WHERE time < ? LIMIT 1", (oldest_time,)).fetchone():
                return
            last_seq = last_of_surplus(connection, stream, rows_to_keep, self._store.delivered(stream))
        while self._drop(stream, last_seq, oldest_time):
            pass

    def _limit_history(self, rows: int) -> None:
        """Drop all but the newest `rows` rows of the daylight GHI."""
        surplus = self._store.query("SELECT time FROM history ORDER BY time DESC LIMIT 1 OFFSET ?", rows)
        if not surplus:
            return
        (last_time,) = surplus[0]
        delete = "DELETE FROM history WHERE time IN (SELECT time FROM history WHERE time <= ? LIMIT ?)"
        while True:
            with self._store.transaction() as connection:
                rows_that_fit = max(transaction_bytes(self._store.path) // _HISTORY_ROW_BYTES, 1)
                step = min(_HISTORY_ROWS_PER_STEP, rows_that_fit)
                if not connection.execute(delete, (last_time, step)).rowcount:
                    return

    def _limit_size(self) -> None:
        """Drop the oldest rows until the store is within `max_megabytes`, and tell health what that has cost."""
        store = self._store
        lost_before = DROPPED_ROWS.get(store, DROPPED_ROWS_KEY) or DroppedRows()
        lost = lost_before
        if self._is_too_large():
            self._limit_history(int(self._max_bytes * _HISTORY_SHARE) // _HISTORY_ROW_BYTES)
        while self._is_too_large():
            delivered = self._drop_old({stream: store.delivered(stream) for stream in MEASURED})
            if any(delivered.values()):
                continue
            undelivered = self._drop_old({stream: store.summarised(stream) for stream in MEASURED})
            if not any(undelivered.values()):
                break
            lost = DroppedRows(lost.record + undelivered["record"], lost.estimate + undelivered["estimate"])
            DROPPED_ROWS.put(store, DROPPED_ROWS_KEY, lost)

        if lost != lost_before:
            self._health.fault("retention", "undelivered data was dropped to stay within storage.max_megabytes")
        elif self._is_too_large() and not self._waits_for_summaries():
            self._health.fault("retention", "what must be kept is larger than storage.max_megabytes; raise that limit")
        elif self._outputs_have_caught_up():
            self._health.clear("retention")
        self._health.report(StoreSize(self._used_bytes(), msgspec.structs.asdict(lost)))

    def _drop_old(self, last_seq: Mapping[Stream, int]) -> dict[Stream, int]:
        """Drop one step of each stream, up to its `last_seq` but sparing the recent rows. Return how many went."""
        return {stream: self._drop(stream, min(last_seq[stream], self._last_old_seq(stream))) for stream in MEASURED}

    def _last_old_seq(self, stream: Stream) -> int:
        """Return the last `seq` before the recent rows of a stream, which span the time of RECENT_ROWS records."""
        with self._store.transaction() as connection:
            return last_before_newest(connection, stream, self._rows_spanning(RECENT_ROWS, stream))

    def _drop(self, stream: Stream, last_seq: int, before: float = FOREVER) -> int:
        """Drop one step of a stream's oldest rows with seq <= last_seq and time < before, and return how many."""
        step = self._rows_spanning(_RECORDS_PER_STEP, stream)
        with self._store.transaction() as connection:
            # The newest row always stays, since it carries `seq` on.
            last_seq = min(last_seq, last_before_newest(connection, stream, 1))
            last_seq = min(last_seq, last_of_whole_quarters(connection, stream, self._store.summarised(stream)))
            return drop_oldest(connection, self._store.path, stream, last_seq, step, before)

    def _rows_spanning(self, records: int, stream: Stream) -> int:
        """Return how many rows of a stream span the same time as this many records, and at least 1."""
        return max(records * self._row_seconds["record"] // self._row_seconds[stream], 1)

    def _waits_for_summaries(self) -> bool:
        """Return whether some old rows stay only because they have not been summarised yet."""
        for stream in MEASURED:
            with self._store.transaction() as connection:
                last_summarised = last_of_whole_quarters(connection, stream, self._store.summarised(stream))
            if last_summarised < self._last_old_seq(stream):
                return True
        return False

    def _outputs_have_caught_up(self) -> bool:
        """Return whether no output has a backlog of records or estimates."""
        backlogs = self._store.backlog().values()
        return all(backlog[stream] <= _CAUGHT_UP_ROWS for backlog in backlogs for stream in MEASURED)

    def _is_too_large(self) -> bool:
        """Return whether the store is over `max_megabytes`."""
        return self._used_bytes() > self._max_bytes

    def _used_bytes(self) -> int:
        """Return the bytes that the store takes."""
        with self._store.transaction() as connection:
            return used_bytes(connection)
