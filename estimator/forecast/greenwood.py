"""Greenwood's (2013) day-ahead correlations: the share of clear-sky irradiance that forecast weather lets through."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..clearsky.simple import hottel
from ..geometry.planes import Plane, facing
from ..geometry.sun import Site, solar_position
from ..panels.transposition import isotropic

HOUR = 3600
MAX_GAP_SECONDS = 6 * HOUR  # the coarsest step of any forecast that is read
_STEP_SECONDS = 300  # between the instants at which an hour's clear sky is sampled
# Long runs are worked through in pieces of these sizes, so that memory stays bounded.
_PIECE_HOURS = 2000
_PIECE_DAYS = 64
_MAX_POWER = 300  # table 3.3, in hundredths
_SEARCH: tuple[tuple[int, int], ...] = ((25, 300), (5, 30), (1, 6))  # step and reach of each pass, in hundredths


class Correlation(NamedTuple):
    """Greenwood's b, B and C. Equations 3.5 to 3.7 are equation 3.8 with some of the powers fixed."""

    weight: float
    cloud_power: float
    humidity_power: float

    def share(self, cloud: Floats, humidity: Floats) -> Floats:
        """Return the share of the clear sky that gets through, by equation 3.8 of Greenwood (2013).

        It holds for cloud cover and humidity as fractions from 0 to 1, and is NaN where an input that it uses is.
        """
        blocked = self.weight * cloud**self.cloud_power * humidity**self.humidity_power
        return np.asarray(1 - blocked + 0 * cloud)  # the last term keeps NaN, which a power of 0 would turn into 1


# The powers of cloud cover and humidity that each equation fixes; None is fitted.
EQUATIONS: dict[str, tuple[int | None, int | None]] = {
    "3.5": (1, 0),
    "3.6": (1, 1),
    "3.7": (None, 0),
    "3.8": (None, None),
}
ALBUQUERQUE = {  # the annual fits of tables 4.1 and 4.3
    "3.5": Correlation(0.43, 1, 0),
    "3.6": Correlation(1.0, 1, 1),
    "3.7": Correlation(0.74, 1.91, 0),
    "3.8": Correlation(1.0, 1.07, 0.69),
}


@dataclass(frozen=True)
class PastDays:
    """Past days, oldest first: a row for each day and a column for each hour. An hour without sun is all zeros."""

    time: Ints  # the end of each day's first hour
    month: Ints  # 1 to 12
    clear: Floats  # W/m2
    cloud: Floats  # fraction; NaN where it was not forecast, as are the humidity and the model's irradiance
    humidity: Floats  # fraction
    measured: Floats  # W/m2
    modelled: Floats  # W/m2, the weather model's own

    def __len__(self) -> int:
        """Return the number of days."""
        return len(self.time)

    def __getitem__(self, rows: Mask | slice) -> "PastDays":
        """Return the days that a mask or a slice picks."""
        return PastDays(*(getattr(self, field.name)[rows] for field in fields(self)))


def clear_sky(hours: Ints, site: Site, plane: Plane) -> Floats:
    """Return the mean clear-sky irradiance on `plane`, in W/m2, over the hours that end at `hours`.

    As in Greenwood's chapter 2, it is Hottel's sky with uniform diffuse light.
    """
    offsets = np.arange(_STEP_SECONDS / 2 - HOUR, 0, _STEP_SECONDS)
    means = np.empty(len(hours))
    for start in range(0, len(hours), _PIECE_HOURS):
        piece = slice(start, start + _PIECE_HOURS)
        sun = solar_position((hours[piece, None] + offsets).ravel(), site)
        sky = hottel(sun, site)
        poa = isotropic(sky.ghi, sky.dni, sky.dhi, sun, facing(plane, sun), plane.albedo)
        means[piece] = poa.reshape(-1, len(offsets)).mean(axis=1)
    return means


def interpolate(time: Ints, values: Floats, hours: Ints) -> Floats:
    """Interpolate a forecast linearly to the middle of the hours that end at `hours` (Greenwood's section 3.1.1).

    The result is NaN outside the forecast, and across gaps of over `MAX_GAP_SECONDS`. The last value holds for half an
    hour, so that a day's 24 hourly values give 24 hours.
    """
    if not len(time):
        return np.full(len(hours), np.nan)
    middle = hours - HOUR // 2
    before = time[np.maximum(np.searchsorted(time, middle, side="right") - 1, 0)]
    after = time[np.minimum(np.searchsorted(time, middle), len(time) - 1)]
    known = (middle >= time[0]) & (middle <= time[-1] + HOUR // 2) & (after - before <= MAX_GAP_SECONDS)
    return np.where(known, np.interp(middle, time, values), np.nan)


def fit(days: PastDays, equation: str) -> Correlation:
    """Fit one of Greenwood's `EQUATIONS` to the days, for the least RMSE of daily insolation.

    The coefficients keep to the bounds of table 3.3 and its step of 0.01. The powers are searched, in hundredths, on
    finer and finer grids. For given powers the best weight has a closed form.
    """
    fixed_cloud, fixed_humidity = EQUATIONS[equation]
    passes = _SEARCH
    if fixed_cloud is not None and fixed_humidity is not None:
        passes = _SEARCH[:1]  # only the weight is free
    cloud_power = _MAX_POWER // 2
    humidity_power = _MAX_POWER // 2
    for step, reach in passes:
        offsets = np.arange(-reach, reach + 1, step)
        cloud_grid = _powers_to_try(fixed_cloud, cloud_power + offsets)
        humidity_grid = _powers_to_try(fixed_humidity, humidity_power + offsets)
        weights, errors = _best_weights(days, cloud_grid / 100, humidity_grid / 100)
        row, column = np.unravel_index(np.argmin(errors), errors.shape)
        cloud_power = int(cloud_grid[row])
        humidity_power = int(humidity_grid[column])
    return Correlation(round(float(weights[row, column]), 2), cloud_power / 100, humidity_power / 100)


def _powers_to_try(fixed_power: int | None, candidates: Ints) -> Ints:
    """Return, in hundredths, the one power that an equation fixes, or else the candidates that are within bounds."""
    if fixed_power is not None:
        return np.array([100 * fixed_power])
    return candidates[(candidates >= 0) & (candidates <= _MAX_POWER)]


def _best_weights(days: PastDays, cloud_powers: Floats, humidity_powers: Floats) -> tuple[Floats, Floats]:
    """Return the best weight for each pair of powers, and its squared error less a constant that all pairs share.

    Both have a row for each power of cloud cover, and a column for each power of humidity.
    """
    squares = np.zeros((len(cloud_powers), len(humidity_powers)))
    products = np.zeros_like(squares)
    sunlit_hours = days.clear.any(axis=0)
    for start in range(0, len(days), _PIECE_DAYS):
        piece = (slice(start, start + _PIECE_DAYS), sunlit_hours)
        clear = days.clear[piece]
        cloud_terms = clear[:, None] * days.cloud[piece][:, None] ** cloud_powers[:, None]
        humidity_terms = days.humidity[piece][..., None] ** humidity_powers
        modelled_loss = cloud_terms @ humidity_terms  # of each day, with a weight of 1
        measured_loss = (clear - days.measured[piece]).sum(axis=1)
        squares += (modelled_loss**2).sum(axis=0)
        products += (modelled_loss * measured_loss[:, None, None]).sum(axis=0)
    weights = np.clip(products / np.maximum(squares, 1e-12), 0, 1)
    return weights, weights * (weights * squares - 2 * products)
