"""The Modbus master, which is the only party on a bus that sends requests. It can only read.

The hard part is late replies. A Modbus RTU reply carries no transaction id and no register address, only the device's
address and a *shape*: its function and its number of data bytes. If a request times out and its reply arrives after
the next request has gone out, old values would be recorded as new, or one register's as another's. pymodbus's client
makes that mistake, so pymodbus only frames the requests, and the replies are matched here.

A device answers in order, so `RtuMaster` lists the replies that each device still owes (see `pending_requests`).
While none of the wanted shape is owed, it simply asks. Otherwise it first clears the way by one of two means:

1. It sends a *probe*, which is a read of another length. Once that is answered, no earlier reply can still come.
2. If the device ignores probes, it *repeats* the read until more replies have come than were owed, so that the last
   must be fresh. This is never done with a device that has been seen to answer late.

Here a `unit` is a device's address. A `pdu` (protocol data unit) is a frame without its address and checksum: the
function code, and then either a byte count and the data, or an exception code. The functions before `RtuMaster` serve
Modbus TCP as well.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple, Protocol

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from ..instrument import ReadError, no_reply_error, too_late
from ..links import Link
from ..pending_requests import PendingRequests
from .requests import READ_INPUT_REGISTERS, Request

EXCEPTION_BIT = 0x80  # It is set in the function code of a reply that refuses its request.
CRC_BYTES = 2
_RTU_OVERHEAD_BYTES = 5  # of a reply: the address, the function, the byte count or exception code, and the CRC
_MAX_BUFFER_BYTES = 1024

# The codes in an exception reply.
_EXCEPTION_CAUSES = {1: "unknown function", 2: "no such register", 3: "bad count"}
_DEVICE_FAILURE = 4
_BUSY = (5, 6)
_GATEWAY_GOT_NOTHING = (10, 11)

_BUSY_PAUSE_SECONDS = (0.05, 0.2)  # before each further try of a busy device
_EXTRA_GAP_SECONDS = 0.2
_MAX_OWED_FOR_REPEAT = 3


class Master(Protocol):
    """What a Modbus instrument needs of its bus, whatever the framing."""

    link: Link

    def read(self, unit: int, request: Request) -> bytes:
        """Read from the device at address `unit`, and return the data bytes as it sent them. Raises ReadError."""


@lru_cache(maxsize=4096)
def _frame(framer: type[FramerRTU | FramerSocket], unit: int, request: Request) -> bytes:
    """Encode a request with one of pymodbus's framers. A TCP frame gets the transaction id 0."""
    pdu = bytes([request.function]) + request.address.to_bytes(2) + request.registers.to_bytes(2)
    return framer(DecodePDU(False)).encode(pdu, unit, 0)


def rtu_frame(unit: int, request: Request) -> bytes:
    """Encode a request as a Modbus RTU frame, with its address and CRC."""
    return _frame(FramerRTU, unit, request)


def tcp_frame(transaction: int, unit: int, request: Request) -> bytes:
    """Encode a request as a Modbus TCP frame with this transaction id."""
    return transaction.to_bytes(2) + _frame(FramerSocket, unit, request)[2:]


def with_crc(frame: bytes) -> bytes:
    """Return a frame with Modbus RTU's two CRC bytes appended."""
    return frame + FramerRTU.compute_CRC(frame).to_bytes(CRC_BYTES)


def is_exception(pdu: bytes) -> bool:
    """Tell whether a reply holds an exception code in place of data."""
    return bool(pdu[0] & EXCEPTION_BIT)


def is_reply_to(pdu: bytes, request: Request) -> bool:
    """Tell whether a reply has the function and length that `request` calls for, or is an exception to its function."""
    if len(pdu) == 2:
        return pdu[0] == request.function | EXCEPTION_BIT
    return len(pdu) > 2 and (pdu[0], pdu[1]) == request.shape and len(pdu) == 2 + pdu[1]


def fetch_data(link: Link, ask: Callable[[], bytes], unit: int, request: Request) -> bytes:
    """Call `ask`, which sends the request and returns the reply's PDU, and return the data bytes of that reply.

    A device that says it is busy is asked up to twice more, if the link's deadline allows. Any exception reply that
    remains is raised as a ReadError.
    """
    pdu = link.run_with_redial(ask)
    for pause in _BUSY_PAUSE_SECONDS:
        is_busy = is_exception(pdu) and pdu[1] in _BUSY
        if is_busy and time.monotonic() + pause < link.deadline:
            time.sleep(pause)
            pdu = link.run_with_redial(ask)
    if is_exception(pdu):
        raise _exception_error(pdu[1], unit, request)
    return pdu[2:]


