"""The driver for SDI-12 sensors, through a USB adapter that passes bare commands on.

A command is the sensor's one-character address, some letters and "!". A measurement command is answered with the
seconds that the measurement will take and its number of values. The values are then fetched in pages, with D0, D1 and
so on. After M, the bus must stay quiet until the sensor is ready. After C, which is *concurrent*, other sensors may be
spoken to, so the first such sensor of a round of polls starts the others too, and their waits overlap. A second letter
C, as in MC or CC, asks for a CRC on each page.
"""

import contextlib
import math
import re
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from heliolog.config.devices import Bus

from ..channels import Flags, Mistake, PlacedDevice, scale_reading, status_flags, with_mistakes, wrong_model
from ..instrument import ReadError, Reading, no_reply_error, too_late
from ..links import Link
from ..pending_requests import PendingRequests
from .text_protocol import SIGNED_NUMBER, Conversation, number_at

BOOT_SECONDS = 2.5  # The adapter restarts when its port is opened.
MAX_WAIT_SECONDS = 30  # for one measurement. Any longer, and the daemon would look hung.
ROUND_SECONDS = 0.5  # A bus that has been idle for this long starts a new round of polls.
_CHARACTER_SECONDS = 10 / 1200  # on the sensor's side of the adapter
_TYPICAL_MEASUREMENT_SECONDS = 1.4  # Most sensors measure for a second, and the commands take the rest.
_MAX_PAGES = 10
_CRC_TRIES = 3
_CRC_POLYNOMIAL = 0xA001
# The longest replies, in characters.
_MAX_IDENTITY_REPLY = 35
_MAX_START_REPLY = 8
_MAX_PAGE = 41
_MAX_CONCURRENT_PAGE = 81


def crc(text: str) -> str:
    """Return the three checksum characters that follow `text` in a reply with a CRC (SDI-12 1.4, section 4.4.12)."""
    checksum = 0
    for character in text:
        checksum ^= ord(character)
        for _ in range(8):
            low_bit = checksum & 1
            checksum >>= 1
            if low_bit:
                checksum ^= _CRC_POLYNOMIAL
    return "".join(chr(0x40 | ((checksum >> shift) & 0x3F)) for shift in (12, 6, 0))


def _is_concurrent(measurement: str) -> bool:
    """Tell whether a measurement command lets other sensors be spoken to while this one measures."""
    return measurement.startswith("C")


def asks_for_crc(measurement: str) -> bool:
    """Tell whether a measurement command, such as MC or CC1, asks for a CRC on its data."""
    return measurement[1:2] == "C"


class Adapter:
    """The USB adapter of one SDI-12 bus, and the state that the sensors on that bus share."""

    def __init__(self, link: Link) -> None:
        """Prepare to talk over `link`, without any I/O."""
        self.conversation = Conversation(link)
        self.concurrent_sensors: list[Sdi12Instrument] = []
        self.idle_since = -math.inf  # on time.monotonic(), when the last poll ended
        self.last_unmatched_line = ""  # since the last command
        self._opening = 0
        self._pending_by_address: defaultdict[str, PendingRequests[str]] = defaultdict(PendingRequests)

    def ask(self, command: str, reply_pattern: str, reply_characters: int) -> re.Match[str]:
        """Send a command, and return the match of the first line that fits `reply_pattern`. Raises ReadError.

        The timeout allows for a reply of `reply_characters`.
        """
        conversation = self.conversation
        self._open()
        conversation.drain()
        address = command[0]
        letter = command[1]
        pending = self._pending_by_address[address]
        if letter == "D" and letter in pending.owed():  # The reply to the M before it has not settled an earlier D.
            raise too_late(f"address {address}")
        conversation.send(command.encode())
        pending.note_request(letter)
        self.last_unmatched_line = ""
        seconds = conversation.link.reply_timeout() + (len(command) + reply_characters) * _CHARACTER_SECONDS
        for line in conversation.lines(seconds):
            if match := re.fullmatch(reply_pattern, line):
                pending.note_reply(letter)
                return match
            self.last_unmatched_line = line
        raise no_reply_error(f"address {address}", conversation.heard)

    def read_identity(self, address: str) -> dict[str, str]:
        """Ask a sensor who it is, and return its `model`, maker first, and any `serial_number`. Raises ReadError."""
        # The reply has the SDI-12 version, the maker, the model, the sensor's version and an optional serial number.
        pattern = rf"{address}\d\d([ -~]{{8}})([ -~]{{6}})[ -~]{{3}}([ -~]*)"
        match = self.ask(f"{address}I!", pattern, _MAX_IDENTITY_REPLY)
        maker, model, serial_number = (part.strip() for part in match.groups())
        identity = {"model": f"{maker} {model}"}
        if serial_number:
            identity["serial_number"] = serial_number
        return identity

    def _open(self) -> None:
        """Open the link if it is closed, and if a serial port has been opened anew, wait for the adapter to boot."""
        link = self.conversation.link
        link.open()
        if link.openings != self._opening:
            self._opening = link.openings
            if link.bus.kind == "serial":
                time.sleep(BOOT_SECONDS)


