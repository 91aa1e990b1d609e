"""The views of a day, a month or a year: the report, with ways to move about in time, or its CSV or JSON."""

from collections.abc import Mapping
from datetime import date
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import parse_qsl, urlencode

import msgspec

from heliolog.config.errors import UserError
from heliolog.config.times import to_datetime

from ...archive.archive import Archive
from ...archive.store import open_reader
from ...context import Context
from ...jobs.reports import data
from ...jobs.reports.document import Browsing, build_page
from ...jobs.reports.markup import report_environment
from ...jobs.reports.period import EXAMPLES, FIRST_YEAR, Length, Period
from ...jobs.reports.report import Report, gather
from ...runtime.simulated_clock import SimulatedClock
from .page import TEMPLATES
from .responses import CSV, HTML, JSON, Response, plain_text

PATHS = ("/history", "/history.csv", "/history.json")

_TEMPLATES = report_environment(TEMPLATES)


class Step(NamedTuple):
    """A link to the period before or after the one that is shown."""

    label: str
    address: str


class Navigation(NamedTuple):
    """The links around a report. Addresses are relative, so that they work under any path of a reverse proxy."""

    tabs: dict[Length, str]
    previous: Step | None
    following: Step | None
    chosen_series: str | None
    csv: str
    json: str


def view(context: Context, path: str, query: str, fault_count: int) -> Response:
    """Answer a request for one of `PATHS`, reading the store on a connection of its own. This can take seconds.

    `fault_count` is the number of faults that the station has now, which the page mentions.
    """
    config = context.config
    now = context.clock.now()
    today = to_datetime(now, config.station.zone).date()
    parameters = dict(parse_qsl(query, keep_blank_values=True))
    try:
        period = _requested_period(parameters, today)
    except ValueError as error:
        return plain_text(HTTPStatus.BAD_REQUEST, f"{str(error).capitalize()}.")

    try:
        with open_reader(config.storage.path) as reader:
            archive = Archive(reader, config, context.catalogue, now)
            report = gather(archive, period, now)
            if path == "/history.json":
                return Response(HTTPStatus.OK, JSON, msgspec.json.encode(data.as_json(report)))
            if path == "/history.csv":
                filename = period.filename(config.station.id, "csv")
                return Response(HTTPStatus.OK, CSV, data.as_csv(report).encode(), filename=filename)
            return _html_view(context, report, archive, parameters.get("show"), fault_count)
    except UserError:
        message = "The store cannot be read just now. The page of the present says why."
        return plain_text(HTTPStatus.SERVICE_UNAVAILABLE, message)


def _requested_period(parameters: Mapping[str, str], today: date) -> Period:
    """Return the period that a query asks for, or raise ValueError.

    A length without a value, as in `?day`, means the present one. A query without a length means the present month.
    """
    lengths = [length for length in EXAMPLES if length in parameters]
    if not lengths:
        return Period.around("month", today)
    if len(lengths) > 1:
        raise ValueError("ask for one of day, month and year")
    length = lengths[0]
    if not parameters[length]:
        return Period.around(length, today)
    return Period.parse(length, parameters[length])


def _html_view(
    context: Context, report: Report, archive: Archive, chosen_series: str | None, fault_count: int
) -> Response:
    """Render a report as a page, with the links around it."""
    today = report.local(report.made).date()
    first_day = today
    if extent := archive.extent():
        first_day = min(report.local(extent[0]).date(), today)

    page = build_page(report, archive, Browsing(_address, chosen_series))
    html = _TEMPLATES.get_template("history.html").render(
        page=page,
        navigation=_navigation(report.period, chosen_series, first_day, today),
        is_simulated=isinstance(context.clock, SimulatedClock),
        fault_count=fault_count,
    )
    return Response(HTTPStatus.OK, HTML, html.encode(), policy=page.policy)


def _navigation(period: Period, chosen_series: str | None, first_day: date, today: date) -> Navigation:
    """Return the links around a period's report. No step leads further away from the days that can have data."""
    previous = None
    if period.previous.days[-1] >= first_day and period.previous.first.year >= FIRST_YEAR:
        previous = Step(period.previous.title, _address(period.previous, chosen_series))
    following = None
    if period.following.first <= today:
        following = Step(period.following.title, _address(period.following, chosen_series))

    # A tab for another length keeps the place in time: it opens on the period's day that is nearest to today.
    nearest_day = min(max(today, period.first), period.days[-1])
    return Navigation(
        tabs={length: _address(Period.around(length, nearest_day), chosen_series) for length in EXAMPLES},
        previous=previous,
        following=following,
        chosen_series=chosen_series,
        csv=_address(period, path="history.csv"),
        json=_address(period, path="history.json"),
    )


def _address(period: Period, series: str | None = None, path: str = "history") -> str:
    """Return the relative address of a period's view, with a series to be drawn if one is given."""
    parameters: dict[str, str] = {period.length: period.name}
    if series:
        parameters["show"] = series
    return f"{path}?{urlencode(parameters)}"
