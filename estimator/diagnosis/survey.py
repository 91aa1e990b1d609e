"""Runs the whole diagnosis, in two passes over the days.

The first pass times each day's dawn and dusk, to find the clock's error. The second takes that error out, and shows
each day to every test. The tests keep only a few numbers of each day, so the days are never all in memory.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Floats
from ..geometry.sun import Site
from . import alignment, changes, gain, shade
from .alignment import Asymmetry, Stretch, size_on
from .calendar import Calendar
from .dawn import lateness
from .daylight import Daylight, select_daylight
from .dew import Dew
from .digest import DAY, Digest, day_of
from .drift import Track
from .findings import Finding
from .outages import Outages
from .sensors import Sensors
from .statistics import DayRows
from .tracks import ClearLevel, Comparisons

_LEAST_SLOTS = 3  # of daylight, for a day to be tested
_MOST_LEAN_ERROR = 0.45  # degrees; with a larger standard error, a sensor's level is undecided
_LONGEST_GAP_DAYS = 30  # between clear days, over which the gain still counts as followed


@dataclass(frozen=True)
class Diagnosis:
    """What is wrong, and what could not be told. No findings and nothing undecided is a clean bill."""

    days: int  # how many were examined
    findings: tuple[Finding, ...]
    undecided: tuple[str, ...]  # a sentence for each thing that could not be judged
    end: int | None = None  # of the last day, in seconds since 1970
    tracks: tuple[Track, ...] = ()  # the GHI sensor's daily level against each reference, for a picture
    clock: tuple[Stretch, ...] = ()  # the clock's errors, for a picture


def diagnose(
    days: Iterable[Digest], site: Site, sensors: Sensors, cleanings: Mapping[str, Sequence[int]] | None = None
) -> Diagnosis:
    """Return the faults of the clock and the sensors that some days' digests show, and what they could not tell.

    `days` must be in order, and is iterated over twice. `cleanings` has the times of each channel's noted cleanings.
    """
    daily_lateness = DayRows(4)
    timing_channel = next(iter((*sensors.horizontal, *sensors.panels, *sensors.channels)), "")
    for digest in days:
        daily_lateness.add(digest.day, digest.seconds / 60, *lateness(digest, timing_channel, site))
    day_numbers = daily_lateness.columns()[0]
    if not len(day_numbers):
        return Diagnosis(0, (), ("There are no readings to judge.",))
    calendar = Calendar(site, int(day_numbers[0]), int(day_numbers[-1]))
    dawns = alignment.clock_by_dawn(daily_lateness, calendar) if sensors.horizontal else []

    tests = _Tests(sensors)
    clock_errors = alignment.errors_to_apply(dawns)
    for digest in days:
        seconds_ahead = 60 * float(size_on(clock_errors, np.array([digest.day]))[0])
        tests.add(select_daylight(digest, site, sensors.channels, seconds_ahead))

    first_clean_days = {}
    for name, times in (cleanings or {}).items():
        first_clean_days[name] = [day_of(time + DAY // 2, site) for time in times]  # the same day, if before noon
    return tests.conclude(len(day_numbers), calendar, dawns, first_clean_days)


class _Tests:
    """All the tests of the second pass, for all of a station's sensors."""

    def __init__(self, sensors: Sensors) -> None:
        """Set up each test for the sensors that it applies to."""
        self._sensors = sensors
        has_twin = len(sensors.horizontal) > 1
        self._outages = Outages(sensors)
        self._asymmetry = {name: Asymmetry() for name in sensors.horizontal}
        self._shadows = {name: shade.Shadows(name, has_twin=has_twin) for name in sensors.horizontal}
        self._dew = {name: Dew(name) for name in (*sensors.horizontal, *sensors.beams)}
        self._clear_level = ClearLevel()
        self._comparisons = Comparisons(sensors)

    def add(self, day: Daylight) -> None:
        """Show the next day to every test, unless it has almost no daylight."""
        if len(day.stamps) < _LEAST_SLOTS:
            return
        self._outages.add(day)  # this is first, because it blanks readings that would mislead the others
        for name in self._sensors.horizontal:
            self._test_horizontal(day, name)
        if len(self._sensors.beams) > 1:
            for name in self._sensors.beams:
                self._test_beam(day, name)

    def _test_horizontal(self, day: Daylight, channel: str) -> None:
        """Show a GHI sensor's day to the tests of level, shade and dew, and of gain if it is the station's GHI."""
        index = day.clear_sky_index(channel)
        cloudless = day.cloudless(index)
        self._asymmetry[channel].add(day, index, cloudless)
        witness = self._witness(day, channel)
        self._shadows[channel].add(day, witness)
        if witness is not None:
            self._dew[channel].add(day, day.readings[channel], witness, day.clear_ghi)
        if channel == self._sensors.horizontal[0]:
            self._clear_level.add(day, index, cloudless)
            self._comparisons.add(day, cloudless)

    def _test_beam(self, day: Daylight, channel: str) -> None:
        """Show a DNI sensor's day to the test of dew, with the highest of the other DNI sensors as its witness."""
        witness = np.fmax.reduce([day.readings[other] for other in self._sensors.beams if other != channel])
        clear_dni = day.clear_ghi * day.beam_share / day.sun.cos_zenith
        self._dew[channel].add(day, day.readings[channel], witness, clear_dni)

    def _witness(self, day: Daylight, channel: str) -> Floats | None:
        """Return the upper median GHI of the level sensors but `channel`, else that by closure, else None."""
        sensors = self._sensors
        if others := [day.readings[name] for name in sensors.horizontal if name != channel]:
            ranked = np.sort(others, axis=0)  # NaN comes last
            middle = np.isfinite(ranked).sum(axis=0) // 2
            return np.asarray(ranked[middle, np.arange(len(day.stamps))])
        if sensors.beams and sensors.diffuse:
            return day.readings[sensors.beams[0]] * day.sun.cos_zenith + day.readings[sensors.diffuse]
        return None

    def conclude(
        self, day_count: int, calendar: Calendar, dawns: Sequence[Stretch], cleanings: changes.Cleanings
    ) -> Diagnosis:
        """Gather every test's findings, in order of time, into a diagnosis. `dawns` are the clock errors by dawn."""
        findings = self._outages.findings(calendar)
        _, end = calendar.span(calendar.first, calendar.last)
        if not self._sensors.horizontal:
            reason = "With no GHI, only dead and stuck sensors were looked for."
            return Diagnosis(day_count, tuple(findings), (reason,), end)
        main = self._sensors.horizontal[0]

        clock = alignment.settle_clock(dawns, self._asymmetry[main], calendar)
        findings += alignment.clock_findings(clock, main, calendar)

        has_dawns = any(stretch.is_sure for stretch in dawns)
        leans = {}
        for name, asymmetry in self._asymmetry.items():
            leans[name] = alignment.east_leans(asymmetry, alignment.errors_to_apply(dawns), clock, calendar)
            north = self._comparisons.north_lean() if name == main else 0.0
            findings += alignment.level_findings(leans[name], north, name, calendar, has_dawns=has_dawns)

        findings += self._shade_and_dew_findings(calendar)

        lean = partial(size_on, leans[main])
        latitude = calendar.site.latitude
        tracks = (self._clear_level.track(lean, latitude), *self._comparisons.tracks(lean, latitude))
        findings += gain.gain_findings(tracks, self._sensors.horizontal, cleanings, calendar)

        findings.sort(key=lambda finding: (finding.start, finding.kind, finding.channel))
        undecided = (*self._undecided_geometry(has_dawns, leans), *_undecided_gain(tracks, main, calendar))
        return Diagnosis(day_count, tuple(findings), undecided, end, tracks, tuple(clock))

    def _shade_and_dew_findings(self, calendar: Calendar) -> list[Finding]:
        """Return the shadows on every sensor, and then the dew that those shadows do not explain."""
        shadows = [finding for test in self._shadows.values() for finding in test.findings(calendar)]
        dew = []
        for name, test in self._dew.items():
            dew += test.findings(calendar, [shadow for shadow in shadows if shadow.channel == name])
        return shadows + dew

    def _undecided_geometry(self, has_dawns: bool, leans: Mapping[str, Sequence[Stretch]]) -> Iterator[str]:
        """Yield a sentence for each of the clock, the sensors' level and their shadows that could not be judged."""
        if not has_dawns:
            yield "Too few dawns and dusks, or rows too long, to tell whether the clock is right."
        unsure = [name for name in leans if not any(lean.error < _MOST_LEAN_ERROR for lean in leans[name])]
        if unsure:
            yield f"Too few clear days to judge the level of {', '.join(unsure)}."
        unsure = [name for name, shadows in self._shadows.items() if shadows.sunny_days < shade.LEAST_DAYS]
        if unsure:
            yield f"Too few clear days to find the shadows on {', '.join(unsure)}."


def _undecided_gain(tracks: Sequence[Track], main: str, calendar: Calendar) -> Iterator[str]:
    """Yield a sentence if the tracks have too few days to judge the gain of `main`, or else one for each long gap."""
    tracked_days = sorted({day for track in tracks for day in track.days.tolist()})
    if len(tracked_days) < 2 * changes.LEAST_DAYS:
        yield f"Too few clear days to tell whether {main} is soiled or its gain has changed."
        return
    for before, after in zip([calendar.first, *tracked_days], [*tracked_days, calendar.last], strict=True):
        if after - before > _LONGEST_GAP_DAYS:
            yield f"Too few clear days {calendar.during(before, after)} to follow the gain and soiling of {main}."