def _exception_error(code: int, unit: int, request: Request) -> ReadError:
    """Return the error that explains a Modbus exception code to the user."""
    if code in _GATEWAY_GOT_NOTHING:
        return no_reply_error(f"address {unit} behind the gateway", heard=False)
    if code in _BUSY:
        fix = "see whether another master polls it, or poll it less often"
        return ReadError("busy", f"address {unit} stays busy; {fix}")
    if code == _DEVICE_FAILURE:
        return ReadError("refused", f"address {unit} reports a device failure; check the instrument and its power")
    cause = _EXCEPTION_CAUSES.get(code, f"exception {code}")
    message = f"address {unit} refused to read register {request.address}: {cause}; check the profile"
    return ReadError("refused", message)


def wrong_address_error(unit: int, other: int) -> ReadError:
    """Return the error for an intact reply that came from address `other` when `unit` was asked."""
    fix = f"set address = {other} if that is the instrument, or check the gateway's table of unit ids"
    return ReadError("bad_reply", f"address {other} answered a request to address {unit}; {fix}")


class _Received(NamedTuple):
    """What some received bytes turned out to hold."""

    replies: dict[int, bytes]  # by address, the PDU of the last reply that was owed
    unasked_units: list[int]  # the addresses that sent a reply which they did not owe
    remainder: bytes  # whatever followed the last intact frame


class RtuMaster:
    """A master for Modbus RTU, which has no transaction id, so that replies are matched to requests by order."""

    _characters_per_byte = 1  # how many characters go on the line for each byte of a frame

    def __init__(self, link: Link) -> None:
        """Prepare to read over `link`, knowing nothing of its devices yet."""
        self.link = link
        self._pending_by_address: defaultdict[int, PendingRequests[tuple[int, int]]] = defaultdict(PendingRequests)
        self._needs_extra_gap: set[int] = set()  # the addresses that answered a probe, but not the read after it
        self._ever_late: set[int] = set()  # the addresses that have been seen to answer late
        # For each address that ignores probes, the read that was last repeated, or None if that failed.
        self._ignores_probes: dict[int, Request | None] = {}

    def read(self, unit: int, request: Request) -> bytes:
        """Read from the device at address `unit`, and return the data bytes as it sent them. Raises ReadError."""
        return fetch_data(self.link, lambda: self._fresh_reply(unit, request), unit, request)

    def _fresh_reply(self, unit: int, request: Request) -> bytes:
        """Send a request and return its reply's PDU, probing or repeating if an earlier reply could pass for it."""
        self._wait_for_quiet()
        owed_count = self._pending_by_address[unit].owed().count(request.shape)
        if owed_count:
            if self._ignores_probes.get(unit) == request and self._may_repeat(unit, owed_count):
                return self._repeat(unit, request)
            try:
                self._probe(unit, request)
            except ReadError as error:
                if error.kind == "no_reply" and self._may_repeat(unit, owed_count):
                    return self._repeat(unit, request)
                raise
            # Some devices ignore a request that comes straight after their last reply.
            self._wait_for_quiet(_EXTRA_GAP_SECONDS if unit in self._needs_extra_gap else 0)
            self._needs_extra_gap.add(unit)  # This stays only if the request below fails.
        pdu = self._exchange(unit, request, must_settle=request)
        self._needs_extra_gap.discard(unit)
        return pdu

    def _may_repeat(self, unit: int, owed_count: int) -> bool:
        """Tell whether a read may be repeated in place of a probe: the device owes few replies and was never late."""
        limit = _MAX_OWED_FOR_REPEAT if unit in self._ignores_probes else 1
        return owed_count <= limit and unit not in self._ever_late

    def _repeat(self, unit: int, request: Request) -> bytes:
        """Send a request until more replies have come than were owed, and return the last reply's PDU."""

        def ask() -> bytes:
            """Send the request once and return a reply's PDU, raising ReadError if that is an exception."""
            self._wait_for_quiet()
            pdu = self._exchange(unit, request, must_settle=None)
            if is_exception(pdu):  # It has no length, so it may answer any request and cannot be counted.
                raise too_late(f"address {unit}")
            return pdu

        if unit in self._ignores_probes:
            self._ignores_probes[unit] = None  # If this fails, the pace may be too quick for it, so probe next time.
        pdu = self._pending_by_address[unit].repeat(request.shape, ask)
        self._ignores_probes[unit] = request
        return pdu

    def _probe(self, unit: int, request: Request) -> None:
        """Have the device answer a read of another length than `request`, after which no earlier reply can come."""
        pending = self._pending_by_address[unit]
        settling = [probe for probe in request.probes() if pending.would_settle(probe.shape, request.shape)]
        # Two probes take turns, in case the device ignores one. The others stay unused, to settle the next silence.
        candidates = settling[:2] or request.probes()
        least_owed = min(candidates, key=lambda probe: pending.owed().count(probe.shape))
        self._exchange(unit, least_owed, must_settle=request)

    def _exchange(self, unit: int, request: Request, must_settle: Request | None) -> bytes:
        """Send one request, and return the PDU of a reply that matches it. Raises ReadError if none comes in time.

        If `must_settle` is given, a reply counts only once no reply of that request's shape is owed any more.
        """
        pending = self._pending_by_address[unit]
        frame = rtu_frame(unit, request)
        self._send(frame)
        pending.note_request(request.shape, may_prove=must_settle not in (None, request))

        reply_header = bytes((unit, *request.shape))
        reply_size = _RTU_OVERHEAD_BYTES + request.data_bytes
        line_seconds = (len(frame) + reply_size) * self._characters_per_byte * self.link.bus.character_seconds
        deadline = time.monotonic() + self.link.reply_timeout() + line_seconds
        data = b""
        unasked_units: list[int] = []
        heard_late_reply = False
        while (seconds_left := deadline - time.monotonic()) > 0:
            data += self._to_rtu(self.link.receive(seconds_left))
            data = data[-_MAX_BUFFER_BYTES:].removeprefix(frame)  # An adapter may echo the request.
            if frame.startswith(data) or _ends_mid_reply(data, reply_header, reply_size):
                continue  # The rest is on its way, and a reply's values could look like a frame of their own.
            received = self._match_replies(data)
            data = received.remainder
            unasked_units = unasked_units or received.unasked_units
            is_settled = must_settle is None or must_settle.shape not in pending.owed()
            if unit in received.replies:
                if is_settled and is_reply_to(received.replies[unit], request):
                    return received.replies[unit]
                heard_late_reply = True

        data = data.replace(frame, b"", 1)
        if len(data) == reply_size and data.startswith(reply_header):
            pending.note_reply(request.shape)  # It is damaged, but plainly a reply.
        if heard_late_reply:
            self._ever_late.add(unit)
            raise too_late(f"address {unit}")
        raise self._no_reply_error(unit, unasked_units, data)

    def _no_reply_error(self, unit: int, unasked_units: list[int], noise: bytes) -> ReadError:
        """Return the error for a request that `unit` did not answer: a wrong address, a garbled reply or silence."""
        if unasked_units and unasked_units[0] not in self._pending_by_address:
            return wrong_address_error(unit, unasked_units[0])
        return no_reply_error(f"address {unit}", heard=bool(unasked_units or noise))

    def _wait_for_quiet(self, extra_seconds: float = 0) -> None:
        """Wait until the line has been quiet for the bus's gap plus `extra_seconds`, and note any late replies."""
        if leftovers := self.link.drain(self.link.bus.gap_seconds + extra_seconds):
            late_replies = self._match_replies(self._to_rtu(leftovers)).replies
            self._ever_late.update(late_replies)

    def _match_replies(self, data: bytes) -> _Received:
        """Find the intact frames in `data`, settle the requests that they answer, and return what was found."""
        replies = {}
        unasked_units = []
        end = 0
        for start, end in _find_frames(data):
            unit = data[start]
            pdu = data[start + 1 : end - CRC_BYTES]
            pending = self._pending_by_address.get(unit)
            if pending is not None and _settle(pending, pdu):
                replies[unit] = pdu
            else:
                unasked_units.append(unit)
        return _Received(replies, unasked_units, data[end:])

    def _send(self, frame: bytes) -> None:
        """Put an RTU frame on the line. A master with another framing overrides this."""
        self.link.send(frame)

    def _to_rtu(self, data: bytes) -> bytes:
        """Return received bytes unchanged, since they are RTU already. A master with another framing overrides this."""
        return data


