"""Adding to the store from a command, beside the daemon or without it."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import msgspec

from heliolog.config.errors import UserError

from ...messages import Alarm, Correction, Event
from ...runtime.instance_lock import InstanceLock
from . import file, ownership
from .checkpoint import read_checkpoint
from .reader import LONGEST_ROW, STREAMS, Visitor, Writer
from .schema import MIGRATIONS, prepare, version

_BUSY_MILLISECONDS = 60_000


class _Amender(Visitor, Writer):
    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        super().__init__(connection)
        self.path = path

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        self._connection.execute("BEGIN IMMEDIATE")
        with self._connection:
            yield self._connection


@contextmanager
def open_writer(path: Path, *, create: bool = False) -> Iterator[Writer]:
    """Open a store to add to it. Keep transactions short: the daemon waits for them. A failure is a UserError."""
    try:
        if create:
            ownership.create(path)
        path.open("r+b").close()
        with closing(file.connect(path)) as connection:
            connection.execute(f"PRAGMA busy_timeout = {_BUSY_MILLISECONDS}")
            if 0 < version(connection, path) < len(MIGRATIONS):
                with closing(_alone(path)):
                    prepare(connection, path)
            prepare(connection, path)
            yield _Amender(connection, path)
    except FileNotFoundError as error:
        if error.filename != str(path):
            raise
        raise UserError(f"{path}: {error.strerror}; start the daemon, or import some files, to make it") from None
    except (OSError, sqlite3.Error, msgspec.DecodeError) as error:
        if isinstance(error, PermissionError):
            raise UserError(f"{error.filename} cannot be written: {error.strerror}; run this with sudo") from None
        raise UserError(file.cause(error, path)) from None


def _alone(path: Path) -> InstanceLock:
    """A daemon of an earlier release could not go on writing to a store of the new format."""
    ownership.create(Path(f"{path.resolve()}.lock"))
    try:
        return InstanceLock(path)
    except UserError:
        raise UserError(f"{path} is in use by an older heliolog; restart the daemon, so that it is upgraded") from None


def append(store: Writer, entry: Alarm | Event | Correction) -> int:
    """Add an entry to its stream, and return its `seq`. A running daemon notices at its next commit."""
    stream, checkpoint = STREAMS[type(entry)], read_checkpoint(store.path)
    used = checkpoint.last_seq.get(stream, 0) if checkpoint and checkpoint.store_id == store.store_id else 0
    with store.transaction() as connection:
        (last,) = connection.execute(f"SELECT ifnull(max(seq), 0) FROM {stream}").fetchone()
        seq = int(max(last, used, file.skipped(connection).get(stream, 0))) + 1
        query = f"INSERT INTO {stream} SELECT ?, ?, ?, ifnull(max(seq), 0) FROM revision"
        connection.execute(query, (seq, entry.time, msgspec.json.encode(entry).decode()))
        if isinstance(entry, Correction):
            # A row that straddles either end changes as a whole.
            amend(connection, entry.start - LONGEST_ROW, entry.end + LONGEST_ROW)
    return seq


def amend(connection: sqlite3.Connection, start: int, end: int) -> None:
    """In the transaction that changes how a span is read: have its summaries, and the daemon's memory, made again."""
    connection.execute("INSERT INTO amendment (start, end, summarised) VALUES (?1, ?2, ?1)", (start, end))
