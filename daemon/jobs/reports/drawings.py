"""Decides what each of a report's charts shows: its series, title, legend and labels. charts.py lays out the shapes."""

import math
from collections.abc import Callable, Sequence
from datetime import datetime, timezone
from typing import NamedTuple

import numpy as np

from heliolog.estimator.arrays import Floats

from ...archive.summaries.day import QUARTER
from . import charts
from .charts import Bar, Curve, Plot, Tick
from .clear_sky import clear_sky
from .formatting import IRRADIANCE_UNIT, amount, number, percent, printed_unit
from .period import Period
from .report import WHOLE, Report, all_series, label, representative_value
from .sun_map import SunMap

_LOWEST_NIGHT_OFFSET = -30  # W/m2. A series that goes lower, such as net radiation, is negative in earnest
_TWILIGHT_QUARTERS = 2  # drawn before sunrise and after sunset
_LONG_DAY_QUARTERS = 76  # a chart of this many or more labels every sixth hour, not every third
_MAX_DAY_TICKS = 7  # which a phone has room for
_CURVE_LABELS = {"mean": "Mean", "direction": "Mean", "last": "Last"}  # by kind; the other kinds are sums

PeriodLink = Callable[[Period], str]  # returns the address of a period's view


class LegendEntry(NamedTuple):
    """A sample of a line or a bar, whose `style` holds CSS classes, and what it stands for."""

    style: str
    label: str


class Chart(NamedTuple):
    """A chart of curves or bars, with the words around it."""

    title: str
    note: str
    legend: list[LegendEntry]
    plot: Plot


class MapChart(NamedTuple):
    """A heat map of one series by day and time of day, with the words around it."""

    title: str
    note: str
    picture: str  # a `data:` address
    width: float  # the fraction of the period's days that have begun, which the picture covers
    hours: list[Tick]
    days: list[Tick]
    colour_bar: str  # a `data:` address
    lowest: str  # the values at the colour bar's ends
    highest: str


def subject_charts(report: Report, link_to: PeriodLink | None) -> list[Chart]:
    """Return a chart of each of the report's subjects: curves for a day, and otherwise a bar for each day."""
    if report.period.length == "day":
        return _daylight_charts(report)
    bar_charts = {}
    for subject in report.subjects:
        title = subject.title if subject.measured else f"{subject.title}, estimated"
        bar_charts[subject.headline] = _daily_bar_chart(report, subject.headline, title, link_to)
    return list(bar_charts.values())


def series_chart(report: Report, name: str, link_to: PeriodLink | None) -> Chart:
    """Return a chart of any one series: bars if it has daily totals, and otherwise curves."""
    series = all_series(report.parts)[name]
    is_one_day = report.period.length == "day"
    if series.total_unit is not None and not is_one_day:
        return _daily_bar_chart(report, name, label(name), link_to)

    values, unit = representative_value(series, as_rate=True)
    style = "measured dots" if series.kind == "direction" else "measured"
    curves = [Curve(_CURVE_LABELS.get(series.kind, "Sum"), style, values)]
    if series.kind == "mean" and not is_one_day:
        curves.append(Curve("Lowest", "clear", series.min))
        curves.append(Curve("Highest", "clear", series.max))
    return _line_chart(report, label(name), curves, unit, shown=slice(None))


def map_chart(report: Report, name: str, sun_map: SunMap) -> MapChart:
    """Return the heat map of the series `name`, whose values are in `sun_map`."""
    low, high = _colour_range(sun_map)
    days_so_far = sun_map.values.shape[1]
    return MapChart(
        title=label(name),
        note=f"standard time, {timezone(sun_map.offset)}",
        picture=charts.heat_map(sun_map.values, low, high),
        width=days_so_far / len(report.period.days),
        hours=[Tick(hour / 24, f"{hour:02}:00") for hour in (0, 6, 12, 18, 24)],
        days=_day_ticks(report.period),
        colour_bar=charts.colour_bar(),
        lowest=number(low, sun_map.unit),
        highest=amount(high, sun_map.unit),
    )


def _colour_range(sun_map: SunMap) -> tuple[float, float]:
    """Return the values that get a map's darkest and brightest colours. They always differ."""
    values = sun_map.values[np.isfinite(sun_map.values)]
    if not values.size:
        return 0, 1
    low = float(values.min())
    high = float(values.max())
    if sun_map.unit == IRRADIANCE_UNIT and high > 0 and low > _LOWEST_NIGHT_OFFSET:
        low = 0
    if high <= low:
        high = low + 1
    return low, high


def _daylight_charts(report: Report) -> list[Chart]:
    """Return each subject's curves over one day's daylight: estimated, measured, and under a clear sky."""
    series = all_series(report.parts)
    quarter_ends = np.ceil(report.parts.edges[1:] / QUARTER).astype(np.int64) * QUARTER
    clear_components, clear_arrays = clear_sky(report.config, quarter_ends, QUARTER)
    daylight = _daylight_slice(clear_components["ghi"])

    line_charts = []
    for subject in report.subjects:
        curves = []
        if subject.estimated:
            curves.append(Curve("Estimated", "estimated", series[subject.estimated].mean))
        if subject.measured:
            curves.append(Curve("Measured", "measured", series[subject.measured].mean))
        unit = series[subject.headline].unit
        clear_curves = clear_arrays if subject.is_array else clear_components
        if unit == IRRADIANCE_UNIT and subject.quantity in clear_curves:
            curves.append(Curve("Clear sky", "clear", clear_curves[subject.quantity]))
        line_charts.append(_line_chart(report, subject.title, curves, unit, shown=daylight))
    return line_charts


