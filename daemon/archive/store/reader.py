"""Reading the store, inside the daemon or beside it. Times are seconds since 1970."""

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

# A stream is a table of entries that are numbered by `seq`, in the order in which they were stored.
Stream = Literal["record", "estimate", "alarm", "event", "correction"]
STREAMS: dict[type[Entry], Stream] = {
    Record: "record",
    Estimate: "estimate",
    Alarm: "alarm",
    Event: "event",
    Correction: "correction",
}
MEASURED: tuple[Stream, ...] = ("record", "estimate")  # the streams that retention thins; the others are kept for ever
SUMMARIES = "summaries"  # the name of the cursor up to which the measured streams have been summarised
FOREVER = 1 << 62  # beyond any time or `seq`
QUARTER = 900  # seconds, of one bin of the summaries
LONGEST_ROW = 3600  # seconds, of a record, an estimate or an imported row

_ROWS_PER_PAGE_BY_TIME = 30
_ROWS_PER_PAGE_BY_SEQ = 100
_DEFAULT_HISTORY_SECONDS = 300
_HISTORY_COLUMNS = [("time", np.int64), ("seconds", np.int64), ("ghi", np.float64)]

E = TypeVar("E", bound=Entry)
T = TypeVar("T")


class StoreError(Exception):
    """The store cannot be used just now. Health already says why; try again later."""


class Reader:
    """The queries that every kind of store answers. Each holds the connection only briefly, however much it yields."""

    store_id = ""  # changes when `seq` begins again; empty until the store has been opened

    def _using(self) -> AbstractContextManager[sqlite3.Connection]:
        """Lend the connection for the length of a query."""
        raise NotImplementedError

    def query(self, sql: str, *values: object) -> list[Any]:
        """Return the rows of a short query."""
        with self._using() as connection:
            return connection.execute(sql, values).fetchall()

    def after(self, kind: type[E], seq: int, limit: int) -> list[E]:
        """Return up to `limit` entries of a stream that follow `seq`, in order of `seq`."""
        return self._select(kind, "WHERE seq > ? ORDER BY seq LIMIT ?", seq, limit)

    def each_after(self, kind: type[E], seq: int = 0) -> Iterator[E]:
        """Yield every entry of a stream that follows `seq`, reading a page at a time."""
        while page := self.after(kind, seq, _ROWS_PER_PAGE_BY_SEQ):
            yield from page
            seq = page[-1].seq

    def newest(self, kind: type[E]) -> E | None:
        """Return the entry of a stream that was stored last, or None if the stream is empty."""
        entries = self._select(kind, "ORDER BY seq DESC LIMIT 1")
        if not entries:
            return None
        return entries[0]

    def newest_first(self, kind: type[E]) -> Iterator[E]:
        """Yield the entries of a kind from the last that was stored to the first, reading a page at a time."""
        before = FOREVER
        while page := self._select(kind, "WHERE seq < ? ORDER BY seq DESC LIMIT ?", before, _ROWS_PER_PAGE_BY_SEQ):
            yield from page
            before = page[-1].seq

    def between(
        self, kind: type[E], start: float = -FOREVER, end: float = FOREVER, site: Site | None = None
    ) -> Iterator[E]:
        """Yield the entries with start < time <= end, in order of time and then of `seq`.

        With `site`, those that were made while the station stood elsewhere are left out.
        """
        other_sites = self.elsewhere(site)
        clauses = "WHERE time >= ?1 AND time <= ?3 AND (time > ?1 OR seq > ?2) ORDER BY time, seq LIMIT ?4"
        last_time = start
        last_seq = FOREVER
        while page := self._select(kind, clauses, last_time, last_seq, end, _ROWS_PER_PAGE_BY_TIME):
            yield from (entry for entry in page if entry.revision not in other_sites)
            last_time = page[-1].time
            last_seq = page[-1].seq

    def history(self, start: float = -FOREVER, end: float = FOREVER, site: Site | None = None) -> Series:
        """Return the valid daylight GHI with start < time <= end, in W/m2, which is kept longer than the records.

        Its rows are at the estimates' interval. If that has changed, only the rows of the newest interval are returned.
        """
        other_sites = ", ".join(str(revision) for revision in self.elsewhere(site))
        query = (
            f"SELECT time, seconds, ghi FROM history WHERE time > ? AND time <= ? AND revision NOT IN ({other_sites})"
        )
        with self._using() as connection:
            rows = np.fromiter(connection.execute(query, (start, end)), _HISTORY_COLUMNS)
        seconds = _DEFAULT_HISTORY_SECONDS
        if len(rows):
            seconds = int(rows["seconds"][-1])
        rows = rows[rows["seconds"] == seconds]
        return Series(rows["time"], seconds, {"ghi": rows["ghi"]})

    def amendment(self) -> int:
        """Return a number that rises with each correction, import or restore, which change how the past is read."""
        return int(self.query("SELECT ifnull(max(seq), 0) FROM amendment")[0][0])

    def revisions(self) -> list[Revision]:
        """Return every state of the station file, oldest first."""
        with self._using() as connection:
            return read_revisions(connection)

    def elsewhere(self, site: Site | None) -> frozenset[int]:
        """Return the numbers of the revisions under which the station was not known to stand at `site`."""
        if site is None:
            return frozenset()
        numbers = set()
        for number, latitude, longitude in self.query("SELECT seq, latitude, longitude FROM revision"):
            if latitude is None or not is_near(Site(latitude, longitude, 0), site):
                numbers.add(number)
        return frozenset(numbers)

    def day_total(self, day: date, shape: type[T]) -> T | None:
        """Return a local day's running totals as a `shape`, or None if there are none that fit it."""
        rows = self.query("SELECT body FROM day_total WHERE day = ?", day.isoformat())
        if not rows:
            return None
        return _decode_or_none(rows[0][0], shape)

    def position(self, output: str, stream: Stream) -> int:
        """Return the last `seq` of a stream that an output has delivered, or 0."""
        query = "SELECT ifnull(max(seq), 0) FROM cursor WHERE output = ? AND stream = ?"
        return int(self.query(query, output, stream)[0][0])

    def _select(self, kind: type[E], clauses: str, *values: float) -> list[E]:
        """Return the entries of a stream that the SQL `clauses` select, with their places in the store filled in."""
        entries = []
        # The rows are decoded inside the block, so that one that does not decode counts as damage to the store.
        with self._using() as connection:
            rows = connection.execute(f"SELECT * FROM {STREAMS[kind]} {clauses}", values).fetchall()
            for seq, time, body, revision in rows:
                entry = decode_entry(kind, time, body)
                entries.append(msgspec.structs.replace(entry, seq=seq, store_id=self.store_id, revision=revision))
        return entries


