"""Polls the devices of one bus, on a thread of its own that never waits for the disk or the network.

A bus carries one exchange at a time, so a dead device that is given its whole timeout costs its neighbours their
samples. Each sample period therefore has one round, which spends the bus's time in this order:

1. The devices that are due, and answered last time, are polled.
2. The silent devices are probed, in the time that is left before a working device is due again.
3. The devices whose identity is due are asked for it.
4. Background tasks, such as fetching a logger's records, make their exchanges.

Two clocks are in use. Schedules follow the station's `Clock`, which may be simulated. Deadlines on the bus are in real
seconds, on `time.monotonic()`.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from heliolog.config.devices import Device
from heliolog.drivers.instrument import Instrument, PartlyIdentified, ReadError, Reading, empty_reading
from heliolog.drivers.wiring import WiredBus

from ..context import Context
from ..messages import iso
from ..runtime.backoff import Backoff
from ..runtime.health import HealthReport
from ..runtime.supervisor import Heartbeat
from .buffer import Buffer
from .identities import stated

DOWN_AFTER = 3  # failures in a row
MAX_PROBE_SECONDS = 8
MAX_LINES_A_SECOND = 10  # that are kept from a device that sends without being asked
IDENTIFY_SECONDS = 3600  # an instrument can be swapped between two slow polls

_RETRY_IDENTITY_SECONDS = 10  # doubled at each failure
_MAX_EXTRA_SECONDS = 3  # of a round that go to identities, and again to background tasks
_PROBE_BACKOFF = Backoff(first=2, limit=MAX_PROBE_SECONDS)  # between tries of a device that is down
_PROBE_EARLY_SECONDS = 0.5  # a probe is due this much early, so that it falls in that second's round
_FULL_TIMEOUT_EVERY_SECONDS = 300  # how often a silent device gets its whole timeout, whatever that costs the others
_REFRESH_SECONDS = 10  # between two refreshes of a link on which nothing answers
_FIRST_LINE_SECONDS = 60  # allowed between the lines of a logger whose pace is not known yet
_STALE_AFTER_PERIODS = 3  # without a reading, after which the last one is too old
_MAX_HELD_SHARE = 0.05  # of the time, for which a dead device may keep a gateway from the others
_HARMLESS_HOLD_SECONDS = 0.5  # a failure that keeps the gateway for no longer than this is not rationed
_MARGIN_SECONDS = 0.1  # kept free before a working device is due


class DeviceReport(HealthReport, frozen=True):
    """Says in health how a device is answering."""

    section = "devices"
    state: str  # starting, ok, failing or down
    since: str
    errors: int
    errors_by_kind: dict[str, int]
    last_error: str | None


class Poller:
    """Reads each device of one bus when it is due, and puts the samples in the buffer.

    `background_tasks` holds further work for the bus, by the name of its device. A task makes one exchange each time
    that it is called, and returns whether it has more to make.
    """

    def __init__(self, bus: WiredBus, buffer: Buffer, context: Context) -> None:
        self.name = f"bus.{bus.link.bus.name}"
        self.background_tasks: dict[str, Callable[[], bool]] = {}
        self._link = bus.link
        self._pacer = context.clock.pacer(context.config.timing.sample_seconds)
        self._devices = [_PolledDevice(device, instrument, buffer, context) for device, instrument in bus.instruments]
        self._clock = context.clock
        self._refreshed_at = context.clock.monotonic()

    def run(self, heartbeat: Heartbeat) -> None:
        """Make a round in each sample period until the daemon stops, and then close the link."""
        try:
            while self._pacer.wait(heartbeat):
                self.poll_round(heartbeat)
        finally:
            self._link.close()

    def poll_round(self, heartbeat: Heartbeat) -> None:
        """Poll the working devices that are due, and give the time left to probes, identities and background tasks."""
        now = self._clock.now()
        tick = self._clock.monotonic()
        started = time.monotonic()
        silent, any_failed = self._poll_working(now, started, heartbeat)
        unidentified = [device for device in self._devices if tick >= device.next_identify and device.state == "ok"]
        if silent or any_failed or unidentified:
            self._refresh_dead_link(tick)
            self._probe(silent, tick, self._bus_needed_at(now, started), heartbeat)
            self._identify(unidentified, self._bus_needed_at(now, started), heartbeat)
        if self.background_tasks:
            self._run_background_tasks(self._bus_needed_at(now, started), heartbeat)

    def _poll_working(self, now: float, started: float, heartbeat: Heartbeat) -> tuple[list["_PolledDevice"], bool]:
        """Poll the due devices that answered last time. Return the due ones that did not, and whether a poll failed."""
        self._link.deadline = math.inf
        silent = []
        any_failed = False
        for index, device in enumerate(self._devices):
            if not device.is_due(now):
                continue
            if device.failures and not device.instrument.pushes:
                silent.append(device)
                continue
            if any_failed:  # a fuse may have taken many at once, and their timeouts must not add up
                seconds_left = self._bus_needed_at(now, started) - time.monotonic()
                share = seconds_left / (len(self._devices) - index)
                self._link.deadline = device.shortened_deadline(time.monotonic() + share)
            if heartbeat.beat() and not device.poll():
                any_failed = True
        return silent, any_failed

    def _bus_needed_at(self, now: float, started: float) -> float:
        """Return when, on `time.monotonic()`, the bus must be free for the next poll of a working device.

        The round began at the time of day `now`, which was `started` on `time.monotonic()`.
        """
        waits = [device.period - now % device.period for device in self._devices if device.state == "ok"]
        return started + min(waits, default=math.inf) - _MARGIN_SECONDS

    def _probe(self, silent: list["_PolledDevice"], tick: float, needed_at: float, heartbeat: Heartbeat) -> None:
        """Try the silent devices whose wait is over, as far as time allows, and note a missed sample for the rest.

        Until a probe has failed, the next is made even on a full bus, or no device would ever come back.
        """
        none_failed = True
        for device in sorted(silent, key=lambda device: device.next_probe):
            has_time = needed_at - time.monotonic() > min(self._link.bus.timeout, device.ample_wait)
            if not (tick >= device.next_probe and (none_failed or has_time) and heartbeat.beat()):
                device.add_missed_sample()
                continue
            if none_failed and tick >= device.next_full_timeout and not device.answer_seconds:
                # It has never answered, and may only be slower than the time that the others leave it.
                device.next_full_timeout = tick + _FULL_TIMEOUT_EVERY_SECONDS
                self._link.deadline = math.inf
            else:
                self._link.deadline = device.shortened_deadline(needed_at)
            if not device.poll():
                none_failed = False

    def _identify(self, unidentified: list["_PolledDevice"], needed_at: float, heartbeat: Heartbeat) -> None:
        """Ask devices for their identity, while there is time before the bus is needed."""
        deadline = min(needed_at, time.monotonic() + _MAX_EXTRA_SECONDS)
        self._link.deadline = deadline
        for device in unidentified:
            if deadline - time.monotonic() > 2 * _MARGIN_SECONDS and heartbeat.beat():
                device.identify()

    def _run_background_tasks(self, needed_at: float, heartbeat: Heartbeat) -> None:
        """Let each working device's task make one exchange even on a full bus, and more while there is time."""
        self._link.deadline = math.inf
        deadline = min(needed_at, time.monotonic() + _MAX_EXTRA_SECONDS)
        for device in self._devices:
            task = self.background_tasks.get(device.name)
            began = time.monotonic()
            while task and device.state == "ok" and heartbeat.beat() and task():
                exchange_seconds = time.monotonic() - began
                began = time.monotonic()
                if began + exchange_seconds > deadline:
                    break

    def _refresh_dead_link(self, tick: float) -> None:
        """Refresh the link from time to time while every device is down, since the fault may be at our end."""
        interval = _REFRESH_SECONDS
        if self._devices[0].instrument.pushes:
            interval = _FIRST_LINE_SECONDS  # a line that comes while the link is shut is lost
        all_down = all(device.state == "down" for device in self._devices)
        if all_down and tick - self._refreshed_at >= interval:
            self._refreshed_at = tick
            self._link.refresh()


