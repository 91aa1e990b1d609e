"""An output's place in one stream of the store."""

from typing import Generic

from .reader import STREAMS, E
from .writer import Store


class Cursor(Generic[E]):
    """Reads one stream for one output, and remembers how far the output has sent it and how far it is delivered.

    `sent` is kept only in memory, and runs ahead. `position` moves when the output calls `acknowledge`, which it does
    by the rules of its own protocol, and survives a restart. `rewind` takes `sent` back to `position`.

    The store may be replaced at any moment, after damage or by a restore, and its numbers then mean other entries. From
    then until the next `rewind`, `is_lost` is true, nothing is read, and acknowledgements are ignored.

    One thread uses a cursor. Only `read` ever waits for the disk.
    """

    def __init__(self, store: Store, output: str, kind: type[E]) -> None:
        self.stream = STREAMS[kind]
        self.sent = 0  # the `seq` of the last entry that the output has sent
        self._store = store
        self._output = output
        self._kind = kind
        self._store_id = ""
        store.follow(output, self.stream)
        self.rewind()

    @property
    def position(self) -> int:
        """Return the `seq` of the last entry that the output has delivered."""
        return self._store.position(self._output, self.stream)

    @property
    def last_seq(self) -> int:
        """Return the `seq` of the last entry that has been stored in the stream."""
        return self._store.last_seq[self.stream]

    def is_lost(self) -> bool:
        """Return whether the store has been replaced since the last `rewind`."""
        return self._store_id != self._store.store_id

    def rewind(self, overlap: int = 0) -> None:
        """Go back to the last delivered entry of the present store, and `overlap` numbers before that."""
        self._store_id = self._store.store_id  # taken first, so that a replacement between these two lines is noticed
        self.sent = max(self.position - overlap, 0)

    def read(self, limit: int, up_to: int) -> list[E]:
        """Return up to `limit` entries with sent < seq <= up_to, which must not be beyond `last_seq`.

        The caller moves `sent` on as it sends them. If those numbers have no entries, as after a restore, `sent` skips
        them. Raises StoreError.
        """
        if self.sent >= up_to:
            return []
        entries = self._store.after(self._kind, self.sent, min(limit, up_to - self.sent))
        if self.is_lost():  # This very read may have opened the new store.
            return []
        entries = [entry for entry in entries if entry.seq <= up_to]
        if not entries:
            self.sent = up_to
        return entries

    def acknowledge(self, seq: int) -> None:
        """Note that everything up to `seq` is delivered. A lower number than before takes that back."""
        self._store.move_within(self._store_id, self._output, self.stream, seq)
