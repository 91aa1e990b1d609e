"""A backup's contents take the place of the store's in one transaction, so a running daemon can go on after it."""

import glob
import sqlite3
import time
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

from heliolog.config.errors import UserError

from ...messages import iso
from ...runtime.instance_lock import InstanceLock
from . import file, ownership
from .amending import open_writer
from .backup import Backup, write_backup
from .checkpoint import read_checkpoint
from .reader import FOREVER, STREAMS, SUMMARIES
from .writer import ESTIMATOR

_MARGIN = 1_000_000  # numbers, in case the clock is wrong as well


def free_name(path: Path) -> Path:
    """Under which to keep what is being replaced."""
    stem = f"{path}.replaced-{iso(time.time()).replace(':', '').replace('-', '')}"
    return next(name for n in range(1, FOREVER) if not (name := Path(stem if n == 1 else f"{stem}-{n}")).exists())


def restore_store(backup: Backup, path: Path, files: Mapping[str, bytes]) -> Path | None:
    """Returns where the store that was there is kept: as a backup with the present `files`, or as it is if damaged."""
    kept = _aside_if_damaged(path)
    existed = path.exists() and path.stat().st_size > 0
    with open_writer(path, create=True) as store:
        store.query("ATTACH ? AS backup", f"{backup.path.absolute().as_uri()}?mode=ro")
        with store.transaction() as connection:
            if existed:  # under the lock, so that no record falls between the copy and the restore
                for draft in path.parent.glob(f".{glob.escape(path.name)}.replaced-*.part*"):
                    draft.unlink()  # of a restore that was killed, and as large as the store
                write_backup(path, files, kept := free_name(path))
            _replace(connection, backup, path, same=existed and store.store_id == backup.store_id)
        store.query("PRAGMA main.wal_checkpoint(PASSIVE)")
    return kept


def _aside_if_damaged(path: Path) -> Path | None:
    if not path.exists():
        return None
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, timeout=60)) as connection:
            if connection.execute("PRAGMA quick_check(1)").fetchone()[0] == "ok":
                return None
    except sqlite3.Error as error:
        if not file.is_damage(error):
            raise UserError(file.cause(error, path)) from None
    ownership.create(Path(f"{path.resolve()}.lock"))
    try:
        lock = InstanceLock(path)
    except UserError:
        raise UserError(f"{path} is damaged and must be set aside; stop the daemon, and restore again") from None
    with closing(lock):
        return file.set_aside(path, time.time())


def _replace(connection: sqlite3.Connection, backup: Backup, path: Path, *, same: bool) -> None:
    used, delivered, known = _reached(connection, backup, path, same=same)
    (amendment,) = connection.execute("SELECT ifnull(max(seq), 0) FROM main.amendment").fetchone()
    for (table,) in connection.execute("SELECT name FROM main.sqlite_master WHERE type = 'table'").fetchall():
        connection.execute(f"DELETE FROM main.{table}")
        if names := ", ".join(row[1] for row in connection.execute(f"PRAGMA backup.table_info({table})")):
            connection.execute(f"INSERT INTO main.{table} ({names}) SELECT {names} FROM backup.{table}")
    for stream, seq in file.skipped(connection).items():
        used[stream] = max(used.get(stream, 0), seq)
    (newest,) = connection.execute("SELECT ifnull(max(time), 0) FROM main.record").fetchone()
    # With no word of how far the store went on after the backup, it is taken to have used a number every second.
    unknown = 0 if known else _MARGIN + max(int(time.time()) - (backup.time or newest), 0)
    for stream in STREAMS.values():
        (last,) = connection.execute(f"SELECT ifnull(max(seq), 0) FROM main.{stream}").fetchone()
        used[stream] = max(used.get(stream, 0), last) + unknown
    used["times"] = used.get("times", 0) + 1  # by which a running daemon notices
    rows = [*((file.RESTORE, *each) for each in used.items()), *delivered]
    upsert = "INSERT INTO main.cursor VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET seq = max(seq, excluded.seq)"
    connection.executemany(upsert, rows)
    query = "INSERT OR IGNORE INTO main.cursor SELECT ?, 'record', ifnull(max(seq), 0) FROM main.record"
    connection.execute(query, (ESTIMATOR,))  # a store of format 1 has no such cursor
    query = "INSERT INTO main.amendment SELECT max(ifnull(max(seq), 0), ?1) + 1, -?2, ?2, ?2 FROM main.amendment"
    connection.execute(query, (amendment, FOREVER))


def _reached(
    connection: sqlite3.Connection, backup: Backup, path: Path, *, same: bool
) -> tuple[dict[str, int], list[tuple[str, str, int]], bool]:
    """The last `seq` used here, what outputs have had of the backup's own store, and whether anything tells of that."""
    used, delivered = file.skipped(connection), []
    checkpoint = read_checkpoint(path)
    for stream in STREAMS.values():
        (last,) = connection.execute(f"SELECT ifnull(max(seq), 0) FROM main.{stream}").fetchone()
        used[stream] = max(used.get(stream, 0), last, checkpoint.last_seq.get(stream, 0) if checkpoint else 0)
    if same:
        delivered += connection.execute("SELECT * FROM main.cursor").fetchall()
    if checkpoint and checkpoint.store_id == backup.store_id:
        delivered, same = delivered + checkpoint.cursors, True
    return used, [each for each in delivered if each[0] not in (SUMMARIES, file.RESTORE)], same
