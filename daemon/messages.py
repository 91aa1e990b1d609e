"""The values that flow through the daemon, and their published form. Times are seconds since 1970, UTC."""

import math
from typing import Any, Literal, Self

import msgspec
from msgspec import Struct

from heliolog.config.devices import Kind
from heliolog.config.times import to_datetime
from heliolog.estimator.quality.validity import is_valid
from heliolog.estimator.sensors.best import Source

SCHEMA = 1

Json = dict[str, Any]  # a message in its published form


class Sample(Struct, frozen=True, gc=False):
    """What one poll of a device gave, stamped with the start of the sample period in which it arrived."""

    time: int
    era: int  # rises at each step of the clock
    names: tuple[str, ...]
    values: tuple[float | None, ...]
    flags: dict[str, tuple[str, ...]]
    expires: float  # on the monotonic clock: after this it is too old to show as live


class Live(Struct, frozen=True):
    """The newest value of every channel. Only channels that have flags are in `flags`."""

    time: int
    channels: dict[str, float | None]
    flags: dict[str, tuple[str, ...]]


class Channel(Struct, frozen=True, omit_defaults=True):
    """A channel's unit, and how it is summed up over time."""

    unit: str
    kind: Kind = "mean"


class Tally(Struct, frozen=True, array_like=True, gc=False):
    """The sum and the last value over an interval, for a channel whose mean has no meaning."""

    sum: float | None  # of the samples, or a counter's increase; None for the kind `last`
    last: float | None


class Summary(Struct, frozen=True, array_like=True, gc=False):
    """One channel over one record. The store keeps these fields by position: add only at the end."""

    mean: float | None
    min: float | None
    max: float | None
    std: float | None
    count: int
    flags: tuple[str, ...] = ()
    tally: Tally | None = None  # only for the kinds sum, counter and last

    @property
    def is_valid(self) -> bool:
        """Tell whether there is a mean, and it may be estimated from or added to a total."""
        return self.mean is not None and is_valid(self.mean, self.flags)

    def figure(self, kind: Kind) -> float | None:
        """Return the one value that stands for the interval: the mean, the last value or the sum, by `kind`.

        It is None if the channel was of another kind at the time.
        """
        if kind in ("mean", "direction"):
            return self.mean
        if self.tally is None:
            return None
        return self.tally.last if kind == "last" else self.tally.sum

    def published(self) -> Json:
        """Return the fields as a record's payload has them, with a tally's `sum` and `last` beside the others."""
        fields = msgspec.structs.asdict(self)
        if tally := fields.pop("tally"):
            fields |= msgspec.structs.asdict(tally)
        return fields


