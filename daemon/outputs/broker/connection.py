"""An accepted connection, which sends requests as fast as the broker allows and reports the answer to each.

A request is first *queued*. QoS 1 messages queue for a place in the window of unacknowledged messages, and all other
requests go in an express queue that overtakes them. Once sent, a request is *awaiting its acknowledgement*, and then
it is *answered*: its callback is told that it was accepted, or why it was refused.

MQTT does not acknowledge a QoS 0 message. Where an answer is needed all the same, a *barrier* follows the message. That
is an UNSUBSCRIBE from a topic that was never subscribed to. TCP keeps order, so the broker's answer to the barrier
shows that it has read everything before it.

Many brokers refuse a message by hanging up, which does not say which message it was. So the connection that follows an
unexplained hang-up is *probing*: the first request on each topic travels alone, as the *probe*. If the broker hangs up
again, the probe is blamed, and `LearnedLimits` suspends its topic once that has happened a few times.
"""

import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

from paho.mqtt.client import MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from .limits import MAX_IN_FLIGHT, RATE_TOO_HIGH, TAKEN_OVER, LearnedLimits, packet_bytes
from .link import BrokerLink, Disconnect, HangUp, explain

ANSWER_SECONDS = 20.0  # the wait for the oldest request's answer; longer on a slow link or with a long keep-alive
STEADY_SECONDS = 4.0  # a connection that has lasted so long shows that the link works
RETAIN_GAP_SECONDS = 1.05  # cloud brokers take one retained message a second on each topic
_SCARCE_GAP_SECONDS = 0.25  # with a longer gap between messages, `live` would crowd out a backlog
_IDLE_SECONDS = 1.0  # the wait for the socket when no request is waiting for its time
_BARRIER_TOPIC = "heliolog-barrier"

AnswerCallback = Callable[[str | None], None]  # takes the reason for a refusal, or None if the request was accepted
MessageCallback = Callable[[str, bytes, bool], None]  # topic, payload, and whether it was retained before we subscribed


class _Request(NamedTuple):
    """Something to send to the broker, and the callback that hears the answer."""

    kind: Literal["publish", "subscribe", "barrier"]
    topic: str
    on_answer: AnswerCallback | None
    body: bytes = b""
    qos: int = 0
    retain: bool = False

    @property
    def subject(self) -> str:
        """Return the kind and the topic as one key, since access rules tell reading a topic from writing it."""
        return f"{self.kind} {self.topic}"

    @property
    def is_optional_subscription(self) -> bool:
        """Tell whether this is a subscription whose answer nothing waits for."""
        return self.kind == "subscribe" and self.on_answer is None


