"""One stream of the store on its way to an MQTT topic.

Up to a window of entries are sent ahead of the broker's answers. The cursor moves only over entries that the broker has
accepted, in order, so whatever a refusal or a lost connection leaves in doubt is sent again. Of the estimates only the
newest is retained, so that a backlog never shows as the present.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from ..archive.store import StoreError
from ..archive.store.cursor import Cursor
from ..context import Context
from ..messages import Entry, Estimate
from .broker.connection import AnswerCallback
from .broker.limits import retry_at
from .points import is_backfilled

WINDOW = 16  # messages of one stream that may await the broker's answer

_STORE_RETRY_SECONDS = 1.0

# It takes the entry, whether to retain it, and who hears the answer.
Publish = Callable[[Entry, bool, AnswerCallback], None]
OnAnswer = Callable[[str, str | None], None]  # takes the stream, and the broker's reason if it refused a message


@dataclass
class _InFlight:
    """The entries that were sent since the last rewind, and that the cursor has not passed."""

    sent: list[int] = field(default_factory=list)  # their `seq`, in order
    accepted: set[int] = field(default_factory=set)  # those that the broker accepted ahead of an earlier one


class Feed:
    """Publishes one stream from its cursor on. All methods run on the MQTT output's thread."""

    def __init__(self, kind: type[Entry], context: Context, on_answer: OnAnswer) -> None:
        """Open the MQTT output's cursor on the stream of `kind`. `on_answer` hears each of the broker's answers."""
        self._cursor = Cursor(context.store, "mqtt", kind)
        self.stream = self._cursor.stream
        self._kind = kind
        self._store = context.store
        self._on_answer = on_answer
        self._in_flight = _InFlight()
        self._refusals = 0  # in a row
        self._resume_at = 0.0  # This outlasts the connection, which some brokers end when they refuse a message.
        self._retain_due = False  # whether the broker lacks the newest estimate as its retained message
        self._retained_on_this_connection = False

    def reconnected(self) -> None:
        """Begin on a new connection."""
        self._retained_on_this_connection = False
        self._rewind()

    def retain_again(self) -> None:
        """Note that the broker has lost what it retained before this connection."""
        if self._kind is Estimate and not self._retained_on_this_connection:
            self._retain_due = True

    def behind(self) -> bool:
        """Return whether anything is unanswered, or is unsent and can be sent now."""
        if self._in_flight.sent:
            return True
        return self._cursor.sent < self._cursor.last_seq and time.monotonic() >= self._resume_at

    def pump(self, publish: Publish, *, may_retain: bool = True) -> None:
        """Send what the window has room for. Unless `may_retain`, an entry that must be retained waits."""
        if self._cursor.is_lost():
            self._rewind()
        window = 1 if self._refusals else WINDOW  # After a refusal, nothing may overtake the refused entry.
        room = window - len(self._in_flight.sent)
        if room < window / 2 or time.monotonic() < self._resume_at:
            return
        last_seq = self._cursor.last_seq
        try:
            if self._cursor.sent < last_seq:
                self._send(self._cursor.read(room, last_seq), last_seq, publish, may_retain)
            elif self._retain_due and may_retain and not self._in_flight.sent:
                self._repeat_newest(last_seq, publish)
        except StoreError:
            self._resume_at = time.monotonic() + _STORE_RETRY_SECONDS

    def _rewind(self) -> None:
        """Go back to the last entry that was delivered, and disregard the answers that are still to come."""
        self._cursor.rewind()
        self._in_flight = _InFlight()

    def _send(self, entries: list[Entry], last_seq: int, publish: Publish, may_retain: bool) -> None:
        """Publish entries in order. The one numbered `last_seq` is retained, if it is an estimate of the present."""
        for entry in entries:
            is_live_estimate = self._kind is Estimate and not is_backfilled(entry)
            retain = is_live_estimate and entry.seq == last_seq
            if retain and not may_retain:
                return
            if is_live_estimate:
                self._retain_due = not retain
                self._retained_on_this_connection = retain
            self._in_flight.sent.append(entry.seq)
            self._cursor.sent = entry.seq
            publish(entry, retain, partial(self._entry_answered, self._in_flight, entry.seq))

    def _repeat_newest(self, last_seq: int, publish: Publish) -> None:
        """Publish the newest live estimate again, retained. If many backfilled ones follow it, the next one will do."""
        recent = self._store.after(self._kind, last_seq - WINDOW, WINDOW)
        self._retain_due = False
        live_estimates = [entry for entry in recent if not is_backfilled(entry)]
        if live_estimates:
            publish(live_estimates[-1], True, self._repeat_answered)

    def _entry_answered(self, in_flight: _InFlight, seq: int, refusal: str | None) -> None:
        """Take the broker's answer to an entry, and move the cursor over all that is now accepted without a gap."""
        if in_flight is not self._in_flight:
            return  # It was sent before a rewind.
        self._note_answer(refusal)
        if refusal:
            self._rewind()
            return
        in_flight.accepted.add(seq)
        while in_flight.sent and in_flight.sent[0] in in_flight.accepted:
            delivered = in_flight.sent.pop(0)
            in_flight.accepted.remove(delivered)
            self._cursor.acknowledge(delivered)

    def _repeat_answered(self, refusal: str | None) -> None:
        """Take the broker's answer to the repeat of the newest estimate."""
        self._note_answer(refusal)
        if refusal is not None:
            self._retain_due = True

    def _note_answer(self, refusal: str | None) -> None:
        """Pass an answer on to the output, and wait longer before sending again after each refusal in a row."""
        self._on_answer(self.stream, refusal)
        if refusal:
            self._resume_at = retry_at(self._refusals)
            self._refusals += 1
        else:
            self._refusals = 0
