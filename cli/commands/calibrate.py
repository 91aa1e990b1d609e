"""The `heliolog calibrate` command, which fits the clear-sky curve to a site's own GHI."""

import time
from pathlib import Path

import click
import msgspec

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.daemon.archive.archive import Archive
from heliolog.daemon.archive.documents.calibration import CALIBRATION_RUN
from heliolog.daemon.archive.store import open_reader
from heliolog.daemon.catalogue import catalogue_with
from heliolog.daemon.jobs.calibration.result import calibrate, history
from heliolog.daemon.messages import iso
from heliolog.daemon.settings import settings_of, site_of
from heliolog.estimator.reddy.clear_days import Screening, screen, whole_days

from ..calibration_report import draw_calibration, past_runs_table, result_lines
from ..options.common import PATH, plot_option, writing
from ..options.files import Inputs, file_options
from ..options.models import calibration_option, has_store
from ..options.site import site_options
from ..options.span import Span, span_options


@click.command()
@file_options
@site_options
@calibration_option
@span_options
@click.option(
    "--deviation-percent",
    type=click.IntRange(1, 5),
    metavar="1-5",
    help="Drop points this far from their day's curve.  [default: 5]",
)
@click.option("--past", is_flag=True, help="Only list the calibrations that the daemon has made.")
@click.option("-o", "--output", type=PATH, metavar="FILE.json", help="Write the constants, for --calibration.")
@plot_option
def command(
    inputs: Inputs,
    station: StationFile,
    span: Span,
    deviation_percent: int | None,
    past: bool,
    output: Path | None,
    plot: Path | None,
) -> None:
    """Fit the clear-sky curve of Reddy (2010) to a site's GHI; this does not calibrate a sensor.

    It reads FILE, or without one the store of --config.
    """
    if past:
        if inputs.paths or output or plot or not has_store(station):
            raise UserError("--past lists what is in the station's store; give it with --config FILE alone")
        _list_past_runs(station)
        return
    screening = _screen_files(inputs, station, span) if inputs.paths else _screen_store(station, span)
    percent = deviation_percent or station.calibration.deviation_percent
    result = calibrate(screening, site_of(station), settings_of(station).constants, percent, iso(time.time()))
    if output:
        with writing(output) as file:
            file.write(msgspec.json.format(msgspec.json.encode(result)).decode() + "\n")
    click.echo("\n".join(result_lines(result)), err=str(output) == "-")
    if plot:
        draw_calibration(plot, screening, result)


def _list_past_runs(station: StationFile) -> None:
    """Print the calibrations that the daemon has kept in the station's store."""
    with open_reader(station.storage.path) as store:
        runs = [run for _, run in CALIBRATION_RUN.items(store)]
    if runs:
        click.echo("\n".join(past_runs_table(runs)).lstrip())
    else:
        click.echo("The daemon has made no calibration yet.")


def _screen_files(inputs: Inputs, station: StationFile, span: Span) -> Screening:
    """Read GHI from the files, and find the clear days in the span."""
    site = site_of(station)
    series = span.select_rows(inputs.read(station, ["ghi"]), station.station.zone)
    series = inputs.require_hourly_or_finer(series)
    if "ghi" not in series.columns:
        raise UserError(f"{inputs.paths[0]} has no GHI, which calibration needs; name it with --column ghi=NAME")
    return screen(whole_days(series, site), site)


def _screen_store(station: StationFile, span: Span) -> Screening:
    """Read up to two years of GHI from the station's store, and find the clear days in the span."""
    if not has_store(station):
        raise UserError("there is nothing to fit; give a FILE of GHI, or --config FILE to use the station's store")
    with open_reader(station.storage.path) as store:
        archive = Archive(store, station, catalogue_with(station))
        start, end = span.times(station.station.zone)
        windows = history(archive, min(end, archive.end_of_daylight_ghi()))
        in_span = (window.rows(int(window.time.searchsorted(start, "right")), len(window.time)) for window in windows)
        return screen(in_span, site_of(station))
