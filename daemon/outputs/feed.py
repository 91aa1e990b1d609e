"""One stream of the store on its way to a topic."""

import time
from collections.abc import Callable
from functools import partial

from ..archive.store import StoreError
from ..archive.store.reader import STREAMS
from ..context import Context
from ..messages import Entry, Estimate
from .broker.connection import Done
from .broker.limits import retry_at
from .points import is_backfilled

WINDOW = 16  # messages of one stream that may await the broker's answer

Publish = Callable[[Entry, bool, Done], None]  # the entry, whether to retain it, and who hears the answer


class Feed:
    """From its cursor on. The cursor moves only over what the broker has accepted, in order.

    Of the estimates only the newest is retained, so a backlog never shows as the present.
    """

    def __init__(self, kind: type[Entry], context: Context, answered: Callable[[str, str | None], None]) -> None:
        self.stream = STREAMS[kind]
        self._kind, self._store, self._on_answer = kind, context.store, answered
        self._store.follow("mqtt", self.stream)
        self._refusals = 0  # in a row
        self._resume_at = 0.0  # outlasts the connection, which some brokers end when they refuse a message
        self._retain_due = False  # the broker does not hold the newest estimate
        self.reconnected()

    def reconnected(self) -> None:
        """Begin on a new connection."""
        self._retained_here = False
        self.rewind()

    def rewind(self) -> None:
        """Go back to the cursor."""
        self._store_id = self._store.store_id
        self._sent = self._store.position("mqtt", self.stream)
        self._unanswered: dict[int, Entry] = {}  # by seq
        self._accepted: set[int] = set()

    def retain_again(self) -> None:
        """The broker has lost what it retained before this connection."""
        self._retain_due |= self._kind is Estimate and not self._retained_here

    def behind(self) -> bool:
        """Whether anything is unsent or unanswered, and worth waiting for."""
        unsent = self._sent < self._store.last_seq[self.stream] and time.monotonic() >= self._resume_at
        return bool(self._unanswered) or unsent

    def pump(self, publish: Publish, *, may_retain: bool = True) -> None:
        """Send what the window has room for."""
        if self._store_id != self._store.store_id:
            self.rewind()
        window = 1 if self._refusals else WINDOW  # so that nothing overtakes a refused entry
        room, last = window - len(self._unanswered), self._store.last_seq[self.stream]
        if room * 2 < window or time.monotonic() < self._resume_at:
            return
        try:
            if self._sent < last:
                self._send(self._store.after(self._kind, self._sent, room), last, publish, may_retain)
            elif self._retain_due and may_retain and not self._unanswered:
                self._repeat_newest(last, publish)
        except StoreError:
            self._resume_at = time.monotonic() + 1

    def _send(self, entries: list[Entry], last: int, publish: Publish, may_retain: bool) -> None:
        for entry in entries:
            if entry.store_id != self._store_id:  # a new store since it was checked: our place is not in it
                return
            current = self._kind is Estimate and not is_backfilled(entry)
            retain = current and entry.seq == last
            if retain and not may_retain:
                return
            if current:
                self._retain_due, self._retained_here = not retain, retain
            self._unanswered[entry.seq], self._sent = entry, entry.seq
            publish(entry, retain, partial(self._answered, self._unanswered, entry.seq))

    def _repeat_newest(self, last: int, publish: Publish) -> None:
        """Backfilled estimates may have followed it. Behind more than a few, the next one will do."""
        recent = self._store.after(self._kind, last - WINDOW, WINDOW)
        self._retain_due = False
        if newest := next((entry for entry in reversed(recent) if not is_backfilled(entry)), None):
            publish(newest, True, self._repeat_answered)

    def _repeat_answered(self, refusal: str | None) -> None:
        self._note(refusal)
        self._retain_due |= refusal is not None

    def _note(self, refusal: str | None) -> None:
        self._on_answer(self.stream, refusal)
        if refusal:
            self._resume_at = retry_at(self._refusals)
        self._refusals = self._refusals + 1 if refusal else 0

    def _answered(self, batch: dict[int, Entry], seq: int, refusal: str | None) -> None:
        if batch is not self._unanswered:  # sent before a rewind
            return
        self._note(refusal)
        if refusal:
            self.rewind()
            return
        self._accepted.add(seq)
        while (first := next(iter(batch), None)) in self._accepted:
            self._accepted.remove(first)
            self._store.advance("mqtt", batch.pop(first))
