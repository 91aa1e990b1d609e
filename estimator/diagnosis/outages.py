"""Finds readings that are not merely off but meaningless: dead, stuck or swapped sensors, and a tracker off the sun.

Each check marks the slots of a day that show its fault, and the slots that show the fault's absence. Faulty slots open
or extend a spell, an hour of sound ones after them mends it, and each spell becomes one finding.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Mask
from ..geometry.planes import facing
from ..quality import thresholds
from .calendar import Calendar
from .daylight import Daylight
from .findings import Finding, Kind
from .sensors import Sensors
from .statistics import runs

# A storm can be as dark as a dead sensor, but it fades in and out, and passes.
_GLOOM = 20.0  # W/m2
_STORM_MINUTES = 180

_LEAST_ALIVE = 10  # W/m2
_HIGH_SUN = 15  # degrees; swaps and the tracker are judged only above this
_LEAST_DARK_MINUTES = 60
_LEAST_WILD_MINUTES = 15
_LEAST_FAULT_MINUTES = 90  # of being stuck, swapped or off the sun
_MENDING_MINUTES = 60
_SWAP_MEMORY_DAYS = 30  # cloud hides a swap, but does not mend it

# A fault that is back within this many days is part of the same finding.
_SAME_FAULT_DAYS = 7
_SAME_TRACKER_FAULT_DAYS = 45


class _Fault(NamedTuple):
    """One way in which a sensor can fail, with the words for its message."""

    kind: Kind
    symptom: str
    advice: str  # what to check
    variant: str = ""  # keeps apart the spells of one kind on one channel


_DARK = _Fault("dead", "read nothing with the sun up", "its cable, and for a cover or snow on it")
_WILD = _Fault("dead", "read more than any sky gives", "its cable, and the logger's input", variant="wild")
_UNSHADED = _Fault("tracker", "was not shaded from a clear sun", "the tracker, or the shadow band")
_NO_BEAM = _Fault("tracker", "saw no beam under a clear sky", "the tracker, and the pyrheliometer's window and cable")


@dataclass
class _Spell:
    """The time for which one channel has had one fault."""

    fault: _Fault
    channel: str
    first: int  # this and `last` are days since 1970
    last: int
    start: int  # this and `end` are seconds since 1970
    end: int
    days: int = 1  # on which the fault was seen
    mended: bool = False

    def continues_on(self, day: int) -> bool:
        """Return whether the same fault on a later day belongs to this spell, being unmended or soon back."""
        limit = _SAME_TRACKER_FAULT_DAYS if self.fault.kind == "tracker" else _SAME_FAULT_DAYS
        return not self.mended or day - self.last <= limit


class _SwapEvidence(NamedTuple):
    """What one day's slots say about whether two channels have been exchanged."""

    channel: str
    other: str
    crossed: Mask  # the readings make sense only if exchanged
    straight: Mask  # the readings make sense as they are


