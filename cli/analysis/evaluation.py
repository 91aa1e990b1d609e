"""The figures of `heliolog evaluate`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from heliolog.estimator import Plane
from heliolog.estimator.arrays import Floats, Mask
from heliolog.estimator.catalogue import panel_sensor
from heliolog.estimator.geometry.planes import Facing, facing
from heliolog.estimator.reddy.procedure import MAX_ZENITH
from heliolog.estimator.separation.models import PANEL_MODELS, REDDY

from .study import Study

ZENITH_EDGES = (0, 30, 40, 50, 60, 70, 80)
RATIO_EDGES = (0, 10, 15, 20, 25, 30, 35)  # DHI over GHI, percent; Reddy's clear days reach 35
_TRUST = ("sensor", "gh_dh_dn", "gh_dn", "gh_dh")


@dataclass(frozen=True)
class Errors:
    """Of an estimate less a measurement, W/m2."""

    count: int
    rmse: float
    bias: float


def errors(estimate: Floats, measured: Floats, where: Mask) -> Errors:
    """Over the intervals of `where` in which both have a value."""
    error = (estimate - measured)[where]
    error = error[np.isfinite(error)]
    if not len(error):
        return Errors(0, np.nan, np.nan)
    return Errors(len(error), float(np.sqrt(np.mean(error**2))), float(error.mean()))


def scored(study: Study) -> Mask:
    """The intervals whose measurements are fit to judge a model by."""
    return _bright(study) & ~unclosed(study)


def unclosed(study: Study) -> Mask:
    """The intervals that would be scored, but that their three measured components disagree."""
    if not {"ghi", "dhi", "dni"} <= study.measured.keys():
        return np.zeros(len(study.time), bool)
    total = study.measured["dni"] * study.sun.cos_zenith + study.measured["dhi"]
    return _bright(study) & (abs(study.ghi - total) > np.maximum(0.08 * study.ghi, 10))


def _bright(study: Study) -> Mask:
    return (study.sun.zenith < 80) & ~(study.ghi <= 10)


@dataclass(frozen=True)
class Panel:
    """One array under a study's light."""

    study: Study
    name: str
    plane: Plane

    @cached_property
    def _facing(self) -> Facing:
        return facing(self.plane, self.study.sun)

    @cached_property
    def power(self) -> dict[str, Floats]:
        """W/m2 by each method: the clear sky, then the measurements, then the models."""
        found = {name: light(self._facing, self.plane.albedo) for name, light in self.study.lights.items()}
        models = {name: found.pop(name) for name in self.study.models}
        if (sensor := self.study.measured.get(panel_sensor(self.name))) is not None:
            found["sensor"] = np.maximum(sensor, 0)
        return found | models

    @property
    def reference(self) -> str | None:
        """The most direct measurement."""
        return next((name for name in _TRUST if name in self.power), None)

    def is_judged(self, method: str) -> bool:
        """A sensor cannot judge an estimate that was made from it."""
        return self.reference not in (None, method) and not (method in PANEL_MODELS and self.reference == "sensor")

    def difference(self, method: str) -> float:
        """A method's energy above the reference's, percent, over the intervals that both have."""
        if self.reference is None or not self.is_judged(method):
            return np.nan
        ours, theirs = self.power[method], self.power[self.reference]
        both = np.isfinite(ours + theirs)
        return float(_percent(np.array(self.study.energy(ours, both)), np.array(self.study.energy(theirs, both))))

    @cached_property
    def reddy_reference(self) -> tuple[str, Floats] | None:
        """What table 5 compares with: equation 43 as in Reddy (2010), or failing that the sensor."""
        if self.study.components and "ghi" in self.study.measured:
            on_plane = self.study.equation_43(self.study.components.dhi)
            return "measured GHI and DHI", on_plane(self._facing, self.plane.albedo)
        return ("the sensor", self.power["sensor"]) if "sensor" in self.power else None

    def table_5(self) -> tuple[Floats, Floats, Floats]:
        """Each day's measured and predicted kWh/m2 under 70 degrees of zenith, and the error in percent."""
        assert self.reddy_reference is not None
        return self._by_day(self.reddy_reference[1], self.power[REDDY], self.study.sun.zenith < MAX_ZENITH)

    def daily_errors(self, method: str) -> Floats:
        """Each whole day's energy above the reference's, percent."""
        assert self.reference is not None
        return self._by_day(self.power[self.reference], self.power[method], True)[2]

    def _by_day(self, measured: Floats, predicted: Floats, where: Mask | bool) -> tuple[Floats, Floats, Floats]:
        both = np.isfinite(measured + predicted) & where
        theirs, ours = self.study.daily(measured, both), self.study.daily(predicted, both)
        return theirs, ours, _percent(ours, theirs)


def mean_size(values: Floats) -> float:
    """The mean absolute value of those that are known."""
    known = values[np.isfinite(values)]
    return float(abs(known).mean()) if len(known) else np.nan


def _percent(value: Floats, base: Floats) -> Floats:
    return np.asarray(100 * (value / np.where(base > 0, base, np.nan) - 1))


def beam_deviation(study: Study) -> Iterator[list[tuple[float, int]]]:
    """Chapter 6: the clear-sky beam's mean deviation from the measured one, percent, and the count of intervals.

    A row for each band of zenith, with a cell for each band of diffuse ratio.
    """
    assert study.components is not None
    zenith, ghi, dhi = study.sun.zenith, np.where(scored(study), study.ghi, np.nan), study.components.dhi
    deviation, ratio = _percent(study.clear_sky.dni * study.sun.cos_zenith, ghi - dhi), 100 * dhi / ghi
    for low, high in pairwise(ZENITH_EDGES):
        band = (zenith >= low) & (zenith < high)
        cells = (deviation[band & (ratio >= least) & (ratio < most)] for least, most in pairwise(RATIO_EDGES))
        yield [(float(cell.mean()) if len(cell) else np.nan, len(cell)) for cell in cells]
