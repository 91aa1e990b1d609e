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
_MAX_ROUNDS = 200
_SETTLED_DEPTH = 1e-6  # the fit stops when no day's optical depth changes by this much
_MAX_AMPLITUDE = 0.95  # so that neither A nor k can fall to 0
_RADIANS_A_DAY = 2 * np.pi / 365
_YEAR = np.arange(1, 366)

# The days of the year that the clear days must span, for three terms of a wave to be fitted and for two.
_MIN_SPAN_BY_TERMS = {3: 210, 2: 120}
_MAX_VARIANCE_RATIO = 25  # of the fitted wave on its worst day of the year, against that of a plain mean

# A yearly wave's three terms are a mean, an amplitude as a share of it, and a phase in days: B, C, D or E, F, G.
_Wave = tuple[float, float, float]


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
        """Return whether the new constants lower the error by more than `MIN_GAIN`."""
        return self.after < self.before * (1 - MIN_GAIN)


@dataclass(frozen=True)
class Pool:
    """The points of many clear days together, which Reddy calls the Estimation_Sheet. `mass` is the air mass."""

    day_of_year: NDArray[np.int16]
    mass: NDArray[np.float32]
    ghi: NDArray[np.float32]

    def errors(self, constants: Constants) -> Floats:
        """Return the clear curve less the measured GHI at each point, in W/m2."""
        return self.curve(constants) - self.ghi

    def curve(self, constants: Constants) -> Floats:
        """Return the clear-sky GHI that the constants give at each point, in W/m2 (equation 33)."""
        return constants.flux(np.arange(367))[self.day_of_year] * self.shape(constants)

    def shape(self, constants: Constants) -> Floats:
        """Return the clear curve at each point as it would be for a flux A of 1."""
        return np.asarray(np.exp(-constants.depth(np.arange(367))[self.day_of_year] * self.mass) / self.mass)

    def by_day(self, values: Floats) -> Floats:
        """Add up the points' `values` for each day of the year, from 1 to 366."""
        return bincount(self.day_of_year, values, 367)[1:].astype(float)


def pool(days: Iterable[ClearDay], limit: float, *, noon: bool = True, shoulders: bool = True) -> Pool:
    """Gather the days' points that lie within `limit` of their own day's curve, from noon, the shoulders or both."""
    groups = []
    for day in days:
        if noon:
            groups.append((day.day_of_year, day.noon))
        if shoulders and day.shoulders is not None:
            groups.append((day.day_of_year, day.shoulders))
    no_points = np.empty((3, 0), np.float32)
    airmass, ghi, deviation = np.concatenate([no_points, *(points for _, points in groups)], axis=1)
    dates = np.array([date for date, _ in groups], np.int16)
    day_of_year = np.repeat(dates, [points.shape[1] for _, points in groups])
    within_limit = deviation < limit
    return Pool(day_of_year[within_limit], airmass[within_limit], ghi[within_limit])


def is_held_out(day: int) -> bool:
    """Return whether a day, counted since 1970, is among the quarter that are kept for testing fits.

    Those days are evenly spread and fixed for ever, so that earlier fits have not seen them either. The golden ratio
    keeps them out of step with anything weekly, such as cleaning.
    """
    return day * (math.sqrt(5) - 1) / 2 % 1 < 0.25


def fit(days: Sequence[ClearDay], start: Constants, limit: float) -> Fit | None:
    """Fit B, C and D, then E, F and G, and repeat until they settle. Return None if too few days are usable.

    Only points within `limit` of their own day's curve are used. A constant that the days cannot identify keeps its
    value from `start`.
    """
    noon_dates = [day.day_of_year for day in days if day.noon[2].min() < limit]
    shoulder_dates = [day.day_of_year for day in days if day.shoulders is not None and day.shoulders[2].min() < limit]
    flux_terms = _count_identifiable_terms(noon_dates, start.d)
    depth_terms = _count_identifiable_terms(shoulder_dates, start.g)
    if not flux_terms:
        return None
    noon = pool(days, limit, shoulders=False)
    shoulders = pool(days, limit, noon=False)
    anchors = pool([day for day in days if day.shoulders is not None], WIDEST_LIMIT, shoulders=False)

    constants = _fit_flux(noon, start, flux_terms)
    if depth_terms:
        for _ in range(_MAX_ROUNDS):
            previous = constants
            constants = _fit_depth(shoulders, anchors, constants, depth_terms)
            constants = _fit_flux(noon, constants, flux_terms)
            if abs(constants.depth(_YEAR) - previous.depth(_YEAR)).max() < _SETTLED_DEPTH:
                break

    squares = noon.errors(constants) ** 2
    mean_square = float(squares.mean())
    return Fit(
        limit=limit,
        constants=constants,
        fitted="bcd"[:flux_terms] + "efg"[:depth_terms],
        points=len(squares),
        mean_square=mean_square,
        max_square=float(squares.max()),
        above_mean=int((squares > mean_square).sum()),
        std_square=float(squares.std(ddof=1)),
    )


