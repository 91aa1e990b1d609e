"""Reading a logger over its web API, with three commands that only read: DataQuery, ClockCheck and BrowseSymbols.

Every reply names its fields, so a change of the logger's program needs no special care. Each request has a connection
to itself. It is written to the bus's link by hand, and `http.client` only parses the bytes that come back.
"""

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
from http import HTTPStatus
from typing import Any, TypeVar, cast
from urllib.parse import urlencode, urlsplit

import msgspec

from heliolog.config.times import to_datetime

from ..instrument import ReadError
from ..links import Link
from .tables import MISSING_INTEGER, Field, LoggerTable, RecordPage, Row, decode_text, garbled, no_table, printable

MAX_REPLY_BYTES = 512 * 1024
REPLY_SECONDS = 3.0  # the least that a reply is waited for, since a logger serves the web between its measurements
MAX_SECONDS = 20.0  # for the whole of one reply
_VALUES_PER_PAGE = 4000
_OVERHEAD_VALUES = 5  # what a record's time and number are counted as, when a page is sized
_RECORDS_FOR_INTERVAL = 6  # from which a table's interval is judged
_MAX_SYMBOLS = 100
_TABLE_SYMBOL = 6  # the type of symbol that is a table
_CLOCK_WAS_READ = 1  # the outcome of a successful ClockCheck
_IDENTITY_KEYS = {"model": "model", "serial_number": "serial_no", "program": "prog_name"}  # ours, and the logger's

Reply = TypeVar("Reply")


class _Field(msgspec.Struct):
    """The description of one field in a reply to DataQuery."""

    name: str
    type: str = ""
    units: str = ""
    process: str = ""


class _Head(msgspec.Struct):
    """The part of a reply to DataQuery that describes the table's fields and the logger."""

    fields: list[_Field]
    environment: dict[str, Any] = {}


class _Record(msgspec.Struct):
    """One record in a reply to DataQuery, with a value for every field of its table."""

    time: str
    vals: list[float | bool | str | None]


class _DataReply(msgspec.Struct):
    """A reply to DataQuery. `more` says that the logger left out some records that were asked for."""

    head: _Head
    data: list[_Record] = []
    more: bool = False


class _ClockReply(msgspec.Struct):
    """A reply to ClockCheck."""

    outcome: int
    time: str = ""


class _Symbol(msgspec.Struct):
    """One named thing in a logger, such as a table."""

    name: str
    type: int


class _SymbolsReply(msgspec.Struct):
    """A reply to BrowseSymbols."""

    symbols: list[_Symbol]


