"""Samples summed up as a record."""

import math
from collections.abc import Mapping

from msgspec.structs import replace

from heliolog.estimator.pipeline import MIN_COVERAGE

from ..archive.documents import ParkedSamples
from ..counter import Counter
from ..messages import Channel, Sample, Summary, Tally


def tidy(value: float) -> float:
    """Without the digits that are only arithmetic's: three decimals, or six figures for small values."""
    return round(value, 3) + 0.0 if abs(value) >= 100 else float(f"{value:.6g}") + 0.0


class OpenRecord(ParkedSamples):
    """The interval that is being filled. It is saved over a clean restart."""

    def add(self, sample: Sample) -> None:
        """Take a sample in."""
        for name, value in zip(sample.names, sample.values, strict=True):
            if value is not None:
                self.values.setdefault(name, []).append(value)
        for name, flags in sample.flags.items():
            self.channel_flags.setdefault(name, set()).update(flags)

    def summaries(
        self, expected: Mapping[str, int], channels: Mapping[str, Channel], counters: dict[str, Counter]
    ) -> dict[str, Summary]:
        """Each channel's figures, given how many samples it should have had. `counters` are moved on."""
        found = {}
        for name in {**expected, **self.values}:
            values, kind = self.values.get(name, []), channels[name].kind if name in channels else "mean"
            summary = _summary(values, self.channel_flags.get(name, set()), expected.get(name, 0))
            last = tidy(values[-1]) if values else None
            if kind == "direction" and values:
                summary = _as_direction(summary, values)
            elif kind == "sum":
                summary = replace(summary, tally=Tally(tidy(math.fsum(values)) if values else None, last))
            elif kind == "counter":
                increase, fell = counters.setdefault(name, Counter()).increase(values)
                flags = (*summary.flags, "counter_reset") if fell else summary.flags
                summary = replace(summary, flags=flags, tally=Tally(tidy(increase) if values else None, last))
            elif kind == "last":
                summary = replace(summary, tally=Tally(None, last))
            found[name] = summary
        return found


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


def _as_direction(summary: Summary, values: list[float]) -> Summary:
    """The mean of unit vectors, and Yamartino's (1984) standard deviation. Readings of -180 to 180 stay signed."""
    if summary.min == summary.max:
        return summary
    east, north = (math.fsum(part(math.radians(v)) for v in values) / len(values) for part in (math.sin, math.cos))
    length = math.hypot(east, north)
    spread = math.sqrt(max(1 - length**2, 0))
    std = float(f"{math.degrees(math.asin(spread)) * (1 + (2 / math.sqrt(3) - 1) * spread**3):.4g}")
    if length < 1e-6:
        return replace(summary, mean=None, std=std, flags=(*summary.flags, "no_direction"))
    bearing = round(math.degrees(math.atan2(east, north)), 3)
    signed = min(values) < 0 and max(values) <= 180
    return replace(summary, mean=tidy(bearing if signed else bearing % 360), std=std)
