"""The worker that sums the samples up as a record in each interval, and stores it.

One record is open at a time. It is closed when a sample, or the clock, belongs to another interval. At a clean stop the
open record is *parked* in the store, and the next run goes on filling it, so a restart loses no samples. If the station
file has changed in between, the parked record is closed short instead, under the settings that it was filled with.
"""

import contextlib
from collections.abc import Mapping

import structlog
from msgspec.structs import asdict, replace

from heliolog.estimator.catalogue import define_channel

from ..archive.documents import PARKED_RECORD, PARKED_RECORD_KEY, ParkedRecord
from ..archive.store import StoreError
from ..archive.store.revisions import Revision
from ..catalogue import catalogue_with
from ..context import Context
from ..counter import Counter
from ..messages import Record
from ..runtime.supervisor import Heartbeat
from ..settings import site_of
from .buffer import Buffer
from .quality import Quality
from .records import OpenRecord
from .resuming import is_same_counter, resume_counters

_TABLES_THAT_SHAPE_RECORDS = frozenset({"station", "timing", "device"})

log = structlog.get_logger()


class Recorder:
    """Makes and stores the records. A record holds the samples taken from its start up to, but not at, its end.

    For each channel, `expected_counts` gives the samples of a full record, and `devices` the name of its device.
    """

    name = "recorder"

    def __init__(
        self, buffer: Buffer, expected_counts: Mapping[str, int], devices: Mapping[str, str], context: Context
    ) -> None:
        self._buffer = buffer
        self._expected_counts = expected_counts
        self._context = context
        self._counter_devices = {
            name: devices[name] for name, channel in context.catalogue.items() if channel.kind == "counter"
        }
        self._timing = context.config.timing
        self._channels = context.description.meta.channels
        self._pacer = context.clock.pacer(self._timing.record_seconds)
        self._quality = Quality(context.catalogue, site_of(context.config))

        self._counters: dict[str, Counter] = {}
        self._open: OpenRecord | None = None
        _, self._era = context.clock.stamp()
        self._unposted: list[Record] = []  # closed, and waiting for the commit

    def run(self, heartbeat: Heartbeat) -> None:
        """Take up the last run's work, store a record in each interval, and park the open one at the stop."""
        if self._open is None:  # otherwise this is a restart of the worker, and not of the daemon
            with contextlib.suppress(StoreError):
                self._resume()
        self._drain_buffer()
        self._context.latest.resumed.post(True)
        while self._pacer.wait(heartbeat):
            self._drain_buffer()
        self._drain_buffer()
        self._park()

    def _drain_buffer(self) -> None:
        """Add the buffered samples to their records, and commit and post the records that are complete."""
        samples, now, era = self._buffer.take()
        for sample in samples:
            self._advance_to(sample.time, sample.era).add(sample)
        self._advance_to(now, era)
        if self._unposted:
            self._context.store.commit()
            records = self._unposted
            self._unposted = []
            for record in records:
                self._context.latest.record.post(record)

    def _advance_to(self, time: float, era: int) -> OpenRecord:
        """Return the open record for `time`, closing the one before it if that is of another interval.

        Intervals that were jumped over get no record. A new `era` flags the records on both sides of the clock's step.
        """
        seconds = self._timing.record_seconds
        end = (int(time // seconds) + 1) * seconds
        clock_was_stepped = era != self._era
        self._era = era

        previous = self._open
        if self._open is None or self._open.time != end:
            self._open = OpenRecord(end, seconds)
            if not self._context.clock.trusted(self._timing):
                self._open.flags.add("clock_unsynchronised")
        if clock_was_stepped:
            log.warning("the clock was stepped", seconds=round(self._context.clock.last_step, 3))
            self._open.flags.add("clock_step")
            if previous is not None:
                previous.flags.add("clock_step")
        if previous is not None and previous is not self._open:
            self._close(previous)
        return self._open

    def _close(self, filled: OpenRecord, revision: Revision | None = None) -> None:
        """Sum up and check a record, and hold it for the next commit. An empty one at a clock step is dropped.

        `revision` is the one that the record was filled under, if that is not the one in force.
        """
        context = self._context
        if not filled.values and not filled.channel_flags and "clock_step" in filled.flags:
            return
        with contextlib.suppress(StoreError):
            if context.store.has_record(filled.time):
                filled.flags.add("time_repeated")

        if revision is None:
            summaries = filled.summaries(self._expected_counts, self._channels, self._counters)
            quality = self._quality
        else:
            summaries = filled.summaries({}, revision.channels, self._counters)
            quality = self._quality_under(revision)
        last_estimate = context.latest.estimate.value
        findings = context.latest.findings.value or ()
        channels, ghi_source = quality.check(summaries, filled.time, filled.seconds, last_estimate, findings)

        flags = tuple(sorted(filled.flags))
        record = Record(time=filled.time, seconds=filled.seconds, flags=flags, channels=channels, ghi_source=ghi_source)
        context.store.hold(record, revision.seq if revision else None)
        self._unposted.append(record)

    def _quality_under(self, revision: Revision) -> Quality:
        """Return fresh quality checks for the site and the channels of an earlier revision."""
        config = replace(self._context.config, station=revision.station)
        channels = [define_channel(name, channel.unit, channel.kind) for name, channel in revision.channels.items()]
        return Quality(catalogue_with(config, channels), site_of(config))

    def _resume(self) -> None:
        """Take up what the last run left: its counters' readings, its sensors' flags, and its parked record."""
        store = self._context.store
        now = self._context.clock.now()
        revisions = {revision.seq: revision for revision in store.revisions()}
        current = revisions.get(store.revision)
        self._counters = resume_counters(store, self._counter_devices)
        if newest := store.newest(Record):
            self._quality.resume(newest)

        parked = PARKED_RECORD.get(store, PARKED_RECORD_KEY)
        if not parked or (parked.store_id, parked.after_seq) != (store.store_id, store.last_seq["record"]):
            return  # it has been closed since, or is of another store
        record = OpenRecord(**asdict(parked.record))
        former = revisions.get(parked.revision, current)
        if _records_differ(former, current) or record.seconds != self._timing.record_seconds:
            self._close_short(record, parked.stopped or int(now), former)
            self._forget_changed_counters(former, current)
            return
        self._open = record
        # A Pi without a real-time clock boots at the time that it stopped, however long ago that was.
        if not self._context.clock.trusted(self._timing) and 0 < record.time - now <= record.seconds:
            record.flags.add("clock_unsynchronised")

    def _close_short(self, record: OpenRecord, stopped_at: int, revision: Revision | None) -> None:
        """Close a parked record at the time that the last run stopped, and flag it `cut_short`."""
        start = record.time - record.seconds
        end = min(max(stopped_at, start + 1), record.time)
        self._close(replace(record, time=end, seconds=end - start, flags=record.flags | {"cut_short"}), revision)

    def _forget_changed_counters(self, former: Revision | None, current: Revision | None) -> None:
        """Start afresh each counter whose channel or device differs between two revisions."""
        for name in list(self._counters):
            if not is_same_counter(name, self._counter_devices.get(name, ""), former, current):
                del self._counters[name]

    def _park(self) -> None:
        """Save the open record in the store for the next run, if it has any values."""
        store = self._context.store
        now = int(self._context.clock.now())
        if self._open is not None and self._open.values:
            with contextlib.suppress(StoreError):
                parked = ParkedRecord(store.store_id, store.last_seq["record"], self._open, store.revision, now)
                PARKED_RECORD.put(store, PARKED_RECORD_KEY, parked)


def _records_differ(former: Revision | None, current: Revision | None) -> bool:
    """Tell whether two revisions differ in a table that shapes the records. An unknown revision counts as the same."""
    if former is None or current is None:
        return False
    return not _TABLES_THAT_SHAPE_RECORDS.isdisjoint(current.changes_from(former))
