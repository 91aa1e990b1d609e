"""Compare the daylight in the data with the sun, since a wrong zone or longitude sign spoils every estimate.

The middle of each day and night is taken between the crossings of 5 W/m2, which cloud hardly moves. About 15 days are
judged at a time, so a summer of daylight saving shows too. Data without nights is held against a ceiling instead.
"""

import numpy as np

from heliolog.estimator import Series, Site
from heliolog.estimator.arrays import Floats, Ints
from heliolog.estimator.catalogue import define_channel
from heliolog.estimator.geometry.sun import solar_position

from ..parsing.stamps import written

LIMIT_SECONDS = 1800
_LIT = 5.0  # W/m2. So low a level is crossed near sunrise and sunset whatever the cloud
_GROUP = 30  # days and nights judged together: enough to outvote weather, few enough to see one season go wrong
_SAMPLE = 20_000


def daylight_warning(series: Series, site: Site, *, zoned: bool = False) -> str | None:
    """What is amiss, if anything. `zoned` times have their own zone, so `--timezone` cannot mend them."""
    clock = "the logger's clock" if zoned else "--timezone"
    fix = f"check {clock}, --label, the latitude and the longitude (west is negative)"
    if (found := _light(series)) is None:
        return None
    name, time, light = found
    when, late = _lateness(time, light, series.seconds, site)
    if not len(late):
        stride = len(time) // _SAMPLE + 1
        middle = time[::stride].astype(float) - series.seconds / 2
        return _contradiction(name, middle, light[::stride], series.seconds, site, fix)
    parts = np.array_split(np.arange(len(late)), max(len(late) // _GROUP, 1))
    off = [part for part in parts if abs(_middle(late[part])) > LIMIT_SECONDS]
    if not off:
        return None
    seconds = _middle(late[np.concatenate(off)])
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    amount = f"{hours} h {minutes} min" if hours else f"{minutes} min"
    text = f"daylight in the data is {amount} {'later' if seconds > 0 else 'earlier'} than the sun"
    if len(off) < len(parts):
        first, last = (written(when[index])[:10] for index in (off[0][0], off[-1][-1]))
        return f"{text} on days from {first} to {last}; check {clock} for daylight saving or drift"
    return f"{text}; {fix}"


def steady_offset(series: Series, site: Site) -> float | None:
    """The seconds by which the times are ahead of the sun, if whole days and nights agree on that throughout."""
    if (found := _light(series)) is None or len(late := _lateness(*found[1:], series.seconds, site)[1]) == 0:
        return None
    whole = _middle(late)
    groups = np.array([_middle(part) for part in np.array_split(late, max(len(late) // 8, 1))])
    return whole if np.abs(_wrapped(groups - whole)).max() < LIMIT_SECONDS else None


def _light(series: Series) -> tuple[str, Ints, Floats] | None:
    """The name, times and values of the sensor that shows the daylight best."""
    name = next((name for name in series.columns if name == "ghi" or define_channel(name, "").role == "poa"), None)
    if name is None:
        return None
    known = ~np.isnan(values := series.columns[name])
    return (name, series.time, values) if known.all() else (name, series.time[known], values[known])


def _middle(late: Floats) -> float:
    """The median of times on a 24-hour dial."""
    centre = np.angle(np.exp(2j * np.pi * late / 86400).sum()) / (2 * np.pi) * 86400
    return float(_wrapped(centre + np.sort(_wrapped(late - centre))[[(len(late) - 1) // 2, len(late) // 2]].mean()))


def _wrapped(seconds: Floats) -> Floats:
    return (seconds + 43200) % 86400 - 43200


def _lateness(time: Ints, light: Floats, seconds: int, site: Site) -> tuple[Floats, Floats]:
    """The middle of each whole day or night in the data, and the seconds by which it follows the sun's."""
    lit = light > _LIT
    before = np.flatnonzero(lit[1:] != lit[:-1])
    dawn = lit[before + 1]
    # How much of the outermost lit row was lit, supposing that light grows evenly with time from the horizon.
    outer, inner = before + dawn, np.clip(before + 3 * dawn - 1, 0, len(light) - 1)
    ratio = np.clip(light[outer] / np.maximum(light[inner], _LIT), 0, 1)
    share = np.minimum(ratio + np.sqrt(ratio**2 + ratio), 1)
    edge = time[outer] - seconds * np.where(dawn, share, 1 - share)
    seen = time[before + 1] - time[before] <= max(seconds, 600)

    middle, half = (edge[1:] + edge[:-1]) / 2, np.diff(edge) / 2
    whole = seen[1:] & seen[:-1] & (half > 1.5 * 3600) & (half < 11 * 3600)
    middle, half, is_day = middle[whole], half[whole], dawn[:-1][whole]
    late = _wrapped((solar_position(middle, site).solar_time - 12 * is_day) * 3600)
    # A spell of the wrong length is an outage or a storm. Among a few days, even a dark dawn cannot be outvoted.
    zenith = solar_position(middle - late + half, site).zenith
    fits = (zenith > (82 if len(late) > 6 else 87)) & (zenith < 96)
    return middle[fits], late[fits]


def _contradiction(name: str, middle: Floats, light: Floats, seconds: int, site: Site, fix: str) -> str | None:
    """For data with no whole day or night: light or dark that no shift of 30 minutes would explain."""
    slack = max(LIMIT_SECONDS, seconds / 2)
    zeniths = np.array([solar_position(middle + shift, site).zenith for shift in (-slack, 0, slack)])
    highest = np.maximum(np.cos(np.radians(zeniths.min(axis=0))), 0)
    # A quarter above the clearest sky. With the sun high, the edge of a cloud can add more, and a shift hardly shows.
    ceiling = 1400 * highest**1.15 + 30
    too_bright = (light > ceiling) & (highest <= (0.35 if name == "ghi" else 0))
    sun_up = zeniths.max(axis=0) < 80
    if too_bright.sum() > 0.01 * np.count_nonzero(light > 30):
        return f"daylight in the data is more than 30 min off the sun: it is light when the sun is down or low; {fix}"
    if sun_up.any() and light.max() < _LIT and np.mean(light[sun_up] > 0.05) > 0.5:
        return f"{name} never reaches {_LIT:g} W/m2 though the sun is up; check that its unit is W/m2, and {fix}"
    if np.count_nonzero(sun_up & (light < _LIT)) > 0.2 * sun_up.sum():
        return f"daylight in the data is more than 30 min off the sun: it is dark when the sun is up; {fix}"
    return None