class Entry(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Anything that is stored and delivered in order. The store fills in `seq`, `store_id` and `revision`."""

    seq: int = 0
    store_id: str = ""
    revision: int = 0  # of the station file; not published
    time: int

    def unplaced(self) -> Self:
        """Return the entry as it was before it was stored, without its `seq`, `store_id` and `revision`."""
        return msgspec.structs.replace(self, seq=0, store_id="", revision=0)


class Interval(Entry, frozen=True, kw_only=True):
    """An entry about the `seconds` that end at its `time`."""

    seconds: int
    flags: tuple[str, ...]


class Record(Interval, frozen=True, kw_only=True):
    """The summary of every channel's samples over one interval."""

    channels: dict[str, Summary]
    ghi_source: str | None  # the channel that the estimator takes its GHI from


class Yield(Struct, frozen=True, omit_defaults=True):
    """Irradiance on an array, W/m2, and its sum since midnight, kWh/m2."""

    poa_global: float | None
    energy_today: float | None
    energy_today_under_70: float | None
    poa_effective: float | msgspec.UnsetType | None = msgspec.UNSET  # after the glazing loss, where asked for
    power: float | msgspec.UnsetType | None = msgspec.UNSET  # kW, where area and efficiency are given
    output_today: float | msgspec.UnsetType | None = msgspec.UNSET  # kWh
    expected_power: float | msgspec.UnsetType | None = msgspec.UNSET  # kW AC, where rated_kw is given
    expected_today: float | msgspec.UnsetType | None = msgspec.UNSET  # kWh
    temp_module: float | msgspec.UnsetType | None = msgspec.UNSET  # C, as used for expected_power
    temp_source: str | msgspec.UnsetType = msgspec.UNSET  # measured, modelled or assumed
    coverage_today: float | msgspec.UnsetType | None = msgspec.UNSET  # the share of the daylight so far in the sums
    source: Source | msgspec.UnsetType | None = msgspec.UNSET  # of `poa_global`, only in an estimate's `best`


class ReddyBlock(Struct, frozen=True):
    """The results of Reddy's procedure for an estimate's interval."""

    beam_horizontal: float | None
    case: int | None
    arrays: dict[str, Yield]


class Measured(Struct, frozen=True):
    """What the station's other sensors say of the same interval."""

    dni: float | None
    dhi: float | None
    from_dhi: dict[str, Yield]  # by array, equation 43
    sensor: dict[str, Yield]  # by array, its `poa_<array>` channel


class Band(Struct, frozen=True, array_like=True, gc=False):
    """A forecast irradiance and its 80 % band, W/m2."""

    mean: float
    low: float
    high: float

    def published(self, name: str) -> Json:
        """Return the mean and the band's ends under the keys `<name>`, `<name>_low` and `<name>_high`."""
        return {name: self.mean, f"{name}_low": self.low, f"{name}_high": self.high}


class Ahead(Struct, frozen=True, array_like=True):
    """The five minutes that end `minutes` after an estimate's time. The store keeps these fields by position."""

    minutes: int
    ghi: Band
    arrays: dict[str, Band]

    def published(self) -> Json:
        """Return this step of the nowcast as an estimate's payload has it."""
        arrays = {name: band.published("poa_global") for name, band in self.arrays.items()}
        return {"minutes": self.minutes, **self.ghi.published("ghi"), "arrays": arrays}


class Estimate(Interval, frozen=True, kw_only=True):
    """Beam and panel irradiance over one interval."""

    solar_zenith: float
    ghi: float | None
    ghi_source: str | None
    model: str
    dni: float | None
    dhi: float | None
    dni_low: float | None
    dni_high: float | None
    clear_sky_ghi: float | None
    arrays: dict[str, Yield]
    reddy: ReddyBlock
    measured: Measured | None = None
    nowcast: tuple[Ahead, ...] = ()
    best: dict[str, Yield] = {}  # by array: its sensor, or else from measured components, or else the estimate


class Alarm(Entry, frozen=True, kw_only=True):
    """The raising or the clearing of an alarm."""

    id: str  # of the cause: the same in its raise and its clear
    kind: str
    channel: str | None = None
    state: Literal["raised", "cleared"]
    severity: Literal["fault", "warning"]
    message: str
    related: tuple[str, ...] = ()  # the ids of other signs of the same cause, which get no alarm of their own


class Event(Entry, frozen=True, kw_only=True):
    """A line of the station's log."""

    kind: str
    text: str
    channel: str | None = None


class Correction(Entry, frozen=True, kw_only=True):
    """A change to how a span of a channel is read, made at `time`. The records stay as they are."""

    channel: str
    start: int
    end: int
    reason: str
    action: Literal["scale", "exclude", "rename", "withdraw"] = "scale"
    factor: float = 1.0
    end_factor: float | None = None  # if the factor drifts, in a straight line, from `start` to `end`
    offset: float = 0.0  # added after the factor
    renamed_to: str | None = None
    withdraws: int | None = None  # the `seq` of the correction that is taken back
    swap: bool = False  # makes a rename work both ways. It is published only where it is true


def iso(seconds: float) -> str:
    """Write seconds since 1970 as ISO 8601 in UTC, rounded down to the second: `2026-06-01T12:00:00Z`."""
    return to_datetime(math.floor(seconds)).isoformat()[:19] + "Z"


def rounded(value: float, decimals: int = 1) -> float | None:
    """Round a number for publishing. Return None unless it is finite, and never minus zero."""
    return round(float(value), decimals) + 0.0 if math.isfinite(value) else None


def payload(station: str, message: Live | Entry | dict[str, Any]) -> dict[str, Any]:
    """Return the published form of a message, headed by the schema's number and the station's id.

    Encode it with msgspec, which knows the nested values.
    """
    fields = message if isinstance(message, dict) else _published_fields(message)
    return {"schema": SCHEMA, "station": station, **fields}


def _published_fields(message: Live | Entry) -> Json:
    """Return a message's fields with its times in ISO 8601, and without those that are internal or do not apply."""
    fields = msgspec.structs.asdict(message)
    fields["time"] = iso(message.time)
    fields.pop("revision", None)
    if isinstance(message, Alarm | Event) and message.channel is None:
        del fields["channel"]
    elif isinstance(message, Correction):
        fields |= {"start": iso(message.start), "end": iso(message.end)}
        if not message.swap:
            del fields["swap"]
    elif isinstance(message, Record):
        fields["channels"] = {name: summary.published() for name, summary in message.channels.items()}
    elif isinstance(message, Estimate):
        fields["nowcast"] = [step.published() for step in message.nowcast]
        if message.measured is None:
            del fields["measured"]
    return fields
