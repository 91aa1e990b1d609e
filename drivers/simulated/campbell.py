"""A simulated Campbell logger, which speaks both PakBus and the web API.

A request that starts with `GET ` is for the web API, and anything else is PakBus. The live tables, `Public` and
`Status`, get a new record whenever they are read. The stored tables stay empty until a test fills them.
"""

import base64
import json
import math
import re
import struct
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import parse_qsl

from heliolog.config.devices import Device
from heliolog.config.times import to_datetime
from heliolog.estimator.catalogue import default_unit

from ..campbell.definitions import EPOCH
from ..campbell.frames import BMP5, BROADCAST, PAKCTRL, READY, RING, Packet, Splitter, encode, signature
from ..campbell.session import (
    CLOCK,
    COLLECT,
    HELLO,
    HELLO_REQUEST,
    PLEASE_WAIT,
    PROGRAM,
    REPLY_BIT,
    UPLOAD,
    UPLOAD_OFFSET,
)
from ..profile import Profile
from .campbell_tables import FLOAT, FP2, TEXT, SimulatedField, SimulatedRecord, SimulatedTable, pack_time
from .simulators import Simulator, Truth

_UNIT_SPELLINGS = {"W/m2": "W/m^2", "degC": "Deg C", "hPa": "mbar"}  # ours, and as a logger's program writes them
_UNUSED_FIELDS = (SimulatedField("Note", kind=TEXT, size=24), SimulatedField("BattV", "Volts"))  # that lead a table
_STORED_INTERVAL = 60  # seconds
_REMEMBERED_COMMANDS = 1000
_RECORDS_PER_WEB_REPLY = 50
_TABLE_SYMBOL = 6  # the type of symbol that is a table, in the web API

# BMP5 response codes.
_OK = b"\x00"
_FORBIDDEN = b"\x01"
_TABLES_CHANGED = b"\x07"
_NO_SUCH_FILE = b"\x0d"
_FILE_NOT_OPEN = b"\x0e"

# Modes of the collect command, and the number of four-byte parameters that each takes.
_ALL = 3
_FROM_NUMBER = 4
_NEWEST = 5
_BY_NUMBER = 6
_BY_TIME = 7
_REST_OF_RECORD = 8
_PARAMETER_COUNTS = {_ALL: 0, _FROM_NUMBER: 1, _NEWEST: 1, _BY_NUMBER: 2, _BY_TIME: 4, _REST_OF_RECORD: 2}

_COLLECT_HEAD = struct.Struct(">BHH")  # the mode, the table's number and the signature of its definition
_FRAGMENT_BIT = 0x8000_0000
_RUN_OVERHEAD_BYTES = 16  # a run's header and its first time
_PROGRAM_RUNNING = 1
_PROGRAM_STOPPED = 3
_OWN_HELLO = struct.pack(">BBBBH", HELLO, 7, 0, 2, 1800)  # transaction 7, no router, hop metric 2, verify in 1800 s


