"""The sd_notify protocol."""

import contextlib
import os
import socket


def notify(state: str) -> None:
    """Tell systemd `state`, such as READY=1. Does nothing outside a unit."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
