"""Entries that wait in memory for the disk."""

import sqlite3
from collections import deque
from dataclasses import dataclass

import msgspec

from ...messages import Entry, Estimate
from .reader import STREAMS, Stream

MAX_BYTES = 6_000_000  # about four days of 16 channels
# History is corrected as it is read.
_NOT_HISTORY = {
    "corrected",
    "night",
    "few_samples",
    "ghi_suspect",
    "clock_step",
    "clock_unsynchronised",
    "time_repeated",
}


@dataclass(slots=True)
class Held:
    """One entry, as its row will be."""

    number: int  # in the order of holding
    stream: Stream
    time: int
    body: str
    revision: int | None  # None for the one in force
    history: tuple[int, int, float] | None
    seq: int = 0  # given by the last attempt to write it
    stored: bool = False


class HeldEntries:
    """Oldest first, and bounded. The store's lock guards it."""

    def __init__(self) -> None:
        self.queue: deque[Held] = deque()
        self.bytes = self.lost = self._count = 0

    def add(self, entry: Entry, revision: int | None) -> bool:
        """False if older ones had to be given up for it."""
        history = None
        if isinstance(entry, Estimate) and entry.ghi is not None and _NOT_HISTORY.isdisjoint(entry.flags):
            history = (entry.time, entry.seconds, entry.ghi)
        self._count += 1
        body = msgspec.json.encode(entry).decode()
        self.queue.append(Held(self._count, STREAMS[type(entry)], entry.time, body, revision, history))
        self.bytes += len(body)
        lost = self.lost
        while self.bytes > MAX_BYTES:
            self._pop()
            self.lost += 1
        return lost == self.lost

    def write(
        self, connection: sqlite3.Connection, last_seq: dict[Stream, int], skipped: dict[str, int], in_force: int
    ) -> None:
        """Inside a transaction: insert them, numbered on from `last_seq`, which is moved on, and past `skipped`."""
        for held in self.queue:
            held.seq = last_seq[held.stream] = max(last_seq[held.stream], skipped.get(held.stream, 0)) + 1
            revision = in_force if held.revision is None else held.revision
            row = (held.seq, held.time, held.body, revision)
            connection.execute(f"INSERT INTO {held.stream} VALUES (?, ?, ?, ?)", row)
            if held.history:
                connection.execute("INSERT OR REPLACE INTO history VALUES (?, ?, ?, ?)", (*held.history, revision))

    def written(self) -> None:
        """The transaction was committed."""
        while self.queue:
            self._pop().stored = True

    def drop_stored(self, connection: sqlite3.Connection) -> None:
        """A commit can reach the disk although it reported a failure."""
        while self.queue and (first := self.queue[0]).seq:
            query = f"SELECT 1 FROM {first.stream} WHERE seq = ? AND body = ?"
            if not connection.execute(query, (first.seq, first.body)).fetchone():
                return
            self._pop().stored = True

    def _pop(self) -> Held:
        self.bytes -= len(self.queue[0].body)
        return self.queue.popleft()
