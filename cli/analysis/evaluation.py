"""Works out the figures of `heliolog evaluate`: how far each method is from what was measured.

Tables, chapters and equations are those of Reddy (2010).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from heliolog.estimator import Plane
from heliolog.estimator.arrays import Floats, Mask
from heliolog.estimator.catalogue import panel_sensor
from heliolog.estimator.geometry.planes import Facing, facing
from heliolog.estimator.reddy.procedure import MAX_ZENITH
from heliolog.estimator.separation.models import PANEL_MODELS, REDDY

from .study import Study

ZENITH_EDGES = (0, 30, 40, 50, 60, 70, 80)  # degrees
DIFFUSE_PERCENT_EDGES = (0, 10, 15, 20, 25, 30, 35)  # DHI over GHI; Reddy's clear days reach 35
_MEASURED_METHODS = ("sensor", "gh_dh_dn", "gh_dn", "gh_dh")  # the most direct comes first

# A model is scored only with the sun higher than this and more GHI than this.
_MAX_SCORED_ZENITH = 80  # degrees
_MIN_SCORED_GHI = 10  # W/m2

# Three measured components fail closure if they disagree by more than both of these.
_CLOSURE_SHARE = 0.08  # of GHI
_CLOSURE_IRRADIANCE = 10  # W/m2


@dataclass(frozen=True)
class Errors:
    """The statistics of an estimate minus a measurement, in W/m2, over `count` intervals."""

    count: int
    rmse: float
    bias: float


class Reference(NamedTuple):
    """A measured irradiance on a panel in W/m2, with the words that say where it comes from."""

    description: str
    irradiance: Floats


class DailyComparison(NamedTuple):
    """Each day's measured and estimated energy in kWh/m2, and by how many percent the estimate is higher."""

    measured: Floats
    estimated: Floats
    error_percent: Floats


def measure_errors(estimate: Floats, measured: Floats, where: Mask) -> Errors:
    """Return an estimate's RMSE and bias over the intervals of `where` in which it and the measurement are known."""
    error = (estimate - measured)[where]
    error = error[np.isfinite(error)]
    if not len(error):
        return Errors(0, np.nan, np.nan)
    return Errors(len(error), float(np.sqrt(np.mean(error**2))), float(error.mean()))


def is_scored(study: Study) -> Mask:
    """Mark the intervals that models are judged on: those with enough light, whose measurements do not fail closure."""
    return _has_enough_light(study) & ~fails_closure(study)


def fails_closure(study: Study) -> Mask:
    """Mark the intervals with enough light to be scored, in which the measured GHI, DHI and DNI disagree.

    None is marked unless all three are measured.
    """
    if not {"ghi", "dhi", "dni"} <= study.measured.keys():
        return np.zeros(len(study.time), bool)
    component_sum = study.measured["dni"] * study.sun.cos_zenith + study.measured["dhi"]
    tolerance = np.maximum(_CLOSURE_SHARE * study.ghi, _CLOSURE_IRRADIANCE)
    return _has_enough_light(study) & (abs(study.ghi - component_sum) > tolerance)


def _has_enough_light(study: Study) -> Mask:
    """Mark the intervals with the sun over 10 degrees up, and a GHI that is over 10 W/m2 or is not known."""
    is_dark = study.ghi <= _MIN_SCORED_GHI
    return (study.sun.zenith < _MAX_SCORED_ZENITH) & ~is_dark


