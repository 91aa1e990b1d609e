"""A series by day and time of day, in which shadows, clock errors and gaps show as shapes."""

from datetime import UTC, timedelta
from typing import NamedTuple

import numpy as np

from heliolog.config.times import DAY, local_midnight, round_down, standard_offset
from heliolog.estimator.arrays import Floats, time_range

from ...archive.archive import Archive
from ...archive.summaries.day import QUARTER, QUARTERS_IN_DAY
from .period import Period
from .report import all_series, representative_value

_DAYS_AT_A_TIME = 32  # a year at once would take several megabytes


class SunMap(NamedTuple):
    """A row for each quarter of an hour from midnight, and a column for each day so far."""

    values: Floats
    unit: str
    offset: timedelta  # of its clock from UTC: standard time, since summer time would put steps in the sunrise


def sun_map(archive: Archive, period: Period, name: str, now: float) -> SunMap:
    """Return the map of the series `name` over a period, as far as it has come by `now`."""
    zone = archive.config.station.zone
    offset = standard_offset(zone, local_midnight(period.first, zone))
    start = round_down(local_midnight(period.first, UTC) - offset.total_seconds(), QUARTER)
    day_count = min(max(int(now - start) // DAY + 1, 1), len(period.days))
    values = np.full((day_count, QUARTERS_IN_DAY), np.nan)
    unit = ""
    for first_day in range(0, day_count, _DAYS_AT_A_TIME):
        days = values[first_day : first_day + _DAYS_AT_A_TIME]
        edges = start + first_day * DAY + time_range(0, QUARTER * days.size + 1, QUARTER)
        if series := all_series(archive.aggregate(edges, [name], by_daylight=False)).get(name):
            figures, unit = representative_value(series, as_rate=True)
            days[:] = figures.reshape(days.shape)
    return SunMap(values.T, unit, offset)
