"""How imported rows are stored: as compressed columns, in a block for each UTC day. They are never published."""

import contextlib
import zlib
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple, Self

import msgspec
import numpy as np

from heliolog.config.times import DAY
from heliolog.estimator import Site
from heliolog.estimator.arrays import Ints
from heliolog.estimator.catalogue import Catalogue, Kind

from ...sites import is_near
from ..documents.counters import CarriedIncrease
from ..spans import ALL_TIME
from ..store import Reader
from ..store.reader import LONGEST_ROW
from .rows import VALUE, Column, Key, Rows
from .states import FLAG_BITS, IMPORTED, IMPOSSIBLE, INVALID, RECORDED_AS_GHI, with_verdict

_DARK = FLAG_BITS["dark"]
_STORED_BITS = sum(FLAG_BITS.values()) | RECORDED_AS_GHI


class StoredKey(NamedTuple):
    """A column's key as blocks and day summaries store it."""

    name: str
    unit: str
    kind: Kind

    @classmethod
    def of(cls, key: Key) -> Self:
        """Return the stored form of a key."""
        return cls(key.name, key.unit, key.kind)


class StoredColumn(NamedTuple):
    """One channel of a block."""

    key: StoredKey
    values: bytes  # float64, for as many of a column's lines as have any value
    verdicts: bytes  # for 0.2.0, a byte a row: IMPORTED, with IMPOSSIBLE, or `dark` for any other fault


class Block(msgspec.Struct, frozen=True, omit_defaults=True):
    """Imported rows of one length that end in one UTC day. Arrays are little-endian, and compressed by zlib.

    The fields after `version` are optional additions, which 0.2.0 neither writes nor needs.
    """

    site: Site
    seconds: int
    time: bytes  # int64: each row's end
    columns: list[StoredColumn]
    version: int
    flags: dict[str, bytes] = {}  # uint32: each row's bits of `states`, for the channels that have any
    carried: list[CarriedIncrease] = []
    settings: dict[str, Any] = {}  # the station file's tables at the import, as a revision keeps them

    @classmethod
    def of(cls, rows: Rows, site: Site, carried: Sequence[CarriedIncrease], settings: dict[str, Any]) -> Self:
        """Pack rows for the store. A channel with no value is left out, as is an increase whose row is not there."""
        columns = {key: column for key, column in rows.columns.items() if column.present.any()}
        flags = {key.name: column.state & _STORED_BITS for key, column in columns.items()}
        return cls(
            site=site,
            seconds=int(rows.seconds[0]),
            time=_pack(rows.end, "<i8"),
            columns=[_pack_column(key, column) for key, column in columns.items()],
            version=1,
            flags={name: _pack(bits, "<u4") for name, bits in flags.items() if bits.any()},
            carried=[increase for increase in carried if _holds(rows, increase)],
            settings=settings,
        )

    @property
    def day(self) -> int:
        """Return the UTC day, counted from 1970, in which its rows end. One that ends at midnight is the old day's."""
        return (int(_unpack(self.time, "<i8")[-1]) - 1) // DAY

    def rows(
        self,
        catalogue: Catalogue,
        start: int = ALL_TIME.start,
        end: int = ALL_TIME.end,
        names: Collection[str] | None = None,
    ) -> Rows:
        """Unpack the rows that overlap a span, with the channels in `names`, or all if that is None.

        A channel that is damaged is left out, and so is a gap.
        """
        time = _unpack(self.time, "<i8")
        wanted = slice(np.searchsorted(time, start, "right"), np.searchsorted(time, end + self.seconds, "left"))
        columns = {}
        for stored in self.columns:
            if names is not None and stored.key.name not in names:
                continue
            with contextlib.suppress(zlib.error, ValueError):
                columns[Key.of(catalogue.define(*stored.key))] = self._unpack_column(stored, len(time), wanted)
        return Rows(time[wanted] - self.seconds, time[wanted], columns)

    def _unpack_column(self, stored: StoredColumn, row_count: int, wanted: slice) -> Column:
        """Unpack the `wanted` rows of one channel, which has `row_count` in all."""
        values = _unpack(stored.values, "<f8").reshape(-1, row_count)[:, wanted]
        column = Column.empty(values.shape[1])
        column.values[: len(values)] = values
        state = with_verdict(self._flag_bits(stored)[wanted] | IMPORTED, column.values[VALUE])
        column.state[column.present] = state[column.present]
        return column

    def _flag_bits(self, stored: StoredColumn) -> Ints:
        """Return the bits of each row's flags. 0.2.0 knew only `impossible` and `dark`, which the verdicts tell."""
        if stored.key.name in self.flags:
            return _unpack(self.flags[stored.key.name], "<u4").astype(np.int64)
        return _unpack(stored.verdicts, "u1").astype(np.int64) & (IMPOSSIBLE | _DARK)


