"""PakBus frames, after Campbell's "BMP5 Transparent Commands" (rev. 9/08), sections 1.2 to 1.4.

A frame lies between two sync bytes. It has a link header of two 16-bit words. If it carries a message, a network
header of two more words and the message follow. Two last bytes bring the frame's signature to zero. Each header word
holds an address in its low 12 bits, and something else in its high 4 bits.
"""

import struct
from typing import NamedTuple

SYNC = b"\xbd"
BROADCAST = 0xFFF  # the address that every node answers to
MAX_FRAME = 1010  # bytes, before escaping

# States of the link.
RING = 0x9
READY = 0xA
FINISHED = 0xB

# Protocols that a message may belong to.
PAKCTRL = 0  # the network's own housekeeping
BMP5 = 1  # commands to a logger

_ESCAPE = b"\xbc"
_ESCAPED_ESCAPE = b"\xbc\xdc"
_ESCAPED_SYNC = b"\xbc\xdd"

_ADDRESS_BITS = 12
_ADDRESS_MASK = 0xFFF
_EXPECT_MORE = 1 << 14
_NORMAL_PRIORITY = 1 << 12

_HEADER = struct.Struct(">HH")  # the link header and the network header have the same form
_NULLIFIER_BYTES = 2
_LINK_ONLY_BYTES = _HEADER.size + _NULLIFIER_BYTES
_HEADERS_ONLY_BYTES = 2 * _HEADER.size + _NULLIFIER_BYTES
_SHORTEST_WITH_MESSAGE = _HEADERS_ONLY_BYTES + 2  # a message has at least its type and its transaction number
_MAX_PARTIAL_BYTES = 2 * MAX_FRAME + 1  # escaping may double a frame; one byte more keeps a longer one invalid


class Packet(NamedTuple):
    """The contents of one frame.

    A message starts with its type and a transaction number. A packet without a message only gives the link's state.
    """

    state: int
    source: int
    destination: int
    protocol: int = PAKCTRL
    message: bytes = b""


def signature(data: bytes) -> int:
    """Return Campbell's 16-bit checksum of the data. The checksum of a whole, undamaged frame is 0."""
    high = low = 0xAA
    for byte in data:
        new_low = ((low << 1 | low >> 7) + high + byte) & 0xFF
        high = low
        low = new_low
    return high << 8 | low


def encode(packet: Packet) -> bytes:
    """Return the bytes that carry a packet to a direct neighbour, escaped and with both sync bytes."""
    flags = 0
    if packet.message:
        flags = _NORMAL_PRIORITY
        if packet.state != FINISHED:
            flags |= _EXPECT_MORE

    body = _HEADER.pack(packet.state << _ADDRESS_BITS | packet.destination, flags | packet.source)
    if packet.message:
        body += _HEADER.pack(packet.protocol << _ADDRESS_BITS | packet.destination, packet.source)
        body += packet.message
    for _ in range(_NULLIFIER_BYTES):  # each zeroes one byte of the signature
        body += bytes([-signature(body + b"\0") & 0xFF])

    escaped = body.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(SYNC, _ESCAPED_SYNC)
    return SYNC + escaped + SYNC


def decode(frame: bytes) -> Packet | None:
    """Return the packet in the bytes between two sync bytes, or None if their length or signature is wrong."""
    body = frame.replace(_ESCAPED_SYNC, SYNC).replace(_ESCAPED_ESCAPE, _ESCAPE)
    has_valid_length = (
        len(body) in (_LINK_ONLY_BYTES, _HEADERS_ONLY_BYTES) or _SHORTEST_WITH_MESSAGE <= len(body) <= MAX_FRAME
    )
    if not has_valid_length or signature(body) != 0:
        return None

    destination_word, source_word = _HEADER.unpack_from(body)
    state = destination_word >> _ADDRESS_BITS
    if len(body) == _LINK_ONLY_BYTES:
        return Packet(state, source_word & _ADDRESS_MASK, destination_word & _ADDRESS_MASK)

    destination_word, source_word = _HEADER.unpack_from(body, _HEADER.size)
    protocol = destination_word >> _ADDRESS_BITS
    message = body[2 * _HEADER.size : -_NULLIFIER_BYTES]
    return Packet(state, source_word & _ADDRESS_MASK, destination_word & _ADDRESS_MASK, protocol, message)


class Splitter:
    """Cuts a stream of bytes into packets, and never holds more than one frame of it."""

    def __init__(self) -> None:
        """Start with nothing received."""
        self.damaged = False  # whether anything has come that was not a valid frame
        self.partial = b""  # the start of a frame that has not ended yet

    def feed(self, data: bytes) -> list[Packet]:
        """Take the next bytes of the stream, and return the valid packets that they complete."""
        *frames, partial = (self.partial + data).split(SYNC)
        self.partial = partial[-_MAX_PARTIAL_BYTES:]
        packets = [decode(frame) for frame in frames if frame]
        if None in packets:
            self.damaged = True
        return [packet for packet in packets if packet is not None]
