"""The `learned` separation model, which estimates DNI and its 80 % band from GHI and its past."""

from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...flags import Flag
from ...geometry.sun import Site
from ...series import Intervals
from ..engerer import Engerer2
from ..split import Separation, from_dni, highest_possible_dni, with_band
from . import network
from .features import Features
from .within import Within

TRAINED_SECONDS = range(60, 3601)  # for other intervals Engerer2 stands in, which does better there than DISC

# The network's 10 % and 90 % quantiles are drawn in by a factor, then out by a margin. Without the margin, a
# pyrheliometer's zero offset would decide whether every overcast interval falls inside the band.
_BAND_SECONDS = (300, 600, 900, 3600)
_BAND_FACTORS = (0.9, 0.97, 0.97, 0.92)  # for intervals of those lengths
_BAND_MARGIN = 2.0  # W/m2

# Engerer2 has no band, so it is given one that reaches this far on each side.
_FALLBACK_MARGIN = 10.0  # W/m2
_FALLBACK_MARGIN_SHARE = 0.1  # of the largest possible DNI


class Learned:
    """Separates GHI with heliolog's own recurrent network, which docs/method.md describes.

    It holds for intervals of a minute to an hour. Its answers depend on today's readings and those of the
    `memory.DAYS` days before, and on nothing older.
    """

    def __init__(self, site: Site, weights: network.Weights | None = None) -> None:
        """Set the model up for a site, with the shipped weights unless others are given."""
        self._features = Features(site)
        self._weights = weights or network.load()
        self._network = network.Network(self._weights)
        self._within = Within() if network.can_correct(self._weights) else None
        self._fallback = Engerer2(site)

    def __call__(self, intervals: Intervals, /) -> Separation:
        """Return DNI with its band, and DHI, for the next run of intervals."""
        if intervals.seconds not in TRAINED_SECONDS:
            return self._fall_back(intervals)
        dni, low, high = self._run_networks(intervals)
        factor = np.interp(intervals.seconds, _BAND_SECONDS, _BAND_FACTORS)
        margin = _BAND_MARGIN * (intervals.sun.zenith < 90)
        low = dni - factor * (dni - low) - margin
        high = dni + factor * (high - dni) + margin
        return with_band(from_dni(intervals.ghi, dni, intervals.sun), low, high)

    def _run_networks(self, intervals: Intervals) -> Floats:
        """Return three rows in W/m2: DNI and its 10 % and 90 % quantiles. They are 0 without daylight or GHI.

        The second network corrects the first wherever each minute's lowest and highest samples can be used.
        """
        dni = np.zeros((3, len(intervals.time)))
        steps = self._features(intervals)
        if steps is None:
            return dni
        logits = self._network(steps.inputs, steps.day)
        dni[:, steps.index] = network.shares(logits) * steps.ceiling
        if self._within and (correctable := self._within(intervals, steps, logits)):
            corrected_logits = network.corrected(self._weights, correctable.inputs)
            dni[:, correctable.index] = network.shares(corrected_logits) * correctable.ceiling
        return dni

    def _fall_back(self, intervals: Intervals) -> Separation:
        """Return Engerer2's answer with a rough band, flagged as a fallback wherever there is daylight and GHI."""
        split = self._fallback(intervals)
        max_dni = highest_possible_dni(intervals.ghi, intervals.sun)
        margin = _FALLBACK_MARGIN + _FALLBACK_MARGIN_SHARE * max_dni
        split = with_band(split, split.dni - margin, np.minimum(split.dni + margin, max_dni))
        return replace(split, flags=Flag.FALLBACK.where((intervals.sun.zenith < 90) & np.isfinite(intervals.ghi)))
