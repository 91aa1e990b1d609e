"""The driver for any Modbus instrument, which reads the registers that the instrument's profile names.

The requests of a poll are planned once, with neighbouring registers in one request. A poll joins the data of their
replies into one string of bytes, from which a prepared *getter* for each channel picks its raw number. The numbers are
then scaled, and flagged by the status registers and by the checks of the instrument's model, ranges and word order.
"""

import contextlib
import math
import struct
import time
from collections.abc import Callable, Mapping, Sequence

from heliolog.config.devices import Bus

from ..channels import (
    Flags,
    Mistake,
    PlacedDevice,
    ScaledValue,
    is_unknown_model,
    scale_reading,
    status_flags,
    with_mistakes,
    wrong_model,
)
from ..instrument import PartlyIdentified, ReadError, Reading
from ..links import Link, exchange_seconds
from ..profile import Identity, Profile, Status, Value
from .ascii import AsciiMaster
from .facts import STRUCT_FORMATS, matches_pattern, read_fact, reorder
from .master import Master, RtuMaster
from .requests import READ_DISCRETE_INPUTS, Request, plan_reads, value_requests
from .setup_checks import OrderCheck, RangeCheck

ASLEEP_SECONDS = 30.0  # A Campbell logger's port sleeps after 40 s, and the next request only wakes it.
_MAX_EXPONENT = 4
_EXCHANGE_OVERHEAD_BYTES = 13  # an RTU request's 8 bytes, and the 5 around the data of its reply

Getter = Callable[[bytes], float]  # It picks one number out of the joined data of a poll's replies.


