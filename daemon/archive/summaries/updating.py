"""Stores what is pending, a day to a transaction. Any number of processes may do so at once.

A day is summed outside any transaction, since that can take seconds. It is stored only if nothing that it was made from
has changed meanwhile. Otherwise the work starts again from what is then pending.
"""

import contextlib
import sqlite3
from collections.abc import Iterator

from heliolog.config import StationFile
from heliolog.config.times import DAY, round_up
from heliolog.estimator.catalogue import Catalogue

from ..documents.counters import CARRIED_INCREASE, carried_key
from ..estimates.past import PastEstimates
from ..readings.readings import Readings, StopCheck
from ..spans import Span, merge_spans
from ..store.reader import FOREVER, MEASURED, SUMMARIES, Stream, Writer
from .day import QUARTER, encode_day
from .pending import by_day, newest_seq, spans_of_rows, summarised_seq, unsummarised_amendments
from .renewing import current_day, needs_upgrade
from .summing import Summing

_BATCH_ROWS = 5000  # of a stream, between two moves of its cursor


class _Overtaken(Exception):
    """Another process changed a day, or how it is read, while this one was summing it."""


def summarise(store: Writer, config: StationFile, catalogue: Catalogue) -> None:
    """Store all that is pending."""
    for _ in summarise_in_steps(store, config, catalogue):
        pass


def summarise_in_steps(
    store: Writer,
    config: StationFile,
    catalogue: Catalogue,
    *,
    amendments_only: bool = False,
    old_days: bool = True,
    stop_check: StopCheck | None = None,
) -> Iterator[None]:
    """Store all that is pending, and yield after each day so that the caller can show progress or stop.

    With `amendments_only`, only what imports and corrections have left is done. Without `old_days`, the search for days
    that an earlier release or station file summed is left out.
    """
    while True:
        try:
            update = _Update(store, Readings(store, config, catalogue, stop_check))
            yield from update.amended_days()
            if not amendments_only:
                yield from update.days_with_new_rows()
            if old_days and not amendments_only:
                yield from update.old_days()
            return
        except _Overtaken:
            yield


def unsummarised_seconds(store: Writer) -> int:
    """Return the length of all that imports and corrections have left to be summed, as a measure of progress."""
    return sum(span.end - span.start for span in unsummarised_amendments(store, FOREVER))


class _Update:
    """One attempt to store what was pending when it was made."""

    def __init__(self, store: Writer, readings: Readings) -> None:
        self._store = store
        self._store_id = store.store_id
        self._readings = readings
        self._summing = Summing(readings, PastEstimates(readings))
        # Rows that come later wait for the next update, since the estimator may have been fed past their place.
        self._newest = {stream: newest_seq(store, stream) for stream in MEASURED}

    def amended_days(self) -> Iterator[None]:
        """Sum the days again that amendments have touched, and move each amendment's mark on with them."""
        spans = merge_spans(unsummarised_amendments(self._store, self._readings.amendments.newest))
        if not spans:
            return
        reached = -FOREVER
        for span in spans:
            while (number := self._first_day_with_data(max(span.start, reached), span.end)) is not None:
                reached = (number + 1) * DAY
                with self._storing_day(number, [near for near in spans if near.overlaps(number * DAY, reached)]) as db:
                    self._mark_amendments(db, reached)
                yield
        with self._transaction() as connection:
            self._mark_amendments(connection, FOREVER)

    def days_with_new_rows(self) -> Iterator[None]:
        """Sum the records and estimates that follow the summaries' cursors, and move the cursors on."""
        after = {stream: summarised_seq(self._store, stream) for stream in MEASURED}
        while (last := self._end_of_next_batch(after)) != after:
            spans = []
            for stream in MEASURED:
                spans += spans_of_rows(self._store, stream, "seq > ? AND seq <= ?", after[stream], last[stream])
            for number, touching in by_day(spans).items():
                with self._storing_day(number, touching):
                    pass
                yield
            with self._transaction() as connection:
                for stream, seq in last.items():
                    connection.execute("INSERT OR REPLACE INTO cursor VALUES (?, ?, ?)", (SUMMARIES, stream, seq))
            after = last
            yield

    def old_days(self) -> Iterator[None]:
        """Store the days again that lack something which today's release and station file would give them."""
        for (number,) in self._store.query("SELECT day FROM summary ORDER BY day"):
            body = self._stored_body(number)
            if body is not None and needs_upgrade(self._summing, number, body):
                with self._storing_day(number, []):
                    pass
            yield

    def _first_day_with_data(self, start: int, end: int) -> int | None:
        """Return the first day of a span that has a summary or any rows, so that empty years cost nothing."""
        if start >= end:
            return None
        query = "SELECT day FROM summary WHERE day >= ? AND day < ? LIMIT 1"
        days = [day for (day,) in self._store.query(query, start // DAY, round_up(end, DAY) // DAY)]
        if window := next(self._readings.windows(start, end, QUARTER), None):
            days.append(window.start // DAY)
        return min(days, default=None)

    def _end_of_next_batch(self, after: dict[Stream, int]) -> dict[Stream, int]:
        """Return the last `seq` of each stream's next rows. The estimates keep step, so each day is summed once."""
        last = dict(after)
        latest_time = {}
        for stream in MEASURED:
            batch = f"SELECT seq, time FROM {stream} WHERE seq > ? AND seq <= ? ORDER BY seq LIMIT {_BATCH_ROWS}"
            query = f"SELECT max(seq), max(time) FROM ({batch})"
            seq, latest_time[stream] = self._store.query(query, after[stream], self._newest[stream])[0]
            last[stream] = seq or after[stream]
        if latest_time["record"] is not None:
            query = "SELECT seq - 1 FROM estimate WHERE seq > ? AND seq <= ? AND +time > ? ORDER BY seq LIMIT 1"
            for (seq,) in self._store.query(query, after["estimate"], last["estimate"], latest_time["record"]):
                last["estimate"] = seq
        return last

    def _mark_amendments(self, connection: sqlite3.Connection, time: int) -> None:
        """Note that the amendments have been summed again up to a time."""
        connection.execute(
            "UPDATE amendment SET summarised = min(end, ?1) WHERE summarised < end AND summarised < ?1 AND seq <= ?2",
            (time, self._readings.amendments.newest),
        )

    def _stored_body(self, number: int) -> bytes | None:
        """Return what is stored of a day."""
        rows = self._store.query("SELECT body FROM summary WHERE day = ?", number)
        return rows[0][0] if rows else None

    @contextlib.contextmanager
    def _storing_day(self, number: int, pending: list[Span]) -> Iterator[sqlite3.Connection]:
        """Sum a day again and store it, in a transaction to which the caller may add."""
        body = self._stored_body(number)
        day = current_day(self._summing, number, body, pending)
        new_body = None if day.is_empty else encode_day(day)
        with self._transaction() as connection:
            if self._stored_body(number) != body:
                raise _Overtaken
            if new_body is None:
                connection.execute("DELETE FROM summary WHERE day = ?", (number,))
            else:
                connection.execute("INSERT OR REPLACE INTO summary VALUES (?, ?)", (number, new_body))
            for increase in day.carried:
                CARRIED_INCREASE.put_within(connection, carried_key(increase.row_end, increase.channel), increase)
            yield connection

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        """Begin a transaction, unless the store has been replaced or amended since this update began."""
        with self._store.transaction() as connection:
            is_same_store = self._store.store_id == self._store_id
            if not is_same_store or self._store.amendment() != self._readings.amendments.newest:
                raise _Overtaken
            yield connection
