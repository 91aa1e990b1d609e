"""The faults that one record shows in a sensor, alone or beside the others.

These tests are stricter than the quality flags that they start from: a flag marks a doubt, but an alarm wakes someone.
A message lacks its channel's name at the start, and has `{since}` where the time belongs. `SensorWatch` fills both in.
Irradiances are in W/m2, and angles in degrees.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from heliolog.estimator.catalogue import BRIGHTEST, Catalogue
from heliolog.estimator.quality import thresholds
from heliolog.estimator.quality.validity import is_valid

from ..messages import Summary
from .standing import Cause, Severity

NIGHT_ZENITH = 96  # beyond this no twilight reaches a sensor
NIGHT_LIGHT = 50

_SILENCE = {"no_reply", "bad_reply", "port_error"}  # the device's own alarm tells of these
_NO_VALUE = {"invalid", "refused"}

_WEATHER_PATIENCE = 3  # times the delay, for what cloud can mimic for some minutes
_STORM_PATIENCE = 6  # likewise for a dark sky, and for rain that chills a thermopile
_NO_STORM_ZENITH = 70  # under a higher sun, no storm keeps a sensor this close to 0
_NO_STORM_READING = 1
_CHILLED_READING = -100  # cold rain can take a thermopile down to this

_CLEAR_SHARE = 0.6  # of the GHI above the air
_SUNNY_SHARE = 0.7
_NO_BEAM = 10
_CLOSURE_SHARE = 0.15
_CLOSURE_MARGIN = 60
_BORNE_OUT_SHARE = 0.05  # a second GHI sensor that is this close bears the first out
_CROSSED_CLOSURE_SHARE = 0.04  # components that add up this well the wrong way round are swapped


@dataclass(frozen=True)
class Moment:
    """One record, under its sun."""

    catalogue: Catalogue
    channels: Mapping[str, Summary]
    valid: Mapping[str, float]  # the means of the radiometers that passed the quality checks
    zenith: float
    cos_zenith: float
    ghi_extra: float  # above the air


def cause_alone(name: str, moment: Moment) -> Cause | None:
    """Return the fault that a channel's own figures show, if any."""
    summary = moment.channels[name]
    is_radiometer = moment.catalogue[name].component is not None
    severity: Severity = "fault" if is_radiometer else "warning"
    if "instrument_error" in summary.flags:
        text = "has been marked as wrong by its own instrument {since}; check its status, supply and range"
        return Cause("instrument", text, severity, group="instrument")
    if summary.mean is None:
        return _no_value(summary, severity)
    if "clipped" in summary.flags:
        text = "has been at the end of its input's range {since}; check its cable, and the range"
        return Cause("clipped", text, severity)
    if is_radiometer and moment.zenith > NIGHT_ZENITH and summary.mean > NIGHT_LIGHT and not _has_wild_sample(summary):
        check = "check the longitude's sign (west is negative), the clock, and whether the sensor is stuck"
        text = f"has read {summary.mean:.0f} W/m2 {{since}} with the sun down; {check}"
        return Cause("light_at_night", text, group="sun")
    return _dead_or_stuck(summary.mean, summary.flags, moment) or _impossible(name, summary.mean, severity, moment)


def _no_value(summary: Summary, severity: Severity) -> Cause | None:
    """Return a cause for a channel without a value, unless its whole device is silent."""
    if _NO_VALUE.isdisjoint(summary.flags) or not _SILENCE.isdisjoint(summary.flags):
        return None
    text = "has had no value {since}, though its device answers; check the sensor's cable and the profile"
    return Cause("dead", text, severity, group="no value")


def _dead_or_stuck(mean: float, flags: Collection[str], moment: Moment) -> Cause | None:
    """Return a cause for a sensor that sees no light by day, or whose reading does not change."""
    far_below_zero = _is_impossible(mean, flags)
    if "dark" in flags and not far_below_zero:
        text = f"has read {mean:z.0f} W/m2 {{since}} with the sun up; check its cable and cover"
        no_storm = moment.zenith < _NO_STORM_ZENITH and abs(mean) < _NO_STORM_READING
        return Cause("dead", text, group="sun", patience=1 if no_storm else _STORM_PATIENCE)
    if "stuck" not in flags:
        return None
    if abs(mean) < thresholds.DARK:  # this shows before the sun is high enough for `dark`
        return Cause("dead", "has read 0 W/m2 {since}, without a change; check its cable and cover", group="sun")
    return Cause("stuck", f"is stuck at {mean:zg} W/m2; check the instrument or logger that reads it", group="stuck")


