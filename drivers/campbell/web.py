"""A logger over its web API, with the three commands that only read: DataQuery, ClockCheck and BrowseSymbols."""

import base64
import contextlib
import http.client
import io
import itertools
import json
import math
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any, TypeVar, cast
from urllib.parse import urlencode, urlsplit

import msgspec

from heliolog.config.times import to_datetime

from ..instrument import ReadError
from ..links import Link
from .tables import Field, LoggerTable, RecordPage, Row, decoded, garbled, no_table, plain

MAX_REPLY = 512 * 1024  # bytes
REPLY_SECONDS = 3.0  # a logger serves the web between its measurements
MAX_SECONDS = 20.0
_VALUES_A_PAGE = 4000
_TABLE = 6  # among the types of symbol

T = TypeVar("T")


class _Field(msgspec.Struct):
    name: str
    type: str = ""
    units: str = ""
    process: str = ""


class _Head(msgspec.Struct):
    fields: list[_Field]
    environment: dict[str, Any] = {}


class _Record(msgspec.Struct):
    time: str
    vals: list[float | bool | str | None]


class _Data(msgspec.Struct):
    head: _Head
    data: list[_Record] = []
    more: bool = False


class _Clock(msgspec.Struct):
    outcome: int
    time: str = ""


class _Symbol(msgspec.Struct):
    name: str
    type: int


class _Symbols(msgspec.Struct):
    symbols: list[_Symbol]


