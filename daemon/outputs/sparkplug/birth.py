"""What a birth certificate needs: its number, and a size that the broker takes."""

import contextlib
from collections import Counter
from collections.abc import Callable, Collection
from typing import Literal, NamedTuple

from ...archive.store import StoreError
from ...context import Context
from .wire import Metric, encode


class BirthDeath:
    """`bdSeq`, which rises with each CONNECT that a broker may have read."""

    def __init__(self, context: Context) -> None:
        self._store = context.store
        self._unanswered: Counter[int] = Counter()  # by protocol, as a broker without MQTT 5 cannot read those
        self._next = self.number = 0
        with contextlib.suppress(StoreError):
            self._next = (self._store.get("sparkplug", "session", dict[str, int]) or {}).get("next_bd_seq", 0)

    def offer(self, protocol: int) -> None:
        """Choose the number for the next will."""
        self.number = (self._next + self._unanswered[protocol]) % 256

    def sent(self, protocol: int) -> None:
        """That will has gone out."""
        self._unanswered[protocol] += 1

    def accepted(self) -> None:
        """Only now is it saved, so a long outage costs the SD card nothing."""
        self._next = (self.number + 1) % 256
        self._unanswered.clear()
        with contextlib.suppress(StoreError):
            self._store.put("sparkplug", "session", {"version": 1, "next_bd_seq": self._next})


class Birth(NamedTuple):
    """An NBIRTH. `payload` is None if it cannot be made to fit."""

    payload: bytes | None
    left_out: frozenset[str]  # metrics that it does not declare
    full_bytes: int
    lacks: Literal["nothing", "the optional metrics", "the optional metrics and the units"]


def fit_birth(metrics: list[Metric], optional: Collection[str], now: int, fits: Callable[[bytes], bool]) -> Birth:
    """A birth cannot be split. Where it is too large, the optional metrics go first, and then the units."""
    metrics = sorted(metrics, key=lambda metric: metric.time)
    full = encode(metrics, now, 0, declare=True)
    if fits(full):
        return Birth(full, frozenset(), len(full), "nothing")
    needed = [metric for metric in metrics if metric.name not in optional]
    if fits(shorter := encode(needed, now, 0, declare=True)):
        return Birth(shorter, frozenset(optional), len(full), "the optional metrics")
    shortest = encode(needed, now, 0, datatypes=True)
    return Birth(
        shortest if fits(shortest) else None, frozenset(optional), len(full), "the optional metrics and the units"
    )
