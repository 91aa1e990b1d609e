"""Which stretch of time each of a forecast's GHI values stands for.

A value may be an instant, or a mean over a span that ends at, starts at or is centred on its time. Where a file does
not say which, each timing is tried, and the one under which the light best rises and fades with the sun is taken.
"""

from typing import Literal

import numpy as np

from heliolog.config.times import HOUR
from heliolog.estimator import Site
from heliolog.estimator.arrays import Floats, Ints
from heliolog.estimator.forecast.greenwood import MAX_GAP_SECONDS
from heliolog.estimator.forecast.radiation import MAX_GHI, Radiation, daylight

from .weather import LAST_TIME, WeatherError

Timing = Literal["end", "instant", "start", "middle"]
GhiRows = tuple[Ints, Floats]  # the times and the GHI, in W/m2, of one issue's rows

TIMINGS: dict[Timing, str] = {  # those that the sun can tell apart, as a message describes them
    "end": "means that end at their time",
    "instant": "instants",
    "start": "means that start at their time",
}
_HALF_SPANS_TO_MIDDLE = {"start": 1, "end": -1}  # from a row's time; under the other timings it is the middle already
_MIN_GHI = -5.0  # W/m2: differences of accumulated energy dip this far below zero

_SAMPLE_ROWS = 2000  # of a long archive, which are enough to judge by
_USUAL_TIMING_FAVOUR = 0.8  # another timing wins only if its misfit is below this share of that of "end"
_RATIO_PADDING = 10  # W/m2, added to both sides of a ratio so that it is 1 at night

_MIN_VALID_SHARE = 0.8  # of the values, that must be in the range of GHI
_DAYTIME_CLEAR_GHI = 300  # W/m2 of a clear sky, above which some light must be forecast
_MIN_DAYTIME_ROWS = 3
_MIN_PEAK_GHI = 5  # W/m2; a forecast that never reaches this is in a larger unit
_CEILING_FACTOR = 1.5  # times the clear sky, and then the margin, is the most that the sun could give
_CEILING_MARGIN = 50  # W/m2
_MAX_EXCESS_SHARE = 0.1  # of all the light, that may lie above that ceiling


def radiation(time: Ints, values: Floats, timing: Timing) -> Radiation:
    """Turn one issue's GHI rows, in any order, into values that each have the middle and the length of their span.

    Missing and absurd values are left out. Of rows with the same time, the last counts. Raise WeatherError for a time
    outside the years 1970 to 2199.
    """
    if len(time) and not 0 <= time.min() <= time.max() < LAST_TIME:
        raise WeatherError("has a time outside the years 1970 to 2199")
    time, index_from_end = np.unique(time[::-1], return_index=True)
    values = values[::-1][index_from_end]

    # A row's span is the shorter of the steps to its neighbours, so that a row beside a gap does not claim the gap.
    steps = np.diff(time, prepend=-LAST_TIME, append=2 * LAST_TIME)
    shorter_step = np.minimum(steps[:-1], steps[1:])
    seconds = np.where(shorter_step > MAX_GAP_SECONDS, HOUR, shorter_step)
    if timing == "instant":
        seconds = np.zeros_like(seconds)
    middle = time + (seconds // 2) * _HALF_SPANS_TO_MIDDLE.get(timing, 0)

    valid = (values >= _MIN_GHI) & (values <= MAX_GHI)
    return Radiation(middle[valid], np.maximum(values[valid], 0), seconds[valid])


def guess_timing(issues: list[GhiRows], site: Site) -> Timing:
    """Return the timing under which the GHI best follows the shape of a clear day. If in doubt, return "end"."""
    sample = _sample_issues(issues)
    misfits = {}
    for timing in TIMINGS:
        ghi, clear_ghi = _pair_with_clear_sky(sample, timing, site)
        scaled_clear_ghi = clear_ghi * ghi.sum() / max(clear_ghi.sum(), 1)
        log_ratios = np.log((ghi + _RATIO_PADDING) / (scaled_clear_ghi + _RATIO_PADDING))
        misfits[timing] = np.abs(log_ratios).sum()
    misfits["end"] *= _USUAL_TIMING_FAVOUR
    return min(misfits, key=lambda timing: misfits[timing])


def find_ghi_fault(issues: list[GhiRows], timing: Timing, site: Site) -> str | None:
    """Return why the values cannot be GHI in W/m2 at this site, or None if they can.

    They may be mostly out of range, far too small by day, or bright at night.
    """
    sample = _sample_issues(issues)
    ghi, clear_ghi = _pair_with_clear_sky(sample, timing, site)
    given_count = sum(np.isfinite(values).sum() for _, values in sample)
    is_out_of_range = len(ghi) < _MIN_VALID_SHARE * given_count
    has_daytime = (clear_ghi > _DAYTIME_CLEAR_GHI).sum() >= _MIN_DAYTIME_ROWS
    if is_out_of_range or (has_daytime and ghi.max() < _MIN_PEAK_GHI):
        return "is not in W/m2; convert it"

    excess = np.maximum(ghi - _CEILING_FACTOR * clear_ghi - _CEILING_MARGIN, 0)
    if excess.sum() > _MAX_EXCESS_SHARE * ghi.sum():
        return "is bright while the sun is down; check the times' zone and the site's coordinates"
    return None


def _sample_issues(issues: list[GhiRows]) -> list[GhiRows]:
    """Return every n-th issue, aiming at 2000 rows or fewer. No issue is cut, so long ones may give more rows."""
    row_count = sum(len(time) for time, _ in issues)
    stride = 1 + row_count // _SAMPLE_ROWS
    return issues[::stride]


def _pair_with_clear_sky(issues: list[GhiRows], timing: Timing, site: Site) -> tuple[Floats, Floats]:
    """Return the issues' valid GHI values, and a clear sky's GHI over the span of each under `timing`, in W/m2."""
    radiations = [radiation(time, values, timing) for time, values in issues]
    middles, ghi, seconds = map(np.concatenate, zip(*radiations, strict=True))
    return ghi, daylight(middles, seconds, site)
