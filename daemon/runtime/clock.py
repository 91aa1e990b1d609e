"""The station's clock, and the two ways for a worker to wait: for the next period, or for a signal.

The time of day is the monotonic clock plus an offset. Whenever it is read, it is compared with the system's. A
difference means that the system's clock was stepped, so the offset is moved and a new *era* begins. Two times can be
compared only if their era is the same.
"""

import ctypes
import math
import threading
import time

from heliolog.config.station import Timing

from .supervisor import Heartbeat

STEP_SECONDS = 0.25  # NTP's slewing moves both clocks alike, so any gap between them is a step
_TIME_ERROR = 5  # what adjtimex(2) returns for a clock that is not synchronised
_TIMEX_BYTES = 512  # ample for adjtimex(2)'s structure. While it is all zero, the call only reads
_MAX_SLEEP_SECONDS = 1.0
_BEAT_SECONDS = 5


class Clock:
    """Tells the machine's time, and notices when it is stepped. It is safe to use from any thread."""

    speed = 1.0  # its seconds in each real second

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._offset = self._wall() - self.monotonic()
        self._era = 0
        self._synchronised = False
        self.last_step = 0.0  # seconds, positive for a step forward

    def monotonic(self) -> float:
        """Return the seconds since an arbitrary start, on a clock that never steps."""
        return time.monotonic()

    def now(self) -> float:
        """Return the seconds since 1970 in UTC."""
        return self.stamp()[0]

    def stamp(self) -> tuple[float, int]:
        """Return the seconds since 1970 and the era, which is how many times the clock has been stepped."""
        with self._lock:
            before = self.monotonic()
            wall = self._wall()
            after = self.monotonic()
            step = wall - after - self._offset
            if abs(step) > STEP_SECONDS + after - before:  # a thread paused between the readings is no step
                self._offset += step
                self._era += 1
                self.last_step = step
            return after + self._offset, self._era

    def synchronised(self) -> bool:
        """Tell whether a time service has set the clock. Losing the service later does not unset it."""
        if not self._synchronised:
            state = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES))
            self._synchronised = 0 <= state < _TIME_ERROR
        return self._synchronised

    def trusted(self, timing: Timing) -> bool:
        """Return whether the time of day can be believed: a time service has set it, or `trust_clock` says so."""
        return timing.trust_clock or self.synchronised()

    def pacer(self, period: float, phase: float = 0.0) -> "Pacer":
        """Return a pacer that wakes one thread every `period` seconds. Make every pacer before any thread starts."""
        return Pacer(self, period, phase)

    def signal(self) -> "Signal":
        """Return a signal that wakes one thread when there is work. Make every signal before any thread starts."""
        return Signal()

    def sleep(self, heartbeat: Heartbeat, seconds: float) -> None:
        """Wait on behalf of a pacer, but for a second at most, so that a step of the clock is noticed."""
        heartbeat.sleep(min(seconds, _MAX_SLEEP_SECONDS))

    def _wall(self) -> float:
        """Return the system's time of day, in seconds since 1970."""
        return time.time()


class Signal:
    """Wakes a thread that works when another has something for it, and not by the clock."""

    def __init__(self) -> None:
        self._event = threading.Event()

    def set(self) -> None:
        """Wake the thread, since there is work for it."""
        self._event.set()

    def wait(self, heartbeat: Heartbeat) -> bool:
        """Wait until the signal is set, and clear it. Return False if it is time to stop."""
        while heartbeat.beat() and not self._event.wait(_BEAT_SECONDS):
            pass
        self._event.clear()
        return heartbeat.beat()


class Pacer:
    """Wakes its thread once a period, `phase` after each multiple of it. Missed periods are not made up."""

    def __init__(self, clock: Clock, period: float, phase: float) -> None:
        self._clock = clock
        self._period = period
        self._phase = phase
        self._slot: int | None = None  # the number of the period in which the thread was last woken

    def wait(self, heartbeat: Heartbeat) -> bool:
        """Wait for a new period, except on the first call. Return False if it is time to stop."""
        while heartbeat.beat():
            now = self._clock.now() - self._phase
            slot = math.floor(now / self._period)
            if slot != self._slot:
                self._slot = slot
                return True
            self._clock.sleep(heartbeat, (slot + 1) * self._period - now)
        return False
