"""Tells which sensor the GHI of each row came from, so that an estimate made again can say so as a live one does."""

from collections import Counter

import numpy as np
from msgspec.structs import replace

from ...messages import Estimate
from ..readings.ghi_in_use import choose_sensor
from ..readings.rows import Rows
from ..settings_history import SettingsHistory


class GhiSources:
    """The GHI sensor in use in each of some rows, among those that the station had at the time."""

    def __init__(self, rows: Rows, settings: SettingsHistory) -> None:
        self._names = np.full(len(rows), None, object)
        self._has_value = np.zeros(len(rows), bool)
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
                self._names[in_use] = name
                self._has_value[in_use] = True
                self.is_valid[in_use] = sensor.valid[in_use]
                self.is_spare[in_use] = name != primary

    def add_to(self, estimate: Estimate, covered: slice) -> Estimate:
        """Give an estimate the commonest sensor of the rows that it covers, and `ghi_backup` if any used a spare.

        Invalid values count only in an estimate that is flagged `ghi_suspect`, since no other is made from them.
        """
        used = self.is_valid[covered]
        if "ghi_suspect" in estimate.flags:
            used = self._has_value[covered]
        flags = estimate.flags
        if self.is_spare[covered][used].any():
            flags = (*flags, "ghi_backup")
        sources = Counter(self._names[covered][used].tolist())
        return replace(estimate, flags=flags, ghi_source=max(sources, key=sources.__getitem__, default=None))