class WebApi:
    """One logger's web API, as a `Source` of tables and records."""

    def __init__(self, link: Link, login: Callable[[], str]) -> None:
        """Prepare to read over `link`. `login` is called for each request, and returns "user:password" or nothing."""
        self._link = link
        self._login = login
        self._environment: dict[str, Any] = {}  # what the last reply to DataQuery said of the logger

    def clock(self) -> float:
        """Return the logger's time in seconds since 1970, or that of its last scan if it refuses ClockCheck."""
        try:
            reply = self._get(_ClockReply, command="ClockCheck")
            if reply.outcome == _CLOCK_WAS_READ:
                return _parse_time(reply.time)
        except ReadError as error:
            if error.kind not in ("refused", "bad_reply"):
                raise
        rows = self.newest("Public", []).rows
        if not rows:
            raise ReadError("refused", "the logger would not tell its time")
        return rows[0].time

    def identity(self) -> dict[str, str]:
        """Return whichever of `model`, `serial_number` and `program` the last query told, making one if need be."""
        if not self._environment:
            self._query("Status", "most-recent", p1=1)
        identity = {name: printable(str(self._environment.get(key, ""))) for name, key in _IDENTITY_KEYS.items()}
        return {name: text for name, text in identity.items() if text}

    def tables(self) -> list[LoggerTable]:
        """Return the logger's tables with their numeric fields, at the cost of one request for each."""
        symbols = self._get(_SymbolsReply, command="BrowseSymbols", uri="dl:").symbols[:_MAX_SYMBOLS]
        return [self._describe_table(printable(symbol.name)) for symbol in symbols if symbol.type == _TABLE_SYMBOL]

    def newest(self, table: str, names: Sequence[str]) -> RecordPage:
        """Return the named fields of a table's last record, if it has one. The page's interval is 0, for unknown."""
        reply = self._query(table, "most-recent", p1=1)
        if len(reply.data) > 1:
            raise garbled("it has more records than were asked for")
        return _to_page(reply, names, 0)

    def between(self, table: str, names: Sequence[str], start: float, end: float) -> RecordPage:
        """Return the named fields of the first records with start <= time < end, in a page of bounded size."""
        description = self._describe_table(table)
        start = math.ceil(start)
        end = math.ceil(end)
        records_per_page = max(_VALUES_PER_PAGE // (len(description.fields) + _OVERHEAD_VALUES), 1)
        page_end = min(end, start + max(description.interval, 1) * records_per_page)

        reply = self._query(table, "date-range", p1=_format_time(start), p2=_format_time(page_end))
        page = _to_page(reply, names, description.interval)
        if reply.more and not page.rows:
            raise garbled("it promises records and has none")

        rows = [row for row in page.rows if start <= row.time < page_end]
        if reply.more and rows:
            page_end = max(row.time for row in rows) + 1
        return page._replace(rows=rows, more=page_end if page_end < end else None)

    def _describe_table(self, name: str) -> LoggerTable:
        """Fetch a table's last few records, and return its numeric fields and its interval.

        No reply states the interval, so it is taken as the shortest step between those records.
        """
        reply = self._query(name, "most-recent", p1=_RECORDS_FOR_INTERVAL)
        times = [_parse_time(record.time) for record in reply.data]
        steps = [later - earlier for earlier, later in itertools.pairwise(times) if later > earlier]
        fields = [_to_field(field) for field in reply.head.fields if _is_numeric(field)]
        return LoggerTable(name, min(steps, default=0), fields)

    def _query(self, table: str, mode: str, **parameters: str | int) -> _DataReply:
        """Send a DataQuery for a table and return the reply, remembering what it says of the logger."""
        reply = self._get(_DataReply, table, command="DataQuery", uri=f"dl:{table}", mode=mode, **parameters)
        self._environment = reply.head.environment
        return reply

    def _get(self, reply_type: type[Reply], table: str = "", /, **query: str | int) -> Reply:
        """Make one GET request, and return its JSON as `reply_type`, or raise ReadError.

        `table` is the table that the request is about, if any, so that an error can say that it does not exist.
        """
        target = "/?" + urlencode({**query, "format": "json"}, safe=":")
        lines = [f"GET {target} HTTP/1.1", f"Host: {urlsplit(self._link.bus.url).netloc}", "Connection: close"]
        if login := self._login():
            credentials = base64.b64encode(login.encode(errors="replace")).decode()
            lines.append(f"Authorization: Basic {credentials}")
        with contextlib.closing(self._link):
            self._link.send("\r\n".join([*lines, "", ""]).encode())
            status, body = self._receive_response()

        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            fix = "give a username that may read, with password_file or password_env"
            raise ReadError("refused", f"the logger refused the login; {fix}")
        if status == HTTPStatus.NOT_FOUND and table:
            raise no_table(table)
        if status != HTTPStatus.OK:
            kind = "busy" if status == HTTPStatus.SERVICE_UNAVAILABLE else "refused"
            raise ReadError(kind, f"the logger's web API gave HTTP status {status}")
        return _parse_json(body, reply_type, table)

    def _receive_response(self) -> tuple[int, bytes]:
        """Return the status and body of one HTTP response. Raise ReadError if it is absent, cut short or too long."""
        received = b""
        deadline = time.monotonic() + MAX_SECONDS
        while len(received) <= MAX_REPLY_BYTES and time.monotonic() < deadline:
            try:
                chunk = self._link.receive(max(self._link.bus.timeout, REPLY_SECONDS))
            except ReadError:
                chunk = b""  # hanging up is one way to end a reply
            if not received and not chunk:
                raise ReadError("no_reply", "no reply from the logger; check the address, and that its web API is on")
            received += chunk
            if response := _parse_http(received, has_ended=not chunk):
                return response
            if not chunk:
                raise garbled("it is cut short, or is not HTTP")
        raise garbled("it is too long")


class _ReceivedBytes(io.BytesIO):
    """The bytes that have come so far, in place of the socket that `http.client` expects."""

    def makefile(self, _mode: str) -> io.BytesIO:
        """Return this buffer, as the file from which a socket's bytes are read."""
        return self


def _parse_http(received: bytes, has_ended: bool) -> tuple[int, bytes] | None:
    """Return the status and body of an HTTP response, or None if the bytes are not yet a whole, valid response.

    A response that gives no length and is not chunked is whole only once the server `has_ended` it.
    """
    if b"\r\n\r\n" not in received and b"\n\n" not in received:
        return None
    try:
        response = http.client.HTTPResponse(cast(Any, _ReceivedBytes(received)))
        response.begin()
        if (response.length or 0) > MAX_REPLY_BYTES:
            raise garbled("it is too long")
        if has_ended or response.chunked or response.length is not None:
            return response.status, response.read()
        return None
    except (http.client.HTTPException, ValueError, OverflowError):
        return None


def _parse_json(body: bytes, reply_type: type[Reply], table: str) -> Reply:
    """Return a reply's JSON as `reply_type`, or raise ReadError. A bare message means that `table` does not exist."""
    try:
        document = json.loads(decode_text(body), strict=False)
        if table and isinstance(document, dict) and document.keys() == {"message"}:
            raise no_table(table)
        return msgspec.convert(document, reply_type)
    except (ValueError, RecursionError, OverflowError, msgspec.ValidationError):
        raise garbled("it is not the JSON that a Campbell logger gives") from None


def _to_page(reply: _DataReply, names: Sequence[str], interval: float) -> RecordPage:
    """Pick the named numeric fields, ignoring case, out of a reply's records, and return them as a page."""
    all_fields = reply.head.fields
    if any(len(record.vals) != len(all_fields) for record in reply.data):
        raise garbled("a record does not have as many values as its table has fields")
    index_by_name = {field.name.lower(): index for index, field in enumerate(all_fields) if _is_numeric(field)}
    indices = [index_by_name.get(name.lower()) for name in names]

    rows = []
    for record in reply.data:
        values = tuple(math.nan if index is None else _to_number(record.vals[index]) for index in indices)
        rows.append(Row(_parse_time(record.time), values))
    fields = [None if index is None else _to_field(all_fields[index]) for index in indices]
    return RecordPage(interval, fields, rows)


def _is_numeric(field: _Field) -> bool:
    """Return whether a field holds a number, as opposed to a text or a time."""
    return field.type not in ("xsd:string", "xsd:dateTime")


def _to_field(field: _Field) -> Field:
    """Convert the web API's description of a field to a `Field` with printable texts."""
    return Field(printable(field.name), printable(field.units), printable(field.process))


def _to_number(value: float | bool | str | None) -> float:
    """Return a value as a float. A failed measurement, sent as "NAN", "INF" or the lowest integer, becomes NaN."""
    if value is None or isinstance(value, str) or value == MISSING_INTEGER:
        return math.nan
    return float(value)


def _parse_time(stamp: str) -> float:
    """Convert a logger's ISO 8601 time to seconds since 1970, as if it were UTC. Raise ReadError if it is garbled."""
    try:
        return datetime.fromisoformat(stamp).replace(tzinfo=UTC).timestamp()
    except ValueError:
        raise garbled("a time in it cannot be read") from None


def _format_time(seconds: float) -> str:
    """Format seconds since 1970 as an ISO 8601 time in whole seconds, without a zone."""
    return to_datetime(seconds // 1).replace(tzinfo=None).isoformat(timespec="seconds")
