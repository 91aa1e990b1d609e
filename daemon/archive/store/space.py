"""Keeping SQLite able to write on a disk that something else has filled.

Even to delete a row, SQLite must write: first to its log (the `-wal` file), and later from the log into the database.
That can lock a store up in two ways. The log may have no room for a transaction. Or the log may hold pages beyond the
end of the database, which has no room to grow; the log can then never be emptied, whatever is deleted. Four rules
prevent both:

1. The log is given space of its own, and while the disk is low it is emptied before each transaction, which then
   reuses that space.
2. Work is cut into transactions that fit the log (`transaction_bytes`).
3. A transaction may grow the database only by as much as the disk can take (`limit_growth`).
4. A reserve file holds space for the growth that still waits in the log, in case the disk fills meanwhile. While the
   store is closed the reserve holds the log's space too, since SQLite then deletes the log.

Once the file cannot grow, old rows must make way inside it, which `dropping.py` sees to.

Nothing here may open the database or its `-shm` file: closing either would release SQLite's locks on it.
"""

import contextlib
import os
import sqlite3
from pathlib import Path

_KIB = 1024
_LOW_BYTES = 4_000_000  # The log may grow to this size before SQLite empties it unasked.
_OUT_BYTES = 128 * _KIB
_UNLIMITED_BYTES = 1 << 40
_KEPT_FROM_ROOT_BYTES = 16 * 1024 * _KIB  # the most that ext4 shows as free but lets nobody use

_LOG_BYTES = 384 * _KIB
_LOG_OVERHEAD_BYTES = 64 * _KIB  # for the pages of indexes and small tables that any transaction changes
_LOG_BYTES_PER_BYTE = 4  # of rows, which seldom fill their pages
_FILE_BYTES_PER_BYTE = 2

_RESERVE_BYTES = 512 * _KIB
_LOW_RESERVE_BYTES = 64 * _KIB  # While the disk is low, the rest is given up to new records.
_ENOUGH_TO_REOPEN_BYTES = 256 * _KIB
_LEFT_FOR_COMMANDS_BYTES = 64 * _KIB  # Even a command that only reads must create the `-shm` file.


def free_bytes(store: Path) -> int:
    """Return the free space on a store's disk. A disk that states no size, such as ramfs, counts as having plenty."""
    disk = _disk_of(store)
    if disk is None:
        return _UNLIMITED_BYTES
    return disk.f_bavail * disk.f_frsize


def is_low(store: Path) -> bool:
    """Return whether a store's disk is nearly full."""
    return free_bytes(store) < _LOW_BYTES


def is_out(store: Path) -> bool:
    """Return whether a store's disk is so full that the database can hardly grow at all."""
    return free_bytes(store) < _OUT_BYTES


def used_bytes(connection: sqlite3.Connection) -> int:
    """Return the bytes that the store takes, without the free pages inside its file."""
    return _database_bytes(connection) - spare_bytes(connection)


def spare_bytes(connection: sqlite3.Connection) -> int:
    """Return the bytes of the free pages inside the store's file, which new rows use before the file grows."""
    return _pragma(connection, "freelist_count") * _pragma(connection, "page_size")


def transaction_bytes(store: Path) -> int:
    """Return how many bytes of rows one transaction can add or delete without overflowing the log. It may be 0."""
    log_room = _size(_log_of(store)) + _room_to_grow(store)
    return max(log_room - _LOG_OVERHEAD_BYTES, 0) // _LOG_BYTES_PER_BYTE


