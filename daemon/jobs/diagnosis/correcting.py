"""Corrects a day's digest after retention has dropped the records that it was made from.

Each slot of the digest stands in for a row. The corrections that the digest holds and that have been withdrawn since
are undone, and the new ones are applied. Only what an exclusion took out cannot be given back.
"""

import dataclasses

import numpy as np
from msgspec.structs import replace

from heliolog.estimator.arrays import time_range
from heliolog.estimator.diagnosis.digest import Digest

from ...archive.amendments import in_force
from ...archive.archive import Archive
from ...archive.readings.corrections import correct_rows, covers, factor_at
from ...archive.readings.rows import VALUE, Column, Key, Rows
from ...archive.spans import Span
from ...archive.store.reader import LONGEST_ROW
from ...messages import Correction

_PACKED_TYPE = np.dtype("<f2")  # of a digest's values


def corrected_digest(digest: Digest, archive: Archive, day: Span, since: int) -> Digest | None:
    """Return a digest with the corrections made after the amendment `since`, or None if they leave it no reading."""
    every_correction = archive.corrections_ever_made(*day)
    held = in_force(_made_before(every_correction, archive.amended_spans(*day, since)))
    standing = in_force(every_correction)
    while held and standing and held[0].seq == standing[0].seq:
        del held[0], standing[0]

    rows = _as_rows(digest, archive)
    for correction in reversed(held):
        rows = _undo(rows, correction, archive)
    rows = correct_rows(rows, standing, archive.catalogue)

    largest = float(np.finfo(_PACKED_TYPE).max)
    packed = {}
    for key, column in rows.columns.items():
        if column.present.any():
            packed[key.name] = np.clip(column.values[VALUE], -largest, largest).astype(_PACKED_TYPE).tobytes()
    if not packed:
        return None
    return dataclasses.replace(digest, packed=packed)


def _made_before(corrections: list[Correction], later_amendments: list[Span]) -> list[Correction]:
    """Return the corrections that are older than some amendments. Each correction leaves one, a row wider each way."""
    older = list(corrections)
    unmatched = list(later_amendments)
    while older and (span := Span(older[-1].start - LONGEST_ROW, older[-1].end + LONGEST_ROW)) in unmatched:
        unmatched.remove(span)
        older.pop()
    return older


def _as_rows(digest: Digest, archive: Archive) -> Rows:
    """Make a row of each of a digest's slots."""
    start = digest.start + digest.seconds * time_range(0, len(digest.middles), 1)
    columns = {Key.of(archive.catalogue.lookup(name)): Column.of(digest.values(name)) for name in digest.packed}
    return Rows(start, start + digest.seconds, columns)


def _undo(rows: Rows, correction: Correction, archive: Archive) -> Rows:
    """Take a correction out of some rows, as far as that is possible."""
    if correction.renamed_to is not None:
        reverse = replace(correction, channel=correction.renamed_to, renamed_to=correction.channel)
        return correct_rows(rows, [reverse], archive.catalogue)
    if correction.action != "scale":
        return rows
    is_covered = covers(correction, rows.start, rows.end)
    columns = dict(rows.columns)
    for key, column in rows.columns.items():
        if key.name == correction.channel:
            unscaled = (column.values[VALUE] - correction.offset) / factor_at(correction, rows.middle)
            columns[key] = Column.of(unscaled).where(is_covered, column)
    return rows.with_columns(columns)
