"""What the estimator is told of a past span."""

from collections import Counter
from collections.abc import Collection, Iterator

import numpy as np

from heliolog.config import StationFile
from heliolog.estimator import Series
from heliolog.estimator.panels.power import power_channels

from ..archive.store.reader import FOREVER
from .readings import STATISTICS, Readings, as_series
from .rows import LONGEST_ROW, VALUE, WATTS, Column, Key, Rows
from .stored import column_of

_GHI = Key("ghi", WATTS, "mean")


def ghi_channels(config: StationFile) -> list[str]:
    """Where GHI may come from, best first. An imported file may have only `ghi`, whatever the sensors are called."""
    return list(dict.fromkeys((*config.estimator.ghi_channels, "ghi")))


def sky_channels(config: StationFile) -> list[str]:
    """Those that the beam and the arrays are worked out from."""
    return [*ghi_channels(config), *(f"poa_{array.name}" for array in config.array)]


def input_channels(config: StationFile) -> list[str]:
    """All that have meaning to the estimator."""
    power = (name for array in config.array if array.rated_kw for name in power_channels(array.name))
    return list(
        dict.fromkeys((*sky_channels(config), "dhi", "dni", "temp_air", "relative_humidity", "pressure", *power))
    )


def inputs(
    readings: Readings,
    start: int = -FOREVER,
    end: int = FOREVER,
    names: Collection[str] | None = None,
    seconds: int | None = None,
) -> Iterator[Series]:
    """The corrected rows of a span as the estimator takes them, in pieces that are cut between its intervals."""
    names = input_channels(readings.config) if names is None else names
    for first, last in readings.windows(
        start, end, max(readings.config.timing.estimate_seconds, seconds or 0), len(names)
    ):
        rows = readings.correct(readings.raw(first - LONGEST_ROW, last, names, here=True))
        if not (columns := readings.labelled(rows, names)):
            continue
        columns = _with_ghi(columns, ghi_channels(readings.config), len(rows))
        if series := as_series(Rows(rows.start, rows.end, columns), first, last, seconds):
            yield series


def whole_series(readings: Readings, start: int, end: int, names: Collection[str]) -> Series | None:
    """The same in one piece. If its rows differ in length, they all get the length that most of the time has."""
    pieces, covered = list(inputs(readings, start, end, names)), Counter[int]()
    for each in pieces:
        covered[each.seconds] += each.seconds * len(each.time)
    if len(covered) > 1:
        pieces = list(inputs(readings, start, end, names, covered.most_common(1)[0][0]))
    if not pieces:
        return None
    columns = {
        name: np.hstack([each.columns.get(name, np.full(len(each.time), np.nan)) for each in pieces])
        for name in dict.fromkeys(name for each in pieces for name in each.columns)
    }
    return Series(np.hstack([each.time for each in pieces]), pieces[0].seconds, columns)


def _with_ghi(columns: dict[Key, Column], preferred: list[str], length: int) -> dict[Key, Column]:
    """`ghi` is the first sensor that is fit. Where none is, the reading is in `ghi_suspect`."""
    ghi, sensors = Column.empty(length), {key.name: column for key, column in columns.items()}
    for sensor in (sensors[name] for name in preferred if name in sensors):
        ghi = sensor.where((sensor.fit & ~ghi.fit) | ~ghi.present, ghi)
    found = {key: column for key, column in columns.items() if key.name not in preferred} | {_GHI: ghi}
    suspect = np.where(ghi.fit, np.nan, ghi.values[VALUE])
    found[_GHI._replace(name="ghi_suspect")] = column_of(suspect, 0 * ghi.state)
    for name, line in STATISTICS.items():
        if np.isfinite(ghi.values[line]).any():
            found[_GHI._replace(name=name)] = column_of(np.where(ghi.fit, ghi.values[line], np.nan), ghi.state)
    return found
