"""Which stored records and estimates the host still has to be sent, and how fast.

Sparkplug's data goes at QoS 0, which nobody acknowledges. The node therefore sends a few entries and then asks the
broker a question; the answer proves that the broker has read them, and moves the cursor. That does not prove that the
host has them. So the replay remembers where the cursor stood during the last two minutes, and goes back whenever the
broker or the host turns out to have been away.
"""

import math
import time
from collections import deque
from typing import NamedTuple

from ...archive.store import StoreError
from ...archive.store.cursor import Cursor
from ...context import Context
from ...messages import Interval, Record

OVERLAP_SECONDS = 120  # of data before the cursor, sent again after every birth
BROKER_DOUBT_SECONDS = 10.0  # of sending: a broker may have died with this much read and not passed on
HOST_DOUBT_SECONDS = 120.0  # of sending: a broker notices a dead host only after 1.5 of its keep-alive periods
REPLAY_PER_SECOND = 100

_MIN_PER_SECOND = 5
_STORE_RETRY_SECONDS = 1.0
_TRAIL_STEP_SECONDS = 1.0
_MAX_SHOWN = 4


class Pace:
    """Limits how much history goes out each second, since a broker drops QoS 0 messages that a host is too slow for.

    The host then asks for a rebirth, which repeats them. At the same speed that would never end, so each one halves it.
    """

    def __init__(self) -> None:
        """Begin at full speed."""
        self._per_second = REPLAY_PER_SECOND
        self._second_began = 0.0
        self._sent_this_second = 0

    def allows(self, now: float) -> bool:
        """Return whether this second has room for another message. `now` is on the monotonic clock."""
        if now - self._second_began >= 1:
            self._second_began = now
            self._sent_this_second = 0
        return self._sent_this_second < self._per_second

    def sent(self) -> None:
        """Count one message."""
        self._sent_this_second += 1

    def slow_down(self) -> None:
        """Halve the speed, because the host may not have kept up."""
        self._per_second = max(self._per_second // 2, _MIN_PER_SECOND)

    def recover(self) -> None:
        """Return to full speed, now that the replay is over."""
        self._per_second = REPLAY_PER_SECOND


class _Move(NamedTuple):
    """One move of the cursor: when it was made, on the monotonic clock, and the `seq` that it left."""

    time: float
    from_seq: int


class Replay:
    """Chooses the entries of one stream that go out as history. All methods run on the edge node's thread."""

    def __init__(self, kind: type[Interval], context: Context) -> None:
        """Open the edge node's cursor on the stream of `kind`, and begin a little before it."""
        timing = context.config.timing
        row_seconds = timing.record_seconds if kind is Record else timing.estimate_seconds
        self._overlap_rows = math.ceil(OVERLAP_SECONDS / row_seconds)
        self._cursor = Cursor(context.store, "sparkplug", kind)
        self._trail: deque[_Move] = deque()
        self._moved_at = 0.0
        self._resume_at = 0.0
        self._limit = 0  # the last `seq` to replay; a later entry may yet go out as the current value
        self._unconfirmed_seq: int | None = None
        self._shown: deque[Interval] = deque(maxlen=_MAX_SHOWN)  # the last few that went out as current values
        self.rewind(0.0)

    def rewind(self, doubt: float) -> None:
        """Take back the last `doubt` seconds of sending, and begin again a little before that."""
        if self._cursor.is_lost():
            self._trail.clear()  # Its numbers are those of the store that was replaced.
        while self._trail and self._trail[-1].time >= self._moved_at - doubt:
            self._cursor.acknowledge(self._trail.pop().from_seq)
        self._cursor.rewind(self._overlap_rows)
        self._limit = self._cursor.last_seq
        self._unconfirmed_seq = None
        self._shown.clear()

    def reach(self, shown: Interval | None) -> None:
        """Extend the replay to all that is stored by now. `shown` has gone out as current, and so is left out."""
        if shown is not None:
            self._shown.append(shown.unplaced())
        self._limit = self._cursor.last_seq

    def behind(self) -> bool:
        """Return whether anything is unsent or unconfirmed."""
        return self._unconfirmed_seq is not None or self._cursor.sent < self._limit

    def take(self, count: int) -> list[Interval] | None:
        """Take the next `count` entries, which then await `confirm`, and return those of them that must be sent.

        Returns None if there is no next entry.
        """
        if self._cursor.is_lost():
            self.rewind(0.0)
        if time.monotonic() < self._resume_at:
            return None
        try:
            entries = self._cursor.read(count, self._limit)
        except StoreError:
            self._resume_at = time.monotonic() + _STORE_RETRY_SECONDS
            return None
        if not entries:
            return None
        self._cursor.sent = entries[-1].seq
        self._unconfirmed_seq = entries[-1].seq
        return [entry for entry in entries if entry.unplaced() not in self._shown]

    def confirm(self) -> None:
        """Move the cursor, now that the broker has read all that was taken."""
        seq = self._unconfirmed_seq
        self._unconfirmed_seq = None
        position = self._cursor.position
        if seq is not None and seq > position:
            self._remember_move(position)
            self._cursor.acknowledge(seq)

    def _remember_move(self, from_seq: int) -> None:
        """Add to the trail, which has at most one move a second and reaches back as far as any doubt can."""
        now = time.monotonic()
        self._moved_at = now
        if not self._trail or now - self._trail[-1].time >= _TRAIL_STEP_SECONDS:
            self._trail.append(_Move(now, from_seq))
        while self._trail[0].time < now - HOST_DOUBT_SECONDS:
            self._trail.popleft()
