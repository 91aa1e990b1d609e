"""The `heliolog sweep` command, which finds the tilt and azimuth that give a panel the most energy."""

import math
from collections.abc import Iterator
from pathlib import Path

import click

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.config.problems import counted
from heliolog.daemon.settings import planes_of

from ..analysis.pictures import draw_sweep
from ..analysis.study import Study, build_study
from ..analysis.sweep import Sweep, sweep_plane
from ..analysis.tables import explain_methods
from ..options.analysis import days_options, read_measurements
from ..options.common import output_option, plot_option, writing
from ..options.files import Inputs, file_options
from ..options.models import model_options
from ..options.site import site_options
from ..options.span import Span
from ..text import table

_MAX_PLANES = 40_000  # every whole degree of tilt and azimuth fits
_MOST_OF_A_YEAR = 330  # days
_MIN_STEP = 0.01  # degrees
_ROUNDING_SLACK = 1e-9  # of a step, so that a rounding error does not drop the last angle of a range
_WHOLE_CIRCLE = 359.99  # degrees, less a little for rounding
_GOOD_COVERAGE = 90  # percent of daylight


@click.command()
@file_options
@site_options
@model_options
@days_options
@click.option("--tilts", metavar="FIRST:LAST:STEP", help="Degrees; or one value.  [default: 0:90:5]")
@click.option("--azimuths", metavar="FIRST:LAST:STEP", help="Likewise; -40:40:5 passes north.  [default: all, by 10]")
@output_option
@plot_option
def command(
    inputs: Inputs,
    station: StationFile,
    span: Span,
    tilts: str | None,
    azimuths: str | None,
    output: Path | None,
    plot: Path | None,
) -> None:
    """Write the energy at each tilt and azimuth as CSV, and name the best.

    Without a FILE it reads the store of --config.
    """
    plane = next(iter(planes_of(station).values()))
    if plane.tracking == "sun":
        raise UserError("a panel that follows the sun has no angle to sweep; give another --tracking, such as fixed")
    tracks_tilt = plane.tracking == "tilt"
    if tracks_tilt and tilts is not None:
        raise UserError("tilt tracking chooses its own tilt; leave out --tilts")
    default_tilts = "0" if tracks_tilt else "0:90:5"
    tilt_angles = _parse_angles("--tilts", tilts or default_tilts, 0, 180)
    default_azimuths = "0:350:10" if station.station.latitude >= 0 else "-180:170:10"  # the equator is in the middle
    azimuth_angles = _parse_angles("--azimuths", azimuths or default_azimuths, -360, 360)
    plane_count = len(tilt_angles) * len(azimuth_angles)
    if plane_count > _MAX_PLANES:
        raise UserError(f"{plane_count} planes are over the limit of {_MAX_PLANES}; take longer steps")

    study = build_study(read_measurements(inputs, station, span), station, span, compare=False)
    sweep = sweep_plane(study, plane, tilt_angles, azimuth_angles)
    model = study.settings.model
    _write_csv(output, sweep, model)

    days = f"{study.dates[0]} to {study.dates[-1]}"
    headline = _describe_optimum(sweep, model, tracks_tilt)
    summary = [headline, *_optimum_table(sweep, model, days, tracks_tilt), *explain_methods(sweep.energy)]
    is_csv_on_stdout = output is None or str(output) == "-"
    click.echo("\n".join(summary), err=is_csv_on_stdout)
    for doubt in _doubts_about_optimum(sweep, study):
        click.echo(f"warning: {doubt}", err=True)
    if plot:
        draw_sweep(plot, sweep, model, f"{headline}, {days}")


def _parse_angles(option: str, text: str, least: float, most: float) -> list[float]:
    """Return the angles of `FIRST:LAST:STEP`, or of one number. Raises UserError unless they rise within the limits."""
    try:
        numbers = [float(part) for part in text.split(":")]
        if len(numbers) == 1:
            numbers = [numbers[0], numbers[0], 1.0]
        first, last, step = numbers
    except ValueError:
        raise UserError(f"{option}: {text!r} is not a range; write FIRST:LAST:STEP, such as 20:40:2") from None
    if not (least <= first <= last <= most and _MIN_STEP <= step < math.inf):
        raise UserError(f"{option}: {text} must rise within {least} to {most} degrees, in steps of {_MIN_STEP} or more")
    step_count = int((last - first) / step + _ROUNDING_SLACK)
    return [round(first + step * index, 6) for index in range(step_count + 1)]


def _write_csv(path: Path | None, sweep: Sweep, model: str) -> None:
    """Write a row for each tilt and azimuth, with the model's kWh/m2 as `energy` and then each other method's."""
    other_methods = [name for name in sweep.energy if name != model]
    with writing(path) as file:
        print("tilt", "azimuth", "energy", *other_methods, sep=",", file=file)
        for row, tilt in enumerate(sweep.tilts):
            for column, azimuth in enumerate(sweep.azimuths):
                cells = (f"{sweep.energy[name][row, column]:.4f}" for name in (model, *other_methods))
                print(f"{tilt:g}", f"{azimuth % 360:g}", *cells, sep=",", file=file)


def _describe_optimum(sweep: Sweep, model: str, tracks_tilt: bool) -> str:
    """Return a line with a model's best angles and their energy. A panel that tracks in tilt has no best tilt."""
    optimum = sweep.optimum(model)
    angles = f"azimuth {optimum.azimuth % 360:g}"
    if not tracks_tilt:
        angles = f"tilt {optimum.tilt:g}, {angles}"
    return f"Optimum: {angles}, {optimum.energy:.2f} kWh/m2 by {model}"


def _optimum_table(sweep: Sweep, model: str, days: str, tracks_tilt: bool) -> Iterator[str]:
    """Yield the table of each method's best angles, and a remark if the chosen model has many gaps."""
    rows = []
    for name in sweep.energy:
        optimum = sweep.optimum(name)
        tilt = None if tracks_tilt else f"{optimum.tilt:g}"
        rows.append([name, tilt, f"{optimum.azimuth % 360:g}", f"{optimum.energy:.2f}", f"{sweep.coverage[name]:.0f}"])
    yield from table(f"The best by each method, {days}", ["method", "tilt", "azimuth", "kWh/m2", "% of daylight"], rows)
    if sweep.coverage[model] < _GOOD_COVERAGE:
        yield "Gaps in the readings lower the energy, and may move the optimum."


def _doubts_about_optimum(sweep: Sweep, study: Study) -> Iterator[str]:
    """Yield each reason why the best angles of the grid may not be the best for the site."""
    optimum = sweep.optimum(study.settings.model)
    tilts = sweep.tilts
    azimuths = sweep.azimuths
    if len(tilts) > 1 and optimum.tilt in (tilts[0], tilts[-1]) and optimum.tilt not in (0, 90):
        yield "the optimum is at an end of --tilts, so a better one may lie beyond it"
    is_part_of_circle = len(azimuths) > 1 and len(azimuths) * (azimuths[1] - azimuths[0]) < _WHOLE_CIRCLE
    is_flat = optimum.tilt == 0 and len(tilts) > 1  # a flat panel wins where every azimuth faces away from the sun
    if is_part_of_circle and (optimum.azimuth in (azimuths[0], azimuths[-1]) or is_flat):
        yield "the optimum is flat or at an end of --azimuths, so a better one may lie beyond it"
    if len(study.dates) < _MOST_OF_A_YEAR:
        yield f"this is the optimum for {counted(len(study.dates), 'day')}; that of a whole year may be far from it"
