"""Adding to the store from a command, beside the daemon or without it."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import msgspec

from heliolog.config.errors import UserError
from heliolog.estimator.separation.models import MEMORY_SECONDS

from ...messages import Alarm, Correction, Event
from ...runtime.instance_lock import InstanceLock
from . import file, numbering, ownership, space
from .checkpoint import read_checkpoint
from .reader import FOREVER, LONGEST_ROW, STREAMS, ReadOnlyStore, Writer
from .schema import MIGRATIONS, prepare, version
from .spans import overlap_query

_BUSY_MILLISECONDS = 60_000


class _CommandStore(ReadOnlyStore, Writer):
    """A store that a command has opened for writing, on a connection of its own."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        super().__init__(connection)
        self.path = path

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Lend the connection, for changes that are committed together."""
        space.before_amending(self._connection, self.path)
        self._connection.execute("BEGIN IMMEDIATE")
        with self._connection:
            yield self._connection


@contextmanager
def open_writer(path: Path, *, create: bool = False) -> Iterator[Writer]:
    """Open a store in order to add to it. Any failure is raised as a UserError.

    Keep transactions short, because a running daemon waits for them.
    """
    try:
        if create:
            ownership.create(path)
        path.open("r+b").close()  # SQLite would create a missing file, and silently open a protected one read-only.
        with closing(file.connect(path)) as connection:
            connection.execute(f"PRAGMA busy_timeout = {_BUSY_MILLISECONDS}")
            _upgrade_and_prepare(connection, path)
            yield _CommandStore(connection, path)
    except FileNotFoundError as error:
        if error.filename != str(path):
            raise
        raise UserError(f"{path}: {error.strerror}; start the daemon, or import some files, to make it") from None
    except PermissionError as error:
        raise UserError(f"{error.filename} cannot be written: {error.strerror}; run this with sudo") from None
    except (OSError, sqlite3.Error, msgspec.DecodeError) as error:
        raise UserError(file.explain(error, path)) from None


def _upgrade_and_prepare(connection: sqlite3.Connection, path: Path) -> None:
    """Prepare a store for writing. An older format is upgraded only if no daemon, which would be older too, uses it."""
    is_older_format = 0 < version(connection, path) < len(MIGRATIONS)
    if not is_older_format:
        prepare(connection, path)
        return
    with daemon_kept_out(path, f"{path} is in use by an older heliolog; restart the daemon, so that it is upgraded"):
        prepare(connection, path)


@contextmanager
def daemon_kept_out(path: Path, refusal: str) -> Iterator[None]:
    """Hold the lock that a daemon needs on a store. Raises UserError with the text `refusal` if a daemon has it."""
    ownership.create(Path(f"{path.resolve()}.lock"))
    try:
        lock = InstanceLock(path)
    except UserError:
        raise UserError(refusal) from None
    with closing(lock):
        yield


def append(store: Writer, entry: Alarm | Event | Correction) -> int:
    """Add an entry to its stream, and return its `seq`. A running daemon notices it at its next commit."""
    last_used = 0
    checkpoint = read_checkpoint(store.path)
    if checkpoint and checkpoint.store_id == store.store_id:
        last_used = checkpoint.last_seq.get(STREAMS[type(entry)], 0)
    with store.transaction() as connection:
        return append_within(connection, entry, last_used)


def append_within(connection: sqlite3.Connection, entry: Alarm | Event | Correction, last_used: int = 0) -> int:
    """Add an entry inside a transaction, and return its `seq`, which is beyond `last_used` and any that is skipped."""
    stream = STREAMS[type(entry)]
    skipped = numbering.skipped_by_restores(connection).get(stream, 0)
    seq = max(numbering.last_stored(connection, stream), last_used, skipped) + 1
    insert = f"INSERT INTO {stream} SELECT ?, ?, ?, ifnull(max(seq), 0) FROM revision"
    connection.execute(insert, (seq, entry.time, msgspec.json.encode(entry).decode()))
    if isinstance(entry, Correction):
        # A row that straddles either end changes as a whole.
        amend(connection, entry.start - LONGEST_ROW, entry.end + LONGEST_ROW)
    return seq


def amend(connection: sqlite3.Connection, start: int, end: int) -> None:
    """Note that a span is now read differently, so that its summaries and the daemon's memory of it are made again.

    The model remembers a month, so the estimates that are made again for any amended span in the month after this one
    change too, and those spans are amended with it. Call this in the transaction that makes the change.
    """
    spans = [(start, end)]
    remembered_until = end + MEMORY_SECONDS
    later = f"seq IN ({overlap_query('amendment', indexed=True)}) AND end < {FOREVER}"  # a restore's has no end
    first, last = connection.execute(
        f"SELECT min(start), max(end) FROM amendment WHERE {later}", (end, remembered_until)
    ).fetchone()
    if first is not None:
        spans.append((max(first, end), min(last, remembered_until)))
    connection.executemany("INSERT INTO amendment (start, end, summarised) VALUES (?1, ?2, ?1)", spans)
