"""Decides whether two places are the same site, or the station has been moved."""

from heliolog.estimator import Site

_NEAR_DEGREES = 0.5


def is_near(one: Site, other: Site) -> bool:
    """Tell whether two places are within half a degree of latitude and of longitude, and so likely to share a sky."""
    latitude_gap = abs(one.latitude - other.latitude)
    longitude_gap = abs((one.longitude - other.longitude + 180) % 360 - 180)  # the short way round
    return latitude_gap < _NEAR_DEGREES and longitude_gap < _NEAR_DEGREES
