"""The `heliolog estimate` command, which runs the estimator over logged files and writes its results as CSV."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

import click
import numpy as np

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.config.times import MINUTE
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
    use_components = _has_components(station) if measured is None else measured
    components = _COMPONENTS if use_components else ()
    series = inputs.read_for_models(station, [*power_inputs(station), *components])
    if measured and series.columns.keys().isdisjoint(_COMPONENTS):
        raise UserError("--measured needs DNI or DHI, and no column is either; name one with --column dhi=NAME")
    if "ghi" not in series.columns and not method_of(station.estimator.model).from_panels:
        click.echo(
            "warning: no column is ghi, so the beam comes from the tilted sensor; check its tilt and azimuth", err=True
        )
    _warn_of_straddling(series, station.timing.estimate_seconds)
    span.select_rows(series, station.station.zone)  # only to refuse a span without rows
    start, end = span.times(station.station.zone)
    # Earlier rows are estimated too, so that a span has the numbers that the whole file would give it.
    series = series.rows(0, int(np.searchsorted(series.time, end, "right")))
    pieces = estimate(series, site_of(station), planes_of(station), settings_of(station))
    with writing(output) as file:
        _write_csv(file, pieces, series, predictions(station, nowcast=nowcast), start, end)


def _has_components(station: StationFile) -> bool:
    """Tell whether the station measures DNI or DHI."""
    return not offline_catalogue(station).keys().isdisjoint(_COMPONENTS)


def _warn_of_straddling(series: Series, interval: int) -> None:
    """Warn if rows of over a minute lie across the boundaries of the estimates' intervals, of `interval` seconds."""
    if not MINUTE < series.seconds <= interval:
        return
    if np.all(series.time % interval == series.seconds / 2):
        return  # the rows are instants, and each is centred on a boundary
    seconds_into_interval = (series.time - 1) % interval + 1  # at each row's end
    if np.any(seconds_into_interval < series.seconds):
        fate = "keeps its own time" if series.seconds == interval else "is counted in the interval where it ends"
        click.echo(
            f"warning: rows of {duration(series.seconds)} straddle the intervals of {duration(interval)}; each {fate}",
            err=True,
        )


def _write_csv(
    file: TextIO, pieces: Iterable[Estimates], series: Series, prediction_columns: Columns, start: int, end: int
) -> None:
    """Write a heading and the estimates after `start` and up to `end`, piece by piece, and show the progress.

    `series` is what the pieces are estimated from. `prediction_columns` gives each piece's further columns.
    """
    with progress("estimating", shown=not file.isatty()) as advance:
        for index, piece in enumerate(pieces):
            columns = _sky_columns(piece) | _array_columns(piece) | prediction_columns(piece)
            if SUSPECT in series.columns:  # kept, but apart, so that nobody sums it with `ghi`
                columns[SUSPECT] = number_cells(piece.intervals.means[SUSPECT])
            if index == 0:
                csv.writer(file, lineterminator="\n").writerow(columns)
            rows = slice(*np.searchsorted(piece.intervals.time, (start, end), "right"))
            file.write(csv_rows(cells[rows] for cells in columns.values()))
            rows_estimated = int(np.searchsorted(series.time, piece.intervals.time[-1], side="right"))
            advance(rows_estimated / len(series.time))


def _sky_columns(estimates: Estimates) -> dict[str, Cells]:
    """Return the leading columns by heading: the time, the sky, the first array's irradiance, and the model's own."""
    intervals = estimates.intervals
    separation = estimates.separation
    first_array = next(iter(estimates.planes.values()))
    columns = {
        "time": time_cells(intervals.time),
        "solar_zenith": number_cells(intervals.sun.zenith, 2),
        "ghi": number_cells(intervals.ghi),
        "dni": number_cells(separation.dni),
        "dhi": number_cells(separation.dhi),
        "poa_global": number_cells(first_array.poa_global),
        "flags": word_cells(estimates.flags, lambda bits: " ".join(flag_names(bits))),
    }
    if method_of(estimates.model).by_cases:
        columns["beam_horizontal"] = number_cells(estimates.reddy.beam_horizontal)
        columns["case"] = number_cells(np.where(estimates.reddy.case > 0, estimates.reddy.case, np.nan), 0)
    if separation.dni_low is not None and separation.dni_high is not None:
        columns["dni_low"] = number_cells(separation.dni_low)
        columns["dni_high"] = number_cells(separation.dni_high)
    columns["clear_sky_ghi"] = number_cells(estimates.clear_sky_ghi)
    return columns


def _array_columns(estimates: Estimates) -> dict[str, Cells]:
    """Return each array's further columns by heading. Those of all but the first array end in the array's name.

    The user's name never starts a heading, so no heading can be a spreadsheet's formula.
    """
    columns = {}
    for index, (name, plane) in enumerate(estimates.planes.items()):
        suffix = ""
        if index > 0:  # the first array's `poa_global` is among the leading columns
            suffix = f"_{name}"
            columns[f"poa_global{suffix}"] = number_cells(plane.poa_global)
        if plane.poa_effective is not None:
            columns[f"poa_effective{suffix}"] = number_cells(plane.poa_effective)
        has_measurement = not estimates.intervals.means.keys().isdisjoint((*_COMPONENTS, panel_sensor(name)))
        if plane.best and has_measurement:
            columns[f"poa_best{suffix}"] = number_cells(plane.best.poa_global)
            columns[f"poa_source{suffix}"] = word_cells(plane.best.source, lambda source: SOURCES[source] or "")
    return columns
