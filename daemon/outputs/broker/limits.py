"""What a broker allows: what it announces, and what it shows by refusing or hanging up."""

import math
import time
from collections import Counter
from typing import NamedTuple

from heliolog.config.times import DAY, HOUR

from ...runtime.backoff import Backoff

# Reason codes of MQTT 5, section 2.4
UNSUPPORTED_PROTOCOL, BAD_CLIENT_ID, TAKEN_OVER = 0x84, 0x85, 0x8E
RECEIVE_MAXIMUM_EXCEEDED, RATE_TOO_HIGH, QUOTA_EXCEEDED = 0x93, 0x96, 0x97
RETAIN_NOT_SUPPORTED, QOS_NOT_SUPPORTED = 0x9A, 0x9B

MAX_IN_FLIGHT = 20  # however many the broker takes: all of them are sent again if the link dies
RETRY_SECONDS = 5.0  # after a refusal
_MAX_RETRY_SECONDS = 60.0
REST_SECONDS = 60.0  # for a topic that makes the broker hang up; doubled each time
_MAX_REST_SECONDS = 900.0
_STRIKES = 3
_FORGET_SECONDS = HOUR


class Limits(NamedTuple):
    """Of one connection. The defaults are those of MQTT 5, section 3.2.2.3."""

    keepalive_seconds: int
    retain: bool = True
    max_qos: int = 1
    receive_maximum: int | None = None
    max_packet_bytes: int | None = None
    wildcards: bool = True

    def announced(self, properties: object) -> "Limits":
        """Narrowed by the properties of a CONNACK."""
        return Limits(
            getattr(properties, "ServerKeepAlive", self.keepalive_seconds),
            self.retain and bool(getattr(properties, "RetainAvailable", True)),
            min(self.max_qos, getattr(properties, "MaximumQoS", 1)),
            getattr(properties, "ReceiveMaximum", None),
            getattr(properties, "MaximumPacketSize", None),
            bool(getattr(properties, "WildcardSubscriptionAvailable", True)),
        )

    def fits(self, topic: str, body: bytes, qos: int) -> bool:
        """Whether the broker takes a PUBLISH of this size."""
        return self.max_packet_bytes is None or packet_bytes(topic, len(body), qos) <= self.max_packet_bytes


def packet_bytes(topic: str, body: int, qos: int) -> int:
    """The size of an MQTT 5 PUBLISH without properties."""
    rest = 2 + len(topic.encode()) + 2 * qos + 1 + body
    return 1 + math.ceil(rest.bit_length() / 7) + rest


def retry_at(refusals: int) -> float:
    """When to try again after this many earlier refusals. The gap grows, as each try on a metered link is paid for."""
    return time.monotonic() + Backoff(RETRY_SECONDS, _MAX_RETRY_SECONDS, factor=1.2).delay(refusals + 1)


class _Rest(NamedTuple):
    until: float
    cause: str
    certain: bool  # otherwise a failing link may be to blame


class ShownLimits:
    """Limits that the broker has shown without announcing them. They outlast the connection that taught them.

    Many brokers hang up on a message that they forbid, and MQTT 3.1.1 has no other way to refuse one. So after a
    hang-up each topic's first message travels alone, which shows the one at fault, and that topic is rested.
    A failing link looks the same, so the rest ends with the first steady connection, unless the topic ends that too.
    """

    def __init__(self, per_second: int | None) -> None:
        self._least_gap = 1 / per_second if per_second else 0.0
        self.wary = False  # the last connection ended in a hang-up
        self._strikes: Counter[str] = Counter()
        self._rests: dict[str, _Rest] = {}  # by topic
        self._complained_at = -math.inf
        self._forget()

    def _forget(self) -> None:
        self.in_flight, self.gap_seconds, self.retain, self.max_qos = MAX_IN_FLIGHT, self._least_gap, True, 1

    def age(self) -> None:
        """A broker's settings change, so an old complaint is put to the test again."""
        if time.monotonic() - self._complained_at > _FORGET_SECONDS:
            self._forget()

    def learn(self, code: int | None) -> bool:
        """Take in the reason code of a refusal or a DISCONNECT. True if it names a limit that is now obeyed."""
        now = time.monotonic()
        if code in (RECEIVE_MAXIMUM_EXCEEDED, RATE_TOO_HIGH, QUOTA_EXCEEDED):
            if now - self._complained_at > 0.4:  # all that was in flight together is one complaint
                self.in_flight = max(self.in_flight // 2, 1)
                if code != RECEIVE_MAXIMUM_EXCEEDED:
                    self.gap_seconds = min(max(2 * self.gap_seconds, 0.02), 1.0)
        elif code == RETAIN_NOT_SUPPORTED:
            self.retain = False
        elif code == QOS_NOT_SUPPORTED:
            self.max_qos = 0
        else:
            return False
        self._complained_at = now
        return True

    def hung_up_on(self, topic: str, cause: str, *, steady: bool) -> None:
        """The connection ended while only this topic awaited an answer. Once or twice may be the link's doing."""
        self._strikes[topic] += 1
        if (beyond := self._strikes[topic] - _STRIKES) >= 0:
            certain = steady or (topic in self._rests and self._rests[topic].certain)
            rests = beyond + 1 if certain else 1  # a rest grows only while the topic is surely to blame
            seconds = Backoff(REST_SECONDS, _MAX_REST_SECONDS).delay(rests)
            cause += "" if certain else "; or else the link is failing"
            self._rests[topic] = _Rest(time.monotonic() + seconds, cause, certain)

    def do_without(self, topic: str) -> None:
        """The connection ended before this subscription was answered. Nothing may wait for one that can be spared."""
        self._strikes[topic] += 1
        seconds = REST_SECONDS if self._strikes[topic] < _STRIKES else DAY
        self._rests[topic] = _Rest(time.monotonic() + seconds, "it hangs up", certain=True)

    def answered(self, topic: str) -> None:
        """The broker has answered this topic without hanging up."""
        if self._strikes.pop(topic, None):
            self._rests.pop(topic, None)

    def resting(self, topic: str, *, steady: bool) -> str | None:
        """Why a topic must not be sent now, if that is so."""
        rest = self._rests.get(topic)
        return rest.cause if rest and time.monotonic() < rest.until and (rest.certain or not steady) else None
