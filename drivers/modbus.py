"""Modbus reads, RTU and TCP.

pymodbus frames the requests. Replies are matched here, since its client hands a late reply to the next request.
"""

import time
from dataclasses import dataclass

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from .instrument import ReadError
from .links import Link

_EXCEPTIONS = {1: "unknown function", 2: "no such register", 3: "bad count", 4: "device failure", 6: "busy"}
_RTU = FramerRTU(DecodePDU(False))
_TCP = FramerSocket(DecodePDU(False))


@dataclass(frozen=True)
class Request:
    """A read of `count` registers."""

    function: int
    address: int
    count: int

    def pdu(self) -> bytes:
        """The request without its framing."""
        return bytes([self.function]) + self.address.to_bytes(2) + self.count.to_bytes(2)


class Master:
    """The one asker on a bus."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._transaction = 0

    def read(self, unit: int, request: Request) -> bytes:
        """The registers' bytes, as sent. Raises ReadError."""
        ask = self._ask_tcp if self._link.bus.url.startswith("tcp://") else self._ask_rtu
        pdu = ask(unit, request)
        if pdu[0] & 0x80:
            cause = _EXCEPTIONS.get(pdu[1], f"exception {pdu[1]}")
            raise ReadError("refused", f"address {unit} refused to read register {request.address}: {cause}")
        return pdu[2:]

    def _ask_tcp(self, unit: int, request: Request) -> bytes:
        self._transaction = self._transaction % 0xFFFF + 1
        frame = _TCP.encode(request.pdu(), unit, self._transaction)
        self._link.send(frame)
        deadline = time.monotonic() + self._link.bus.timeout
        data = b""
        while (len(data) < 6 or len(data) < 6 + int.from_bytes(data[4:6])) and (
            left := deadline - time.monotonic()
        ) > 0:
            data += self._link.receive(left)
        pdu = data[7:]
        framed = data[:4] == frame[:4] and data[4:7] == (len(pdu) + 1).to_bytes(2) + frame[6:7]
        if framed and len(pdu) == _expected_length(pdu, request):
            return pdu
        self._link.close()  # whatever is still on its way dies with the connection
        raise _failure(unit, data)

    def _ask_rtu(self, unit: int, request: Request) -> bytes:
        link = self._link
        frame = _RTU.encode(request.pdu(), unit, 0)
        deadline = time.monotonic() + link.bus.timeout
        while link.receive(3.5 * link.character_seconds) and time.monotonic() < deadline:
            pass  # wait for the gap between frames, dropping leftovers
        link.send(frame)
        deadline = time.monotonic() + link.bus.timeout + (13 + 2 * request.count) * link.character_seconds
        data = b""
        while (left := deadline - time.monotonic()) > 0:
            data = (data + link.receive(left))[-1024:].replace(frame, b"", 1)  # an RS-485 adapter may echo
            if pdu := _find_reply(data, unit, request):
                return pdu
        raise _failure(unit, data)


def _expected_length(pdu: bytes, request: Request) -> int | None:
    if pdu[:1] == bytes([request.function | 0x80]):
        return 2
    return 2 + 2 * request.count if pdu[:2] == bytes([request.function, 2 * request.count]) else None


def _find_reply(data: bytes, unit: int, request: Request) -> bytes | None:
    start = -1
    while (start := data.find(unit, start + 1)) >= 0:
        if length := _expected_length(data[start + 1 : start + 3], request):
            end = start + 1 + length
            if end + 2 <= len(data) and FramerRTU.check_CRC(data[start:end], int.from_bytes(data[end : end + 2])):
                return data[start + 1 : end]
    return None


def _failure(unit: int, heard: bytes) -> ReadError:
    if heard:
        return ReadError("bad_reply", f"garbled reply from address {unit}; check the baud rate, parity and wiring")
    return ReadError("no_reply", f"no reply from address {unit}; check its power, address and line settings")
