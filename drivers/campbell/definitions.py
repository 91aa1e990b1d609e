"""PakBus table definitions, and the records that they describe.

A PakBus record is bare bytes. To read one, a client first fetches the logger's `.TDF` file, which gives the name, data
type and length of every field of every table. `parse_definitions` reads that file, and a `Selection` uses one table's
definition to pick some numbers out of its records. See "BMP5 Transparent Commands", section 2.3.4 and appendix A.
"""

import itertools
import math
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .frames import signature
from .tables import MISSING_INTEGER, Field, LoggerTable, Row, decode_text, garbled, printable

EPOCH = 631_152_000  # 1990-01-01, from which a logger counts, in seconds since 1970
MAX_NUMBERS = 20_000  # in all of a logger's tables together
_MAX_DIMENSIONS = 8  # of an array
_FILE_VERSION = 1

_DATA_TYPE_MASK = 0x7F  # the high bit of a field's type only marks it as read-only
_FP2 = 7
_BOOLEAN_FORMATS = {10: ">B", 27: ">H", 28: ">I"}
_NUMBER_FORMATS = {  # for `struct`, by the manual's code for the data type
    1: ">B",
    2: ">H",
    3: ">I",
    4: ">b",
    5: ">h",
    6: ">i",
    _FP2: ">H",
    9: ">f",
    18: ">d",
    19: "<h",
    20: "<i",
    21: "<H",
    22: "<I",
    24: "<f",
    25: "<d",
    **_BOOLEAN_FORMATS,
}
_SKIPPED_SIZES = {8: 4, 11: 1, 12: 4, 13: 6, 14: 8, 15: 3, 17: 1, 23: 8}  # bytes of texts, times and the like
_SIZES = _SKIPPED_SIZES | {data_type: struct.calcsize(form) for data_type, form in _NUMBER_FORMATS.items()}
_STAMP_SIZES = {12: 4, 14: 8}  # bytes of a record's time, without and with nanoseconds

_FP2_SIGN = 0x8000
_FP2_DIGITS = 0x1FFF
_FP2_LARGEST = 7999  # digits above this stand for the infinities and for NAN


class MessageReader:
    """Reads a message's parts in order. It raises ReadError rather than read past the end."""

    def __init__(self, data: bytes) -> None:
        """Start at the first byte of `data`."""
        self.data = data
        self.position = 0

    @property
    def remaining(self) -> int:
        """Return the number of bytes that have not been read."""
        return len(self.data) - self.position

    def take(self, size: int) -> bytes:
        """Read the next `size` bytes."""
        if size > self.remaining:
            raise garbled("it is cut short")
        self.position += size
        return self.data[self.position - size : self.position]

    def number(self, size: int) -> int:
        """Read an unsigned big-endian integer of `size` bytes."""
        return int.from_bytes(self.take(size))

    def numbers_until_zero(self, size: int) -> Iterator[int]:
        """Read and yield integers of `size` bytes, up to the zero that ends their list."""
        while number := self.number(size):
            yield number

    def seconds(self, size: int = 8) -> float:
        """Read a time in seconds: four bytes of whole seconds, and nanoseconds in the rest of `size` bytes."""
        whole_seconds = self.number(4)
        nanoseconds = self.number(size - 4)
        if nanoseconds >= 10**9:  # some loggers leave other bits there
            return whole_seconds
        return whole_seconds + nanoseconds / 1e9

    def text(self) -> str:
        """Read a text and the NUL that ends it, and return the text."""
        end = self.data.find(0, self.position)
        if end < 0:
            raise garbled("it is cut short")
        terminated = self.take(end + 1 - self.position)
        return decode_text(terminated[:-1])


class FieldDefinition(NamedTuple):
    """A numeric column of a table, as the logger counts them: one number, or a whole array."""

    number: int  # counted from 1, among all the table's columns
    data_type: int
    fields: tuple[Field, ...]  # one for each element
    offset: int  # of its first byte in a whole record


class Definition(NamedTuple):
    """What a client must know of one table to ask for its records and to read them."""

    number: int  # counted from 1
    signature: int  # sent with each request, so that the logger can tell whether this definition is out of date
    name: str
    interval: float  # seconds between records, or 0
    stamp_type: int  # the data type of a record's time
    columns: Sequence[FieldDefinition]
    size: int | None  # bytes of a whole record, without its time; None if a field is of no known length

    @property
    def table(self) -> LoggerTable:
        """Return the table's name, interval and numeric fields, without the details that only PakBus needs."""
        fields = [field for column in self.columns for field in column.fields]
        return LoggerTable(self.name, self.interval, fields)


def parse_definitions(data: bytes) -> list[Definition]:
    """Return the definition of each table in a logger's `.TDF` file. Raise ReadError if the file is garbled."""
    reader = MessageReader(data)
    if reader.number(1) != _FILE_VERSION:
        raise garbled("its table definitions are of an unknown version")

    definitions: list[Definition] = []
    allowance = MAX_NUMBERS
    while reader.remaining:
        definition, allowance = _read_table(reader, len(definitions) + 1, allowance)
        definitions.append(definition)
    return definitions


