"""The schema of a profile: the data file that says how one kind of instrument is read."""

import re
from collections.abc import Iterator
from typing import Annotated, Literal

from msgspec import Meta

from heliolog.config.devices import Address, Baudrate, Measurement, NumberType, Parity, PollSeconds, WordOrder, width
from heliolog.config.problems import Problem, suggest
from heliolog.config.section import Name, Section

from .protocols import PROTOCOLS, Protocol

Evidence = Literal["manual", "two drivers", "one driver", "unverified"]
Function = Literal[3, 4]
Bit = Annotated[int, Meta(ge=0, le=15)]

REGISTER_COUNT = 65536  # Modbus addresses run from 0 to 65535.


def _pattern_problems(key: str, pattern: str | None) -> Iterator[Problem]:
    """Yield a problem for `key` if its pattern is not a valid regular expression."""
    try:
        re.compile(pattern or "")
    except re.error as error:
        yield Problem(key, f"is not a regular expression: {error}")


class Value(Section, frozen=True):
    """One number that an instrument gives, which is raw x `scale` + `offset`.

    `address` is its register, or in a text reply its field, counted from 0.
    """

    address: Address
    type: NumberType = "uint16"
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    exponent_address: Address | None = None  # divide by ten to the power of this register
    missing: tuple[float, ...] | None = None  # raw values that mean "no value"
    optional: bool = False  # not every model has it, so it is read only if `channels` names it
    evidence: Evidence | None = None  # where it differs from the profile's
    function: Literal[1, 2, 3, 4] | None = None  # This and the two orders also override the profile's.
    word_order: WordOrder | None = None
    byte_order: WordOrder | None = None
    ends: tuple[float, ...] = ()  # raw values at which its register stops
    beyond: Name | None = None  # another value of the profile that goes on from there, where the firmware has it
    measurement: Measurement = "M"  # the SDI-12 command that measures it

    def problems(self) -> Iterator[Problem]:
        """Yield a problem for a scale of zero, and for a type on a value that is a single bit."""
        if self.scale == 0:
            yield Problem("scale", "is 0, which would erase every value; leave it out for 1")
        if self.function in (1, 2) and self.type != "uint16":
            yield Problem("type", f"means nothing to function {self.function}, which reads one bit; remove it")


class Fact(Section, frozen=True):
    """Registers that say something about the instrument itself, read as text."""

    address: Address
    type: Literal[NumberType, "text", "date", "year_serial"] = "uint16"
    registers: Annotated[int, Meta(ge=1, le=32)] = 8  # the length of a text, at two characters a register
    function: Function | None = None
    pattern: str | None = None  # a regular expression for the whole text; ADDRESS stands for the device's own
    names: dict[str, str] = {}  # what each text means
    example: str | None = None  # what the simulated instrument holds

    @property
    def register_count(self) -> int:
        """Return the number of registers that the fact takes up."""
        return self.registers if self.type == "text" else width(self.type)

    def problems(self) -> Iterator[Problem]:
        """Yield a problem if the pattern is not a valid regular expression."""
        yield from _pattern_problems("pattern", self.pattern)


Identity = dict[Literal["model", "serial_number", "calibration_date"], Fact]


class Status(Section, frozen=True):
    """A register that tells how the instrument is. Each name becomes a flag on its readings."""

    address: Address
    errors: dict[Name, Bit] = {}  # bits that put the readings in doubt
    warnings: dict[Name, Bit] = {}  # bits that leave the readings valid
    error_codes: dict[Name, int] = {}  # whole values that put the readings in doubt
    normal: tuple[int, ...] = ()  # If this is given, every other whole value is an error.
    wrong_instrument: dict[Name, tuple[int, ...]] = {}  # whole values that mean it must not be read by this profile
    latched_mask: int = 0  # bits that stay set until the discrete inputs `latch_inputs` are read
    latch_inputs: tuple[Address, ...] = ()
    example: Address | None = None  # what the simulated instrument holds


