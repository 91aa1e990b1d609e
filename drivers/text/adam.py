"""Advantech's ASCII protocol for analog input modules."""

import re
from collections.abc import Mapping, Sequence

from heliolog.config.devices import Bus

from ..channels import Placed, ScaledValue, reading, with_mistakes, wrong_ranges
from ..instrument import ReadError, Reading, unanswered
from ..links import Link, exchange_seconds
from ..pending_requests import PendingRequests
from ..profile import Profile
from .text_protocol import SIGNED, Talk, number_at

_INPUTS = 8
_DATA = re.compile(f">?(?:{SIGNED})+")


class AdamInstrument:
    """A data reply carries no address, so it is taken only between two replies that do."""

    pushes = False

    def __init__(self, link: Link, address: int, profile: Profile, channels: Sequence[ScaledValue]) -> None:
        self.channels: Mapping[str, str] = {channel.name: channel.unit for channel in channels}
        self._talk, self._profile, self._channels = Talk(link), profile, channels
        self._address, self._who = f"{address:02X}", f"address {address}"
        self._settings = re.compile(f"!{self._address}([0-9A-F]{{2}})[0-9A-F]{{2}}([0-9A-F]{{2}})")
        self._pending: PendingRequests[str] = PendingRequests()

    def read(self) -> list[Reading]:
        for line in self._talk.clear():
            if self._settings.fullmatch(line):
                self._pending.note_reply("settings")
        code, _ = self.settings()
        self._talk.say(f"#{self._address}\r".encode())
        self._pending.note_request("data")
        data = next(filter(_DATA.fullmatch, self._talk.lines(self._talk.reply_seconds(64))), None)
        if data is None:
            raise unanswered(self._who, self._talk.heard)
        self._pending.note_reply("data")
        fields = re.findall(SIGNED, data)
        # There is no checksum, but a character that was lost leaves one field shorter than the rest.
        if self.settings()[1] or len(fields) != _INPUTS or len(set(map(len, fields))) > 1:
            raise unanswered(self._who, True)
        found = reading(self._channels, [number_at(fields, channel.value.address) for channel in self._channels])
        wrong = wrong_ranges(self._channels, self._profile, [code] * len(self._channels))
        # The module reports one range, so it says nothing of inputs that each have their own.
        alike = len({channel.range for channel in self._channels}) == 1
        return [with_mistakes(found, wrong) if alike else found]

    def identify(self) -> dict[str, str]:
        return {}

    def settings(self) -> tuple[int, bool]:
        """The module's range code, and whether a data reply came before it."""
        self._talk.say(f"${self._address}2\r".encode())
        self._pending.note_request("settings")
        stray = False
        for line in self._talk.lines(self._talk.reply_seconds(16)):
            if match := self._settings.fullmatch(line):
                self._pending.note_reply("settings")
                if int(match[2], 16) & 0b11:
                    raise ReadError("refused", f"{self._who} is not set to engineering units; change its data format")
                if "data" not in self._pending.owed():
                    return int(match[1], 16), stray
            stray |= bool(_DATA.fullmatch(line))
        raise unanswered(self._who, self._talk.heard)


def instruments(link: Link, devices: Sequence[Placed]) -> list[AdamInstrument]:
    """Those on one bus."""
    return [AdamInstrument(link, int(each.address), each.profile, each.channels) for each in devices]


def poll_seconds(bus: Bus, each: Placed) -> float:
    """About how long one poll holds the bus."""
    return exchange_seconds(bus, 15, 62, 15)
