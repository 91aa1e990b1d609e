"""The station's values as a flat list of points, and the rules for which values may be shown as current.

Sparkplug, Home Assistant and SunSpec have no nesting, so they publish points: single values, each found by its path in
a message's JSON payload. They share the rules here for when a value is stale, invalid or doubtful.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar

import msgspec

from heliolog.config.estimation import Array
from heliolog.estimator.catalogue import Catalogue, ChannelDefinition, panel_sensor
from heliolog.estimator.quality.ranking import NO_SENSOR, GhiCandidate, rank_ghi_sensors
from heliolog.estimator.quality.validity import is_valid
from heliolog.estimator.separation.models import method_of

from ..context import Context
from ..messages import Alarm, Estimate, Interval, Live, Record, Summary
from ..runtime.latest import Slot

Path = tuple[str, ...]
M = TypeVar("M", bound=Live | Interval)

NOWCAST_MINUTES = (5, 15, 30, 60)

# A message is stale once it is older than so many of its own periods, plus the slack.
_STALE_SAMPLE_PERIODS = 3
_STALE_INTERVALS = 2
_STALE_SLACK_SECONDS = 2
_ELLIPSIS = "..."


class Point(NamedTuple):
    """One value of a message. `path` leads to it in the JSON payload."""

    path: Path
    unit: str = ""
    kind: type = float
    label: str = ""
    array: str | None = None
    optional: bool = False  # left out where a broker's limit on size leaves no room


class _ArrayField(NamedTuple):
    """One value that an estimate has for each array. Its path is `block`, then the array's name, then `name`."""

    block: Path
    name: str
    unit: str
    label: str


ALARM_POINTS = (
    Point(("faults",), kind=int, label="Fault alarms", optional=True),
    Point(("warnings",), kind=int, label="Warning alarms", optional=True),
    Point(("ids",), kind=str, label="Alarms", optional=True),
    Point(("messages",), kind=str, label="Alarm messages", optional=True),
)


def estimate_points(context: Context) -> Iterator[Point]:
    """Yield a point for each value that this station's estimates can have."""
    for name, label in (
        ("ghi", "GHI of the estimate"),
        ("dni", "Estimated DNI"),
        ("dhi", "Estimated DHI"),
        ("dni_low", "Estimated DNI, low"),
        ("dni_high", "Estimated DNI, high"),
        ("clear_sky_ghi", "Clear-sky GHI"),
    ):
        yield Point((name,), "W/m2", label=label)
    yield Point(("solar_zenith",), "deg", label="Solar zenith")
    yield Point(("model",), kind=str, label="Model")
    yield Point(("flags",), kind=str, label="Estimate flags")
    yield Point(("reddy", "beam_horizontal"), "W/m2", label="Horizontal beam (Reddy)")
    yield Point(("reddy", "case"), kind=int, label="Case (Reddy)")
    if "dhi" in context.catalogue or "dni" in context.catalogue:
        yield Point(("measured", "dni"), "W/m2", label="Measured DNI")
    for array in context.config.array:
        yield from _array_points(array.name, _main_fields(array, context), optional=False)
        yield from _array_points(array.name, _optional_fields(array), optional=True)
    if context.config.mqtt and context.config.mqtt.nowcast:
        for array_name in (None, *(array.name for array in context.config.array)):
            yield from nowcast_points(array_name)


def nowcast_points(array: str | None) -> Iterator[Point]:
    """Yield the nowcast's points for an array, or for GHI if None: each horizon's mean, low end and high end."""
    if array is None:
        block: Path = ()
        field = "ghi"
        quantity = "GHI"
    else:
        block = ("arrays", array)
        field = "poa_global"
        quantity = f"{array} irradiance"
    for minutes in NOWCAST_MINUTES:
        for field_suffix, label_suffix in (("", ""), ("_low", ", low"), ("_high", ", high")):
            path = ("nowcast", str(minutes), *block, field + field_suffix)
            yield Point(path, "W/m2", float, f"{quantity} in {minutes} min{label_suffix}", array, optional=True)


