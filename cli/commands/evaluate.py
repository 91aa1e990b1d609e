"""The `heliolog evaluate` command, which compares the energy on a panel by every method with the measurements."""

import csv
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import click

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.daemon.settings import planes_of

from ..analysis.evaluation import Panel
from ..analysis.pictures import MAX_DAYS, draw_evaluation, typical_days
from ..analysis.study import build_study
from ..analysis.tables import daily_columns, evaluation_lines
from ..options.analysis import days_options, parse_day, read_measurements
from ..options.common import PATH, as_text, plot_option, writing
from ..options.files import Inputs, file_options
from ..options.models import model_options
from ..options.site import site_options
from ..options.span import Span


@click.command()
@file_options
@site_options
@model_options
@days_options
@click.option("-o", "--output", type=PATH, metavar="FILE", help="Write the daily figures as CSV, not to the screen.")
@plot_option
@click.option(
    "--day",
    "days",
    type=parse_day,
    metavar="DATE",
    multiple=True,
    help="A day to draw. Repeatable.  [default: dull to clear]",
)
def command(
    inputs: Inputs,
    station: StationFile,
    span: Span,
    output: Path | None,
    plot: Path | None,
    days: tuple[date, ...],
) -> None:
    """Give the energy on a panel by every method, and each model's error against the measurements.

    Without a FILE it reads the store of --config.
    """
    if days and not plot:
        raise UserError("--day chooses what --plot draws; add --plot PICTURE, or use --start and --end for the tables")
    if len(days) > MAX_DAYS:
        raise UserError(f"a picture holds {MAX_DAYS} days; give fewer --day options")
    study = build_study(read_measurements(inputs, station, span), station, span, compare=True)
    if absent := [day for day in days if day not in study.dates]:
        raise UserError(f"--day {absent[0]} has no reading; choose one from {study.dates[0]} to {study.dates[-1]}")
    panels = [Panel(study, name, plane) for name, plane in planes_of(station).items()]
    if output:
        _write_daily_csv(output, panels)
    text = "\n".join(evaluation_lines(study, panels, daily=output is None)).lstrip()
    click.echo(text, err=str(output) == "-")
    if plot:
        chosen_days = [study.dates.index(day) for day in days]
        draw_evaluation(plot, panels[0], chosen_days or typical_days(panels[0]))


def _write_daily_csv(path: Path, panels: Sequence[Panel]) -> None:
    """Write a row of CSV for each panel and day. A column that only other panels have is left empty."""
    tables = [daily_columns(panel) for panel in panels]
    widest_first = sorted(tables, key=len, reverse=True)
    headings = list(dict.fromkeys(name for columns in widest_first for name in columns))
    with writing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["date", "array", *headings])
        for panel, columns in zip(panels, tables, strict=True):
            for index, day in enumerate(panel.study.dates):
                cells = [columns[name][index] if name in columns else "" for name in headings]
                writer.writerow([day, as_text(panel.name), *cells])
