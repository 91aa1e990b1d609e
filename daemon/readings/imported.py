"""Imported rows. They are kept as compressed columns, a block for each day, and are never published."""

import contextlib
import zlib
from collections.abc import Collection, Iterator
from typing import Self

import msgspec
import numpy as np

from heliolog.estimator import Site

from ..archive.store import Reader
from ..sites import is_near
from .rows import IMPORTED, LONGEST_ROW, Column, Key, Rows

DAY = 86400


class Block(msgspec.Struct, frozen=True):
    """Rows of one length that end in one UTC day. Arrays are little-endian, and compressed by zlib."""

    site: Site
    seconds: int
    time: bytes  # int64
    columns: list[tuple[Key, bytes, bytes]]  # float64 for as many lines as have a value, and the states as bytes
    version: int = 1

    @classmethod
    def of(cls, rows: Rows, site: Site) -> Self:
        """Channels with no value are left out."""
        columns = [
            (key, _packed(each.values[: lines[-1] + 1], "<f8"), _packed(each.state, "u1"))
            for key, each in rows.columns.items()
            if each.present.any() and len(lines := np.flatnonzero(np.isfinite(each.values).any(axis=1)))
        ]
        return cls(site, int(rows.end[0] - rows.start[0]), _packed(rows.end, "<i8"), columns)

    def rows(self, start: int, end: int, names: Collection[str] | None = None) -> Rows:
        """Those that overlap a span."""
        time = np.frombuffer(zlib.decompress(self.time), "<i8")
        part = slice(np.searchsorted(time, start, "right"), np.searchsorted(time, end + self.seconds, "left"))
        columns = {}
        for key, packed, state in self.columns:
            if names is None or key.name in names:
                values = np.frombuffer(zlib.decompress(packed), "<f8").reshape(-1, len(time))[:, part]
                column = columns[key] = Column.empty(values.shape[1])
                column.values[: len(values)] = values
                column.state[:] = (np.frombuffer(zlib.decompress(state), "u1")[part] | IMPORTED) * column.present
        return Rows(time[part] - self.seconds, time[part], columns)


def _packed(values: np.ndarray, dtype: str) -> bytes:
    return zlib.compress(values.astype(dtype).tobytes(), 1)


def blocks(store: Reader, start: int, end: int) -> Iterator[tuple[int, Block]]:
    """The number and content of each block that overlaps a span. One that cannot be read is a gap."""
    query = "SELECT seq FROM imported WHERE end > ?1 AND end < ?2 + ?3 AND start < ?2 ORDER BY seq"
    for (seq,) in store.query(query, start, end, DAY + LONGEST_ROW):
        for (body,) in store.query("SELECT body FROM imported WHERE seq = ?", seq):
            with contextlib.suppress(msgspec.DecodeError, TypeError):
                yield seq, msgspec.msgpack.decode(body, type=Block)


def imported_rows(store: Reader, start: int, end: int, names: Collection[str] | None, site: Site | None) -> list[Rows]:
    """Each block's part of a span, the coarsest first. With `site`, only what was imported for that place."""
    found = []
    for _, block in blocks(store, start, end):
        if site is None or is_near(block.site, site):
            with contextlib.suppress(zlib.error, ValueError):
                found.append((block.seconds, block.rows(start, end, names)))
    layers: list[Rows] = []
    for _, rows in sorted(found, key=lambda each: -each[0]):
        for index, other in enumerate(layers):  # a wide file is imported some channels at a time
            alike = np.array_equal(other.end, rows.end) and np.array_equal(other.start, rows.start)
            if alike and other.columns.keys().isdisjoint(rows.columns):
                layers[index] = Rows(rows.start, rows.end, {**other.columns, **rows.columns})
                break
        else:
            layers += [rows] if rows.columns else []
    return layers
