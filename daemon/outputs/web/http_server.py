"""Serves a WSGI application with waitress, within bounds on memory, time and processor that no client can break.

Waitress reads the sockets, speaks HTTP and calls the application. Its own limits are not enough for a small computer
that has other work to do. When it is full it stops accepting, so a few silent clients would lock out the health check.
Any trickle of bytes restarts its timeout, and it queues replies for a client that does not read. So this module runs
waitress's loop one turn at a time on the worker's thread, and after each turn it:

1. answers at most one request of each client, and none of a client that has not taken its last reply;
2. drops the clients that are past their deadline, or whose untaken replies hold too much memory;
3. rests, to keep within its share of the processor.

Waitress's pool of threads is not used, since requests that wait for a slow view would fill it. Instead the application
says when a response is ready, and is called only then.
"""

import contextlib
import io
import logging
import math
import socket
import sys
import time
from collections.abc import Iterable
from http import HTTPStatus
from typing import Any, Protocol
from wsgiref.types import StartResponse, WSGIEnvironment

from waitress import wasyncore
from waitress.adjustments import Adjustments
from waitress.channel import HTTPChannel
from waitress.server import TcpWSGIServer
from waitress.task import ThreadedTaskDispatcher, WSGITask

from ...runtime.health import Health
from ...runtime.supervisor import Heartbeat
from ..listening import ACCEPT_RETRY_SECONDS, LINGER_SECONDS, TURN_SECONDS, ListeningWorker, rest_after
from .protocol import Refusal, Request

LOG_INTERVAL_SECONDS = 60.0  # between two errors that waitress may log
MAX_HEADERS = 100  # of a request; a short header takes some thirty times its length in memory while the request waits

_TOO_MANY_HEADERS = Refusal(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, "The request has too many headers.")
_WAITING_TURN_SECONDS = 0.01  # while a response is being made, which no socket will announce
_WAITRESS_SETTINGS: dict[str, Any] = {
    "ident": "",  # no Server header
    "backlog": 128,
    "recv_bytes": 2048,  # bounds what is held of a client's later requests, and the parsing done for it in one turn
    "log_socket_errors": False,  # any client can cause them
    # These limits are ours to keep. At them waitress would stop accepting, block this thread, and write to a file.
    "connection_limit": sys.maxsize,
    "outbuf_high_watermark": sys.maxsize,
    "outbuf_overflow": sys.maxsize,
}


class Application(Protocol):
    """A WSGI application that can say whether calling it would have to wait."""

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        """Answer a request."""

    def is_ready(self, environ: WSGIEnvironment) -> bool:
        """Return whether the request can be answered at once. The same `environ` is passed until it has been."""


class HttpServer(ListeningWorker):
    """The worker that serves an application on a port."""

    max_connections = 32
    max_unsent_bytes = 1_000_000  # of all clients' replies together; beyond it, the slowest readers are dropped

    def __init__(self, name: str, host: str, port: int, health: Health, application: Application) -> None:
        super().__init__(name, host, port, health)
        self.application = application

    def serve(self, listener: socket.socket, heartbeat: Heartbeat) -> None:
        """Serve the listener's clients until it is time to stop, and then close their connections."""
        sockets: dict[int, Any] = {}  # all that waitress polls, by file descriptor
        acceptor = _Acceptor(self, listener, sockets)
        try:
            while heartbeat.beat() and acceptor.accepting:
                clients = acceptor.clients()
                self.report(listening=True, connections=len(clients))
                is_any_waiting = any(client.environ is not None for client in clients)
                timeout = _WAITING_TURN_SECONDS if is_any_waiting else TURN_SECONDS
                with rest_after(heartbeat):
                    wasyncore.loop(timeout, use_poll=True, map=sockets, count=1)
                    self._attend_to_clients(acceptor)
        finally:
            for client in acceptor.clients():
                client.handle_close()
            acceptor.close()

    def _attend_to_clients(self, acceptor: "_Acceptor") -> None:
        """Give each client its next reply if it can have one, and drop those that are over a limit."""
        now = time.monotonic()
        for client in acceptor.clients():
            if not client.connected:  # it was dropped earlier in this loop
                continue
            if client.answer_next_request():
                self.request_count += 1
                self._drop_slowest_readers(acceptor.clients())
            elif now > client.deadline:
                if client.is_lingering:
                    client.handle_close()
                else:
                    self.drop(client)

    def _drop_slowest_readers(self, clients: list["_Client"]) -> None:
        """Drop the clients with the oldest untaken replies until the rest fit in memory. The newest always stays."""
        readers = [client for client in clients if client.total_outbufs_len]
        readers.sort(key=lambda client: client.deadline)
        while len(readers) > 1 and sum(client.reply_bytes for client in readers) > self.max_unsent_bytes:
            self.drop(readers.pop(0))

    def drop(self, client: "_Client") -> None:
        """Close a client's connection against its will, and count that."""
        client.handle_close()
        self.dropped_count += 1


class _PreparedTask(WSGITask):
    """Calls the application with the same environ for which it said that it was ready."""

    channel: "_Client"

    def get_environment(self) -> WSGIEnvironment:
        """Return the environ that the client's connection has kept."""
        assert self.channel.environ is not None
        return self.channel.environ


