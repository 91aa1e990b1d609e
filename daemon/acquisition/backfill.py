"""Fills the gaps in the store from a logger's own records.

The store itself says what is missing, by time. So a restart, a changed program and a reset or wrapped table need no
care of their own, and nothing is stored twice.
"""

import contextlib
import math
from collections.abc import Sequence

import structlog
from msgspec.structs import replace

from heliolog.config.devices import Device
from heliolog.config.times import round_down
from heliolog.drivers.catalog import Wired
from heliolog.drivers.instrument import DataLogger, Instrument, memory_of

from ..archive.documents import BACKFILL_POSITION, BackfillPosition
from ..archive.store import StoreError
from ..context import Context
from ..messages import Record, iso
from ..runtime.health import HealthReport
from ..runtime.supervisor import Heartbeat
from ..settings import site_of
from ..sites import is_near
from .backfilled import Filling, has_values
from .logger_memory import BackfillRequest, LoggerMemory
from .poller import DeviceReport, Poller

MAX_DAYS = 366  # looked back
RETRY_SECONDS = 60
_SAVE_SECONDS = 3600
_BATCH = 200  # records to a commit
_DRIFT = 1e-4  # more than a logger's clock gains or loses by itself

log = structlog.get_logger()


class LoggerReport(HealthReport, frozen=True):
    """A logger's clock, and what has been fetched from it since the daemon started."""

    section = "loggers"
    clock_error_seconds: float | None  # positive when it is ahead
    records_backfilled: int
    seconds_not_found: int  # of gaps for which the logger had nothing either


