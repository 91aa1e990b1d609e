"""Samples summed up as a record."""

import math
from collections.abc import Mapping

import msgspec

from heliolog.estimator.pipeline import MIN_COVERAGE

from ..messages import Sample, Summary


def tidy(value: float) -> float:
    """Without the digits that are only arithmetic's: three decimals, or six figures for small values."""
    return round(value, 3) + 0.0 if abs(value) >= 100 else float(f"{value:.6g}") + 0.0


class OpenRecord(msgspec.Struct):
    """The interval that is being filled. It is saved over a clean restart."""

    time: int
    seconds: int
    values: dict[str, list[float]] = {}
    channel_flags: dict[str, set[str]] = {}
    flags: set[str] = set()

    def add(self, sample: Sample) -> None:
        """Take a sample in."""
        for name, value in zip(sample.names, sample.values, strict=True):
            if value is not None:
                self.values.setdefault(name, []).append(value)
        for name, flags in sample.flags.items():
            self.channel_flags.setdefault(name, set()).update(flags)

    def summaries(self, expected: Mapping[str, int]) -> dict[str, Summary]:
        """Each channel's figures, given how many samples it should have had."""
        return {
            name: _summary(self.values.get(name, []), self.channel_flags.get(name, set()), expected.get(name, 0))
            for name in {**expected, **self.values}
        }


def _summary(values: list[float], flags: set[str], expected: int) -> Summary:
    count = len(values)
    if not count:
        return Summary(None, None, None, None, 0, ("missing", *sorted(flags)))
    if count < MIN_COVERAGE * expected:
        flags = flags | {"few_samples"}
    mean = math.fsum(values) / count
    low, high = min(values), max(values)
    std = 0.0 if low == high else math.dist(values, [mean] * count) / math.sqrt(count)
    return Summary(tidy(mean), tidy(low), tidy(high), float(f"{std:.4g}"), count, tuple(sorted(flags)))
