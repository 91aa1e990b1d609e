"""Compare the daylight in the data with the sun, since a wrong zone or longitude sign spoils every estimate.

The middle of each day and night is taken between the crossings of 5 W/m2, which cloud hardly moves. About 15 days are
judged at a time, so a summer of daylight saving shows too. Data without nights is held against a ceiling instead.
"""

from typing import NamedTuple

import numpy as np

from heliolog.config.times import DAY, HOUR, MINUTE
from heliolog.estimator import Series, Site
from heliolog.estimator.arrays import Floats, Ints, Mask
from heliolog.estimator.catalogue import define_channel
from heliolog.estimator.geometry.sun import solar_position

from ..parsing.stamps import written_date

LIMIT_SECONDS = 1800  # by which daylight may be off the sun without a warning
_LIT = 5.0  # W/m2. So low a level is crossed near sunrise and sunset whatever the cloud
_SPELLS_TOGETHER = 30  # days and nights: enough to outvote weather, and few enough to see one season go wrong
_SPELLS_FOR_OFFSET = 8  # days and nights in each of the groups that must agree on a steady offset
_MOST_ROWS_SAMPLED = 20_000
_LONGEST_GAP_AT_CROSSING = 10 * MINUTE
_SHORTEST_SPELL = 3 * HOUR
_LONGEST_SPELL = 22 * HOUR


class _Light(NamedTuple):
    """One sensor's readings, without the rows where they are missing."""

    channel: str
    time: Ints  # the rows' ends
    values: Floats
    seconds: int  # the rows' length


