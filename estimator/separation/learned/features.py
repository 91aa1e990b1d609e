"""The inputs of the learned separation network. Training runs this same code, so a change here needs new weights.

A *step* is an interval that has daylight and a GHI reading. Each step is cut into `PARTS` equal parts, and a part's
*level* is its GHI divided by that of a plain reference sky. The inputs describe the sun, the levels of this step and
the two before it, how much the levels vary, and how they compare with the site's usual clear level (see `memory`).

Arrays of parts have a row for each part and a column for each step.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints, bincount
from ...geometry.sun import SEA_LEVEL_PRESSURE, Site
from ...series import Intervals
from .memory import Memory

PARTS = 5  # of an interval, so one minute each by default
_MAX_LEVEL = 2.0


@dataclass(frozen=True)
class Steps:
    """The intervals that have both daylight and a reading, with their inputs. The network sees no other intervals."""

    index: Ints  # each step's position among the intervals
    day: Ints  # as in `Sun.day`
    inputs: Floats  # a row for each step
    ceiling: Floats  # the highest plausible DNI in W/m2; the network answers with shares of it
    clear: Floats  # the site's usual clear GHI in W/m2, with a row for each part


class Features:
    """Turns successive runs of intervals into the network's inputs, remembering what it needs of earlier runs."""

    def __init__(self, site: Site) -> None:
        """Start with no knowledge of the site's past."""
        self._site = site
        self._memory = Memory()
        self._last_two_steps = np.full((2, 2 + PARTS), -np.inf)  # each row holds a day, a time and the parts' levels

    def __call__(self, intervals: Intervals) -> Steps | None:
        """Return the steps among the next run of intervals, or None if no interval has both daylight and GHI."""
        sun = intervals.sun
        seconds = intervals.seconds
        index = np.flatnonzero((sun.zenith < 90) & np.isfinite(intervals.ghi))
        if not len(index):
            return None
        day = sun.day[index]
        cos_zenith = sun.cos_zenith[index]
        dni_extra = sun.dni_extra[index]
        ghi = np.maximum(intervals.ghi[index], 0)
        relative_pressure = self._site.pressure / SEA_LEVEL_PRESSURE

        # Find each part's level, against the reference sky at that part's own time.
        daily_mean, daily_swing = _sun_path(sun.zenith[index], sun.azimuth[index], self._site.latitude)
        part_ghi, part_offset = _split_into_parts(intervals, index)
        part_hour_angle = (sun.solar_time[index] - 12 + part_offset / 3600) * (np.pi / 12)
        part_cos_zenith = daily_mean + daily_swing * np.cos(part_hour_angle)
        reference_ghi = dni_extra * _reference_sky(part_cos_zenith, relative_pressure)
        parts = np.clip(part_ghi / reference_ghi, 0, _MAX_LEVEL)

        # Measure how the level has varied over this step and the two before it.
        previous_parts, earlier_parts, gap = self._preceding_steps(day, intervals.time[index], parts, seconds)
        level = parts.mean(0)
        previous_level = previous_parts.mean(0)
        earlier_level = earlier_parts.mean(0)
        recent_parts = np.concatenate([earlier_parts, previous_parts, parts])
        changes = np.diff(recent_parts[-PARTS - 2 :], axis=0)
        roughness = np.abs(changes[1:]).mean(0)
        spread = recent_parts.std(0)
        variability = np.where(gap > 0, 1.0, spread / np.sqrt(seconds / 300))  # after a gap, nothing counts as calm
        clear_level, memory_inputs = self._memory(intervals, index, parts, roughness, variability)

        airmass = _shell_airmass(cos_zenith)
        cleanest_dni = dni_extra * np.exp(-0.09 * (airmass * relative_pressure) ** 0.75)
        ceiling = np.minimum(ghi / cos_zenith, cleanest_dni)
        sorted_parts = np.sort(parts, axis=0) / clear_level
        altitude = min((1 - relative_pressure) * 5, 1.25)  # capped, since no training site is much above 2,000 m
        row_length = np.clip(intervals.rows.seconds / seconds, 1 / PARTS, 1) * PARTS  # counted in parts

        # The weights depend on this order. The factors and offsets only bring each input to about -1 to 1.
        columns = [
            # The sun, the site and the sampling.
            cos_zenith * 3 - 1.5,
            np.log(airmass) - 1,
            (daily_mean + daily_swing) * 3 - 2.4,  # cos(zenith) at noon
            np.full(len(index), altitude),
            np.full(len(index), np.log(seconds / 300)),
            np.full(len(index), np.log(row_length)),
            1 - intervals.coverage[index],
            gap,
            # How bright this step is.
            level * 3 - 2.2,
            ceiling / dni_extra * 4 - 2,
            magnify_near_zero(level - 1),
            magnify_near_zero(level / clear_level - 1),
            *(parts / clear_level * 3 - 2.2),
            *(sorted_parts * 3 - 2.2),
            *magnify_near_zero(sorted_parts[::2] - 1),
            # How it differs from the steps before it.
            *_signed_log(changes[1:]),
            _signed_log(level - previous_level),
            previous_level / clear_level * 3 - 2.2,
            recent_parts.min(0) / clear_level * 3 - 2,
            recent_parts.max(0) / clear_level * 3 - 2.5,
            # How unsteady the sky is.
            log_size(roughness),
            log_size(spread),
            log_size((sorted_parts[-1] - sorted_parts[0]) / 2),
            log_size(np.abs(np.diff(changes, axis=0)).mean(0)),
            log_size(np.abs(changes[1:]).min(0)),
            log_size(np.abs(level - 2 * previous_level + earlier_level)),
            log_size(roughness / (level + 0.02)),
            *memory_inputs,
        ]
        return Steps(index, day, np.array(columns).T, ceiling, reference_ghi * clear_level)

    def _preceding_steps(self, day: Ints, time: Ints, parts: Floats, seconds: int) -> tuple[Floats, Floats, Floats]:
        """Return the parts of each step's previous step, those of the step before that, and the size of the gap.

        The gap since the previous step runs from 0, for none, to 1, as at dawn. Where a day has no such earlier step,
        the next later one stands in. The last two steps are kept for the next run.
        """
        table = np.concatenate([self._last_two_steps, np.column_stack([day, time, parts.T])])
        self._last_two_steps = table[-2:].copy()
        previous = table[1:-1].T
        earlier = table[:-2].T
        has_previous = previous[0] == day
        has_earlier = earlier[0] == day
        previous_parts = np.where(has_previous, previous[2:], parts)
        earlier_parts = np.where(has_earlier, earlier[2:], previous_parts)
        intervals_passed = np.maximum(time - previous[1], 1) / seconds
        gap = np.where(has_previous, np.clip(np.log(intervals_passed) / 3, 0, 1), 1.0)
        return previous_parts, earlier_parts, gap


