"""How far each output has got in each stream, as the daemon keeps it in memory between two commits."""

import sqlite3
from collections.abc import Mapping

from .held import CursorKey, Held, Place
from .reader import MEASURED, SUMMARIES, Stream


class Positions:
    """The last `seq` that each output has delivered, and which outputs are running.

    The store's lock guards all of it, except that outputs read and set items of `current` without waiting for the lock.
    """

    def __init__(self) -> None:
        self.current: dict[CursorKey, int] = {}
        self.at_held: dict[CursorKey, Held] = {}  # the cursors that have moved on to an entry without a `seq`
        self.followed: set[CursorKey] = set()
        self._saved: dict[CursorKey, int] = {}  # as the table `cursor` has them

    def load(self, saved: Mapping[CursorKey, int]) -> None:
        """Take up the cursors of a store that is not the one that was open before."""
        self.current = dict(saved)  # a new dict, so that a late answer about the old store changes only the old one
        self.at_held = {key: held for key, held in self.at_held.items() if not held.stored}
        self._saved = dict(saved)

    def reload(self, saved: Mapping[CursorKey, int]) -> None:
        """Take up the same store again. Memory is newer than the file, except for how far the summaries have got."""
        for stream in MEASURED:
            self.current[SUMMARIES, stream] = saved.get((SUMMARIES, stream), 0)
        self._saved = dict(saved)

    def places(self) -> dict[CursorKey, Place]:
        """Return where every cursor stands now."""
        return {**self.current, **self.at_held}

    def write(self, connection: sqlite3.Connection, places: Mapping[CursorKey, Place]) -> dict[CursorKey, int]:
        """Write the cursors that have moved, inside a transaction that has numbered the held entries. Return them."""
        moved = {}
        for key, place in places.items():
            output, _ = key
            if output == SUMMARIES:
                continue  # That cursor is written in the same transaction as the summaries themselves.
            if isinstance(place, Held) and not place.seq:
                continue  # The entry was lost from memory.
            seq = seq_of(place)
            if seq != self._saved.get(key):
                moved[key] = seq
        rows = [(output, stream, seq) for (output, stream), seq in moved.items()]
        connection.executemany("INSERT OR REPLACE INTO cursor VALUES (?, ?, ?)", rows)
        return moved

    def committed(self, moved: Mapping[CursorKey, int]) -> None:
        """Note that the result of `write` is on the disk, and give a `seq` to the cursors whose entry now has one."""
        self._saved.update(moved)
        for key, held in list(self.at_held.items()):
            if held.stored:
                self.current[key] = held.seq
                del self.at_held[key]

    def of_followers(self) -> list[tuple[str, Stream, int]]:
        """Return the output, the stream and the `seq` of each cursor that is in use, sorted."""
        return [(output, stream, self.current.get((output, stream), 0)) for output, stream in sorted(self.followed)]


def seq_of(place: Place) -> int:
    """Return the `seq` of a place whose entry has been written."""
    if isinstance(place, Held):
        return place.seq
    return place


def read_positions(connection: sqlite3.Connection) -> dict[CursorKey, int]:
    """Return the cursors that are saved in a store."""
    rows = connection.execute("SELECT output, stream, seq FROM cursor")
    return {(output, stream): seq for output, stream, seq in rows}
