"""The `heliolog report` command, which writes the report on a day, a month, a year or any run of whole days."""

import time
from datetime import tzinfo
from pathlib import Path

import click
import msgspec

from heliolog.config import load
from heliolog.config.errors import UserError
from heliolog.config.times import DAY, local_midnight, to_datetime
from heliolog.daemon.archive.archive import Archive
from heliolog.daemon.archive.store import open_reader
from heliolog.daemon.jobs.reports.data import as_csv, as_json
from heliolog.daemon.jobs.reports.document import as_html
from heliolog.daemon.jobs.reports.period import FIRST_YEAR, LAST_YEAR, Days, Length, Period
from heliolog.daemon.jobs.reports.report import Report, gather
from heliolog.daemon.jobs.reports.text import as_plain

from ..options.common import PATH, config_option, refuse_overwriting, writing
from ..options.span import Span, span_options

_MAX_YEARS = 30
_LONGEST_YEAR = 366 * DAY  # seconds
_FORM_OF_SUFFIX = {".html": "html", ".htm": "html", ".json": "json", ".csv": "csv", ".txt": "text"}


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
    config = load(path)
    now = time.time()
    zone = config.station.zone
    last_month = Period.around("month", to_datetime(now, zone).date()).previous
    period = _named_period({"day": day, "month": month, "year": year}, span) or last_month
    refuse_overwriting((path, config.storage.path), "the station's own file")
    targets = _targets_by_form(output, wants_json)
    with open_reader(config.storage.path) as reader:
        archive = Archive(reader, config, now=now)
        if span:
            period = _period_of_span(span, archive.extent() or (int(now), int(now)), zone)
        report = gather(archive, period, now)
        for form, target in targets.items():
            with writing(target) as file:
                file.write(_render(report, form, archive))
        if not report.has_data:
            message = f"{config.storage.path} has no usable readings for {period.title}"
            if extent := archive.extent():
                first, last = (to_datetime(seconds, zone).date() for seconds in extent)
                message += f"; its data runs from {first} to {last}"
            click.echo(message, err=True)


def _render(report: Report, form: str, archive: Archive) -> str:
    """Return a report as the text of one form: "html", "json", "csv" or "text"."""
    if form == "html":
        return as_html(report, archive)
    if form == "json":
        return msgspec.json.format(msgspec.json.encode(as_json(report))).decode() + "\n"
    if form == "csv":
        return as_csv(report)
    return as_plain(report)


def _named_period(options: dict[Length, str | None], span: Span) -> Period | None:
    """Return the period that `--day`, `--month` or `--year` names, or None if none of them is given.

    Raises UserError if it cannot be parsed, or if more than one of these options and a span is given.
    """
    given = [(length, text) for length, text in options.items() if text is not None]
    if len(given) > 1 or (given and span):
        raise UserError("give only one of --day, --month, --year and a span from --start to --end")
    if not given:
        return None
    length, text = given[0]
    try:
        return Period.parse(length, text)
    except ValueError as error:
        raise UserError(f"--{length} {text!r}: {error}") from None


def _period_of_span(span: Span, extent: tuple[int, int], zone: tzinfo) -> Period:
    """Return the whole days from `--start` to `--end`. A side that is not given comes from the data's `extent`."""
    start, end = span.times(zone)
    data_start, data_end = extent
    if span.start is None:
        start = min(data_start, end - 1)
    else:
        _check_midnight(f"--start {span.start}", start, zone)
    if span.end is None:
        end = max(data_end, start + 1)
    else:
        _check_midnight(f"--end {span.end}", end, zone)
    if end - start > _MAX_YEARS * _LONGEST_YEAR:
        raise UserError(f"a report covers at most {_MAX_YEARS} years; give a nearer --start and --end")
    return Days.between(to_datetime(start, zone).date(), to_datetime(end - 1, zone).date())


def _check_midnight(option: str, seconds: int, zone: tzinfo) -> None:
    """Raise a UserError that quotes `option`, unless a time is a local midnight in a year that reports can cover."""
    day = to_datetime(seconds, zone).date()
    if not FIRST_YEAR <= day.year <= LAST_YEAR:
        raise UserError(f"{option}: give a date in the years {FIRST_YEAR} to {LAST_YEAR}")
    if seconds != local_midnight(day, zone):
        raise UserError(f"{option}: a report is of whole days in the station's zone; give a date alone")


def _targets_by_form(output: Path | None, wants_json: bool) -> dict[str, Path | None]:
    """Return each form of the report to write, with its file, or with None for standard output.

    A file's suffix says its form. With `--json` and a file of another form, both are made.
    """
    if output is None or str(output) == "-":
        return {"json" if wants_json else "text": None}
    form = _FORM_OF_SUFFIX.get(output.suffix.lower())
    if wants_json:
        if form is None or form == "json":
            return {"json": output}
        return {form: output, "json": None}
    if form is None:
        raise UserError(f"--output {output}: end the name in .html, .json, .csv or .txt, which says what to write")
    return {form: output}
