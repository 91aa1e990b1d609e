"""Putting a store back into format 1, which is 0.1.0's, without losing what was recorded since the upgrade.

Most of the later tables stay in it. 0.1.0 never looks at them, and the next upgrade takes them up again.
"""

import contextlib
import fcntl
import json
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from .shell import Failure

_MEASURED = ("record", "estimate")
_STREAMS = (*_MEASURED, "alarm", "event", "correction")
_NOT_KEPT = ("backup", "revision", "day_total")  # the last two would go stale, and the next upgrade makes them anew
_REVISION = ", revision INTEGER NOT NULL DEFAULT 0"  # the column that format 2 gave to the readings
_MARGIN = 1_000_000  # numbers, as `heliolog restore` skips when nothing tells how far a store had got


@dataclass(frozen=True)
class Reverted:
    """What became of the store."""

    records: int
    whole: bool  # whether it has all that the later store had
    aside: Path | None


def format_of(path: Path) -> int | None:
    """None if it cannot be read."""
    number = _first(path, "PRAGMA user_version")
    return None if number is None else int(number)


def size_of(path: Path) -> int:
    """The bytes that a copy of it may take."""
    return sum(each.stat().st_size for each in (path, Path(f"{path.resolve()}-wal")) if each.exists())


def revert(path: Path, backup: Path, aside: Path, *, trusted: bool = True) -> Reverted:
    """Make the store anew from itself, and keep what it was as `aside`. The backup stands in for what is damaged.

    If it is another store than the backup's, and the version that began it is not `trusted`, the backup replaces it.
    """
    store = path.resolve()  # the daemon keeps its mark beside a link to it
    draft = store.with_name(f".{store.name}.part")
    ids = {each: found for each in (backup, store) if (found := _first(each, "SELECT store_id FROM about"))}
    if len({*ids.values()}) > 1:
        del ids[backup if trusted else store]
    elif _first(store, "PRAGMA quick_check(1)") == "ok" and store in ids:
        ids.pop(backup, None)
    try:
        with _alone(store):
            _remove(draft)
            _create(draft, like=store if store.exists() else store.parent)
            with closing(sqlite3.connect(draft.as_uri(), uri=True, isolation_level=None)) as copy:
                read = {source: _copy(source, copy) for source in ids}
                if not any(tables.get("record") for tables in read.values()):
                    raise Failure(f"neither {store} nor its backup {backup.resolve()} can be read")
                (store_id,) = copy.execute("SELECT store_id FROM about").fetchone()
                whole = store in read and all(read[store].values())
                used = _used(copy, _marked(path, store_id), whole)
                (records,) = copy.execute("SELECT count(*) FROM record").fetchone()
            _mark(path, store_id, {stream: used[stream] for stream in _MEASURED}, like=draft)
            os.sync()
            existed = _replace(store, draft, aside)
            os.sync()
    except (sqlite3.Error, OSError) as error:
        raise Failure(f"{store} could not be put into the earlier format: {error}; check the disk's space") from None
    finally:
        _remove(draft)
    return Reverted(records, whole, aside if existed else None)


def _copy(source: Path, copy: sqlite3.Connection) -> dict[str, bool]:
    """Add its readings, and put its other tables in the place of those that are there. Says which could be read."""
    copy.execute("ATTACH ? AS source", (_read_only(source),))
    (application,) = copy.execute("PRAGMA source.application_id").fetchone()
    copy.executescript(f"PRAGMA main.application_id = {application}; PRAGMA main.user_version = 1")
    read, have = {}, {name for (name,) in copy.execute("SELECT name FROM main.sqlite_master")}
    query = "SELECT name, tbl_name, sql FROM source.sqlite_master WHERE sql NOT NULL ORDER BY type DESC"
    parts = [part for part in copy.execute(query) if part[1] not in _NOT_KEPT]
    for name, table, sql in parts:
        if name not in have:
            copy.execute(sql.replace(_REVISION, "") if table in (*_MEASURED, "history") else sql)
    for table in (name for name, table, _ in parts if name == table):
        names = ", ".join(row[1] for row in copy.execute(f"PRAGMA main.table_info({table})") if row[1] != "revision")
        later = f"WHERE seq > {_last_seq(copy, table)}" if table in _MEASURED else ""
        try:
            with copy:
                copy.execute("BEGIN")
                if not later:
                    copy.execute(f"DELETE FROM main.{table}")
                copy.execute(f"INSERT INTO main.{table} ({names}) SELECT {names} FROM source.{table} {later}")
            read[table] = True
        except sqlite3.Error as error:
            if error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_BUSY):
                raise
            read[table] = False
    copy.execute("DELETE FROM main.cursor WHERE output = 'estimator'")  # the step to format 2 enters it
    copy.execute("DETACH source")
    return read


