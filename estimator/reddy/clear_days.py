"""Steps 1 to 3 of Reddy's chapter 7: find the clear days, and each point's deviation from its own day's curve.

Nothing here depends on the constants being fitted or replaced, so the points are fair to both.

Reddy screened by eye. Here a day is clear if half of 11:00 to 13:00 solar time lies within 2 % of its own curve (1 %
for rows of over 30 minutes), and its A is 0.8 to 1.6 times ASHRAE's and at least 0.9 times the upper quartile of the
smooth days within 20 days. Where its morning and afternoon are smooth too, they give its k.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints
from ..geometry.sun import Site
from ..series import MIN_COVERAGE, Intervals, Series, to_intervals
from .procedure import ASHRAE, MAX_ZENITH

WIDEST_LIMIT = 0.05  # the largest deviation from its day's curve at which a point can still be used
_SMOOTH = 0.02  # a span is smooth if half its points lie this close to the day's curve
_DIMMEST = 0.8  # of ASHRAE's beam; a smooth day below it is overcast
_BRIGHTEST = 1.6
_NEIGHBOUR_DAYS = 20
_NEIGHBOUR_SHARE = 0.9  # of the bright days nearby; a smooth day below it is veiled
_MIN_AIRMASS_RANGE = 0.5  # over which a day must be seen to tell its optical depth
_TRIAL_DEPTHS = np.arange(0.0, 0.5, 0.005)
_SHOULDER_POINTS = 12  # kept of each day
_MIN_INTERVAL_SECONDS = 300
_NOON_SECONDS = 7200  # from 11:00 to 13:00


# Readings of one day, in three rows: air mass, GHI in W/m2, and the fraction by which GHI lies off the day's curve.
# One small array, since the daemon holds hundreds of days.
Points = NDArray[np.float32]


@dataclass(frozen=True, slots=True)
class ClearDay:
    """A day that is smooth and bright from 11:00 to 13:00 solar time."""

    day: int  # since 1970
    day_of_year: int
    brightness: float  # its own A over ASHRAE's
    noon: Points
    shoulders: Points | None  # the morning and the afternoon, if they are smooth too


@dataclass(frozen=True)
class Screening:
    """The days that had readings around noon, and the clear ones among them."""

    seen: list[int]
    clear: list[ClearDay]


def day_start(day: int, site: Site) -> float:
    """Return the time at which a day of `Sun.day` begins, which is midnight by local mean solar time."""
    return day * 86400 - site.longitude * 240


def whole_days(series: Series, site: Site, days: int = 20) -> Iterator[Series]:
    """Yield the GHI of `series` in pieces of at most `days` days, which are cut at solar midnight."""
    start = 0
    while start < len(series.time):
        day = int((series.time[start] + site.longitude * 240) // 86400)
        stop = int(np.searchsorted(series.time, day_start(day + days, site), side="right"))
        yield Series(series.time[start:stop], series.seconds, {"ghi": series.columns["ghi"][start:stop]})
        start = stop


def screen(pieces: Iterable[Series], site: Site) -> Screening:
    """Find the clear days in GHI that comes in order of time, in pieces that are cut at night."""
    seen_days = []
    smooth_days = []
    for piece in pieces:
        if not len(piece.time):
            continue
        rows_per_interval = -(-_MIN_INTERVAL_SECONDS // piece.seconds)  # rounded up
        intervals = to_intervals(piece, rows_per_interval * piece.seconds, site)
        sun = intervals.sun
        usable = np.flatnonzero((sun.zenith < MAX_ZENITH) & (intervals.coverage >= MIN_COVERAGE))
        for rows in np.split(usable, np.flatnonzero(np.diff(sun.day[usable])) + 1):
            is_noon = abs(sun.solar_time[rows] - 12) <= 1
            if not is_noon.any():
                continue
            seen_days.append(int(sun.day[rows[0]]))
            if smooth_day := _judge_day(intervals, rows[is_noon], rows[~is_noon]):
                smooth_days.append(smooth_day)
    return Screening(seen_days, _drop_veiled_days(smooth_days))


def _judge_day(intervals: Intervals, noon_rows: Ints, other_rows: Ints) -> ClearDay | None:
    """Return one day's points if its noon is smooth and about as bright as a clear sky, or else None.

    The rows are the positions of the day's intervals within an hour of solar noon, and of its other intervals.
    """
    sun = intervals.sun
    day_of_year = sun.day_of_year[noon_rows[:1]]
    airmass = 1 / sun.cos_zenith[noon_rows]
    ghi = intervals.ghi[noon_rows]
    unit_curve = np.exp(-ASHRAE.depth(day_of_year) * airmass) / airmass  # for an A of 1
    median_flux = _quantile(ghi / unit_curve, 0.5)
    brightness = median_flux / float(ASHRAE.flux(day_of_year)[0])
    if not _DIMMEST < brightness < _BRIGHTEST:
        return None

    flux = _fit_day_flux(ghi, unit_curve, median_flux)
    deviation = abs(ghi / (flux * unit_curve) - 1)
    expected_points = _NOON_SECONDS // intervals.seconds
    tolerance = _SMOOTH if expected_points > 3 else _SMOOTH / 2  # two or three points agree more easily
    on_curve = deviation < tolerance
    if on_curve.sum() < max(expected_points / 2, 2):
        return None

    shoulders = _shoulder_points(
        airmass=1 / sun.cos_zenith[other_rows],
        ghi=intervals.ghi[other_rows],
        noon_airmass=float(airmass[on_curve].mean()),
        noon_log_beam=float(np.log((ghi * airmass)[on_curve]).mean()),
    )
    noon = np.array([airmass, ghi, deviation], np.float32)
    return ClearDay(int(sun.day[noon_rows[0]]), int(day_of_year[0]), brightness, noon, shoulders)


def _fit_day_flux(ghi: Floats, unit_curve: Floats, rough_flux: float) -> float:
    """Return the day's A by least squares, leaving out points that a passing cloud has moved far from `rough_flux`."""
    near = abs(ghi / (rough_flux * unit_curve) - 1) < WIDEST_LIMIT
    return float((ghi * unit_curve)[near].sum() / (unit_curve**2)[near].sum())


