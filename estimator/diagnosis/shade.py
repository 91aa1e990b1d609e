"""Finds shadows: dips that come back at the same azimuth on every sunny day, as no cloud does.

Each degree of azimuth keeps a running log-likelihood that something stands there. A dip adds to it, the more so the
clearer the hours around it, and sunshine takes away. When a degree's score has fallen to 0, or far from its peak, the
days up to that peak are kept as a patch if the peak was high enough. At the end, neighbouring patches are joined into
obstacles.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Mask, bincount
from .calendar import Calendar
from .daylight import Daylight
from .findings import Finding, compass
from .statistics import DayRows, median, runs

# Log-likelihoods of a shadow
_SURE_SCORE = 13.0
_SUNSHINE_SCORE = -4.0
_WITNESSED_SCORE = 5.0  # of a dip that a second sensor did not share

LEAST_DAYS = 8  # of sunshine, for a shadow's score to become sure
_SUNNY_INDEX = 0.7  # clear-sky index
_LOWEST_SUN = 8.0  # degrees; below this is the horizon
_HIGHEST_SUN = 80.0  # degrees; above this, azimuth means little
_LONGEST_FINE_SLOT = 900  # seconds
_LONG_DIP_SECONDS = 5400  # a longer dip counts half
_SUNNY_DAYS_TO_END = 3  # on which the sun must shine through a shadow's place for it to be gone

# The smallest shadow that is reported
_LEAST_TOP = 11.0  # degrees
_LEAST_PERCENT = 0.25  # of the energy

# The rows of a tally, which has a column for each degree of azimuth
_SCORE = 0
_FIRST_DAY = 1
_LAST_DAY = 2
_LOST = 3  # Wh/m2
_LOST_TIMES_ELEVATION = 4
_TOP = 5  # the highest sun that was hidden
_TALLY_SHAPE = (6, 360)


@dataclass(frozen=True)
class _Patch:
    """One degree of azimuth, over the days from `first` to `last` on which it was in shadow."""

    azimuth: int
    first: int
    last: int
    lost: float  # Wh/m2
    elevation: float  # the sun's mean, weighted by the energy lost
    top: float  # the highest sun that was hidden


class Shadows:
    """Finds the shadows that fall on one horizontal sensor. `sunny_days` counts the days that could have shown one."""

    def __init__(self, channel: str, *, has_twin: bool) -> None:
        """Start with no days. If the sensor has a second GHI sensor as a twin, lower shadows can be found."""
        self._channel = channel
        self._has_twin = has_twin
        self._running = np.zeros(_TALLY_SHAPE)
        self._peak = np.zeros(_TALLY_SHAPE)  # the running tally as it was when its score was highest
        self._top = np.zeros(360)  # of the latest shadow in each degree
        self._sunny_since = np.zeros(360)  # days on which the sun has shone below that top
        self._patches: list[_Patch] = []
        self._energy = DayRows(2)  # each day's number and Wh/m2
        self.sunny_days = 0

    def add(self, day: Daylight, witness: Floats | None) -> None:
        """Add a day's dips and sunshine to the tally of each azimuth. `witness` is the GHI by other sensors, if any."""
        index = day.clear_sky_index(self._channel)
        self._energy.add(day.day, np.nansum(day.readings[self._channel]) * day.seconds / 3600)
        if len(index) < 3:
            return
        lowest_witnessed = 0 if self._has_twin else _LOWEST_SUN
        evidence, loss = _shadow_evidence(day, index, witness, lowest_witnessed)
        if (evidence < 0).sum() >= max(day.slot_count(120), len(index) / 3):
            self.sunny_days += 1
        if evidence.any():
            self._tally(day.day, *_by_azimuth(day, evidence, loss))

    def _tally(self, day: int, evidence: Floats, lost: Floats, elevation: Floats) -> None:
        """Add a day's evidence, lost Wh/m2 and sun's elevation for each degree, and close those that have cleared."""
        running = self._running
        peak = self._peak
        dark = evidence > 0
        running[_FIRST_DAY, dark & (running[_SCORE] == 0)] = day
        running[_SCORE] += evidence
        running[_LAST_DAY, dark] = day
        running[_LOST] += lost * dark
        running[_LOST_TIMES_ELEVATION] += lost * elevation * dark
        running[_TOP] = np.maximum(running[_TOP], elevation * dark)
        at_peak = running[_SCORE] > peak[_SCORE]
        peak[:, at_peak] = running[:, at_peak]
        sure = at_peak & (peak[_SCORE] >= _SURE_SCORE)
        self._top[sure] = peak[_TOP, sure]
        self._sunny_since[sure] = 0
        self._sunny_since += (evidence < 0) & (elevation < self._top - 2)
        self._close_tallies((running[_SCORE] <= 0) | (running[_SCORE] < peak[_SCORE] - _SURE_SCORE))

    def _close_tallies(self, degrees: Mask) -> None:
        """Reset the tallies of some degrees of azimuth, keeping a patch for each whose peak score was sure."""
        for azimuth in np.flatnonzero(degrees & (self._peak[_SCORE] >= _SURE_SCORE)).tolist():
            _, first, last, lost, lost_times_elevation, top = self._peak[:, azimuth].tolist()
            elevation = lost_times_elevation / max(lost, 1e-9)
            self._patches.append(_Patch(azimuth, int(first), int(last), lost, elevation, top))
        self._running[:, degrees] = 0
        self._peak[:, degrees] = 0

    def findings(self, calendar: Calendar) -> list[Finding]:
        """Close all the tallies, and return a finding for each obstacle, however many seasons it came back in."""
        self._close_tallies(np.ones(360, bool))
        dark = np.zeros(360, bool)
        dark[[patch.azimuth for patch in self._patches]] = True
        # Fill gaps of one or two degrees, such as those between branches.
        dark |= np.roll(dark, 1) & (np.roll(dark, -1) | np.roll(dark, -2))
        dark |= np.roll(dark, 1) & np.roll(dark, -1)
        origin = int(dark.argmin())  # starting from open sky, no obstacle is cut in two at north
        findings = []
        for start, stop in runs(np.roll(dark, -origin)):
            if finding := self._obstacle_finding(origin + start, origin + stop, calendar):
                findings.append(finding)
        return findings

    def _obstacle_finding(self, left: int, right: int, calendar: Calendar) -> Finding | None:
        """Return the finding for the patches from the azimuth `left` up to `right`, or None if they are too slight."""
        patches = [patch for patch in self._patches if (patch.azimuth - left) % 360 < right - left]
        lost = np.array([patch.lost for patch in patches])
        top = max(patch.top for patch in patches)
        is_low = top < _LEAST_TOP
        if lost.sum() <= 0 or (is_low and not self._has_twin):
            return None
        first = min(patch.first for patch in patches)
        last = max(patch.last for patch in patches)
        percent = self._percent_lost(lost.sum(), first, last)
        if percent < _LEAST_PERCENT and not is_low:  # a low shadow that a twin has shown is reported whatever it takes
            return None
        azimuth, width = _middle_and_width(patches, lost, left)
        elevation = float(np.average([patch.elevation for patch in patches], weights=lost))
        ongoing = median(self._sunny_since[[patch.azimuth for patch in patches]]) < _SUNNY_DAYS_TO_END
        share = f"{percent:.1f}" if percent >= 0.1 else "under 0.1"
        unit = "degrees" if width > 1 else "degree"
        message = (
            f"a shadow crosses {self._channel} on sunny days {calendar.during(first, last)}, with the sun at azimuth "
            f"{azimuth:.0f} and up to {top:.0f} degrees high, and takes {share} % of the energy; "
            f"look to the {compass(azimuth)} for something {width} {unit} wide"
        )
        start, end = calendar.span(first, last)
        return Finding(
            "shade",
            self._channel,
            start,
            end,
            message,
            ongoing,
            azimuth=azimuth,
            elevation=round(elevation, 1),
            width=width,
            top=round(top, 1),
            percent=round(percent, 2),
        )

    def _percent_lost(self, lost: float, first: int, last: int) -> float:
        """Return `lost` Wh/m2 as a percentage of what the sensor would have had from the day `first` to `last`."""
        days, energy = self._energy.columns()
        received = max(energy[(days >= first) & (days <= last)].sum(), 0)
        return float(100 * lost / (lost + received))


