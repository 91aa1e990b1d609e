"""Turns the readings of a counter, such as a rain gauge's or a meter's, into its increase."""

from collections.abc import Iterable

import msgspec

from .messages import Summary


class Counter(msgspec.Struct):
    """Follows one counter. A fall adds nothing, since a reset cannot be told from a wrap."""

    last: float | None = None
    fell_from: float | None = None  # until it rises again: a glitch that reads 0 and comes back is no increase

    @classmethod
    def resume_from(cls, summary: Summary) -> "Counter | None":
        """Return the counter as a stored record left it, or None if that record has no reading of it."""
        if summary.tally is None or summary.tally.last is None:
            return None
        fell_from = summary.max if "counter_reset" in summary.flags else None
        return cls(summary.tally.last, fell_from)

    def increase(self, readings: Iterable[float]) -> tuple[float, bool]:
        """Return the increase since the last reading before these, and whether the counter fell."""
        total = 0.0
        fell = False
        for reading in readings:
            if self.last is not None and reading < self.last:
                self.fell_from = max(self.last, self.fell_from or self.last)
                fell = True
            elif self.last is not None and reading > self.last:
                total += reading - self._risen_from(self.last, reading)
                self.fell_from = None
            self.last = reading
        return total, fell

    def _risen_from(self, last: float, reading: float) -> float:
        """Return the value to count a rise from: the last, or the one before a fall if the counter is back above it."""
        if self.fell_from is not None and reading >= self.fell_from:
            return self.fell_from
        return last
