"""Finds errors of the station's clock, and horizontal sensors that are not level.

Either fault makes a clear day lopsided, but only the clock moves its dawn. So the work has three steps:

1. `clock_by_dawn` estimates the clock's error from dawns and dusks. The survey takes the clear errors out of the days.
2. `Asymmetry` measures how lopsided each clear day still is, and `settle_clock` keeps the errors that this bears out.
3. `east_leans` puts what is left of the asymmetry down to a lean of the sensor.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..arrays import Floats, Mask
from .calendar import Calendar
from .daylight import Daylight
from .findings import Finding, compass
from .statistics import DayRows, median, scatter, segments

# The smallest faults that are reported, and the clear days that it takes to see them
LEAST_MINUTES = 6.0
LEAST_DEGREES = 1.3
LEAST_DAYS = 4

# Errors of the clock, in minutes
_LEAST_APPLIED_MINUTES = 4.0
_SURE_MINUTES = 15.0  # no weather moves the dawns of a week so far
_NO_TILT_MINUTES = 30.0  # as a tilt this would be some 6 degrees, which anyone would see
_TIME_ZONE_MINUTES = 45  # a larger error is probably of whole hours
_ALIKE_MINUTES = 4  # clear days that are closer than this have the same error
_METHOD_ERROR_MINUTES = 1.5  # the standard error that dawns and clear days each keep, however many there are

_BEAM_TO_SLOPE = 0.87  # a tilt moves only the beam; a clock also changes the air mass
_MEDIAN_ERROR = 1.25  # a median's standard error over a mean's
_LEAST_DAWN_SHARE = 0.3  # dawns are preferred if there are this many for each day that has only a span of rows
_CHANGE_PENALTY = 10  # the log-likelihood that starting a new stretch costs
_LOWEST_PAIRED_SUN = 10  # degrees


@dataclass(frozen=True)
class Stretch:
    """The days from `first` to `last`, over which the clock's error or a sensor's lean held still."""

    first: int
    last: int
    size: float  # minutes ahead, or degrees east
    error: float  # the standard error of `size`
    by_dawn: bool = True  # false if a clock's error had to be judged without dawns

    @property
    def is_sure(self) -> bool:
        """Return whether the dawns fix the clock so well that an error of ten minutes would have shown."""
        return self.by_dawn and self.error < 3

    def covers(self, days: Floats) -> Mask:
        """Return which of some days are within the stretch."""
        return (days >= self.first) & (days <= self.last)


def size_on(stretches: Sequence[Stretch], days: Floats) -> Floats:
    """Return, for each day, the size of the stretch that covers it, or 0 if none does."""
    sizes = np.zeros(len(days))
    for stretch in stretches:
        sizes[stretch.covers(days)] = stretch.size
    return sizes


def clock_by_dawn(lateness: DayRows, calendar: Calendar) -> list[Stretch]:
    """Split the calendar into stretches with one clock error each, in minutes. Under two usable days give none.

    A row of `lateness` has the day, the minutes in one of its slots, and the two figures of `dawn.lateness`. If there
    are too few dawns, the span of each day's rows is used instead.
    """
    days, slot_minutes, late_by_dawn, late_by_span = lateness.columns()
    by_dawn = bool(np.isfinite(late_by_dawn).sum() >= _LEAST_DAWN_SHARE * np.isfinite(late_by_span).sum())
    late = late_by_dawn if by_dawn else late_by_span
    known = np.isfinite(late)
    days = days[known]
    late = late[known]
    if len(days) < 2:
        return []
    late = np.where(late < -690, late + 1440, late)  # twelve hours ahead and twelve behind are one error, not two
    least_noise = 2.0 if len(days) > 10 else 5.0
    noise = max(scatter(np.diff(late)) / math.sqrt(2), least_noise)
    usual_slot = median(slot_minutes)
    least_step = max(5.0, usual_slot / 4)
    stretches = []
    for stretch in _level_stretches(days, late, np.full(len(days), noise), least_step, calendar):
        # A long slot's error depends on where in it the dawn falls, which changes only over weeks.
        day_count = stretch.last - stretch.first + 1
        slot_error = usual_slot * math.hypot(0.025, 0.1 * min(math.sqrt(20 / day_count), 1))
        stretches.append(replace(stretch, error=math.hypot(stretch.error, slot_error), by_dawn=by_dawn))
    return stretches


def _level_stretches(
    days: Floats, values: Floats, noise: Floats, least_step: float, calendar: Calendar
) -> list[Stretch]:
    """Split the calendar where some days' values change level, and size each stretch by its weighted median.

    A change is dated halfway between the two days on either side of it that have values.
    """
    stretches = []
    for start, stop in segments(values, noise, least_step, _CHANGE_PENALTY):
        first = calendar.first
        if start > 0:
            first = int(days[start - 1] + days[start]) // 2 + 1
        last = calendar.last
        if stop < len(days):
            last = int(days[stop - 1] + days[stop]) // 2
        weights = noise[start:stop] ** -2
        size = median(values[start:stop], weights)
        stretches.append(Stretch(first, last, size, _MEDIAN_ERROR / math.sqrt(weights.sum())))
    return stretches


class Asymmetry:
    """Measures how far east a sensor would have to lean to explain how clear mornings differ from afternoons."""

    def __init__(self) -> None:
        """Start with no days."""
        self._rows = DayRows(3)

    def add(self, day: Daylight, index: Floats, cloudless: Mask) -> None:
        """Note a day's apparent lean, if ten minutes of its morning and the same sun in its afternoon are cloudless.

        `index` is the sensor's clear-sky index.
        """
        if cloudless.sum() < 2:
            return
        hour = day.sun.solar_time
        east_gain, _ = day.lean_gains
        log_index = np.log(np.where(cloudless, index, np.nan))
        excess = log_index - np.interp(24 - hour, hour, log_index, left=np.nan, right=np.nan)
        paired = np.isfinite(excess) & (hour < 11) & (day.elevation > _LOWEST_PAIRED_SUN) & (east_gain > 0.002)
        if paired.sum() >= day.slot_count(10):
            degrees = np.tanh(excess[paired] / 2) / east_gain[paired]
            weights = (east_gain * day.sun.cos_zenith)[paired]
            hours = paired.sum() * day.seconds / 3600
            self._rows.add(day.day, median(degrees, weights), hours)

    def daily_leans(self) -> tuple[Floats, Floats, Floats]:
        """Return the days with clear spells, each one's apparent lean in degrees east, and its standard deviation."""
        days, degrees, hours = self._rows.columns()
        relative_noise = np.sqrt(0.7 + 0.3 / hours)
        noise = 0.5
        if len(days) > 5:
            noise = scatter(np.diff(degrees) / np.hypot(relative_noise[1:], relative_noise[:-1]))
        return days, degrees, max(noise, 0.35) * relative_noise


