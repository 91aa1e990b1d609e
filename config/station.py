"""The station file as a whole, and its tables for the site, timing and storage."""

from collections.abc import Iterator
from datetime import timedelta, timezone, tzinfo
from pathlib import Path
from typing import Annotated

from msgspec import Meta

from .alarms import Alarms, Email, MonthlyReport
from .devices import Bus, Device, Profiles, wiring_problems
from .estimation import Array, Calibration, Estimation
from .forecast import Forecast
from .mqtt import Mqtt
from .outputs import HomeAssistant, Sparkplug, SunSpec
from .problems import Problem, repeated_names
from .section import Name, Section
from .times import UnknownZoneError, named_zone
from .web import Web

Seconds = Annotated[int, Meta(ge=1, le=3600)]


class Station(Section, frozen=True):
    """The `[station]` table: the station's name, and where it stands."""

    id: Name
    latitude: Annotated[float, Meta(ge=-90, le=90, description="use degrees north, from -90 to 90")]
    longitude: Annotated[float, Meta(ge=-180, le=180, description="use degrees east, -180 to 180; west is negative")]
    elevation: Annotated[float, Meta(ge=-500, le=9000, description="use metres, from -500 to 9000")] = 0.0
    timezone: str | None = None

    @property
    def zone(self) -> tzinfo:
        """Return the zone of the station's days: the named one, or else the whole hour nearest to local solar time."""
        if self.timezone is None:
            return timezone(timedelta(hours=round(self.longitude / 15)))
        return named_zone(self.timezone, advice='use a name such as "America/Chicago"')

    def problems(self) -> Iterator[Problem]:
        """Yield a problem if `timezone` names no zone."""
        try:
            _ = self.zone
        except UnknownZoneError as error:
            yield Problem("timezone", str(error))


class Timing(Section, frozen=True):
    """The `[timing]` table: how often to sample, record and estimate."""

    sample_seconds: Seconds = 1
    record_seconds: Seconds = 60
    estimate_seconds: Seconds = 300
    trust_clock: bool = False

    def problems(self) -> Iterator[Problem]:
        """Yield a problem unless a record is a whole number of samples, and an estimate a whole number of records."""
        for key, shorter_key in (("record_seconds", "sample_seconds"), ("estimate_seconds", "record_seconds")):
            seconds = getattr(self, key)
            shorter_seconds = getattr(self, shorter_key)
            if seconds % shorter_seconds:
                yield Problem(key, f"{seconds} must be a multiple of {shorter_key} ({shorter_seconds})")


class Storage(Section, frozen=True):
    """The `[storage]` table: where the store is, and how much it keeps."""

    path: Path = Path("station.db")
    keep_days: Annotated[int, Meta(ge=1, le=100_000)] = 1100
    max_megabytes: Annotated[int, Meta(ge=20)] = 2000


class StationFile(Section, frozen=True, kw_only=True):
    """Everything in a station file."""

    station: Station
    timing: Timing = Timing()
    storage: Storage = Storage()
    bus: tuple[Bus, ...] = ()
    device: tuple[Device, ...] = ()
    profiles: Profiles | None = None
    array: tuple[Array, ...] = ()
    estimator: Estimation = Estimation()
    calibration: Calibration = Calibration()
    alarms: Alarms = Alarms()
    email: Email | None = None
    report: MonthlyReport | None = None
    forecast: Forecast | None = None
    mqtt: Mqtt | None = None
    sparkplug: Sparkplug | None = None
    sunspec: SunSpec | None = None
    homeassistant: HomeAssistant | None = None
    web: Web | None = None

    def problems(self) -> Iterator[Problem]:
        """Yield the mistakes between tables: wiring, repeated array names, and a missing mail server or broker."""
        yield from wiring_problems(self.bus, self.device)
        yield from repeated_names("array", [array.name for array in self.array])
        for table, section in (("alarms", self.alarms), ("report", self.report)):
            if section and section.email and self.email is None:
                yield Problem(f"{table}.email", "needs a mail server; add an [email] table")
        for table in ("sparkplug", "homeassistant"):
            if getattr(self, table) is not None and self.mqtt is None:
                yield Problem(table, "needs a broker; add an [mqtt] table")
