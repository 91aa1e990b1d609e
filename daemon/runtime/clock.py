"""Time: paced on the monotonic clock, stamped in UTC, and able to tell when UTC was stepped."""

import ctypes
import math
import threading
import time

from heliolog.config.station import Timing

from .supervisor import Heartbeat

STEP_SECONDS = 0.25  # NTP's slewing moves both clocks alike, so any gap between them is a step
_TIME_ERROR = 5  # adjtimex(2)


class Clock:
    """The machine's clock."""

    speed = 1.0

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._offset = self._wall() - self.monotonic()
        self._era = 0
        self._synchronised = False
        self.last_step = 0.0

    def monotonic(self) -> float:
        """Seconds from an arbitrary start; never steps."""
        return time.monotonic()

    def now(self) -> float:
        """Seconds since 1970, UTC."""
        return self.stamp()[0]

    def stamp(self) -> tuple[float, int]:
        """The time, and how many times the clock has been stepped."""
        with self._lock:
            before, wall, after = self.monotonic(), self._wall(), self.monotonic()
            step = wall - after - self._offset
            if abs(step) > STEP_SECONDS + after - before:  # a thread paused between the readings is no step
                self._offset += step
                self._era += 1
                self.last_step = step
            return after + self._offset, self._era

    def synchronised(self) -> bool:
        """Whether a time service has set the clock. Losing the service later does not unset it."""
        if not self._synchronised:
            self._synchronised = 0 <= ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512)) < _TIME_ERROR
        return self._synchronised

    def trusted(self, timing: Timing) -> bool:
        """Return whether the time of day can be believed: a time service has set it, or `trust_clock` says so."""
        return timing.trust_clock or self.synchronised()

    def pacer(self, period: float, phase: float = 0.0) -> "Pacer":
        """A pacer for one thread. Make every pacer before any thread starts."""
        return Pacer(self, period, phase)

    def signal(self) -> "Signal":
        """A signal for one thread. Make every signal before any thread starts."""
        return Signal()

    def sleep(self, heartbeat: Heartbeat, seconds: float) -> None:
        """A pacer's wait. It may return early; a second at most, so that steps are noticed."""
        heartbeat.sleep(min(seconds, 1.0))

    def _wall(self) -> float:
        return time.time()


class Signal:
    """Wakes a thread that works when another has something for it, and not by the clock."""

    def __init__(self) -> None:
        self._event = threading.Event()

    def set(self) -> None:
        """There is work."""
        self._event.set()

    def wait(self, heartbeat: Heartbeat) -> bool:
        """Wait for work. False means that it is time to stop."""
        while heartbeat.beat() and not self._event.wait(5):
            pass
        self._event.clear()
        return heartbeat.beat()


class Pacer:
    """Wakes its thread once a period, `phase` after each multiple of it. Missed periods are not made up."""

    def __init__(self, clock: Clock, period: float, phase: float) -> None:
        self._clock, self._period, self._phase = clock, period, phase
        self._slot: int | None = None

    def wait(self, heartbeat: Heartbeat) -> bool:
        """Wait for a new period. False means that it is time to stop."""
        while heartbeat.beat():
            now = self._clock.now() - self._phase
            slot = math.floor(now / self._period)
            if slot != self._slot:
                self._slot = slot
                return True
            self._clock.sleep(heartbeat, (slot + 1) * self._period - now)
        return False
