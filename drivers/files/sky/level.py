"""Compare the level of GHI with the clear sky, since a wrong unit or gain spoils every estimate.

Each day's brightest hour is divided by a clear sky's, and the ratio that a tenth of the days reach is judged. The least
that passes rises from 2 % for one winter day to 65 % for a season, since a dull week can be very dull. Two days with a
cloudless day's curve at under half its level are doubted too.
"""

from typing import NamedTuple

import numpy as np

from heliolog.config.times import DAY, HOUR
from heliolog.estimator import Series, Site
from heliolog.estimator.arrays import Floats, Ints, Mask
from heliolog.estimator.catalogue import BRIGHTEST
from heliolog.estimator.geometry.sun import solar_position

from ..columns.units import parse_unit
from ..parsing.stamps import written_date

# Over so many days, no climate stays under so low a level. These are about half of the lowest in measured data.
_FLOOR_DAYS = (0, 1, 2, 3, 7, 14, 30, 60, 120)
_FLOOR_LEVELS = (0.005, 0.02, 0.05, 0.08, 0.12, 0.28, 0.5, 0.6, 0.65)
_SURELY_BELOW_FLOOR = 0.75  # as a share of the floor
_CEILING = 1.9  # for the level of the median day
_SURELY_ABOVE_CEILING = 3  # likewise
_LOWEST_USUAL = 0.88  # the level of a month or more, anywhere
_HIGHEST_USUAL = 1.25
_LOWEST_OF_DULL_DAYS = 0.3  # the level that a few days without a clear sky may have
_DIMMEST_CLEAR = 0.5  # the least level of a cloudless day, even in haze
_TOO_FAINT = 0.05  # below this level, day cannot be told from night
_SMOOTH_SCATTER = 0.06  # the most that a cloudless day's hours scatter, as a share of their mean
_SURE_DAYS = 7
_SEASON_DAYS = 30
_SECONDS_A_DEGREE = 240  # of longitude
_UNITS = ("kW/m2", "Wh/m2", "kWh/m2", "J/m2", "kJ/m2", "MJ/m2", "J/cm2", "Ly", "0.1W/m2")  # that a file may be in

# Limits on the irradiance of the clear sky, in W/m2.
_DAYLIGHT = 20  # for an hour to count towards a day's length
_LEAST_NOON = 100  # for a day to be judged at all
_HIGH_SUN = 250  # for an hour to count towards a day's smoothness
_STRONG_NOON = 700  # for a day to count double


class Doubt(NamedTuple):
    """What is amiss with the level of GHI."""

    text: str
    sure: bool  # no weather and no likely fault of a sensor gives it
    faint: bool = False  # the light is too faint to tell day from night


