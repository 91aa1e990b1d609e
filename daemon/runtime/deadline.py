"""A limit on a whole exchange. A socket's own timeout starts again with every byte that a slow peer sends."""

import contextlib
import socket
import threading
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def deadline(seconds: float, current: Callable[[], socket.socket | None]) -> Iterator[None]:
    """Limit a block to `seconds`: then shut the socket that `current()` returns, so that a wait on it fails."""

    def shut() -> None:
        """Shut the socket down, if there is one."""
        with contextlib.suppress(OSError):
            if connection := current():
                socket.socket.shutdown(connection, socket.SHUT_RDWR)  # under TLS, which is not safe across threads

    timer = threading.Timer(seconds, shut)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
