"""Keeps the energy so far today. A day's totals are stored under that day, in the same commit as its estimates."""

import contextlib
from collections.abc import Callable
from datetime import date
from itertools import groupby

from heliolog.config.times import local_day_span

from ..archive.archive import Archive
from ..archive.estimates.day_totals import DayTotal, day_of, effective_areas
from ..archive.store import StoreError
from ..context import Context
from ..messages import Estimate
from ..settings import site_of
from ..sites import is_near


class DayTotals:
    """Follows the estimates from day to day, whichever way the clock goes."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._store = context.store
        self._zone = context.config.station.zone
        self._site = site_of(context.config)
        self._day: date | None = None
        self._total: DayTotal | None = None  # None while the day's earlier part cannot be read

    def fill(self, estimate: Estimate, stop_check: Callable[[], object]) -> None:
        """Count a new estimate, and write the day's totals into its yields.

        While the store cannot tell of the day's earlier part, the totals are left out: a total that is falsely low
        would be booked as a meter's reset.
        """
        day = day_of(estimate, self._zone)
        if day != self._day or self._total is None or self._is_outdated(self._total):
            self._day = day
            self._total = None
            with contextlib.suppress(StoreError):
                self._total = self._restore(day, estimate, stop_check)

        earlier: list[Estimate] = []
        if self._total and self._total.overlaps(estimate):
            with contextlib.suppress(StoreError):
                earlier = self._counted_before(estimate, self._total, stop_check)
        if self._total:
            self._total.count(estimate, earlier)
            self._total.put_into(estimate, effective_areas(self._context.config))

    def hold(self) -> None:
        """Have the totals stored by the next commit."""
        if self._day and self._total:
            self._store.hold_day_total(self._day, self._total)

    def _is_outdated(self, total: DayTotal) -> bool:
        """Tell whether a correction or an import has changed a day since it was summed."""
        with contextlib.suppress(StoreError):
            if total.amendment == self._store.amendment():
                return False
            archive = self._context.archive()
            if total.amendment > archive.amendment or archive.amended_spans(total.start, total.end, total.amendment):
                return True
            total.amendment = archive.amendment
        return False

    def _counted_before(self, estimate: Estimate, total: DayTotal, stop_check: Callable[[], object]) -> list[Estimate]:
        """Return the estimates that were counted for the time of a new one, which has come round again.

        On an amended day those were made from rows that the new records have since overlaid, and cannot be had again.
        The whole day is then summed afresh.
        """
        self._store.commit()
        archive = self._context.archive(stop_check)
        is_amended = bool(archive.amended_spans(total.start, total.end))
        if is_amended:
            self._total = self._sum_again(archive, total.start, total.end, total.end, estimate)
        return list(archive.entries(Estimate, estimate.time - 1, estimate.time, raw=not is_amended, here=True))

    def _restore(self, day: date, estimate: Estimate, stop_check: Callable[[], object]) -> DayTotal:
        """Return a day's stored totals if they are still true, and otherwise sum its estimates again."""
        self._store.commit()
        archive = self._context.archive(stop_check)
        start, end = local_day_span(day, self._zone)
        previous = archive.newest(Estimate)
        # If this is the day's first estimate, whatever else the day holds was left by a clock that ran ahead.
        begins_day = previous is not None and previous.time <= start and "backfilled" not in estimate.flags
        last = estimate.time - 1 if begins_day else end

        stored = self._store.day_total(day, DayTotal)
        if stored is None or (stored.start, stored.end) != (start, end) or not is_near(stored.site, self._site):
            return self._sum_again(archive, start, end, last, estimate)
        uncounted = archive.entries(Estimate, stored.until, min(last, estimate.time - 1), raw=True, here=True)
        if stored.until > last or self._is_outdated(stored) or any(uncounted):
            return self._sum_again(archive, start, end, last, estimate)
        return stored

    def _sum_again(self, archive: Archive, start: int, end: int, last: int, estimate: Estimate) -> DayTotal:
        """Sum the estimates of the day from `start` to `end` as they now stand, up to the time `last`."""
        total = DayTotal(start, end, self._site, until=start, amendment=archive.amendment)
        # Later records have yet to have their turn, so nothing is made again beyond what has been published.
        reached = estimate.time - estimate.seconds
        for published in archive.entries(Estimate, max(reached, start), last, raw=True, here=True):
            reached = published.time
        estimates = archive.entries(Estimate, start, min(last, reached), here=True)
        for _, same_time in groupby(estimates, lambda earlier: earlier.time):
            counted: list[Estimate] = []
            for earlier in same_time:
                if start < earlier.time - earlier.seconds / 2 < end:
                    total.count(earlier, counted)
                    counted.append(earlier)
        return total
