"""The estimated quantities that the archive sums up, beside the station's channels.

To add one, give it a row in `QUANTITIES`. It then comes through `Archive.series` and `Archive.aggregate`, and so
reaches the stored summaries, the reports, the page's history and `export --estimates --every`. Days that were summed
before it existed gain it, for as long as their estimates are kept. Add rows at the end, since their order is that of
the columns in CSV files.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heliolog.config.estimation import Array
from heliolog.estimator.catalogue import WATTS

from ..messages import Estimate, Yield
from .readings.rows import Column, Key, Rows, prefer_shorter


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """One field of an estimate: of the station as a whole, or of each of its arrays."""

    field: str  # its name in an `Estimate`, or with `per_array` in each array's `Yield`
    unit: str
    label: str  # for a reader; "{array}" stands for the array's name
    per_array: bool = False
    energy_unit: str | None = None  # of its integral over time, if it is a power in kW or an irradiance
    follows_sunlight: bool = True  # whether it is near enough in proportion to sunlight to be scaled with a correction
    uses_panel_sensor: bool = False  # whether that sunlight is the array's own sensor's, where there is one
    only_if: Callable[[Array], object] | None = None  # given an `[[array]]` table, whether that array has it


QUANTITIES = (
    Quantity(field="dni", unit=WATTS, energy_unit="kWh/m2", label="dni, estimated"),
    Quantity(field="dhi", unit=WATTS, energy_unit="kWh/m2", label="dhi, estimated"),
    Quantity(field="poa_global", per_array=True, unit=WATTS, energy_unit="kWh/m2", label="array {array}, estimated"),
    Quantity(
        field="expected_power",
        per_array=True,
        unit="kW",
        energy_unit="kWh",
        label="{array}, expected power",
        uses_panel_sensor=True,
        only_if=lambda array: array.rated_kw,
    ),
)

_ARRAYS_OWN_FIELD = "poa_global"  # which `array/<name>` stands for
_FIELDS_OF_FIRST_SUMMARIES = ("dni", "dhi", _ARRAYS_OWN_FIELD)  # all that 0.2.0 summed


class EstimatedSeries(NamedTuple):
    """A quantity, of one array if it is per array."""

    quantity: Quantity
    array: str | None = None

    @property
    def name(self) -> str:
        """Return the name to ask the archive for: `estimate/<field>`, `array/<name>` or `array/<name>/<field>`."""
        if self.array is None:
            return f"estimate/{self.quantity.field}"
        if self.is_array_irradiance:
            return f"array/{self.array}"
        return f"array/{self.array}/{self.quantity.field}"

    @property
    def key(self) -> Key:
        """Return the key of its column."""
        return Key(self.name, self.quantity.unit, "mean", is_irradiance=self.quantity.unit == WATTS)

    @property
    def label(self) -> str:
        """Return what to call it in a report."""
        return self.quantity.label.format(array=self.array)

    @property
    def place(self) -> int:
        """Return the number of its quantity's row in `QUANTITIES`, by which columns are ordered."""
        return QUANTITIES.index(self.quantity)

    @property
    def is_array_irradiance(self) -> bool:
        """Tell whether it is the irradiance on an array, which stands for that array in reports."""
        return self.array is not None and self.quantity.field == _ARRAYS_OWN_FIELD

    @property
    def is_in_first_summaries(self) -> bool:
        """Tell whether 0.2.0 summed it, and so can read it."""
        return self.quantity.field in _FIELDS_OF_FIRST_SUMMARIES


def is_channel(name: str) -> bool:
    """Tell whether a series' name is a channel's. Only the names of what the archive works out have a slash."""
    return "/" not in name


def estimated_series(name: str) -> EstimatedSeries | None:
    """Return the estimated series that has a name, or None if it is a channel's or not known."""
    if is_channel(name):
        return None
    scope, *parts = name.split("/")
    array = parts[0] if scope == "array" else None
    for quantity in QUANTITIES:
        series = EstimatedSeries(quantity, array)
        if quantity.per_array == (array is not None) and series.name == name:
            return series
    return None


def series_of_arrays(arrays: Iterable[Array]) -> Iterator[EstimatedSeries]:
    """Yield every estimated series that a station with these arrays has."""
    arrays = list(arrays)
    for quantity in QUANTITIES:
        if not quantity.per_array:
            yield EstimatedSeries(quantity)
            continue
        for array in arrays:
            if quantity.only_if is None or quantity.only_if(array):
                yield EstimatedSeries(quantity, array.name)


def rows_of_estimates(estimates: Sequence[Estimate]) -> Rows:
    """Make rows of estimates, with a column for each series that has any value. Overlaps are resolved."""
    end = np.array([estimate.time for estimate in estimates], np.int64)
    start = end - np.array([estimate.seconds for estimate in estimates], np.int64)
    arrays = dict.fromkeys(name for estimate in estimates for name in estimate.arrays)
    # 0.1.0 published values even where their GHI was invalid.
    usable = [None if "ghi_suspect" in estimate.flags else estimate for estimate in estimates]
    columns = {}
    for quantity in QUANTITIES:
        array_names: list[str | None] = list(arrays) if quantity.per_array else [None]
        for array in array_names:
            sources = estimates if quantity.uses_panel_sensor else usable
            values = np.array([_value_of(estimate, quantity, array) for estimate in sources], float)
            if np.isfinite(values).any():
                columns[EstimatedSeries(quantity, array).key] = Column.of(values)
    return prefer_shorter(Rows(start, end, columns))


def _value_of(estimate: Estimate | None, quantity: Quantity, array: str | None) -> float | None:
    """Return a quantity's value in one estimate, or None if it has none."""
    holder: Estimate | Yield | None = estimate
    if estimate is not None and array is not None:
        holder = estimate.arrays.get(array)
    value = None if holder is None else getattr(holder, quantity.field)
    return value if isinstance(value, int | float) else None
