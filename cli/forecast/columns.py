"""The columns that `heliolog estimate` adds for the next hour and for the expected power."""

from collections.abc import Callable

from heliolog.config import StationFile
from heliolog.daemon.settings import planes_of, ratings_of, site_of
from heliolog.drivers.files.parsing.cells import Cells
from heliolog.estimator import Estimates
from heliolog.estimator.arrays import Floats
from heliolog.estimator.catalogue import power_channels
from heliolog.estimator.nowcast.features import HORIZONS
from heliolog.estimator.nowcast.model import Nowcaster
from heliolog.estimator.plant import expected_powers

from ..csv_writer import number_cells

Columns = Callable[[Estimates], dict[str, Cells]]


def power_inputs(station: StationFile) -> list[str]:
    """Return the names of the columns of a file that the expected power of the rated arrays makes use of."""
    return [channel for name in ratings_of(station) for channel in power_channels(name)]


def predictions(station: StationFile, *, nowcast: bool) -> Columns:
    """Return a function that makes the columns of expected power, and with `nowcast` of the next hour, from estimates.

    The function remembers what it has seen, so it must be given each run of estimates in turn. As elsewhere, the first
    array's columns leave out its name.
    """
    planes = planes_of(station)
    ratings = ratings_of(station)
    suffixes = {name: f"_{name}" if number > 0 else "" for number, name in enumerate(planes)}
    nowcaster = None
    if nowcast:
        nowcaster = Nowcaster(site_of(station), planes, station.estimator.transposition)

    def make_columns(estimates: Estimates) -> dict[str, Cells]:
        """Return the added columns for the next run of estimates, by their names."""
        columns = {}
        for name, expected in expected_powers(estimates, ratings).items():
            columns[f"expected_power{suffixes[name]}"] = number_cells(expected.power, 3)
            columns[f"temp_module{suffixes[name]}"] = number_cells(expected.temp_module)
        if nowcaster:
            ahead = nowcaster.feed(estimates)
            columns |= _nowcast_columns("ghi", ahead.ghi)
            for name, values in ahead.planes.items():
                columns |= _nowcast_columns(f"poa_global{suffixes[name]}", values)
        return columns

    return make_columns


def _nowcast_columns(quantity: str, values: Floats) -> dict[str, Cells]:
    """Return a quantity's nowcast with its low and high bounds, as three columns for each horizon.

    The axes of `values` are those three, the rows, and the horizons.
    """
    columns = {}
    for horizon, minutes in enumerate(HORIZONS.tolist()):
        for part, suffix in enumerate(("", "_low", "_high")):
            columns[f"{quantity}_ahead_{minutes}{suffix}"] = number_cells(values[part, :, horizon])
    return columns
