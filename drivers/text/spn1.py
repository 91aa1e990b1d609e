"""The Delta-T SPN1. It is only ever sent R, S and I: other commands can alter its calibration for good."""

import re
import time
from collections.abc import Mapping, Sequence

from heliolog.config.devices import Bus

from ..channels import Placed, ScaledValue, reading
from ..instrument import Reading, too_late, unanswered
from ..links import Link, exchange_seconds
from ..pending_requests import PendingRequests
from .text_protocol import Talk, number_at

PROMPT = b"\xaf"
_FIELD = r" *-?\d+\.\d"
_DATA = re.compile(f"{_FIELD},{_FIELD}, *[01] *")
_MEASURING_SECONDS = 0.5


class Spn1Instrument:
    """It sleeps between commands. The prompt that it wakes with also shows that no earlier reply is on its way."""

    pushes = False

    def __init__(self, link: Link, channels: Sequence[ScaledValue]) -> None:
        self.channels: Mapping[str, str] = {channel.name: channel.unit for channel in channels}
        self._talk, self._channels = Talk(link), channels
        self._pending: PendingRequests[bytes] = PendingRequests()

    def read(self) -> list[Reading]:
        self._command(b"S")
        for line in self._talk.lines(self._talk.reply_seconds(20) + _MEASURING_SECONDS):
            if _DATA.fullmatch(line):
                self._pending.note_reply(b"S")
                fields = line.split(",")
                return [reading(self._channels, [number_at(fields, each.value.address) for each in self._channels])]
        raise unanswered("the SPN1", self._talk.heard)

    def identify(self) -> dict[str, str]:
        self._command(b"I")
        for line in self._talk.lines(self._talk.reply_seconds(100)):
            if re.fullmatch(r"[A-Z]\d{2,8}", line.strip()):
                self._pending.note_reply(b"I")
                return {"model": "SPN1", "serial_number": line.strip()}
        raise unanswered("the SPN1", self._talk.heard)

    def _command(self, letter: bytes) -> None:
        talk, heard = self._talk, b""
        talk.clear()
        talk.say(b"R")
        self._pending.note_request(b"R")
        deadline = time.monotonic() + talk.reply_seconds(2)
        while not heard.endswith(PROMPT):
            if (left := deadline - time.monotonic()) <= 0:
                raise unanswered("the SPN1", bool(heard))
            heard = talk.link.receive(left) or heard
        self._pending.note_reply(b"R")
        if letter in self._pending.owed():
            raise too_late("the SPN1")
        talk.say(letter)
        self._pending.note_request(letter)


def instruments(link: Link, devices: Sequence[Placed]) -> list[Spn1Instrument]:
    """Those on one bus."""
    return [Spn1Instrument(link, each.channels) for each in devices]


def poll_seconds(bus: Bus, each: Placed) -> float:
    """About how long one poll holds the bus."""
    return exchange_seconds(bus, 2, 18)