class Range(Section, frozen=True):
    """An input range of an analog module: its raw values `raw_low` and `raw_high` mean `low` and `high`."""

    low: float
    high: float
    raw_low: float
    raw_high: float
    unit: Literal["mV", "mA"] = "mV"
    step: float | None = None  # the smallest change that it can see, where that is more than one raw count
    code: float | None = None  # the number by which the module reports this range

    @property
    def units_per_count(self) -> float:
        """Return the millivolts or milliamps that one raw count stands for."""
        return (self.high - self.low) / (self.raw_high - self.raw_low)

    def problems(self) -> Iterator[Problem]:
        """Yield a problem unless each high end is above its low end."""
        if self.low >= self.high or self.raw_low >= self.raw_high:
            yield Problem("high", "must be above low, and raw_high above raw_low")


class Line(Section, frozen=True):
    """The settings of a serial line with 8 data bits. In a profile, they are the factory's."""

    baudrate: Baudrate = 19200
    parity: Parity = "E"
    stopbits: Literal[1, 2] = 1

    def __str__(self) -> str:
        """Write the settings in the usual way, such as "19200 8E1"."""
        return f"{self.baudrate} 8{self.parity}{self.stopbits}"


class Profile(Section, frozen=True):
    """The description of one make of instrument: its protocol, its values and how to recognise it."""

    version: Literal[1]
    description: str
    protocol: str = "modbus"
    evidence: Evidence = "unverified"
    notes: str = ""
    line: Line | None = None
    address: int | str = 1
    poll_seconds: PollSeconds | None = None
    example: str = ""  # the lines of a `[[device]]` that follow its address
    values: dict[Name, Value] = {}
    # If the station file lists the values instead, this is the key of a `[[device]]` that does so.
    values_from: Literal["register", "positions", "channels"] | None = None
    shadow_band: bool = False
    ranges: dict[str, Range] = {}
    range_setting: Fact | None = None  # where the first input's range code is. The other inputs' follow it.
    status: tuple[Status, ...] = ()
    identity: Identity = {}
    older_identity: Identity = {}  # where earlier firmware keeps its identity
    wrong_models: str | None = None  # a pattern of the models that answer alike, but measure something else
    pyrheliometers: str | None = None  # a pattern of those that measure DNI, where the rest of the family do not
    recognise: tuple[Fact, ...] = ()  # `scan` names this profile if all of them match their patterns
    function: Function = 4
    word_order: WordOrder = "big"
    byte_order: WordOrder = "big"
    base_address: Address = 0  # added to every register's address
    max_registers: Annotated[int, Meta(ge=2, le=125)] = 125
    max_gap: Annotated[int, Meta(ge=0, le=123)] = 0  # unwanted registers that one request may span

    @property
    def speaks(self) -> Protocol:
        """Return the row of the table of protocols that describes this profile's protocol."""
        return PROTOCOLS[self.protocol]

    def problems(self) -> Iterator[Problem]:
        """Yield the mistakes that the types cannot show: unknown names, bad patterns and registers out of range."""
        if self.protocol not in PROTOCOLS:
            yield Problem("protocol", f"{self.protocol!r} is not known; {suggest(self.protocol, PROTOCOLS)}")
        if not self.values and not self.values_from:
            yield Problem("values", "is missing; add [values] with a line such as irradiance = { address = 0 }")
        for number, fact in enumerate(self.recognise, 1):
            if fact.pattern is None:
                yield Problem(f"recognise[{number}].pattern", "is missing; add it")
        yield from _pattern_problems("wrong_models", self.wrong_models)
        yield from _pattern_problems("pyrheliometers", self.pyrheliometers)
        yield from self._value_problems()
        for fact in (*self.identity.values(), *self.older_identity.values(), *self.recognise):
            if self.base_address + fact.address + fact.register_count > REGISTER_COUNT:
                yield Problem("identity", f"register {fact.address} is too near the last, 65535")
        if any(self.base_address + status.address >= REGISTER_COUNT for status in self.status):
            yield Problem("status", "is beyond the last register, 65535")

    def _value_problems(self) -> Iterator[Problem]:
        """Yield a problem for each value whose `beyond` names no value, or that lies past the last register."""
        for name, value in self.values.items():
            if value.beyond is not None and value.beyond not in self.values:
                yield Problem(f"values.{name}.beyond", f"names no value; {suggest(value.beyond, self.values)}")
            value_end = value.address + width(value.type)
            exponent_end = (value.exponent_address or 0) + 1
            if self.base_address + max(value_end, exponent_end) > REGISTER_COUNT:
                yield Problem(f"values.{name}.address", "is beyond the last register, 65535")
