"""The driver for a logger that prints lines of values by itself.

Nothing is asked and no checksum is checked, so the work is in telling a whole line from a damaged one, whose fields
would land in the wrong channels. A line is trusted if we heard its start, it is printable, and it has the usual number
of fields. Unless the station file gives that number, it is learned from the first lines, and learned anew if many
lines in a row agree on another. Some loggers frame each line between the control characters STX and ETX, perhaps with
a checksum after it. Whether this logger does so is learned in the same way.
"""

import csv
import math
import re
import time
from collections.abc import Mapping, Sequence

from ..channels import PlacedDevice, ScaledValue, scale_reading
from ..instrument import ReadError, Reading, empty_reading
from ..links import Link
from .text_protocol import LINE_END, number_at

MAX_LINE = 4096  # bytes
MAX_READS = 256  # in one poll, of up to 4 kB each
_MAX_LINES_PER_POLL = 10_000
STALL_SECONDS = 2.0  # A line that pauses for this long was cut off, and what follows is another.
_MIDLINE_SECONDS = 0.03  # longer than a USB adapter holds bytes back
RELEARN_AFTER = 20  # After so many lines in a row with the same new form, the logger must have a new program.
_RELEARN_UNCONFIRMED_AFTER = 3  # Fewer will do if only one line had the usual number of fields.

_PRINTABLE = re.compile(rb"[ -~\t]+")
_STX = b"\x02"
_FRAME = re.compile(rb"(\x02[^\x02\x03\r\n]{0,4096})\x03")  # An ETX without an STX is noise, and ends nothing.
_MAX_CHECKSUM_BYTES = 4  # after an ETX
_QUOTED = re.compile(r'"[^"]*"')
_ONE_FIELD = re.compile(r"[^,]*(\d,\d[^,]*)?")  # It has at most one comma, which is between digits.
_SPOILT = b"\0"  # It replaces the start of a line that cannot be trusted, so that the line is rejected as unprintable.


class _UsualFieldCount:
    """The number of fields that a logger's lines have. A line that was cut short, or ran into the next, has another."""

    def __init__(self, configured: int | None) -> None:
        """Use the station file's number for good, or learn the number from the lines if that is None."""
        self.value = configured
        self.is_confirmed = False  # whether a line has agreed with a number that was known before it
        self._is_configured = configured is not None
        self._rival = 0  # the number of fields in the latest unusual lines
        self._rival_lines = 0  # how many lines in a row have had it

    def observe(self, count: int) -> bool:
        """Learn from a line of `count` fields, and tell whether that is, or has now become, the usual number."""
        if self.value in (None, count):
            self.is_confirmed = self.value == count
            self.value = count
            self._rival_lines = 0
            return True
        if count != self._rival:
            self._rival = count
            self._rival_lines = 0
        self._rival_lines += 1
        lines_needed = RELEARN_AFTER if self.is_confirmed else _RELEARN_UNCONFIRMED_AFTER
        if self._is_configured or self._rival_lines < lines_needed:
            return False
        self.value = count
        self.is_confirmed = True
        return True


