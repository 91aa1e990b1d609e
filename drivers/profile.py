"""Instrument profiles: data files that say where a Modbus instrument keeps its values."""

from functools import cache
from pathlib import Path
from typing import Literal

from heliolog.config.convert import convert
from heliolog.config.devices import Address, NumberType
from heliolog.config.loader import read_toml
from heliolog.config.section import Section

_FOLDER = Path(__file__).with_name("profiles")


class Value(Section, frozen=True):
    """One number: raw x scale + offset, divided by ten to the power of the register at `exponent_address`."""

    address: Address
    function: Literal[3, 4] = 4
    type: NumberType = "uint16"
    word_order: Literal["big", "little"] = "big"
    scale: float = 1.0
    offset: float = 0.0
    exponent_address: Address | None = None
    unit: str = ""

    @property
    def width(self) -> int:
        """Registers taken."""
        return 1 if self.type.endswith("16") else 2


class Status(Section, frozen=True):
    """A register whose bits in `error_mask` put the readings in doubt."""

    address: Address
    error_mask: int
    function: Literal[3, 4] = 4


class Profile(Section, frozen=True):
    """A Modbus instrument."""

    description: str
    values: dict[str, Value]
    status: Status | None = None
    identity: dict[str, Value] = {}
    max_registers: int = 125
    max_gap: int = 0  # unwanted registers that one request may span


def profile_names() -> list[str]:
    """The profiles that ship as data files."""
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


@cache
def load_profile(name: str) -> Profile:
    """A shipped profile."""
    path = _FOLDER / f"{name}.toml"
    return convert(read_toml(path), Profile, path)
