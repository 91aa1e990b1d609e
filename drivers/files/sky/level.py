"""Compare the level of GHI with the clear sky, since a wrong unit or gain spoils every estimate.

Each day's brightest hour is divided by a clear sky's, and the ratio that a tenth of the days reach is judged. The least
that passes rises from 2 % for one winter day to 65 % for a season, since a dull week can be very dull. Two days with a
cloudless day's curve at under half its level are doubted too.
"""

from typing import NamedTuple

import numpy as np

from heliolog.config.times import HOUR
from heliolog.estimator import Series, Site
from heliolog.estimator.arrays import Floats, Ints, Mask
from heliolog.estimator.catalogue import BRIGHTEST
from heliolog.estimator.geometry.sun import solar_position

from ..columns.units import parse_unit
from ..parsing.stamps import DAY, written

# A day's level is its brightest hour over the clear sky's, and a file's is the one that a tenth of its days reach.
# Over so many days, no climate stays under so low a level. These are about half of the lowest in measured data.
_DAYS, _FLOORS = (0, 1, 2, 3, 7, 14, 30, 60, 120), (0.005, 0.02, 0.05, 0.08, 0.12, 0.28, 0.5, 0.6, 0.65)
_CEILING = 1.9  # for the median day
_USUAL = (0.88, 1.25)  # the level of a month or more, anywhere
_SMOOTH, _DIMMEST_CLEAR = 0.06, 0.5  # the scatter of a cloudless day's hours, and its least level, even in haze
_SURE_DAYS = 7
_SEASON_DAYS = 30
_UNITS = ("kW/m2", "Wh/m2", "kWh/m2", "J/m2", "kJ/m2", "MJ/m2", "J/cm2", "Ly", "0.1W/m2")


class Doubt(NamedTuple):
    """What is amiss with the level."""

    text: str
    sure: bool  # no weather and no likely fault of a sensor gives it
    faint: bool = False  # too faint to tell day from night


