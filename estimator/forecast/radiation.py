"""A weather model's own GHI, brought from whatever times it is given for to hourly means on a plane."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..geometry.planes import Plane, facing
from ..geometry.sun import Site, solar_position
from ..panels.transposition import perez
from ..separation.disc import Disc
from .greenwood import HOUR, MAX_GAP_SECONDS, interpolate

MAX_GHI = 1500.0  # W/m2: no model gives more
_PARTS = (np.arange(12) + 0.5) / 12 - 0.5  # where a span is sampled, as shares of it from its middle
_FLOOR = 2.0  # W/m2 of twilight, so that every value has an index


class Radiation(NamedTuple):
    """GHI, W/m2, at rising times. Each value is a mean over `seconds` whose middle is `time`; 0 s is an instant."""

    time: Ints
    values: Floats
    seconds: Ints

    def between(self, start: float, end: float) -> "Radiation":
        """Return the points with start <= time < end."""
        first, last = np.searchsorted(self.time, [start, end])
        return Radiation(self.time[first:last], self.values[first:last], self.seconds[first:last])

    def after(self, older: "Radiation") -> "Radiation":
        """Return these points, with those of `older` that come before them put in front."""
        if len(self.time):
            older = older.between(0, self.time[0])
        return Radiation(
            np.append(older.time, self.time),
            np.append(older.values, self.values),
            np.append(older.seconds, self.seconds),
        )


NO_RADIATION = Radiation(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64))


def daylight(time: Ints | Floats, seconds: Ints | int, site: Site) -> Floats:
    """Return a rough clear-sky GHI in W/m2, averaged over spans of `seconds` whose middles are at `time`.

    It gives the shape of a day, and is never 0, so that it can be divided by.
    """
    parts = _PARTS if np.any(seconds) else np.zeros(1)
    sun = solar_position(time[..., None] + np.multiply.outer(seconds, parts), site)
    return np.asarray(1100 * (sun.cos_zenith**1.2).mean(axis=-1) + _FLOOR)


def on_plane(radiation: Radiation, hours: Ints, site: Site, plane: Plane) -> Floats:
    """Return the mean forecast irradiance on `plane`, in W/m2, over the hours that end at `hours`.

    For a plane that is not level, GHI is split by DISC and transposed by Perez. An hour without a forecast is NaN.
    """
    radiation = radiation.between(hours[0] - HOUR - MAX_GAP_SECONDS, hours[-1] + MAX_GAP_SECONDS)
    if not len(radiation.time):
        return np.full(len(hours), np.nan)
    time = (hours[:, None] + (_PARTS - 0.5) * HOUR).ravel()
    ghi = _ghi_at(radiation, time, hours, site)
    poa_global = ghi
    if plane.tracking != "fixed" or plane.tilt:
        sun = solar_position(time, site)
        split = Disc(site).split(np.nan_to_num(ghi), sun)
        poa_global = perez(ghi, split.dni, split.dhi, sun, facing(plane, sun), plane.albedo)
    return np.asarray(poa_global.reshape(len(hours), -1).mean(axis=1))


def _ghi_at(radiation: Radiation, time: Floats, hours: Ints, site: Site) -> Floats:
    """Return the forecast GHI in W/m2 at the instants `time`, which sample each of `hours` at `_PARTS`.

    Within a mean's span the sky keeps one clear-sky index, so the span keeps its energy. Between values the index is
    interpolated, and the value with the higher sun counts more. The result is NaN where nothing is forecast.
    """
    middle, values, seconds = radiation
    clear_at_values = daylight(middle, seconds, site)
    clear = daylight(time, 0, site)
    row = np.minimum(np.searchsorted(middle + seconds / 2, time), len(middle) - 1)
    inside_span = np.abs(time - middle[row]) < seconds[row] / 2
    index_of_span = (values / clear_at_values)[row]

    interpolated_clear = np.interp(time, middle, clear_at_values)
    can_interpolate = np.isfinite(interpolate(middle, values, hours)).repeat(len(_PARTS))
    can_interpolate &= interpolated_clear > 0.2 * clear - 20  # two values in the night say nothing of a day between
    interpolated_index = np.where(can_interpolate, np.interp(time, middle, values) / interpolated_clear, np.nan)
    return np.asarray(np.minimum(clear * np.where(inside_span, index_of_span, interpolated_index), MAX_GHI))
