"""A clock for the demo and the tests, which runs faster than real time.

The clock has no thread of its own. Each pacer that sleeps says when it wants to wake. Once every pacer is asleep and no
signal's thread is busy, one of the sleepers moves the time on to the earliest of those wishes. So time stands still
while any work is being done.
"""

import math
import threading
import time

from .clock import Clock, Pacer, Signal
from .supervisor import Heartbeat

_POLL_SECONDS = 0.1  # in real time, between a sleeper's heartbeats
_MAX_CATCH_UP_SECONDS = 0.1  # of real time that was lost to slow work, and may be made up by running faster


class _HoldingSignal(Signal):
    """A signal that holds the simulated time still, from the moment that it is set until its thread waits again."""

    def __init__(self, changed: threading.Condition, busy: set[Signal]) -> None:
        super().__init__()
        self._changed = changed
        self._busy = busy
        busy.add(self)

    def set(self) -> None:
        """Wake the thread, and count it as busy."""
        with self._changed:
            self._busy.add(self)
            super().set()

    def wait(self, heartbeat: Heartbeat) -> bool:
        """Let the time move on unless there is more work, and wait for work. Return False if it is time to stop."""
        with self._changed:
            if not self._event.is_set():
                self._busy.discard(self)
                self._changed.notify_all()
        return super().wait(heartbeat)


class SimulatedClock(Clock):
    """Moves only while every pacer and signal waits, so however slow the machine is, no sample is missed.

    It runs at most `speed` times faster than real time, and stands still after `seconds` until `allow` gives it more.
    """

    def __init__(self, start: float, speed: float = math.inf, seconds: float = math.inf) -> None:
        self.speed = speed
        self.in_sync = True
        self._start = start
        self._elapsed = 0.0
        self._limit = seconds
        self._changed = threading.Condition()
        self._pacer_count = 0
        self._busy: set[Signal] = set()
        self._wake_times: dict[Heartbeat, float] = {}  # of the pacers that are asleep, in elapsed seconds
        self._moved_at = time.monotonic()
        super().__init__()

    def monotonic(self) -> float:
        """Return the simulated seconds since the clock was made."""
        return self._elapsed

    def synchronised(self) -> bool:
        """Return `in_sync`, which a test may clear to mimic a clock that no time service has set."""
        return self.in_sync

    def pacer(self, period: float, phase: float = 0.0) -> Pacer:
        """Return a pacer for one thread. From now on, the time moves only while that pacer is asleep."""
        self._pacer_count += 1
        return super().pacer(period, phase)

    def signal(self) -> Signal:
        """Return a signal for one thread. From now on, the time moves only while that thread waits for it."""
        return _HoldingSignal(self._changed, self._busy)

    def step(self, seconds: float) -> None:
        """Step the time of day, as NTP or a user would."""
        self._start += seconds

    def allow(self, seconds: float) -> None:
        """Let the clock run this much further."""
        with self._changed:
            self._limit += seconds
            self._changed.notify_all()

    def at_rest(self) -> bool:
        """Tell whether the time allowed has passed and all of its work is done."""
        with self._changed:
            return self._all_are_waiting() and min(self._wake_times.values()) > self._limit

    def sleep(self, heartbeat: Heartbeat, seconds: float) -> None:
        """Wait until `seconds` of simulated time have passed or it is time to stop, moving the time on if possible."""
        with self._changed:
            wake_time = self._elapsed + seconds
            self._wake_times[heartbeat] = wake_time
            while self._elapsed < wake_time and heartbeat.beat():
                earliest = min(self._wake_times.values())
                if self._all_are_waiting() and self._elapsed < earliest <= self._limit:
                    self._move_towards(earliest)
                else:
                    self._changed.wait(_POLL_SECONDS)
            del self._wake_times[heartbeat]

    def _move_towards(self, elapsed: float) -> None:
        """Move the time on to `elapsed` and wake the sleepers, or wait a little if `speed` does not allow it yet."""
        due = self._moved_at + (elapsed - self._elapsed) / self.speed
        real_now = time.monotonic()
        if real_now < due:
            self._changed.wait(min(due - real_now, _POLL_SECONDS))
            return
        self._elapsed = elapsed
        self._moved_at = max(due, real_now - _MAX_CATCH_UP_SECONDS)
        self._changed.notify_all()

    def _all_are_waiting(self) -> bool:
        """Tell whether every pacer is asleep, and no signal's thread is busy."""
        return len(self._wake_times) == self._pacer_count and not self._busy

    def _wall(self) -> float:
        """Return the simulated time of day, in seconds since 1970."""
        return self._start + self._elapsed
