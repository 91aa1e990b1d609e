"""A Campbell logger as an instrument, whose channels are fields of its tables.

The station file gives each channel's source as `Table.Field`. The logger's program can be changed at any time, so every
reply is checked again: that the field exists, that its unit can be converted, and that it is the right statistic.
A live reading is flagged if a check fails. Stored records are refused instead, since they can be fetched later.
"""

import functools
import math
import re
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from msgspec.structs import replace

from heliolog.config.devices import Bus, Device
from heliolog.config.problems import Problem, suggest
from heliolog.config.times import DAY
from heliolog.estimator.catalogue import default_unit

from ..channels import Mistake, PlacedDevice, ScaledValue, channels_of, scale_reading, with_mistakes
from ..instrument import ReadError, Reading, Stored
from ..links import Link, exchange_seconds
from ..secrets import login, security_code
from .pakbus import Pakbus
from .session import PakBusSession
from .tables import Field, RecordPage, Source
from .units import Conversion, find_conversion, normalise_unit
from .web import WebApi

STALE_SECONDS = 300  # how old a table's newest record may be, beyond two of its intervals
LIVE_TABLES = {"public", "status"}  # these hold only the present values
_USUAL_EXCHANGE_BYTES = 300  # of a request, and a record of fifty numbers
_SOURCE_PATTERN = re.compile(r"[A-Za-z_][\w$]*\.[\w$]+(\(\d+(,\d+)*\))?", re.ASCII)  # Public.GHI or Public.Met(2,1)


