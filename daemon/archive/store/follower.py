"""A cursor that reads on from the stored entries into those that still wait for the disk."""

from typing import Generic

import msgspec

from .cursor import Cursor
from .held import Held, Place
from .reader import E
from .writer import Store

__all__ = ["Follower", "Place"]


class Follower(Generic[E]):
    """Reads one stream for a worker that must go on while the disk is full, such as the estimator.

    A held entry has no `seq` yet, so each entry comes with its `Place`, which the worker hands back to `done`.
    """

    def __init__(self, store: Store, name: str, kind: type[E]) -> None:
        self._store = store
        self._name = name
        self._kind = kind
        self._cursor = Cursor(store, name, kind)
        self._stream = self._cursor.stream
        self._last_held: Held | None = None  # the last entry that was read, if that was a held one
        self.rewind()

    def is_lost(self) -> bool:
        """Return whether the store has been replaced, so that the worker must `rewind` and read again."""
        return self._cursor.is_lost()

    def rewind(self) -> None:
        """Go back to the last entry that is done with."""
        with self._store.lock:
            self._cursor.rewind()
            self._read_up_to(self._store.place(self._name, self._stream))

    def read(self, limit: int) -> list[tuple[Place, E]]:
        """Return up to `limit` further entries with their places. Raises StoreError.

        An entry that is still held has the `seq` that it is due to get.
        """
        with self._store.lock:
            if self.is_lost():
                return []
            if self._last_held and self._last_held.stored:
                self._read_up_to(self._last_held.seq)
            entries = self._read_stored(limit) or self._read_held(limit)
            if self.is_lost():
                return []
        if entries:
            last_place, _ = entries[-1]
            self._read_up_to(last_place)
        return entries

    def done(self, place: Place) -> None:
        """Move the cursor to `place`.

        Hold the store's lock over this and over holding what was made from the entry. One transaction then stores both
        or neither.
        """
        with self._store.lock:
            is_held = isinstance(place, Held) and not place.stored
            if is_held or not self.is_lost():  # A held entry will go into whichever store is open.
                self._store.move_follower(self._name, self._stream, place)

    def _read_up_to(self, place: Place) -> None:
        """Note the last entry that has been read."""
        if isinstance(place, Held):
            self._last_held = place
        else:
            self._last_held = None
            self._cursor.sent = place

    def _read_stored(self, limit: int) -> list[tuple[Place, E]]:
        """Return the next stored entries. There are none once reading has reached the held ones."""
        if self._last_held:
            return []
        return [(entry.seq, entry) for entry in self._cursor.read(limit, self._cursor.last_seq)]

    def _read_held(self, limit: int) -> list[tuple[Place, E]]:
        """Return the next held entries."""
        last_number = self._last_held.number if self._last_held else 0
        next_seq = max(self._cursor.last_seq, self._store.skipped.get(self._stream, 0)) + 1
        waiting = (held for held in self._store.held.queue if held.stream == self._stream)
        entries: list[tuple[Place, E]] = []
        for seq, held in enumerate(waiting, next_seq):
            if len(entries) == limit:
                break
            if held.number > last_number:
                entries.append((held, self._decode(held, seq)))
        return entries

    def _decode(self, held: Held, seq: int) -> E:
        """Return a held entry as it will be read once it is stored under `seq`."""
        revision = self._store.revision if held.revision is None else held.revision
        entry = msgspec.json.decode(held.body, type=self._kind)
        return msgspec.structs.replace(entry, seq=seq, store_id=self._store.store_id, revision=revision)
