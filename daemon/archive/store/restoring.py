"""Putting a backup's contents in the place of the store's.

The file stays where it is, and its tables are replaced in one transaction. A restore that is cut short therefore
changes nothing, and a running daemon can go on after it. That transaction:

1. keeps a copy of the present store, so that the restore can be undone;
2. notes how far the present store and its outputs had got, and what they had announced;
3. replaces the rows of every table;
4. puts the used numbers out of use (`numbering.py`), and keeps each output from repeating what it has delivered;
5. adds the clears and withdrawals that subscribers need (`retractions.py`).
"""

import glob
import json
import sqlite3
import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from heliolog.config.errors import UserError

from ...messages import Alarm, Correction
from ...runtime.instance_lock import ask
from ..documents import ALARM_DELIVERY_START, SPARKPLUG_SESSION
from . import file, numbering
from .amending import append_within, daemon_kept_out, open_writer
from .backup import Backup, write_backup
from .checkpoint import Checkpoint, read_checkpoint
from .reader import FOREVER, STREAMS, SUMMARIES
from .retractions import Announcements, alarms_to_add, corrections_to_add, read_announcements
from .writer import ESTIMATOR

_SKIPPED_WHEN_UNKNOWN = 1_000_000  # numbers, on top of one for each second, in case the clock is wrong as well
_DOCUMENTS_ABOUT_PEERS = (ALARM_DELIVERY_START.name, SPARKPLUG_SESSION.name)  # A restore cannot take the peers back.


class RestoreError(UserError):
    """A restore stopped without losing anything. The message says why, and what to do."""

    @classmethod
    def stopped_by(cls, error: Exception) -> "RestoreError":
        """Return the error for a failure that the user can put right before trying again."""
        return cls(f"the restore stopped: {error}; nothing is lost, so fix that and restore again")


@dataclass(frozen=True)
class Restored:
    """What a restore has done."""

    kept: Path | None  # the store that was there before, if there was one
    alarms: list[Alarm]  # that were added for the subscribers
    corrections: list[Correction]  # likewise


@dataclass(frozen=True)
class _Continuation:
    """What the restored store takes over from the one that it replaces."""

    used: dict[str, int]  # by stream, the highest `seq` that is known to have been used here
    is_known: bool  # whether anything here tells how far the backup's own store went on after the backup
    cursors: list[tuple[str, str, int]]  # output, stream and `seq`, in the backup's own store
    documents: list[tuple[str, str, str]]  # kind, key and body


def name_for_replaced(path: Path) -> Path:
    """Return an unused name under which to keep a file that a restore replaces."""
    return file.unused_name(path, "replaced", time.time())


def restore_store(backup: Backup, path: Path, present_files: Mapping[str, bytes]) -> Restored:
    """Restore a backup into the store at `path`, which need not exist. Any failure is raised as a UserError.

    The store that was there is kept as a backup with the `present_files`, or as it is if it is damaged.
    """
    try:
        return _restore(backup, path, present_files)
    except (OSError, sqlite3.Error) as error:
        raise RestoreError.stopped_by(error) from None


def _restore(backup: Backup, path: Path, present_files: Mapping[str, bytes]) -> Restored:
    """Take the steps that the module's docstring lists."""
    kept = _set_aside_if_damaged(path)
    announced = _announcements_of_damaged(kept, read_checkpoint(path))
    has_store = path.exists() and path.stat().st_size > 0
    still_standing = _alarms_of_running_daemon(path)
    with open_writer(path, create=True) as store:
        store.query("ATTACH ? AS backup", file.read_only_uri(backup.path))
        with store.transaction() as connection:
            checkpoint = read_checkpoint(path)
            if has_store:  # inside the transaction, so that no record falls between the copy and the restore
                kept = _keep_copy(path, present_files)
                announced = read_announcements(connection, store.store_id, checkpoint)
            continuation = _continuation(connection, backup, checkpoint, is_same=store.store_id == backup.store_id)
            last_amendment = store.amendment()

            _replace_tables(connection)
            _skip_used_numbers(connection, backup, continuation)
            _keep_peers_state(connection, continuation)
            _announce_new_past(connection, last_amendment)

            now = int(time.time())
            restored = read_announcements(connection, backup.store_id)
            alarms = alarms_to_add(announced, restored, still_standing, now)
            corrections = corrections_to_add(announced, restored, now)
            for alarm in alarms:
                append_within(connection, alarm)
            for correction in corrections:
                append_within(connection, correction)
        store.query("PRAGMA main.wal_checkpoint(PASSIVE)")
    return Restored(kept, alarms, corrections)


def _set_aside_if_damaged(path: Path) -> Path | None:
    """Rename the store if it is damaged, since it could not be written to, and return its new name."""
    if not path.exists() or not _is_damaged(path):
        return None
    with daemon_kept_out(path, f"{path} is damaged and must be set aside; stop the daemon, and restore again"):
        return file.set_aside(path, time.time())


def _is_damaged(path: Path) -> bool:
    """Read a whole store, and return whether it is damaged. Raises RestoreError if it cannot be read at all."""
    try:
        with closing(file.connect_read_only(path)) as connection:
            return file.first_flaw(connection) is not None
    except sqlite3.Error as error:
        if file.is_damage(error):
            return True
        raise RestoreError(file.explain(error, path)) from None


