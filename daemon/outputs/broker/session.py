"""The worker that every MQTT output is built on: it connects, serves, and connects again after each failure.

The package's docstring lists the states. This module also turns failures into faults in health. Two causes need care.
A *twin* is another station with the same id: the broker drops one of the two whenever the other connects. And a
connection that is cut again and again must show as one lasting fault, although each new connection succeeds.
"""

import math
import os
import time

import paho.mqtt.client as paho

from ...context import Context
from ...runtime.backoff import Backoff
from ...runtime.health import HealthReport
from ...runtime.supervisor import Heartbeat
from ..credentials import password_for, tls_for
from .connection import STEADY_SECONDS, Connection
from .handshake import Handshake
from .limits import TAKEN_OVER, LearnedLimits
from .link import Disconnect, HangUp, Login, Will

_FIRST_RETRY_SECONDS = 0.5
MAX_RETRY_SECONDS = 15.0
_METERED_KEEPALIVE_SECONDS = 60  # a longer keep-alive period is the sign of a link that is paid for by the byte
_METERED_RETRY_SECONDS = 300.0
_TURN_SECONDS = 1.0
_FAREWELL_SECONDS = 2.0  # for draining, and again for leaving
_FAREWELL_TURN_SECONDS = 0.05
_SHORT_CONNECTIONS_FOR_LASTING_FAULT = 3
_OUTPUTS = ("mqtt", "sparkplug", "homeassistant")  # a fault that several share is shown under the first of them
_REPEATED_CUTS = "the connection is cut again and again"
_TWIN_FIX = "give each its own station.id and mqtt.client_id"


class ClientReport(HealthReport, frozen=True, omit_defaults=True):
    """The health of an output that connects to a broker. A limit is shown only where the broker sets one."""

    section = "outputs"
    connected: bool
    protocol: str | None
    receive_maximum: int | None = None
    max_packet_bytes: int | None = None
    max_qos: int = 1
    retain: bool = True
    keepalive_seconds: int | None = None
    last_disconnect: str | None = None


class Leave(Exception):
    """Raised by an output that wants a new connection, which is no fault of the broker's."""


