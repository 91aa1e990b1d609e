"""The station's status in Prometheus's text format.

A value that is missing or stale has no sample, so that it draws as a gap.
"""

from collections.abc import Iterator, Mapping
from typing import Any

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# In the order of the output. A name that ends in _total is a counter, and any other a gauge.
FAMILIES = {
    "info": "Always 1; the labels name the station and the version.",
    "ok": "1 while the station is doing its job.",
    "fault": "1 for each fault that stands.",
    "warning": "1 for each warning that stands.",
    "alarm": "1 for each alarm that has been raised and not cleared.",
    "uptime_seconds": "Time since the daemon started.",
    "age_seconds": "Time since the newest message of a topic.",
    "reading": "The newest sample of a channel.",
    "reading_flag": "1 for each flag on the newest sample of a channel.",
    "solar_zenith_degrees": "The sun's zenith angle in the newest estimate.",
    "irradiance_watts_per_square_meter": "A quantity of the newest estimate.",
    "estimate_flag": "1 for each flag on the newest estimate.",
    "array_irradiance_watts_per_square_meter": "Estimated irradiance on an array.",
    "array_energy_today_kwh_per_square_meter": "Estimated irradiation on an array since the station's midnight.",
    "array_coverage_today_ratio": "The share of the daylight so far that is in an array's totals.",
    "array_power_watts": "Estimated electrical power of an array.",
    "array_output_today_kwh": "Estimated electrical energy of an array since the station's midnight.",
    "array_best_irradiance_watts_per_square_meter": "The best available irradiance on an array, and its source.",
    "array_expected_power_watts": "The AC power to be expected of an array.",
    "array_expected_today_kwh": "The AC energy to be expected of an array since the station's midnight.",
    "nowcast_watts_per_square_meter": "GHI some minutes ahead, and the ends of its 80 % band.",
    "device_up": "1 while an instrument answers.",
    "device_errors_total": "Failed polls of an instrument.",
    "output_up": "1 while an output is connected or listening.",
    "backlog_messages": "Records or estimates that an output has yet to deliver.",
    "clock_synchronised": "1 once the clock can be trusted.",
    "clock_steps_total": "Steps of the clock.",
    "store_held_messages": "Records and estimates that wait in memory for the disk.",
    "store_lost_messages_total": "Records and estimates lost because the disk stayed unwritable.",
    "store_bytes": "Size of the store.",
    "disk_free_bytes": "Free space on the store's disk.",
}
_QUANTITIES = ("ghi", "dni", "dni_low", "dni_high", "dhi", "clear_sky_ghi")
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})

_Samples = Iterator[tuple[str, dict[str, str], float | None]]  # each has its family, its labels and its value


def render(status: Mapping[str, Any]) -> str:
    """Return the text that Prometheus scrapes, for a status from `LiveStatus.present`."""
    lines_by_family: dict[str, list[str]] = {family: [] for family in FAMILIES}
    for family, labels, value in _samples(status):
        if value is not None:
            lines_by_family[family].append(f"heliolog_{family}{_format_labels(labels)} {value:.15g}\n")
    return "".join(_format_header(family) + "".join(lines) for family, lines in lines_by_family.items() if lines)


def _format_header(family: str) -> str:
    """Return the HELP and TYPE lines that go before a family's samples."""
    metric_type = "counter" if family.endswith("_total") else "gauge"
    return f"# HELP heliolog_{family} {FAMILIES[family]}\n# TYPE heliolog_{family} {metric_type}\n"


def _format_labels(labels: Mapping[str, str]) -> str:
    """Return labels as `{name="value",...}` with the values escaped, or an empty text if there are none."""
    if not labels:
        return ""
    pairs = ",".join(f'{name}="{text.translate(_ESCAPES)}"' for name, text in labels.items())
    return "{" + pairs + "}"


