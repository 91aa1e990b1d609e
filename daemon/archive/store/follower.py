"""A cursor that reads on from the stored entries, and then from those that wait for the disk."""

from typing import Generic

import msgspec

from .held import Held
from .reader import STREAMS, E
from .writer import Store

Place = int | Held  # a stored entry's `seq`, or an entry that had none when it was read


class Follower(Generic[E]):
    """For one thread whose work must go on while the disk is full."""

    def __init__(self, store: Store, name: str, kind: type[E]) -> None:
        self._store, self._kind, self._stream = store, kind, STREAMS[kind]
        self._cursor = (name, self._stream)
        self._store_id: str | None = None
        self._read: Place = 0
        store.follow(*self._cursor)

    def rewind(self) -> None:
        """Read again from the last entry that is done with."""
        store = self._store
        with store.lock:
            self._store_id = store.store_id
            self._read = store.held_cursors.get(self._cursor) or store.position(*self._cursor)

    def is_lost(self) -> bool:
        """Whether the store has been replaced, so that what was read and is not done with must be read again."""
        return self._store_id != self._store.store_id

    def read(self, limit: int) -> list[tuple[Place, E]]:
        """The next entries. One that waits for the disk has the `seq` that it is due. Raises StoreError."""
        store, last = self._store, self._read
        found: list[tuple[Place, E]] = []
        with store.lock:
            if isinstance(last, Held) and last.stored:
                last = last.seq
            if isinstance(last, int) and last < store.last_seq[self._stream]:
                found = [(entry.seq, entry) for entry in store.after(self._kind, last, limit)]
            if not found:
                after = last.number if isinstance(last, Held) else 0
                waiting = (held for held in store.held.queue if held.stream == self._stream)
                first = max(store.last_seq[self._stream], store.skipped.get(self._stream, 0)) + 1
                due = [each for each in enumerate(waiting, first) if each[1].number > after]
                found = [(held, self._entry(held, seq)) for seq, held in due[:limit]]
            if self.is_lost():
                return []
        self._read = found[-1][0] if found else last
        return found

    def done(self, place: Place) -> None:
        """Move the cursor. Hold the store's lock over this and `hold`, and one commit stores both or neither."""
        store = self._store
        with store.lock:
            if isinstance(place, Held) and not place.stored:
                store.held_cursors[self._cursor] = place
            elif not self.is_lost():
                store.held_cursors.pop(self._cursor, None)
                store.move(*self._cursor, place.seq if isinstance(place, Held) else place)

    def _entry(self, held: Held, seq: int) -> E:
        store = self._store
        revision = store.revision if held.revision is None else held.revision
        entry = msgspec.json.decode(held.body, type=self._kind)
        return msgspec.structs.replace(entry, seq=seq, store_id=store.store_id, revision=revision)