def _middle_and_width(patches: list[_Patch], lost: Floats, left: int) -> tuple[float, int]:
    """Return the azimuth and width in degrees of an obstacle that starts at `left`, leaving out its faint edges."""
    lost_by_degree = bincount([(patch.azimuth - left) % 360 for patch in patches], lost)
    core = np.flatnonzero(lost_by_degree > 0.15 * lost_by_degree.max())
    azimuth = float(left + (core[0] + core[-1] + 1) / 2) % 360
    return azimuth, int(core[-1] - core[0] + 1)


def _by_azimuth(day: Daylight, evidence: Floats, loss: Floats) -> tuple[Floats, Floats, Floats]:
    """Spread the slots' evidence and lost W/m2 over 360 degrees. Return each degree's evidence, Wh/m2 and elevation."""
    points_per_slot = max(day.seconds // 60, 1)
    slots = np.arange(len(evidence))
    slot = np.repeat(slots, points_per_slot)
    position = (np.arange(len(slot)) + 0.5) / points_per_slot - 0.5
    azimuth = np.interp(position, slots, np.unwrap(day.sun.azimuth, period=360))
    # A degree's lowest point is written last, and so wins: what hides the sun at one height hides it lower down too.
    order = np.argsort(-day.elevation[slot])
    slot = slot[order]
    degree = np.floor(azimuth[order]).astype(np.int64) % 360
    evidence_by_degree = np.zeros(360)
    evidence_by_degree[degree] = evidence[slot]
    elevation = np.zeros(360)
    elevation[degree] = day.elevation[slot]
    lost = bincount(degree, loss[slot] * day.seconds / points_per_slot / 3600, 360).astype(float)
    return evidence_by_degree, lost, elevation


def _shadow_evidence(
    day: Daylight, index: Floats, witness: Floats | None, lowest_witnessed: float
) -> tuple[Floats, Floats]:
    """Return each slot's log-likelihood of a shadow, and the W/m2 that the shadow would have taken.

    `index` is the sensor's clear-sky index. The `witness`, a GHI by other sensors, is heeded while the sun is more than
    `lowest_witnessed` degrees high.
    """
    known = np.isfinite(index)
    brightness = np.where(known, np.minimum(index, 1.3), 0)
    typical = median(brightness[brightness > _SUNNY_INDEX])
    if math.isnan(typical):
        return np.zeros(len(index)), np.zeros(len(index))
    # A dip is measured from its rim, the lower of the brightest slots before it and after it.
    rim = np.minimum(np.maximum.accumulate(brightness), np.maximum.accumulate(brightness[::-1])[::-1])
    least_depth = 0.3 * min((600 / day.seconds) ** 0.9, 1) * day.beam_share  # a long slot is only partly in shadow
    lit = (brightness > _SUNNY_INDEX) & (brightness >= np.minimum(rim, typical) * (1 - least_depth))
    evidence = np.where(lit, _SUNSHINE_SCORE, 0.0)
    loss = np.zeros(len(index))
    flank = day.slot_count(60, least=2)
    for start, stop in runs(~lit):
        sides = np.r_[max(start - flank, 0) : start, stop : min(stop + flank, len(index))]
        sides = sides[known[sides] & (day.elevation[sides] > 6)]
        if not lit[sides].any():
            continue
        level = min(float(brightness[sides][lit[sides]].mean()), typical)
        score = _dip_score(brightness, start, stop, day.seconds, cloudiness=1 - lit[sides].mean())
        dip = slice(start, stop)
        deep = (index[dip] < level * (1 - least_depth[dip])) & (day.elevation[dip] > _LOWEST_SUN)
        evidence[dip] = deep * max(score, 0.01)
        loss[dip] = deep * (level - brightness[dip]) * day.clear_ghi[dip]
    if witness is not None and day.seconds <= _LONGEST_FINE_SLOT:  # a longer slot's components do not add up at low sun
        alone, witnessed_loss = _unshared_dips(day, index, lit, witness, lowest_witnessed)
        evidence[alone] = _WITNESSED_SCORE
        loss[alone] = witnessed_loss[alone]
    evidence[day.elevation > _HIGHEST_SUN] = 0
    return evidence, loss


def _dip_score(brightness: Floats, start: int, stop: int, seconds: int, cloudiness: float) -> float:
    """Return the log-likelihood that the dip from the slot `start` to `stop` is a shadow and not a cloud.

    `cloudiness` is the share of the hour on either side that had no sun, and `seconds` is the length of a slot.
    """
    chance_of_cloud = 0.08 + cloudiness
    if seconds > 1800:
        chance_of_cloud += 0.1
    score = math.log(0.9 / chance_of_cloud)
    if start == 0 or stop == len(brightness):  # fog lifts at the same hour too, but never in one step
        if seconds <= _LONGEST_FINE_SLOT and cloudiness < 0.1 and _has_sharp_edge(brightness, start, stop):
            return score / 2
        return 0
    if (stop - start) * seconds > max(_LONG_DIP_SECONDS, 2 * seconds):
        return score / 2
    return score


def _has_sharp_edge(brightness: Floats, start: int, stop: int) -> bool:
    """Return whether a dip at the start or end of the day gives way to nearly twice the light within three slots."""
    if start == 0:
        inside = max(stop - 2, 0)
        outside = stop + 1
    else:
        inside = min(start + 1, len(brightness) - 1)
        outside = start - 2
    return 0 <= outside < len(brightness) and bool(brightness[inside] < 0.55 * brightness[outside])


def _unshared_dips(day: Daylight, index: Floats, lit: Mask, witness: Floats, lowest_sun: float) -> tuple[Mask, Floats]:
    """Return the slots in which a sensor was dim while its witness had sun, and the W/m2 it lacked in each slot."""
    witness_index = witness / day.clear_ghi
    ratio = median(index[lit] / np.maximum(witness_index[lit], 0.1))
    shining = (witness_index > _SUNNY_INDEX) & (day.elevation > lowest_sun) & (0.7 < ratio < 1.4)
    alone = shining & (index < ratio * witness_index * (1 - 0.45 * day.beam_share)) & ~lit
    alone &= alone.sum() < 0.6 * shining.sum()  # all day long is a loss of gain
    return alone, (ratio * witness_index - index) * day.clear_ghi
