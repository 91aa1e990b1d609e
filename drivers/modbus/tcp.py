"""A master for Modbus TCP, where a transaction id ties each reply to its request.

A late reply cannot be mistaken here, but a *shared* gateway, which has several devices on one serial line, brings
another difficulty. While it waits for a dead device, it queues the requests to the others. So the master lists the
requests that timed out on such a gateway, and starts a new request's timeout only when the gateway has answered those
or must have given up on them. It also measures how long each dead device holds the gateway up, and reports that in
`ReadError.holds_bus`.
"""

import time
from typing import NamedTuple

from ..instrument import ReadError, no_reply_error
from ..links import Link
from .master import fetch_data, is_exception, is_reply_to, tcp_frame, wrong_address_error
from .requests import Request

GATEWAY_SECONDS = 5.0  # the longest that a gateway is taken to wait for a dead device
# Some peers ignore the start of each connection, so a connection younger than this is not closed for its silence.
_NEW_CONNECTION_SECONDS = 5.0
_LAST_TRANSACTION = 0xFFFF

# The parts of a frame.
_TRANSACTION = slice(0, 2)
_ZEROS = slice(2, 5)  # the protocol id and the high byte of the length
_LENGTH = 5  # the number of bytes that follow the header
_HEADER_BYTES = 6
_UNIT = 6
_PDU = slice(7, None)
_MIN_LENGTH = 3  # the address, the function and an exception code


class _Unanswered(NamedTuple):
    """A request that timed out, and that a shared gateway may still be working on."""

    transaction: bytes
    unit: int
    since: float  # on time.monotonic(), when the gateway is taken to have turned to it


