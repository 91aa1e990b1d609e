"""Which stretch of time each of a forecast's GHI values stands for."""

from typing import Literal

import numpy as np

from heliolog.config.times import HOUR
from heliolog.estimator import Site
from heliolog.estimator.arrays import Floats, Ints
from heliolog.estimator.forecast.greenwood import MAX_GAP_SECONDS
from heliolog.estimator.forecast.radiation import MAX_GHI, Radiation, daylight

from .weather import LAST_TIME, WeatherError

Timing = Literal["end", "instant", "start", "middle"]
TIMINGS: dict[Timing, str] = {  # those that the sun can tell apart
    "end": "means that end at their time",
    "instant": "instants",
    "start": "means that start at their time",
}
_CLEARLY = 0.8  # how much better another timing must fit than the usual one
_ENOUGH_ROWS = 2000  # to judge by, of a long archive
_NOISE = -5.0  # W/m2: differences of accumulated energy dip this far below zero


def radiation(time: Ints, values: Floats, timing: Timing) -> Radiation:
    """From one issue's rows in any order. Nulls and absurd values are left out; of repeats, the last counts."""
    if len(time) and not 0 <= time.min() <= time.max() < LAST_TIME:
        raise WeatherError("has a time outside the years 1970 to 2199")
    time, last = np.unique(time[::-1], return_index=True)
    values, gaps = values[::-1][last], np.diff(time, prepend=-LAST_TIME, append=2 * LAST_TIME)
    step = np.minimum(gaps[:-1], gaps[1:])  # so that a row beside a gap does not claim it
    seconds = np.where(step > MAX_GAP_SECONDS, HOUR, step) * (timing != "instant")
    kept = (values >= _NOISE) & (values <= MAX_GHI)
    middle = time + (seconds // 2) * {"start": 1, "end": -1}.get(timing, 0)
    return Radiation(middle[kept], np.maximum(values[kept], 0), seconds[kept])


def likeliest(issues: list[tuple[Ints, Floats]], site: Site) -> Timing:
    """The timing under which the light rises and fades with the sun. Means that end at their time, if in doubt."""
    sample = issues[:: 1 + sum(len(time) for time, _ in issues) // _ENOUGH_ROWS]
    misfits = {}
    for timing in TIMINGS:
        values, clear = _beside_daylight(sample, timing, site)
        low = np.log((values + 10) / (clear * values.sum() / max(clear.sum(), 1) + 10))
        misfits[timing] = np.abs(low).sum() * (_CLEARLY if timing == "end" else 1)
    return min(misfits, key=misfits.__getitem__)


def doubt(issues: list[tuple[Ints, Floats]], timing: Timing, site: Site) -> str | None:
    """Why these cannot be GHI at this place, if they cannot."""
    sample = issues[:: 1 + sum(len(time) for time, _ in issues) // _ENOUGH_ROWS]
    values, clear = _beside_daylight(sample, timing, site)
    given = sum(np.isfinite(each).sum() for _, each in sample)
    if len(values) < 0.8 * given or ((clear > 300).sum() >= 3 and values.max() < 5):
        return "is not in W/m2; convert it"
    if np.maximum(values - 1.5 * clear - 50, 0).sum() > 0.1 * values.sum():
        return "is bright while the sun is down; check the times' zone and the site's coordinates"
    return None


def _beside_daylight(issues: list[tuple[Ints, Floats]], timing: Timing, site: Site) -> tuple[Floats, Floats]:
    time, values, seconds = map(np.concatenate, zip(*(radiation(*each, timing) for each in issues), strict=True))
    return values, daylight(time, seconds, site)
