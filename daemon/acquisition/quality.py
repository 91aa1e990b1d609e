"""Gives each record its quality flags, and chooses the channel that its GHI is taken from."""

from collections.abc import Mapping, Sequence

import numpy as np
from msgspec.structs import replace

from heliolog.estimator.catalogue import Catalogue
from heliolog.estimator.diagnosis.findings import Finding
from heliolog.estimator.geometry.sun import Site, solar_position
from heliolog.estimator.quality import thresholds
from heliolog.estimator.quality.checker import QualityChecker
from heliolog.estimator.quality.limits import ChannelReadings
from heliolog.estimator.quality.ranking import NO_SENSOR, GhiCandidate, rank_ghi_sensors
from heliolog.estimator.quality.validity import is_valid

from ..messages import Estimate, Record, Summary

# These are true of the sensor, and so also of its next samples.
LASTING_FLAGS = frozenset({"stuck", "dark", "band_stalled", "swapped", "outlier"})


class Quality:
    """Applies the quality checks to one record after another. A doubtful value is flagged and kept."""

    def __init__(self, catalogue: Catalogue, site: Site) -> None:
        self._catalogue = catalogue
        self._site = site
        self._checker = QualityChecker(catalogue, site)

    def resume(self, last: Record) -> None:
        """Take up what the last run's newest record knew, so that a restart does not make a stuck sensor good."""
        for name, summary in last.channels.items():
            self._checker.resume(name, summary.mean, summary.flags, last.seconds)

    def check(
        self,
        channels: Mapping[str, Summary],
        time: int,
        seconds: int,
        last: Estimate | None,
        findings: Sequence[Finding] = (),
    ) -> tuple[dict[str, Summary], str | None]:
        """Return the channels with their flags added, and the name of the one to take GHI from.

        The record covers the `seconds` that end at `time`. `last` is the newest estimate, and `findings` are those of
        the diagnosis.
        """
        readings = {name: _as_readings(summary) for name, summary in channels.items() if name in self._catalogue}
        estimated_dni = None if last is None else np.array([last.dni or 0.0])
        times = np.array([time], dtype=np.int64)
        flags = self._checker.check(times, seconds, readings, estimated_dni=estimated_dni, findings=findings)
        checked = dict(channels)
        for name, new_flags in flags.items():
            if new_flags:
                checked[name] = replace(channels[name], flags=(*channels[name].flags, *new_flags))
        return checked, self._ghi_source(checked, time - seconds / 2)

    def _ghi_source(self, channels: Mapping[str, Summary], middle: float) -> str | None:
        """Return the GHI sensor in use, or None if there is none or the estimator had better use a panel sensor."""
        name = ghi_in_use(channels, self._catalogue)
        if name is None:
            return None
        ghi = channels[name]
        if _valid_mean(ghi) is None:
            return None if self._panel_readings(channels, middle) else name
        if "shaded" in ghi.flags:
            # A panel's sensor is a poor stand-in, but better than one in a shadow if it has the sun itself.
            sunlit = thresholds.OUTSHONE_RATIO * (ghi.mean or 0) + thresholds.OUTSHONE_MARGIN
            if any(reading > sunlit for reading in self._panel_readings(channels, middle)):
                return None
        return name

    def _panel_readings(self, channels: Mapping[str, Summary], middle: float) -> list[float]:
        """Return the valid means of the arrays' sensors, if the sun at `middle` is high enough for one to stand in."""
        if solar_position(np.array([middle]), self._site).zenith[0] >= thresholds.LOW_SUN_ZENITH:
            return []
        means = [_valid_mean(channels[name]) for name in self._catalogue.panel_sensors if name in channels]
        return [mean for mean in means if mean is not None]


def ghi_in_use(channels: Mapping[str, Summary], catalogue: Catalogue) -> str | None:
    """Return the best ranked GHI sensor among a record's checked channels, or None if none has a value."""
    names = [name for name in catalogue.ghi_sensors if name in channels]
    if not names:
        return None
    index = int(rank_ghi_sensors([_as_candidate(channels[name]) for name in names])[0])
    return None if index == NO_SENSOR else names[index]


def _valid_mean(summary: Summary) -> float | None:
    """Return a channel's mean, or None if it is missing or invalid."""
    if summary.mean is None or not is_valid(summary.mean, summary.flags):
        return None
    return summary.mean


def _as_readings(summary: Summary) -> ChannelReadings:
    """Return a record's channel as one row for the checks."""
    mean, minimum, maximum = np.array([[summary.mean], [summary.min], [summary.max]], dtype=float)
    faulty = np.array([_valid_mean(summary) is None])
    if summary.std is None and summary.count <= 1:
        # This is one of a logger's stored means. Its extremes only repeat it, and say nothing of the samples.
        minimum = maximum = np.array([np.nan])
    return ChannelReadings(mean, minimum, maximum, faulty)


def _as_candidate(summary: Summary) -> GhiCandidate:
    """Return a record's GHI channel as one row for the ranking."""
    valid = _valid_mean(summary) is not None
    return GhiCandidate.of_one_row(summary.flags, present=summary.mean is not None, valid=valid)
