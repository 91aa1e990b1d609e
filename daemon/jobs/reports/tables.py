"""A report's tables and sentences as plain strings, which text.py prints and document.py puts on a page."""

import math
from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from ...archive.log import effect_of
from ...archive.summaries.aggregates import Aggregate
from ...messages import Event
from .formatting import IRRADIATION_UNIT, MISSING, amount, duration, number, percent, printed_unit
from .period import Period, local_minute
from .report import WHOLE, Report, Subject, all_series, label, representative_value

_MOST_DISAGREEMENT = 0.15  # between the totals of two sound GHI sensors, as a share of the larger
_LEAST_COMPARED = 0.5  # kWh/m2: smaller totals are mostly twilight, in which sound sensors differ too

METHOD = (
    "Totals hold only readings that passed the quality checks, with corrections applied and negative irradiance "
    "counted as 0. No gap is filled, so a total is too low where availability is under 100 %. Availability is the "
    "share of the time with a usable reading: for an irradiance, the share of the daylight."
)

_START_AND_STOP = ("start", "stop")  # the kinds of event that have a table of their own
_EVENT_HEADINGS = ("Time", "Kind", "Entry")
_PART_NAMES = {"day": "Hour", "month": "Day", "year": "Month"}  # what a period of each length is broken down by

Row = tuple[str, ...]


class Table(NamedTuple):
    """A table whose cells are ready to print."""

    name: str  # its id on a page
    title: str
    headings: Row
    rows: list[Row]
    if_empty: str | None = "None recorded."  # printed in place of no rows. With None, an empty table is left out
    note: str | None = None  # what a reader must know about it


def place(report: Report) -> str:
    """Say where the station stands, and which time zone the report uses."""
    station = report.config.station
    north_or_south = "S" if station.latitude < 0 else "N"
    east_or_west = "W" if station.longitude < 0 else "E"
    latitude = f"{abs(station.latitude):.2f}° {north_or_south}"
    longitude = f"{abs(station.longitude):.2f}° {east_or_west}"
    return f"{latitude}, {longitude}, {station.elevation:.0f} m · times in {station.timezone or station.zone}"


def caveat(report: Report) -> str | None:
    """Say what a reader must know before taking the figures for those of the whole period, if there is anything."""
    noun = report.period.noun
    if not report.has_data:
        return f"The station has no usable readings for this {noun}."
    sentences = []
    if not any(subject.is_global for subject in report.subjects):
        sentences.append(f"The station has no usable GHI for this {noun}.")
    sentences += _ghi_disagreements(report)
    if not _is_over(report):
        sentences.append(f"This {noun} is not over: the figures run to {_minute(report, report.until)}.")
    return " ".join(sentences) or None


def _ghi_disagreements(report: Report) -> list[str]:
    """Return a sentence for each spare GHI sensor that is far from the first, over the times that both have whole."""
    sentences = []
    for first, spare in product(report.ghi_sensors[:1], report.ghi_sensors[1:]):
        sensors = (report.parts.channels[first], report.parts.channels[spare])
        are_whole = (sensors[0].availability >= WHOLE) & (sensors[1].availability >= WHOLE)
        totals = [float(np.sum(sensor.total[are_whole])) for sensor in sensors]
        if max(totals) > _LEAST_COMPARED and min(totals) < (1 - _MOST_DISAGREEMENT) * max(totals):
            figures = f"{number(totals[0], IRRADIATION_UNIT)} and {amount(totals[1], IRRADIATION_UNIT)}"
            sentences.append(f"The sensors {first} and {spare} disagree, with {figures} over the same time.")
    return sentences


def channels(report: Report) -> Table:
    """Return the figures of every series over the whole period."""
    headings = ("Channel", "Total", "Available", "Mean", "Lowest", "Highest")
    rows = [_channel_row(label(name), series) for name, series in all_series(report.whole).items()]
    return Table("channels", "Channels", headings, rows)


