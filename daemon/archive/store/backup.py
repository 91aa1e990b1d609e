"""Writing and checking backups.

A backup is a copy of the store with one more table, `backup`, which holds the station's files. It is therefore a store
itself, and `export --store` reads it. SQLite has no checksums, so a seal with the file's SHA-256 digest follows the
last page, where SQLite does not look.
"""

import hashlib
import os
import re
import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import msgspec

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.config.version import VERSION

from . import file, ownership
from .schema import version

# The names of the station's files inside a backup.
STATION_FILE = "station.toml"
CALIBRATION = "calibration.json"
PROFILES = "profiles/"
_VALID_NAME = re.compile(r"station\.toml|calibration\.json|profiles/[^./\0][^/\0]*\.toml")
_ABOUT = "about"

_FORMAT = 1
_SEAL_PREFIX = b"heliolog sha256 "
_SEAL_BYTES = len(_SEAL_PREFIX) + hashlib.sha256().digest_size
_CHUNK_BYTES = 1 << 20
_OWNER_ONLY = 0o600


class BackupError(UserError):
    """A backup could not be made, or cannot be used. The message says why, and what to do."""


class About(msgspec.Struct, frozen=True):
    """What a backup says of itself: when it was made, by which release, and in which format."""

    time: int
    heliolog: str = VERSION
    version: int = _FORMAT


@dataclass(frozen=True)
class Backup:
    """A backup that has been checked. A plain store counts as a backup without files or a time."""

    path: Path
    store_id: str
    time: int | None
    files: dict[str, bytes]  # by their names in the backup


def station_files(path: Path, config: StationFile) -> dict[str, Path]:
    """Return the files that a backup takes, by their names in it. `path` is the station file's.

    Keys, certificates and password files are not among them.
    """
    files = {STATION_FILE: path}
    if config.estimator.calibration:
        files[CALIBRATION] = config.estimator.calibration
    if config.profiles:
        for profile in sorted(config.profiles.folder.glob("[!.]*.toml")):
            files[PROFILES + profile.name] = profile
    return files


def write_backup(store: Path, files: Mapping[str, bytes], target: Path) -> None:
    """Back up a store as of one moment, whatever is being written to it. Raises BackupError.

    `target` appears only once it is whole, and only its owner may read it, since the files may hold a secret.
    """
    try:
        with drafting(target, _OWNER_ONLY) as draft:
            _copy_store(store, draft)
            _add_files(draft, files)
            _seal(draft)
    except OSError as error:
        advice = "check the path and its permissions"
        raise BackupError(f"no backup was made: {target}: {error.strerror}; {advice}") from None
    except sqlite3.Error as error:
        raise BackupError(f"no backup was made of {store}: {error}; check the free space under {target}") from None


def _copy_store(store: Path, draft: Path) -> None:
    """Copy every page of a store into an empty file."""
    with closing(file.connect_read_only(store)) as source, closing(sqlite3.connect(draft)) as copy:
        copy.execute("PRAGMA journal_mode = OFF")
        source.backup(copy)


def _add_files(draft: Path, files: Mapping[str, bytes]) -> None:
    """Add the table of the station's files to a copy of the store, and check the result."""
    rows = {**files, _ABOUT: msgspec.json.encode(About(int(time.time())))}
    with closing(sqlite3.connect(draft)) as copy:
        copy.executescript("PRAGMA journal_mode = OFF; CREATE TABLE backup (name TEXT PRIMARY KEY, body BLOB)")
        with copy:
            copy.executemany("INSERT INTO backup VALUES (?, ?)", rows.items())
        _check_pages(copy)


def _seal(draft: Path) -> None:
    """Append the digest of a file to it."""
    with draft.open("r+b") as opened:
        opened.write(_SEAL_PREFIX + _digest(opened, draft.stat().st_size))


def read_backup(path: Path) -> Backup:
    """Check the whole of a backup, or of a plain store, and describe it. Raises BackupError."""
    try:
        is_sealed = _verify_seal(path)
        store_id, files = _read_contents(path)
        if files is None:
            return Backup(path, store_id, time=None, files={})
        if not is_sealed:
            raise ValueError("its end is missing")
        about = msgspec.json.decode(files.pop(_ABOUT, b""), type=About)
    except OSError as error:
        raise BackupError(f"{path} cannot be read: {error.strerror}; check the path, or use sudo") from None
    except (sqlite3.Error, ValueError, TypeError) as error:
        raise BackupError(f"{path} is not a whole heliolog backup: {error}; nothing was changed") from None
    if about.version > _FORMAT:
        raise BackupError(f"{path} was made by heliolog {about.heliolog}; upgrade heliolog to restore it")
    for name in files:
        if not _VALID_NAME.fullmatch(str(name)):
            raise BackupError(f"{path} holds {name!r}, which is none of a station's files; nothing was changed")
    return Backup(path, store_id, about.time, files)


def _read_contents(path: Path) -> tuple[str, dict[str, bytes] | None]:
    """Check a backup's pages, and return its `store_id` and its table of files, which a plain store lacks."""
    with closing(file.connect_read_only(path)) as connection:
        if version(connection, path) == 0:
            raise ValueError("it is empty")
        _check_pages(connection)
        (store_id,) = connection.execute("SELECT store_id FROM about").fetchone()
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'backup'").fetchone():
            return store_id, None
        return store_id, dict(connection.execute("SELECT name, CAST(body AS BLOB) FROM backup"))


def _check_pages(connection: sqlite3.Connection) -> None:
    """Raise sqlite3.DatabaseError if a database is damaged."""
    if flaw := file.first_flaw(connection):
        raise sqlite3.DatabaseError(flaw)


def _verify_seal(path: Path) -> bool:
    """Return whether a file ends in a seal. Raises ValueError if the seal does not match the rest."""
    with path.open("rb") as opened:
        sealed_bytes = max(path.stat().st_size - _SEAL_BYTES, 0)
        opened.seek(sealed_bytes)
        seal = opened.read(_SEAL_BYTES)
        if not seal.startswith(_SEAL_PREFIX):
            return False
        if seal != _SEAL_PREFIX + _digest(opened, sealed_bytes):
            raise ValueError("it has changed since it was made")
    return True


def _digest(opened: BinaryIO, size: int) -> bytes:
    """Return the SHA-256 digest of the first `size` bytes of a file, which is left positioned after them."""
    digest = hashlib.sha256()
    opened.seek(0)
    for offset in range(0, size, _CHUNK_BYTES):
        digest.update(opened.read(min(size - offset, _CHUNK_BYTES)))
    return digest.digest()


@contextmanager
def drafting(target: Path, mode: int, like: Path | None = None) -> Iterator[Path]:
    """Yield an empty file to write, which takes the place of `target` once it is whole and on the disk.

    It gets this `mode`, and the owner of `like` or else of its folder.
    """
    target = Path(os.path.realpath(target))
    draft = target.with_name(f".{target.name}.part")  # always this name, so that the next try clears up after a kill
    try:
        _remove_draft(draft)
        os.close(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, _OWNER_ONLY))
        ownership.hand_over(draft, like)
        yield draft
        ownership.set_mode(draft, mode)
        _sync(draft)
        draft.replace(target)
        _sync(target.parent)
    finally:
        _remove_draft(draft)


def _remove_draft(draft: Path) -> None:
    """Delete a draft, and the files that SQLite may have left beside it."""
    for suffix in ("", "-wal", "-shm"):
        leftover = f"{draft}{suffix}"
        if os.path.lexists(leftover):
            os.unlink(leftover)


def _sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
