"""Dew and frost: a sensor that parts from its neighbour after some sunrises, and rejoins it as the dome dries."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, bincount
from ..quality.thresholds import DEW_DEPARTURE, DEW_HIGHEST_SUN
from .calendar import Calendar
from .daylight import Daylight
from .findings import Finding
from .statistics import DayRows, median

_STEPS, _STEP_SECONDS = 12, 900  # the three hours after sunrise
_NEIGHBOURS = 8  # sunny mornings on either side that show what is usual: a lean or a shadow is there on all of them
_LEAST_SHARE = 0.25  # of those


class Dew:
    """On one sensor, as seen from a witness that should read the same."""

    def __init__(self, channel: str) -> None:
        self._channel = channel
        self._mornings = DayRows(5 + _STEPS)

    def add(self, day: Daylight, own: Floats, witness: Floats, clear: Floats) -> None:
        """`clear` is what both would read under a clear sky."""
        if day.seconds > _STEP_SECONDS or not len(own):
            return
        step = np.arange(len(own)) * day.seconds // _STEP_SECONDS
        both = np.isfinite(own + witness) & (witness > 0.6 * clear)
        early = both & (step < _STEPS) & (day.elevation < DEW_HIGHEST_SUN) & (day.sun.solar_time < 12)
        later = both & (step >= _STEPS) & (day.elevation > 10)
        if early.sum() < day.slots(75) or later.sum() < day.slots(30):
            return
        dry = median(own[later] / witness[later])
        if not 0.8 < dry < 1.25:
            return
        sums = [bincount(step[early], each[early], _STEPS) for each in (own / dry, witness)]
        count = bincount(step[early], minlength=_STEPS)
        departure = (sums[0] - sums[1]) / np.where(count > 0, np.maximum(sums[1], 80 * count), np.nan)
        # Of two that disagree, the wet one is the one that strays from the shape of a clear morning.
        apart = early & (abs(own / dry - witness) > DEW_DEPARTURE * witness)
        level = median(witness[later] / clear[later])
        strays = [abs(each[apart] / clear[apart] - level).sum() for each in (own / dry, witness)]
        worst = np.flatnonzero(early)[np.argmax(abs(own / dry - witness)[early])]
        place = day.sun.azimuth[worst], day.elevation[worst]
        self._mornings.add(day.day, day.stamps[0], strays[0] > strays[1], *place, *departure)

    def findings(self, calendar: Calendar, shadows: Sequence[Finding]) -> list[Finding]:
        """At most one, from the first wet morning to the last, if they are more than a rarity."""
        columns = self._mornings.columns()
        (days, sunrises, strayed, azimuths, elevations), departures = columns[:5], columns[5:].T
        if len(days) < 3:
            return []
        wet = np.zeros(len(days), bool)
        for index in np.flatnonzero((strayed > 0) & ((abs(departures) > DEW_DEPARTURE).sum(axis=1) >= 3)):
            around = departures[max(index - _NEIGHBOURS, 0) : index + _NEIGHBOURS + 1]
            unusual = abs(departures[index] - [median(each) for each in around.T]) > DEW_DEPARTURE
            shaded = any(each.covers(azimuths[index], elevations[index]) for each in shadows)
            wet[index] = (unusual & (abs(departures[index]) > DEW_DEPARTURE)).sum() >= 3 and not shaded
        window = min(len(days), 2 * _NEIGHBOURS + 1)
        if np.convolve(wet, np.ones(window), "valid").max() < _LEAST_SHARE * window + (window > 8):
            return []
        first, last = np.flatnonzero(wet)[[0, -1]]
        often = f" on {wet.sum()} of {last - first + 1} sunny mornings" if last > first else ""
        when = calendar.during(days[first], days[last])
        message = f"{self._channel} had dew or frost on it{often} {when}; check its heater and ventilation"
        start, end = round(sunrises[first]), round(sunrises[last]) + _STEPS * _STEP_SECONDS
        return [Finding("dew", self._channel, start, end, message, bool(len(days) - last <= _NEIGHBOURS))]
