"""Allows one daemon to a store, and gives `heliolog status` a socket to reach it by.

The socket is abstract, so both still work when the disk is full or read-only. The lock file covers daemons in
different containers, which do not share such sockets.
"""

import contextlib
import fcntl
import hashlib
import os
import socket
from collections.abc import Callable
from pathlib import Path

from heliolog.config.errors import UserError

_REPLY_SECONDS = 1  # for a caller to take the reply
_ASK_SECONDS = 10  # for the daemon to answer
_CHUNK_BYTES = 65536


def _address(store: Path) -> bytes:
    """Return the name of the abstract socket for a store, which is made from a hash of its full path."""
    return b"\0heliolog-" + hashlib.sha256(os.fsencode(store.resolve())).hexdigest()[:32].encode()


class InstanceLock:
    """Claims a store for this daemon, or raises UserError if another has it.

    The kernel lets go of the claim however the process ends.
    """

    def __init__(self, store: Path) -> None:
        self._socket = socket.socket(socket.AF_UNIX)
        self._lock: int | None = None
        with contextlib.suppress(OSError):
            store.parent.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(f"{store.resolve()}.lock", os.O_RDONLY | os.O_CREAT, 0o644)
        try:
            self._socket.bind(_address(store))
            if self._lock is not None:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            self.close()
            raise UserError(
                f"{store} is in use by another heliolog daemon that is already running; "
                "stop that one, or give this station its own storage.path"
            ) from None
        self._socket.listen()

    def answer(self, reply: Callable[[], bytes], seconds: float) -> None:
        """Wait up to `seconds` for one caller, and send it `reply()`."""
        self._socket.settimeout(seconds)
        with contextlib.suppress(OSError), self._socket.accept()[0] as caller:
            caller.settimeout(_REPLY_SECONDS)
            caller.sendall(reply())

    def close(self) -> None:
        """Give the store up."""
        self._socket.close()
        if self._lock is not None:
            os.close(self._lock)


def ask(store: Path) -> bytes | None:
    """Return the answer of the daemon that is using `store`, or None if none answers."""
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as channel:
        channel.settimeout(_ASK_SECONDS)
        channel.connect(_address(store))
        return b"".join(iter(lambda: channel.recv(_CHUNK_BYTES), b"")) or None
    return None
