"""What a birth certificate needs: its number, and a size that the broker takes."""

import contextlib
from collections import Counter
from collections.abc import Callable, Collection
from typing import Literal, NamedTuple

from ...archive.documents import SPARKPLUG_SESSION, SPARKPLUG_SESSION_KEY, SparkplugSession
from ...archive.store import StoreError
from ...context import Context
from .wire import Metric, encode

_BD_SEQ_MODULUS = 256


class BirthDeath:
    """Keeps `bdSeq`, which pairs a death with its birth, and rises with each CONNECT that a broker may have read."""

    def __init__(self, context: Context) -> None:
        """Carry on from the number that the store has, or from 0 if it has none or cannot be read."""
        self.number = 0  # of the present will and birth
        self._store = context.store
        self._next = 0
        self._unanswered: Counter[int] = Counter()  # CONNECTs by protocol, as a broker without MQTT 5 cannot read those
        with contextlib.suppress(StoreError):
            if session := SPARKPLUG_SESSION.get(self._store, SPARKPLUG_SESSION_KEY):
                self._next = session.next_bd_seq

    def offer(self, protocol: int) -> None:
        """Choose the number for the will of the next CONNECT."""
        self.number = (self._next + self._unanswered[protocol]) % _BD_SEQ_MODULUS

    def sent(self, protocol: int) -> None:
        """Note that a CONNECT has gone out with that will."""
        self._unanswered[protocol] += 1

    def accepted(self) -> None:
        """Note that the broker accepted the connection. Saving the number only now spares the card in an outage."""
        self._next = (self.number + 1) % _BD_SEQ_MODULUS
        self._unanswered.clear()
        with contextlib.suppress(StoreError):
            SPARKPLUG_SESSION.put(self._store, SPARKPLUG_SESSION_KEY, SparkplugSession(self._next))


class Birth(NamedTuple):
    """An NBIRTH, and what had to be left out of it."""

    payload: bytes | None  # None if even the shortest is too large
    left_out: frozenset[str]  # the metrics that it does not declare
    full_bytes: int  # its size with nothing left out
    lacks: Literal["nothing", "the optional metrics", "the optional metrics and the units"]


def encode_birth(
    metrics: list[Metric], optional: Collection[str], now: int, is_small_enough: Callable[[bytes], bool]
) -> Birth:
    """Encode the fullest birth that `is_small_enough` for the broker. `now` is in milliseconds since 1970.

    A birth cannot be split, so first the metrics named in `optional` are left out, and then the units too.
    """
    metrics = sorted(metrics, key=lambda metric: metric.time)
    full = encode(metrics, now, 0, declare=True)
    if is_small_enough(full):
        return Birth(full, frozenset(), len(full), "nothing")

    needed = [metric for metric in metrics if metric.name not in optional]
    shorter = encode(needed, now, 0, declare=True)
    if is_small_enough(shorter):
        return Birth(shorter, frozenset(optional), len(full), "the optional metrics")

    shortest = encode(needed, now, 0, datatypes=True)
    payload = shortest if is_small_enough(shortest) else None
    return Birth(payload, frozenset(optional), len(full), "the optional metrics and the units")
