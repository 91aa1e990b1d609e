"""One thread to a bus. It never waits for the disk or the network."""

import math
import time
from collections import Counter
from collections.abc import Callable, Mapping

from heliolog.config.devices import Device
from heliolog.drivers.catalog import Wired
from heliolog.drivers.instrument import Instrument, PartlyIdentified, ReadError, Reading, absent

from ..context import Context
from ..messages import iso
from ..runtime.backoff import Backoff
from ..runtime.health import HealthReport
from ..runtime.supervisor import Heartbeat
from .buffer import Buffer
from .identities import stated

DOWN_AFTER = 3  # failures in a row
MAX_PROBE_SECONDS = 8
MAX_LINES_A_SECOND = 10
IDENTIFY_SECONDS = 3600  # an instrument can be swapped between two slow polls
_RETRY_IDENTITY_SECONDS = 10  # doubled at each failure
_MAX_IDENTIFY_SECONDS = 3
_PROBE_BACKOFF = Backoff(first=2, limit=MAX_PROBE_SECONDS)  # between tries of a device that is down
_PATIENT_SECONDS = 300  # how often a silent device gets its whole timeout, whatever that costs the others
_REFRESH_SECONDS = 10
_FIRST_LINE_SECONDS = 60  # allowed between the lines of a logger whose pace is not known yet
_HELD_SHARE = 0.05  # of the time, for which a dead device may keep a gateway from the others
_MARGIN_SECONDS = 0.1  # kept free before a working device is due


class DeviceReport(HealthReport, frozen=True):
    """How a device is answering."""

    section = "devices"
    state: str  # starting, ok, failing or down
    since: str
    errors: int
    errors_by_kind: dict[str, int]
    last_error: str | None


class Poller:
    """Reads each device when it is due. Those that answer go first; silent ones and identities get the time left."""

    def __init__(self, bus: Wired, buffer: Buffer, context: Context) -> None:
        self.name = f"bus.{bus.link.bus.name}"
        self.errands: dict[str, Callable[[], bool]] = {}  # by device: each makes one exchange, and says if more wait
        self._link = bus.link
        self._pacer = context.clock.pacer(context.config.timing.sample_seconds)
        self._devices = [_Polled(device, instrument, buffer, context) for device, instrument in bus.instruments]
        self._clock = context.clock
        self._refreshed = context.clock.monotonic()

    def run(self, heartbeat: Heartbeat) -> None:
        try:
            while self._pacer.wait(heartbeat):
                self._round(heartbeat)
        finally:
            self._link.close()

    def _round(self, heartbeat: Heartbeat) -> None:
        now, tick, started = self._clock.now(), self._clock.monotonic(), time.monotonic()
        self._link.deadline = math.inf
        silent, failed = [], 0
        for index, device in enumerate(self._devices):
            if not device.is_due(now):
                continue
            if device.failures and not device.instrument.pushes:
                silent.append(device)
                continue
            if failed:  # a fuse may have taken many at once, and their timeouts must not add up
                share = (self._needed_at(now, started) - time.monotonic()) / (len(self._devices) - index)
                self._link.deadline = device.hurried(time.monotonic() + share)
            failed += heartbeat.beat() and not device.poll()
        strangers = [device for device in self._devices if tick >= device.next_identify and device.state == "ok"]
        if silent or failed or strangers:
            self._refresh(tick)
            self._probe(silent, tick, self._needed_at(now, started), heartbeat)
            self._identify(strangers, self._needed_at(now, started), heartbeat)
        if self.errands:
            self._run_errands(self._needed_at(now, started), heartbeat)

    def _needed_at(self, now: float, started: float) -> float:
        """When, on time.monotonic(), a working device next needs the bus."""
        waits = [device.period - now % device.period for device in self._devices if device.state == "ok"]
        return started + min(waits, default=math.inf) - _MARGIN_SECONDS

    def _probe(self, silent: list["_Polled"], tick: float, needed_at: float, heartbeat: Heartbeat) -> None:
        first = True  # one is tried even on a full bus, or none would ever come back
        for device in sorted(silent, key=lambda each: each.next_probe):
            fits = needed_at - time.monotonic() > min(self._link.bus.timeout, device.usual_wait)
            if tick >= device.next_probe and (first or fits) and heartbeat.beat():
                patient = first and tick >= device.next_patient and not device.answered_in
                device.next_patient = tick + _PATIENT_SECONDS if patient else device.next_patient
                self._link.deadline = math.inf if patient else device.hurried(needed_at)
                first = device.poll() and first
            else:
                device.miss()

    def _identify(self, strangers: list["_Polled"], needed_at: float, heartbeat: Heartbeat) -> None:
        self._link.deadline = needed_at = min(needed_at, time.monotonic() + _MAX_IDENTIFY_SECONDS)
        for device in strangers:
            if needed_at - time.monotonic() > 2 * _MARGIN_SECONDS and heartbeat.beat():
                device.identify()

    def _run_errands(self, needed_at: float, heartbeat: Heartbeat) -> None:
        """One exchange is made even on a full bus, and more while there is time for them."""
        self._link.deadline, needed_at = math.inf, min(needed_at, time.monotonic() + _MAX_IDENTIFY_SECONDS)
        for device in self._devices:
            errand, began = self.errands.get(device.name), time.monotonic()
            while errand and device.state == "ok" and heartbeat.beat() and errand():
                took, began = time.monotonic() - began, time.monotonic()
                if began + took > needed_at:
                    break

    def _refresh(self, tick: float) -> None:
        """When nothing answers, the fault may be in our end of the link."""
        pushes = self._devices[0].instrument.pushes  # a line that comes while the link is shut is lost
        all_down = all(device.state == "down" for device in self._devices)
        if all_down and tick - self._refreshed >= (_FIRST_LINE_SECONDS if pushes else _REFRESH_SECONDS):
            self._refreshed = tick
            self._link.refresh()


