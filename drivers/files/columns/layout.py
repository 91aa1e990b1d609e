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
Verdict = Callable[[Cells, Floats], Mask]  # takes a column of flags and its values, and returns the invalid rows

_SAME_PLACE = 0.2  # degrees


class Place(NamedTuple):
    """The place that a file says it is from, in degrees north and east, and metres above sea level."""

    latitude: float
    longitude: float
    elevation: float | None = None

    def is_near(self, latitude: float, longitude: float) -> bool:
        """Tell whether another place is within 0.2 degrees each way, so that the sun stands the same at both."""
        north = self.latitude - latitude
        east = (self.longitude - longitude + 180) % 360 - 180
        return max(abs(north), abs(east)) <= _SAME_PLACE

    def __str__(self) -> str:
        """Write the latitude and the longitude for a message."""
        return f"latitude {self.latitude:g}, longitude {self.longitude:g}"


class FileClock(NamedTuple):
    """The clock that a format's times are on."""

    name: str
    to_utc: Callable[[Ints], Ints]  # converts seconds since 1970
    local: bool = False  # a header gave it or it is assumed, so --timezone may overrule it

    @classmethod
    def at(cls, hours: float, *, local: bool = False) -> "FileClock":
        """Return the clock that is a fixed number of hours east of UTC."""
        seconds = round(3600 * hours)
        return cls(str(timezone(timedelta(seconds=seconds))), lambda time: time - seconds, local)


UTC = FileClock.at(0)


@dataclass(frozen=True)
class Layout:
    """What a file's first lines say about all its rows.

    A known format fills in as much as it knows. Whatever stays None or empty is left to the general rules.
    """

    format: str  # its name, for the user
    separator: bytes
    columns: Sequence[Heading]
    first_line: int  # the number of the first line of data
    sample: Sequence[Row]  # the first rows of data
    preamble: Sequence[Row] = ()  # the rows above the data, which appear again where files were joined
    time: Mapping[str, Heading] = field(default_factory=dict)  # the time's columns, by the keys of TIME_PARTS
    channels: Mapping[str, Heading] | None = None  # each channel's column
    clock: FileClock | None = None
    label: str | None = None  # which moment of its interval a row's time marks; one of LABELS
    seconds: int | Heading | None = None  # the rows' length, or the column that has it
    date_order: str | None = None  # `mdy`, `dmy` or `ymd`
    place: Place | None = None
    # By channel, the codes for a missing value that the format has besides the usual ones.
    missing: Mapping[str, Collection[float]] = field(default_factory=dict)
    # By the index of a column of values, the column of its quality flags and the function that reads them.
    flags: Mapping[int, tuple[Heading, Verdict]] = field(default_factory=dict)
    # Turns each chunk's text into plain rows. It is given the chunks in order, and must keep their line ends.
    rewrite: Callable[[bytes], bytes] | None = None
    keys: Sequence[Heading] = ()  # the columns that name each row's sensor
    table: str | None = None  # in a mixed-array file, the id of the rows to read
    typical: bool = False  # it is a typical year, whose months may come from different years
    coarse: bool = False  # its times may be too coarse to tell one sensor's rows apart
    judged: bool = False  # a heliolog station has checked its values, and its estimates must come out the same again
    long: bool = False  # its "columns" are really the sensors of a long table
    notes: Sequence[str] = ()  # for the user

    @property
    def least_width(self) -> int:
        """Return the number of cells that a row must have. A row with fewer was cut short."""
        if not self.sample:
            return len(self.columns)
        return min(len(self.columns), commonest(len(row) for row in self.sample))


def commonest(values: Iterable[int]) -> int:
    """Return the value that occurs most often, or the largest of those that tie."""
    counts = Counter(values)
    return max(counts, key=lambda value: (counts[value], value))
