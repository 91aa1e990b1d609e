"""Decides by which settings an interval of the past is estimated again."""

from functools import cached_property

import numpy as np
from msgspec.structs import replace

from heliolog.config import StationFile
from heliolog.config.estimation import Array, Estimation
from heliolog.config.times import DAY
from heliolog.estimator.arrays import Ints
from heliolog.estimator.reddy.procedure import Constants
from heliolog.estimator.separation.models import MODELS

from ...messages import Estimate
from ..calibrations.in_use import constants_at
from ..readings.readings import Readings
from ..readings.recorded import pages_overlapping
from ..store.reader import FOREVER
from .import_settings import ImportSettings
from .unrecorded_planes import arrays_as_published

_UNRECORDED = 0  # the revision of everything that 0.1.0 stored
_MOST_EVIDENCE = 300  # estimates that a day's planes are worked out from


class SettingsThen:
    """Finds the station file of a past interval, so that a correction changes nothing but what it corrects."""

    def __init__(self, readings: Readings) -> None:
        self._readings = readings
        self._history = readings.settings
        self._imports = ImportSettings(readings)
        self._unrecorded: dict[int, StationFile] = {}  # by UTC day, and only for the last that was asked for
        self._constants: dict[tuple[int, Estimation], Constants] = {}  # likewise

    def of_published(self, estimate: Estimate) -> StationFile:
        """Return the settings that a published estimate was made with."""
        config = self._history.config_under(estimate.revision)
        if estimate.revision == _UNRECORDED:
            config = self._as_published(estimate.time) or config
        # A record as long as its estimate is an interval of its own under any shorter step too. Today's is then kept,
        # so that finer rows before it enter the model's memory as they do for every other estimate that is made again.
        today = self._readings.config.timing
        if config.timing.record_seconds == config.timing.estimate_seconds > today.estimate_seconds:
            config = replace(config, timing=today)
        return config

    def predates_its_revision(self, estimate: Estimate) -> bool:
        """Tell whether an estimate's interval had ended before the settings that it was published with came in."""
        if "time_repeated" in estimate.flags:
            return False  # the clock was put back, so its times say nothing of what came first
        in_force = self._history.revision_at(estimate.time - 1)
        return in_force is not None and in_force < estimate.revision

    def of_unpublished(self, start: int, time: int) -> StationFile:
        """Return the settings for a row from `start` to `time` that never had an estimate, such as an imported one.

        These are the station's of that time, or for a time before its first start, those of the import. Arrays that
        have been added since are included, so that they too get a past from imported files.
        """
        revision = self._history.revision_at((start + time) / 2)
        config = None
        if time <= self._first_start:
            config = self._imports.of_row(start, time)
        if config is None and time <= self._earliest_time:
            config = self._before_first_start()
        if config is None and (revision in (None, _UNRECORDED) or time < self._history.revisions[0].time):
            config = self._as_published(time)
        config = config or self._history.config_under(revision)
        names_then = {array.name for array in config.array}
        added_since = [array for array in self._readings.config.array if array.name not in names_then]
        return replace(config, array=(*config.array, *added_since))

    def of_unpublished_rows(self, start: Ints, end: Ints) -> list[StationFile]:
        """Return `of_unpublished` for each of some rows, looking it up only where the answer can change."""
        is_before_first_start = end <= self._first_start
        imports = np.zeros(len(end), np.int64)
        imports[is_before_first_start] = self._imports.sources(start[is_before_first_start], end[is_before_first_start])

        # These must be all the facts about a row that `of_unpublished` decides by.
        facts = [(end - 1) // DAY, is_before_first_start, end <= self._earliest_time, imports]
        facts += [end < revision.time for revision in self._history.revisions[:1]]
        facts += [in_period for _, in_period in self._history.periods((start + end) / 2)]
        differs_from_previous = np.any(np.diff(facts, axis=1) != 0, axis=0)

        configs: list[StationFile] = []
        for run in np.split(np.arange(len(end)), np.flatnonzero(differs_from_previous) + 1):
            if len(run) > 0:
                first = run[0]
                configs += [self.of_unpublished(int(start[first]), int(end[first]))] * len(run)
        return configs

    def constants(self, config: StationFile, time: int) -> Constants:
        """Return the daemon's clear-sky constants at a time. A time before its first start gets its newest."""
        day = time // DAY
        if (day, config.estimator) not in self._constants:
            as_of = FOREVER if time < self._earliest_time else time
            self._constants = {(day, config.estimator): constants_at(self._readings.store, config, as_of)}
        return self._constants[day, config.estimator]

    @cached_property
    def _first_start(self) -> int:
        """Return when the daemon first ran: the time of its first revision, or of the first row that 0.1.0 stored.

        Other records do not count, so a clock that is put back does not take imported rows' own settings from them.
        """
        first_start = min((revision.time for revision in self._history.revisions[:1]), default=FOREVER)
        for table in ("record", "history"):
            query = f"SELECT time FROM {table} WHERE time < ? AND revision = ? ORDER BY time LIMIT 1"
            for (time,) in self._readings.store.query(query, first_start, _UNRECORDED):
                first_start = time
        return int(first_start)

    @cached_property
    def _earliest_time(self) -> int:
        """Return the earliest time of anything that the daemon has stored, which can precede its first start."""
        query = "SELECT (SELECT min(time) FROM record), (SELECT min(time) FROM history)"
        times = [time for time in self._readings.store.query(query)[0] if time is not None]
        times += [revision.time for revision in self._history.revisions[:1]]
        return int(min(times, default=FOREVER))

    def _before_first_start(self) -> StationFile:
        """Return the settings for an import of 0.2.0, which kept none: today's, with the earliest arrays."""
        first = self._history.config_under(self._history.revision_at(-FOREVER))
        return replace(self._readings.config, array=first.array)

    def _as_published(self, time: int) -> StationFile | None:
        """Return the settings that 0.1.0's estimates around the UTC day of `time` show, or None if there are none."""
        day = (time - 1) // DAY
        if day in self._unrecorded:
            return self._unrecorded[day]
        estimates = self._unrecorded_estimates(day)
        if not estimates:
            return None
        config = self._history.config_under(self._history.revision_at(-FOREVER))
        likely: list[Array] = [array for earlier in self._unrecorded.values() for array in earlier.array]
        config = replace(config, array=arrays_as_published(estimates, config, self._readings.site, likely))
        if estimates[-1].model in MODELS:
            config = replace(config, estimator=replace(config.estimator, model=estimates[-1].model))
        timing = replace(config.timing, estimate_seconds=min(estimate.seconds for estimate in estimates))
        self._unrecorded = {day: replace(config, timing=timing)}
        return self._unrecorded[day]

    def _unrecorded_estimates(self, day: int) -> list[Estimate]:
        """Return some of the estimates that 0.1.0 published in a UTC day, evenly spread over it."""
        estimates: list[Estimate] = []
        for page in pages_overlapping(self._readings.store, "estimate", Estimate, day * DAY, (day + 1) * DAY):
            for row in page:
                is_due = not estimates or row.body.time >= estimates[-1].time + DAY // _MOST_EVIDENCE
                if row.revision == _UNRECORDED and is_due:
                    estimates.append(row.body)
        return estimates
