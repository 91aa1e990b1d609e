"""Figures and entries in words, the same on a terminal as on a page."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ...history.figures import Figures
from ...history.log import effect
from ...messages import Event
from .period import local_minute
from .report import WHOLE, Report, flat, label, standing_for

NONE = "\N{EN DASH}"
METHOD = (
    "Totals hold only readings that passed the quality checks, with corrections applied and negative irradiance "
    "counted as 0. No gap is filled, so a total is too low where availability is under 100 %. Availability is the "
    "share of the time with a usable reading: for an irradiance, the share of the daylight."
)
_RUNNING = ("start", "stop")
_UNITS = {"W/m2": "W/m²", "kWh/m2": "kWh/m²", "degC": "°C", "C": "°C", "deg": "°"}


class Listing(NamedTuple):
    """A table of words. `empty` stands in for it when it has no rows; without one it is then left out."""

    name: str
    title: str
    heads: tuple[str, ...]
    rows: list[tuple[str, ...]]
    empty: str | None = "None recorded."
    note: str | None = None  # what a reader must know of it


def unit_of(unit: str) -> str:
    """As it is printed."""
    return _UNITS.get(unit, unit)


def number(value: float, unit: str = "") -> str:
    """With as many digits as mean something."""
    if not math.isfinite(value):
        return NONE
    if unit == "W/m2":
        return f"{value:z.0f}"
    if unit == "kWh/m2":
        return f"{value:z.{2 if value < 100 else 1}f}"
    return f"{value:z.1f}" if abs(value) >= 10 else f"{value:z.3g}" if abs(value) >= 1e-3 else f"{value:z.1g}"


def amount(value: float, unit: str) -> str:
    """A number and its unit."""
    return f"{number(value, unit)} {unit_of(unit)}".strip() if math.isfinite(value) else NONE


def percent(share: float) -> str:
    """Rounded down, so that only the whole is 100 %."""
    return f"{math.floor(share * 1000 + 1e-6) / 10:g} %" if math.isfinite(share) else NONE


def duration(seconds: float) -> str:
    """Roughly."""
    if seconds < 90 * 60:
        return f"{max(round(seconds), 0)} s" if seconds < 90 else f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.0f} h" if seconds < 48 * 3600 else f"{seconds / 86400:.0f} days"


def place(report: Report) -> str:
    """Where the station stands, and whose clock the report keeps."""
    site = report.config.station
    north, east = "NS"[site.latitude < 0], "EW"[site.longitude < 0]
    position = f"{abs(site.latitude):.2f}° {north}, {abs(site.longitude):.2f}° {east}, {site.elevation:.0f} m"
    return f"{position} · times in {site.timezone or site.zone}"


def caveat(report: Report) -> str | None:
    """What a reader must know before taking its figures for the whole period's."""
    noun = report.period.noun
    if not report.has_data:
        return f"The station has no usable readings for this {noun}."
    found = []
    if not any(each.quantity == "ghi" and not each.is_array for each in report.subjects):
        found.append(f"The station has no usable GHI for this {noun}.")
    if report.until < report.span[1]:
        until = local_minute(report.until, report.config.station.zone)
        found.append(f"This {noun} is not over: the figures run to {until}.")
    return " ".join(found) or None


def channels(report: Report) -> Listing:
    """Every series over the whole period."""
    rows = [(label(name), *_figures(each)) for name, each in flat(report.whole).items()]
    return Listing("channels", "Channels", ("Channel", "Total", "Available", "Mean", "Lowest", "Highest"), rows)


def _figures(each: Figures) -> Iterator[str]:
    yield amount(each.total[0], each.total_unit) if each.total_unit is not None else ""
    yield percent(each.availability[0])
    if each.kind in ("sum", "counter"):
        yield from ("", "", "")
        return
    yield ("last " if each.kind == "last" and math.isfinite(each.mean[0]) else "") + amount(each.mean[0], each.unit)
    yield from ("" if each.kind == "direction" else number(values[0], each.unit) for values in (each.min, each.max))