def insertable_bytes(connection: sqlite3.Connection, store: Path) -> int:
    """Return how many bytes of rows one transaction can add, for which both the log and the database have room."""
    file_room = spare_bytes(connection) + _room_to_grow(store)
    return min(transaction_bytes(store), file_room // _FILE_BYTES_PER_BYTE)


def before_opening(store: Path) -> None:
    """Give the reserve up if the disk is low, so that SQLite can create its log."""
    if is_low(store):
        _resize_reserve(store, 0)


def after_opening(connection: sqlite3.Connection, store: Path) -> None:
    """Give the log its own space and set the reserve aside, as far as the disk allows."""
    if is_low(store):
        with contextlib.suppress(sqlite3.OperationalError):  # The store can still be read.
            _empty_log(connection)
    _grow_log(store)
    _keep_reserve(store)


def after_closing(store: Path) -> None:
    """If the disk is low, move the space of the deleted log into the reserve before another program takes it."""
    if not is_low(store):
        return
    available = _size(_reserve_of(store)) + free_bytes(store)
    wanted = max(available - _LEFT_FOR_COMMANDS_BYTES, _ENOUGH_TO_REOPEN_BYTES)
    _resize_reserve(store, min(wanted, _RESERVE_BYTES))


def before_writing(connection: sqlite3.Connection, store: Path) -> None:
    """Make the daemon's connection ready for a transaction. Raises sqlite3.Error if the log cannot be emptied."""
    if is_low(store):
        _empty_log_at_any_cost(connection, store)
        _grow_log(store)
    _keep_reserve(store)
    limit_growth(connection, store)


def after_writing(connection: sqlite3.Connection, store: Path) -> None:
    """Empty the log if the reserve might not cover the growth that waits in it."""
    with contextlib.suppress(sqlite3.OperationalError):  # The transaction is safe, and the next one tries again.
        waiting_growth = _database_bytes(connection) - _size(store)
        if waiting_growth > _size(_reserve_of(store)) // 2:
            _empty_log(connection)


def before_amending(connection: sqlite3.Connection, store: Path) -> None:
    """Make a command's connection ready for a transaction. The reserve is left to the daemon."""
    if is_low(store):
        _empty_log(connection)
    limit_growth(connection, store)


def limit_growth(connection: sqlite3.Connection, store: Path) -> None:
    """Have SQLite refuse, as on a full disk, a transaction that adds more pages than the database has room for."""
    pages = (_size(store) + _room_to_grow(store)) // _pragma(connection, "page_size")
    connection.execute(f"PRAGMA main.max_page_count = {max(pages, 1)}").fetchall()


def _room_to_grow(store: Path) -> int:
    """Return the bytes by which the database may grow: half of the space, since a new page is in the log as well."""
    return _usable_bytes(store) // 2


def _usable_bytes(store: Path) -> int:
    """Return the free space that this process can use, which for root includes the blocks that are kept for root."""
    disk = _disk_of(store)
    if disk is None or os.geteuid() != 0:
        return free_bytes(store)
    return max(disk.f_bavail * disk.f_frsize, disk.f_bfree * disk.f_frsize - _KEPT_FROM_ROOT_BYTES)


def _empty_log(connection: sqlite3.Connection) -> None:
    """Copy the log's pages into the database, so that the next transaction writes the log from its start."""
    connection.execute("PRAGMA main.wal_checkpoint(PASSIVE)").fetchall()


def _empty_log_at_any_cost(connection: sqlite3.Connection, store: Path) -> None:
    """Empty the log, giving the reserve up if the database has no room to grow otherwise."""
    try:
        _empty_log(connection)
    except sqlite3.OperationalError:
        _resize_reserve(store, 0)
        _empty_log(connection)


def _grow_log(store: Path) -> None:
    """Give the log its own space, as far as there is any. SQLite ignores what follows the last valid frame."""
    log = _log_of(store)
    size = _size(log)
    wanted = min(_LOG_BYTES, size + _usable_bytes(store))
    if wanted > size:
        with contextlib.suppress(OSError), log.open("r+b") as file:
            os.posix_fallocate(file.fileno(), 0, wanted)


def _keep_reserve(store: Path) -> None:
    """Give the reserve the size that suits the disk's free space."""
    free = free_bytes(store)
    if free > 2 * _LOW_BYTES:
        _resize_reserve(store, _RESERVE_BYTES)
    elif free < _LOW_BYTES or _size(_reserve_of(store)) < _LOW_RESERVE_BYTES:
        _resize_reserve(store, _LOW_RESERVE_BYTES)


def _resize_reserve(store: Path, wanted: int) -> None:
    """Shrink the reserve to `wanted` bytes, or grow it as close to that as the disk allows."""
    reserve = _reserve_of(store)
    size = _size(reserve)
    if wanted > size:
        wanted = min(wanted, size + _usable_bytes(store))
    if wanted == size:
        return
    with contextlib.suppress(OSError), reserve.open("ab") as file:
        if wanted < size:
            file.truncate(wanted)
        else:
            os.posix_fallocate(file.fileno(), 0, wanted)


def _disk_of(store: Path) -> os.statvfs_result | None:
    """Return the figures of the disk that holds a store, or None if it cannot be asked or states no size."""
    try:
        disk = os.statvfs(_real(store).parent)
    except OSError:
        return None
    if disk.f_blocks == 0:
        return None
    return disk


def _real(store: Path) -> Path:
    """Return the file that a store's path leads to. A link may lead to another disk."""
    return Path(os.path.realpath(store))


def _log_of(store: Path) -> Path:
    """Return the path of a store's log."""
    return Path(f"{_real(store)}-wal")


def _reserve_of(store: Path) -> Path:
    """Return the path of a store's reserve."""
    return Path(f"{_real(store)}.reserve")


def _size(path: Path) -> int:
    """Return a file's size in bytes, or 0 if it is absent."""
    try:
        return path.stat().st_size
    except OSError:
        return 0


def _database_bytes(connection: sqlite3.Connection) -> int:
    """Return the size that the database's file will have once the log has been emptied."""
    return _pragma(connection, "page_count") * _pragma(connection, "page_size")


def _pragma(connection: sqlite3.Connection, name: str) -> int:
    """Return one of the numbers that SQLite keeps about the database."""
    return int(connection.execute(f"PRAGMA main.{name}").fetchone()[0])
