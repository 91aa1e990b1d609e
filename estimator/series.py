"""Measurements in time, and their means over the estimator's intervals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Ints, bin_mean, bincount
from .geometry.sun import Site, Sun, solar_position

MIN_COVERAGE = 0.8  # the share of an interval, or of a record, that must be read for its mean to stand for it
WITHIN_ROW = ("ghi_min", "ghi_max", "ghi_std", "ghi_count")  # of the samples in each row; their means mean nothing


@dataclass(frozen=True)
class Series:
    """Rows of measurements. `time` rises strictly and marks each row's end, in seconds since 1970 UTC.

    Each row is a mean over `seconds`. Rows may be absent, and a missing value is NaN.
    """

    time: Ints
    seconds: int
    columns: Mapping[str, Floats]

    def __post_init__(self) -> None:
        """Widen 32-bit times, and raise ValueError unless the times rise and every column has a value for each."""
        if np.asarray(self.time).dtype == np.int32:  # numpy's default on a 32-bit system, where sums of times overflow
            object.__setattr__(self, "time", np.asarray(self.time, np.int64))
        if np.any(np.diff(self.time) <= 0):
            raise ValueError("times must rise strictly")
        for name, values in self.columns.items():
            if len(values) != len(self.time):
                raise ValueError(f"column {name} has {len(values)} values for {len(self.time)} times")

    def rows(self, start: int, stop: int) -> "Series":
        """Return the rows from position `start` up to `stop`, as a view that shares this series' arrays."""
        columns = {name: values[start:stop] for name, values in self.columns.items()}
        return Series(self.time[start:stop], self.seconds, columns)

    def ends(self, seconds: int) -> Ints:
        """Return the end of the interval of `seconds` that each row falls in. A row that long is its own interval."""
        if self.seconds >= seconds:
            return self.time
        return -(-self.time // seconds) * seconds  # rounded up

    def pieces(self, seconds: int, size: int) -> Iterator["Series"]:
        """Yield the series in runs of about `size` rows, cut only between intervals of `seconds`."""
        start = 0
        while start < len(self.time):
            last_row = min(start + size, len(self.time)) - 1
            interval_end = self.rows(last_row, last_row + 1).ends(seconds)[0]
            stop = int(np.searchsorted(self.time, interval_end, side="right"))
            yield self.rows(start, stop)
            start = stop


def concatenate_series(pieces: Sequence[Series]) -> Series:
    """Join consecutive pieces whose rows have one length. A column that a piece lacks is NaN in that piece's rows.

    A row that does not end after the one before it is left out.
    """
    time = np.concatenate([piece.time for piece in pieces])
    is_later = np.append(True, np.diff(time) > 0)
    columns = {}
    for name in dict.fromkeys(name for piece in pieces for name in piece.columns):
        parts = [piece.columns.get(name, np.full(len(piece.time), np.nan)) for piece in pieces]
        columns[name] = np.concatenate(parts)[is_later]
    return Series(time[is_later], pieces[0].seconds, columns)


@dataclass(frozen=True)
class Intervals:
    """What a model is given: the means of each interval that has rows, and the rows themselves."""

    time: Ints
    seconds: int
    sun: Sun  # at mid-interval
    means: Mapping[str, Floats]  # always has "ghi"
    shares: Mapping[str, Floats]  # for each column, the share of the interval that has a value
    rows: Series

    @property
    def ghi(self) -> Floats:
        """Return each interval's mean GHI, in W/m2."""
        return self.means["ghi"]

    @property
    def coverage(self) -> Floats:
        """Return the share of each interval that has GHI, from 0 to 1."""
        return self.shares["ghi"]


def to_intervals(series: Series, seconds: int, site: Site) -> Intervals:
    """Average `series` over intervals of `seconds`, or keep its rows where they are coarser."""
    ends = series.ends(seconds)
    starts_interval = np.diff(ends, prepend=ends[:1] - 1) != 0
    index = np.cumsum(starts_interval) - 1  # of each row's interval
    time = ends[starts_interval]
    length = max(seconds, series.seconds)
    means = {"ghi": np.full(len(time), np.nan)}
    shares = {"ghi": np.zeros(len(time))}
    for name, values in series.columns.items():
        if name in WITHIN_ROW:
            continue
        means[name] = bin_mean(index, values, len(time))
        count = bincount(index, np.isfinite(values), len(time))
        shares[name] = np.minimum(count / (length // series.seconds), 1.0)
    return Intervals(time, length, solar_position(time - length / 2, site), means, shares, series)
