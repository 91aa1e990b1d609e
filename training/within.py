"""Makes the examples for the second network, which corrects the first from the samples within each minute."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heliolog.estimator import Series, Site
from heliolog.estimator.geometry.sun import solar_position
from heliolog.estimator.separation.learned.features import Features, Steps
from heliolog.estimator.separation.learned.network import Network, Weights, shares
from heliolog.estimator.separation.learned.within import SECONDS, Within
from heliolog.estimator.series import Intervals

from .examples import DNI_COLUMN, Day, days_of
from .measurements import Measurements
from .sensors import NAMES, Sensor

_COPIES = 6  # of each file
_RUN_ROWS = 61 * 1440  # each run has its own sensor
_GAIN = 0.01  # standard deviation
_UNCHANGED_SHARE = 0.55  # of the runs keep the instrument that measured them
_BIAS_BINS = 8
_BIAS_PRIOR = 1e3  # W/m2 added to both sums of a bin, so that one with few steps is hardly corrected


def within_examples(file: Measurements, weights: Weights, random: np.random.Generator) -> list[Day]:
    """Return training days for the second network, with the site's bias removed.

    They are copies of the file's days, forwards and backwards, cut at other minutes and read by other instruments.
    `weights` are those of the first network, whose answers are among the second's inputs.
    """
    series = file.series
    hour = solar_position(series.time - 30, file.site).solar_time
    forwards = np.array([*(series.columns[name] for name in NAMES), file.trusted_dni()])
    opposite = np.arange(len(hour)) + np.round((24 - 2 * hour) * 60).astype(int)  # mirrored about solar noon
    backwards = forwards.take(opposite, 1, mode="clip")

    def steps_of(intervals: Intervals) -> Steps | None:
        """Run the first network over some intervals, and return the second network's steps for them."""
        steps = Features(file.site)(intervals)
        return steps and Within()(intervals, steps, Network(weights)(steps.inputs, steps.day))

    days = []
    for copy in range(_COPIES):
        table = backwards if copy % 2 else forwards
        # Each copy moves the clock by a minute more, and the longitude with it, so that the sun stays the same.
        site = Site(file.site.latitude, file.site.longitude - copy / 4, file.site.elevation)
        for start in range(0, len(hour), _RUN_ROWS):
            run = slice(start, start + _RUN_ROWS)
            *ghi_rows, dni = table[:, run]
            gain = np.exp(random.normal(0, _GAIN))
            columns = dict(zip(NAMES, np.array(ghi_rows) * gain, strict=True))
            columns = _random_sensor(random).read(columns, random) | {"dni": dni}
            days += days_of(Series(series.time[run] + 60 * copy, 60, columns), site, SECONDS, file.place, steps_of)
    return _remove_site_bias(days)


def _random_sensor(random: np.random.Generator) -> Sensor:
    """Draw an instrument: usually the one that measured, or else a slower, a quicker or a stretched one."""
    others = [
        Sensor(lag=random.uniform(2, 14)),
        Sensor(lag=random.uniform(2, 8), every=2),
        Sensor(lag=-random.uniform(0, 3), noise=random.uniform(0, 0.003)),
        Sensor(stretch=random.uniform(0.85, 1.5)),
    ]
    if random.random() < _UNCHANGED_SHARE:
        return Sensor()
    return others[random.integers(len(others))]


def _remove_site_bias(days: Sequence[Day]) -> list[Day]:
    """Return copies of one site's days, with their DNI scaled so that the first network has no mean error on them.

    Otherwise every station would inherit this site's bias. The scale is found for each of several levels of DNI.
    """
    if not days:
        return []
    share = shares(np.concatenate([day.inputs[:, 0] for day in days]).astype(float))
    ceiling, dni = np.concatenate([day.answers[:, :2] for day in days]).T
    known = np.isfinite(dni)
    bins = np.minimum((share * _BIAS_BINS).astype(int), _BIAS_BINS - 1)
    measured = np.bincount(bins[known], dni[known], _BIAS_BINS) + _BIAS_PRIOR
    estimated = np.bincount(bins[known], (share * ceiling)[known], _BIAS_BINS) + _BIAS_PRIOR
    day_starts = np.cumsum([len(day.inputs) for day in days])[:-1]
    factors = np.split((estimated / measured)[bins], day_starts)
    copies = [replace(day, answers=day.answers.copy()) for day in days]
    for day, factor in zip(copies, factors, strict=True):
        day.answers[:, DNI_COLUMN] *= factor
    return copies
