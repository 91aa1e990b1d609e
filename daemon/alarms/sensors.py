"""What a record says of each sensor: that it is wrong and how, that it is well, or nothing.

`sensor_causes` finds the faults that a record shows. The absence of a fault does not clear an alarm, because most
faults hide at night or under cloud. An alarm clears only on a record in which its fault would have shown.
"""

from collections.abc import Collection, Mapping

import numpy as np

from heliolog.config import StationFile
from heliolog.config.times import DAY, to_datetime
from heliolog.estimator.catalogue import COMPONENTS, Catalogue
from heliolog.estimator.geometry.sun import solar_position
from heliolog.estimator.quality.thresholds import DAY_ZENITH, HIGH_SUN_ZENITH
from heliolog.estimator.quality.validity import is_valid

from ..messages import Alarm, Record, Summary
from ..settings import site_of
from .sensor_causes import NIGHT_ZENITH, Moment, cause_alone, causes_compared
from .standing import Cause

PREFIX = "sensor."

_KINDS_ALONE = ("instrument", "dead", "clipped", "light_at_night", "stuck", "impossible")  # they need no other sensor
# One fault can show as two kinds, by day and by night. So only a whole day without its kind outdates an alarm.
_OUTDATED_SECONDS = DAY

# What it takes to clear an alarm. Irradiances are in W/m2.
_AGREEMENT_SHARE = 0.12  # with no margin, since a gain that is still wrong is within any margin in weak light
_LEAST_BEAM = 50
_LEAST_GHI_FOR_SENSORS = 150  # to compare two GHI sensors
_LEAST_GHI_FOR_COMPONENTS = 100
_SHADOW_RATIO = 0.8  # of DHI to GHI


class SensorWatch:
    """Turns one record after another into evidence for and against each sensor's alarm."""

    def __init__(self, config: StationFile, catalogue: Catalogue) -> None:
        self._site = site_of(config)
        self._zone = config.station.zone
        self._catalogue = catalogue
        self._radiometers = [name for component in COMPONENTS for name in catalogue.with_role(component)]
        # GHI comes first, so that it leads an alarm about several channels.
        self._names = list(dict.fromkeys([*self._radiometers, *catalogue]))
        self._previous: Mapping[str, Summary] = {}
        self._since: dict[str, tuple[str, int]] = {}  # the kind of fault that a channel shows, and since when
        self._seconds_unseen: dict[str, int] = {}  # for which the kind of a channel's alarm has not shown

    def judge(
        self,
        record: Record,
        standing: Mapping[str, Alarm],
        excused: Collection[str] = (),
        revision: int = 0,
        *,
        once: bool = False,
    ) -> dict[str, Cause | None]:
        """Return by alarm id the cause that a record shows, or None if it shows the sensor to be well.

        A sensor that cannot be judged now is left out, as are the `excused` channels, whose device is at fault.
        `revision` is that of the station file in force. With `once` the record is a single reading, and no message
        says since when.
        """
        moment = self._moment_of(record)
        names = [name for name in self._names if name in record.channels and name not in excused]
        alone = {name: cause for name in names if (cause := cause_alone(name, moment))}
        causes = _with_comparisons(alone, moment, standing.values())

        evidence: dict[str, Cause | None] = {}
        for name in names:
            alarm = standing.get(PREFIX + name)
            cause = causes.get(name)
            if alarm is None or (cause is not None and cause.kind == alarm.kind):
                self._seconds_unseen[name] = 0
            else:
                self._seconds_unseen[name] = self._seconds_unseen.get(name, 0) + record.seconds
            if cause:
                # The day tells more: by night a stuck sensor only shows light.
                sure = name in alone and moment.zenith < DAY_ZENITH
                supersedes = sure and self._seconds_unseen[name] > _OUTDATED_SECONDS
                message = self._message(name, cause, record, once=once)
                evidence[PREFIX + name] = cause._replace(message=message, channel=name, supersedes=supersedes)
            elif alarm is None or self._is_well(name, alarm, moment, changed=alarm.revision not in (0, revision)):
                self._since.pop(name, None)
                evidence[PREFIX + name] = None
        self._previous = record.channels
        return evidence

    def _moment_of(self, record: Record) -> Moment:
        """Return a record with the sun at its middle."""
        sun = solar_position(np.array([record.time - record.seconds / 2]), self._site)
        valid = {
            name: summary.mean
            for name, summary in record.channels.items()
            if name in self._radiometers and summary.mean is not None and is_valid(summary.mean, summary.flags)
        }
        cos_zenith = float(sun.cos_zenith[0])
        ghi_extra = float(sun.dni_extra[0]) * cos_zenith
        return Moment(self._catalogue, record.channels, valid, float(sun.zenith[0]), cos_zenith, ghi_extra)

    def _message(self, name: str, cause: Cause, record: Record, *, once: bool) -> str:
        """Complete a cause's message with the channel's name, and the time since which it has shown this fault."""
        if name not in self._since or self._since[name][0] != cause.kind:
            self._since[name] = (cause.kind, record.time - record.seconds)
        start = to_datetime(self._since[name][1], self._zone)
        if once:
            since = ""
        elif start.date() == to_datetime(record.time, self._zone).date():
            since = start.strftime(" since %H:%M")
        else:
            since = start.strftime(" since %Y-%m-%d %H:%M")
        return name + " " + cause.message.replace(" {since}", since, 1)

    def _is_well(self, name: str, alarm: Alarm, moment: Moment, *, changed: bool) -> bool:
        """Tell whether an alarm's fault would show in this record, if it were still there.

        `changed` says that the station file has changed since the alarm, which may itself have been the fix.
        """
        if moment.channels[name].mean is None:
            return False
        if name not in self._radiometers or alarm.kind == "instrument":
            return True
        if name not in moment.valid:
            return False
        is_day = moment.zenith < DAY_ZENITH
        if alarm.kind == "light_at_night":
            return moment.zenith > NIGHT_ZENITH or (changed and is_day)
        if alarm.kind == "stuck":
            return is_day and self._has_moved(name, moment)
        if alarm.kind == "dead" and self._catalogue[name].component == "dni":
            return is_day and moment.valid[name] > _LEAST_BEAM
        if alarm.kind in _KINDS_ALONE:
            return is_day
        diffuse = name if self._catalogue[name].component == "dhi" else "dhi"
        if alarm.kind == "disagree" or diffuse not in moment.channels:
            return is_day and (changed or _is_borne_out(name, moment))
        return _components_are_well(name, diffuse, alarm, moment)

    def _has_moved(self, name: str, moment: Moment) -> bool:
        """Tell whether a channel's reading changed within this record, or since the one before."""
        summary = moment.channels[name]
        previous = self._previous.get(name, summary).mean
        return summary.min != summary.max or previous not in (None, summary.mean)


