"""Tells which sensor the GHI of each row came from."""

import numpy as np

from ..readings.ghi_in_use import choose_sensor
from ..readings.rows import Rows
from ..settings_history import SettingsHistory


class GhiSources:
    """The GHI sensor in use in each of some rows, among those that the station had at the time."""

    def __init__(self, rows: Rows, settings: SettingsHistory) -> None:
        self.is_valid = np.zeros(len(rows), bool)
        self.is_spare = np.zeros(len(rows), bool)  # the sensor is not the station's first choice
        for revision, in_period in settings.periods(rows.middle):
            names = settings.ghi_sensors_under(revision)
            if not names:
                continue
            primary = settings.catalogue_under(revision).primary_ghi
            sensors = [rows.column_named(name) for name in names]
            chosen = choose_sensor(sensors)
            for index, (name, sensor) in enumerate(zip(names, sensors, strict=True)):
                in_use = in_period & (chosen == index)
                self.is_valid[in_use] = sensor.valid[in_use]
                self.is_spare[in_use] = name != primary