def _holds(rows: Rows, increase: CarriedIncrease) -> bool:
    """Tell whether the rows have the value that holds a carried increase."""
    return increase.row_end in rows.end[rows.column_named(increase.channel).present]


def _pack_column(key: Key, column: Column) -> StoredColumn:
    """Pack one channel's values and verdicts."""
    last_line = np.flatnonzero(np.isfinite(column.values).any(axis=1))[-1]
    reason = np.where(column.has(IMPOSSIBLE), IMPOSSIBLE, _DARK) | (column.state & _DARK)
    verdicts = np.where(column.has(INVALID), reason, 0) | (column.state & IMPORTED)
    return StoredColumn(StoredKey.of(key), _pack(column.values[: last_line + 1], "<f8"), _pack(verdicts, "u1"))


def _pack(values: np.ndarray, dtype: str) -> bytes:
    """Compress an array as numbers of `dtype`."""
    return zlib.compress(values.astype(dtype).tobytes(), 1)


def _unpack(packed: bytes, dtype: str) -> np.ndarray:
    """Return the flat array that `_pack` compressed."""
    return np.frombuffer(zlib.decompress(packed), dtype)


def blocks_overlapping(store: Reader, start: int, end: int) -> Iterator[tuple[int, Block]]:
    """Yield the number and content of each block that overlaps a span, oldest import first."""
    query = "SELECT seq FROM imported WHERE end > ?1 AND end < ?2 + ?3 AND start < ?2 ORDER BY seq"
    return _read_blocks(store, store.query(query, start, end, DAY + LONGEST_ROW))


def blocks_reaching_across(store: Reader, time: int) -> Iterator[tuple[int, Block]]:
    """Yield each block whose rows, or the gaps whose increase they carry, lie on both sides of a time."""
    return _read_blocks(store, store.query("SELECT seq FROM imported WHERE end > ?1 AND start <= ?1", time))


def _read_blocks(store: Reader, numbers: list[tuple[int]]) -> Iterator[tuple[int, Block]]:
    """Read blocks one at a time. One that cannot be read is left out, and so is a gap."""
    for (seq,) in numbers:
        for (body,) in store.query("SELECT body FROM imported WHERE seq = ?", seq):
            if block := _decode_block(body):
                yield seq, block


def _decode_block(body: bytes) -> Block | None:
    """Decode a stored block, or return None if it, or the times of its rows, cannot be read."""
    try:
        block = msgspec.msgpack.decode(body, type=Block)
        _unpack(block.time, "<i8")
    except (msgspec.DecodeError, TypeError, zlib.error, ValueError):
        return None
    return block


def write_block(store: Reader, block: Block, seq: int | None = None) -> None:
    """Inside a transaction, add a block, or put it in the place of number `seq`.

    Its stored span starts with the earliest gap that it carries an increase over, so that an import into that gap
    finds it.
    """
    time = _unpack(block.time, "<i8")
    start = min([int(time[0]) - block.seconds, *(increase.gap_start for increase in block.carried)])
    query = "INSERT OR REPLACE INTO imported (seq, start, end, body) VALUES (?, ?, ?, ?)"
    store.query(query, seq, start, int(time[-1]), msgspec.msgpack.encode(block))


def delete_block(store: Reader, seq: int) -> None:
    """Inside a transaction, delete a block."""
    store.query("DELETE FROM imported WHERE seq = ?", seq)


def imported_layers(
    store: Reader, catalogue: Catalogue, start: int, end: int, names: Collection[str] | None, site: Site | None
) -> list[Rows]:
    """Read each block's part of a span, the coarsest first so that finer rows win where they overlap.

    With `site`, only what was imported for that place is read.
    """
    blocks = [block for _, block in blocks_overlapping(store, start, end) if site is None or is_near(block.site, site)]
    layers: list[Rows] = []
    for block in sorted(blocks, key=lambda block: -block.seconds):
        _add_layer(layers, block.rows(catalogue, start, end, names))
    return layers


def _add_layer(layers: list[Rows], rows: Rows) -> None:
    """Add rows as a layer. A wide file is imported some channels at a time, and its blocks become one layer again."""
    if not rows.columns:
        return
    if layers and _have_same_times(layers[-1], rows) and layers[-1].columns.keys().isdisjoint(rows.columns):
        layers[-1] = rows.with_columns({**layers[-1].columns, **rows.columns})
    else:
        layers.append(rows)


def _have_same_times(one: Rows, other: Rows) -> bool:
    """Tell whether two sets of rows cover the same intervals."""
    return np.array_equal(one.start, other.start) and np.array_equal(one.end, other.end)