@dataclass(frozen=True)
class Panel:
    """One array, with the irradiance that each of a study's methods puts on it."""

    study: Study
    name: str
    plane: Plane

    @cached_property
    def _facing(self) -> Facing:
        """Return how the panel stands to the sun in each interval."""
        return facing(self.plane, self.study.sun)

    @cached_property
    def irradiance(self) -> dict[str, Floats]:
        """Return the panel's irradiance in W/m2 by method: first the clear sky, then measurements, then models."""
        by_method = {name: light(self._facing, self.plane.albedo) for name, light in self.study.lights.items()}
        by_model = {name: by_method.pop(name) for name in self.study.models}
        sensor = self.study.measured.get(panel_sensor(self.name))
        if sensor is not None:
            by_method["sensor"] = np.maximum(sensor, 0)
        return by_method | by_model

    @property
    def reference_method(self) -> str | None:
        """Return the most direct of the measured methods, which the others are judged by, or None if there is none."""
        return next((name for name in _MEASURED_METHODS if name in self.irradiance), None)

    def can_judge(self, method: str) -> bool:
        """Tell whether a method has a reference to be judged by, other than itself or the sensor it is made from."""
        if self.reference_method in (None, method):
            return False
        return not (method in PANEL_MODELS and self.reference_method == "sensor")

    def energy_error_percent(self, method: str) -> float:
        """Return by how many percent a method's energy exceeds the reference's, over the intervals that both have.

        It is NaN if the method cannot be judged.
        """
        if self.reference_method is None or not self.can_judge(method):
            return np.nan
        estimated = self.irradiance[method]
        measured = self.irradiance[self.reference_method]
        both_known = np.isfinite(estimated + measured)
        estimated_energy = np.array(self.study.energy(estimated, both_known))
        measured_energy = np.array(self.study.energy(measured, both_known))
        return float(_percent_above(estimated_energy, measured_energy))

    @cached_property
    def reddy_reference(self) -> Reference | None:
        """Return the measurement that Reddy's model is compared with, or None if there is none.

        As in Reddy (2010) it comes from GHI and DHI by equation 43. Failing that, it is the panel's sensor.
        """
        if self.study.components and "ghi" in self.study.measured:
            light = self.study.light_from_ghi_and_dhi(self.study.components.dhi)
            return Reference("measured GHI and DHI", light(self._facing, self.plane.albedo))
        if "sensor" in self.irradiance:
            return Reference("the sensor", self.irradiance["sensor"])
        return None

    def compare_reddy_by_day(self) -> DailyComparison:
        """Compare each day's energy by Reddy's model with `reddy_reference`, under 70 degrees of zenith (table 5)."""
        assert self.reddy_reference is not None
        is_sun_high = self.study.sun.zenith < MAX_ZENITH
        return self._compare_by_day(self.reddy_reference.irradiance, self.irradiance[REDDY], is_sun_high)

    def daily_error_percent(self, method: str) -> Floats:
        """Return for each day by how many percent a method's energy exceeds the reference's, at any height of sun."""
        assert self.reference_method is not None
        return self._compare_by_day(self.irradiance[self.reference_method], self.irradiance[method]).error_percent

    def _compare_by_day(self, measured: Floats, estimated: Floats, where: Mask | bool = True) -> DailyComparison:
        """Compare the daily energy of two irradiances, over the intervals of `where` in which both are known."""
        both_known = np.isfinite(measured + estimated) & where
        measured_energy = self.study.daily_energy(measured, both_known)
        estimated_energy = self.study.daily_energy(estimated, both_known)
        return DailyComparison(measured_energy, estimated_energy, _percent_above(estimated_energy, measured_energy))


def mean_absolute(values: Floats) -> float:
    """Return the mean absolute value of those values that are known, or NaN if none is."""
    known = values[np.isfinite(values)]
    if not len(known):
        return np.nan
    return float(abs(known).mean())


def _percent_above(value: Floats, base: Floats) -> Floats:
    """Return by how many percent `value` exceeds `base`. It is NaN where `base` is not positive."""
    return np.asarray(100 * (value / np.where(base > 0, base, np.nan) - 1))


def beam_deviation(study: Study) -> Iterator[list[tuple[float, int]]]:
    """Yield the table of Reddy's chapter 6: how far the clear-sky beam is from the measured GHI minus DHI.

    There is a row for each band of zenith, with a cell for each band of diffuse fraction. A cell holds the mean
    deviation in percent, and the number of intervals.
    """
    assert study.components is not None
    zenith = study.sun.zenith
    ghi = np.where(is_scored(study), study.ghi, np.nan)
    dhi = study.components.dhi
    deviation = _percent_above(study.clear_sky.dni * study.sun.cos_zenith, ghi - dhi)
    diffuse_percent = 100 * dhi / ghi
    for low, high in pairwise(ZENITH_EDGES):
        in_band = (zenith >= low) & (zenith < high)
        row = []
        for least, most in pairwise(DIFFUSE_PERCENT_EDGES):
            deviations = deviation[in_band & (diffuse_percent >= least) & (diffuse_percent < most)]
            mean = float(deviations.mean()) if len(deviations) else np.nan
            row.append((mean, len(deviations)))
        yield row
