"""Each array's best available irradiance, and where it comes from."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Floats, Ints

Source = Literal["sensor", "components", "estimate"]
SOURCES: tuple[Source | None, ...] = ("sensor", "components", "estimate", None)  # in order of preference


@dataclass(frozen=True)
class Best:
    """The best available irradiance on one plane in each interval, in W/m2, and its source."""

    poa_global: Floats
    source: Ints  # its place in `SOURCES`


def best_of(sensor: Floats | None, components: Floats | None, estimate: Floats) -> Best:
    """Choose, in each interval, the first of the three irradiances that has a value, and note which it was."""
    poa_global = estimate
    source = np.where(np.isfinite(estimate), SOURCES.index("estimate"), SOURCES.index(None))
    for name, preferred in (("components", components), ("sensor", sensor)):
        if preferred is not None:
            known = np.isfinite(preferred)
            poa_global = np.where(known, preferred, poa_global)
            source = np.where(known, SOURCES.index(name), source)
    return Best(poa_global, source)
