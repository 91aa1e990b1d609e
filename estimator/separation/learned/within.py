"""The inputs of the second, smaller network, which corrects the first from the samples within each minute.

A minute's mean cannot tell thin cloud from a sun that came and went; its lowest and highest samples can. The network
learnt from thermopiles read every second, so it is asked only where the figures can be of that kind. It is
told nothing of the sun, the season or the hours before: given those, it learns its two training sites by heart. The
samples' deviation is left out too, since what it taught at one site was wrong at the other.
"""

import numpy as np

from ...arrays import Floats, Ints, Mask
from ...series import Intervals, Series
from .features import PARTS, Steps, log_size, magnify_near_zero
from .memory import day_slices

SECONDS = 60 * PARTS  # the one interval that it was trained for
_MIN_SAMPLES = 25  # in a minute
_ROUNDING = 1.0  # W/m2: some archives keep whole numbers
# Read every second, one minute's range all but touches the next one's. Sparser samples leave gaps between them, which
# shows even where nobody counted the samples. This is the most that today's gaps may be, as a share of its ranges.
_MAX_GAPS = 0.015
_MAX_SAMPLE = 2500  # W/m2
_MAX_CLEAR_SKY_INDEX = 2.5


class Within:
    """Turns the first network's steps into the second's, which are those with five valid, densely sampled minutes."""

    def __init__(self) -> None:
        """Start with no samples seen."""
        self._day: int | None = None
        self._sums = np.zeros(2)  # of today's gaps and of its ranges, in W/m2

    def __call__(self, intervals: Intervals, steps: Steps, logits: Floats) -> Steps | None:
        """Return the steps that the second network can correct, or None if there are none.

        Their inputs begin with `logits`, the first network's answer.
        """
        rows = intervals.rows
        has_extremes = "ghi_min" in rows.columns and "ghi_max" in rows.columns
        rows_divide_a_minute = 60 % rows.seconds == 0
        if intervals.seconds != SECONDS or not rows_divide_a_minute or not has_extremes:
            return None
        minutes = _minute_statistics(rows, intervals.time[steps.index])
        _, low, high = minutes
        usable = np.flatnonzero(np.isfinite(minutes).all((0, 1)))
        if len(usable):
            usable = usable[self._is_densely_sampled(steps.day[usable], low[:, usable], high[:, usable])]
        if not len(usable):
            return None
        clear_ghi = steps.clear[:, usable]
        columns = _inputs(*np.clip(minutes[..., usable] / clear_ghi, 0, _MAX_CLEAR_SKY_INDEX))
        inputs = np.concatenate([logits[:, usable], columns]).T
        return Steps(steps.index[usable], steps.day[usable], inputs, steps.ceiling[usable], clear_ghi)

    def _is_densely_sampled(self, day: Ints, low: Floats, high: Floats) -> Mask:
        """Return whether the day's samples up to each step were frequent enough, and keep the sums for the next run.

        This is judged from the gaps between one minute's range of GHI, `low` to `high`, and the next minute's.
        """
        gaps = np.maximum(np.maximum(low[1:] - high[:-1], low[:-1] - high[1:]) - _ROUNDING, 0)
        sums = np.array([gaps.sum(0), (high - low).sum(0)])
        if day[0] == self._day:
            sums[:, 0] += self._sums
        for steps in day_slices(day):
            np.cumsum(sums[:, steps], axis=1, out=sums[:, steps])
        self._day = int(day[-1])
        self._sums = sums[:, -1].copy()
        gap_sum, range_sum = sums
        return np.asarray(gap_sum < _MAX_GAPS * range_sum)


def _minute_statistics(rows: Series, ends: Ints) -> Floats:
    """Return the mean, lowest and highest GHI in each minute of the intervals that end at `ends`.

    The result is indexed by statistic, minute and interval. It is NaN where a row is absent or makes no sense.
    """
    row_times = ends - np.arange(SECONDS - rows.seconds, -1, -rows.seconds)[:, None]
    positions = np.minimum(np.searchsorted(rows.time, row_times), len(rows.time) - 1)

    def column(name: str) -> Floats:
        """Return a column's values in the wanted rows, or NaN if there is no such column."""
        if name not in rows.columns:
            return np.full(positions.shape, np.nan)
        return rows.columns[name][positions]

    mean = column("ghi")
    low = column("ghi_min")
    high = column("ghi_max")
    count = column("ghi_count")
    valid = rows.time[positions] == row_times
    valid &= (low - _ROUNDING <= mean) & (mean <= high + _ROUNDING) & (low <= high)
    valid &= high < _MAX_SAMPLE
    valid &= low > np.where(mean > 50, 0.05 * mean, -30)  # no cloud is darker, so a lower sample is a lost one
    valid &= ~((count > 0) & (count * 60 < _MIN_SAMPLES * rows.seconds))  # 0 stands for a count that is not known
    statistics = np.where(valid, [mean, low, high], np.nan)
    if rows.seconds == 60:
        return statistics
    mean, low, high = statistics.reshape(3, PARTS, -1, len(ends))
    return np.array([mean.mean(1), low.min(1), high.max(1)])


def _inputs(mean: Floats, low: Floats, high: Floats) -> Floats:
    """Return the second network's inputs, from each minute's mean and extremes as shares of the site's clear GHI.

    The weights depend on their order. The factors and offsets only bring each input to about -1 to 1.
    """
    minute_range = high - low
    mean_range = minute_range.mean(0)
    level = mean.mean(0)
    lowest = low.min(0)
    highest = high.max(0)
    # Where the mean lies in its minute's range. It is near 1 for a sunny minute with a brief shadow.
    skew = np.clip((2 * mean - low - high) / (minute_range + 0.02), -1, 1)
    range_share = minute_range / (minute_range.sum(0) + 0.01)
    return np.array(
        [
            mean_range / (mean_range + 0.02),  # how much the correction counts: a steady sky has nothing to add
            *(mean * 3 - 2.2),
            *(low * 3 - 2),
            *(high * 3 - 2.4),
            *log_size(minute_range),
            *(skew * 3),
            *(np.sort(minute_range, axis=0) * 4),
            lowest * 3 - 1.8,
            highest * 3 - 2.6,
            magnify_near_zero(lowest - 1),
            magnify_near_zero(highest - 1),
            magnify_near_zero(high.min(0) - 1),
            (level - lowest) / (level + 0.02) * 4 - 0.5,
            (highest - level) * 4 - 0.5,
            (mean.min(0) - lowest) * 8,
            (highest - mean.max(0)) * 8,
            log_size(mean_range),
            np.log((mean_range + 0.005) / (np.abs(np.diff(mean, axis=0)).mean(0) + 0.005)) * 2 - 0.5,
            (range_share * skew).sum(0) * 5,
        ]
    )
