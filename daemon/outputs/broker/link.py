"""One socket to the broker and its paho client: dialling, moving the bytes, and the reasons why a connection ends.

A link is first *dialling*, on a short-lived thread that opens the socket and sends CONNECT. From then on the output's
thread drives it. It is *awaiting CONNACK* until `connack_code` is set, and is then *accepted* if that is 0, or else
*refused*. Once it has *ended*, waiting on it raises a `Disconnect` that says why.
"""

import contextlib
import math
import os
import select
import socket
import ssl
import threading
import time
from typing import Any, NamedTuple

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from heliolog.config.mqtt import Mqtt

from .limits import Limits

MAX_PACKET_BYTES = 262_144  # an MQTT 5 broker withholds anything larger, so no message can fill our memory
_UNSENT_BYTES = 4096  # in the kernel, which would otherwise queue minutes of `live` for a slow link
_WITH_WILL = 0x04  # the reason code of a DISCONNECT that asks for the will to be published
_MAX_DETAIL_LETTERS = 200


class Disconnect(Exception):
    """Ends the connection; its text is the cause shown in health. Another follows after a pause."""


class Silence(Disconnect):
    """The port is open, but no broker answers."""


class Closed(Silence):
    """The other end closed the connection without answering CONNECT."""


class HangUp(Disconnect):
    """The other end closed a working connection. Only MQTT 5 can give a reason."""

    def __init__(self, code: int | None = None, reason: str = "") -> None:
        """Keep the reason code and its explanation, if the broker sent a DISCONNECT."""
        super().__init__(f"ended the connection: {reason}" if reason else "the connection was lost")
        self.code = code
        self.reason = reason


class Will(NamedTuple):
    """The message that the broker publishes for us if the connection dies."""

    topic: str
    payload: bytes
    retain: bool


class Login(NamedTuple):
    """The broker's settings from the station file, and the credentials to connect with."""

    table: Mqtt
    client_id: str
    password: str | None
    tls: ssl.SSLContext | None


def explain(reason: ReasonCode, properties: object) -> str:
    """Return a reason code as text, with the broker's own words and the server that it points to, made printable."""
    details = [getattr(properties, name, "") for name in ("ReasonString", "ServerReference")]
    words = "; ".join("".join(filter(str.isprintable, detail[:_MAX_DETAIL_LETTERS])) for detail in details if detail)
    return f"{reason} ({words})" if words else str(reason)


class _Client(paho.Client):
    """A paho client that goes on reading after a write has failed."""

    def _sock_send(self, buf: bytes | bytearray) -> int:
        """Write to the socket and return the number of bytes sent, pretending success if the other end has closed.

        paho would close the socket on a failed write, with the broker's reason for hanging up still unread.
        """
        try:
            return super()._sock_send(buf)
        except (ConnectionError, ssl.SSLEOFError):
            return len(buf)