class _Days(NamedTuple):
    day: Ints
    level: Floats
    weight: Floats  # how much of a day's evidence each is
    smooth: Mask  # it follows the curve of a cloudless day, at whatever level

    @property
    def median(self) -> float:
        return float(np.sort(self.level)[(len(self.level) - 1) // 2])


def level_doubt(series: Series, site: Site, *, unit_stated: bool = False) -> Doubt | None:
    """Where the unit was not stated, the doubt names the one that would explain the level."""
    if (ghi := series.columns.get("ghi")) is None:
        return None
    # A spell of nonsense is no wrong level, unless it is most of the light or the rest is too bright as well.
    spikes = ghi > BRIGHTEST
    beyond = bool(np.count_nonzero(spikes) > max(np.count_nonzero(ghi > 50) / 2, 3))
    days = _days(series, ghi <= BRIGHTEST, site)
    if beyond or (days and days.median > _CEILING):
        days = _days(series, ~np.isnan(ghi), site)
    if days is None:
        return None
    level, count = _level(days.level), int(np.count_nonzero(days.weight))
    if days.median > _CEILING and (count or beyond):
        sure = beyond or (count > 1 and days.median > 3)
        text = f"ghi reaches {level:.3g} times a clear sky, which no weather gives"
    elif level < _floor(days.weight):
        sure = count >= _SURE_DAYS and level < 0.75 * _floor(days.weight)
        text = (
            f"ghi reaches only {100 * max(level, 0):.2g} % of a clear sky on its brightest days, which no climate gives"
        )
    elif level < _DIMMEST_CLEAR and np.count_nonzero(days.smooth & (days.level > 0.85 * level)) > 1:
        sure, text = False, f"ghi follows the curve of cloudless days, but at only {100 * level:.2g} % of their level"
    else:
        return _dim_season(days)
    seen = count >= _SURE_DAYS or bool(np.any(days.smooth & (days.level > 0.85 * level)))  # a clear sky, most likely
    if unit_stated or not (units := _likely_units(level, series.seconds, seen=seen)):
        return Doubt(
            f"{text}; check the sensor, its calibration, and that its unit is W/m2", sure and level > 1, level < 0.05
        )
    if len(units) == 1 and (seen or units[0] == "kW/m2"):
        fix = f"it fits {units[0]}, so give --unit {units[0]} unless its unit is W/m2 and the sensor is wrong"
    else:
        fix = f"check that its unit is W/m2, and if it is another, such as {' or '.join(units)}, name it with --unit"
    return Doubt(f"{text}; {fix}", sure, level < 0.05)


def _days(series: Series, known: Mask, site: Site) -> _Days | None:
    if not known.any():
        return None
    time, ghi = series.time[known] - series.seconds // 2, series.columns["ghi"][known]
    first = np.flatnonzero(np.diff(time // HOUR, prepend=time[0] // HOUR - 1))  # the first row of each hour
    rows = np.diff(first, append=len(time))
    middle, ghi = np.add.reduceat(time, first) // rows, np.add.reduceat(ghi, first) / rows
    height = np.maximum(solar_position(middle, site).cos_zenith, 0.001)
    clear = 1098 * height * np.exp(-0.057 / height)  # Haurwitz (1945)
    day = (middle + round(240 * site.longitude)) // DAY
    first = np.flatnonzero(np.diff(day, prepend=day[0] - 1))
    # The brightest hours are compared wherever they fall in the day, so a wrong clock hardly changes the level.
    smooth = _is_smooth(ghi, clear, first)
    ghi, brightest = np.maximum.reduceat(ghi, first), np.maximum.reduceat(clear, first)
    hours = np.add.reduceat((clear > 20) * max(series.seconds / 3600, 1), first)
    weight = np.where(hours < 4, 0.0, 1.0 + (brightest > 700))  # the longest dull spells come with a low sun
    kept = (brightest > 100) & ((weight > 0) | ~np.any(weight > 0))
    return _Days(day[first][kept], ghi[kept] / brightest[kept], weight[kept], smooth[kept]) if kept.any() else None


def _is_smooth(ghi: Floats, clear: Floats, first: Ints) -> Mask:
    """Of the days that start at the hours `first`."""
    high = clear > 250
    ratio = np.where(high, ghi / np.maximum(clear, 250), 0)
    hours, total, squares = (np.add.reduceat(each, first) for each in (high * 1.0, ratio, ratio**2))
    return np.asarray((hours >= 5) & (total > 0) & (squares * hours < total**2 * (1 + _SMOOTH**2)))


def _level(levels: Floats) -> float:
    return float(np.sort(levels)[int(np.ceil(0.9 * (len(levels) - 1)))])


def _floor(weight: Floats) -> float:
    return float(np.interp(weight.sum(), _DAYS, _FLOORS))


def _dim_season(days: _Days) -> Doubt | None:
    """Files in different units may have been joined."""
    parts = np.array_split(np.arange(len(days.day)), max(len(days.day) // _SEASON_DAYS, 1))
    dim = [part for part in parts if _level(days.level[part]) < _floor(days.weight[part])]
    if not dim:
        return None
    first, last = (written(days.day[index] * DAY)[:10] for index in (dim[0][0], dim[-1][-1]))
    level = max(_level(days.level[np.concatenate(dim)]), 0)
    return Doubt(
        f"ghi reaches only {100 * level:.2g} % of a clear sky on days from {first} to {last}, which no climate gives; "
        "check the sensor, and that the unit did not change",
        sure=False,
    )


def _likely_units(level: float, seconds: int, *, seen: bool) -> list[str]:
    """Those that would bring the level to a real one. Of two with the same factor, such as kW and kWh, the first."""
    low = _USUAL[0] if seen else 0.3
    found: dict[float, str] = {}
    for name in _UNITS:
        unit = parse_unit(name, "ghi")
        assert unit
        factor = unit.factor / (seconds if unit.energy else 1)
        if low <= level * factor <= _USUAL[1]:
            found.setdefault(round(factor, 9), name)
    return list(found.values())
