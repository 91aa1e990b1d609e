"""When a worker that lives off the records has its next turn."""

import threading
from collections.abc import Iterator

from ..messages import Record
from .latest import Slot
from .supervisor import Heartbeat


class Turns:
    """Gives a worker a turn at the start, and one with the first record of every period of `seconds`."""

    def __init__(self, records: Slot[Record], seconds: int) -> None:
        self._records, self._seconds, self._period, self._due = records, seconds, 0, threading.Event()
        records.listen(self._on_record)

    def _on_record(self) -> None:
        if (record := self._records.value) and self._period != (period := record.time // self._seconds):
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
            if self._due.wait(5) and heartbeat.beat():
                self._due.clear()
                yield
