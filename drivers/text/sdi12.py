"""SDI-12 sensors, through a USB adapter that passes bare commands on."""

import contextlib
import math
import re
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence

from heliolog.config.devices import Bus

from ..channels import Flags, Mistake, Placed, reading, status_flags, with_mistakes, wrong_model
from ..instrument import ReadError, Reading, too_late, unanswered
from ..links import Link
from ..pending_requests import PendingRequests
from .text_protocol import SIGNED, Talk, number_at

BOOT_SECONDS = 2.5  # the adapter restarts when its port is opened
MAX_WAIT_SECONDS = 30  # for one measurement; longer, and the daemon would look hung
_ROUND_SECONDS = 0.5  # a bus that has been idle for this long starts a new round of polls
_CHARACTER_SECONDS = 10 / 1200  # on the sensor's side of the adapter


def crc(text: str) -> str:
    """The three characters that end a reply to a CRC command: SDI-12 1.4, section 4.4.12."""
    value = 0
    for character in text:
        value ^= ord(character)
        for _ in range(8):
            value = value >> 1 ^ 0xA001 * (value & 1)
    return "".join(chr(0x40 | value >> shift & 0x3F) for shift in (12, 6, 0))


class Adapter:
    """The conversation on one SDI-12 bus."""

    def __init__(self, link: Link) -> None:
        self.talk = Talk(link)
        self.concurrent: list[Sdi12Instrument] = []  # the sensors that can measure while others are spoken to
        self.idle_since = -math.inf
        self.last_line = ""  # that did not fit the last command
        self._opening = 0
        self._pending_by_address: defaultdict[str, PendingRequests[str]] = defaultdict(PendingRequests)

    def ask(self, command: str, reply: str, characters: int) -> re.Match[str]:
        """Send a command, and wait for a line that matches `reply`."""
        talk, link = self.talk, self.talk.link
        link.open()
        if link.openings != self._opening:
            self._opening = link.openings
            time.sleep(BOOT_SECONDS * (link.bus.kind == "serial"))
        talk.clear()
        pending, kind = self._pending_by_address[command[0]], command[1]
        if kind == "D" and kind in pending.owed():  # the reply to the M before it has not settled an earlier D
            raise too_late(f"address {command[0]}")
        talk.say(command.encode())
        pending.note_request(kind)
        self.last_line = ""
        for line in talk.lines(link.patience() + (len(command) + characters) * _CHARACTER_SECONDS):
            if match := re.fullmatch(reply, line):
                pending.note_reply(kind)
                return match
            self.last_line = line
        raise unanswered(f"address {command[0]}", talk.heard)

    def identity(self, address: str) -> dict[str, str]:
        """The reply to `aI!`, in its parts."""
        match = self.ask(f"{address}I!", rf"{address}\d\d([ -~]{{8}})([ -~]{{6}})[ -~]{{3}}([ -~]*)", 35)
        found = {"model": f"{match[1].strip()} {match[2].strip()}", "serial_number": match[3].strip()}
        return {name: text for name, text in found.items() if text}