class _Days(NamedTuple):
    """The days of a series that can be judged."""

    day: Ints  # since 1970, in local solar time
    level: Floats  # the brightest hour as a share of the clear sky's brightest
    weight: Floats  # how many days' evidence it counts as: 0, 1 or 2
    smooth: Mask  # it follows the curve of a cloudless day, at whatever level

    @property
    def median_level(self) -> float:
        """Return the level of the median day, or of the lower of the two in the middle."""
        return float(np.sort(self.level)[(len(self.level) - 1) // 2])

    @property
    def full_days(self) -> int:
        """Return the number of days that have enough hours of daylight to count as evidence."""
        return int(np.count_nonzero(self.weight))

    @property
    def cloudless_days(self) -> int:
        """Return the number of days that are smooth, and nearly as bright as the brightest tenth."""
        return int(np.count_nonzero(self.smooth & (self.level > 0.85 * _top_level(self.level))))


def level_doubt(series: Series, site: Site, *, unit_stated: bool = False) -> Doubt | None:
    """Return a doubt if GHI is too bright or too dim for any weather, and otherwise None.

    Unless the unit was stated, the doubt names the units that would explain the level.
    """
    ghi = series.columns.get("ghi")
    if ghi is None:
        return None
    # A spell of nonsense is no wrong level, unless it is most of the light or the rest is too bright as well.
    mostly_spikes = bool(np.count_nonzero(ghi > BRIGHTEST) > max(np.count_nonzero(ghi > 50) / 2, 3))
    days = _judge_days(series, ghi <= BRIGHTEST, site)
    if mostly_spikes or (days and days.median_level > _CEILING):
        days = _judge_days(series, ~np.isnan(ghi), site)
    if days is None:
        return None
    doubt = _overall_doubt(days, mostly_spikes=mostly_spikes)
    if doubt is None:
        return _dim_season(days)
    return _with_remedy(doubt, days, series.seconds, unit_stated=unit_stated)


def _overall_doubt(days: _Days, *, mostly_spikes: bool) -> Doubt | None:
    """Return what is amiss with the level of all the days together, as yet without a remedy, or None."""
    level = _top_level(days.level)
    if days.median_level > _CEILING and (days.full_days or mostly_spikes):
        sure = mostly_spikes or (days.full_days > 1 and days.median_level > _SURELY_ABOVE_CEILING)
        return Doubt(f"ghi reaches {level:.3g} times a clear sky, which no weather gives", sure)
    floor = _floor(days.weight)
    if level < floor:
        sure = days.full_days >= _SURE_DAYS and level < _SURELY_BELOW_FLOOR * floor
        percent = 100 * max(level, 0)
        return Doubt(
            f"ghi reaches only {percent:.2g} % of a clear sky on its brightest days, which no climate gives", sure
        )
    if level < _DIMMEST_CLEAR and days.cloudless_days > 1:
        text = f"ghi follows the curve of cloudless days, but at only {100 * level:.2g} % of their level"
        return Doubt(text, sure=False)
    return None


def _with_remedy(doubt: Doubt, days: _Days, seconds: int, *, unit_stated: bool) -> Doubt:
    """Add advice to a doubt: the unit that would explain it, or else to check the sensor. Rows last `seconds`."""
    level = _top_level(days.level)
    saw_clear_sky = days.full_days >= _SURE_DAYS or days.cloudless_days > 0  # most likely, at least
    units = [] if unit_stated else _likely_units(level, seconds, saw_clear_sky=saw_clear_sky)
    sure = doubt.sure
    if not units:
        remedy = "check the sensor, its calibration, and that its unit is W/m2"
        sure = sure and level > 1  # too little light may be a fault of the sensor
    elif len(units) == 1 and (saw_clear_sky or units[0] == "kW/m2"):
        remedy = f"it fits {units[0]}, so give --unit {units[0]} unless its unit is W/m2 and the sensor is wrong"
    else:
        remedy = f"check that its unit is W/m2, and if it is another, such as {' or '.join(units)}, name it with --unit"
    return Doubt(f"{doubt.text}; {remedy}", sure, faint=level < _TOO_FAINT)


def _judge_days(series: Series, usable: Mask, site: Site) -> _Days | None:
    """Compare each day's hourly means of the `usable` rows with a clear sky. Returns None if no day can be judged."""
    if not usable.any():
        return None
    middle, ghi = _hourly_means(series.time[usable] - series.seconds // 2, series.columns["ghi"][usable])
    cos_zenith = np.maximum(solar_position(middle, site).cos_zenith, 0.001)
    clear = 1098 * cos_zenith * np.exp(-0.057 / cos_zenith)  # Haurwitz (1945)
    day = (middle + round(_SECONDS_A_DEGREE * site.longitude)) // DAY
    day_starts = _run_starts(day)

    # The brightest hours are compared wherever they fall in the day, so a wrong clock hardly changes the level.
    brightest = np.maximum.reduceat(ghi, day_starts)
    brightest_clear = np.maximum.reduceat(clear, day_starts)
    hours_a_mean = max(series.seconds / HOUR, 1)
    daylight_hours = np.add.reduceat(np.where(clear > _DAYLIGHT, hours_a_mean, 0), day_starts)
    weight = np.where(brightest_clear > _STRONG_NOON, 2.0, 1.0)  # the longest dull spells come with a low sun
    weight[daylight_hours < 4] = 0

    kept = brightest_clear > _LEAST_NOON
    if weight.any():  # scraps of days are judged only if there is nothing better
        kept &= weight > 0
    if not kept.any():
        return None
    smooth = _is_smooth(ghi, clear, day_starts)
    return _Days(day[day_starts][kept], brightest[kept] / brightest_clear[kept], weight[kept], smooth[kept])


def _hourly_means(time: Ints, values: Floats) -> tuple[Ints, Floats]:
    """Return the mean time and the mean value of the rows in each hour that has any. The times are ascending."""
    hour_starts = _run_starts(time // HOUR)
    counts = np.diff(hour_starts, append=len(time))
    return np.add.reduceat(time, hour_starts) // counts, np.add.reduceat(values, hour_starts) / counts


def _run_starts(numbers: Ints) -> Ints:
    """Return the index at which each run of equal numbers starts."""
    return np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1))


def _is_smooth(ghi: Floats, clear: Floats, day_starts: Ints) -> Mask:
    """Tell for each day whether its hourly GHI is a steady share of the clear sky, over five or more hours of high sun.

    `day_starts` has the index of each day's first hour.
    """
    sun_is_high = clear > _HIGH_SUN
    ratio = np.where(sun_is_high, ghi / np.maximum(clear, _HIGH_SUN), 0)
    hours = np.add.reduceat(sun_is_high.astype(float), day_starts)
    total = np.add.reduceat(ratio, day_starts)
    squares = np.add.reduceat(ratio**2, day_starts)
    is_steady = squares * hours < total**2 * (1 + _SMOOTH_SCATTER**2)  # deviation < scatter * mean, without dividing
    return np.asarray((hours >= 5) & (total > 0) & is_steady)


def _top_level(levels: Floats) -> float:
    """Return the level that the brightest tenth of some days reach."""
    return float(np.sort(levels)[int(np.ceil(0.9 * (len(levels) - 1)))])


def _floor(weight: Floats) -> float:
    """Return the lowest top level that any climate could give over days with these weights."""
    return float(np.interp(weight.sum(), _FLOOR_DAYS, _FLOOR_LEVELS))


def _dim_season(days: _Days) -> Doubt | None:
    """Return a doubt if any run of about 30 days is too dim, as when files in different units were joined."""
    seasons = np.array_split(np.arange(len(days.day)), max(len(days.day) // _SEASON_DAYS, 1))
    dim_seasons = [season for season in seasons if _top_level(days.level[season]) < _floor(days.weight[season])]
    if not dim_seasons:
        return None
    dim = np.concatenate(dim_seasons)
    first = written_date(days.day[dim[0]] * DAY)
    last = written_date(days.day[dim[-1]] * DAY)
    level = max(_top_level(days.level[dim]), 0)
    return Doubt(
        f"ghi reaches only {100 * level:.2g} % of a clear sky on days from {first} to {last}, which no climate gives; "
        "check the sensor, and that the unit did not change",
        sure=False,
    )


def _likely_units(level: float, seconds: int, *, saw_clear_sky: bool) -> list[str]:
    """Return the units that would bring a level to a real one, for rows of so many `seconds`.

    Of two with the same factor, such as kW and kWh in hourly rows, only the first is given.
    """
    lowest = _LOWEST_USUAL if saw_clear_sky else _LOWEST_OF_DULL_DAYS
    names_by_factor: dict[float, str] = {}
    for name in _UNITS:
        unit = parse_unit(name, "ghi")
        assert unit
        factor = unit.factor / seconds if unit.energy else unit.factor
        if lowest <= level * factor <= _HIGHEST_USUAL:
            names_by_factor.setdefault(round(factor, 9), name)
    return list(names_by_factor.values())
