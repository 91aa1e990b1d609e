"""Measures steps, ramps and boxes in a daily series that also wanders with the weather and the seasons.

The wandering is a linear state model. Its state holds the weather, the season, a constant offset, and a coefficient for
each other known cause. The model's Kalman filter turns a series into innovations, which are the independent errors of
its predictions. That gives the generalised least-squares size of any shape, and that size's variance, without a matrix
of days by days.

A shape is known by its row in `FORMS` and `LENGTHS`, and by its anchor day. A step starts on its anchor day. The others
are over by then: a ramp has risen to 1 over its length in days, and a box has been 1 throughout its length.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints, Mask

_RAMP_DAYS = (7, 14, 21, 30, 45, 60, 90, 130, 180, 270, 365)
_BOX_DAYS = (5, 7, 10, 14, 20, 28)
FORMS = np.array(["step", *["ramp"] * len(_RAMP_DAYS), *["box"] * len(_BOX_DAYS)])
LENGTHS = np.array([1.0, *_RAMP_DAYS, *_BOX_DAYS])
STEP_ROW = 0
_SLOPES = np.where(FORMS == "ramp", 1 / LENGTHS, 0.0)

# How long the wandering remembers each of its two parts
_WEATHER_DAYS = 2.0
_SEASON_DAYS = 40.0

_BATCHES = 6  # the shapes are filtered a few rows at a time, to save the daemon's memory
_MEDIAN_REACH = 4  # values on either side, in the running median that shows up odd days
_OUTLIER_DEVIATIONS = 1.8


@dataclass(frozen=True)
class Track:
    """The logarithm of the station's GHI over a reference, day by day, with a model of how it wanders when healthy."""

    reference: str  # a channel, or "" for the clear sky
    days: Floats
    values: Floats
    noise: Floats  # the standard deviation of each day's own error
    weather: float  # the standard deviation of the wandering that lasts for days
    season: float  # the standard deviation of the wandering that lasts for weeks
    offset: float  # the standard deviation of the constant that a healthy sensor has
    causes: Floats  # a row for each other thing that moves it, scaled so that its coefficient is about 1 or less
    unrest: Floats  # multiplies `weather` and `season` on each day
    share: float = 1.0  # how much of the reference comes from that channel
    measured: bool = False  # the reference needs no model of the sky, so a healthy ratio is 1

    def between(self, first: float, last: float) -> "Track":
        """Return the part of the track from the day `first` to the day `last`, both included."""
        kept = (self.days >= first) & (self.days <= last)
        return replace(
            self,
            days=self.days[kept],
            values=self.values[kept],
            noise=self.noise[kept],
            causes=self.causes[:, kept],
            unrest=self.unrest[kept],
        )


def shape(days: Floats | float, rows: Ints | int, anchors: Ints | int) -> Floats:
    """Return the value from 0 to 1 that the shapes in `rows` of `FORMS` have on `days`. The arguments are broadcast."""
    days_left = anchors - 1 - days
    ramp_or_box = (days_left >= 0) * (days_left < LENGTHS[rows]) * (1 - days_left * _SLOPES[rows])
    return np.where(rows == STEP_ROW, days_left < 0, ramp_or_box)


