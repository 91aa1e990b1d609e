"""Measures how late a day's light is by its dawn and dusk, which shows the error of the station's clock.

Twilight comes from the whole sky, so neither a tilt nor an obstacle moves it, and cloud moves it by only minutes.
The first light of the morning says when the midnight before was, and the last light says when the midnight after was.
Noon is halfway between them, and is compared with the sun's.
"""

import math

import numpy as np

from ..arrays import Floats
from ..geometry.sun import Site, solar_position
from .digest import DAY, Digest
from .statistics import median

_LIT = 2.5  # W/m2 above the night's offset
# A usual GHI by the sun's elevation. An error in it moves dawn and dusk opposite ways, and so cancels.
_ELEVATIONS = np.array([-8.0, -4, -2, -1, 0, 1, 2, 4, 6, 10, 15, 30, 90])
_LOG_GHI = np.log([0.001, 0.2, 1.3, 2.8, 5.5, 10, 16, 32, 52, 100, 170, 390, 900])
_MOST_DISCORD = 5.0  # degrees of the sun's elevation at each end: more is an outage, snow or a storm
_MINUTES = np.arange(0.0, 720.0)  # after solar midnight
_LEAST_PEAK = 20  # W/m2; a darker day tells nothing
_MOST_AT_ENDS = 300  # W/m2; rows that begin or end brighter than this lack more than the night
_LEAST_SWING = 4  # degrees that the sun must go below the horizon and above it
# The night's offset is measured between these times before the first light.
_NIGHT_FROM_SECONDS = 5400
_NIGHT_TO_SECONDS = 2400


def lateness(digest: Digest, channel: str, site: Site) -> tuple[float, float]:
    """Return the minutes by which a day is late, judged by its dawn and dusk, and judged by the span of its rows.

    The second is a fallback for files that leave out the night. At least one of the two is NaN, and both are if the day
    does not tell.
    """
    values = digest.values(channel)
    seconds = digest.seconds
    light = np.where(values > 0, values, 0)
    if light.max() < _LEAST_PEAK:
        return math.nan, math.nan
    # A clock that is hours out cuts the daylight in two, so turn the day until its light is in the middle.
    first = _central_slot(light) - len(values) // 2
    values = np.roll(values, -first)
    start = digest.start + first * seconds
    sun = solar_position(np.array([start + DAY / 2]), site)
    noon = start + DAY / 2 - (float(sun.solar_time[0]) - 12) * 3600
    elevation = _morning_elevations(noon, site)

    midnight_after_start = _implied_midnight(values, seconds, elevation)
    midnight_before_end = _implied_midnight(values[::-1], seconds, elevation)
    length = len(values) * seconds
    climb_rate = np.interp(0, elevation[1:], np.diff(elevation)) / 60  # degrees a second, at sunrise
    discord = abs(length - midnight_before_end - midnight_after_start - DAY) / 2 * climb_rate
    if discord < _MOST_DISCORD:
        apparent_noon = start + (midnight_after_start + length - midnight_before_end) / 2
        return (apparent_noon - noon) / 60, math.nan

    known = np.flatnonzero(np.isfinite(values))
    ends = (values[known[0]], values[known[-1]])
    if min(ends) > _LIT and max(ends) < _MOST_AT_ENDS:
        middle_of_rows = start + (known[0] + known[-1] + 1) / 2 * seconds
        return math.nan, (middle_of_rows - noon) / 60
    return math.nan, math.nan


def _central_slot(light: Floats) -> int:
    """Return the slot on which a day's light is centred, taking the day as a circle. It may be negative."""
    angle = 2 * np.pi * np.arange(len(light)) / len(light)
    mean_angle = math.atan2((light * np.sin(angle)).sum(), (light * np.cos(angle)).sum())
    return round(mean_angle / (2 * np.pi) * len(light))


def _morning_elevations(noon: float, site: Site) -> Floats:
    """Return the sun's elevation in degrees at each minute from solar midnight to `noon`, with the declination held."""
    midnight, midday = solar_position(np.array([noon - DAY / 2, noon]), site).zenith
    lowest = math.cos(math.radians(midnight))
    highest = math.cos(math.radians(midday))
    return np.asarray(np.degrees(np.arcsin(lowest + (highest - lowest) * np.sin(_MINUTES * np.pi / 1440) ** 2)))


def _implied_midnight(values: Floats, seconds: int, elevation: Floats) -> float:
    """Return when solar midnight was according to the first light, in seconds from the start of `values`, or NaN.

    `seconds` is the length of a slot, and `elevation` is the sun's at each minute after solar midnight.
    """
    if elevation[0] > -_LEAST_SWING or elevation[-1] < _LEAST_SWING:
        return math.nan  # a white night, or a polar one
    morning = values[: len(values) // 2]
    light = morning - _night_offset(morning, seconds)
    dark = np.flatnonzero(light < _LIT)
    if not len(dark):
        return math.nan
    first_lit = int(dark[-1]) + 1
    if first_lit >= len(morning) or np.isnan(light[first_lit]):
        return math.nan
    # Work out the mean that a slot would have if it ended at each minute. The reading then says when this one ended.
    usual_ghi = np.exp(np.interp(elevation, _ELEVATIONS, _LOG_GHI))
    energy = np.concatenate([[0], np.cumsum(usual_ghi * 60)])
    ends = np.arange(len(energy)) * 60.0
    means = (energy - np.interp(ends - seconds, ends, energy)) / seconds
    return (first_lit + 1) * seconds - float(np.interp(light[first_lit], means, ends))


def _night_offset(morning: Floats, seconds: int) -> float:
    """Return the W/m2 that a sensor read in the dark shortly before dawn, or NaN if it was never dark.

    A thermopile's offset changes through the night. So that of the first hour, or else 0, serves only to find the dawn,
    and as a fallback.
    """
    early_offset = median(morning[: max(3600 // seconds, 1)])
    if math.isnan(early_offset):
        early_offset = 0.0
    dark = np.flatnonzero(morning < early_offset + _LIT)
    if not len(dark):
        return math.nan
    start = max(dark[-1] - max(_NIGHT_FROM_SECONDS // seconds, 2), 0)
    stop = max(dark[-1] - _NIGHT_TO_SECONDS // seconds, 0)
    if seconds < 1800:
        stop += 1
    offset = median(morning[start:stop])
    if math.isnan(offset):
        return early_offset
    return offset
