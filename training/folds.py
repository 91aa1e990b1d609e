"""Which files are left out of training together."""

import math
from collections.abc import Sequence

from heliolog.estimator import Site

from .measurements import Measurements

NEIGHBOUR_KM = 200  # sites this close share their weather, so neither may teach the other


def folds(files: Sequence[Measurements]) -> list[list[Measurements]]:
    """One fold for each site with one-minute DNI. The other sites are dealt out among them, to save trainings."""
    groups: list[list[Measurements]] = []
    for file in files:
        near = [group for group in groups if any(_kilometres(file.site, each.site) < NEIGHBOUR_KM for each in group)]
        groups = [group for group in groups if group not in near] + [[*(each for one in near for each in one), file]]
    found = [group for group in groups if any(file.has_minute_dni for file in group)]
    if len(found) < 2:
        raise SystemExit(f"leaving sites out needs two with one-minute ghi and dni, over {NEIGHBOUR_KM} km apart")
    for number, group in enumerate([group for group in groups if group not in found]):
        found[number % len(found)] += group
    return found


def _kilometres(one: Site, other: Site) -> float:
    first, second, apart = map(math.radians, (one.latitude, other.latitude, one.longitude - other.longitude))
    cosine = math.sin(first) * math.sin(second) + math.cos(first) * math.cos(second) * math.cos(apart)
    return 6371 * math.acos(max(min(cosine, 1), -1))
