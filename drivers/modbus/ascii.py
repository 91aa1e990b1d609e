"""Modbus ASCII, which sends RTU's frames as lines of hexadecimal, with a one-byte checksum in place of the CRC."""

import re

from .master import CRC_BYTES, RtuMaster, with_crc

_NOISE = b"\0"  # It stands for damaged text, so that the master reports a garbled reply and not silence.
_MAX_LINE_BYTES = 1024


class AsciiMaster(RtuMaster):
    """A master for Modbus ASCII. It converts frames to RTU and back, so that replies are matched in the same way."""

    _characters_per_byte = 3  # two hexadecimal digits, and an allowance for the colon and the line's end
    _partial_line = b""

    def _send(self, frame: bytes) -> None:
        """Send an RTU frame as a line of Modbus ASCII, and drop any half-received line."""
        self._partial_line = b""
        self.link.send(to_ascii(frame))

    def _to_rtu(self, data: bytes) -> bytes:
        """Return RTU frames for the lines that `data` completes, with a zero byte for anything that is damaged."""
        *lines, partial = (self._partial_line + data).split(b"\n")
        self._partial_line = partial[-_MAX_LINE_BYTES:]
        frames = [from_ascii(line) or _NOISE for line in lines]
        if partial and b":" not in partial:  # It cannot be the start of a frame.
            frames.append(_NOISE)
        return b"".join(frames)


def to_ascii(frame: bytes) -> bytes:
    """Convert an RTU frame, with its CRC, to a line of Modbus ASCII."""
    body = frame[:-CRC_BYTES]
    checksum = -sum(body) & 0xFF
    return b":%s%02X\r\n" % (body.hex().upper().encode(), checksum)


def from_ascii(line: bytes) -> bytes:
    """Convert a line of Modbus ASCII to an RTU frame with its CRC. Return no bytes if the line is damaged."""
    match = re.search(rb":((?:[0-9A-Fa-f]{2}){4,})\r?$", line)
    if not match:
        return b""
    body_and_checksum = bytes.fromhex(match[1].decode())
    if sum(body_and_checksum) & 0xFF:
        return b""
    return with_crc(body_and_checksum[:-1])
