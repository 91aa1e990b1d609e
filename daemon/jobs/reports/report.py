"""Gathering a report from the store."""

from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from heliolog.config import StationFile
from heliolog.config.devices import Device
from heliolog.config.times import to_datetime
from heliolog.estimator.arrays import Floats, time_range
from heliolog.estimator.diagnosis.findings import Finding

from ...acquisition.identities import calibration_due, stated
from ...archive.store import Reader
from ...history import History
from ...history.day import QUARTER
from ...history.figures import Figures, Summaries
from ...messages import Correction, Event
from ...readings.inputs import ghi_channels
from ...readings.rows import union
from ..diagnosis.result import Result, newest_result
from .alarms import Episode, alarms_during
from .period import Period, midnight

WHOLE = 0.95  # the availability below which a figure is marked as short


class Subject(NamedTuple):
    """An irradiance of the first interest. `measured` and `estimated` are names in `flat`, or None without data."""

    title: str
    quantity: str  # ghi, dni or dhi; or an array's name
    is_array: bool
    measured: str | None
    estimated: str | None

    @property
    def headline(self) -> str:
        """A measurement comes before an estimate."""
        return self.measured or self.estimated or self.quantity


class InstrumentEntry(NamedTuple):
    """As it is now."""

    name: str
    identity: dict[str, str]
    calibration_due: str | None


@dataclass(frozen=True)
class Report:
    """`parts` are a day's quarters of an hour, or else days."""

    config: StationFile
    period: Period
    made: int
    until: int  # `made`, or the end of the data if the station's clock was ahead of this one
    parts: Summaries
    whole: Summaries
    alarms: list[Episode]
    log: list[Event]
    corrections: list[Correction]
    diagnosis: Result | None
    instruments: list[InstrumentEntry]
    instrument_changes: list[Event]  # since the period ended

    @property
    def span(self) -> tuple[int, int]:
        """Its start and end."""
        return int(self.parts.edges[0]), int(self.parts.edges[-1])

    @property
    def has_data(self) -> bool:
        """Whether any channel has a usable value in it."""
        return any(each.availability[0] > 0 for each in self.whole.channels.values())

    @property
    def findings(self) -> list[Finding]:
        """Those of the newest diagnosis that touch the period."""
        start, end = self.span[0], min(self.span[1], self.until + 1)
        found = self.diagnosis.findings if self.diagnosis else ()
        return [each for each in found if max(each.start, start) < end and (each.ongoing or each.end > start)]

    @property
    def diagnosed(self) -> tuple[int, int] | None:
        """The part of the period that the newest diagnosis looked at, if any."""
        if self.diagnosis is None:
            return None
        # Its days end at the sun's midnight, and a period's at the clock's.
        days = (self.local(each + 43200).date() for each in (self.diagnosis.start, self.diagnosis.time))
        first, last = (midnight(day, self.config.station.zone) for day in days)
        start, end = max(self.span[0], first), min(self.span[1], last)
        return (start, end) if start < end and self.has_data else None

    @property
    def table(self) -> Summaries:
        """A day's hours, a month's days or a year's months."""
        edges = self.parts.edges
        if self.period.length == "year":
            edges = edges[[at for at, day in enumerate(self.period.days) if day.day == 1 or not at] + [-1]]
        return self.parts.regrouped(union(edges[::4], edges[-1:]) if self.period.length == "day" else edges)

    @property
    def subjects(self) -> list[Subject]:
        """Global, beam, the arrays and diffuse, as far as there is anything of them."""
        figures = flat(self.whole)

        def first(*names: str) -> str | None:
            """A spare sensor stands in for one that missed much more of the period."""
            shares = {name: share for name in names if name in figures and (share := figures[name].availability[0]) > 0}
            return next((name for name, share in shares.items() if share >= WHOLE * max(shares.values())), None)

        arrays = dict.fromkeys([*(array.name for array in self.config.array), *self.whole.arrays])
        found = [
            Subject("Global (GHI)", "ghi", False, first(*ghi_channels(self.config)), None),
            Subject("Beam (DNI)", "dni", False, first("dni"), first("estimate/dni")),
            *(Subject(f"Array {name}", name, True, first(f"poa_{name}"), first(f"array/{name}")) for name in arrays),
            Subject("Diffuse (DHI)", "dhi", False, first("dhi"), first("estimate/dhi")),
        ]
        return [each for each in found if each.measured or each.estimated]

    def local(self, time: float) -> datetime:
        """In the station's zone."""
        return to_datetime(time, self.config.station.zone)


def gather(history: History, period: Period, now: float) -> Report:
    """The report as of `now`."""
    config, store = history.config, history.store
    start, end = period.span(config.station.zone)
    if period.length == "day":
        parts = history.summaries(np.append(time_range(start, end, QUARTER), end))
    else:
        parts = history.daily(period.first, period.days[-1])
    until = history.until()
    return Report(
        config=config,
        period=period,
        made=int(now),
        until=until,
        parts=parts,
        whole=parts.whole(),
        alarms=alarms_during(store, start, min(end, until + 1)),
        log=list(store.between(Event, start - 1, end - 1)),
        corrections=history.corrections(start, end),
        diagnosis=newest_result(store),
        instruments=[_instrument(store, device) for device in config.device],
        instrument_changes=_instrument_changes(history, end),
    )


def _instrument_changes(history: History, since: int) -> list[Event]:
    """The store keeps only each instrument's present identity. The log has the former ones, in words."""
    found = [each for each in history.store.between(Event, since - 1) if each.kind in ("swap", "calibration")]
    found += [
        Event(time=new.time, kind="settings", text="the station file's devices were changed")
        for old, new in pairwise(history.readings.revisions)
        if new.time >= since and old.tables.get("device") != new.tables.get("device")
    ]
    return sorted(found, key=lambda each: each.time)


def _instrument(store: Reader, device: Device) -> InstrumentEntry:
    """What it last said of itself, and what the station file says."""
    remembered = store.get("identity", device.name, dict[str, Any]) or {}
    identity = stated(device, remembered.get("identity", {}))
    return InstrumentEntry(device.name, identity, calibration_due(device, identity))


def flat(summaries: Summaries) -> dict[str, Figures]:
    """Every series, under the names that `History.summaries` takes."""
    return {
        **dict(sorted(summaries.channels.items())),
        **{f"estimate/{name}": each for name, each in summaries.estimates.items()},
        **{f"array/{name}": each for name, each in summaries.arrays.items()},
    }


def label(name: str) -> str:
    """A name in `flat`, for a reader."""
    part, slash, rest = name.partition("/")
    return {"estimate": f"{rest}, estimated", "array": f"array {rest}, estimated"}.get(part, name) if slash else name


def standing_for(figures: Figures, *, rate: bool = False) -> tuple[Floats, str]:
    """The one figure of each bin that its kind calls for, and its unit. With `rate`, an irradiance's is its mean."""
    if figures.total_unit is None or (rate and figures.key.is_irradiance):
        return figures.mean, figures.unit
    return figures.total, figures.total_unit