class _Client(HTTPChannel):
    """One client's connection, with a deadline for whatever the client has to do next."""

    parser_class = Request
    task_class = _PreparedTask

    def __init__(
        self, server: "_Acceptor", sock: socket.socket, addr: Any, adj: Adjustments, map: dict[int, Any]
    ) -> None:
        super().__init__(server, sock, addr, adj, map)
        self._worker = server.worker
        self.quiet_since = time.monotonic()
        self.deadline = self.quiet_since + self._worker.idle_seconds
        self.has_been_served = False
        self.environ: WSGIEnvironment | None = None  # of the request whose response is being made
        self.reply_bytes = 0  # the size of the newest reply, which is all in memory until its last byte is sent
        self._is_idle = True  # nothing has come since the last reply
        self._is_closing = False  # the newest reply is the last
        self._unparsed = b""  # what came behind the oldest request that is still to be answered

    @property
    def is_lingering(self) -> bool:
        """Tell whether the last reply has been sent, and it only remains for the client to close its end."""
        return self._is_closing and not self.total_outbufs_len

    def received(self, data: bytes) -> bool:
        """Parse what the client has sent. A request's time runs from its first byte, however the rest trickles in."""
        if self._is_closing:
            return False
        if self._is_idle:
            self._is_idle = False
            self.deadline = time.monotonic() + self._worker.exchange_seconds
        self._unparsed += data
        self._parse_next_request()
        return True

    def _parse_next_request(self) -> None:
        """Give waitress lines until it has one whole request. It would parse them all, into far more memory."""
        lines = io.BytesIO(self._unparsed)
        while not self.requests and (line := lines.readline()):
            super().received(line)
        self._unparsed = lines.read()

    def answer_next_request(self) -> bool:
        """Start sending the next reply, if it is ready and the one before has been taken. Return whether it was."""
        if not self.requests or self.total_outbufs_len or not self._is_response_ready():
            return False
        self.reply_bytes = 0
        self.service()
        self.environ = None
        self.deadline = time.monotonic() + self._worker.exchange_seconds
        if self.close_when_flushed:  # waitress would close at once, where we linger
            self.close_when_flushed = False
            self._is_closing = True
        else:
            self._parse_next_request()
        if not self.total_outbufs_len:
            self._finish_reply()
        return True

    def _is_response_ready(self) -> bool:
        """Return whether the oldest request can be answered without waiting."""
        request = self.requests[0]
        if request.error:
            return True
        if len(request.headers) > MAX_HEADERS:
            request.error = _TOO_MANY_HEADERS
            return True
        if self.environ is None:
            task = WSGITask(self, request)  # type: ignore[arg-type]  # the stubs have the wrong type for a request
            self.environ = dict(task.get_environment())
            self.deadline = time.monotonic() + self._worker.idle_seconds
        return self._worker.application.is_ready(self.environ)

    def write_soon(self, data: bytes) -> int:
        """Queue a part of the reply, and count its size."""
        self.reply_bytes += len(data)
        return super().write_soon(data)

    def handle_write(self) -> None:
        """Send as much of the reply as the socket takes."""
        super().handle_write()
        if self.connected and not self.total_outbufs_len:
            self._finish_reply()

    def _finish_reply(self) -> None:
        """Set the deadline for what follows a reply that has been sent whole."""
        self.quiet_since = time.monotonic()
        self.has_been_served = not self._is_closing
        if self._is_closing:
            self.deadline = self.quiet_since + LINGER_SECONDS
            assert self.socket is not None
            with contextlib.suppress(OSError):  # the client has gone, as the next read will show
                self.socket.shutdown(socket.SHUT_WR)
        elif self.requests or self.request:  # it has begun its next request
            self.deadline = self.quiet_since + self._worker.exchange_seconds
        else:
            self._is_idle = True
            self.deadline = self.quiet_since + self._worker.idle_seconds

    def handle_expt(self) -> None:
        """Close a connection that sends TCP's urgent data, which HTTP never does. It would wake every poll."""
        self.handle_close()


class _Acceptor(TcpWSGIServer):
    """Waitress's end of the listening socket, which makes room for every newcomer."""

    channel_class = _Client

    def __init__(self, worker: HttpServer, listener: socket.socket, sockets: dict[int, Any]) -> None:
        self.worker = worker
        self._sockets = sockets
        super().__init__(
            worker.application,
            map=sockets,
            _sock=listener,
            sockinfo=(listener.family, listener.type, listener.proto, listener.getsockname()),
            bind_socket=False,
            dispatcher=ThreadedTaskDispatcher(),  # which has no threads until it is given some
            adj=Adjustments(**_WAITRESS_SETTINGS),
        )

    def clients(self) -> list[_Client]:
        """Return the open connections."""
        return [polled for polled in self._sockets.values() if isinstance(polled, _Client)]

    def accept(self) -> tuple[socket.socket, Any] | None:
        """Accept a connection, and drop another client if the server is full."""
        try:
            accepted = super().accept()
        except OSError:
            time.sleep(ACCEPT_RETRY_SECONDS)
            return None
        clients = self.clients()
        if accepted and len(clients) >= self.worker.max_connections:
            self.worker.drop(self.worker.choose_client_to_drop(clients))
        return accepted

    def add_task(self, task: object) -> None:
        """Leave a complete request with its connection, where `HttpServer` finds it, instead of queuing it."""

    def maintenance(self, now: float) -> None:
        """Skip waitress's own timeouts, which follow the wall clock and so would fire when it is stepped."""


class _LogLimiter(logging.Filter):
    """Lets through one of waitress's errors in each `LOG_INTERVAL_SECONDS`, so that no client can fill the log."""

    def __init__(self) -> None:
        super().__init__()
        self._last_logged_at = -math.inf

    def filter(self, record: logging.LogRecord) -> bool:
        """Return whether to log the record. Anything less than an error is only about what a client did."""
        now = time.monotonic()
        if record.levelno < logging.ERROR or now - self._last_logged_at < LOG_INTERVAL_SECONDS:
            return False
        self._last_logged_at = now
        return True


logging.getLogger("waitress").addFilter(_LogLimiter())
