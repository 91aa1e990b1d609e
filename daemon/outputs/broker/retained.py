"""Keeps an output's retained topics up to date at the broker.

A message is sent again when it is refused, when the output sees that it was overwritten, and from time to time as a
refresh. Refreshes are rare if the broker echoes the will's topic back to us. Without that echo, a late will or a silent
refusal would go unseen, so they begin soon after connecting and then grow rarer.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from heliolog.config.times import HOUR

from ...runtime.backoff import Backoff
from .connection import Connection
from .limits import retry_at

FIRST_REFRESH_SECONDS = 30.0  # later than the will of our last connection, at the default keep-alive
_MAX_REFRESH_SECONDS = 6 * HOUR
_AT_ONCE = 0.0
_NEVER = math.inf


@dataclass
class _TopicState:
    """What one topic should hold, and how far the broker is from holding it."""

    body: bytes
    send_at: float = _AT_ONCE  # on the monotonic clock; never, while the broker has it
    refusals: int = 0  # in a row
    is_unanswered: bool = False


class Retained:
    """The retained topics of one connection. Each connection begins anew, since the broker may have lost them all."""

    def __init__(self, connection: Connection, will_topic: str, on_answer: Callable[[str, str | None], None]) -> None:
        """Subscribe to the will's topic. `on_answer` is given each answered topic, and the reason if it was refused."""
        self._connection = connection
        self._will_topic = will_topic
        self._on_answer = on_answer
        self._topics: dict[str, _TopicState] = {}
        self._refresh_backoff = Backoff(FIRST_REFRESH_SECONDS, _MAX_REFRESH_SECONDS)
        self._refreshed_at = time.monotonic()
        self._refresh_seconds = self._refresh_backoff.next_delay()
        self._will_is_echoed = False
        connection.subscribe(will_topic)

    def set(self, topic: str, body: bytes) -> None:
        """Set what a topic should hold, for `pump` to send. An empty body clears it. A refused topic still waits."""
        state = self._topics.setdefault(topic, _TopicState(body))
        state.body = body
        if not state.refusals:
            state.send_at = _AT_ONCE

    def resend(self, topic: str | None = None, by: float = _AT_ONCE) -> None:
        """Have one topic, or all if none is named, sent again no later than the time `by` on the monotonic clock."""
        for name, state in self._topics.items():
            if topic is None or topic == name:
                state.send_at = min(state.send_at, by)

    def check_echo(self, topic: str, body: bytes) -> bool:
        """Tell whether a received message is what its topic should hold, and note an echo of the will's topic."""
        is_ours = topic in self._topics and self._topics[topic].body == body
        if is_ours and topic == self._will_topic:
            self._will_is_echoed = True
        return is_ours

    def pump(self) -> None:
        """Send what is due, in the order in which the topics were first set."""
        now = time.monotonic()
        refresh_seconds = _MAX_REFRESH_SECONDS if self._will_is_echoed else self._refresh_seconds
        if now - self._refreshed_at > refresh_seconds:
            self._refreshed_at = now
            self._refresh_seconds = self._refresh_backoff.next_delay()
            self.resend()
        for topic, state in self._topics.items():
            if state.send_at <= now and not state.is_unanswered and self._connection.may_retain(topic):
                state.send_at = _NEVER
                state.is_unanswered = True
                self._connection.publish(topic, state.body, 1, partial(self._take_answer, topic, state), retain=True)

    def is_busy(self) -> bool:
        """Tell whether any topic is unanswered or due at once. A refused one that waits for its retry is neither."""
        return any(state.is_unanswered or state.send_at == _AT_ONCE for state in self._topics.values())

    def retry_refused(self) -> None:
        """Make the refused topics due at once. Call it when the broker's access rules seem to have changed."""
        for state in self._topics.values():
            if state.refusals and not state.is_unanswered:
                state.send_at = _AT_ONCE

    def _take_answer(self, topic: str, state: _TopicState, refusal: str | None) -> None:
        """Schedule a retry of a refused topic, or note that the broker has it, and then tell the output."""
        was_refused = state.refusals > 0
        state.is_unanswered = False
        if refusal:
            state.send_at = retry_at(state.refusals)
            state.refusals += 1
        else:
            state.refusals = 0
            is_cleared = not state.body and state.send_at != _AT_ONCE
            if is_cleared:
                del self._topics[topic]
            if was_refused:
                self.retry_refused()
        self._on_answer(topic, refusal)