class Backfill:
    """The worker for one logger. It has the disk, and the poller has the bus."""

    def __init__(
        self, device: Device, instrument: Instrument, memory: DataLogger, poller: Poller, context: Context
    ) -> None:
        self.name = f"backfill.{device.name}"
        self._device, self._instrument, self._context = device, instrument, context
        self._seconds = context.config.timing.record_seconds
        self._memory = LoggerMemory(device, memory, context)
        poller.errands[device.name] = self._memory.step
        self._pacer = context.clock.pacer(context.config.timing.sample_seconds)
        self._started = context.clock.stamp()
        self._position: BackfillPosition | None = None
        self._saved, self._saved_at = BackfillPosition(0, site_of(context.config)), -math.inf
        self._asked, self._next_try = False, -math.inf
        self._filled = self._not_found = 0
        self._units = {name: context.channels[name] for name in instrument.channels}

    def run(self, heartbeat: Heartbeat) -> None:
        while self._pacer.wait(heartbeat):
            if self._units != (units := dict(self._instrument.channels)):  # any poll may find a new program
                self._units = units
                self._context.description.state_units(units)
            with contextlib.suppress(StoreError):  # health says why, and the gap stays to be found again
                if self._device.backfill:
                    self._turn(heartbeat)
            error = None if self._memory.clock_error is None else round(self._memory.clock_error, 1) + 0.0
            self._context.health.report(LoggerReport(error, self._filled, self._not_found), self._device.name)

    def _turn(self, heartbeat: Heartbeat) -> None:
        context, name = self._context, self._device.name
        if not context.clock.trusted(context.config.timing):
            return  # without the true time, there is no telling what is missing
        position = self._position = self._position or self._resume()
        if self._asked and not self._memory.done.empty():
            self._asked = False
            self._take(self._memory.done.get(), position, heartbeat)
        state = context.health.reports(DeviceReport).get(name)
        if self._asked or not state or state.state != "ok" or context.clock.monotonic() < self._next_try:
            return
        horizon = self._horizon()
        if horizon is None or self._memory.clock_error is None:
            return
        serial_number = context.description.meta.instruments[name].get("serial_number", position.serial_number)
        if position.until > horizon or position.serial_number not in ("", serial_number):
            position.until = horizon  # our clock went back; or this is another logger, with records from elsewhere
        position.serial_number = serial_number
        position.until = max(position.until, horizon - 86400 * min(MAX_DAYS, context.config.storage.keep_days))
        if position.until < horizon and (end := self._next_gap(position, horizon, heartbeat)):
            self._asked = True
            self._memory.asked.put(BackfillRequest(position.until, end))
        else:
            context.health.clear(self.name)
            position.clock_error = self._memory.clock_error
            self._save(position)

    def _resume(self) -> BackfillPosition:
        """A new station starts from now: what its logger holds from before may be of any place."""
        store, site = self._context.store, site_of(self._context.config)
        position, now = BACKFILL_POSITION.get(store, self._device.name), int(self._context.clock.now())
        if position is None or not is_near(position.site, site):
            newest = store.newest(Record)
            here = newest and newest.revision not in store.elsewhere(site)
            position = BackfillPosition(newest.time if newest and here else round_down(now, self._seconds), site)
            BACKFILL_POSITION.put(store, self._device.name, position)
        return position

    def _save(self, position: BackfillPosition, *, now: bool = False) -> None:
        tick, before = self._context.clock.monotonic(), self._saved.clock_error
        moved = before is None or abs(before - (position.clock_error or 0)) > 5
        if now or moved or tick - self._saved_at > _SAVE_SECONDS:  # an old position only means more records to read
            BACKFILL_POSITION.put(self._context.store, self._device.name, position)
            self._saved, self._saved_at = replace(position), tick

    def _horizon(self) -> int | None:
        """The time up to which the recorder has nothing more to store. Before its first record, that is the start."""
        newest, (now, era) = self._context.latest.record.value, self._context.clock.stamp()
        if newest and "clock_unsynchronised" not in newest.flags and 0 <= now - newest.time < 2 * self._seconds:
            return newest.time
        started, first_era = self._started
        fresh = self._context.latest.resumed.value and era == first_era and now - started < 2 * self._seconds
        return round_down(started, self._seconds) if fresh else None

    def _next_gap(self, position: BackfillPosition, horizon: int, heartbeat: Heartbeat) -> int | None:
        """Move the position to the start of the next gap, and return its end."""
        store = self._context.store
        store.commit()
        if store.held.queue:
            raise StoreError
        for record in store.between(Record, position.until, horizon, position.site):
            if not heartbeat.beat():
                raise StoreError
            if has_values(record, self._device):
                if (start := record.time - record.seconds) - position.until >= self._seconds:
                    return start
                position.until = record.time
        if horizon - position.until >= self._seconds:
            return horizon
        position.until = horizon
        return None

    def _take(self, span: BackfillRequest, position: BackfillPosition, heartbeat: Heartbeat) -> None:
        context, health = self._context, self._context.health
        problem = str(span.failure or "")
        if span.rows and max(span.seconds, self._seconds) % min(span.seconds, self._seconds):
            problem = f"its table is stored every {span.seconds} s, which does not fit records of {self._seconds} s"
        if problem:
            self._next_try = context.clock.monotonic() + RETRY_SECONDS
            health.fault(self.name, f"the gap from {iso(span.start)} cannot be filled yet: {problem}")
            return
        health.clear(self.name)
        if span.end <= span.start:  # the logger has yet to write its record
            self._next_try = context.clock.monotonic() + min(max(span.seconds / 10, 5), RETRY_SECONDS)
            return
        before = span.clock_error if position.clock_error is None else position.clock_error
        stepped = abs(span.clock_error - before) > 30 + _DRIFT * (context.clock.now() - span.start)
        flags = {"backfilled"}
        if span.shifted:
            flags.add("clock_corrected")
        if stepped:
            flags.add("clock_step")
        count = found = 0
        for count, record in enumerate(Filling(self._device, self._instrument, context).records(span, flags), 1):
            context.store.hold(record)
            found += record.seconds
            if count % _BATCH == 0 and not self._commit(heartbeat):
                raise StoreError
        self._commit(heartbeat)
        lost = max(span.end - span.start - found, 0)
        self._filled, self._not_found, position.until = self._filled + count, self._not_found + lost, span.end
        if count:
            log.info("backfilled", device=self._device.name, start=iso(span.start), end=iso(span.end), records=count)
        if lost > self._seconds:
            log.warning("the logger lacks part of a gap", device=self._device.name, start=iso(span.start), seconds=lost)
        self._save(position, now=count > 0)

    def _commit(self, heartbeat: Heartbeat) -> bool:
        self._context.store.commit()
        if self._context.store.held.queue:
            raise StoreError
        self._context.latest.stored.post(None)
        return heartbeat.beat()


def build(buses: Sequence[Wired], pollers: Sequence[Poller], context: Context) -> list[Backfill]:
    """A worker for each logger."""
    return [
        Backfill(device, instrument, memory, poller, context)
        for bus, poller in zip(buses, pollers, strict=True)
        for device, instrument in bus.instruments
        if (memory := memory_of(instrument))
    ]
