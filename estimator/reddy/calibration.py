"""Steps 4 and 5 of Reddy's chapter 7: fit the six constants to the clear days, and weigh the result.

Around noon the air mass is almost a function of the date, so noon alone cannot tell A from k; Reddy's E, F and G
hardly moved from where they began. Here B, C and D are fitted to noon as there, and E, F and G to the rest of the day.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints, bincount
from .clear_days import WIDEST_LIMIT, ClearDay
from .procedure import Constants

MIN_FIT_DAYS = 5
MIN_HELD_OUT_DAYS = 2
MIN_GAIN = 0.02  # of the error on the days left out; a smaller gain is not worth a change
_ROUNDS = 200
_RADIANS_A_DAY = 2 * np.pi / 365
_YEAR = np.arange(1, 366)

_Wave = tuple[float, float, float]  # a mean, an amplitude as a share of it, and a phase in days: B, C, D or E, F, G


@dataclass(frozen=True)
class Fit:
    """One row of tables 3 and 4. The squared errors, (W/m2)^2, are over the noon points that it was fitted to."""

    limit: float
    constants: Constants
    fitted: str  # the letters of the constants that the days could identify; the others are as they were
    points: int
    mean_square: float
    max_square: float
    above_mean: int
    std_square: float


@dataclass(frozen=True)
class Trial:
    """The curve's RMSE against clear GHI, W/m2, on days that no fit sees."""

    days: int
    points: int
    before: float
    after: float

    @property
    def better(self) -> bool:
        """Whether the new constants have earned their place."""
        return self.after < self.before * (1 - MIN_GAIN)


@dataclass(frozen=True)
class Pool:
    """The points of many days: Reddy's Estimation_Sheet."""

    day_of_year: NDArray[np.int16]
    mass: NDArray[np.float32]
    ghi: NDArray[np.float32]

    def errors(self, constants: Constants) -> Floats:
        """The clear curve less GHI, W/m2."""
        return self.curve(constants) - self.ghi

    def curve(self, constants: Constants) -> Floats:
        """Equation 33."""
        return constants.flux(np.arange(367))[self.day_of_year] * self.shape(constants)

    def shape(self, constants: Constants) -> Floats:
        """The curve for an A of 1."""
        return np.asarray(np.exp(-constants.depth(np.arange(367))[self.day_of_year] * self.mass) / self.mass)

    def by_day(self, values: Floats) -> Floats:
        """Sums for the days of the year, 1 to 366."""
        return bincount(self.day_of_year, values, 367)[1:].astype(float)


def pool(days: Iterable[ClearDay], limit: float, *, noon: bool = True, shoulders: bool = True) -> Pool:
    """The points that lie within `limit` of their own day's curve."""
    dates, parts = [], [np.empty((3, 0), np.float32)]
    for day in days:
        for points in (day.noon if noon else None, day.shoulders if shoulders else None):
            if points is not None:
                dates.append(day.day_of_year)
                parts.append(points)
    mass, ghi, deviation = np.concatenate(parts, axis=1)
    near = deviation < limit
    return Pool(
        np.repeat(np.array(dates, np.int16), [part.shape[1] for part in parts[1:]])[near], mass[near], ghi[near]
    )


def is_held_out(day: int) -> bool:
    """A quarter of all days, evenly spread and fixed for ever, so that earlier fits have not seen them either.

    The golden ratio keeps them out of step with anything weekly, such as cleaning.
    """
    return day * (math.sqrt(5) - 1) / 2 % 1 < 0.25


