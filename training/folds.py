"""Divides the files into folds, each of which is left out of training as a whole."""

import math
from collections.abc import Sequence

import numpy as np

from heliolog.estimator import Site

from .measurements import Measurements

NEIGHBOUR_KM = 200  # sites this close share their weather, so neither may teach the other
MOST_FOLDS = 6
_EARTH_RADIUS_KM = 6371


def folds(files: Sequence[Measurements]) -> list[list[Measurements]]:
    """Divide files into at most `MOST_FOLDS` folds, keeping neighbouring sites together.

    Each of the longest records of one-minute DNI starts a fold. Other sites are dealt out among those, to save time.
    """
    groups = _group_neighbours(files)
    longest = sorted(groups, key=_minutes_of_dni, reverse=True)[:MOST_FOLDS]
    chosen = [group for group in groups if group in longest and _minutes_of_dni(group)]
    if not chosen:
        chosen = groups[:1]
    others = [group for group in groups if group not in chosen]
    for number, group in enumerate(others):
        chosen[number % len(chosen)] += group
    return chosen


def _group_neighbours(files: Sequence[Measurements]) -> list[list[Measurements]]:
    """Group the files whose sites are within `NEIGHBOUR_KM` of each other, directly or through other sites."""
    groups: list[list[Measurements]] = []
    for file in files:
        near = [group for group in groups if any(_distance_km(file.site, other.site) < NEIGHBOUR_KM for other in group)]
        neighbours = [other for group in near for other in group]
        groups = [group for group in groups if group not in near]
        groups.append([*neighbours, file])
    return groups


def _minutes_of_dni(group: Sequence[Measurements]) -> int:
    """Count the one-minute DNI readings in some files."""
    return sum(int(np.isfinite(file.series.columns["dni"]).sum()) for file in group if file.has_minute_dni)


def _distance_km(one: Site, other: Site) -> float:
    """Return the great-circle distance between two sites, in kilometres."""
    latitude = math.radians(one.latitude)
    other_latitude = math.radians(other.latitude)
    longitude_apart = math.radians(one.longitude - other.longitude)
    sines = math.sin(latitude) * math.sin(other_latitude)
    cosines = math.cos(latitude) * math.cos(other_latitude) * math.cos(longitude_apart)
    return _EARTH_RADIUS_KM * math.acos(max(min(sines + cosines, 1), -1))