class Scan:
    """Fits every shape, anchored on every day of a period, to one track.

    `information` is one over the variance of each shape's size, with a row for each shape and a column for each anchor.
    It is 0 where the track has too few days to judge the shape.
    """

    def __init__(self, track: Track, first: int, count: int) -> None:
        """Prepare the track's Kalman filter, and work out `information` for `count` anchor days from `first`."""
        self.track = track
        self._anchors = first + np.arange(count)
        day_count = len(track.days)
        prior = np.array([track.weather, track.season, track.offset, *np.ones(len(track.causes))]) ** 2
        # How much of each part of the state shows in each day's value, and how much of it is left from the day before.
        self._loadings = np.vstack([track.unrest, track.unrest, np.ones(day_count), track.causes]).T
        self._decays = np.ones((day_count, len(prior)))
        self._decays[:, :2] = np.exp(-np.diff(track.days, prepend=first)[:, None] / [_WEATHER_DAYS, _SEASON_DAYS])
        self._gains, self._variances = self._kalman_gains(prior)
        batches = np.array_split(np.arange(len(FORMS)), _BATCHES)
        information = np.vstack([self._information(rows) for rows in batches])
        self.information = (self._has_enough_days() * information).astype(np.float32)

    def _kalman_gains(self, prior: Floats) -> tuple[Floats, Floats]:
        """Return each day's Kalman gain and the variance of its innovation, given the state's `prior` variances."""
        gains = np.zeros(self._decays.shape)
        variances = np.zeros(len(gains))
        covariance = np.diag(prior)
        noises = _widen_noise_of_outliers(self.track)
        for index, (decay, loading, noise) in enumerate(zip(self._decays, self._loadings, noises, strict=True)):
            covariance = covariance * decay * decay[:, None] + np.diag(prior * (1 - decay**2))
            cross_covariance = (covariance * loading).sum(axis=1)
            variance = (cross_covariance * loading).sum() + noise**2
            variances[index] = variance
            gains[index] = cross_covariance / variance
            covariance -= cross_covariance * cross_covariance[:, None] / variance
        return gains, variances

    def _has_enough_days(self) -> Mask:
        """Return which shapes, at which anchors, cover enough of the track's days to be judged.

        One or two odd days are weather, and in a snowy season so are ten.
        """
        days = self.track.days
        days_before = np.searchsorted(days, self._anchors)
        # A box needs three days within it, and a ramp needs three within its higher part.
        telling_length = LENGTHS * np.where(_SLOPES, 0.6, 1)
        enough = days_before - np.searchsorted(days, self._anchors - telling_length[:, None]) >= 3
        # One that began long before the track is a step by another name.
        enough &= self._anchors - 0.75 * LENGTHS[:, None] >= days[0]
        # A step needs days on both sides, and restless days count for less.
        cumulative_weight = np.concatenate([[0], np.cumsum(self.track.unrest**-2)])
        weight_before = cumulative_weight[days_before]
        enough[STEP_ROW] = np.minimum(weight_before, cumulative_weight[-1] - weight_before) > 2.5
        return np.asarray(enough)

    def _information(self, rows: Ints) -> Floats:
        """Return one over the variance of the size of the shapes in `rows`, at each anchor, by filtering each shape."""
        information = np.zeros(len(rows) * len(self._anchors))
        state = np.zeros((self._loadings.shape[1], len(information)))
        first = int(self._anchors[0])
        last = int(self._anchors[-1])
        # A shape depends only on the days from its anchor, so each day's values are a slice of one table.
        table = shape(0.0, rows[:, None], np.arange(first - last, last - first + 1))
        for index, day in enumerate(self.track.days.astype(np.int64).tolist()):
            state[:2] *= self._decays[index, :2, None]
            innovation = table[:, last - day : 2 * last - first - day + 1].ravel() - self._loadings[index] @ state
            state += self._gains[index, :, None] * innovation
            information += innovation**2 / self._variances[index]
        return information.reshape(len(rows), -1)

    def scores(self, values: Floats) -> Floats:
        """Return each shape's fitted size times its information, at each anchor. `values` are for the track's days."""
        weights = self._weigh_by_inverse_covariance(values)
        # A score is the sum of the weights times the shape. Every shape is a straight line, so two running sums do.
        places = np.arange(len(weights))
        sums = np.concatenate([[0], np.cumsum(weights)])
        moments = np.concatenate([[0], np.cumsum(weights * places)])
        scores = np.zeros(self.information.shape)
        for row, (length, slope) in enumerate(zip(LENGTHS, _SLOPES, strict=True)):
            starts = np.maximum(places - int(length), 0)
            sum_within = sums[:-1] - sums[starts]
            moment_within = moments[:-1] - moments[starts]
            scores[row] = sum_within * (1 + (1 - places) * slope) + moment_within * slope
        scores[STEP_ROW] = sums[-1] - sums[:-1]
        return np.where(self.information > 0, scores, 0)

    def _weigh_by_inverse_covariance(self, values: Floats) -> Floats:
        """Multiply `values` by the inverse of the track's covariance. Return a number for each anchor day, 0 in gaps.

        This runs the filter forwards, and then its transpose backwards.
        """
        state = np.zeros(self._loadings.shape[1])
        innovations = np.zeros(len(values))
        for index, value in enumerate(values):
            state *= self._decays[index]
            innovations[index] = value - self._loadings[index] @ state
            state += self._gains[index] * innovations[index]
        state[:] = 0
        weights = np.zeros(len(self._anchors))
        for index in reversed(range(len(values))):
            weight = innovations[index] / self._variances[index] - self._gains[index] @ state
            state = (state + self._loadings[index] * weight) * self._decays[index]
            weights[int(self.track.days[index] - self._anchors[0])] = weight
        return weights


def _widen_noise_of_outliers(track: Track) -> Floats:
    """Return a track's noise, widened on days far from a running median, which follows a step but not odd days."""
    values = track.values.tolist()
    medians = []
    for index in range(len(values)):
        window = sorted(values[max(index - _MEDIAN_REACH, 0) : index + _MEDIAN_REACH + 1])
        middle = len(window) // 2
        medians.append((window[middle] + window[-1 - middle]) / 2)
    departures = abs(track.values - medians)
    usual = _OUTLIER_DEVIATIONS * np.hypot(track.noise, track.weather * track.unrest)
    return np.where(departures > usual, np.hypot(track.noise, departures**2 / usual), track.noise)
