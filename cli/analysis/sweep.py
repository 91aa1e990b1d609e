"""Works out a panel's energy over a grid of tilts and azimuths, for `heliolog sweep`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from heliolog.drivers.files.progress import progress
from heliolog.estimator import Plane
from heliolog.estimator.arrays import Floats
from heliolog.estimator.geometry.planes import Rays

from .study import Study


class Optimum(NamedTuple):
    """The best tilt and azimuth of a grid in degrees, and their energy in kWh/m2."""

    tilt: float
    azimuth: float
    energy: float


@dataclass(frozen=True)
class Sweep:
    """The energy on a panel by each method, at each of some tilts and azimuths in degrees."""

    tilts: Sequence[float]
    azimuths: Sequence[float]  # rising, so those west of north are negative in a range that passes north
    energy: dict[str, Floats]  # kWh/m2 by method, with a row for each tilt and a column for each azimuth
    coverage: dict[str, float]  # the percentage of daylight in which each method has a value

    def optimum(self, method: str) -> Optimum:
        """Return the tilt and azimuth at which a method gives the most energy, and that energy."""
        grid = self.energy[method]
        row, column = divmod(int(np.argmax(grid)), len(self.azimuths))
        return Optimum(self.tilts[row], self.azimuths[column], float(grid[row, column]))


def sweep_plane(study: Study, plane: Plane, tilts: Sequence[float], azimuths: Sequence[float]) -> Sweep:
    """Turn a plane to every pair of tilt and azimuth, and return its energy there by each of the study's methods.

    The plane keeps its tracking and albedo. A method that never has a value gets no grid of energy.
    """
    rays = Rays(study.sun)
    energy = {name: np.empty((len(tilts), len(azimuths))) for name in study.lights}
    with progress("sweeping") as advance:
        for row, tilt in enumerate(tilts):
            for column, azimuth in enumerate(azimuths):
                facing = rays.facing(replace(plane, tilt=tilt, azimuth=azimuth))
                for name, light in study.lights.items():
                    energy[name][row, column] = study.energy(light(facing, plane.albedo))
                advance((row + column / len(azimuths)) / len(tilts))
    # A method's gaps do not depend on the angles, so the last plane stands for all.
    coverage = {name: study.coverage(light(facing, plane.albedo)) for name, light in study.lights.items()}
    return Sweep(tilts, azimuths, {name: grid for name, grid in energy.items() if coverage[name]}, coverage)
