"""Finds when a sensor's sensitivity changed, and which sensor it was.

Each track compares the station's GHI, here called `main`, with one reference. So a change in the station's GHI shows in
every track, and a change in another sensor only in that sensor's own. Every combination of a sensor, a shape and a day
is scored on all the tracks at once. The best is taken out, and the search repeats on what is left.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Mask
from .drift import FORMS, LENGTHS, STEP_ROW, Scan, Track, shape

LEAST_DAYS = 10  # that a track against the clear sky needs, for a change to be looked for in it
_LEAST_COMPARED_DAYS = 3  # that a track against another sensor needs
ALL = ""  # stands for a channel when every sensor changed at once, as after a dust storm

# The sizes that are worth a finding, in the logarithm of the readings
LEAST_ALONE = 0.065  # against only the clear sky
LEAST_COMPARED = 0.02  # against another sensor
LEAST_BOX = 0.06

_IS_RAMP = (FORMS == "ramp")[:, None]
_IS_BOX = (FORMS == "box")[:, None]

# Log-likelihoods
_LEAST_SCORE = 5.5
_CLEANING_BONUS = 3.5  # what a noted cleaning adds to a recovery on its day
_FORM_COSTS = np.select([_IS_RAMP, _IS_BOX], [0.7, 3.0])  # for having a length to choose
_OTHER_SENSOR_COST = 1.5  # for not being the station's GHI
_ALL_SENSORS_COST = 8.0  # for all changing alike, which smoke or snow explains better
_RIVAL_MARGIN = 3  # another sensor that scores within this is a rival

# Days
_SHORTEST_RAMP_COMPARED = 20  # for dirt to gather, unless a cleaning is noted
_SHORTEST_RAMP_ALONE = 30
_WINDOW_DAYS = 420  # searched at a time
_MARGIN_DAYS = 180  # looked at on either side of a window
_RIVAL_DAYS = 15  # a rival's change is closer than this
_REFIT_DAYS = 200  # changes closer than this to a new one are fitted again
_MOST_REFIT_SHIFT = 60
_CLEANING_REACH = 3  # a change is moved this far to a noted cleaning
_DATING_REACH = 45  # the other days on which a change may have come are closer than this

_MOST_CHANGES = 12  # in a window
_REFIT_ROUNDS = 2

Cleanings = Mapping[str, Sequence[int]]  # the first clean day after each cleaning, by channel
_Table = NDArray[np.float32]  # a row for each shape, and a column for each anchor day


@dataclass(frozen=True)
class Change:
    """A step, ramp or box in one sensor's sensitivity."""

    channel: str
    row: int  # its shape, in `drift.FORMS`
    anchor: int  # the first day after a step, or after the end of a ramp or box
    size: float  # in the logarithm of the sensor's readings
    score: float  # log-likelihood
    compared: bool  # another sensor shows it, not just the clear sky
    rival: str | None = None  # a sensor that could nearly as well be the one that changed

    @property
    def form(self) -> str:
        """Return "step", "ramp" or "box"."""
        return str(FORMS[self.row])

    @property
    def first(self) -> int:
        """Return the day on which the change began."""
        if self.row == STEP_ROW:
            return self.anchor
        return self.anchor - int(LENGTHS[self.row])


def find_changes(tracks: Sequence[Track], main: str, cleanings: Cleanings) -> list[Change]:
    """Return the changes of sensitivity that the tracks show, in order of time. No track may be empty.

    `main` is the station's GHI channel. Long tracks are searched in overlapping windows.
    """
    first, last = _extent(tracks)
    window_count = 1
    if last - first >= _WINDOW_DAYS + 2 * _MARGIN_DAYS:
        window_count = math.ceil((last - first) / _WINDOW_DAYS)
    changes: list[Change] = []
    for start, stop in pairwise(np.linspace(first, last + 2, window_count + 1)):
        remainders = (subtract_changes(track, changes, main) for track in tracks)
        parts = [track.between(start - _MARGIN_DAYS, stop + _MARGIN_DAYS) for track in remainders]
        parts = [part for part in parts if _is_long_enough(part)]
        if parts:
            changes += [change for change in _Search(parts, main, cleanings).run() if start <= change.anchor < stop]
    return sorted(_drop_side_effects(changes), key=lambda change: change.anchor)


