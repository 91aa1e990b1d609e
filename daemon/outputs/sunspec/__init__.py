"""A read-only SunSpec server on Modbus TCP."""

import struct

from ...context import Context
from ..server import Reply, Server
from .models import BASE, Registers

_HEADER = struct.Struct(">HHHB")  # transaction, protocol, bytes that follow, unit
_MODBUS_PROTOCOL = 0
_MIN_LENGTH = 2  # of what follows the header's length: the unit, the function and its data
_MAX_LENGTH = 254
_READ_FUNCTIONS = (3, 4)  # holding and input registers are the same table
_READ_REQUEST_BYTES = 4  # the first address, and the number of registers
_MAX_REGISTERS = 125  # in one read

_EXCEPTION_BIT = 0x80
_ILLEGAL_FUNCTION = 1
_ILLEGAL_ADDRESS = 2
_ILLEGAL_VALUE = 3


def build(context: Context) -> "SunSpecServer":
    """Return the worker for the station file's `[sunspec]` table."""
    return SunSpecServer(context)


class SunSpecServer(Server):
    """Answers Modbus reads for any unit id. All the registers of one reply are of one moment."""

    max_request_bytes = 1024
    idle_seconds = 600.0  # some plants poll only every five minutes

    def __init__(self, context: Context) -> None:
        """Lay out the registers, and prepare to listen where the `[sunspec]` table says."""
        table = context.config.sunspec
        assert table is not None
        super().__init__("sunspec", table.host, table.port, context.health)
        self._registers = Registers(context)

    def respond(self, received: bytes) -> Reply | None:
        """Return the reply to the first Modbus TCP frame in `received`, or None until all of the frame has come.

        Anything that is not Modbus ends the connection, since there is no telling where the next frame starts.
        """
        if len(received) < _HEADER.size:
            return None
        transaction, protocol, length, unit = _HEADER.unpack_from(received)
        if protocol != _MODBUS_PROTOCOL or not _MIN_LENGTH <= length <= _MAX_LENGTH:
            return Reply(len(received), b"", close=True)
        frame_end = _HEADER.size - 1 + length  # The length counts the unit, which is the header's last byte.
        if len(received) < frame_end:
            return None
        function = received[_HEADER.size]
        answer = self._serve_pdu(function, received[_HEADER.size + 1 : frame_end])
        return Reply(frame_end, _HEADER.pack(transaction, _MODBUS_PROTOCOL, len(answer) + 1, unit) + answer)

    def _serve_pdu(self, function: int, data: bytes) -> bytes:
        """Return the answer to one request, without its header: the registers that it reads, or a Modbus exception."""
        if function not in _READ_FUNCTIONS:
            return _exception(function, _ILLEGAL_FUNCTION)
        start = int.from_bytes(data[:2]) - BASE
        count = int.from_bytes(data[2:])
        if len(data) != _READ_REQUEST_BYTES or not 1 <= count <= _MAX_REGISTERS:
            return _exception(function, _ILLEGAL_VALUE)
        image = self._registers.image()
        if start < 0 or 2 * (start + count) > len(image):
            return _exception(function, _ILLEGAL_ADDRESS)
        return bytes([function, 2 * count]) + image[2 * start : 2 * (start + count)]


def _exception(function: int, code: int) -> bytes:
    """Return the answer that refuses a request for `function` with an exception code."""
    return bytes([function | _EXCEPTION_BIT, code])
