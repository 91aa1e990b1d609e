"""Which way a panel faces, and how squarely the sun meets it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .arrays import Floats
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


@dataclass(frozen=True)
class Facing:
    """A plane's attitude at each instant."""

    cos_tilt: Floats
    cos_incidence: Floats  # negative when the sun is behind it


def facing(plane: Plane, sun: Sun) -> Facing:
    """The attitude of `plane` (Reddy's equation 11). A tracker rests at night, unturned."""
    zenith, bearing = np.radians(sun.zenith), np.radians(sun.azimuth - plane.azimuth)
    if plane.tracking == "sun":
        turn = _reachable(zenith, plane, sun)
        return Facing(np.cos(turn), np.cos(zenith - turn))
    up, ahead = np.cos(zenith), np.sin(zenith) * np.cos(bearing)
    if plane.tracking == "tilt":
        turn = _reachable(np.arctan2(ahead, up), plane, sun)
        return Facing(np.cos(turn), up * np.cos(turn) + ahead * np.sin(turn))
    tilt = np.radians(plane.tilt)
    square = up * np.cos(tilt) + ahead * np.sin(tilt)
    if plane.tracking == "fixed":
        return Facing(np.full_like(zenith, np.cos(tilt)), square)
    aside = np.sin(zenith) * np.sin(bearing)
    turn = _reachable(np.arctan2(aside, square), plane, sun)
    return Facing(np.cos(tilt) * np.cos(turn), square * np.cos(turn) + aside * np.sin(turn))


def _reachable(turn: Floats, plane: Plane, sun: Sun) -> Floats:
    limit = np.radians(plane.max_angle)
    return np.where(sun.zenith < 90, np.clip(turn, -limit, limit), 0.0)
