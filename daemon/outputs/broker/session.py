"""A connection to the broker that comes back by itself. Each MQTT output has its own."""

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
from .limits import TAKEN_OVER, ShownLimits
from .link import Disconnect, HangUp, Login, Will

_FIRST_RETRY_SECONDS = 0.5
MAX_RETRY_SECONDS = 15.0
_METERED_RETRY_SECONDS = 300.0
_FAREWELL_SECONDS = 2.0
_OUTPUTS = ("mqtt", "sparkplug", "homeassistant")  # a cause that they share is the fault of the first
_CUT = "the connection is cut again and again"
_TWIN_FIX = "give each its own station.id and mqtt.client_id"


class ClientReport(HealthReport, frozen=True, omit_defaults=True):
    """Of an output that connects to a broker. A limit is there only where the broker sets one."""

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
    """The output itself wants a new connection, which is no fault of the broker's."""


class Session:
    """A worker. Subclasses fill in the hooks, which all run on its thread and may use `connection`."""

    connection: Connection
    leave_with_will = False  # whether an MQTT 5 DISCONNECT asks for the will

    def __init__(self, name: str, context: Context) -> None:
        table = context.config.mqtt
        assert table is not None
        self.name, self.context, self.table = name, context, table
        client_id = (table.client_id or f"heliolog-{context.config.station.id}") + f"-{name}" * (name != "mqtt")
        login = Login(table, client_id, password_for(table, context.path), tls_for(table, context.path))
        self._lessons = ShownLimits(table.messages_per_second)
        self._handshake = Handshake(login, self._lessons, self.will, self.offered)
        self._wakeup_fd = os.eventfd(0, os.EFD_NONBLOCK)
        # Each attempt costs kilobytes with TLS. A long keep-alive period is the sign of a link that is paid for.
        self._max_retry = MAX_RETRY_SECONDS
        if table.keepalive_seconds > 60:
            self._max_retry = min(table.keepalive_seconds, _METERED_RETRY_SECONDS)
        self._last_disconnect: str | None = None
        self._short_lived = 0  # connections in a row
        self.alone = table.json and name != "mqtt"  # as far as is known; the JSON output can tell, by its `status`
        self._twin_until = self._fault_until = -math.inf
        self._report(None)

    def will(self, protocol: int) -> Will:
        """Called before each attempt to connect."""
        raise NotImplementedError

    def offered(self, protocol: int) -> None:
        """The last will was sent in a CONNECT."""

    def opened(self) -> None:
        """The broker has accepted the connection."""

    def pump(self) -> None:
        """Send what is due. Called after each `wake` or packet, and every second."""

    def received(self, topic: str, payload: bytes, retained: bool) -> None:
        """A message came for a subscription."""

    def busy(self) -> bool:
        """Whether a stop should wait a moment for more to be delivered."""
        return False

    def closing(self) -> None:
        """The connection is about to be given up: say goodbye. `pump` is not called again."""

    def wake(self) -> None:
        """Have `pump` called. Safe from any thread."""
        os.eventfd_write(self._wakeup_fd, 1)

    def twin_seen(self, seconds: float = 0.0) -> None:
        """Another station has shown itself under our name. The fault stands for `seconds`, or until it could return."""
        self._twin_until = time.monotonic() + max(seconds, 3 * self._max_retry)
        self._fault(f"another station uses the id {self.context.config.station.id!r}; {_TWIN_FIX}", self._twin_until)

    def run(self, heartbeat: Heartbeat) -> None:
        heartbeat.wake = self.wake
        backoff = Backoff(_FIRST_RETRY_SECONDS, self._max_retry, factor=1.5)
        failures = 0  # attempts in a row that gave no steady connection
        while heartbeat.beat():
            opened_at = math.inf
            try:
                link = self._handshake.connect(heartbeat)
                try:
                    self.connection = Connection(link, self._lessons, self.received)
                    opened_at, self._lessons.wary = self.connection.opened_at, False
                    self._serve(heartbeat)
                finally:
                    link.close()
                    self._report(None)
            except Disconnect as error:
                if heartbeat.beat():  # a stop that cuts an attempt short is no fault of the broker's
                    self._failed(error, time.monotonic() - opened_at)
            was_steady = time.monotonic() - opened_at > STEADY_SECONDS
            failures = 0 if was_steady else failures + 1
            retry = backoff.delay(failures + 1)
            # Two stations with one client id take turns, so that each gets its records through.
            heartbeat.sleep(self._max_retry if time.monotonic() < self._twin_until else retry)

    def _serve(self, heartbeat: Heartbeat) -> None:
        connection = self.connection
        self._report(connection)
        self.opened()
        try:
            while heartbeat.beat():
                if time.monotonic() > self._fault_until:
                    self.context.health.clear(self.name)
                self.pump()
                connection.turn(1.0, self._wakeup_fd)
            deadline = time.monotonic() + _FAREWELL_SECONDS
            self.pump()
            while self.busy() and time.monotonic() < deadline:
                connection.turn(0.05, self._wakeup_fd)
                self.pump()
        except Leave:
            pass
        self.closing()
        deadline = time.monotonic() + _FAREWELL_SECONDS
        while connection.busy() and time.monotonic() < deadline:
            connection.turn(0.05, self._wakeup_fd)
        connection.link.leave(with_will=self.leave_with_will)

    def _failed(self, error: Disconnect, lasted: float) -> None:
        """`lasted` is negative if there was no connection."""
        now, span, short, unexplained = time.monotonic(), 2 * self._max_retry, False, False
        if lasted >= 0:
            self._last_disconnect = str(error)
            self._report(None)
            short = lasted < span + self.connection.patience and not self.connection.blamed
            unexplained = short and isinstance(error, HangUp) and error.code is None
        self._short_lived = self._short_lived + 1 if short else 0
        if (isinstance(error, HangUp) and error.code == TAKEN_OVER) or (unexplained and now < self._twin_until):
            self.twin_seen()
        elif self._short_lived < 3:
            self._fault(str(error), now)
        else:  # each new connection would clear the fault, and it would never last long enough to be an alarm
            twin = f", or as when another station uses the id {self.context.config.station.id!r}; if so, {_TWIN_FIX}"
            words = f"{_CUT}; check the link and mqtt.client_id" if self.alone else f"{_CUT}, by a failing link{twin}"
            self._fault(words if unexplained else str(error), now + lasted + span)

    def _fault(self, cause: str, until: float) -> None:
        """One cause is one fault, however many outputs meet it. A connection clears it, but not before `until`."""
        health, message = self.context.health, f"broker {self.table.host}:{self.table.broker_port}: {cause}"
        self._fault_until = until
        same = (_TWIN_FIX, _CUT) if _TWIN_FIX in cause or _CUT in cause else (message,)
        alike = {name for name, words in health.faults().items() if any(each in words for each in same)}
        first, *others = (name for name in _OUTPUTS if name == self.name or name in alike)
        if first == self.name:
            health.fault(first, message)
        for name in others:
            health.clear(name)

    def _report(self, connection: Connection | None) -> None:
        report = ClientReport(False, None, last_disconnect=self._last_disconnect)
        if connection:
            limits = connection.limits
            report = ClientReport(
                True,
                "5" if connection.link.protocol == paho.MQTTv5 else "3.1.1",
                limits.receive_maximum,
                limits.max_packet_bytes,
                limits.max_qos,
                limits.retain,
                None if limits.keepalive_seconds == self.table.keepalive_seconds else limits.keepalive_seconds,
                self._last_disconnect,
            )
        self.context.health.report(report, self.name)
