"""The instruments' ends of simulated buses: a pseudo-terminal, and a TCP port on loopback."""

import contextlib
import os
import socket
import tty
from pathlib import Path

_READ_BYTES = 4096


class Terminal:
    """A pseudo-terminal behind a link whose name stays the same, as an adapter's does in /dev/serial/by-id."""

    def __init__(self, path: Path) -> None:
        """Create a pseudo-terminal that can be opened at `path`."""
        self.url = str(path)
        self._ends: tuple[int, ...] = ()
        self.plug()

    def plug(self) -> None:
        """Create a new pseudo-terminal under the same name, as if the adapter had been plugged in."""
        ours, theirs = os.openpty()
        self._ends = (ours, theirs)
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        os.symlink(os.ttyname(theirs), self.url)

    def unplug(self) -> None:
        """Remove the name and close the pseudo-terminal, as if the adapter had been pulled out."""
        if self._ends:
            os.unlink(self.url)
        for end in self._ends:
            os.close(end)
        self._ends = ()

    def descriptors(self) -> list[int]:
        """Return the file descriptor on which requests arrive, or none while unplugged."""
        return list(self._ends[:1])

    def receive(self, descriptor: int) -> bytes:
        """Return the bytes that are waiting on `descriptor`, or none if reading fails."""
        with contextlib.suppress(OSError):
            return os.read(descriptor, _READ_BYTES)
        return b""

    def send(self, data: bytes) -> int:
        """Send as much of `data` as fits without waiting, and return the number of bytes sent."""
        with contextlib.suppress(OSError, IndexError):
            return os.write(self._ends[0], data)
        return 0


class Listener:
    """A TCP port on loopback that serves only its newest caller."""

    def __init__(self, scheme: str) -> None:
        """Listen on a free port, whose `url` begins with `scheme`."""
        self._port = 0
        self._sockets: list[socket.socket] = []  # the listener, then the caller
        self.plug()
        self.url = f"{scheme}://127.0.0.1:{self._port}"

    def plug(self) -> None:
        """Start listening, on the same port as before if there was one."""
        listener = socket.create_server(("127.0.0.1", self._port))
        listener.setblocking(False)
        self._port = listener.getsockname()[1]
        self._sockets = [listener]

    def unplug(self) -> None:
        """Hang up and stop listening."""
        self._close_sockets_after(0)

    def descriptors(self) -> list[int]:
        """Return the file descriptors of the listening socket and of any caller's connection."""
        return [connection.fileno() for connection in self._sockets]

    def receive(self, descriptor: int) -> bytes:
        """Return the bytes that the caller has sent, if any. A lost caller is dropped.

        If `descriptor` is the listening socket, this accepts the new caller and disconnects the present one.
        """
        try:
            if descriptor == self._sockets[0].fileno():
                caller = self._sockets[0].accept()[0]
                caller.setblocking(False)
                caller.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._close_sockets_after(1)
                self._sockets.append(caller)
                return b""
            if data := self._sockets[1].recv(_READ_BYTES):
                return data
        except BlockingIOError:
            return b""
        except OSError:
            pass
        self._close_sockets_after(1)
        return b""

    def send(self, data: bytes) -> int:
        """Send the caller as much of `data` as fits without waiting, and return the number of bytes sent."""
        with contextlib.suppress(OSError, IndexError):
            return self._sockets[1].send(data)
        return 0

    def _close_sockets_after(self, count: int) -> None:
        """Close all but the first `count` sockets: 1 keeps only the listener, and 0 keeps none."""
        while len(self._sockets) > count:
            with self._sockets.pop() as last, contextlib.suppress(OSError):
                last.shutdown(socket.SHUT_RDWR)  # Closing alone keeps the port while another thread polls it.
