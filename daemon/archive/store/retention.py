"""Keeps the store within its age and size."""

import contextlib
import shutil

from heliolog.config import StationFile

from ...runtime.clock import Clock
from ...runtime.health import Health, HealthReport
from .reader import FOREVER, MEASURED, StoreError, Stream
from .space import RECENT_ROWS, used_bytes
from .writer import Store

HISTORY_ROWS = 3 * 365 * 144  # three years of daylight at five minutes, 3 MB: calibration's share
_HISTORY_ROW_BYTES = 25
_BATCH = 500


class FreeSpace(HealthReport, frozen=True):
    """On the store's disk."""

    section = "disk"
    free_bytes: int


class StoreSize(HealthReport, frozen=True):
    """What the store takes, and what its limit has cost."""

    section = "disk"
    store_bytes: int
    dropped_undelivered: dict[str, int]


class Retention:
    """Age drops only what is delivered. Size drops that first, and reports anything else.

    Neither drops a row that is not summarised yet, nor the summaries, imported rows, the log or the corrections.
    """

    def __init__(self, config: StationFile, store: Store, clock: Clock, health: Health) -> None:
        self._limits, self._store, self._clock, self._health = config.storage, store, clock, health
        self._seconds = {"record": config.timing.record_seconds, "estimate": config.timing.estimate_seconds}

    def run(self) -> None:
        """One pass, in short transactions so that no record waits long."""
        with contextlib.suppress(OSError):
            self._health.report(FreeSpace(shutil.disk_usage(self._store.path.parent).free))
        with contextlib.suppress(StoreError):
            self._by_age()
            self._by_size()

    def _by_age(self) -> None:
        span = self._limits.keep_days * 86400
        for stream in MEASURED:
            # That many days of rows must also have followed, so a clock that jumps ahead drops nothing.
            last = min(self._store.delivered(stream), self._store.last_seq[stream] - span // self._seconds[stream])
            while self._drop(stream, last, self._clock.now() - span):
                pass
        self._keep_history(HISTORY_ROWS * max(300 // self._seconds["estimate"], 1))

    def _keep_history(self, rows: int) -> None:
        with self._store.transaction() as connection:
            query = "SELECT time FROM history ORDER BY time DESC LIMIT 1 OFFSET ?"
            (last,) = connection.execute(query, (rows,)).fetchone() or (-FOREVER,)
        query = "DELETE FROM history WHERE time IN (SELECT time FROM history WHERE time <= ? LIMIT ?)"
        while True:
            with self._store.transaction() as connection:
                if not connection.execute(query, (last, 20 * _BATCH)).rowcount:
                    return

    def _by_size(self) -> None:
        store, lost = self._store, 0
        total = store.get("retention", "dropped", dict[str, int]) or dict.fromkeys(map(str, MEASURED), 0)
        limit = self._limits.max_megabytes * 1_000_000
        if self._bytes() > limit:
            self._keep_history(limit // 4 // _HISTORY_ROW_BYTES)
        old = {
            stream: store.last_seq[stream] - RECENT_ROWS * self._seconds["record"] // self._seconds[stream]
            for stream in MEASURED
        }
        while (size := self._bytes()) > limit:
            if sum(self._drop(stream, min(store.delivered(stream), old[stream]), FOREVER) for stream in MEASURED):
                continue
            dropped = {s: self._drop(s, min(store.summarised(s), old[s]), FOREVER) for s in MEASURED}
            if not any(dropped.values()):
                break
            total = {stream: total[stream] + count for stream, count in dropped.items()}
            lost += sum(dropped.values())
            store.put("retention", "dropped", total)
        if lost:
            self._health.fault("retention", "undelivered data was dropped to stay within storage.max_megabytes")
        elif size > limit and all(store.summarised(stream) >= old[stream] for stream in MEASURED):
            self._health.fault("retention", "what must be kept is larger than storage.max_megabytes; raise that limit")
        elif all(each.get(stream, 0) <= 2 for each in store.backlog().values() for stream in MEASURED):
            self._health.clear("retention")
        self._health.report(StoreSize(size, total))

    def _drop(self, stream: Stream, last_seq: int, before: float) -> int:
        """Drop about the same span of time from each stream. The newest row stays, since it carries `seq` on."""
        batch = max(_BATCH * self._seconds["record"] // self._seconds[stream], 1)
        with self._store.transaction() as connection:
            return connection.execute(
                f"DELETE FROM {stream} WHERE seq IN (SELECT seq FROM {stream} WHERE seq <= ? AND +time < ? LIMIT ?)",
                (min(last_seq, self._store.last_seq[stream] - 1), before, batch),
            ).rowcount

    def _bytes(self) -> int:
        with self._store.transaction() as connection:
            return used_bytes(connection)
