"""Sets a day's readings beside the sun's position, and beside what a clear sky would have given."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache

import numpy as np

from ..arrays import Floats, Mask
from ..clearsky.atmosphere import Air
from ..clearsky.rest2 import rest2
from ..geometry.sun import Site, Sun, solar_position
from .digest import Digest
from .statistics import median, scatter, sum_around

_LOWEST_SUN = 3.0  # degrees
_ZENITHS = np.linspace(0, 88, 45)
_TURBIDITY = 0.04  # of a clean day
_LATE_SUMMER = 205  # the day of the year on which northern air is wettest
_WATER_SCALE_HEIGHT = 2500  # metres

# Telling a cloudless sun
_ROUGHNESS_REACH = 480  # seconds on either side of a slot
_ROUGHNESS_OF_GAP = 1e3  # so large that no slot near a gap is smooth
_MOST_ROUGHNESS = 0.005  # as a share of the clear-sky index, for slots of two minutes
_LEAST_CLOUDLESS_INDEX = 0.68
_MOST_CLOUDLESS_INDEX = 1.45
_HIGH_SUN = 15  # degrees


@dataclass(frozen=True)
class Daylight:
    """The slots of one day that have the sun up, from morning to evening."""

    day: int  # since 1970
    seconds: int  # the length of a slot
    stamps: Floats  # the slots' middles, by the station's clock
    sun: Sun
    clear_ghi: Floats  # W/m2
    beam_share: Floats  # the share of `clear_ghi` that is beam
    readings: dict[str, Floats]  # a test that finds some invalid sets them to NaN for the tests after it

    @cached_property
    def elevation(self) -> Floats:
        """Return the sun's elevation in each slot, in degrees."""
        return 90 - self.sun.zenith

    @cached_property
    def lean_gains(self) -> tuple[Floats, Floats]:
        """Return the share of a clear sky's GHI that a sensor gains for each degree that it leans east, and north."""
        gain = self.beam_share * np.sin(np.radians(self.sun.zenith)) / self.sun.cos_zenith * math.radians(1)
        azimuth = np.radians(self.sun.azimuth)
        return gain * np.sin(azimuth), gain * np.cos(azimuth)

    def slot_count(self, minutes: float, least: int = 1) -> int:
        """Return the number of slots that last about `minutes`, but no fewer than `least`."""
        return max(round(minutes * 60 / self.seconds), least)

    def span(self, mask: Mask) -> tuple[int, int]:
        """Return the times at which the earliest slot in `mask` starts and the latest ends."""
        start = round(self.stamps[mask].min() - self.seconds / 2)
        end = round(self.stamps[mask].max() + self.seconds / 2)
        return start, end

    def clear_sky_index(self, channel: str) -> Floats:
        """Return a horizontal sensor's readings as shares of a clear sky's GHI."""
        return self.readings[channel] / self.clear_ghi

    def cloudless(self, index: Floats) -> Mask:
        """Return the slots where a clear-sky index is as high and as smooth as only a sun clear of cloud makes it."""
        if len(index) < 3:
            return np.zeros(len(index), bool)
        smooth = self._smooth_slots(index)
        gain = self._gross_gain(index, smooth)
        return np.asarray(smooth & (index > _LEAST_CLOUDLESS_INDEX * gain) & (index < _MOST_CLOUDLESS_INDEX * gain))

    def _smooth_slots(self, index: Floats) -> Mask:
        """Return the slots around which a clear-sky index hardly bends, judged by its mean second difference."""
        bend = np.abs(np.diff(index, 2))
        bend = np.concatenate([bend[:1], bend, bend[-1:]])
        reach = round(_ROUGHNESS_REACH / self.seconds)
        roughness = sum_around(np.where(np.isnan(bend), _ROUGHNESS_OF_GAP, bend), reach) / (2 * reach + 1)
        return np.asarray(roughness < _MOST_ROUGHNESS * (self.seconds / 120) ** 0.4 * index)

    def _gross_gain(self, index: Floats, smooth: Mask) -> float:
        """Return the sensor's gain if a steady clear-sky index shows it to be far from 1, and otherwise 1.

        The index must be smooth for over four hours and most of the high sun. No cloud keeps so still for so long.
        """
        high = self.elevation > _HIGH_SUN
        if (smooth & high).sum() <= max(0.6 * high.sum(), self.slot_count(240)):
            return 1.0
        level = median(index[smooth & high])
        is_far_out = level > 0.02 and not 0.8 < level < 1.25
        if is_far_out and scatter(index[high]) < 0.05 * level:
            return level
        return 1.0


def select_daylight(digest: Digest, site: Site, channels: Iterable[str], seconds_ahead: float = 0.0) -> Daylight:
    """Return a digest's slots that have the sun up, with the sun's position and a clear sky's GHI in each.

    `seconds_ahead` is the clock's error, which is taken out. Where that is hours, the digest's end stands in for the
    missing beginning of the day.
    """
    stamps = digest.middles
    sun = solar_position(stamps - seconds_ahead, site)
    sun_up = np.flatnonzero(sun.zenith < 90 - _LOWEST_SUN)
    sun_up = sun_up[np.argsort(sun.solar_time[sun_up])]
    sun = Sun(*(getattr(sun, field.name)[sun_up] for field in fields(Sun)))
    water = digest.water or _usual_water(digest.day, site)
    log_water = round(math.log(min(max(water, 0.1), 8)), 1)  # rounded, so that the cache serves many days
    clearness, beam_shares = _clear_sky(site.pressure, log_water)
    clear_ghi = np.interp(sun.zenith, _ZENITHS, clearness) * sun.dni_extra * sun.cos_zenith
    readings = {name: digest.values(name)[sun_up] for name in channels}
    beam_share = np.interp(sun.zenith, _ZENITHS, beam_shares)
    return Daylight(digest.day, digest.seconds, stamps[sun_up], sun, clear_ghi, beam_share, readings)


def _usual_water(day: int, site: Site) -> float:
    """Guess the precipitable water in cm. It is greatest towards the equator, at sea level and in late summer."""
    summer = math.cos(2 * math.pi * (day - _LATE_SUMMER) / 365.25) * math.sin(math.radians(site.latitude))
    at_sea_level = 0.7 + 3.0 * math.cos(math.radians(site.latitude)) ** 5
    return at_sea_level * math.exp(0.9 * summer - site.elevation / _WATER_SCALE_HEIGHT)


@lru_cache(64)
def _clear_sky(pressure: float, log_water: float) -> tuple[Floats, Floats]:
    """Return REST2's clearness index for clean air, and the beam's share of its GHI, at each of `_ZENITHS`."""
    sky = rest2(_ZENITHS, np.ones_like(_ZENITHS), Air(pressure, math.exp(log_water), _TURBIDITY))
    return sky.ghi / np.cos(np.radians(_ZENITHS)), 1 - sky.dhi / sky.ghi
