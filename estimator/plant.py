"""From estimates to the power that each rated array should deliver."""

from collections.abc import Mapping

import numpy as np

from .arrays import Floats
from .panels.power import Expected, Rating, estimate_power
from .pipeline import Estimates


def expected_powers(estimates: Estimates, ratings: Mapping[str, Rating]) -> dict[str, Expected]:
    """Return the expected AC power of each rated array, from its best available irradiance less any glazing loss."""
    powers = {}
    for name, rating in ratings.items():
        plane = estimates.planes[name]
        poa_global = (plane.best or plane).poa_global
        reflected: Floats | float = 0.0
        if plane.poa_effective is not None:
            reflected = np.nan_to_num(plane.poa_global - plane.poa_effective)
        powers[name] = estimate_power(name, rating, poa_global, reflected, estimates.intervals.means)
    return powers
