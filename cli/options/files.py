"""The FILE argument and the file options of the commands that read logged files.

`file_options` gathers them into an `Inputs`, whose methods pass them on to the file reader along with what the station
file says, and print the reader's remarks.
"""

import contextlib
import functools
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import click

from heliolog.config import ConfigError, StationFile
from heliolog.config.errors import UserError
from heliolog.config.times import HOUR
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
    stretch: Stretch | None = None  # the only years to read; no option sets this

    def stated_place(self) -> Place | None:
        """Return the site that the files say they are from, or None if they do not say."""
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
        """Read the files into one series, and print the reader's remarks on standard error.

        The columns have the station's channel names: `ghi`, `dhi`, `dni`, `poa_<array>` and those of the weather. Any
        other name that is asked for is found by that name or by `--column`.

        If `wanted` is given, only the `wanted` and `optional` channels are read. Any may be absent from the result, but
        not `ghi` and every tilted sensor at once. An `optional` channel is left out if several columns could be it.

        A spare GHI sensor stands in where `ghi` fails. With `further`, every radiometer comes under its own name
        instead. With `lenient`, irradiance comes as it was logged, however impossible.
        """
        catalogue = offline_catalogue(station)
        sensors = [name for name in catalogue.ghi_sensors if name != "ghi"]
        if further:
            sensors += [name for name, channel in catalogue.items() if channel.component]
        request = self._reader_options(station, wanted, list(dict.fromkeys([*optional, *sensors])))
        request = replace(request, lenient=lenient, further=further, spares=not further)
        series, remarks = read_series(self.paths, request)
        for remark in remarks:
            click.echo(remark, err=True)
        return series

    def read_in_groups(self, station: StationFile, groups: Sequence[Collection[str]]) -> Iterator[Series]:
        """Yield a series for each group of optional channels in turn, so that memory stays bounded.

        The files are read once for each group. A pipe can be read only once, so it gives all the channels together.
        GHI comes with the first group alone, and a later group of which the files have nothing is passed over.
        Impossible values are kept, for the import to flag. Each of the reader's remarks is printed once.
        """
        request = self._reader_options(station, ["ghi"], [name for group in groups for name in group])
        if not all(path.is_file() and str(path) != "-" for path in self.paths):
            groups = [request.optional]
        # Rows and sheets are chosen by GHI, or by a tilted sensor in its place, so these are read with every group.
        panel_sensors = [name for name in request.optional if request.component(name) == "poa"]
        later_channels = {name for group in groups[1:] for name in group}
        printed: set[str] = set()
        for index, group in enumerate(groups):
            is_first = index == 0
            group_request = replace(request, optional=[*group, *panel_sensors], keeps_invalid=True)
            series, remarks = read_series(self.paths, group_request)
            if is_first:
                series = _select_columns(series, series.columns.keys() - later_channels)
            else:
                series = _select_columns(series, group)
            if is_first or series.columns:
                for remark in remarks:
                    if remark not in printed:
                        click.echo(remark, err=True)
                printed.update(remarks)
                yield series
            del series  # or two groups would be in memory at once

    def split_into_stretches(self, station: StationFile, rows: int) -> list["Inputs"]:
        """Split one file of many years into several inputs, each of whole years and with at least so many `rows`.

        Several files, a pipe, or a file that cannot be split are returned as they are, as the only item.
        """
        if len(self.paths) > 1 or not self.paths[0].is_file():
            return [self]
        request = self._reader_options(station, ["ghi"], catalogue_with(station).panel_sensors)
        parts = [replace(self, stretch=stretch) for stretch in stretches(self.paths[0], request, rows)]
        return parts or [self]

    def read_for_models(self, station: StationFile, also: Collection[str] = ()) -> Series:
        """Read only the channels that the models use, and `also`, so that a doubt about another stops nothing."""
        panel_sensors = catalogue_with(station).panel_sensors
        wanted: Collection[str]
        if method_of(station.estimator.model).from_panels:
            wanted = panel_sensors
            optional = ["ghi", *also]
        else:
            wanted = ["ghi"]
            optional = [*panel_sensors, *also]
        if station.estimator.clear_sky in TWO_BAND:  # these models work out the state of the air from them
            optional += ["dhi", "dni", *WEATHER]
        series = self.read(station, wanted, list(dict.fromkeys(optional)))
        check_columns(station, series.columns)
        return series

    def require_hourly_or_finer(self, series: Series) -> Series:
        """Return `series` as it is, or raise UserError if its rows are too long to follow the sun through a day."""
        if series.seconds > HOUR:
            raise UserError(
                f"{self.paths[0]}: rows of {duration(series.seconds)} cannot follow the sun's path; "
                "give readings for every hour or more often"
            )
        return series

    def _reader_options(
        self, station: StationFile, wanted: Collection[str] | None, optional: Collection[str]
    ) -> FileOptions:
        """Return the file reader's options for some channels. Raises UserError for a bad option or for no file."""
        if not self.paths:
            raise UserError("no FILE is given; name one or more files of measurements")
        arrays = {}
        for array in station.array:
            tilt = array.tilt if array.tracking == "fixed" else None
            arrays[array.name] = (tilt, array.azimuth)
        catalogue = offline_catalogue(station)
        radiometers = [name for name in optional if catalogue.lookup(name).component]
        return FileOptions(
            site=site_of(station),
            arrays=arrays,
            wanted=wanted,
            optional=optional,
            columns=parse_columns(self.columns, arrays, [*(wanted or ()), *optional]),
            zone=None if self.timezone is None else parse_zone(self.timezone),
            label=self.label,
            date_order=self.date_order,
            units=parse_units(self.units, arrays, radiometers),
            header_line=self.header_line,
            sensor=self.sensor,
            member=self.member,
            stretch=self.stretch,
            catalogue=catalogue,
        )


# The fields of `Inputs` that are filled by the option of the same name.
_OPTION_FIELDS = [field.name for field in fields(Inputs) if field.name not in ("paths", "stretch")]


def _select_columns(series: Series, names: Collection[str]) -> Series:
    """Return a series with only those of its columns that are among `names`."""
    return replace(series, columns={name: values for name, values in series.columns.items() if name in names})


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
    """Give a command FILE... and the file options, as one argument `inputs`. Put it above the other decorators."""

    @functools.wraps(command)
    def wrapper(files: tuple[Path, ...], **options: Any) -> None:
        """Refuse an output that would overwrite an input or another output, and call the command with `inputs`."""
        refuse_overwriting((*files, options.get("config")))
        if options.get("plot") and options["plot"] == options.get("output"):
            raise UserError(f"--output and --plot are both {options['plot']}; give each its own name")
        given = {name: options.pop(name) for name in _OPTION_FIELDS}
        command(inputs=Inputs(files, **given), **options)

    for option in reversed(_OPTIONS):
        wrapper = option(wrapper)
    return wrapper
