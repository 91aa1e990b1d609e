"""The tables for buses and instruments."""

import os
import re
from collections.abc import Iterator, Sequence
from datetime import date, tzinfo
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from .problems import Problem, repeated_names, suggest
from .section import Name, Section
from .times import UnknownZoneError, parse_zone

Address = Annotated[int, Meta(ge=0, le=65535, description="use the 0-based wire address, 0 to 65535")]
Baudrate = Annotated[int, Meta(ge=300, le=4_000_000)]
Parity = Literal["N", "E", "O"]
Kind = Literal["mean", "direction", "sum", "counter", "last"]
NumberType = Literal["int16", "uint16", "int32", "uint32", "float32", "int64", "uint64", "float64"]
WordOrder = Literal["big", "little"]
Correction = Literal["temperature", "air_mass", "incidence", "cat_ear", "diffuse"]
Position = Annotated[int, Meta(ge=1, le=32768, description="count the values from 1")]
PollSeconds = Annotated[int, Meta(ge=1, le=3600)]
Measurement = Annotated[
    str,
    Meta(
        pattern=r"\A[MC]C?[1-9]?\Z",
        description='use an SDI-12 measurement: "M", "C", "MC" or "CC", perhaps with a digit, as in "M1"',
    ),
]
I2C_NAME = re.compile(r"/.*\bi2c-\d+")
NETWORK_URL = re.compile(r"(tcp|socket|http)://(\[[0-9a-fA-F:]+]|[^\s:/@\[\]]+)(?::(\d{1,5}))?/?")


def width(kind: str) -> int:
    """The registers that a number of this type takes."""
    return {"16": 1, "64": 4}.get(kind[-2:], 2)


def fixed_or_named_zone(text: str) -> tzinfo | None:
    """Return the zone that `parse_zone` reads in `text`, or None if it names none."""
    try:
        return parse_zone(text)
    except UnknownZoneError:
        return None


class Profiles(Section, frozen=True):
    """`[profiles]`: where the station's own profile files are."""

    folder: Path


class Bus(Section, frozen=True):
    """`[[bus]]`: a serial port, a Modbus TCP peer, a serial server, a logger's web API or an I2C bus."""

    name: Name
    url: str
    baudrate: Baudrate = 19200
    parity: Parity = "E"
    bytesize: Literal[7, 8] = 8
    stopbits: Literal[1, 2] = 1
    timeout: Annotated[float, Meta(gt=0, le=30, description="use seconds, at most 30")] = 0.3
    frame_gap: Annotated[float, Meta(ge=0, le=1, description="use seconds, from 0 to 1")] | None = None
    framing: Literal["rtu", "ascii"] = "rtu"  # of Modbus on a serial line
    direction: Literal["auto", "rts", "rts-inverted"] = "auto"  # what switches an RS-485 driver to sending

    @property
    def kind(self) -> str:
        """`serial`, `i2c`, or the scheme of its URL."""
        match = NETWORK_URL.fullmatch(self.url)
        return match[1] if match else "i2c" if I2C_NAME.fullmatch(self.url) else "serial"

    @property
    def is_tcp(self) -> bool:
        """Whether the peer itself is on the network, with no serial line behind it to wait for."""
        return self.url.startswith("tcp://")

    @property
    def character_seconds(self) -> float:
        """The time that one byte takes on the line."""
        return 0.0 if self.is_tcp else (1 + self.bytesize + (self.parity != "N") + self.stopbits) / self.baudrate

    @property
    def gap_seconds(self) -> float:
        """The silence before a request: by default what Modbus RTU asks for."""
        if self.frame_gap is not None:
            return self.frame_gap
        return 0.0 if self.is_tcp else max(3.5 * self.character_seconds, 0.00175)

    def problems(self) -> Iterator[Problem]:
        match = NETWORK_URL.fullmatch(self.url)
        is_path = self.url.startswith("/") and "\0" not in self.url
        if not is_path and "@" in self.url:
            yield Problem("url", "must not hold a login; give the username and the password by their own keys")
        elif not is_path and not (match and 0 < int(match[3] or 502) < 65536):
            yield Problem("url", "is not understood; use /dev/serial/by-id/..., tcp://host:502 or socket://host:4001")
        elif match and match[1] == "socket" and not match[3]:
            yield Problem("url", "lacks the serial server's port; write it as in socket://host:4001")
        if self.direction != "auto" and self.kind != "serial":
            yield Problem("direction", "is only for a serial port of this computer; remove it")
        if self.framing == "ascii" and self.kind not in ("serial", "socket"):
            yield Problem("framing", "is only for a serial line; remove it, or use socket:// for a serial server")


