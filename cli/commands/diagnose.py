"""`heliolog diagnose`."""

import json
import textwrap
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np

from heliolog.config import StationFile
from heliolog.config.errors import UserError
from heliolog.config.problems import counted
from heliolog.daemon.archive.archive import Archive
from heliolog.daemon.archive.store import open_reader
from heliolog.daemon.catalogue import catalogue_with
from heliolog.daemon.jobs.diagnosis.days import DigestedDays, cleaning_times
from heliolog.daemon.settings import planes_of, site_of
from heliolog.estimator.catalogue import panel_sensor
from heliolog.estimator.diagnosis.digest import DAY, WEATHER, Digest, day_of, digests
from heliolog.estimator.diagnosis.findings import date_of
from heliolog.estimator.diagnosis.sensors import Sensors, sensors_of
from heliolog.estimator.diagnosis.survey import Diagnosis, diagnose

from ..diagnosis.picture import draw
from ..options.common import plot_option
from ..options.files import Inputs, file_options
from ..options.models import has_store
from ..options.site import site_options
from ..options.span import Span, span_options

_Material = tuple[list[Digest], Sensors, dict[str, list[int]]]  # the last has the times of noted cleanings


@click.command()
@file_options
@site_options
@span_options
@click.option("--json", "as_json", is_flag=True, help="Print the findings as JSON.")
@plot_option
def command(inputs: Inputs, station: StationFile, span: Span, as_json: bool, plot: Path | None) -> None:
    """Look for a wrong clock, and for leaning, shaded, soiled or failed sensors, in FILEs or else in the store."""
    site = site_of(station)
    days, sensors, cleanings = _from_files(inputs, station, span) if inputs.paths else _from_store(station, span)
    result = diagnose(days, site, sensors, cleanings)
    if as_json:
        findings = [each.published() for each in result.findings]
        document = {
            "findings": findings,
            "undecided": result.undecided,
            "days": result.days,
            "channels": sensors.channels,
        }
        click.echo(json.dumps(document, indent=2, allow_nan=False))
    else:
        click.echo("\n".join(_lines(result, days, sensors)))
    if plot:
        draw(plot, days, site, sensors.channels[0], result)


def _from_files(inputs: Inputs, station: StationFile, span: Span) -> _Material:
    planes, preferred = planes_of(station), station.estimator.ghi_channels
    optional = list(dict.fromkeys([*preferred, "ghi", "dni", "dhi", *map(panel_sensor, planes), *WEATHER]))
    series = inputs.hourly_or_finer(inputs.read(station, preferred[:1], optional, lenient=True, further=True))
    series = span.select_rows(series, station.station.zone)
    sensors = sensors_of([name for name, each in series.columns.items() if np.isfinite(each).any()], planes, preferred)
    if not (days := list(digests(series, site_of(station), sensors.channels))):
        raise UserError(f"{inputs.paths[0]} has no daylight to diagnose{' in that span' if span else ''}")
    if not (has_store(station) and station.storage.path.exists()):
        return days, sensors, {}
    with open_reader(station.storage.path) as store:
        return days, sensors, cleaning_times(Archive(store, station, catalogue_with(station)), sensors)


def _from_store(station: StationFile, span: Span) -> _Material:
    if not has_store(station):
        raise UserError(
            "no FILE is given; name files of measurements, or give --config FILE to use the station's store"
        )
    start, end = span.times(station.station.zone)
    with open_reader(station.storage.path) as store:
        archive = Archive(store, station)
        stored = DigestedDays(archive)
        first, last = stored.extent() or (0, -1)
        first, last = max(first, day_of(start + DAY // 2, stored.site)), min(last, day_of(end - DAY // 2, stored.site))
        if not (days := [day.document.digest for day in stored.between(first, last) if day.document.digest]):
            where = " in that span" if span else ""
            raise UserError(f"{station.storage.path} has no daylight to diagnose{where}; `heliolog import` loads files")
        return days, stored.sensors, cleaning_times(archive, stored.sensors)


def _lines(result: Diagnosis, days: list[Digest], sensors: Sensors) -> Iterator[str]:
    first, last = (date_of(day.day * DAY) for day in (days[0], days[-1]))
    found = counted(len(result.findings), "finding") if result.findings else "no fault found"
    yield f"{counted(result.days, 'day')} of {', '.join(sensors.channels)}, from {first} to {last}: {found}."
    for number, finding in enumerate(result.findings, 1):
        yield ""
        head = f"{number}. {finding.kind}: "
        yield textwrap.fill(
            f"{finding.message}.", 100, initial_indent=head, subsequent_indent="   ", break_on_hyphens=False
        )
    if result.undecided:
        yield from ("", *result.undecided)
