"""Bringing the stored summaries up to date, a day to a transaction. Any number of processes may do so at once."""

from collections.abc import Callable, Iterator, Mapping
from itertools import islice

from heliolog.config import StationFile

from ..archive.store.reader import FOREVER, MEASURED, SUMMARIES, Stream, Writer
from ..messages import Channel
from ..readings import Readings
from ..readings.imported import DAY
from ..readings.readings import QUICK, Pieces
from ..readings.rows import united
from .day import QUARTER, decoded
from .pending import by_day, spans_of, summarised
from .summing import Span, Summing

_BATCH = 5000  # rows of a stream between two moves of its cursor


class _Overtaken(Exception):
    """Another process changed the day, or how it is read, while this one summed it."""


def summarise(store: Writer, config: StationFile, channels: Mapping[str, Channel], *, records: bool = True) -> None:
    """Store all that is pending; without `records`, only what imports and corrections have left."""
    for _ in steps(store, config, channels, records=records):
        pass


def steps(
    store: Writer,
    config: StationFile,
    channels: Mapping[str, Channel],
    *,
    records: bool = True,
    beat: Callable[[], object] = bool,
    pieces: Pieces = QUICK,
) -> Iterator[None]:
    """The same, with a chance to stop after each day."""
    while True:
        try:
            work = _Work(store, Readings(store, config, channels, beat, pieces))
            yield from work.amendments()
            if records:
                yield from work.new_rows()
            return
        except _Overtaken:
            yield


class _Work:
    def __init__(self, store: Writer, readings: Readings) -> None:
        self._store, self._readings, self._summing = store, readings, Summing(readings)
        self._store_id = store.store_id
        # Rows that come later wait for the next turn: the estimator may have been fed past their place.
        self._newest = {each: store.query(f"SELECT ifnull(max(seq), 0) FROM {each}")[0][0] for each in MEASURED}

    def amendments(self) -> Iterator[None]:
        query = "SELECT summarised, end FROM amendment WHERE summarised < end AND seq <= ?"
        mark = "UPDATE amendment SET summarised = max(summarised, min(end, ?)) WHERE seq <= ? AND summarised < end"
        number, place = self._readings.amendment, -FOREVER
        spans = united(self._store.query(query, number), -FOREVER, FOREVER, QUARTER)
        while (day := self._next_day(spans, place)) is not None:
            place = (day + 1) * DAY
            self._renew(day, spans, (mark, (place, number)))
            yield
        if spans:
            self._write((mark, (FOREVER, number)))

    def _next_day(self, spans: list[Span], place: int) -> int | None:
        """The next that is in a span and has data, so that a correction of all time costs no more than the data."""
        for start, end in ((max(start, place), end) for start, end in spans if end > place):
            query = "SELECT day FROM summary WHERE day >= ? AND day < ? LIMIT 1"
            found = [day for (day,) in self._store.query(query, start // DAY, -(-end // DAY))]
            if found := found + [first // DAY for first, _ in islice(self._readings.windows(start, end, QUARTER), 1)]:
                return int(min(found))
        return None

    def new_rows(self) -> Iterator[None]:
        after = {stream: summarised(self._store, stream) for stream in MEASURED}
        while (last := self._batch(after)) != after:
            condition = "seq > ? AND seq <= ?"
            spans = [
                span for each in MEASURED for span in spans_of(self._store, each, condition, after[each], last[each])
            ]
            for day, touching in by_day(spans).items():
                self._renew(day, touching)
                yield
            self._write(
                *(("INSERT OR REPLACE INTO cursor VALUES (?, ?, ?)", (SUMMARIES, *each)) for each in last.items())
            )
            after = last
            yield

    def _batch(self, after: dict[Stream, int]) -> dict[Stream, int]:
        """The last `seq` of each stream's next rows. The estimates keep step, so that each day is summed once."""
        last, times = dict(after), {}
        for stream in MEASURED:
            rows = f"SELECT seq, time FROM {stream} WHERE seq > ? AND seq <= ? ORDER BY seq LIMIT {_BATCH}"
            seq, times[stream] = self._store.query(
                f"SELECT max(seq), max(time) FROM ({rows})", after[stream], self._newest[stream]
            )[0]
            last[stream] = seq or after[stream]
        if times["record"] is not None:
            query = "SELECT seq - 1 FROM estimate WHERE seq > ? AND seq <= ? AND +time > ? ORDER BY seq LIMIT 1"
            for (seq,) in self._store.query(query, after["estimate"], last["estimate"], times["record"]):
                last["estimate"] = seq
        return last

    def _renew(self, number: int, spans: list[Span], *also: tuple[str, tuple[object, ...]]) -> None:
        query = "SELECT body FROM summary WHERE day = ?"
        before = self._store.query(query, number)
        stored = decoded(before[0][0]) if before else None
        spans = [(-FOREVER, FOREVER)] if before and stored is None else spans
        day = self._summing.renewed(number, stored, spans)
        change: tuple[str, tuple[object, ...]] = ("DELETE FROM summary WHERE day = ?", (number,))
        if day.raw or day.corrected or day.recorded.any():
            change = ("INSERT OR REPLACE INTO summary VALUES (?, ?)", (number, day.encoded()))
        self._write(change, *also, unchanged=(query, number, before))

    def _write(
        self, *changes: tuple[str, tuple[object, ...]], unchanged: tuple[str, int, list[object]] | None = None
    ) -> None:
        store = self._store
        with store.transaction() as connection:
            if (
                store.store_id != self._store_id
                or store.amendment() != self._readings.amendment
                or (unchanged and store.query(*unchanged[:2]) != unchanged[2])
            ):
                raise _Overtaken
            for statement, values in changes:
                connection.execute(statement, values)
