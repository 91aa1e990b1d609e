"""The whole contract between a driver and the daemon. Drivers know nothing of scheduling."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol


class ReadError(Exception):
    """An instrument gave no usable answer. `kind` is published as a flag; the text names the likely cause."""

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(message)
        self.kind = kind  # no_reply, bad_reply, busy, refused, port_error or wrong_instrument
        self.holds_bus = 0.0  # seconds for which asking this device again is likely to keep the others waiting


class PartlyIdentified(ReadError):
    """Some of an identity could not be read. `found` is the rest."""

    def __init__(self, cause: ReadError, found: Mapping[str, str]) -> None:
        super().__init__(cause.kind, str(cause))
        self.found = found


def unanswered(who: str, heard: bool) -> ReadError:
    """The error for a request that got no usable reply, given whether anything else came."""
    if heard:
        return ReadError("bad_reply", f"garbled reply from {who}; check the baud rate, parity and wiring")
    return ReadError("no_reply", f"no reply from {who}; check its power, wiring, address and line settings")


def too_late(who: str) -> ReadError:
    """The error for a device whose replies cannot be told from those to earlier requests."""
    return ReadError("no_reply", f"{who} answers too late; raise the bus's timeout")


@dataclass(frozen=True, slots=True)
class Reading:
    """One look at an instrument: a finite number or None for each of its channels, in their order."""

    values: tuple[float | None, ...]
    flags: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by channel; every None has one
    mistake: str = ""  # what is wrong with the instrument's set-up, if that is the cause of a flag


def absent(channels: Sequence[str], flag: str) -> Reading:
    """A reading with no values, and the reason."""
    return Reading((None,) * len(channels), dict.fromkeys(channels, (flag,)))


class Stored(NamedTuple):
    """Readings that a logger has kept, each with the time that ends its `seconds`."""

    seconds: int
    readings: Sequence[tuple[float, Reading]]
    more: float | None  # the time to go on from, if the span is not finished


class DataLogger(Protocol):
    """What a logger with a clock and records of its own offers. Times count from 1970 as if it kept UTC."""

    def clock(self) -> float:
        """Its time now. Raises ReadError."""

    def stored(self, start: float, end: float) -> Stored:
        """As many readings as one reply holds, from `start` to before `end`. Raises ReadError."""


def memory_of(instrument: "Instrument") -> DataLogger | None:
    """Its `memory`, which few have."""
    return getattr(instrument, "memory", None)


class Instrument(Protocol):
    """Building one does no I/O. Only its bus's thread calls it."""

    channels: Mapping[str, str]  # name to unit. One that only the instrument knows is empty until it is read
    pushes: bool  # it sends by itself, at its own pace

    def read(self) -> Sequence[Reading]:
        """One reading if polled; all that have arrived, perhaps none, if it sends by itself. Raises ReadError."""

    def identify(self) -> Mapping[str, str]:
        """Whichever of `model`, `serial_number` and `calibration_date` it can tell. Raises ReadError."""
