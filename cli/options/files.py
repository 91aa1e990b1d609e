"""The FILE argument and file options of the offline commands."""

import contextlib
import functools
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import click

from heliolog.config import ConfigError, StationFile
from heliolog.config.errors import UserError
from heliolog.daemon.catalogue import catalogue_of, catalogue_with
from heliolog.daemon.settings import check_columns, site_of
from heliolog.daemon.validation import channel_names
from heliolog.drivers.files import FileOptions, read_series
from heliolog.drivers.files.columns.layout import Place
from heliolog.drivers.files.options import LABELS, WEATHER, Stretch, parse_columns, parse_units
from heliolog.drivers.files.reader import place_in
from heliolog.drivers.files.rows.stretches import stretches
from heliolog.drivers.files.timeline.steps import duration
from heliolog.drivers.files.timeline.zones import parse_zone
from heliolog.drivers.problems import problems as device_problems
from heliolog.estimator import Series
from heliolog.estimator.catalogue import Catalogue, define_channel
from heliolog.estimator.clearsky.models import TWO_BAND
from heliolog.estimator.separation.models import method_of

from .common import PATH, refuse_overwriting

_OPTIONS = [
    click.argument("files", nargs=-1, type=PATH, metavar="[FILE]..."),
    click.option("--timezone", metavar="ZONE", help="The zone of times that state none: UTC, UTC-7, America/Denver."),
    click.option(
        "--label",
        type=click.Choice(LABELS),
        help="Which part of its row a time marks, or that values are instants.  [default: the format's, or end]",
    ),
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="KEY=NAME",
        help="The column, by name or number, of ghi, dhi, dni, poa, time, ... Repeatable.",
    ),
    click.option(
        "--date-order",
        type=click.Choice(["mdy", "dmy", "ymd"]),
        help="For dates like 03/04/24 that the data cannot settle.",
    ),
    click.option(
        "--unit",
        "units",
        multiple=True,
        metavar="[KEY=]UNIT",
        help="The unit of every irradiance, or of one channel: kW/m2, J/cm2, temp_air=F, ... Repeatable.",
    ),
    click.option(
        "--header-line", type=click.IntRange(0, 5000), metavar="N", help="The line with the column names; 0 for none."
    ),
    click.option("--sensor", metavar="NAME", help="Whose rows to read, where a column names sensors or stations."),
    click.option(
        "--member", "--sheet", metavar="NAME", help="Which files of a zip, or sheets of a workbook; * matches any text."
    ),
]


