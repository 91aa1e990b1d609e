"""Finds dew and frost: a sensor that parts from its neighbour after some sunrises, and rejoins it as the dome dries."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Mask, bincount
from ..quality.thresholds import DEW_DEPARTURE, DEW_HIGHEST_SUN
from .calendar import Calendar
from .daylight import Daylight
from .findings import Finding
from .statistics import DayRows, median

# The three hours after sunrise are judged in steps of a quarter of an hour.
_STEPS = 12
_STEP_SECONDS = 900
_LEAST_WET_STEPS = 3
_LEAST_SCALE = 80  # W/m2; a departure in weaker light is taken as a share of this

_NEIGHBOURS = 8  # sunny mornings on either side that show what is usual: a lean or a shadow is there on all of them
_LEAST_WET_SHARE = 0.25  # of such a run of mornings
_LEAST_MORNINGS = 3
_FACTS = 5  # the columns of a morning's row that come before its departures


class Dew:
    """Looks for dew on one sensor, by comparing it with a witness that should read the same."""

    def __init__(self, channel: str) -> None:
        """Start with no mornings for the sensor `channel`."""
        self._channel = channel
        self._mornings = DayRows(_FACTS + _STEPS)

    def add(self, day: Daylight, own: Floats, witness: Floats, clear: Floats) -> None:
        """Note how far a sensor's `own` readings departed from the witness's in each step of a sunny morning.

        `clear` is what both would read under a clear sky. The day is left out if its slots are longer than a step, if
        it has too little sun, or if the two still disagree widely later on, when both must be dry.
        """
        if day.seconds > _STEP_SECONDS or not len(own):
            return
        step = np.arange(len(own)) * day.seconds // _STEP_SECONDS
        sunny = np.isfinite(own + witness) & (witness > 0.6 * clear)
        early = sunny & (step < _STEPS) & (day.elevation < DEW_HIGHEST_SUN) & (day.sun.solar_time < 12)
        later = sunny & (step >= _STEPS) & (day.elevation > 10)
        if early.sum() < day.slot_count(75) or later.sum() < day.slot_count(30):
            return
        dry_ratio = median(own[later] / witness[later])
        if not 0.8 < dry_ratio < 1.25:
            return
        own = own / dry_ratio
        own_sums = bincount(step[early], own[early], _STEPS)
        witness_sums = bincount(step[early], witness[early], _STEPS)
        count = bincount(step[early], minlength=_STEPS)
        scale = np.where(count > 0, np.maximum(witness_sums, _LEAST_SCALE * count), np.nan)
        departures = (own_sums - witness_sums) / scale

        # Of two that disagree, the wet one is the one that strays from the shape of a clear morning.
        difference = abs(own - witness)
        apart = early & (difference > DEW_DEPARTURE * witness)
        level = median(witness[later] / clear[later])
        own_stray = abs(own[apart] / clear[apart] - level).sum()
        witness_stray = abs(witness[apart] / clear[apart] - level).sum()
        worst = np.flatnonzero(early)[np.argmax(difference[early])]
        facts = (day.day, day.stamps[0], own_stray > witness_stray, day.sun.azimuth[worst], day.elevation[worst])
        self._mornings.add(*facts, *departures)

    def findings(self, calendar: Calendar, shadows: Sequence[Finding]) -> list[Finding]:
        """Return one finding from the first wet morning to the last, or none if wet mornings are a rarity.

        A morning whose departure one of the sensor's `shadows` explains is not wet.
        """
        days, sunrises = self._mornings.columns()[:2]
        if len(days) < _LEAST_MORNINGS:
            return []
        wet = self._wet_mornings(shadows)
        window = min(len(days), 2 * _NEIGHBOURS + 1)
        least_wet = _LEAST_WET_SHARE * window
        if window > _NEIGHBOURS:
            least_wet += 1
        if np.convolve(wet, np.ones(window), "valid").max() < least_wet:
            return []
        first, last = np.flatnonzero(wet)[[0, -1]]
        how_often = f" on {wet.sum()} of {last - first + 1} sunny mornings" if last > first else ""
        when = calendar.during(days[first], days[last])
        message = f"{self._channel} had dew or frost on it{how_often} {when}; check its heater and ventilation"
        start = round(sunrises[first])
        end = round(sunrises[last]) + _STEPS * _STEP_SECONDS
        return [Finding("dew", self._channel, start, end, message, ongoing=bool(len(days) - last <= _NEIGHBOURS))]

    def _wet_mornings(self, shadows: Sequence[Finding]) -> Mask:
        """Return the mornings on which this sensor strayed from its witness more than usual, outside any shadow."""
        columns = self._mornings.columns()
        _, _, strayed, azimuths, elevations = columns[:_FACTS]
        departures = columns[_FACTS:].T
        departed = abs(departures) > DEW_DEPARTURE
        wet = np.zeros(len(departures), bool)
        for morning in np.flatnonzero((strayed > 0) & (departed.sum(axis=1) >= _LEAST_WET_STEPS)):
            around = departures[max(morning - _NEIGHBOURS, 0) : morning + _NEIGHBOURS + 1]
            usual = [median(step) for step in around.T]
            unusual = abs(departures[morning] - usual) > DEW_DEPARTURE
            shaded = any(shadow.covers(azimuths[morning], elevations[morning]) for shadow in shadows)
            wet[morning] = (unusual & departed[morning]).sum() >= _LEAST_WET_STEPS and not shaded
        return wet
