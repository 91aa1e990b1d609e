"""Estimates of the past: those that were published, made again where a correction or an import changed their input."""

import dataclasses
from collections.abc import Iterator

import msgspec
import numpy as np

from heliolog.config.estimation import Array
from heliolog.estimator import Estimates, Estimator, Plane
from heliolog.estimator.arrays import Mask
from heliolog.estimator.separation.models import MEMORY_SECONDS

from ..jobs.calibration import in_use
from ..readings import Readings
from ..readings.imported import DAY
from ..readings.inputs import inputs, sky_channels
from ..readings.rows import CORRECTED, IMPORTED, LONGEST_ROW, Column, Rows, joined, merged
from ..readings.stored import BEAM, DIFFUSE, array_key, column_of
from ..settings import planes_of, settings_of


class PastEstimates:
    """Ask in order of time: the model's memory is carried on, and otherwise it must be replayed."""

    def __init__(self, readings: Readings, names: list[str] | None = None) -> None:
        self._readings, self._names = readings, names or sky_channels(readings.config)
        self._step = readings.config.timing.estimate_seconds
        self._estimator: Estimator | None = None
        self._planes: dict[str, Plane] = {}
        self._fed: list[Estimates] = []  # those that end after `_kept_from`
        self._kept_from = self._fed_until = 0
        query = "SELECT time FROM record ORDER BY seq DESC LIMIT 1"
        newest = max(readings.store.query(query), default=(0,))[0]
        self._awaited = (newest - 2 * self._step, newest)  # the daemon is about to estimate these itself

    def current(self, rows: Rows, published: Rows) -> Rows:
        """The estimates for corrected `rows`. If the `published` ones stand, they are the result."""
        outdated, unestimated = self.wanting(rows, published)
        if not (outdated | unestimated).any():
            return published
        wanted = outdated | unestimated
        fresh = joined([_rows(each) for each in self.over(int(rows.start[wanted][0]), int(rows.end[wanted][-1]))])
        fresh = fresh.at(rows.seconds_within(wanted, fresh.start, fresh.end) > 0)
        return merged([fresh, published.at(rows.seconds_within(outdated, published.start, published.end) == 0)])

    def wanting(self, rows: Rows, published: Rows) -> tuple[Mask, Mask]:
        """The rows whose published estimate no longer stands, and those that have none."""
        amended, present = np.zeros(len(rows), bool), np.zeros(len(rows), bool)
        for key, column in rows.columns.items():
            if key.name in self._names:
                amended |= column.state & (IMPORTED | CORRECTED) != 0
                present |= column.present
        # One made under a correction is made again, since that may have been withdrawn.
        state = (published.columns.get(BEAM) or Column.empty(len(published))).state
        amended |= published.seconds_within(state & CORRECTED != 0, rows.start, rows.end) > 0
        estimated = published.seconds_within(np.ones(len(published), bool), rows.start, rows.end) > 0
        return amended, present & ~estimated & ((rows.end <= self._awaited[0]) | (rows.end > self._awaited[1]))

    def over(self, start: int, end: int) -> Iterator[Estimates]:
        """The estimator's results from the corrected rows, for a span and perhaps a little more."""
        planes = self._planes_at(start)
        if not self._estimator or planes != self._planes or not self._kept_from <= start < self._fed_until + 30 * DAY:
            self._estimator, self._planes = self._as_the_daemon_has_it(planes), planes
            self._fed, self._fed_until = [], (start - MEMORY_SECONDS - DAY) // self._step * self._step
        self._fed, self._kept_from = [each for each in self._fed if each.intervals.time[-1] > start], start
        if end + LONGEST_ROW > self._fed_until:
            midnight = -(-(end + LONGEST_ROW) // DAY) * DAY  # whole days are read and fed with least waste
            until = -(-midnight // self._step) * self._step
            for series in inputs(self._readings, self._fed_until, until, self._names):
                if (found := self._estimator.feed(series)).intervals.time[-1] > start:
                    self._fed.append(found)
            self._fed_until = until
        return iter(self._fed)

    def _as_the_daemon_has_it(self, planes: dict[str, Plane]) -> Estimator:
        """With the constants that it has adopted."""
        config = self._readings.config
        given = in_use.configured(config)
        run = in_use.newest_run(self._readings.store, config, given)[1] if config.calibration.enabled else None
        settings = dataclasses.replace(settings_of(config), constants=in_use.after(run, given).constants)
        return Estimator(self._readings.site, planes, settings)

    def _planes_at(self, time: int) -> dict[str, Plane]:
        """Today's arrays, each as it stood then. Before the daemon's first start nothing is known of that."""
        config, revisions = self._readings.config, self._readings.revisions
        earlier = [each for each in revisions if each.time <= time]
        if not earlier or earlier[-1] is revisions[-1]:
            return planes_of(config)
        then = msgspec.convert(earlier[-1].tables.get("array", ()), tuple[Array, ...])
        return planes_of(config) | planes_of(msgspec.structs.replace(config, array=then))


def _rows(found: Estimates) -> Rows:
    values = {BEAM: found.separation.dni, DIFFUSE: found.separation.dhi}
    values |= {array_key(name): each.poa_global for name, each in found.planes.items()}
    time = found.intervals.time
    columns = {key: column_of(each.round(1), np.zeros(len(time), np.int64)) for key, each in values.items()}
    return Rows(time - found.intervals.seconds, time, columns)
