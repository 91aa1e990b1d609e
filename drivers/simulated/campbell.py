"""A simulated Campbell logger, which speaks PakBus and its web API."""

import base64
import json
import math
import re
import struct
import time
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import parse_qsl

from heliolog.config.devices import Device
from heliolog.config.times import to_datetime
from heliolog.estimator.catalogue import default_unit

from ..campbell.definitions import EPOCH
from ..campbell.frames import BMP5, BROADCAST, PAKCTRL, READY, RING, Packet, Splitter, encode, signature
from ..profile import Profile
from .campbell_tables import FLOAT, FP2, TEXT, SimulatedField, SimulatedRecord, SimulatedTable, packed_time
from .simulators import Simulator, Truth

_SPELLINGS = {"W/m2": "W/m^2", "degC": "Deg C", "hPa": "mbar"}


class CampbellSimulator(Simulator):
    """Its program has the fields that the station file names, among others. A test fills its stored tables."""

    @staticmethod
    def now() -> float:
        """Its clock."""
        return time.time()

    def __init__(self, device: Device, profile: Profile, truth: Truth) -> None:
        super().__init__(device, profile, truth)
        self.program, self.running = "CPU:Band.CR1", True
        self.security_code, self.login = 0, ""
        self.asleep = False  # the next bytes only wake it
        self.waits = 0  # times that it says "please wait" before each reply
        self.room = 512  # bytes of records in one reply
        self.commands: list[bytes] = []  # the last few
        self._splitter, self._upload = Splitter(), 0
        others = [SimulatedField("Note", kind=TEXT, size=24), SimulatedField("BattV", "Volts")]
        self.tables = {"Status": SimulatedTable("Status", 0, [SimulatedField("Battery", "Volts")])}
        for channel, source in (*device.backfill.items(), *device.channels.items()):
            table, name, index = re.split(r"[.(]", f"{source.rstrip(')')}(1")[:3]
            stored, unit = table not in ("Public", "Status"), default_unit(channel)
            fields = self.tables.setdefault(table, SimulatedTable(table, 60 * stored, list(others))).fields
            size = max([int(index), *(each.size for each in fields if each.name == name)])
            fields[:] = [each for each in fields if each.name != name]
            fields.append(
                SimulatedField(name, _SPELLINGS.get(unit, unit), "Avg" * stored, FP2 if stored else FLOAT, size)
            )

    def hears(self, request: bytes) -> bool:
        return True

    def answer(self, request: bytes) -> bytes:
        if self.asleep:
            self.asleep = False
            return b""
        if request.startswith(b"GET "):
            return self._http(request.decode("latin-1"))
        packets = [each for each in self._splitter.feed(request) if each.destination in (self.address, BROADCAST)]
        return b"".join(encode(reply) for packet in packets for reply in self._replies(packet))

    def _records(self, table: SimulatedTable, *, scan: bool = True) -> list[SimulatedRecord]:
        if not table.interval and scan and self.running:
            values = {c.source.partition(".")[2]: raw for c, raw in self._raws() if c.source.startswith(table.name)}
            table.store(self.now(), values)
            while len(table.records) > 1:
                table.records.popleft()
        return list(table.records)

    def _replies(self, packet: Packet) -> Iterator[Packet]:
        def reply(protocol: int = PAKCTRL, message: bytes = b"") -> Packet:
            return Packet(READY, int(self.address), packet.source, protocol, message)

        if not packet.message:
            yield from [reply()] * (packet.state == RING)
            return
        command, transaction, body = packet.message[0], packet.message[1], packet.message[2:]
        self.commands = [*self.commands[-999:], bytes([packet.protocol]) + packet.message]
        if packet.protocol == BMP5:
            yield from [reply(BMP5, struct.pack(">BBBH", 0xA1, transaction, command, 1))] * self.waits
            allowed = self.security_code in (0, int.from_bytes(body[:2]))
            answer = self._bmp5(command, body[2:]) if allowed else b"\x01"
            if command == 0x1D:  # an open file belongs to the transaction that opened it
                self._upload = self._upload if any(body[-6:-2]) else transaction
                answer = answer if transaction == self._upload else b"\x0e" + body[-6:-2]
            yield reply(BMP5, bytes([command | 0x80, transaction]) + answer)
        elif command == 0x09:
            yield reply(PAKCTRL, bytes([0x89, transaction, 0]) + body[1:4])
        elif command == 0x0E:
            yield reply(PAKCTRL, bytes([0x09, 7, 0, 2, 0x07, 0x08]))

    def _bmp5(self, command: int, body: bytes) -> bytes:
        if command == 0x17:
            return b"\0" + packed_time(self.now())
        if command == 0x18:
            name = self.program.encode() + b"\0"
            state = name + bytes([1 if self.running else 3]) + name + signature(self._definitions()).to_bytes(2)
            return b"\0CR1000.Std.32\0\x30\x0020417\0" + state + packed_time(EPOCH) + b"Compiled.\0"
        if command == 0x1D:
            name, _, rest = body.partition(b"\0")
            _, offset, size = struct.unpack(">BIH", rest)
            found = name.upper().endswith(b".TDF")
            return (b"\0" if found else b"\x0d") + rest[1:5] + self._definitions()[offset:][: size * found]
        return self._collect(body) if command == 0x09 else b"\x01"

    def _definitions(self) -> bytes:
        return b"\x01" + b"".join(table.definition() for table in self.tables.values())

    def _collect(self, body: bytes) -> bytes:
        mode, number, known = struct.unpack_from(">BHH", body)
        table = dict(enumerate(self.tables.values(), 1)).get(number)
        if table is None or signature(table.definition()) != known:
            return b"\x07"
        size = {3: 0, 4: 1, 5: 1, 6: 2, 7: 4, 8: 2}[mode]
        first, second, third, fourth = (*struct.unpack_from(f">{size}I", body, 5), 0, 0, 0, 0)[:4]
        numbers = [each for (each,) in struct.iter_unpack(">H", body[5 + 4 * size : -2])]
        records = self._records(table, scan=mode != 8)
        start, end = EPOCH + first + second / 1e9, EPOCH + third + fourth / 1e9
        records = {
            3: records,
            4: [each for each in records if each.number >= first],
            5: records[-first:],
            6: [each for each in records if first <= each.number < second],
            7: [each for each in records if start <= each.time < end],
            8: [each for each in records if each.number == first],
        }[mode]
        runs: list[list[SimulatedRecord]] = []
        for count, record in enumerate(records):
            data = packed_time(record.time) + table.packed(record, numbers)
            if len(data) > self.room:
                offset = second * (mode == 8)
                head = struct.pack(">BHII", 0, number, record.number, 0x8000_0000 | offset)
                return head + data[offset:][: self.room] + b"\x01"
            if (count + 1) * (len(data) - 8 * bool(table.interval)) + 16 * len(runs) > self.room:
                break
            if not runs or (table.interval and record.time != runs[-1][-1].time + table.interval):
                runs.append([])
            runs[-1].append(record)
        data = b"\0" if runs else struct.pack(">BHIH", 0, number, 0, 0)
        for run in runs:
            data += struct.pack(">HIH", number, run[0].number, len(run))
            for record in run:
                data += packed_time(record.time) * (record is run[0] or not table.interval)
                data += table.packed(record, numbers)
        return data + bytes([sum(map(len, runs)) < len(records)])

    def _http(self, request: str) -> bytes:
        query = dict(parse_qsl(request.split()[1].partition("?")[2]))
        self.commands = [*self.commands[-999:], query.get("command", "").encode()]
        allowed = not self.login or f"Basic {base64.b64encode(self.login.encode()).decode()}\r\n" in request
        reply = self._web(query) if allowed else None
        body = json.dumps(reply, ensure_ascii=False).encode("latin-1") if reply else b""
        status = "200 OK" if reply else "404 Not Found" if allowed else "401 Unauthorized"
        return f"HTTP/1.1 {status}\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body

    def _web(self, query: Mapping[str, str]) -> dict[str, Any] | None:
        if query.get("command") == "ClockCheck":
            return {"outcome": 1, "time": _stamp(self.now()), "description": "The clock was checked"}
        if query.get("command") == "BrowseSymbols":
            return {"symbols": [{"name": name, "uri": f"dl:{name}", "type": 6} for name in self.tables]}
        table = next(
            (t for name, t in self.tables.items() if f"dl:{name}".lower() == query.get("uri", "").lower()), None
        )
        if query.get("command") != "DataQuery" or table is None:
            return None
        records = self._records(table)
        if query["mode"] == "most-recent":
            records = records[-int(query["p1"]) :]
        else:
            records = [each for each in records if query["p1"] <= _stamp(each.time) < query["p2"]]
        fields = [(name, each) for each in table.fields for name in each.names()]
        described = [
            {
                "name": name,
                "type": "xsd:string" if f.kind == TEXT else "xsd:float",
                "units": f.unit,
                "process": f.processing,
            }
            for name, f in fields
        ]
        environment = {"model": "CR1000", "serial_no": "20417", "prog_name": self.program, "table_name": table.name}
        data = [
            {"time": _stamp(time), "no": number, "vals": [_json(values.get(name, 0.0), f) for name, f in fields]}
            for number, time, values in records[:50]
        ]
        return {"head": {"environment": environment, "fields": described}, "data": data, "more": len(records) > 50}


def _json(value: float, field: SimulatedField) -> float | str:
    return "text" if field.kind == TEXT else value if math.isfinite(value) else str(value).upper()


def _stamp(seconds: float) -> str:
    return to_datetime(seconds).replace(tzinfo=None).isoformat()
