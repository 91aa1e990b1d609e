"""What every output that listens on a TCP port has in common: the port, its health, and the rules for its clients."""

import contextlib
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from typing import Protocol, TypeVar

from ..runtime.health import Health, HealthReport
from ..runtime.supervisor import Heartbeat

RETRY_SECONDS = 2.0  # until a port that is taken is tried again
TURN_SECONDS = 0.25  # the longest wait for the sockets, and so for a stop or a deadline to be noticed
# A failed accept, for want of file descriptors say, leaves the listener ready. Without a pause the loop would spin.
ACCEPT_RETRY_SECONDS = 0.05
# Closing with input unread would reset the connection and lose the last reply. So a server shuts down only its own
# direction, and discards input for this long or until the client closes.
LINGER_SECONDS = 2.0

_MAX_CPU_SHARE = 0.25  # of the time: the pollers share the interpreter with a server's thread
_MAX_REST_SECONDS = 1.0


class ServerReport(HealthReport, frozen=True):
    """The health of an output that listens."""

    section = "outputs"
    listening: bool
    connections: int
    requests: int
    dropped: int
    port: int


class Client(Protocol):
    """What a full server needs to know about a client to choose which one to drop."""

    has_been_served: bool  # it has taken a whole reply, and its connection stays open for more
    quiet_since: float  # when it connected or last took a whole reply, on the monotonic clock


ClientT = TypeVar("ClientT", bound=Client)


class ListeningWorker(ABC):
    """A worker that listens on a port once that is free. Subclasses fill in `serve`, and may change the limits."""

    max_connections = 16
    idle_seconds = 60.0  # between requests
    exchange_seconds = 10.0  # to send a whole request, and again to take the whole reply

    def __init__(self, name: str, host: str, port: int, health: Health) -> None:
        """Prepare the output called `name`, and show in health that it is not listening yet."""
        self.name = name
        self.request_count = 0
        self.dropped_count = 0
        self._host = host
        self._port = port
        self._health = health
        self.report(listening=False, connections=0)

    @abstractmethod
    def serve(self, listener: socket.socket, heartbeat: Heartbeat) -> None:
        """Serve the listener's clients until it is time to stop, and then close their connections."""

    def run(self, heartbeat: Heartbeat) -> None:
        """Listen and serve until told to stop. A port that cannot be opened is a fault, and is tried again."""
        while heartbeat.beat():
            try:
                listener = _open_listener(self._host, self._port)
            except (OSError, ValueError) as error:
                cause = getattr(error, "strerror", None) or error
                fix = f"free the port, or change {self.name}.host or {self.name}.port"
                self._health.fault(self.name, f"cannot listen on {self._host}:{self._port}: {cause}; {fix}")
                heartbeat.sleep(RETRY_SECONDS)
                continue
            self._health.clear(self.name)
            try:
                self.serve(listener, heartbeat)
            finally:
                listener.close()
                self.report(listening=False, connections=0)

    def report(self, *, listening: bool, connections: int) -> None:
        """Publish the server's state and counts in the station's health."""
        report = ServerReport(listening, connections, self.request_count, self.dropped_count, self._port)
        self._health.report(report, self.name)

    def choose_client_to_drop(self, clients: Collection[ClientT]) -> ClientT:
        """Return the client that has to make room for a newcomer, who always gets in.

        That is the one that has been quiet longest. But once half the places are held by clients that have never been
        served, it is one of those: a crowd that asks nothing pushes out its own members, and not a working poller.
        """
        never_served = [client for client in clients if not client.has_been_served]
        if 2 * len(never_served) >= self.max_connections:
            clients = never_served
        return min(clients, key=lambda client: client.quiet_since)


@contextlib.contextmanager
def rest_after(heartbeat: Heartbeat) -> Iterator[None]:
    """Run the block, and then rest for long enough to keep this thread within its share of the processor."""
    cpu_before = time.thread_time()
    yield
    cpu_seconds = time.thread_time() - cpu_before
    rest_seconds = cpu_seconds / _MAX_CPU_SHARE - cpu_seconds
    heartbeat.stop.wait(min(rest_seconds, _MAX_REST_SECONDS))


def _open_listener(host: str, port: int) -> socket.socket:
    """Return a non-blocking socket that listens on the port. A name's IPv4 address is preferred; "::" takes both."""
    candidates = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    ipv4_candidates = [candidate for candidate in candidates if candidate[0] == socket.AF_INET]
    family, _, _, _, address = (ipv4_candidates or candidates)[0]
    listener = socket.create_server(address, family=family, dualstack_ipv6=address[0] == "::")
    listener.setblocking(False)
    return listener