class Licor(Section, frozen=True):
    """A Li-Cor sensor behind an input whose scaled value is in millivolts."""

    sensitivity: Annotated[float, Meta(ge=1, le=10_000, description="use the certificate's uA per 1000 W/m2")]
    shunt: Annotated[float, Meta(ge=0.1, le=1e7, description="use the resistor's value in ohm")] | None = None
    amplifier_gain: Annotated[float, Meta(ge=1e-6, le=100, description="use V per uA")] | None = None

    @property
    def per_millivolt(self) -> float:
        """W/m2 for each millivolt."""
        ohms = self.shunt or (self.amplifier_gain or 1) * 1e6
        return 1e6 / (self.sensitivity * ohms)

    def problems(self) -> Iterator[Problem]:
        if (self.shunt is None) == (self.amplifier_gain is None):
            yield Problem("shunt", "give either shunt (ohm) or amplifier_gain (V/uA)")


class Register(Section, frozen=True):
    """`[[device.register]]`: value = raw x scale + offset."""

    name: Name
    address: Address
    function: Literal[1, 2, 3, 4] = 4  # 1 is a coil and 2 a discrete input, which read 0 or 1
    type: NumberType = "uint16"
    word_order: WordOrder | None = None  # the device's, or else "big"
    byte_order: WordOrder | None = None  # within each register
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    licor: Licor | None = None
    missing: tuple[float, ...] | None = None  # raw values that mean "no value"

    def problems(self) -> Iterator[Problem]:
        if self.function < 3 and self.type != "uint16":
            yield Problem("type", f"means nothing to function {self.function}, which reads one bit; remove it")
        elif self.address + width(self.type) > 65536:
            yield Problem("address", f"leaves no room for the {width(self.type)} registers of a {self.type}")
        if self.scale == 0:
            yield Problem("scale", "is 0, which would erase every value; leave it out for 1")


class Device(Section, frozen=True):
    """`[[device]]`: one instrument. Which of the later keys it takes depends on its profile."""

    name: Name
    bus: str
    profile: str
    address: int | str | None = None  # the profile's factory address
    channels: dict[Name, str] = {}  # station channel = the profile's value
    gain: dict[Name, float] = {}  # by channel
    offset: dict[Name, float] = {}
    kinds: dict[Name, Kind] = {}  # by channel; one that is left out is a mean, or a direction if it looks like one
    poll_seconds: PollSeconds | None = None
    serial_number: Name | None = None  # for an instrument that cannot tell
    calibration_date: date | None = None
    calibration_years: Annotated[float, Meta(gt=0, le=50)] = 2.0
    register: tuple[Register, ...] = ()
    positions: dict[Name, Position] = {}
    fields: Position | None = None  # in each of a logger's lines
    separator: Literal[",", ";", "\t", " "] | None = None  # likewise
    word_order: WordOrder | None = None  # where it is not the profile's
    byte_order: WordOrder | None = None
    measurement: Measurement | None = None
    range: str | dict[str, str] | None = None  # of an input module, or of each channel
    licor: dict[Name, Licor] = {}
    corrections: tuple[Correction, ...] = ()
    backfill: dict[Name, str] = {}  # station channel = a logger's stored field, as Table.Field
    timezone: str | None = None  # of a logger's clock
    security_code_file: Path | None = None  # secrets are never written here, so the file can be shared
    security_code_env: str | None = None
    username: Annotated[str, Meta(pattern=r"\A[^:]+\Z", description="use a name without a colon")] | None = None
    password_file: Path | None = None
    password_env: str | None = None

    def problems(self) -> Iterator[Problem]:
        yield from repeated_names("register", [each.name for each in self.register])
        for channel, gain in self.gain.items():
            if gain == 0:
                yield Problem(f"gain.{channel}", "is 0, which would erase every value; leave it out for 1")
        for secret in ("security_code", "password"):
            if getattr(self, f"{secret}_file") and getattr(self, f"{secret}_env"):
                yield Problem(f"{secret}_env", f"conflicts with {secret}_file; keep one of them")
        if (self.password_file or self.password_env) and self.username is None:
            yield Problem("username", "is missing; a password needs it")
        if self.timezone is not None and fixed_or_named_zone(self.timezone) is None:
            yield Problem(
                "timezone", f'{self.timezone!r} is not known; use an offset such as "UTC-7", or a zone\'s name'
            )
        if self.fields and self.fields < max(self.positions.values(), default=0):
            yield Problem("fields", f"is {self.fields}, yet positions go up to {max(self.positions.values())}")


def wiring_problems(buses: Sequence[Bus], devices: Sequence[Device]) -> Iterator[Problem]:
    """Mistakes between the entries of `[[bus]]` and `[[device]]`. Addresses are checked with the profiles."""
    names = [bus.name for bus in buses]
    yield from repeated_names("bus", names)
    yield from repeated_names("device", [device.name for device in devices])
    ports: dict[str, str] = {}
    for number, bus in enumerate(buses, 1):
        if not bus.is_tcp and (owner := ports.setdefault(os.path.normpath(bus.url), bus.name)) != bus.name:
            yield Problem(f"bus[{number}].url", f"is also the port of bus {owner!r}; put their devices on one bus")
    for number, device in enumerate(devices, 1):
        if device.bus not in names:
            yield Problem(f"device[{number}].bus", f"no bus is named {device.bus!r}; {suggest(device.bus, names)}")
