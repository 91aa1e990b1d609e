"""Keep irradiance that no sky gives out of the estimates and the totals.

The limits are those of a station's quality checks. A file's clock and labels are less sure than a station's, so each
row is judged under the sun that is kindest to it.
"""

import numpy as np

from heliolog.config.problems import counted
from heliolog.config.times import DAY, HOUR, round_down
from heliolog.estimator import Series, Site
from heliolog.estimator.arrays import Floats, Ints, Mask
from heliolog.estimator.catalogue import Component
from heliolog.estimator.geometry.sun import solar_position
from heliolog.estimator.quality import thresholds
from heliolog.estimator.quality.limits import is_dark, is_impossible
from heliolog.estimator.quality.validity import is_night_offset

from ..options import STATISTICS, SUSPECT, FileOptions
from ..parsing.stamps import written

_FASTEST_CLIMB = 2 * np.pi / DAY  # the most that cos(zenith) changes in a second
_CLOCK_SLACK_SECONDS = 300


def set_aside(series: Series, request: FileOptions, warnings: list[str]) -> Series:
    """Blank the irradiance that a station would flag as impossible or dark, in place. Such GHI moves to SUSPECT.

    With the request's `keeps_invalid`, there are only the warnings.
    """
    columns = dict(series.columns)
    cos_zenith = _approximate_cos_zenith(series.time - series.seconds // 2, request.site)
    within_row = _FASTEST_CLIMB * series.seconds / 2
    highest_cos_zenith = np.minimum(cos_zenith + within_row + _FASTEST_CLIMB * _CLOCK_SLACK_SECONDS, 1)
    largest_zenith = np.degrees(np.arccos(np.maximum(cos_zenith - within_row, -1)))
    for name, values in series.columns.items():
        component = request.component(name)
        if component is None:
            continue
        for fault, faulty in _faults(component, values, highest_cos_zenith, largest_zenith).items():
            rows = np.flatnonzero(faulty)
            if not len(rows):
                continue
            warnings.append(
                f"{name} {fault} in {counted(len(rows), 'row')}, first at {written(series.time[rows[0]])} UTC: "
                f"{values[rows[0]]:g} W/m2; left out of estimates and totals"
            )
            if request.keeps_invalid:
                continue
            if name == "ghi":
                columns.setdefault(SUSPECT, np.full(len(values), np.nan))[rows] = values[rows]
            values[rows] = np.nan
    for name in columns.keys() & STATISTICS:
        columns[name][np.isnan(columns["ghi"])] = np.nan
    return Series(series.time, series.seconds, columns)


def _faults(
    component: Component, values: Floats, highest_cos_zenith: Floats, largest_zenith: Floats
) -> dict[str, Mask]:
    """Return the rows that are impossible and those that are dark, under the words that a warning has for them."""
    impossible = is_impossible(component, values, highest_cos_zenith, thresholds.NEAREST_SUN) & ~is_night_offset(values)
    dark = is_dark(component, values, largest_zenith) & ~impossible
    return {"is physically impossible": impossible, "is dark with the sun up": dark}


def _approximate_cos_zenith(time: Ints, site: Site) -> Floats:
    """Return cos(zenith) to within 0.01, and negative at night, by interpolating within each hour of rising times."""
    hour_starts = round_down(time, HOUR)
    hour_starts = hour_starts[np.diff(hour_starts, prepend=hour_starts[0] - 1) > 0]
    knots = np.column_stack((hour_starts, hour_starts + HOUR)).ravel()
    return np.asarray(np.interp(time, knots, np.cos(np.radians(solar_position(knots, site).zenith))))
