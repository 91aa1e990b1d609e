"""The learned model's memory of a site's clear sky. A *level* is GHI divided by that of the reference sky.

Each step gets a weight for how clear it looks, which is high if it is steady and about as bright as the reference.
The weighted levels are summed by day and by time of day. At the start of each day, the sums of the last `DAYS` days
give the site's usual clear level through the day. Today's own steps are remembered apart, as sums that fade in hours.

Only ratios to the site's usual clear level are passed on. Given the level itself, or how cloudy the site is, the
network learns to recognise its training sites and does worse at new ones.
"""

from itertools import pairwise

import numpy as np

from ...arrays import Floats, Ints
from ...series import Intervals

DAYS = 28
_BINS = 72  # of solar time in a day
_BIN_HOURS = (np.arange(_BINS) + 0.5) * 24 / _BINS  # the middle of each bin

# Two ways to weigh earlier days, oldest first: over weeks, and over the last few days.
_AGES = np.arange(DAYS, 0, -1)
_LONG_TERM_WEIGHTS = np.exp(-_AGES / 20) * (1 - _AGES / (DAYS + 1)) ** 0.3
_SHORT_TERM_WEIGHTS = np.exp((1 - _AGES) / 1.5)
_AGE_WEIGHTS = np.array([_LONG_TERM_WEIGHTS, _SHORT_TERM_WEIGHTS])

_FADING_HOURS = np.array([0.4, 2.0])[:, None, None]  # the time constants of today's two sets of sums

# Each step is summed twice: weighted by how clear it looks, and by that and the sun's height.
_BY_CLEARNESS = 0
_BY_HIGH_SUN = 1


def _smoothing_matrix(width_hours: float) -> Floats:
    """Return the matrix that smooths over the bins of solar time, with a Gaussian of this standard deviation."""
    return np.asarray(np.exp(-0.5 * ((_BIN_HOURS[:, None] - _BIN_HOURS) / width_hours) ** 2).round(9))


_NARROW_SMOOTHING = _smoothing_matrix(0.3)
_WIDE_SMOOTHING = _smoothing_matrix(1.0)


class Memory:
    """Keeps sums by time of day over the last `DAYS` days, and fading sums of today. Nothing older leaves a trace."""

    def __init__(self) -> None:
        """Start with no days remembered."""
        self._day: int | None = None
        # The axes are the day (today last), the weighting, the sum (of hours, and of hours x level) and the bin.
        self._sums = np.zeros((DAYS + 1, 2, 2, _BINS))
        self._profiles = np.zeros((0, _BINS))  # today's result of `_daily_profiles`
        self._fading_sums: Floats | float = 0.0  # after the last step

    def __call__(
        self, intervals: Intervals, index: Ints, parts: Floats, roughness: Floats, variability: Floats
    ) -> tuple[Floats, list[Floats]]:
        """Take in the steps at `index`, and return the site's usual clear level at each and the inputs from memory.

        `parts` holds the levels of each step's parts, `roughness` their mean change from part to part, and
        `variability` their spread over the last three steps.
        """
        sun = intervals.sun
        day = sun.day[index]
        level = parts.mean(0)
        lowest_level = parts.min(0)
        step_hours = intervals.seconds / 3600
        plausibility = 1 / (1 + np.exp((0.8 - level) / 0.04) + np.exp((level - 1.35) / 0.04))  # near 1 in 0.8-1.35
        clear_weight = plausibility / (1 + (variability / 0.008) ** 2) ** 2
        if day[0] != self._day:
            self._fading_sums = 0.0

        weights = np.array([clear_weight, clear_weight * sun.cos_zenith[index] ** 2])
        terms = np.stack([weights, weights * level], axis=1) * step_hours
        usual_level, *recent_differences = self._add_and_read_profiles(day, sun.solar_time[index], terms)

        ratio = level / usual_level
        dull_weight = 1 / (1 + (lowest_level / 0.55) ** 8)
        values = [  # in the order in which `_inputs_from_today` unpacks their sums
            np.ones(len(day)),
            ratio,
            roughness,
            clear_weight,
            clear_weight * (ratio - 1),
            dull_weight,
            dull_weight * lowest_level,
        ]
        inputs = list(recent_differences)
        for faded_sums in self._add_to_fading_sums(np.array(values), day, intervals.time[index], step_hours):
            inputs.extend(_inputs_from_today(faded_sums, ratio))
        return usual_level, inputs

    def _add_and_read_profiles(self, day: Ints, solar_time: Floats, terms: Floats) -> Floats:
        """Add the steps' terms to their days' sums, and return the three daily profiles at each step's solar time."""
        bins = (solar_time * (_BINS / 24)).astype(np.int64) % _BINS
        profiles_by_day = []
        for steps in day_slices(day):
            self._advance_to(int(day[steps.start]))
            np.add.at(self._sums[-1].T, bins[steps], terms[..., steps].T)
            profiles_by_day.append([np.interp(solar_time[steps], _BIN_HOURS, profile) for profile in self._profiles])
        return np.concatenate(profiles_by_day, axis=1)

    def _add_to_fading_sums(self, values: Floats, day: Ints, time: Ints, step_hours: float) -> Floats:
        """Return the day's fading sums of `values` up to each step, indexed by time constant, value and step."""
        # Weighing later steps up, and dividing afterwards, fades the earlier ones. The clock's time is used, because
        # solar time wraps under a midnight sun.
        growth = np.exp((time - day * 86400) / 3600 / _FADING_HOURS)
        sums = values * (step_hours * growth)
        sums[..., :1] += self._fading_sums
        for steps in day_slices(day):
            np.cumsum(sums[..., steps], axis=2, out=sums[..., steps])
        self._fading_sums = sums[..., -1:].copy()
        return np.asarray(sums / growth)

    def _advance_to(self, day: int) -> None:
        """Make `day` today: age the sums and work out its profiles. Going back in time forgets everything."""
        if day == self._day:
            return
        days_passed = DAYS + 1
        if self._day is not None and day > self._day:
            days_passed = min(day - self._day, DAYS + 1)
        self._sums[:-days_passed] = self._sums[days_passed:]
        self._sums[-days_passed:] = 0
        self._day = day
        self._profiles = _daily_profiles(self._sums[:-1])


