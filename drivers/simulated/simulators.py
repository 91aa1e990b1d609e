"""Simulated instruments, each of which turns a request into the bytes that the real instrument would send."""

import contextlib
import math
import re
import struct
from collections.abc import Callable, Mapping

from heliolog.config.devices import Device, width

from ..bands import SHOULDERS
from ..channels import ScaledValue, address_of, channels_of, offered_values
from ..modbus.facts import STRUCT_FORMATS, encode_fact, fact_request, reorder
from ..modbus.master import EXCEPTION_BIT
from ..modbus.requests import (
    READ_DISCRETE_INPUTS,
    READ_HOLDING_REGISTERS,
    READ_INPUT_REGISTERS,
    Request,
    value_requests,
)
from ..modbus.setup_checks import range_fact
from ..profile import Fact, Profile, Value
from ..text.adam import INPUT_COUNT
from ..text.sdi12 import asks_for_crc, crc
from ..text.spn1 import PROMPT

Truth = Callable[[], Mapping[str, float]]  # It returns what each channel would read now. NaN is a failed measurement.

_HIDDEN_SKY = 0.1  # the share of the diffuse light that a shadow band hides
_LOGGED_REQUESTS = 200
_UNKNOWN_FUNCTION = 1  # Modbus's exception code
_ADAM_DIGITS = 5
_SDI12_VALUES_PER_PAGE = 4
_SDI12_FAILED = -9999


class Simulator:
    """The base of the simulated instruments, which works out the raw number behind each channel."""

    def __init__(self, device: Device, profile: Profile, truth: Truth) -> None:
        """Simulate `device`, whose channels read whatever `truth` returns at the time."""
        self.name = device.name
        self.profile = profile
        self.address = address_of(device, profile)
        self.requests: list[bytes] = []  # the latest ones, for a test to look at
        self._device = device
        self._truth = truth
        self._channels = channels_of(device, profile)

    def log_request(self, request: bytes) -> None:
        """Add a request to `requests`, which keeps only the latest 200."""
        self.requests = [*self.requests, request][-_LOGGED_REQUESTS:]

    def answer(self, request: bytes) -> bytes:
        """Return the reply to a request that this simulator `hears`, or no bytes for silence."""
        raise NotImplementedError

    def hears(self, request: bytes) -> bool:
        """Tell whether a request is meant for this instrument. By default none is."""
        return False

    def raw_values(self) -> list[tuple[ScaledValue, float]]:
        """Return each channel with the raw number that would give its true value now, limited to its input range.

        The readings of a shadow band's sweep are made up from GHI and DHI. Any other unknown channel reads 0.
        """
        truth = self._truth()
        ghi = truth.get("ghi", 0.0)
        dhi = truth.get("dhi", 0.0)
        sweep = {"unshaded": ghi, "shadow": dhi * (1 - _HIDDEN_SKY)}
        sweep |= dict.fromkeys(SHOULDERS, ghi - dhi * _HIDDEN_SKY)
        raws = []
        for channel in self._channels:
            value = truth.get(channel.name, sweep.get(channel.source, 0.0))
            raw = (value - channel.offset) / channel.scale
            if channel.range and not math.isnan(raw):
                raw = min(max(raw, channel.range.raw_low), channel.range.raw_high)
            raws.append((channel, raw))
        return raws

    def _fields(self, count: int, measurement: str = "M") -> list[float]:
        """Return the first `count` raw numbers of a text reply to `measurement`, with 0 where there is no channel."""
        raws = {
            channel.value.address: raw for channel, raw in self.raw_values() if channel.value.measurement == measurement
        }
        return [raws.get(index, 0.0) for index in range(count)]


