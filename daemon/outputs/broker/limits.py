"""What a broker allows: the limits that it announces, and those that it shows by refusing or hanging up."""

import math
import time
from collections import Counter
from typing import NamedTuple

from heliolog.config.times import DAY, HOUR

from ...runtime.backoff import Backoff

# Reason codes of MQTT 5, section 2.4
UNSUPPORTED_PROTOCOL = 0x84
BAD_CLIENT_ID = 0x85
TAKEN_OVER = 0x8E
RECEIVE_MAXIMUM_EXCEEDED = 0x93
RATE_TOO_HIGH = 0x96
QUOTA_EXCEEDED = 0x97
RETAIN_NOT_SUPPORTED = 0x9A
QOS_NOT_SUPPORTED = 0x9B

MAX_IN_FLIGHT = 20  # however many the broker takes, since all of them are sent again if the link dies
RETRY_SECONDS = 5.0  # after a refusal
_MAX_RETRY_SECONDS = 60.0
SUSPENSION_SECONDS = 60.0  # for a topic that makes the broker hang up; doubled each time
_MAX_SUSPENSION_SECONDS = 900.0
_HANG_UPS_TO_SUSPEND = 3  # one or two may be the link's doing
_FORGET_SECONDS = HOUR
_SAME_COMPLAINT_SECONDS = 0.4  # the refusals of messages that were in flight together count as one complaint
_FIRST_GAP_SECONDS = 0.02  # between messages, after the first complaint about their rate
_MAX_GAP_SECONDS = 1.0


class Limits(NamedTuple):
    """The limits of one connection. The defaults are those of MQTT 5, section 3.2.2.3."""

    keepalive_seconds: int
    retain: bool = True
    max_qos: int = 1
    receive_maximum: int | None = None
    max_packet_bytes: int | None = None
    wildcards: bool = True

    def narrowed_by(self, properties: object) -> "Limits":
        """Return these limits with those that the broker announced in the properties of its CONNACK."""
        return Limits(
            keepalive_seconds=getattr(properties, "ServerKeepAlive", self.keepalive_seconds),
            retain=self.retain and bool(getattr(properties, "RetainAvailable", True)),
            max_qos=min(self.max_qos, getattr(properties, "MaximumQoS", 1)),
            receive_maximum=getattr(properties, "ReceiveMaximum", None),
            max_packet_bytes=getattr(properties, "MaximumPacketSize", None),
            wildcards=bool(getattr(properties, "WildcardSubscriptionAvailable", True)),
        )

    def allows_size(self, topic: str, body: bytes, qos: int) -> bool:
        """Tell whether this message is within the broker's limit on the size of a packet."""
        return self.max_packet_bytes is None or packet_bytes(topic, len(body), qos) <= self.max_packet_bytes


def packet_bytes(topic: str, body_bytes: int, qos: int) -> int:
    """Return the size in bytes of an MQTT 5 PUBLISH without properties, at QoS 0 or 1."""
    topic_bytes = 2 + len(topic.encode())  # with its length
    packet_id_bytes = 2 * qos
    properties_bytes = 1  # only their length, which is 0
    remaining_bytes = topic_bytes + packet_id_bytes + properties_bytes + body_bytes
    header_bytes = 1 + math.ceil(remaining_bytes.bit_length() / 7)  # the type, and the length at 7 bits a byte
    return header_bytes + remaining_bytes


def retry_at(refusals: int) -> float:
    """Return when to try again, on the monotonic clock, after a refusal that followed `refusals` earlier ones.

    The gap grows, because each try on a metered link is paid for.
    """
    return time.monotonic() + Backoff(RETRY_SECONDS, _MAX_RETRY_SECONDS, factor=1.2).delay(refusals + 1)


class _Suspension(NamedTuple):
    """Why a subject must not be sent, and until when on the monotonic clock."""

    until: float
    cause: str
    is_certain: bool  # otherwise a failing link may be to blame