def day_slices(day: Ints) -> list[slice]:
    """Return a slice for each run of steps that have the same `day`."""
    edges = [0, *(np.flatnonzero(np.diff(day)) + 1), len(day)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _daily_profiles(sums: Floats) -> Floats:
    """Return three profiles by time of day, from the sums of earlier days alone.

    The first is the usual clear level. The others say how the last few days differed from the last weeks, at that
    time of day and over the whole day, scaled as inputs for the network.
    """
    long_term, short_term = (_AGE_WEIGHTS @ sums.reshape(DAYS, -1)).reshape(2, *sums.shape[1:])
    all_day = _mean_level(long_term[_BY_HIGH_SUN].sum(1), prior=1.0, prior_hours=0.05)
    all_day_lately = _mean_level(short_term[_BY_HIGH_SUN].sum(1), prior=all_day, prior_hours=0.05)
    smoothed = _mean_level(long_term[_BY_CLEARNESS] @ _WIDE_SMOOTHING, prior=all_day, prior_hours=0.2)
    smoothed_lately = _mean_level(short_term[_BY_CLEARNESS] @ _WIDE_SMOOTHING, prior=smoothed, prior_hours=0.1)
    usual = _mean_level(long_term[_BY_CLEARNESS] @ _NARROW_SMOOTHING, prior=smoothed, prior_hours=0.1)
    hourly_difference = (smoothed_lately / smoothed - 1) * 20
    all_day_difference = np.full(_BINS, (all_day_lately / all_day - 1) * 30)
    return np.array([usual, hourly_difference, all_day_difference])


def _mean_level(sums: Floats, prior: Floats | float, prior_hours: float) -> Floats:
    """Return the mean level from sums of hours and of hours x level, as if `prior_hours` of `prior` were among them."""
    hours, level_hours = sums
    return np.asarray((level_hours + prior_hours * prior) / (hours + prior_hours))


def _inputs_from_today(faded_sums: Floats, ratio: Floats) -> list[Floats]:
    """Return inputs that say how bright and changeable today has been, and the levels of its clear and dull spells.

    `ratio` is each step's level over the usual clear level. The constants only bring each input to about -1 to 1.
    """
    hours, ratio_sum, roughness_sum, clear_hours, clear_excess_sum, dull_hours, dull_level_sum = faded_sums
    clear_anomaly = clear_excess_sum / (clear_hours + 0.002)  # how much brighter than usual today's clear spells were
    surplus = ratio - 1 - clear_anomaly  # how much brighter this step is than those spells
    return [
        np.log(hours) / 2 + 0.3,
        ratio_sum / hours * 3 - 2.2,
        np.log(roughness_sum / hours + 0.001) / 1.2 + 3,
        np.log(clear_hours + 0.002) / 2 + 2,
        clear_anomaly * 15,
        2 * surplus / (np.abs(surplus) + 0.05),
        dull_hours / hours * 2 - 0.7,
        (dull_level_sum + 0.004) / (dull_hours + 0.01) * 6 - 2.4,
    ]
