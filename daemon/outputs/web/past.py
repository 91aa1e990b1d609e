"""A day, a month or a year: the report, with ways to move about in time. It reads on a connection of its own."""

import functools
from collections.abc import Mapping
from datetime import date
from typing import Any
from urllib.parse import parse_qsl, urlencode

import msgspec

from heliolog.config.errors import UserError
from heliolog.config.times import to_datetime

from ...archive.store import open_reader
from ...context import Context
from ...history import History
from ...jobs.reports import data, document
from ...jobs.reports.markup import Child, h, write
from ...jobs.reports.period import EXAMPLES, FIRST_YEAR, Period
from ...jobs.reports.report import gather
from ...runtime.simulated_clock import SimulatedClock
from . import protocol


def view(context: Context, path: str, query: str, verdict: Mapping[str, Any]) -> protocol.Response:
    """The answer to one of the paths of the history."""
    config, now = context.config, context.clock.now()
    today, asked = to_datetime(now, config.station.zone).date(), dict(parse_qsl(query, True))
    try:
        period = _period(asked, today)
    except ValueError as error:
        return protocol.text(400, f"{str(error).capitalize()}.")
    try:
        with open_reader(config.storage.path) as reader:
            reader.query("PRAGMA cache_size = -64")  # kB: each page is read once
            history = History(reader, config, context.description.meta.channels, now)
            report = gather(history, period, now)
            if path.endswith(".json"):
                return protocol.Response(200, protocol.JSON, msgspec.json.encode(data.as_json(report)))
            if path.endswith(".csv"):
                name = period.filename(config.station.id, "csv")
                return protocol.Response(200, "text/csv; charset=utf-8", data.as_csv(report).encode(), filename=name)
            first = to_datetime((history.extent() or (now,))[0], config.station.zone).date()
            show = asked.get("show")
            notices = _notices(verdict, simulated=isinstance(context.clock, SimulatedClock))
            steps = _steps(period, show, min(first, today), today)
            served = document.Served(_link, show, _tabs(period, show, today), [notices, steps], _links(period))
            page = protocol.packed(functools.partial(write, document.document(report, history, served)))
            return protocol.Response(200, protocol.HTML, page, document.policy(), is_packed=True)
    except UserError:
        return protocol.text(503, "The store cannot be read just now. The page of the present says why.")


def _period(asked: Mapping[str, str], today: date) -> Period:
    """A length without a value is the present one."""
    length, *more = [each for each in EXAMPLES if each in asked] or ["month"]
    if more:
        raise ValueError("ask for one of day, month and year")
    return Period.parse(length, asked[length]) if asked.get(length) else Period.around(length, today)


def _link(period: Period, show: str | None = None, path: str = "history") -> str:
    return f"{path}?{urlencode({period.length: period.name} | ({'show': show} if show else {}))}"


def _tabs(period: Period, show: str | None, today: date) -> Child:
    """Another length keeps the place in time."""
    day = min(period.days[-1], max(today, period.first))
    tabs = [
        h(
            "a",
            each.title(),
            href=_link(Period.around(each, day), show),
            aria_current="page" if each == period.length else None,
        )
        for each in EXAMPLES
    ]
    return h("nav", h("a", "Now", href="./"), tabs, aria_label="Views")


def _notices(verdict: Mapping[str, Any], *, simulated: bool) -> Child:
    count = len(verdict["faults"])
    faults = h("a", f"{count} fault{'s' * (count != 1)}", href="./")
    return [
        simulated and h("p.notice", h("b", "Simulated. "), "The sky, the weather and the instruments are made up."),
        count > 0 and h("p.notice.bad", "The station has ", faults, " now."),
    ]


def _steps(period: Period, show: str | None, first: date, today: date) -> Child:
    def step(other: Period, sign: str, relation: str) -> Child:
        towards_data = other.first <= today if other.first > period.first else other.days[-1] >= first
        if not towards_data or other.first.year < FIRST_YEAR:
            return h("span.button", sign, aria_hidden="true")
        return h("a.button", sign, href=_link(other, show), rel=relation, aria_label=other.title)

    field = {"type": {"day": "date", "month": "month", "year": "number"}[period.length], "name": period.length}
    form = [
        h("input", **field, value=period.name, required="", aria_label=period.length.title()),
        show and h("input", type="hidden", name="show", value=show),
        h("button", "Go"),
        h("a.button", "CSV", href=_link(period, path="history.csv"), id="csv"),
    ]
    around = step(period.previous, "←", "prev"), h("h2", period.title), step(period.following, "→", "next")
    return h("div.steps", h("div", around), h("form", form, action="history"))


def _links(period: Period) -> Child:
    return [h("a", kind.upper(), href=_link(period, path=f"history.{kind}")) for kind in ("csv", "json")]
