"""The `heliolog diagnose` command, which looks for slow faults of the sensors in files or in the store."""

import json
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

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

_LINE_WIDTH = 100  # characters


class _Evidence(NamedTuple):
    """What the diagnosis works from."""

    days: list[Digest]
    sensors: Sensors
    cleanings: dict[str, list[int]]  # by channel, the times of the cleanings in the station's log


@click.command()
@file_options
@site_options
@span_options
@click.option("--json", "as_json", is_flag=True, help="Print the findings as JSON.")
@plot_option
def command(inputs: Inputs, station: StationFile, span: Span, as_json: bool, plot: Path | None) -> None:
    """Look for a wrong clock, and for leaning, shaded, soiled or failed sensors, in FILEs or else in the store."""
    site = site_of(station)
    days, sensors, cleanings = _read_files(inputs, station, span) if inputs.paths else _read_store(station, span)
    diagnosis = diagnose(days, site, sensors, cleanings)
    if as_json:
        document = {
            "findings": [finding.published() for finding in diagnosis.findings],
            "undecided": diagnosis.undecided,
            "days": diagnosis.days,
            "channels": sensors.channels,
        }
        click.echo(json.dumps(document, indent=2, allow_nan=False))
    else:
        click.echo("\n".join(_diagnosis_lines(diagnosis, days, sensors)))
    if plot:
        draw(plot, days, site, sensors.channels[0], diagnosis)


def _read_files(inputs: Inputs, station: StationFile, span: Span) -> _Evidence:
    """Digest each day of the files that is in the span. The cleanings come from the station's store, if it has one."""
    planes = planes_of(station)
    ghi_channels = station.estimator.ghi_channels
    optional = list(dict.fromkeys([*ghi_channels, "ghi", "dni", "dhi", *map(panel_sensor, planes), *WEATHER]))
    series = inputs.require_hourly_or_finer(
        inputs.read(station, ghi_channels[:1], optional, lenient=True, further=True)
    )
    series = span.select_rows(series, station.station.zone)
    channels_with_values = [name for name, values in series.columns.items() if np.isfinite(values).any()]
    sensors = sensors_of(channels_with_values, planes, ghi_channels)
    days = list(digests(series, site_of(station), sensors.channels))
    if not days:
        where = " in that span" if span else ""
        raise UserError(f"{inputs.paths[0]} has no daylight to diagnose{where}")
    if not (has_store(station) and station.storage.path.exists()):
        return _Evidence(days, sensors, {})
    with open_reader(station.storage.path) as store:
        archive = Archive(store, station, catalogue_with(station))
        return _Evidence(days, sensors, cleaning_times(archive, sensors))


def _read_store(station: StationFile, span: Span) -> _Evidence:
    """Return the digests of the store's days that lie mostly in the span, with its sensors and their cleanings."""
    if not has_store(station):
        raise UserError(
            "no FILE is given; name files of measurements, or give --config FILE to use the station's store"
        )
    start, end = span.times(station.station.zone)
    with open_reader(station.storage.path) as store:
        archive = Archive(store, station)
        stored = DigestedDays(archive)
        first_stored, last_stored = stored.extent() or (0, -1)  # an empty store has an empty range
        first = max(first_stored, day_of(start + DAY // 2, stored.site))
        last = min(last_stored, day_of(end - DAY // 2, stored.site))
        days = [day.document.digest for day in stored.between(first, last) if day.document.digest]
        if not days:
            where = " in that span" if span else ""
            raise UserError(f"{station.storage.path} has no daylight to diagnose{where}; `heliolog import` loads files")
        return _Evidence(days, stored.sensors, cleaning_times(archive, stored.sensors))


def _diagnosis_lines(diagnosis: Diagnosis, days: list[Digest], sensors: Sensors) -> Iterator[str]:
    """Yield a headline, a numbered paragraph for each finding, and then whatever could not be decided."""
    first = date_of(days[0].day * DAY)
    last = date_of(days[-1].day * DAY)
    verdict = counted(len(diagnosis.findings), "finding") if diagnosis.findings else "no fault found"
    yield f"{counted(diagnosis.days, 'day')} of {', '.join(sensors.channels)}, from {first} to {last}: {verdict}."
    for number, finding in enumerate(diagnosis.findings, 1):
        yield ""
        label = f"{number}. {finding.kind}: "
        yield textwrap.fill(
            f"{finding.message}.", _LINE_WIDTH, initial_indent=label, subsequent_indent="   ", break_on_hyphens=False
        )
    if diagnosis.undecided:
        yield ""
        yield from diagnosis.undecided
