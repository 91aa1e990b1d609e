"""A column summed over bins of time, in a form that adds up to longer bins whatever the channel's kind.

Sums are an array with a column for each bin and the five lines below. Day summaries are stored in this form.

| Kind         | SUM                        | POSITIVE_SUM or EAST_SUM        | LOWEST and HIGHEST |
|--------------|----------------------------|---------------------------------|--------------------|
| mean         | value x seconds            | of an irradiance, where above 0 | of the samples     |
| sum, counter | the amount                 |                                 |                    |
| direction    | northward part x seconds   | eastward part x seconds         |                    |
| last         | the last value             |                                 | of the samples     |
"""

import numpy as np

from heliolog.estimator.arrays import Floats, Ints

from .rows import MAXIMUM, MINIMUM, VALUE, Column, Key, Pieces

SECONDS = 0  # that have a valid value
SUM = 1
POSITIVE_SUM = 2
EAST_SUM = 2
LOWEST = 3
HIGHEST = 4
LINES = 5

_SHORTEST_VECTOR = 1e-6  # of unit vectors' mean: winds that cancel out have no direction


def empty_sums(bin_count: int) -> Floats:
    """Return the sums of bins that have no value."""
    sums = np.zeros((LINES, bin_count))
    sums[[LOWEST, HIGHEST]] = np.nan
    return sums


def accumulate(key: Key, column: Column, pieces: Pieces, bin_count: int) -> Floats:
    """Sum a column's valid values into bins. A row that straddles an edge is shared out by its seconds."""
    valid = column.valid[pieces.row]
    piece_sums = sums_of_rows(key, column.select(pieces.row[valid]), pieces.seconds[valid])
    return regroup(key, piece_sums, pieces.bin[valid], bin_count)


def sums_of_rows(key: Key, column: Column, seconds: Ints | Floats) -> Floats:
    """Return sums in which each row, counted for so many seconds, is a bin of its own."""
    values = column.values[VALUE]
    sums = empty_sums(len(seconds))
    sums[SECONDS] = seconds
    if key.kind == "direction":
        sums[SUM] = np.cos(np.radians(values)) * seconds
        sums[EAST_SUM] = np.sin(np.radians(values)) * seconds
        return sums
    sums[SUM] = values if key.kind == "last" else values * seconds
    if key.is_irradiance:
        sums[POSITIVE_SUM] = np.maximum(values, 0) * seconds
    if not key.is_amount:
        sums[LOWEST] = np.fmin(column.values[MINIMUM], values)
        sums[HIGHEST] = np.fmax(column.values[MAXIMUM], values)
    return sums


def regroup(key: Key, sums: Floats, group: Ints, group_count: int) -> Floats:
    """Add bins up into `group_count` longer ones. `group` says which each bin belongs to, and never falls."""
    if key.kind == "last":
        has_value = sums[SECONDS] > 0
        sums = sums[:, has_value]
        group = group[has_value]
    grouped = empty_sums(group_count)
    if len(group) == 0:
        return grouped
    first_bins = np.flatnonzero(np.append(True, group[1:] != group[:-1]))
    if len(first_bins) == len(group):  # no group has two bins
        grouped[:, group] = sums
        return grouped
    filled = group[first_bins]
    grouped[:LOWEST, filled] = np.add.reduceat(sums[:LOWEST], first_bins, axis=1, dtype=np.float64)
    grouped[LOWEST, filled] = np.fmin.reduceat(sums[LOWEST], first_bins)
    grouped[HIGHEST, filled] = np.fmax.reduceat(sums[HIGHEST], first_bins)
    if key.kind == "last":
        last_bins = np.append(first_bins[1:], len(group)) - 1
        grouped[SUM, filled] = sums[SUM, last_bins]
    return grouped


def add_sums(key: Key, earlier: Floats, later: Floats) -> Floats:
    """Add up the sums of two parts of the same bins."""
    total = earlier + later
    total[LOWEST] = np.fmin(earlier[LOWEST], later[LOWEST])
    total[HIGHEST] = np.fmax(earlier[HIGHEST], later[HIGHEST])
    if key.kind == "last":
        total[SUM] = np.where(later[SECONDS] > 0, later[SUM], earlier[SUM])
    return total


def limit_seconds(key: Key, sums: Floats, most_seconds: Floats) -> Floats:
    """Return sums with the same means that count for no more than `most_seconds` of each bin."""
    seconds = np.clip(most_seconds, 0, sums[SECONDS])
    share = np.divide(seconds, sums[SECONDS], out=np.zeros(len(seconds)), where=seconds > 0)
    limited = sums.astype(float)
    limited[SECONDS] = seconds
    if key.kind != "last":
        limited[[SUM, POSITIVE_SUM]] *= share
    return np.where(seconds > 0, limited, empty_sums(1))


def means_of(key: Key, sums: Floats) -> Floats:
    """Return what a row would hold for each bin: its mean, bearing, amount per second or last value, or else NaN."""
    has_value = sums[SECONDS] > 0
    seconds = np.where(has_value, sums[SECONDS], np.nan)
    if key.kind == "last":
        return np.where(has_value, sums[SUM], np.nan)
    if key.kind == "direction":
        bearing = np.degrees(np.arctan2(sums[EAST_SUM], sums[SUM])).round(4) % 360
        has_direction = np.hypot(sums[SUM], sums[EAST_SUM]) > _SHORTEST_VECTOR * seconds
        return np.where(has_direction, bearing, np.nan)
    return np.asarray(sums[SUM] / seconds)
