"""A day's readings beside the sun, and beside what a clear sky would have given."""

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


@dataclass(frozen=True)
class Daylight:
    """The slots with the sun up, from morning to evening."""

    day: int
    seconds: int
    stamps: Floats  # of the slots' middles, by the station's clock
    sun: Sun
    clear: Floats  # GHI, W/m2
    beam_share: Floats  # of that
    readings: dict[str, Floats]  # a test that finds some invalid blanks them for the tests after it

    @cached_property
    def elevation(self) -> Floats:
        """Of the sun, degrees."""
        return 90 - self.sun.zenith

    @cached_property
    def lean(self) -> tuple[Floats, Floats]:
        """The share of a clear sky's GHI that a sensor gains for each degree that it leans east, and north."""
        gain = self.beam_share * np.sin(np.radians(self.sun.zenith)) / self.sun.cos_zenith * math.radians(1)
        azimuth = np.radians(self.sun.azimuth)
        return gain * np.sin(azimuth), gain * np.cos(azimuth)

    def slots(self, minutes: float, least: int = 1) -> int:
        """How many slots last that long."""
        return max(round(minutes * 60 / self.seconds), least)

    def span(self, mask: Mask) -> tuple[int, int]:
        """From the start of the first of some slots to the end of the last."""
        return round(self.stamps[mask].min() - self.seconds / 2), round(self.stamps[mask].max() + self.seconds / 2)

    def index(self, channel: str) -> Floats:
        """A horizontal sensor's readings as shares of a clear sky's."""
        return self.readings[channel] / self.clear

    def cloudless(self, index: Floats) -> Mask:
        """Where a clear-sky index is as high and as smooth as only a sun clear of cloud makes it."""
        if len(index) < 3:
            return np.zeros(len(index), bool)
        bend = np.abs(np.diff(index, 2))
        bend = np.concatenate([bend[:1], bend, bend[-1:]])
        reach = round(480 / self.seconds)
        rough = sum_around(np.where(np.isnan(bend), 1e3, bend), reach) / (2 * reach + 1)
        smooth = rough < 0.005 * (self.seconds / 120) ** 0.4 * index
        high, scale = self.elevation > 15, 1.0
        if (smooth & high).sum() > max(0.6 * high.sum(), self.slots(240)):  # no cloud keeps so still for so long
            level = median(index[smooth & high])
            if not 0.8 < level < 1.25 and level > 0.02 and scatter(index[high]) < 0.05 * level:
                scale = level  # a gain that is far out
        return np.asarray(smooth & (index > 0.68 * scale) & (index < 1.45 * scale))


def daylight(digest: Digest, site: Site, channels: Iterable[str], ahead: float = 0.0) -> Daylight:
    """`ahead` is the clock's error in seconds. Where that is hours, the day's end stands in for its beginning."""
    stamps = digest.middles
    sun = solar_position(stamps - ahead, site)
    up = np.flatnonzero(sun.zenith < 90 - _LOWEST_SUN)
    up = up[np.argsort(sun.solar_time[up])]
    sun = Sun(*(getattr(sun, field.name)[up] for field in fields(Sun)))
    water = digest.water or _usual_water(digest.day, site)
    clearness, share = _clear_sky(site.pressure, round(math.log(min(max(water, 0.1), 8)), 1))
    clear = np.interp(sun.zenith, _ZENITHS, clearness) * sun.extra * sun.cos_zenith
    readings = {name: digest.values(name)[up] for name in channels}
    beam_share = np.interp(sun.zenith, _ZENITHS, share)
    return Daylight(digest.day, digest.seconds, stamps[up], sun, clear, beam_share, readings)


def _usual_water(day: int, site: Site) -> float:
    """A rough climate, cm: wetter towards the equator, at sea level and in late summer."""
    summer = math.cos(2 * math.pi * (day - 205) / 365.25) * math.sin(math.radians(site.latitude))
    return (0.7 + 3.0 * math.cos(math.radians(site.latitude)) ** 5) * math.exp(0.9 * summer - site.elevation / 2500)


@lru_cache(64)
def _clear_sky(pressure: float, log_water: float) -> tuple[Floats, Floats]:
    """REST2's clearness index and the beam's share of GHI, by zenith."""
    sky = rest2(_ZENITHS, np.ones_like(_ZENITHS), Air(pressure, math.exp(log_water), _TURBIDITY))
    return sky.ghi / np.cos(np.radians(_ZENITHS)), 1 - sky.dhi / sky.ghi
