"""Closes a record each interval, and stores it."""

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

log = structlog.get_logger()


class Recorder:
    """A record holds the samples taken from its start up to, but not at, its end."""

    name = "recorder"

    def __init__(
        self, buffer: Buffer, expected: Mapping[str, int], devices: Mapping[str, str], context: Context
    ) -> None:
        """For each channel, `expected` gives a full record's samples, and `devices` the name of its device."""
        self._counter_devices = {
            name: devices[name] for name, channel in context.catalogue.items() if channel.kind == "counter"
        }
        self._buffer, self._expected, self._context = buffer, expected, context
        self._timing, self._channels = context.config.timing, context.description.meta.channels
        self._pacer = context.clock.pacer(self._timing.record_seconds)
        self._quality = Quality(context.catalogue, site_of(context.config))
        self._counters: dict[str, Counter] = {}
        self._open: OpenRecord | None = None
        self._era = context.clock.stamp()[1]
        self._closed: list[Record] = []

    def run(self, heartbeat: Heartbeat) -> None:
        if self._open is None:
            with contextlib.suppress(StoreError):
                self._resume()
        self._drain()
        self._context.latest.resumed.post(True)
        while self._pacer.wait(heartbeat):
            self._drain()
        self._drain()
        self._park()

    def _drain(self) -> None:
        samples, now, era = self._buffer.take()
        for sample in samples:
            self._reach(sample.time, sample.era).add(sample)
        self._reach(now, era)
        if self._closed:
            self._context.store.commit()
            closed, self._closed = self._closed, []
            for record in closed:
                self._context.latest.record.post(record)

    def _reach(self, time: float, era: int) -> OpenRecord:
        """The open record for `time`, closing the one before it. Intervals that were jumped over get none."""
        seconds = self._timing.record_seconds
        end = (int(time // seconds) + 1) * seconds
        stepped, self._era = era != self._era, era
        old = self._open
        if old is None or old.time != end:
            self._open = OpenRecord(end, seconds)
            if not self._context.clock.trusted(self._timing):
                self._open.flags.add("clock_unsynchronised")
        assert self._open is not None
        if stepped:
            log.warning("the clock was stepped", seconds=round(self._context.clock.last_step, 3))
            for each in filter(None, (old, self._open)):
                each.flags.add("clock_step")
        if old is not None and old is not self._open:
            self._close(old)
        return self._open

    def _close(self, done: OpenRecord, under: Revision | None = None) -> None:
        """`under` is the revision that it was filled under, if that is not the one in force."""
        context, quality = self._context, self._quality
        if not done.values and not done.channel_flags and "clock_step" in done.flags:
            return
        with contextlib.suppress(StoreError):
            if context.store.has_record(done.time):
                done.flags.add("time_repeated")
        if under is None:
            summaries = done.summaries(self._expected, self._channels, self._counters)
        else:
            summaries = done.summaries({}, under.channels, self._counters)
            config = replace(context.config, station=under.station)
            former = [define_channel(name, channel.unit, channel.kind) for name, channel in under.channels.items()]
            quality = Quality(catalogue_with(config, former), site_of(config))
        last, findings = context.latest.estimate.value, context.latest.findings.value or ()
        channels, source = quality.check(summaries, done.time, done.seconds, last, findings)
        flags = tuple(sorted(done.flags))
        record = Record(time=done.time, seconds=done.seconds, flags=flags, channels=channels, ghi_source=source)
        context.store.hold(record, under.seq if under else None)
        self._closed.append(record)

    def _resume(self) -> None:
        """Take up what the last run left: its counters' readings, and its open record."""
        store, now = self._context.store, self._context.clock.now()
        revisions = {each.seq: each for each in store.revisions()}
        current = revisions.get(store.revision)
        self._counters = resume_counters(store, self._counter_devices)
        if newest := store.newest(Record):
            self._quality.resume(newest)
        parked = PARKED_RECORD.get(store, PARKED_RECORD_KEY)
        if not parked or (parked.store_id, parked.after_seq) != (store.store_id, store.last_seq["record"]):
            return
        record = OpenRecord(**asdict(parked.record))
        old = revisions.get(parked.revision, current)
        changed = old and current and {"station", "timing", "device"} & {*current.changes_from(old)}
        if changed or record.seconds != self._timing.record_seconds:
            start = record.time - record.seconds
            end = min(max(parked.stopped or int(now), start + 1), record.time)
            self._close(replace(record, time=end, seconds=end - start, flags=record.flags | {"cut_short"}), old)
            for name in list(self._counters):
                if not is_same_counter(name, self._counter_devices.get(name, ""), old, current):
                    del self._counters[name]
            return
        self._open = record
        # A Pi without a real-time clock boots at the time that it stopped, however long ago that was.
        if not self._context.clock.trusted(self._timing) and 0 < record.time - now <= record.seconds:
            record.flags.add("clock_unsynchronised")

    def _park(self) -> None:
        store, now = self._context.store, int(self._context.clock.now())
        if self._open is not None and self._open.values:
            with contextlib.suppress(StoreError):
                parked = ParkedRecord(store.store_id, store.last_seq["record"], self._open, store.revision, now)
                PARKED_RECORD.put(store, PARKED_RECORD_KEY, parked)
