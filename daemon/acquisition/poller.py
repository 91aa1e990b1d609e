"""One thread to a bus. It never waits for the disk or the network."""

import math
from collections import Counter

from heliolog.config.devices import Device
from heliolog.drivers.catalog import Wired
from heliolog.drivers.instrument import Instrument, ReadError, Reading

from ..context import Context
from ..messages import iso
from ..runtime.supervisor import Pulse
from .buffer import Buffer

DOWN_AFTER = 3  # failures in a row
MAX_PROBE_SECONDS = 20
_FIRST_LINE_SECONDS = 60  # allowed between the lines of a logger whose pace is not known yet


class Poller:
    """Reads each device when it is due. Devices that answer go first, and one silent device is tried a round."""

    def __init__(self, bus: Wired, buffer: Buffer, context: Context) -> None:
        self.name = f"bus.{bus.link.bus.name}"
        self._link = bus.link
        self._pacer = context.clock.pacer(context.config.timing.sample_seconds)
        self._devices = [_Polled(device, instrument, buffer, context) for device, instrument in bus.instruments]
        self._clock = context.clock

    def run(self, pulse: Pulse) -> None:
        try:
            while self._pacer.wait(pulse):
                self._round(pulse)
        finally:
            self._link.close()

    def _round(self, pulse: Pulse) -> None:
        now, tick = self._clock.now(), self._clock.monotonic()
        due = [device for device in self._devices if device.is_due(now)]
        down = [device for device in due if device.failures >= DOWN_AFTER and not device.instrument.pushes]
        for device in sorted((each for each in due if each not in down), key=lambda each: each.failures):
            if pulse.beat():
                device.poll()
        probed = False
        for device in sorted(down, key=lambda each: each.next_probe):
            if not probed and tick >= device.next_probe and pulse.beat():
                probed = not device.poll()
            else:
                device.miss()
        if strangers := [device for device in due if not device.failures and not device.identified]:
            strangers[0].identify()


class _Polled:
    def __init__(self, device: Device, instrument: Instrument, buffer: Buffer, context: Context) -> None:
        self.instrument = instrument
        self.failures = 0
        self.next_probe = 0.0
        self.identified = False
        self._device, self._buffer, self._clock, self._board = device, buffer, context.clock, context.board
        self._names = tuple(instrument.channels)
        self._sample_seconds = context.config.timing.sample_seconds
        self._period = max(device.poll_seconds or 0, self._sample_seconds)
        self._slot: int | None = None
        self._errors: Counter[str] = Counter()
        self._last_error: ReadError | None = None
        self._heard = self._clock.monotonic()
        self._pace = float(device.poll_seconds or _FIRST_LINE_SECONDS)
        self._gap: float | None = None
        self._state = ""
        self._report("starting")

    def is_due(self, now: float) -> bool:
        return self.instrument.pushes or now // self._period != self._slot

    def poll(self) -> bool:
        try:
            readings = self.instrument.read()
            if self.instrument.pushes and not self._keeps_pace(bool(readings)):
                raise ReadError("no_reply", "no line has arrived; check the logger's program and the line settings")
        except ReadError as error:
            self._fail(error)
            return False
        for reading in readings:
            self._add(reading)
        if readings and self._state != "ok":
            self.failures = 0
            self._board.clear(f"device.{self._device.name}")
            self._report("ok")
        return True

    def miss(self) -> None:
        """Account for a sample that was not taken, with the reason that stands."""
        flags = (self._last_error.kind if self._last_error else "no_reply",)
        self._add(Reading((None,) * len(self._names), dict.fromkeys(self._names, flags)))

    def identify(self) -> None:
        self.identified = True  # even if it will not say: its readings matter more
        try:
            identity = self.instrument.identify()
        except ReadError:
            return
        self._board.describe("instruments", {"profile": self._device.profile, **identity}, self._device.name)

    def _add(self, reading: Reading) -> None:
        good_for = 3 * max(self._pace if self.instrument.pushes else self._period, self._sample_seconds)
        self._slot = self._buffer.add(self._names, reading, good_for).time // self._period

    def _keeps_pace(self, heard: bool) -> bool:
        """Learn how often a logger sends, from the longer of its last two gaps."""
        now = self._clock.monotonic()
        if heard:
            if self._device.poll_seconds is None and self._state == "ok":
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
        if down:
            wait = min(self._sample_seconds * math.exp2(min(self.failures - DOWN_AFTER + 1, 10)), MAX_PROBE_SECONDS)
            self.next_probe = self._clock.monotonic() + wait
            self.identified = False  # another may stand in its place when it is back
            self._board.fault(f"device.{self._device.name}", str(error))
        self._report("down" if down else "failing")

    def _report(self, state: str) -> None:
        if state != self._state:
            self._state, self._since = state, iso(self._clock.now())
        report = {
            "state": state,
            "since": self._since,
            "errors": self._errors.total(),
            "errors_by_kind": dict(self._errors),
            "last_error": self._last_error and str(self._last_error),
        }
        self._board.report("devices", report, self._device.name)