class CampbellLogger:
    """An instrument that polls the newest record of each table that a channel names.

    It is also its own `memory`, the `DataLogger` from which gaps are backfilled.
    """

    pushes = False

    def __init__(self, source: Source, placed: PlacedDevice) -> None:
        """Prepare to read a device's channels through `source`, without any I/O."""
        self.memory = self
        self.channels = {channel.name: channel.unit for channel in placed.channels}  # `read` fills in unknown units
        self._source = source
        self._device = placed.device
        self._channels = placed.channels
        self._live_tables = _group_by_table(placed.channels)
        backfill_device = replace(placed.device, channels=placed.device.backfill)
        self._backfill_tables = _group_by_table(channels_of(backfill_device, placed.profile))
        self._live_units: dict[str, str] = {}  # by channel, after conversion
        self._clock_offset: float | None = None  # the logger's clock less time.monotonic(), once it has been read

    def read(self) -> list[Reading]:
        """Return one reading of all channels, with flags on those that are wrongly set up or stale.

        Raise ReadError if the logger cannot be read, or has none of the fields.
        """
        raw_values = dict.fromkeys(self.channels, math.nan)
        mistakes: dict[str, Mistake] = {}
        absent_count = 0
        for table, channels in self._live_tables.items():
            page = self._source.newest(table, [_field_name(channel) for channel in channels])
            conversions, table_mistakes = self._check_fields(channels, page)
            mistakes.update(table_mistakes)
            absent_count += page.fields.count(None)
            self._learn_units(channels, page, conversions)
            if not page.rows:
                continue
            raw_values.update(_convert_values(channels, page.rows[-1].values, conversions))
            if self._is_stale(table, page):
                stale = Mistake("stale", f"table {table} gets no new records; see if the logger's program runs")
                mistakes = {channel.name: stale for channel in channels} | mistakes

        if absent_count == len(self._channels):
            raise _refusal(mistakes)
        return [with_mistakes(scale_reading(self._channels, raw_values.values()), mistakes)]

    def identify(self) -> dict[str, str]:
        """Return whichever of `model`, `serial_number` and `program` the logger tells."""
        return self._source.identity()

    def clock(self) -> float:
        """Return the time on the logger's clock in seconds since 1970, and remember it for judging staleness."""
        logger_time = self._source.clock()
        self._clock_offset = logger_time - time.monotonic()
        return logger_time

    def stored(self, start: float, end: float) -> Stored:
        """Return the first page of the backfill table's readings with start <= time < end, on the logger's clock.

        Raise ReadError if a field is missing or wrong, or the table's interval is not a whole number of seconds.
        """
        ((table, channels),) = self._backfill_tables.items()
        page = self._source.between(table, [_field_name(channel) for channel in channels], start, end)
        conversions, mistakes = self._check_fields(channels, page)
        mistakes.update(self._units_unlike_live(channels, page, conversions))
        if mistakes:  # waiting for the mistake to be put right loses nothing, whereas a wrong record would stay
            raise _refusal(mistakes)
        has_whole_interval = page.interval >= 1 and float(page.interval).is_integer()
        if page.rows and not has_whole_interval:
            raise ReadError("refused", f"table {table} is not stored every so many whole seconds; choose another")

        readings = []
        for row in page.rows:
            raw_values = dict.fromkeys(self.channels, math.nan)
            raw_values.update(_convert_values(channels, row.values, conversions))
            readings.append((row.time, scale_reading(self._channels, raw_values.values())))
        return Stored(int(page.interval), readings, page.more)

    def _check_fields(
        self, channels: Sequence[ScaledValue], page: RecordPage
    ) -> tuple[list[Conversion], dict[str, Mistake]]:
        """Return the unit conversion for each channel's field, and by channel the mistakes of unsuitable fields."""
        conversions = []
        mistakes = {}
        for channel, field in zip(channels, page.fields, strict=True):
            has_gain = channel.name in self._device.gain
            conversion, mistake = _check_field(channel.name, channel.source, field, page.interval, has_gain)
            conversions.append(conversion)
            if mistake:
                mistakes[channel.name] = mistake
        return conversions, mistakes

    def _learn_units(
        self, channels: Sequence[ScaledValue], page: RecordPage, conversions: Sequence[Conversion]
    ) -> None:
        """Remember the units of the live fields. A channel with no unit of its own and no gain takes its field's."""
        for channel, field, conversion in zip(channels, page.fields, conversions, strict=True):
            if field and field.unit:
                self._live_units[channel.name] = conversion.unit
                if not default_unit(channel.name) and channel.name not in self._device.gain:
                    self.channels[channel.name] = conversion.unit

    def _units_unlike_live(
        self, channels: Sequence[ScaledValue], page: RecordPage, conversions: Sequence[Conversion]
    ) -> dict[str, Mistake]:
        """Return a `wrong_unit` Mistake, by channel, wherever a stored field has another unit than the live field.

        The stored field's unit is taken after its conversion.
        """
        mistakes = {}
        for channel, field, conversion in zip(channels, page.fields, conversions, strict=True):
            unit = conversion.unit
            live_unit = self._live_units.get(channel.name, unit)
            if field and field.unit and normalise_unit(unit) != normalise_unit(live_unit):
                mistakes[channel.name] = Mistake("wrong_unit", f"{channel.source} is in {unit}, and not in {live_unit}")
        return mistakes

    def _is_stale(self, table: str, page: RecordPage) -> bool:
        """Return whether a table's newest record is too old, by the logger's own clock.

        A program that has stopped leaves its last values to be read for ever. The logger is asked for the time only if
        the last reading of its clock does not show that the record is fresh.
        """
        # A stored table has no known interval if it is written on events, or is read over the web.
        is_interval_unknown = not page.interval and table.lower() not in LIVE_TABLES
        grace_seconds = DAY if is_interval_unknown else STALE_SECONDS
        stale_at = page.rows[-1].time + 2 * page.interval + grace_seconds
        if self._clock_offset is not None and self._clock_offset + time.monotonic() <= stale_at:
            return False
        return self.clock() > stale_at


@functools.lru_cache(maxsize=1024)
def _check_field(
    channel: str, source: str, field: Field | None, interval: float, has_gain: bool
) -> tuple[Conversion, Mistake | None]:
    """Return the conversion from a field to a channel's unit, and the mistake if the field does not suit the channel.

    `field` is None if the logger lacks it. `has_gain` says that the station file gives a gain, which is trusted to
    convert any unit, and any total.
    """
    wanted_unit = default_unit(channel)
    if field is None:
        message = f"the logger has no number {source}; `heliolog scan` lists what its program has now"
        return Conversion(wanted_unit), Mistake("no_such_field", message)

    conversion = find_conversion(field, wanted_unit, interval)
    if not wanted_unit:
        return conversion, None  # nothing is known of what this channel needs
    if conversion.unit != wanted_unit and not has_gain:
        fix = "choose another field, or give a gain"
        return conversion, Mistake(
            "wrong_unit", f"{source} is in {field.unit}, and {channel} needs {wanted_unit}; {fix}"
        )

    statistic = field.processing.lower()
    # A total that is divided by its interval is an average. Only then does the conversion depend on the interval.
    is_bare_total = statistic == "tot" and conversion == find_conversion(field, wanted_unit, 0) and not has_gain
    if (is_bare_total or statistic in ("max", "min", "std")) and statistic not in channel.lower():
        message = f"{source} is a {field.processing}, and {channel} needs a sample or an average; choose another field"
        return conversion, Mistake("wrong_statistic", message)
    return conversion, None


