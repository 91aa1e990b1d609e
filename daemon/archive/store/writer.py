"""The daemon's own hold on the store, which outlives any fault of the file or the disk.

**The order of a commit.** Workers never write an entry directly. They `hold` it in memory, and then call `commit`:

1. If the disk is low, old delivered rows make way (`dropping.py`).
2. One transaction, synced to the card, writes the station file's revision if it is new, the held entries, the day
   totals and the cursors that have moved. An estimate, the totals that include it and the estimator's cursor are thus
   stored together or not at all.
3. The checkpoint file notes the new numbers (`checkpoint.py`).
4. Only then does `last_seq` rise, which is how outputs learn of the entries. Nothing is published from the store
   before it is durable and its number is on record.

If a step fails, the entries stay held, health says why, and the next commit tries again. A low disk may have no room
for all that is held in one transaction. The steps are then repeated for a part at a time, oldest first, and each part
is written with the cursors and totals as they stood when its last entry was held.

**Recovery.** After any error but a lack of space the connection is closed, and the next use opens it again. If the
error shows that the file is damaged, the file is first renamed. The next use then creates a store with a new
`store_id`, and copies into it what can still be read (`recovery.py`). Each transaction also looks whether the file was
replaced, or restored by a command, and opens it again if so. Outputs notice a new store by its `store_id`
(`cursor.py`). `numbering.py` explains why no `seq` comes twice in any of these cases.
"""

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
from . import dropping, file, numbering, revisions, space
from .checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from .held import Held, HeldEntries, Place, Progress, progress_of
from .positions import Positions, read_positions, seq_of
from .reader import MEASURED, STREAMS, SUMMARIES, StoreError, Stream, Writer
from .recovery import recover
from .schema import prepare
from .volatile import volatile_store_warning

ESTIMATOR = "estimator"  # the name of the cursor with which the estimator follows the records, as an output does

_CLOSE_TIMEOUT_SECONDS = 5
_MAX_TRANSACTIONS_PER_COMMIT = 50  # so that a long wait for the disk is made up without starving the watchdog

log = structlog.get_logger()