class LearnedLimits:
    """The limits that the broker has shown without announcing them. They outlast the connection that showed them.

    Many brokers hang up on a message that they forbid, and MQTT 3.1.1 has no other way to refuse one. So after a
    hang-up each subject's first request travels alone, which shows the one at fault, and that subject is suspended.
    (A subject is a topic, together with whether it is read or written.) A failing link looks the same, so the
    suspension ends with the first steady connection, unless the subject has ended a steady connection too.
    """

    def __init__(self, messages_per_second: int | None) -> None:
        """Begin with no limit but the station file's `messages_per_second`, if that is set."""
        self.should_probe = False  # the last connection ended in an unexplained hang-up
        self._configured_gap_seconds = 1 / messages_per_second if messages_per_second else 0.0
        self._hang_ups: Counter[str] = Counter()  # by subject, since its last answer
        self._suspensions: dict[str, _Suspension] = {}  # by subject
        self._complained_at = -math.inf
        self._reset_limits()

    def _reset_limits(self) -> None:
        """Go back to the widest window, the configured rate, retained messages and QoS 1."""
        self.max_in_flight = MAX_IN_FLIGHT
        self.gap_seconds = self._configured_gap_seconds  # between two messages
        self.retain = True
        self.max_qos = 1

    def forget_if_old(self) -> None:
        """Reset the limits if the broker has not complained for an hour, since its settings may have changed."""
        if time.monotonic() - self._complained_at > _FORGET_SECONDS:
            self._reset_limits()

    def learn(self, code: int | None) -> bool:
        """Obey the limit that the reason code of a refusal or a DISCONNECT names. Return False if it names none."""
        now = time.monotonic()
        if code in (RECEIVE_MAXIMUM_EXCEEDED, RATE_TOO_HIGH, QUOTA_EXCEEDED):
            if now - self._complained_at > _SAME_COMPLAINT_SECONDS:
                self.max_in_flight = max(self.max_in_flight // 2, 1)
                if code != RECEIVE_MAXIMUM_EXCEEDED:
                    self.gap_seconds = min(max(2 * self.gap_seconds, _FIRST_GAP_SECONDS), _MAX_GAP_SECONDS)
        elif code == RETAIN_NOT_SUPPORTED:
            self.retain = False
        elif code == QOS_NOT_SUPPORTED:
            self.max_qos = 0
        else:
            return False
        self._complained_at = now
        return True

    def note_hang_up(self, subject: str, cause: str, *, steady: bool) -> None:
        """Count a hang-up that came while only this subject awaited an answer, and suspend it from the third on.

        `steady` says that the connection had been working, which makes it certain that the subject is to blame. Only
        then does the suspension grow with each hang-up.
        """
        self._hang_ups[subject] += 1
        earlier_suspensions = self._hang_ups[subject] - _HANG_UPS_TO_SUSPEND
        if earlier_suspensions < 0:
            return
        is_certain = steady or (subject in self._suspensions and self._suspensions[subject].is_certain)
        backoff = Backoff(SUSPENSION_SECONDS, _MAX_SUSPENSION_SECONDS)
        if is_certain:
            seconds = backoff.delay(earlier_suspensions + 1)
        else:
            seconds = backoff.delay(1)
            cause += "; or else the link is failing"
        self._suspensions[subject] = _Suspension(time.monotonic() + seconds, cause, is_certain)

    def suspend_optional_subscription(self, subject: str) -> None:
        """Suspend an optional subscription that was unanswered at a hang-up: briefly, or for a day from the third time.

        It is suspended at once, because nothing should be held up by a subscription that is not needed.
        """
        self._hang_ups[subject] += 1
        seconds = SUSPENSION_SECONDS if self._hang_ups[subject] < _HANG_UPS_TO_SUSPEND else DAY
        self._suspensions[subject] = _Suspension(time.monotonic() + seconds, "it hangs up", is_certain=True)

    def note_answer(self, subject: str) -> None:
        """Forget a subject's hang-ups and its suspension, now that the broker has answered it."""
        if self._hang_ups.pop(subject, None):
            self._suspensions.pop(subject, None)

    def suspension_cause(self, subject: str, *, steady: bool) -> str | None:
        """Return why a subject must not be sent now, or None.

        An uncertain suspension is disregarded while the connection is `steady`, but it stays on record.
        """
        suspension = self._suspensions.get(subject)
        if suspension is None or time.monotonic() >= suspension.until:
            return None
        if steady and not suspension.is_certain:
            return None
        return suspension.cause