def fit(days: Sequence[ClearDay], start: Constants, limit: float) -> Fit | None:
    """Fit B, C and D, then E, F and G, and repeat until they settle. None if `limit` leaves too few days."""
    dates = [day.day_of_year for day in days if day.noon[2].min() < limit]
    long = [day.day_of_year for day in days if day.shoulders is not None and day.shoulders[2].min() < limit]
    flux_terms, depth_terms = _identifiable(dates, start.d), _identifiable(long, start.g)
    if not flux_terms:
        return None
    noon, shoulders = pool(days, limit, shoulders=False), pool(days, limit, noon=False)
    anchors = pool([day for day in days if day.shoulders is not None], WIDEST_LIMIT, shoulders=False)
    found = _fit_flux(noon, start, flux_terms)
    for _ in range(_ROUNDS if depth_terms else 0):
        old, found = found, _fit_flux(noon, _fit_depth(shoulders, anchors, found, depth_terms), flux_terms)
        if abs(found.depth(_YEAR) - old.depth(_YEAR)).max() < 1e-6:
            break
    squares = noon.errors(found) ** 2
    mean = float(squares.mean())
    fitted = "bcd"[:flux_terms] + "efg"[:depth_terms]
    above = int((squares > mean).sum())
    return Fit(limit, found, fitted, len(squares), mean, float(squares.max()), above, float(squares.std(ddof=1)))


def trial(days: Sequence[ClearDay], before: Constants, after: Constants) -> Trial:
    """Compare two sets of constants on `days`."""
    points = pool(days, WIDEST_LIMIT)
    old, new = (float(np.sqrt(np.mean(points.errors(each) ** 2))) for each in (before, after))
    return Trial(len(days), len(points.ghi), old, new)


def _identifiable(dates: Sequence[int], phase: float) -> int:
    """How many of a wave's mean, amplitude and phase these days of the year can tell."""
    if len(dates) < MIN_FIT_DAYS:
        return 0
    ordered = np.array(sorted(dates))
    span = 365 - np.diff(ordered, append=ordered[0] + 365).max()
    for terms, min_span in ((3, 210), (2, 120)):
        if len(dates) >= MIN_FIT_DAYS * terms and span >= min_span:
            known, year = _basis(ordered, phase)[:terms], _basis(_YEAR, phase)[:terms]
            normal = (known[:, None] * known).mean(axis=2) + 1e-9 * np.eye(terms)
            # The variance of the fitted wave on its worst day of the year, against that of a plain mean.
            if (year * np.linalg.solve(normal, year)).sum(axis=0).max() < 25:
                return terms
    return 1


def _fit_flux(noon: Pool, constants: Constants, terms: int) -> Constants:
    shape = noon.shape(constants)
    wave = constants.b, constants.c, constants.d
    b, c, d = _refit(wave, terms, noon.by_day(shape**2), noon.by_day(shape * noon.ghi))
    return replace(constants, b=b, c=c, d=d)


def _fit_depth(shoulders: Pool, anchors: Pool, constants: Constants, terms: int) -> Constants:
    """One Gauss-Newton step. Each day is levelled at its own noon, or snow and dust would pass for optical depth."""
    at_noon = anchors.curve(constants)
    level = anchors.by_day(at_noon * anchors.ghi) / np.maximum(anchors.by_day(at_noon**2), 1e-9)
    curve = shoulders.curve(constants) * level[shoulders.day_of_year - 1]
    slope = curve * shoulders.mass
    weight = shoulders.by_day(slope**2)
    target = weight * constants.depth(np.arange(1, 367)) + shoulders.by_day(slope * (curve - shoulders.ghi))
    e, f, g = _refit((constants.e, constants.f, constants.g), terms, weight, target)
    return replace(constants, e=e, f=f, g=g)


def _refit(wave: _Wave, terms: int, weight: Floats, weighted: Floats) -> _Wave:
    """Weighted least squares for the first `terms` of a wave, from sums for each day of the year."""
    _, amplitude, phase = wave
    basis = _basis(np.arange(1, 367), phase)
    basis = basis[:terms] if terms > 1 else basis[:1] + amplitude * basis[1]
    normal = (basis * weight) @ basis.T
    found = np.linalg.solve(normal, basis @ weighted)
    mean = max(float(found[0]), 1e-3)
    if terms == 2:
        amplitude = found[1] / mean
    elif terms == 3:
        amplitude = math.hypot(found[1], found[2]) / mean
        phase = (phase - math.atan2(found[2], found[1]) / _RADIANS_A_DAY) % 365
    return mean, min(max(float(amplitude), -0.95), 0.95), phase  # so that neither A nor k can fall to 0


def _basis(dates: Ints, phase: float) -> Floats:
    angle = _RADIANS_A_DAY * (dates - phase)
    return np.stack([np.ones_like(angle), np.sin(angle), np.cos(angle)])
