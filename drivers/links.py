"""Links, which carry bytes to and from instruments over a serial port or a TCP connection.

A link opens when it is first used and closes at its first error, so the next use opens it again. Every failure of the
port is raised as a ReadError of the kind `port_error`. Many network peers hang up when idle, or after every reply,
which is no fault. So a link counts the replies on each connection, redials if one that had worked is lost, and closes
the connection itself before each request once the peer has twice in a row hung up after a single reply.
"""

import contextlib
import errno
import fcntl
import math
import os
import select
import socket
import termios
import time
from collections.abc import Callable
from typing import TypeVar

import serial

from heliolog.config.devices import NETWORK_URL, Bus

from .instrument import ReadError

_HELD = "the port is held by another program, probably the running daemon; stop it, or see `heliolog status`"
_CAUSES = {
    errno.ENOENT: "no such port; is the adapter plugged in? `heliolog scan` lists the ports",
    errno.EACCES: "no permission on the port; add this user to the dialout group",
    errno.EAGAIN: _HELD,
    errno.EBUSY: _HELD,
    errno.ENOTTY: "it is not a serial port",
    errno.EINVAL: "the port does not take these line settings",
    errno.ECONNREFUSED: "connection refused; check the host and the port",
}
_MIN_PATIENCE_SECONDS = 0.05
_DEAD_PEER_SECONDS = 10
_KEEPALIVE_INTERVAL_SECONDS = 3
_MIN_CONNECT_SECONDS = 1
_MAX_REDIALS = 2
_BUFFER_BYTES = 4096
_DEFAULT_PORTS = {"tcp": 502, "http": 80}
_TURNAROUND_SECONDS = 0.015  # a reply's delay in the instrument and a USB adapter, from a field report on the SMP

T = TypeVar("T")


def exchange_seconds(bus: Bus, *sizes: int) -> float:
    """Estimate the seconds for which some exchanges hold a serial bus.

    Each size is the number of characters in one request and its reply together.
    """
    return sum(size * bus.character_seconds + bus.gap_seconds + _TURNAROUND_SECONDS for size in sizes)