class _Started(NamedTuple):
    """A measurement that a sensor is making."""

    ready_at: float  # on time.monotonic()
    value_count: int


class Sdi12Instrument:
    """One SDI-12 sensor. A poll starts each measurement that its channels need, waits, and collects the values."""

    pushes = False

    def __init__(self, adapter: Adapter, placed: PlacedDevice) -> None:
        """Work out which measurements the sensor must make, and list it with the adapter if it is concurrent."""
        self.channels: Mapping[str, str] = {channel.name: channel.unit for channel in placed.channels}
        self._adapter = adapter
        self._address = str(placed.address)
        self._profile = placed.profile
        self._channels = placed.channels
        self._poll_seconds = placed.device.poll_seconds
        self._status_measurement = placed.device.measurement or "M"
        measurements = {channel.value.measurement for channel in placed.channels}
        if placed.profile.status:
            measurements.add(self._status_measurement)
        self._measurements = sorted(measurements)
        self._started_early: _Started | None = None  # its first measurement, if another sensor's poll has started it
        self._last_poll_worked = False
        self._wrong_model: dict[str, Mistake] = {}
        if _is_concurrent(self._measurements[0]):
            adapter.concurrent_sensors.append(self)

    def read(self) -> list[Reading]:
        """Make the sensor's measurements, and return one reading with its status flags. Raises ReadError."""
        adapter = self._adapter
        was_working = self._last_poll_worked
        self._last_poll_worked = False
        if time.monotonic() - adapter.idle_since > ROUND_SECONDS:
            for sensor in adapter.concurrent_sensors:
                sensor._started_early = None  # What was started in an earlier round is stale.
        try:
            if was_working and self in adapter.concurrent_sensors and not self._started_early:
                self._start_later_sensors()
            fields = {measurement: self._measure(measurement) for measurement in self._measurements}
        finally:
            adapter.idle_since = time.monotonic()
        self._last_poll_worked = True

        flags: Flags = ()
        for status in self._profile.status:
            word = number_at(fields[self._status_measurement], status.address)
            flags += status_flags(status, int(word)) if word.is_integer() else ("instrument_error",)
        raws = [number_at(fields[channel.value.measurement], channel.value.address) for channel in self._channels]
        return [with_mistakes(scale_reading(self._channels, raws, flags), self._wrong_model)]

    def identify(self) -> dict[str, str]:
        """Read and return the sensor's identity, and note whether its model suits the profile. Raises ReadError."""
        identity = self._adapter.read_identity(self._address)
        self._wrong_model = wrong_model(self._channels, self._profile, identity.get("model", ""))
        return identity

    def _start_later_sensors(self) -> None:
        """Start the first measurement of each later concurrent sensor that works and is polled as often as this one."""
        sensors = self._adapter.concurrent_sensors
        for sensor in sensors[sensors.index(self) + 1 :]:
            if sensor._last_poll_worked and sensor._poll_seconds == self._poll_seconds and not sensor._started_early:
                with contextlib.suppress(ReadError):  # Its own poll will find out why.
                    sensor._started_early = sensor._start(sensor._measurements[0])

    def _start(self, measurement: str) -> _Started:
        """Send a measurement command, and return when it will be ready and with how many values.

        Raises ReadError if the sensor has no such measurement, or would take too long.
        """
        address = self._address
        count_digits = 2 if _is_concurrent(measurement) else 1
        pattern = rf"{address}(\d{{3}})(\d{{{count_digits}}})"
        reply = self._adapter.ask(f"{address}{measurement}!", pattern, _MAX_START_REPLY)
        seconds, count = map(int, reply.groups())
        if not count:
            raise ReadError("refused", f"address {address} has no measurement {measurement}; check the profile")
        if seconds > MAX_WAIT_SECONDS:
            raise ReadError("refused", f"address {address} needs {seconds} s to measure; at most 30 s is supported")
        return _Started(time.monotonic() + seconds, count)

    def _measure(self, measurement: str) -> list[str]:
        """Start a measurement unless it is under way, wait for it, and return its values as text. Raises ReadError."""
        started = self._started_early
        self._started_early = None
        ready_at, count = started or self._start(measurement)
        for line in self._adapter.conversation.lines(ready_at - time.monotonic()):
            if line == self._address:  # This is its service request: it is ready sooner than it promised.
                break
        fields: list[str] = []
        for page in range(_MAX_PAGES):
            page_fields = self._read_page(page, measurement)
            if not page_fields:
                cause = "its measurement was cut short; check its power, and that no other logger is on the bus"
                raise ReadError("refused", f"address {self._address} gave {len(fields)} of {count} values: {cause}")
            fields += page_fields
            if len(fields) >= count:
                break
        if len(fields) != count:
            raise no_reply_error(f"address {self._address}", heard=True)
        return fields

    def _read_page(self, page: int, measurement: str) -> list[str]:
        """Fetch one page of a measurement, and return its values as text, or none if it is empty. Raises ReadError."""
        address = self._address
        command = f"{address}D{page}!"
        characters = _MAX_CONCURRENT_PAGE if _is_concurrent(measurement) else _MAX_PAGE
        if asks_for_crc(measurement):
            return self._read_checked_page(command, characters)
        # One maker's manual prints this reply without the address. A bare address may be a late service request, so
        # it counts as an empty page only if nothing better follows.
        try:
            reply = self._adapter.ask(command, f"{address}?(?:{SIGNED_NUMBER})+", characters)
        except ReadError as error:
            if error.kind == "bad_reply" and self._adapter.last_unmatched_line == address:
                return []
            raise
        return re.findall(SIGNED_NUMBER, reply[0])

    def _read_checked_page(self, command: str, characters: int) -> list[str]:
        """Fetch a page that has a CRC, and return its values as text. Raises ReadError after three damaged replies."""
        address = self._address
        for _ in range(_CRC_TRIES):  # The sensor keeps its values, so they can be asked for again.
            text, checksum = self._adapter.ask(command, "(.+)([@-\x7f]{3})", characters).groups()
            if crc(text) == checksum and re.fullmatch(f"{address}(?:{SIGNED_NUMBER})*", text):
                return re.findall(SIGNED_NUMBER, text)
        raise ReadError("bad_reply", f"the replies of address {address} fail their CRC; check the cable and its ground")


def instruments(link: Link, devices: Sequence[PlacedDevice]) -> list[Sdi12Instrument]:
    """Build an instrument for each SDI-12 sensor on one bus, all using the same adapter."""
    adapter = Adapter(link)
    return [Sdi12Instrument(adapter, placed) for placed in devices]


def poll_seconds(bus: Bus, placed: PlacedDevice) -> float:
    """Estimate the seconds for which one poll holds the bus, from how many measurements the channels need."""
    return _TYPICAL_MEASUREMENT_SECONDS * len({channel.value.measurement for channel in placed.channels})
