"""Reading the store, inside the daemon or beside it."""

import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from datetime import date
from pathlib import Path
from typing import Any, Literal, TypeVar

import msgspec
import numpy as np

from heliolog.config.errors import UserError
from heliolog.estimator import Series, Site

from ...messages import Alarm, Correction, Entry, Estimate, Event, Record
from ...sites import is_near
from .revisions import Revision, read_revisions
from .schema import present_as_current, version

Stream = Literal["record", "estimate", "alarm", "event", "correction"]
STREAMS: dict[type[Entry], Stream] = {
    Record: "record",
    Estimate: "estimate",
    Alarm: "alarm",
    Event: "event",
    Correction: "correction",
}
MEASURED: tuple[Stream, ...] = ("record", "estimate")  # the streams that retention thins; the others are kept for ever
SUMMARIES = "summaries"  # the cursor up to which those are summarised
FOREVER = 1 << 62
LONGEST_ROW = 3600  # seconds, of a record, an estimate or an imported row
_PAGE = 30

E = TypeVar("E", bound=Entry)
T = TypeVar("T")


class StoreError(Exception):
    """The store cannot be used just now. Health already says why; try again later."""


class Reader:
    """The queries. Each holds the connection only briefly, however much it yields in all."""

    store_id = ""  # changes when `seq` begins again; empty until the store has been opened

    def _using(self) -> AbstractContextManager[sqlite3.Connection]:
        raise NotImplementedError

    def after(self, kind: type[E], seq: int, limit: int) -> list[E]:
        """The next records or estimates, in order of `seq`."""
        return self._select(kind, "seq > ? ORDER BY seq LIMIT ?", seq, limit)

    def each_after(self, kind: type[E], seq: int = 0) -> Iterator[E]:
        """All that follow, read a page at a time."""
        while page := self.after(kind, seq, 100):
            yield from page
            seq = page[-1].seq

    def newest(self, kind: type[E]) -> E | None:
        """The record or estimate that was stored last."""
        return next(iter(self._select(kind, "1 ORDER BY seq DESC LIMIT 1")), None)

    def between(
        self, kind: type[E], start: float = -FOREVER, end: float = FOREVER, site: Site | None = None
    ) -> Iterator[E]:
        """Those with start < time <= end, in order of time and then of `seq`. With `site`, only those made there."""
        elsewhere = self.elsewhere(site)
        place = (start, FOREVER)
        query = "time >= ?1 AND time <= ?3 AND (time > ?1 OR seq > ?2) ORDER BY time, seq LIMIT ?4"
        while page := self._select(kind, query, *place, end, _PAGE):
            yield from (entry for entry in page if entry.revision not in elsewhere)
            place = (page[-1].time, page[-1].seq)

    def history(self, start: float = -FOREVER, end: float = FOREVER, site: Site | None = None) -> Series:
        """Good daylight GHI at the estimates' interval, with start < time <= end. It outlives the records."""
        here = f"revision NOT IN ({', '.join(map(str, self.elsewhere(site)))})"
        with self._using() as connection:
            query = f"SELECT time, seconds, ghi FROM history WHERE time > ? AND time <= ? AND {here}"
            found = connection.execute(query, (start, end))
            rows = np.fromiter(found, [("time", np.int64), ("seconds", np.int64), ("ghi", np.float64)])
        seconds = int(rows["seconds"][-1]) if len(rows) else 300
        rows = rows[rows["seconds"] == seconds]
        return Series(rows["time"], seconds, {"ghi": rows["ghi"]})

    def query(self, sql: str, *values: object) -> list[Any]:
        """The rows of a short query."""
        with self._using() as connection:
            return connection.execute(sql, values).fetchall()

    def amendment(self) -> int:
        """A number that rises with each correction and each import, which change how the past is read."""
        return int(self.query("SELECT ifnull(max(seq), 0) FROM amendment")[0][0])

    def revisions(self) -> list[Revision]:
        """Every state of the station file, oldest first."""
        with self._using() as connection:
            return read_revisions(connection)

    def elsewhere(self, site: Site | None) -> frozenset[int]:
        """The revisions under which the station stood at another place than `site`."""
        if site is None:
            return frozenset()
        with self._using() as connection:
            rows = connection.execute("SELECT seq, latitude, longitude FROM revision").fetchall()
        return frozenset(seq for seq, north, east in rows if north is None or not is_near(Site(north, east, 0), site))

    def day_total(self, day: date, shape: type[T]) -> T | None:
        """A local day's running totals, or None."""
        with self._using() as connection:
            row = connection.execute("SELECT body FROM day_total WHERE day = ?", (day.isoformat(),)).fetchone()
        return None if row is None else _document(row[0], shape)

    def position(self, output: str, stream: Stream) -> int:
        """The last `seq` that an output has delivered."""
        with self._using() as connection:
            query = "SELECT ifnull(max(seq), 0) FROM cursor WHERE output = ? AND stream = ?"
            return int(connection.execute(query, (output, stream)).fetchone()[0])

    def get(self, kind: str, key: str, shape: type[T]) -> T | None:
        """A document that was `put`, or None."""
        with self._using() as connection:
            row = connection.execute("SELECT body FROM document WHERE kind = ? AND key = ?", (kind, key)).fetchone()
        return None if row is None else _document(row[0], shape)

    def documents(self, kind: str, shape: type[T], after: str = "") -> Iterator[tuple[str, T]]:
        """The keys and documents of a kind, in order of key."""
        query = "SELECT key, body FROM document WHERE kind = ? AND key > ? ORDER BY key LIMIT ?"
        while True:
            with self._using() as connection:
                rows = connection.execute(query, (kind, after, _PAGE)).fetchall()
            if not rows:
                return
            yield from ((key, document) for key, body in rows if (document := _document(body, shape)) is not None)
            after = rows[-1][0]

    def _select(self, kind: type[E], condition: str, *values: float) -> list[E]:
        with self._using() as connection:
            rows = connection.execute(f"SELECT * FROM {STREAMS[kind]} WHERE {condition}", values).fetchall()
            return [
                msgspec.structs.replace(entry_of(kind, time, body), seq=seq, store_id=self.store_id, revision=revision)
                for seq, time, body, revision in rows
            ]


