"""Decides which published estimates still stand, and makes new ones where they do not.

An estimate is stored as it was published, and is never rewritten. It no longer stands if a correction or an import has
since changed any of the rows that it was made from. Rows that never had an estimate, such as imported ones, get one
too. The new estimates are made whenever they are read, with the settings of their own time, and have no `seq`.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from heliolog.config import StationFile
from heliolog.config.times import round_down, round_up
from heliolog.estimator.arrays import Ints, Mask

from ...messages import Estimate
from ..readings.ghi_in_use import ghi_in_use
from ..readings.readings import Readings
from ..readings.recorded import pages_overlapping
from ..readings.rows import Rows
from ..readings.states import CORRECTED, IMPORTED
from ..spans import Span, gaps_between, merge_spans
from ..store.writer import ESTIMATOR
from .ghi_sources import GhiSources
from .replay import Replay
from .settings_then import SettingsThen

ESTIMATE_WIDTH = 30  # an estimate takes the memory of this many channels of a row

_CLOCK_FLAGS = ("clock_step", "clock_unsynchronised", "time_repeated", "backfilled")  # a new estimate inherits these
_AWAITED_INTERVALS = 2  # before the newest record, which the daemon is about to estimate itself
_REPLAYS_KEPT = 4  # since settings can alternate, as between records and the rows imported into their gaps


class WindowEstimates(NamedTuple):
    """The estimates that overlap a window, in order of time. If all that were published stand, it is one list twice."""

    published: list[Estimate]
    current: list[Estimate]


class _Inputs(NamedTuple):
    """The rows that the estimator would be given, and what has happened to each."""

    rows: Rows
    has_sky: Mask  # it has a reading of GHI or of a panel's sensor
    has_imported_ghi: Mask
    imported: Mask
    corrected: Mask


class _Run(NamedTuple):
    """Successive rows that are to be estimated again by the same settings."""

    config: StationFile
    span: Span


class PastEstimates:
    """The estimates under one state of the readings. Ask in order of time, which spares the model a second replay."""

    def __init__(self, readings: Readings) -> None:
        self._readings = readings
        self._settings = SettingsThen(readings)
        self._replays: list[Replay] = []  # one for each of the settings last used, the most recent last

    def between(self, start: int, end: int, *, here: bool = False) -> Iterator[Estimate]:
        """Yield the estimates with start < time <= end as they now stand, in order of time.

        `here` leaves out those from a site that the station has since left.
        """
        for window in self._readings.windows(start, end, step=1, width=ESTIMATE_WIDTH):
            for estimate in self.overlapping(*window, ending_by=window.end).current:
                if window.start < estimate.time <= window.end and (not here or self.is_of_this_site(estimate)):
                    yield estimate

    def overlapping(self, start: int, end: int, ending_by: int | None = None) -> WindowEstimates:
        """Return the estimates that overlap a window. With `ending_by`, none that ends later is made again."""
        margin = self._readings.settings.longest_estimate
        surroundings = Span(start - margin, end + margin)
        nearby = self._published(surroundings)
        published = [estimate for estimate in nearby if _span_of(estimate).overlaps(start, end)]
        inputs = self._inputs_in_doubt(surroundings, nearby)
        if inputs is None:
            return WindowEstimates(published, published)

        amended = inputs.imported | inputs.corrected
        outdated = [estimate for estimate in nearby if self._is_outdated(estimate, inputs.rows, amended)]
        wanted = amended | _overlapped(inputs.rows, outdated) | self._never_estimated(inputs, nearby)
        remade = list(self._remake(inputs, wanted, outdated, Span(start, end), ending_by))
        replaced = {estimate.seq for estimate in outdated}
        standing = [estimate for estimate in published if estimate.seq not in replaced]
        if not remade and len(standing) == len(published):
            return WindowEstimates(published, published)
        return WindowEstimates(published, sorted([*standing, *remade], key=lambda estimate: estimate.time))

    def is_of_this_site(self, estimate: Estimate) -> bool:
        """Tell whether an estimate is from where the station now stands. One that is made again always is."""
        return not estimate.seq or estimate.revision not in self._readings.settings.elsewhere

    def settings_of(self, estimate: Estimate) -> StationFile:
        """Return the settings that an estimate was made with, whether it was published or made again."""
        if estimate.seq or estimate.revision:
            return self._settings.of_published(estimate)
        return self._settings.of_unpublished(*_span_of(estimate))

    def _published(self, span: Span) -> list[Estimate]:
        """Read the stored estimates that overlap a span."""
        store = self._readings.store
        return [
            replace(row.body, seq=row.seq, store_id=store.store_id, revision=row.revision)
            for page in pages_overlapping(store, "estimate", Estimate, *span)
            for row in page
        ]

    def _inputs_in_doubt(self, span: Span, published: Sequence[Estimate]) -> _Inputs | None:
        """Read the rows of the parts of a span that were amended or have no estimate. None if there are no such rows.

        In the usual case there are no such parts, and then no record is read at all.
        """
        readings = self._readings
        in_doubt = readings.amendments.spans(*span) + gaps_between(map(_span_of, published), span)
        if not in_doubt:
            return None
        margin = readings.settings.longest_estimate
        start = max(min(part.start for part in in_doubt) - margin, span.start)
        end = min(max(part.end for part in in_doubt) + margin, span.end)
        rows = readings.rows(start, end, readings.settings.estimator_inputs, here=True)
        if len(rows) == 0:
            return None

        ghi = ghi_in_use(rows, readings.settings)
        has_sky = ghi.present
        state = ghi.state.copy()
        for key, column in rows.columns.items():
            if key.name in readings.settings.estimator_inputs and key.name not in readings.settings.ghi_sensors:
                state |= column.state
            if key.name in readings.settings.sky_channels:
                has_sky |= column.present
        return _Inputs(
            rows,
            has_sky,
            has_imported_ghi=ghi.state & IMPORTED != 0,
            imported=state & IMPORTED != 0,
            corrected=state & CORRECTED != 0,
        )

    def _is_outdated(self, estimate: Estimate, rows: Rows, amended: Mask) -> bool:
        """Tell whether a published estimate must be made again from the rows that it covers."""
        if not self.is_of_this_site(estimate):
            return False
        covered = _rows_overlapping(rows, _span_of(estimate))
        if "corrected" in estimate.flags:  # the correction that it was made under may have been withdrawn since
            return len(amended[covered]) > 0
        return bool(amended[covered].any())

    def _never_estimated(self, inputs: _Inputs, published: Sequence[Estimate]) -> Mask:
        """Return the rows that have a reading of the sky and no estimate, and are not about to get one."""
        return inputs.has_sky & ~_overlapped(inputs.rows, published) & ~self._awaited(inputs.rows)

    def _awaited(self, rows: Rows) -> Mask:
        """Return the rows that the daemon will estimate itself: the newest, and any that its estimator has not read."""
        store = self._readings.store
        cursor = "SELECT seq FROM cursor WHERE output = ? AND stream = 'record'"
        query = f"SELECT time FROM record WHERE time > ? AND time <= ? AND +seq > ({cursor})"
        unread = store.query(query, int(rows.start[0]), int(rows.end[-1]), ESTIMATOR)
        awaited = np.isin(rows.end, np.array([time for (time,) in unread], np.int64))
        for (newest,) in store.query("SELECT time FROM record ORDER BY seq DESC LIMIT 1"):
            awaited_from = newest - _AWAITED_INTERVALS * self._readings.config.timing.estimate_seconds
            awaited |= (rows.end > awaited_from) & (rows.end <= newest)
        return awaited

    def _remake(
        self, inputs: _Inputs, wanted: Mask, outdated: Sequence[Estimate], window: Span, ending_by: int | None
    ) -> Iterator[Estimate]:
        """Yield a new estimate for each interval that overlaps the window and has a wanted row."""
        rows = inputs.rows
        predecessors = {}
        keeping_settings = []
        for estimate in outdated:
            if self._keeps_its_settings(estimate, inputs):
                keeping_settings.append(estimate)
                predecessors[estimate.time] = estimate
            else:
                predecessors[estimate.time] = replace(estimate, revision=0)  # as for a row that never had an estimate

        runs = []
        for config, indexes in self._runs_of_same_settings(rows, wanted, keeping_settings):
            step = config.timing.estimate_seconds
            indexes = indexes[_interval_overlaps(rows.select(indexes), step, window, ending_by)]
            if len(indexes) > 0:
                runs.append(_Run(config, Span(int(rows.start[indexes[0]]), int(rows.end[indexes[-1]]))))

        ghi_sources = GhiSources(rows, self._readings.settings)
        made_until = None
        for estimate in self._replayed(runs):
            covered = _rows_overlapping(rows, _span_of(estimate))
            is_new = made_until is None or estimate.time > made_until
            if is_new and wanted[covered].any() and _span_of(estimate).overlaps(*window):
                made_until = estimate.time
                with_source = ghi_sources.add_to(estimate, covered)
                yield _marked(with_source, predecessors.get(estimate.time), inputs, covered)

    def _keeps_its_settings(self, estimate: Estimate, inputs: _Inputs) -> bool:
        """Tell whether an outdated estimate is made again with the settings that it was published with.

        The interval in which the daemon stopped is estimated at its next start, perhaps with a new tilt. GHI that is
        imported into that interval takes the settings of its own time instead, as it does in the rest of the outage.
        """
        covered = _rows_overlapping(inputs.rows, _span_of(estimate))
        return not (inputs.has_imported_ghi[covered].any() and self._settings.predates_its_revision(estimate))

    def _replayed(self, runs: Sequence[_Run]) -> Iterator[Estimate]:
        """Yield the model's estimates for each of a window's runs in turn.

        Each replay is asked only once, for all of its runs, so that an interrupted window can be asked for again.
        """
        answers: list[tuple[StationFile, list[Estimate]]] = []
        for run in runs:
            estimates = next((answer for config, answer in answers if config == run.config), None)
            if estimates is None:
                start = run.span.start
                end = max(other.span.end for other in runs if other.config == run.config)
                constants = self._settings.constants(run.config, start)
                estimates = self._replay_for(run.config, start).estimates(start, end, constants)
                answers.append((run.config, estimates))
            yield from (estimate for estimate in estimates if _span_of(estimate).overlaps(*run.span))
        if runs:
            del self._replays[: -max(len(answers), _REPLAYS_KEPT)]

    def _runs_of_same_settings(
        self, rows: Rows, wanted: Mask, outdated: Sequence[Estimate]
    ) -> Iterator[tuple[StationFile, Ints]]:
        """Yield the indexes of the wanted rows in runs, each with the settings that it is to be estimated by."""
        configs: dict[int, StationFile] = {}
        for estimate in outdated:
            covered = _rows_overlapping(rows, _span_of(estimate))
            configs |= dict.fromkeys(range(covered.start, covered.stop), self._settings.of_published(estimate))
        unpublished = np.flatnonzero(wanted & ~_overlapped(rows, outdated))
        unpublished_configs = self._settings.of_unpublished_rows(rows.start[unpublished], rows.end[unpublished])
        configs.update(zip(unpublished.tolist(), unpublished_configs, strict=True))
        for config, run in groupby(np.flatnonzero(wanted).tolist(), configs.__getitem__):
            yield config, np.array(list(run))

    def _replay_for(self, config: StationFile, start: int) -> Replay:
        """Return a replay with these settings that can reach `start`: an earlier one if it can, or else a new one."""
        replay = next((earlier for earlier in self._replays if earlier.config == config), None)
        if replay is None or not replay.can_reach(start):
            replay = Replay(self._readings, config, start)
        self._replays = [other for other in self._replays if other.config != config]
        self._replays.append(replay)
        return replay


def _span_of(estimate: Estimate) -> Span:
    """Return the interval that an estimate is about."""
    return Span(estimate.time - estimate.seconds, estimate.time)


def _rows_overlapping(rows: Rows, span: Span) -> slice:
    """Return the slice of the rows that overlap a span."""
    return slice(int(rows.end.searchsorted(span.start, "right")), int(rows.start.searchsorted(span.end, "left")))


def _overlapped(rows: Rows, estimates: Sequence[Estimate]) -> Mask:
    """Return the rows that any of some estimates overlaps."""
    overlapped = np.zeros(len(rows), bool)
    for span in merge_spans(map(_span_of, estimates)):
        overlapped[_rows_overlapping(rows, span)] = True
    return overlapped


def _interval_overlaps(rows: Rows, step: int, window: Span, ending_by: int | None) -> Mask:
    """Return the rows whose interval of `step` overlaps a window and ends in time. A longer row is its own interval."""
    is_own_interval = rows.seconds >= step
    start = np.where(is_own_interval, rows.start, round_down(rows.start, step))
    end = np.where(is_own_interval, rows.end, round_up(rows.end, step))
    overlaps = (end > window.start) & (start < window.end)
    if ending_by is not None:
        overlaps &= end <= ending_by
    return overlaps


def _marked(estimate: Estimate, predecessor: Estimate | None, inputs: _Inputs, covered: slice) -> Estimate:
    """Flag a new estimate with why it was made, and with what its published predecessor knew of the clock."""
    flags = list(estimate.flags)
    if predecessor:
        flags += [flag for flag in predecessor.flags if flag in _CLOCK_FLAGS]
    if inputs.imported[covered].any():
        flags.append("imported")
    if inputs.corrected[covered].any():
        flags.append("corrected")
    return replace(estimate, flags=tuple(flags), revision=predecessor.revision if predecessor else 0)