def _shoulder_points(airmass: Floats, ghi: Floats, noon_airmass: float, noon_log_beam: float) -> Points | None:
    """Return a few points of the morning and afternoon, or None if those are not smooth or span too little air mass.

    They are compared with the curve through noon whose optical depth suits them best. `noon_log_beam` is the mean of
    ln(GHI x air mass) at noon.
    """
    added_airmass = airmass - noon_airmass
    far_from_noon = added_airmass > _MIN_AIRMASS_RANGE
    if far_from_noon.sum() < 2:
        return None
    log_beam_ratio = np.log(np.maximum(ghi, 1) * airmass) - noon_log_beam
    misses = abs(log_beam_ratio[far_from_noon] + _TRIAL_DEPTHS[:, None] * added_airmass[far_from_noon])
    misses = np.minimum(misses, 2 * _SMOOTH)  # so that a cloud does not pull the curve
    depth = _TRIAL_DEPTHS[np.argmin((misses**2).sum(axis=1))]
    deviation = abs(np.expm1(log_beam_ratio + depth * added_airmass))
    on_curve = deviation < _SMOOTH
    if on_curve[far_from_noon].mean() < 0.5 or on_curve.mean() < 0.5:
        return None
    usable = np.flatnonzero(deviation < WIDEST_LIMIT)
    evenly_spread = np.linspace(0, len(usable) - 1, min(len(usable), _SHOULDER_POINTS)).round().astype(int)
    kept = usable[evenly_spread]
    return np.array([airmass[kept], ghi[kept], deviation[kept]], np.float32)


def _drop_veiled_days(days: list[ClearDay]) -> list[ClearDay]:
    """Return the smooth days that are not much dimmer than the bright ones nearby, as a day under thin cloud is."""
    day_numbers = np.array([day.day for day in days])
    brightness = np.array([day.brightness for day in days])
    clear_days = []
    for day in days:
        nearby = abs(day_numbers - day.day) <= _NEIGHBOUR_DAYS
        if day.brightness >= _NEIGHBOUR_SHARE * _quantile(brightness[nearby], 0.75):
            clear_days.append(day)
    return clear_days


def _quantile(values: Floats, share: float) -> float:
    """Return the value that has `share` of the values below it, without interpolating.

    numpy's own quantile would load its masked arrays and its sorts into the daemon.
    """
    return float(sorted(values.tolist())[int(share * len(values))])
