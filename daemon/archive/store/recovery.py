"""What a new store takes over from a damaged one.

The tables that are kept for ever are copied as far as they can be read, with their numbers. Of the records and
estimates only those that some cursor has not passed are copied, since a year of them would keep the store locked for
too long. They are numbered from 1, under the new `store_id`. The checkpoint file tells which they are, because the
damaged store's own cursors cannot be trusted.
"""

import contextlib
import itertools
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path

import msgspec

from ...messages import Entry, Estimate, Record
from . import file, numbering
from .checkpoint import Checkpoint
from .reader import MEASURED, STREAMS, Stream, decode_entry

MAX_UNDELIVERED = 50_000  # rows of each stream, which is a month of records

_TABLES_KEPT_FOR_EVER = (
    "revision",
    "document",
    "day_total",
    "history",
    "alarm",
    "event",
    "correction",
    "summary",
    "imported",
    "amendment",
)
UNREADABLE = (sqlite3.Error, ValueError, TypeError)  # what reading a damaged page or row may raise


def recover(damaged: Path, checkpoint: Checkpoint | None, new: sqlite3.Connection) -> None:
    """Copy what can still be read of a damaged store into a new, empty one, in one transaction."""
    try:
        old = file.connect_read_only(damaged)
    except sqlite3.Error:
        return
    with contextlib.closing(old):
        new.execute("BEGIN")
        for table in _TABLES_KEPT_FOR_EVER:
            _copy_table(old, table, new)
        if checkpoint:
            for kind in (Record, Estimate):
                _copy_undelivered(old, kind, checkpoint, new)
            _copy_other_cursors(checkpoint, new)
        # Without a cursor of its own, the estimator would go over the copied records again.
        new.execute("INSERT OR IGNORE INTO cursor SELECT 'estimator', 'record', ifnull(max(seq), 0) FROM record")
        new.execute("COMMIT")


def _copy_table(old: sqlite3.Connection, table: str, new: sqlite3.Connection) -> None:
    """Copy a table's readable rows. A scan ends at the first damage, so the rest is then read from the other end."""
    try:
        _copy_rows(old.execute(f"SELECT * FROM {table}"), table, new)
    except UNREADABLE:
        with contextlib.suppress(*UNREADABLE):
            _copy_rows(old.execute(f"SELECT * FROM {table} ORDER BY 1 DESC"), table, new)


def _copy_rows(rows: sqlite3.Cursor, table: str, new: sqlite3.Connection) -> None:
    """Insert the rows of a query into `table`, and raise at the first whose text body is not JSON."""
    columns = [column[0] for column in rows.description]
    placeholders = ", ".join("?" for _ in columns)
    insert = f"INSERT OR IGNORE INTO {table} ({', '.join(columns)}) VALUES ({placeholders})"
    for row in rows:
        body = dict(zip(columns, row, strict=True)).get("body")
        if isinstance(body, str):
            msgspec.json.decode(body)
        new.execute(insert, row)


def _copy_other_cursors(checkpoint: Checkpoint, new: sqlite3.Connection) -> None:
    """Set the cursors of the streams that keep their numbers, but not beyond the last row that could be copied."""
    for output, stream, seq in checkpoint.cursors:
        if stream not in MEASURED:
            position = min(seq, numbering.last_stored(new, stream))
            new.execute("INSERT INTO cursor VALUES (?, ?, ?)", (output, stream, position))


def _copy_undelivered(
    old: sqlite3.Connection, kind: type[Entry], checkpoint: Checkpoint, new: sqlite3.Connection
) -> None:
    """Copy a stream's undelivered rows under new numbers, and put each cursor after those that it had passed."""
    stream = STREAMS[kind]
    last_seq = checkpoint.last_seq.get(stream, 0)
    old_positions = {output: seq for output, followed, seq in checkpoint.cursors if followed == stream}
    delivered = min(old_positions.values(), default=last_seq)
    numbers = _newest_numbers(old, stream, delivered, last_seq)
    new_positions = dict.fromkeys(old_positions, 0)
    for new_seq, (old_seq, time, body, revision) in enumerate(_readable_rows(old, kind, numbers), 1):
        new.execute(f"INSERT INTO {stream} VALUES (?, ?, ?, ?)", (new_seq, time, body, revision))
        for output, old_position in old_positions.items():
            if old_seq <= old_position:
                new_positions[output] = new_seq
    rows = [(output, stream, seq) for output, seq in new_positions.items()]
    new.executemany("INSERT INTO cursor VALUES (?, ?, ?)", rows)


def _newest_numbers(old: sqlite3.Connection, stream: Stream, after: int, last: int) -> list[int]:
    """Return the last MAX_UNDELIVERED numbers with after < seq <= last, not counting those that a restore skipped."""
    skipped = range(0)
    with contextlib.suppress(*UNREADABLE):
        mark = numbering.skipped_by_restores(old).get(stream, 0)
        for run in numbering.unused_ranges(old, stream, [mark]):
            skipped = run
    since_restore = range(last, max(after, skipped.stop - 1), -1)
    before_restore = range(min(last, skipped.start - 1), after, -1)
    newest_first = itertools.chain(since_restore, before_restore)
    return sorted(itertools.islice(newest_first, MAX_UNDELIVERED))


def _readable_rows(
    old: sqlite3.Connection, kind: type[Entry], numbers: Iterable[int]
) -> Iterator[tuple[int, int, str, int]]:
    """Yield the `seq`, time, body and revision of each of these rows that is sound.

    They are read one at a time, since a scan would end at the first damaged page.
    """
    query = f"SELECT * FROM {STREAMS[kind]} WHERE seq = ?"
    for seq in numbers:
        try:
            _, time, body, *later_columns = old.execute(query, (seq,)).fetchone()
            decode_entry(kind, time, body)
        except UNREADABLE:
            continue
        revision = later_columns[0] if later_columns else 0  # Format 1 has no such column.
        yield seq, time, body, revision
