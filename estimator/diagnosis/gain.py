"""Reports changes in the sensors' sensitivity as findings of a wrong gain or of soiling.

A step or a box is a wrong gain, and a falling ramp is soiling. So is any recovery on the day of a noted cleaning.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from .calendar import Calendar
from .changes import LEAST_ALONE, LEAST_COMPARED, LEAST_DAYS, Change, Cleanings, find_changes, subtract_changes
from .drift import STEP_ROW, Track
from .findings import Finding
from .statistics import median

# Sizes, in the logarithm of the readings
_LEAST_OTHER = 0.05  # of a change in DNI, DHI or a panel, which see only part of the light or need a model
_LEAST_APART = 0.05  # of a gain that has always been wrong, against another sensor
_LEAST_FROM_SKY = 0.17  # of a gain that has always been wrong, against the clear sky
_GROSS_FROM_SKY = 0.4  # three clear days are enough to show this
_SURE_BLAME = 0.1  # from this size, the clear sky settles which of two sensors is wrong

_UNDONE_TOLERANCE = 0.4  # a step undoes another if the two cancel to within this share of it


def gain_findings(
    tracks: Sequence[Track], horizontal: Sequence[str], cleanings: Cleanings, calendar: Calendar
) -> list[Finding]:
    """Return the findings of wrong gain and of soiling that the tracks show.

    `horizontal` names the GHI sensors, with the station's first. A step that undoes an earlier one ends that one's
    finding, and makes none of its own.
    """
    tracks = [track for track in tracks if len(track.days)]
    if not tracks:
        return []
    main = horizontal[0]
    newest_day = max(track.days[-1] for track in tracks)
    changes = find_changes(tracks, main, cleanings)
    findings: list[Finding] = []
    standing: list[Change] = []  # the steps that nothing has undone yet
    for change in (*_initial_errors(tracks, changes, main, calendar.first), *changes):
        channel = change.channel or main
        is_step = change.form == "step"
        is_cleaning = change.anchor in cleanings.get(channel, ()) and (change.size > 0) == is_step
        if abs(change.size) < _least_size(change, is_horizontal=channel in horizontal, is_cleaning=is_cleaning):
            continue
        undone = _pop_undone_step(standing, change)
        if is_cleaning:
            first = _first_dirty_day(change, undone, cleanings[channel], calendar)
            findings.append(_soiling_finding(change, channel, first, "cleaned", calendar))
        elif undone:
            findings.append(_gain_finding(undone, channel, change.anchor - 1, calendar))
        elif is_step:
            standing.append(change)
        else:
            findings.append(_box_or_ramp_finding(change, channel, newest_day, calendar))
    return findings + [_gain_finding(step, step.channel or main, calendar.last, calendar) for step in standing]


def _least_size(change: Change, *, is_horizontal: bool, is_cleaning: bool) -> float:
    """Return the size from which a change is reported. It is halved at a noted cleaning."""
    if not change.compared:
        least = LEAST_ALONE
    elif is_horizontal:
        least = LEAST_COMPARED
    else:
        least = _LEAST_OTHER
    if is_cleaning:
        return least / 2
    return least


def _pop_undone_step(standing: list[Change], change: Change) -> Change | None:
    """Remove and return the latest `standing` step that a new step of the same channel cancels, if there is one."""
    if change.form != "step":
        return None
    for step in reversed(standing):
        if step.channel == change.channel and abs(step.size + change.size) < _UNDONE_TOLERANCE * abs(change.size):
            standing.remove(step)
            return step
    return None


def _first_dirty_day(recovery: Change, undone: Change | None, cleaning_days: Sequence[int], calendar: Calendar) -> int:
    """Return the day from which the dirt that a cleaning removed had gathered.

    That is the day of the step which the cleaning undid, or the start of its ramp or box, or else the cleaning before.
    """
    if undone:
        return undone.anchor
    if recovery.form != "step":
        return recovery.first
    return max((day for day in cleaning_days if day < recovery.anchor), default=calendar.first)


def _initial_errors(tracks: Sequence[Track], later: Sequence[Change], main: str, first: int) -> list[Change]:
    """Return the gains that were already wrong on the day `first`, as steps on that day.

    They are judged by the level that is left in each track once the `later` changes are taken out.
    """
    sky_level, levels = _remaining_levels(tracks, later, main)
    apart = {name: level for name, level in levels.items() if abs(level) > _LEAST_APART}
    if not apart:
        if abs(sky_level) > _LEAST_FROM_SKY:
            return [Change(main, STEP_ROW, first, sky_level, math.inf, compared=False)]
        return []
    typical = median(np.array(list(levels.values())))
    all_differ_from_main = all(level * np.sign(typical) > _LEAST_APART / 2 for level in levels.values())
    if not all_differ_from_main:
        return [Change(name, STEP_ROW, first, -level, math.inf, compared=True) for name, level in apart.items()]
    if len(levels) == 1:
        return [_blame_one_of_two(main, next(iter(levels)), typical, sky_level, first)]
    if abs(typical) > _LEAST_APART:
        return [Change(main, STEP_ROW, first, typical, math.inf, compared=True)]
    return []


def _remaining_levels(
    tracks: Sequence[Track], changes: Sequence[Change], main: str
) -> tuple[float, Mapping[str, float]]:
    """Return the median level, without some changes, of the clear-sky track and of each measured track by reference.

    The first is NaN if there are too few clear days.
    """
    sky_level = math.nan
    levels = {}
    for track in tracks:
        level = median(subtract_changes(track, changes, main).values, track.noise**-2)
        least_days = 3 if abs(level) > _GROSS_FROM_SKY else LEAST_DAYS
        if not track.reference and len(track.days) >= least_days:
            sky_level = level
        elif track.measured:
            levels[track.reference] = level
    return sky_level, levels


def _blame_one_of_two(main: str, other: str, level: float, sky_level: float, first: int) -> Change:
    """Return a step on the day `first` for whichever of two disagreeing sensors is further from the clear sky.

    `level` and `sky_level` are those of `main` against `other` and against the clear sky. `main` is blamed in a near
    tie. The sensor that is not blamed is named as a rival unless the error is large.
    """
    if abs(sky_level - level) > abs(sky_level) + 0.02:
        rival = main if abs(level) < _SURE_BLAME else None
        return Change(other, STEP_ROW, first, -level, math.inf, compared=True, rival=rival)
    rival = None if abs(sky_level) > _SURE_BLAME else other
    return Change(main, STEP_ROW, first, level, math.inf, compared=True, rival=rival)


def _describe_reference(change: Change) -> str:
    """Say what a change was measured against, for a message."""
    if change.rival:
        return f"against {change.rival} (which may instead be the one that is wrong)"
    if change.compared:
        return "against the other sensors"
    return "against the clear sky"


def _box_or_ramp_finding(change: Change, channel: str, newest_day: float, calendar: Calendar) -> Finding:
    """Report a box as a wrong gain, or a ramp as soiling. Either is ongoing if it lasts to the tracks' newest day."""
    if change.form == "box":
        last = calendar.last if change.anchor > newest_day else change.anchor - 1
        return _gain_finding(change, channel, last, calendar)
    if change.anchor > newest_day - 2:
        return _soiling_finding(change, channel, change.first, "dirty", calendar)
    return _soiling_finding(change, channel, change.first, "washed", calendar)


