"""Readings that are not merely off but meaningless: dead, stuck or swapped sensors, and a tracker off the sun."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Mask
from ..geometry.planes import facing
from ..quality import thresholds
from .calendar import Calendar
from .daylight import Daylight
from .findings import Finding, Kind
from .sensors import Sensors
from .statistics import runs

_GLOOM, _STORM_MINUTES = 20.0, 180  # a storm can be as dark, but it fades in and out, and passes
_SAME_FAULT_DAYS = {"tracker": 45}  # a fault that is back within this many days, or else a week, is one finding


@dataclass
class _Spell:
    kind: Kind
    channel: str
    what: str
    advice: str
    first: int
    last: int
    start: int
    end: int
    days: int = 1
    mended: bool = False


class Outages:
    """Finds them day by day, and blanks their readings so that no other test trips over them."""

    def __init__(self, sensors: Sensors) -> None:
        self._sensors = sensors
        self._spells: list[_Spell] = []
        self._latest: dict[tuple[Kind, str, str], _Spell] = {}

    def add(self, day: Daylight) -> None:
        """Look at one more day."""
        sensors = self._sensors
        for channel in sensors.channels:
            self._stuck(day, channel)
        if sensors.horizontal:
            self._swapped(day)
        for channel in sensors.channels:
            if channel not in sensors.beams:
                self._dead(day, channel)
        if sensors.horizontal:
            self._tracker(day)

    def findings(self, calendar: Calendar) -> list[Finding]:
        """One for each spell."""
        found = []
        for spell in self._spells:
            some = f"on {spell.days} days " if spell.days <= spell.last - spell.first else ""
            when = calendar.during(spell.first, spell.last)
            message = f"{spell.channel} {spell.what} {some}{when}; check {spell.advice}"
            found.append(Finding(spell.kind, spell.channel, spell.start, spell.end, message, not spell.mended))
        return found

    def _note(
        self, day: Daylight, kind: Kind, channel: str, bad: Mask, good: Mask, what: str, advice: str, other: str = ""
    ) -> None:
        """The slots in `bad` show the fault, and those in `good` its absence. `other` sets spells apart."""
        spell = self._latest.get((kind, channel, other))
        if bad.any():
            start, end = day.span(bad)
            if spell and (not spell.mended or day.day - spell.last <= _SAME_FAULT_DAYS.get(kind, 7)):
                spell.last, spell.end, spell.days, spell.mended = day.day, end, spell.days + 1, False
            else:
                spell = self._latest[kind, channel, other] = _Spell(
                    kind, channel, what, advice, day.day, day.day, start, end
                )
                self._spells.append(spell)
        if spell and (good & (day.stamps > spell.end)).sum() >= day.slots(60):
            spell.mended = True

    def _dead(self, day: Daylight, channel: str) -> None:
        values = day.readings[channel]
        # A sensor that may face the ground rightly reads next to nothing all through a dull day.
        dark = values < (thresholds.DARK if channel in self._sensors.uncompared else thresholds.LASTING_DARK)
        bad = _lasting(dark & (day.elevation > 8), day.slots(60, 2))
        for start, stop in runs(bad):
            bad[start:stop] = stop - start > day.slots(_STORM_MINUTES) or _is_sudden(values, start, stop)
        what, advice = "read nothing with the sun up", "its cable, and for a cover or snow on it"
        self._note(day, "dead", channel, bad, values > 10, what, advice)
        if bad.any():
            values[dark] = np.nan
        wild = values > thresholds.LASTING_BRIGHT
        bad = wild & ((wild & (day.elevation < 6)).sum() >= day.slots(15))  # no mere gain makes so much of a low sun
        what, advice = "read more than any sky gives", "its cable, and the logger's input"
        self._note(day, "dead", channel, bad, values < thresholds.LASTING_BRIGHT, what, advice, "wild")
        values[bad] = np.nan

    def _stuck(self, day: Daylight, channel: str) -> None:
        values = day.readings[channel]
        least = thresholds.STUCK_LEAST_BEAM if channel in self._sensors.beams else thresholds.STUCK_LEAST_MEAN
        telling = abs(values) > least
        same = _lasting((values[1:] == values[:-1]) & telling[1:], day.slots(90, 5))
        bad = np.zeros(len(values), bool)
        bad[1:] |= same
        bad[:-1] |= same
        what = f"was stuck at {values[bad][0]:.0f} W/m2" if bad.any() else ""
        self._note(day, "stuck", channel, bad, np.isfinite(values) & ~bad, what, "the instrument and its logger")
        values[bad] = np.nan

    def _swapped(self, day: Daylight) -> None:
        sensors, cos = self._sensors, day.sun.cos_zenith
        ghi_name, dni_name, dhi_name = sensors.horizontal[0], next(iter(sensors.beams), ""), sensors.diffuse or ""
        unknown = np.full(len(cos), np.nan)
        ghi, dni, dhi = (day.readings.get(name, unknown) for name in (ghi_name, dni_name, dhi_name))
        closes = _near(ghi, dni * cos + dhi, 0.15) & (dni > 300) & (cos < 0.75)  # a high sun closes either way
        tests = []
        if dni_name and dhi_name:
            tests.append((ghi_name, dni_name, _near(dni, ghi * cos + dhi, 0.05) & (ghi > 1.3 * day.clear), closes))
            tests.append((dni_name, dhi_name, _near(ghi, dhi * cos + dni, 0.05) & (dhi > 1.1 * ghi), closes))
        if dhi_name:
            sunny = (dhi > 1.5 * ghi) & (dhi > 0.6 * day.clear)
            tests.append(
                (ghi_name, dhi_name, sunny & (np.isnan(dni) | _near(dhi, dni * cos + ghi, 0.1)), ghi > 1.5 * dhi)
            )
        for name, plane in sensors.panels.items():
            gain = day.beam_share * np.maximum(facing(plane, day.sun).cos_incidence, 0) / cos + 1 - day.beam_share
            poa = day.readings[name]
            apart = abs(np.log(gain)) > 0.15
            crossed = apart & _near(ghi, poa * gain, 0.07) & _near(poa, day.clear, 0.15)
            tests.append((ghi_name, name, crossed, apart & _near(poa, ghi * gain, 0.1)))
        for one, other, crossed, straight in tests:
            bad = crossed & (day.elevation > 15)
            bad &= bad.sum() >= max(day.slots(90, 2), straight.sum() / 2)
            self._note(day, "swapped", one, bad, straight, f"was swapped with {other}", "their wires and names", other)
            spell = self._latest.get(("swapped", one, other))
            if spell and not spell.mended and day.day - spell.last < 30:  # cloud hides a swap, but does not mend it
                day.readings[one][:] = day.readings[other][:] = np.nan
                return

    def _tracker(self, day: Daylight) -> None:
        sensors = self._sensors
        if not sensors.beams and not sensors.diffuse:
            return
        ghi, index = day.readings[sensors.horizontal[0]], day.index(sensors.horizontal[0])
        sunny = day.cloudless(index) & (index > 0.85) & (day.elevation > 15)
        shares = {name: day.readings[name] * day.sun.cos_zenith / np.maximum(ghi, 1) for name in sensors.beams}
        if sensors.diffuse:
            shares[sensors.diffuse] = 1 - day.readings[sensors.diffuse] / np.maximum(ghi, 1)
        told = np.zeros(len(ghi), bool)  # one tracker carries both the pyrheliometer and the shading ball
        for name, share in shares.items():
            lost = sunny & (share < 0.2)
            lost &= lost.sum() >= day.slots(90, 3)
            own = lost & ((lost & ~told).sum() >= day.slots(90, 3))
            if name == sensors.diffuse:
                what, advice = "was not shaded from a clear sun", "the tracker, or the shadow band"
            else:
                what, advice = "saw no beam under a clear sky", "the tracker, and the pyrheliometer's window and cable"
            self._note(day, "tracker", name, own, sunny & (share > 0.5), what, advice)
            if lost.any():
                told |= lost
                day.readings[name][:] = np.nan


def _is_sudden(values: Floats, start: int, stop: int) -> bool:
    """Whether a dark spell has daylight, or a gap, close to either end."""
    return not (values[max(start - 2, 0) : stop + 2] < _GLOOM).all()


def _near(value: Floats, other: Floats, share: float) -> Mask:
    return (abs(value - other) < share * other) & (other > 50)


def _lasting(mask: Mask, slots: int) -> Mask:
    """The runs of at least `slots`."""
    kept = np.zeros(len(mask), bool)
    for start, stop in runs(mask) if mask.sum() >= slots else ():
        kept[start:stop] = stop - start >= slots
    return kept