def _ends_mid_reply(data: bytes, reply_header: bytes, reply_size: int) -> bool:
    """Tell whether `data` holds the header of the expected reply, but not yet all `reply_size` bytes of it."""
    start = data.find(reply_header)
    return start >= 0 and start + reply_size > len(data)


def _settle(pending: PendingRequests[tuple[int, int]], pdu: bytes) -> bool:
    """Settle the oldest pending request that a reply could answer, and all before it. Return False if there is none."""
    if is_exception(pdu):  # An exception has no length, so only its function can be compared.
        function = pdu[0] & ~EXCEPTION_BIT
        return pending.note_matching_reply(lambda shape: shape[0] == function)
    return pending.note_reply((pdu[0], pdu[1]))


def _find_frames(data: bytes) -> Iterator[tuple[int, int]]:
    """Yield the start and end index of each reply to a read that has a good CRC, skipping any noise between them."""
    start = 0
    while start <= len(data) - _RTU_OVERHEAD_BYTES:
        function = data[start + 1]
        data_bytes = 0 if function & EXCEPTION_BIT else data[start + 2]
        end = start + _RTU_OVERHEAD_BYTES + data_bytes
        is_read = 1 <= function & ~EXCEPTION_BIT <= READ_INPUT_REGISTERS
        if is_read and end <= len(data) and _has_good_crc(data[start:end]):
            yield start, end
            start = end
        else:
            start += 1


def _has_good_crc(frame: bytes) -> bool:
    """Tell whether an RTU frame ends with the CRC of its other bytes."""
    return FramerRTU.check_CRC(frame[:-CRC_BYTES], int.from_bytes(frame[-CRC_BYTES:]))