class ModbusSimulator(Simulator):
    """A Modbus device. Its frames start at the address and have no CRC. A register that nothing fills reads 0."""

    def __init__(self, device: Device, profile: Profile, truth: Truth) -> None:
        """Fill the status and identity registers from the profile's examples, and set each input's range code."""
        super().__init__(device, profile, truth)
        self.registers = {profile.base_address + status.address: status.example or 0 for status in profile.status}
        for fact in (*profile.identity.values(), *profile.recognise):
            if fact.example:
                self.put(fact, fact.example.replace("ADDRESS", str(self.address)))
        for channel in self._channels:
            if profile.range_setting and channel.range and channel.range.code is not None:
                self.put(range_fact(profile.range_setting, channel), f"{channel.range.code:g}")

    def put(self, fact: Fact, text: str) -> None:
        """Set the registers of a fact, such as the serial number, so that they read as `text`."""
        start = fact_request(fact, self.profile).address
        self.registers |= _words(start, encode_fact(fact, text, self.profile.word_order))

    def hears(self, request: bytes) -> bool:
        """Tell whether a frame has the length of a read and this device's address."""
        return len(request) == 6 and request[0] == self.address

    def answer(self, request: bytes) -> bytes:
        """Return the reply to a read, or an exception for a function that the device does not have.

        It stays silent if too many registers are asked for, or if an integer's measurement has failed.
        """
        unit, function, start, count = struct.unpack(">BBHH", request)
        read = Request(function, start, count)
        if read.reads_bits and (bits := self._read_bits(read)) is not None:
            return bytes([unit, function, len(bits)]) + bits
        if function not in (READ_HOLDING_REGISTERS, READ_INPUT_REGISTERS):
            return bytes([unit, function | EXCEPTION_BIT, _UNKNOWN_FUNCTION])
        if not 0 < count <= self.profile.max_registers:
            return b""
        registers = self._current_registers(function)
        if registers is None:
            return b""
        words = [registers.get(address, 0) for address in range(start, start + count)]
        return struct.pack(f">BBB{count}H", unit, function, 2 * count, *words)

    def _read_bits(self, read: Request) -> bytes | None:
        """Return the data for a read of bits, or None if there are none. Reading discrete inputs clears any latches."""
        latching = [status for status in self.profile.status if status.latched_mask]
        if read.function == READ_DISCRETE_INPUTS and latching:
            for status in latching:
                self.registers[self.profile.base_address + status.address] &= ~status.latched_mask
            return bytes(read.data_bytes)
        bits = {
            channel.value.address: raw for channel, raw in self.raw_values() if channel.value.function == read.function
        }
        if not bits:
            return None
        packed = sum(1 << offset for offset in range(read.registers) if bits.get(read.address + offset))
        return packed.to_bytes(read.data_bytes, "little")

    def _current_registers(self, function: int) -> dict[int, int] | None:
        """Return the registers that `function` reads now, by address, or None if an integer's measurement is NaN."""
        registers = dict(self.registers)
        for channel, raw in self.raw_values():
            value = channel.value
            if value.function not in (None, function):
                continue
            location, *exponent_location = value_requests(self.profile, value)
            if exponent_location:
                raw *= 10 ** self.registers.get(exponent_location[0].address, 0)
            if value.ends:
                raw = min(max(raw, 0), max(value.ends))
            if "int" in value.type:
                if math.isnan(raw):
                    return None
                raw = _nearest_integer(raw, value)
            word_order = value.word_order or self.profile.word_order
            byte_order = value.byte_order or self.profile.byte_order
            with contextlib.suppress(OverflowError):
                packed = struct.pack(STRUCT_FORMATS[value.type], raw)
                registers |= _words(location.address, reorder(packed, word_order, byte_order))
        return registers


def _nearest_integer(raw: float, value: Value) -> float:
    """Round a raw number to the nearest integer that the value's type can hold, with equal limits if it is signed."""
    bits = 16 * width(value.type)
    if value.type.startswith("int"):
        highest = 2 ** (bits - 1) - 1
        lowest = -highest
    else:
        highest = 2**bits - 1
        lowest = 0
    if math.isfinite(raw):
        raw = round(raw)
    limited: float = min(max(raw, lowest), highest)
    return limited


def _words(start: int, data: bytes) -> dict[int, int]:
    """Split bytes into 16-bit registers, and return them by address, counting from `start`."""
    return dict(enumerate(struct.unpack(f">{len(data) // 2}H", data), start))