class _Polled:
    def __init__(self, device: Device, instrument: Instrument, buffer: Buffer, context: Context) -> None:
        self.name, self.instrument = device.name, instrument
        self.state = ""
        self.failures = 0
        self.answered_in = 0.0  # real seconds, the last time it did
        self._sample_seconds = context.config.timing.sample_seconds
        self.period = max(device.poll_seconds or 0, self._sample_seconds)
        self.next_probe = self.next_identify = -math.inf
        self.next_patient = context.clock.monotonic() + _PATIENT_SECONDS
        self._device, self._buffer, self._clock, self._health = device, buffer, context.clock, context.health
        self._description = context.description
        self._names = tuple(instrument.channels)
        self._mistake = ""
        self._slot: int | None = None
        self._errors: Counter[str] = Counter()
        self._last_error: ReadError | None = None
        self._identity: Mapping[str, str] = {}
        self._identity_backoff = Backoff(_RETRY_IDENTITY_SECONDS, IDENTIFY_SECONDS)
        self._heard = self._clock.monotonic()
        self._pace = float(device.poll_seconds or _FIRST_LINE_SECONDS)
        self._gap: float | None = None
        self._report("starting")

    @property
    def usual_wait(self) -> float:
        """Ample time for its answer."""
        return 2 * self.answered_in if self.answered_in else math.inf

    def hurried(self, needed_at: float) -> float:
        """The deadline for a poll that others are waiting on. It always leaves the time that this device takes."""
        return max(needed_at, time.monotonic() + 2 * self.answered_in)

    def is_due(self, now: float) -> bool:
        if self.instrument.pushes or now // self.period != self._slot:
            return True
        return self.failures > 0 and self._clock.monotonic() >= self.next_probe

    def poll(self) -> bool:
        began = time.monotonic()
        try:
            readings = self.instrument.read()
            if self.instrument.pushes and not self._keeps_pace(bool(readings)):
                raise ReadError("no_reply", "no line has arrived; check the logger's program and the line settings")
        except ReadError as error:
            self._fail(error)
            return False
        self.answered_in = time.monotonic() - began
        for reading in readings[:: 1 + (len(readings) - 1) // (MAX_LINES_A_SECOND * self._sample_seconds) or 1]:
            self._add(reading)
        if readings and readings[-1].mistake != self._mistake:
            self._mistake = readings[-1].mistake
            if self._mistake:
                self._health.fault(f"setup.{self.name}", self._mistake)
            else:
                self._health.clear(f"setup.{self.name}")
        if readings and self.state != "ok":
            self.failures = 0
            self._health.clear(f"device.{self._device.name}")
            self._report("ok")
        return True

    def miss(self) -> None:
        """Account for a sample that was not taken, with the reason that stands."""
        self._add(absent(self._names, self._last_error.kind if self._last_error else "no_reply"))

    def identify(self) -> None:
        wait: float = IDENTIFY_SECONDS
        try:
            self._identity = self.instrument.identify()
            self._identity_backoff.reset()
        except ReadError as error:
            wait = self._identity_backoff.next_delay()
            found = error.found if isinstance(error, PartlyIdentified) else {}
            if not found.items() <= self._identity.items():
                self._identity = found
        self.next_identify = self._clock.monotonic() + wait
        self._description.identify(self._device.name, stated(self._device, self._identity))

    def _add(self, reading: Reading) -> None:
        good_for = 3 * max(self._pace if self.instrument.pushes else self.period, self._sample_seconds)
        self._slot = self._buffer.add(self._names, reading, good_for).time // self.period

    def _keeps_pace(self, heard: bool) -> bool:
        """Learn how often a logger sends, from the longer of its last two gaps."""
        now = self._clock.monotonic()
        if heard:
            if self._device.poll_seconds is None and self.state == "ok":
                self._pace = max(now - self._heard, self._gap or self._pace)
                self._gap = now - self._heard
            elif self._device.poll_seconds is None:
                self._pace, self._gap = _FIRST_LINE_SECONDS, None
            self._heard = now
        return now - self._heard <= 3 * max(self._pace, self._sample_seconds)

    def _fail(self, error: ReadError) -> None:
        self.failures += 1
        self._errors[error.kind] += 1
        self._last_error = error.with_traceback(None)
        self.miss()
        down = self.failures >= DOWN_AFTER
        wait = _PROBE_BACKOFF.delay(self.failures - DOWN_AFTER + 1) if down else 0
        wait = max(wait, error.holds_bus / _HELD_SHARE if error.holds_bus > 0.5 else 0)
        self.next_probe = self._clock.monotonic() + wait - 0.5  # so that it falls in that second's round
        if down:
            self.next_identify = -math.inf  # another may stand in its place when it is back
            self._identity_backoff.reset()
            self._health.fault(f"device.{self._device.name}", str(error))
        self._report("down" if down else "failing")

    def _report(self, state: str) -> None:
        if state != self.state:
            self.state, self._since = state, iso(self._clock.now())
        last_error = None if self._last_error is None else str(self._last_error)
        report = DeviceReport(state, self._since, self._errors.total(), dict(self._errors), last_error)
        self._health.report(report, self._device.name)
