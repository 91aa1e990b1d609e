"""Which spans of the past have been amended, and by which corrections.

Every correction, import, removal and restore adds an amendment to the store: a numbered row with the span whose
reading it changes. Whatever has been worked out from the past keeps the number that was newest then, and is out of
date if a later amendment overlaps it. Every query here costs the same however many amendments other times have.
"""

import contextlib
from collections.abc import Sequence
from functools import cached_property

import msgspec

from ..messages import Correction
from .spans import Span
from .store import Reader
from .store.spans import SpanTable, overlap_query


class Amendments:
    """The amendments and corrections as they were when this object was made. Later ones are not seen."""

    def __init__(self, store: Reader) -> None:
        self._store = store
        query = "SELECT (SELECT ifnull(max(seq), 0) FROM amendment), (SELECT ifnull(max(seq), 0) FROM correction)"
        newest_amendment, newest_correction = store.query(query)[0]
        self.newest: int = newest_amendment
        self.newest_correction: int = newest_correction

    def spans(self, start: int, end: int, since: int = 0) -> list[Span]:
        """Return the spans that overlap this one and were amended after the amendment numbered `since`."""
        if since >= self.newest:
            return []
        query = f"SELECT start, end FROM amendment WHERE seq IN ({self._overlapping('amendment')}) AND +seq > ?3"
        return [Span(*row) for row in self._store.query(f"{query} AND +seq <= ?4", start, end, since, self.newest)]

    def unsummarised_spans(self, start: int, end: int) -> list[Span]:
        """Return the amended spans that overlap this one, as far as the stored summaries do not follow them yet."""
        query = (
            f"SELECT summarised, end FROM amendment WHERE seq IN ({self._overlapping('amendment')}) "
            "AND +summarised < end"
        )
        return [Span(*row) for row in self._store.query(query, start, end)]

    def corrections(self, start: int, end: int) -> list[Correction]:
        """Return the corrections in force that overlap a span, in the order in which they were made."""
        return in_force(self.corrections_ever_made(start, end))

    def corrections_ever_made(self, start: int, end: int) -> list[Correction]:
        """Return every correction that overlaps a span, with those that were withdrawn and their withdrawals."""
        if self.newest_correction == 0:
            return []
        query = (
            f"SELECT seq, revision, body FROM correction WHERE seq IN ({self._overlapping('correction')}) "
            "AND +seq <= ?3 ORDER BY seq"
        )
        corrections = []
        for seq, revision, body in self._store.query(query, start, end, self.newest_correction):
            with contextlib.suppress(msgspec.DecodeError):
                correction = msgspec.json.decode(body, type=Correction)
                place = {"seq": seq, "store_id": self._store.store_id, "revision": revision}
                corrections.append(msgspec.structs.replace(correction, **place))
        return corrections

    def _overlapping(self, table: SpanTable) -> str:
        """Return the SQL that selects the rows of a table which overlap the span from `?1` to `?2`."""
        return overlap_query(table, indexed=f"{table}_span" in self._indexes)

    @cached_property
    def _indexes(self) -> set[str]:
        """Return the names of the store's indexes."""
        return {name for (name,) in self._store.query("SELECT name FROM sqlite_master WHERE type = 'index'")}


def in_force(corrections: Sequence[Correction]) -> list[Correction]:
    """Return the corrections that no withdrawal among them takes back. A withdrawal has its correction's span."""
    withdrawn = {correction.withdraws for correction in corrections}
    return [
        correction for correction in corrections if correction.action != "withdraw" and correction.seq not in withdrawn
    ]
