"""Feeds records to the estimator an interval at a time, with a memory of the month before."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from msgspec.structs import replace

from heliolog.estimator import Estimates, Estimator
from heliolog.estimator.panels.power import power_channels
from heliolog.estimator.separation.models import MEMORY_SECONDS

from ..archive.store import StoreError
from ..archive.store.reader import FOREVER
from ..context import Context
from ..messages import Estimate, Record
from ..readings import Readings
from ..readings.inputs import ghi_channels
from ..readings.records import corrected_record, with_imported
from ..runtime.supervisor import Heartbeat
from ..settings import planes_of, ratings_of, settings_of, site_of
from .inputs import interval_end, of_one_length, side_channels, to_series
from .message import estimate_of
from .nowcast import LiveNowcast
from .scores import Scores

_REPLAY_RECORDS = 360  # at a time, which bounds memory


class Stopped(Exception):
    """The daemon is stopping, in the middle of a replay."""


def going_on(heartbeat: Heartbeat) -> Callable[[], None]:
    """For long work to call now and then. It shows progress, and raises Stopped when it is time."""

    def beat() -> None:
        if not heartbeat.beat():
            raise Stopped

    return beat


def giving_way(context: Context, heartbeat: Heartbeat) -> Callable[[], None]:
    """The same for work that can wait. Threads share one interpreter, so it lets a replay finish first."""
    beat = going_on(heartbeat)

    def wait() -> None:
        while context.latest.replaying.value and heartbeat.sleep(0.2):
            pass
        beat()

    return wait


class LiveEstimator:
    """Gives the numbers that an offline run over the same records would, whenever it was started."""

    def __init__(self, context: Context) -> None:
        self._context, self._site = context, site_of(context.config)
        self._seconds = context.config.timing.estimate_seconds
        self._planes = planes_of(context.config)
        for_power = (
            each for name in ratings_of(context.config) for each in power_channels(name) if each in context.channels
        )
        self._sides = list(dict.fromkeys([*side_channels(context.channels, self._planes), *for_power]))
        self._nowcast = LiveNowcast(context.config, 0)
        self._estimator: Estimator | None = None
        self._readings: Readings | None = None  # as of the replay
        self._scores = Scores()
        self._elsewhere: frozenset[int] = frozenset()
        self._fed_until = 0
        self._earlier: list[Record] = []  # the replay's last, of an interval that has yet to be fed
        self._remembers = False  # whether the replay could read the store

    @property
    def is_warm(self) -> bool:
        """Whether there has been a replay."""
        return self._estimator is not None

    def estimate(self, records: Sequence[Record], heartbeat: Heartbeat) -> Estimate | None:
        """From the records of one interval. None if they are another site's."""
        if any("backfilled" in record.flags for record in records):
            records = self._completed(records)
        if not self._follows(records[0]):
            self.warm_up(records[0].time, records[0].seq, heartbeat)
        records = [self._corrected(record) for record in records if record.revision not in self._elsewhere]
        if not records:
            return None
        earlier, self._earlier = self._earlier, []
        if earlier and self._end(earlier[0]) == self._end(records[0]):  # the clock went back, or the timing changed
            records = [*(record for record in earlier if record.time < records[0].time), *records]
        elif earlier:
            self._feed(of_one_length(earlier, self._seconds))
        found = self._feed(of_one_length(records, self._seconds))
        for model, error in self._scores.report().items():
            self._context.health.report(error, model)
        for minutes, score in self._nowcast.report().items():
            self._context.health.report(score, minutes)
        return replace(estimate_of(found, records, self._context.config), nowcast=self._nowcast.newest)

    def warm_up(self, time: int, seq: int, heartbeat: Heartbeat) -> None:
        """Start afresh from the records that end before `time` and were stored before `seq`, if that is given."""
        config = self._context.config
        compare = "dhi" in self._sides or "dni" in self._sides
        self._estimator = Estimator(self._site, self._planes, settings_of(config), compare=compare)
        self._scores, self._earlier, self._fed_until, self._remembers = Scores(), [], 0, False
        self._nowcast = LiveNowcast(config, time)
        settled: list[Record] = []
        try:
            self._context.latest.replaying.post(True)
            self._elsewhere = self._context.store.elsewhere(self._site)
            self._readings = Readings(self._context.store, config, self._context.description.meta.channels)
            for _, interval in groupby(self._stored(time, seq or FOREVER, heartbeat), self._end):
                rows, self._earlier = of_one_length(self._earlier, self._seconds), list(interval)
                if settled and (len(settled) >= _REPLAY_RECORDS or rows[0].seconds != settled[0].seconds):
                    self._feed(settled)
                    settled = []
                settled += rows
            self._remembers = True
        except StoreError:  # estimates go on without their memory, until the store is back
            pass
        finally:
            self._context.latest.replaying.post(False)
        if settled:
            self._feed(settled)

    def _completed(self, records: Sequence[Record]) -> Sequence[Record]:
        """A gap may cover only part of an interval. Add the records that were stored between and after these."""
        found = {record.time: record for record in records}
        with contextlib.suppress(StoreError):
            stored = self._context.store.between(Record, records[0].time, self._end(records[0]), self._site)
            found = {each.time: each for each in stored if each.seq < records[-1].seq} | found
        return [found[time] for time in sorted(found)]

    def _follows(self, record: Record) -> bool:
        """Whether the model has been fed all that is stored before `record`, as it now reads, and nothing later."""
        known = self._earlier[-1].time if self._earlier else self._fed_until
        if self._estimator is None or self._end(record) <= self._fed_until or record.time <= known:
            return False
        if not self._remembers:
            return not record.seq  # one that was read from the store shows that the store is back
        try:
            if self._readings and self._readings.amendment != self._context.store.amendment():
                return False
            if record.time - record.seconds <= known:
                return True
            start = max(known, record.time - MEMORY_SECONDS - 86400)
            between = self._context.store.between(Record, start, record.time - 1, self._site)
            return not any(each.seq < (record.seq or FOREVER) for each in between)
        except StoreError:
            return True

    def _stored(self, before: int, seq: int, heartbeat: Heartbeat) -> Iterator[Record]:
        """The last record at each time, or else an imported row, corrected, with only the estimator's channels."""
        assert self._readings is not None
        span, measured_until = (before - MEMORY_SECONDS - 86400, before - 1), 0
        found = (record for record in self._context.store.between(Record, *span, self._site) if record.seq < seq)
        names = [*self._sides, *ghi_channels(self._context.config)]
        for _, repeats in groupby(
            with_imported(self._readings, found, *span, names, here=True), lambda each: each.time
        ):
            if not heartbeat.beat():
                raise Stopped
            record = max(repeats, key=lambda each: each.seq)
            if not record.seq and record.time - record.seconds < measured_until:
                continue
            record, measured_until = self._corrected(record), record.time if record.seq else measured_until
            wanted = record.channels.keys() & {*self._sides, record.ghi_source}
            if len(wanted) < len(record.channels):
                record = replace(record, channels={name: record.channels[name] for name in wanted if name})
            yield record

    def _corrected(self, record: Record) -> Record:
        return corrected_record(self._readings, record) if self._readings else record

    def _end(self, record: Record) -> int:
        return interval_end(record, self._seconds)

    def _feed(self, records: Sequence[Record]) -> Estimates:
        assert self._estimator is not None
        if constants := self._context.latest.constants.value:
            self._estimator.settings = dataclasses.replace(self._estimator.settings, constants=constants)
        estimates = self._estimator.feed(to_series(records, self._sides))
        self._fed_until = self._end(records[-1])
        self._scores.add(estimates)
        self._nowcast.feed(estimates)
        return estimates
