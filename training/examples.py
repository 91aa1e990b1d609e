"""Makes training examples: the measured days as other skies, sensors, clocks and loggers would have given them.

Runs of days are cut from a file at random, and some are mirrored about noon. Each run gets its own haze, sensor errors,
row length, outages and clock error, and then goes through the product's own features. The order of the random draws is
part of the result: changing it changes the trained weights.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from heliolog.estimator import Series, Site
from heliolog.estimator.geometry.planes import facing
from heliolog.estimator.geometry.sun import solar_position
from heliolog.estimator.separation.learned.features import PARTS, Features, Steps
from heliolog.estimator.series import Intervals, to_intervals

from .measurements import Measurements, latitude_tilt

# For each length of a file's rows: the minutes in a row and in an interval, and how many copies get that timing.
_TIMINGS = {
    1: {
        (1, 5): 14,
        (5, 5): 1.5,
        (3, 5): 1,
        (2, 5): 0.3,
        (1, 1): 0.3,
        (1, 2): 0.2,
        (3, 3): 0.2,
        (1, 10): 0.6,
        (10, 10): 0.6,
        (1, 15): 0.6,
        (15, 15): 2,
        (1, 30): 0.4,
        (30, 30): 0.6,
        (1, 60): 0.6,
        (60, 60): 2,
    },
    15: {(15, 15): 8, (30, 30): 1, (60, 60): 3},
}
_OTHER_COPIES = 8  # of a file with any other length of row
_RUN_DAYS = 75  # from one cold start to the next; each run has its own disturbances
_SECONDS_PER_DEGREE = 240  # of longitude
_MINUTES_PER_OUTAGE = 9000

# The shares of the runs that get each treatment
_MIRRORED_SHARE = 0.4
_CLOSURE_SHARE = 0.5
_NOISY_SHARE = 0.3
_ROUNDED_SHARE = 0.15

# Standard deviations of the disturbances. Larger sensor errors made the network trust GHI too little.
_GAIN = 0.005
_COSINE_ERROR = 0.005
_TILT_DEGREES = 0.3
_OFFSET = 1.5  # W/m2
_CLOCK_SECONDS = 45
_BRIGHTNESS = 0.008
_AEROSOL_DEPTH = 0.02
_ELEVATION = 300  # metres

_HAZE_LOSS = 0.28  # the share of the beam lost to aerosol that does not come back as diffuse, about as in REST2

DNI_COLUMN = 1  # of `Day.answers`


@dataclass(frozen=True)
class Day:
    """One day's training example, with a row for each step of the network.

    The columns of `answers` are the ceiling of DNI, the measured DNI (NaN where unknown), cos(zenith), the irradiance
    at latitude tilt, its change for each W/m2 of DNI, and then the DNI in each part of the interval.
    """

    place: str
    minutes: int  # in a step
    inputs: np.ndarray
    answers: np.ndarray


def examples(file: Measurements, random: np.random.Generator) -> list[Day]:
    """Return many disturbed copies of one file's days, at various timings. A file without DNI gives none."""
    if not file.has_dni:
        return []
    time = file.series.time
    minutes = file.series.seconds // 60
    forwards, backwards = _forward_and_mirrored_tables(file)
    run_rows = min(_RUN_DAYS * 1440 // minutes, len(time))
    timings = _TIMINGS.get(minutes, {(minutes, max(minutes, 5)): _OTHER_COPIES})
    days = []
    for (row_minutes, interval_minutes), copies in timings.items():
        for _ in range(max(round(copies * len(time) / run_rows), 1)):
            # A run may overhang the file, so that the file's ends are seen as often as its middle.
            start = random.integers(-run_rows // 2, len(time) - run_rows // 2)
            run = slice(max(start, 0), start + run_rows)
            table = backwards if random.random() < _MIRRORED_SHARE else forwards
            ghi, dni = _disturb(table[:, run], minutes, random)
            series = _imitate_logger(time[run], ghi, dni, minutes, row_minutes, random)
            # Moving the clock and the longitude together cuts the intervals elsewhere under the same sun.
            shift = 60 * int(random.integers(interval_minutes)) if minutes == 1 else 0
            longitude = file.site.longitude - (shift + random.normal(0, _CLOCK_SECONDS)) / _SECONDS_PER_DEGREE
            site = Site(file.site.latitude, longitude, file.site.elevation + random.normal(0, _ELEVATION))
            days += days_of(replace(series, time=series.time + shift), site, interval_minutes * 60, file.place)
    return days


def days_of(
    series: Series, site: Site, seconds: int, place: str, steps_of: Callable[[Intervals], Steps | None] | None = None
) -> list[Day]:
    """Turn a series of `ghi` and `dni` into an example for each day that has DNI, in intervals of `seconds`.

    The inputs come from `steps_of`, or by default from the product's own features for the first network.
    """
    intervals = to_intervals(series, seconds, site)
    steps_of = steps_of or Features(site)
    steps = steps_of(intervals)
    if steps is None:
        return []
    dni = np.where(intervals.coverage >= 0.5, intervals.means["dni"], np.nan)
    lacks_dni = np.isnan(series.columns["dni"]) & np.isfinite(series.columns["ghi"])
    dni[np.searchsorted(intervals.time, series.time[lacks_dni])] = np.nan
    inputs = np.ascontiguousarray(steps.inputs, np.float16)
    columns = [dni, intervals.sun.cos_zenith, *_panel_answers(intervals, dni, site), *_part_dni(intervals)]
    answers = np.column_stack([steps.ceiling, *(column[steps.index] for column in columns)]).astype(np.float32)
    day_starts = np.flatnonzero(np.diff(steps.day)) + 1
    return [
        Day(place, intervals.seconds // 60, inputs[start:stop], answers[start:stop])
        for start, stop in pairwise([0, *day_starts, len(inputs)])
        if np.isfinite(answers[start:stop, DNI_COLUMN]).any()
    ]


def _part_dni(intervals: Intervals) -> np.ndarray:
    """Return the mean DNI with a row for each of the `PARTS` of an interval and a column for each interval.

    It is NaN where no row with DNI ends in that part.
    """
    rows = intervals.rows
    interval_count = len(intervals.time)
    interval = np.searchsorted(intervals.time, rows.time)
    part = PARTS - 1 - (intervals.time[interval] - rows.time) * PARTS // intervals.seconds
    cell = part * interval_count + interval
    count = np.bincount(cell, minlength=PARTS * interval_count)
    total = np.bincount(cell, rows.columns["dni"], minlength=PARTS * interval_count)
    return (total / np.where(count > 0, count, np.nan)).reshape(PARTS, interval_count)


def _panel_answers(intervals: Intervals, dni: np.ndarray, site: Site) -> tuple[np.ndarray, np.ndarray]:
    """Return a rough irradiance at latitude tilt, and its change for each W/m2 of DNI at fixed GHI.

    Both are 0 from a zenith angle of 70 degrees, and where DNI is unknown.
    """
    sun = intervals.sun
    attitude = facing(latitude_tilt(site), sun)
    sensitivity = np.maximum(attitude.cos_aoi, 0) - sun.cos_zenith * (1 + attitude.cos_tilt) / 2
    counted = (sun.zenith < 70) & np.isfinite(dni)
    return np.where(counted, intervals.ghi + sensitivity * dni, 0), np.where(counted, sensitivity, 0)


def _forward_and_mirrored_tables(file: Measurements) -> tuple[np.ndarray, np.ndarray]:
    """Return a table of a file's readings, and the same with each day's readings mirrored about its solar noon.

    The rows are GHI, trusted DNI, DHI, and the up, east and north parts of the direction to the sun.
    """
    series = file.series
    sun = solar_position(series.time - series.seconds / 2, file.site)
    sin_zenith = np.sin(np.radians(sun.zenith))
    azimuth = np.radians(sun.azimuth)
    direction = np.array([sun.cos_zenith, sin_zenith * np.sin(azimuth), sin_zenith * np.cos(azimuth)])
    readings = np.array([series.columns["ghi"], file.trusted_dni(), series.columns["dhi"]])
    row_count = len(series.time)
    opposite = np.arange(row_count) + np.round((24 - 2 * sun.solar_time) * 3600 / series.seconds).astype(int)
    mirrored = np.where((opposite >= 0) & (opposite < row_count), readings.take(opposite, 1, mode="clip"), np.nan)
    return np.concatenate([readings, direction]), np.concatenate([mirrored, direction])


def _disturb(table: np.ndarray, minutes: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return a table's GHI and DNI under a slightly different sky, with GHI read by another imperfect sensor."""
    ghi, dni, dhi, up, east, north = table
    if random.random() < _CLOSURE_SHARE:
        # The sum of the components is a second GHI, without this pyranometer's own errors.
        ghi = ghi + np.nan_to_num(dni * up + dhi - ghi)
    guessed_beam = np.clip(1.4 * ghi - 550 * up, 0, 900 * up)
    beam = np.where(np.isnan(dni), guessed_beam, dni * up)
    haze = np.exp(-np.clip(random.normal(0, _AEROSOL_DEPTH), -0.04, 0.04) / (up + 0.1))
    brightness = np.exp(random.normal(0, _BRIGHTNESS))
    tilt_east, tilt_north = np.radians(random.normal(0, _TILT_DEGREES, 2))
    lean = (tilt_east * east + tilt_north * north) / np.maximum(up, 0.1)
    cosine_error = random.normal(0, _COSINE_ERROR) * (1 / (up + 0.25) - 1)
    ghi = (ghi + beam * (_HAZE_LOSS * (haze - 1) + lean + cosine_error)) * brightness
    ghi = ghi * np.exp(random.normal(0, _GAIN)) + random.normal(0, _OFFSET)
    if minutes == 1 and random.random() < _NOISY_SHARE:
        ghi += random.normal(0, random.uniform(0, 0.8), len(ghi))
    if random.random() < _ROUNDED_SHARE:
        ghi = np.round(ghi)
    return ghi, dni * haze * brightness


def _imitate_logger(
    time: np.ndarray, ghi: np.ndarray, dni: np.ndarray, minutes: int, row_minutes: int, random: np.random.Generator
) -> Series:
    """Average readings of `minutes` each into rows of `row_minutes`, and lose some single rows and some long spells."""
    per_row = row_minutes // minutes
    used = len(time) // per_row * per_row
    time = time[per_row - 1 : used : per_row]
    ghi = ghi[:used].reshape(-1, per_row).mean(1)
    dni = dni[:used].reshape(-1, per_row).mean(1)
    draws = random.random(len(time))
    loss_rate = random.choice([0, 0.002, 0.05], p=[0.7, 0.25, 0.05])
    lost = draws < loss_rate
    for start in random.integers(len(time), size=len(time) * row_minutes // _MINUTES_PER_OUTAGE):
        outage_minutes = np.exp(random.uniform(2, 7.5))
        lost[start : start + round(outage_minutes / row_minutes)] = True
    return Series(time, row_minutes * 60, {"ghi": np.where(lost, np.nan, ghi), "dni": np.where(lost, np.nan, dni)})
