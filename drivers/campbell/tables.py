"""A logger's tables and records, in the form that both PakBus and the web API are turned into.

Times are seconds since 1970 on the logger's own clock, as if that clock kept UTC.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ..instrument import ReadError

MISSING_INTEGER = -(2**31)  # what a logger stores in an integer field when the measurement has failed
_MAX_TEXT_LENGTH = 100


class Field(NamedTuple):
    """The description of one number in a record. An array's elements are separate fields, named as in `Temp(2)`."""

    name: str
    unit: str
    processing: str  # such as Avg, Smp or Tot


class LoggerTable(NamedTuple):
    """The description of one of a logger's tables."""

    name: str
    interval: float  # seconds between records; 0 if they come at no set times, or if that is not known
    fields: Sequence[Field]


class Row(NamedTuple):
    """One record of a table. Its time is the end of its interval."""

    time: float
    values: tuple[float, ...]


class RecordPage(NamedTuple):
    """Some records of a table, with only the fields that were asked for.

    A field that the table lacks is None in `fields`, and its values are NaN.
    """

    interval: float
    fields: Sequence[Field | None]
    rows: Sequence[Row]
    more: float | None = None  # the time to go on from, if the span is not finished


class Source(Protocol):
    """A protocol through which one logger is read. Every method may raise ReadError."""

    def clock(self) -> float:
        """Return the time on the logger's clock."""

    def identity(self) -> dict[str, str]:
        """Return whichever of `model`, `serial_number` and `program` the logger tells."""

    def tables(self) -> list[LoggerTable]:
        """Return all the logger's tables, with their numeric fields."""

    def newest(self, table: str, names: Sequence[str]) -> RecordPage:
        """Return the named fields of a table's last record. The page has no rows if the table is empty."""

    def between(self, table: str, names: Sequence[str], start: float, end: float) -> RecordPage:
        """Return the named fields of the first page of a table's records with start <= time < end."""


def decode_text(data: bytes) -> str:
    """Decode a logger's text as UTF-8, or as Latin-1 if it is not valid UTF-8.

    A degree sign or a raised 2 is in whichever encoding the editor of the logger's program saved it.
    """
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def printable(text: str) -> str:
    """Return a logger's text cut to 100 characters and without unprintable ones, for a message or a comment."""
    return "".join(filter(str.isprintable, text[:_MAX_TEXT_LENGTH])).strip()


def garbled(reason: str) -> ReadError:
    """Return the error for a reply that cannot be understood."""
    return ReadError("bad_reply", f"garbled reply from the logger: {reason}")


def no_table(name: str) -> ReadError:
    """Return the error for a table that the logger's program does not have."""
    return ReadError("refused", f"the logger has no table {name}; `heliolog scan` lists what its program has now")
