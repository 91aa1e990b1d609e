"""The database file: opening it, telling why it failed, and setting it aside when it is damaged."""

import contextlib
import glob
import itertools
import os
import sqlite3
from pathlib import Path

import msgspec

from ...messages import iso
from .space import free_bytes

_BUSY_SECONDS = 2  # The daemon must not wait long for a command, since it can hold its entries in memory.
_READER_BUSY_SECONDS = 60
_DAMAGE_CODES = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_PRIMARY_CODE_MASK = 0xFF  # The higher bits of SQLite's error codes only give details.
_FULL_BELOW_BYTES = 64 * 1024
_MAX_LISTED_ASIDE = 10


def connect(path: Path) -> sqlite3.Connection:
    """Open or create a database for writing, with a connection that leaves transactions to its caller."""
    path.parent.mkdir(parents=True, exist_ok=True)
    connection = sqlite3.connect(
        path.absolute().as_uri(), uri=True, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False
    )
    connection.text_factory = lambda data: data.decode(errors="replace")
    return connection


def read_only_uri(path: Path) -> str:
    """Return the URI under which SQLite opens a file without ever changing or creating it."""
    return f"{path.absolute().as_uri()}?mode=ro"


def connect_read_only(path: Path) -> sqlite3.Connection:
    """Open a database for reading only."""
    return sqlite3.connect(read_only_uri(path), uri=True, timeout=_READER_BUSY_SECONDS)


def inode(path: Path) -> int | None:
    """Return the number that tells the file at `path` from another that takes its place, or None if there is none."""
    try:
        return path.stat().st_ino
    except OSError:
        return None


def first_flaw(connection: sqlite3.Connection) -> str | None:
    """Read a whole database, and return SQLite's words for the first flaw in it, or None if it is sound."""
    verdict: str = connection.execute("PRAGMA quick_check(1)").fetchone()[0]
    if verdict == "ok":
        return None
    return verdict.splitlines()[-1]


def is_damage(error: Exception) -> bool:
    """Return whether an error is the fault of the file's contents, rather than of the disk under it."""
    return isinstance(error, msgspec.DecodeError) or _primary_code(error) in _DAMAGE_CODES


def is_lack_of_space(error: Exception) -> bool:
    """Return whether an error is SQLite's for a disk, or a file, that has no room."""
    return _primary_code(error) == sqlite3.SQLITE_FULL


def _primary_code(error: Exception) -> int:
    """Return SQLite's code for an error, or 0 if the error is not SQLite's."""
    code: int = getattr(error, "sqlite_errorcode", 0)
    return code & _PRIMARY_CODE_MASK


def explain(error: Exception, path: Path) -> str:
    """Say in words for the user why the store at `path` cannot be used."""
    with contextlib.suppress(OSError):
        if os.statvfs(path.parent).f_flag & os.ST_RDONLY:
            return f"the disk under {path} is read-only"
    if is_lack_of_space(error) or free_bytes(path) < _FULL_BELOW_BYTES:
        return f"the disk under {path} is full"
    return f"{path} cannot be used: {error}; check the disk's space and the folder's permissions"


def unused_name(path: Path, label: str, now: float) -> Path:
    """Return a name beside `path` that no file has, such as `station.db.damaged-20260601T160000Z`."""
    stamp = iso(now).replace(":", "").replace("-", "")
    stem = f"{path}.{label}-{stamp}"
    candidate = Path(stem)
    numbers = itertools.count(2)
    while candidate.exists():
        candidate = Path(f"{stem}-{next(numbers)}")
    return candidate


def set_aside(path: Path, now: float) -> Path:
    """Rename a damaged store together with its log, and return its new name."""
    aside = unused_name(path, "damaged", now)
    # The database goes last, because a log that was left behind would be played into its successor.
    for suffix in ("-wal", "-shm", ""):
        with contextlib.suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    return aside


def already_aside(path: Path) -> list[str]:
    """Return the names of the last few damaged stores that were set aside and are still there."""
    names = glob.glob(f"{glob.escape(str(path))}.damaged-*")
    databases = sorted(name for name in names if not name.endswith(("-wal", "-shm")))
    return databases[-_MAX_LISTED_ASIDE:]
