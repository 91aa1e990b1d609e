"""Entries that wait in memory for the disk."""

import sqlite3
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import msgspec

from ...messages import Entry, Estimate
from .reader import STREAMS, Stream

MAX_BYTES = 6_000_000  # about four days of 16 channels

# An estimate with one of these flags adds nothing to the table `history`, which holds valid daylight GHI. That table is
# corrected as it is read, so it must not take a value that has been corrected already.
_FLAGS_KEPT_OUT_OF_HISTORY = {
    "corrected",
    "night",
    "few_samples",
    "ghi_suspect",
    "clock_step",
    "clock_unsynchronised",
    "time_repeated",
}

CursorKey = tuple[str, Stream]  # an output's name, and the stream that it reads


@dataclass(slots=True)
class Held:
    """One entry, as its row will be."""

    number: int  # in the order of holding
    stream: Stream
    time: int
    body: str
    revision: int | None  # None for the one in force
    history: tuple[int, int, float] | None  # the time, seconds and GHI of its row in the table `history`
    progress: "Progress | None" = None
    seq: int = 0  # given by the last attempt to write it
    stored: bool = False


Place = int | Held  # a stored entry's `seq`, or an entry that had none when it was read


@dataclass(slots=True)
class Progress:
    """What must be stored together with the entries up to some point, if the later ones are not stored with them."""

    cursors: dict[CursorKey, Place] = field(default_factory=dict)  # of the followers that made those entries
    day_totals: dict[str, str] = field(default_factory=dict)  # JSON, by ISO date

    def update(self, later: "Progress") -> None:
        """Add some later progress to this."""
        self.cursors.update(later.cursors)
        self.day_totals.update(later.day_totals)


class HeldEntries:
    """A bounded queue of held entries, oldest first. The store's lock guards it."""

    def __init__(self) -> None:
        self.queue: deque[Held] = deque()
        self.bytes = 0
        self.lost = 0  # entries that were given up to stay within MAX_BYTES
        self._count = 0

    def add(self, entry: Entry, revision: int | None) -> bool:
        """Hold an entry. Returns False if older ones had to be given up for it."""
        self._count += 1
        body = msgspec.json.encode(entry).decode()
        self.queue.append(Held(self._count, STREAMS[type(entry)], entry.time, body, revision, _history_row(entry)))
        self.bytes += len(body)
        lost_before = self.lost
        while self.bytes > MAX_BYTES:
            self._pop().seq = 0  # Any number that a failed attempt gave it will go to another entry.
            self.lost += 1
        return self.lost == lost_before

    def note_progress(self, progress: Progress) -> None:
        """Tie some progress to the newest held entry, if there is one."""
        if not self.queue:
            return
        newest = self.queue[-1]
        if newest.progress is None:
            newest.progress = Progress()
        newest.progress.update(progress)

    def forget_cursors(self) -> None:
        """Forget the cursors that were tied to held entries, because they point into a store that has been replaced."""
        for held in self.queue:
            if held.progress:
                held.progress.cursors.clear()

    def oldest(self, max_bytes: int) -> list[Held]:
        """Return as many of the oldest entries as fit in `max_bytes`, and at least one if any is held."""
        batch: list[Held] = []
        size = 0
        for held in self.queue:
            size += len(held.body)
            if batch and size > max_bytes:
                break
            batch.append(held)
        return batch

    def write(
        self,
        connection: sqlite3.Connection,
        batch: Sequence[Held],
        last_seq: Mapping[Stream, int],
        skipped: Mapping[str, int],
        revision_in_force: int,
    ) -> dict[Stream, int]:
        """Insert some of the oldest entries, inside a transaction, and return the new last `seq` of each stream.

        They are numbered on from `last_seq`, and past the numbers that a restore has `skipped`.
        """
        last_seq = dict(last_seq)
        for held in batch:
            held.seq = max(last_seq[held.stream], skipped.get(held.stream, 0)) + 1
            last_seq[held.stream] = held.seq
            revision = revision_in_force if held.revision is None else held.revision
            row = (held.seq, held.time, held.body, revision)
            connection.execute(f"INSERT INTO {held.stream} VALUES (?, ?, ?, ?)", row)
            if held.history:
                connection.execute("INSERT OR REPLACE INTO history VALUES (?, ?, ?, ?)", (*held.history, revision))
        return last_seq

    def release(self, count: int) -> None:
        """Let go of the oldest `count` entries, now that they have been committed."""
        for _ in range(count):
            self._pop().stored = True

    def release_already_stored(self, connection: sqlite3.Connection) -> None:
        """Let go of the entries that are in the store, since a commit can reach the disk and yet report a failure."""
        while self.queue and self.queue[0].seq:
            oldest = self.queue[0]
            query = f"SELECT 1 FROM {oldest.stream} WHERE seq = ? AND body = ?"
            if not connection.execute(query, (oldest.seq, oldest.body)).fetchone():
                return
            self.release(1)

    def _pop(self) -> Held:
        """Remove the oldest entry from the queue, and return it."""
        held = self.queue.popleft()
        held.progress = None  # It may refer to an earlier entry, which would otherwise stay in memory.
        self.bytes -= len(held.body)
        return held


def progress_of(batch: Sequence[Held]) -> Progress:
    """Return the progress that had been made when the last of these entries was held."""
    progress = Progress()
    for held in batch:
        if held.progress:
            progress.update(held.progress)
    return progress


def _history_row(entry: Entry) -> tuple[int, int, float] | None:
    """Return the time, seconds and GHI that an entry adds to the table `history`, or None if it adds nothing."""
    if not isinstance(entry, Estimate) or entry.ghi is None:
        return None
    if not _FLAGS_KEPT_OUT_OF_HISTORY.isdisjoint(entry.flags):
        return None
    return entry.time, entry.seconds, entry.ghi
