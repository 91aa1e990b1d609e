"""Reading a logger over PakBus, after "BMP5 Transparent Commands", section 2.3.

The logger's table definitions are fetched first. Each request for records quotes the signature of its table's
definition. If the program has changed, the logger refuses the request, and the definitions are fetched again.

Short records are asked for whole, as other clients do. For long ones it is quicker to list only the wanted columns,
but nothing except the manual says that loggers accept such a list. So the list is tried, and if the logger does not
take it, whole records are fetched in fragments from then on.
"""

import math
import re
import struct
import time
from collections.abc import Callable, Sequence

from ..instrument import ReadError
from .definitions import EPOCH, Definition, MessageReader, Selection, parse_definitions
from .session import CLOCK, COLLECT, PROGRAM, UPLOAD, PakBusSession
from .tables import LoggerTable, RecordPage, Row, garbled, no_table, printable

MAX_DEFINITIONS_BYTES = 256 * 1024
MAX_RECORD_BYTES = 64 * 1024
MAX_SECONDS = 25.0  # for one poll; any longer, and the daemon would look hung

# Modes of the collect command.
_NEWEST = 5
_BY_TIME = 7
_REST_OF_RECORD = 8

# Response codes.
_FORBIDDEN = 1
_NO_RESOURCES = 2
_TABLES_CHANGED = 7

_SWATH_BYTES = 512  # of a file, asked for at a time
_UNFRAGMENTED_BYTES = 490  # a record of this size surely fits in one reply
_COLLECT_ATTEMPTS = 3
_LATEST_SECOND = 2**31 - 1  # since 1990, that a request can name
_END_OF_COLUMNS = bytes(2)

# A reply has two bytes that count a run's records. If their high bit is set, they are instead the first half of four
# bytes that give a fragment's offset in its record.
_COUNT_BYTES = 2
_FRAGMENT_BIT_IN_COUNT = 0x8000
_FRAGMENT_BIT_IN_OFFSET = 0x8000_0000


class _TablesChanged(Exception):
    """The logger's tables no longer match the definitions that we hold."""