class Outages:
    """Finds outages day by day, and sets their readings to NaN so that no other test trips over them."""

    def __init__(self, sensors: Sensors) -> None:
        """Start with no spells."""
        self._sensors = sensors
        self._spells: list[_Spell] = []
        self._latest: dict[tuple[Kind, str, str], _Spell] = {}  # by kind, channel and variant

    def add(self, day: Daylight) -> None:
        """Run every check on the next day, and blank its meaningless readings in place."""
        sensors = self._sensors
        for channel in sensors.channels:
            self._check_stuck(day, channel)
        if sensors.horizontal:
            self._check_swapped(day)
        for channel in sensors.channels:
            if channel not in sensors.beams:
                self._check_dark(day, channel)
                self._check_wild(day, channel)
        if sensors.horizontal:
            self._check_tracker(day)

    def findings(self, calendar: Calendar) -> list[Finding]:
        """Return a finding for each spell, which is ongoing unless the spell was mended."""
        findings = []
        for spell in self._spells:
            fault = spell.fault
            when = calendar.during(spell.first, spell.last)
            if spell.days <= spell.last - spell.first:  # it was not seen on every day
                when = f"on {spell.days} days {when}"
            message = f"{spell.channel} {fault.symptom} {when}; check {fault.advice}"
            findings.append(Finding(fault.kind, spell.channel, spell.start, spell.end, message, not spell.mended))
        return findings

    def _update_spell(self, day: Daylight, channel: str, fault: _Fault, faulty: Mask, sound: Mask) -> _Spell | None:
        """Open or extend a spell with a day's `faulty` slots, and mend it if an hour of `sound` slots follows them.

        Return the channel's latest spell of this fault, or None if it has had none.
        """
        key = (fault.kind, channel, fault.variant)
        spell = self._latest.get(key)
        if faulty.any():
            start, end = day.span(faulty)
            if spell and spell.continues_on(day.day):
                spell.last = day.day
                spell.end = end
                spell.days += 1
                spell.mended = False
            else:
                spell = _Spell(fault, channel, day.day, day.day, start, end)
                self._latest[key] = spell
                self._spells.append(spell)
        if spell and (sound & (day.stamps > spell.end)).sum() >= day.slot_count(_MENDING_MINUTES):
            spell.mended = True
        return spell

    def _check_dark(self, day: Daylight, channel: str) -> None:
        """Note and blank a sensor that reads nothing for an hour with the sun up, unless a storm explains it."""
        values = day.readings[channel]
        limit = thresholds.LASTING_DARK
        if channel in self._sensors.uncompared:
            limit = thresholds.DARK  # it may face the ground, and rightly read next to nothing all through a dull day
        dark = values < limit
        dead = _long_runs(dark & (day.elevation > 8), day.slot_count(_LEAST_DARK_MINUTES, least=2))
        for start, stop in runs(dead):
            dead[start:stop] = stop - start > day.slot_count(_STORM_MINUTES) or _is_sudden(values, start, stop)
        self._update_spell(day, channel, _DARK, dead, values > _LEAST_ALIVE)
        if dead.any():
            values[dark] = np.nan

    def _check_wild(self, day: Daylight, channel: str) -> None:
        """Note and blank readings above any sky's, if they also come at low sun, where no mere gain could make them."""
        values = day.readings[channel]
        wild = values > thresholds.LASTING_BRIGHT
        wild &= (wild & (day.elevation < 6)).sum() >= day.slot_count(_LEAST_WILD_MINUTES)
        self._update_spell(day, channel, _WILD, wild, values < thresholds.LASTING_BRIGHT)
        values[wild] = np.nan

    def _check_stuck(self, day: Daylight, channel: str) -> None:
        """Note and blank readings that keep exactly one value, well away from 0, for 90 minutes or more."""
        values = day.readings[channel]
        least = thresholds.STUCK_LEAST_BEAM if channel in self._sensors.beams else thresholds.STUCK_LEAST_MEAN
        repeats = (values[1:] == values[:-1]) & (abs(values[1:]) > least)
        repeats = _long_runs(repeats, day.slot_count(_LEAST_FAULT_MINUTES, least=5))
        stuck = np.zeros(len(values), bool)
        stuck[1:] |= repeats
        stuck[:-1] |= repeats
        symptom = f"was stuck at {values[stuck][0]:.0f} W/m2" if stuck.any() else ""
        fault = _Fault("stuck", symptom, "the instrument and its logger")
        self._update_spell(day, channel, fault, stuck, np.isfinite(values) & ~stuck)
        values[stuck] = np.nan

    def _check_swapped(self, day: Daylight) -> None:
        """Note pairs of channels that seem exchanged, and blank the whole day of the first pair that still is."""
        for channel, other, crossed, straight in (*self._component_swaps(day), *self._panel_swaps(day)):
            swapped = crossed & (day.elevation > _HIGH_SUN)
            swapped &= swapped.sum() >= max(day.slot_count(_LEAST_FAULT_MINUTES, least=2), straight.sum() / 2)
            fault = _Fault("swapped", f"was swapped with {other}", "their wires and names", variant=other)
            spell = self._update_spell(day, channel, fault, swapped, straight)
            if spell and not spell.mended and day.day - spell.last < _SWAP_MEMORY_DAYS:
                day.readings[channel][:] = np.nan
                day.readings[other][:] = np.nan
                return

    def _component_swaps(self, day: Daylight) -> Iterator[_SwapEvidence]:
        """Yield the evidence of closure on each pair of GHI, DNI and DHI. A station without DHI gives none."""
        dhi_name = self._sensors.diffuse
        if not dhi_name:
            return
        ghi_name = self._sensors.horizontal[0]
        ghi = day.readings[ghi_name]
        dhi = day.readings[dhi_name]
        dni = np.full(len(ghi), np.nan)
        cos_zenith = day.sun.cos_zenith
        if self._sensors.beams:
            dni_name = self._sensors.beams[0]
            dni = day.readings[dni_name]
            # A high sun is left out, because it closes either way.
            closes = _is_near(ghi, dni * cos_zenith + dhi, 0.15) & (dni > 300) & (cos_zenith < 0.75)
            crossed = _is_near(dni, ghi * cos_zenith + dhi, 0.05) & (ghi > 1.3 * day.clear_ghi)
            yield _SwapEvidence(ghi_name, dni_name, crossed, closes)
            crossed = _is_near(ghi, dhi * cos_zenith + dni, 0.05) & (dhi > 1.1 * ghi)
            yield _SwapEvidence(dni_name, dhi_name, crossed, closes)
        dhi_has_sun = (dhi > 1.5 * ghi) & (dhi > 0.6 * day.clear_ghi)
        crossed = dhi_has_sun & (np.isnan(dni) | _is_near(dhi, dni * cos_zenith + ghi, 0.1))
        yield _SwapEvidence(ghi_name, dhi_name, crossed, ghi > 1.5 * dhi)

    def _panel_swaps(self, day: Daylight) -> Iterator[_SwapEvidence]:
        """Yield the evidence on the station's GHI and each panel sensor, where a clear sky would set them apart."""
        ghi_name = self._sensors.horizontal[0]
        ghi = day.readings[ghi_name]
        for name, plane in self._sensors.panels.items():
            poa_global = day.readings[name]
            cos_aoi = np.maximum(facing(plane, day.sun).cos_aoi, 0)
            tilt_gain = day.beam_share * cos_aoi / day.sun.cos_zenith + 1 - day.beam_share
            distinct = abs(np.log(tilt_gain)) > 0.15
            crossed = distinct & _is_near(ghi, poa_global * tilt_gain, 0.07) & _is_near(poa_global, day.clear_ghi, 0.15)
            straight = distinct & _is_near(poa_global, ghi * tilt_gain, 0.1)
            yield _SwapEvidence(ghi_name, name, crossed, straight)

    def _check_tracker(self, day: Daylight) -> None:
        """Note DNI and DHI sensors that show almost no beam while GHI shows a clear sun, and blank their whole day."""
        sensors = self._sensors
        if not sensors.beams and not sensors.diffuse:
            return
        ghi = day.readings[sensors.horizontal[0]]
        index = day.clear_sky_index(sensors.horizontal[0])
        sunny = day.cloudless(index) & (index > 0.85) & (day.elevation > _HIGH_SUN)
        beam_shares = {name: day.readings[name] * day.sun.cos_zenith / np.maximum(ghi, 1) for name in sensors.beams}
        if sensors.diffuse:
            beam_shares[sensors.diffuse] = 1 - day.readings[sensors.diffuse] / np.maximum(ghi, 1)
        least_slots = day.slot_count(_LEAST_FAULT_MINUTES, least=3)
        reported = np.zeros(len(ghi), bool)  # one tracker carries both the pyrheliometer and the shading ball
        for name, beam_share in beam_shares.items():
            off_sun = sunny & (beam_share < 0.2)
            off_sun &= off_sun.sum() >= least_slots
            is_new = (off_sun & ~reported).sum() >= least_slots
            fault = _UNSHADED if name == sensors.diffuse else _NO_BEAM
            self._update_spell(day, name, fault, off_sun & is_new, sunny & (beam_share > 0.5))
            if off_sun.any():
                reported |= off_sun
                day.readings[name][:] = np.nan


def _is_sudden(values: Floats, start: int, stop: int) -> bool:
    """Return whether the dark slots from `start` to `stop` have daylight, or a gap, within two slots of either end."""
    return not (values[max(start - 2, 0) : stop + 2] < _GLOOM).all()


def _is_near(value: Floats, expected: Floats, share: float) -> Mask:
    """Return where an irradiance is within a share of the expected one, and the expected one is over 50 W/m2."""
    return (abs(value - expected) < share * expected) & (expected > 50)


def _long_runs(mask: Mask, least_slots: int) -> Mask:
    """Return a mask with only those runs of True that are at least `least_slots` long."""
    kept = np.zeros(len(mask), bool)
    if mask.sum() < least_slots:
        return kept
    for start, stop in runs(mask):
        kept[start:stop] = stop - start >= least_slots
    return kept