def _with_comparisons(alone: Mapping[str, Cause], moment: Moment, standing: Collection[Alarm]) -> dict[str, Cause]:
    """Return the causes that channels show alone, and for the other channels those that a comparison shows."""
    doubted = {*alone, *(alarm.channel for alarm in standing if alarm.kind in _KINDS_ALONE)}
    blamed = {alarm.channel for alarm in standing if alarm.kind == "disagree"}
    tracker = next((alarm.channel for alarm in standing if _points_at_tracker(alarm.kind, alarm.channel)), None)
    causes = dict(alone)
    for name, cause in causes_compared(moment, doubted, blamed).items():
        # A failing tracker shows now as one kind and now as another, which must not be a second alarm.
        if tracker and _points_at_tracker(cause.kind, name):
            causes.setdefault(tracker, cause)
        else:
            causes.setdefault(name, cause)
    return causes


def _points_at_tracker(kind: str, channel: str | None) -> bool:
    """Tell whether a fault could be that of the tracker or band behind `dni` and `dhi`, not a further sensor's."""
    if kind in ("closure", "swapped"):
        return True
    return (kind, channel) in (("dead", "dni"), ("band_stalled", "dhi"))


def _is_borne_out(name: str, moment: Moment) -> bool:
    """Tell whether another GHI sensor agrees with this one in good light, or has been shown to be the wrong one."""
    peers = [peer for peer in moment.catalogue.with_role("ghi") if peer != name and peer in moment.channels]
    if any("outlier" in moment.channels[peer].flags for peer in peers):
        return True
    mean = moment.valid[name]
    agrees = any(_agree(mean, moment.valid[peer]) for peer in peers if peer in moment.valid)
    return mean > _LEAST_GHI_FOR_SENSORS and agrees


def _components_are_well(name: str, diffuse: str, alarm: Alarm, moment: Moment) -> bool:
    """Tell whether the sensor `diffuse` is shaded from a beam, and after a closure alarm whether the parts add up.

    Under cloud DHI equals GHI and there is no beam, whatever is wrong with the band or the tracker.
    """
    valid = moment.valid
    ghi_sensors = [sensor for sensor in moment.catalogue.with_role("ghi") if sensor in valid]
    if not ghi_sensors or diffuse not in valid or moment.zenith >= HIGH_SUN_ZENITH:
        return False
    ghi = valid[name if name in ghi_sensors else ghi_sensors[0]]
    if ghi <= _LEAST_GHI_FOR_COMPONENTS or valid[diffuse] >= _SHADOW_RATIO * ghi:
        return False
    if alarm.kind == "closure" and "dni" in moment.channels:
        return "dni" in valid and _agree(ghi, valid["dni"] * moment.cos_zenith + valid[diffuse])
    return True


def _agree(one: float, other: float) -> bool:
    """Tell whether two irradiances are close enough to clear an alarm."""
    return abs(one - other) < _AGREEMENT_SHARE * max(one, other)
