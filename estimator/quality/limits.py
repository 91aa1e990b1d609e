"""The checks that need only one channel's value and the sun: `impossible`, `rare` and `dark`.

Each check returns a mask that is true in the rows that fail it. A row without a value fails none. The limits are
those of the Baseline Surface Radiation Network, BSRN (Long and Shi 2008), and irradiances are in W/m2.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Mask
from ..catalogue import IRRADIANCE_LIMITS, ChannelDefinition, Component, Limits
from ..geometry.sun import Sun
from . import thresholds
from .thresholds import UpperLimit


@dataclass(frozen=True)
class ChannelReadings:
    """One channel's figures, with an element for each row. NaN means that there is none."""

    mean: Floats
    minimum: Floats  # of the samples within the row, which a file seldom gives
    maximum: Floats
    faulty: Mask | None = None  # the rows that are already invalid, as by the instrument's own status

    @classmethod
    def of_means(cls, mean: Floats) -> "ChannelReadings":
        """Return the readings of rows whose extremes are not known."""
        unknown = np.full(len(mean), np.nan)
        return cls(mean, unknown, unknown)


def limit_flags(definition: ChannelDefinition, readings: ChannelReadings, sun: Sun) -> dict[str, Mask]:
    """Return the rows that are `impossible`, `rare` or `dark`, given the sun at each row's middle.

    A flag that does not apply to the channel is left out. A channel in W/m2 that has no role, such as net radiation,
    is only held to its limits, and any other channel without a radiometer's role gets no flags.
    """
    if definition.limits != IRRADIANCE_LIMITS:
        return {}
    impossible = has_sample_beyond(definition.limits, readings)
    component = definition.component
    if component is None:
        return {"impossible": impossible}
    impossible |= is_impossible(component, readings.mean, np.cos(np.radians(sun.zenith)), sun.dni_extra)
    return {
        "impossible": impossible,
        "rare": is_rare(component, readings.mean, sun) & ~impossible,
        "dark": is_dark(component, readings.mean, sun.zenith),
    }


def has_sample_beyond(limits: Limits, readings: ChannelReadings) -> Mask:
    """Return the rows with a sample outside `limits`. One such sample spoils the mean, however plausible that is."""
    lowest = np.fmin(readings.minimum, readings.mean)
    highest = np.fmax(readings.maximum, readings.mean)
    return np.asarray(((lowest < limits.low) | (highest > limits.high)) & ~np.isnan(readings.mean))


def is_impossible(component: Component, values: Floats, cos_zenith: Floats, dni_extra: Floats | float) -> Mask:
    """Return the rows outside the physically possible limits. `cos_zenith` is negative at night."""
    return (values < thresholds.LEAST_POSSIBLE) | (values > most_possible(component, cos_zenith, dni_extra))


def most_possible(component: Component, cos_zenith: Floats | float, dni_extra: Floats | float) -> Floats:
    """Return the most irradiance that is physically possible. `cos_zenith` is negative at night.

    BSRN has no limit for a tilted plane. A plane can face a low sun, so it is allowed the whole beam on top of GHI's
    limit, but never more than GHI's limit with the sun overhead.
    """
    if component != "poa":
        return _upper_limit(thresholds.MOST_POSSIBLE[component], cos_zenith, dni_extra)
    has_beam = cos_zenith > math.cos(math.radians(thresholds.LAST_BEAM_ZENITH))
    beam = np.where(has_beam, dni_extra, 0.0)
    return np.minimum(most_possible("ghi", cos_zenith, dni_extra) + beam, most_possible("ghi", 1.0, dni_extra))


def is_rare(component: Component, values: Floats, sun: Sun) -> Mask:
    """Return the rows outside the extremely rare limits. A tilted plane has no such limits."""
    if component == "poa":
        return np.zeros(len(values), dtype=bool)
    most_usual = _upper_limit(thresholds.MOST_USUAL[component], sun.cos_zenith, sun.dni_extra)
    return (values < thresholds.LEAST_USUAL) | (values > most_usual)


def must_see_daylight(component: Component | None) -> bool:
    """Tell whether a sensor in this role has failed if it sees no light by day. DNI is rightly 0 under cloud."""
    return component not in (None, "dni")


def is_dark(component: Component, values: Floats, zenith: Floats) -> Mask:
    """Return the rows in which a sensor that must see daylight sees none."""
    if not must_see_daylight(component):
        return np.zeros(len(values), dtype=bool)
    return (values < thresholds.DARK) & (zenith < thresholds.DAY_ZENITH)


def is_sample_impossible(definition: ChannelDefinition, value: float) -> bool:
    """Tell whether one live sample is impossible wherever the sun is, and is no mere offset at night.

    Only records are checked against the sun.
    """
    if definition.limits != IRRADIANCE_LIMITS:
        return False
    if definition.component is not None and value <= thresholds.NIGHT_OFFSET:
        return True
    return not definition.limits.low <= value <= definition.limits.high


def _upper_limit(limit: UpperLimit, cos_zenith: Floats | float, dni_extra: Floats | float) -> Floats:
    """Evaluate one of BSRN's upper limits, in W/m2."""
    return np.asarray(limit.factor * dni_extra * np.maximum(cos_zenith, 0) ** limit.power + limit.offset)
