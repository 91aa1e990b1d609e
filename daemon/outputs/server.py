"""A small TCP server for a protocol of short requests and replies, such as Modbus.

It polls all its sockets on one thread. A client is not read from while a reply to it is unsent, so each client holds at
most one buffer of requests and one reply, whatever it does. Each also has a deadline for whatever it has to do next.
"""

import select
import socket
import time
from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from ..runtime.health import Health
from ..runtime.supervisor import Heartbeat
from .listening import ACCEPT_RETRY_SECONDS, LINGER_SECONDS, TURN_SECONDS, ListeningWorker, rest_after


class Reply(NamedTuple):
    """The answer to the first `used` bytes received. With `close`, the connection ends once `data` is sent."""

    used: int
    data: bytes
    close: bool = False


@dataclass(eq=False)
class _Client:
    """One client's connection. Times are on the monotonic clock."""

    connection: socket.socket
    quiet_since: float
    deadline: float
    received: bytes = b""
    unsent: bytes | None = None  # what is left of the reply that is being sent
    may_have_request: bool = False  # `received` has changed since `respond` last saw it
    has_been_served: bool = False
    is_closing: bool = False  # the newest reply is the last


class Server(ListeningWorker):
    """A worker that answers requests. Subclasses fill in `respond`, and may change the limits."""

    max_request_bytes = 8192  # a client that sends this much without a whole request is dropped

    def __init__(self, name: str, host: str, port: int, health: Health) -> None:
        """Prepare to listen on `host` and `port`, with no clients yet."""
        super().__init__(name, host, port, health)
        self._clients: list[_Client] = []

    @abstractmethod
    def respond(self, received: bytes) -> Reply | None:
        """Return the reply to the request at the start of `received`, or None until all of the request has come."""

    def serve(self, listener: socket.socket, heartbeat: Heartbeat) -> None:
        """Serve the listener's clients until it is time to stop, and then close their connections."""
        try:
            while heartbeat.beat():
                self.report(listening=True, connections=len(self._clients))
                with rest_after(heartbeat):
                    self._take_turn(listener)
        finally:
            for client in list(self._clients):
                self._close(client)

    def _take_turn(self, listener: socket.socket) -> None:
        """Wait for the sockets, take each ready client one step on, drop the late ones, and accept one newcomer."""
        ready = self._wait_for_sockets(listener)
        now = time.monotonic()
        for client in list(self._clients):
            if client.connection.fileno() in ready:
                self._advance(client)
        for client in list(self._clients):
            if now > client.deadline:
                is_lingering = client.is_closing and client.unsent is None
                self._close(client, dropped=not is_lingering)
        if listener.fileno() in ready:
            self._accept(listener)

    def _wait_for_sockets(self, listener: socket.socket) -> set[int]:
        """Wait for one turn at most, and return the file descriptors that are ready."""
        poller = select.poll()
        poller.register(listener, select.POLLIN)
        for client in self._clients:
            if client.unsent or client.may_have_request:
                poller.register(client.connection, select.POLLOUT)
            else:
                poller.register(client.connection, select.POLLIN)
        return {descriptor for descriptor, _ in poller.poll(TURN_SECONDS * 1000)}

    def _accept(self, listener: socket.socket) -> None:
        """Accept a connection, and drop another client if the server is full."""
        try:
            connection, _ = listener.accept()
        except OSError:
            time.sleep(ACCEPT_RETRY_SECONDS)
            return
        if len(self._clients) >= self.max_connections:
            self._close(self.choose_client_to_drop(self._clients), dropped=True)
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        now = time.monotonic()
        self._clients.append(_Client(connection, quiet_since=now, deadline=now + self.idle_seconds))

    def _advance(self, client: _Client) -> None:
        """Receive, answer and send, as far as one request can be taken without waiting."""
        if client.unsent is None and not client.may_have_request:
            self._receive(client)
        if client.unsent is None and client.may_have_request:
            self._answer(client)
        if client.unsent is not None:
            self._send(client, client.unsent)

    def _receive(self, client: _Client) -> None:
        """Read what has come. A request's time runs from its first byte, however the rest trickles in."""
        try:
            data = client.connection.recv(self.max_request_bytes - len(client.received))
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self._close(client)
        elif not client.is_closing:
            if not client.received:
                client.deadline = time.monotonic() + self.exchange_seconds
            client.received += data
            client.may_have_request = True

    def _answer(self, client: _Client) -> None:
        """Make the reply to the client's oldest request, if all of the request has come."""
        reply = self.respond(client.received)
        if reply is None:
            client.may_have_request = False
            if len(client.received) >= self.max_request_bytes:
                self._close(client, dropped=True)
            return
        self.request_count += 1
        client.is_closing = reply.close
        client.received = b"" if reply.close else client.received[reply.used :]
        client.may_have_request = bool(client.received)
        client.unsent = reply.data
        client.deadline = time.monotonic() + self.exchange_seconds

    def _send(self, client: _Client, unsent: bytes) -> None:
        """Send as much of the reply as the socket takes."""
        try:
            sent_bytes = client.connection.send(unsent)
            client.unsent = unsent[sent_bytes:] or None
            if client.unsent is None:
                self._finish_reply(client)
        except BlockingIOError:
            pass
        except OSError:
            self._close(client)

    def _finish_reply(self, client: _Client) -> None:
        """Set the deadline for what follows a reply that has been sent whole."""
        client.quiet_since = time.monotonic()
        client.has_been_served = not client.is_closing
        if client.is_closing:
            client.deadline = client.quiet_since + LINGER_SECONDS
            client.connection.shutdown(socket.SHUT_WR)
        elif client.received:  # it has begun its next request
            client.deadline = client.quiet_since + self.exchange_seconds
        else:
            client.deadline = client.quiet_since + self.idle_seconds

    def _close(self, client: _Client, *, dropped: bool = False) -> None:
        """Close a client's connection. `dropped` says that this is against the client's will, which is counted."""
        self._clients.remove(client)
        client.connection.close()
        if dropped:
            self.dropped_count += 1