def _daylight_slice(clear_ghi: Floats) -> slice:
    """Return the quarters of an hour from just before sunrise to just after sunset, or all of them in a polar night."""
    sunlit = np.flatnonzero(clear_ghi > 0)
    if not len(sunlit):
        return slice(None)
    first = max(int(sunlit[0]) - _TWILIGHT_QUARTERS, 0)
    last = int(sunlit[-1]) + _TWILIGHT_QUARTERS
    return slice(first, last + 1)


def _line_chart(report: Report, title: str, whole_curves: Sequence[Curve], unit: str, shown: slice) -> Chart:
    """Return a chart of curves that have a value for each of the report's parts, of which only `shown` are drawn."""
    curves = [curve._replace(values=curve.values[shown]) for curve in whole_curves]
    starts = [report.local(start) for start in report.parts.edges[:-1][shown].tolist()]
    if report.period.length == "day":
        step = "each 15 min"
        time_format = "%H:%M"
        ticks = _hour_ticks(starts)
    else:
        step = "each day"
        time_format = "%-d %b"
        ticks = _day_ticks(report.period)

    readouts = []
    for index, start in enumerate(starts):
        values = [f"{curve.label} {number(float(curve.values[index]), unit)}" for curve in curves]
        readouts.append(" · ".join([start.strftime(time_format), *values]))

    from_zero = unit == IRRADIANCE_UNIT and not np.any(curves[0].values < _LOWEST_NIGHT_OFFSET)
    return Chart(
        title=title,
        note=f"{printed_unit(unit)} {step}",
        legend=[LegendEntry(curve.style, curve.label) for curve in curves],
        plot=charts.line_plot("Chart", curves, ticks, readouts, from_zero=from_zero),
    )


def _daily_bar_chart(report: Report, name: str, title: str, link_to: PeriodLink | None) -> Chart:
    """Return a chart with a bar for each day of the series `name`. With `link_to`, each bar leads to its day."""
    series = all_series(report.parts)[name]
    values, unit = representative_value(series)
    has_ended = report.parts.edges[1:] <= report.until
    is_whole = (series.availability >= WHOLE) & has_ended

    bars: list[Bar | None] = []
    for index, day in enumerate(report.period.days):
        value = float(values[index])
        availability = float(series.availability[index])
        if math.isnan(availability):  # the day is still to come
            bars.append(None)
            continue
        summary = _describe_day(amount(value, unit), availability, has_ended=bool(has_ended[index]))
        link = link_to(Period("day", day)) if link_to else None
        bars.append(Bar(value, bool(is_whole[index]), f"{day:%a %-d %b} · {summary}", link))

    legend = []
    if np.any(is_whole):
        legend.append(LegendEntry("block bar", "Whole day"))
    if np.any((series.availability > 0) & ~is_whole):
        legend.append(LegendEntry("block bar part", "Part"))
    if np.any(series.availability == 0):
        legend.append(LegendEntry("block gap", "No data"))

    return Chart(
        title=title,
        note=f"{printed_unit(unit) or 'total'} a day",
        legend=legend,
        plot=charts.bar_plot("Chart of each day", bars, _day_ticks(report.period)),
    )


def _describe_day(total: str, availability: float, *, has_ended: bool) -> str:
    """Return what a bar's readout says about its day's total."""
    if availability <= 0:
        return "no usable reading"
    if not has_ended:
        total += " so far"
    return f"{total} · {percent(availability)} available"


def _hour_ticks(starts: Sequence[datetime]) -> list[Tick]:
    """Return labels for every third or sixth hour, on an axis of quarters of an hour that begin at `starts`."""
    hours_apart = 3 if len(starts) < _LONG_DAY_QUARTERS else 6
    return [
        Tick(index / len(starts), f"{start:%H:%M}")
        for index, start in enumerate(starts)
        if start.minute == 0 and start.hour % hours_apart == 0
    ]


def _day_ticks(period: Period) -> list[Tick]:
    """Return a few labels for an axis of the period's days: months for a year, and otherwise days of the month."""
    days = period.days
    if period.length == "year":
        label_format = "%b" if len(days) <= 366 else "%b %y"
        labelled_days = [day for day in days if day.day == 15]
    else:
        label_format = "%-d"
        labelled_days = [day for day in days if day.day == 1 or day.day % 5 == 0 or len(days) <= _MAX_DAY_TICKS]
    stride = math.ceil(len(labelled_days) / _MAX_DAY_TICKS)
    return [Tick((days.index(day) + 0.5) / len(days), day.strftime(label_format)) for day in labelled_days[::stride]]
