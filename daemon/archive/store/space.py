"""Room for new records on a disk that something else has filled."""

import contextlib
import os
import shutil
import sqlite3
from collections.abc import Mapping
from pathlib import Path

from .reader import Stream

RECENT_ROWS = 1000  # of each stream: no limit on space takes these
_LOW_BYTES = 4_000_000  # what SQLite's log may grow to
_RESERVE_BYTES = 512 * 1024
_LOG_BYTES = 384 * 1024
_SPARE_BYTES = 128 * 1024  # kept free inside the file
_BATCH = 50


def is_low(store: Path) -> bool:
    """Whether the disk is nearly full.

    Even to delete rows, SQLite must write. So a reserve file is held while there is room, and given up here.
    """
    reserve = Path(f"{store}.reserve")
    try:
        free = shutil.disk_usage(store.parent).free
    except OSError:
        return False
    with contextlib.suppress(OSError):
        if free < _LOW_BYTES:
            reserve.unlink()
        elif free > 2 * _LOW_BYTES and not reserve.exists():
            with reserve.open("wb") as file:
                os.posix_fallocate(file.fileno(), 0, _RESERVE_BYTES)
    return free < _LOW_BYTES


def is_out(store: Path) -> bool:
    """Whether the reserve is gone too, so that the file cannot grow."""
    with contextlib.suppress(OSError):
        return shutil.disk_usage(store.parent).free < _SPARE_BYTES
    return False


def used_bytes(connection: sqlite3.Connection) -> int:
    """What the store takes, without the free pages inside its file."""
    query = "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count"
    return int(connection.execute(f"{query}, pragma_page_size").fetchone()[0])


def grow_log(store: Path) -> None:
    """Give SQLite's log some space of its own while there is any. It ignores what follows the last valid frame."""
    with contextlib.suppress(OSError), open(f"{store.resolve()}-wal", "r+b") as file:
        os.posix_fallocate(file.fileno(), 0, _LOG_BYTES)


def make_way(connection: sqlite3.Connection, droppable: Mapping[Stream, int], needed: int) -> int:
    """Drop the oldest rows, up to a `seq` in each stream, until `needed` bytes fit inside the file. Returns how many.

    The log is emptied at each step, so that it reuses the space that it has.
    """
    dropped = 0
    while True:
        connection.execute("PRAGMA wal_checkpoint(PASSIVE)")
        (spare,) = connection.execute(
            "SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size"
        ).fetchone()
        oldest = [
            (row[0], stream)
            for stream, last in droppable.items()
            for row in connection.execute(f"SELECT time FROM {stream} WHERE seq <= ? ORDER BY seq LIMIT 1", (last,))
        ]
        if spare >= _SPARE_BYTES + 2 * needed or not oldest:
            return dropped
        stream = min(oldest)[1]
        dropped += connection.execute(
            f"DELETE FROM {stream} WHERE seq IN (SELECT seq FROM {stream} WHERE seq <= ? ORDER BY seq LIMIT ?)",
            (droppable[stream], _BATCH),
        ).rowcount
