"""The worker that fills the gaps in the store from a logger's own records.

The store itself says what is missing, by time. So a restart, a changed program and a reset or wrapped table need no
care of their own, and nothing is stored twice.

The worker keeps a *position*, up to which every gap has been dealt with. It looks for the first gap between that and
the *horizon*, up to which the recorder has finished. It hands the gap to the poller as a `BackfillRequest`, since only
the poller may use the bus. When the request comes back with the logger's rows, the worker stores them as records, and
moves the position past the gap.
"""

import contextlib
import math
from collections.abc import Sequence

import structlog
from msgspec.structs import replace

from heliolog.config.devices import Device
from heliolog.config.times import DAY, round_down
from heliolog.drivers.instrument import DataLogger, Instrument, memory_of
from heliolog.drivers.wiring import WiredBus

from ..archive.documents import BACKFILL_POSITION, BackfillPosition
from ..archive.store import StoreError
from ..context import Context
from ..messages import Record, iso
from ..runtime.health import HealthReport
from ..runtime.supervisor import Heartbeat
from ..settings import site_of
from ..sites import is_near
from .logger_memory import BackfillRequest, LoggerMemory
from .logger_records import RecordBuilder, has_logger_values
from .poller import DeviceReport, Poller

MAX_DAYS = 366  # looked back
RETRY_SECONDS = 60

_MIN_RETRY_SECONDS = 5
_TRIES_PER_ROW = 10  # in one of the logger's intervals, while waiting for it to write a row
_SAVE_SECONDS = 3600  # between two saves of the position
_SAVE_CLOCK_CHANGE_SECONDS = 5  # a greater change of the logger's clock error is saved at once
_RECORDS_PER_COMMIT = 200
_CLOCK_STEP_SECONDS = 30  # a greater change of the logger's clock error, beyond its drift, is a step
_MAX_DRIFT = 1e-4  # seconds a second: more than a logger's clock gains or loses by itself

log = structlog.get_logger()


class LoggerReport(HealthReport, frozen=True):
    """Says in health how far a logger's clock is out, and what has been fetched from it since the daemon started."""

    section = "loggers"
    clock_error_seconds: float | None  # positive when it is ahead
    records_backfilled: int
    seconds_not_found: int  # of gaps for which the logger had nothing either


