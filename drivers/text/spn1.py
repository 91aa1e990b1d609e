"""The driver for the Delta-T SPN1 sunshine pyranometer.

It is only ever sent R (wake), S (sample) and I (identify), since other commands can alter its calibration for good.
The SPN1 sleeps between commands. The prompt that it wakes with also shows that no earlier reply is on its way.
"""

import re
import time
from collections.abc import Mapping, Sequence

from heliolog.config.devices import Bus

from ..channels import PlacedDevice, ScaledValue, scale_reading
from ..instrument import Reading, no_reply_error, too_late
from ..links import Link, exchange_seconds
from ..pending_requests import PendingRequests
from .text_protocol import Conversation, number_at

WAKE = b"R"
_SAMPLE = b"S"
_IDENTIFY = b"I"
PROMPT = b"\xaf"
_IRRADIANCE = r" *-?\d+\.\d"
_SAMPLE_REPLY = re.compile(f"{_IRRADIANCE},{_IRRADIANCE}, *[01] *")  # total, diffuse, and whether the sun shines
_SERIAL_NUMBER = re.compile(r"[A-Z]\d{2,8}")
MEASURING_SECONDS = 0.5
# Lengths in characters: the most to wait for in a reply, and the usual total of a command and its reply.
_MAX_SAMPLE_REPLY = 20
_MAX_IDENTIFY_REPLY = 100
_WAKE_EXCHANGE = 2
_SAMPLE_EXCHANGE = 18


class Spn1Instrument:
    """One SPN1, which is alone on its RS-232 line."""

    pushes = False

    def __init__(self, link: Link, channels: Sequence[ScaledValue]) -> None:
        """Prepare to read the SPN1 on `link`, without any I/O."""
        self.channels: Mapping[str, str] = {channel.name: channel.unit for channel in channels}
        self._conversation = Conversation(link)
        self._channels = channels
        self._pending: PendingRequests[bytes] = PendingRequests()

    def read(self) -> list[Reading]:
        """Wake the SPN1, ask for a sample, and return it as one reading. Raises ReadError."""
        conversation = self._conversation
        self._wake_and_send(_SAMPLE)
        for line in conversation.lines(conversation.reply_seconds(_MAX_SAMPLE_REPLY) + MEASURING_SECONDS):
            if _SAMPLE_REPLY.fullmatch(line):
                self._pending.note_reply(_SAMPLE)
                fields = line.split(",")
                raws = [number_at(fields, channel.value.address) for channel in self._channels]
                return [scale_reading(self._channels, raws)]
        raise no_reply_error("the SPN1", conversation.heard)

    def identify(self) -> dict[str, str]:
        """Wake the SPN1, ask for its serial number, and return that with the model. Raises ReadError."""
        conversation = self._conversation
        self._wake_and_send(_IDENTIFY)
        for line in conversation.lines(conversation.reply_seconds(_MAX_IDENTIFY_REPLY)):
            if _SERIAL_NUMBER.fullmatch(line.strip()):
                self._pending.note_reply(_IDENTIFY)
                return {"model": "SPN1", "serial_number": line.strip()}
        raise no_reply_error("the SPN1", conversation.heard)

    def _wake_and_send(self, command: bytes) -> None:
        """Wake the SPN1, wait for its prompt, and send a command.

        Raises ReadError if no prompt comes, or if the reply to an earlier such command may still be on its way.
        """
        conversation = self._conversation
        conversation.drain()
        conversation.send(WAKE)
        self._pending.note_request(WAKE)
        deadline = time.monotonic() + conversation.reply_seconds(_WAKE_EXCHANGE)
        last_bytes = b""
        while not last_bytes.endswith(PROMPT):
            seconds_left = deadline - time.monotonic()
            if seconds_left <= 0:
                raise no_reply_error("the SPN1", heard=bool(last_bytes))
            last_bytes = conversation.link.receive(seconds_left) or last_bytes
        self._pending.note_reply(WAKE)
        if command in self._pending.owed():
            raise too_late("the SPN1")
        conversation.send(command)
        self._pending.note_request(command)


def instruments(link: Link, devices: Sequence[PlacedDevice]) -> list[Spn1Instrument]:
    """Build an instrument for each SPN1 on one bus. A valid station file has only one there."""
    return [Spn1Instrument(link, placed.channels) for placed in devices]


def poll_seconds(bus: Bus, placed: PlacedDevice) -> float:
    """Estimate the seconds for which waking the SPN1 and fetching one sample hold the bus."""
    return exchange_seconds(bus, _WAKE_EXCHANGE, _SAMPLE_EXCHANGE)