def _gain_finding(change: Change, channel: str, last: int, calendar: Calendar) -> Finding:
    """Return the finding of a wrong gain that began with `change` and lasted to the day `last`."""
    percent = 100 * math.expm1(change.size)
    direction = "high" if percent > 0 else "low"
    if change.first > calendar.first:
        direction = "higher than before" if percent > 0 else "lower than before"
    message = (
        f"{channel} reads {abs(percent):.1f} % {direction} {calendar.during(change.first, last)}, "
        f"{_describe_reference(change)}; check its calibration factor, its dome, and whether it was changed"
    )
    start, end = calendar.span(change.first, last)
    return Finding("gain", channel, start, end, message, ongoing=last == calendar.last, percent=round(percent, 1))


def _soiling_finding(
    change: Change, channel: str, first: int, outcome: Literal["cleaned", "washed", "dirty"], calendar: Calendar
) -> Finding:
    """Return the finding of soiling from the day `first`, which a noted cleaning ended, or a wash, or nothing yet."""
    percent = 100 * math.expm1(-abs(change.size))
    date = calendar.date(change.anchor)
    ending = {
        "cleaned": f"as measured by the step at its cleaning on {date}; clean it more often",
        "washed": f"and recovered about {date}, as after rain or a cleaning; clean it more often",
        "dirty": "and has not recovered; clean it",
    }[outcome]
    if not change.compared and outcome != "cleaned":
        ending += ", unless smoke or dust was in the air"
    message = (
        f"{channel} lost {-percent:.1f} % to soiling from {calendar.date(first)}, "
        f"{_describe_reference(change)}, {ending}"
    )
    ongoing = outcome == "dirty"
    last = calendar.last if ongoing else change.anchor - 1
    start, end = calendar.span(first, last)
    return Finding("soiling", channel, start, end, message, ongoing, percent=round(percent, 1))