class TcpMaster:
    """A master that reads from a Modbus TCP device, or from the devices behind a gateway."""

    def __init__(self, link: Link, *, shared: bool = False) -> None:
        """Prepare to read over `link`. It is `shared` if it leads to a gateway with several devices."""
        self.link = link
        self._shared = shared
        self._transaction = 0
        self._gap_seconds = link.bus.gap_seconds
        self._hold_seconds: dict[int, float] = {}  # by address, how long the gateway last waited for a dead device
        self._start_connection(opening=0, opened_at=0.0)

    def _start_connection(self, opening: int, opened_at: float) -> None:
        """Reset all that is known of the connection, now that the link has been opened for the `opening`-th time."""
        self._opening = opening
        self._opened_at = opened_at
        self._has_replied = False
        self._silences_in_a_row = 0
        self._partial_frame = b""
        self._unanswered: list[_Unanswered] = []

    def read(self, unit: int, request: Request) -> bytes:
        """Read from the device at address `unit`, and return the data bytes as it sent them. Raises ReadError."""
        try:
            data = fetch_data(self.link, lambda: self._exchange(unit, request), unit, request)
        except ReadError as error:
            if self._shared and error.kind == "no_reply":
                error.holds_bus = self._hold_seconds.get(unit, 0.0)
            raise
        self._hold_seconds.pop(unit, None)
        return data

    def _exchange(self, unit: int, request: Request) -> bytes:
        """Send one request, and return the PDU of the reply with its transaction id. Raises ReadError."""
        link = self.link
        if self._gap_seconds:
            time.sleep(self._gap_seconds)
        if self._unanswered and self._is_still_queued(unit):
            raise no_reply_error(f"address {unit}", heard=False)  # Another request would only lengthen the queue.
        self._transaction = self._transaction % _LAST_TRANSACTION + 1
        frame = tcp_frame(self._transaction, unit, request)
        link.send(frame)
        began = time.monotonic()
        if link.openings != self._opening:
            self._start_connection(link.openings, began)

        patience = link.reply_timeout()
        while (seconds_left := self._gateway_free_at(began) + patience - time.monotonic()) > 0:
            queue_length = len(self._unanswered)
            for reply in self._receive_replies(seconds_left, unit):
                if reply[_TRANSACTION] == frame[_TRANSACTION]:
                    return self._accept(reply, unit, request, began)
            if len(self._unanswered) < queue_length:
                began = time.monotonic()  # Only now has the gateway turned to this request.
        raise self._handle_timeout(_Unanswered(frame[_TRANSACTION], unit, began))

    def _gateway_free_at(self, earliest: float) -> float:
        """Return the monotonic time, not before `earliest`, by which the oldest unanswered request must be given up."""
        if not self._unanswered:
            return earliest
        return max(earliest, self._unanswered[0].since + GATEWAY_SECONDS)

    def _is_still_queued(self, unit: int) -> bool:
        """Take in any late replies, and tell whether the gateway is still busy with an earlier request to `unit`."""
        if self.link.is_open:
            self._receive_replies(0, unit)
        if not self.link.is_open or time.monotonic() > self._gateway_free_at(0):
            self._unanswered = []
        return any(request.unit == unit for request in self._unanswered)

    def _receive_replies(self, seconds: float, unit: int) -> list[bytes]:
        """Wait up to `seconds` for data, and return the frames that it completes, noting those that are late.

        If the data is not Modbus TCP, the connection is closed and a ReadError that names `unit` is raised.
        """
        replies, self._partial_frame = _split_frames(self._partial_frame + self.link.receive(seconds))
        if not _can_start_frame(self._partial_frame):
            raise self._drop_garbled_connection(unit)
        transactions = [reply[_TRANSACTION] for reply in replies]
        while self._unanswered and self._unanswered[0].transaction in transactions:
            # A late reply shows how long the gateway was held up, and that it now turns to the next request.
            late = self._unanswered.pop(0)
            now = time.monotonic()
            self._hold_seconds[late.unit] = min(now - late.since, GATEWAY_SECONDS)
            self._unanswered = [request._replace(since=now) for request in self._unanswered]
        return replies

    def _accept(self, reply: bytes, unit: int, request: Request, began: float) -> bytes:
        """Note that the peer answers, and return a reply's PDU. Raises ReadError if its shape or address is wrong."""
        self._has_replied = True
        self._silences_in_a_row = 0
        self._unanswered = []
        pdu = reply[_PDU]
        if not is_reply_to(pdu, request):
            fix = "check the profile"
            raise ReadError("bad_reply", f"address {unit} answered with another function or length than asked; {fix}")
        if reply[_UNIT] != unit:
            raise wrong_address_error(unit, reply[_UNIT])
        if is_exception(pdu):
            self._hold_seconds[unit] = time.monotonic() - began
        return pdu

    def _handle_timeout(self, request: _Unanswered) -> ReadError:
        """Note that a request got no reply, and return the error to raise.

        On a shared gateway the request is remembered. Any other connection is closed if it stays silent.
        """
        if self._partial_frame:
            return self._drop_garbled_connection(request.unit)
        self._silences_in_a_row += 1
        if self._shared:
            now = time.monotonic()
            if all(now < earlier.since + GATEWAY_SECONDS for earlier in self._unanswered):
                self._unanswered.append(request)
            else:
                # A full wait brought nothing, so this is no queue: the peer is deaf, or drops what it cannot pass on.
                self._unanswered = []
        elif self._silences_in_a_row > 1 and not self._is_warming_up():
            self.link.close()  # The connection may be half dead.
        return no_reply_error(f"address {request.unit}", heard=False)

    def _is_warming_up(self) -> bool:
        """Tell whether the connection has never replied, and is so new that the peer may still be ignoring it."""
        return not self._has_replied and time.monotonic() - self._opened_at <= _NEW_CONNECTION_SECONDS

    def _drop_garbled_connection(self, unit: int) -> ReadError:
        """Close a connection whose bytes are not Modbus TCP, and return the error to raise."""
        self.link.close()
        self._partial_frame = b""
        return ReadError("bad_reply", f"garbled reply from address {unit}; a serial server needs socket://")


def _split_frames(data: bytes) -> tuple[list[bytes], bytes]:
    """Return the whole Modbus TCP frames at the start of `data`, and the bytes that follow them."""
    frames = []
    while len(data) >= _HEADER_BYTES and _can_start_frame(data):
        end = _HEADER_BYTES + data[_LENGTH]
        if len(data) < end:
            break
        frames.append(data[:end])
        data = data[end:]
    return frames, data


def _can_start_frame(data: bytes) -> bool:
    """Tell whether these bytes, however few, could be the start of a Modbus TCP reply."""
    if any(data[_ZEROS]):
        return False
    return len(data) < _HEADER_BYTES or data[_LENGTH] >= _MIN_LENGTH