def trial(days: Sequence[ClearDay], before: Constants, after: Constants) -> Trial:
    """Compare two sets of constants by the RMSE of their curves on `days`."""
    points = pool(days, WIDEST_LIMIT)
    rmse_before = float(np.sqrt(np.mean(points.errors(before) ** 2)))
    rmse_after = float(np.sqrt(np.mean(points.errors(after) ** 2)))
    return Trial(len(days), len(points.ghi), rmse_before, rmse_after)


def _count_identifiable_terms(dates: Sequence[int], phase: float) -> int:
    """Return how many of a wave's mean, amplitude and phase can be fitted from these days of the year, from 0 to 3."""
    if len(dates) < MIN_FIT_DAYS:
        return 0
    ordered = np.array(sorted(dates))
    longest_gap = np.diff(ordered, append=ordered[0] + 365).max()
    for terms, min_span in _MIN_SPAN_BY_TERMS.items():
        if len(dates) < MIN_FIT_DAYS * terms or 365 - longest_gap < min_span:
            continue
        observed = _wave_basis(ordered, phase)[:terms]
        whole_year = _wave_basis(_YEAR, phase)[:terms]
        normal_matrix = (observed[:, None] * observed).mean(axis=2) + 1e-9 * np.eye(terms)
        variance_ratio = (whole_year * np.linalg.solve(normal_matrix, whole_year)).sum(axis=0)
        if variance_ratio.max() < _MAX_VARIANCE_RATIO:
            return terms
    return 1


def _fit_flux(noon: Pool, constants: Constants, terms: int) -> Constants:
    """Return the constants with the first `terms` of B, C and D fitted to the noon points."""
    shape = noon.shape(constants)
    wave = (constants.b, constants.c, constants.d)
    b, c, d = _fit_wave(wave, terms, noon.by_day(shape**2), noon.by_day(shape * noon.ghi))
    return replace(constants, b=b, c=c, d=d)


def _fit_depth(shoulders: Pool, anchors: Pool, constants: Constants, terms: int) -> Constants:
    """Return the constants with the first `terms` of E, F and G moved one Gauss-Newton step towards the shoulders.

    Each day's curve is first scaled to its own noon points, the `anchors`, or snow and dust would pass for depth.
    """
    noon_curve = anchors.curve(constants)
    day_scale = anchors.by_day(noon_curve * anchors.ghi) / np.maximum(anchors.by_day(noon_curve**2), 1e-9)
    curve = shoulders.curve(constants) * day_scale[shoulders.day_of_year - 1]
    sensitivity = curve * shoulders.mass  # how fast the curve falls as the depth rises
    weight = shoulders.by_day(sensitivity**2)
    weighted_step = shoulders.by_day(sensitivity * (curve - shoulders.ghi))
    weighted_depth = weight * constants.depth(np.arange(1, 367)) + weighted_step
    e, f, g = _fit_wave((constants.e, constants.f, constants.g), terms, weight, weighted_depth)
    return replace(constants, e=e, f=f, g=g)


def _fit_wave(wave: _Wave, terms: int, weight: Floats, weighted_value: Floats) -> _Wave:
    """Fit the first `terms` of a yearly wave by weighted least squares, and keep its other terms as they are.

    For each day of the year, `weight` is the sum of the weights and `weighted_value` the sum of weight x value.
    """
    _, amplitude, phase = wave
    basis = _wave_basis(np.arange(1, 367), phase)
    if terms == 1:
        basis = basis[:1] + amplitude * basis[1]  # only scale the present wave
    basis = basis[:terms]
    coefficients = np.linalg.solve((basis * weight) @ basis.T, basis @ weighted_value)
    mean = max(float(coefficients[0]), 1e-3)
    if terms == 2:
        amplitude = coefficients[1] / mean
    elif terms == 3:
        _, sine, cosine = coefficients
        amplitude = math.hypot(sine, cosine) / mean
        phase = (phase - math.atan2(cosine, sine) / _RADIANS_A_DAY) % 365
    return mean, min(max(float(amplitude), -_MAX_AMPLITUDE), _MAX_AMPLITUDE), phase


def _wave_basis(dates: Ints, phase: float) -> Floats:
    """Return three rows for these days of the year: 1, and the sine and cosine of the season counted from `phase`."""
    angle = _RADIANS_A_DAY * (dates - phase)
    return np.stack([np.ones_like(angle), np.sin(angle), np.cos(angle)])
