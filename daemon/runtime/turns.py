"""Paces a worker by the arrival of records, and not by the clock."""

import threading
from collections.abc import Iterator

from ..messages import Record
from .latest import Slot
from .supervisor import Heartbeat

_BEAT_SECONDS = 5


class Turns:
    """Gives a worker a turn at the start, and one with the first record of every period of `seconds`."""

    def __init__(self, records: Slot[Record], seconds: int) -> None:
        self._records = records
        self._seconds = seconds
        self._period = 0  # the number of the period that last gave a turn
        self._due = threading.Event()
        records.listen(self._on_record)

    def _on_record(self) -> None:
        """Make a turn due if the new record is the first of its period. This runs in the recorder's thread."""
        record = self._records.value
        if record is None:
            return
        period = record.time // self._seconds
        if period != self._period:
            self._period = period
            self._due.set()

    def retry(self) -> None:
        """Give the worker another turn when the next record arrives."""
        self._period = 0

    def until_stopped(self, heartbeat: Heartbeat) -> Iterator[None]:
        """Yield whenever a turn is due, until it is time to stop."""
        heartbeat.wake = self._due.set
        self._due.set()
        while heartbeat.beat():
            if self._due.wait(_BEAT_SECONDS) and heartbeat.beat():
                self._due.clear()
                yield