def _impossible(name: str, mean: float, severity: Severity, moment: Moment) -> Cause | None:
    """Return a cause for a reading that no sky gives. A little too much light at twilight is not worth an alarm."""
    summary = moment.channels[name]
    component = moment.catalogue[name].component
    if not _is_impossible(mean, summary.flags):
        return None
    shown = mean
    patience = 1
    if _has_wild_sample(summary):
        shown = math.copysign(_largest_magnitude(summary), mean)
    elif component and mean > 0 and thresholds.LOW_SUN_ZENITH < moment.zenith <= NIGHT_ZENITH:
        return None
    elif _CHILLED_READING < mean < (moment.ghi_extra if component == "dhi" else 0):
        patience = _STORM_PATIENCE
    check = "check its gain, unit and wiring, and the site's place"
    text = f"has read {shown:.0f} W/m2 {{since}}, which no sky gives; {check}"
    return Cause("impossible", text, severity, patience=patience)


def _is_impossible(mean: float, flags: Collection[str]) -> bool:
    """Tell whether a mean is flagged impossible, and is more than a thermopile's offset."""
    return "impossible" in flags and not is_valid(mean, ["impossible"])


def _largest_magnitude(summary: Summary) -> float:
    """Return how far from 0 a record's furthest sample is."""
    return max(abs(summary.max or 0), abs(summary.min or 0))


def _has_wild_sample(summary: Summary) -> bool:
    """Tell whether a record has a sample that no sun gives, wherever it stands."""
    return _largest_magnitude(summary) > BRIGHTEST


def causes_compared(
    moment: Moment, doubted: Collection[str | None], blamed: Collection[str | None]
) -> dict[str, Cause]:
    """Return by channel the faults that only the other sensors show. A `doubted` sensor is compared with none.

    A third source may tell which of two GHI sensors is wrong only at some hours. At the others, their disagreement
    stays with the one that is already `blamed`.
    """
    means = {
        name: summary.mean
        for name, summary in moment.channels.items()
        if summary.mean is not None and name not in doubted
    }
    ghi_means = {name: means[name] for name in moment.catalogue.with_role("ghi") if name in means}
    if not ghi_means or moment.zenith > thresholds.DAY_ZENITH:
        return {}
    if outliers := [name for name in ghi_means if "outlier" in moment.channels[name].flags]:
        return _outliers(outliers, ghi_means)
    disputed = {name: mean for name, mean in ghi_means.items() if "disagrees" in moment.channels[name].flags}
    if len(disputed) > 1:
        return _undecided(disputed, blamed)
    ghi_name = "ghi" if "ghi" in ghi_means else next(iter(ghi_means))
    valid = {name: mean for name, mean in moment.valid.items() if name in means}
    if "dhi" in means and "swapped" in moment.channels["dhi"].flags:
        text = f"has read less than dhi {{since}}, {means[ghi_name]:.0f} against {means['dhi']:.0f} W/m2"
        return {ghi_name: Cause("swapped", f"{text}; check whether the two are swapped, and then its dome")}
    stalled = [
        name
        for name in moment.catalogue.with_role("dhi")
        if name in means and "band_stalled" in moment.channels[name].flags
    ]
    causes = _stalled_bands(stalled, ghi_name, means[ghi_name], moment)
    if "dhi" not in stalled:
        causes |= _against_components(ghi_name, valid, moment)
    return causes


def _outliers(outliers: Collection[str], ghi_means: Mapping[str, float]) -> dict[str, Cause]:
    """Return a cause for each GHI sensor that a third source shows to be wrong."""
    right = next((name for name in ghi_means if name not in outliers), None)
    if right is None:
        return {}
    causes = {}
    for name in outliers:
        text = f"has read {ghi_means[name]:.0f} W/m2 {{since}}, but {right} reads {ghi_means[right]:.0f}"
        causes[name] = Cause("disagree", f"{text} and another sensor bears that out; check its dome, level and gain")
    return causes


