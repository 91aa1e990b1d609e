"""A report as one HTML document, which needs no script and no other file."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

from heliolog.config.version import VERSION

from ...history import History
from ...history.figures import Figures
from . import drawings, words
from .markup import ASSETS, ICON, Child, Markup, badge, base_style, digest, filled, h, named, section, written
from .period import Length, Period, local_minute
from .report import WHOLE, Report, Subject, flat
from .sun_map import sun_map

MAX_ROWS = 400  # of a list, which a flapping sensor could make endless
_UNFOLDED = 10


class Served(NamedTuple):
    """What the status page adds: ways to go elsewhere."""

    link: Callable[[Period, str | None], str]  # to a period, with a series to be drawn
    show: str | None
    header: Child
    notice: Child
    footer: Child


@cache
def style() -> str:
    """The style sheet."""
    return base_style() + (ASSETS / "report.css").read_text(encoding="utf-8")


def policy() -> str:
    """The browser is to run nothing and fetch nothing."""
    return f"default-src 'none'; style-src {digest(style())}; img-src data:; base-uri 'none'; form-action 'self'"


def as_html(report: Report, history: History) -> str:
    """A file to send."""
    return written(document(report, history))


def document(report: Report, history: History, served: Served | None = None) -> Child:
    """With `served`, a view of the status page. Each part is made as it is written, and can be written once."""
    station, period, caveat = report.config.station, report.period, words.caveat(report)
    head = [
        h("meta", charset="utf-8"),
        h("meta", name="viewport", content="width=device-width, initial-scale=1"),
        h("meta", name="color-scheme", content="light dark"),
        not served and h("meta", http_equiv="Content-Security-Policy", content=policy()),
        h("title", f"{station.id} · {period.title}"),
        h("link", rel="icon", href=ICON),
        h("style", Markup(style())),
    ]
    title = [named(station.id), not served and f": solar resource, {period.title}"]
    header = h("header", h("h1", title), h("p", words.place(report), id="about"), served and served.header)
    main = [
        served and served.notice,
        caveat and h("p.notice", caveat, id="caveat"),
        report.has_data and _figures(report, history, served),
        (_entries(each, fold=bool(served)) for each in words.entries(report)),
    ]
    made = f"Made on {local_minute(report.made, station.zone)} by heliolog {VERSION}."
    footer = h("footer", served and served.footer, h("p.note", words.METHOD, " ", made))
    body = h("body", header, h("main", main), footer)
    return Markup("<!doctype html>\n"), h("html", h("head", head), body, lang="en"), "\n"


def _figures(report: Report, history: History, served: Served | None) -> Iterator[Child]:
    period, subjects, series = report.period, report.subjects, list(flat(report.whole))
    shown = served.show if served and served.show in series else None
    link = (lambda other: served.link(other, shown)) if served else None
    if subjects:
        yield section("totals", "Totals", None, h("div.tiles", [_tile(report, each) for each in subjects]))
        yield section("charts", "Charts", None, h(f"div.cards.{period.length}", drawings.subject_charts(report, link)))
    mapped = [shown] if shown else [each.headline for each in subjects[:1]]
    maps = (
        drawings.map_chart(report, name, sun_map(history, period, name, report.until))
        for name in mapped
        if period.length != "day"
    )
    if shown:
        yield section("chosen", "Chosen channel", None, h("div.wide", drawings.series_chart(report, shown, link), maps))
    else:
        yield h("div.wide", maps)
    parts, smaller = words.breakdown(report), []
    if link and period.length != "day":
        length: Length = "day" if period.length == "month" else "month"
        smaller = [link(each) for each in dict.fromkeys(Period.around(length, day) for day in period.days)]
    channels = _table(
        words.channels(report), [f"{served.link(period, name)}#chosen" for name in series] if served else []
    )
    yield h(
        "div.tables",
        section("channels", "Channels", served and "Choose one to draw it", channels),
        bool(parts.rows) and section("parts", parts.title, parts.note, _table(parts, smaller)),
    )


def _tile(report: Report, subject: Subject) -> Child:
    figures = flat(report.whole)
    total, share = figures[subject.headline].total[0], figures[subject.headline].availability[0]
    available = f"{words.percent(share)} available"
    by = subject.measured if subject.measured not in (subject.quantity, f"poa_{subject.quantity}") else None
    notes = [
        "measured" if subject.measured else "estimated",
        by and [" by ", named(by)],
        [" ", badge("warn", available)] if share < WHOLE else f" · {available}",
        subject.measured and subject.estimated and _beside(figures[subject.estimated], share),
    ]
    figure = h("p.figure", h("b", words.number(total, "kWh/m2")), " ", h("span", "kWh/m²"))
    return h("div.card.tile", h("h3", named(subject.title)), figure, h("p.note", notes))


def _beside(estimate: Figures, share: float) -> Child:
    """Two totals can be compared only if they cover the same time."""
    own = estimate.availability[0]
    covers = f", {words.percent(own)} available" if abs(own - share) > 0.005 else None
    return h("span.line", f"estimated from GHI: {words.number(estimate.total[0], 'kWh/m2')}", covers)


def _table(listing: words.Listing, links: Sequence[str]) -> Child:
    def row(at: int, first: str, *rest: str) -> Child:
        name = h("a", named(first), href=links[at]) if links else named(first)
        return h("tr", h("th", name, scope="row"), [h("td", cell) for cell in rest])

    head = h("thead", h("tr", [h("th", named(each), scope="col") for each in listing.heads]))
    body = h("tbody", (row(at, *cells) for at, cells in enumerate(listing.rows)))
    return h("div.card.scroll", h("table.numbers", head, body), tabindex=0, role="region", aria_label=listing.title)


def _entries(listing: words.Listing, *, fold: bool) -> Child:
    """On a phone each row becomes a paragraph, in which a cell may need its heading."""

    def table(rows: Sequence[tuple[str, ...]]) -> Child:
        head = h("thead", h("tr", [h("th", each, scope="col") for each in listing.heads]))
        form = written(h("tr", [h("td", "{}", data_head=name) for name in listing.heads]))
        return h("table.entries", head, h("tbody", (filled(form, *row) for row in rows)))

    rows, count = listing.rows[-MAX_ROWS:], len(listing.rows)
    note = f"The last {MAX_ROWS} of {count}; the JSON has them all" if count > MAX_ROWS else listing.note
    content = table(rows) if rows else h("p.note", listing.empty)
    if len(rows) > _UNFOLDED and (fold or listing.name == "runs"):
        content = h("details", h("summary", f"{count} entries"), content)
    return section(listing.name, listing.title, note, h("div.card", content))
