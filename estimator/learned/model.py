"""The `learned` model: beam from GHI and its past."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..disc import Disc
from ..flags import Flag
from ..series import Intervals
from ..split import Separation, from_dni, most_dni
from ..sun import Site
from . import network
from .features import Features

TRAINED_SECONDS = range(60, 3601)  # DISC stands in for intervals of any other length
_FALLBACK_BAND = (15.0, 0.22)  # W/m2, and a share of the largest possible DNI, on each side


class Learned:
    """Its answers depend on today's readings and those of the `memory.DAYS` days before, and on nothing older."""

    def __init__(self, site: Site, weights: network.Weights | None = None) -> None:
        self._features = Features(site)
        self._network = network.Network(weights or network.load())
        self._fallback = Disc(site)

    def __call__(self, intervals: Intervals, /) -> Separation:
        if intervals.seconds not in TRAINED_SECONDS:
            return self._fall_back(intervals)
        beam = np.zeros((3, len(intervals.time)))
        if steps := self._features(intervals):
            beam[:, steps.index] = self._network(steps.inputs, steps.day) * steps.ceiling
        dni, low, high = beam
        return _banded(from_dni(intervals.ghi, dni, intervals.sun), low, high)

    def _fall_back(self, intervals: Intervals) -> Separation:
        split, most = self._fallback(intervals), most_dni(intervals.ghi, intervals.sun)
        margin = _FALLBACK_BAND[0] + _FALLBACK_BAND[1] * most
        split = _banded(split, split.dni - margin, np.minimum(split.dni + margin, most))
        return replace(split, flags=Flag.FALLBACK.where((intervals.sun.zenith < 90) & np.isfinite(intervals.ghi)))


def _banded(split: Separation, low: Floats, high: Floats) -> Separation:
    return replace(split, dni_low=np.clip(low, 0, split.dni), dni_high=np.maximum(high, split.dni))
