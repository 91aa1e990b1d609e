"""Today's GHI total. It is summed from the readings, so that it follows corrections and imports as a report does."""

import time

import numpy as np

from heliolog.estimator.arrays import time_range
from heliolog.estimator.geometry.sun import solar_position

from ...context import Context
from ...messages import rounded
from ...readings import Readings
from ...readings.inputs import ghi_channels, inputs
from ...readings.rows import Rows
from ...settings import site_of

BUDGET_SECONDS = 0.1  # of processor time for one request: a day of records at one a second takes many requests
_STEP = 60


class GhiToday:
    """Each record is read once, unless the past is amended."""

    def __init__(self, context: Context, start: int, end: int) -> None:
        self._context, self._start = context, start
        ends = time_range(start + _STEP, end + 1, _STEP)
        self._daylight = ends[solar_position(ends - _STEP // 2, site_of(context.config)).zenith < 90]
        self._amendment = -1
        self._begin()

    def _begin(self) -> None:
        self._read_until, self._energy, self._covered, self._seen = self._start, 0.0, 0.0, False

    def read(self, until: int) -> None:
        """Go on towards `until`. Raises StoreError."""
        context, began = self._context, time.thread_time()
        if self._amendment != (amendment := context.store.amendment()):
            self._amendment = amendment
            self._begin()
        if self._read_until >= until:
            return
        readings = Readings(context.store, context.config, context.description.meta.channels)
        names, step = ghi_channels(context.config), context.config.timing.record_seconds
        for series in inputs(readings, self._read_until, until, names, step):
            ghi, starts = series.columns["ghi"], np.maximum(series.time - series.seconds, self._read_until)
            fit = np.isfinite(ghi)
            self._energy += float(np.maximum(ghi[fit], 0) @ (series.time - starts)[fit]) / 3.6e6
            lit = Rows(starts, series.time, {}).seconds_within(fit, self._daylight - _STEP, self._daylight)
            self._covered += float(lit.sum())
            self._read_until, self._seen = int(series.time[-1]), self._seen or bool(fit.any())
            if time.thread_time() - began > BUDGET_SECONDS:
                return
        self._read_until = until

    def published(self, until: int) -> dict[str, float | None]:
        """kWh/m2, and the share of the daylight so far that is in it. Both are None until all has been read."""
        if self._read_until < until:
            return {"ghi_total": None, "ghi_coverage": None}
        due = float(np.clip(until - self._daylight + _STEP, 0, _STEP).sum())
        coverage = self._covered / due if due else 1.0
        known = self._seen and coverage > 0  # a gap is not darkness
        return {"ghi_total": round(self._energy, 4) if known else None, "ghi_coverage": rounded(coverage, 3)}
