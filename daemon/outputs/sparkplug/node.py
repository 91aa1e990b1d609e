"""The edge node's session: its will, birth, data, rebirth and death, and its wait for the primary host.

On a new connection the node is *unborn*. It subscribes to its commands (NCMD) and to the primary host's STATE, if it
has one, and waits for that host to be online. It then sends a birth (NBIRTH), which declares every metric, and is
*born*. A born node sends data (NDATA): current values as they change, and history from the store in between. Each
message has the next `seq`, by which a host notices a loss.

The birth is repeated when a host asks for it, when the primary host restarts, and when a channel's unit changes. A
refused message makes the node unborn, until it tries another birth. If the primary host goes offline, the node sends
its death (NDEATH) and connects again. The same death is its will.

Data goes at QoS 0, so a barrier follows each birth and each batch of history. Only its answer confirms the batch.
"""

import time
from functools import partial

from ...context import Context
from ...messages import Estimate, Record
from ...runtime.health import HealthReport
from ..broker.limits import retry_at
from ..broker.link import Will
from ..broker.session import Leave, Session
from .birth import Birth, BirthDeath, encode_birth
from .current import CurrentValues
from .history import BROKER_DOUBT_SECONDS, HOST_DOUBT_SECONDS, Pace, Replay
from .host import PrimaryHost
from .metrics import Metrics
from .wire import REBIRTH, Malformed, Metric, asks_rebirth, encode

HOST_GRACE_SECONDS = 3.0  # for the retained STATE to arrive
_BATCH_ENTRIES = 5  # of each stream, between two barriers
_SEQ_MODULUS = 256


class NodeReport(HealthReport, frozen=True):
    """The edge node's counts since the daemon started."""

    section = "sparkplug"
    births: int
    ignored_commands: int
    ignored_states: int


