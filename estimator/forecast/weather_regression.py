"""A day-ahead form beside Greenwood's: a ridge regression of the clear-sky share, with a profile over the day.

Unlike Greenwood's forms, it need not give exactly the clear sky when no cloud is forecast, and the profile lets it
learn shade and afternoon cloud.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, bincount
from .greenwood import HOUR, PastDays

MAX_SHARE = 1.25  # a clean, dry sky beats Hottel's model
MIN_SHARE = 0.03
_RIDGE = 0.02
_HALF_LIFE_SECONDS = 180 * 86400
_PROFILE_PRIOR = 2000.0  # Wh/m2: an hour's offset is halved until it has seen this much clear sky


class Regression(NamedTuple):
    """Models the share of the clear sky as `intercept`, plus `slopes` times terms of the weather, plus `profile`."""

    intercept: float
    slopes: tuple[float, ...]
    profile: tuple[float, ...]  # by the UTC hour at which an hour ends

    def share(self, cloud: Floats, humidity: Floats, hours: Ints) -> Floats:
        """Return the share of the clear sky in the hours that end at `hours`, from `MIN_SHARE` to `MAX_SHARE`.

        Cloud cover and humidity are fractions from 0 to 1. The share is NaN where either is missing.
        """
        return np.asarray(np.clip(self.of_terms(_terms(cloud, humidity), hours), MIN_SHARE, MAX_SHARE))

    def of_terms(self, terms: Sequence[Floats], hours: Ints) -> Floats:
        """Return the unbounded share of the clear sky, from terms of the kind that the regression was fitted to."""
        weather = sum(slope * term for slope, term in zip(self.slopes, terms, strict=True))
        return np.asarray(self.intercept + weather + np.array(self.profile)[hours // HOUR % 24])


def _terms(cloud: Floats, humidity: Floats) -> tuple[Floats, ...]:
    """Return the regression's terms: cloud cover, humidity, cloud cover squared, and cloud cover times humidity."""
    return cloud, humidity, cloud**2, cloud * humidity


def fit(days: PastDays) -> Regression:
    """Fit the regression of the measured share of the clear sky on forecast cloud cover and humidity."""
    return fit_terms(days, _terms(days.cloud, days.humidity), _RIDGE)


def fit_terms(days: PastDays, terms: Sequence[Floats], ridge: float, first_slope: float = 0.0) -> Regression:
    """Fit the slopes to daily insolation, then the profile to the hourly errors that remain. Old days count less.

    The ridge draws the first slope towards `first_slope`, and the others towards 0.
    """
    weight = 0.5 ** ((days.time[-1] - days.time) / _HALF_LIFE_SECONDS)
    clear_insolation = days.clear.sum(axis=1)
    daily_terms = np.array([(term * days.clear).sum(axis=1) / clear_insolation for term in terms])
    daily_share = days.measured.sum(axis=1) / clear_insolation
    mean_terms = daily_terms @ weight / weight.sum()
    mean_share = daily_share @ weight / weight.sum()
    daily_terms -= mean_terms[:, None]
    penalty = ridge * np.eye(len(daily_terms))
    normal_matrix = (daily_terms * weight) @ daily_terms.T + penalty
    target = (daily_terms * weight) @ (daily_share - mean_share) + penalty[0] * first_slope
    slopes = np.linalg.solve(normal_matrix, target)
    intercept = mean_share - mean_terms @ slopes

    fitted_share = intercept + sum(slope * term for slope, term in zip(slopes, terms, strict=True))
    error = days.measured - days.clear * fitted_share
    utc_hour = ((days.time[:, None] // HOUR + np.arange(days.clear.shape[1])) % 24).ravel()
    error_by_hour = bincount(utc_hour, (error * weight[:, None]).ravel(), 24)
    clear_by_hour = bincount(utc_hour, (days.clear * weight[:, None]).ravel(), 24)
    profile = error_by_hour / (clear_by_hour + _PROFILE_PRIOR)
    return Regression(round(float(intercept), 4), tuple(slopes.round(4).tolist()), tuple(profile.round(4).tolist()))
