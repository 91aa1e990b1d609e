"""Corrections of a weather model's own irradiance, which are fitted to the station's record.

Each correction is a regression of the measured share of the clear sky on the modelled share. There is one for each
set of further inputs, since a forecast may lack cloud cover or humidity.
"""

from collections.abc import Mapping

import numpy as np

from ..arrays import Floats, Ints
from .greenwood import PastDays
from .weather_regression import MAX_SHARE, MIN_SHARE, Regression, fit_terms

# What a correction uses besides the model's share of the clear sky, richest first. Each hour takes the first it can.
INPUTS = ("cloud humidity", "cloud", "humidity", "")
_RIDGE = 0.15
_PRIOR_SLOPE = 0.7  # the slope on the model's share before any day is seen: a forecast overstates its own swings
_MAX_MODELLED_SHARE = 3.0  # a larger share comes only from twilight


def _terms(inputs: str, modelled: Floats, cloud: Floats, humidity: Floats) -> list[Floats]:
    """Return a correction's terms: the modelled share, its square, and the weather that `inputs` names."""
    weather = {"cloud": cloud, "humidity": humidity}
    return [
        np.minimum(modelled, _MAX_MODELLED_SHARE),
        np.minimum(modelled, MAX_SHARE) ** 2,
        *(weather[name] for name in inputs.split()),
    ]


def fit(days: PastDays, min_days: int) -> dict[str, Regression]:
    """Fit a correction for each entry of `INPUTS` that at least `min_days` days have in full. Return them by entry."""
    fits = {}
    for inputs in INPUTS:
        terms = np.array(_terms(inputs, share_of(days.modelled, days.clear), days.cloud, days.humidity))
        usable = np.asarray(np.isfinite(terms).all(axis=(0, 2)))
        if usable.sum() >= min_days:
            fits[inputs] = fit_terms(days[usable], list(terms[:, usable]), _RIDGE, _PRIOR_SLOPE)
    return fits


def share(fits: Mapping[str, Regression], modelled: Floats, cloud: Floats, humidity: Floats, hours: Ints) -> Floats:
    """Correct the `modelled` share of the clear sky in each hour, by the richest of `fits` whose inputs it has.

    An hour that no correction can serve keeps the modelled share.
    """
    best = modelled
    for inputs in reversed(INPUTS):
        if inputs in fits:
            corrected = fits[inputs].of_terms(_terms(inputs, modelled, cloud, humidity), hours)
            bounded = np.clip(corrected, MIN_SHARE, np.maximum(modelled, MAX_SHARE))
            best = np.where(np.isnan(corrected), best, bounded)
    return best


def share_of(irradiance: Floats, clear: Floats) -> Floats:
    """Return the irradiance as a share of the clear sky's, or 0 in an hour without sun."""
    return np.divide(irradiance, clear, out=np.zeros_like(clear), where=clear > 0)
