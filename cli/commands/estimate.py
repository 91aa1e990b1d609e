"""`heliolog estimate`."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

import click
import numpy as np

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.daemon.settings import planes_of, settings_of, site_of
from heliolog.drivers.files.options import SUSPECT
from heliolog.drivers.files.parsing.cells import Cells
from heliolog.drivers.files.progress import progress
from heliolog.drivers.files.timeline.steps import duration
from heliolog.estimator import Estimates, Series, estimate
from heliolog.estimator.catalogue import panel_sensor
from heliolog.estimator.flags import flag_names
from heliolog.estimator.sensors.best import SOURCES
from heliolog.estimator.separation.models import method_of

from ..csv_writer import csv_rows, number_cells, time_cells, word_cells
from ..forecast.columns import Columns, power_inputs, predictions
from ..options.common import output_option, writing
from ..options.files import Inputs, file_options, offline_catalogue
from ..options.models import model_options
from ..options.site import site_options
from ..options.span import Span, span_options

_COMPONENTS = ("dni", "dhi")


@click.command()
@file_options
@site_options
@click.option("--glazing", is_flag=True, default=None, help="Also give the light that passes the panel's glass.")
@click.option(
    "--nowcast", is_flag=True, help="Also forecast 5, 15, 30 and 60 minutes ahead of each row, with an 80 % band."
)
@click.option(
    "--measured/--no-measured",
    default=None,
    help="Use the file's DNI and DHI for `poa_best`.  [default: if the station has them]",
)
@model_options
@span_options
@output_option
def command(
    inputs: Inputs, station: StationFile, span: Span, nowcast: bool, measured: bool | None, output: Path | None
) -> None:
    """Estimate beam and panel irradiance over logged files.

    FILE is a logger's table as text or xlsx, or a file from a network or a weather service such as BSRN, SURFRAD,
    NSRDB or EPW. It may be gzipped or zipped, and - is standard input. The result is CSV with a row for every 5
    minutes, or for every input row where those are longer.
    """
    components = _COMPONENTS if (_has_components(station) if measured is None else measured) else ()
    series = inputs.read_for_models(station, [*power_inputs(station), *components])
    if measured and series.columns.keys().isdisjoint(_COMPONENTS):
        raise UserError("--measured needs DNI or DHI, and no column is either; name one with --column dhi=NAME")
    if "ghi" not in series.columns and not method_of(station.estimator.model).from_panels:
        click.echo(
            "warning: no column is ghi, so the beam comes from the tilted sensor; check its tilt and azimuth", err=True
        )
    _warn_of_straddling(series, station.timing.estimate_seconds)
    span.select_rows(series, station.station.zone)  # refuses a span without rows
    start, end = span.times(station.station.zone)
    # Earlier rows are estimated too, so that a span has the numbers that the whole file would give it.
    series = series.rows(0, int(np.searchsorted(series.time, end, "right")))
    pieces = estimate(series, site_of(station), planes_of(station), settings_of(station))
    with writing(output) as file:
        _write(file, pieces, series, predictions(station, nowcast=nowcast), start, end)


def _has_components(station: StationFile) -> bool:
    """Tell whether the station measures DNI or DHI."""
    return not offline_catalogue(station).keys().isdisjoint(_COMPONENTS)


def _warn_of_straddling(series: Series, interval: int) -> None:
    if not 60 < series.seconds <= interval or np.all(series.time % interval == series.seconds / 2):
        return  # the latter are instants on the grid
    if np.any((series.time - 1) % interval + 1 < series.seconds):
        fate = "keeps its own time" if series.seconds == interval else "is counted in the interval where it ends"
        click.echo(
            f"warning: rows of {duration(series.seconds)} straddle the intervals of {duration(interval)}; each {fate}",
            err=True,
        )


def _write(file: TextIO, pieces: Iterable[Estimates], series: Series, more: Columns, start: int, end: int) -> None:
    with progress("estimating", shown=not file.isatty()) as advance:
        for number, piece in enumerate(pieces):
            columns = _columns(piece) | more(piece)
            if SUSPECT in series.columns:  # kept, but apart, so that nobody sums it with `ghi`
                columns[SUSPECT] = number_cells(piece.intervals.means[SUSPECT])
            if number == 0:
                csv.writer(file, lineterminator="\n").writerow(columns)
            rows = slice(*np.searchsorted(piece.intervals.time, (start, end), "right"))
            file.write(csv_rows(each[rows] for each in columns.values()))
            advance(int(np.searchsorted(series.time, piece.intervals.time[-1], side="right")) / len(series.time))


def _columns(found: Estimates) -> dict[str, Cells]:
    """The output's columns. Every name starts with a letter of ours, so none is a spreadsheet's formula."""
    intervals, split = found.intervals, found.separation
    columns = {
        "time": time_cells(intervals.time),
        "solar_zenith": number_cells(intervals.sun.zenith, 2),
        "ghi": number_cells(intervals.ghi),
        "dni": number_cells(split.dni),
        "dhi": number_cells(split.dhi),
        "poa_global": number_cells(next(iter(found.planes.values())).poa_global),
        "flags": word_cells(found.flags, lambda bits: " ".join(flag_names(bits))),
    }
    if method_of(found.model).by_cases:
        columns["beam_horizontal"] = number_cells(found.reddy.beam_horizontal)
        columns["case"] = number_cells(np.where(found.reddy.case > 0, found.reddy.case, np.nan), 0)
    if split.dni_low is not None and split.dni_high is not None:
        columns |= {"dni_low": number_cells(split.dni_low), "dni_high": number_cells(split.dni_high)}
    columns["clear_sky_ghi"] = number_cells(found.clear_sky_ghi)
    for number, (name, plane) in enumerate(found.planes.items()):
        if number:
            columns[f"poa_global_{name}"] = number_cells(plane.poa_global)
        if plane.poa_effective is not None:
            columns[f"poa_effective_{name}" if number else "poa_effective"] = number_cells(plane.poa_effective)
        if plane.best and not intervals.means.keys().isdisjoint((*_COMPONENTS, panel_sensor(name))):
            suffix = f"_{name}" if number else ""
            columns[f"poa_best{suffix}"] = number_cells(plane.best.poa_global)
            columns[f"poa_source{suffix}"] = word_cells(plane.best.source, lambda place: SOURCES[place] or "")
    return columns
