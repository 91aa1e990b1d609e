"""Find the length of a file's rows from the steps between their times, and make a series of one length."""

import math
from collections.abc import Collection

import numpy as np

from heliolog.config.errors import UserError
from heliolog.config.problems import counted
from heliolog.config.times import DAY, HOUR, MINUTE
from heliolog.estimator import Series
from heliolog.estimator.arrays import Floats, Ints, bincount

from ..options import STATISTICS, SUSPECT
from ..parsing.stamps import written

Columns = dict[str, Floats]
Rates = dict[int, Ints]  # for each step in seconds, the rows that such a step follows

_USUAL_STEPS = np.array([1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600])  # seconds
_LEAST_RUN = 12  # so many equal steps in a row are a logging rate, and not gaps
_LONE_ROW_SECONDS = 60
_MOST_JITTER = 10  # seconds by which a time may be early or late; nor may it be over a tenth of the step
_LEAST_ON_GRID = 0.9  # the share of times that must lie on the grid, once their jitter is taken out


def row_length(time: Ints) -> int:
    """Return the commonest step in seconds between sorted, distinct times, allowing for jitter; 60 for a lone row."""
    steps = np.diff(time)
    if not len(steps):
        return _LONE_ROW_SECONDS
    if steps[0] in _USUAL_STEPS and np.count_nonzero(steps == steps[0]) > len(steps) / 2:
        return int(steps[0])  # the usual case, which needs no sorting
    steps, counts = np.unique(steps, return_counts=True)
    # A late stamp gives 59 and 61 for 60, and both are votes for 60.
    nearest = _USUAL_STEPS[np.abs(steps[:, None] - _USUAL_STEPS).argmin(axis=1)]
    steps = np.where(np.abs(steps - nearest) <= np.minimum(0.1 * nearest, _MOST_JITTER), nearest, steps)
    candidates, votes_for = np.unique(steps, return_inverse=True)
    return int(candidates[bincount(votes_for, counts).argmax()])


def to_series(
    source: str, time: Ints, columns: Columns, stated: Collection[int], label: str, warnings: list[str]
) -> Series:
    """Return the rows as a series of one length, with each time moved to its row's end.

    `time` is sorted and distinct, and `label` says which moment of a row it marks. `stated` has the lengths in seconds
    that the files give. Unless that is a single one, the length is found from the times.
    """
    is_stated = len(stated) == 1
    seconds = next(iter(stated)) if is_stated else row_length(time)
    if seconds >= DAY:
        raise UserError(f"{source}: the rows are a day or more apart; give readings for every hour or more often")
    if len(time) == 1 and not stated:
        warnings.append(f"a lone row does not show its length; taken as {duration(seconds)}")
    if seconds > HOUR:
        warnings.append(f"the rows are {duration(seconds)} apart, and the sun moves too far in that for good estimates")
    time = _remove_jitter(time, seconds, warnings)
    if not is_stated and (rates := _lasting_other_rates(time, seconds, warnings)):
        all_rates = {seconds: np.flatnonzero(np.diff(time) == seconds), **rates}
        return _average_to_longest(source, time, columns, all_rates, label, warnings)
    return Series(time + to_end(label, seconds), seconds, columns)


def to_end(label: str, seconds: int) -> int:
    """Return the seconds from a row's time to its end. An instant stands for the row that is centred on it."""
    if label == "end":
        return 0
    if label == "start":
        return seconds
    return seconds // 2


def duration(seconds: int) -> str:
    """Write a length of time in the largest unit that divides it: `30 s`, `5 min` or `1 h`."""
    if seconds % MINUTE:
        return f"{seconds} s"
    if seconds % HOUR:
        return f"{seconds // MINUTE} min"
    return f"{seconds // HOUR} h"