class Pakbus:
    """One logger on a PakBus link, as a `Source` of tables and records."""

    def __init__(self, session: PakBusSession, address: int, security_code: Callable[[], int]) -> None:
        """Prepare to read the logger at `address`. `security_code` is not called until the first command."""
        self._session = session
        self._address = address
        self._read_security_code = security_code
        self._security_code: bytes | None = None
        self._definitions: list[Definition] | None = None
        self._definitions_file = b""  # as much of it as has come
        self._program_when_defined = b""  # what the logger said of its program when the definitions were fetched
        self._selections: dict[tuple[str, ...], Selection] = {}  # by the table's name and then the fields' names
        self._takes_column_lists: bool | None = None  # None until that is known

    def clock(self) -> float:
        """Return the time on the logger's clock, in seconds since 1970."""
        no_adjustment = bytes(8)  # anything but zero would move the clock
        return EPOCH + self._ask(CLOCK, no_adjustment).seconds()

    def identity(self) -> dict[str, str]:
        """Return whichever of `model`, `serial_number` and `program` the logger tells."""
        reader = self._ask(PROGRAM, b"")
        system_version = reader.text()  # such as CR1000.Std.32
        reader.take(2)  # the operating system's signature
        serial_number = reader.text()
        reader.text()  # the program that runs at power-up
        reader.take(1)  # the state of the compiled program
        program = reader.text()

        model = re.split(r"[.\s]", system_version)[0]
        identity = {"model": model, "serial_number": serial_number, "program": program}
        return {name: printable(text) for name, text in identity.items() if printable(text)}

    def tables(self) -> list[LoggerTable]:
        """Return all the logger's tables with their numeric fields, fetching the definitions if need be."""
        return [definition.table for definition in self._load_definitions()]

    def newest(self, table: str, names: Sequence[str]) -> RecordPage:
        """Return the named fields of a table's last record. The page has no rows if the table is empty."""
        record_count = struct.pack(">I", 1)
        page, _ = self._collect(table, names, _NEWEST, record_count)
        return page

    def between(self, table: str, names: Sequence[str], start: float, end: float) -> RecordPage:
        """Return the named fields of the first records with start <= time < end, as many as one reply holds."""
        span = struct.pack(">IIII", _logger_second(start), 0, _logger_second(end), 0)  # each with 0 nanoseconds
        page, has_more = self._collect(table, names, _BY_TIME, span)
        if has_more and not page.rows:
            raise garbled("it promises records and has none")

        rows = [row for row in page.rows if start <= row.time < end]
        next_start = None
        if has_more and rows:
            next_start = max(row.time for row in rows) + 1
        return page._replace(rows=rows, more=next_start)

    def _ask(self, command: int, body: bytes) -> MessageReader:
        """Send a command with the security code, and return a reader of the reply that is past its response code.

        Raise _TablesChanged if a collect command quoted an old definition, and ReadError for any other refusal.
        """
        if self._security_code is None:
            self._security_code = self._read_security_code().to_bytes(2)
        reader = MessageReader(self._session.ask(self._address, command, self._security_code + body))
        code = reader.number(1)
        if code == _FORBIDDEN:
            self._security_code = None  # read it again next time, since its file may be put right while we run
            fix = "give the right one with security_code_file or security_code_env"
            raise ReadError("refused", f"the logger wants a security code; {fix}")
        if code == _TABLES_CHANGED and command == COLLECT:
            raise _TablesChanged
        if code == _NO_RESOURCES:
            raise ReadError("busy", "the logger has no memory free for a reply")
        if code:
            raise ReadError("refused", f"the logger refused command {command:#04x} with code {code}")
        return reader

    def _load_definitions(self) -> list[Definition]:
        """Return the table definitions, fetching them from the logger unless they are already held.

        On a slow line this raises a "busy" ReadError after MAX_SECONDS, and the next call goes on where it stopped.
        """
        deadline = time.monotonic() + MAX_SECONDS
        while self._definitions is None:
            if time.monotonic() > deadline:
                cause = "the logger's table definitions are still coming; a higher baud rate would help"
                raise ReadError("busy", cause)
            received = self._definitions_file
            self._definitions_file = b""  # start again if this request fails, since the logger may close the file
            reader = self._ask(UPLOAD, b".TDF\0" + struct.pack(">BIH", 0, len(received), _SWATH_BYTES))
            offset = reader.number(4)
            if offset != len(received) or len(received) > MAX_DEFINITIONS_BYTES:
                raise garbled("its table definitions are out of order, or have no end")
            if reader.remaining:
                self._definitions_file = received + reader.take(reader.remaining)
            else:
                definitions = parse_definitions(received)
                self._program_when_defined = self._describe_program()
                self._definitions = definitions
        return self._definitions

    def _describe_program(self) -> bytes:
        """Return the logger's raw description of its program, or no bytes on a ReadError: records do not need it."""
        try:
            return self._ask(PROGRAM, b"").data
        except ReadError:
            return b""

    def _is_program_unchanged(self) -> bool:
        """Ask the logger about its program, and return whether it surely is the one that the definitions are of."""
        if not self._program_when_defined:
            return False
        return self._describe_program() == self._program_when_defined

    def _forget_definitions(self) -> None:
        """Drop the table definitions and the selections made from them, so that they are fetched again."""
        self._definitions = None
        self._definitions_file = b""
        self._selections = {}

    def _select(self, table: str, names: Sequence[str]) -> Selection:
        """Return the selection of the named fields of a table, from the cache if it matched any column before."""
        key = (table, *names)
        if key in self._selections and self._selections[key].columns:
            return self._selections[key]

        # A table that we ask nothing of cannot tell us that the program has changed, so ask about the program.
        if self._definitions is not None and not self._is_program_unchanged():
            self._forget_definitions()
        max_whole_bytes = MAX_RECORD_BYTES if self._takes_column_lists is False else _UNFRAGMENTED_BYTES
        for definition in self._load_definitions():
            if definition.name.lower() == table.lower():
                self._selections[key] = Selection(definition, names, max_whole_bytes)
                return self._selections[key]
        raise no_table(table)

    def _collect(self, table: str, names: Sequence[str], mode: int, parameters: bytes) -> tuple[RecordPage, bool]:
        """Fetch records in a collect mode, and return them and whether the logger has more.

        The request is made again if the tables have changed, or if the logger turns out not to take a list of columns.
        """
        for attempt in range(_COLLECT_ATTEMPTS):
            selection = self._select(table, names)
            is_trying_list = not selection.is_whole and self._takes_column_lists is None
            try:
                rows, has_more = self._fetch_rows(selection, mode, parameters)
            except _TablesChanged:
                if is_trying_list and attempt > 0:  # the definitions were fresh, so it is the list that was refused
                    self._takes_column_lists = False
                self._forget_definitions()
            except ReadError as error:
                if is_trying_list and error.kind not in ("busy", "port_error"):
                    self._takes_column_lists = False
                    self._selections = {}
                    continue
                if self._takes_column_lists is False:  # it fails without a list too, so a list may not be the cause
                    self._takes_column_lists = None
                    self._selections = {}
                raise
            else:
                if is_trying_list and rows:
                    self._takes_column_lists = True
                return RecordPage(selection.definition.interval, selection.fields, rows), has_more
        raise garbled("it refuses the table definitions that it has just given")

    def _send_collect(self, selection: Selection, mode: int, parameters: bytes) -> MessageReader:
        """Send one collect command for a selection, and return a reader of the reply."""
        head = struct.pack(">BHH", mode, selection.definition.number, selection.definition.signature)
        column_list = b""  # which asks for whole records
        if not selection.is_whole:
            column_list = b"".join(column.number.to_bytes(2) for column in selection.columns)
        return self._ask(COLLECT, head + parameters + column_list + _END_OF_COLUMNS)

    def _fetch_rows(self, selection: Selection, mode: int, parameters: bytes) -> tuple[list[Row], bool]:
        """Return the rows that one collect command gives, and whether the logger may have more.

        A reply holds runs of records, and then a byte that says whether there are more. A new run starts wherever the
        logger has skipped a record. Nothing is sent if the table has none of the selected fields.
        """
        if not selection.columns:
            return [], False
        reader = self._send_collect(selection, mode, parameters)
        rows: list[Row] = []
        while reader.remaining > 1:
            record_number, count = _read_run_header(reader, selection)
            if count & _FRAGMENT_BIT_IN_COUNT:
                rows.append(self._assemble_fragments(selection, record_number, reader))
                return rows, mode != _NEWEST
            if count == 0 and reader.remaining == selection.stamp_size + 1:  # an empty run may still have a time
                reader.take(selection.stamp_size)
            rows += selection.read_rows(reader, count)
        if mode == _NEWEST and len(rows) > 1:
            raise garbled("it has more records than were asked for")
        return rows, bool(reader.number(1))

    def _assemble_fragments(self, selection: Selection, record_number: int, reader: MessageReader) -> Row:
        """Fetch the rest of a record that is too long for one packet, and return it as a row.

        `reader` holds the first fragment, and has just read its run's header.
        """
        record = b""
        record_size = selection.stamp_size + selection.size
        deadline = time.monotonic() + MAX_SECONDS
        while True:
            reader.position -= _COUNT_BYTES  # what was read as a count is the start of the fragment's offset
            if reader.number(4) != _FRAGMENT_BIT_IN_OFFSET | len(record) or reader.remaining < 2:
                raise garbled("a fragment of a record is out of order")
            record += reader.take(reader.remaining - 1)  # the last byte only says whether there is more
            if len(record) == record_size:
                return next(selection.read_rows(MessageReader(record), 1))
            if len(record) > min(record_size, MAX_RECORD_BYTES) or time.monotonic() > deadline:
                raise garbled("a record is too long")

            reader = self._send_collect(selection, _REST_OF_RECORD, struct.pack(">II", record_number, len(record)))
            continued_number, _ = _read_run_header(reader, selection)
            if continued_number != record_number:
                raise garbled("a record was replaced between two of its fragments")


def _logger_second(seconds: float) -> int:
    """Convert seconds since 1970 to whole seconds since 1990, rounded up and kept within what a request can name."""
    return min(max(math.ceil(seconds) - EPOCH, 0), _LATEST_SECOND)


def _read_run_header(reader: MessageReader, selection: Selection) -> tuple[int, int]:
    """Read the header of a run of the selection's table, and return its first record's number and its count."""
    if reader.number(2) != selection.definition.number:
        raise garbled("it is of another table")
    record_number = reader.number(4)
    count = reader.number(_COUNT_BYTES)
    return record_number, count
