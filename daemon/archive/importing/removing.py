"""Takes imported values out of the store, and notes what that amends."""

import sqlite3
from collections.abc import Callable, Iterable

import numpy as np

from heliolog.estimator.arrays import Mask
from heliolog.estimator.catalogue import Catalogue

from ..readings.counters import rows_carrying_across
from ..readings.imported import Block, blocks_overlapping, delete_block, write_block
from ..readings.rows import Key, Rows
from ..spans import Span, merge_spans
from ..store.amending import amend
from ..store.reader import Writer

Selector = Callable[[Key, Rows], Mask]  # given a channel and a block's rows, which of those rows lose that channel


def remove_imported(store: Writer, catalogue: Catalogue, start: int, end: int) -> int:
    """Delete the imported rows with start < time <= end, and return how many values they had."""

    def ends_in_span(_: Key, rows: Rows) -> Mask:
        """Select the rows that end in the span."""
        return (rows.end > start) & (rows.end <= end)

    removed = 0
    for (block_end,) in store.query("SELECT DISTINCT end FROM imported WHERE end > ? AND start < ?", start, end):
        with store.transaction() as connection:
            removed += take_out(store, connection, catalogue, Span(block_end - 1, block_end), ends_in_span)
    return removed


def take_out(
    store: Writer, connection: sqlite3.Connection, catalogue: Catalogue, near: Span, selector: Selector
) -> int:
    """Inside a transaction, delete the selected values from the blocks that overlap a span, and return how many."""
    removed = 0
    for seq, block in list(blocks_overlapping(store, *near)):
        rows = block.rows(catalogue)
        going = {key: column.present & selector(key, rows) for key, column in rows.columns.items()}
        going = {key: mask for key, mask in going.items() if mask.any()}
        if not going:
            continue
        removed += sum(int(mask.sum()) for mask in going.values())
        columns = {key: column.only(~going[key]) if key in going else column for key, column in rows.columns.items()}
        remaining = rows.with_columns(columns).select(np.any([column.present for column in columns.values()], axis=0))
        if len(remaining):
            write_block(store, Block.of(remaining, block.site, block.carried, block.settings), seq)
        else:
            delete_block(store, seq)
        note_change(store, connection, rows.select(np.any(list(going.values()), axis=0)), going)
    return removed


def note_change(store: Writer, connection: sqlite3.Connection, rows: Rows, keys: Iterable[Key]) -> None:
    """Inside a transaction, amend the span of some imported rows, and each later row that carries their counters."""
    spans = [Span(int(rows.start[0]), int(rows.end[-1]))]
    for key in keys:
        if key.kind == "counter":
            spans += rows_carrying_across(store, key.name, int(rows.end[-1]))
    for span in merge_spans(spans):
        amend(connection, *span)
