"""The quality checks of live records, run on the archive's rows: at an import, and again after a correction."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from heliolog.estimator import Site
from heliolog.estimator.arrays import Ints, Mask
from heliolog.estimator.catalogue import Catalogue, Component
from heliolog.estimator.quality.checker import ChannelReadings, QualityChecker
from heliolog.estimator.quality.limits import must_see_daylight

from .rows import MAXIMUM, MINIMUM, VALUE, Column, Key, Rows
from .states import CORRECTED, FLAG_BITS, RENAMED, bits_of, with_verdict

# The flags by what they depend on. No correction takes away those that say that the sensor itself had failed.
_OF_COMPARISON = bits_of(("disagrees", "outlier", "closure", "diffuse_ratio", "swapped"))
_OF_SIZE = bits_of(("impossible", "rare"))
_DARK = FLAG_BITS["dark"]
_OF_ROLE = _OF_SIZE | _DARK
_OF_BAND = bits_of(("band_stalled",))
_OF_FAILURE = bits_of(("stuck", "instrument_error", "clipped"))


def checker_for(keys: Collection[Key], catalogue: Catalogue, site: Site) -> QualityChecker:
    """Return a checker for the station's channels, and for any among `keys` that it does not have."""
    others = [catalogue.define(key.name, key.unit, key.kind) for key in keys]
    return QualityChecker(catalogue.including(others), site)


def run_checks(checker: QualityChecker, rows: Rows) -> dict[str, Ints]:
    """Check rows that are of one length and in order, and return the bits of the flags that each channel gets."""
    readings = {}
    for key in rows.columns:
        if key.kind == "mean":
            column = rows.column_named(key.name)
            mean, minimum, maximum = column.values[[VALUE, MINIMUM, MAXIMUM]]
            readings[key.name] = ChannelReadings(mean, minimum, maximum, faulty=column.has(_OF_FAILURE))
    bits = {name: np.zeros(len(rows), np.int64) for name in readings}
    for name, masks in checker.check(rows.end, int(rows.seconds[0]), readings).items():
        for flag, mask in masks.items():
            bits[name][mask] |= FLAG_BITS[flag]
    return bits


def recheck_corrected(rows: Rows, catalogue: Catalogue, site: Site) -> Rows:
    """Judge the irradiances again in each row where a correction has changed one of them.

    Mending a tenfold gain makes impossible values valid, and clears what that sensor made of the comparisons with the
    others. A value that was moved to another channel is held to that channel's limits.
    """
    irradiances = {key: column for key, column in rows.columns.items() if key.is_irradiance}
    in_question = _rows_in_question(irradiances.values(), len(rows))
    if not in_question.any():
        return rows

    new_flags = {key.name: np.zeros(len(rows), np.int64) for key in irradiances}
    for seconds in np.unique(rows.seconds[in_question]):
        alike = in_question & (rows.seconds == seconds)
        checker = checker_for(irradiances, catalogue, site)
        for name, bits in run_checks(checker, rows.with_columns(irradiances).select(alike)).items():
            new_flags[name][alike] = bits

    columns = dict(rows.columns)
    for key, column in irradiances.items():
        component = catalogue.define(key.name, key.unit, key.kind).component
        revised = _revised_state(column, new_flags[key.name], component)
        state = np.where(in_question & column.present, revised, column.state)
        if not np.array_equal(state, column.state):
            columns[key] = replace(column, state=np.where(state == column.state, state, state | CORRECTED))
    return rows.with_columns(columns)


def _rows_in_question(irradiances: Collection[Column], length: int) -> Mask:
    """Return the rows in which a correction may have changed a verdict."""
    scaled_or_moved = np.zeros(length, bool)
    doubted_or_moved = np.zeros(length, bool)
    for column in irradiances:
        scaled_or_moved |= column.has(CORRECTED) & column.present
        doubted_or_moved |= column.has(_OF_COMPARISON | _OF_SIZE | RENAMED)
    return scaled_or_moved & doubted_or_moved


def _revised_state(column: Column, new_flags: Ints, component: Component | None) -> Ints:
    """Return a column's states, given its channel's role and the flags that the checks raise on the corrected values.

    A `dark` value is excused only by a move to a role in which no light is a sound reading. Its corrected size says
    nothing, since an offset lifts a dead sensor's 0 over the threshold.
    """
    may_go = np.full(len(new_flags), _OF_COMPARISON)
    may_go[column.has(CORRECTED)] |= _OF_SIZE
    may_go[column.has(RENAMED)] |= _OF_SIZE | _OF_BAND
    if not must_see_daylight(component):
        may_go[column.has(RENAMED)] |= _DARK
    may_come = np.where(column.has(RENAMED), _OF_ROLE, 0)
    state = (column.state & ~(may_go & ~new_flags)) | (may_come & new_flags)
    return with_verdict(state, column.values[VALUE])