class BrokerLink:
    """One attempt to connect, and the connection that comes of it. Times are on the monotonic clock."""

    def __init__(self, login: Login, protocol: MQTTProtocolVersion, will: Will | None, limits: Limits) -> None:
        """Begin to dial. `limits` are those to assume until the broker's answer narrows them."""
        table = login.table
        self.protocol = protocol
        self.limits = limits
        self.connack_code: int | None = None  # None until the broker answers, and 0 if it accepts
        self.connack_text = ""
        self.session_present = False  # the broker claims to have kept a session, although none is ever asked for
        self.connect_sent_at: float | None = None
        self.round_trip = 0.0  # seconds from CONNECT to CONNACK
        self.heard_at = 0.0  # when the socket last had something to read
        self._table = table
        self._deadline = time.monotonic() + table.connect_seconds
        self._end_cause: Disconnect | None = None
        self._is_closed = False
        client = _Client(
            CallbackAPIVersion.VERSION2,
            login.client_id,
            protocol=protocol,
            transport=table.transport,
            reconnect_on_failure=False,
        )
        self.client = client
        client.on_socket_open = self._on_socket_open
        client.on_connect = self._on_connack
        client.on_disconnect = self._on_disconnect
        client.connect_timeout = table.connect_seconds
        client.ws_set_options(table.websocket_path or "/mqtt")
        if table.username is not None:
            client.username_pw_set(table.username, login.password)
        if login.tls:
            client.tls_set_context(login.tls)
        if will:
            client.will_set(will.topic, will.payload, limits.max_qos, will.retain and limits.retain)
        # Name lookup and the handshakes block, on a bad link for longer than the supervisor or a stop would wait.
        self._dialling = threading.Thread(target=self._dial, name="dial", daemon=True)
        self._dialling.start()

    def wait_for_connack(self, seconds: float) -> bool:
        """Wait up to `seconds` for the broker's answer to CONNECT, and return whether it has come.

        Raises Disconnect if dialling failed, the other end closed, or `mqtt.connect_seconds` have passed.
        """
        if self.connack_code is None:
            if self._dialling.is_alive():
                self._dialling.join(seconds)
            elif self.client.socket() is not None:
                self.exchange(seconds)
            elif self.connect_sent_at is None and self._end_cause:
                raise self._end_cause
            else:
                tls = self._table.tls
                fix = "it may want a client certificate, or refuse ours" if tls else "does this port want TLS?"
                raise Closed(f"closed the connection without an answer; {fix}")
        if self.connack_code is None and time.monotonic() > self._deadline:
            raise self._timeout_error()
        return self.connack_code is not None

    def exchange(self, seconds: float, wakeup_fd: int | None = None) -> None:
        """Wait up to `seconds` for the socket or the eventfd `wakeup_fd`, and then read and write what can be.

        Raises Disconnect if the connection has ended.
        """
        client = self.client
        connection: Any = client.socket()
        if connection is None:
            raise self._end_cause or HangUp()
        if self._poll(connection, seconds, wakeup_fd):
            self.heard_at = time.monotonic()
            client.loop_read()
        if client.socket() is not None and client.want_write():
            client.loop_write()
        if self.connack_code is not None:  # before that, paho would give up after one keep-alive period
            client.loop_misc()

    def _poll(self, connection: Any, seconds: float, wakeup_fd: int | None) -> bool:
        """Wait up to `seconds` for the socket or a wake-up, and return whether the socket has something to read."""
        poller = select.poll()
        if wakeup_fd is not None:
            poller.register(wakeup_fd, select.POLLIN)
        wanted_events = select.POLLIN
        if self.client.want_write():
            wanted_events |= select.POLLOUT
        poller.register(connection, wanted_events)
        has_decrypted_bytes = self._table.tls and connection.pending() > 0  # `poll` cannot see those
        ready = dict(poller.poll(0 if has_decrypted_bytes else math.ceil(seconds * 1000)))
        if wakeup_fd is not None and ready.pop(wakeup_fd, 0):
            os.eventfd_read(wakeup_fd)
        return has_decrypted_bytes or any(events != select.POLLOUT for events in ready.values())

    def send_disconnect(self, *, with_will: bool = False) -> None:
        """Send DISCONNECT, which makes the broker drop the will. In MQTT 5, `with_will` has it published instead."""
        self.client.disconnect(ReasonCode(PacketTypes.DISCONNECT, identifier=_WITH_WILL) if with_will else None)

    def close(self) -> None:
        """Close the socket without sending DISCONNECT, and abandon any dialling that is still going on."""
        self._is_closed = True
        with contextlib.suppress(OSError):
            if (connection := self.client.socket()) is not None:
                connection.close()
        # The callbacks tie the client into a cycle, which would keep its buffers until a full collection.
        self.client.on_connect = self.client.on_disconnect = self.client.on_message = None
        self.client.on_publish = self.client.on_subscribe = self.client.on_unsubscribe = None

    def _dial(self) -> None:
        """Open the socket and send CONNECT, or note why that failed. This runs on the dialling thread."""
        table = self._table
        options: dict[str, Any] = {}
        if self.protocol == paho.MQTTv5:
            options = {"clean_start": True, "properties": Properties(PacketTypes.CONNECT)}  # type: ignore[no-untyped-call]
            options["properties"].MaximumPacketSize = MAX_PACKET_BYTES
        try:
            self.client.connect(table.host, table.broker_port, self.limits.keepalive_seconds, **options)
        except ssl.SSLCertVerificationError as error:
            self._end_cause = Disconnect(f"its certificate is not trusted: {error.verify_message}")
        except paho.WebsocketConnectionError:
            self._end_cause = Disconnect(
                "does not accept a WebSocket; check mqtt.port, mqtt.websocket_path and mqtt.tls"
            )
        except TimeoutError:
            self._end_cause = self._timeout_error()
        except (OSError, ValueError) as error:
            self._end_cause = Disconnect(f"cannot connect: {error}")
        self.client.on_socket_open = None

    def _timeout_error(self) -> Disconnect:
        """Return the error for a connection that took too long, which is a Silence if CONNECT had gone out."""
        words = f"does not answer within {self._table.connect_seconds} s (mqtt.connect_seconds)"
        return Disconnect(words) if self.connect_sent_at is None else Silence(words)

    def _on_socket_open(self, _client: object, _data: object, connection: Any) -> None:
        """Tune the new socket just before paho sends CONNECT, or abort if the link has been closed meanwhile."""
        if self._is_closed:  # a late CONNECT would take over from the connection that has replaced this one
            connection.close()
            raise ConnectionAbortedError
        with socket.fromfd(connection.fileno(), socket.AF_INET, socket.SOCK_STREAM) as plain:
            plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with contextlib.suppress(OSError):
                plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _UNSENT_BYTES)
        if self._table.transport == "websockets":
            # paho does not mask its answer to a ping, for which a server must hang up (RFC 6455, section 5.1).
            create_frame = connection._create_frame
            connection._create_frame = lambda opcode, data, _masked=1: create_frame(opcode, data)
        self.connect_sent_at = time.monotonic()

    def _on_connack(
        self, _client: object, _data: object, flags: paho.ConnectFlags, reason: ReasonCode, properties: object
    ) -> None:
        """Keep the broker's answer to CONNECT, the limits that it announces, and how long it took."""
        self.session_present = flags.session_present
        self.connack_code = reason.value
        self.connack_text = explain(reason, properties)
        self.limits = self.limits.narrowed_by(properties)
        self.round_trip = time.monotonic() - (self.connect_sent_at or 0)

    def _on_disconnect(
        self, _client: object, _data: object, flags: paho.DisconnectFlags, reason: ReasonCode, properties: object
    ) -> None:
        """Note why the connection ended, if the broker sent DISCONNECT or left a ping unanswered."""
        if self._end_cause is not None:
            return
        if flags.is_disconnect_packet_from_server:
            self._end_cause = HangUp(reason.value, explain(reason, properties))
        elif reason == paho.convert_disconnect_error_code_to_reason_code(MQTTErrorCode.MQTT_ERR_KEEPALIVE):
            self._end_cause = Disconnect("has fallen silent; on a slow link, raise mqtt.keepalive_seconds")
