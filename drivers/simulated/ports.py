"""The far ends of simulated buses."""

import contextlib
import os
import socket
import tty
from pathlib import Path


class Terminal:
    """A pseudo-terminal under a name that stays, as an adapter's does in /dev/serial/by-id."""

    def __init__(self, path: Path) -> None:
        self.url = str(path)
        self._ends: tuple[int, ...] = ()
        self.plug()

    def plug(self) -> None:
        """Appear, as another device under the same name."""
        self._ends = ours, theirs = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        os.symlink(os.ttyname(theirs), self.url)

    def unplug(self) -> None:
        """Vanish."""
        if self._ends:
            os.unlink(self.url)
        for end in self._ends:
            os.close(end)
        self._ends = ()

    def descriptors(self) -> list[int]:
        """What to wait on."""
        return list(self._ends[:1])

    def receive(self, descriptor: int) -> bytes:
        """What has arrived there."""
        with contextlib.suppress(OSError):
            return os.read(descriptor, 4096)
        return b""

    def send(self, data: bytes) -> int:
        """Send as much as fits, and return how much that was."""
        with contextlib.suppress(OSError, IndexError):
            return os.write(self._ends[0], data)
        return 0


class Listener:
    """A TCP port on loopback that serves its newest caller."""

    def __init__(self, scheme: str) -> None:
        self._port = 0
        self._sockets: list[socket.socket] = []  # the listener, then the caller
        self.plug()
        self.url = f"{scheme}://127.0.0.1:{self._port}"

    def plug(self) -> None:
        """Listen, on the same port as before."""
        listener = socket.create_server(("127.0.0.1", self._port))
        listener.setblocking(False)
        self._port, self._sockets = listener.getsockname()[1], [listener]

    def unplug(self) -> None:
        """Hang up and stop listening."""
        self._keep(0)

    def descriptors(self) -> list[int]:
        """What to wait on."""
        return [each.fileno() for each in self._sockets]

    def receive(self, descriptor: int) -> bytes:
        """What has arrived there."""
        try:
            if descriptor == self._sockets[0].fileno():
                caller = self._sockets[0].accept()[0]
                caller.setblocking(False)
                caller.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._keep(1)
                self._sockets.append(caller)
                return b""
            if data := self._sockets[1].recv(4096):
                return data
        except BlockingIOError:
            return b""
        except OSError:
            pass
        self._keep(1)
        return b""

    def send(self, data: bytes) -> int:
        """Send as much as fits, and return how much that was."""
        with contextlib.suppress(OSError, IndexError):
            return self._sockets[1].send(data)
        return 0

    def _keep(self, count: int) -> None:
        while len(self._sockets) > count:
            with self._sockets.pop() as last, contextlib.suppress(OSError):
                last.shutdown(socket.SHUT_RDWR)  # closing alone keeps the port while another thread polls it
