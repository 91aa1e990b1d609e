"""A report for programs and spreadsheets. A missing figure is null, or an empty cell."""

import csv
import io
import math

import numpy as np

from heliolog.config.text import as_text
from heliolog.estimator.arrays import Floats

from ...archive.quantities import is_channel
from ...archive.summaries.aggregates import Aggregate
from ...messages import Entry, Json, iso, payload
from .report import Report, all_series, label, representative_value

_DECIMALS = 4


def as_json(report: Report) -> Json:
    """Return the report as strict JSON, with times in UTC. Each series has a figure for each of `parts`."""
    station = report.config.station
    start, end = report.span
    fields = {
        "period": report.period.name,
        "timezone": station.timezone or str(station.zone),
        "start": iso(start),
        "end": iso(end),
        "made": iso(report.made),
        "complete": report.until >= end,
        "parts": [report.local(edge).isoformat() for edge in report.table.edges[:-1].tolist()],
        **_series_blocks(report),
        "alarms": [episode.published() for episode in report.alarms],
        "log": [_entry(event) for event in report.log],
        "corrections": [_entry(correction) for correction in report.corrections],
        "diagnosis": _diagnosis(report),
        "instruments": {name: {**identity, "calibration_due": due} for name, identity, due in report.instruments},
        "instrument_changes": [_entry(event) for event in report.instrument_changes],
    }
    return payload(station.id, fields)


def _series_blocks(report: Report) -> Json:
    """Return every series' figures. An array's block is its irradiance's, with its other quantities inside."""
    whole = report.whole
    parts = report.table
    as_rate = report.period.length == "day"
    channels = {name: _figures(series, parts.channels[name], as_rate) for name, series in whole.channels.items()}
    estimates: Json = {}
    arrays: Json = {}
    for series, aggregate in whole.estimated.items():
        figures = _figures(aggregate, parts.derived[series.name], as_rate)
        if series.array is None:
            estimates[series.quantity.field] = figures
        elif series.is_array_irradiance:
            arrays.setdefault(series.array, {}).update(figures)
        else:
            arrays.setdefault(series.array, {})[series.quantity.field] = figures
    blocks = {"channels": channels, "estimates": estimates, "arrays": arrays}
    if whole.ghi and parts.ghi:
        blocks["ghi_in_use"] = _figures(whole.ghi, parts.ghi, as_rate)
    return blocks


def _figures(whole: Aggregate, parts: Aggregate, as_rate: bool) -> Json:
    """Return one series' figures over the whole period and over each of its parts."""
    values, unit = representative_value(parts, as_rate=as_rate)
    return {
        "kind": whole.kind,
        "unit": whole.unit,
        "total_unit": whole.total_unit,
        "total": _numbers(whole.total)[0],
        "availability": _numbers(whole.availability)[0],
        "last" if whole.kind == "last" else "mean": _numbers(whole.mean)[0],
        "min": _numbers(whole.min)[0],
        "max": _numbers(whole.max)[0],
        "parts": {"unit": unit, "values": _numbers(values), "availability": _numbers(parts.availability)},
    }


def _entry(entry: Entry) -> Json:
    """Return an entry as it is published, without the fields that the report has once for all."""
    return {key: value for key, value in payload("", entry).items() if key not in ("schema", "station", "store_id")}


def _diagnosis(report: Report) -> Json | None:
    """Return what the newest diagnosis says of the period, or None if there is no diagnosis."""
    if report.diagnosis is None:
        return None
    covered = report.diagnosed
    return {
        "time": iso(report.diagnosis.time),
        "covers": [iso(time) for time in covered] if covered else None,
        "findings": [finding.published() for finding in report.findings],
        "undecided": report.diagnosis.undecided if covered else [],
    }


def as_csv(report: Report) -> str:
    """Return a row for each part that has begun: a day's quarters of an hour, or else days."""
    is_one_day = report.period.length == "day"
    headings = ["time" if is_one_day else "date"]
    columns = []
    for name, series in all_series(report.parts).items():
        values, unit = representative_value(series, as_rate=is_one_day)
        heading = name if is_channel(series.key.name) else label(name).replace(",", "").replace(" ", "_")
        headings += [as_text(f"{heading} ({unit})" if unit else heading), as_text(f"{heading} availability")]
        columns += [values, series.availability]

    edges = report.parts.edges.tolist()
    stamps = [report.local(end).isoformat() for end in edges[1:]] if is_one_day else list(map(str, report.period.days))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(headings)
    for start, stamp, row in zip(edges, stamps, np.column_stack(columns), strict=False):
        if start < report.until:
            writer.writerow([stamp, *_numbers(row)])
    return text.getvalue()


def _numbers(values: Floats) -> list[float | None]:
    """Round figures for output, with None for NaN and never a minus zero."""
    return [None if math.isnan(value) else value for value in (np.round(values, _DECIMALS) + 0.0).tolist()]
