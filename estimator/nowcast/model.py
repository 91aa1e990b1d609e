"""From estimates to the next hour's GHI and irradiance on each plane, with an 80 % band."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from ..arrays import Floats, Mask
from ..geometry.planes import Plane, Rays
from ..geometry.sun import Site, Sun
from ..panels.transposition import LIGHTS
from ..pipeline import Estimates
from ..separation.disc import Disc
from ..separation.split import from_dni
from . import network
from .features import HORIZONS, NowcastFeatures, is_possible, reference_ghi, sun_ahead

# At a new site the network is too sure of a clear sky's course, so the band is widened by this much at each horizon.
_MARGIN = np.array([0.3, 0.8, 1.5, 2.5])  # W/m2
_PLANE_MARGIN = np.array([0.003, 0.006, 0.01, 0.015])  # of what a plane gains or loses over the horizontal
_SIMILAR_SKY = 0.25  # a change of the clear-sky index over which the present sky stops telling how GHI will split
_LOW_SUN_COS_ZENITH = 0.15  # under a lower sun, the present split counts less and less


@dataclass(frozen=True)
class Nowcast:
    """The predicted irradiance in W/m2, indexed by (expected, low, high), then interval, then horizon.

    It is NaN for an interval that has no valid GHI.
    """

    ghi: Floats
    planes: Mapping[str, Floats]


class Nowcaster:
    """Predicts the next hour from an `Estimator`'s results, with heliolog's own network.

    Like the estimator it looks only backwards, and how the runs are cut changes nothing.
    """

    def __init__(
        self, site: Site, planes: Mapping[str, Plane], transposition: str, weights: network.Weights | None = None
    ) -> None:
        """Set the nowcast up for a site and its planes, with the shipped weights unless others are given."""
        self._site = site
        self._planes = planes
        self._transposition = LIGHTS[transposition]
        self._features = NowcastFeatures(site)
        self._weights = weights or network.shipped()
        self._disc = Disc(site)

    def remember(self, estimates: Estimates) -> None:
        """Add a run of intervals to the remembered past, without making nowcasts from them."""
        no_times = estimates.intervals.time[:0]
        for _ in self._features(estimates.intervals.rows, no_times):
            pass  # the rows are taken in only as the generator runs

    def feed(self, estimates: Estimates) -> Nowcast:
        """Take in the next run of intervals, and return the nowcast that is made at the end of each."""
        intervals = estimates.intervals
        valid = is_possible(intervals.ghi, reference_ghi(intervals.sun))
        future_sun = sun_ahead(intervals.time, self._site)
        future_reference = reference_ghi(future_sun)
        to_predict = valid & future_reference.any(axis=1)  # with night at every horizon, the nowcast stays 0
        blank = np.zeros((3, 1, len(HORIZONS))) + np.where(valid, 0, np.nan)[:, None]
        nowcast = Nowcast(blank, {name: blank.copy() for name in self._planes})

        batches = self._features(intervals.rows, intervals.time[to_predict])
        indices = [network.indices(inputs, self._weights) for inputs in batches]
        if not indices:
            return nowcast
        reference = future_reference[to_predict]
        max_ghi = 1.5 * reference + 100  # about the brightest edge of a cloud, should the network be wild
        ghi = _widen_band(np.minimum(np.concatenate(indices, axis=1) * reference, max_ghi), _MARGIN)
        nowcast.ghi[:, to_predict] = ghi

        future_sun = _select_rows(future_sun, to_predict)
        dni_offset = self._dni_offset(ghi, future_sun, estimates, to_predict)
        for name, poa_global in self._transpose(ghi, dni_offset, future_sun).items():
            nowcast.planes[name][:, to_predict] = poa_global
        return nowcast

    def _dni_offset(self, ghi: Floats, future_sun: Sun, estimates: Estimates, rows: Mask) -> Floats:
        """Return what to add to DISC's DNI for the predicted `ghi`, in W/m2.

        It is what the chosen model now says beyond DISC, in the intervals that `rows` picks. It fades as the predicted
        sky departs from the present one, and under a low sun.
        """
        present_ghi = estimates.intervals.ghi[rows]
        present_sun = _select_rows(estimates.intervals.sun, rows)
        offset = np.nan_to_num(estimates.separation.dni[rows] - self._disc.split(present_ghi, present_sun).dni)
        present_index = present_ghi / np.maximum(reference_ghi(present_sun), 1)
        index_change = ghi / np.maximum(reference_ghi(future_sun), 1) - present_index[:, None]
        sun_weight = np.minimum(present_sun.cos_zenith / _LOW_SUN_COS_ZENITH, 1) ** 2
        return np.asarray((offset * sun_weight)[:, None] * np.exp(-((index_change / _SIMILAR_SKY) ** 2)))

    def _transpose(self, ghi: Floats, dni_offset: Floats, future_sun: Sun) -> dict[str, Floats]:
        """Return each plane's irradiance and band, from the predicted `ghi` as DISC and `dni_offset` split it."""
        flat_ghi = ghi.ravel()
        # The same sun serves the expected, the low and the high GHI.
        sun = Sun(*(np.tile(getattr(future_sun, field.name).ravel(), 3) for field in fields(Sun)))
        split = from_dni(flat_ghi, self._disc.split(flat_ghi, sun).dni + dni_offset.ravel(), sun)
        light = self._transposition(flat_ghi, split.dni, split.dhi, sun)
        rays = Rays(sun)
        planes = {}
        for name, plane in self._planes.items():
            poa_global = light(rays.facing(plane), plane.albedo).reshape(ghi.shape)
            planes[name] = _widen_band(poa_global, _PLANE_MARGIN * np.abs(poa_global[0] - ghi[0]))
        return planes


def _widen_band(values: Floats, margin: Floats) -> Floats:
    """Return (expected, low, high), with a band that spans all three `values` and, in daylight, `margin` more.

    They may be out of order, since on a plane in shade the lower GHI may give the more light.
    """
    expected = values[0]
    margin = margin * (expected > 0)
    low = np.maximum(values.min(axis=0) - margin, 0)
    high = values.max(axis=0) + margin
    return np.array([expected, low, high])


def _select_rows(sun: Sun, rows: Mask) -> Sun:
    """Return the sun at only those instants that `rows` picks."""
    return Sun(*(getattr(sun, field.name)[rows] for field in fields(Sun)))
