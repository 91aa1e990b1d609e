"""The edge node's session: will, birth, data, rebirth, the primary host and death."""

import contextlib
import time
from functools import partial

from ...context import Context
from ...messages import Estimate, Record
from ...runtime.health import HealthReport
from ..broker.limits import retry_at
from ..broker.link import Will
from ..broker.session import Leave, Session
from .birth import BirthDeath, fit_birth
from .current import Current
from .history import BROKER_DOUBT_SECONDS, HOST_DOUBT_SECONDS, Pace, Replay
from .host import PrimaryHost
from .metrics import Metrics
from .wire import REBIRTH, Malformed, Metric, asks_rebirth, encode

HOST_GRACE_SECONDS = 3.0  # for the retained STATE to arrive
_BATCH = 5  # of each stream, between two proofs that the broker is reading


class NodeReport(HealthReport, frozen=True):
    """Counts since the start."""

    section = "sparkplug"
    births: int
    ignored_commands: int
    ignored_states: int


class EdgeNode(Session):
    """Sends the current values as they change, and history from the store in between."""

    leave_with_will = True

    def __init__(self, context: Context) -> None:
        super().__init__("sparkplug", context)
        table = context.config.sparkplug
        assert table is not None
        self._group, self._node = table.group, table.node or context.config.station.id
        self._datatypes = table.datatypes
        self._host = PrimaryHost(table.primary_host) if table.primary_host else None
        self._metrics, self._bd_seq = Metrics(context), BirthDeath(context)
        self._histories = {"record": Replay(Record, context), "estimate": Replay(Estimate, context)}
        self._counts = dict.fromkeys(("births", "ignored_commands", "ignored_states"), 0)
        self._pace = Pace()
        context.health.report(NodeReport(**self._counts))
        self._current = Current(self._metrics, self.table.live_seconds, context)
        for slot in self._current.slots.values():
            slot.listen(self.wake)

    def make_will(self, protocol: int) -> Will:
        self._bd_seq.offer(protocol)
        return Will(self._topic("NDEATH"), self._death(), retain=False)

    def on_will_sent(self, protocol: int) -> None:
        self._bd_seq.sent(protocol)

    def on_connected(self) -> None:
        self._bd_seq.accepted()
        self._seq: int | None = None  # of the last message; None until the birth
        self._birth_due = self._host is None
        self._barrier: object = None
        self._unread = dict.fromkeys([self._topic("NCMD"), *([self._host.topic] if self._host else [])], "")
        self._retry_at, self._tries = 0.0, 0  # for a birth or a subscription that the broker would not take
        if self._host:
            self._host.online = False

    def pump(self) -> None:
        now, host = time.monotonic(), self._host
        if now >= self._retry_at:
            unread = [topic for topic, refusal in self._unread.items() if refusal or not self._tries]
            self._retry_at, self._tries = retry_at(self._tries), self._tries + 1
            for topic in unread:
                self.connection.subscribe(topic, 1, partial(self._subscribed, topic))
            self._birth_due |= self._seq is None and (host is None or host.online)
        if host and not host.online and host.topic not in self._unread:
            grace = HOST_GRACE_SECONDS + 2 * self.connection.link.round_trip
            if now - self.connection.opened_at > grace:
                self.context.health.fault("sparkplug.host", host.absence())
        if not self.connection.can_send_now():
            return
        if self._birth_due or (self._seq is not None and self._metrics.outdated):
            self._birth()
        elif self._seq is not None:
            for topic in self._current.slots:
                self._update(topic)
            self._replay()

    def on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == self._topic("NCMD"):
            self._command(payload)
        elif self._host and topic == self._host.topic:
            self._host_state(self._host, payload)

    def is_busy(self) -> bool:
        return self._seq is not None and any(each.behind() for each in self._histories.values())

    def on_closing(self) -> None:
        self._seq = None
        self.connection.publish(self._topic("NDEATH"), self._death(), 1)

    def _birth(self) -> None:
        self._metrics.describe()
        now, topic, limits = self._now(), self._topic("NBIRTH"), self.connection.limits
        metrics = [self._bd_seq_metric(now), Metric(REBIRTH, now, bool, False), *self._current.everything(now)]
        birth = fit_birth(metrics, self._metrics.optional, now, lambda body: limits.allows_size(topic, body, 0))
        self._seq, self._birth_due, self._barrier, self._left_out = None, False, None, birth.left_out
        self._shortened = birth.lacks != "nothing"
        if self._shortened:
            health = self.context.health
            tell = health.warn if birth.lacks == "the optional metrics" else health.fault
            outcome = f"it lacks {birth.lacks}" if birth.payload else "nothing is sent"
            sizes = f"the broker takes no packet over {limits.max_packet_bytes} bytes and NBIRTH has {birth.full_bytes}"
            tell("sparkplug.birth", f"{sizes}, so {outcome}; raise that limit")
        if birth.payload is None:
            return
        for history in self._histories.values():
            history.rewind(BROKER_DOUBT_SECONDS)
        self._seq = 0
        self.connection.publish(topic, birth.payload, on_answer=self._refused)
        self._ask_for_proof()
        self._count("births")

    def _update(self, topic: str) -> None:
        if metrics := self._current.changes(topic, self._now()):
            self._data(metrics)
            if topic in self._histories:
                self._histories[topic].reach(self._current.shown(topic))

    def _replay(self) -> None:
        if not self.is_busy():
            self._pace.recover()
        if self._barrier is not None or not self._pace.allows(time.monotonic()):
            return
        batches = {topic: each.take(_BATCH) for topic, each in self._histories.items()}
        for topic, entries in batches.items():
            for entry in entries or ():
                self._data(self._metrics.of(topic, entry), historical=True)
                self._pace.sent()
        if any(entries is not None for entries in batches.values()):
            self._ask_for_proof()

    def _ask_for_proof(self) -> None:
        """Data is QoS 0 and gets no answer of its own."""
        self._barrier = barrier = object()
        self.connection.send_barrier(lambda _refusal: self._confirm(barrier))

    def _confirm(self, barrier: object) -> None:
        if barrier is not self._barrier:
            return
        self._barrier = None
        for history in self._histories.values():
            history.confirm()
        if self._seq and not self._shortened:
            self.context.health.clear("sparkplug.birth")

    def _refused(self, refusal: str | None) -> None:
        """The host has missed a message, so nothing more is sent or confirmed until the next birth."""
        if refusal:
            self._seq = self._barrier = None
            self._retry_at = retry_at(self._tries)
            self.context.health.fault("sparkplug.birth", f"the broker refused a message: {refusal}")

    def _data(self, metrics: list[Metric], *, historical: bool = False) -> None:
        assert self._seq is not None
        topic, seq = self._topic("NDATA"), (self._seq + 1) % 256
        metrics = [metric for metric in metrics if metric.name not in self._left_out]
        body = encode(metrics, self._now(), seq, datatypes=self._datatypes, historical=historical)
        if len(metrics) > 1 and not self.connection.limits.allows_size(topic, body, 0):
            for half in (metrics[: len(metrics) // 2], metrics[len(metrics) // 2 :]):
                self._data(half, historical=historical)
        elif metrics:
            self._seq = seq
            self.connection.publish(topic, body, on_answer=self._refused)

    def _command(self, payload: bytes) -> None:
        with contextlib.suppress(Malformed):
            if asks_rebirth(payload):
                self._birth_due |= self._seq is not None  # a node that waits for its host goes on waiting
                if self.is_busy():
                    self._pace.slow_down()
                return
        self._count("ignored_commands")

    def _host_state(self, host: PrimaryHost, payload: bytes) -> None:
        news = host.hear(payload)
        if news == "ignored":
            self._count("ignored_states")
        if news in ("offline", "restarted"):
            self._barrier = None
            for history in self._histories.values():
                history.rewind(HOST_DOUBT_SECONDS)
        if news in ("online", "restarted"):
            self._birth_due = True
            self.context.health.clear("sparkplug.host")
        elif news == "offline":
            self._birth_due = False
            if self._seq is not None:
                raise Leave

    def _subscribed(self, topic: str, refusal: str | None) -> None:
        if refusal:
            self._unread[topic] = refusal
        else:
            self._unread.pop(topic, None)
        if refused := [name for name, reason in self._unread.items() if reason]:
            self.context.health.fault("sparkplug.access", f"the broker refuses to let us read {' and '.join(refused)}")
        elif not self._unread:
            self.context.health.clear("sparkplug.access")

    def _topic(self, kind: str) -> str:
        return f"spBv1.0/{self._group}/{kind}/{self._node}"

    def _bd_seq_metric(self, now: int) -> Metric:
        return Metric("bdSeq", now, int, self._bd_seq.number)

    def _death(self) -> bytes:
        now = self._now()
        return encode([self._bd_seq_metric(now)], now, None, declare=True)

    def _now(self) -> int:
        return round(self.context.clock.now() * 1000)

    def _count(self, what: str) -> None:
        self._counts[what] += 1
        self.context.health.report(NodeReport(**self._counts))
