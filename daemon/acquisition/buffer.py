"""The rolling buffer between the pollers and everything that may be slow."""

import threading
from collections import deque

from heliolog.drivers.instrument import Reading

from ..messages import Sample
from ..runtime.clock import Clock


class Buffer:
    """A fixed number of samples; when it is full, the oldest goes.

    Samples are stamped under the lock, so whoever has taken them at some time has all that are stamped before it.
    """

    def __init__(self, size: int, sample_seconds: int, clock: Clock) -> None:
        self.overflowed = 0
        self._samples: deque[Sample] = deque(maxlen=size)
        self._newest: dict[tuple[str, ...], Sample] = {}
        self._seconds, self._clock = sample_seconds, clock
        self._lock = threading.Lock()

    def add(self, names: tuple[str, ...], reading: Reading, good_for: float) -> Sample:
        """Stamp and keep a device's reading, which stays live for `good_for` seconds."""
        with self._lock:
            now, era = self._clock.stamp()
            time = int(now // self._seconds) * self._seconds
            expires = self._clock.monotonic() + good_for
            sample = self._newest[names] = Sample(time, era, names, reading.values, dict(reading.flags), expires)
            self.overflowed += len(self._samples) == self._samples.maxlen
            self._samples.append(sample)
        return sample

    def take(self) -> tuple[list[Sample], float, int]:
        """The samples since the last call, with the clock's stamp."""
        with self._lock:
            samples = list(self._samples)
            self._samples.clear()
            return samples, *self._clock.stamp()

    def newest(self) -> list[Sample]:
        """The last sample of each device."""
        with self._lock:
            return list(self._newest.values())
