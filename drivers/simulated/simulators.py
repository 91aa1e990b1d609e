"""Simulated instruments: each turns a request into the bytes that the real one would send."""

import contextlib
import math
import re
import struct
from collections.abc import Callable, Mapping

from msgspec.structs import replace

from heliolog.config.devices import Device, width

from ..bands import SHOULDERS
from ..channels import ScaledValue, address_of, channels_of, offered_values
from ..modbus.facts import STRUCT_FORMATS, encode_fact, fact_request, reorder
from ..modbus.requests import value_requests
from ..profile import Fact, Profile
from ..text.sdi12 import crc

Truth = Callable[[], Mapping[str, float]]  # what each channel would read now; NaN is a failed measurement

_HIDDEN_SKY = 0.1  # of the diffuse light, by a shadow band


class Simulator:
    """What all of them share: the raw number behind each channel."""

    def __init__(self, device: Device, profile: Profile, truth: Truth) -> None:
        self.name, self.profile, self.address = device.name, profile, address_of(device, profile)
        self.requests: list[bytes] = []  # the last few, for a test to look at
        self._device, self._truth, self._channels = device, truth, channels_of(device, profile)

    def answer(self, request: bytes) -> bytes:
        """The reply; empty for silence. Only a simulator that `hears` the request is asked."""
        raise NotImplementedError

    def hears(self, request: bytes) -> bool:
        """Whether a request is meant for it."""
        return False

    def _raws(self) -> list[tuple[ScaledValue, float]]:
        truth, found = self._truth(), []
        ghi, dhi = truth.get("ghi", 0.0), truth.get("dhi", 0.0)
        sweep = {"unshaded": ghi, "shadow": dhi * (1 - _HIDDEN_SKY)} | dict.fromkeys(SHOULDERS, ghi - dhi * _HIDDEN_SKY)
        for channel in self._channels:
            raw = (truth.get(channel.name, sweep.get(channel.source, 0.0)) - channel.offset) / channel.scale
            if channel.range and not math.isnan(raw):
                raw = min(max(raw, channel.range.raw_low), channel.range.raw_high)
            found.append((channel, raw))
        return found

    def _fields(self, count: int, measurement: str = "M") -> list[float]:
        raws = {each.value.address: raw for each, raw in self._raws() if each.value.measurement == measurement}
        return [raws.get(index, 0.0) for index in range(count)]


