"""Works out which way the arrays faced under 0.1.0, which kept no record of its station file.

Each of its estimates holds the beam and diffuse irradiance, and what they gave on each array. So a day of them shows
whether a plane is the one that was in use, and if it is not, a search finds the tilt and azimuth that were.
"""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from heliolog.config import StationFile
from heliolog.config.estimation import Array
from heliolog.estimator import Site
from heliolog.estimator.geometry.planes import Rays
from heliolog.estimator.geometry.sun import solar_position
from heliolog.estimator.panels.transposition import LIGHTS
from heliolog.estimator.reddy.procedure import incident_power
from heliolog.estimator.separation.models import method_of

from ...messages import Estimate
from ...settings import plane_of

_LOWEST_SUN_ZENITH = 85.0
_FEWEST_ESTIMATES = 3
_AGREEMENT = 0.5  # W/m2, root mean square: the published figures are rounded to 0.1
_CLEARLY_BETTER = 0.25  # a plane that does not quite agree must at least cut the error to this share
_FIRST_TILTS = np.arange(0.0, 91, 10)
_FIRST_AZIMUTHS = np.arange(0.0, 360, 20)
_REFINEMENTS = (5.0, 2.5, 1.0, 0.5, 0.1)  # degrees between the planes that are tried around the best so far
_NEIGHBOURS = range(-3, 4)


def arrays_as_published(
    estimates: Sequence[Estimate], config: StationFile, site: Site, likely: Sequence[Array] = ()
) -> tuple[Array, ...]:
    """Return the arrays that gave some published estimates, such as a day's.

    An array of `likely`, or else of `config`, is taken as it is if it agrees with them, or if they cannot tell.
    """
    names = dict.fromkeys(name for estimate in estimates for name in estimate.arrays)
    configured = {array.name: array for array in config.array}
    arrays = []
    for name in names:
        guesses = [array for array in (*likely, *config.array) if array.name == name]
        assumed = configured.get(name) or Array(name=name, tilt=0.0)
        evidence = [estimate for estimate in estimates if _shows_plane(estimate, name)]
        if len(evidence) < _FEWEST_ESTIMATES:
            arrays.append(guesses[0] if guesses else assumed)
        else:
            arrays.append(_PlaneSearch(evidence, name, config, site).best(guesses, assumed))
    return tuple(arrays)


def _shows_plane(estimate: Estimate, array: str) -> bool:
    """Tell whether an estimate's irradiance on an array follows from its beam and diffuse alone."""
    if array not in estimate.arrays or estimate.solar_zenith > _LOWEST_SUN_ZENITH:
        return False
    if None in (estimate.ghi, estimate.dni, estimate.dhi, estimate.arrays[array].poa_global):
        return False
    from_panel_sensor = method_of(estimate.model).from_panels is not None or "tilted_sensor" in estimate.flags
    return not from_panel_sensor and "ghi_suspect" not in estimate.flags


class _PlaneSearch:
    """Compares planes with what some estimates published for one array."""

    def __init__(self, estimates: Sequence[Estimate], array: str, config: StationFile, site: Site) -> None:
        sun = solar_position(np.array([estimate.time - estimate.seconds / 2 for estimate in estimates]), site)
        ghi = np.array([estimate.ghi for estimate in estimates], float)
        self._dni = np.array([estimate.dni for estimate in estimates], float)
        self._dhi = np.array([estimate.dhi for estimate in estimates], float)
        self._published = np.array([estimate.arrays[array].poa_global for estimate in estimates], float)
        self._by_cases = np.array([method_of(estimate.model).by_cases for estimate in estimates])
        self._rays = Rays(sun)
        self._light = LIGHTS[config.estimator.transposition](ghi, self._dni, self._dhi, sun)

    def best(self, guesses: Sequence[Array], assumed: Array) -> Array:
        """Return the first guess that agrees, or else the fixed plane that fits clearly better than `assumed`."""
        for guess in guesses:
            if self._error(guess) < _AGREEMENT:
                return guess
        fixed = replace(assumed, tracking="fixed", max_angle=90.0, backtrack=False, gcr=None)
        planes = [replace(fixed, tilt=tilt, azimuth=azimuth) for tilt in _FIRST_TILTS for azimuth in _FIRST_AZIMUTHS]
        best = min(planes, key=self._error)
        for step in _REFINEMENTS:
            best = min(_planes_around(best, step), key=self._error)
        if self._error(best) < _CLEARLY_BETTER * self._error(assumed):
            return best
        return assumed

    def _error(self, array: Array) -> float:
        """Return the root mean square difference between an array's irradiance and the published one, in W/m2."""
        facing = self._rays.facing(plane_of(array))
        by_cases = incident_power(self._dni, self._dhi, facing.cos_aoi)
        irradiance = np.where(self._by_cases, by_cases, self._light(facing, array.albedo))
        return float(np.sqrt(np.mean((irradiance - self._published) ** 2)))


def _planes_around(array: Array, step: float) -> list[Array]:
    """Return an array turned by a few steps each way, in tilt and in azimuth."""
    planes = []
    for tilt_steps in _NEIGHBOURS:
        for azimuth_steps in _NEIGHBOURS:
            tilt = round(float(np.clip((array.tilt or 0) + tilt_steps * step, 0, 180)), 2)
            azimuth = round(float(array.azimuth + 2 * azimuth_steps * step) % 360, 2)
            planes.append(replace(array, tilt=tilt, azimuth=azimuth))
    return planes