def minutes_per_degree(latitude: float) -> float:
    """Return the minutes by which a clear day seems early when the sensor leans one degree east."""
    return 4 * _BEAM_TO_SLOPE / max(math.cos(math.radians(latitude)), 0.1)


def errors_to_apply(dawns: Sequence[Stretch]) -> list[Stretch]:
    """Return the clock errors that are large and certain enough to be taken out before the days are examined."""
    return [stretch for stretch in dawns if abs(stretch.size) > max(_LEAST_APPLIED_MINUTES, 3 * stretch.error)]


def settle_clock(dawns: Sequence[Stretch], asymmetry: Asymmetry, calendar: Calendar) -> list[Stretch]:
    """Return the clock errors that the clear days bear out, or that are too large to need their support.

    `dawns` are the errors by `clock_by_dawn`. Where there were no dawns and none of those errors stands, the shape of
    the clear days alone can show one that is too large for a lean.
    """
    days, degrees, noise = asymmetry.daily_leans()
    rate = minutes_per_degree(calendar.site.latitude)
    applied = errors_to_apply(dawns)
    late = size_on(applied, days) - degrees * rate  # each clear day's clock error, if the sensor is level
    settled = []
    for stretch in applied:
        inside = stretch.covers(days)
        if confirmed := _confirm_error(stretch, late[inside], noise[inside] ** -2, rate):
            settled.append(confirmed)
    if any(stretch.by_dawn for stretch in dawns):
        return settled
    if not settled and len(days) >= LEAST_DAYS:
        by_shape = _level_stretches(days, late, noise * rate, 10.0, calendar)
        return [replace(stretch, by_dawn=False) for stretch in by_shape if abs(stretch.size) > _NO_TILT_MINUTES]
    return _widen_errors(settled, dawns, days, late)


def _confirm_error(clock: Stretch, late: Floats, weights: Floats, rate: float) -> Stretch | None:
    """Weigh a clock error against the minutes by which its clear days are `late`, and return None if it does not stand.

    If the two agree, the error is sized from both. `weights` are one over the variance of each day's lean in degrees,
    and `rate` is in minutes for each degree.
    """
    by_shape = median(late, weights) if len(late) >= 3 else math.nan
    if abs(by_shape - clock.size) < 3.5 + 2 * clock.error:
        shape_weight = 1 / (_METHOD_ERROR_MINUTES**2 + (_MEDIAN_ERROR * rate) ** 2 / weights.sum())
        dawn_weight = 1 / (_METHOD_ERROR_MINUTES**2 + clock.error**2)
        size = np.average([by_shape, clock.size], weights=(shape_weight, dawn_weight))
        return replace(clock, size=float(size))
    if abs(clock.size) > _minutes_needing_no_support(clock, by_shape / clock.size):
        return clock
    return None