class CampbellSimulator(Simulator):
    """A CR1000 whose program has the fields that the station file names, among others.

    A test may change its public attributes, and fills the stored tables in `tables`.
    """

    @staticmethod
    def now() -> float:
        """Return the time on the logger's clock, in seconds since 1970. A test may replace this."""
        return time.time()

    def __init__(self, device: Device, profile: Profile, truth: Truth) -> None:
        """Build a running, unlocked logger with a field for each of the device's `channels` and `backfill`."""
        super().__init__(device, profile, truth)
        self.program = "CPU:Band.CR1"
        self.running = True
        self.security_code = 0  # for PakBus; 0 lets anyone in
        self.login = ""  # for the web API, as "user:password"; an empty one lets anyone in
        self.asleep = False  # if so, the next bytes only wake it
        self.waits = 0  # how often it says "please wait" before each reply
        self.room = 512  # bytes of records in one PakBus reply
        self.commands: list[bytes] = []  # the latest that it has received
        self._splitter = Splitter()
        self._upload_transaction = 0
        self.tables = {"Status": SimulatedTable("Status", 0, [SimulatedField("Battery", "Volts")])}
        for channel, source in (*device.backfill.items(), *device.channels.items()):
            self._add_field(channel, source)

    def hears(self, request: bytes) -> bool:
        """Return True for any bytes: a PakBus address can be read only from a whole frame, so `answer` checks it."""
        return True

    def answer(self, request: bytes) -> bytes:
        """Return the reply to an HTTP request, or to the PakBus packets for this logger that the bytes complete."""
        if self.asleep:
            self.asleep = False
            return b""
        if request.startswith(b"GET "):
            return self._answer_http(request.decode("latin-1"))
        packets = [packet for packet in self._splitter.feed(request) if packet.destination in (self.address, BROADCAST)]
        return b"".join(encode(reply) for packet in packets for reply in self._answer_packet(packet))

    def _add_field(self, channel: str, source: str) -> None:
        """Put the field that `Table.Field` or `Table.Field(index)` names last in its table, making the table if new."""
        table_name, name, *subscripts = re.split(r"[.(]", source.rstrip(")"))
        index = int(subscripts[0]) if subscripts else 1
        is_live = table_name in ("Public", "Status")
        if table_name not in self.tables:
            interval = 0 if is_live else _STORED_INTERVAL
            self.tables[table_name] = SimulatedTable(table_name, interval, list(_UNUSED_FIELDS))

        fields = self.tables[table_name].fields
        size = max([index, *(field.size for field in fields if field.name == name)])  # an array only grows
        fields[:] = [field for field in fields if field.name != name]
        unit = default_unit(channel)
        unit = _UNIT_SPELLINGS.get(unit, unit)
        if is_live:
            fields.append(SimulatedField(name, unit, "", FLOAT, size))
        else:
            fields.append(SimulatedField(name, unit, "Avg", FP2, size))

    def _scan(self, table: SimulatedTable) -> None:
        """Replace a live table's record with the present values, if the program runs. Leave a stored table alone."""
        if table.interval or not self.running:
            return
        values = {
            channel.source.partition(".")[2]: raw
            for channel, raw in self.raw_values()
            if channel.source.startswith(table.name)
        }
        table.store(self.now(), values)
        while len(table.records) > 1:
            table.records.popleft()

    def _remember(self, command: bytes) -> None:
        """Add a command to `commands`, dropping the oldest if there are too many."""
        self.commands = [*self.commands, command][-_REMEMBERED_COMMANDS:]

    # PakBus

    def _answer_packet(self, packet: Packet) -> Iterator[Packet]:
        """Yield the packets that answer a ring, a hello, a request for a hello, or a BMP5 command."""

        def reply(protocol: int = PAKCTRL, message: bytes = b"") -> Packet:
            """Return a packet to the sender that carries `message`."""
            return Packet(READY, int(self.address), packet.source, protocol, message)

        if not packet.message:
            if packet.state == RING:
                yield reply()
            return

        self._remember(bytes([packet.protocol]) + packet.message)
        command, transaction = packet.message[:2]
        body = packet.message[2:]
        if packet.protocol == BMP5:
            for _ in range(self.waits):
                yield reply(BMP5, struct.pack(">BBBH", PLEASE_WAIT, transaction, command, 1))  # for one second
            answer = self._answer_command(command, transaction, body)
            yield reply(BMP5, bytes([command | REPLY_BIT, transaction]) + answer)
        elif command == HELLO:
            yield reply(PAKCTRL, bytes([HELLO | REPLY_BIT, transaction, 0]) + body[1:4])
        elif command == HELLO_REQUEST:
            yield reply(PAKCTRL, _OWN_HELLO)

    def _answer_command(self, command: int, transaction: int, body: bytes) -> bytes:
        """Check a BMP5 command's security code and transaction, and return its reply from the response code on."""
        answer = _FORBIDDEN
        if self.security_code in (0, int.from_bytes(body[:2])):
            answer = self._run_command(command, body[2:])
        if command == UPLOAD:  # an open file belongs to the transaction that opened it
            file_offset = body[UPLOAD_OFFSET]
            if not any(file_offset):
                self._upload_transaction = transaction
            if transaction != self._upload_transaction:
                return _FILE_NOT_OPEN + file_offset
        return answer

    def _run_command(self, command: int, body: bytes) -> bytes:
        """Carry out one of the four BMP5 commands that only read, and return its reply. Any other is forbidden."""
        if command == CLOCK:
            return _OK + pack_time(self.now())
        if command == PROGRAM:
            return _OK + self._describe_program()
        if command == UPLOAD:
            return self._upload(body)
        if command == COLLECT:
            return self._collect(body)
        return _FORBIDDEN

    def _describe_program(self) -> bytes:
        """Return the logger's model and serial number and its program's name, state and signature, packed for BMP5."""
        name = self.program.encode() + b"\0"
        state = _PROGRAM_RUNNING if self.running else _PROGRAM_STOPPED
        parts = [
            b"CR1000.Std.32\0",  # the operating system
            b"\x30\x00",  # its signature
            b"20417\0",  # the serial number
            name,  # of the program that runs at power-up
            bytes([state]),
            name,
            signature(self._definitions_file()).to_bytes(2),
            pack_time(EPOCH),  # when it was compiled
            b"Compiled.\0",
        ]
        return b"".join(parts)

    def _upload(self, body: bytes) -> bytes:
        """Return the reply to a request for part of a file. The only file is that of the table definitions."""
        name, _, parameters = body.partition(b"\0")
        _, offset, size = struct.unpack(">BIH", parameters)
        packed_offset = struct.pack(">I", offset)
        if not name.upper().endswith(b".TDF"):
            return _NO_SUCH_FILE + packed_offset
        return _OK + packed_offset + self._definitions_file()[offset : offset + size]

    def _definitions_file(self) -> bytes:
        """Return the `.TDF` file: its version, and then the definition of each table."""
        return b"\x01" + b"".join(table.definition() for table in self.tables.values())

    def _collect(self, body: bytes) -> bytes:
        """Return the reply to a collect command: as many of the records as there is room for, or a fragment of one."""
        mode, table_number, table_signature = _COLLECT_HEAD.unpack_from(body)
        table = dict(enumerate(self.tables.values(), 1)).get(table_number)
        if table is None or signature(table.definition()) != table_signature:
            return _TABLES_CHANGED
        parameters = struct.unpack_from(f">{_PARAMETER_COUNTS[mode]}I", body, _COLLECT_HEAD.size)
        column_list = body[_COLLECT_HEAD.size + 4 * len(parameters) : -2]
        columns = [number for (number,) in struct.iter_unpack(">H", column_list)]

        fragment_offset = 0
        if mode == _REST_OF_RECORD:
            fragment_offset = parameters[1]
        else:
            self._scan(table)  # but never between the fragments of one record
        records = _select_records(list(table.records), mode, parameters)

        runs: list[list[SimulatedRecord]] = []
        for count, record in enumerate(records, 1):
            stamp = pack_time(record.time)
            values = table.pack(record, columns)
            if len(stamp + values) > self.room:
                head = struct.pack(">HII", table_number, record.number, _FRAGMENT_BIT | fragment_offset)
                fragment = (stamp + values)[fragment_offset : fragment_offset + self.room]
                return _OK + head + fragment + bytes([True])
            record_size = len(values) if table.interval else len(stamp + values)
            if count * record_size + _RUN_OVERHEAD_BYTES * len(runs) > self.room:
                break
            _add_to_runs(runs, record, table.interval)
        has_more = sum(map(len, runs)) < len(records)
        return _OK + _pack_runs(runs, table, table_number, columns) + bytes([has_more])

    # The web API

    def _answer_http(self, request: str) -> bytes:
        """Check a GET request's login, and return the whole HTTP response to it."""
        target = request.split()[1]
        query = dict(parse_qsl(target.partition("?")[2]))
        self._remember(query.get("command", "").encode())
        credentials = base64.b64encode(self.login.encode()).decode()
        if self.login and f"Basic {credentials}\r\n" not in request:
            return _http_response("401 Unauthorized")
        reply = self._run_web_command(query)
        if reply is None:
            return _http_response("404 Not Found")
        return _http_response("200 OK", json.dumps(reply, ensure_ascii=False).encode("latin-1"))

    def _run_web_command(self, query: Mapping[str, str]) -> dict[str, Any] | None:
        """Return the JSON reply to a command of the web API, or None if the command or its table is unknown."""
        command = query.get("command")
        if command == "ClockCheck":
            return {"outcome": 1, "time": _format_time(self.now()), "description": "The clock was checked"}
        if command == "BrowseSymbols":
            return {"symbols": [{"name": name, "uri": f"dl:{name}", "type": _TABLE_SYMBOL} for name in self.tables]}
        if command == "DataQuery":
            for name, table in self.tables.items():
                if f"dl:{name}".lower() == query.get("uri", "").lower():
                    return self._query_table(table, query)
        return None

    def _query_table(self, table: SimulatedTable, query: Mapping[str, str]) -> dict[str, Any]:
        """Return the JSON reply to a DataQuery for a table's most recent records, or for those in a range of dates."""
        self._scan(table)
        records = list(table.records)
        if query["mode"] == "most-recent":
            records = records[-int(query["p1"]) :]
        else:
            records = [record for record in records if query["p1"] <= _format_time(record.time) < query["p2"]]

        elements = [(name, field) for field in table.fields for name in field.names()]
        environment = {"model": "CR1000", "serial_no": "20417", "prog_name": self.program, "table_name": table.name}
        head = {"environment": environment, "fields": [_describe_field(name, field) for name, field in elements]}
        data = []
        for record in records[:_RECORDS_PER_WEB_REPLY]:
            values = [_json_value(record.values.get(name, 0.0), field) for name, field in elements]
            data.append({"time": _format_time(record.time), "no": record.number, "vals": values})
        return {"head": head, "data": data, "more": len(records) > _RECORDS_PER_WEB_REPLY}


