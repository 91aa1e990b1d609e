"""Stretches of time, in seconds since 1970. A span holds the times after its start, up to and including its end."""

from collections.abc import Iterable
from typing import NamedTuple

from .store.reader import FOREVER


class Span(NamedTuple):
    """The times with start < time <= end."""

    start: int
    end: int

    def overlaps(self, start: int, end: int) -> bool:
        """Tell whether this span shares any second with the span from `start` to `end`."""
        return self.start < end and self.end > start


ALL_TIME = Span(-FOREVER, FOREVER)


def merge_spans(spans: Iterable[Span]) -> list[Span]:
    """Return the same seconds as spans that are in order and neither overlap nor touch."""
    merged: list[Span] = []
    for span in sorted(spans):
        if span.start >= span.end:
            continue
        if merged and span.start <= merged[-1].end:
            merged[-1] = Span(merged[-1].start, max(merged[-1].end, span.end))
        else:
            merged.append(span)
    return merged


def gaps_between(spans: Iterable[Span], within: Span) -> list[Span]:
    """Return the parts of `within` that none of `spans` covers, in order."""
    gaps = []
    covered_until = within.start
    for span in merge_spans(spans):
        gaps.append(Span(covered_until, min(span.start, within.end)))
        covered_until = max(covered_until, span.end)
    gaps.append(Span(covered_until, within.end))
    return [gap for gap in gaps if gap.start < gap.end]
