"""How a file's rows are laid out, and what its format says about them."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta, timezone
from typing import NamedTuple

from heliolog.estimator.arrays import Floats, Ints, Mask

from ..parsing.cells import Cells
from .names import Heading

Row = list[str]
Verdict = Callable[[Cells, Floats], Mask]  # from a column of flags and its values, the rows that are unfit

_SAME_PLACE = 0.2  # degrees


class Place(NamedTuple):
    """Where a file says that it is from."""

    latitude: float
    longitude: float
    elevation: float | None = None

    def is_near(self, latitude: float, longitude: float) -> bool:
        """Whether the sun stands the same at both."""
        return max(abs(self.latitude - latitude), abs((self.longitude - longitude + 180) % 360 - 180)) <= _SAME_PLACE

    def __str__(self) -> str:
        return f"latitude {self.latitude:g}, longitude {self.longitude:g}"


class FileClock(NamedTuple):
    """The clock that a format's times are on."""

    name: str
    to_utc: Callable[[Ints], Ints]
    local: bool = False  # a header gave it, or we assume it; --timezone overrules such a one

    @classmethod
    def at(cls, hours: float, *, local: bool = False) -> "FileClock":
        """So many hours east of UTC."""
        seconds = round(3600 * hours)
        return cls(str(timezone(timedelta(seconds=seconds))), lambda time: time - seconds, local)


UTC = FileClock.at(0)


@dataclass(frozen=True)
class Layout:
    """What is None or empty here is left to the general rules."""

    format: str
    separator: bytes
    columns: Sequence[Heading]
    first_line: int  # of the data
    sample: Sequence[Row]  # its first rows
    preamble: Sequence[Row] = ()  # the rows above it, which stand again where files were joined
    time: Mapping[str, Heading] = field(default_factory=dict)  # by the keys of TIME_PARTS
    channels: Mapping[str, Heading] | None = None
    clock: FileClock | None = None
    label: str | None = None  # one of LABELS
    seconds: int | Heading | None = None  # the rows' length, or the column that has it
    date_order: str | None = None
    place: Place | None = None
    missing: Mapping[str, Collection[float]] = field(default_factory=dict)  # codes besides the usual, by channel
    flags: Mapping[int, tuple[Heading, Verdict]] = field(default_factory=dict)  # by the index of the values' column
    rewrite: Callable[[bytes], bytes] | None = None  # makes rows of each chunk in turn, and keeps its line ends
    keys: Sequence[Heading] = ()  # those that name each row's sensor
    table: str | None = None  # the id of the rows to read, in a mixed-array file
    typical: bool = False  # its months may come from different years
    coarse: bool = False  # its times may be too coarse to tell one sensor's rows apart
    judged: bool = False  # a station of ours has judged its values, and its estimates must come out again
    long: bool = False  # its columns are the sensors of a long table
    notes: Sequence[str] = ()

    @property
    def least_width(self) -> int:
        """The cells that a row must have, or else it was cut short."""
        return min(len(self.columns), commonest([len(row) for row in self.sample] or [len(self.columns)]))


def commonest(values: Iterable[int]) -> int:
    """The larger of those that tie."""
    return max(Counter(values).items(), key=lambda item: item[::-1])[0]
