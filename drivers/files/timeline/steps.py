"""Put rows in order and find their length."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from heliolog.config.errors import UserError
from heliolog.config.problems import counted
from heliolog.estimator import Series
from heliolog.estimator.arrays import Floats, Ints, bincount

from ..options import STATISTICS, SUSPECT
from ..parsing.stamps import DAY, written

Columns = dict[str, Floats]

_USUAL = np.array([1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600])
_RUN = 12  # so many equal steps in a row are a logging rate, not gaps
_LONE_ROW_SECONDS = 60
_MOST_DROPPED = 0.2  # beyond this share, the times were misread


class Repeats(NamedTuple):
    """What to do where many rows share their times, but not their values."""

    averaged: bool = False  # they are one sensor's, with times too coarse to tell them apart
    refused: bool = True


def in_order(source: str, time: Ints, columns: Columns, repeats: Repeats, warnings: list[str]) -> Ints:
    """Sorted times without repeats; `columns` is changed to match. Of repeated times, the first row is kept."""
    if np.all(time[1:] > time[:-1]):
        return time
    if len(back := np.flatnonzero(time[1:] < time[:-1])):
        warnings.append(
            f"rows are out of order in {counted(len(back), 'place')}, first at {written(time[back[0] + 1])} UTC; sorted"
        )
    order = np.argsort(time, kind="stable")
    time = time[order]
    first = np.concatenate(([True], time[1:] != time[:-1]))
    if len(again := np.flatnonzero(~first)):
        differs = np.zeros(len(again), bool)
        for values in columns.values():
            this, previous = values[order[again]], values[order[again - 1]]
            differs |= (this != previous) & ~(np.isnan(this) & np.isnan(previous))
        where = f"{counted(len(again), 'row')} with a repeated time, first at {written(time[again[0]])} UTC"
        if differs.sum() > max(_MOST_DROPPED * len(time), 3):
            if repeats.averaged:
                warnings.append(f"{where}, are averaged with the rows whose time they share")
                means = _means({name: values[order] for name, values in columns.items()}, np.cumsum(first) - 1)
                columns.clear()
                columns.update(means)
                return time[first]
            if repeats.refused:
                raise UserError(
                    f"{source}: of {len(time):,} rows, this reading would drop {where}, though their values differ; "
                    "check that the time has all its parts, such as seconds and AM or PM, and that the rows are of "
                    "one sensor. A column that tells sensors apart is named with --column sensor=NAME"
                )
        kept = f"{differs.sum():,} had other values than the first, which is kept"
        warnings.append(f"dropped {where}; {kept if differs.any() else 'all duplicates'}")
    # A few runs through the same span that fall between one another, unlike shuffled rows or overlapping downloads.
    if (
        repeats.refused
        and 0 < len(back) < len(time) / 10
        and np.mean(np.abs(np.diff(order[first], prepend=0)) > 1) > 0.5
    ):
        raise UserError(
            f"{source}: {len(back) + 1} runs of rows cover the same span at different times, as if from several "
            "sensors; give each by itself, or name the column that tells them apart with --column sensor=NAME"
        )
    for name in columns:
        columns[name] = columns[name][order[first]]
    return time[first]


def row_length(time: Ints) -> int:
    """The usual seconds between sorted, distinct times."""
    steps = np.diff(time)
    if len(steps) and steps[0] in _USUAL and np.count_nonzero(steps == steps[0]) > len(steps) / 2:
        return int(steps[0])
    steps, counts = np.unique(steps, return_counts=True)
    if not len(steps):
        return _LONE_ROW_SECONDS
    # A late stamp gives 59 and 61 for 60, and both are votes for 60.
    nearest = _USUAL[np.abs(steps[:, None] - _USUAL).argmin(axis=1)]
    steps = np.where(np.abs(steps - nearest) <= np.minimum(0.1 * nearest, 10), nearest, steps)
    rounded, index = np.unique(steps, return_inverse=True)
    return int(rounded[bincount(index, counts).argmax()])


def to_series(
    source: str, time: Ints, columns: Columns, stated: Collection[int], label: str, warnings: list[str]
) -> Series:
    """Rows of one length, labelled by their ends. `time` is sorted and distinct."""
    seconds = next(iter(stated)) if len(stated) == 1 else row_length(time)
    if seconds >= DAY:
        raise UserError(f"{source}: the rows are a day or more apart; give readings for every hour or more often")
    if len(time) == 1 and not stated:
        warnings.append(f"a lone row does not show its length; taken as {duration(seconds)}")
    if seconds > 3600:
        warnings.append(f"the rows are {duration(seconds)} apart, and the sun moves too far in that for good estimates")
    time = _on_the_grid(time, seconds, warnings)
    rates = {} if len(stated) == 1 else other_rates(time, seconds)
    if rates:
        span = np.count_nonzero(np.diff(time) == seconds) * seconds
        longer = {rate: rows for rate, rows in rates.items() if rate > seconds}
        if sum(rate * len(rows) for rate, rows in longer.items()) < span / 10:
            for rate, rows in longer.items():
                del rates[rate]
                warnings.append(
                    f"{counted(len(rows), 'row')} from {written(time[rows[0]])} UTC are {duration(rate)} apart; "
                    f"taken as rows of {duration(seconds)} with gaps"
                )
    if rates:
        return _coarsened(
            source, time, columns, {seconds: np.flatnonzero(np.diff(time) == seconds), **rates}, label, warnings
        )
    return Series(time + to_end(label, seconds), seconds, columns)


def to_end(label: str, seconds: int) -> int:
    """The seconds from a row's time to its end. An instant stands for the row that is centred on it."""
    return {"end": 0, "start": seconds}.get(label, seconds // 2)


def duration(seconds: int) -> str:
    """`30 s`, `5 min`, `1 h`."""
    return f"{seconds} s" if seconds % 60 else f"{seconds // 60} min" if seconds % 3600 else f"{seconds // 3600} h"


def _on_the_grid(time: Ints, seconds: int, warnings: list[str]) -> Ints:
    """A row stamped 12:05:01 ends at 12:05, and must not fall in the interval after."""
    if np.all(time % seconds == 0):
        return time
    error = (time + seconds // 2) % seconds - seconds // 2
    error[np.abs(error) > min(seconds // 10, 10)] = 0
    moved = time - error
    if not error.any() or np.mean(moved % seconds == 0) < 0.9 or np.any(np.diff(moved) <= 0):
        return time
    count = counted(int(np.count_nonzero(error)), "time")
    warnings.append(f"moved {count} by up to {np.abs(error).max()} s to a multiple of {duration(seconds)}")
    return moved


def other_rates(time: Ints, seconds: int) -> dict[int, Ints]:
    """Each other step at which the logger ran for a while, and the rows that such a step follows."""
    steps = np.diff(time)
    rows = np.flatnonzero((steps != seconds) & (steps <= 3600))
    steps = steps[rows]
    starts = np.flatnonzero(np.concatenate(([True], (np.diff(rows) != 1) | (np.diff(steps) != 0))))
    lengths = np.diff(starts, append=len(rows))
    steady = np.repeat(lengths >= _RUN, lengths)
    return {step: rows[steady & (steps == step)] for step in sorted(set(steps[steady].tolist()))}


def _coarsened(
    source: str, time: Ints, columns: Columns, rates: dict[int, Ints], label: str, warnings: list[str]
) -> Series:
    """Means over the longest of several row lengths, since a Series has only one."""
    seconds, names = max(rates), " and ".join(duration(rate) for rate in sorted(rates))
    if math.lcm(*rates) != seconds:
        raise UserError(f"{source}: rows of {names} are mixed; give each logging rate by itself")
    warnings.append(f"rows of {names} are mixed; all are averaged to {duration(seconds)}")
    phase = (int(time[rates[seconds][-1]]) + to_end(label, seconds)) % seconds
    ends = ((time - phase - (label == "end")) // seconds + 1) * seconds + phase
    time, index = np.unique(ends, return_inverse=True)
    return Series(time, seconds, _means(columns, index))


def _means(columns: Columns, index: Ints) -> Columns:
    """Over the rows with each index. The statistics are left out, since their means would not describe those."""
    means = {}
    for name in (name for name in columns if name not in STATISTICS):
        count = bincount(index, ~np.isnan(columns[name]))
        means[name] = bincount(index, np.nan_to_num(columns[name])) / np.where(count > 0, count, np.nan)
    if SUSPECT in means:
        means[SUSPECT][~np.isnan(means["ghi"])] = np.nan
    return means
