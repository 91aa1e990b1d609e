"""Dropping the oldest records and estimates, for retention and to make way on a full disk.

Every guard here counts the rows that are really there. A restore can skip a million numbers, so a difference of two
`seq` would take a single new row for a million.
"""

import sqlite3
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

from . import space
from .reader import FOREVER, QUARTER, Stream

RECENT_ROWS = 1000  # of each stream, which no limit on space may take

_SPARE_BYTES = 128 * 1024  # kept free inside the file of a store whose disk is low
_MAX_NEEDED_BYTES = 64 * 1024  # of new rows that room is made for at a time, so that none is dropped in vain
_ROWS_PER_STEP = 50


def last_before_newest(connection: sqlite3.Connection, stream: Stream, rows: int) -> int:
    """Return the last `seq` that is followed by `rows` rows, or 0. This reads those rows, so they should be few."""
    row = connection.execute(f"SELECT seq FROM {stream} ORDER BY seq DESC LIMIT 1 OFFSET ?", (rows,)).fetchone()
    if row is None:
        return 0
    return int(row[0])


def last_of_surplus(connection: sqlite3.Connection, stream: Stream, rows: int, last_seq: int) -> int:
    """Return the last `seq`, up to `last_seq`, that is followed by at least `rows` rows, or 0.

    This reads only the rows up to the result, so `rows` may be a year's worth.
    """
    (total,) = connection.execute(f"SELECT count(*) FROM {stream}").fetchone()
    surplus = max(total - rows, 0)
    oldest = f"SELECT seq FROM {stream} WHERE seq <= ? ORDER BY seq LIMIT ?"
    return int(connection.execute(f"SELECT ifnull(max(seq), 0) FROM ({oldest})", (last_seq, surplus)).fetchone()[0])


def last_of_whole_quarters(connection: sqlite3.Connection, stream: Stream, summarised: int) -> int:
    """Return the last `seq` that the summaries can do without, given the last one that they hold, or 0.

    A quarter of an hour is summed again from all its rows when more of them are summarised. The rows of a quarter that
    is only partly summarised must therefore stay.
    """
    newest_first = f"SELECT seq, time FROM {stream} WHERE seq <= ? ORDER BY seq DESC"
    open_quarter = None
    with closing(connection.execute(newest_first, (summarised,))) as rows:
        for seq, time in rows:
            quarter, seconds_into_quarter = divmod(time, QUARTER)
            if open_quarter is None:
                open_quarter = quarter
            if quarter != open_quarter or seconds_into_quarter == 0:
                return int(seq)
    return 0


def drop_oldest(
    connection: sqlite3.Connection, store: Path, stream: Stream, last_seq: int, max_rows: int, before: float = FOREVER
) -> int:
    """Delete the oldest rows with seq <= last_seq and time < before, and return how many there were.

    No more than `max_rows` go, and no more than the log has room for.
    """
    oldest = connection.execute(f"SELECT length(body) FROM {stream} ORDER BY seq LIMIT 1").fetchone()
    if oldest is None:
        return 0
    rows_that_fit = space.transaction_bytes(store) // max(oldest[0], 1)
    rows = max(min(max_rows, rows_that_fit), 1)
    # The plus sign keeps SQLite from using the index on time, which would not find the lowest numbers first.
    chosen = f"SELECT seq FROM {stream} WHERE seq <= ? AND +time < ? ORDER BY seq LIMIT ?"
    return connection.execute(f"DELETE FROM {stream} WHERE seq IN ({chosen})", (last_seq, before, rows)).rowcount


def make_way(connection: sqlite3.Connection, store: Path, delivered: Mapping[Stream, int], needed: int) -> int:
    """Drop the oldest delivered rows until the file has room inside it for the next of `needed` bytes of new rows.

    `delivered` has the last `seq` that may go, by stream. Call this outside a transaction, since each step is one of
    its own. Returns how many rows were dropped.
    """
    wanted = _SPARE_BYTES + 2 * min(needed, _MAX_NEEDED_BYTES)
    if space.spare_bytes(connection) >= wanted:
        return 0
    droppable = {
        stream: min(last_seq, last_before_newest(connection, stream, RECENT_ROWS))
        for stream, last_seq in delivered.items()
    }
    dropped = 0
    while space.spare_bytes(connection) < wanted:
        stream = _stream_with_oldest_row(connection, droppable)
        if stream is None:
            break
        space.before_writing(connection, store)
        rows = drop_oldest(connection, store, stream, droppable[stream], _ROWS_PER_STEP)
        if not rows:
            break
        dropped += rows
    return dropped


def _stream_with_oldest_row(connection: sqlite3.Connection, droppable: Mapping[Stream, int]) -> Stream | None:
    """Return the stream whose first droppable row has the earliest time, or None if no row may be dropped."""
    first_times = {}
    for stream, last_seq in droppable.items():
        row = connection.execute(f"SELECT time FROM {stream} WHERE seq <= ? ORDER BY seq LIMIT 1", (last_seq,))
        for (time,) in row:
            first_times[stream] = time
    return min(first_times, key=lambda stream: first_times[stream], default=None)
