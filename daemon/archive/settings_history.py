"""The station's settings as they were at any time of its past.

The past is read by the settings of its own time, so that changing a tilt or a list of sensors today changes no figure
of last June. Each start with a changed station file has left a revision in the store, and each record and estimate
names the revision that it was made under.
"""

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from heliolog.config import StationFile
from heliolog.config.estimation import Array, Estimation
from heliolog.config.station import Timing
from heliolog.estimator import Site
from heliolog.estimator.arrays import Floats, Mask
from heliolog.estimator.catalogue import Catalogue, define_channel
from heliolog.estimator.separation.models import MODELS

from ..catalogue import catalogue_with
from ..settings import site_of
from .store import Reader
from .store.revisions import Revision


class SettingsHistory:
    """The stored revisions of the station file, beside today's."""

    def __init__(self, store: Reader, config: StationFile, catalogue: Catalogue) -> None:
        self._config = config
        self._catalogue = catalogue
        self.revisions = store.revisions()
        self.elsewhere = store.elsewhere(site_of(config))  # the revisions under which the station stood at another site
        self._by_number = {revision.seq: revision for revision in self.revisions}
        self._configs: dict[int, StationFile] = {}
        self._catalogues: dict[int, Catalogue] = {}

    def revision_at(self, time: float) -> int | None:
        """Return the number of the revision in force at a time: the first for any earlier time, or None if none."""
        if not self.revisions:
            return None
        index = max(bisect_right(self._starts, time) - 1, 0)
        return self.revisions[index].seq

    def periods(self, times: Floats) -> Iterator[tuple[int | None, Mask]]:
        """Yield each revision that was in force at some of these times, with a mask of those times."""
        if not self.revisions:
            yield None, np.ones(len(times), bool)
            return
        indexes = np.maximum(np.searchsorted(self._starts, times, "right") - 1, 0)
        for index in np.unique(indexes).tolist():
            yield self.revisions[index].seq, indexes == index

    def config_under(self, number: int | None) -> StationFile:
        """Return today's station file with the timing, arrays and models of a revision, if that is known."""
        if number is None or number not in self._by_number:
            return self._config
        if number not in self._configs:
            self._configs[number] = self.config_with(self._by_number[number].tables)
        return self._configs[number]

    def config_with(self, tables: Mapping[str, Any]) -> StationFile:
        """Return today's station file with the timing, arrays and models of some stored tables.

        Tables that this release cannot use, such as those of a later one, leave today's as they are.
        """
        try:
            timing = msgspec.convert(tables.get("timing", {}), Timing)
            arrays = msgspec.convert(tables.get("array", ()), tuple[Array, ...])
            estimation = msgspec.convert(tables.get("estimator", {}), Estimation, dec_hook=lambda _, text: Path(text))
        except msgspec.ValidationError:
            return self._config
        if estimation.model is not None and estimation.model not in MODELS:
            estimation = self._config.estimator
        return msgspec.structs.replace(self._config, timing=timing, array=arrays, estimator=estimation)

    def catalogue_under(self, number: int | None) -> Catalogue:
        """Return the catalogue of the channels that the station had under a revision, or today's if it is not known."""
        if number is None or number not in self._by_number:
            return self._catalogue
        if number not in self._catalogues:
            channels = self._by_number[number].channels
            definitions = [define_channel(name, channel.unit, channel.kind) for name, channel in channels.items()]
            self._catalogues[number] = catalogue_with(self.config_under(number), definitions)
        return self._catalogues[number]

    def ghi_sensors_under(self, number: int | None) -> list[str]:
        """Return the channels that GHI may be taken from under a revision, in order of preference.

        Today's sensors that the station did not have then come last: an import or a rename may have given them a past.
        """
        then = self.catalogue_under(number)
        added_since = [name for name in self._catalogue.ghi_sensors if name not in then]
        return list(dict.fromkeys([*then.ghi_sensors, *added_since]))

    @cached_property
    def ghi_sensors(self) -> list[str]:
        """Return every channel that has ever been a source of GHI, today's first."""
        return list(dict.fromkeys(name for catalogue in self._every_catalogue for name in catalogue.ghi_sensors))

    @cached_property
    def sky_channels(self) -> list[str]:
        """Return every channel that the beam has ever been worked out from."""
        return list(dict.fromkeys(name for catalogue in self._every_catalogue for name in catalogue.sky_channels))

    @cached_property
    def estimator_inputs(self) -> list[str]:
        """Return every channel that has ever meant something to the estimator."""
        return list(dict.fromkeys(name for catalogue in self._every_catalogue for name in catalogue.estimator_inputs))

    @cached_property
    def irradiances(self) -> set[str]:
        """Return every channel that the quality checks may ever have compared with another."""
        names = {*self.sky_channels, "dni", "dhi"}
        for catalogue in self._every_catalogue:
            names |= {name for name, channel in catalogue.items() if channel.component}
        return names

    @cached_property
    def counters(self) -> set[str]:
        """Return every channel that has ever been a counter."""
        return {
            name
            for catalogue in self._every_catalogue
            for name, channel in catalogue.items()
            if channel.kind == "counter"
        }

    @cached_property
    def longest_estimate(self) -> int:
        """Return the longest `estimate_seconds` that the station has had."""
        return max(timing.estimate_seconds for timing in (self._config.timing, *(r.timing for r in self.revisions)))

    def site_under(self, number: int | None) -> Site:
        """Return where the station stood under a revision. Unless it has moved far, that is today's site."""
        if number is None or number not in self.elsewhere:
            return site_of(self._config)
        station = self._by_number[number].station
        return Site(station.latitude, station.longitude, station.elevation)

    @cached_property
    def _every_catalogue(self) -> list[Catalogue]:
        """Return today's catalogue and then those of the revisions, the newest first."""
        return [self._catalogue, *(self.catalogue_under(revision.seq) for revision in reversed(self.revisions))]

    @cached_property
    def _starts(self) -> list[int]:
        """Return from when each revision was in force. The times never fall, although the clock may have."""
        return _rising_times(self.revisions)


def _rising_times(revisions: list[Revision]) -> list[int]:
    """Return the revisions' times, mended where the clock was wrong.

    A time before the first revision's came from a clock that was not set, and is raised to that of the revision before.
    Any other that is out of order shows that the clock had run ahead, so the earlier revisions' times are lowered.
    """
    times: list[int] = []
    for revision in revisions:
        is_unset = bool(times) and revision.time < times[0]
        times.append(times[-1] if is_unset else revision.time)
    for index in reversed(range(len(times) - 1)):
        times[index] = min(times[index], times[index + 1])
    return times