def _channel_row(title: str, series: Aggregate) -> Row:
    """Return one series' row. A figure that means nothing for its kind is left blank."""
    total = mean = lowest = highest = ""
    if series.total_unit is not None:
        total = amount(series.total[0], series.total_unit)
    if series.kind not in ("sum", "counter"):
        mean = amount(series.mean[0], series.unit)
    if series.kind == "last" and math.isfinite(series.mean[0]):
        mean = f"last {mean}"
    if series.kind not in ("sum", "counter", "direction"):
        lowest = number(series.min[0], series.unit)
        highest = number(series.max[0], series.unit)
    return title, total, percent(series.availability[0]), mean, lowest, highest


class _Column(NamedTuple):
    """One subject's figure and availability for each hour, day or month."""

    heading: str
    unit: str
    values: list[float]
    availability: list[float]


def breakdown(report: Report) -> Table:
    """Return the subjects' figures for each hour of a day, day of a month or month of a year that has begun.

    A row's availability is that of its first figure. A figure with much less has its own in brackets.
    """
    parts = report.table
    series = all_series(parts)
    shows_means = report.period.length == "day"
    columns = [_column(subject, series[subject.headline], shows_means) for subject in report.subjects]
    row_availabilities = columns[0].availability if columns else []

    rows: list[Row] = []
    for index, availability in enumerate(row_availabilities):
        if math.isfinite(availability):
            start = report.local(int(parts.edges[index]))
            cells = [_breakdown_cell(column, index, availability) for column in columns]
            rows.append((start.strftime(_part_format(report.period)), *cells, percent(availability)))

    part_name = _PART_NAMES[report.period.length]
    units = " and ".join(dict.fromkeys(printed_unit(column.unit) for column in columns))
    if shows_means:
        units = f"mean {units}"
    note = None
    if any("(" in cell for row in rows for cell in row):
        note = "In brackets: an availability of its own"
    headings = (part_name, *(column.heading for column in columns), "Available")
    return Table("parts", f"By {part_name.lower()}, {units}", headings, rows, if_empty=None, note=note)


def _column(subject: Subject, series: Aggregate, shows_means: bool) -> _Column:
    """Return a subject's column of the breakdown."""
    heading = subject.quantity if subject.is_array else subject.quantity.upper()
    if not subject.measured:
        heading += " (est.)"
    values, unit = representative_value(series, as_rate=shows_means)
    return _Column(heading, unit, values.tolist(), series.availability.tolist())


def _breakdown_cell(column: _Column, index: int, row_availability: float) -> str:
    """Format one figure of the breakdown, with its availability if that is much less than its row's."""
    figure = number(column.values[index], column.unit)
    availability = column.availability[index]
    if 0 < availability < WHOLE * row_availability:
        return f"{figure} ({percent(availability)})"
    return figure


def _part_format(period: Period) -> str:
    """Return the strftime format that names a row of the breakdown. It leaves out what the period's title says."""
    is_run_of_days = period.noun == "period"
    if period.length == "day":
        return "%H:%M"
    if period.length == "month":
        return "%a %d %b" if is_run_of_days else "%a %d"
    return "%b %Y" if is_run_of_days else "%b"


def entries(report: Report) -> list[Table]:
    """Return the tables of what happened, and of the state of the instruments."""
    maintenance = _event_rows(report, (event for event in report.log if event.kind not in _START_AND_STOP))
    starts_and_stops = _event_rows(report, (event for event in report.log if event.kind in _START_AND_STOP))
    changes = _event_rows(report, report.instrument_changes)
    changes_title = f"Changes of instruments since this {report.period.noun}"
    tables = [
        _findings(report),
        _alarms(report),
        Table("log", "Maintenance and changes", _EVENT_HEADINGS, maintenance),
        _corrections(report),
        _instruments(report),
        Table("changes", changes_title, _EVENT_HEADINGS, changes, if_empty=None),
        Table("runs", "Starts and stops", _EVENT_HEADINGS, starts_and_stops, if_empty=None),
    ]
    return [table for table in tables if table.rows or table.if_empty]


def _event_rows(report: Report, events: Iterable[Event]) -> list[Row]:
    """Return a row for each event of the log."""
    return [(_minute(report, event.time), _kind_and_channel(event.kind, event.channel), event.text) for event in events]


