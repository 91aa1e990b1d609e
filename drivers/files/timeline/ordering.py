"""Sort rows by their times, and deal with those that share a time.

Overlapping downloads repeat rows, and that is harmless. But many rows with the same time and different values mean
that a part of the time was missed, or that several sensors are mixed. Dropping those would lose data unnoticed.
"""

from typing import NamedTuple

import numpy as np

from heliolog.config.errors import UserError
from heliolog.config.problems import counted
from heliolog.estimator.arrays import Ints

from ..parsing.stamps import written
from .steps import Columns, mean_by_group

_MOST_DROPPED_SHARE = 0.2  # beyond this share of conflicting rows, the times were misread
_ALWAYS_DROPPED = 3  # conflicting rows, however short the file


class Repeats(NamedTuple):
    """What to do where many rows share their times, but not their values. With neither, the first row is kept."""

    averaged: bool = False  # they are one sensor's, with times too coarse to tell them apart
    refused: bool = True  # applies if they are not averaged


def sort_rows(source: str, time: Ints, columns: Columns, repeats: Repeats, warnings: list[str]) -> Ints:
    """Return the times sorted and without repeats, and change `columns` in place to match.

    Of the rows with one time the first is kept, unless many conflict and `repeats` says otherwise.
    """
    if np.all(time[1:] > time[:-1]):
        return time
    steps_back = np.flatnonzero(time[1:] < time[:-1])
    if len(steps_back):
        first = written(time[steps_back[0] + 1])
        warnings.append(f"rows are out of order in {counted(len(steps_back), 'place')}, first at {first} UTC; sorted")
    order = np.argsort(time, kind="stable")
    time = time[order]
    is_first = np.concatenate(([True], time[1:] != time[:-1]))  # of the rows with its time

    repeated = np.flatnonzero(~is_first)
    if len(repeated):
        conflicts = _count_conflicts(columns, order[repeated], order[repeated - 1])
        many_conflict = conflicts > max(_MOST_DROPPED_SHARE * len(time), _ALWAYS_DROPPED)
        rows = f"{counted(len(repeated), 'row')} with a repeated time, first at {written(time[repeated[0]])} UTC"
        if many_conflict and repeats.averaged:
            warnings.append(f"{rows}, are averaged with the rows whose time they share")
            means = mean_by_group({name: values[order] for name, values in columns.items()}, np.cumsum(is_first) - 1)
            columns.clear()
            columns.update(means)
            return time[is_first]
        if many_conflict and repeats.refused:
            raise UserError(
                f"{source}: of {len(time):,} rows, this reading would drop {rows}, though their values differ; "
                "check that the time has all its parts, such as seconds and AM or PM, and that the rows are of "
                "one sensor. A column that tells sensors apart is named with --column sensor=NAME"
            )
        warnings.append(f"dropped {rows}; {_describe_conflicts(conflicts)}")

    kept = order[is_first]
    if repeats.refused:
        _refuse_interleaved_runs(source, kept, steps_back=len(steps_back), row_count=len(time))
    for name in columns:
        columns[name] = columns[name][kept]
    return time[is_first]


def _count_conflicts(columns: Columns, rows: Ints, previous_rows: Ints) -> int:
    """Count the `rows` that differ in any column from their `previous_rows`. Two missing values are the same."""
    differs = np.zeros(len(rows), bool)
    for values in columns.values():
        current = values[rows]
        previous = values[previous_rows]
        differs |= (current != previous) & ~(np.isnan(current) & np.isnan(previous))
    return int(differs.sum())


def _describe_conflicts(conflicts: int) -> str:
    """Say for a warning how many of the dropped rows had values of their own."""
    if not conflicts:
        return "all duplicates"
    return f"{conflicts:,} had other values than the first, which is kept"


def _refuse_interleaved_runs(source: str, kept: Ints, *, steps_back: int, row_count: int) -> None:
    """Raise UserError if the file is a few runs through one span whose rows fall between one another.

    `kept` has the rows' places in the file, in order of time. Shuffled rows step back far more often than such runs
    do, and in overlapping downloads most rows keep their neighbours.
    """
    has_few_runs = 0 < steps_back < row_count / 10
    if has_few_runs and np.mean(np.abs(np.diff(kept, prepend=0)) > 1) > 0.5:
        raise UserError(
            f"{source}: {steps_back + 1} runs of rows cover the same span at different times, as if from several "
            "sensors; give each by itself, or name the column that tells them apart with --column sensor=NAME"
        )