class Link:
    """The serial port or the TCP connection of one bus."""

    def __init__(self, bus: Bus) -> None:
        """Prepare a link to `bus`, without opening it."""
        self.bus = bus
        self.deadline = math.inf  # on time.monotonic(), when the bus is needed for more urgent work
        self.openings = 0  # how often it has been opened, by which a driver can notice a new connection
        self.farewell = b""  # bytes to send before closing
        self._network_url = NETWORK_URL.fullmatch(bus.url)  # None for a serial port
        self._awaiting_reply = False
        self._reply_count = 0  # on this connection
        self._hang_ups = 0  # how many connections in a row the peer has ended after one reply
        self._rts_by_hand = False  # whether we must switch the RS-485 direction, because the kernel cannot
        self._port: serial.Serial | socket.socket | None = None
        self._descriptor = -1
        self._poller = select.poll()

    @property
    def is_open(self) -> bool:
        """Tell whether the port or the connection is open now."""
        return self._port is not None

    def reply_timeout(self) -> float:
        """Return the seconds to wait for a reply to begin: the bus's timeout, shortened if `deadline` is near."""
        if self.deadline == math.inf:
            return self.bus.timeout
        seconds_left = self.deadline - time.monotonic()
        return min(self.bus.timeout, max(seconds_left, _MIN_PATIENCE_SECONDS))

    def check_time(self) -> None:
        """Raise ReadError if `deadline` has passed, so that work which can wait gives the bus up."""
        if time.monotonic() > self.deadline:
            raise ReadError("no_reply", "the bus had no time to spare")

    def open(self) -> None:
        """Open the port or the connection, unless it is open already. Raises ReadError."""
        if self._port is not None:
            return
        try:
            self._port = self._connect() if self._network_url else self._open_serial()
        except (OSError, termios.error, ValueError) as error:
            raise ReadError("port_error", f"cannot open {self.bus.url}: {_explain(error)}") from None
        self._descriptor = self._port.fileno()
        self._poller.register(self._descriptor, select.POLLIN)
        self.openings += 1
        self._awaiting_reply = False
        self._reply_count = 0

    def send(self, data: bytes) -> None:
        """Write all of `data`, opening the link and switching the RS-485 direction as needed. Raises ReadError."""
        if self._hang_ups > 1 and self._reply_count:
            self.close()  # The peer's hang-up may still be on its way, and would take this request with it.
        self.open()
        self._awaiting_reply = True
        try:
            if self._rts_by_hand and isinstance(self._port, serial.Serial):
                self._port.rts = self.bus.direction == "rts"
            if os.write(self._descriptor, data) != len(data):
                raise OSError(errno.ENOBUFS, "the line is blocked")
            if self._rts_by_hand and isinstance(self._port, serial.Serial):
                self._port.flush()
                self._port.rts = self.bus.direction != "rts"
        except (OSError, termios.error) as error:
            raise self._close_after_error(error) from None

    def run_with_redial(self, exchange: Callable[[], T]) -> T:
        """Run an exchange and return its result, retrying up to twice if a peer hangs up after it had replied."""
        for _ in range(_MAX_REDIALS):
            try:
                return exchange()
            except ReadError as error:
                if error.kind != "port_error" or not self._network_url or not self._reply_count:
                    raise
                self._reply_count = 0
        return exchange()

    def receive(self, seconds: float) -> bytes:
        """Return the bytes that have arrived, waiting up to `seconds` for the first. Raises ReadError."""
        self.open()
        try:
            if not self._poller.poll(max(seconds, 0) * 1000):
                return b""
            if not (data := os.read(self._descriptor, _BUFFER_BYTES)):
                raise OSError(errno.EPIPE, "the other end has gone")
        except BlockingIOError:
            return b""
        except OSError as error:
            raise self._close_after_error(error) from None
        if self._awaiting_reply:
            self._awaiting_reply = False
            self._reply_count += 1
        return data

    def drain(self, quiet: float) -> bytes:
        """Read until the line is silent for `quiet` seconds, or plainly never will be, and return the last 4 kB."""
        data = b""
        give_up_at = time.monotonic() + quiet + self.reply_timeout()
        was_connected = self._network_url and self.is_open
        try:
            while more := self.receive(quiet):
                data = (data + more)[-_BUFFER_BYTES:]
                if time.monotonic() > give_up_at:
                    break
        except ReadError:
            if not was_connected:  # Many peers hang up when idle, or after each reply. The next request dials again.
                raise
        return data

    def refresh(self) -> None:
        """Close the link, unless it is a serial port whose name still leads to the device that is open.

        This is for use after a long silence, when a connection may be half dead or an adapter may have been replugged.
        """
        if isinstance(self._port, serial.Serial):
            with contextlib.suppress(OSError):
                if os.path.samestat(os.stat(self.bus.url), os.fstat(self._descriptor)):
                    return
        self._hang_ups = 0
        self.close()

    def close(self) -> None:
        """Send any farewell and close the port, ignoring errors.

        A failed port must not be kept, since a replugged adapter gets another name while the old one is held.
        """
        if self._port is not None:
            self._poller.unregister(self._descriptor)
            with contextlib.suppress(OSError):
                if self.farewell:
                    os.write(self._descriptor, self.farewell)
            with contextlib.suppress(OSError):
                if not self._network_url:
                    fcntl.ioctl(self._descriptor, termios.TIOCNXCL)
            with contextlib.suppress(OSError, termios.error):
                self._port.close()
            self._port = None

    def _connect(self) -> socket.socket:
        """Connect to the bus's host, and return a socket that sends at once and notices a dead peer."""
        assert self._network_url
        scheme, host, port = self._network_url.groups()
        address = (host.strip("[]"), int(port or _DEFAULT_PORTS[scheme]))
        connection = socket.create_connection(address, max(self.bus.timeout, _MIN_CONNECT_SECONDS))
        for level, option, value in (
            (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1),
            # Nothing is written to a logger that sends by itself, so only keep-alives can find it gone.
            (socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1),
            (socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, _DEAD_PEER_SECONDS),
            (socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, _KEEPALIVE_INTERVAL_SECONDS),
            (socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _DEAD_PEER_SECONDS * 1000),
        ):
            with contextlib.suppress(OSError):
                connection.setsockopt(level, option, value)
        return connection

    def _open_serial(self) -> serial.Serial:
        """Open and return the serial port, with the bus's line settings, locked against other programs."""
        bus = self.bus
        # A pseudo-terminal carries plain bytes, and asking it for parity can fail.
        is_pseudo_terminal = os.path.realpath(bus.url).startswith("/dev/pts/")
        bytesize = 8 if is_pseudo_terminal else bus.bytesize
        parity = "N" if is_pseudo_terminal else bus.parity
        port = serial.Serial(bus.url, bus.baudrate, bytesize, parity, bus.stopbits, timeout=0, exclusive=True)
        try:
            self._rts_by_hand = bus.direction != "auto" and not _enable_kernel_rts(port, bus.direction == "rts")
            _keep_others_out(port, is_pseudo_terminal)
        except BaseException:
            port.close()
            raise
        return port

    def _close_after_error(self, error: OSError | termios.error) -> ReadError:
        """Close a failed link, note whether the peer hung up after one reply, and return the error to raise."""
        if self._network_url and self._reply_count == 1:
            self._hang_ups += 1
        else:
            self._hang_ups = 0
        self.close()
        return ReadError("port_error", f"lost {self.bus.url}: {error.args[-1]}")


def _enable_kernel_rts(port: serial.Serial, level_for_sending: bool) -> bool:
    """Ask the kernel to switch RTS around each request, and tell whether it will.

    If its driver cannot, RTS is left set for receiving. Raises ValueError if the port has no RTS line.
    """
    from serial.rs485 import RS485Settings

    with contextlib.suppress(ValueError):
        port.rs485_mode = RS485Settings(rts_level_for_tx=level_for_sending, rts_level_for_rx=not level_for_sending)
        return True
    with contextlib.suppress(OSError):
        port.rts = not level_for_sending
        return False
    raise ValueError("the port has no RTS line to switch; remove direction")


def _keep_others_out(port: serial.Serial, is_pseudo_terminal: bool) -> None:
    """Have the kernel refuse the port to every other program but root's, since most programs ignore flock.

    A pseudo-terminal stays locked after a crash, so it is left locked only if this user can get past the lock.
    """
    fcntl.ioctl(port, termios.TIOCEXCL)
    if is_pseudo_terminal:
        try:
            os.close(os.open(str(port.port), os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK))
        except OSError:
            fcntl.ioctl(port, termios.TIOCNXCL)


def _explain(error: BaseException) -> str:
    """Say why a port could not be opened, in the user's terms and with the likely fix where one is known."""
    if isinstance(error, TimeoutError):
        return "no answer from the host; check its address, power and network"
    if isinstance(error, socket.gaierror):
        return "the host's name is not known"
    for cause in (error, error.__context__):  # pyserial wraps the error that has the number.
        if cause and cause.args and isinstance(cause.args[0], int):
            number = cause.args[0]
            return _CAUSES.get(number, os.strerror(number))
    return str(error)
