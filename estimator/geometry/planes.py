"""Which way a panel faces, and how squarely the sun meets it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Floats
from .sun import Sun

Tracking = Literal["fixed", "single-axis", "tilt", "sun"]


@dataclass(frozen=True)
class Plane:
    """A panel: degrees from horizontal, degrees clockwise from north, and the ground's reflectance.

    The ways of tracking are those of Reddy's chapter 4. "single-axis" rolls about an axis that slopes down by `tilt`
    towards `azimuth`; "tilt" leans towards `azimuth`, or away from it, as far as suits the beam; "sun" faces the sun.
    """

    tilt: float
    azimuth: float = 180.0
    albedo: float = 0.2
    tracking: Tracking = "fixed"
    max_angle: float = 90.0  # how far a tracker can turn from its rest, degrees
    glazing: bool = False  # whether to work out the light that passes its glass
    gcr: float = 0.0  # a row's width over the rows' spacing. Above 0, "single-axis" rows backtrack on level ground


@dataclass(frozen=True)
class Facing:
    """A plane's attitude at each instant: the cosines of its tilt and of the sun's angle of incidence on it."""

    cos_tilt: Floats
    cos_aoi: Floats  # of the angle of incidence; negative when the sun is behind the plane


class Rays:
    """The direction of the sun at each instant, ready to be met by any number of planes."""

    def __init__(self, sun: Sun) -> None:
        """Resolve the sun's direction into its east, north and upward components."""
        self._zenith = np.radians(sun.zenith)
        azimuth = np.radians(sun.azimuth)
        sin_zenith = np.sin(self._zenith)
        self._east = sin_zenith * np.sin(azimuth)
        self._north = sin_zenith * np.cos(azimuth)
        self._up = np.cos(self._zenith)

    def facing(self, plane: Plane) -> Facing:
        """Return the attitude of `plane` at each instant (Reddy 2010, equation 11). At night a tracker is at rest."""
        if plane.tracking == "sun":
            rotation = self._limit_rotation(self._zenith, plane)
            return Facing(np.cos(rotation), np.cos(self._zenith - rotation))
        tilt = np.radians(plane.tilt)
        azimuth = np.radians(plane.azimuth)
        ahead = self._east * np.sin(azimuth) + self._north * np.cos(azimuth)  # level, towards the plane's azimuth
        if plane.tracking == "tilt":
            return self._track_one_axis(plane, 1.0, self._up, ahead)
        cos_aoi = self._up * np.cos(tilt) + ahead * np.sin(tilt)
        if plane.tracking == "fixed":
            return Facing(np.full_like(cos_aoi, np.cos(tilt)), cos_aoi)
        sideways = self._east * np.cos(azimuth) - self._north * np.sin(azimuth)
        return self._track_one_axis(plane, np.cos(tilt), cos_aoi, sideways)

    def _track_one_axis(self, plane: Plane, cos_axis_tilt: float, cos_aoi_at_rest: Floats, sideways: Floats) -> Facing:
        """Return a tracker's attitude after its best rotation about one axis, allowing for backtracking and its limit.

        `sideways` is the component of the sun's direction that lies in the plane at rest, across the axis.
        """
        rotation = np.arctan2(sideways, cos_aoi_at_rest)
        if plane.tracking == "single-axis" and plane.gcr > 0:  # turn back until one row's shadow just misses the next
            rotation -= np.sign(rotation) * np.arccos(np.minimum(np.abs(np.cos(rotation)) / plane.gcr, 1))
        rotation = self._limit_rotation(rotation, plane)
        cos_aoi = cos_aoi_at_rest * np.cos(rotation) + sideways * np.sin(rotation)
        return Facing(cos_axis_tilt * np.cos(rotation), cos_aoi)

    def _limit_rotation(self, rotation: Floats, plane: Plane) -> Floats:
        """Clip a tracker's rotation, in radians, to its `max_angle`, and make it 0 at night."""
        limit = np.radians(plane.max_angle)
        return np.where(self._up > 0, np.clip(rotation, -limit, limit), 0.0)


def facing(plane: Plane, sun: Sun) -> Facing:
    """Return the attitude of one plane at each instant. For several planes, sharing one `Rays` is faster."""
    return Rays(sun).facing(plane)
