"""A report for programs and spreadsheets. A missing figure is null, or an empty cell."""

import csv
import io
from collections.abc import Mapping

import numpy as np

from heliolog.config.text import as_text
from heliolog.estimator.arrays import Floats

from ...history.figures import Figures
from ...messages import Entry, Json, iso, payload
from .report import Report, flat, label, standing_for


def as_json(report: Report) -> Json:
    """Strict JSON, with times in UTC. `values` has a figure for each of `parts`."""
    table, station, result = report.table, report.config.station, report.diagnosis
    rate = report.period.length == "day"

    def block(whole: Mapping[str, Figures], parts: Mapping[str, Figures]) -> Json:
        return {name: _figures(each, parts[name], rate) for name, each in whole.items()}

    def entry(each: Entry) -> Json:
        return {key: value for key, value in payload("", each).items() if key not in ("schema", "station", "store_id")}

    fields = {
        "period": report.period.name,
        "timezone": station.timezone or str(station.zone),
        "start": iso(report.span[0]),
        "end": iso(report.span[1]),
        "made": iso(report.made),
        "complete": report.until >= report.span[1],
        "parts": [report.local(each).isoformat() for each in table.edges[:-1].tolist()],
        "channels": block(report.whole.channels, table.channels),
        "estimates": block(report.whole.estimates, table.estimates),
        "arrays": block(report.whole.arrays, table.arrays),
        "alarms": [each.published() for each in report.alarms],
        "log": [entry(each) for each in report.log],
        "corrections": [entry(each) for each in report.corrections],
        "diagnosis": result
        and {
            "time": iso(result.time),
            "covers": report.diagnosed and [iso(each) for each in report.diagnosed],
            "findings": [each.published() for each in report.findings],
            "undecided": result.undecided if report.diagnosed else [],
        },
        "instruments": {name: {**identity, "calibration_due": due} for name, identity, due in report.instruments},
        "instrument_changes": [entry(each) for each in report.instrument_changes],
    }
    return payload(station.id, fields)


def _figures(whole: Figures, parts: Figures, rate: bool) -> Json:
    values, unit = standing_for(parts, rate=rate)
    middle = "last" if whole.kind == "last" else "mean"
    figures = {"total": whole.total, "availability": whole.availability, middle: whole.mean}
    return {
        "kind": whole.kind,
        "unit": whole.unit,
        "total_unit": whole.total_unit,
        **{name: _numbers(each)[0] for name, each in (figures | {"min": whole.min, "max": whole.max}).items()},
        "parts": {"unit": unit, "values": _numbers(values), "availability": _numbers(parts.availability)},
    }


def as_csv(report: Report) -> str:
    """A row for each part that has begun: a day's quarters of an hour, or else days."""
    day = report.period.length == "day"
    heads, columns = [], []
    for name, each in flat(report.parts).items():
        values, unit = standing_for(each, rate=day)
        name = label(name).replace(",", "").replace(" ", "_") if "/" in name else name
        heads += [as_text(f"{name} ({unit})" if unit else name), as_text(f"{name} availability")]
        columns += [values, each.availability]
    edges = report.parts.edges.tolist()
    stamps = [report.local(each).isoformat() for each in edges[1:]] if day else map(str, report.period.days)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time" if day else "date", *heads])
    rows = zip(edges, stamps, np.column_stack(columns), strict=False)
    writer.writerows([stamp, *_numbers(row)] for start, stamp, row in rows if start < report.until)
    return text.getvalue()


def _numbers(values: Floats) -> list[float | None]:
    return [None if each != each else each for each in (np.round(values, 4) + 0.0).tolist()]
