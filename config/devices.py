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
NETWORK_URL = re.compile(r"(tcp|socket|http)://(\[[0-9a-fA-F:]+]|[^\s:/@\[\]]+)(?::(\d{1,5}))?/?")  # scheme, host, port

# Modbus RTU separates frames by a silence of this many characters, but never a shorter one than this.
_RTU_GAP_CHARACTERS = 3.5
_RTU_MIN_GAP_SECONDS = 0.00175


def width(kind: str) -> int:
    """Return how many 16-bit registers a number of a type such as `float32` takes."""
    return {"16": 1, "64": 4}.get(kind[-2:], 2)


def fixed_or_named_zone(text: str) -> tzinfo | None:
    """Return the zone that `parse_zone` reads in `text`, or None if it names none."""
    try:
        return parse_zone(text)
    except UnknownZoneError:
        return None


class Profiles(Section, frozen=True):
    """The `[profiles]` table: where the station's own profile files are."""

    folder: Path


class Bus(Section, frozen=True):
    """One `[[bus]]`: a serial port, a Modbus TCP peer, a serial server, a logger's web API or an I2C bus."""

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
        """Return the kind of bus: `serial`, `i2c`, or the scheme of its URL."""
        if match := NETWORK_URL.fullmatch(self.url):
            return match[1]
        if I2C_NAME.fullmatch(self.url):
            return "i2c"
        return "serial"

    @property
    def is_tcp(self) -> bool:
        """Return whether the peer itself is on the network, with no serial line behind it to wait for."""
        return self.url.startswith("tcp://")

    @property
    def character_seconds(self) -> float:
        """Return the seconds that one byte takes on the serial line, or 0 for a TCP peer."""
        if self.is_tcp:
            return 0.0
        start_bits = 1
        parity_bits = 0 if self.parity == "N" else 1
        return (start_bits + self.bytesize + parity_bits + self.stopbits) / self.baudrate

    @property
    def gap_seconds(self) -> float:
        """Return the seconds of silence before a request: `frame_gap`, or else what Modbus RTU asks (0 on TCP)."""
        if self.frame_gap is not None:
            return self.frame_gap
        if self.is_tcp:
            return 0.0
        return max(_RTU_GAP_CHARACTERS * self.character_seconds, _RTU_MIN_GAP_SECONDS)

    def _url_mistake(self) -> str | None:
        """Return what is wrong with `url`, or None if it is a device's path or a usable network address."""
        if self.url.startswith("/") and "\0" not in self.url:
            return None
        if "@" in self.url:
            return "must not hold a login; give the username and the password by their own keys"
        match = NETWORK_URL.fullmatch(self.url)
        if match is None or not 0 < int(match[3] or 502) < 65536:
            return "is not understood; use /dev/serial/by-id/..., tcp://host:502 or socket://host:4001"
        scheme, _, port = match.groups()
        if scheme == "socket" and not port:
            return "lacks the serial server's port; write it as in socket://host:4001"
        return None

    def problems(self) -> Iterator[Problem]:
        """Yield a problem for an unusable URL, and for each serial setting that this kind of bus cannot have."""
        if mistake := self._url_mistake():
            yield Problem("url", mistake)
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
        """Return the irradiance, in W/m2, that one millivolt at the input stands for."""
        ohms = self.shunt or (self.amplifier_gain or 1) * 1e6
        return 1e6 / (self.sensitivity * ohms)

    def problems(self) -> Iterator[Problem]:
        """Yield a problem unless exactly one of `shunt` and `amplifier_gain` is given."""
        if (self.shunt is None) == (self.amplifier_gain is None):
            yield Problem("shunt", "give either shunt (ohm) or amplifier_gain (V/uA)")


class Register(Section, frozen=True):
    """One `[[device.register]]`: where a Modbus value is and how it is read. The value is raw x scale + offset."""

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
        """Yield a problem for a type on a single bit, a number that runs past the last address, or a scale of 0."""
        if self.function < 3 and self.type != "uint16":
            yield Problem("type", f"means nothing to function {self.function}, which reads one bit; remove it")
        elif self.address + width(self.type) > 65536:
            yield Problem("address", f"leaves no room for the {width(self.type)} registers of a {self.type}")
        if self.scale == 0:
            yield Problem("scale", "is 0, which would erase every value; leave it out for 1")


class Device(Section, frozen=True):
    """One `[[device]]`, which is one instrument. Which of the later keys it takes depends on its profile."""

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
        """Yield the mistakes that show without the profile: in registers, gains, secrets, the zone and `fields`."""
        yield from repeated_names("register", [register.name for register in self.register])
        for channel, gain in self.gain.items():
            if gain == 0:
                yield Problem(f"gain.{channel}", "is 0, which would erase every value; leave it out for 1")
        yield from self._secret_problems()
        if self.timezone is not None and fixed_or_named_zone(self.timezone) is None:
            yield Problem(
                "timezone", f'{self.timezone!r} is not known; use an offset such as "UTC-7", or a zone\'s name'
            )
        if self.fields and self.fields < max(self.positions.values(), default=0):
            yield Problem("fields", f"is {self.fields}, yet positions go up to {max(self.positions.values())}")

    def _secret_problems(self) -> Iterator[Problem]:
        """Yield a problem for a secret that is given in two ways, and for a password without a username."""
        for secret in ("security_code", "password"):
            if getattr(self, f"{secret}_file") and getattr(self, f"{secret}_env"):
                yield Problem(f"{secret}_env", f"conflicts with {secret}_file; keep one of them")
        if (self.password_file or self.password_env) and self.username is None:
            yield Problem("username", "is missing; a password needs it")


def wiring_problems(buses: Sequence[Bus], devices: Sequence[Device]) -> Iterator[Problem]:
    """Yield a problem for each repeated name, each port that two buses share, and each device on an unknown bus.

    Addresses are checked elsewhere, with the profiles.
    """
    names = [bus.name for bus in buses]
    yield from repeated_names("bus", names)
    yield from repeated_names("device", [device.name for device in devices])
    bus_by_port: dict[str, str] = {}
    for number, bus in enumerate(buses, 1):
        if bus.is_tcp:
            continue
        owner = bus_by_port.setdefault(os.path.normpath(bus.url), bus.name)
        if owner != bus.name:
            yield Problem(f"bus[{number}].url", f"is also the port of bus {owner!r}; put their devices on one bus")
    for number, device in enumerate(devices, 1):
        if device.bus not in names:
            yield Problem(f"device[{number}].bus", f"no bus is named {device.bus!r}; {suggest(device.bus, names)}")