def _minutes_needing_no_support(clock: Stretch, borne_out: float) -> float:
    """Return the minutes above which a clock error stands although the clear days do not confirm its size.

    `borne_out` is the share of the error that the clear days show, or NaN if there are too few of them.
    """
    if clock.by_dawn:
        if borne_out < 0.5:
            return _SURE_MINUTES
        return LEAST_MINUTES + 1
    if borne_out > 0.7:
        return _NO_TILT_MINUTES
    return math.inf


def _widen_errors(settled: Sequence[Stretch], spans: Sequence[Stretch], days: Floats, late: Floats) -> list[Stretch]:
    """Extend settled clock errors over the neighbouring `spans` whose clear days are about as `late`.

    Without nights, the span of a day's rows jumps by whole rows, which cuts one error into several stretches. Each
    group of like stretches becomes one, with the size of its most certain settled error.
    """
    if not spans:
        return []
    by_shape = np.array([median(late[span.covers(days)]) for span in spans])
    alike = abs(np.diff(by_shape)) < _ALIKE_MINUTES
    cuts = (np.flatnonzero(~alike) + 1).tolist()
    widened = []
    for start, stop in pairwise([0, *cuts, len(spans)]):
        first = spans[start].first
        last = spans[stop - 1].last
        if parts := [stretch for stretch in settled if first <= stretch.first <= last]:
            most_certain = min(parts, key=lambda stretch: stretch.error)
            widened.append(replace(most_certain, first=first, last=last))
    return widened


def east_leans(
    asymmetry: Asymmetry, applied: Sequence[Stretch], settled: Sequence[Stretch], calendar: Calendar
) -> list[Stretch]:
    """Split the calendar into stretches of one lean each, in degrees east. Too few clear days give none.

    The asymmetry was measured with the `applied` clock errors taken out, and is corrected to the `settled` ones.
    """
    days, degrees, noise = asymmetry.daily_leans()
    if len(days) < LEAST_DAYS:
        return []
    excess_minutes = size_on(applied, days) - size_on(settled, days)
    degrees = degrees - excess_minutes / minutes_per_degree(calendar.site.latitude)
    return _level_stretches(days, degrees, noise, LEAST_DEGREES, calendar)


def clock_findings(clock: Sequence[Stretch], channel: str, calendar: Calendar) -> list[Finding]:
    """Return a finding for each clock error of `LEAST_MINUTES` or more."""
    findings = []
    for stretch in clock:
        if abs(stretch.size) >= LEAST_MINUTES:
            direction = "ahead of" if stretch.size > 0 else "behind"
            message = (
                f"the time stamps are {abs(stretch.size):.0f} minutes {direction} the sun "
                f"{calendar.during(stretch.first, stretch.last)}; check {_clock_advice(stretch, calendar)}"
            )
            start, end = calendar.span(stretch.first, stretch.last)
            ongoing = stretch.last == calendar.last
            findings.append(Finding("clock", channel, start, end, message, ongoing, minutes=round(stretch.size, 1)))
    return findings


def _clock_advice(clock: Stretch, calendar: Calendar) -> str:
    """Say what to check for a clock error, going by its size and by whether it was there on every day."""
    always = clock.first == calendar.first and clock.last == calendar.last
    if abs(clock.size) > _TIME_ZONE_MINUTES:
        if always:
            return "the time zone and the longitude"
        return "the clock for daylight saving"
    if always:
        return "the clock, the longitude, and whether a stamp marks its row's start or end"
    return "the clock"


def level_findings(
    east: Sequence[Stretch], north: float, channel: str, calendar: Calendar, *, has_dawns: bool
) -> list[Finding]:
    """Return a finding for each stretch in which a sensor clearly leans.

    `north` is its lean that way in degrees, or 0 unless other sensors have shown one. Without dawns, the message warns
    that a wrong clock would look the same.
    """
    findings = []
    for stretch in east:
        leans_east_or_west = abs(stretch.size) >= max(LEAST_DEGREES, 0.5 + 3 * stretch.error)
        if leans_east_or_west or abs(north) >= LEAST_DEGREES:
            degrees = math.hypot(stretch.size, north)
            azimuth = math.degrees(math.atan2(stretch.size, north)) % 360
            message = (
                f"{channel} leans {degrees:.1f} degrees to the {compass(azimuth)} "
                f"{calendar.during(stretch.first, stretch.last)}; check its bubble level and its mount"
            )
            if leans_east_or_west and not has_dawns:
                minutes = abs(stretch.size) * minutes_per_degree(calendar.site.latitude)
                message += f". With too few dawns to go by, a clock {minutes:.0f} minutes out would look the same"
            start, end = calendar.span(stretch.first, stretch.last)
            ongoing = stretch.last == calendar.last
            findings.append(
                Finding(
                    "level", channel, start, end, message, ongoing, degrees=round(degrees, 1), azimuth=round(azimuth)
                )
            )
    return findings
