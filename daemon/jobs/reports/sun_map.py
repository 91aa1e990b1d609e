"""A series by day and time of day, in which shadows, clock errors and gaps show as shapes."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from heliolog.estimator.arrays import Floats, time_range

from ...history import History
from ...history.day import BINS, QUARTER
from .period import Period
from .report import flat, standing_for

_DAY = 86400
_DAYS_AT_A_TIME = 16  # a year at once would take several megabytes


class SunMap(NamedTuple):
    """A row for each quarter of an hour from midnight, and a column for each day so far."""

    values: Floats
    unit: str
    offset: timedelta  # of its clock from UTC: standard time, since summer time would put steps in the sunrise


def sun_map(history: History, period: Period, name: str, now: float) -> SunMap:
    """Of one of the names in `flat`."""
    first = datetime(period.first.year, period.first.month, period.first.day, tzinfo=history.config.station.zone)
    summer = first.dst() or timedelta()
    offset = (first.utcoffset() or timedelta()) - summer
    start = int(first.timestamp() + summer.total_seconds()) // QUARTER * QUARTER
    days = min(max(int(now - start) // _DAY + 1, 1), len(period.days))
    values, unit = np.full((days, BINS), np.nan), ""
    for at in range(0, days, _DAYS_AT_A_TIME):
        part = values[at : at + _DAYS_AT_A_TIME]
        edges = start + at * _DAY + time_range(0, QUARTER * part.size + 1, QUARTER)
        if figures := flat(history.summaries(edges, [name], sun=False)).get(name):
            found, unit = standing_for(figures, rate=True)
            part[:] = found.reshape(part.shape)
    return SunMap(values.T, unit, offset)
