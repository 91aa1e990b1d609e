"""Reduces each day's readings to a digest of what the diagnosis needs, which takes under 1.5 kB for each sensor."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, bincount
from ..clearsky.atmosphere import leckner
from ..geometry.sun import Site
from ..series import Series
from .statistics import median

DAY = 86400
SLOT_SECONDS = 120  # the sun moves its own width in this time
LONGEST_ROW = 3600  # seconds; longer rows do not follow the sun
WEATHER = ("temp_air", "relative_humidity")
_HALF = np.dtype("<f2")  # three digits at any size, so twilight is kept as well as noon
_LARGEST_PACKED = 6e4  # a little under the most that a half-precision float holds
_LEAST_DAYLIGHT = 20  # W/m2
_LEAST_HUMIDITY = 1.5  # percent; less is a dead probe, or one that gives a share of 1


@dataclass(frozen=True)
class Digest:
    """One day's mean readings in equal slots, from one mean solar midnight to the next by the station's clock."""

    day: int  # since 1970
    start: int  # of the first slot
    seconds: int  # of each slot
    packed: Mapping[str, bytes]  # each channel's means, as half-precision floats
    water: float | None = None  # precipitable, cm

    def values(self, channel: str) -> Floats:
        """Return a channel's mean in each slot, in W/m2, with NaN where there was no reading."""
        if channel not in self.packed:
            return np.full(len(self.middles), np.nan)
        return np.frombuffer(self.packed[channel], _HALF).astype(np.float64)

    @property
    def middles(self) -> Floats:
        """Return the time of each slot's middle, in seconds since 1970."""
        return self.start + self.seconds * (np.arange(_divide_up(DAY, self.seconds)) + 0.5)


def day_start(day: float, site: Site) -> int:
    """Return the time of the mean solar midnight that starts a day, which is given in days since 1970.

    It is rounded to the hour, so that rows of any usual length end there.
    """
    return round(day * DAY) - round(site.longitude / 15) * 3600


def day_of(time: float, site: Site) -> int:
    """Return the site's solar day, in days since 1970, that holds a row which ends at `time`."""
    return int((time - 1 - day_start(0, site)) // DAY)


def digests(series: Series, site: Site, channels: Collection[str]) -> Iterator[Digest]:
    """Yield a digest for each day on which any of `channels` has a reading.

    A day with under six hours of rows and no daylight is left out. It is the end of a night, where a file begins
    or ends.
    """
    first = 0
    while first < len(series.time):
        day = day_of(series.time[first], site)
        stop = int(np.searchsorted(series.time, day_start(day + 1, site), side="right"))
        digest = _digest(series.rows(first, stop), day, day_start(day, site), channels)
        is_stub = (stop - first) * series.seconds < DAY / 4
        if digest.packed and (not is_stub or _has_daylight(digest)):
            yield digest
        first = stop


def _has_daylight(digest: Digest) -> bool:
    """Return whether any sensor of a digest read more than twilight in any slot."""
    return any((digest.values(name) > _LEAST_DAYLIGHT).any() for name in digest.packed)


def _digest(rows: Series, day: int, midnight: int, channels: Collection[str]) -> Digest:
    """Average one day's rows into a digest. A slot is the fewest whole rows that last two minutes or more."""
    seconds = rows.seconds * _divide_up(SLOT_SECONDS, rows.seconds)
    start = midnight - (midnight - int(rows.time[-1])) % rows.seconds  # rows need not end on the hour
    slot_count = _divide_up(DAY, seconds)
    slot = np.minimum((rows.time - start - 1) // seconds, slot_count - 1)
    packed = {}
    for name in channels:
        if name not in rows.columns:
            continue
        known = np.isfinite(rows.columns[name])
        if known.any():
            clipped = np.clip(rows.columns[name], -_LARGEST_PACKED, _LARGEST_PACKED)
            count = bincount(slot, known, slot_count)
            total = bincount(slot, np.where(known, clipped, 0), slot_count)
            packed[name] = (total / np.where(count > 0, count, np.nan)).astype(_HALF).tobytes()
    return Digest(day, start, seconds, packed, _precipitable_water(rows))


def _precipitable_water(rows: Series) -> float | None:
    """Return the rows' median precipitable water in cm, or None if they have no air temperature and humidity."""
    temp_air, humidity = (rows.columns.get(name, np.full(len(rows.time), np.nan)) for name in WEATHER)
    water = median(leckner(temp_air, np.where(humidity > _LEAST_HUMIDITY, humidity, np.nan)))
    if np.isnan(water):
        return None
    return round(water, 2)


def _divide_up(dividend: int, divisor: int) -> int:
    """Divide two whole numbers, rounding up."""
    return -(-dividend // divisor)
