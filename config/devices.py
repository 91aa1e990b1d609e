"""The tables for buses and instruments."""

import re
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

from msgspec import Meta

from .problems import Problem, repeated_names, suggest
from .section import Name, Positive, Section

Address = Annotated[int, Meta(ge=0, le=65535, description="use the 0-based wire address, 0 to 65535")]
NumberType = Literal["int16", "uint16", "int32", "uint32", "float32"]
NETWORK_URL = re.compile(r"(tcp|socket)://(\[[0-9a-fA-F:]+]|[^\s:/@\[\]]+)(?::(\d{1,5}))?/?")


class Bus(Section, frozen=True):
    """`[[bus]]`: a serial port, a Modbus TCP peer or a serial server."""

    name: Name
    url: str
    baudrate: Annotated[int, Meta(ge=300, le=4_000_000)] = 19200
    parity: Literal["N", "E", "O"] = "E"
    bytesize: Literal[7, 8] = 8
    stopbits: Literal[1, 2] = 1
    timeout: Annotated[float, Meta(gt=0, le=30)] = 0.3

    def problems(self) -> Iterator[Problem]:
        match = NETWORK_URL.fullmatch(self.url)
        if not self.url.startswith("/") and not (match and 0 < int(match[3] or 502) < 65536):
            yield Problem("url", "is not understood; use /dev/serial/by-id/..., tcp://host:502 or socket://host:4001")


class Licor(Section, frozen=True):
    """A Li-Cor sensor behind an input whose scaled value is in millivolts."""

    sensitivity: Positive  # uA per 1000 W/m2, from the certificate
    shunt: Positive | None = None  # ohm
    amplifier_gain: Positive | None = None  # V/uA

    @property
    def per_millivolt(self) -> float:
        """W/m2 for each millivolt."""
        ohms = self.shunt or (self.amplifier_gain or 0) * 1e6
        return 1e6 / (self.sensitivity * ohms)

    def problems(self) -> Iterator[Problem]:
        if (self.shunt is None) == (self.amplifier_gain is None):
            yield Problem("shunt", "give either shunt (ohm) or amplifier_gain (V/uA)")


class Register(Section, frozen=True):
    """`[[device.register]]`: value = raw x scale + offset."""

    name: Name
    address: Address
    function: Literal[3, 4] = 4
    type: NumberType = "uint16"
    word_order: Literal["big", "little"] = "big"
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    licor: Licor | None = None


class Device(Section, frozen=True):
    """`[[device]]`: one instrument."""

    name: Name
    bus: str
    profile: str
    address: Annotated[int, Meta(ge=0, le=255)] = 1
    channels: dict[Name, str] = {}  # station channel = the profile's value
    register: tuple[Register, ...] = ()
    positions: dict[Name, Annotated[int, Meta(ge=1, le=32768)]] = {}  # of a logger's values, counted from 1
    poll_seconds: Annotated[int, Meta(ge=1, le=3600)] | None = None


def wiring_problems(buses: Sequence[Bus], devices: Sequence[Device]) -> Iterator[Problem]:
    """Mistakes between the entries of `[[bus]]` and `[[device]]`."""
    names = [bus.name for bus in buses]
    yield from repeated_names("bus", names)
    yield from repeated_names("device", [device.name for device in devices])
    ports: dict[str, str] = {}
    for number, bus in enumerate(buses, 1):
        if not bus.url.startswith("tcp://") and (owner := ports.setdefault(bus.url, bus.name)) != bus.name:
            yield Problem(f"bus[{number}].url", f"is also the port of bus {owner!r}; put their devices on one bus")
    taken: dict[tuple[str, int], str] = {}
    for number, device in enumerate(devices, 1):
        if device.bus not in names:
            yield Problem(f"device[{number}].bus", f"no bus is named {device.bus!r}; {suggest(device.bus, names)}")
        elif (owner := taken.setdefault((device.bus, device.address), device.name)) != device.name:
            yield Problem(
                f"device[{number}].address",
                f"{owner!r} and {device.name!r} both have address {device.address} on bus {device.bus!r}; change one",
            )
