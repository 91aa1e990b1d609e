"""`heliolog estimate`."""

import csv
from pathlib import Path

import click
import numpy as np

from heliolog.config import StationFile
from heliolog.estimator import Estimates, estimate
from heliolog.estimator.arrays import Floats
from heliolog.estimator.flags import flag_names

from ..estimating.setup import planes_of, settings_of, site_of
from .inputs import Inputs, file_options
from .models import model_options
from .options import output_option, writing
from .site import site_options


@click.command()
@file_options
@site_options
@model_options
@output_option
def command(inputs: Inputs, station: StationFile, output: Path | None) -> None:
    """Estimate beam and panel irradiance over a logged file."""
    settings = settings_of(station)
    series = inputs.read(station)
    with writing(output) as file:
        writer = csv.writer(file, lineterminator="\n")
        for number, piece in enumerate(estimate(series, site_of(station), planes_of(station), settings)):
            columns = _columns(piece)
            if number == 0:
                writer.writerow(columns)
            writer.writerows(zip(*columns.values(), strict=True))


def _cells(values: Floats, decimals: int = 1) -> list[str]:
    return ["" if value != value else str(round(value, decimals) + 0.0) for value in values.tolist()]


def _columns(found: Estimates) -> dict[str, list[str]]:
    intervals, split = found.intervals, found.separation
    first, *others = found.planes
    columns = {
        "time": np.datetime_as_string(intervals.time.astype("datetime64[s]"), timezone="UTC").tolist(),
        "solar_zenith": _cells(intervals.sun.zenith, 2),
        "ghi": _cells(intervals.ghi),
        "dni": _cells(split.dni),
        "dhi": _cells(split.dhi),
        "poa_global": _cells(found.planes[first].poa_global),
        "flags": [" ".join(flag_names(bits)) for bits in found.flags.tolist()],
    }
    if found.model == "reddy":
        columns["beam_horizontal"] = _cells(found.reddy.beam_horizontal)
        columns["case"] = [str(case or "") for case in found.reddy.case.tolist()]
    if split.dni_low is not None and split.dni_high is not None:
        columns |= {"dni_low": _cells(split.dni_low), "dni_high": _cells(split.dni_high)}
    columns["clear_sky_ghi"] = _cells(found.clear_sky_ghi)
    return columns | {f"poa_global_{name}": _cells(found.planes[name].poa_global) for name in others}
