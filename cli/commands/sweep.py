"""`heliolog sweep`."""

import math
from collections.abc import Iterator
from pathlib import Path

import click

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.config.problems import counted
from heliolog.daemon.settings import planes_of

from ..analysis.pictures import draw_sweep
from ..analysis.report import key_to
from ..analysis.study import Study, gather
from ..analysis.sweep import Sweep, sweep
from ..options.analysis import days_options, read_all
from ..options.common import output_option, plot_option, writing
from ..options.files import Inputs, file_options
from ..options.models import model_options
from ..options.site import site_options
from ..options.span import Span
from ..text import table

_MAX_PLANES = 40_000  # every whole degree of tilt and azimuth fits
_MOST_OF_A_YEAR = 330  # days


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
    if plane.tracking == "tilt" and tilts is not None:
        raise UserError("tilt tracking chooses its own tilt; leave out --tilts")
    rows = _angles("--tilts", tilts or ("0" if plane.tracking == "tilt" else "0:90:5"), 0, 180)
    circle = "0:350:10" if station.station.latitude >= 0 else "-180:170:10"  # with the equator in the middle
    columns = _angles("--azimuths", azimuths or circle, -360, 360)
    if len(rows) * len(columns) > _MAX_PLANES:
        raise UserError(f"{len(rows) * len(columns)} planes are over the limit of {_MAX_PLANES}; take longer steps")

    study = gather(read_all(inputs, station, span), station, span, compare=False)
    found, model = sweep(study, plane, rows, columns), study.settings.model
    _write(output, found, model)
    days = f"{study.dates[0]} to {study.dates[-1]}"
    summary = [*_summary(found, model, days, plane.tracking == "tilt"), *key_to(found.energy)]
    click.echo("\n".join(summary), err=str(output or "-") == "-")
    for doubt in _doubts(found, study):
        click.echo(f"warning: {doubt}", err=True)
    if plot:
        draw_sweep(plot, found, model, f"{_optimum(found, model, plane.tracking == 'tilt')}, {days}")


def _angles(option: str, text: str, least: float, most: float) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(":")]
        first, last, step = (*numbers, *numbers, 1.0) if len(numbers) == 1 else numbers
    except ValueError:
        raise UserError(f"{option}: {text!r} is not a range; write FIRST:LAST:STEP, such as 20:40:2") from None
    if not (least <= first <= last <= most and 0.01 <= step < math.inf):
        raise UserError(f"{option}: {text} must rise within {least} to {most} degrees, in steps of 0.01 or more")
    return [round(first + step * count, 6) for count in range(int((last - first) / step + 1e-9) + 1)]


def _write(path: Path | None, found: Sweep, model: str) -> None:
    others = [name for name in found.energy if name != model]
    with writing(path) as file:
        print("tilt", "azimuth", "energy", *others, sep=",", file=file)
        for row, tilt in enumerate(found.tilts):
            for column, azimuth in enumerate(found.azimuths):
                cells = (f"{found.energy[name][row, column]:.4f}" for name in (model, *others))
                print(f"{tilt:g}", f"{azimuth % 360:g}", *cells, sep=",", file=file)


def _optimum(found: Sweep, model: str, tilt_tracking: bool) -> str:
    tilt, azimuth, energy = found.optimum(model)
    slope = "" if tilt_tracking else f"tilt {tilt:g}, "
    return f"Optimum: {slope}azimuth {azimuth % 360:g}, {energy:.2f} kWh/m2 by {model}"


def _summary(found: Sweep, model: str, span: str, tilt_tracking: bool) -> Iterator[str]:
    yield _optimum(found, model, tilt_tracking)
    rows = []
    for name in found.energy:
        tilt, azimuth, energy = found.optimum(name)
        share = f"{found.coverage[name]:.0f}"
        rows.append([name, None if tilt_tracking else f"{tilt:g}", f"{azimuth % 360:g}", f"{energy:.2f}", share])
    yield from table(f"The best by each method, {span}", ["method", "tilt", "azimuth", "kWh/m2", "% of daylight"], rows)
    if found.coverage[model] < 90:
        yield "Gaps in the readings lower the energy, and may move the optimum."


def _doubts(found: Sweep, study: Study) -> Iterator[str]:
    """Why the best of the grid may not be the best for the site."""
    tilt, azimuth, _ = found.optimum(study.settings.model)
    tilts, azimuths = found.tilts, found.azimuths
    if len(tilts) > 1 and tilt in (tilts[0], tilts[-1]) and tilt not in (0, 90):
        yield "the optimum is at an end of --tilts, so a better one may lie beyond it"
    is_arc = len(azimuths) > 1 and len(azimuths) * (azimuths[1] - azimuths[0]) < 359.99
    # A flat panel wins where every azimuth faces away from the sun.
    if is_arc and (azimuth in (azimuths[0], azimuths[-1]) or (tilt == 0 and len(tilts) > 1)):
        yield "the optimum is flat or at an end of --azimuths, so a better one may lie beyond it"
    if (days := len(study.dates)) < _MOST_OF_A_YEAR:
        yield f"this is the optimum for {counted(days, 'day')}; that of a whole year may be far from it"