def daylight_warning(series: Series, site: Site, *, zoned: bool = False) -> str | None:
    """Return a warning if the daylight in a series is over 30 minutes off the sun, and otherwise None.

    `zoned` times have their own zone, so the warning does not suggest `--timezone` for them.
    """
    clock = "the logger's clock" if zoned else "--timezone"
    remedy = f"check {clock}, --label, the latitude and the longitude (west is negative)"
    light = _light_of(series)
    if light is None:
        return None
    middles, lateness = _spell_lateness(light, site)
    if not len(lateness):
        return _contradiction(light, site, remedy)
    groups = np.array_split(np.arange(len(lateness)), max(len(lateness) // _SPELLS_TOGETHER, 1))
    wrong_groups = [group for group in groups if abs(_dial_median(lateness[group])) > LIMIT_SECONDS]
    if not wrong_groups:
        return None
    wrong = np.concatenate(wrong_groups)
    text = f"daylight in the data is {_describe_lateness(_dial_median(lateness[wrong]))} than the sun"
    if len(wrong_groups) == len(groups):
        return f"{text}; {remedy}"
    first = written_date(middles[wrong[0]])
    last = written_date(middles[wrong[-1]])
    return f"{text} on days from {first} to {last}; check {clock} for daylight saving or drift"


def steady_offset(series: Series, site: Site) -> float | None:
    """Return the seconds by which the times are ahead of the sun, or None unless whole days and nights agree on it."""
    light = _light_of(series)
    if light is None:
        return None
    _, lateness = _spell_lateness(light, site)
    if not len(lateness):
        return None
    overall = _dial_median(lateness)
    groups = np.array_split(lateness, max(len(lateness) // _SPELLS_FOR_OFFSET, 1))
    by_group = np.array([_dial_median(group) for group in groups])
    if np.abs(_within_half_a_day(by_group - overall)).max() < LIMIT_SECONDS:
        return overall
    return None


def _describe_lateness(seconds: float) -> str:
    """Write a lateness as `1 h 5 min later` or `40 min earlier`."""
    hours, minutes = divmod(round(abs(seconds) / MINUTE), 60)
    amount = f"{hours} h {minutes} min" if hours else f"{minutes} min"
    direction = "later" if seconds > 0 else "earlier"
    return f"{amount} {direction}"


def _light_of(series: Series) -> _Light | None:
    """Return the readings of the series' first column of GHI or panel irradiance, or None if it has neither."""
    for channel, values in series.columns.items():
        if channel == "ghi" or define_channel(channel, "").role == "poa":
            known = ~np.isnan(values)
            if known.all():  # then nothing need be copied
                return _Light(channel, series.time, values, series.seconds)
            return _Light(channel, series.time[known], values[known], series.seconds)
    return None


def _dial_median(seconds: Floats) -> float:
    """Return the median of some offsets on a 24-hour dial, where 11 hours late is near to 11 hours early."""
    centre = np.angle(np.exp(2j * np.pi * seconds / DAY).sum()) / (2 * np.pi) * DAY
    from_centre = np.sort(_within_half_a_day(seconds - centre))
    middle_two = from_centre[[(len(seconds) - 1) // 2, len(seconds) // 2]]
    return float(_within_half_a_day(centre + middle_two.mean()))


def _within_half_a_day(seconds: Floats) -> Floats:
    """Add or take away whole days, to bring offsets to between -12 and +12 hours."""
    return (seconds + DAY // 2) % DAY - DAY // 2


def _crossings(light: _Light) -> tuple[Floats, Mask, Mask]:
    """Return when the light crosses 5 W/m2, which crossings are dawns, and which were seen without a gap."""
    lit = light.values > _LIT
    before = np.flatnonzero(lit[1:] != lit[:-1])
    after = before + 1
    is_dawn = lit[after]
    # The outermost lit row was lit only in part. Its ratio to the next row towards noon tells for how long, supposing
    # that light grows evenly with time from the horizon.
    outer = np.where(is_dawn, after, before)
    inner = np.clip(np.where(is_dawn, outer + 1, outer - 1), 0, len(lit) - 1)
    ratio = np.clip(light.values[outer] / np.maximum(light.values[inner], _LIT), 0, 1)
    lit_share = np.minimum(ratio + np.sqrt(ratio**2 + ratio), 1)
    time = light.time[outer] - light.seconds * np.where(is_dawn, lit_share, 1 - lit_share)
    was_seen = light.time[after] - light.time[before] <= max(light.seconds, _LONGEST_GAP_AT_CROSSING)
    return time, is_dawn, was_seen


def _spell_lateness(light: _Light, site: Site) -> tuple[Floats, Floats]:
    """Return the middle of each whole day or night in the data, and the seconds by which it follows the sun's."""
    crossing, is_dawn, was_seen = _crossings(light)
    length = np.diff(crossing)
    whole = was_seen[1:] & was_seen[:-1] & (length > _SHORTEST_SPELL) & (length < _LONGEST_SPELL)
    middle = ((crossing[1:] + crossing[:-1]) / 2)[whole]
    solar_hour_due = np.where(is_dawn[:-1][whole], 12, 0)  # noon for a day, and midnight for a night
    lateness = _within_half_a_day((solar_position(middle, site).solar_time - solar_hour_due) * HOUR)

    # Once its lateness is taken out, a spell must end with the sun near the horizon, or it is an outage or a storm.
    # Among a few days even a dark dawn cannot be outvoted, so the limit is stricter there.
    zenith_at_end = solar_position(middle - lateness + length[whole] / 2, site).zenith
    least_zenith = 82 if len(lateness) > 6 else 87
    plausible = (zenith_at_end > least_zenith) & (zenith_at_end < 96)
    return middle[plausible], lateness[plausible]


def _contradiction(light: _Light, site: Site, remedy: str) -> str | None:
    """Return a warning of light or dark that no shift of 30 minutes would explain, or None.

    This is the test for data that has no whole day or night.
    """
    stride = len(light.time) // _MOST_ROWS_SAMPLED + 1
    middle = light.time[::stride].astype(float) - light.seconds / 2
    values = light.values[::stride]
    slack = max(LIMIT_SECONDS, light.seconds / 2)
    zeniths = np.array([solar_position(middle + shift, site).zenith for shift in (-slack, 0, slack)])
    highest_cos_zenith = np.maximum(np.cos(np.radians(zeniths.min(axis=0))), 0)

    # The ceiling is a quarter above the clearest sky. It holds only with the sun low, or for a tilted sensor with the
    # sun down. With the sun high, the edge of a cloud can add more, and a shift hardly shows.
    ceiling = 1400 * highest_cos_zenith**1.15 + 30
    low_sun = 0.35 if light.channel == "ghi" else 0
    too_bright = (values > ceiling) & (highest_cos_zenith <= low_sun)
    if too_bright.sum() > 0.01 * np.count_nonzero(values > 30):
        return (
            f"daylight in the data is more than 30 min off the sun: it is light when the sun is down or low; {remedy}"
        )

    sun_up = zeniths.max(axis=0) < 80
    if sun_up.any() and values.max() < _LIT and np.mean(values[sun_up] > 0.05) > 0.5:  # faint, but not dark
        return (
            f"{light.channel} never reaches {_LIT:g} W/m2 though the sun is up; "
            f"check that its unit is W/m2, and {remedy}"
        )
    if np.count_nonzero(sun_up & (values < _LIT)) > 0.2 * sun_up.sum():
        return f"daylight in the data is more than 30 min off the sun: it is dark when the sun is up; {remedy}"
    return None
