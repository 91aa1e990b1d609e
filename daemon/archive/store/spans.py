"""Finds the corrections and amendments that overlap a span, at a cost that does not depend on the others.

An index on `start` alone cannot do that, since a row that began years before the span may still reach into it. So the
rows are indexed by the number of digits in their length first, and by `start` second. A row whose length has three
digits must have started within 1,000 seconds of the span to overlap it, and likewise for every other number of digits.

The indexes are no part of the store's format. Every release opens a store with or without them.
"""

import contextlib
import sqlite3
from typing import Literal, NamedTuple

SpanTable = Literal["correction", "amendment"]


class _SpanColumns(NamedTuple):
    """The SQL expressions for a row's start and end, and the condition under which they can be evaluated."""

    start: str
    end: str
    readable: str

    @property
    def digits(self) -> str:
        """Return the SQL expression for the number of digits in a row's length."""
        return f"length({self.end} - {self.start})"


_COLUMNS: dict[SpanTable, _SpanColumns] = {
    "correction": _SpanColumns("json_extract(body, '$.start')", "json_extract(body, '$.end')", "json_valid(body)"),
    "amendment": _SpanColumns("start", "end", "true"),
}
_MOST_DIGITS = 24  # A span of all time is too long for an integer, and SQLite writes it with an exponent.
_DIGITS_AND_LONGEST_LENGTH = ", ".join(f"({digits}, 1e{digits})" for digits in range(1, _MOST_DIGITS + 1))


def create_span_indexes(connection: sqlite3.Connection) -> None:
    """Add the indexes to a store that lacks them. On a full disk they are left for a later start."""
    statements = [
        f"CREATE INDEX IF NOT EXISTS {table}_span ON {table} ({columns.digits}, {columns.start}) "
        f"WHERE {columns.readable}"
        for table, columns in _COLUMNS.items()
    ]
    statements.append("CREATE INDEX IF NOT EXISTS amendment_pending ON amendment (seq) WHERE summarised < end")
    with contextlib.suppress(sqlite3.OperationalError):
        for statement in statements:
            connection.execute(statement)


def overlap_query(table: SpanTable, *, indexed: bool) -> str:
    """Return the SQL that selects the `seq` of each row of `table` that overlaps the span from `?1` to `?2`.

    `indexed` says whether the store has its indexes. A store that is only being read may not have them yet.
    """
    columns = _COLUMNS[table]
    overlaps = f"{columns.readable} AND {columns.start} < ?2 AND {columns.end} > ?1"
    if not indexed:
        return f"SELECT seq FROM {table} WHERE {overlaps}"
    return (
        f"SELECT seq FROM (VALUES {_DIGITS_AND_LONGEST_LENGTH}) AS size CROSS JOIN {table} "
        f"WHERE {columns.digits} = size.column1 AND {columns.start} > ?1 - size.column2 AND {overlaps}"
    )
