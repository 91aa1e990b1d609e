"""The tables of a simulated Campbell logger, and the bytes in which PakBus carries their definitions and records."""

import math
import struct
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..campbell.definitions import EPOCH

# Campbell's codes for data types.
FP2 = 7
FLOAT = 9
TEXT = 11
_TIME_WITH_NANOSECONDS = 14

_READ_ONLY = 0x80  # a bit in a field's type
_MAX_RECORDS = 10_000
_FP2_NAN = b"\x9f\xfe"
_FP2_LARGEST = 7999


class SimulatedField(NamedTuple):
    """One column of a simulated table: a number, an array of numbers or a text."""

    name: str
    unit: str = ""
    processing: str = ""
    kind: int = FLOAT  # its data type
    size: int = 1  # the length of an array or of a text

    def names(self) -> list[str]:
        """Return the name of each value in this column, such as `Temp(1)` and `Temp(2)` for an array."""
        if self.size == 1 or self.kind == TEXT:
            return [self.name]
        return [f"{self.name}({index + 1})" for index in range(self.size)]

    def pack(self, values: Mapping[str, float]) -> bytes:
        """Return this column's bytes in a record. A number that `values` lacks is 0, and a text is always "text"."""
        if self.kind == TEXT:
            return b"text".ljust(self.size, b"\0")
        numbers = [values.get(name, 0.0) for name in self.names()]
        if self.kind == FP2:
            return b"".join(_pack_fp2(number) for number in numbers)
        return b"".join(struct.pack(">f", number) for number in numbers)

    def definition(self) -> bytes:
        """Return this column's part of the `.TDF` file of table definitions."""
        no_aliases = no_description = ""
        data = bytes([self.kind | _READ_ONLY])
        data += _pack_texts(self.name, no_aliases, self.processing, self.unit, no_description)
        data += struct.pack(">II", 1, self.size)  # the first element's number, and the count
        if self.size > 1:
            data += self.size.to_bytes(4)  # its only dimension
        return data + bytes(4)  # the end of the dimensions


class SimulatedRecord(NamedTuple):
    """One record of a simulated table, with its values by name."""

    number: int
    time: float  # seconds since 1970 on the logger's clock
    values: Mapping[str, float]


@dataclass
class SimulatedTable:
    """A table of a simulated logger. When it is full, each new record pushes out the oldest."""

    name: str
    interval: int  # seconds between records, or 0 for a table of live values
    fields: list[SimulatedField]
    records: deque[SimulatedRecord] = field(default_factory=lambda: deque(maxlen=_MAX_RECORDS))

    def store(self, time: float, values: Mapping[str, float]) -> None:
        """Add a record with the next number."""
        number = self.records[-1].number + 1 if self.records else 0
        self.records.append(SimulatedRecord(number, time, values))

    def definition(self) -> bytes:
        """Return this table's part of the `.TDF` file of table definitions."""
        head = struct.pack(">IB8xI4x", self.records.maxlen, _TIME_WITH_NANOSECONDS, self.interval)
        columns = b"".join(column.definition() for column in self.fields)
        return _pack_texts(self.name) + head + columns + b"\0"

    def pack(self, record: SimulatedRecord, column_numbers: Sequence[int]) -> bytes:
        """Return the bytes of a record's values in the given columns, counted from 1, or in all if none is given."""
        columns = [self.fields[number - 1] for number in column_numbers] or self.fields
        return b"".join(column.pack(record.values) for column in columns)


def pack_time(time: float) -> bytes:
    """Pack seconds since 1970 as PakBus does: four bytes of seconds since 1990, and four of nanoseconds."""
    return struct.pack(">II", int(time) - EPOCH, int(time % 1 * 1e9))


def _pack_texts(*texts: str) -> bytes:
    """Pack texts in Latin-1, each ended by a NUL."""
    return b"".join(text.encode("latin-1") + b"\0" for text in texts)


def _pack_fp2(value: float) -> bytes:
    """Pack a value as Campbell's two-byte decimal, with as many decimal places as fit. It is clipped at 7999."""
    if math.isnan(value):
        return _FP2_NAN
    magnitude = abs(value)
    decimal_places = next((places for places in (3, 2, 1) if round(magnitude * 10**places) <= _FP2_LARGEST), 0)
    digits = round(min(magnitude * 10**decimal_places, _FP2_LARGEST))
    sign = int(value < 0)
    return (sign << 15 | decimal_places << 13 | digits).to_bytes(2)
