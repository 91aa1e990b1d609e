"""The rolling buffer between the pollers and everything that may be slow."""

import threading
from collections import deque

from heliolog.drivers.instrument import Reading

from ..messages import Sample
from ..runtime.clock import Clock


class Buffer:
    """Holds up to `size` samples. When it is full, the oldest is dropped and counted in `overflowed`.

    Samples are stamped under the lock, so whoever has taken them at some time has all that are stamped before it.
    """

    def __init__(self, size: int, sample_seconds: int, clock: Clock) -> None:
        self.overflowed = 0
        self._samples: deque[Sample] = deque(maxlen=size)
        self._newest: dict[tuple[str, ...], Sample] = {}
        self._sample_seconds = sample_seconds
        self._clock = clock
        self._lock = threading.Lock()

    def add(self, names: tuple[str, ...], reading: Reading, good_for: float) -> Sample:
        """Stamp and keep a device's reading, which stays live for `good_for` seconds."""
        with self._lock:
            now, era = self._clock.stamp()
            time = int(now // self._sample_seconds) * self._sample_seconds
            expires = self._clock.monotonic() + good_for
            sample = Sample(time, era, names, reading.values, dict(reading.flags), expires)
            self._newest[names] = sample
            if len(self._samples) == self._samples.maxlen:
                self.overflowed += 1
            self._samples.append(sample)
        return sample

    def take(self) -> tuple[list[Sample], float, int]:
        """Empty the buffer, and return its samples with the clock's time and era at that moment."""
        with self._lock:
            samples = list(self._samples)
            self._samples.clear()
            return samples, *self._clock.stamp()

    def newest(self) -> list[Sample]:
        """Return the last sample of each device, even if it has been taken."""
        with self._lock:
            return list(self._newest.values())
