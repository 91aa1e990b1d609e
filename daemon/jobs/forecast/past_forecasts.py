"""One plane's forecasts of days that are over, and how they compare with what was measured.

A day is scored if its daylight was wholly measured, and unscored otherwise. Both sorts are kept, because the
measurements can change afterwards: a correction may alter or exclude them, and an import or a withdrawal may supply
them. Such a day is then scored again, and may change sorts. Its forecast stays as it was issued.
"""

import bisect
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from itertools import chain
from typing import Protocol

import numpy as np
from msgspec.structs import replace

from heliolog.config.times import HOUR
from heliolog.estimator.arrays import Floats, Ints, time_range

from ...archive.documents import DocumentWriter
from ...archive.documents.forecast import Issue, items_with_basis, scored_days, unscored_days
from ...messages import rounded
from .day_forecast import MAX_MEASURED, ClearSkyDay
from .measurements import HourlyIrradiance

KEEP_DAYS = 1096  # of each sort: three years
SCORE_DAYS = 90  # that the published scores cover


class Amendments(Protocol):
    """The part of the archive that tells how the past has changed."""

    @property
    def amendment(self) -> int:
        """Return a number that rises with each correction, import and restore."""

    def amended_spans(self, start: int, end: int, *, since: int) -> Sequence[tuple[int, int]]:
        """Return the spans between two times that have changed since `amendment` was `since`."""


def sky_of(key: str, issue: Issue) -> ClearSkyDay:
    """Return the hours and the clear sky that a day's forecast was issued for."""
    hours = time_range(issue.start, issue.start + HOUR * len(issue.clear), HOUR)
    return ClearSkyDay(date.fromisoformat(key), hours, np.array(issue.clear))


class PastForecasts:
    """The past days of one plane, keyed by ISO date. Any method that uses the store may raise StoreError."""

    def __init__(self, store: DocumentWriter, plane_name: str, basis: str) -> None:
        self._store = store
        self._basis = basis
        self._scored = scored_days(plane_name)
        self._unscored = unscored_days(plane_name)
        self.scored_keys: list[str] = []  # in order
        self._recent: deque[tuple[float, float, float]] = deque(maxlen=SCORE_DAYS)  # see `_energies`

    def load(self) -> None:
        """Take the list of scored days, and their scores, from the store."""
        energies = {key: _energies(issue) for key, issue in self.scored()}
        self.scored_keys = list(energies)
        self._recent = deque(energies.values(), maxlen=SCORE_DAYS)

    def scored(self) -> Iterator[tuple[str, Issue]]:
        """Yield each scored day's key and forecast in order, but for any that 0.1.0 scored on impossible readings."""
        for key, issue in items_with_basis(self._scored, self._store, self._basis):
            if max(issue.measured, default=0) <= MAX_MEASURED:
                yield key, issue

    def scores(self) -> dict[str, float | None] | None:
        """Return how the last SCORE_DAYS scored days went, with errors in kWh/m2, or None if there are none."""
        if not self._recent:
            return None
        forecast, firm, measured = np.transpose(self._recent)
        return {
            "days": len(self._recent),
            "rmse": rounded(np.sqrt(np.mean((forecast - measured) ** 2)), 3),
            "bias": rounded(np.mean(forecast - measured), 3),
            "firm_met": rounded(np.mean(measured >= firm), 3),
        }

    def add(self, key: str, issue: Issue, measured: Floats) -> Issue | None:
        """Store a day that has just ended, given its hourly means in W/m2. Return it if it could be scored."""
        scored_issue = self._store_day(key, issue, measured)
        if scored_issue:
            bisect.insort(self.scored_keys, key)
            self._recent.append(_energies(scored_issue))
        else:
            kept_keys = self._unscored.keys(self._store)[-KEEP_DAYS:]
            self._unscored.discard(self._store, before=kept_keys[0])
        return scored_issue

    def discard_oldest(self) -> None:
        """Keep only the last KEEP_DAYS scored days. That goes by count, so no step of the clock can upset it."""
        self.scored_keys = self.scored_keys[-KEEP_DAYS:]
        self._scored.discard(self._store, self.scored_keys[0])

    def amended_keys(self, amendments: Amendments, since: int) -> list[str]:
        """Return, in order, the days of either sort that have been changed since the amendment numbered `since`."""
        day_spans = {}
        for key, issue in self._all():
            hours = sky_of(key, issue).hours
            day_spans[key] = (int(hours[0]) - HOUR, int(hours[-1]))
        if not day_spans:
            return []
        earliest = min(start for start, _ in day_spans.values())
        latest = max(end for _, end in day_spans.values())
        spans = amendments.amended_spans(earliest, latest, since=since)
        starts, ends = np.array(spans, dtype=np.int64).reshape(-1, 2).T
        return sorted(key for key, (start, end) in day_spans.items() if ((starts < end) & (ends > start)).any())

    def rescore(self, keys: Sequence[str], read: Callable[[Ints], HourlyIrradiance]) -> None:
        """Score some days again. They are read in one piece, so they should lie close together."""
        issues = {key: issue for key, issue in self._all() if key in keys}
        if not issues:
            return
        day_hours = {key: sky_of(key, issue).hours for key, issue in issues.items()}
        all_hours = np.unique(np.concatenate(list(day_hours.values())))
        irradiance = read(all_hours)
        for key, issue in issues.items():
            rows = np.searchsorted(all_hours, day_hours[key])
            measured = irradiance.means[rows]
            if issue.is_scored_late or not issue.measured:
                # An hour that the archive lacks may be that of an import which has been removed.
                self._store_day(key, replace(issue, is_scored_late=True), measured)
            else:
                # The archive has lost such an hour, as after damage, and what it was scored with is all there is.
                self._store_day(key, issue, np.where(irradiance.is_held[rows], measured, issue.measured))
        self.load()

    def _all(self) -> Iterator[tuple[str, Issue]]:
        """Yield the unscored days and then the scored ones. After a power cut, a day may be among both."""
        return chain(
            items_with_basis(self._unscored, self._store, self._basis),
            items_with_basis(self._scored, self._store, self._basis),
        )

    def _store_day(self, key: str, issue: Issue, measured: Floats) -> Issue | None:
        """Store a day as the sort that its measurements make it, and return it if it is scored."""
        whole = sky_of(key, issue).whole(measured)
        # The day is put before it is deleted as the other sort, so that a power cut between the two cannot lose it.
        if whole is None:
            self._unscored.put(self._store, key, replace(issue, measured=[]))
            self._scored.delete(self._store, key)
            return None
        scored_issue = replace(issue, measured=whole.round(1).tolist())
        self._scored.put(self._store, key, scored_issue)
        self._unscored.delete(self._store, key)
        return scored_issue


def _energies(issue: Issue) -> tuple[float, float, float]:
    """Return a scored day's forecast, firm and measured energy, in kWh/m2."""
    return issue.energy, issue.day_firm, issue.measured_energy