class BackfillWorker:
    """Fills gaps from one logger. This worker uses the disk, and leaves the bus to the logger's poller."""

    def __init__(
        self, device: Device, instrument: Instrument, logger: DataLogger, poller: Poller, context: Context
    ) -> None:
        self.name = f"backfill.{device.name}"
        self._device = device
        self._instrument = instrument
        self._context = context
        self._record_seconds = context.config.timing.record_seconds
        self._memory = LoggerMemory(device, logger, context)
        poller.background_tasks[device.name] = self._memory.exchange_once
        self._pacer = context.clock.pacer(context.config.timing.sample_seconds)
        self._start_stamp = context.clock.stamp()
        self._units = {name: context.channels[name] for name in instrument.channels}

        self._position: BackfillPosition | None = None
        self._saved_position = BackfillPosition(0, site_of(context.config))
        self._saved_at = -math.inf
        self._awaits_result = False
        self._next_try = -math.inf
        self._records_backfilled = 0
        self._seconds_not_found = 0

    def run(self, heartbeat: Heartbeat) -> None:
        """Follow the logger's units, work on the gaps and report to health, in each sample period until the stop."""
        while self._pacer.wait(heartbeat):
            self._follow_units()
            with contextlib.suppress(StoreError):  # health says why, and the gap stays to be found again
                if self._device.backfill:
                    self._take_turn(heartbeat)
            self._report()

    def _follow_units(self) -> None:
        """Put the logger's units in `meta` if they have changed, since any poll may find a new program."""
        units = dict(self._instrument.channels)
        if units != self._units:
            self._units = units
            self._context.description.state_units(units)

    def _report(self) -> None:
        """Tell health of the logger's clock error, and of what has been fetched."""
        clock_error = self._memory.clock_error
        if clock_error is not None:
            clock_error = round(clock_error, 1) + 0.0  # never minus zero
        report = LoggerReport(clock_error, self._records_backfilled, self._seconds_not_found)
        self._context.health.report(report, self._device.name)

    def _take_turn(self, heartbeat: Heartbeat) -> None:
        """Store the rows that the poller has fetched, and ask it for the next gap. Raises StoreError."""
        context = self._context
        if not context.clock.trusted(context.config.timing):
            return  # without the true time, there is no telling what is missing
        self._position = self._position or self._load_position()
        position = self._position
        if self._awaits_result and not self._memory.results.empty():
            self._awaits_result = False
            self._take_result(self._memory.results.get(), position, heartbeat)
        if not self._may_request():
            return
        horizon = self._horizon()
        if horizon is None or self._memory.clock_error is None:
            return

        self._limit_position(position, horizon)
        if position.until < horizon and (gap_end := self._advance_to_gap(position, horizon, heartbeat)):
            self._awaits_result = True
            self._memory.requests.put(BackfillRequest(position.until, gap_end))
        else:
            context.health.clear(self.name)
            position.clock_error = self._memory.clock_error
            self._save_position(position)

    def _may_request(self) -> bool:
        """Tell whether the logger is answering, no request is under way, and any wait before a retry is over."""
        report = self._context.health.reports(DeviceReport).get(self._device.name)
        if self._awaits_result or not report or report.state != "ok":
            return False
        return self._context.clock.monotonic() >= self._next_try

    def _limit_position(self, position: BackfillPosition, horizon: int) -> None:
        """Move the position past whatever must not be fetched: another logger's time, and what is too old to keep."""
        identity = self._context.description.meta.instruments[self._device.name]
        serial_number = identity.get("serial_number", position.serial_number)
        clock_went_back = position.until > horizon
        is_another_logger = position.serial_number not in ("", serial_number)  # its records are from elsewhere
        if clock_went_back or is_another_logger:
            position.until = horizon
        position.serial_number = serial_number
        days_back = min(MAX_DAYS, self._context.config.storage.keep_days)
        position.until = max(position.until, horizon - DAY * days_back)

    def _load_position(self) -> BackfillPosition:
        """Return the stored position, or store and return a first one if there is none for this site.

        The first is at this site's newest record. A new station starts from now, since what its logger holds from
        before may be of any place.
        """
        store = self._context.store
        site = site_of(self._context.config)
        position = BACKFILL_POSITION.get(store, self._device.name)
        now = int(self._context.clock.now())
        if position is None or not is_near(position.site, site):
            newest = store.newest(Record)
            if newest and newest.revision not in store.elsewhere(site):
                position = BackfillPosition(newest.time, site)
            else:
                position = BackfillPosition(round_down(now, self._record_seconds), site)
            BACKFILL_POSITION.put(store, self._device.name, position)
        return position

    def _save_position(self, position: BackfillPosition, *, force: bool = False) -> None:
        """Store the position hourly, when the logger's clock error has changed, or with `force`.

        It need not be stored more often, since an old position only means more records to read.
        """
        tick = self._context.clock.monotonic()
        saved_error = self._saved_position.clock_error
        clock_moved = saved_error is None or abs(saved_error - (position.clock_error or 0)) > _SAVE_CLOCK_CHANGE_SECONDS
        if force or clock_moved or tick - self._saved_at > _SAVE_SECONDS:
            BACKFILL_POSITION.put(self._context.store, self._device.name, position)
            self._saved_position = replace(position)
            self._saved_at = tick

    def _horizon(self) -> int | None:
        """Return the time up to which the recorder has nothing more to store, or None if that cannot be told now.

        That is the time of the newest record, if it is recent and its clock was synchronised. Just after a start, it is
        the time of that start.
        """
        latest = self._context.latest
        newest = latest.record.value
        now, era = self._context.clock.stamp()
        recent_seconds = 2 * self._record_seconds
        if newest and "clock_unsynchronised" not in newest.flags and 0 <= now - newest.time < recent_seconds:
            return newest.time
        started, first_era = self._start_stamp
        if latest.resumed.value and era == first_era and now - started < recent_seconds:
            return round_down(started, self._record_seconds)
        return None

    def _advance_to_gap(self, position: BackfillPosition, horizon: int, heartbeat: Heartbeat) -> int | None:
        """Move the position to the start of the next gap and return its end, or to the horizon and return None.

        Raises StoreError if the store fails, or if the daemon is stopping.
        """
        self._commit()
        for record in self._context.store.between(Record, position.until, horizon, position.site):
            if not heartbeat.beat():
                raise StoreError
            if has_logger_values(record, self._device):
                record_start = record.time - record.seconds
                if record_start - position.until >= self._record_seconds:
                    return record_start
                position.until = record.time
        if horizon - position.until >= self._record_seconds:
            return horizon
        position.until = horizon
        return None

    def _take_result(self, request: BackfillRequest, position: BackfillPosition, heartbeat: Heartbeat) -> None:
        """Fill the gap of a request that has come back, or set a time to try again if it cannot be filled yet."""
        clock = self._context.clock
        health = self._context.health
        if problem := self._problem_with(request):
            self._next_try = clock.monotonic() + RETRY_SECONDS
            health.fault(self.name, f"the gap from {iso(request.start)} cannot be filled yet: {problem}")
            return
        health.clear(self.name)
        if request.end <= request.start:  # the logger has yet to write its record
            wait = min(max(request.row_seconds / _TRIES_PER_ROW, _MIN_RETRY_SECONDS), RETRY_SECONDS)
            self._next_try = clock.monotonic() + wait
            return
        self._fill_gap(request, position, heartbeat)

    def _problem_with(self, request: BackfillRequest) -> str:
        """Return why the rows of a request cannot be used, or an empty string if they can."""
        shorter, longer = sorted((request.row_seconds, self._record_seconds))
        if request.rows and longer % shorter:
            return (
                f"its table is stored every {request.row_seconds} s, "
                f"which does not fit records of {self._record_seconds} s"
            )
        return str(request.failure or "")

    def _fill_gap(self, request: BackfillRequest, position: BackfillPosition, heartbeat: Heartbeat) -> None:
        """Store a request's rows as records, log what was and was not found, and move the position past the gap."""
        count, seconds_found = self._store_records(request, self._record_flags(request, position), heartbeat)
        seconds_lost = max(request.end - request.start - seconds_found, 0)
        self._records_backfilled += count
        self._seconds_not_found += seconds_lost
        position.until = request.end

        device = self._device.name
        if count:
            log.info("backfilled", device=device, start=iso(request.start), end=iso(request.end), records=count)
        if seconds_lost > self._record_seconds:
            log.warning("the logger lacks part of a gap", device=device, start=iso(request.start), seconds=seconds_lost)
        self._save_position(position, force=count > 0)

    def _record_flags(self, request: BackfillRequest, position: BackfillPosition) -> set[str]:
        """Return the flags for a request's records: `backfilled`, and those that the logger's clock calls for."""
        flags = {"backfilled"}
        if request.is_shifted:
            flags.add("clock_corrected")
        error_before = request.clock_error if position.clock_error is None else position.clock_error
        possible_drift = _MAX_DRIFT * (self._context.clock.now() - request.start)
        if abs(request.clock_error - error_before) > _CLOCK_STEP_SECONDS + possible_drift:
            flags.add("clock_step")
        return flags

    def _store_records(self, request: BackfillRequest, flags: set[str], heartbeat: Heartbeat) -> tuple[int, int]:
        """Store a request's rows as records, in batches. Return how many there were, and the seconds that they cover.

        Raises StoreError if the store fails, or if the daemon stops between two batches.
        """
        count = 0
        seconds = 0
        for record in RecordBuilder(self._device, self._instrument, self._context).missing_records(request, flags):
            self._context.store.hold(record)
            count += 1
            seconds += record.seconds
            if count % _RECORDS_PER_COMMIT == 0 and not self._publish_batch(heartbeat):
                raise StoreError
        self._publish_batch(heartbeat)
        return count, seconds

    def _publish_batch(self, heartbeat: Heartbeat) -> bool:
        """Commit the held records and wake their readers. Return False if it is time to stop."""
        self._commit()
        self._context.latest.stored.post(None)
        return heartbeat.beat()

    def _commit(self) -> None:
        """Commit what the store holds, and raise StoreError if anything is still waiting in memory."""
        self._context.store.commit()
        if self._context.store.held.queue:
            raise StoreError


def build(buses: Sequence[WiredBus], pollers: Sequence[Poller], context: Context) -> list[BackfillWorker]:
    """Return a worker for each instrument that keeps records of its own. `pollers` are in the order of `buses`."""
    return [
        BackfillWorker(device, instrument, logger, poller, context)
        for bus, poller in zip(buses, pollers, strict=True)
        for device, instrument in bus.instruments
        if (logger := memory_of(instrument))
    ]
