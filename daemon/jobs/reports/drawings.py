"""A report's charts."""

import math
from collections.abc import Callable, Iterator
from datetime import timezone

import numpy as np

from ...history.day import BINS, QUARTER
from . import charts
from .charts import Bar, Curve, Ticks
from .clear_sky import clear_sky
from .markup import Child, h, named
from .period import Period
from .report import WHOLE, Report, flat, label, standing_for
from .sun_map import SunMap
from .words import amount, number, percent, unit_of

Link = Callable[[Period], str]


def subject_charts(report: Report, link: Link | None) -> Iterator[Child]:
    """Curves for a day, and otherwise a bar for each day."""
    if report.period.length != "day":
        titles = {each.headline: [each.title, "" if each.measured else ", estimated"] for each in report.subjects}
        days = _named_days(report, link)
        yield from (_daily(report, name, named("".join(title)), days) for name, title in titles.items())
        return
    figures = flat(report.parts)
    sky, arrays = clear_sky(report.config, -(-report.parts.edges[1:] // QUARTER) * QUARTER, QUARTER)
    lit = np.flatnonzero(sky["ghi"] > 0)
    part = slice(max(int(lit[0]) - 2, 0), int(lit[-1]) + 3) if len(lit) else slice(0, len(sky["ghi"]))
    for each in report.subjects:
        names = (("Estimated", "estimated", each.estimated), ("Measured", "measured", each.measured))
        curves = [Curve(title, style, figures[name].mean) for title, style, name in names if name]
        if (clear := (arrays if each.is_array else sky).get(each.quantity)) is not None:
            curves.append(Curve("Clear sky", "clear", clear))
        yield _curves(report, named(each.title), curves, "W/m2", part)


def series_chart(report: Report, name: str, link: Link | None) -> Child:
    """Of any one series, as its kind calls for."""
    figures, title, day = flat(report.parts)[name], named(label(name)), report.period.length == "day"
    if figures.total_unit is not None and not day:
        return _daily(report, name, title, _named_days(report, link))
    values, unit = standing_for(figures, rate=True)
    what = {"mean": "Mean", "direction": "Mean", "last": "Last"}.get(figures.kind, "Sum")
    curves = [Curve(what, "measured.dots" if figures.kind == "direction" else "measured", values)]
    if figures.kind == "mean" and not day:
        curves += [Curve("Lowest", "clear", figures.min), Curve("Highest", "clear", figures.max)]
    return _curves(report, title, curves, unit, slice(0, len(values)))


def map_chart(report: Report, name: str, found: SunMap) -> Child:
    """The day-by-time map."""
    low, high = (float(np.nan_to_num(extreme.reduce(found.values, axis=None))) for extreme in (np.fmin, np.fmax))
    low = 0 if found.unit == "W/m2" and high > 0 and low > -30 else low
    high = high if high > low else low + 1
    hours = [(hour / 24, f"{hour:02}:00") for hour in range(0, 25, 6)]
    share = found.values.size / BINS / len(report.period.days)
    plot = charts.heat_map(f"Map of {label(name)}", found.values, low, high, _days(report), hours, share)
    legend = [
        h("li", number(low, found.unit), charts.colour_bar(), amount(high, found.unit)),
        h("li", h("i.block.gap"), "No data"),
    ]
    return _card([named(label(name)), " by day and time"], f"standard time, {timezone(found.offset)}", legend, plot)


def _card(title: Child, note: str, legend: Child, plot: Child) -> Child:
    return h("div.card.chart", h("div.heading", h("h3", title), h("p", note)), h("ul.legend", legend), plot)


def _curves(report: Report, title: Child, curves: list[Curve], unit: str, part: slice) -> Child:
    curves = [each._replace(values=each.values[part]) for each in curves]
    columns = [[f"{each.label} {number(value, unit)}" for value in each.values.tolist()] for each in curves]
    starts = [report.local(each) for each in report.parts.edges[:-1][part].tolist()]
    day = report.period.length == "day"
    readouts = [
        " · ".join([f"{start:%H:%M}" if day else f"{start:%-d %b}", *told])
        for start, *told in zip(starts, *columns, strict=True)
    ]
    every = 3 if len(starts) < 76 else 6
    hours = [
        (at / len(starts), f"{each:%H:%M}") for at, each in enumerate(starts) if not each.minute + each.hour % every
    ]
    plot = charts.lines("Chart", curves, hours if day else _days(report), readouts, from_zero=_is_light(curves, unit))
    legend = [h("li", h(f"i.{each.style}"), each.label) for each in curves]
    return _card(title, " ".join([unit_of(unit), "each 15 min" if day else "each day"]), legend, plot)


def _is_light(curves: list[Curve], unit: str) -> bool:
    """Net radiation is in W/m2 too, and must keep its negative part."""
    return unit == "W/m2" and not np.any(curves[0].values < -30)


def _named_days(report: Report, link: Link | None) -> list[tuple[str, str | None]]:
    return [(f"{day:%a %-d %b}", link(Period("day", day)) if link else None) for day in report.period.days]


def _daily(report: Report, name: str, title: Child, days: list[tuple[str, str | None]]) -> Child:
    figures = flat(report.parts)[name]
    values, unit = standing_for(figures)
    shares, over = figures.availability, report.parts.edges[1:] <= report.until
    whole = (shares >= WHOLE) & over
    bars: list[Bar | None] = []
    for (day, link), value, share, ended in zip(days, values.tolist(), shares.tolist(), over.tolist(), strict=True):
        told = f"{amount(value, unit)}{'' if ended else ' so far'} · {percent(share)} available"
        bar = Bar(value, ended and share >= WHOLE, f"{day} · {told if share > 0 else 'no usable reading'}", link)
        bars.append(None if math.isnan(share) else bar)
    kinds = (("bar", "Whole day", whole), ("bar.part", "Part", (shares > 0) & ~whole), ("gap", "No data", shares == 0))
    legend = [h("li", h(f"i.block.{style}"), text) for style, text, days in kinds if days.any()]
    return _card(
        title, f"{unit_of(unit) or 'total'} a day", legend, charts.bars("Chart of each day", bars, _days(report))
    )


def _days(report: Report) -> Ticks:
    """At most seven, which a phone has room for."""
    days = report.period.days
    if report.period.length == "year":
        form = "%b" if len(days) <= 366 else "%b %y"
        marks = [(at, f"{day:{form}}") for at, day in enumerate(days) if day.day == 15]
    else:
        marks = [(at, str(day.day)) for at, day in enumerate(days) if day.day == 1 or day.day % 5 == 0 or len(days) < 8]
    return [((at + 0.5) / len(days), text) for at, text in marks[:: math.ceil(len(marks) / 7)]]
