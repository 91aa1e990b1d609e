"""The station's GHI: row by row, the value of the best sensor that has one."""

from collections.abc import Sequence

import numpy as np

from heliolog.estimator.arrays import Ints, Mask
from heliolog.estimator.catalogue import WATTS
from heliolog.estimator.quality.ranking import NO_SENSOR, GhiCandidate, rank_ghi_sensors

from ..settings_history import SettingsHistory
from .rows import Column, Key, Rows
from .states import CORRECTED, RECORDED_AS_GHI, bits_of

GHI_IN_USE = Key("station/ghi", WATTS, "mean", is_irradiance=True)  # no channel's name has a slash

OBSCURED = bits_of(("shaded", "dew"))
_FEW_SAMPLES = bits_of(("few_samples",))


def ghi_in_use(rows: Rows, settings: SettingsHistory) -> Column:
    """Return each row's GHI, chosen among the sensors that the station had at the time.

    A row is marked CORRECTED if a correction changed its value, or may have changed which sensor that comes from.
    """
    sensors_in_rows = {key.name for key in rows.columns}
    ghi = Column.empty(len(rows))
    for revision, in_period in settings.periods(rows.middle):
        names = [name for name in settings.ghi_sensors_under(revision) if name in sensors_in_rows]
        if names:
            ghi = _best_of([rows.column_named(name) for name in names]).where(in_period, ghi)
    return ghi


def choose_sensor(sensors: Sequence[Column]) -> Ints:
    """Return the index of each row's GHI sensor in use, or NO_SENSOR.

    The sensor that the daemon chose for a record stays in use for as long as its value is valid. Otherwise
    `rank_ghi_sensors` chooses, by validity, shade or dew, too few samples, and last the order of `sensors`.
    """
    candidates = [
        GhiCandidate(sensor.present, sensor.valid, sensor.has(OBSCURED), sensor.has(_FEW_SAMPLES)) for sensor in sensors
    ]
    chosen = rank_ghi_sensors(candidates)
    for index, sensor in enumerate(sensors):
        chosen = np.where(sensor.has(RECORDED_AS_GHI) & sensor.valid, index, chosen)
    return chosen


def _best_of(sensors: Sequence[Column]) -> Column:
    """Combine the sensors, given in order of preference, into one column."""
    if len(sensors) == 1:
        return sensors[0]
    chosen = choose_sensor(sensors)
    ghi = Column.empty(len(chosen))
    choice_corrected: Mask = np.zeros(len(chosen), bool)
    for index, sensor in enumerate(sensors):
        ghi = sensor.where(chosen == index, ghi)
        passed_over = (chosen == NO_SENSOR) | (chosen > index) | sensor.has(RECORDED_AS_GHI)
        choice_corrected |= passed_over & sensor.has(CORRECTED)
    ghi.state[choice_corrected] |= CORRECTED
    return ghi
