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

_MEASURED = ("record", "estimate")  # the streams that format 1 has
_STREAMS = (*_MEASURED, "alarm", "event", "correction")
_NOT_KEPT = ("backup", "revision", "day_total")  # the last two would go stale, and the next upgrade makes them anew
_REVISED_TABLES = (*_MEASURED, "history")
_REVISION_COLUMN = ", revision INTEGER NOT NULL DEFAULT 0"  # which format 2 gave to those tables
_SKIPPED_NUMBERS = 1_000_000  # as `heliolog restore` skips when nothing tells how far a store had got
_MARK_BYTES = 1024  # the fixed length of the daemon's mark

_PRIMARY_ERROR_CODE = 0xFF  # the mask that takes the details off one of SQLite's codes
_DISK_ERRORS = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_BUSY)  # as opposed to damage in the file


@dataclass(frozen=True)
class Reverted:
    """What became of the store."""

    records: int
    whole: bool  # whether it has all that the later store had
    aside: Path | None  # where the later store is kept, if there was one


def format_of(path: Path) -> int | None:
    """Return the number of a store's format, or None if it cannot be read."""
    number = _query_value(path, "PRAGMA user_version")
    return None if number is None else int(number)


def size_of(path: Path) -> int:
    """Return the bytes that a copy of a store may take: those of its file and its log."""
    files = (path, Path(f"{path.resolve()}-wal"))
    return sum(file.stat().st_size for file in files if file.exists())


def revert(path: Path, backup: Path, aside: Path, *, trusted: bool = True) -> Reverted:
    """Make the store anew in format 1 from itself, and keep what it was as `aside`. Raises Failure if it cannot.

    The backup stands in for what is damaged. If the store is another than the backup's, and the version that began it
    is not `trusted`, the backup replaces it.
    """
    store = path.resolve()  # the daemon keeps its mark beside a link to it, so `path` is still needed
    draft = store.with_name(f".{store.name}.part")
    sources = _choose_sources(store, backup, trusted)
    try:
        with _locked(store):
            _remove_draft(draft)
            _create_file(draft, like=store if store.exists() else store.parent)
            with closing(sqlite3.connect(draft.as_uri(), uri=True, isolation_level=None)) as copy:
                readable = {source: _copy_tables(source, copy) for source in sources}
                if not any(tables.get("record") for tables in readable.values()):
                    raise Failure(f"neither {store} nor its backup {backup.resolve()} can be read")
                (store_id,) = copy.execute("SELECT store_id FROM about").fetchone()
                is_whole = store in readable and all(readable[store].values())
                last_used = _skip_used_numbers(copy, _read_mark(path, store_id), is_whole)
                (records,) = copy.execute("SELECT count(*) FROM record").fetchone()
            _write_mark(path, store_id, {stream: last_used[stream] for stream in _MEASURED}, like=draft)
            os.sync()
            had_store = _replace_store(store, draft, aside)
            os.sync()
    except (sqlite3.Error, OSError) as error:
        raise Failure(f"{store} could not be put into the earlier format: {error}; check the disk's space") from None
    finally:
        _remove_draft(draft)
    return Reverted(records, is_whole, aside if had_store else None)


def _choose_sources(store: Path, backup: Path, trusted: bool) -> list[Path]:
    """Return which of the backup and the store the new file is to be made from, the older one first."""
    store_ids = {}
    for source in (backup, store):
        if store_id := _query_value(source, "SELECT store_id FROM about"):
            store_ids[source] = store_id
    if len(set(store_ids.values())) > 1:  # the store has been begun anew since the backup
        return [store] if trusted else [backup]
    if store in store_ids and _query_value(store, "PRAGMA quick_check(1)") == "ok":
        return [store]
    return list(store_ids)


def _copy_tables(source: Path, copy: sqlite3.Connection) -> dict[str, bool]:
    """Copy a store or a backup into `copy` as format 1, and return for each table whether it could be read."""
    copy.execute("ATTACH ? AS source", (_read_only_uri(source),))
    (application,) = copy.execute("PRAGMA source.application_id").fetchone()
    copy.executescript(f"PRAGMA main.application_id = {application}; PRAGMA main.user_version = 1")
    tables = _copy_schema(copy)
    readable = {table: _copy_rows(copy, table) for table in tables}
    copy.execute("DELETE FROM main.cursor WHERE output = 'estimator'")  # the step to format 2 enters it
    copy.execute("DETACH source")
    return readable


def _copy_schema(copy: sqlite3.Connection) -> list[str]:
    """Create in `copy` those tables and indexes of the attached source that it lacks. Return the tables to copy."""
    existing = {name for (name,) in copy.execute("SELECT name FROM main.sqlite_master")}
    tables_first = "SELECT name, tbl_name, sql FROM source.sqlite_master WHERE sql NOT NULL ORDER BY type DESC"
    tables = []
    for name, table, sql in copy.execute(tables_first).fetchall():
        if table in _NOT_KEPT:
            continue
        if name not in existing:
            copy.execute(sql.replace(_REVISION_COLUMN, "") if table in _REVISED_TABLES else sql)
        if name == table:
            tables.append(table)
    return tables


