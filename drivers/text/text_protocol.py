"""What the text protocols share: sending a command, receiving the lines of its reply, and parsing numbers."""

import math
import re
import time
from collections.abc import Iterator, Sequence

from ..links import Link

LINE_END = re.compile(rb"[\r\n]")
SIGNED_NUMBER = r"[+-](?:\d+\.?\d*|\.\d+)"  # Its sign also separates it from the number before.
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_MAX_BUFFER_BYTES = 8192


def number_at(fields: Sequence[str], index: int) -> float:
    """Parse the field at `index`, ignoring blanks and quotes around it. Return NaN if it is absent or no number."""
    if index >= len(fields):
        return math.nan
    text = fields[index].strip(' \t"')
    return float(text) if _NUMBER.fullmatch(text) else math.nan


class Conversation:
    """Sends commands over a link, and splits what comes back into lines."""

    def __init__(self, link: Link) -> None:
        """Prepare to talk over `link`, without any I/O."""
        self.link = link
        self.heard = False  # whether anything has come since the last command, other than its echo
        self._buffer = b""
        self._last_command = b""

    def drain(self) -> list[str]:
        """Wait until the bus is quiet, and return the whole lines that were left over. A partial line is dropped."""
        leftovers = self._buffer + self.link.drain(self.link.bus.gap_seconds)
        *lines, _ = LINE_END.split(leftovers)
        self._buffer = b""
        return [line.decode("latin-1") for line in lines]

    def send(self, command: bytes) -> None:
        """Send a command, and remember it so that its echo can be ignored."""
        self.link.send(command)
        self._last_command = command.strip()
        self.heard = False

    def lines(self, seconds: float) -> Iterator[str]:
        """Yield the lines that arrive within `seconds`, leaving out empty ones and the last command's echo."""
        deadline = time.monotonic() + seconds
        while True:
            line, *rest = LINE_END.split(self._buffer, 1)
            line = line.removeprefix(self._last_command)
            if rest:  # The line is complete.
                self._buffer = rest[0]
                if line:
                    self.heard = True
                    yield line.decode("latin-1")
            elif (seconds_left := deadline - time.monotonic()) > 0:
                self._buffer = (self._buffer + self.link.receive(seconds_left))[-_MAX_BUFFER_BYTES:]
            else:
                self.heard |= bool(line)
                return

    def reply_seconds(self, characters: int) -> float:
        """Return the seconds to wait for a reply of this length: the link's timeout, plus its time on the line."""
        return self.link.reply_timeout() + characters * self.link.bus.character_seconds
