"""The daemon's own hold on the store. It outlives any fault of the file or the disk."""

import contextlib
import sqlite3
import threading
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import msgspec
import structlog

from heliolog.config.errors import UserError

from ...messages import Entry
from ...runtime.clock import Clock
from ...runtime.health import Health
from . import file, revisions, space
from .checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from .held import Held, HeldEntries
from .reader import MEASURED, STREAMS, SUMMARIES, StoreError, Stream, Writer
from .recovery import recover
from .schema import prepare

ESTIMATOR = "estimator"  # follows the records as an output does

log = structlog.get_logger()


class Store(Writer):
    """Safe to share between threads. Methods that touch the disk raise StoreError, apart from `commit`."""

    def __init__(self, path: Path, clock: Clock, health: Health) -> None:
        self.path = path
        self.last_seq: dict[Stream, int] = dict.fromkeys(STREAMS.values(), 0)
        self.revision = 0  # the number of the station file's, once that is stored
        self.held = HeldEntries()
        self.held_cursors: dict[tuple[str, Stream], Held] = {}  # those that stand at an entry without a `seq`
        self._clock, self._health = clock, health
        self.lock = threading.RLock()
        self._connection: sqlite3.Connection | None = None
        self._inode: int | None = None
        self.skipped: dict[str, int] = {}  # the numbers that a restore has put out of use
        self._cursors: dict[tuple[str, Stream], int] = {}
        self._saved_cursors: dict[tuple[str, Stream], int] = {}
        self._followers: set[tuple[str, Stream]] = set()
        self._revision: revisions.Revision | None = None
        self._revised = False
        self._day_totals: dict[str, str] = {}
        self._made_way = 0
        self._outputs_known = False
        self._aside: Path | None = None
        self._set_aside = file.already_aside(path)
        self._went_back_from: dict[Stream, int] | None = None
        self._closed = False

    def open(self, revision: revisions.Revision | None = None) -> None:
        """Try the file now. Raises UserError if it is not ours; any other fault is for health to tell."""
        self._revision = revision
        space.is_low(self.path)
        for _ in range(2):  # a damaged file is set aside by the first try
            try:
                with self._using():
                    return self.commit()
            except StoreError as error:
                if isinstance(error.__cause__, UserError):
                    raise error.__cause__ from None

    def close(self) -> None:
        """Save the cursors and let go, unless a hung worker still has the file."""
        if self.lock.acquire(timeout=5):
            self.commit()
            self._disconnect()
            self._closed = True
            self.lock.release()

    def hold(self, entry: Entry, revision: int | None = None) -> None:
        """Keep an entry in memory until a `commit` succeeds. Give `revision` if it is not the one in force."""
        with self.lock:
            if not self.held.add(entry, revision):
                self._health.fault("store.lost", "the store has been unwritable too long; the oldest records are lost")

    def hold_day_total(self, day: date, total: object) -> None:
        """Keep a local day's running totals until a `commit` succeeds."""
        with self.lock:
            self._day_totals[day.isoformat()] = msgspec.json.encode(total).decode()

    def commit(self) -> None:
        """Write what is held, and the cursors, in one durable transaction. On failure it all stays held."""
        with self.lock, contextlib.suppress(StoreError):
            self._make_way()
            with self.transaction() as connection:
                revision = self.revision
                if self._revision and not self._revised:
                    revision = revisions.enter(connection, self._revision)
                # A command may have added to the log or the corrections.
                last_seq = {s: max(seq, self.last_seq[s]) for s, seq in _last_seq(connection).items()}
                self.held.write(connection, last_seq, self.skipped, revision)
                connection.executemany("INSERT OR REPLACE INTO day_total VALUES (?, ?)", self._day_totals.items())
                caught_up = {key: held.seq for key, held in self.held_cursors.items() if held.seq}
                cursors = {**self._cursors, **caught_up}
                moved = [
                    (*key, seq) for key, seq in cursors.items() - self._saved_cursors.items() if key[0] != SUMMARIES
                ]
                connection.executemany("INSERT OR REPLACE INTO cursor VALUES (?, ?, ?)", moved)
            self._cursors.update(caught_up)
            if last_seq != self.last_seq or moved:
                write_checkpoint(self.path, self._checkpoint(last_seq))  # before any output can see the new numbers
            if any(held.stream != "event" for held in self.held.queue):
                self._health.clear("store")
                self._health.clear("store.lost")
            self.held.written()
            self._day_totals.clear()
            self._saved_cursors, self.last_seq, self.held_cursors = cursors, last_seq, {}
            self.revision, self._revised = revision, True

    def _make_way(self) -> None:
        if not space.is_low(self.path):
            self._made_way = 0
            self._health.clear("disk")
            return
        unheeded = SUMMARIES if space.is_out(self.path) else ""  # they need room themselves to get any further
        with self._using() as connection:
            droppable = {s: min(self.delivered(s, unheeded), self.last_seq[s] - space.RECENT_ROWS) for s in MEASURED}
            self._made_way += space.make_way(connection, droppable, self.held.bytes) if self._outputs_known else 0
        if self._made_way:
            cause = f"the disk under {self.path} is full, so the oldest delivered records make way for new ones"
            self._health.fault("disk", f"{cause}; free some space on it")

    def has_record(self, time: int) -> bool:
        """Whether a record with this time is stored or held."""
        with self.lock:
            if any(held.time == time and held.stream == "record" for held in self.held.queue):
                return True
            with self._using() as connection:
                return bool(connection.execute("SELECT 1 FROM record WHERE time = ?", (time,)).fetchone())

    def put(self, kind: str, key: str, document: object) -> None:
        """Keep a small JSON document durably, in place of any with the same kind and key."""
        with self.transaction() as connection:
            body = msgspec.json.encode(document).decode()
            connection.execute("INSERT OR REPLACE INTO document VALUES (?, ?, ?)", (kind, key, body))

    def discard(self, kind: str, before: str) -> None:
        """Drop the documents of a kind whose keys sort before `before`."""
        with self.transaction() as connection:
            connection.execute("DELETE FROM document WHERE kind = ? AND key < ?", (kind, before))

    def follow(self, output: str, stream: Stream) -> None:
        """Declare that an output reads a stream, so that retention spares what it has not had."""
        self._followers.add((output, stream))

    def all_follow(self) -> None:
        """Declare that every output has been built. Until then, nothing can be said to be delivered."""
        self._outputs_known = True

    def position(self, output: str, stream: Stream) -> int:
        """The last `seq` that an output has delivered."""
        return self._cursors.get((output, stream), 0)

    def advance(self, output: str, entry: Entry) -> None:
        """Note that everything up to `entry` is delivered. It is saved with the next record, to spare the card."""
        cursors = self._cursors  # taken first: a new store replaces it after clearing `store_id`
        if entry.store_id == self.store_id:
            cursors[output, STREAMS[type(entry)]] = entry.seq

    def move(self, output: str, stream: Stream, seq: int) -> None:
        """Set a cursor. Hold `lock`, and check `store_id` first."""
        self._cursors[output, stream] = seq

    def delivered(self, stream: Stream, but: str = "") -> int:
        """The last `seq` that every output has had, `but` for the one named."""
        positions = [self.position(name, stream) for name, each in self._followers if each == stream and name != but]
        return min(positions, default=self.last_seq[stream])

    def summarised(self, stream: Stream) -> int:
        """The last `seq` that may be dropped even undelivered, since the summaries have it."""
        return self.position(SUMMARIES, stream) if (SUMMARIES, stream) in self._followers else self.last_seq[stream]

    def state(self) -> dict[str, object]:
        """For health. Never waits for the disk."""
        return {
            "store_id": self.store_id or None,
            "last_seq": {stream: self.last_seq[stream] for stream in MEASURED},
            "last_alarm": self.last_seq["alarm"],
            "held": len(self.held.queue),
            "lost": self.held.lost,
            "set_aside": self._set_aside,
        }

    def backlog(self) -> dict[str, dict[str, int]]:
        """How many entries each output has yet to deliver. The rarer streams are listed only while some wait."""
        found: dict[str, dict[str, int]] = {}
        for output, stream in sorted(self._followers):
            waiting = max(self.last_seq[stream] - self.position(output, stream), 0)
            if output not in (ESTIMATOR, SUMMARIES):
                counts = found.setdefault(output, dict.fromkeys(MEASURED, 0))  # the released schema requires these
                counts.update({stream: waiting} if waiting else {})
        return found

    @contextlib.contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """The connection, for changes that are committed together."""
        with self.lock:
            if self._connection is not None and file.inode(self.path) != self._inode:
                self._health.fault("store", f"{self.path} was removed or replaced while in use")
                self._disconnect()
            while True:
                with self._using() as connection:
                    connection.execute("BEGIN IMMEDIATE")
                    with connection:
                        if file.skipped(connection) == self.skipped:
                            yield connection
                            return
                log.warning("the store was restored from a backup")
                self._disconnect()

    @contextlib.contextmanager
    def _using(self) -> Iterator[sqlite3.Connection]:
        with self.lock:
            if self._closed:
                raise StoreError("the store is closed")
            try:
                yield self._connection or self._connect()
            except (sqlite3.Error, OSError, msgspec.DecodeError, UserError) as error:
                self._fail(error)
                raise StoreError(str(error)) from error

    def _connect(self) -> sqlite3.Connection:
        connection = self._connection = file.connect(self.path)
        prepare(connection, self.path)
        self._inode = file.inode(self.path)
        space.grow_log(self.path)
        checkpoint = self._reached()
        if self._aside:
            aside, self._aside = self._aside, None
            recover(aside, checkpoint, connection)
        (store_id,) = connection.execute("SELECT store_id FROM about").fetchone()
        last_seq, self.skipped = _last_seq(connection), file.skipped(connection)
        saved = {(output, stream): seq for output, stream, seq in connection.execute("SELECT * FROM cursor")}
        if checkpoint and checkpoint.store_id == store_id:
            last_seq = self._never_again(last_seq, checkpoint)
        if store_id == self.store_id:
            self.held.drop_stored(connection)
            self._cursors.update({(SUMMARIES, each): saved.get((SUMMARIES, each), 0) for each in MEASURED})
        else:
            self.last_seq = dict.fromkeys(last_seq, 0)
            self.store_id = ""  # outputs read these two without the lock, and must never pair new with old
            self._cursors = dict(saved)
            self.held_cursors = {key: held for key, held in self.held_cursors.items() if not held.stored}
            self.store_id = store_id
        self.last_seq, self._saved_cursors, self._revised = last_seq, saved, False
        return connection

    def _checkpoint(self, last_seq: dict[Stream, int]) -> Checkpoint:
        return Checkpoint(self.store_id, last_seq, [(*each, self.position(*each)) for each in sorted(self._followers)])

    def _reached(self) -> Checkpoint | None:
        """Memory is newer than the file, but at a start it knows only the outputs that have been built so far."""
        noted = read_checkpoint(self.path)
        if not self.store_id:
            return noted
        checkpoint = self._checkpoint(self.last_seq)
        if noted and noted.store_id == self.store_id:
            checkpoint.cursors.extend(cursor for cursor in noted.cursors if cursor[:2] not in self._followers)
        return checkpoint

    def _never_again(self, stored: dict[Stream, int], checkpoint: Checkpoint) -> dict[Stream, int]:
        """SQLite drops the end of a damaged log without a word, and a backup is older too. No `seq` may come twice."""
        last_seq = {stream: max(seq, checkpoint.last_seq.get(stream, 0)) for stream, seq in stored.items()}
        if last_seq != stored and last_seq != self._went_back_from:
            self._went_back_from = last_seq
            log.warning("the store has lost its newest entries; their seq is skipped", has=stored, had=last_seq)
        return last_seq

    def _disconnect(self) -> None:
        if self._connection is not None:
            with contextlib.suppress(sqlite3.Error):
                self._connection.close()
            self._connection, self._revised = None, False

    def _fail(self, error: Exception) -> None:
        # To let go of a full disk would give the log's space away, and then not even reading would work.
        if not (self._revised and getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_FULL):
            self._disconnect()
        if file.is_damage(error):
            try:
                self._aside = file.set_aside(self.path, self._clock.now())
            except OSError as refusal:
                error = refusal
            else:
                self._set_aside = file.already_aside(self.path)
                self._health.fault("store", f"the store was damaged ({error}) and is set aside as {self._aside}")
                return
        self._health.fault("store", file.cause(error, self.path))


def _last_seq(connection: sqlite3.Connection) -> dict[Stream, int]:
    return {s: connection.execute(f"SELECT ifnull(max(seq), 0) FROM {s}").fetchone()[0] for s in STREAMS.values()}
