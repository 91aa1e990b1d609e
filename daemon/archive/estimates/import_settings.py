"""Finds the station file that was in use when a row was imported.

Each block of imported rows keeps the settings of its import. A day can have blocks from several imports, so a row takes
the settings of the newest block that gave it a reading of the sky, or failing that, of the newest that has it at all.
An import therefore changes the settings of no rows but its own, which are the ones that are summed again after it.
"""

from typing import NamedTuple

import numpy as np

from heliolog.config import StationFile
from heliolog.config.times import DAY
from heliolog.estimator.arrays import Ints

from ...sites import is_near
from ..readings.imported import blocks_overlapping
from ..readings.readings import Readings

_NO_IMPORT = -1


class _ImportedRows(NamedTuple):
    """The times of some rows of one block, with the settings of its import. 0.2.0 kept none."""

    start: Ints
    end: Ints
    config: StationFile | None


class ImportSettings:
    """Looks up the settings of imported rows. Ask in order of time, since only one UTC day is kept in memory."""

    def __init__(self, readings: Readings) -> None:
        self._readings = readings
        self._by_day: dict[int, list[_ImportedRows]] = {}

    def of_row(self, start: int, end: int) -> StationFile | None:
        """Return the settings of a row's import, or None if it was not imported or its import kept none."""
        (source,) = self.sources(np.array([start]), np.array([end]))
        if source == _NO_IMPORT:
            return None
        return self._imports_of((end - 1) // DAY)[int(source)].config

    def sources(self, start: Ints, end: Ints) -> Ints:
        """Return a number for each row. Rows that end in one UTC day and have the same number have the same import."""
        sources = np.full(len(end), _NO_IMPORT)
        days = (end - 1) // DAY
        for day in np.unique(days).tolist():
            for number, imported in enumerate(self._imports_of(day)):
                overlaps = imported.end.searchsorted(start, "right") < imported.start.searchsorted(end, "left")
                sources[overlaps & (days == day)] = number
        return sources

    def _imports_of(self, day: int) -> list[_ImportedRows]:
        """Return the rows that were imported into a UTC day at this site. Later entries take precedence."""
        if day in self._by_day:
            return self._by_day[day]
        readings = self._readings
        all_rows = []
        sky_rows = []
        for _, block in blocks_overlapping(readings.store, day * DAY, (day + 1) * DAY):
            if not is_near(block.site, readings.site):
                continue
            config = None
            if block.settings:
                config = readings.settings.config_with(block.settings)
            rows = block.rows(readings.catalogue, names=readings.settings.sky_channels)
            has_sky = np.zeros(len(rows), bool)
            for column in rows.columns.values():
                has_sky |= column.present
            all_rows.append(_ImportedRows(rows.start, rows.end, config))
            sky_rows.append(_ImportedRows(rows.start[has_sky], rows.end[has_sky], config))
        self._by_day = {day: all_rows + sky_rows}
        return self._by_day[day]
