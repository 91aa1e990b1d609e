"""Feeds records to the estimator an interval at a time, with a memory of the month before.

The model's answer depends on the last month of GHI. So whenever the next records do not simply follow those that it
has been fed, it starts afresh and that month is replayed from the archive. That happens at a start, after a step of the
clock, when a logger fills a gap, and when a correction or an import has changed the month. The numbers are therefore
those that an offline run over the same records would give.
"""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from itertools import groupby

from msgspec.structs import replace

from heliolog.estimator import Estimates, Estimator

from ..archive.archive import Archive
from ..archive.estimates.messages import EstimateMessages
from ..archive.estimates.replay import REPLAY_SECONDS
from ..archive.store import StoreError
from ..archive.store.reader import FOREVER
from ..context import Context
from ..messages import Estimate, Record
from ..runtime.supervisor import Heartbeat
from ..settings import planes_of, settings_of, site_of
from .inputs import interval_end, of_one_length, to_series
from .message import with_record_facts
from .nowcast import LiveNowcast
from .scores import Scores

_REPLAY_RECORDS = 360  # fed at a time, which bounds memory


class LiveEstimator:
    """Makes the daemon's estimates, which are the same whenever it was started."""

    def __init__(self, context: Context) -> None:
        catalogue = context.catalogue
        self._context = context
        self._seconds = context.config.timing.estimate_seconds
        self._other_inputs = [
            name for name in catalogue.estimator_inputs if name in catalogue and name not in catalogue.ghi_sensors
        ]
        self._nowcast = LiveNowcast(context.config, 0)
        self._scores = Scores()
        self._estimator: Estimator | None = None
        self._archive: Archive | None = None  # with every amendment that the model's memory follows
        self._fed_until = 0
        self._unfed: list[Record] = []  # the replay's last records, whose interval may not be complete
        self._remembers = False  # whether the replay could read the store

    @property
    def is_warm(self) -> bool:
        """Tell whether there has been a replay."""
        return self._estimator is not None

    def estimate(self, records: Sequence[Record], heartbeat: Heartbeat) -> Estimate | None:
        """Return the estimate from the records of one interval, or None if they are another site's."""
        if any("backfilled" in record.flags for record in records):
            records = self._with_rest_of_interval(records)
        if not self._follows(records[0]):
            self.warm_up(records[0].time, records[0].seq, heartbeat)
        records = self._corrected(records)
        if not records:
            return None

        unfed = self._unfed
        self._unfed = []
        if unfed and self._end(unfed[0]) == self._end(records[0]):  # the clock went back, or the timing changed
            records = [*(record for record in unfed if record.time < records[0].time), *records]
        elif unfed:
            self._feed(of_one_length(unfed, self._seconds))
        results = self._feed(of_one_length(records, self._seconds))

        self._report_scores()
        estimate = EstimateMessages(results, self._context.config).message(-1)
        estimate = with_record_facts(estimate, records, self._context.catalogue)
        return replace(estimate, nowcast=self._nowcast.newest)

    def warm_up(self, time: int, seq: int, heartbeat: Heartbeat) -> None:
        """Start afresh from the records that end before `time` and, unless `seq` is 0, were stored before it."""
        config = self._context.config
        has_reference = "dhi" in self._other_inputs or "dni" in self._other_inputs
        self._estimator = Estimator(site_of(config), planes_of(config), settings_of(config), compare=has_reference)
        self._scores = Scores()
        self._nowcast = LiveNowcast(config, time)
        self._unfed = []
        self._fed_until = 0
        self._remembers = False
        batch: list[Record] = []
        self._context.latest.replaying.post(True)
        try:
            self._archive = self._context.archive()
            for _, interval in groupby(self._replayed(self._archive, time, seq or FOREVER, heartbeat), self._end):
                complete = of_one_length(self._unfed, self._seconds)
                self._unfed = list(interval)
                if batch and (len(batch) >= _REPLAY_RECORDS or complete[0].seconds != batch[0].seconds):
                    self._feed(batch)
                    batch = []
                batch += complete
            self._remembers = True
        except StoreError:  # estimates go on without their memory, until the store is back
            pass
        finally:
            self._context.latest.replaying.post(False)
        if batch:
            self._feed(batch)

    def _replayed(self, archive: Archive, before: int, seq: int, heartbeat: Heartbeat) -> Iterator[Record]:
        """Yield the last record at each time, or else an imported row, with only the channels that the model takes."""
        names = [*self._other_inputs, *self._context.catalogue.ghi_sensors]
        entries = archive.entries(Record, before - REPLAY_SECONDS, before - 1, here=True, names=names)
        recorded_until = 0
        for _, same_time in groupby((record for record in entries if record.seq < seq), lambda record: record.time):
            heartbeat.stop_check()
            record = max(same_time, key=lambda record: record.seq)
            if record.seq:
                recorded_until = record.time
            elif record.time - record.seconds < recorded_until:
                continue  # an imported row that overlaps a record
            wanted = {*self._other_inputs, record.ghi_source}
            yield replace(record, channels={name: value for name, value in record.channels.items() if name in wanted})

    def _with_rest_of_interval(self, records: Sequence[Record]) -> Sequence[Record]:
        """Add the records that were stored earlier for the same interval, of which a gap may be only a part."""
        by_time: dict[int, Record] = {}
        with contextlib.suppress(StoreError):
            for stored in self._stored_records(records[0].time, self._end(records[0])):
                if stored.seq < records[-1].seq:
                    by_time[stored.time] = stored
        by_time |= {record.time: record for record in records}
        return [by_time[time] for time in sorted(by_time)]

    def _follows(self, record: Record) -> bool:
        """Tell whether the model has had all that is stored before `record`, as it now reads, and nothing later."""
        known_until = self._unfed[-1].time if self._unfed else self._fed_until
        if self._estimator is None or self._end(record) <= self._fed_until or record.time <= known_until:
            return False
        if not self._remembers:
            return not record.seq  # one that was read from the store shows that the store is back
        try:
            if not self._take_in_amendments(record):
                return False
            if record.time - record.seconds <= known_until:
                return True
            skipped = self._stored_records(max(known_until, record.time - REPLAY_SECONDS), record.time - 1)
            return not any(stored.seq < (record.seq or FOREVER) for stored in skipped)
        except StoreError:
            return True

    def _take_in_amendments(self, record: Record) -> bool:
        """Take in any new corrections and imports. Return False if they change the month before `record`."""
        if self._archive is None or self._archive.amendment == self._context.store.amendment():
            return True
        known = self._archive.amendment
        archive = self._context.archive()
        is_another_store = archive.amendment < known
        if is_another_store or archive.amended_spans(record.time - REPLAY_SECONDS, record.time, since=known):
            return False
        self._archive = archive  # only now, so that the amendments are looked at again if the store has just failed
        return True

    def _stored_records(self, start: int, end: int) -> Iterator[Record]:
        """Yield this site's own records with start < time <= end, uncorrected."""
        archive = self._archive or self._context.archive()
        return (record for record in archive.entries(Record, start, end, raw=True, here=True) if record.seq)

    def _corrected(self, records: Sequence[Record]) -> list[Record]:
        """Return those of the records that are this site's, corrected if the store can tell of the corrections."""
        if self._archive is None:
            return list(records)
        here = [record for record in records if record.revision not in self._archive.revisions_elsewhere]
        try:
            return self._archive.corrected(here)
        except StoreError:
            return here

    def _report_scores(self) -> None:
        """Tell health how the models and the nowcast have done."""
        for model, error in self._scores.report().items():
            self._context.health.report(error, model)
        for minutes, score in self._nowcast.report().items():
            self._context.health.report(score, minutes)

    def _end(self, record: Record) -> int:
        """Return the end of the estimate's interval that a record falls in."""
        return interval_end(record, self._seconds)

    def _feed(self, records: Sequence[Record]) -> Estimates:
        """Give the model the records of some whole intervals, and return its results."""
        assert self._estimator is not None
        if constants := self._context.latest.constants.value:
            self._estimator.settings = dataclasses.replace(self._estimator.settings, constants=constants)
        results = self._estimator.feed(to_series(records, self._other_inputs))
        self._fed_until = self._end(records[-1])
        self._scores.add(results)
        self._nowcast.feed(results)
        return results