def _alarms(report: Report) -> Table:
    """Return the alarms that stood at any time in the period."""
    rows: list[Row] = []
    for episode in report.alarms:
        alarm = episode.alarm
        lasted = "not cleared" if episode.cleared is None else duration(episode.cleared - alarm.time)
        kind = f"{alarm.severity}: {_kind_and_channel(alarm.kind, alarm.channel)}"
        rows.append((_minute(report, alarm.time), lasted, kind, alarm.message))
    return Table("alarms", "Alarms", ("Raised", "Lasted", "Kind", "Message"), rows)


def _corrections(report: Report) -> Table:
    """Return the corrections that touch the period."""
    rows: list[Row] = [
        (
            _minute(report, correction.start),
            _minute(report, correction.end),
            f"{correction.channel} {effect_of(correction)}",
            f"{correction.reason} (made {_minute(report, correction.time)})",
        )
        for correction in report.corrections
    ]
    return Table("corrections", "Corrections", ("From", "To", "Effect", "Reason"), rows)


def _findings(report: Report) -> Table:
    """Return what the newest diagnosis found in the period, and what it could not decide."""
    rows: list[Row] = []
    for finding in report.findings:
        end = "ongoing" if finding.ongoing else _date(report, finding.end)
        rows.append((_date(report, finding.start), end, f"{finding.kind}, {finding.channel}", finding.message))
    if report.diagnosis and report.diagnosed:
        rows += [("", "", "undecided", sentence) for sentence in report.diagnosis.undecided]
    return Table(
        name="findings",
        title="Findings of the diagnosis",
        headings=("From", "To", "Kind", "Finding"),
        rows=rows,
        if_empty=_explain_no_findings(report),
        note=_describe_diagnosis(report),
    )


def _explain_no_findings(report: Report) -> str:
    """Say whether a lack of findings means that all is well, or only that the period was not looked at."""
    noun = report.period.noun
    if report.diagnosis is None:
        return "The sensors have not been diagnosed."
    if report.diagnosed is None:
        return f"This {noun} was not judged."
    if report.diagnosed == report.span:
        return f"None for this {noun}."
    start, end = report.diagnosed
    return f"None from {_date(report, start)} to {_date(report, end)}; the rest was not judged."


def _describe_diagnosis(report: Report) -> str | None:
    """Say which days the newest diagnosis covers, and how to judge earlier ones."""
    diagnosis = report.diagnosis
    if diagnosis is None:
        return None
    note = f"The newest, of {diagnosis.days} days up to {_date(report, diagnosis.time)}"
    if report.span[0] < diagnosis.start:
        note += f". For the time before {_date(report, diagnosis.start)}, run heliolog diagnose with --start and --end"
    return note


def _instruments(report: Report) -> Table:
    """Return the instruments as they are on the day that the report is made."""
    today = _date(report, report.made)
    rows: list[Row] = [
        (
            instrument.name,
            instrument.identity.get("model", instrument.identity["profile"]),
            instrument.identity.get("serial_number", MISSING),
            instrument.identity.get("calibration_date", "not known"),
            _next_calibration(instrument.calibration_due, today),
        )
        for instrument in report.instruments
    ]
    note = None
    if _is_over(report):
        since = "some have changed since: see below" if report.instrument_changes else "the log has no change since"
        note = f"As they are now, not in this {report.period.noun}; {since}"
    headings = ("Instrument", "Model", "Serial number", "Calibrated", "Next due")
    return Table("instruments", f"Instruments on {today}", headings, rows, note=note)


def _next_calibration(due: str | None, today: str) -> str:
    """Say when a calibration is due, and whether it is overdue. Both dates are in ISO 8601."""
    if due is None:
        return MISSING
    if due < today:
        return f"{due}, overdue"
    return due


def _is_over(report: Report) -> bool:
    """Return whether the report's figures run to the end of its period."""
    return report.until >= report.span[1]


def _kind_and_channel(kind: str, channel: str | None) -> str:
    """Name the kind of an event or alarm in words, followed by its channel if it has one."""
    words = kind.replace("_", " ")
    if channel:
        return f"{words}, {channel}"
    return words


def _minute(report: Report, time: int) -> str:
    """Format seconds since 1970 as the station's date and time."""
    return local_minute(time, report.config.station.zone)


def _date(report: Report, time: int) -> str:
    """Format seconds since 1970 as the station's date."""
    return f"{report.local(time):%Y-%m-%d}"