def subtract_changes(track: Track, changes: Sequence[Change], main: str) -> Track:
    """Return a track as it would be without some changes. `main` is the station's GHI channel."""
    effect = np.zeros(len(track.days))
    for change in changes:
        effect += _loading(change.channel, main, track) * change.size * shape(track.days, change.row, change.anchor)
    return replace(track, values=track.values - effect)


def _extent(tracks: Sequence[Track]) -> tuple[int, int]:
    """Return the first and the last day that any of the tracks has."""
    first = min(track.days[0] for track in tracks)
    last = max(track.days[-1] for track in tracks)
    return int(first), int(last)


def _is_long_enough(track: Track) -> bool:
    """Return whether a track has enough days to be searched. One against the clear sky needs more."""
    if track.reference:
        return len(track.days) >= _LEAST_COMPARED_DAYS
    return len(track.days) >= LEAST_DAYS


def _loading(channel: str, main: str, track: Track) -> float:
    """Return the share of a change in `channel` that shows in a track, which is negative for the track's reference."""
    if channel == ALL:
        return float(not track.reference)  # sensors that change alike still agree with each other
    if channel == main:
        return 1.0
    if channel == track.reference:
        return -track.share
    return 0.0


def _drop_side_effects(changes: Sequence[Change]) -> list[Change]:
    """Return the changes, strongest first, without those that only mend the fit of a stronger one."""
    kept: list[Change] = []
    for change in sorted(changes, key=lambda change: -change.score):
        if not any(_is_part_of(change, stronger) for stronger in kept):
            kept.append(change)
    return kept


def _is_part_of(change: Change, stronger: Change) -> bool:
    """Return whether a change only mends the fit of a stronger one nearby, whose true shape is not among `FORMS`."""
    days_apart = abs(change.anchor - stronger.anchor)
    if change.channel != stronger.channel:
        return days_apart <= 7 and abs(change.size) < 2 * abs(stronger.size) and change.form == stronger.form
    overlap = min(change.anchor, stronger.anchor) - max(change.first, stronger.first)
    return days_apart < 30 and overlap > 0.7 * min(LENGTHS[change.row], LENGTHS[stronger.row])