class AdamSimulator(Simulator):
    """An ADAM input module in ASCII mode."""

    def hears(self, request: bytes) -> bool:
        """Tell whether a request is the data command or the settings command for this module."""
        return request in (b"#%02X\r" % int(self.address), b"$%02X2\r" % int(self.address))

    def answer(self, request: bytes) -> bytes:
        """Return the module's settings, or the values of its inputs. It stays silent if a measurement has failed."""
        input_range = self._channels[0].range
        if request.startswith(b"$"):
            range_code = int(input_range.code or 0) if input_range else 0
            return b"!%02X%02X0600\r" % (int(self.address), range_code)
        fields = self._fields(INPUT_COUNT)
        if any(map(math.isnan, fields)):
            return b""
        highest = input_range.raw_high if input_range else 1
        decimals = _ADAM_DIGITS - len(f"{highest:.0f}")
        numbers = "".join(f"{field:+07.{decimals}f}" for field in fields)
        return f">{numbers}\r".encode()


class Sdi12Simulator(Simulator):
    """An SDI-12 sensor behind its adapter. It promises to measure within a second, and is ready at once."""

    _values: tuple[str, ...] = ()
    _sends_crc = False

    def hears(self, request: bytes) -> bool:
        """Tell whether a request is a measurement, data or identity command for this sensor."""
        return re.fullmatch(rb"%s([MC]C?\d?|D\d|I)!" % str(self.address).encode(), request) is not None

    def answer(self, request: bytes) -> bytes:
        """Return the line that answers an identity, measurement or data command."""
        command = request[1:-1].decode()
        if command == "I":
            reply = self._identity()
        elif command[0] in "MC":
            reply = self._measure(command)
        else:
            reply = self._data_page(int(command[1]))
        return f"{self.address}{reply}\r\n".encode()

    def _identity(self) -> str:
        """Return the identity reply without the address, naming the maker and the model of the profile's example."""
        examples = (fact.example for fact in self.profile.recognise if fact.example)
        maker, model = next(examples, "Maker Model").split()
        return f"13{maker:8}{model:6}10020417"

    def _measure(self, command: str) -> str:
        """Take and keep a measurement, and return the reply without the address. M's has a service request too."""
        values = offered_values(self._device, self.profile).values()
        self._sends_crc = asks_for_crc(command)
        count = max((value.address + 1 for value in values if value.measurement == command), default=0)
        numbers = [_SDI12_FAILED if math.isnan(raw) else raw for raw in self._fields(count, command)]
        self._values = tuple(f"{number:+.2f}" for number in numbers)
        if command[0] == "M":
            return f"001{count}\r\n{self.address}"
        return f"000{count:02}"

    def _data_page(self, page: int) -> str:
        """Return one page of the last measurement's values without the address, with a CRC if one was asked for."""
        start = _SDI12_VALUES_PER_PAGE * page
        reply = "".join(self._values[start : start + _SDI12_VALUES_PER_PAGE])
        if self._sends_crc:
            reply += crc(f"{self.address}{reply}")
        return reply


class Spn1Simulator(Simulator):
    """An SPN1, which takes a command only straight after an R has woken it."""

    _awake = False

    def hears(self, request: bytes) -> bool:
        """Return True for every request, since an SPN1 has no address."""
        return True

    def answer(self, request: bytes) -> bytes:
        """Return the replies to each letter in turn: the prompt for an R, and an answer for the letter after an R."""
        reply = b""
        for letter in request.decode("latin-1"):
            if letter == "R":
                reply += PROMPT
            elif self._awake:
                reply += self._run_command(letter)
            self._awake = letter == "R"
        return reply

    def _run_command(self, letter: str) -> bytes:
        """Return a sample for S, the identity for I, and a question mark for any other command."""
        if letter == "S":
            total, diffuse, sunshine = self._fields(3)
            return f"S{total:6.1f},{diffuse:6.1f},{sunshine:.0f}\r".encode()
        if letter == "I":
            return b"I\rSPN1 v1.08\rUnits W.m-2\rA1207\r\r"
        return letter.encode() + b"?" + PROMPT


class LoggerSimulator(Simulator):
    """A logger that sends by itself. It prints a line whenever the simulated station tells it to."""

    def line(self) -> bytes:
        """Return the line of values that the logger would print now."""
        fields = self._fields(self._device.fields or max(self._device.positions.values()))
        separator = self._device.separator or ","
        text = separator.join(f"{field:.2f}" for field in fields)
        return text.upper().encode() + b"\r\n"