class Store(Writer):
    """The store as the daemon uses it.

    It is safe to share between threads. Methods that touch the disk raise StoreError, apart from `commit`.
    """

    def __init__(self, path: Path, clock: Clock, health: Health) -> None:
        self.path = path
        self.lock = threading.RLock()
        self.held = HeldEntries()
        self.last_seq: dict[Stream, int] = dict.fromkeys(STREAMS.values(), 0)
        self.skipped: dict[str, int] = {}  # by stream, the last of the numbers that a restore has put out of use
        self.revision = 0  # the number of the station file's revision, once that is stored
        self._clock = clock
        self._health = health

        self._connection: sqlite3.Connection | None = None
        self._inode: int | None = None
        self._closed = False
        self._station_file: revisions.Revision | None = None
        self._has_committed = False  # on this connection, which shows that it has the station file's revision

        self._positions = Positions()
        self._outputs_known = False
        self._unused_numbers: dict[Stream, list[range]] = {}
        self._day_totals: dict[str, str] = {}  # JSON by ISO date, of all that wait for the disk
        self._latest_day_totals: dict[str, str] = {}  # those of them that came since a follower last moved
        self._rows_that_made_way = 0  # since the disk became low

        self._to_recover_from: Path | None = None
        self._damaged_files = file.already_aside(path)
        self._logged_skip: dict[Stream, int] | None = None

    def open(self, revision: revisions.Revision | None = None) -> None:
        """Open the file now, and store the station file's `revision`.

        Raises UserError if the file is not ours to use. Any other fault is left for health to tell.
        """
        self._station_file = revision
        if warning := volatile_store_warning(self.path):
            self._health.warn("storage", warning)
        for _ in range(2):  # The first attempt may only set a damaged file aside.
            try:
                with self._using():
                    self.commit()
                return
            except StoreError as error:
                if isinstance(error.__cause__, UserError):
                    raise error.__cause__ from None

    def close(self) -> None:
        """Try to write the entries that are held in memory, and close the file.

        If the store fails, nothing is raised and the rest of those entries stay unwritten. If a hung worker still has
        the store's lock, this does nothing at all.
        """
        if not self.lock.acquire(timeout=_CLOSE_TIMEOUT_SECONDS):
            return
        try:
            with contextlib.suppress(StoreError):
                self._commit_some()
                while self.held.queue:
                    self._commit_some()
            self._disconnect()
            self._closed = True
        finally:
            self.lock.release()

    # Writing

    def hold(self, entry: Entry, revision: int | None = None) -> None:
        """Keep an entry in memory until a `commit` succeeds. Give `revision` if it is not the one in force."""
        with self.lock:
            if not self.held.add(entry, revision):
                self._health.fault("store.lost", "the store has been unwritable too long; the oldest records are lost")

    def hold_day_total(self, day: date, total: object) -> None:
        """Keep a local day's running totals in memory until a `commit` succeeds."""
        body = msgspec.json.encode(total).decode()
        with self.lock:
            self._day_totals[day.isoformat()] = body
            self._latest_day_totals[day.isoformat()] = body

    def commit(self) -> None:
        """Write what is held, and the cursors, durably. What cannot be written stays held, and health says why."""
        with self.lock, contextlib.suppress(StoreError):
            for _ in range(_MAX_TRANSACTIONS_PER_COMMIT):
                self._commit_some()
                if not self.held.queue:
                    return

    def _commit_some(self) -> None:
        """Write as much of what is held as one transaction has room for, which is normally all of it."""
        self._make_way()
        with self.transaction() as connection:
            revision = self.revision
            if self._station_file and not self._has_committed:
                revision = revisions.enter(connection, self._station_file)
            batch = self.held.oldest(space.insertable_bytes(connection, self.path))
            progress = self._progress_after(batch)
            # The tables may be ahead of memory, since a command can add alarms, events and corrections.
            last_seq = numbering.highest_of(numbering.last_stored_by_stream(connection), self.last_seq)
            last_seq = self.held.write(connection, batch, last_seq, self.skipped, revision)
            connection.executemany("INSERT OR REPLACE INTO day_total VALUES (?, ?)", progress.day_totals.items())
            moved_cursors = self._positions.write(connection, progress.cursors)

        self.held.release(len(batch))
        self._positions.committed(moved_cursors)
        if last_seq != self.last_seq or moved_cursors:
            write_checkpoint(self.path, self._checkpoint(last_seq))
        if not self.held.queue:
            self._day_totals.clear()
            self._latest_day_totals.clear()
            self._clear_faults_after(batch)
        self.last_seq = last_seq
        self.revision = revision
        self._has_committed = True

    def _progress_after(self, batch: list[Held]) -> Progress:
        """Return the cursors and day totals that belong in one transaction with these oldest held entries."""
        if len(batch) < len(self.held.queue):
            return progress_of(batch)
        return Progress(self._positions.places(), self._day_totals)

    def _clear_faults_after(self, written: list[Held]) -> None:
        """Clear the store's faults, unless only lines of the log were written, which a failing store may still take."""
        if any(held.stream != "event" for held in written):
            self._health.clear("store")
            self._health.clear("store.lost")

    def _make_way(self) -> None:
        """If the disk is low, drop old delivered rows so that the next new ones fit, and tell health of it."""
        if not space.is_low(self.path):
            self._rows_that_made_way = 0
            self._health.clear("disk")
            return
        if not self._outputs_known:
            return
        with self._using() as connection:
            droppable = {stream: self._last_to_make_way(connection, stream) for stream in MEASURED}
            self._rows_that_made_way += dropping.make_way(connection, self.path, droppable, self.held.bytes)
        if self._rows_that_made_way:
            cause = f"the disk under {self.path} is full, so the oldest delivered records make way for new ones"
            self._health.fault("disk", f"{cause}; free some space on it")

    def _last_to_make_way(self, connection: sqlite3.Connection, stream: Stream) -> int:
        """Return the last `seq` of a stream that neither an output nor the summaries need, on a low disk."""
        if space.is_out(self.path):  # Waiting for the summaries is futile, since they need room themselves.
            return self.delivered(stream, ignoring=SUMMARIES)
        return min(self.delivered(stream), dropping.last_of_whole_quarters(connection, stream, self.summarised(stream)))

    def has_record(self, time: int) -> bool:
        """Return whether a record with this time is stored or held."""
        with self.lock:
            if any(held.time == time and held.stream == "record" for held in self.held.queue):
                return True
            return bool(self.query("SELECT 1 FROM record WHERE time = ? LIMIT 1", time))

    @contextlib.contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Lend the connection, for changes that are committed together."""
        with self.lock:
            if self._connection is not None and file.inode(self.path) != self._inode:
                self._health.fault("store", f"{self.path} was removed or replaced while in use")
                self._disconnect()
            while True:
                with self._using() as connection:
                    space.before_writing(connection, self.path)
                    connection.execute("BEGIN IMMEDIATE")
                    with connection:
                        was_restored = numbering.skipped_by_restores(connection) != self.skipped
                        if not was_restored:
                            yield connection
                    if not was_restored:
                        space.after_writing(connection, self.path)
                        return
                log.warning("the store was restored from a backup")
                self._disconnect()

    # Cursors

    def follow(self, output: str, stream: Stream) -> None:
        """Declare that an output reads a stream, so that retention spares what the output has not delivered."""
        self._positions.followed.add((output, stream))

    def all_follow(self) -> None:
        """Declare that every output has been built. Until then, no row can be said to be delivered."""
        self._outputs_known = True

    def position(self, output: str, stream: Stream) -> int:
        """Return the last `seq` of a stream that an output has delivered, without waiting for the disk."""
        return self._positions.current.get((output, stream), 0)

    def place(self, output: str, stream: Stream) -> Place:
        """Return where a follower's cursor stands, which may be at an entry that is still held. Hold `lock`."""
        return self._positions.at_held.get((output, stream)) or self.position(output, stream)

    def advance(self, output: str, entry: Entry) -> None:
        """Note that an output has delivered everything up to `entry`, unless that is of a store that was replaced."""
        self.move_within(entry.store_id, output, STREAMS[type(entry)], entry.seq)

    def move_within(self, store_id: str, output: str, stream: Stream, seq: int) -> None:
        """Set a cursor if the store still has this `store_id`, without waiting for the lock.

        The cursor is saved with the next commit, to spare the card.
        """
        positions = self._positions.current  # taken first, because a new store replaces it after clearing `store_id`
        if store_id == self.store_id:
            positions[output, stream] = seq

    def move(self, output: str, stream: Stream, seq: int) -> None:
        """Set a cursor. Hold `lock`, and check `store_id` first."""
        self._positions.current[output, stream] = seq

    def move_follower(self, output: str, stream: Stream, place: Place) -> None:
        """Set a cursor that must be stored together with all that has been held so far. Hold `lock`."""
        key = (output, stream)
        if isinstance(place, Held) and not place.stored:
            self._positions.at_held[key] = place
        else:
            self._positions.at_held.pop(key, None)
            self.move(output, stream, seq_of(place))
        self.held.note_progress(Progress({key: place}, self._latest_day_totals))
        if self.held.queue:
            self._latest_day_totals = {}

    def delivered(self, stream: Stream, ignoring: str | None = None) -> int:
        """Return the last `seq` of a stream that every output has delivered, leaving out the output `ignoring`."""
        positions = [
            seq for output, followed, seq in self._positions.of_followers() if followed == stream and output != ignoring
        ]
        return min(positions, default=self.last_seq[stream])

    def summarised(self, stream: Stream) -> int:
        """Return the last `seq` of a stream that the summaries hold."""
        if (SUMMARIES, stream) not in self._positions.followed:
            return self.last_seq[stream]
        return self.position(SUMMARIES, stream)

    # Health

    def state(self) -> dict[str, object]:
        """Return the store's section of the health message, without waiting for the disk."""
        return {
            "store_id": self.store_id or None,
            "last_seq": {stream: self.last_seq[stream] for stream in MEASURED},
            "last_alarm": self.last_seq["alarm"],
            "held": len(self.held.queue),
            "lost": self.held.lost,
            "set_aside": self._damaged_files,
        }

    def backlog(self) -> dict[str, dict[str, int]]:
        """Return how many entries each output has yet to deliver, by stream, without waiting for the disk.

        Records and estimates are always listed, as the schema requires. Other streams are listed only while some wait.
        """
        backlog: dict[str, dict[str, int]] = {}
        for output, stream, seq in self._positions.of_followers():
            if output in (ESTIMATOR, SUMMARIES):
                continue
            counts = backlog.setdefault(output, dict.fromkeys(MEASURED, 0))
            if waiting := numbering.count_between(seq, self.last_seq[stream], self._unused_numbers.get(stream, ())):
                counts[stream] = waiting
        return backlog

    # The connection

    @contextlib.contextmanager
    def _using(self) -> Iterator[sqlite3.Connection]:
        """Lend the connection, opening it if need be. Any failure is told to health, and raised as a StoreError."""
        with self.lock:
            if self._closed:
                raise StoreError("the store is closed")
            try:
                yield self._connection or self._connect()
            except (sqlite3.Error, OSError, msgspec.DecodeError, UserError) as error:
                self._handle_failure(error)
                raise StoreError(str(error)) from error

    def _connect(self) -> sqlite3.Connection:
        """Open the file, creating, upgrading or recovering it as needed, and bring memory into line with it."""
        space.before_opening(self.path)
        connection = file.connect(self.path)
        self._connection = connection
        prepare(connection, self.path)
        self._inode = file.inode(self.path)
        checkpoint = self._latest_checkpoint()
        if damaged := self._to_recover_from:
            self._to_recover_from = None
            recover(damaged, checkpoint, connection)
        space.after_opening(connection, self.path)
        self._take_up(connection, checkpoint)
        self._has_committed = False
        return connection

    def _take_up(self, connection: sqlite3.Connection, checkpoint: Checkpoint | None) -> None:
        """Take the identity, the numbers and the cursors of a store that has just been opened."""
        (store_id,) = connection.execute("SELECT store_id FROM about").fetchone()
        saved_positions = read_positions(connection)
        self.skipped = numbering.skipped_by_restores(connection)
        last_seq = numbering.last_stored_by_stream(connection)
        if checkpoint and checkpoint.store_id == store_id:
            last_seq = self._skip_used_sequence_numbers(last_seq, checkpoint)
        self._unused_numbers = {
            stream: numbering.unused_ranges(connection, stream, (seq, self.skipped.get(stream, 0)))
            for stream, seq in last_seq.items()
        }
        if store_id == self.store_id:
            self.held.release_already_stored(connection)
            self._positions.reload(saved_positions)
        else:
            # Outputs read these without the lock. In this order, they never pair the new store with an old number.
            self.last_seq = dict.fromkeys(last_seq, 0)
            self.store_id = ""
            self._positions.load(saved_positions)
            self.held.forget_cursors()
            self.store_id = store_id
        self.last_seq = last_seq

    def _checkpoint(self, last_seq: dict[Stream, int]) -> Checkpoint:
        """Return a checkpoint with these numbers, and the cursors as they are in memory."""
        return Checkpoint(self.store_id, last_seq, self._positions.of_followers())

    def _latest_checkpoint(self) -> Checkpoint | None:
        """Return how far the store that was last in use had got.

        Memory is newer than the checkpoint file, but during a start it knows only the outputs that are built so far.
        """
        on_file = read_checkpoint(self.path)
        if not self.store_id:
            return on_file
        checkpoint = self._checkpoint(self.last_seq)
        if on_file and on_file.store_id == self.store_id:
            for output, stream, seq in on_file.cursors:
                if (output, stream) not in self._positions.followed:
                    checkpoint.cursors.append((output, stream, seq))
        return checkpoint

    def _skip_used_sequence_numbers(self, stored: dict[Stream, int], checkpoint: Checkpoint) -> dict[Stream, int]:
        """Return the last `seq` that each stream has used, which is beyond its last row if the store has gone back."""
        last_seq = numbering.highest_of(stored, checkpoint.last_seq)
        if last_seq != stored and last_seq != self._logged_skip:
            self._logged_skip = last_seq
            log.warning("the store has lost its newest entries; their seq is skipped", has=stored, had=last_seq)
        return last_seq

    def _disconnect(self) -> None:
        """Close the connection, if there is one."""
        if self._connection is None:
            return
        with contextlib.suppress(sqlite3.Error):
            self._connection.close()
        self._connection = None
        self._has_committed = False
        space.after_closing(self.path)

    def _handle_failure(self, error: Exception) -> None:
        """Tell health of an error, and arrange for the next use to start afresh, in a new store if need be."""
        # Closing the store on a full disk would give the log's space away, and then not even reading might work.
        stays_open = self._has_committed and file.is_lack_of_space(error)
        if not stays_open:
            self._disconnect()
        if file.is_damage(error):
            self._set_aside(error)
        else:
            self._health.fault("store", file.explain(error, self.path))

    def _set_aside(self, damage: Exception) -> None:
        """Rename the damaged file, so that the next use begins a new store and recovers what it can."""
        try:
            aside = file.set_aside(self.path, self._clock.now())
        except OSError as refusal:
            self._health.fault("store", file.explain(refusal, self.path))
            return
        self._to_recover_from = aside
        self._damaged_files = file.already_aside(self.path)
        self._health.fault("store", f"the store was damaged ({damage}) and is set aside as {aside}")
