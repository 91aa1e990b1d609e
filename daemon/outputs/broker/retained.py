"""Keeps an output's retained topics true at the broker."""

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


@dataclass
class _Topic:
    body: bytes
    due: float = 0.0  # infinite while the broker has it
    refusals: int = 0
    unanswered: bool = False


class Retained:
    """For one connection, since a broker may have lost everything between two. `will_topic` is the will's.

    A message is sent again when it is refused, when it is seen to be overwritten, and from time to time. That time
    starts short unless the broker echoes `will_topic`: without the echo, a late will or a silent refusal goes unseen.
    """

    def __init__(self, connection: Connection, will_topic: str, answered: Callable[[str, str | None], None]) -> None:
        self._connection, self._will_topic, self._on_answer = connection, will_topic, answered
        self._topics: dict[str, _Topic] = {}
        self._refresh_backoff = Backoff(FIRST_REFRESH_SECONDS, _MAX_REFRESH_SECONDS)
        self._refreshed_at = time.monotonic()
        self._refresh_seconds = self._refresh_backoff.next_delay()
        self._will_is_echoed = False
        connection.subscribe(will_topic)

    def set(self, topic: str, body: bytes) -> None:
        """Say what a topic should hold. An empty body clears it."""
        held = self._topics.setdefault(topic, _Topic(body))
        held.body, held.due = body, held.due if held.refusals else 0.0

    def again(self, topic: str | None = None, due: float = 0.0) -> None:
        """Send one topic again, or all, by the time `due` on the monotonic clock."""
        for name, held in self._topics.items():
            if topic in (None, name):
                held.due = min(held.due, due)

    def echoed(self, topic: str, body: bytes) -> bool:
        """Take note of a message that came by. True if it is what the topic should hold."""
        ours = topic in self._topics and self._topics[topic].body == body
        if ours and topic == self._will_topic:
            self._will_is_echoed = True
        return ours

    def pump(self) -> None:
        """Send what is due, in the order in which the topics were first set."""
        now = time.monotonic()
        refresh_seconds = _MAX_REFRESH_SECONDS if self._will_is_echoed else self._refresh_seconds
        if now - self._refreshed_at > refresh_seconds:
            self._refreshed_at = now
            self._refresh_seconds = self._refresh_backoff.next_delay()
            self.again()
        for topic, held in self._topics.items():
            if held.due <= now and not held.unanswered and self._connection.may_retain(topic):
                held.due, held.unanswered = math.inf, True
                self._connection.publish(topic, held.body, 1, partial(self._answered, topic, held), retain=True)

    def busy(self) -> bool:
        """Whether something that the broker is likely to take has yet to reach it."""
        return any(held.unanswered or held.due == 0 for held in self._topics.values())

    def _answered(self, topic: str, held: _Topic, refusal: str | None) -> None:
        was_refused, held.unanswered = held.refusals > 0, False
        if refusal:
            held.due = retry_at(held.refusals)
            held.refusals += 1
        else:
            held.refusals = 0
            if not held.body and held.due:
                del self._topics[topic]
            if was_refused:
                self.rules_changed()
        self._on_answer(topic, refusal)

    def rules_changed(self) -> None:
        """The broker has taken something that it refused before, so the other refused topics need not wait."""
        for held in self._topics.values():
            if held.refusals and not held.unanswered:
                held.due = 0.0
