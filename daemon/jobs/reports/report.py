"""Gathers from the archive everything that a report says. The other modules here only lay it out."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from heliolog.config import StationFile
from heliolog.config.devices import Device
from heliolog.config.times import DAY, HOUR, local_midnight, to_datetime
from heliolog.estimator.arrays import Floats, time_range
from heliolog.estimator.catalogue import panel_sensor
from heliolog.estimator.diagnosis.findings import Finding

from ...acquisition.identities import calibration_due, stated
from ...archive.archive import Archive
from ...archive.documents import IDENTITY
from ...archive.documents.diagnosis import DIAGNOSIS, DIAGNOSIS_KEY, DiagnosisResult
from ...archive.quantities import estimated_series
from ...archive.readings.ghi_in_use import GHI_IN_USE
from ...archive.summaries.aggregates import Aggregate, Aggregates
from ...archive.summaries.day import QUARTER
from ...messages import Correction, Event
from .alarms import Episode, alarms_during
from .period import Period

WHOLE = 0.95  # the availability below which a figure is marked as short


class Subject(NamedTuple):
    """An irradiance that a report leads with. `measured` and `estimated` name its series, or are None without data."""

    title: str
    quantity: str  # "ghi", "dni" or "dhi"; or an array's name
    is_array: bool
    measured: str | None
    estimated: str | None

    @property
    def headline(self) -> str:
        """Return the series that stands for the subject: a measurement comes before an estimate."""
        return self.measured or self.estimated or self.quantity

    @property
    def is_global(self) -> bool:
        """Tell whether the subject is GHI."""
        return self.quantity == "ghi" and not self.is_array

    @property
    def unexpected_sensor(self) -> str | None:
        """Return what measured the subject, unless it is the channel that a reader would assume."""
        assumed = panel_sensor(self.quantity) if self.is_array else self.quantity
        if self.measured is None or self.measured == assumed:
            return None
        return "more than one sensor" if self.measured == GHI_IN_USE.name else self.measured


class InstrumentEntry(NamedTuple):
    """An instrument as it is now."""

    name: str
    identity: dict[str, str]
    calibration_due: str | None


@dataclass(frozen=True)
class Report:
    """One period of one station."""

    config: StationFile
    period: Period
    made: int
    until: int  # `made`, or the end of the data if the station's clock was ahead of this one
    parts: Aggregates  # by a day's quarters of an hour, or else by day
    whole: Aggregates
    ghi_sensors: list[str]  # those with a valid value in the period, in order of preference
    alarms: list[Episode]
    log: list[Event]
    corrections: list[Correction]
    diagnosis: DiagnosisResult | None
    instruments: list[InstrumentEntry]
    instrument_changes: list[Event]  # since the period ended

    @property
    def span(self) -> tuple[int, int]:
        """Return the period's start and end."""
        return int(self.parts.edges[0]), int(self.parts.edges[-1])

    @property
    def has_data(self) -> bool:
        """Tell whether any channel has a valid value in the period."""
        return any(channel.availability[0] > 0 for channel in self.whole.channels.values())

    @property
    def findings(self) -> list[Finding]:
        """Return the newest diagnosis's findings that touch the period."""
        if self.diagnosis is None:
            return []
        start = self.span[0]
        end = min(self.span[1], self.until + 1)
        begun = [finding for finding in self.diagnosis.findings if max(finding.start, start) < end]
        return [finding for finding in begun if finding.ongoing or finding.end > start]

    @property
    def diagnosed(self) -> tuple[int, int] | None:
        """Return the part of the period that the newest diagnosis looked at, if any."""
        if self.diagnosis is None or not self.has_data:
            return None
        start = max(self.span[0], self._nearest_midnight(self.diagnosis.start))
        end = min(self.span[1], self._nearest_midnight(self.diagnosis.time))
        return (start, end) if start < end else None

    @cached_property
    def table(self) -> Aggregates:
        """Return the aggregates by a day's hours, a month's days or a year's months."""
        edges = self.parts.edges
        if self.period.length == "day":
            edges = np.union1d(edges[:: HOUR // QUARTER], edges[-1:])
        elif self.period.length == "year":
            month_starts = [index for index, day in enumerate(self.period.days) if day.day == 1 or index == 0]
            edges = edges[[*month_starts, -1]]
        return self.parts.regrouped(edges)

    @cached_property
    def subjects(self) -> list[Subject]:
        """Return the global, the beam, the arrays and the diffuse, as far as there is anything of them."""
        series = all_series(self.whole)

        def if_available(name: str) -> str | None:
            """Return a series' name if it has any valid value."""
            return name if name in series and series[name].availability[0] > 0 else None

        subjects = [
            Subject("Global (GHI)", "ghi", False, if_available(self._ghi_headline()), None),
            Subject("Beam (DNI)", "dni", False, if_available("dni"), if_available("estimate/dni")),
        ]
        for name in dict.fromkeys([*(array.name for array in self.config.array), *self.whole.arrays]):
            measured = if_available(panel_sensor(name))
            subjects.append(Subject(f"Array {name}", name, True, measured, if_available(f"array/{name}")))
        subjects.append(Subject("Diffuse (DHI)", "dhi", False, if_available("dhi"), if_available("estimate/dhi")))
        return [subject for subject in subjects if subject.measured or subject.estimated]

    def local(self, time: float) -> datetime:
        """Return a time in the station's zone."""
        return to_datetime(time, self.config.station.zone)

    def _ghi_headline(self) -> str:
        """Return the series of the GHI in use: a sensor's own if that sensor gave all of it."""
        in_use = self.whole.ghi
        for name in self.ghi_sensors:
            if in_use is None or np.allclose(self.whole.channels[name].sums, in_use.sums, equal_nan=True):
                return name
        return GHI_IN_USE.name

    def _nearest_midnight(self, time: int) -> int:
        """Return the clock's midnight that is nearest to a time, such as the sun's midnight of a diagnosis."""
        return local_midnight(self.local(time + DAY // 2).date(), self.config.station.zone)


def gather(archive: Archive, period: Period, now: float) -> Report:
    """Return the report of a period as of `now`."""
    config = archive.config
    start, end = period.span(config.station.zone)
    if period.length == "day":
        parts = archive.aggregate(np.append(time_range(start, end, QUARTER), end))
    else:
        parts = archive.daily(period.first, period.days[-1])
    channels = parts.channels
    ghi_sensors = [name for name in archive.ghi_sensors if name in channels and channels[name].valid_seconds.any()]
    if len(ghi_sensors) < 2:  # the GHI in use would only repeat that sensor's figures
        parts = parts.without(GHI_IN_USE.name)
    until = archive.until()
    return Report(
        config=config,
        period=period,
        made=int(now),
        until=until,
        parts=parts,
        whole=parts.whole(),
        ghi_sensors=ghi_sensors,
        alarms=alarms_during(archive, start, min(end, until + 1)),
        log=list(archive.entries(Event, start - 1, end - 1)),
        corrections=archive.corrections(start, end),
        diagnosis=DIAGNOSIS.get(archive.store, DIAGNOSIS_KEY),
        instruments=[_instrument(archive, device) for device in config.device],
        instrument_changes=_instrument_changes(archive, end),
    )


def _instrument_changes(archive: Archive, since: int) -> list[Event]:
    """Return the changes of instruments since a time. The store keeps only each one's present identity."""
    changes = [event for event in archive.entries(Event, since - 1) if event.kind in ("swap", "calibration")]
    for old, new in pairwise(archive.revisions):
        if new.time >= since and old.tables.get("device") != new.tables.get("device"):
            changes.append(Event(time=new.time, kind="settings", text="the station file's devices were changed"))
    return sorted(changes, key=lambda event: event.time)


def _instrument(archive: Archive, device: Device) -> InstrumentEntry:
    """Return what an instrument last said of itself, with what the station file says of it."""
    remembered = IDENTITY.get(archive.store, device.name)
    identity = stated(device, remembered.identity if remembered else {})
    return InstrumentEntry(device.name, identity, calibration_due(device, identity))


def all_series(aggregates: Aggregates) -> dict[str, Aggregate]:
    """Return every series by name, in the order of a report's columns: the channels, the estimates, the GHI in use."""
    series = dict(sorted(aggregates.channels.items()))
    series |= {estimated.name: aggregate for estimated, aggregate in aggregates.estimated.items()}
    if aggregates.ghi:
        series[GHI_IN_USE.name] = aggregates.ghi
    return series


def label(name: str) -> str:
    """Return what to call a series for a reader."""
    if name == GHI_IN_USE.name:
        return "ghi in use"
    estimated = estimated_series(name)
    return estimated.label if estimated else name


def representative_value(aggregate: Aggregate, *, as_rate: bool = False) -> tuple[Floats, str]:
    """Return the one figure of each interval that a series' kind calls for, and its unit.

    That is its total if it has one, and otherwise its mean. With `as_rate`, a power or irradiance gives its mean too.
    """
    if aggregate.total_unit is None or (as_rate and aggregate.energy_unit is not None):
        return aggregate.mean, aggregate.unit
    return aggregate.total, aggregate.total_unit