class LineInstrument:
    """One logger that sends by itself. Each whole line that it prints becomes a reading."""

    pushes = True

    def __init__(
        self, link: Link, channels: Sequence[ScaledValue], fields: int | None, separator: str | None = None
    ) -> None:
        """Prepare to listen on `link`. The number of `fields` and the `separator` are worked out if they are None."""
        self.channels: Mapping[str, str] = {channel.name: channel.unit for channel in channels}
        self._link = link
        self._channels = channels
        self._fields_needed = max(channel.value.address for channel in channels) + 1
        self._usual_count = _UsualFieldCount(fields)
        self._separator = separator
        self._stx_expected_lines = 0  # for how many more lines the lack of an STX is a fault
        self._opening = 0
        self._partial_line = b""
        self._joined_midline = False  # whether the port was opened while a line was being sent
        self._received_at = 0.0
        self._fault = ""  # what was wrong with the last damaged line of this poll

    def read(self) -> list[Reading]:
        """Return a reading for each whole line that has arrived since the last call, which may be none.

        If some lines were damaged, an empty reading flagged `bad_reply` comes first. If all were, ReadError is raised.
        """
        self._fault = ""
        readings = [sample for line in self._receive_lines() if (sample := self._parse(line))]
        if not self._fault:
            return readings
        if not readings:
            raise ReadError("bad_reply", f"garbled line: {self._fault}")
        return [empty_reading(list(self.channels), "bad_reply"), *readings]

    def identify(self) -> dict[str, str]:
        """Return an empty identity, since such a logger cannot be asked."""
        return {}

    def _receive_lines(self) -> list[bytes]:
        """Take in the bytes that have arrived, and return the lines that they complete, leaving out blank ones."""
        lines: list[bytes] = []
        data = self._receive_first()
        for read_count in range(1, MAX_READS + 1):
            if not data:
                break
            lines = (lines + self._complete_lines(data))[-_MAX_LINES_PER_POLL:]
            self._received_at = time.monotonic()
            if read_count < MAX_READS:
                data = self._receive_more()
        return lines

    def _receive_first(self) -> bytes:
        """Return the first bytes of a poll, and note if the line in progress lacks its start or has stalled."""
        link = self._link
        link.open()
        if link.openings == self._opening:
            data = link.receive(0)
        else:  # If bytes arrive straight after opening, they are probably the middle of a line.
            data = link.receive(_MIDLINE_SECONDS + 3 * link.bus.character_seconds)
        if link.openings != self._opening:
            self._opening = link.openings
            self._partial_line = b""
            self._joined_midline = bool(data)
        elif not data and self._partial_line and time.monotonic() - self._received_at > STALL_SECONDS:
            self._partial_line = _SPOILT
        return data

    def _receive_more(self) -> bytes:
        """Return any further bytes that are waiting, or none if the port has failed."""
        try:
            return self._link.receive(0)
        except ReadError:
            return b""  # The lines so far are good, and the next poll will find the port gone.

    def _complete_lines(self, data: bytes) -> list[bytes]:
        """Add `data` to the line in progress, and return the lines that it completes, leaving out blank ones."""
        text = _FRAME.sub(rb"\1\n", self._partial_line + data)  # A frame's ETX ends its line.
        *lines, self._partial_line = LINE_END.split(text)
        if lines and self._joined_midline:
            del lines[0]
            self._joined_midline = False
        if len(self._partial_line) > MAX_LINE:
            self._partial_line = _SPOILT
            self._fault = "it has no end; check the baud rate and the logger's program"
        return [line for line in lines if line.strip()]

    def _parse(self, line: bytes) -> Reading | None:
        """Convert a line to a reading. Return None for a checksum, and for damage, which is noted as a fault."""
        payload = self._unframe(line)
        if payload is None:
            return None
        if len(payload) > MAX_LINE or not _PRINTABLE.fullmatch(payload):
            self._fault = "it is cut off or is not text; check the baud rate, parity and wiring"
            return None
        try:
            fields = _split_fields(payload.decode(), self._separator)
        except csv.Error:
            self._fault = "a quote in it is not closed"
            return None
        if len(fields) < self._fields_needed:
            self._fault = f"it has {len(fields)} fields where positions need {self._fields_needed}"
            return None
        raws = [number_at(fields, channel.value.address) for channel in self._channels]
        may_be_greeting = self._usual_count.value is None and all(map(math.isnan, raws))  # Nothing is learned from it.
        if not may_be_greeting and not self._usual_count.observe(len(fields)):
            self._fault = f"it has {len(fields)} fields where {self._usual_count.value} are usual"
            return None
        return scale_reading(self._channels, raws)

    def _unframe(self, line: bytes) -> bytes | None:
        """Return what follows a line's STX, or the whole line if the logger uses none.

        Return None for the checksum after a frame, and for a line whose framing is unusual, which is noted as a fault.
        """
        if _STX in line:
            if self._usual_count.is_confirmed and not self._stx_expected_lines:
                self._stx_expected_lines = 1  # It is believed if the next line has one too.
                self._fault = "it has an STX, where none is usual"
                return None
            self._stx_expected_lines = RELEARN_AFTER
            return line.rpartition(_STX)[2]
        if not self._stx_expected_lines:
            return line
        if len(line) > _MAX_CHECKSUM_BYTES:
            self._stx_expected_lines -= 1
            self._fault = "it lacks its STX"
        return None


def _split_fields(line: str, separator: str | None) -> list[str]:
    """Split a line at `separator`, which is guessed if it is None. Raises csv.Error if a quote is not closed.

    With any other separator than a comma, decimal commas are changed to points.
    """
    if separator is None:
        separator = _guess_separator(line)
    if line.count('"') % 2:
        raise csv.Error
    fields = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    if separator == ",":
        return fields
    return [field.replace(",", ".") for field in fields]


def _guess_separator(line: str) -> str:
    """Return a semicolon or a tab if the line has one and all its commas could be decimal commas, or else a comma."""
    unquoted = _QUOTED.sub("", line).strip(";\t ")
    for separator in ";\t":
        if separator in unquoted and all(_ONE_FIELD.fullmatch(part.strip()) for part in unquoted.split(separator)):
            return separator
    return ","


def instruments(link: Link, devices: Sequence[PlacedDevice]) -> list[LineInstrument]:
    """Build an instrument for each line-printing logger on one bus. A valid station file has only one there."""
    return [LineInstrument(link, placed.channels, placed.device.fields, placed.device.separator) for placed in devices]
