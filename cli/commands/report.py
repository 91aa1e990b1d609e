"""`heliolog report`."""

import time
from datetime import tzinfo
from pathlib import Path

import click
import msgspec

from heliolog.config import load
from heliolog.config.errors import UserError
from heliolog.config.times import local_midnight, to_datetime
from heliolog.daemon.archive.archive import Archive
from heliolog.daemon.archive.store import open_reader
from heliolog.daemon.jobs.reports.data import as_csv, as_json
from heliolog.daemon.jobs.reports.document import as_html
from heliolog.daemon.jobs.reports.period import FIRST_YEAR, LAST_YEAR, Days, Length, Period
from heliolog.daemon.jobs.reports.report import gather
from heliolog.daemon.jobs.reports.text import as_plain

from ..options.common import PATH, config_option, refuse_overwriting, writing
from ..options.span import Span, span_options

_MAX_YEARS = 30
_FORMS = {".html": "html", ".htm": "html", ".json": "json", ".csv": "csv", ".txt": "text"}


@click.command()
@config_option
@click.option("--day", metavar="YYYY-MM-DD", help="A day in the station's zone.")
@click.option("--month", metavar="YYYY-MM", help="A month.  [default: last month]")
@click.option("--year", metavar="YYYY", help="A year.")
@span_options
@click.option("--json", "wants_json", is_flag=True, help="Print JSON, not tables.")
@click.option("-o", "--output", type=PATH, metavar="FILE", help="Write a .html, .json, .csv or .txt file.")
def command(
    path: Path, day: str | None, month: str | None, year: str | None, span: Span, wants_json: bool, output: Path | None
) -> None:
    """Totals, availability, alarms and maintenance for a day, a month or a year."""
    config, now = load(path), time.time()
    zone = config.station.zone
    period = _period({"day": day, "month": month, "year": year}, span)
    period = period or Period.around("month", to_datetime(now, zone).date()).previous
    refuse_overwriting((path, config.storage.path), "the station's own file")
    targets = _targets(output, wants_json)
    with open_reader(config.storage.path) as reader:
        archive = Archive(reader, config, now=now)
        period = _days(span, archive.extent() or (int(now), int(now)), zone) if span else period
        report = gather(archive, period, now)
        forms = {
            "text": lambda: as_plain(report),
            "html": lambda: as_html(report, archive),
            "json": lambda: msgspec.json.format(msgspec.json.encode(as_json(report))).decode() + "\n",
            "csv": lambda: as_csv(report),
        }
        for form, target in targets.items():
            with writing(target) as file:
                file.write(forms[form]())
        if not report.has_data:
            days = [str(to_datetime(each, zone).date()) for each in archive.extent() or ()]
            has = f"; its data runs from {' to '.join(days)}" if days else ""
            click.echo(f"{config.storage.path} has no usable readings for {period.title}{has}", err=True)


def _period(given: dict[Length, str | None], span: Span) -> Period | None:
    chosen = [(length, text) for length, text in given.items() if text is not None]
    if len(chosen) + bool(span) > 1:
        raise UserError("give only one of --day, --month, --year and a span from --start to --end")
    for length, text in chosen:
        try:
            return Period.parse(length, text)
        except ValueError as error:
            raise UserError(f"--{length} {text!r}: {error}") from None
    return None


def _days(span: Span, extent: tuple[int, int], zone: tzinfo) -> Period:
    """A side that is not given is that of the data."""
    start, end = span.times(zone)
    for flag, given, moment in (("--start", span.start, start), ("--end", span.end, end)):
        if given is None:
            continue
        if not FIRST_YEAR <= (day := to_datetime(moment, zone).date()).year <= LAST_YEAR:
            raise UserError(f"{flag} {given}: give a date in the years {FIRST_YEAR} to {LAST_YEAR}")
        if moment != local_midnight(day, zone):
            raise UserError(f"{flag} {given}: a report is of whole days in the station's zone; give a date alone")
    start = min(extent[0], end - 1) if span.start is None else start
    end = max(extent[1], start + 1) if span.end is None else end
    if end - start > _MAX_YEARS * 366 * 86400:
        raise UserError(f"a report covers at most {_MAX_YEARS} years; give a nearer --start and --end")
    return Days.between(*(to_datetime(each, zone).date() for each in (start, end - 1)))


def _targets(output: Path | None, wants_json: bool) -> dict[str, Path | None]:
    """Where each form goes; None is standard output. With --json and a file of another form, both are made."""
    if output is None or str(output) == "-":
        return {"json" if wants_json else "text": None}
    form = _FORMS.get(output.suffix.lower(), "json" if wants_json else None)
    if form is None:
        raise UserError(f"--output {output}: end the name in .html, .json, .csv or .txt, which says what to write")
    return {form: output} | ({"json": None} if wants_json and form != "json" else {})