def _samples(status: Mapping[str, Any]) -> _Samples:
    """Yield every sample of the status, leaving out the readings or the estimate if they are stale."""
    yield "info", {"station": status["station"], "version": status["meta"]["version"]}, 1
    yield "ok", {}, status["ok"]
    for key in status["faults"]:
        yield "fault", {"key": key}, 1
    for key in status["warnings"]:
        yield "warning", {"key": key}, 1
    for alarm in status["alarms"]:
        yield "alarm", {name: alarm.get(name, "") for name in ("id", "kind", "channel", "severity")}, 1
    for topic, age in status["ages"].items():
        yield "age_seconds", {"topic": topic}, age["seconds"]
    if status["live"] and not status["ages"]["live"]["stale"]:
        yield from _reading_samples(status["live"], status["meta"]["channels"])
    if status["estimate"] and not status["ages"]["estimate"]["stale"]:
        yield from _estimate_samples(status["estimate"])
    if status["health"]:
        yield from _health_samples(status["health"])


def _reading_samples(live: Mapping[str, Any], channels: Mapping[str, Any]) -> _Samples:
    """Yield each channel's newest value, with its unit from `channels`, and a sample for each of its flags."""
    for name, value in live["channels"].items():
        yield "reading", {"channel": name, "unit": channels[name]["unit"]}, value
        for flag in dict.fromkeys(live["flags"].get(name, ())):
            yield "reading_flag", {"channel": name, "flag": flag}, 1


def _estimate_samples(estimate: Mapping[str, Any]) -> _Samples:
    """Yield the samples of an estimate: its components and flags, its arrays, and its nowcast of GHI."""
    yield "solar_zenith_degrees", {}, estimate["solar_zenith"]
    for quantity in _QUANTITIES:
        yield "irradiance_watts_per_square_meter", {"quantity": quantity}, estimate[quantity]
    for flag in estimate["flags"]:
        yield "estimate_flag", {"flag": flag}, 1
    for name, array in estimate["arrays"].items():
        yield from _array_samples(name, array)
    for name, best in estimate.get("best", {}).items():
        labels = {"array": name, "source": best.get("source") or ""}
        yield "array_best_irradiance_watts_per_square_meter", labels, best["poa_global"]
    for step in estimate.get("nowcast", ()):
        for quantity in ("ghi", "ghi_low", "ghi_high"):
            labels = {"quantity": quantity, "minutes": str(step["minutes"])}
            yield "nowcast_watts_per_square_meter", labels, step[quantity]


def _array_samples(name: str, array: Mapping[str, Any]) -> _Samples:
    """Yield one array's estimated irradiance, power and totals for the day."""
    labels = {"array": name}
    yield "array_irradiance_watts_per_square_meter", labels, array["poa_global"]
    yield "array_energy_today_kwh_per_square_meter", labels, array["energy_today"]
    yield "array_coverage_today_ratio", labels, array.get("coverage_today")
    yield "array_power_watts", labels, _watts(array.get("power"))
    yield "array_output_today_kwh", labels, array.get("output_today")
    yield "array_expected_power_watts", labels, _watts(array.get("expected_power"))
    yield "array_expected_today_kwh", labels, array.get("expected_today")


def _watts(kilowatts: float | None) -> float | None:
    """Convert kW to W, leaving a missing value missing."""
    return None if kilowatts is None else kilowatts * 1000


def _health_samples(health: Mapping[str, Any]) -> _Samples:
    """Yield the samples of the daemon's health: its uptime, devices, outputs, backlogs, clock, store and disk."""
    yield "uptime_seconds", {}, health["uptime_seconds"]
    for name, device in health["devices"].items():
        yield "device_up", {"device": name}, device["state"] == "ok"
        yield "device_errors_total", {"device": name}, device["errors"]
    for name, output in health["outputs"].items():
        yield "output_up", {"output": name}, output.get("connected", output.get("listening"))
    for name, streams in health["backlog"].items():
        for stream, count in streams.items():
            yield "backlog_messages", {"output": name, "stream": stream}, count
    yield "clock_synchronised", {}, health["clock"]["synchronised"]
    yield "clock_steps_total", {}, health["clock"]["steps"]
    yield "store_held_messages", {}, health["store"]["held"]
    yield "store_lost_messages_total", {}, health["store"]["lost"]
    yield "store_bytes", {}, health.get("disk", {}).get("store_bytes")
    yield "disk_free_bytes", {}, health.get("disk", {}).get("free_bytes")