class EdgeNode(Session):
    """Sends the current values as they change, and history from the store in between."""

    leave_with_will = True

    def __init__(self, context: Context) -> None:
        """Open a replay of the records and of the estimates, and ask to be woken by every new value."""
        super().__init__("sparkplug", context)
        table = context.config.sparkplug
        assert table is not None
        self._group = table.group
        self._node = table.node or context.config.station.id
        self._datatypes = table.datatypes
        self._host = PrimaryHost(table.primary_host) if table.primary_host else None
        self._metrics = Metrics(context)
        self._bd_seq = BirthDeath(context)
        self._replays = {"record": Replay(Record, context), "estimate": Replay(Estimate, context)}
        self._counts = {"births": 0, "ignored_commands": 0, "ignored_states": 0}
        self._pace = Pace()
        context.health.report(NodeReport(**self._counts))
        self._current = CurrentValues(self._metrics, self.table.live_seconds, context)
        for slot in self._current.slots.values():
            slot.listen(self.wake)

    def make_will(self, protocol: int) -> Will:
        """Choose the next `bdSeq`, and return a death that carries it."""
        self._bd_seq.offer(protocol)
        return Will(self._topic("NDEATH"), self._encode_death(), retain=False)

    def on_will_sent(self, protocol: int) -> None:
        """Count the will's `bdSeq` as used, since the broker may have read it."""
        self._bd_seq.sent(protocol)

    def on_connected(self) -> None:
        """Begin unborn, with nothing subscribed to and the primary host taken to be offline."""
        self._bd_seq.accepted()
        self._seq: int | None = None  # of the last message; None while the node is unborn
        self._birth_is_due = self._host is None
        self._pending_barrier: object = None  # a token for the barrier whose answer is awaited
        # The subscriptions that are not granted yet, with the broker's reason, which is empty until it refuses
        self._ungranted = {self._topic("NCMD"): ""}
        self._retry_at = 0.0  # for a birth or a subscription that the broker would not take
        self._tries = 0
        if self._host:
            self._ungranted[self._host.topic] = ""
            self._host.online = False

    def pump(self) -> None:
        """Subscribe if need be. Then send a birth if one is due or, once born, the changed values and some history."""
        now = time.monotonic()
        if now >= self._retry_at:
            self._try_subscriptions_and_birth()
        self._report_absent_host(now)
        if not self.connection.can_send_now():
            return
        if self._birth_is_due or (self._is_born and self._metrics.is_outdated):
            self._send_birth()
        elif self._is_born:
            for topic in self._current.slots:
                self._send_changes(topic)
            self._send_history()

    def on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        """Handle a command, or a STATE of the primary host."""
        if topic == self._topic("NCMD"):
            self._on_command(payload)
        elif self._host and topic == self._host.topic:
            self._on_host_state(self._host, payload)

    def is_busy(self) -> bool:
        """Tell whether the node is born and has history that is unsent or unconfirmed."""
        return self._is_born and any(replay.behind() for replay in self._replays.values())

    def on_closing(self) -> None:
        """Send the node's death."""
        self._seq = None
        self.connection.publish(self._topic("NDEATH"), self._encode_death(), 1)

    @property
    def _is_born(self) -> bool:
        """Tell whether a birth has been sent on this connection, and nothing has been refused since."""
        return self._seq is not None

    def _try_subscriptions_and_birth(self) -> None:
        """Ask for the subscriptions that are new or were refused, and make a birth due if one may be tried."""
        is_first_try = self._tries == 0
        self._retry_at = retry_at(self._tries)
        self._tries += 1
        for topic, refusal in self._ungranted.items():
            if refusal or is_first_try:
                self.connection.subscribe(topic, 1, partial(self._on_subscription_answer, topic))
        if not self._is_born and (self._host is None or self._host.online):
            self._birth_is_due = True

    def _report_absent_host(self, now: float) -> None:
        """Raise a fault if the primary host is not online, although its STATE has had time to arrive."""
        host = self._host
        if host is None or host.online or host.topic in self._ungranted:
            return
        grace_seconds = HOST_GRACE_SECONDS + 2 * self.connection.link.round_trip
        if now - self.connection.opened_at > grace_seconds:
            self.context.health.fault("sparkplug.host", host.describe_absence())

    def _send_birth(self) -> None:
        """Send the fullest birth that the broker takes, and rewind the history. If it takes none, stay unborn."""
        self._metrics.refresh()
        now = self._now_ms()
        topic = self._topic("NBIRTH")
        limits = self.connection.limits
        metrics = [self._bd_seq_metric(now), Metric(REBIRTH, now, bool, False), *self._current.take_all(now)]
        birth = encode_birth(metrics, self._metrics.optional, now, lambda body: limits.allows_size(topic, body, 0))
        self._seq = None
        self._birth_is_due = False
        self._pending_barrier = None
        self._undeclared = birth.left_out
        self._birth_was_shortened = birth.lacks != "nothing"
        if self._birth_was_shortened:
            self._report_shortened_birth(birth)
        if birth.payload is None:
            return
        for replay in self._replays.values():
            replay.rewind(BROKER_DOUBT_SECONDS)
        self._seq = 0
        self.connection.publish(topic, birth.payload, on_answer=self._on_publish_answer)
        self._send_barrier()
        self._count("births")

    def _report_shortened_birth(self, birth: Birth) -> None:
        """Show in health that the birth is too large: as a warning if only optional metrics are lost, else a fault."""
        limit = self.connection.limits.max_packet_bytes
        sizes = f"the broker takes no packet over {limit} bytes and NBIRTH has {birth.full_bytes}"
        outcome = f"it lacks {birth.lacks}" if birth.payload else "nothing is sent"
        message = f"{sizes}, so {outcome}; raise that limit"
        if birth.lacks == "the optional metrics":
            self.context.health.warn("sparkplug.birth", message)
        else:
            self.context.health.fault("sparkplug.birth", message)

    def _send_changes(self, topic: str) -> None:
        """Send what has changed in a topic's current values, and let its replay catch up to there."""
        if metrics := self._current.take_changes(topic, self._now_ms()):
            self._send_data(metrics)
            if topic in self._replays:
                self._replays[topic].reach(self._current.sent_as_current(topic))

    def _send_history(self) -> None:
        """Send the next batch of stored entries and a barrier, if the last batch is confirmed and the pace allows."""
        if not self.is_busy():
            self._pace.recover()
        if self._pending_barrier is not None or not self._pace.allows(time.monotonic()):
            return
        batches = {topic: replay.take(_BATCH_ENTRIES) for topic, replay in self._replays.items()}
        for topic, entries in batches.items():
            for entry in entries or ():
                self._send_data(self._metrics.from_message(topic, entry), historical=True)
                self._pace.sent()
        if any(entries is not None for entries in batches.values()):
            self._send_barrier()

    def _send_data(self, metrics: list[Metric], *, historical: bool = False) -> None:
        """Send the metrics that the birth declared in an NDATA, or in several if one is too large for the broker."""
        assert self._seq is not None
        topic = self._topic("NDATA")
        seq = (self._seq + 1) % _SEQ_MODULUS
        metrics = [metric for metric in metrics if metric.name not in self._undeclared]
        body = encode(metrics, self._now_ms(), seq, datatypes=self._datatypes, historical=historical)
        if len(metrics) > 1 and not self.connection.limits.allows_size(topic, body, 0):
            middle = len(metrics) // 2
            self._send_data(metrics[:middle], historical=historical)
            self._send_data(metrics[middle:], historical=historical)
        elif metrics:
            self._seq = seq
            self.connection.publish(topic, body, on_answer=self._on_publish_answer)

    def _send_barrier(self) -> None:
        """Ask the broker to show that it has read everything so far. The answer to an earlier barrier is then void."""
        token = object()
        self._pending_barrier = token
        self.connection.send_barrier(lambda _refusal: self._on_barrier_answer(token))

    def _on_barrier_answer(self, token: object) -> None:
        """Confirm the history that went before a barrier, and clear the birth's fault once data is getting through."""
        if token is not self._pending_barrier:
            return
        self._pending_barrier = None
        for replay in self._replays.values():
            replay.confirm()
        if self._seq and not self._birth_was_shortened:  # A `seq` of 0 is the birth's own.
            self.context.health.clear("sparkplug.birth")

    def _on_publish_answer(self, refusal: str | None) -> None:
        """Become unborn if a message was refused: the host has missed it, so nothing more may be sent or confirmed."""
        if refusal:
            self._seq = None
            self._pending_barrier = None
            self._retry_at = retry_at(self._tries)
            self.context.health.fault("sparkplug.birth", f"the broker refused a message: {refusal}")

    def _on_command(self, payload: bytes) -> None:
        """Obey a request for a rebirth, and slow down any replay. Count every other command as ignored."""
        try:
            is_rebirth = asks_rebirth(payload)
        except Malformed:
            is_rebirth = False
        if not is_rebirth:
            self._count("ignored_commands")
            return
        if self._is_born:  # A node that waits for its host goes on waiting.
            self._birth_is_due = True
        if self.is_busy():
            self._pace.slow_down()

    def _on_host_state(self, host: PrimaryHost, payload: bytes) -> None:
        """Follow the primary host: rewind the history if it has been away, and make a birth due when it is back.

        Raises Leave if the host goes offline while the node is born.
        """
        change = host.take_state(payload)
        if change == "ignored":
            self._count("ignored_states")
        if change in ("offline", "restarted"):
            self._pending_barrier = None
            for replay in self._replays.values():
                replay.rewind(HOST_DOUBT_SECONDS)
        if change in ("online", "restarted"):
            self._birth_is_due = True
            self.context.health.clear("sparkplug.host")
        elif change == "offline":
            self._birth_is_due = False
            if self._is_born:
                raise Leave

    def _on_subscription_answer(self, topic: str, refusal: str | None) -> None:
        """Note whether a subscription was granted. A refusal raises a fault, which stands until all are granted."""
        if refusal:
            self._ungranted[topic] = refusal
        else:
            self._ungranted.pop(topic, None)
        if refused := [name for name, reason in self._ungranted.items() if reason]:
            self.context.health.fault("sparkplug.access", f"the broker refuses to let us read {' and '.join(refused)}")
        elif not self._ungranted:
            self.context.health.clear("sparkplug.access")

    def _topic(self, message_type: str) -> str:
        """Return this node's MQTT topic for a type of message, such as NDATA."""
        return f"spBv1.0/{self._group}/{message_type}/{self._node}"

    def _bd_seq_metric(self, now: int) -> Metric:
        """Return the metric that pairs this connection's death with its births."""
        return Metric("bdSeq", now, int, self._bd_seq.number)

    def _encode_death(self) -> bytes:
        """Return the payload of an NDEATH, which holds only `bdSeq`."""
        now = self._now_ms()
        return encode([self._bd_seq_metric(now)], now, None, declare=True)

    def _now_ms(self) -> int:
        """Return the time in milliseconds since 1970."""
        return round(self.context.clock.now() * 1000)

    def _count(self, counter: str) -> None:
        """Add one to a field of `NodeReport`, and show the counts in health."""
        self._counts[counter] += 1
        self.context.health.report(NodeReport(**self._counts))
