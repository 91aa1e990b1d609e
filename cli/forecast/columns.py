"""The columns that `heliolog estimate` adds for the next hour and for the expected power."""

from collections.abc import Callable, Mapping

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
    """The file's columns that the expected power makes use of."""
    return [channel for name in ratings_of(station) for channel in power_channels(name)]


def predictions(station: StationFile, *, nowcast: bool) -> Columns:
    """To be given each run of estimates in turn. As elsewhere, the first array's columns leave out its name."""
    planes, ratings, nowcaster = planes_of(station), ratings_of(station), None
    endings = {name: f"_{name}" if number else "" for number, name in enumerate(planes)}
    if nowcast:
        nowcaster = Nowcaster(site_of(station), planes, station.estimator.transposition)

    def columns(found: Estimates) -> dict[str, Cells]:
        cells = {}
        for name, each in expected_powers(found, ratings).items():
            cells[f"expected_power{endings[name]}"] = number_cells(each.power, 3)
            cells[f"temp_module{endings[name]}"] = number_cells(each.temp_module)
        if nowcaster:
            ahead = nowcaster.feed(found)
            cells |= _ahead({"ghi": ahead.ghi} | {f"poa_global{endings[n]}": each for n, each in ahead.planes.items()})
        return cells

    return columns


def _ahead(nowcasts: Mapping[str, Floats]) -> dict[str, Cells]:
    return {
        f"{name}_ahead_{minutes}{end}": number_cells(values[part, :, column])
        for name, values in nowcasts.items()
        for column, minutes in enumerate(HORIZONS.tolist())
        for part, end in enumerate(("", "_low", "_high"))
    }
