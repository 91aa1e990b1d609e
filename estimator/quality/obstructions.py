"""The flags `shaded` and `dew`: where the diagnosis has learnt that a sound GHI sensor does not see the sky."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from ..arrays import Floats, Mask
from ..clearsky.simple import ashrae
from ..geometry.sun import Sun
from . import thresholds


class KnownFault(Protocol):
    """What these checks need of a finding of the diagnosis."""

    @property
    def kind(self) -> str:
        """Return the kind of fault, such as "shade" or "dew"."""

    @property
    def channel(self) -> str:
        """Return the channel that has the fault."""

    @property
    def ongoing(self) -> bool:
        """Tell whether nothing has yet shown the fault to be mended."""

    def covers(self, azimuth: Floats, elevation: Floats) -> Mask:
        """Return the positions of the sun at which the fault is a shadow on the sensor."""


def obstruction_flags(
    findings: Sequence[KnownFault], ghi_sensors: Mapping[str, Floats], component_sum: Floats, sun: Sun
) -> dict[str, dict[str, Mask]]:
    """Return the rows in which each GHI sensor is `shaded`, or has `dew` on it.

    `component_sum` is the GHI that measured DNI and DHI add up to. Values are in W/m2, and NaN unless they are valid.
    """
    prone_to_dew = {finding.channel for finding in findings if finding.kind == "dew"}
    flags = {}
    dry_sources = [component_sum]
    for name, ghi in ghi_sensors.items():
        shaded = is_shaded(ghi, [finding for finding in findings if finding.channel == name], sun)
        flags[name] = {"shaded": shaded}
        if name not in prone_to_dew:
            dry_sources.append(np.where(shaded, np.nan, ghi))
    for name in prone_to_dew.intersection(ghi_sensors):
        flags[name]["dew"] = has_dew(ghi_sensors[name], dry_sources, sun) & ~flags[name]["shaded"]
    return flags


def is_shaded(ghi: Floats, findings: Sequence[KnownFault], sun: Sun) -> Mask:
    """Return the rows in which the sun is behind one of a sensor's known obstacles.

    An obstacle's outline is a rectangle and a tree is not, so a reading that shows the sun is believed.
    """
    behind_obstacle = np.zeros(len(ghi), dtype=bool)
    for finding in findings:
        if finding.ongoing:
            behind_obstacle |= finding.covers(sun.azimuth, 90 - sun.zenith)
    if not behind_obstacle.any():
        return behind_obstacle
    return behind_obstacle & (ghi < thresholds.SUNLIT_SHARE * ashrae(sun).ghi)


def has_dew(ghi: Floats, dry_sources: Sequence[Floats], sun: Sun) -> Mask:
    """Return the early morning's rows in which a sensor that is prone to dew departs from every dry source.

    Dew comes on some mornings only, so it takes at least one dry source to show it.
    """
    dry = np.array(dry_sources)  # a line for each source
    unknown = np.isnan(dry)
    departs = np.abs(ghi - dry) > thresholds.DEW_DEPARTURE * np.maximum(dry, thresholds.DEW_FLOOR)
    elevation = 90 - sun.zenith
    early = (elevation > 0) & (elevation < thresholds.DEW_HIGHEST_SUN) & (sun.solar_time < 12)
    return np.asarray(early & departs.any(axis=0) & (departs | unknown).all(axis=0))
