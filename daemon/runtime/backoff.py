"""Waits that grow longer with each failure in a row."""

_MAX_GROWTH_STEPS = 100  # far past any limit, and keeps the power from overflowing after months of failures


class Backoff:
    """Gives waits in seconds: `first`, and then `factor` times as long each time, up to `limit`.

    Either call `next_delay` at each failure and `reset` at a success, or count the failures yourself and call `delay`.
    """

    def __init__(self, first: float, limit: float, factor: float = 2.0) -> None:
        self._first = first
        self._limit = limit
        self._factor = factor
        self._failures = 0

    def delay(self, failures: int) -> float:
        """Return the seconds to wait after this many failures in a row, counting from 1."""
        steps = min(max(failures - 1, 0), _MAX_GROWTH_STEPS)
        return min(self._first * self._factor**steps, self._limit)

    def next_delay(self) -> float:
        """Count one more failure, and return the seconds to wait after it."""
        self._failures += 1
        return self.delay(self._failures)

    def reset(self) -> None:
        """Forget the failures, so that the next wait is the first again."""
        self._failures = 0
