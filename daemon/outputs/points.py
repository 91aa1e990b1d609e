"""The station as a flat list of values, for protocols that have no nesting, and what may be shown as current."""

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


class Point(NamedTuple):
    """One value of a message. `path` leads to it in the JSON payload."""

    path: Path
    unit: str = ""
    kind: type = float
    label: str = ""
    array: str | None = None
    optional: bool = False  # left out where a broker's limit on size leaves no room


ALARM_POINTS = (
    Point(("faults",), kind=int, label="Fault alarms", optional=True),
    Point(("warnings",), kind=int, label="Warning alarms", optional=True),
    Point(("ids",), kind=str, label="Alarms", optional=True),
    Point(("messages",), kind=str, label="Alarm messages", optional=True),
)


def estimate_points(context: Context) -> Iterator[Point]:
    """The values that this station's estimates can have."""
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
        yield from _array_points(array.name, _array_fields(array, context), optional=False)
        yield from _array_points(array.name, _further_fields(array), optional=True)
    if context.config.mqtt and context.config.mqtt.nowcast:
        for array_name in (None, *(array.name for array in context.config.array)):
            yield from nowcast_points(array_name)


def nowcast_points(array: str | None) -> Iterator[Point]:
    """Of GHI or of an array: for each horizon, the mean and then the two ends of its band."""
    block, field, label = (
        ((), "ghi", "GHI") if array is None else (("arrays", array), "poa_global", f"{array} irradiance")
    )
    for minutes in NOWCAST_MINUTES:
        for end in ("", "_low", "_high"):
            path = ("nowcast", str(minutes), *block, field + end)
            yield Point(path, "W/m2", float, f"{label} in {minutes} min{end.replace('_', ', ')}", array, optional=True)


def _array_points(array: str, fields: Iterator[tuple[Path, str, str, str]], *, optional: bool) -> Iterator[Point]:
    for block, field, unit, label in fields:
        kind = str if field.endswith("source") else float
        yield Point((*block, array, field), unit, kind, f"{array} {label}", array, optional)
        if field == "energy_today":
            label = f"{array} {label.replace('irradiation', 'coverage')}"
            yield Point((*block, array, "coverage_today"), "", float, label, array, optional=True)


def _array_fields(array: Array, context: Context) -> Iterator[tuple[Path, str, str, str]]:
    yield ("arrays",), "poa_global", "W/m2", "irradiance"
    yield ("arrays",), "energy_today", "kWh/m2", "irradiation today"
    if array.glazing or method_of(context.config.estimator.model).glazing:
        yield ("arrays",), "poa_effective", "W/m2", "irradiance through the glass"
    if array.area is not None:
        yield ("arrays",), "power", "kW", "power"
        yield ("arrays",), "output_today", "kWh", "energy today"
    yield ("reddy", "arrays"), "poa_global", "W/m2", "irradiance (Reddy)"
    yield ("reddy", "arrays"), "energy_today", "kWh/m2", "irradiation today (Reddy)"
    if panel_sensor(array.name) in context.catalogue:
        yield ("measured", "sensor"), "energy_today", "kWh/m2", "measured irradiation today"


def _further_fields(array: Array) -> Iterator[tuple[Path, str, str, str]]:
    yield ("best",), "poa_global", "W/m2", "best irradiance"
    yield ("best",), "source", "", "best irradiance's source"
    yield ("best",), "energy_today", "kWh/m2", "best irradiation today"
    if array.rated_kw is not None:
        yield ("arrays",), "expected_power", "kW", "expected power"
        yield ("arrays",), "expected_today", "kWh", "expected energy today"
        yield ("arrays",), "temp_module", "degC", "module temperature"
        yield ("arrays",), "temp_source", "", "module temperature's source"


def value_at(message: object, path: Path) -> Any:
    """The value at the end of a path, or None. Flags become one text."""
    found: Any = message
    if isinstance(message, Estimate) and path[0] == "nowcast":  # a list in the payload, and by its minutes here
        found = next((each.published() for each in message.nowcast if str(each.minutes) == path[1]), None)
        path = path[2:]
    for step in path:
        found = found.get(step) if isinstance(found, dict) else getattr(found, step, None)
    return ",".join(found) if isinstance(found, tuple) else None if found is msgspec.UNSET else found


def is_backfilled(message: object) -> bool:
    """Whether it fills a gap in the past. It is delivered like any other, but is never the current value."""
    return isinstance(message, Interval) and "backfilled" in message.flags


def is_stale(message: Live | Interval, context: Context) -> bool:
    """Whether its successor is overdue. After the clock has gone back, a message from the future is stale too."""
    limit = 3 * context.config.timing.sample_seconds + 2 if isinstance(message, Live) else 2 * message.seconds + 2
    return abs(context.clock.now() - message.time) > limit


def fresh(slot: Slot[M], context: Context) -> M | None:
    """The newest message, or None if it is stale."""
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
    """Whether a value is only as good as its interval's GHI. A day's totals are not spoilt by one interval.

    The best irradiance and the expected power may come from other sensors, which only an `estimate` can tell.
    """
    if point.unit not in ("W/m2", "kW") or point.path == ("clear_sky_ghi",):
        return False
    if point.array and (point.path[0] == "best" or point.path[-1] == "expected_power"):
        source = value_at(estimate, ("best", point.array, "source"))
        return source == "estimate" or (source == "components" and "ghi_suspect" not in getattr(estimate, "flags", ()))
    return True


def is_suspect(estimate: Estimate, point: Point) -> bool:
    """Whether a value was worked out from a GHI that was invalid."""
    return "ghi_suspect" in estimate.flags and rests_on_ghi(point, estimate)


def is_doubtful(estimate: Estimate, point: Point) -> bool:
    """Whether a value was worked out from a GHI that another sensor contradicts."""
    return "ghi_doubtful" in estimate.flags and rests_on_ghi(point, estimate)


def alarm_values(alarms: tuple[Alarm, ...] | None, letters: int = 255) -> dict[str, Any]:
    """The standing alarms under the names of `ALARM_POINTS`, faults first. No text is longer than `letters`."""
    if alarms is None:
        return {}
    ranked = sorted(alarms, key=lambda alarm: alarm.severity != "fault")
    faults = sum(alarm.severity == "fault" for alarm in ranked)
    texts = {"ids": ",".join(each.id for each in ranked), "messages": " | ".join(each.message for each in ranked)}
    cut = {name: text if len(text) <= letters else text[: letters - 3] + "..." for name, text in texts.items()}
    return {"faults": faults, "warnings": len(ranked) - faults, **cut}


def valid_estimate(estimate: Estimate | None, point: Point) -> Any:
    """A value of the estimate, or None if it is missing or suspect."""
    return None if estimate is None or is_suspect(estimate, point) else value_at(estimate, point.path)