class Connection:
    """Queues an output's requests, and exchanges them with the broker each time that `take_turn` is called.

    Every callback runs inside `take_turn`. A callback whose connection ends before the answer is never called.
    """

    def __init__(self, link: BrokerLink, learned_limits: LearnedLimits, on_message: MessageCallback) -> None:
        """Take over a link that the broker has accepted. `on_message` is given each message that arrives."""
        self.link = link
        self.limits = link.limits
        self.opened_at = time.monotonic()
        self.answer_timeout = max(2 * link.limits.keepalive_seconds, 3 * link.round_trip, ANSWER_SECONDS)  # seconds
        self.ended_on_probe = False  # the broker hung up on one request, which may have been the cause
        self._learned_limits = learned_limits
        self._due_callbacks: deque[Callable[[], None]] = deque()

        self._express_queue: deque[_Request] = deque()
        self._window_queue: deque[_Request] = deque()
        self._in_flight = 0  # places taken in the window
        self._published_at = self.opened_at
        self._retained_at: dict[str, float] = {}  # by topic

        self._awaiting_ack: dict[int, list[_Request]] = {}  # by packet id, oldest first
        self._awaiting_since = self.opened_at
        self._optional_subscriptions: dict[int, str] = {}  # the subjects of the unanswered ones, by packet id

        self._is_probing = learned_limits.should_probe
        self._probe: _Request | None = None
        self._probed_subjects: set[str] = set()  # those that the broker answered without hanging up

        client = link.client
        callbacks = self._due_callbacks
        client.on_message = lambda _c, _d, message: callbacks.append(partial(_deliver, message, on_message))
        client.on_publish = lambda _c, _d, packet_id, reason, properties: self._on_ack(packet_id, reason, properties)
        client.on_subscribe = lambda _c, _d, packet_id, reasons, properties: self._on_ack(
            packet_id, next(iter(reasons), None), properties
        )
        client.on_unsubscribe = lambda _c, _d, packet_id, _reasons, _properties: self._on_ack(packet_id)

    def publish(
        self, topic: str, body: bytes, qos: int = 0, on_answer: AnswerCallback | None = None, *, retain: bool = False
    ) -> None:
        """Queue a message. `on_answer` hears the broker's answer or, at QoS 0, whether the message could be sent."""
        if retain:
            self._retained_at[topic] = time.monotonic()
        request = _Request("publish", topic, on_answer, body, qos, retain and self.limits.retain)
        if qos:
            self._window_queue.append(request)
        else:
            self._express_queue.append(request)

    def subscribe(self, topic: str, qos: int = 0, on_answer: AnswerCallback | None = None) -> None:
        """Queue a subscription, which goes out ahead of anything that is published later.

        With no callback, the subscription is optional: nothing waits for it, and it is given up if the broker hangs up
        on it. A topic with a `+` is skipped if the broker has no wildcards.
        """
        if self.limits.wildcards or "+" not in topic:
            self._express_queue.append(_Request("subscribe", topic, on_answer, qos=qos))

    def send_barrier(self, on_answer: AnswerCallback) -> None:
        """Queue a barrier, so that `on_answer` is called once the broker has read every earlier QoS 0 message."""
        self._express_queue.append(_Request("barrier", "", on_answer))

    def can_send_now(self) -> bool:
        """Tell whether a QoS 0 message would go out at once, without taking a scarce turn from a backlog.

        Outputs ask this first, so that a slow link gets the newest values and not a queue of old ones.
        """
        backlog_comes_first = self._learned_limits.gap_seconds > _SCARCE_GAP_SECONDS and self._window_queue
        return not (self._express_queue or backlog_comes_first or self.link.client.want_write())

    def may_retain(self, topic: str) -> bool:
        """Tell whether enough time has passed since the topic's last retained message to publish another."""
        retained_at = self._retained_at.get(topic)
        if retained_at is None or not self.limits.retain:
            return True
        return time.monotonic() - retained_at >= RETAIN_GAP_SECONDS

    def is_steady(self) -> bool:
        """Tell whether the connection has lasted long enough to show that the link works."""
        return time.monotonic() - self.opened_at > STEADY_SECONDS

    def is_busy(self) -> bool:
        """Tell whether anything is unsent or unanswered, or a callback has yet to run."""
        if self._express_queue or self._window_queue or self._awaiting_ack or self._due_callbacks:
            return True
        return self.link.client.want_write()

    def take_turn(self, seconds: float, wakeup_fd: int) -> None:
        """Send what may go, wait up to `seconds` for the broker or the eventfd `wakeup_fd`, and run the callbacks.

        Raises Disconnect if the connection has ended, or if an acknowledgement is overdue.
        """
        if self.link.client.socket() is not None:
            seconds = min(seconds, self._send_queued())
            if self.limits.keepalive_seconds:
                seconds = min(seconds, self.limits.keepalive_seconds / 4)  # so that a ping is never late
        try:
            self.link.exchange(0 if self._due_callbacks else seconds, wakeup_fd)
        except HangUp as hang_up:
            self._learn_from_hang_up(hang_up)
            raise
        while self._due_callbacks:
            callback = self._due_callbacks.popleft()
            callback()
        self._check_for_overdue_ack()

    def _check_for_overdue_ack(self) -> None:
        """Raise Disconnect if the oldest request has waited too long for its acknowledgement.

        The broker may still answer pings. But MQTT sends a message again only on a new connection, so on this one the
        request would wait for ever.
        """
        if self._awaiting_ack and time.monotonic() - self._awaiting_since > self.answer_timeout:
            broker_is_alive = self.link.heard_at > self._awaiting_since + self.limits.keepalive_seconds / 2
            if broker_is_alive:  # It may have discarded what was over its rate.
                self._learned_limits.learn(RATE_TOO_HIGH)
            raise Disconnect("does not acknowledge a message")

    def _send_queued(self) -> float:
        """Hand paho every queued request that may go now, and return the seconds to wait before trying again."""
        learned = self._learned_limits
        learned.forget_if_old()
        window = min(self.limits.receive_maximum or MAX_IN_FLIGHT, learned.max_in_flight)
        needing_barrier: list[_Request] = []
        pause = _IDLE_SECONDS
        while queue := self._next_queue(window):
            request = queue[0]
            now = time.monotonic()
            if refusal := self._predict_refusal(request):
                self._refuse(queue.popleft(), refusal)
                continue
            gap_left = self._published_at + learned.gap_seconds - now
            if request.kind == "publish" and gap_left > 0:
                pause = gap_left
                break
            if self._must_travel_alone(request):
                if self._awaiting_ack or needing_barrier:
                    break
                self._probe = request
            queue.popleft()
            needs_barrier = self._send(request, now)
            if needs_barrier:
                needing_barrier.append(request)
        if needing_barrier:
            _, packet_id = self.link.client.unsubscribe(_BARRIER_TOPIC)
            self._await_ack(packet_id, needing_barrier)
        return pause

    def _next_queue(self, window: int) -> deque[_Request] | None:
        """Return the queue to send from next, which may be empty, or None while a probe or a full window blocks it."""
        if self._probe:
            return None
        if self._express_queue:
            return self._express_queue
        if self._in_flight < window:
            return self._window_queue
        return None

    def _must_travel_alone(self, request: _Request) -> bool:
        """Tell whether the request has to be sent as a probe, because it is the first on its subject while probing."""
        if request.kind == "barrier" or request.is_optional_subscription:
            return False
        return self._is_probing and request.subject not in self._probed_subjects

    def _predict_refusal(self, request: _Request) -> str | None:
        """Return why the broker is known to refuse this request, or None if it may be sent.

        Such a request is never sent, because the broker would hang up, and so cut off every other topic too.
        """
        if not self.limits.allows_size(request.topic, request.body, min(request.qos, self.limits.max_qos)):
            return f"it takes no packet over {self.limits.max_packet_bytes} bytes; raise that limit"
        return self._learned_limits.suspension_cause(request.subject, steady=self.is_steady())

    def _send(self, request: _Request, now: float) -> bool:
        """Hand one request to paho. Return True if it needs an answer that only a barrier after it can give."""
        if request.kind == "barrier":
            return True
        if request.kind == "publish":
            return self._send_message(request, now)
        _, packet_id = self.link.client.subscribe(request.topic, request.qos)
        if request.is_optional_subscription:
            self._optional_subscriptions[packet_id or 0] = request.subject
        else:
            self._await_ack(packet_id, [request])
        return False

    def _send_message(self, request: _Request, now: float) -> bool:
        """Publish at the highest QoS that both the request and the broker allow. Return True if a barrier is needed.

        That is so for a probe at QoS 0, and for a QoS 1 message to a broker that takes only QoS 0.
        """
        self._published_at = now
        self._in_flight += request.qos
        qos = min(request.qos, self.limits.max_qos)
        packet_id = self.link.client.publish(request.topic, request.body, qos, request.retain).mid
        if qos:
            self._await_ack(packet_id, [request])
            return False
        if request.qos or self._probe:
            return True
        self._schedule_answer(request, None)
        return False

    def _await_ack(self, packet_id: int | None, requests: list[_Request]) -> None:
        """Note that the acknowledgement of this packet will answer the requests."""
        if packet_id is None:
            return  # The connection has gone, which the next exchange finds.
        if not self._awaiting_ack:
            self._awaiting_since = time.monotonic()
        self._awaiting_ack[packet_id] = requests

    def _on_ack(self, packet_id: int, reason: ReasonCode | None = None, properties: object = None) -> None:
        """Take the broker's acknowledgement of a packet, and accept or refuse the requests that waited for it."""
        if subject := self._optional_subscriptions.pop(packet_id, None):
            self._learned_limits.note_answer(subject)
        oldest_packet_id = next(iter(self._awaiting_ack), None)
        if packet_id == oldest_packet_id:
            self._awaiting_since = time.monotonic()
        for request in self._awaiting_ack.pop(packet_id, ()):
            if request.kind == "publish":
                self._in_flight -= request.qos
            self._learned_limits.note_answer(request.subject)
            if request is self._probe:
                self._probe = None
                self._probed_subjects.add(request.subject)
            if reason is not None and reason.is_failure:
                self._learned_limits.learn(reason.value)
                self._refuse(request, explain(reason, properties))
            else:
                self._schedule_answer(request, None)

    def _refuse(self, request: _Request, refusal: str) -> None:
        """Refuse a request, and also the QoS 1 messages queued on the same topic, so that none overtakes it."""
        followers = [queued for queued in self._window_queue if queued.subject == request.subject]
        self._schedule_answer(request, refusal)
        for follower in followers:
            self._window_queue.remove(follower)
            self._schedule_answer(follower, refusal)

    def _schedule_answer(self, request: _Request, refusal: str | None) -> None:
        """Have the request's callback, if it has one, called with `refusal` at the end of this turn."""
        if request.on_answer:
            self._due_callbacks.append(partial(request.on_answer, refusal))

    def _learn_from_hang_up(self, hang_up: HangUp) -> None:
        """Work out what made the broker hang up, and note it for the next connection.

        A reason code may explain it. Otherwise the next connection probes, and the blame goes to the unanswered
        optional subscriptions or, if there are none, to the probe.
        """
        learned = self._learned_limits
        is_explained = learned.learn(hang_up.code) or hang_up.code == TAKEN_OVER
        learned.should_probe = not is_explained
        if is_explained:
            return
        if self._optional_subscriptions:
            for subject in self._optional_subscriptions.values():
                learned.suspend_optional_subscription(subject)
        elif self._probe:
            self.ended_on_probe = True
            cause = _describe_hang_up(hang_up, self._probe)
            learned.note_hang_up(self._probe.subject, cause, steady=self.is_steady())


def _describe_hang_up(hang_up: HangUp, request: _Request) -> str:
    """Return the words for a broker that hangs up on this request, with what the operator should check."""
    cause = "it hangs up"
    if hang_up.reason:
        cause += f" ({hang_up.reason})"
    fix = "check its access rules"
    if request.body:
        size = packet_bytes(request.topic, len(request.body), request.qos)
        fix += f", and that it takes {size} bytes"
    if request.retain:
        fix += ", or set mqtt.retain = false"
    return f"{cause}; {fix}"


def _deliver(message: MQTTMessage, on_message: MessageCallback) -> None:
    """Pass a received message to `on_message`. Raises Disconnect if its topic is not UTF-8."""
    try:
        topic = message.topic
    except UnicodeError:
        raise Disconnect("sent a topic that is not UTF-8") from None
    on_message(topic, bytes(message.payload), message.retain)
