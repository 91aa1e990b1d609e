"""What the archive answers when it is asked for an aggregate: totals, means, extremes and availability, by interval."""

from dataclasses import dataclass, replace

import numpy as np

from heliolog.config.times import HOUR
from heliolog.estimator.arrays import Floats, Ints, bincount
from heliolog.estimator.catalogue import WATTS, Kind

from ..quantities import EstimatedSeries, estimated_series
from ..readings.accumulators import HIGHEST, LOWEST, POSITIVE_SUM, SECONDS, SUM, means_of, regroup
from ..readings.ghi_in_use import GHI_IN_USE
from ..readings.rows import Key

_WATTS_PER_KILOWATT = 1000


@dataclass(frozen=True)
class Aggregate:
    """One series over some intervals. Each figure is an array with a number for each interval, or NaN if there is none.

    Only valid values count, and no gap is filled.
    """

    key: Key
    sums: Floats
    valid_daylight: Floats  # the seconds that have a valid value while the sun is up
    elapsed: Floats  # the seconds that have passed
    elapsed_daylight: Floats  # those of them with the sun up

    @property
    def estimated(self) -> EstimatedSeries | None:
        """Return which estimated series this is, or None if it is measured."""
        return estimated_series(self.key.name)

    @property
    def unit(self) -> str:
        """Return the unit of `mean`, `min` and `max`."""
        return self.key.unit

    @property
    def kind(self) -> Kind:
        """Return how the series is summed up."""
        return self.key.kind

    @property
    def energy_unit(self) -> str | None:
        """Return the unit of the series' energy: kWh/m2 for an irradiance, kWh for an estimated power, or else None."""
        if self.estimated:
            return self.estimated.quantity.energy_unit
        return "kWh/m2" if self.key.is_irradiance else None

    @property
    def total_unit(self) -> str | None:
        """Return the unit of `total`, or None if the series has no total."""
        return self.unit if self.key.is_amount else self.energy_unit

    @property
    def total(self) -> Floats:
        """Return the energy of a power or an irradiance, whose negative readings count as 0, or else the amount."""
        if self.total_unit is None:
            return np.full(len(self.elapsed), np.nan)
        if self.key.is_amount:
            total = self.sums[SUM]
        elif self.unit == WATTS:
            total = self.sums[POSITIVE_SUM] / (HOUR * _WATTS_PER_KILOWATT)
        else:
            total = self.sums[SUM] / HOUR
        return np.where(self.availability > 0, total, np.nan)

    @property
    def mean(self) -> Floats:
        """Return the mean, by unit vectors for a direction, or the last value for that kind. An amount has none."""
        if self.key.is_amount:
            return np.full(len(self.elapsed), np.nan)
        return means_of(self.key, self.sums)

    @property
    def min(self) -> Floats:
        """Return the lowest sample, or the lowest row where no more is known."""
        return np.asarray(self.sums[LOWEST])

    @property
    def max(self) -> Floats:
        """Return the highest sample, or the highest row where no more is known."""
        return np.asarray(self.sums[HIGHEST])

    @property
    def valid_seconds(self) -> Floats:
        """Return the seconds that have a valid value."""
        return np.asarray(self.sums[SECONDS])

    @property
    def positive_integral(self) -> Floats:
        """Return an irradiance's energy in J/m2, with negative readings as 0, whatever its availability."""
        return np.asarray(self.sums[POSITIVE_SUM])

    @property
    def availability(self) -> Floats:
        """Return the share of the time so far that has a valid value.

        For an irradiance or a power it is the share of the daylight, in each interval that has any.
        """
        by_daylight = (self.elapsed_daylight > 0) & (self.energy_unit is not None)
        valid = np.where(by_daylight, self.valid_daylight, self.valid_seconds)
        elapsed = np.where(by_daylight, self.elapsed_daylight, self.elapsed)
        return np.asarray(np.minimum(valid / np.where(elapsed > 0, elapsed, np.nan), 1))

    def regrouped(self, group: Ints, group_count: int) -> "Aggregate":
        """Return it over `group_count` longer intervals. `group` says which each belongs to, and never falls."""
        return replace(
            self,
            sums=regroup(self.key, self.sums, group, group_count),
            valid_daylight=bincount(group, self.valid_daylight, group_count).astype(float),
            elapsed=bincount(group, self.elapsed, group_count).astype(float),
            elapsed_daylight=bincount(group, self.elapsed_daylight, group_count).astype(float),
        )

    def whole(self) -> "Aggregate":
        """Return it over all its intervals together."""
        return self.regrouped(np.zeros(len(self.elapsed), np.int64), 1)


@dataclass(frozen=True)
class Aggregates:
    """Every series that was asked for, over the intervals between neighbouring `edges`."""

    edges: Ints
    channels: dict[str, Aggregate]  # by label, in the station file's order. A former channel only if it has a value
    derived: dict[str, Aggregate]  # by name: the GHI in use and the estimated series, if they have a value
    elapsed_daylight: Floats  # the seconds of each interval that have passed with the sun up

    @property
    def ghi(self) -> Aggregate | None:
        """Return the station's GHI, for which a spare sensor stands in wherever the first has no valid value."""
        return self.derived.get(GHI_IN_USE.name)

    @property
    def estimated(self) -> dict[EstimatedSeries, Aggregate]:
        """Return the estimated series, in the order of the table of quantities."""
        return {series: aggregate for aggregate in self.derived.values() if (series := aggregate.estimated)}

    @property
    def estimates(self) -> dict[str, Aggregate]:
        """Return the estimated series of the station as a whole, by field, such as "dni"."""
        return {series.quantity.field: aggregate for series, aggregate in self.estimated.items() if not series.array}

    @property
    def arrays(self) -> dict[str, Aggregate]:
        """Return the estimated irradiance on each array, by the array's name."""
        estimated = self.estimated.items()
        return {str(series.array): aggregate for series, aggregate in estimated if series.is_array_irradiance}

    def regrouped(self, edges: Ints) -> "Aggregates":
        """Return them between only some of their edges, the first and last among those: days into months, say."""
        group = np.searchsorted(edges, self.edges[:-1], "right") - 1
        count = len(edges) - 1
        channels = {label: aggregate.regrouped(group, count) for label, aggregate in self.channels.items()}
        derived = {name: aggregate.regrouped(group, count) for name, aggregate in self.derived.items()}
        return Aggregates(edges, channels, derived, bincount(group, self.elapsed_daylight, count).astype(float))

    def without(self, name: str) -> "Aggregates":
        """Return them without one of the derived series."""
        return replace(self, derived={other: series for other, series in self.derived.items() if other != name})

    def whole(self) -> "Aggregates":
        """Return them as one interval."""
        return self.regrouped(self.edges[[0, -1]])