def _used(copy: sqlite3.Connection, marked: dict[str, int], whole: bool) -> dict[str, int]:
    """The last `seq` that each stream may have used. It is entered as a restore's is, for the next upgrade."""
    skipped = dict(copy.execute("SELECT stream, seq FROM cursor WHERE output = 'restore'"))
    (newest,) = copy.execute("SELECT ifnull(max(time), 0) FROM record").fetchone()
    unknown = 0 if whole or marked else _MARGIN + max(int(time.time()) - newest, 0)
    used = {each: max(_last_seq(copy, each), marked.get(each, 0), skipped.get(each, 0)) + unknown for each in _STREAMS}
    beyond = [(stream, seq) for stream, seq in used.items() if seq > _last_seq(copy, stream)]
    copy.executemany("INSERT OR REPLACE INTO cursor VALUES ('restore', ?, ?)", beyond)
    return used


def _replace(store: Path, draft: Path, aside: Path) -> bool:
    """False if there was no store. There is one at every moment, or after a power cut the daemon would begin anew."""
    with contextlib.suppress(sqlite3.Error), closing(sqlite3.connect(f"{store.as_uri()}?mode=rw", uri=True)) as last:
        last.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    for suffix in ("-wal", "-shm"):  # a log left behind would be played into its successor
        with contextlib.suppress(FileNotFoundError):
            Path(f"{store}{suffix}").rename(f"{aside}{suffix}")
    if existed := store.exists():
        try:
            aside.hardlink_to(store)
        except PermissionError:  # a file system without links
            store.rename(aside)
    draft.replace(store)
    return existed


@contextlib.contextmanager
def _alone(store: Path) -> Iterator[None]:
    """A daemon that was started by hand would write on into the file that is set aside."""
    with contextlib.ExitStack() as stack:
        try:
            fcntl.flock(stack.enter_context(open(f"{store}.lock")), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except FileNotFoundError:
            pass
        except BlockingIOError:
            raise Failure(f"{store} is in use by a daemon that is not the service; stop that one") from None
        yield


def _last_seq(copy: sqlite3.Connection, table: str) -> int:
    with contextlib.suppress(sqlite3.Error):  # a backup of format 1 lacks some
        return int(copy.execute(f"SELECT ifnull(max(seq), 0) FROM main.{table}").fetchone()[0])
    return 0


def _marked(store: Path, store_id: str) -> dict[str, int]:
    """How far the daemon last noted that this store had got."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        mark = json.loads(Path(f"{store}.mark").read_bytes())
        return dict(mark["last_seq"]) if mark["store_id"] == store_id else {}
    return {}


def _mark(store: Path, store_id: str, last_seq: dict[str, int], like: Path) -> None:
    """0.1.0 ignores a mark that names a stream that it does not know, and would then use a `seq` again."""
    draft = store.with_name(f".{store.name}.mark.part")
    draft.unlink(missing_ok=True)
    mark = {"store_id": store_id, "last_seq": last_seq, "cursors": [], "version": 1}
    _create(draft, like, json.dumps(mark).ljust(1024))
    draft.replace(f"{store}.mark")


def _create(path: Path, like: Path, text: str = "") -> None:
    """A new file that the service may write."""
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o640), "w") as file:
        file.write(text)
        with contextlib.suppress(PermissionError):  # a file system without owners
            os.fchown(file.fileno(), like.stat().st_uid, like.stat().st_gid)


def _remove(draft: Path) -> None:
    for suffix in ("", "-journal"):
        Path(f"{draft}{suffix}").unlink(missing_ok=True)


def _first(path: Path, query: str) -> str | None:
    """The first value of a query, if the file can be read."""
    with contextlib.suppress(sqlite3.Error), closing(sqlite3.connect(_read_only(path), uri=True, timeout=60)) as file:
        return next((str(row[0]) for row in file.execute(query)), None)
    return None


def _read_only(path: Path) -> str:
    return f"{path.absolute().as_uri()}?mode=ro"
