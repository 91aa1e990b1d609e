"""Tells systemd of the daemon's state, by the sd_notify protocol."""

import contextlib
import os
import socket


def notify(state: str) -> None:
    """Tell systemd `state`, such as READY=1. Does nothing outside a unit."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            if address.startswith("@"):  # which stands for an abstract socket
                address = "\0" + address[1:]
            channel.sendto(state.encode(), address)
