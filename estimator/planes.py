"""Which way a panel faces, and how squarely the sun meets it."""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats
from .sun import Sun


@dataclass(frozen=True)
class Plane:
    """A panel: degrees from horizontal, degrees clockwise from north, and the ground's reflectance."""

    tilt: float
    azimuth: float = 180.0
    albedo: float = 0.2


@dataclass(frozen=True)
class Facing:
    """A plane's attitude at each instant."""

    cos_tilt: Floats
    cos_incidence: Floats  # negative when the sun is behind it


def facing(plane: Plane, sun: Sun) -> Facing:
    """The attitude of `plane` (Reddy's equation 11)."""
    tilt, zenith = np.radians(plane.tilt), np.radians(sun.zenith)
    across = np.sin(zenith) * np.cos(np.radians(sun.azimuth - plane.azimuth))
    return Facing(np.full_like(zenith, np.cos(tilt)), np.cos(zenith) * np.cos(tilt) + across * np.sin(tilt))