class Sdi12Instrument:
    """Starts each measurement that its channels need, waits for it, and collects the values.

    The first concurrent sensor of a round also starts the others of its `pace`, so that their waits overlap.
    """

    pushes = False

    def __init__(self, adapter: Adapter, each: Placed) -> None:
        self.channels: Mapping[str, str] = {channel.name: channel.unit for channel in each.channels}
        self._adapter, self._address, self._profile = adapter, str(each.address), each.profile
        self._channels, self._pace = each.channels, each.device.poll_seconds
        self._plain = each.device.measurement or "M"  # which has the status
        wanted = {channel.value.measurement for channel in each.channels}
        self._measurements = sorted(wanted | {self._plain} if each.profile.status else wanted)
        self._started: tuple[float, int] | None = None  # when its first measurement is ready, and with how many values
        self._works = False
        self._wrong_model: dict[str, Mistake] = {}
        if self._measurements[0].startswith("C"):
            adapter.concurrent.append(self)

    def read(self) -> list[Reading]:
        adapter, works, self._works = self._adapter, self._works, False
        if time.monotonic() - adapter.idle_since > _ROUND_SECONDS:
            for each in adapter.concurrent:
                each._started = None
        try:
            if works and self in adapter.concurrent and not self._started:
                self._start_followers()
            fields = {measurement: self._measure(measurement) for measurement in self._measurements}
        finally:
            adapter.idle_since = time.monotonic()
        self._works = True
        flags: Flags = ()
        for status in self._profile.status:
            word = number_at(fields[self._plain], status.address)
            flags += status_flags(status, int(word)) if word.is_integer() else ("instrument_error",)
        raws = [number_at(fields[channel.value.measurement], channel.value.address) for channel in self._channels]
        return [with_mistakes(reading(self._channels, raws, flags), self._wrong_model)]

    def identify(self) -> dict[str, str]:
        found = self._adapter.identity(self._address)
        self._wrong_model = wrong_model(self._channels, self._profile, found.get("model", ""))
        return found

    def _start_followers(self) -> None:
        for each in self._adapter.concurrent[self._adapter.concurrent.index(self) + 1 :]:
            if each._works and each._pace == self._pace and not each._started:
                with contextlib.suppress(ReadError):  # its own poll will find out why
                    each._started = each._start(each._measurements[0])

    def _start(self, measurement: str) -> tuple[float, int]:
        address, digits = self._address, 2 if measurement.startswith("C") else 1
        reply = self._adapter.ask(f"{address}{measurement}!", rf"{address}(\d{{3}})(\d{{{digits}}})", 8)
        seconds, count = map(int, reply.groups())
        if not count:
            raise ReadError("refused", f"address {address} has no measurement {measurement}; check the profile")
        if seconds > MAX_WAIT_SECONDS:
            raise ReadError("refused", f"address {address} needs {seconds} s to measure; at most 30 s is supported")
        return time.monotonic() + seconds, count

    def _measure(self, measurement: str) -> list[str]:
        started, self._started = self._started, None
        ready_at, count = started or self._start(measurement)
        for line in self._adapter.talk.lines(ready_at - time.monotonic()):
            if line == self._address:  # its service request: ready sooner than it promised
                break
        fields: list[str] = []
        for page in range(10):
            if not (found := self._page(page, measurement)):
                cause = "its measurement was cut short; check its power, and that no other logger is on the bus"
                raise ReadError("refused", f"address {self._address} gave {len(fields)} of {count} values: {cause}")
            if len(fields := fields + found) >= count:
                break
        if len(fields) != count:
            raise unanswered(f"address {self._address}", True)
        return fields

    def _page(self, page: int, measurement: str) -> list[str]:
        """The values of one data reply. The sensor keeps them, so one that fails its CRC is asked for again."""
        address, size = self._address, 81 if measurement.startswith("C") else 41
        if measurement[1:2] != "C":
            # One maker's manual prints this reply without the address. A bare address may be a late service request.
            try:
                return re.findall(SIGNED, self._adapter.ask(f"{address}D{page}!", f"{address}?(?:{SIGNED})+", size)[0])
            except ReadError as error:
                if error.kind == "bad_reply" and self._adapter.last_line == address:
                    return []
                raise
        for _ in range(3):
            reply = self._adapter.ask(f"{address}D{page}!", "(.+)([@-\x7f]{3})", size)
            if crc(reply[1]) == reply[2] and re.fullmatch(f"{address}(?:{SIGNED})*", reply[1]):
                return re.findall(SIGNED, reply[1])
        raise ReadError("bad_reply", f"the replies of address {address} fail their CRC; check the cable and its ground")


def instruments(link: Link, devices: Sequence[Placed]) -> list[Sdi12Instrument]:
    """Those on one bus."""
    adapter = Adapter(link)
    return [Sdi12Instrument(adapter, each) for each in devices]


def poll_seconds(bus: Bus, each: Placed) -> float:
    """About how long one poll holds the bus."""
    return 1.4 * len({channel.value.measurement for channel in each.channels})  # most sensors measure for a second
