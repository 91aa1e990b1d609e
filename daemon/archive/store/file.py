"""The database file: opening it, and what to do when it fails."""

import contextlib
import glob
import os
import shutil
import sqlite3
from pathlib import Path

import msgspec

from ...messages import iso

RESTORE = "restore"  # its rows among the cursors
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def connect(path: Path) -> sqlite3.Connection:
    """A connection that leaves transactions to its caller."""
    path.parent.mkdir(parents=True, exist_ok=True)
    connection = sqlite3.connect(
        path.absolute().as_uri(), uri=True, timeout=2, isolation_level=None, check_same_thread=False
    )
    connection.text_factory = lambda data: data.decode(errors="replace")
    return connection


def inode(path: Path) -> int | None:
    """Tells one file at `path` from another that took its place."""
    try:
        return path.stat().st_ino
    except OSError:
        return None


def skipped(connection: sqlite3.Connection) -> dict[str, int]:
    """By stream, the highest `seq` that may have been used before the last restore. Each restore changes this."""
    return dict(connection.execute("SELECT stream, seq FROM cursor WHERE output = ?", (RESTORE,)))


def is_damage(error: Exception) -> bool:
    """Whether the file's contents are at fault, rather than the disk under it."""
    return isinstance(error, msgspec.DecodeError) or getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE


def cause(error: Exception, path: Path) -> str:
    """Why the store cannot be used, for a person."""
    with contextlib.suppress(OSError):
        if os.statvfs(path.parent).f_flag & os.ST_RDONLY:
            return f"the disk under {path} is read-only"
        if shutil.disk_usage(path.parent).free < 1 << 16:
            return f"the disk under {path} is full"
    return f"{path} cannot be used: {error}; check the disk's space and the folder's permissions"


def set_aside(path: Path, now: float) -> Path:
    """Rename a damaged store, with its log, to a name that is not taken."""
    stem = f"{path}.damaged-{iso(now).replace(':', '').replace('-', '')}"
    aside, number = Path(stem), 1
    while aside.exists():
        number += 1
        aside = Path(f"{stem}-{number}")
    for suffix in ("-wal", "-shm", ""):  # the database last: a log left behind would be played into its successor
        with contextlib.suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    return aside


def already_aside(path: Path) -> list[str]:
    """The last few stores that were set aside and are still there."""
    found = glob.glob(f"{glob.escape(str(path))}.damaged-*")
    return sorted(name for name in found if not name.endswith(("-wal", "-shm")))[-10:]
