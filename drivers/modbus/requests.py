"""Modbus read requests, and planning the fewest of them that cover a device's values."""

from collections.abc import Iterable
from typing import NamedTuple

from heliolog.config.devices import width

from ..channels import ScaledValue
from ..profile import REGISTER_COUNT, Profile, Value

# The function codes of the reads. Function 1, which reads coils, is only ever named by a profile.
READ_DISCRETE_INPUTS = 2
READ_HOLDING_REGISTERS = 3
READ_INPUT_REGISTERS = 4


class Request(NamedTuple):
    """A read of `registers` 16-bit registers from `address` on, or with function 1 or 2 of that many bits."""

    function: int
    address: int
    registers: int

    @property
    def reads_bits(self) -> bool:
        """Tell whether this reads coils or discrete inputs, which are single bits."""
        return self.function <= READ_DISCRETE_INPUTS

    @property
    def data_bytes(self) -> int:
        """Return the number of data bytes in the reply."""
        if self.reads_bits:
            return (self.registers + 7) // 8
        return 2 * self.registers

    @property
    def shape(self) -> tuple[int, int]:
        """Return the function and the number of data bytes, which is all that a reply says about its request."""
        return self.function, self.data_bytes

    def probes(self) -> list["Request"]:
        """Return short reads whose replies have another shape than this one's, the likeliest to be accepted first.

        A device is likeliest to accept a read that lies within this one, and one of whole pairs of registers.
        """
        if self.reads_bits:
            return [Request(READ_INPUT_REGISTERS, 0, 1), Request(READ_INPUT_REGISTERS, 0, 2)]
        shorter = [count for count in (2, 4, 1, 3) if count < self.registers]
        longer = [count for count in (2, 4, 3) if count > self.registers]
        return [Request(self.function, min(self.address, REGISTER_COUNT - count), count) for count in shorter + longer]

    def contains(self, other: "Request") -> bool:
        """Tell whether this request reads everything that `other` does."""
        offset = other.address - self.address
        return self.function == other.function and 0 <= offset <= self.registers - other.registers


def plan(wanted: Iterable[Request], max_registers: int, max_gap: int) -> list[Request]:
    """Merge the wanted reads into the fewest requests, without splitting any of them.

    A merged request reads at most `max_registers`, and bridges gaps of at most `max_gap` unwanted registers.
    """
    requests: list[Request] = []
    for request in sorted(wanted):
        if requests:
            last = requests[-1]
            gap = request.address - (last.address + last.registers)
            merged_length = request.address + request.registers - last.address
            if last.function == request.function and gap <= max_gap and merged_length <= max_registers:
                requests[-1] = Request(last.function, last.address, max(last.registers, merged_length))
                continue
        requests.append(request)
    return requests


def value_requests(profile: Profile, value: Value) -> list[Request]:
    """Return the read of a value's registers, followed by the read of its exponent if it has one."""
    function = value.function or profile.function
    requests = [Request(function, profile.base_address + value.address, width(value.type))]
    if value.exponent_address is not None:
        requests.append(Request(function, profile.base_address + value.exponent_address, 1))
    return requests


def plan_reads(profile: Profile, channels: Iterable[ScaledValue], *, gaps: bool = True) -> list[Request]:
    """Return the requests of one poll, which cover the channels and the profile's status registers.

    If `gaps` is false, the requests read no register that is not needed.
    """
    wanted = [request for channel in channels for request in value_requests(profile, channel.value)]
    wanted += [Request(profile.function, profile.base_address + status.address, 1) for status in profile.status]
    max_gap = profile.max_gap if gaps else 0
    return plan(wanted, profile.max_registers, max_gap)