def entry_of(kind: type[E], time: int, body: object) -> E:
    """A row's entry. SQLite keeps no checksums, so one that contradicts itself raises DecodeError too."""
    entry = msgspec.json.decode(body, type=kind) if isinstance(body, str) else None
    if entry is None or entry.time != time:
        raise msgspec.DecodeError("a row does not match its time")
    if isinstance(entry, Record) and entry.ghi_source is not None and entry.ghi_source not in entry.channels:
        raise msgspec.DecodeError("a record lacks the channel of its GHI")
    return entry


def _document(body: str, shape: type[T]) -> T | None:
    """One that does not fit counts as absent: each can be made again, so none is worth setting the store aside for."""
    try:
        return msgspec.json.decode(body, type=shape)
    except msgspec.DecodeError:
        return None


class Writer(Reader):
    """The daemon's store, or a command's hold on it."""

    path: Path

    def transaction(self) -> AbstractContextManager[sqlite3.Connection]:
        """The connection, for changes that are committed together."""
        raise NotImplementedError


class Visitor(Reader):
    """On a connection of its own."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self.store_id = connection.execute("SELECT store_id FROM about").fetchone()[0]

    def _using(self) -> AbstractContextManager[sqlite3.Connection]:
        return nullcontext(self._connection)


@contextmanager
def open_reader(path: Path) -> Iterator[Reader]:
    """Open a store read-only, whether or not its daemon runs. Any failure is a UserError."""
    try:
        path.stat()
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as connection:
            if (number := version(connection, path)) == 0:
                raise UserError(f"{path} is empty; the daemon fills it once it runs")
            present_as_current(connection, number)
            yield Visitor(connection)
    except (FileNotFoundError, PermissionError) as error:
        if error.filename != str(path):
            raise
        raise UserError(f"{path}: {error.strerror}; has the daemon run yet, and are you its user?") from None
    except (sqlite3.Error, msgspec.DecodeError) as error:
        raise UserError(f"{path} cannot be read: {error}; is it a heliolog store, and are you its user?") from None