def _split_into_parts(intervals: Intervals, index: Ints) -> tuple[Floats, Floats]:
    """Return each part's mean GHI in W/m2, and its rows' mean time in seconds after the middle of the interval.

    `index` picks the intervals. A part without a reading takes the values of another part of its interval.
    """
    rows = intervals.rows
    seconds = intervals.seconds
    interval_count = len(intervals.time)
    has_ghi = np.isfinite(rows.columns["ghi"])
    time = rows.time[has_ghi]
    interval_of_row = np.searchsorted(intervals.time, time)
    seconds_before_end = intervals.time[interval_of_row] - time
    part_of_row = PARTS - 1 - seconds_before_end * PARTS // seconds
    cell_of_row = part_of_row * interval_count + interval_of_row

    def sum_by_part(values: Floats | None) -> Floats:
        """Add up the rows' values in each part, or count the rows if `values` is None."""
        return bincount(cell_of_row, values, PARTS * interval_count).reshape(PARTS, interval_count)[:, index]

    count = sum_by_part(None)
    ghi_sum = sum_by_part(rows.columns["ghi"][has_ghi])
    offset_sum = sum_by_part((seconds - rows.seconds) / 2 - seconds_before_end)

    # A row is the mean of the time before its label, so an empty part takes the next filled one, or else the last.
    filled_part = np.where(count > 0, np.arange(PARTS)[:, None], PARTS)
    last_filled = np.where(count > 0, filled_part, 0).max(0)
    next_filled = np.minimum.accumulate(filled_part[::-1])[::-1]
    source = (np.minimum(next_filled, last_filled), np.arange(len(index)))
    return ghi_sum[source] / count[source], offset_sum[source] / count[source]


def _sun_path(zenith: Floats, azimuth: Floats, latitude: float) -> tuple[Floats, Floats]:
    """Return the day's `mean` and `swing` in cos(zenith) = mean + swing x cos(hour angle), from angles in degrees."""
    zenith_radians = np.radians(zenith)
    sin_latitude = np.sin(np.radians(latitude))
    cos_latitude = np.cos(np.radians(latitude))
    northward = cos_latitude * np.sin(zenith_radians) * np.cos(np.radians(azimuth))
    sin_declination = sin_latitude * np.cos(zenith_radians) + northward
    return sin_latitude * sin_declination, cos_latitude * np.sqrt(1 - sin_declination**2)


def _shell_airmass(cos_zenith: Floats) -> Floats:
    """Return the relative air mass of a uniform shell of air, which is 35 at the horizon."""
    return np.asarray(35 / np.sqrt(1224 * cos_zenith**2 + 1))


def _reference_sky(cos_zenith: Floats, relative_pressure: float) -> Floats:
    """Return a plain clear sky's GHI as a share of `dni_extra`. The memory learns how a site differs from this sky."""
    cos_zenith = np.maximum(cos_zenith, 0)
    transmittance = np.exp(-0.225 * np.sqrt(_shell_airmass(cos_zenith)) * relative_pressure**0.65)
    return np.asarray(cos_zenith * transmittance + 0.006)


def magnify_near_zero(difference: Floats) -> Floats:
    """Squash a difference from the clear sky into -2 to 2, giving most of that range to the few per cent around 0."""
    return np.asarray(2 * difference / (np.abs(difference) + 0.08))


def log_size(size: Floats) -> Floats:
    """Put the size of a variation on a logarithmic scale, which tells a calm sky from a very calm one."""
    return np.asarray(np.log(size + 0.001) / 1.5 + 2.7)


def _signed_log(change: Floats) -> Floats:
    """Put a change of level on a logarithmic scale, keeping its sign."""
    return np.asarray(np.copysign(np.log1p(np.abs(change) * 200), change) / 2)