def _announcements_of_damaged(damaged: Path | None, checkpoint: Checkpoint | None) -> Announcements:
    """Return what can still be read of a damaged store's alarms and corrections, which is nothing if there is none."""
    if damaged is None:
        return Announcements()
    with closing(file.connect_read_only(damaged)) as connection:
        return read_announcements(connection, store_id=None, checkpoint=checkpoint)


def _alarms_of_running_daemon(path: Path) -> set[str]:
    """Return the ids of the alarms that stand in the daemon on this store, or none if no daemon answers."""
    answer = ask(path)
    if answer is None:
        return set()
    return {alarm["id"] for alarm in json.loads(answer).get("alarms", ())}


def _keep_copy(path: Path, present_files: Mapping[str, bytes]) -> Path:
    """Back up the store that is about to be replaced, beside it, and return the backup's name."""
    # A restore that was killed leaves a draft that is as large as the store.
    for draft in path.parent.glob(f".{glob.escape(path.name)}.replaced-*.part*"):
        draft.unlink()
    copy = name_for_replaced(path)
    write_backup(path, present_files, copy)
    return copy


def _continuation(
    connection: sqlite3.Connection, backup: Backup, checkpoint: Checkpoint | None, *, is_same: bool
) -> _Continuation:
    """Gather what must outlast the restore. `is_same` says whether the backup was made of the present store."""
    used = numbering.skipped_by_restores(connection)
    noted = checkpoint.last_seq if checkpoint else {}
    for stream in STREAMS.values():
        used[stream] = max(used.get(stream, 0), numbering.last_stored(connection, stream), noted.get(stream, 0))

    is_known = is_same
    cursors: list[tuple[str, str, int]] = []
    documents: list[tuple[str, str, str]] = []
    if is_same:
        cursors += connection.execute("SELECT output, stream, seq FROM main.cursor")
        for kind in _DOCUMENTS_ABOUT_PEERS:
            documents += connection.execute("SELECT kind, key, body FROM main.document WHERE kind = ?", (kind,))
    if checkpoint and checkpoint.store_id == backup.store_id:
        is_known = True
        cursors += checkpoint.cursors
    # The summaries go back with the backup, so their cursor must too.
    cursors = [cursor for cursor in cursors if cursor[0] not in (SUMMARIES, numbering.RESTORE)]
    return _Continuation(used, is_known, cursors, documents)


def _replace_tables(connection: sqlite3.Connection) -> None:
    """Replace the rows of each table with the backup's. A backup of an older format lacks some tables and columns."""
    for (table,) in connection.execute("SELECT name FROM main.sqlite_master WHERE type = 'table'").fetchall():
        connection.execute(f"DELETE FROM main.{table}")
        columns = ", ".join(name for _, name, *_ in connection.execute(f"PRAGMA backup.table_info({table})"))
        if columns:
            connection.execute(f"INSERT INTO main.{table} ({columns}) SELECT {columns} FROM backup.{table}")


def _skip_used_numbers(connection: sqlite3.Connection, backup: Backup, continuation: _Continuation) -> None:
    """Put out of use every `seq` that either store has used, or that the backup's may have used since."""
    used = dict(continuation.used)
    for stream, seq in numbering.skipped_by_restores(connection).items():
        used[stream] = max(used.get(stream, 0), seq)
    unknown = 0 if continuation.is_known else _numbers_used_at_most(connection, backup)
    for stream in STREAMS.values():
        used[stream] = max(used[stream], numbering.last_stored(connection, stream)) + unknown
    used[numbering.RESTORE_COUNT] = used.get(numbering.RESTORE_COUNT, 0) + 1
    rows = [(numbering.RESTORE, stream, seq) for stream, seq in used.items()]
    connection.executemany("INSERT OR REPLACE INTO main.cursor VALUES (?, ?, ?)", rows)


def _numbers_used_at_most(connection: sqlite3.Connection, backup: Backup) -> int:
    """Return how many numbers the backup's store may have used since the backup, which is taken as one each second."""
    (newest_record,) = connection.execute("SELECT ifnull(max(time), 0) FROM main.record").fetchone()
    made_at: int = backup.time or newest_record
    return _SKIPPED_WHEN_UNKNOWN + max(int(time.time()) - made_at, 0)


def _keep_peers_state(connection: sqlite3.Connection, continuation: _Continuation) -> None:
    """Move each cursor on to what its output has delivered since the backup, and keep what is known of the peers."""
    move_on = "INSERT INTO main.cursor VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET seq = max(seq, excluded.seq)"
    connection.executemany(move_on, continuation.cursors)
    connection.executemany("INSERT OR REPLACE INTO main.document VALUES (?, ?, ?)", continuation.documents)
    # A backup of format 1 has no cursor for the estimator, which would go over all of its records again.
    query = "INSERT OR IGNORE INTO main.cursor SELECT ?, 'record', ifnull(max(seq), 0) FROM main.record"
    connection.execute(query, (ESTIMATOR,))


def _announce_new_past(connection: sqlite3.Connection, last_amendment: int) -> None:
    """Add an amendment of all time, with a number that is new to both stores, so that the daemon reads its past again.

    It is entered as summarised already, since the backup's summaries belong to the backup's rows.
    """
    (last_restored,) = connection.execute("SELECT ifnull(max(seq), 0) FROM main.amendment").fetchone()
    number = max(last_amendment, last_restored) + 1
    query = "INSERT INTO main.amendment (seq, start, end, summarised) VALUES (?, ?, ?, ?)"
    connection.execute(query, (number, -FOREVER, FOREVER, FOREVER))