@dataclass(frozen=True)
class Inputs:
    """The files that a command was given, and how to read them."""

    paths: tuple[Path, ...]
    timezone: str | None = None
    label: str | None = None
    columns: tuple[str, ...] = ()
    date_order: str | None = None
    units: tuple[str, ...] = ()
    header_line: int | None = None
    sensor: str | None = None
    member: str | None = None
    stretch: Stretch | None = None  # not an option

    def place(self) -> Place | None:
        """The site that the files say they are from."""
        return place_in(self.paths, self.sensor, self.member)

    def read(
        self,
        station: StationFile,
        wanted: Collection[str] | None = None,
        optional: Collection[str] = (),
        *,
        lenient: bool = False,
        further: bool = False,
    ) -> Series:
        """The measurements, under the station's channel names: `ghi`, `dhi`, `dni`, `poa_<array>` and the weather.

        Only the `wanted` and `optional` channels are read, if `wanted` is given. Any may be absent from the result, but
        not `ghi` and every tilted sensor at once. Where several columns fit, an `optional` channel is left out.
        Any other name among them is found by that name or by `--column`. The rest is as in FileOptions.

        A spare GHI sensor stands in where `ghi` fails. With `further`, every radiometer comes under its own name.
        """
        catalogue = offline_catalogue(station)
        sensors = [name for name in catalogue.ghi_sensors if name != "ghi"]
        if further:
            sensors += [name for name, channel in catalogue.items() if channel.component]
        request = self._request(station, wanted, list(dict.fromkeys([*optional, *sensors])))
        request = replace(request, lenient=lenient, further=further, spares=not further)
        series, remarks = read_series(self.paths, request)
        for remark in remarks:
            click.echo(remark, err=True)
        return series

    def read_each(self, station: StationFile, groups: Sequence[Collection[str]]) -> Iterator[Series]:
        """As `read` with `ghi` wanted, but one group of optional channels at a time, so that memory stays bounded.

        The files are read once for each group, and a pipe once for all. GHI comes with the first group alone, and a
        later one of which the files have nothing is passed over. Impossible values are kept, for the import to flag.
        """
        request, said = self._request(station, ["ghi"], [name for group in groups for name in group]), set[str]()
        if not all(path.is_file() and str(path) != "-" for path in self.paths):
            groups = [request.optional]
        for number, group in enumerate(groups):
            # GHI is read every time, and a tilted sensor in its place, since rows and sheets are chosen by it.
            lights = [name for name in request.optional if request.component(name) == "poa"]
            series, remarks = read_series(self.paths, replace(request, optional=[*group, *lights], keeps_invalid=True))
            if number:
                series = replace(series, columns={k: v for k, v in series.columns.items() if k in group})
            else:
                later = {name for each in groups[1:] for name in each}
                series = replace(series, columns={k: v for k, v in series.columns.items() if k not in later})
            if series.columns or not number:
                for remark in (remark for remark in remarks if remark not in said):
                    click.echo(remark, err=True)
                said.update(remarks)
                yield series
            del series

    def in_stretches(self, station: StationFile, rows: int) -> list["Inputs"]:
        """One file of many years as several inputs, each of whole years with at least so many `rows`."""
        if len(self.paths) > 1 or not self.paths[0].is_file():
            return [self]
        request = self._request(station, ["ghi"], catalogue_with(station).panel_sensors)
        return [replace(self, stretch=each) for each in stretches(self.paths[0], request, rows)] or [self]

    def _request(self, station: StationFile, wanted: Collection[str] | None, optional: Collection[str]) -> FileOptions:
        if not self.paths:
            raise UserError("no FILE is given; name one or more files of measurements")
        arrays = {each.name: (each.tilt if each.tracking == "fixed" else None, each.azimuth) for each in station.array}
        catalogue = offline_catalogue(station)
        radiometers = [name for name in optional if catalogue.lookup(name).component]
        return FileOptions(
            site_of(station),
            arrays,
            wanted,
            optional,
            parse_columns(self.columns, arrays, [*(wanted or ()), *optional]),
            None if self.timezone is None else parse_zone(self.timezone),
            self.label,
            self.date_order,
            units=parse_units(self.units, arrays, radiometers),
            header_line=self.header_line,
            sensor=self.sensor,
            member=self.member,
            stretch=self.stretch,
            catalogue=catalogue,
        )

    def read_for_models(self, station: StationFile, also: Collection[str] = ()) -> Series:
        """Only what the chosen models use, and `also`, so that a doubt about another column stops nothing."""
        sensors = catalogue_with(station).panel_sensors
        air = ("dhi", "dni", *WEATHER) if station.estimator.clear_sky in TWO_BAND else ()
        wanted, spare = (sensors, ["ghi"]) if method_of(station.estimator.model).from_panels else (["ghi"], sensors)
        series = self.read(station, wanted, list(dict.fromkeys([*spare, *also, *air])))
        check_columns(station, series.columns)
        return series

    def hourly_or_finer(self, series: Series) -> Series:
        """`series`, unless its rows are too long to follow the sun through a day."""
        if series.seconds > 3600:
            raise UserError(
                f"{self.paths[0]}: rows of {duration(series.seconds)} cannot follow the sun's path; "
                "give readings for every hour or more often"
            )
        return series


def offline_catalogue(station: StationFile) -> Catalogue:
    """Return as much of the station's catalogue as can be made out on this computer.

    A station file is often copied without its own profiles, and that must not stop a command that only reads files.
    Where the devices have a mistake, the channels are known by their names alone, or not at all.
    """
    if not station.device:
        return catalogue_with(station)
    if not any(device_problems(station)):
        return catalogue_of(station)
    with contextlib.suppress(ConfigError, UserError, KeyError):
        return catalogue_with(station, [define_channel(name, "") for name in channel_names(station)])
    return catalogue_with(station)


def file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command FILE... and the file options, as one argument `inputs`. Goes above its other options."""

    @functools.wraps(command)
    def wrapper(files: tuple[Path, ...], **options: Any) -> None:
        refuse_overwriting((*files, options.get("config")))
        if options.get("plot") and options["plot"] == options.get("output"):
            raise UserError(f"--output and --plot are both {options['plot']}; give each its own name")
        given = (options.pop(field.name) for field in fields(Inputs)[1:-1])
        command(inputs=Inputs(files, *given), **options)

    for option in reversed(_OPTIONS):
        wrapper = option(wrapper)
    return wrapper
