"""How entries are numbered, so that no `seq` is ever used twice under one `store_id`.

Subscribers tell entries apart by `store_id` and `seq`, so a number that came twice would make them discard a new entry
as a repeat. Ordinarily the next number is one more than the highest in the table. Two marks keep it from going back
when the table has lost its newest rows:

- The checkpoint file beside the store (`checkpoint.py`) has the last `seq` of each stream. It covers a store that went
  back unannounced, as when SQLite drops the end of a damaged log or someone copies an old file into place.
- The rows of the table `cursor` whose output is "restore" have the numbers that were put out of use on purpose.

Three places build a store from an older or damaged one, and each keeps the promise in its own way:

| Where | When | What it does |
|---|---|---|
| `recovery.py` | The store is damaged | Begins a new `store_id`, so records and estimates may start again from 1 |
| `restoring.py` | `heliolog restore` | Keeps the backup's `store_id`, and writes "restore" rows |
| `systemd/installer/store.py` | Going back to 0.1.0 | Keeps the `store_id`, and writes both marks |

Where nothing tells how far a store had got, as on a new card, the last two skip a million numbers and one more for each
second of the backup's age. The installer runs without this package, so it has its own copy of that rule.

The difference between two numbers is therefore not a count of rows. Whatever needs a count must count the rows, or
subtract the `unused_ranges`.
"""

import sqlite3
from collections.abc import Iterable, Mapping

from .reader import STREAMS, Stream

RESTORE = "restore"  # in place of an output's name, in the table `cursor`
RESTORE_COUNT = "times"  # in place of a stream's name: it rises at each restore, so that a running daemon notices


def last_stored(connection: sqlite3.Connection, stream: Stream) -> int:
    """Return the highest `seq` in a stream's table, or 0 if the table is empty."""
    return int(connection.execute(f"SELECT ifnull(max(seq), 0) FROM {stream}").fetchone()[0])


def last_stored_by_stream(connection: sqlite3.Connection) -> dict[Stream, int]:
    """Return the highest `seq` in the table of each stream."""
    return {stream: last_stored(connection, stream) for stream in STREAMS.values()}


def skipped_by_restores(connection: sqlite3.Connection) -> dict[str, int]:
    """Return, by stream, the highest `seq` that may have been used before the last restore.

    The result also holds `RESTORE_COUNT`, so it differs after every restore.
    """
    return dict(connection.execute("SELECT stream, seq FROM cursor WHERE output = ?", (RESTORE,)))


def highest_of(first: Mapping[Stream, int], second: Mapping[Stream, int]) -> dict[Stream, int]:
    """Return the higher of two numbers for each stream of `first`."""
    return {stream: max(seq, second.get(stream, 0)) for stream, seq in first.items()}


def unused_ranges(connection: sqlite3.Connection, stream: Stream, marks: Iterable[int]) -> list[range]:
    """Return the runs of numbers that have no row and end at one of the `marks`, in ascending order."""
    ends_by_start = {}
    for mark in sorted(marks):
        query = f"SELECT ifnull(max(seq), 0) FROM {stream} WHERE seq <= ?"
        (last_row,) = connection.execute(query, (mark,)).fetchone()
        if last_row < mark:
            ends_by_start[last_row + 1] = mark
    return [range(start, end + 1) for start, end in ends_by_start.items()]


def count_between(after: int, last: int, unused: Iterable[range]) -> int:
    """Count the numbers with after < seq <= last, leaving out those that are `unused`."""
    count = max(last - after, 0)
    for run in unused:
        overlap = min(run.stop - 1, last) - max(run.start - 1, after)
        count -= max(overlap, 0)
    return count
