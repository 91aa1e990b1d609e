"""Byte pipes to instruments. A link opens when first used and closes at its first error."""

import contextlib
import errno
import os
import select
import socket
import termios

import serial

from heliolog.config.devices import NETWORK_URL, Bus

from .instrument import ReadError

_CAUSES = {
    errno.ENOENT: "no such port; is the adapter plugged in?",
    errno.EACCES: "no permission on the port; add this user to the dialout group",
    errno.EAGAIN: "the port is held by another program, probably the running daemon",
    errno.EBUSY: "the port is held by another program",
}


class Link:
    """A serial port or a TCP connection."""

    def __init__(self, bus: Bus) -> None:
        self.bus = bus
        self.character_seconds = 0.0 if bus.url.startswith("tcp://") else 11 / bus.baudrate
        self._port: serial.Serial | socket.socket | None = None

    def send(self, data: bytes) -> None:
        """Write all of `data`."""
        try:
            if os.write(self._descriptor(), data) != len(data):
                raise OSError(errno.ENOBUFS, "the line is blocked")
        except OSError as error:
            raise self._lost(error) from None

    def receive(self, seconds: float) -> bytes:
        """What has arrived, waiting up to `seconds` for the first byte."""
        try:
            descriptor = self._descriptor()
            waiting = select.poll()
            waiting.register(descriptor, select.POLLIN)
            if not waiting.poll(max(seconds, 0) * 1000):
                return b""
            if not (data := os.read(descriptor, 4096)):
                raise OSError(errno.EPIPE, "the other end has gone")
        except BlockingIOError:
            return b""
        except OSError as error:
            raise self._lost(error) from None
        return data

    def close(self) -> None:
        """Let go of the port: a replugged adapter gets another name while the old one is held."""
        if self._port is not None:
            with contextlib.suppress(OSError, termios.error):
                self._port.close()
            self._port = None

    def _descriptor(self) -> int:
        if self._port is None:
            try:
                self._port = self._open()
            except (OSError, termios.error, ValueError) as error:
                cause = _CAUSES.get(getattr(error, "errno", None) or 0, str(error))
                raise ReadError("port_error", f"cannot open {self.bus.url}: {cause}") from None
        return self._port.fileno()

    def _open(self) -> serial.Serial | socket.socket:
        bus = self.bus
        if match := NETWORK_URL.fullmatch(bus.url):
            connection = socket.create_connection((match[2].strip("[]"), int(match[3] or 502)), bus.timeout)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return connection
        return serial.Serial(bus.url, bus.baudrate, bus.bytesize, bus.parity, bus.stopbits, timeout=0, exclusive=True)

    def _lost(self, error: OSError) -> ReadError:
        self.close()
        return ReadError("port_error", f"lost {self.bus.url}: {error.strerror}")