def _copy_rows(copy: sqlite3.Connection, table: str) -> bool:
    """Copy one table's rows from the attached source. Return False, and change nothing, if they are damaged.

    Records and estimates are added after those that `copy` has. The rows of any other table replace what it has.
    """
    columns = [name for _, name, *_ in copy.execute(f"PRAGMA main.table_info({table})") if name != "revision"]
    names = ", ".join(columns)
    insert = f"INSERT INTO main.{table} ({names}) SELECT {names} FROM source.{table}"
    if table in _MEASURED:
        statements = [f"{insert} WHERE seq > {_last_seq(copy, table)}"]
    else:
        statements = [f"DELETE FROM main.{table}", insert]
    try:
        with copy:
            copy.execute("BEGIN")
            for statement in statements:
                copy.execute(statement)
    except sqlite3.Error as error:
        if error.sqlite_errorcode & _PRIMARY_ERROR_CODE in _DISK_ERRORS:
            raise
        return False
    return True


def _skip_used_numbers(copy: sqlite3.Connection, marked: dict[str, int], is_whole: bool) -> dict[str, int]:
    """Return the last `seq` that each stream may have used, and enter it in `copy` as a restore would.

    `marked` is what the daemon's mark says. If there is none and the store was not whole, a wide margin is added.
    """
    skipped = dict(copy.execute("SELECT stream, seq FROM cursor WHERE output = 'restore'"))
    (newest_time,) = copy.execute("SELECT ifnull(max(time), 0) FROM record").fetchone()
    margin = 0
    if not is_whole and not marked:
        margin = _SKIPPED_NUMBERS + max(int(time.time()) - newest_time, 0)
    last_used = {}
    for stream in _STREAMS:
        last_stored = _last_seq(copy, stream)
        last_used[stream] = max(last_stored, marked.get(stream, 0), skipped.get(stream, 0)) + margin
        if last_used[stream] > last_stored:
            copy.execute("INSERT OR REPLACE INTO cursor VALUES ('restore', ?, ?)", (stream, last_used[stream]))
    return last_used


def _replace_store(store: Path, draft: Path, aside: Path) -> bool:
    """Put `draft` in the store's place, and keep the store as `aside`. Return False if there was no store to keep.

    Where the file system allows, there is a store at every moment, or after a power cut the daemon would begin anew.
    """
    with contextlib.suppress(sqlite3.Error), closing(sqlite3.connect(f"{store.as_uri()}?mode=rw", uri=True)) as old:
        old.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    for suffix in ("-wal", "-shm"):  # a log left behind would be played into its successor
        with contextlib.suppress(FileNotFoundError):
            Path(f"{store}{suffix}").rename(f"{aside}{suffix}")
    had_store = store.exists()
    if had_store:
        try:
            aside.hardlink_to(store)
        except PermissionError:  # a file system without links
            store.rename(aside)
    draft.replace(store)
    return had_store


@contextlib.contextmanager
def _locked(store: Path) -> Iterator[None]:
    """Hold the daemon's lock on a store for the length of the block. Raises Failure if a daemon has it.

    A daemon that was started by hand would otherwise write on into the file that is set aside.
    """
    with contextlib.ExitStack() as stack:
        try:
            lock_file = stack.enter_context(open(f"{store}.lock"))
            fcntl.flock(lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except FileNotFoundError:
            pass
        except BlockingIOError:
            raise Failure(f"{store} is in use by a daemon that is not the service; stop that one") from None
        yield


def _last_seq(copy: sqlite3.Connection, table: str) -> int:
    """Return the highest `seq` in a table of `copy`, or 0 if it is empty or absent, as some are in format 1."""
    with contextlib.suppress(sqlite3.Error):
        return int(copy.execute(f"SELECT ifnull(max(seq), 0) FROM main.{table}").fetchone()[0])
    return 0


def _read_mark(store: Path, store_id: str) -> dict[str, int]:
    """Return each stream's last `seq` from the mark beside the store, or nothing if there is no mark of this store."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        mark = json.loads(Path(f"{store}.mark").read_bytes())
        if mark["store_id"] == store_id:
            return dict(mark["last_seq"])
    return {}


def _write_mark(store: Path, store_id: str, last_seq: dict[str, int], like: Path) -> None:
    """Replace the mark beside the store with one that has these numbers, and the same owner as the file `like`.

    0.1.0 ignores a mark that names a stream that it does not know, and would then use a `seq` again.
    """
    draft = store.with_name(f".{store.name}.mark.part")
    draft.unlink(missing_ok=True)
    mark = {"store_id": store_id, "last_seq": last_seq, "cursors": [], "version": 1}
    _create_file(draft, like, json.dumps(mark).ljust(_MARK_BYTES))
    draft.replace(f"{store}.mark")


def _create_file(path: Path, like: Path, text: str = "") -> None:
    """Create a file that holds `text` and has the same owner as `like`, so that the service may write it."""
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o640), "w") as file:
        file.write(text)
        with contextlib.suppress(PermissionError):  # a file system without owners
            os.fchown(file.fileno(), like.stat().st_uid, like.stat().st_gid)


def _remove_draft(draft: Path) -> None:
    """Delete an unfinished store and its journal, if they exist."""
    for suffix in ("", "-journal"):
        Path(f"{draft}{suffix}").unlink(missing_ok=True)


def _query_value(path: Path, query: str) -> str | None:
    """Return the first value that a query gives in a store, as text, or None if it gives none or cannot be run."""
    with contextlib.suppress(sqlite3.Error):
        with closing(sqlite3.connect(_read_only_uri(path), uri=True, timeout=60)) as connection:
            row = connection.execute(query).fetchone()
        return None if row is None else str(row[0])
    return None


def _read_only_uri(path: Path) -> str:
    """Return the URI by which SQLite opens a file for reading only."""
    return f"{path.absolute().as_uri()}?mode=ro"