class WebApi:
    """Every reply names its fields, so a changed program needs no care. Each request has a connection to itself."""

    def __init__(self, link: Link, login: Callable[[], str]) -> None:
        self._link, self._login = link, login
        self._environment: dict[str, Any] = {}

    def clock(self) -> float:
        """Where ClockCheck is refused, the time of its program's last scan has to do."""
        try:
            if (reply := self._get(_Clock, command="ClockCheck")).outcome == 1:
                return _seconds(reply.time)
        except ReadError as error:
            if error.kind not in ("refused", "bad_reply"):
                raise
        for row in self.newest("Public", []).rows:
            return row.time
        raise ReadError("refused", "the logger would not tell its time")

    def identity(self) -> dict[str, str]:
        if not self._environment:
            self._query("Status", "most-recent", p1=1)
        keys = {"model": "model", "serial_number": "serial_no", "program": "prog_name"}
        return {name: text for name, key in keys.items() if (text := plain(str(self._environment.get(key, ""))))}

    def tables(self) -> list[LoggerTable]:
        symbols = self._get(_Symbols, command="BrowseSymbols", uri="dl:").symbols
        return [self._table(plain(symbol.name)) for symbol in symbols[:100] if symbol.type == _TABLE]

    def newest(self, table: str, names: Sequence[str]) -> RecordPage:
        reply = self._query(table, "most-recent", p1=1)
        if len(reply.data) > 1:
            raise garbled("it has more records than were asked for")
        return _page(reply, names, 0)

    def between(self, table: str, names: Sequence[str], start: float, end: float) -> RecordPage:
        (_, interval, fields), start, end = self._table(table), math.ceil(start), math.ceil(end)
        until = min(end, start + max(interval, 1) * max(_VALUES_A_PAGE // (len(fields) + 5), 1))
        reply = self._query(table, "date-range", p1=_stamp(start), p2=_stamp(until))
        page = _page(reply, names, interval)
        rows = [row for row in page.rows if start <= row.time < until]
        if reply.more and not page.rows:
            raise garbled("it promises records and has none")
        until = max(row.time for row in rows) + 1 if reply.more and rows else until
        return page._replace(rows=rows, more=until if until < end else None)

    def _table(self, name: str) -> LoggerTable:
        """No reply states a table's interval, so it is the shortest step between its last records."""
        reply = self._query(name, "most-recent", p1=6)
        times = [_seconds(record.time) for record in reply.data]
        steps = [later - earlier for earlier, later in itertools.pairwise(times) if later > earlier]
        fields = [_field(each) for each in reply.head.fields if _is_numeric(each)]
        return LoggerTable(name, min(steps, default=0), fields)

    def _query(self, table: str, mode: str, **parameters: str | int) -> _Data:
        reply = self._get(_Data, table, command="DataQuery", uri=f"dl:{table}", mode=mode, **parameters)
        self._environment = reply.head.environment
        return reply

    def _get(self, kind: type[T], table: str = "", /, **query: str | int) -> T:
        target = "/?" + urlencode({**query, "format": "json"}, safe=":")
        lines = [f"GET {target} HTTP/1.1", f"Host: {urlsplit(self._link.bus.url).netloc}", "Connection: close"]
        if login := self._login():
            lines.append(f"Authorization: Basic {base64.b64encode(login.encode(errors='replace')).decode()}")
        with contextlib.closing(self._link):
            self._link.send("\r\n".join([*lines, "", ""]).encode())
            status, body = self._response()
        if status in (401, 403):
            fix = "give a username that may read, with password_file or password_env"
            raise ReadError("refused", f"the logger refused the login; {fix}")
        if status == 404 and table:
            raise no_table(table)
        if status != 200:
            raise ReadError("busy" if status == 503 else "refused", f"the logger's web API gave HTTP status {status}")
        return parse(body, kind, table)

    def _response(self) -> tuple[int, bytes]:
        data, last = b"", time.monotonic() + MAX_SECONDS
        while len(data) <= MAX_REPLY and time.monotonic() < last:
            try:
                more = self._link.receive(max(self._link.bus.timeout, REPLY_SECONDS))
            except ReadError:
                more = b""  # hanging up is one way to end a reply
            if not data and not more:
                raise ReadError("no_reply", "no reply from the logger; check the address, and that its web API is on")
            data += more
            if found := _http(data, ended=not more):
                return found
            if not more:
                raise garbled("it is cut short, or is not HTTP")
        raise garbled("it is too long")


class _Received(io.BytesIO):
    """What has come so far, in place of the socket that `http.client` expects."""

    def makefile(self, _: str) -> io.BytesIO:
        return self


def _http(data: bytes, ended: bool) -> tuple[int, bytes] | None:
    """The status and the body, once they are whole."""
    if b"\r\n\r\n" not in data and b"\n\n" not in data:
        return None
    try:
        response = http.client.HTTPResponse(cast(Any, _Received(data)))
        response.begin()
        if (response.length or 0) > MAX_REPLY:
            raise garbled("it is too long")
        return (response.status, response.read()) if ended or response.chunked or response.length is not None else None
    except (http.client.HTTPException, ValueError, OverflowError):
        return None


def parse(body: bytes, kind: type[T], table: str = "") -> T:
    """A reply of this kind. Raises ReadError."""
    try:
        found = json.loads(decoded(body), strict=False)
        if table and isinstance(found, dict) and found.keys() == {"message"}:
            raise no_table(table)
        return msgspec.convert(found, kind)
    except (ValueError, RecursionError, OverflowError, msgspec.ValidationError):
        raise garbled("it is not the JSON that a Campbell logger gives") from None


def _page(reply: _Data, names: Sequence[str], interval: float) -> RecordPage:
    described = reply.head.fields
    numbers = {each.name.lower(): index for index, each in enumerate(described) if _is_numeric(each)}
    places = [numbers.get(name.lower()) for name in names]
    if any(len(record.vals) != len(described) for record in reply.data):
        raise garbled("a record does not have as many values as its table has fields")
    rows = [
        Row(_seconds(record.time), tuple(math.nan if at is None else _number(record.vals[at]) for at in places))
        for record in reply.data
    ]
    return RecordPage(interval, [None if at is None else _field(described[at]) for at in places], rows)


def _is_numeric(field: _Field) -> bool:
    return field.type not in ("xsd:string", "xsd:dateTime")


def _field(field: _Field) -> Field:
    return Field(plain(field.name), plain(field.units), plain(field.process))


def _number(value: float | bool | str | None) -> float:
    """A failed measurement is the text "NAN" or "INF", or the lowest integer."""
    return math.nan if value is None or isinstance(value, str) or value == -(2**31) else float(value)


def _seconds(stamp: str) -> float:
    try:
        return datetime.fromisoformat(stamp).replace(tzinfo=UTC).timestamp()
    except ValueError:
        raise garbled("a time in it cannot be read") from None


def _stamp(seconds: float) -> str:
    return to_datetime(seconds // 1).isoformat()[:19]