def _undecided(disputed: Mapping[str, float], blamed: Collection[str | None]) -> dict[str, Cause]:
    """Return one cause for GHI sensors that differ, where nothing tells which is right."""
    first = min(disputed, key=lambda name: name not in blamed)
    other = max(disputed, key=lambda name: abs(disputed[name] - disputed[first]))
    text = f"has read {disputed[first]:.0f} W/m2 {{since}}, but {other} reads {disputed[other]:.0f}"
    check = "and no third sensor tells which is right; check both domes, levels and gains"
    return {first: Cause("disagree", f"{text} {check}")}


def _stalled_bands(stalled: Collection[str], ghi_name: str, ghi: float, moment: Moment) -> dict[str, Cause]:
    """Return a cause for each of the `stalled` DHI sensors, if the sky is clear. Their flag also stands under cloud."""
    if ghi <= _CLEAR_SHARE * moment.ghi_extra:
        return {}
    text = f"has been as high as {ghi_name} under a clear sky {{since}}; check that the band or tracker moves"
    return dict.fromkeys(stalled, Cause("band_stalled", text, patience=_WEATHER_PATIENCE))


def _against_components(ghi_name: str, valid: Mapping[str, float], moment: Moment) -> dict[str, Cause]:
    """Return a cause for each pyrheliometer that misses the sun, or else for components that do not add up."""
    if ghi_name not in valid or moment.zenith > thresholds.HIGH_SUN_ZENITH:
        return {}
    ghi = valid[ghi_name]
    dhi = valid.get("dhi")
    causes = {}
    for name in moment.catalogue.with_role("dni"):
        if name in valid and _misses_the_sun(ghi, valid[name], dhi, moment):
            text = f"has read {valid[name]:z.0f} W/m2 {{since}} in sunshine; check its tracker, cable and window"
            causes[name] = Cause("dead", text, patience=_WEATHER_PATIENCE)
    if "dni" in valid and "dni" not in causes and dhi is not None and not _adds_up(ghi, valid["dni"], dhi, moment):
        causes[ghi_name] = _closure(ghi_name, valid, moment)
    return causes


def _misses_the_sun(ghi: float, dni: float, dhi: float | None, moment: Moment) -> bool:
    """Tell whether a pyrheliometer sees no beam although GHI, and DHI if there is one, show that there is."""
    if dni >= _NO_BEAM:
        return False
    if dhi is None:
        return ghi > _SUNNY_SHARE * moment.ghi_extra
    return ghi - dhi > _NO_BEAM and not _adds_up(ghi, dni, dhi, moment)


def _adds_up(ghi: float, dni: float, dhi: float, moment: Moment) -> bool:
    """Tell whether GHI is near enough to the sum of its parts."""
    total = dni * moment.cos_zenith + dhi
    return abs(ghi - total) < max(_CLOSURE_SHARE * max(ghi, total), _CLOSURE_MARGIN)


def _closure(ghi_name: str, valid: Mapping[str, float], moment: Moment) -> Cause:
    """Return the cause for components that do not add up, with the likeliest things to check."""
    ghi = valid[ghi_name]
    dni = valid["dni"]
    dhi = valid["dhi"]
    peers = [valid[name] for name in moment.catalogue.with_role("ghi") if name in valid and name != ghi_name]
    if abs(dni - ghi * moment.cos_zenith - dhi) < _CROSSED_CLOSURE_SHARE * dni:
        check = f"they add up with {ghi_name} and dni swapped, so check their wiring, the tracker"
    elif any(abs(peer - ghi) < _BORNE_OUT_SHARE * ghi for peer in peers):
        check = "a second sensor bears it out, so check the tracker"
    else:
        check = "check the tracker, the domes"
    total = dni * moment.cos_zenith + dhi
    text = f"has been {ghi:.0f} W/m2 {{since}}, but dni and dhi add up to {total:.0f}; {check} and the gains"
    return Cause("closure", text, patience=_WEATHER_PATIENCE)
