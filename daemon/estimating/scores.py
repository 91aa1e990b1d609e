"""Each model's running error against the station's own beam measurement."""

import math
from collections import defaultdict

import numpy as np

from heliolog.estimator import Estimates
from heliolog.estimator.arrays import Floats

from ..messages import rounded
from ..runtime.health import HealthReport

DAYS = 14
_MAX_ZENITH = 80  # degrees
_LOWEST_GHI = 10  # W/m2


class ModelError(HealthReport, frozen=True):
    """One model's beam against the measured one, W/m2."""

    section = "model_errors"
    intervals: int
    dni_bias: float | None
    dni_rmse: float | None


class Scores:
    """Scores each model over the last DAYS days that had measurements, with the sun above 10 degrees."""

    def __init__(self) -> None:
        # By day and model: the count of intervals, the sum of their errors, and the sum of the errors' squares.
        self._days: dict[int, defaultdict[str, Floats]] = {}

    def add(self, estimates: Estimates) -> None:
        """Score the next intervals."""
        if estimates.measured_dni is None:
            return
        sun = estimates.intervals.sun
        is_daylight = (sun.zenith < _MAX_ZENITH) & (estimates.intervals.ghi > _LOWEST_GHI)
        for index in np.flatnonzero(is_daylight & np.isfinite(estimates.measured_dni)):
            sums = self._days.setdefault(int(sun.day[index]), defaultdict(lambda: np.zeros(3)))
            for model, dni in estimates.dni_by_model.items():
                error = float(dni[index] - estimates.measured_dni[index])
                sums[model] += (1, error, error**2)
        for old_day in list(self._days)[:-DAYS]:
            del self._days[old_day]

    def report(self) -> dict[str, ModelError]:
        """Return each model's error for health, in W/m2."""
        errors = {}
        for model in sorted({model for day in self._days.values() for model in day}):
            count, total, squares = np.sum([day[model] for day in self._days.values()], axis=0).tolist()
            errors[model] = ModelError(int(count), rounded(total / count), rounded(math.sqrt(squares / count)))
        return errors
