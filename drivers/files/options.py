"""What a command asks of the reader."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo

from heliolog.config.errors import UserError
from heliolog.config.problems import suggest
from heliolog.estimator import Site
from heliolog.estimator.catalogue import ATMOSPHERE, SKY_COMPONENTS, Catalogue, Component, define_channel, panel_sensor

WEATHER: tuple[str, ...] = ATMOSPHERE
STATISTICS = ("ghi_min", "ghi_max", "ghi_std", "ghi_count")  # of the samples within a row; they come with `ghi`
SUSPECT = "ghi_suspect"  # GHI that is invalid, in the rows where `ghi` is NaN for that reason
BEAM = "ghi_beam"  # within the reader: the DNI that is yet to be added to a `ghi` that is only the diffuse
TIME_PARTS = ("time", "date", "year", "month", "day", "doy", "hhmm", "hour", "minute", "second")
LABELS = ("end", "start", "middle", "instant")


@dataclass(frozen=True)
class Stretch:
    """Some calendar years of a long text, by its own clock, and the first lines of the chunks that hold them."""

    years: Collection[int]
    chunks: Collection[int]


@dataclass(frozen=True)
class FileOptions:
    """The site, the channels to read, and what the user said about the files."""

    site: Site
    arrays: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)  # tilt and azimuth, by name
    wanted: Collection[str] | None = None  # None is every channel
    optional: Collection[str] = ()  # also read, but left out where the file leaves a doubt
    columns: Mapping[str, str] = field(default_factory=dict)  # from --column; an empty name leaves a channel out
    zone: tzinfo | None = None
    label: str | None = None
    date_order: str | None = None
    # For those who look for faults: irradiance comes as it was logged, however impossible or flagged by a station,
    # and what the sky check would refuse is only a warning.
    lenient: bool = False
    further: bool = False  # also read each column that is named like a further sensor, such as ghi_2 or dni_ref
    units: Mapping[str, str] = field(default_factory=dict)  # from --unit, by channel; under "" for every irradiance
    header_line: int | None = None  # 0 for none
    sensor: str | None = None  # whose rows to read, where a column names the sensor
    member: str | None = None  # a pattern for the sheets of a workbook or the files of a zip
    stretch: Stretch | None = None  # the only rows to read
    catalogue: Catalogue = field(default_factory=Catalogue)  # the station's channels, if they are known
    keeps_invalid: bool = False  # only warn of impossible and dark irradiance, for an import that flags it itself
    spares: bool = False  # let other GHI sensors stand in where `ghi` fails

    @property
    def channels(self) -> list[str]:
        """The channels to look for. One that means nothing to the estimator is found by its own name alone."""
        known = channel_names(self.arrays)
        asked = [*(known if self.wanted is None else self.wanted), *self.optional]
        asked += filter(self.takes_further_sensor, self.columns)
        return [name for name in dict.fromkeys([*known, *asked]) if name in asked and name not in STATISTICS]

    def component(self, channel: str) -> Component | None:
        """Return what a channel measures if it is a radiometer, and None otherwise."""
        return self.catalogue.lookup(channel).component

    def takes_further_sensor(self, channel: str) -> bool:
        """Tell whether a channel that was not asked for by name is read all the same, as a further sensor."""
        if channel in SKY_COMPONENTS:
            return False
        if self.further:
            return self.component(channel) in SKY_COMPONENTS
        return self.spares and channel in self.catalogue.including([self.catalogue.define(channel)]).ghi_sensors

    def needs(self, channel: str) -> bool:
        """Whether a doubt about a channel must stop the command."""
        if self.wanted is None:
            return channel not in WEATHER and channel in channel_names(self.arrays)
        return channel not in WEATHER and channel in self.wanted

    def unit(self, channel: str) -> str | None:
        """The unit that the user gave for a channel."""
        if channel in STATISTICS:
            return self.unit("ghi")
        return self.units.get(channel) or (self.units.get("") if self.component(channel) else None)


def channel_names(arrays: Iterable[str]) -> list[str]:
    """Every channel that means something to the estimator."""
    return ["ghi", "dhi", "dni", *(panel_sensor(name) for name in arrays), *WEATHER]


def parse_columns(options: Iterable[str], arrays: Collection[str], others: Iterable[str] = ()) -> dict[str, str]:
    """The `--column KEY=NAME` options by key, with `poa` as the first array's sensor."""
    for option in (options := list(options)):
        if "=" not in option:
            raise UserError(f"--column {option!r} does not say what the column holds; write it as --column ghi=NAME")
    return _by_key("--column", options, arrays, [*others, *STATISTICS, *TIME_PARTS, "table", "sensor"])


def parse_units(options: Iterable[str], arrays: Collection[str], others: Iterable[str] = ()) -> dict[str, str]:
    """The `--unit [CHANNEL=]UNIT` options by channel."""
    return _by_key("--unit", [each if "=" in each else f"={each}" for each in options], arrays, ["", *others])


def _by_key(flag: str, options: Iterable[str], arrays: Collection[str], others: Iterable[str]) -> dict[str, str]:
    keys = {key.lower(): key for key in (*others, *channel_names(arrays))}
    if arrays:
        keys["poa"] = panel_sensor(next(iter(arrays)))
    found: dict[str, str] = {}
    for option in options:
        word, _, value = (part.strip() for part in option.partition("="))
        key = keys.get(word.lower())
        if key is None and define_channel(word.lower(), "").role in SKY_COMPONENTS:
            key = word.lower()
        if key is None:
            fix = suggest(word, [each for each in keys if each])
            raise UserError(f"{flag} {option!r}: {word!r} is not something that is read; {fix}")
        if found.setdefault(key, value) != value:
            raise UserError(f"{f'{flag} {word}'.strip()} is given twice; keep one")
    return found