class _PolledDevice:
    """Reads one device into the buffer, and keeps its schedule, its failures and its report in health.

    The times whose names start with `next_` are on the station's monotonic clock.
    """

    def __init__(self, device: Device, instrument: Instrument, buffer: Buffer, context: Context) -> None:
        self._device = device
        self._buffer = buffer
        self._clock = context.clock
        self._health = context.health
        self._description = context.description
        self._sample_seconds = context.config.timing.sample_seconds
        self._channel_names = tuple(instrument.channels)

        self.name = device.name
        self.instrument = instrument
        self.period = max(device.poll_seconds or 0, self._sample_seconds)
        self.state = ""
        self.failures = 0  # in a row
        self.answer_seconds = 0.0  # the real time that its last answer took, or 0 if it has never answered
        self.next_probe = -math.inf
        self.next_identify = -math.inf
        self.next_full_timeout = context.clock.monotonic() + _FULL_TIMEOUT_EVERY_SECONDS

        self._sampled_period: int | None = None  # the number of the period that the last sample fell in
        self._state_since = ""
        self._setup_mistake = ""
        self._errors_by_kind: Counter[str] = Counter()
        self._last_error: ReadError | None = None
        self._identity: Mapping[str, str] = {}
        self._identity_backoff = Backoff(_RETRY_IDENTITY_SECONDS, IDENTIFY_SECONDS)

        # These are for a device that pushes, which is one that sends lines without being asked.
        self._last_line_at = self._clock.monotonic()
        self._line_seconds = float(device.poll_seconds or _FIRST_LINE_SECONDS)  # expected between two lines
        self._last_line_gap: float | None = None

        self._report("starting")

    @property
    def ample_wait(self) -> float:
        """Return twice the seconds that the device's last answer took, or infinity if it has never answered."""
        return 2 * self.answer_seconds if self.answer_seconds else math.inf

    def shortened_deadline(self, needed_at: float) -> float:
        """Return the deadline for a poll that others wait on: `needed_at`, or later if the device needs longer."""
        return max(needed_at, time.monotonic() + 2 * self.answer_seconds)

    def is_due(self, now: float) -> bool:
        """Tell whether to read the device: it pushes, it has no sample of this period, or a retry is due."""
        if self.instrument.pushes or now // self.period != self._sampled_period:
            return True
        return self.failures > 0 and self._clock.monotonic() >= self.next_probe

    def poll(self) -> bool:
        """Read the device into the buffer, and tell health how that went. Return False if the read failed."""
        began = time.monotonic()
        try:
            readings = self.instrument.read()
            if self.instrument.pushes and not self._keeps_pace(line_arrived=bool(readings)):
                raise ReadError("no_reply", "no line has arrived; check the logger's program and the line settings")
        except ReadError as error:
            self._note_failure(error)
            return False
        self.answer_seconds = time.monotonic() - began
        if readings:
            self._note_readings(readings)
        return True

    def add_missed_sample(self) -> None:
        """Put a sample without values in the buffer, flagged with the kind of the last error."""
        reason = self._last_error.kind if self._last_error else "no_reply"
        self._add_sample(empty_reading(self._channel_names, reason))

    def identify(self) -> None:
        """Ask the instrument for its identity, put that in `meta`, and set when to ask again."""
        wait: float = IDENTIFY_SECONDS
        try:
            self._identity = self.instrument.identify()
            self._identity_backoff.reset()
        except ReadError as error:
            wait = self._identity_backoff.next_delay()
            partial_identity = error.identity if isinstance(error, PartlyIdentified) else {}
            if not partial_identity.items() <= self._identity.items():
                self._identity = partial_identity
        self.next_identify = self._clock.monotonic() + wait
        self._description.identify(self.name, stated(self._device, self._identity))

    def _note_readings(self, readings: Sequence[Reading]) -> None:
        """Buffer the readings, thinned evenly if there are too many, and tell health that the device works."""
        stride = math.ceil(len(readings) / (MAX_LINES_A_SECOND * self._sample_seconds))
        for reading in readings[::stride]:
            self._add_sample(reading)
        if readings[-1].mistake != self._setup_mistake:
            self._setup_mistake = readings[-1].mistake
            if self._setup_mistake:
                self._health.fault(f"setup.{self.name}", self._setup_mistake)
            else:
                self._health.clear(f"setup.{self.name}")
        if self.state != "ok":
            self.failures = 0
            self._health.clear(f"device.{self.name}")
            self._report("ok")

    def _add_sample(self, reading: Reading) -> None:
        """Put a reading in the buffer, where it stays live for a few of the device's periods."""
        period = self._line_seconds if self.instrument.pushes else self.period
        good_for = _STALE_AFTER_PERIODS * max(period, self._sample_seconds)
        sample = self._buffer.add(self._channel_names, reading, good_for)
        self._sampled_period = sample.time // self.period

    def _keeps_pace(self, *, line_arrived: bool) -> bool:
        """Note whether a pushing device has just sent a line, and tell whether its last line is recent enough."""
        now = self._clock.monotonic()
        if line_arrived:
            if self._device.poll_seconds is None:
                self._learn_pace(now - self._last_line_at)
            self._last_line_at = now
        return now - self._last_line_at <= _STALE_AFTER_PERIODS * max(self._line_seconds, self._sample_seconds)

    def _learn_pace(self, gap: float) -> None:
        """Expect lines at the longer of the last two gaps, in seconds. Start afresh if the device was not working."""
        if self.state == "ok":
            self._line_seconds = max(gap, self._last_line_gap or self._line_seconds)
            self._last_line_gap = gap
        else:
            self._line_seconds = _FIRST_LINE_SECONDS
            self._last_line_gap = None

    def _note_failure(self, error: ReadError) -> None:
        """Count a failed read, buffer a missed sample, set when to try again, and tell health."""
        self.failures += 1
        self._errors_by_kind[error.kind] += 1
        self._last_error = error.with_traceback(None)
        self.add_missed_sample()
        self.next_probe = self._clock.monotonic() + self._retry_delay(error) - _PROBE_EARLY_SECONDS
        if self.failures < DOWN_AFTER:
            self._report("failing")
            return
        self.next_identify = -math.inf  # another instrument may stand in its place when it is back
        self._identity_backoff.reset()
        self._health.fault(f"device.{self.name}", str(error))
        self._report("down")

    def _retry_delay(self, error: ReadError) -> float:
        """Return the seconds until the next try, which are 0 unless the device is down or holds its gateway up."""
        delay = 0.0
        if self.failures >= DOWN_AFTER:
            delay = _PROBE_BACKOFF.delay(self.failures - DOWN_AFTER + 1)
        if error.holds_bus > _HARMLESS_HOLD_SECONDS:
            delay = max(delay, error.holds_bus / _MAX_HELD_SHARE)
        return delay

    def _report(self, state: str) -> None:
        """Enter a state, and report it to health with the counts of errors."""
        if state != self.state:
            self.state = state
            self._state_since = iso(self._clock.now())
        report = DeviceReport(
            state=state,
            since=self._state_since,
            errors=self._errors_by_kind.total(),
            errors_by_kind=dict(self._errors_by_kind),
            last_error=None if self._last_error is None else str(self._last_error),
        )
        self._health.report(report, self.name)
