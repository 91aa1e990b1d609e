"""The newest message of each kind. It is in memory, so it goes on when the disk fails."""

from collections.abc import Callable
from typing import Generic, TypeVar

from heliolog.estimator.diagnosis.findings import Finding
from heliolog.estimator.reddy.procedure import Constants

from ..messages import Alarm, Estimate, Json, Live, Record

T = TypeVar("T")


class Slot(Generic[T]):
    """Holds one value, which must not be changed once it is posted."""

    def __init__(self) -> None:
        self.value: T | None = None
        self._listeners: list[Callable[[], None]] = []

    def post(self, value: T) -> None:
        """Replace the value, and call every listener."""
        self.value = value
        for listener in self._listeners:
            listener()

    def listen(self, listener: Callable[[], None]) -> None:
        """Have `listener` called at each post. It runs on the poster's thread, so it should only wake its own."""
        self._listeners.append(listener)


class Latest:
    """Holds a slot for each kind of message, by which the workers pass their news to one another."""

    def __init__(self) -> None:
        self.live = Slot[Live]()
        self.record = Slot[Record]()
        self.estimate = Slot[Estimate]()
        self.forecast = Slot[Json]()
        self.health = Slot[Json]()
        self.alarms = Slot[tuple[Alarm, ...]]()  # those that stand
        self.stored = Slot[None]()  # only wakes its listeners: entries other than a live record have been committed
        self.findings = Slot[tuple[Finding, ...]]()  # of the newest diagnosis
        self.resumed = Slot[bool]()  # whether the recorder has stored what the last run left open
        self.replaying = Slot[bool]()  # whether the estimator is reading its memory back
        self.constants = Slot[Constants]()