def _array_points(array: str, fields: Iterator[_ArrayField], *, optional: bool) -> Iterator[Point]:
    """Yield an array's point for each field, and after each day's irradiation an optional point for its coverage."""
    for field in fields:
        kind = str if field.name.endswith("source") else float
        yield Point((*field.block, array, field.name), field.unit, kind, f"{array} {field.label}", array, optional)
        if field.name == "energy_today":
            label = f"{array} {field.label.replace('irradiation', 'coverage')}"
            yield Point((*field.block, array, "coverage_today"), "", float, label, array, optional=True)


def _main_fields(array: Array, context: Context) -> Iterator[_ArrayField]:
    """Yield the fields of an array that are always published. Which it has depends on its settings and sensors."""
    yield _ArrayField(("arrays",), "poa_global", "W/m2", "irradiance")
    yield _ArrayField(("arrays",), "energy_today", "kWh/m2", "irradiation today")
    if array.glazing or method_of(context.config.estimator.model).glazing:
        yield _ArrayField(("arrays",), "poa_effective", "W/m2", "irradiance through the glass")
    if array.area is not None:
        yield _ArrayField(("arrays",), "power", "kW", "power")
        yield _ArrayField(("arrays",), "output_today", "kWh", "energy today")
    yield _ArrayField(("reddy", "arrays"), "poa_global", "W/m2", "irradiance (Reddy)")
    yield _ArrayField(("reddy", "arrays"), "energy_today", "kWh/m2", "irradiation today (Reddy)")
    if panel_sensor(array.name) in context.catalogue:
        yield _ArrayField(("measured", "sensor"), "energy_today", "kWh/m2", "measured irradiation today")


def _optional_fields(array: Array) -> Iterator[_ArrayField]:
    """Yield the fields of an array that may be left out: its best irradiance and, if rated, its expected output."""
    yield _ArrayField(("best",), "poa_global", "W/m2", "best irradiance")
    yield _ArrayField(("best",), "source", "", "best irradiance's source")
    yield _ArrayField(("best",), "energy_today", "kWh/m2", "best irradiation today")
    if array.rated_kw is not None:
        yield _ArrayField(("arrays",), "expected_power", "kW", "expected power")
        yield _ArrayField(("arrays",), "expected_today", "kWh", "expected energy today")
        yield _ArrayField(("arrays",), "temp_module", "degC", "module temperature")
        yield _ArrayField(("arrays",), "temp_source", "", "module temperature's source")


def value_at(message: object, path: Path) -> Any:
    """Return the value at a path in a message, or None if it has none. Flags are joined with commas into one text."""
    value: Any = message
    if isinstance(message, Estimate) and path[0] == "nowcast":
        # The payload has a list of horizons, but a path names one by its minutes.
        value = next((horizon.published() for horizon in message.nowcast if str(horizon.minutes) == path[1]), None)
        path = path[2:]
    for key in path:
        value = value.get(key) if isinstance(value, dict) else getattr(value, key, None)
    if isinstance(value, tuple):
        return ",".join(value)
    if value is msgspec.UNSET:
        return None
    return value


def is_backfilled(message: object) -> bool:
    """Tell whether a message fills a gap in the past. Such a one is delivered, but is never the current value."""
    return isinstance(message, Interval) and "backfilled" in message.flags


def is_stale(message: Live | Interval, context: Context) -> bool:
    """Tell whether a message is too old to be current, or lies as far ahead because the clock has gone back."""
    if isinstance(message, Live):
        limit = _STALE_SAMPLE_PERIODS * context.config.timing.sample_seconds
    else:
        limit = _STALE_INTERVALS * message.seconds
    return abs(context.clock.now() - message.time) > limit + _STALE_SLACK_SECONDS


def fresh(slot: Slot[M], context: Context) -> M | None:
    """Return the slot's newest message, or None if there is none or it is stale."""
    message = slot.value
    return None if message is None or is_stale(message, context) else message