class RegisterInstrument:
    """One Modbus device, of which only the values that the station asks for are read."""

    pushes = False

    def __init__(self, master: Master, unit: int, profile: Profile, channels: Sequence[ScaledValue]) -> None:
        """Plan the polls of the device at address `unit`, without any I/O."""
        self.channels: Mapping[str, str] = {channel.name: channel.unit for channel in channels}
        self._master = master
        self._unit = unit
        self._profile = profile
        self._channels = channels
        self._gapless_requests = plan_reads(profile, channels, gaps=False)
        self._use_requests(plan_reads(profile, channels))
        # Where each generation of firmware keeps its identity, in the order in which to try them.
        self._identity_layouts = [dict(layout) for layout in (profile.identity, profile.older_identity) if layout]
        self._range_check = profile.range_setting and RangeCheck(profile.range_setting, profile, channels)
        self._order_check = OrderCheck(channels, profile)
        self._wrong_model: dict[str, Mistake] = {}
        self._model_flags: Flags = ()
        self._extendable_indices = [index for index, channel in enumerate(channels) if channel.value.beyond]
        self._has_wider_registers = True  # until the firmware shows that it has not
        self._answered_at = math.inf  # when the last poll ended, or infinity unless it succeeded

    def read(self) -> list[Reading]:
        """Poll the device, and return one reading with its flags and set-up mistakes. Raises ReadError."""
        try:
            data = self._poll()
        except ReadError:
            self._answered_at = math.inf
            if self._range_check:
                self._range_check.forget()
            raise
        self._answered_at = time.monotonic()

        flags = self._model_flags
        for status, get_word in self._status_getters:
            flags += self._handle_status(status, int(get_word(data)))
        raws = [get_raw(data) for get_raw in self._getters]
        for index in self._extendable_indices:
            raws[index] = self._extend_if_clipped(self._channels[index].value, raws[index])

        mistakes = self._wrong_model
        if self._order_check.voters:
            mistakes = mistakes | self._order_check.count_votes(raws)
        if self._range_check:
            self._range_check.run_if_due(lambda request: self._master.read(self._unit, request))
            if not self._range_check.is_checked:
                flags += ("range_unchecked",)
            mistakes = mistakes | self._range_check.mistakes
        unique_flags = tuple(dict.fromkeys(flags))
        return [with_mistakes(scale_reading(self._channels, raws, unique_flags), mistakes)]

    def identify(self) -> dict[str, str]:
        """Read and return the device's identity, and note whether its model suits the profile and the channels.

        Raises PartlyIdentified, which holds the rest, if some of the identity could not be read.
        """
        self._has_wider_registers = True
        identity, failure = self._find_identity()
        if "model" in identity or not failure:
            model = identity.get("model", "")
            self._wrong_model = wrong_model(self._channels, self._profile, model)
            self._model_flags = ()
            if not self._wrong_model and is_unknown_model(self._profile, model):
                self._model_flags = ("unknown_model",)
        if failure:
            raise PartlyIdentified(failure, identity)
        return identity

    def _find_identity(self) -> tuple[dict[str, str], ReadError | None]:
        """Try each firmware's layout, and return the first plausible identity, or an empty one, and any read error.

        If the profile has only one layout, its identity is returned whether it is plausible or not.
        """
        failure = None
        for layout in list(self._identity_layouts):
            identity, failure = self._read_identity(layout)
            if len(self._identity_layouts) == 1 or self._is_plausible(layout, identity):
                return identity, failure
            # These registers hold something else in this firmware, so try them last next time.
            self._identity_layouts.append(self._identity_layouts.pop(0))
            if failure and failure.kind != "refused":
                break
        return {}, failure

    def _read_identity(self, layout: Identity) -> tuple[dict[str, str], ReadError | None]:
        """Read the facts of one layout, and return those that have a value, and the last read error if there was one.

        A fact that fails other than by a refusal ends the reading, and is moved to the end of `layout`.
        """
        identity: dict[str, str] = {}
        failure = None
        for name, fact in list(layout.items()):
            try:
                if text := read_fact(self._master, self._unit, fact, self._profile):
                    identity[name] = fact.names.get(text, text)
            except ReadError as error:
                failure = error
                if error.kind != "refused":  # Each silence is slow, so stop here, and ask for this one last next time.
                    layout[name] = layout.pop(name)
                    break
        if identity.get("model") == "0":
            del identity["model"]
        return identity, failure

    def _is_plausible(self, layout: Identity, identity: Mapping[str, str]) -> bool:
        """Tell whether an identity has a calibration date, or a model that matches the layout's pattern."""
        if "calibration_date" in identity:
            return True
        return "model" in identity and matches_pattern(layout["model"], identity["model"], self._unit)

    def _poll(self) -> bytes:
        """Send the planned requests and return their joined data, trying once more in two cases.

        A device that has been left alone for long may have been asleep. And some firmware refuses a read across a
        register that it does not have, so requests without gaps are tried, and kept if they work.
        """
        try:
            return self._read_all(self._requests)
        except ReadError as error:
            if error.kind in ("no_reply", "bad_reply") and time.monotonic() - self._answered_at > ASLEEP_SECONDS:
                return self._read_all(self._requests)
            if error.kind != "refused" or self._requests == self._gapless_requests:
                raise
        data = self._read_all(self._gapless_requests)
        self._use_requests(self._gapless_requests)
        return data

    def _read_all(self, requests: Sequence[Request]) -> bytes:
        """Send the requests in order, and return the data of their replies, joined."""
        return b"".join([self._master.read(self._unit, request) for request in requests])

    def _extend_if_clipped(self, value: Value, raw: float) -> float:
        """Return `raw`, or if it is at the end of its register, the number from a wider register that goes beyond it.

        The wider register is read from the device, and its number is converted to the raw counts of `value`.
        """
        if raw not in value.ends or not self._has_wider_registers:
            return raw
        wider = self._profile.values[str(value.beyond)]
        request = value_requests(self._profile, wider)[0]
        get_wider = _make_getter([request], request, wider, self._profile)
        try:
            wider_raw = get_wider(self._master.read(self._unit, request))
        except ReadError:
            self._has_wider_registers = False
            return raw
        extended = round((wider_raw * wider.scale + wider.offset - value.offset) / value.scale, 6)
        goes_beyond = extended > raw if raw == max(value.ends) else extended < raw
        return extended if goes_beyond else raw

    def _handle_status(self, status: Status, word: int) -> Flags:
        """Return the flags for a status word, and have the device clear any latched bits.

        Raises ReadError if the word shows a kind of instrument that the profile must not read.
        """
        for instrument, codes in status.wrong_instrument.items():
            if word in codes:
                message = f"address {self._unit} is a {instrument} (type {word}), which this profile must not read"
                raise ReadError("wrong_instrument", message)
        if word & status.latched_mask and status.latch_inputs:
            first = min(status.latch_inputs)
            count = max(status.latch_inputs) - first + 1
            with contextlib.suppress(ReadError):  # The bits then stay set, and the next poll tries again.
                self._master.read(self._unit, Request(READ_DISCRETE_INPUTS, first, count))
        if word or status.error_codes or status.normal:
            return status_flags(status, word)
        return ()

    def _use_requests(self, requests: list[Request]) -> None:
        """Make these the requests of each poll, and build the getters that pick the values out of their replies."""
        self._requests = requests
        self._getters = [self._channel_getter(channel) for channel in self._channels]
        self._status_getters: list[tuple[Status, Getter]] = []
        for status in self._profile.status:
            word = Value(status.address)
            wanted = value_requests(self._profile, word)[0]
            self._status_getters.append((status, _make_getter(requests, wanted, word, self._profile)))

    def _channel_getter(self, channel: ScaledValue) -> Getter:
        """Build the getter of a channel's raw number, which applies the channel's exponent register if it has one."""
        wanted, *wanted_exponent = value_requests(self._profile, channel.value)
        get_raw = _make_getter(self._requests, wanted, channel.value, self._profile)
        if not wanted_exponent:
            return get_raw
        get_exponent = _make_getter(self._requests, wanted_exponent[0], Value(0, "int16"), self._profile)

        def get_scaled(data: bytes) -> float:
            """Return the raw number divided by ten to the exponent, or NaN if it is missing or the exponent absurd."""
            raw = get_raw(data)
            exponent = get_exponent(data)
            if abs(exponent) > _MAX_EXPONENT or raw in channel.missing:
                return math.nan
            return raw / 10**exponent

        return get_scaled


