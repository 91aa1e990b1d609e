"""The one way to read the station's past."""

import time
from collections.abc import Collection, Iterator, Sequence
from datetime import date, timedelta
from typing import TypeVar, cast

import numpy as np

from heliolog.config import StationFile
from heliolog.config.times import DAY, HOUR, local_midnight, round_down, round_up
from heliolog.estimator import Series
from heliolog.estimator.arrays import Ints
from heliolog.estimator.catalogue import Catalogue

from ..catalogue import catalogue_of
from ..messages import Alarm, Correction, Entry, Estimate, Event, Record
from .daylight_ghi import daylight_ghi
from .estimates.day_totals import with_day_totals
from .estimates.past import PastEstimates
from .log import as_log_line, stored_alarms
from .readings.as_records import correct_records, records_between
from .readings.as_series import estimator_input
from .readings.readings import Readings, StopCheck
from .series import series_between
from .spans import Span
from .store import Reader
from .store.reader import FOREVER, STREAMS
from .store.revisions import Revision
from .summaries.aggregates import Aggregates
from .summaries.aggregating import aggregate, summarised_extent
from .summaries.day import QUARTER
from .summaries.summing import Summing

EntryT = TypeVar("EntryT", bound=Entry)
LogKind = type[Event] | type[Alarm] | type[Correction]

_LONGEST_DAY = DAY + HOUR  # when the clocks go back