class _Search:
    """A greedy search for the changes in one window of the tracks."""

    def __init__(self, tracks: Sequence[Track], main: str, cleanings: Cleanings) -> None:
        """Prepare a scan of each track, and list the channels that a change can be blamed on."""
        first, last = _extent(tracks)
        self._anchors = np.arange(first, last + 2)
        self._scans = [Scan(track, first, len(self._anchors)) for track in tracks]
        self._main = main
        self._cleanings = cleanings
        others = list(dict.fromkeys(track.reference for track in tracks if track.reference))
        self._channels = [main, *others]
        if others and not tracks[0].reference:  # only the clear sky can show that all the sensors changed
            self._channels.append(ALL)

    def run(self) -> list[Change]:
        """Return the changes, adding the likeliest one at a time until no other is likely enough."""
        changes: list[Change] = []
        for _ in range(_MOST_CHANGES):
            change = self._best_change(changes)
            if change is None:
                break
            changes.append(change)
            if len(changes) > 1:  # the others were sized and dated with this one still in the data
                for _ in range(_REFIT_ROUNDS):
                    self._refit_around(change.anchor, changes)
        return changes

    def _refit_around(self, day: int, changes: list[Change]) -> None:
        """Fit each change near a day again, given all the others. Replace it in `changes`, or drop it if it is gone."""
        nearby = [change for change in changes if abs(change.anchor - day) < _REFIT_DAYS]
        for old in nearby:
            changes.remove(old)
            if new := self._best_change(changes, near=old.anchor):
                changes.append(new)

    def _best_change(self, known: Sequence[Change], near: int | None = None) -> Change | None:
        """Return the likeliest change beyond the `known` ones, with any rival, or None if it is not likely enough.

        If `near` is given, only changes within two months of that day are considered.
        """
        scores = []
        for scan in self._scans:
            remainder = subtract_changes(scan.track, known, self._main)
            scores.append(scan.scores(remainder.values).astype(np.float32))
        candidates = (self._best_change_of(channel, scores, near) for channel in self._channels)
        ranked = sorted(filter(None, candidates), key=lambda change: -change.score)
        if not ranked or ranked[0].score < _LEAST_SCORE:
            return None
        best = ranked[0]
        for other in ranked[1:]:
            is_close = other.score > best.score - _RIVAL_MARGIN and abs(other.anchor - best.anchor) < _RIVAL_DAYS
            if is_close and ALL not in (other.channel, best.channel):
                return replace(best, rival=other.channel)
        return best

    def _best_change_of(self, channel: str, scores: Sequence[_Table], near: int | None) -> Change | None:
        """Return the likeliest change in one channel, given each track's scores, or None if none beats no change."""
        total, size, compared = self._pool_tracks(channel, scores)
        cleaned = np.zeros(len(self._anchors), bool)
        for day in self._cleanings.get(channel or self._main, ()):
            cleaned |= self._anchors == day
        # A recovery is a step up, or the end of a ramp or box of low readings, on the day of a noted cleaning.
        recovery = cleaned & ((size < 0) == (_IS_RAMP | _IS_BOX))
        likelihood = size * total / 2 - _FORM_COSTS + _CLEANING_BONUS * recovery
        likelihood -= {self._main: 0, ALL: _ALL_SENSORS_COST}.get(channel, _OTHER_SENSOR_COST)
        likelihood[_implausible_shapes(size, compared, cleaned, recovery)] = 0
        if near is not None:
            likelihood[:, abs(self._anchors - near) > _MOST_REFIT_SHIFT] = 0
        row, column = divmod(int(likelihood.argmax()), likelihood.shape[1])
        score = float(likelihood[row, column])
        if score <= 0:
            return None
        column = _choose_anchor(likelihood[row], recovery[row], column)
        anchor = int(self._anchors[column])
        return Change(channel, row, anchor, float(size[row, column]), score, bool(compared[row, column]))

    def _pool_tracks(self, channel: str, scores: Sequence[_Table]) -> tuple[_Table, _Table, Mask]:
        """Combine the tracks' scores for a change in one channel, for each shape and anchor.

        Return the total score, the fitted size, and whether other sensors tell more of it than the clear sky does.
        """
        total = np.zeros_like(scores[0])
        information = np.zeros_like(total)
        sky_information = np.zeros_like(total)
        for track_scores, scan in zip(scores, self._scans, strict=True):
            loading = _loading(channel, self._main, scan.track)
            total += loading * track_scores
            information += loading**2 * scan.information
            if not scan.track.reference:
                sky_information += loading**2 * scan.information
        size = np.asarray(total / np.maximum(information, 1e-9), np.float32)
        return total, size, information > 2 * sky_information


def _implausible_shapes(size: _Table, compared: Mask, cleaned: Mask, recovery: Mask) -> Mask:
    """Return the shapes and anchors to rule out: ramps that are unlike dirt, doubtful boxes, and tiny changes."""
    too_quick = ~cleaned & (LENGTHS[:, None] < np.where(compared, _SHORTEST_RAMP_COMPARED, _SHORTEST_RAMP_ALONE))
    unlike_dirt = _IS_RAMP & ((size > 0) | too_quick)
    doubtful_box = _IS_BOX & ~(compared & (abs(size) > LEAST_BOX))  # against the sky alone, a box is smoke
    # Changes somewhat too small to report are taken out too, or they would bend the fit of their neighbours.
    too_small = abs(size) < 0.6 * np.where(compared, LEAST_COMPARED, LEAST_ALONE) / (1 + recovery)
    return np.asarray(unlike_dirt | doubtful_box | too_small)


def _choose_anchor(likelihood: Floats, recovery: Mask, peak: int) -> int:
    """Return the index of the day to date a change by, given each day's log-likelihood and the index of their `peak`.

    A noted cleaning nearby comes first: a note can be a day or two late, and one odd day can move the peak as far.
    Otherwise cloud may hide the true day, so the middle one of the likely days is taken if it is nearly as likely.
    """
    distance = abs(np.arange(len(likelihood)) - peak)
    noted = np.flatnonzero(recovery & (likelihood > 0) & (distance <= _CLEANING_REACH))
    if len(noted):
        return int(noted[distance[noted].argmin()])
    if peak == len(likelihood) - 1:
        return peak
    best = float(likelihood[peak])
    cumulative_odds = np.cumsum(np.exp(likelihood - best) * (distance < _DATING_REACH))
    middle = int(np.searchsorted(cumulative_odds, cumulative_odds[-1] / 2))
    if likelihood[middle] > best - 1:
        return middle
    return peak