def decode_entry(kind: type[E], time: int, body: object) -> E:
    """Decode a row's body. SQLite keeps no checksums, so a row that contradicts itself raises DecodeError too."""
    if not isinstance(body, str):
        raise msgspec.DecodeError("a row's body is not text")
    entry = msgspec.json.decode(body, type=kind)
    if entry.time != time:
        raise msgspec.DecodeError("a row does not match its time")
    if isinstance(entry, Record) and entry.ghi_source is not None and entry.ghi_source not in entry.channels:
        raise msgspec.DecodeError("a record lacks the channel of its GHI")
    return entry


def _decode_or_none(body: str, shape: type[T]) -> T | None:
    """Decode some JSON that can be made again, so that a flaw in it is not worth setting the store aside for."""
    try:
        return msgspec.json.decode(body, type=shape)
    except msgspec.DecodeError:
        return None


class Writer(Reader):
    """A store that can be changed as well: the daemon's own, or one that a command has opened."""

    path: Path

    def transaction(self) -> AbstractContextManager[sqlite3.Connection]:
        """Lend the connection, for changes that are committed together."""
        raise NotImplementedError


class ReadOnlyStore(Reader):
    """A store that is read on a connection of its own, whether or not its daemon runs."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self.store_id = connection.execute("SELECT store_id FROM about").fetchone()[0]

    def _using(self) -> AbstractContextManager[sqlite3.Connection]:
        """Lend the connection, which no other thread uses."""
        return nullcontext(self._connection)


@contextmanager
def open_reader(path: Path) -> Iterator[Reader]:
    """Open a store read-only, whether or not its daemon runs. Any failure to read it is raised as a UserError."""
    try:
        path.stat()  # SQLite would not say why it cannot open the file
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as connection:
            store_format = version(connection, path)
            if store_format == 0:
                raise UserError(f"{path} is empty; the daemon fills it once it runs")
            present_as_current(connection, store_format)
            yield ReadOnlyStore(connection)
    except (FileNotFoundError, PermissionError) as error:
        if error.filename != str(path):
            raise
        raise UserError(f"{path}: {error.strerror}; has the daemon run yet, and are you its user?") from None
    except (sqlite3.Error, msgspec.DecodeError) as error:
        raise UserError(f"{path} cannot be read: {error}; is it a heliolog store, and are you its user?") from None
