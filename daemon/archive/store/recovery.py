"""What a new store takes over from a damaged one."""

import contextlib
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec

from ...messages import Entry, Estimate, Record
from .checkpoint import Checkpoint
from .reader import MEASURED, STREAMS, entry_of

MAX_UNDELIVERED = 50_000  # of each stream, a month of records: the store is locked while they are copied
_KEPT_FOR_EVER = (
    *("revision", "document", "day_total", "history", "alarm", "event", "correction"),
    *("summary", "imported", "amendment"),
)


def recover(aside: Path, checkpoint: Checkpoint | None, new: sqlite3.Connection) -> None:
    """Copy what can still be read of all that is kept for ever, and of what is undelivered or not summarised."""
    try:
        old = sqlite3.connect(f"{aside.absolute().as_uri()}?mode=ro", uri=True)
    except sqlite3.Error:
        return
    with contextlib.closing(old):
        new.execute("BEGIN")
        for table in _KEPT_FOR_EVER:
            _copy_table(old, table, new)
        if checkpoint:
            for kind in (Record, Estimate):
                _copy_undelivered(old, kind, checkpoint, new)
            cursors = [cursor for cursor in checkpoint.cursors if cursor[1] not in MEASURED]
            for output, stream, seq in cursors:
                query = f"INSERT INTO cursor SELECT ?, ?, min(?, ifnull(max(seq), 0)) FROM {stream}"
                new.execute(query, (output, stream, seq))
        # Without a cursor of its own, the estimator would go over the copied records again.
        new.execute("INSERT OR IGNORE INTO cursor SELECT 'estimator', 'record', ifnull(max(seq), 0) FROM record")
        new.execute("COMMIT")


def _copy_table(old: sqlite3.Connection, table: str, new: sqlite3.Connection) -> None:
    """A scan ends at the first damaged page, so what lies behind that is reached from the other end."""
    for order in ("", "ORDER BY 1 DESC"):
        with contextlib.suppress(sqlite3.Error, ValueError, TypeError):
            rows = old.execute(f"SELECT * FROM {table} {order}")
            names = [column[0] for column in rows.description]
            for row in rows:
                if "body" in names and isinstance(body := row[names.index("body")], str):
                    msgspec.json.decode(body)
                marks = ", ".join("?" * len(row))
                new.execute(f"INSERT OR IGNORE INTO {table} ({', '.join(names)}) VALUES ({marks})", row)
            return


def _copy_undelivered(
    old: sqlite3.Connection, kind: type[Entry], checkpoint: Checkpoint, new: sqlite3.Connection
) -> None:
    """They are numbered from 1, and each output's cursor is put after those that it has had."""
    stream = STREAMS[kind]
    last = checkpoint.last_seq.get(stream, 0)
    cursors = {output: seq for output, followed, seq in checkpoint.cursors if followed == stream}
    wanted = range(min(cursors.values(), default=last) + 1, last + 1)[-MAX_UNDELIVERED:]
    moved = dict.fromkeys(cursors, 0)
    for number, (seq, *row) in enumerate(_readable(old, kind, wanted), 1):
        new.execute(f"INSERT INTO {stream} VALUES (?, ?, ?, ?)", (number, *row))
        moved |= {output: number for output, cursor in cursors.items() if seq <= cursor}
    new.executemany("INSERT INTO cursor VALUES (?, ?, ?)", [(output, stream, seq) for output, seq in moved.items()])


def _readable(
    old: sqlite3.Connection, kind: type[Entry], numbers: Sequence[int]
) -> Iterator[tuple[int, int, str, int]]:
    """A row at a time, since a scan would end at the first damaged page."""
    for seq in numbers:
        with contextlib.suppress(sqlite3.Error, ValueError, TypeError):
            _, time, body, *revision = old.execute(f"SELECT * FROM {STREAMS[kind]} WHERE seq = ?", (seq,)).fetchone()
            yield seq, entry_of(kind, time, body).time, body, revision[0] if revision else 0