def _read_table(reader: MessageReader, table_number: int, allowance: int) -> tuple[Definition, int]:
    """Read one table's definition. Return it, and what is left of the `allowance` of fields, which bounds memory."""
    start = reader.position
    name = printable(reader.text())
    reader.take(4)  # the number of records that the table can hold
    stamp_type = reader.number(1)
    reader.take(8)  # the time into the interval at which a record is stored
    interval = reader.seconds()

    columns = []
    offset = 0
    is_size_known = True
    for column_number, type_byte in enumerate(reader.numbers_until_zero(1), 1):
        data_type = type_byte & _DATA_TYPE_MASK
        element_count, elements = _read_column(reader)
        fields: tuple[Field, ...] = ()
        if data_type in _NUMBER_FORMATS:
            fields = tuple(itertools.islice(elements, allowance + 1))
        allowance -= max(len(fields), 1)
        if allowance < 0:
            raise garbled(f"its tables have more than {MAX_NUMBERS} fields")
        if fields:
            columns.append(FieldDefinition(column_number, data_type, fields, offset))
        if data_type in _SIZES:
            offset += element_count * _SIZES[data_type]
        else:
            is_size_known = False

    table_signature = signature(reader.data[start : reader.position])
    size = offset if is_size_known else None
    return Definition(table_number, table_signature, name, interval, stamp_type, columns, size), allowance


def _read_column(reader: MessageReader) -> tuple[int, Iterator[Field]]:
    """Read one column's description. Return its number of elements, and a lazy iterator of a field for each."""
    name = printable(reader.text())
    while reader.text():  # its aliases
        pass
    processing = printable(reader.text())
    unit = printable(reader.text())
    reader.text()  # its description
    first_element = reader.number(4)  # counted from 1
    count = reader.number(4)
    dimensions = list(itertools.islice(reader.numbers_until_zero(4), _MAX_DIMENSIONS + 1))
    if len(dimensions) > _MAX_DIMENSIONS:
        raise garbled("an array in it has too many dimensions")

    if count == 1 and first_element == 1 and not dimensions:
        return count, iter([Field(name, unit, processing)])
    indices = range(first_element - 1, first_element - 1 + count)
    return count, (Field(f"{name}({_subscripts(index, dimensions)})", unit, processing) for index in indices)


def _subscripts(index: int, dimensions: Sequence[int]) -> str:
    """Return the subscripts, such as "2,1", of the element at a flat index from 0. The last one varies fastest."""
    inner_indices: list[int] = []
    for length in reversed(dimensions[1:]):
        index, inner_index = divmod(index, length)
        inner_indices.insert(0, inner_index)
    return ",".join(str(subscript + 1) for subscript in (index, *inner_indices))


def fp2(word: int) -> float:
    """Decode FP2, Campbell's two-byte decimal. Its infinities and its NAN all become NaN.

    From the highest bit, it has a sign, two bits that count the decimal places, and 13 bits of digits.
    """
    digits = word & _FP2_DIGITS
    if digits > _FP2_LARGEST:
        return math.nan
    if word & _FP2_SIGN:
        digits = -digits
    decimal_places = word >> 13 & 0b11
    return digits / 10.0**decimal_places


class _Slot(NamedTuple):
    """Where one field lies in the records that the logger sends."""

    field: Field
    data_type: int
    offset: int  # bytes

    def read(self, record: bytes) -> float:
        """Return this field's value in a record. A boolean is 0 or 1, and a failed measurement is NaN."""
        (raw,) = struct.unpack_from(_NUMBER_FORMATS[self.data_type], record, self.offset)
        if self.data_type == _FP2:
            return fp2(raw)
        if self.data_type in _BOOLEAN_FORMATS:
            return float(raw != 0)
        if raw == MISSING_INTEGER:
            return math.nan
        return float(raw)


class Selection:
    """Some fields of one table: which columns to ask the logger for, and how to read the records that it sends."""

    def __init__(self, definition: Definition, names: Sequence[str], max_whole_bytes: int) -> None:
        """Locate the named fields, ignoring case.

        Records of up to `max_whole_bytes` are asked for whole. Of longer ones, only the columns that hold the named
        fields are asked for, and the logger sends those packed together.
        """
        self.definition = definition
        self.is_whole = definition.size is not None and definition.size <= max_whole_bytes
        wanted = {name.lower() for name in names}
        self.columns = [
            column for column in definition.columns if any(field.name.lower() in wanted for field in column.fields)
        ]

        slots = {}
        offset = 0
        for column in self.columns:
            if self.is_whole:
                offset = column.offset
            for field in column.fields:
                slots[field.name.lower()] = _Slot(field, column.data_type, offset)
                offset += _SIZES[column.data_type]

        self.size = offset  # bytes of a record as it is sent, without its time
        if self.is_whole:
            self.size = definition.size or 0
        self._slots = [slots.get(name.lower()) for name in names]
        self.fields = [slot.field if slot else None for slot in self._slots]

    @property
    def stamp_size(self) -> int:
        """Return the number of bytes in a record's time. Raise ReadError if its data type is unknown."""
        if self.definition.stamp_type not in _STAMP_SIZES:
            raise garbled(f"table {self.definition.name} has an unknown kind of time stamp")
        return _STAMP_SIZES[self.definition.stamp_type]

    def read_rows(self, reader: MessageReader, count: int) -> Iterator[Row]:
        """Read a run of `count` consecutive records, and yield the time and the selected values of each.

        In a table with a set interval, only the first record of a run carries a time.
        """
        interval = self.definition.interval
        time = 0.0
        for index in range(count):
            if index > 0 and interval:
                time += interval
            else:
                time = EPOCH + reader.seconds(self.stamp_size)
            record = reader.take(self.size)
            yield Row(time, tuple(slot.read(record) if slot else math.nan for slot in self._slots))
