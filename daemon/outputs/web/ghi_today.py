"""Today's GHI total. It is the archive's aggregate, so it follows corrections and imports exactly as a report does."""

from collections.abc import Callable

from heliolog.config.times import round_up

from ...archive.estimates.day_totals import JOULES_PER_KWH
from ...archive.readings.ghi_in_use import GHI_IN_USE
from ...archive.summaries.day import QUARTER
from ...context import Context
from ...messages import rounded

_RECORDS_AT_A_TIME = 900


class GhiToday:
    """Adds up one day piece by piece, so that each part of it is read once."""

    def __init__(self, context: Context, start: int) -> None:
        self._context = context
        self._read_until = start
        self._energy = 0.0  # J/m2
        self._valid_seconds = 0.0
        self._valid_daylight = 0.0  # seconds
        self._elapsed_daylight = 0.0  # seconds

    def read(self, until: int, stop_check: Callable[[], None]) -> None:
        """Go on towards the time `until`, calling `stop_check` between pieces. Raises StoreError."""
        if self._read_until >= until:
            return
        archive = self._context.archive()
        piece_seconds = round_up(_RECORDS_AT_A_TIME * self._context.config.timing.record_seconds, QUARTER)
        while self._read_until < until:
            stop_check()
            end = min(round_up(self._read_until + 1, piece_seconds), until)
            aggregates = archive.aggregate([self._read_until, end], [GHI_IN_USE.name])
            self._elapsed_daylight += aggregates.elapsed_daylight[0]
            if aggregates.ghi:
                self._energy += aggregates.ghi.positive_integral[0]
                self._valid_seconds += aggregates.ghi.valid_seconds[0]
                self._valid_daylight += aggregates.ghi.valid_daylight[0]
            self._read_until = end

    def published(self, until: int) -> dict[str, float | None]:
        """Return the total in kWh/m2, and the share of the daylight so far that is in it, or None until all is read."""
        if self._read_until < until:
            return {"ghi_total": None, "ghi_coverage": None}
        coverage = self._valid_daylight / self._elapsed_daylight if self._elapsed_daylight else 1.0
        total = None
        if self._valid_seconds > 0 and coverage > 0:  # a gap is not darkness
            total = rounded(self._energy / JOULES_PER_KWH, 4)
        return {"ghi_total": total, "ghi_coverage": rounded(coverage, 3)}
