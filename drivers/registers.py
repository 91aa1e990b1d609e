"""A Modbus instrument, read by its profile."""

import math
import struct
from collections.abc import Iterable, Mapping

from .instrument import Reading
from .modbus import Master, Request
from .profile import Profile, Value

FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
MISSING_CODES = (-6999.0, 6999.0, -7999.0, 7999.0, -9999.0, -99999.0)  # what Campbell loggers write for "failed"


def plan(values: Iterable[Value], max_registers: int, max_gap: int) -> list[Request]:
    """The fewest requests that cover `values` without splitting one."""
    requests: list[Request] = []
    for function, start, end in sorted((v.function, v.address, v.address + v.width) for v in values):
        last = requests[-1] if requests else None
        near = last and last.function == function and start <= last.address + last.count + max_gap
        if last and near and end - last.address <= max_registers:
            requests[-1] = Request(function, last.address, max(last.count, end - last.address))
        else:
            requests.append(Request(function, start, end - start))
    return requests


class RegisterInstrument:
    """Reads the values that the station asked for, neighbours in one request."""

    pushes = False

    def __init__(self, master: Master, unit: int, profile: Profile, values: Mapping[str, Value]) -> None:
        self.channels: Mapping[str, str] = {name: value.unit for name, value in values.items()}
        self._master, self._unit, self._profile, self._values = master, unit, profile, values
        self._exponents = {
            name: Value(address=value.exponent_address, function=value.function, type="int16")
            for name, value in values.items()
            if value.exponent_address is not None
        }
        status = profile.status
        self._status = status and Value(address=status.address, function=status.function)
        wanted = [*values.values(), *self._exponents.values(), *([self._status] if self._status else [])]
        self._requests = plan(wanted, profile.max_registers, profile.max_gap)

    def read(self) -> list[Reading]:
        blocks = [(request, self._master.read(self._unit, request)) for request in self._requests]
        status = self._profile.status
        doubtful = status and self._status and int(_raw(self._status, blocks)) & status.error_mask
        flags: dict[str, tuple[str, ...]] = dict.fromkeys(self._values, ("instrument_error",)) if doubtful else {}
        numbers: list[float | None] = []
        for name, value in self._values.items():
            raw = _raw(value, blocks)
            exponent = _raw(self._exponents[name], blocks) if name in self._exponents else 0
            if not math.isfinite(raw) or abs(exponent) > 9 or (value.type == "float32" and raw in MISSING_CODES):
                numbers.append(None)
                flags[name] = ("invalid",)
            else:
                numbers.append(raw * value.scale / 10**exponent + value.offset)
        return [Reading(tuple(numbers), flags)]

    def identify(self) -> dict[str, str]:
        identity = self._profile.identity
        requests = plan(identity.values(), self._profile.max_registers, 0)
        blocks = [(request, self._master.read(self._unit, request)) for request in requests]
        return {name: str(_raw(value, blocks)) for name, value in identity.items()}


def _raw(value: Value, blocks: list[tuple[Request, bytes]]) -> float:
    for request, data in blocks:
        start = 2 * (value.address - request.address)
        if request.function == value.function and 0 <= start <= len(data) - 2 * value.width:
            words = data[start : start + 2 * value.width]
            number: float = struct.unpack(FORMATS[value.type], swap_words(words, value))[0]
            return number
    raise AssertionError(f"register {value.address} is in no request")


def swap_words(words: bytes, value: Value) -> bytes:
    """Between the instrument's word order and high word first."""
    return words[2:] + words[:2] if value.word_order == "little" else words