def _refusal(mistakes: Mapping[str, Mistake]) -> ReadError:
    """Return a "refused" error with the message of the first mistake."""
    first_mistake = next(iter(mistakes.values()))
    return ReadError("refused", first_mistake.message)


def _convert_values(
    channels: Sequence[ScaledValue], values: Sequence[float], conversions: Sequence[Conversion]
) -> Iterator[tuple[str, float]]:
    """Yield each channel's name and its value after unit conversion. A value that marks missing data becomes NaN."""
    for channel, value, conversion in zip(channels, values, conversions, strict=True):
        if value in channel.missing:
            yield channel.name, math.nan
        else:
            yield channel.name, value * conversion.scale + conversion.offset


def _group_by_table(channels: Sequence[ScaledValue]) -> Mapping[str, list[ScaledValue]]:
    """Group channels by the table that their sources name, ignoring case. The first spelling of a name is kept."""
    channels_by_table = defaultdict(list)
    first_spellings: dict[str, str] = {}
    for channel in channels:
        table = channel.source.partition(".")[0]
        table = first_spellings.setdefault(table.lower(), table)
        channels_by_table[table].append(channel)
    return channels_by_table


def _field_name(channel: ScaledValue) -> str:
    """Return the field's name in a channel's `Table.Field` source."""
    return channel.source.partition(".")[2]


def instruments(link: Link, devices: Sequence[PlacedDevice]) -> list[CampbellLogger]:
    """Build an instrument for each logger on one bus: through the web API on an HTTP bus, and otherwise PakBus."""
    if link.bus.kind == "http":
        return [CampbellLogger(WebApi(link, functools.partial(login, placed.device)), placed) for placed in devices]
    session = PakBusSession(link)
    loggers = []
    for placed in devices:
        source = Pakbus(session, int(placed.address), functools.partial(security_code, placed.device))
        loggers.append(CampbellLogger(source, placed))
    return loggers


def poll_seconds(bus: Bus, placed: PlacedDevice) -> float:
    """Estimate the seconds for which one poll of a logger holds the bus, at one exchange for each table."""
    exchange_sizes = [_USUAL_EXCHANGE_BYTES for _ in _group_by_table(placed.channels)]
    return exchange_seconds(bus, *exchange_sizes)


def problems(bus: Bus, device: Device) -> Iterator[Problem]:
    """Yield the mistakes in a Campbell device's sources, backfill and connection, as the station file gives them."""
    yield from _source_problems(device)
    yield from _backfill_problems(device)
    yield from _connection_problems(bus, device)


def _source_problems(device: Device) -> Iterator[Problem]:
    """Yield a problem for each source in `channels` or `backfill` that is not written as `Table.Field`."""
    for key, sources in (("channels", device.channels), ("backfill", device.backfill)):
        for channel, source in sources.items():
            if not _SOURCE_PATTERN.fullmatch(source):
                yield Problem(f"{key}.{channel}", f'{source!r} is not understood; write it as in "Public.GHI"')


def _backfill_problems(device: Device) -> Iterator[Problem]:
    """Yield problems if `backfill` names a channel that is not read live, or anything but one stored table."""
    for channel in device.backfill:
        if channel not in device.channels:
            yield Problem(f"backfill.{channel}", f"is not among channels; {suggest(channel, device.channels)}")
    tables = {source.partition(".")[0].lower() for source in device.backfill.values()}
    if len(tables) > 1 or tables & LIVE_TABLES:
        yield Problem("backfill", "must name fields of one stored table; `heliolog scan` lists them")


def _connection_problems(bus: Bus, device: Device) -> Iterator[Problem]:
    """Yield problems for login keys that belong to the other protocol, and for a TCP address without a port."""
    if bus.kind == "http":
        for key in ("security_code_file", "security_code_env"):
            if getattr(device, key) is not None:
                yield Problem(key, "means nothing to the web API; use username and a password")
    elif device.username is not None:
        yield Problem("username", "means nothing to PakBus; use security_code_file or security_code_env")
    if bus.is_tcp and not re.search(r":\d+/?$", bus.url):
        yield Problem("bus", "needs the logger's PakBus port in its url, as in tcp://host:6785")