def _select_records(records: list[SimulatedRecord], mode: int, parameters: Sequence[int]) -> list[SimulatedRecord]:
    """Return the records that a collect command asks for with its mode and parameters."""
    if mode == _ALL:
        return records
    if mode == _NEWEST:
        return records[-parameters[0] :]
    if mode == _BY_TIME:
        start = EPOCH + parameters[0] + parameters[1] / 1e9
        end = EPOCH + parameters[2] + parameters[3] / 1e9
        return [record for record in records if start <= record.time < end]

    first_number = parameters[0]
    end_number = math.inf
    if mode == _BY_NUMBER:
        end_number = parameters[1]
    elif mode == _REST_OF_RECORD:
        end_number = first_number + 1
    return [record for record in records if first_number <= record.number < end_number]


def _add_to_runs(runs: list[list[SimulatedRecord]], record: SimulatedRecord, interval: int) -> None:
    """Add a record to the last run, or start a new run if it is the first or follows a gap in the table's interval."""
    if not runs or (interval and record.time != runs[-1][-1].time + interval):
        runs.append([])
    runs[-1].append(record)


def _pack_runs(
    runs: list[list[SimulatedRecord]], table: SimulatedTable, table_number: int, columns: Sequence[int]
) -> bytes:
    """Pack runs of records, or one empty run if there are none. At a set interval only a run's first has a time."""
    if not runs:
        return struct.pack(">HIH", table_number, 0, 0)
    data = b""
    for run in runs:
        data += struct.pack(">HIH", table_number, run[0].number, len(run))
        for record in run:
            if record is run[0] or not table.interval:
                data += pack_time(record.time)
            data += table.pack(record, columns)
    return data


def _http_response(status: str, body: bytes = b"") -> bytes:
    """Return a whole HTTP response with a status such as "200 OK"."""
    return f"HTTP/1.1 {status}\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body


def _describe_field(name: str, field: SimulatedField) -> dict[str, str]:
    """Return the web API's description of the element of `field` that is called `name`."""
    data_type = "xsd:string" if field.kind == TEXT else "xsd:float"
    return {"name": name, "type": data_type, "units": field.unit, "process": field.processing}


def _json_value(value: float, field: SimulatedField) -> float | str:
    """Return a value as the web API sends it: a number, a text such as "NAN" if it is not finite, or "text"."""
    if field.kind == TEXT:
        return "text"
    if not math.isfinite(value):
        return str(value).upper()
    return value


def _format_time(seconds: float) -> str:
    """Format seconds since 1970 as an ISO 8601 time without a zone."""
    return to_datetime(seconds).replace(tzinfo=None).isoformat()
