"""A backup is a copy of the store with one more table, which holds the station's files. `export --store` reads it.

SQLite has no checksums, so a digest follows its last page, where it does not look.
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

from . import ownership
from .schema import version

STATION_FILE, CALIBRATION, PROFILES = "station.toml", "calibration.json", "profiles/"
_NAME = re.compile(r"station\.toml|calibration\.json|profiles/[^./\0][^/\0]*\.toml")
_FORMAT = 1
_SEAL = b"heliolog sha256 "
_SEAL_BYTES = len(_SEAL) + 32


class About(msgspec.Struct, frozen=True):
    """What a backup says of itself."""

    time: int
    heliolog: str = VERSION
    version: int = _FORMAT


@dataclass(frozen=True)
class Backup:
    """One that has been checked. A plain store is a backup without files."""

    path: Path
    store_id: str
    time: int | None
    files: dict[str, bytes]


def places(path: Path, config: StationFile) -> dict[str, Path]:
    """The station's files, by their names in a backup. Keys, certificates and password files are not among them."""
    found = {STATION_FILE: path}
    if config.estimator.calibration:
        found[CALIBRATION] = config.estimator.calibration
    if config.profiles:
        found |= {PROFILES + each.name: each for each in sorted(config.profiles.folder.glob("[!.]*.toml"))}
    return found


def write_backup(store: Path, files: Mapping[str, bytes], target: Path) -> None:
    """The store as of one moment, whatever is being written to it. `target` appears only once it is whole."""
    with drafting(target, 0o600) as draft:  # the station file may hold a password
        with closing(_read_only(store)) as source, closing(sqlite3.connect(draft)) as copy:
            copy.execute("PRAGMA journal_mode = OFF")
            source.backup(copy)
        with closing(sqlite3.connect(draft)) as copy:
            copy.executescript("PRAGMA journal_mode = OFF; CREATE TABLE backup (name TEXT PRIMARY KEY, body BLOB)")
            with copy:
                rows = {**files, "about": msgspec.json.encode(About(int(time.time())))}
                copy.executemany("INSERT INTO backup VALUES (?, ?)", rows.items())
            _check(copy)
        with draft.open("r+b") as file:
            file.write(_SEAL + _digest(file, draft.stat().st_size))


def read_backup(path: Path) -> Backup:
    """Raises UserError unless the whole of it can be read."""
    try:
        sealed = _is_sealed(path)
        with closing(_read_only(path)) as connection:
            if not version(connection, path):
                raise sqlite3.DatabaseError("it is empty")
            _check(connection)
            (store_id,) = connection.execute("SELECT store_id FROM about").fetchone()
            plain = not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'backup'").fetchone()
            files = {} if plain else dict(connection.execute("SELECT name, CAST(body AS BLOB) FROM backup"))
        if not plain and not sealed:
            raise sqlite3.DatabaseError("its end is missing")
        about = None if plain else msgspec.json.decode(files.pop("about", b""), type=About)
    except OSError as error:
        raise UserError(f"{path} cannot be read: {error.strerror}; check the path, or use sudo") from None
    except (sqlite3.Error, ValueError, TypeError) as error:
        raise UserError(f"{path} is not a whole heliolog backup: {error}; nothing was changed") from None
    if about and about.version > _FORMAT:
        raise UserError(f"{path} was made by heliolog {about.heliolog}; upgrade heliolog to restore it")
    for name in files:
        if not _NAME.fullmatch(str(name)):
            raise UserError(f"{path} holds {name!r}, which is none of a station's files; nothing was changed")
    return Backup(path, store_id, about.time if about else None, files)


@contextmanager
def drafting(target: Path, mode: int, like: Path | None = None) -> Iterator[Path]:
    """An empty file, which takes the place of `target` once it is written and on the disk."""
    target = Path(os.path.realpath(target))
    draft = target.with_name(f".{target.name}.part")  # one name, so that the next try clears up after a kill
    parts = [Path(f"{draft}{suffix}") for suffix in ("", "-wal", "-shm")]
    try:
        for each in parts:
            each.unlink(missing_ok=True)
        os.close(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600))
        ownership.hand_over(draft, like)
        yield draft
        ownership.set_mode(draft, mode)
        _sync(draft)
        draft.replace(target)
        _sync(target.parent)
    finally:
        for each in filter(os.path.lexists, parts):
            each.unlink()


def _is_sealed(path: Path) -> bool:
    """Whether it has a digest. Raises ValueError if that is not the digest of the rest."""
    with path.open("rb") as file:
        file.seek(size := max(path.stat().st_size - _SEAL_BYTES, 0))
        if not (seal := file.read(_SEAL_BYTES)).startswith(_SEAL):
            return False
        if seal != _SEAL + _digest(file, size):
            raise ValueError("it has changed since it was made")
    return True


def _digest(file: BinaryIO, size: int) -> bytes:
    digest = hashlib.sha256()
    file.seek(0)
    for done in range(0, size, 1 << 20):
        digest.update(file.read(min(size - done, 1 << 20)))
    return digest.digest()


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _read_only(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, timeout=60)


def _check(connection: sqlite3.Connection) -> None:
    if (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise sqlite3.DatabaseError(verdict.splitlines()[-1])
