"""The whole contract between a driver and the daemon. Drivers know nothing of scheduling."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol


class ReadError(Exception):
    """An instrument gave no usable answer. `kind` is published as a flag, and the text names the likely cause."""

    def __init__(self, kind: str, message: str) -> None:
        """Make an error of this kind, with a message for the user."""
        super().__init__(message)
        self.kind = kind  # no_reply, bad_reply, busy, refused, port_error or wrong_instrument
        self.holds_bus = 0.0  # seconds for which asking this device again is likely to keep the others waiting


class PartlyIdentified(ReadError):
    """Some of an instrument's identity could not be read. `identity` holds the part that could."""

    def __init__(self, cause: ReadError, identity: Mapping[str, str]) -> None:
        """Take the kind and the message from `cause`, and keep the facts that were read."""
        super().__init__(cause.kind, str(cause))
        self.identity = identity


def no_reply_error(who: str, heard: bool) -> ReadError:
    """Return the error for a request to `who` that got no usable reply.

    It is `bad_reply` if anything at all was `heard`, and `no_reply` after silence.
    """
    if heard:
        return ReadError("bad_reply", f"garbled reply from {who}; check the baud rate, parity and wiring")
    return ReadError("no_reply", f"no reply from {who}; check its power, wiring, address and line settings")


def too_late(who: str) -> ReadError:
    """Return the error for a device whose replies come too late to be told from those to earlier requests."""
    return ReadError("no_reply", f"{who} answers too late; raise the bus's timeout")


@dataclass(frozen=True, slots=True)
class Reading:
    """One sample from an instrument: a finite number or None for each of its channels, in their order."""

    values: tuple[float | None, ...]
    flags: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by channel. Every None has a flag.
    mistake: str = ""  # what is wrong with the instrument's set-up, if that is the cause of a flag


def empty_reading(channels: Sequence[str], flag: str) -> Reading:
    """Return a reading in which every channel has no value, and has `flag` as the reason."""
    return Reading((None,) * len(channels), dict.fromkeys(channels, (flag,)))


class Stored(NamedTuple):
    """Readings from a logger's memory. Each covers `seconds`, and is paired with the time at which it ends."""

    seconds: int
    readings: Sequence[tuple[float, Reading]]
    more: float | None  # the time to go on from, if the span is not finished


class DataLogger(Protocol):
    """A logger that has its own clock and records. Its times are seconds since 1970, as if its clock kept UTC."""

    def clock(self) -> float:
        """Read the logger's clock, and return its time. Raises ReadError."""

    def stored(self, start: float, end: float) -> Stored:
        """Fetch as many stored readings as one reply holds, from `start` to before `end`. Raises ReadError."""


def memory_of(instrument: "Instrument") -> DataLogger | None:
    """Return the access to an instrument's own clock and stored records, or None if it has none, as most do not."""
    return getattr(instrument, "memory", None)


class Instrument(Protocol):
    """The driver of one device. Building one does no I/O, and only its bus's thread calls it."""

    channels: Mapping[str, str]  # units by name. A unit that only the instrument knows is empty until it is read.
    pushes: bool  # whether it sends by itself, at its own pace, so that a read may bring no readings

    def read(self) -> Sequence[Reading]:
        """Poll for one reading, or if the instrument `pushes`, return all that have arrived. Raises ReadError."""

    def identify(self) -> Mapping[str, str]:
        """Return whichever of `model`, `serial_number` and `calibration_date` it can tell. Raises ReadError."""
