"""The next hour in each estimate, and how such nowcasts have turned out."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from heliolog.config import StationFile
from heliolog.config.times import DAY, MINUTE
from heliolog.estimator import Estimates, Series, Site
from heliolog.estimator.arrays import Floats, bincount
from heliolog.estimator.geometry.sun import solar_position
from heliolog.estimator.nowcast.features import HORIZONS, SPAN, reference_ghi
from heliolog.estimator.nowcast.model import Nowcast, Nowcaster
from heliolog.estimator.pipeline import MIN_COVERAGE

from ..messages import Ahead, Band, rounded
from ..runtime.health import HealthReport
from ..settings import planes_of, site_of

DAYS = 7
_MAX_ZENITH = 80
_MINUTES: list[int] = HORIZONS.tolist()


class NowcastError(HealthReport, frozen=True):
    """The nowcasts of GHI for one horizon against what was then measured, W/m2."""

    section = "nowcast"
    intervals: int
    rmse: float | None
    persistence_rmse: float | None
    band_coverage: float | None


class LiveNowcast:
    """Follows the estimator. A replay makes the last days' nowcasts again, so a restart changes no score."""

    def __init__(self, config: StationFile, now: int) -> None:
        self._nowcaster = Nowcaster(site_of(config), planes_of(config), config.estimator.transposition)
        self._scores = NowcastScores(site_of(config))
        self._scored_from = now - (DAYS + 1) * DAY
        self.newest: tuple[Ahead, ...] = ()  # from the last interval; empty if that had no valid GHI

    def feed(self, estimates: Estimates) -> None:
        """Take in the next intervals."""
        if estimates.intervals.time[-1] < self._scored_from:
            self._nowcaster.remember(estimates)
            return
        nowcast = self._nowcaster.feed(estimates)
        self._scores.add(estimates, nowcast)
        horizons = []
        for column, minutes in enumerate(_MINUTES):
            if np.isfinite(nowcast.ghi[0, -1, column]):
                arrays = {name: _band(plane, column) for name, plane in nowcast.planes.items()}
                horizons.append(Ahead(minutes, _band(nowcast.ghi, column), arrays))
        self.newest = tuple(horizons)

    def report(self) -> dict[str, NowcastError]:
        """Return the scores for health, by minutes ahead."""
        return self._scores.report()


def _band(values: Floats, column: int) -> Band:
    """Return the last interval's expected, low and high values for one horizon."""
    return Band(*(rounded(value) or 0.0 for value in values[:, -1, column]))


class _Issued(NamedTuple):
    """A nowcast that waits to be scored."""

    ghi: Floats  # a line each for the expected, low and high values, and a column for each horizon
    clear_sky_index: float  # when it was made, which persistence carries forward


class NowcastScores:
    """Scores the nowcasts made at each whole five minutes of the last DAYS days, with the sun above 10 degrees."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._measured: defaultdict[int, Floats] = defaultdict(lambda: np.zeros(2))  # by a span's end: J/m2, seconds
        self._issued: dict[int, _Issued] = {}  # by their time, within the last hour
        self._days: dict[int, Floats] = {}  # by horizon: the count, both sums of squares, and the count in the band

    def add(self, estimates: Estimates, nowcast: Nowcast) -> None:
        """Score the spans that these intervals complete, and note their own nowcasts."""
        rows = estimates.intervals.rows
        if rows.seconds > SPAN:  # such records do not show what was forecast
            return
        self._measure(rows)
        times = estimates.intervals.time.tolist()
        ended = sorted(end for end in self._measured if end <= times[-1])
        sun = solar_position(np.array(ended, dtype=float) - SPAN / 2, self._site)
        for end, zenith, day, clear_ghi in zip(ended, sun.zenith, sun.day.tolist(), reference_ghi(sun), strict=True):
            energy, seconds = self._measured.pop(end)
            if zenith >= _MAX_ZENITH or seconds < MIN_COVERAGE * SPAN:
                continue
            ghi = energy / seconds
            self._score(end, day, ghi, clear_ghi)
            if end in times:
                predicted = nowcast.ghi[:, times.index(end)]
                if np.isfinite(predicted).all():
                    self._issued[end] = _Issued(predicted.round(1), ghi / clear_ghi)

        today = int(estimates.intervals.sun.day[-1])
        self._days = {day: sums for day, sums in self._days.items() if day > today - DAYS}
        oldest = times[-1] - MINUTE * _MINUTES[-1]
        self._issued = {time: issued for time, issued in self._issued.items() if time > oldest}

    def _measure(self, rows: Series) -> None:
        """Add the valid GHI of some rows to the spans that they fall in."""
        ghi = rows.columns["ghi"]
        is_valid = np.isfinite(ghi)
        ends, span = np.unique(rows.ends(SPAN)[is_valid], return_inverse=True)
        for end, total, count in zip(ends.tolist(), bincount(span, ghi[is_valid]), bincount(span), strict=True):
            self._measured[end] += (total * rows.seconds, count * rows.seconds)

    def _score(self, end: int, day: int, ghi: float, clear_ghi: float) -> None:
        """Compare a span's measured GHI with each nowcast that was made for it."""
        for column, minutes in enumerate(_MINUTES):
            if issued := self._issued.get(end - MINUTE * minutes):
                expected, low, high = issued.ghi[:, column]
                persistence = issued.clear_sky_index * clear_ghi
                sums = self._days.setdefault(day, np.zeros((len(_MINUTES), 4)))
                sums[column] += (1, (expected - ghi) ** 2, (persistence - ghi) ** 2, low <= ghi <= high)

    def report(self) -> dict[str, NowcastError]:
        """Return the scores by minutes ahead. The figures are None while nothing is scored."""
        totals = sum(self._days.values(), np.zeros((len(_MINUTES), 4)))
        errors = {}
        for minutes, (count, squares, persistence_squares, in_band) in zip(_MINUTES, totals.tolist(), strict=True):
            divisor = count or math.nan
            errors[str(minutes)] = NowcastError(
                intervals=int(count),
                rmse=rounded(math.sqrt(squares / divisor)),
                persistence_rmse=rounded(math.sqrt(persistence_squares / divisor)),
                band_coverage=rounded(in_band / divisor, 3),
            )
        return errors
