"""What a record says of each sensor: that it is wrong and how, that it is well, or nothing."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from heliolog.config import StationFile
from heliolog.config.times import to_datetime
from heliolog.estimator.catalogue import COMPONENTS, Catalogue
from heliolog.estimator.geometry.sun import solar_position
from heliolog.estimator.sensors.limits import BRIGHTEST, DARK, is_fit

from ..messages import Alarm, Record, Summary
from ..settings import site_of
from .standing import Cause, Severity

PREFIX = "sensor."
_DAY, _NIGHT = 80, 96  # degrees of zenith; between them a sensor cannot be judged
_NIGHT_LIGHT = 50  # W/m2
_SILENCE = {"no_reply", "bad_reply", "port_error"}  # the device's own alarm tells of these
_NO_VALUE = {"invalid", "refused"}
_ALONE = ("instrument", "dead", "clipped", "light_at_night", "stuck", "impossible")  # kinds that need no other sensor
_AGREE = 0.12  # to clear. A gain that is still wrong is within any margin in W/m2 when the light is weak
_WEATHER = 3  # times the delay, for what cloud can mimic for some minutes
_STORM = 6  # likewise for a dark sky, and for rain that chills a thermopile
# One fault can show as two kinds, by day and by night. So only a whole day without its kind outdates an alarm.
_OUTDATED_SECONDS = 86400


@dataclass(frozen=True)
class _Moment:
    """One record, under its sun."""

    channels: Mapping[str, Summary]
    fit: Mapping[str, float]  # the irradiances that no flag or standing alarm spoils
    zenith: float
    cos_zenith: float
    top: float  # GHI above the air, W/m2


class SensorWatch:
    """Stricter than the quality flags: a flag marks a doubt, but an alarm wakes someone."""

    def __init__(self, config: StationFile, catalogue: Catalogue) -> None:
        self._site, self._zone = site_of(config), config.station.zone
        self._roles = {name: role for role in COMPONENTS for name in catalogue.with_role(role)}
        self._names = list({**self._roles, **catalogue})  # GHI first, so that it leads an alarm about several
        self._ghis = [name for name, role in self._roles.items() if role == "ghi"]
        self._previous: Mapping[str, Summary] = {}
        self._since: dict[str, tuple[str, int]] = {}  # the kind that a channel shows, and since when
        self._unseen: dict[str, int] = {}  # the seconds for which its alarm's kind has not shown

    def judge(
        self,
        record: Record,
        standing: Mapping[str, Alarm],
        excused: Collection[str] = (),
        revision: int = 0,
        *,
        once: bool = False,
    ) -> dict[str, Cause | None]:
        """Evidence by id. `excused` channels have a device that is at fault, and `revision` is the one in force.

        With `once` the record is a single reading, and no message says since when.
        """
        sun = solar_position(np.array([record.time - record.seconds / 2]), self._site)
        zenith, cos_zenith = float(sun.zenith[0]), float(sun.cos_zenith[0])
        fit = {
            name: each.mean
            for name, each in record.channels.items()
            if name in self._roles and each.mean is not None and is_fit(each.mean, each.flags)
        }
        moment = _Moment(record.channels, fit, zenith, cos_zenith, float(sun.extra[0]) * cos_zenith)
        names = [name for name in self._names if name in record.channels and name not in excused]
        causes = {name: cause for name in names if (cause := self._alone(name, moment))}
        alone = {*causes}
        doubted = {*causes, *(alarm.channel for alarm in standing.values() if alarm.kind in _ALONE)}
        blamed = {alarm.channel for alarm in standing.values() if alarm.kind == "disagree"}
        tracker = next(
            (alarm.channel for alarm in standing.values() if _of_components(alarm.kind, alarm.channel)), None
        )
        for name, cause in self._compared(moment, doubted, blamed):
            # A failing tracker shows now as one of these and now as another, which must not be a second alarm.
            causes.setdefault(tracker if tracker and _of_components(cause.kind, name) else name, cause)

        evidence: dict[str, Cause | None] = {}
        for name in names:
            alarm, cause = standing.get(PREFIX + name), causes.get(name)
            shows = alarm is None or (cause is not None and cause.kind == alarm.kind)
            self._unseen[name] = 0 if shows else self._unseen.get(name, 0) + record.seconds
            if cause:
                if name not in self._since or self._since[name][0] != cause.kind:
                    self._since[name] = cause.kind, record.time - record.seconds
                since, now = (to_datetime(each, self._zone) for each in (self._since[name][1], record.time))
                when = since.strftime("%H:%M" if since.date() == now.date() else "%Y-%m-%d %H:%M")
                # The day tells more: by night a stuck sensor only shows light.
                outdated = name in alone and zenith < _DAY and self._unseen[name] > _OUTDATED_SECONDS
                message = name + " " + cause.message.replace(" {since}", "" if once else f" since {when}", 1)
                evidence[PREFIX + name] = cause._replace(message=message, channel=name, supersedes=outdated)
            elif alarm is None or self._is_well(name, alarm, moment, changed=alarm.revision not in (0, revision)):
                self._since.pop(name, None)
                evidence[PREFIX + name] = None
        self._previous = record.channels
        return evidence

    def _alone(self, name: str, moment: _Moment) -> Cause | None:
        """What the channel's own figures show."""
        summary, role = moment.channels[name], self._roles.get(name)
        value, flags = summary.mean, summary.flags
        severity: Severity = "fault" if role else "warning"
        if "instrument_error" in flags:
            text = "has been marked as wrong by its own instrument {since}; check its status, supply and range"
            return Cause("instrument", text, severity, group="instrument")
        if value is None:
            if _NO_VALUE.isdisjoint(flags) or not _SILENCE.isdisjoint(flags):
                return None
            text = "has had no value {since}, though its device answers; check the sensor's cable and the profile"
            return Cause("dead", text, severity, group="no value")
        if "clipped" in flags:
            text = "has been at the end of its input's range {since}; check its cable, and the range"
            return Cause("clipped", text, severity)
        wild = max(abs(summary.max or 0), abs(summary.min or 0))
        if role and moment.zenith > _NIGHT and value > _NIGHT_LIGHT and wild <= BRIGHTEST:
            check = "check the longitude's sign (west is negative), the clock, and whether the sensor is stuck"
            return Cause(
                "light_at_night", f"has read {value:.0f} W/m2 {{since}} with the sun down; {check}", group="sun"
            )
        if "dark" in flags and is_fit(value, {*flags} & {"impossible"}):
            text = f"has read {value:z.0f} W/m2 {{since}} with the sun up; check its cable and cover"
            return Cause("dead", text, group="sun", patience=1 if moment.zenith < 70 and abs(value) < 1 else _STORM)
        if "stuck" in flags and abs(value) < DARK:  # which shows before the sun is high enough for `dark`
            return Cause("dead", "has read 0 W/m2 {since}, without a change; check its cable and cover", group="sun")
        if "stuck" in flags:
            text = f"is stuck at {value:zg} W/m2; check the instrument or logger that reads it"
            return Cause("stuck", text, group="stuck")
        twilight = role and 85 < moment.zenith <= _NIGHT and value > 0 and wild <= BRIGHTEST
        if "impossible" in flags and not is_fit(value, ["impossible"]) and not twilight:
            shown = value if wild <= BRIGHTEST else math.copysign(wild, value)
            check = "check its gain, unit and wiring, and the site's place"
            slight = wild <= BRIGHTEST and -100 < value < (moment.top if role == "dhi" else 0)
            text = f"has read {shown:.0f} W/m2 {{since}}, which no sky gives; {check}"
            return Cause("impossible", text, severity, patience=_STORM if slight else 1)
        return None

    def _compared(
        self, moment: _Moment, doubted: Collection[str | None], blamed: Collection[str | None]
    ) -> list[tuple[str, Cause]]:
        """What only the other sensors show. One that is already in doubt is compared with none.

        A third source may tell only at some hours. At the others, a disagreement stays with whichever is `blamed`.
        """
        channels, found = moment.channels, list[tuple[str, Cause]]()
        means = {n: each.mean for n, each in channels.items() if each.mean is not None and n not in doubted}
        ghis = [name for name in self._ghis if name in means]
        if not ghis or moment.zenith > _DAY:
            return found
        if wrong := [name for name in ghis if "outlier" in channels[name].flags]:
            right = next((name for name in ghis if name not in wrong), None)
            for name in wrong if right else ():
                text = f"has read {means[name]:.0f} W/m2 {{since}}, but {right} reads {means[right or name]:.0f}"
                check = "and another sensor bears that out; check its dome, level and gain"
                found.append((name, Cause("disagree", f"{text} {check}")))
            return found
        if len(disputed := [name for name in ghis if "disagrees" in channels[name].flags]) > 1:
            first = min(disputed, key=lambda name: name not in blamed)
            other = max(disputed, key=lambda name: abs(means[name] - means[first]))
            text = f"has read {means[first]:.0f} W/m2 {{since}}, but {other} reads {means[other]:.0f}"
            check = "and no third sensor tells which is right; check both domes, levels and gains"
            return [(first, Cause("disagree", f"{text} {check}"))]
        name = "ghi" if "ghi" in ghis else ghis[0]
        if "dhi" in means and "swapped" in channels["dhi"].flags:
            text = f"has read less than dhi {{since}}, {means[name]:.0f} against {means['dhi']:.0f} W/m2"
            return [(name, Cause("swapped", f"{text}; check whether the two are swapped, and then its dome"))]
        if "dhi" in means and "band_stalled" in channels["dhi"].flags:
            text = f"has been as high as {name} under a clear sky {{since}}; check that the band or tracker moves"
            clear = means[name] > 0.6 * moment.top  # the flag stands until a shadow is seen, also under cloud
            return [("dhi", Cause("band_stalled", text, patience=_WEATHER))] if clear else []
        return self._components(name, {n: value for n, value in moment.fit.items() if n in means}, moment)

    def _components(self, name: str, fit: Mapping[str, float], moment: _Moment) -> list[tuple[str, Cause]]:
        if name not in fit or "dni" not in fit or moment.zenith > 75:
            return []
        ghi, dni, dhi = fit[name], fit["dni"], fit.get("dhi")
        no_beam = f"has read {dni:z.0f} W/m2 {{since}} in sunshine; check its tracker, cable and window"
        if dhi is None:
            sunny = ghi > 0.7 * moment.top and dni < 10
            return [("dni", Cause("dead", no_beam, patience=_WEATHER))] if sunny else []
        total = dni * moment.cos_zenith + dhi
        if abs(ghi - total) < max(0.15 * max(ghi, total), 60):
            return []
        if dni < 10 < ghi - dhi:
            return [("dni", Cause("dead", no_beam, patience=_WEATHER))]
        borne_out = any(other != name and abs(fit[other] - ghi) < 0.05 * ghi for other in self._ghis if other in fit)
        check = "a second sensor bears it out, so check the tracker" if borne_out else "check the tracker, the domes"
        if abs(dni - ghi * moment.cos_zenith - dhi) < 0.04 * dni:
            check = f"they add up with {name} and dni swapped, so check their wiring, the tracker"
        text = f"has been {ghi:.0f} W/m2 {{since}}, but dni and dhi add up to {total:.0f}; {check} and the gains"
        return [(name, Cause("closure", text, patience=_WEATHER))]

    def _is_well(self, name: str, alarm: Alarm, moment: _Moment, *, changed: bool) -> bool:
        """Whether its fault would show now. `changed` says that the station file has changed since the alarm."""
        summary, fit, day = moment.channels[name], moment.fit, moment.zenith < _DAY
        if summary.mean is None:
            return False
        if name not in self._roles or alarm.kind == "instrument":
            return True
        if name not in fit:
            return False
        if alarm.kind == "light_at_night":
            return moment.zenith > _NIGHT or (changed and day)
        if alarm.kind == "stuck":
            previous = self._previous.get(name, summary).mean
            return day and (summary.min != summary.max or previous not in (None, summary.mean))
        if alarm.kind in _ALONE:
            return day and (name != "dni" or alarm.kind != "dead" or summary.mean > 50)
        ghi = next((fit[each] for each in (name, *self._ghis) if each in fit and each in self._ghis), 0)
        if alarm.kind == "disagree" or "dhi" not in moment.channels:
            peers = [each for each in self._ghis if each != name and each in moment.channels]
            agrees = any(_agree(summary.mean, fit[each]) for each in peers if each in fit)
            borne_out = any("outlier" in moment.channels[each].flags for each in peers)
            return day and (changed or borne_out or (summary.mean > 150 and agrees))
        # Under cloud, DHI is GHI and there is no beam, whatever is wrong with the band or the tracker.
        if not ("dhi" in fit and moment.zenith < 75 and ghi > 100 and fit["dhi"] < 0.8 * ghi):
            return False
        if alarm.kind == "closure" and "dni" in moment.channels:
            return "dni" in fit and _agree(ghi, fit["dni"] * moment.cos_zenith + fit["dhi"])
        return True


def _of_components(kind: str, channel: str | None) -> bool:
    return kind in ("closure", "band_stalled", "swapped") or (kind, channel) == ("dead", "dni")


def _agree(one: float, other: float) -> bool:
    return abs(one - other) < _AGREE * max(one, other)
