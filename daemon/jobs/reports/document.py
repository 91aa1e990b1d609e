"""A report as one HTML document, which needs no script and no other file.

`build_page` works out everything that is shown, as a `ReportPage` of strings and shapes, and templates/report.html puts
it into markup. The status page shows the same `ReportPage` through a template that extends that one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

from heliolog.config.version import VERSION

from ...archive.archive import Archive
from ...archive.summaries.aggregates import Aggregate
from . import drawings, tables
from .drawings import Chart, MapChart, PeriodLink
from .formatting import number, percent, printed_unit
from .markup import ASSETS, base_style, policy_hash, report_environment
from .period import Length, Period, local_minute
from .report import WHOLE, Report, Subject, all_series, representative_value
from .sun_map import sun_map
from .tables import Table

MAX_ROWS = 400  # of a list of entries, which a flapping sensor could make endless
_MAX_UNFOLDED_ROWS = 10
_SAME_AVAILABILITY = 0.005  # two totals whose availabilities differ by no more than this cover the same time

_TEMPLATES = report_environment()


class Browsing(NamedTuple):
    """What makes a report a view of the status page, with links to other views."""

    link: Callable[[Period, str | None], str]  # returns the address of a period's view, with a series to be drawn
    chosen_series: str | None  # as the visitor asked for it, so it may name nothing


class Tile(NamedTuple):
    """One subject's total over the period, ready to print."""

    title: str
    total: str
    unit: str
    is_measured: bool
    sensor: str | None  # the channel that measured it, unless that goes without saying
    availability: str
    is_incomplete: bool
    comparison: str | None  # the estimate, beside a measurement


class EntryList(NamedTuple):
    """A table of entries, which holds the last `MAX_ROWS` of its `total_rows`. A folded one opens on a click."""

    table: Table
    total_rows: int
    is_folded: bool


@dataclass(frozen=True)
class PageFigures:
    """The totals, charts and tables of a period that has data. A list of links is empty, or has one for each row."""

    tiles: list[Tile]
    charts: list[Chart]
    chosen_chart: Chart | None
    map: MapChart | None
    channels: Table
    channel_links: list[str]
    breakdown: Table
    breakdown_links: list[str]


@dataclass(frozen=True)
class ReportPage:
    """Everything that templates/report.html shows."""

    station: str
    period: Period
    place: str
    caveat: str | None
    figures: PageFigures | None
    entry_lists: list[EntryList]
    made: str
    style: str
    policy: str
    method: str = tables.METHOD
    version: str = VERSION


def as_html(report: Report, archive: Archive) -> str:
    """Return the report as an HTML file to save or send."""
    return _TEMPLATES.get_template("report.html").render(page=build_page(report, archive))


def build_page(report: Report, archive: Archive, browsing: Browsing | None = None) -> ReportPage:
    """Work out everything that the report's page shows. With `browsing`, its bars and rows link to other views."""
    station = report.config.station
    figures = _page_figures(report, archive, browsing) if report.has_data else None
    return ReportPage(
        station=station.id,
        period=report.period,
        place=tables.place(report),
        caveat=tables.caveat(report),
        figures=figures,
        entry_lists=[_entry_list(table, is_browsed=browsing is not None) for table in tables.entries(report)],
        made=local_minute(report.made, station.zone),
        style=_style_sheet(),
        policy=_content_security_policy(),
    )


@cache
def _style_sheet() -> str:
    """Return the report's CSS."""
    return base_style() + (ASSETS / "report.css").read_text(encoding="utf-8")


def _content_security_policy() -> str:
    """Return the policy under which a browser applies our style sheet, but runs nothing and fetches nothing."""
    style = policy_hash(_style_sheet())
    return f"default-src 'none'; style-src {style}; img-src data:; base-uri 'none'; form-action 'self'"


def _page_figures(report: Report, archive: Archive, browsing: Browsing | None) -> PageFigures:
    """Work out the totals, charts and tables of a report that has data."""
    series_names = list(all_series(report.whole))
    chosen_series = None
    link_to: PeriodLink | None = None
    channel_links = []
    breakdown_links = []
    if browsing:
        if browsing.chosen_series in series_names:
            chosen_series = browsing.chosen_series
        link_to = partial(_link_with_series, browsing, chosen_series)
        channel_links = [f"{browsing.link(report.period, name)}#chosen" for name in series_names]
        breakdown_links = [link_to(period) for period in _shorter_periods(report.period)]

    chosen_chart = drawings.series_chart(report, chosen_series, link_to) if chosen_series else None
    return PageFigures(
        tiles=[_tile(report, subject) for subject in report.subjects],
        charts=drawings.subject_charts(report, link_to),
        chosen_chart=chosen_chart,
        map=_map_chart(report, archive, chosen_series),
        channels=tables.channels(report),
        channel_links=channel_links,
        breakdown=tables.breakdown(report),
        breakdown_links=breakdown_links,
    )


def _link_with_series(browsing: Browsing, series: str | None, period: Period) -> str:
    """Return the address of another period's view that draws the same series."""
    return browsing.link(period, series)


def _shorter_periods(period: Period) -> list[Period]:
    """Return the days of a month, or the months of a year. A day has no shorter periods."""
    if period.length == "day":
        return []
    length: Length = "day" if period.length == "month" else "month"
    return list(dict.fromkeys(Period.around(length, day) for day in period.days))


def _map_chart(report: Report, archive: Archive, chosen_series: str | None) -> MapChart | None:
    """Return the heat map of the chosen series, or else of the first subject. A single day has none."""
    if report.period.length == "day":
        return None
    if chosen_series:
        name = chosen_series
    elif report.subjects:
        name = report.subjects[0].headline
    else:
        return None
    return drawings.map_chart(report, name, sun_map(archive, report.period, name, report.until))


def _tile(report: Report, subject: Subject) -> Tile:
    """Return a subject's total over the period."""
    series = all_series(report.whole)
    headline = series[subject.headline]
    totals, unit = representative_value(headline)
    availability = headline.availability[0]
    comparison = None
    if subject.measured and subject.estimated:
        comparison = _describe_estimate(series[subject.estimated], availability)
    return Tile(
        title=subject.title,
        total=number(totals[0], unit),
        unit=printed_unit(unit),
        is_measured=bool(subject.measured),
        sensor=subject.unexpected_sensor,
        availability=percent(availability),
        is_incomplete=availability < WHOLE,
        comparison=comparison,
    )


def _describe_estimate(estimate: Aggregate, measured_availability: float) -> str:
    """Give an estimate's total, with its availability if it does not cover the same time as the measurement."""
    totals, unit = representative_value(estimate)
    description = f"estimated from GHI: {number(totals[0], unit)}"
    availability = estimate.availability[0]
    if abs(availability - measured_availability) > _SAME_AVAILABILITY:
        description += f", {percent(availability)} available"
    return description


def _entry_list(table: Table, *, is_browsed: bool) -> EntryList:
    """Cut a table of entries down to `MAX_ROWS`, and decide whether to fold it.

    The status page folds every long table. A file may be printed, so it folds only the starts and stops.
    """
    total_rows = len(table.rows)
    if total_rows > MAX_ROWS:
        note = f"The last {MAX_ROWS} of {total_rows}; the JSON has them all"
        table = table._replace(rows=table.rows[-MAX_ROWS:], note=note)
    may_fold = is_browsed or table.name == "runs"
    return EntryList(table, total_rows, is_folded=may_fold and total_rows > _MAX_UNFOLDED_ROWS)
