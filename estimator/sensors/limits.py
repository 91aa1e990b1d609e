"""The quality checks for one value at a time. `estimator.quality` has them for whole columns."""

import math

import numpy as np

from ..catalogue import BRIGHTEST, Component
from ..quality.limits import is_impossible
from ..quality.limits import most_possible as ceiling
from ..quality.thresholds import DARK, NIGHT_OFFSET
from ..quality.thresholds import DAY_ZENITH as DARK_ZENITH
from ..quality.validity import INVALID_FLAGS as UNFIT
from ..quality.validity import is_valid as is_fit

__all__ = [
    "BRIGHTEST",
    "DARK",
    "DARK_ZENITH",
    "NIGHT_OFFSET",
    "UNFIT",
    "Component",
    "ceiling",
    "is_fit",
    "out_of_limits",
]


def out_of_limits(component: Component, value: float, zenith: float, extra: float) -> str | None:
    """Return "impossible" if `value` is outside the physically possible limits."""
    cos_zenith = np.array([math.cos(math.radians(zenith))])
    return "impossible" if is_impossible(component, np.array([value]), cos_zenith, extra)[0] else None
