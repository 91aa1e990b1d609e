"""A report as plain text, for a terminal or the body of a mail."""

import textwrap
from collections.abc import Iterator

from . import words
from .report import Report


def as_plain(report: Report) -> str:
    """Its tables one after another."""
    lines = [
        f"{report.config.station.id}: {report.period.title}",
        words.place(report),
        *filter(None, [words.caveat(report)]),
    ]
    if report.has_data:
        lines += [*_table(words.channels(report), numbers=True), *_table(words.breakdown(report), numbers=True)]
    for listing in words.entries(report):
        lines += _table(listing, numbers=False)
    return "\n".join([*lines, "", *textwrap.wrap(words.METHOD, 100), ""]).replace("²", "2").replace(words.NONE, "-")


def _table(listing: words.Listing, *, numbers: bool) -> Iterator[str]:
    if not (listing.rows or listing.empty):
        return
    yield from ("", listing.title)
    if listing.note:
        yield f"  {listing.note}."
    if not listing.rows:
        yield f"  {listing.empty}"
        return
    cells = [[_printable(cell) for cell in row] for row in (listing.heads, *listing.rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for first, *rest in cells:
        yield "  ".join(
            ["", first.ljust(widths[0]), *map(str.rjust if numbers else str.ljust, rest, widths[1:])]
        ).rstrip()


def _printable(text: str) -> str:
    """A note must not be able to move a terminal's cursor, or pass for another line."""
    return "".join(each if each.isprintable() else " " for each in text)
