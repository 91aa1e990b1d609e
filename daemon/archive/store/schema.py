"""The store's format, and the steps that bring an older file up to it.

| Table | Holds |
|---|---|
| `about` | The `store_id` |
| `record`, `estimate`, `alarm`, `event`, `correction` | The streams: one entry to a row, as JSON, numbered by `seq` |
| `cursor` | How far each output has delivered each stream, and the numbers that a restore skipped |
| `revision` | Each state of the station file |
| `history` | Valid daylight GHI, which is kept for longer than the records |
| `day_total` | The running energy totals of each local day |
| `imported` | Blocks of rows from logged files |
| `amendment` | The spans that a correction or an import changed, and how far each has been summarised again |
| `summary` | The quarter-hourly sums of each UTC day |
| `document` | Small pieces of state, by kind and key |
"""

import os
import sqlite3
from pathlib import Path

from heliolog.config.errors import UserError

from .spans import create_span_indexes

APPLICATION_ID = 0x48454C49  # "HELI"

_CACHE_KIB = 256
_MAX_IDLE_LOG_BYTES = 8_000_000  # A log that a large transaction made longer is cut back to this.

_ENTRY = "seq INTEGER PRIMARY KEY, time INTEGER NOT NULL, body TEXT NOT NULL, revision INTEGER NOT NULL DEFAULT 0"
_REVISED = ("record", "estimate", "history")  # format 2 adds to each row the revision that it was made under
_TABLES_2 = f"""
    CREATE TABLE revision (
        seq INTEGER PRIMARY KEY, time INTEGER NOT NULL, latitude REAL, longitude REAL, body TEXT NOT NULL
    );
    CREATE TABLE day_total (day TEXT PRIMARY KEY, body TEXT NOT NULL) WITHOUT ROWID;
    CREATE TABLE alarm ({_ENTRY});
    CREATE INDEX alarm_time ON alarm (time);
    CREATE TABLE event ({_ENTRY});
    CREATE INDEX event_time ON event (time);
    CREATE TABLE correction ({_ENTRY});
    CREATE TABLE imported (seq INTEGER PRIMARY KEY, start INTEGER NOT NULL, end INTEGER NOT NULL, body BLOB NOT NULL);
    CREATE INDEX imported_span ON imported (end, start);
    CREATE TABLE amendment (
        seq INTEGER PRIMARY KEY, start INTEGER NOT NULL, end INTEGER NOT NULL, summarised INTEGER NOT NULL
    );
    CREATE TABLE summary (day INTEGER PRIMARY KEY, body BLOB NOT NULL);
"""

# Step n makes format n. A released step never changes: add another, and a test that opens a file of the last format.
# No step may read or rewrite the records: each is one short transaction, however large the store.
MIGRATIONS = [
    """
    CREATE TABLE about (store_id TEXT NOT NULL);
    CREATE TABLE record (seq INTEGER PRIMARY KEY, time INTEGER NOT NULL, body TEXT NOT NULL);
    CREATE INDEX record_time ON record (time);
    CREATE TABLE estimate (seq INTEGER PRIMARY KEY, time INTEGER NOT NULL, body TEXT NOT NULL);
    CREATE INDEX estimate_time ON estimate (time);
    CREATE TABLE history (time INTEGER PRIMARY KEY, seconds INTEGER NOT NULL, ghi REAL NOT NULL);
    CREATE TABLE cursor (output TEXT, stream TEXT, seq INTEGER NOT NULL, PRIMARY KEY (output, stream)) WITHOUT ROWID;
    CREATE TABLE document (kind TEXT, key TEXT, body TEXT NOT NULL, PRIMARY KEY (kind, key));
    """,
    # A store that the installer has taken back to format 1 still has most of these tables, with their rows.
    _TABLES_2.replace("TABLE", "TABLE IF NOT EXISTS").replace("INDEX", "INDEX IF NOT EXISTS")
    + "".join(f"ALTER TABLE {table} ADD COLUMN revision INTEGER NOT NULL DEFAULT 0;" for table in _REVISED)
    # Format 1 estimated as it recorded, so only the records after its last estimate are waiting for one, and those
    # span an hour at most.
    + """
    INSERT INTO cursor
    SELECT 'estimator', 'record', max(seq) FROM record
    WHERE time = (
        SELECT max(time) FROM record WHERE time <= max(
            ifnull((SELECT time FROM estimate ORDER BY seq DESC LIMIT 1), 0),
            (SELECT time - 3600 FROM record ORDER BY seq DESC LIMIT 1)
        )
    )
    GROUP BY time;
    """,
]


def version(connection: sqlite3.Connection, path: Path) -> int:
    """Return the number of a file's format, or 0 if it is empty. Raises UserError if it is not ours to touch."""
    number: int = connection.execute("PRAGMA user_version").fetchone()[0]
    is_ours = connection.execute("PRAGMA application_id").fetchone()[0] == APPLICATION_ID
    if not is_ours and connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        raise UserError(f"{path} is another program's database; set storage.path to a file of heliolog's own")
    if number > len(MIGRATIONS):
        raise UserError(f"{path} has format {number}, from a newer heliolog; upgrade heliolog to open it")
    return number


def prepare(connection: sqlite3.Connection, path: Path) -> None:
    """Bring a file up to the current format, and make the connection's commits proof against a power cut."""
    current = version(connection, path)
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute(f"PRAGMA cache_size = -{_CACHE_KIB}")
    connection.execute(f"PRAGMA journal_size_limit = {_MAX_IDLE_LOG_BYTES}")
    for number in range(current + 1, len(MIGRATIONS) + 1):
        _migrate(connection, number)
    create_span_indexes(connection)


def _migrate(connection: sqlite3.Connection, number: int) -> None:
    """Take a file from the format before `number` to that format, in one transaction."""
    statements = ["BEGIN IMMEDIATE;", MIGRATIONS[number - 1]]
    if number == 1:
        store_id = os.urandom(8).hex()
        statements.append(f"INSERT INTO about VALUES ('{store_id}');")
    statements.append(f"PRAGMA application_id = {APPLICATION_ID};")
    statements.append(f"PRAGMA user_version = {number};")
    statements.append("COMMIT;")
    connection.executescript("\n".join(statements))


def present_as_current(connection: sqlite3.Connection, number: int) -> None:
    """Let a read-only connection query a file of the format `number` as if it had been migrated."""
    if number != 1:
        return
    connection.execute("PRAGMA temp_store = MEMORY")
    for statement in _TABLES_2.split(";"):
        if "CREATE TABLE" in statement:
            connection.execute(statement.replace("CREATE TABLE", "CREATE TEMP TABLE"))
    for table in _REVISED:
        connection.execute(f"CREATE TEMP VIEW {table} AS SELECT *, 0 AS revision FROM main.{table}")