def _make_getter(requests: Sequence[Request], wanted: Request, value: Value, profile: Profile) -> Getter:
    """Build a function that picks the `wanted` registers or bit out of the joined replies, and decodes `value`."""
    index = next(index for index, request in enumerate(requests) if request.contains(wanted))
    reply_start = sum(request.data_bytes for request in requests[:index])
    offset = wanted.address - requests[index].address
    if wanted.reads_bits:
        byte, bit = divmod(offset, 8)
        return lambda data: (data[reply_start + byte] >> bit) & 1

    start = reply_start + 2 * offset
    end = start + 2 * wanted.registers
    word_order = value.word_order or profile.word_order
    byte_order = value.byte_order or profile.byte_order
    unpack: Callable[..., tuple[float, ...]] = struct.Struct(STRUCT_FORMATS[value.type]).unpack_from
    if word_order == byte_order == "big":
        return lambda data: unpack(data, start)[0]
    return lambda data: unpack(reorder(data[start:end], word_order, byte_order))[0]


def master_for(link: Link, *, shared: bool = False) -> Master:
    """Build a TCP, ASCII or RTU master, as the link's bus needs. A bus is `shared` if it has several devices."""
    if link.bus.is_tcp:
        from .tcp import TcpMaster

        return TcpMaster(link, shared=shared)
    if link.bus.framing == "ascii":
        return AsciiMaster(link)
    return RtuMaster(link)


def instruments(link: Link, devices: Sequence[PlacedDevice]) -> list[RegisterInstrument]:
    """Build an instrument for each Modbus device on one bus, all using the same master."""
    master = master_for(link, shared=len(devices) > 1)
    return [RegisterInstrument(master, int(placed.address), placed.profile, placed.channels) for placed in devices]


def poll_seconds(bus: Bus, placed: PlacedDevice) -> float:
    """Estimate the seconds for which one poll of a device holds a serial bus."""
    sizes = [_EXCHANGE_OVERHEAD_BYTES + request.data_bytes for request in plan_reads(placed.profile, placed.channels)]
    if bus.framing == "ascii":
        sizes = [2 * size + 2 for size in sizes]  # two digits a byte, and one character more in each frame
    return exchange_seconds(bus, *sizes)