def other_rates(time: Ints, seconds: int) -> Rates:
    """Return each step of up to an hour, other than `seconds`, that the logger kept for 12 or more rows on end."""
    steps = np.diff(time)
    rows = np.flatnonzero((steps != seconds) & (steps <= HOUR))
    steps = steps[rows]
    breaks_run = (np.diff(rows) != 1) | (np.diff(steps) != 0)
    run_starts = np.flatnonzero(np.concatenate(([True], breaks_run)))
    run_lengths = np.diff(run_starts, append=len(rows))
    steady = np.repeat(run_lengths >= _LEAST_RUN, run_lengths)
    return {step: rows[steady & (steps == step)] for step in sorted(set(steps[steady].tolist()))}


def mean_by_group(columns: Columns, group: Ints) -> Columns:
    """Return each column's means over the rows with the same `group` number, ignoring missing values.

    The STATISTICS are left out, since their means would not describe the longer rows.
    """
    means = {}
    for name, values in columns.items():
        if name not in STATISTICS:
            count = bincount(group, ~np.isnan(values))
            means[name] = bincount(group, np.nan_to_num(values)) / np.where(count > 0, count, np.nan)
    if SUSPECT in means:
        means[SUSPECT][~np.isnan(means["ghi"])] = np.nan
    return means


def _remove_jitter(time: Ints, seconds: int, warnings: list[str]) -> Ints:
    """Move times that are slightly off a multiple of `seconds` onto it, if that puts nearly all on the grid.

    A row stamped 12:05:01 ends at 12:05, and must not fall in the interval after.
    """
    if np.all(time % seconds == 0):
        return time
    jitter = (time + seconds // 2) % seconds - seconds // 2
    jitter[np.abs(jitter) > min(seconds // 10, _MOST_JITTER)] = 0
    moved = time - jitter
    if not jitter.any() or np.mean(moved % seconds == 0) < _LEAST_ON_GRID or np.any(np.diff(moved) <= 0):
        return time
    count = counted(int(np.count_nonzero(jitter)), "time")
    warnings.append(f"moved {count} by up to {np.abs(jitter).max()} s to a multiple of {duration(seconds)}")
    return moved


def _lasting_other_rates(time: Ints, seconds: int, warnings: list[str]) -> Rates:
    """Return the `other_rates`, without the slower ones if together they last under a tenth as long as the main one.

    Such a short spell is taken for gaps, with a warning, so that it does not coarsen the whole file.
    """
    rates = other_rates(time, seconds)
    slower = {step: rows for step, rows in rates.items() if step > seconds}
    if not slower:
        return rates
    main_span = np.count_nonzero(np.diff(time) == seconds) * seconds
    slower_span = sum(step * len(rows) for step, rows in slower.items())
    if slower_span < main_span / 10:
        for step, rows in slower.items():
            del rates[step]
            warnings.append(
                f"{counted(len(rows), 'row')} from {written(time[rows[0]])} UTC are {duration(step)} apart; "
                f"taken as rows of {duration(seconds)} with gaps"
            )
    return rates


def _average_to_longest(
    source: str, time: Ints, columns: Columns, rates: Rates, label: str, warnings: list[str]
) -> Series:
    """Average rows of several lengths to the longest, since a series has only one length.

    The long rows keep their own boundaries. Raises UserError unless every length divides the longest.
    """
    seconds = max(rates)
    lengths = " and ".join(duration(step) for step in sorted(rates))
    if math.lcm(*rates) != seconds:
        raise UserError(f"{source}: rows of {lengths} are mixed; give each logging rate by itself")
    warnings.append(f"rows of {lengths} are mixed; all are averaged to {duration(seconds)}")
    last_long_row = rates[seconds][-1]
    phase = (int(time[last_long_row]) + to_end(label, seconds)) % seconds
    within_row = time - 1 if label == "end" else time  # a row's end belongs to the interval before it
    ends = ((within_row - phase) // seconds + 1) * seconds + phase
    distinct_ends, group = np.unique(ends, return_inverse=True)
    return Series(distinct_ends, seconds, mean_by_group(columns, group))