def valid_sample(live: Live | None, name: str) -> float | None:
    """Return a channel's newest value, or None if it is missing or invalid."""
    if live is None:
        return None
    value = live.channels.get(name)
    if value is None or not is_valid(value, live.flags.get(name, ())):
        return None
    return value


def has_valid_mean(summary: Summary) -> bool:
    """Tell whether a record's channel has a mean that passed the quality checks."""
    return summary.mean is not None and is_valid(summary.mean, summary.flags)


def valid_figure(record: Record | None, channel: ChannelDefinition) -> float | None:
    """Return what stands for a record's interval, by the channel's kind, or None if it is missing or invalid."""
    summary = record.channels.get(channel.name) if record else None
    if summary is None or not has_valid_mean(summary):
        return None
    return summary.figure(channel.kind)


def live_ghi(live: Live | None, record: Record | None, catalogue: Catalogue) -> float | None:
    """Return the newest valid sample of the GHI sensor in use.

    One sample cannot show that a sensor is shaded or seldom answers, so the ranking takes that from the newest record.
    """
    samples = [valid_sample(live, name) for name in catalogue.ghi_sensors]
    candidates = []
    for name, sample in zip(catalogue.ghi_sensors, samples, strict=True):
        flags = record.channels[name].flags if record and name in record.channels else ()
        candidates.append(GhiCandidate.of_one_row(flags, present=sample is not None, valid=True))
    index = int(rank_ghi_sensors(candidates)[0])
    return None if index == NO_SENSOR else samples[index]


def rests_on_ghi(point: Point, estimate: Estimate | None = None) -> bool:
    """Tell whether a value is only as good as its interval's GHI. A day's totals are not spoilt by one interval.

    The best irradiance and the expected power may come from other sensors, which only an `estimate` can tell.
    """
    if point.unit not in ("W/m2", "kW") or point.path == ("clear_sky_ghi",):
        return False
    if point.array and (point.path[0] == "best" or point.path[-1] == "expected_power"):
        source: str | None = value_at(estimate, ("best", point.array, "source"))
        if estimate is not None and source == "components":
            return "ghi_suspect" not in estimate.flags
        return source == "estimate"
    return True


def is_suspect(estimate: Estimate, point: Point) -> bool:
    """Tell whether a value was worked out from a GHI that was invalid."""
    return "ghi_suspect" in estimate.flags and rests_on_ghi(point, estimate)


def is_doubtful(estimate: Estimate, point: Point) -> bool:
    """Tell whether a value was worked out from a GHI that another sensor contradicts."""
    return "ghi_doubtful" in estimate.flags and rests_on_ghi(point, estimate)


def alarm_values(alarms: tuple[Alarm, ...] | None, max_letters: int = 255) -> dict[str, Any]:
    """Return the standing alarms' counts, ids and messages, under the names of `ALARM_POINTS`.

    The texts list faults first, and are cut to `max_letters`. The result is empty while the alarms are not yet known.
    """
    if alarms is None:
        return {}
    faults_first = sorted(alarms, key=lambda alarm: alarm.severity != "fault")
    fault_count = sum(alarm.severity == "fault" for alarm in alarms)
    return {
        "faults": fault_count,
        "warnings": len(alarms) - fault_count,
        "ids": _shorten(",".join(alarm.id for alarm in faults_first), max_letters),
        "messages": _shorten(" | ".join(alarm.message for alarm in faults_first), max_letters),
    }


def _shorten(text: str, max_letters: int) -> str:
    """Return the text, cut to `max_letters` and ending in three dots if it was longer."""
    if len(text) <= max_letters:
        return text
    return text[: max_letters - len(_ELLIPSIS)] + _ELLIPSIS


def valid_estimate(estimate: Estimate | None, point: Point) -> Any:
    """Return the estimate's value for a point, or None if it is missing or was worked out from an invalid GHI."""
    return None if estimate is None or is_suspect(estimate, point) else value_at(estimate, point.path)
