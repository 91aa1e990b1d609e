"""Runs the estimator again over the corrected past."""

import dataclasses

import numpy as np

from heliolog.config import StationFile
from heliolog.config.times import DAY, round_down, round_up
from heliolog.estimator import Estimates, Estimator
from heliolog.estimator.reddy.procedure import Constants
from heliolog.estimator.separation.models import MEMORY_SECONDS

from ...catalogue import catalogue_with
from ...messages import Estimate
from ...settings import planes_of, settings_of
from ..readings.as_series import estimator_input_of_window
from ..readings.readings import Readings
from ..store.reader import LONGEST_ROW
from .messages import EstimateMessages

REPLAY_SECONDS = MEMORY_SECONDS + DAY  # how much of the time before an estimate the model must have been fed


class Replay:
    """An estimator with one set of settings, which moves forwards through the past.

    The model remembers the last month, so its first answer costs a month of rows. Ask in order of time, and each later
    answer costs only the rows since the one before. If the readings' `stop_check` raises, the next call goes on from
    where that one got to.
    """

    def __init__(self, readings: Readings, config: StationFile, start: int) -> None:
        self.config = config
        self._readings = readings
        self._step = config.timing.estimate_seconds
        self._inputs = catalogue_with(config).estimator_inputs
        self._estimator = Estimator(readings.site, planes_of(config), settings_of(config))
        self._fed_until = round_down(start - REPLAY_SECONDS, self._step)
        self._kept_from = start
        self._kept: list[Estimate] = []  # those made so far that end after `_kept_from`

    def can_reach(self, start: int) -> bool:
        """Tell whether going on from here to `start` is possible, and no dearer than beginning afresh."""
        return self._kept_from <= start < max(self._fed_until, self._kept_from) + MEMORY_SECONDS

    def estimates(self, start: int, end: int, constants: Constants) -> list[Estimate]:
        """Return the estimates of the intervals that overlap a span and have rows, by these clear-sky constants."""
        # A reader who is interrupted here may ask again for the last interval of the answer before.
        self._kept_from = max(self._kept_from, start - LONGEST_ROW)
        self._kept = [estimate for estimate in self._kept if estimate.time > self._kept_from]
        self._estimator.settings = dataclasses.replace(self._estimator.settings, constants=constants)
        until = round_up(end, self._step)
        for window in self._readings.windows(self._fed_until, until, self._step, len(self._inputs)):
            for series in estimator_input_of_window(self._readings, window, self._inputs, self._step):
                self._keep(self._estimator.feed(series))
            self._fed_until = window.end
        self._fed_until = max(self._fed_until, until)
        return [estimate for estimate in self._kept if start < estimate.time < end + estimate.seconds]

    def _keep(self, results: Estimates) -> None:
        """Make messages of the intervals that were asked for. The earlier ones only fill the model's memory."""
        wanted = np.flatnonzero(results.intervals.time > self._kept_from).tolist()
        if wanted:
            messages = EstimateMessages(results, self.config)
            self._kept += [messages.message(index) for index in wanted]