def breakdown(report: Report) -> Listing:
    """The headline figures of each hour, day or month that has begun."""
    table, length, subjects = report.table, report.period.length, report.subjects
    part, form = {"day": ("Hour", "%H:%M"), "month": ("Day", "%a %d %b"), "year": ("Month", "%b %Y")}[length]
    form = form if report.period.noun == "period" else form.replace("%d %b", "%d").removesuffix(" %Y")
    figures = [flat(table)[each.headline] for each in subjects]
    columns = [standing_for(each, rate=length == "day") for each in figures]
    availabilities = [each.availability.tolist() for each in figures]
    shares = availabilities[0] if figures else []

    def cells(at: int) -> Iterator[str]:
        """The row's availability is that of its first figure. One that has much less must not hide behind it."""
        for shares_of, (values, unit) in zip(availabilities, columns, strict=True):
            own = shares_of[at]
            yield number(values[at], unit) + (f" ({percent(own)})" if 0 < own < WHOLE * shares[at] else "")

    rows = [
        (f"{report.local(start):{form}}", *cells(at), percent(share))
        for at, (start, share) in enumerate(zip(table.edges.tolist(), shares, strict=False))
        if math.isfinite(share)
    ]
    names = [each.quantity if each.is_array else each.quantity.upper() for each in subjects]
    heads = [name if each.measured else f"{name} (est.)" for name, each in zip(names, subjects, strict=True)]
    title = f"By {part.lower()}, {'mean W/m²' if length == 'day' else 'kWh/m²'}"
    note = "In brackets: an availability of its own" if any("(" in cell for row in rows for cell in row) else None
    return Listing("parts", title, (part, *heads, "Available"), rows, None, note)


def entries(report: Report) -> list[Listing]:
    """What happened, and the state of the instruments."""

    def when(time: int) -> str:
        return local_minute(time, report.config.station.zone)

    def about(kind: str, channel: str | None) -> str:
        return kind.replace("_", " ") + (f", {channel}" if channel else "")

    def lines(events: Iterable[Event]) -> list[tuple[str, ...]]:
        return [(when(each.time), about(each.kind, each.channel), each.text) for each in events]

    alarms: list[tuple[str, ...]] = [
        (
            when(each.alarm.time),
            "not cleared" if each.cleared is None else duration(each.cleared - each.alarm.time),
            f"{each.alarm.severity}: {about(each.alarm.kind, each.alarm.channel)}",
            each.alarm.message,
        )
        for each in report.alarms
    ]
    corrections: list[tuple[str, ...]] = [
        (when(each.start), when(each.end), f"{each.channel} {effect(each)}", f"{each.reason} (made {when(each.time)})")
        for each in report.corrections
    ]
    heads, since = ("Time", "Kind", "Entry"), f"Changes of instruments since this {report.period.noun}"
    found = [
        _findings(report),
        Listing("alarms", "Alarms", ("Raised", "Lasted", "Kind", "Message"), alarms),
        Listing("log", "Maintenance and changes", heads, lines(e for e in report.log if e.kind not in _RUNNING)),
        Listing("corrections", "Corrections", ("From", "To", "Effect", "Reason"), corrections),
        _instruments(report),
        Listing("changes", since, heads, lines(report.instrument_changes), None),
        Listing("runs", "Starts and stops", heads, lines(e for e in report.log if e.kind in _RUNNING), None),
    ]
    return [each for each in found if each.rows or each.empty]


def _findings(report: Report) -> Listing:
    def day(time: int) -> str:
        return f"{report.local(time):%Y-%m-%d}"

    rows: list[tuple[str, ...]] = [
        (day(each.start), "ongoing" if each.ongoing else day(each.end), f"{each.kind}, {each.channel}", each.message)
        for each in report.findings
    ]
    result, looked_at, noun = report.diagnosis, report.diagnosed, report.period.noun
    empty, note = "The sensors have not been diagnosed.", None
    if result:
        empty, note = f"This {noun} was not judged.", f"The newest, of {result.days} days up to {day(result.time)}"
        if report.span[0] < result.start:
            note += f". For the time before {day(result.start)}, run heliolog diagnose with --start and --end"
    if result and looked_at:
        rows += [("", "", "undecided", sentence) for sentence in result.undecided]
        part = f"from {day(looked_at[0])} to {day(looked_at[1])}; the rest was not judged"
        empty = f"None {f'for this {noun}' if looked_at == report.span else part}."
    return Listing("findings", "Findings of the diagnosis", ("From", "To", "Kind", "Finding"), rows, empty, note)


def _instruments(report: Report) -> Listing:
    today = f"{report.local(report.made):%Y-%m-%d}"
    rows: list[tuple[str, ...]] = [
        (
            name,
            identity.get("model", identity["profile"]),
            identity.get("serial_number", NONE),
            identity.get("calibration_date", "not known"),
            NONE if due is None else f"{due}, overdue" if due < today else due,
        )
        for name, identity, due in report.instruments
    ]
    heads = ("Instrument", "Model", "Serial number", "Calibrated", "Next due")
    since = "some have changed since: see below" if report.instrument_changes else "the log has no change since"
    note = f"As they are now, not in this {report.period.noun}; {since}" if report.until >= report.span[1] else None
    return Listing("instruments", f"Instruments on {today}", heads, rows, note=note)
