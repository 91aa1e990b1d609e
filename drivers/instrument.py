"""The whole contract between a driver and the daemon. Drivers know nothing of scheduling."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

UNITS = {"ghi": "W/m2", "dhi": "W/m2", "dni": "W/m2", "temp_air": "degC", "relative_humidity": "%", "pressure": "hPa"}


def default_unit(channel: str) -> str:
    """The unit of a channel whose name has meaning to the estimator; otherwise empty."""
    return UNITS.get(channel, "W/m2" if channel.startswith(("poa_", "ghi_")) else "")


class ReadError(Exception):
    """An instrument gave no usable answer. `kind` is published as a flag; the text names the likely cause."""

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(message)
        self.kind = kind  # no_reply, bad_reply, refused or port_error


@dataclass(frozen=True, slots=True)
class Reading:
    """One look at an instrument: a finite number or None for each of its channels, in their order."""

    values: tuple[float | None, ...]
    flags: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by channel; every None has one


class Instrument(Protocol):
    """Building one does no I/O. Only its bus's thread calls it."""

    channels: Mapping[str, str]  # name to unit
    pushes: bool  # it sends by itself, at its own pace

    def read(self) -> Sequence[Reading]:
        """One reading if polled; all that have arrived, perhaps none, if it sends by itself. Raises ReadError."""

    def identify(self) -> Mapping[str, str]:
        """Whichever of `model`, `serial_number` and `calibration_date` it can tell. Raises ReadError."""
