"""What a command asks of the reader, and the parsing of the `--column` and `--unit` options."""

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
# What a column can give of a row's time. `time` is a whole timestamp or a time of day, and `doy` the day of the year.
TIME_PARTS = ("time", "date", "year", "month", "day", "doy", "hhmm", "hour", "minute", "second")
LABELS = ("end", "start", "middle", "instant")  # which moment of its interval a row's time marks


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
    wanted: Collection[str] | None = None  # the channels to read, or None for all that the estimator knows
    optional: Collection[str] = ()  # also read, but left out where the file leaves a doubt
    columns: Mapping[str, str] = field(default_factory=dict)  # from --column; an empty name leaves a channel out
    zone: tzinfo | None = None  # from --timezone
    label: str | None = None  # from --label; one of LABELS
    date_order: str | None = None  # from --date-order; `mdy`, `dmy` or `ymd`
    # For those who look for faults: irradiance comes as it was logged, however impossible or flagged by a station,
    # and what the sky check would refuse is only a warning.
    lenient: bool = False
    further: bool = False  # also read each column that is named like a further sensor, such as ghi_2 or dni_ref
    units: Mapping[str, str] = field(default_factory=dict)  # from --unit, by channel; under "" for every irradiance
    header_line: int | None = None  # counted from 1; 0 if there is no header, and None to search for it
    sensor: str | None = None  # whose rows to read, where a column names the sensor
    member: str | None = None  # a pattern for the sheets of a workbook or the files of a zip
    stretch: Stretch | None = None  # the only rows to read
    catalogue: Catalogue = field(default_factory=Catalogue)  # the station's channels, if they are known
    keeps_invalid: bool = False  # only warn of impossible and dark irradiance, for an import that flags it itself
    spares: bool = False  # let other GHI sensors stand in where `ghi` fails

    @property
    def channels(self) -> list[str]:
        """Return the channels to look for, without the STATISTICS, and with those that the estimator knows first.

        One that means nothing to the estimator is found by its own name alone.
        """
        known = channel_names(self.arrays)
        wanted = known if self.wanted is None else self.wanted
        asked = [*wanted, *self.optional, *filter(self.takes_further_sensor, self.columns)]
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
        """Tell whether a doubt about a channel must stop the command. That is so for all wanted ones but weather."""
        wanted = channel_names(self.arrays) if self.wanted is None else self.wanted
        return channel in wanted and channel not in WEATHER

    def unit(self, channel: str) -> str | None:
        """Return the unit that the user gave for a channel, or for every irradiance, or None. Statistics follow GHI."""
        if channel in STATISTICS:
            return self.unit("ghi")
        if own_unit := self.units.get(channel):
            return own_unit
        return self.units.get("") if self.component(channel) else None


def channel_names(arrays: Iterable[str]) -> list[str]:
    """Return every channel that means something to the estimator: the components, panel sensors and weather."""
    return ["ghi", "dhi", "dni", *(panel_sensor(name) for name in arrays), *WEATHER]


def parse_columns(options: Iterable[str], arrays: Collection[str], others: Iterable[str] = ()) -> dict[str, str]:
    """Parse `--column KEY=NAME` options into names by key. `others` are further channels that may be keys."""
    options = list(options)
    for option in options:
        if "=" not in option:
            raise UserError(f"--column {option!r} does not say what the column holds; write it as --column ghi=NAME")
    return _by_key("--column", options, arrays, [*others, *STATISTICS, *TIME_PARTS, "table", "sensor"])


def parse_units(options: Iterable[str], arrays: Collection[str], others: Iterable[str] = ()) -> dict[str, str]:
    """Parse `--unit [CHANNEL=]UNIT` options into units by channel. One without a channel has the empty key."""
    with_channel = [option if "=" in option else f"={option}" for option in options]
    return _by_key("--unit", with_channel, arrays, ["", *others])


def _by_key(flag: str, options: Iterable[str], arrays: Collection[str], others: Iterable[str]) -> dict[str, str]:
    """Parse the `KEY=VALUE` options of a flag. Raises UserError for a key that is unknown or has two values.

    In any case of letters, a key is one of `others`, a channel of the estimator, a further sensor such as `ghi_2`, or
    `poa` for the first array's sensor.
    """
    keys = {key.lower(): key for key in (*others, *channel_names(arrays))}
    if arrays:
        keys["poa"] = panel_sensor(next(iter(arrays)))
    values: dict[str, str] = {}
    for option in options:
        word, _, value = (part.strip() for part in option.partition("="))
        key = keys.get(word.lower())
        if key is None and define_channel(word.lower(), "").role in SKY_COMPONENTS:
            key = word.lower()
        if key is None:
            remedy = suggest(word, [known for known in keys if known])
            raise UserError(f"{flag} {option!r}: {word!r} is not something that is read; {remedy}")
        if values.setdefault(key, value) != value:
            repeated = f"{flag} {word}".strip()
            raise UserError(f"{repeated} is given twice; keep one")
    return values
