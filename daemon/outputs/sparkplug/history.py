"""Which stored records or estimates the host still has to be sent."""

import time
from collections import deque

from msgspec.structs import replace

from ...archive.store import StoreError
from ...archive.store.reader import STREAMS
from ...context import Context
from ...messages import Interval, Record

OVERLAP_SECONDS = 120  # of data before the cursor, sent again after every birth
BROKER_DOUBT_SECONDS = 10.0  # of sending: a broker may have died with this much read and not passed on
HOST_DOUBT_SECONDS = 120.0  # of sending: a broker notices a dead host only after 1.5 of its keep-alive periods
REPLAY_PER_SECOND = 100
_MIN_PER_SECOND = 5
_OUTPUT = "sparkplug"


class Pace:
    """How much history may go out. A broker drops QoS 0 messages that a host is too slow for.

    The host then asks for a rebirth, which repeats them. At the same speed that would never end, so each one halves it.
    """

    def __init__(self) -> None:
        self._per_second = REPLAY_PER_SECOND
        self._began, self._sent = 0.0, 0

    def allows(self, now: float) -> bool:
        """Whether this second has room for more."""
        if now - self._began >= 1:
            self._began, self._sent = now, 0
        return self._sent < self._per_second

    def sent(self) -> None:
        """Count one message."""
        self._sent += 1

    def slow_down(self) -> None:
        """The host may not have kept up."""
        self._per_second = max(self._per_second // 2, _MIN_PER_SECOND)

    def recover(self) -> None:
        """The replay is over."""
        self._per_second = REPLAY_PER_SECOND


class Replay:
    """One stream. The cursor moves when the broker has read an entry, and back when the host may have missed it."""

    def __init__(self, kind: type[Interval], context: Context) -> None:
        self._stream = STREAMS[kind]
        self._kind, self._store = kind, context.store
        timing = context.config.timing
        self._overlap = -(-OVERLAP_SECONDS // (timing.record_seconds if kind is Record else timing.estimate_seconds))
        self._store.follow(_OUTPUT, self._stream)
        self._store_id = self._store.store_id
        self._trail: deque[tuple[float, Interval]] = deque()  # when the cursor moved, and from where
        self._moved_at = self._resume_at = 0.0
        self._shown: deque[Interval] = deque(maxlen=4)
        self.rewind(0.0)

    def rewind(self, doubt: float) -> None:
        """Take back the last `doubt` seconds of sending, and begin again a little before that."""
        while self._trail and self._trail[-1][0] >= self._moved_at - doubt:
            self._store.advance(_OUTPUT, self._trail.pop()[1])
        self._taken = max(self._store.position(_OUTPUT, self._stream) - self._overlap, 0)
        self._limit = self._store.last_seq[self._stream]
        self._unconfirmed: Interval | None = None
        self._shown.clear()

    def reach(self, shown: Interval | None) -> None:
        """Take in all that is stored by now. `shown` has gone out as current, so it need not go as history."""
        if shown is not None:
            self._shown.append(shown.unplaced())
        self._limit = self._store.last_seq[self._stream]

    def behind(self) -> bool:
        """Whether anything is unsent or unconfirmed."""
        return self._unconfirmed is not None or self._taken < self._limit

    def take(self, count: int) -> list[Interval] | None:
        """What to send of the next `count` entries, which then await `confirm`. None if there is no next."""
        if self._store_id != self._store.store_id:
            self._store_id = self._store.store_id
            self._trail.clear()
            self.rewind(0.0)
        if self._taken >= self._limit or time.monotonic() < self._resume_at:
            return None
        try:
            entries = self._store.after(self._kind, self._taken, min(count, self._limit - self._taken))
        except StoreError:
            self._resume_at = time.monotonic() + 1
            return None
        if not entries or entries[0].store_id != self._store_id:  # a new store since the check above
            return None
        self._taken, self._unconfirmed = entries[-1].seq, entries[-1]
        return [entry for entry in entries if entry.unplaced() not in self._shown]

    def confirm(self) -> None:
        """The broker has read all that was taken."""
        entry, self._unconfirmed = self._unconfirmed, None
        position = self._store.position(_OUTPUT, self._stream)
        if entry is not None and entry.seq > position:
            self._moved_at = now = time.monotonic()
            if not self._trail or now - self._trail[-1][0] >= 1:
                self._trail.append((now, replace(entry, seq=position)))
            while self._trail[0][0] < now - HOST_DOUBT_SECONDS:
                self._trail.popleft()
            self._store.advance(_OUTPUT, entry)