class Archive:
    """Answers three questions about the past: a `series`, an `aggregate` over intervals, and the `entries` of the log.

    Every answer has the corrections applied unless `raw` is asked for, and has imported rows where the station
    measured nothing. Times are seconds since 1970, and a span holds the rows with start < time <= end.

    A series is named by its channel, or is `station/ghi` for the GHI in use, or is one of `quantities.QUANTITIES`, such
    as `estimate/dni`, `array/main` or `array/main/expected_power`.

    It only reads, and is up to date whether or not a daemon runs. It knows the corrections and the station file's
    revisions of the moment when it is made, so make one for each piece of work.
    """

    def __init__(
        self,
        store: Reader,
        config: StationFile,
        catalogue: Catalogue | None = None,
        now: float | None = None,
        stop_check: StopCheck | None = None,
    ) -> None:
        """Take a view of the store. `stop_check` is called now and then during long work, and may raise to end it."""
        self.store = store
        self.config = config
        self.catalogue = catalogue_of(config) if catalogue is None else catalogue
        self._readings = Readings(store, config, self.catalogue, stop_check)
        self._estimates = PastEstimates(self._readings)
        self._now = int(time.time() if now is None else now)
        self.site = self._readings.site

    # A series

    def series(
        self,
        start: int = -FOREVER,
        end: int = FOREVER,
        names: Collection[str] | None = None,
        *,
        raw: bool = False,
        invalid: bool = False,
        seconds: int | None = None,
    ) -> Iterator[Series]:
        """Yield this site's rows, a day or less at a time, with a column for each of `names` or for every channel.

        Invalid values are NaN unless `invalid` is asked for. A piece has rows of `seconds`, or else of the length that
        most of it has.
        """
        return series_between(self._readings, self._estimates, Span(start, end), names, raw, invalid, seconds)

    def estimator_input(
        self, start: int, end: int, names: Collection[str], seconds: int | None = None
    ) -> Iterator[Series]:
        """Yield a series as the estimator takes it: the GHI in use as `ghi`, and cut only between its intervals."""
        return estimator_input(self._readings, start, end, names, self.config.timing.estimate_seconds, seconds)

    def daylight_ghi(self, start: int, end: int) -> Series:
        """Return the valid GHI of each estimate's interval in daylight. It is kept for longer than the records."""
        return daylight_ghi(self._readings, start, end)

    # An aggregate

    def aggregate(
        self,
        edges: Ints | Sequence[int],
        names: Collection[str] | None = None,
        *,
        raw: bool = False,
        by_daylight: bool = True,
    ) -> Aggregates:
        """Aggregate the series in `names`, or all, into the intervals between `edges`, which are rising times.

        Edges on quarters of an hour are served from the summaries, which are kept for ever. Any others need the rows
        themselves. Without `by_daylight` it is quicker, and every availability is a share of the whole time.
        """
        summing = Summing(self._readings, self._estimates, names)
        edges = np.asarray(edges, np.int64)
        return aggregate(summing, edges, names, until=self.until(), raw=raw, by_daylight=by_daylight)

    def daily(self, first: date, last: date, names: Collection[str] | None = None) -> Aggregates:
        """Aggregate each local day from `first` to `last`, both included."""
        days = [first + timedelta(days=number) for number in range((last - first).days + 2)]
        return self.aggregate([local_midnight(day, self.config.station.zone) for day in days], names)

    def aggregate_whole(
        self, start: int, end: int, names: Collection[str] | None = None, *, raw: bool = False
    ) -> Aggregates | None:
        """Aggregate, as one interval, the quarters of an hour that a span touches. None if it is outside the data."""
        first, last = self.extent() or (0, 0)
        start = round_down(max(start, first), QUARTER)
        end = round_up(min(end, last), QUARTER)
        return self.aggregate([start, end], names, raw=raw) if start < end else None

    # The log's entries

    def entries(
        self,
        kind: type[EntryT],
        start: int = -FOREVER,
        end: int = FOREVER,
        *,
        raw: bool = False,
        here: bool = False,
        names: Collection[str] | None = None,
    ) -> Iterator[EntryT]:
        """Yield the records, estimates, alarms, events or corrections of a span, in order of time and then of `seq`.

        An imported row, and an estimate that was made again, has no `seq`; nor has that estimate the day's totals.
        `here` leaves out what is from a site that the station has since left. `names` spares the work of importing
        a record's other channels.
        """
        entries: Iterator[Entry]
        if kind is Record:
            entries = records_between(self._readings, start, end, names, raw=raw, here=here)
        elif kind is Estimate and not raw:
            entries = self._estimates.between(start, end, here=here)
        else:
            entries = self.store.between(kind, start, end, self.site if here else None)
        return cast(Iterator[EntryT], entries)

    def estimates_with_totals(self, start: int, end: int) -> Iterator[Estimate]:
        """Yield the estimates of a span, with the day's running totals summed again wherever the past has changed."""
        from_midnight = self.entries(Estimate, start - _LONGEST_DAY, end)
        estimates = with_day_totals(from_midnight, self._readings, self._estimates.settings_of)
        return (estimate for estimate in estimates if estimate.time > start)

    def log(self, start: int = -FOREVER, end: int = FOREVER) -> list[Event]:
        """Return the log from `start` until before `end` as lines, with alarms and corrections, oldest first."""
        kinds: tuple[LogKind, ...] = (Event, Alarm, Correction)
        lines = [as_log_line(entry) for kind in kinds for entry in self._log_entries(kind, start - 1, end - 1)]
        return sorted(lines, key=lambda line: line.time)

    def latest_log(self, count: int, kinds: Sequence[LogKind]) -> list[Event]:
        """Return the last `count` lines of the log that are of some kinds, newest first."""
        lines = []
        for kind in kinds:
            query = f"SELECT ifnull(min(time), 0) FROM (SELECT time FROM {STREAMS[kind]} ORDER BY time DESC LIMIT ?)"
            (since,) = self.store.query(query, count)[0]
            lines += [as_log_line(entry) for entry in self._log_entries(kind, since - 1, FOREVER)]
        return sorted(lines, key=lambda line: line.time)[::-1][:count]

    def last_event(self, kinds: Collection[str]) -> Event | None:
        """Return the event of one of some kinds that was stored last, whatever its time."""
        marks = ", ".join("?" * len(kinds))
        condition = f"json_valid(body) AND json_extract(body, '$.kind') IN ({marks})"
        for (seq,) in self.store.query(f"SELECT seq FROM event WHERE {condition} ORDER BY seq DESC LIMIT 1", *kinds):
            return self.store.after(Event, seq - 1, 1)[0]
        return None

    def alarms(self, after_seq: int = 0) -> Iterator[Alarm]:
        """Yield the alarms in the order in which they happened, whatever the clock said, and without any tests."""
        return stored_alarms(self.store, after_seq)

    def cleanings(self) -> list[Event]:
        """Return the noted cleanings. One that names no channel is of every sensor."""
        return [event for event in self.entries(Event) if event.kind == "cleaning"]

    def corrections(self, start: int = -FOREVER, end: int = FOREVER) -> list[Correction]:
        """Return the corrections in force that overlap a span, in the order in which they were made."""
        return self._readings.amendments.corrections(start, end)

    def corrections_ever_made(self, start: int, end: int) -> list[Correction]:
        """Return every correction that overlaps a span, with those that were withdrawn and their withdrawals."""
        return self._readings.amendments.corrections_ever_made(start, end)

    def corrected(self, records: Sequence[Record]) -> list[Record]:
        """Return records that are near each other in time as `entries` gives them, even if they are not stored yet."""
        return correct_records(self._readings, records)

    def _log_entries(self, kind: LogKind, start: int, end: int) -> Iterator[Event | Alarm | Correction]:
        """Yield the entries of one of the log's kinds."""
        return cast(Iterator[Event | Alarm | Correction], self.entries(kind, start, end))

    # What there is, and what has changed

    def extent(self) -> Span | None:
        """Return the span that has any data, even if only its summaries are left, or None if there is none."""
        times = [*(self._readings.extent() or ()), *summarised_extent(self._readings)]
        return Span(min(times), max(times)) if times else None

    def extent_of_rows(self, before: int = FOREVER) -> Span | None:
        """Return the span of the records and imported rows that are still kept and start before a time."""
        return self._readings.extent(before)

    def end_of_daylight_ghi(self) -> int:
        """Return the time after which `daylight_ghi` has nothing."""
        times = self.store.query("SELECT (SELECT max(time) FROM history), (SELECT max(end) FROM imported)")[0]
        return max(int(time or 0) for time in times)

    def until(self) -> int:
        """Return now, or the station's own time if that is later. A clock that ran ahead and came back is ignored."""
        query = "SELECT (SELECT time FROM record ORDER BY seq DESC LIMIT 1), (SELECT max(end) FROM imported)"
        return max(self._now, *(int(time or 0) for time in self.store.query(query)[0]))

    def channel_names(self, start: int = -FOREVER, end: int = FOREVER) -> list[str]:
        """Return the station's channels, and any other that has a valid value in a span, before or after correction."""
        names = list(self.catalogue)
        for raw in (True, False):
            if whole := self.aggregate_whole(start, end, raw=raw):
                names += [channel.key.name for channel in whole.channels.values()]
        return list(dict.fromkeys(names))

    def newest(self, kind: type[EntryT]) -> EntryT | None:
        """Return the entry of a kind that was stored last, as it was published."""
        return self.store.newest(kind)

    def newest_seq(self, kind: type[Entry], start: int, end: int) -> int:
        """Return the highest `seq` among the stored entries of a span, or 0. It rises when one is stored late."""
        query = f"SELECT ifnull(max(seq), 0) FROM {STREAMS[kind]} WHERE time > ? AND time <= ?"
        return int(self.store.query(query, start, end)[0][0])

    def earliest_stored_after(self, kind: type[Entry], seq: int, start: int) -> int | None:
        """Return the earliest time after `start` of the entries that were stored after `seq`, or None."""
        query = f"SELECT min(+time) FROM {STREAMS[kind]} WHERE seq > ? AND +time > ?"
        earliest: int | None = self.store.query(query, seq, start)[0][0]
        return earliest

    @property
    def amendment(self) -> int:
        """Return a number that rises with each correction, import and restore."""
        return self._readings.amendments.newest

    def amended_spans(self, start: int, end: int, since: int = 0) -> list[Span]:
        """Return the spans that overlap this one and whose reading has changed since `amendment` was `since`."""
        return self._readings.amendments.spans(start, end, since)

    @property
    def ghi_sensors(self) -> list[str]:
        """Return every channel that has ever been a source of GHI, today's first and in order of preference."""
        return self._readings.settings.ghi_sensors

    @property
    def revisions(self) -> list[Revision]:
        """Return every state of the station file, oldest first."""
        return self._readings.settings.revisions

    @property
    def revisions_elsewhere(self) -> frozenset[int]:
        """Return the revisions under which the station stood at another site."""
        return self._readings.settings.elsewhere
