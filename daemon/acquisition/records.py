"""Sums up the samples of one interval, each channel according to its kind."""

import math
from collections.abc import Mapping

from msgspec.structs import replace

from heliolog.estimator.pipeline import MIN_COVERAGE

from ..archive.documents import ParkedSamples
from ..counter import Counter
from ..messages import Channel, Sample, Summary, Tally

_YAMARTINO_FACTOR = 2 / math.sqrt(3) - 1
_MIN_VECTOR_LENGTH = 1e-6  # of the mean of unit vectors. Below it, the directions have cancelled out


def tidy(value: float) -> float:
    """Round away the noise of arithmetic: to three decimals, or to six figures below 100. Never give minus zero."""
    if abs(value) >= 100:
        return round(value, 3) + 0.0
    return float(f"{value:.6g}") + 0.0


class OpenRecord(ParkedSamples):
    """Collects the samples of the interval that is being filled. It is saved over a clean restart."""

    def add(self, sample: Sample) -> None:
        """Add a sample's values and flags to those of its channels."""
        for name, value in zip(sample.names, sample.values, strict=True):
            if value is not None:
                self.values.setdefault(name, []).append(value)
        for name, flags in sample.flags.items():
            self.channel_flags.setdefault(name, set()).update(flags)

    def summaries(
        self, expected_counts: Mapping[str, int], channels: Mapping[str, Channel], counters: dict[str, Counter]
    ) -> dict[str, Summary]:
        """Return a summary of each channel that has values or is expected to, and move the `counters` on.

        `expected_counts` gives the samples that each channel should have had, and `channels` gives its kind.
        """
        summaries = {}
        for name in {**expected_counts, **self.values}:
            values = self.values.get(name, [])
            kind = channels[name].kind if name in channels else "mean"
            summary = _statistics(values, self.channel_flags.get(name, set()), expected_counts.get(name, 0))
            if kind == "direction" and values:
                summary = _as_direction(summary, values)
            elif kind == "sum":
                summary = _with_tally(summary, values, math.fsum(values))
            elif kind == "counter":
                summary = _as_counter(summary, values, counters.setdefault(name, Counter()))
            elif kind == "last":
                summary = _with_tally(summary, values, None)
            summaries[name] = summary
        return summaries


def _statistics(values: list[float], flags: set[str], expected_count: int) -> Summary:
    """Return the mean, extremes and standard deviation of some values, flagged if there are few or none."""
    count = len(values)
    if not count:
        return Summary(None, None, None, None, 0, ("missing", *sorted(flags)))
    if count < MIN_COVERAGE * expected_count:
        flags = flags | {"few_samples"}
    mean = math.fsum(values) / count
    low = min(values)
    high = max(values)
    std = 0.0 if low == high else math.dist(values, [mean] * count) / math.sqrt(count)
    return Summary(tidy(mean), tidy(low), tidy(high), _four_figures(std), count, tuple(sorted(flags)))


def _with_tally(summary: Summary, values: list[float], total: float | None) -> Summary:
    """Return a summary with a tally of `total` and the last value. The tally is empty if there are no values."""
    if not values:
        return replace(summary, tally=Tally(None, None))
    return replace(summary, tally=Tally(None if total is None else tidy(total), tidy(values[-1])))


def _as_counter(summary: Summary, values: list[float], counter: Counter) -> Summary:
    """Move a counter on by its readings, and return the summary with its increase and a flag if it fell."""
    increase, fell = counter.increase(values)
    if fell:
        summary = replace(summary, flags=(*summary.flags, "counter_reset"))
    return _with_tally(summary, values, increase)


def _as_direction(summary: Summary, values: list[float]) -> Summary:
    """Return a summary of directions in degrees, with the mean of unit vectors and Yamartino's (1984) deviation.

    The mean is from 0 to 360, except that readings of -180 to 180 stay signed. Directions that cancel out have none.
    """
    if summary.min == summary.max:
        return summary
    east = math.fsum(math.sin(math.radians(value)) for value in values) / len(values)
    north = math.fsum(math.cos(math.radians(value)) for value in values) / len(values)
    length = math.hypot(east, north)
    spread = math.sqrt(max(1 - length**2, 0))
    std = _four_figures(math.degrees(math.asin(spread)) * (1 + _YAMARTINO_FACTOR * spread**3))
    if length < _MIN_VECTOR_LENGTH:
        return replace(summary, mean=None, std=std, flags=(*summary.flags, "no_direction"))
    bearing = round(math.degrees(math.atan2(east, north)), 3)
    is_signed = min(values) < 0 and max(values) <= 180
    if not is_signed:
        bearing %= 360
    return replace(summary, mean=tidy(bearing), std=std)


def _four_figures(value: float) -> float:
    """Round a value to four significant figures."""
    return float(f"{value:.4g}")