class ModbusSimulator(Simulator):
    """Takes and gives frames from the unit's address on, without CRC. A register that nothing fills reads 0."""

    def __init__(self, device: Device, profile: Profile, truth: Truth) -> None:
        super().__init__(device, profile, truth)
        self.registers = {profile.base_address + each.address: each.example or 0 for each in profile.status}
        for fact in (*profile.identity.values(), *profile.recognise):
            if fact.example:
                self.put(fact, fact.example.replace("ADDRESS", str(self.address)))
        for channel in self._channels:
            if (first := profile.range_setting) and channel.range and channel.range.code is not None:
                number = channel.value.address // width(channel.value.type)
                self.put(replace(first, address=first.address + number * width(first.type)), f"{channel.range.code:g}")

    def put(self, fact: Fact, text: str) -> None:
        """Have it say this of itself."""
        self.registers |= _words(
            fact_request(fact, self.profile).address, encode_fact(fact, text, self.profile.word_order)
        )

    def hears(self, request: bytes) -> bool:
        return len(request) == 6 and request[0] == self.address

    def answer(self, request: bytes) -> bytes:
        unit, function, start, count = struct.unpack(">BBHH", request)
        if function == 2 and (latching := [each for each in self.profile.status if each.latched_mask]):
            for status in latching:
                self.registers[self.profile.base_address + status.address] &= ~status.latched_mask
            return bytes([unit, function, (count + 7) // 8]) + bytes((count + 7) // 8)
        if function < 3 and (bits := {c.value.address: raw for c, raw in self._raws() if c.value.function == function}):
            packed = sum(bool(bits.get(start + number)) << number for number in range(count))
            return bytes([unit, function, (count + 7) // 8]) + packed.to_bytes((count + 7) // 8, "little")
        if function not in (3, 4):
            return bytes([unit, function | 0x80, 1])
        if not 0 < count <= self.profile.max_registers or (table := self._table(function)) is None:
            return b""
        words = [table.get(address, 0) for address in range(start, start + count)]
        return struct.pack(f">BBB{count}H", unit, function, 2 * count, *words)

    def _table(self, function: int) -> dict[int, int] | None:
        """None if a measurement has failed that no integer can stand for."""
        table = dict(self.registers)
        for channel, raw in self._raws():
            value, (where, *exponent) = channel.value, value_requests(self.profile, channel.value)
            if value.function not in (None, function):
                continue
            raw *= 10 ** self.registers.get(exponent[0].address, 0) if exponent else 1
            if value.ends:
                raw = min(max(raw, 0), max(value.ends))
            if "int" in value.type:
                if math.isnan(raw):
                    return None
                top = 2 ** (16 * width(value.type) - value.type.startswith("int")) - 1
                raw = min(max(round(raw) if math.isfinite(raw) else raw, -top * value.type.startswith("int")), top)
            with contextlib.suppress(OverflowError):
                packed = struct.pack(STRUCT_FORMATS[value.type], raw)
                orders = value.word_order or self.profile.word_order, value.byte_order or self.profile.byte_order
                table |= _words(where.address, reorder(packed, *orders))
        return table


def _words(start: int, data: bytes) -> dict[int, int]:
    return dict(enumerate(struct.unpack(f">{len(data) // 2}H", data), start))


class AdamSimulator(Simulator):
    """An input module in ASCII mode."""

    def hears(self, request: bytes) -> bool:
        return request in (b"#%02X\r" % int(self.address), b"$%02X2\r" % int(self.address))

    def answer(self, request: bytes) -> bytes:
        span = self._channels[0].range
        if request.startswith(b"$"):
            return b"!%02X%02X0600\r" % (int(self.address), int(span.code or 0) if span else 0)
        decimals = 5 - len(f"{span.raw_high if span else 1:.0f}")
        fields = self._fields(8)
        return (
            b""
            if any(map(math.isnan, fields))
            else (">" + "".join(f"{f:+07.{decimals}f}" for f in fields) + "\r").encode()
        )


class Sdi12Simulator(Simulator):
    """A sensor behind its adapter. It promises a second for a measurement, and is ready at once."""

    _values: tuple[str, ...] = ()
    _checked = False

    def hears(self, request: bytes) -> bool:
        return re.fullmatch(rb"%s([MC]C?\d?|D\d|I)!" % str(self.address).encode(), request) is not None

    def answer(self, request: bytes) -> bytes:
        command = request[1:-1].decode()
        if command == "I":
            maker, model = next(
                (each.example for each in self.profile.recognise if each.example), "Maker Model"
            ).split()
            reply = f"13{maker:8}{model:6}10020417"
        elif command[0] in "MC":
            values, self._checked = offered_values(self._device, self.profile).values(), command[1:2] == "C"
            count = max((value.address + 1 for value in values if value.measurement == command), default=0)
            self._values = tuple(f"{-9999 if math.isnan(f) else f:+.2f}" for f in self._fields(count, command))
            reply = f"001{count}\r\n{self.address}" if command[0] == "M" else f"000{count:02}"
        else:
            reply = "".join(self._values[4 * int(command[1]) :][:4])
            reply += crc(f"{self.address}{reply}") * self._checked
        return f"{self.address}{reply}\r\n".encode()


class Spn1Simulator(Simulator):
    """Asleep until it gets an R."""

    _awake = False

    def hears(self, request: bytes) -> bool:
        return True

    def answer(self, request: bytes) -> bytes:
        reply = b""
        for letter in request.decode("latin-1"):
            awake, self._awake = self._awake, letter == "R"
            if letter == "R":
                reply += b"\xaf"
            elif awake and letter == "S":
                total, diffuse, sunshine = self._fields(3)
                reply += f"S{total:6.1f},{diffuse:6.1f},{sunshine:.0f}\r".encode()
            elif awake:
                reply += b"I\rSPN1 v1.08\rUnits W.m-2\rA1207\r\r" if letter == "I" else letter.encode() + b"?\xaf"
        return reply


class LoggerSimulator(Simulator):
    """Prints a line when told to."""

    def line(self) -> bytes:
        """Its next line."""
        fields = self._fields(self._device.fields or max(self._device.positions.values()))
        return (self._device.separator or ",").join(f"{field:.2f}" for field in fields).upper().encode() + b"\r\n"