class Session:
    """A worker that stays connected to the broker.

    Subclasses fill in the hooks, from `make_will` to `on_closing`. All run on the worker's thread, and those from
    `on_connected` on may use `connection`.
    """

    connection: Connection
    leave_with_will = False  # whether an MQTT 5 DISCONNECT asks the broker to publish the will

    def __init__(self, name: str, context: Context) -> None:
        """Prepare the output called `name`. Raises ConfigError if the password or a certificate cannot be read."""
        table = context.config.mqtt
        assert table is not None
        self.name = name
        self.context = context
        self.table = table

        client_id = table.client_id or f"heliolog-{context.config.station.id}"
        if name != "mqtt":
            client_id += f"-{name}"
        login = Login(table, client_id, password_for(table, context.path), tls_for(table, context.path))
        self._learned_limits = LearnedLimits(table.messages_per_second)
        self._handshake = Handshake(login, self._learned_limits, self.make_will, self.on_will_sent)
        self._wakeup_fd = os.eventfd(0, os.EFD_NONBLOCK)
        self._max_retry_seconds = MAX_RETRY_SECONDS
        if table.keepalive_seconds > _METERED_KEEPALIVE_SECONDS:  # Each attempt costs kilobytes with TLS.
            self._max_retry_seconds = min(table.keepalive_seconds, _METERED_RETRY_SECONDS)

        self._last_disconnect: str | None = None
        self._short_connections = 0  # in a row
        # The JSON output can see a twin on its `status` topic, so the other outputs leave that to it if it runs.
        self.twin_is_ruled_out = table.json and name != "mqtt"
        self._twin_until = -math.inf
        self._fault_until = -math.inf
        self._report(None)

    def make_will(self, protocol: int) -> Will:
        """Return the will for the next CONNECT, which will be in this version of MQTT."""
        raise NotImplementedError

    def on_will_sent(self, protocol: int) -> None:
        """Take note that the newest will has gone out in a CONNECT. By default this does nothing."""

    def on_connected(self) -> None:
        """Begin work on a connection that the broker has just accepted. By default this does nothing."""

    def pump(self) -> None:
        """Send what is due. This is called after each `wake` or packet, and at least every second."""

    def on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        """Handle a message for a subscription. `retained` says that the broker had it from before we subscribed."""

    def is_busy(self) -> bool:
        """Tell whether a stop should wait a moment for more to be delivered."""
        return False

    def on_closing(self) -> None:
        """Publish a goodbye, as the connection is about to be given up. `pump` is not called on it again."""

    def wake(self) -> None:
        """Have `pump` called soon. This is safe from any thread."""
        os.eventfd_write(self._wakeup_fd, 1)

    def report_twin(self, seconds: float = 0.0) -> None:
        """Raise the fault that another station uses our id, for `seconds` or until that station could have returned."""
        self._twin_until = time.monotonic() + max(seconds, 3 * self._max_retry_seconds)
        cause = f"another station uses the id {self.context.config.station.id!r}; {_TWIN_FIX}"
        self._raise_fault(cause, self._twin_until)

    def run(self, heartbeat: Heartbeat) -> None:
        """Connect and serve until the daemon stops, with a growing pause after each connection that was not steady."""
        heartbeat.wake = self.wake
        backoff = Backoff(_FIRST_RETRY_SECONDS, self._max_retry_seconds, factor=1.5)
        failures = 0  # attempts in a row that gave no steady connection
        while heartbeat.beat():
            opened_at = self._connect_and_serve(heartbeat)
            was_steady = opened_at is not None and time.monotonic() - opened_at > STEADY_SECONDS
            failures = 0 if was_steady else failures + 1
            pause = backoff.delay(failures + 1)
            if time.monotonic() < self._twin_until:
                pause = self._max_retry_seconds  # The twins take turns, so that each gets its records through.
            heartbeat.sleep(pause)

    def _connect_and_serve(self, heartbeat: Heartbeat) -> float | None:
        """Use one connection until it ends. Return when it opened, on the monotonic clock, or None if it never did."""
        opened_at = None
        try:
            link = self._handshake.connect(heartbeat)
            try:
                self.connection = Connection(link, self._learned_limits, self.on_message)
                opened_at = self.connection.opened_at
                self._learned_limits.should_probe = False
                self._serve(heartbeat)
            finally:
                link.close()
                self._report(None)
        except Disconnect as error:
            if heartbeat.beat():  # A stop that cuts an attempt short is no fault of the broker's.
                self._report_failure(error, opened_at)
        return opened_at

    def _serve(self, heartbeat: Heartbeat) -> None:
        """Let the output work until the daemon stops or the output raises Leave, and then disconnect cleanly."""
        self._report(self.connection)
        self.on_connected()
        try:
            while heartbeat.beat():
                if time.monotonic() > self._fault_until:
                    self.context.health.clear(self.name)
                self.pump()
                self.connection.take_turn(_TURN_SECONDS, self._wakeup_fd)
            self._drain()
        except Leave:
            pass
        self._leave()

    def _drain(self) -> None:
        """Give the output a moment to deliver what it still has."""
        deadline = time.monotonic() + _FAREWELL_SECONDS
        self.pump()
        while self.is_busy() and time.monotonic() < deadline:
            self.connection.take_turn(_FAREWELL_TURN_SECONDS, self._wakeup_fd)
            self.pump()

    def _leave(self) -> None:
        """Let the output say goodbye, wait a moment for that to be delivered, and send DISCONNECT."""
        self.on_closing()
        deadline = time.monotonic() + _FAREWELL_SECONDS
        while self.connection.is_busy() and time.monotonic() < deadline:
            self.connection.take_turn(_FAREWELL_TURN_SECONDS, self._wakeup_fd)
        self.connection.link.send_disconnect(with_will=self.leave_with_will)

    def _report_failure(self, error: Disconnect, opened_at: float | None) -> None:
        """Raise the fault for a connection that ended, or for an attempt that failed if `opened_at` is None."""
        now = time.monotonic()
        reconnect_seconds = 2 * self._max_retry_seconds
        lasted = 0.0
        was_short = False
        if opened_at is not None:
            self._last_disconnect = str(error)
            self._report(None)
            lasted = now - opened_at
            connection = self.connection
            was_short = lasted < reconnect_seconds + connection.answer_timeout and not connection.ended_on_probe
        self._short_connections = self._short_connections + 1 if was_short else 0

        was_taken_over = isinstance(error, HangUp) and error.code == TAKEN_OVER
        is_unexplained_cut = was_short and isinstance(error, HangUp) and error.code is None
        if was_taken_over or (is_unexplained_cut and now < self._twin_until):
            self.report_twin()
        elif self._short_connections < _SHORT_CONNECTIONS_FOR_LASTING_FAULT:
            self._raise_fault(str(error), now)
        else:
            # If each new connection cleared the fault, it would never last long enough to become an alarm.
            cause = self._describe_repeated_cuts() if is_unexplained_cut else str(error)
            self._raise_fault(cause, now + lasted + reconnect_seconds)

    def _describe_repeated_cuts(self) -> str:
        """Return the words for a connection that keeps being cut. They suggest a twin, unless that is ruled out."""
        if self.twin_is_ruled_out:
            return f"{_REPEATED_CUTS}; check the link and mqtt.client_id"
        twin = f"another station uses the id {self.context.config.station.id!r}"
        return f"{_REPEATED_CUTS}, by a failing link, or as when {twin}; if so, {_TWIN_FIX}"

    def _raise_fault(self, cause: str, until: float) -> None:
        """Put a fault in health, which a working connection clears once the monotonic clock has passed `until`.

        One cause is shown as one fault, however many outputs meet it. A twin and repeated cuts count as one cause.
        """
        health = self.context.health
        message = f"broker {self.table.host}:{self.table.broker_port}: {cause}"
        self._fault_until = until
        signs_of_same_cause = [message]
        if _TWIN_FIX in cause or _REPEATED_CUTS in cause:
            signs_of_same_cause = [_TWIN_FIX, _REPEATED_CUTS]
        sharing = {name for name, text in health.faults().items() if any(sign in text for sign in signs_of_same_cause)}
        first, *others = (name for name in _OUTPUTS if name == self.name or name in sharing)
        if first == self.name:
            health.fault(first, message)
        for name in others:
            health.clear(name)

    def _report(self, connection: Connection | None) -> None:
        """Show in health the connection's protocol and limits, or that there is no connection."""
        if connection is None:
            report = ClientReport(connected=False, protocol=None, last_disconnect=self._last_disconnect)
        else:
            limits = connection.limits
            keepalive_differs = limits.keepalive_seconds != self.table.keepalive_seconds
            report = ClientReport(
                connected=True,
                protocol="5" if connection.link.protocol == paho.MQTTv5 else "3.1.1",
                receive_maximum=limits.receive_maximum,
                max_packet_bytes=limits.max_packet_bytes,
                max_qos=limits.max_qos,
                retain=limits.retain,
                keepalive_seconds=limits.keepalive_seconds if keepalive_differs else None,
                last_disconnect=self._last_disconnect,
            )
        self.context.health.report(report, self.name)
