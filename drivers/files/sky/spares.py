"""Let a file's spare GHI sensors stand in for its first, as they do on a running station."""

from collections.abc import Iterable

import numpy as np

from heliolog.config.problems import counted
from heliolog.estimator import Series, Site
from heliolog.estimator.arrays import Ints
from heliolog.estimator.catalogue import Catalogue
from heliolog.estimator.quality.checker import QualityChecker
from heliolog.estimator.quality.limits import ChannelReadings
from heliolog.estimator.quality.ranking import GhiCandidate, rank_ghi_sensors
from heliolog.estimator.quality.validity import valid_rows

from ..options import STATISTICS, SUSPECT, FileOptions
from ..parsing.stamps import written


def with_spares_standing_in(series: Series, request: FileOptions, warnings: list[str]) -> Series:
    """Return `series` with the best ranked GHI sensor of each row as `ghi`, and without the other GHI sensors.

    `warnings` gains a line for each sensor that stood in for the first.
    """
    catalogue = request.catalogue.including(request.catalogue.define(name) for name in series.columns)
    sensors = _in_order_of_preference(series, catalogue, ghi_was_named=bool(request.columns.get("ghi")))
    others = {name: values for name, values in series.columns.items() if name not in catalogue.ghi_sensors}
    if not sensors:
        return series
    if sensors == ["ghi"]:
        return Series(series.time, series.seconds, {"ghi": series.columns["ghi"], **others})
    in_use = _rank(series, sensors, others, catalogue, request.site)
    ghi = np.full(len(series.time), np.nan)
    for index, name in enumerate(sensors):
        rows = np.flatnonzero(in_use == index)
        ghi[rows] = series.columns[name][rows]
        if index > 0 and len(rows):
            first = written(series.time[rows[0]])
            warnings.append(f"{name} stands in for {sensors[0]} in {counted(len(rows), 'row')}, first at {first} UTC")
    columns = {"ghi": ghi, **others}
    for name in columns.keys() & STATISTICS:  # they describe the samples of the file's own `ghi`
        columns[name] = np.where(in_use == sensors.index("ghi"), columns[name], np.nan)
    if SUSPECT in columns:
        columns[SUSPECT] = np.where(np.isnan(ghi), columns[SUSPECT], np.nan)
    return Series(series.time, series.seconds, columns)


def _in_order_of_preference(series: Series, catalogue: Catalogue, *, ghi_was_named: bool) -> list[str]:
    """Return the GHI sensors that a series has, each only once.

    The reader may have taken a named sensor's column for `ghi` as well. `ghi` then has that sensor's place, or the
    sensor would bear itself out. A column that the user named as `ghi` comes first.
    """
    sensors = [name for name in catalogue.ghi_sensors if name in series.columns]
    if "ghi" not in sensors:
        return sensors
    ghi = series.columns["ghi"]
    order = ["ghi"] if ghi_was_named else []
    for name in sensors:
        same_as_ghi = np.array_equal(series.columns[name], ghi, equal_nan=True)
        order.append("ghi" if same_as_ghi else name)
    return list(dict.fromkeys(order))


def _rank(series: Series, sensors: list[str], others: Iterable[str], catalogue: Catalogue, site: Site) -> Ints:
    """Return for each row the index of the sensor in use, after the quality checks that a station's records get.

    The `others` are the columns that may show which of two sensors is right.
    """
    names = [name for name in (*sensors, *others) if catalogue[name].component]
    radiometers = {name: ChannelReadings.of_means(series.columns[name]) for name in names}
    flags = QualityChecker(catalogue, site).check(series.time, series.seconds, radiometers)
    never = np.zeros(len(series.time), dtype=bool)
    candidates = []
    for name in sensors:
        values = series.columns[name]
        valid = valid_rows(values, flags[name])
        candidates.append(GhiCandidate(present=~np.isnan(values), valid=valid, obscured=never, few_samples=never))
    return rank_ghi_sensors(candidates)
