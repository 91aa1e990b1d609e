"""The driver for Advantech's ADAM analog input modules, in their ASCII protocol.

The reply to a data command carries neither an address nor a checksum, so it could come late, or from another module.
The reply to a settings command does carry the address. So each poll asks for the settings, the data and the settings
again, and trusts the data only if it is the one data reply between the other two.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from heliolog.config.devices import Bus

from ..channels import PlacedDevice, ScaledValue, scale_reading, with_mistakes, wrong_ranges
from ..instrument import ReadError, Reading, no_reply_error
from ..links import Link, exchange_seconds
from ..pending_requests import PendingRequests
from ..profile import Profile
from .text_protocol import SIGNED_NUMBER, Conversation, number_at

INPUT_COUNT = 8
_DATA_REPLY = re.compile(f">?(?:{SIGNED_NUMBER})+")
_DATA_FORMAT_BITS = 0b11  # of the settings. They are 0 for engineering units.
# Lengths in characters: the most to wait for in a reply, and the usual total of a command and its reply.
_MAX_SETTINGS_REPLY = 16
_MAX_DATA_REPLY = 64
_SETTINGS_EXCHANGE = 15
_DATA_EXCHANGE = 62


class Settings(NamedTuple):
    """The outcome of a settings command."""

    range_code: int
    after_stray_data: bool  # whether a data reply arrived before the settings did


class AdamInstrument:
    """One ADAM input module in ASCII mode."""

    pushes = False

    def __init__(self, link: Link, address: int, profile: Profile, channels: Sequence[ScaledValue]) -> None:
        """Prepare to read the module at `address`, without any I/O."""
        self.channels: Mapping[str, str] = {channel.name: channel.unit for channel in channels}
        self._conversation = Conversation(link)
        self._profile = profile
        self._channels = channels
        self._hex_address = f"{address:02X}"
        self._label = f"address {address}"  # for errors
        # The address is followed by the range code, the baud rate's code and the data format.
        self._settings_reply = re.compile(f"!{self._hex_address}([0-9A-F]{{2}})[0-9A-F]{{2}}([0-9A-F]{{2}})")
        self._pending: PendingRequests[str] = PendingRequests()

    def read(self) -> list[Reading]:
        """Poll the inputs and return one reading, flagged if the module is set to another range. Raises ReadError."""
        for line in self._conversation.drain():
            if self._settings_reply.fullmatch(line):
                self._pending.note_reply("settings")
        range_code = self.read_settings().range_code
        fields = self._read_fields()
        # There is no checksum, but a character that was lost leaves one field shorter than the rest.
        is_intact = len(fields) == INPUT_COUNT and len({len(field) for field in fields}) == 1
        if self.read_settings().after_stray_data or not is_intact:
            raise no_reply_error(self._label, heard=True)

        sample = scale_reading(self._channels, [number_at(fields, channel.value.address) for channel in self._channels])
        if len({channel.range for channel in self._channels}) != 1:
            return [sample]  # The module reports one range, which says nothing of inputs that each have their own.
        mistakes = wrong_ranges(self._channels, self._profile, [range_code] * len(self._channels))
        return [with_mistakes(sample, mistakes)]

    def identify(self) -> dict[str, str]:
        """Return an empty identity, without asking the module."""
        return {}

    def read_settings(self) -> Settings:
        """Ask for the module's settings, and return its range code and whether a data reply came first.

        Raises ReadError if there is no reply, or if the module is not set to engineering units.
        """
        conversation = self._conversation
        conversation.send(f"${self._hex_address}2\r".encode())
        self._pending.note_request("settings")
        heard_data = False
        for line in conversation.lines(conversation.reply_seconds(_MAX_SETTINGS_REPLY)):
            if match := self._settings_reply.fullmatch(line):
                self._pending.note_reply("settings")
                range_code, data_format = (int(digits, 16) for digits in match.groups())
                if data_format & _DATA_FORMAT_BITS:
                    raise ReadError("refused", f"{self._label} is not set to engineering units; change its data format")
                if "data" not in self._pending.owed():  # Otherwise this reply may be to an earlier command.
                    return Settings(range_code, heard_data)
            if _DATA_REPLY.fullmatch(line):
                heard_data = True
        raise no_reply_error(self._label, conversation.heard)

    def _read_fields(self) -> list[str]:
        """Ask for all the inputs, and return the numbers of the first data reply as text. Raises ReadError."""
        conversation = self._conversation
        conversation.send(f"#{self._hex_address}\r".encode())
        self._pending.note_request("data")
        for line in conversation.lines(conversation.reply_seconds(_MAX_DATA_REPLY)):
            if _DATA_REPLY.fullmatch(line):
                self._pending.note_reply("data")
                return re.findall(SIGNED_NUMBER, line)
        raise no_reply_error(self._label, conversation.heard)


def instruments(link: Link, devices: Sequence[PlacedDevice]) -> list[AdamInstrument]:
    """Build an instrument for each ADAM module on one bus."""
    return [AdamInstrument(link, int(placed.address), placed.profile, placed.channels) for placed in devices]


def poll_seconds(bus: Bus, placed: PlacedDevice) -> float:
    """Estimate the seconds for which the three commands of one poll hold the bus."""
    return exchange_seconds(bus, _SETTINGS_EXCHANGE, _DATA_EXCHANGE, _SETTINGS_EXCHANGE)
