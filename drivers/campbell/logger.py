"""A Campbell logger as an instrument, whose channels are fields of its tables."""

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

from ..channels import Mistake, Placed, ScaledValue, channels_of, reading, with_mistakes
from ..instrument import ReadError, Reading, Stored
from ..links import Link, exchange_seconds
from ..secrets import login, security_code
from .pakbus import Pakbus
from .session import PakBusSession
from .tables import Field, RecordPage, Source
from .units import Conversion, conversion, spelt
from .web import WebApi

STALE_SECONDS = 300  # beyond two of its table's intervals
LIVE_TABLES = {"public", "status"}
_USUAL_BYTES = 300  # of a request, and a record of fifty numbers
_FIELD = re.compile(r"[A-Za-z_][\w$]*\.[\w$]+(\(\d+(,\d+)*\))?", re.ASCII)


class CampbellLogger:
    """Polls the newest record of each table that a channel names. It is also its own `Memory`."""

    pushes = False

    def __init__(self, source: Source, each: Placed) -> None:
        self.memory = self
        self.channels = {channel.name: channel.unit for channel in each.channels}  # the logger fills in the rest
        self._source, self._device, self._channels = source, each.device, each.channels
        self._tables = _by_table(each.channels)
        stored = replace(each.device, channels=each.device.backfill)
        self._stored = _by_table(channels_of(stored, each.profile))
        self._live_units: dict[str, str] = {}
        self._clock = -math.inf  # the logger's, less time.monotonic()

    def read(self) -> list[Reading]:
        raws, mistakes, absent = dict.fromkeys(self.channels, math.nan), dict[str, Mistake](), 0
        for table, channels in self._tables.items():
            page = self._source.newest(table, [_field_name(channel) for channel in channels])
            conversions = self._conversions(channels, page, mistakes)
            absent += page.fields.count(None)
            for channel, field, converted in zip(channels, page.fields, conversions, strict=True):
                if field and field.unit:
                    self._live_units[channel.name] = converted.unit
                    if not default_unit(channel.name) and channel.name not in self._device.gain:
                        self.channels[channel.name] = converted.unit
            if page.rows:
                raws.update(_converted(channels, page.rows[-1].values, conversions))
                if self._is_stale(table, page):
                    stale = Mistake("stale", f"table {table} gets no new records; see if the logger's program runs")
                    mistakes = dict.fromkeys((channel.name for channel in channels), stale) | mistakes
        if absent == len(self._channels):
            raise ReadError("refused", next(iter(mistakes.values())).message)
        return [with_mistakes(reading(self._channels, raws.values()), mistakes)]

    def identify(self) -> dict[str, str]:
        return self._source.identity()

    def clock(self) -> float:
        now = self._source.clock()
        self._clock = now - time.monotonic()
        return now

    def stored(self, start: float, end: float) -> Stored:
        ((table, channels),) = self._stored.items()
        page = self._source.between(table, [_field_name(channel) for channel in channels], start, end)
        mistakes: dict[str, Mistake] = {}
        conversions = self._conversions(channels, page, mistakes)
        for channel, field, (unit, *_) in zip(channels, page.fields, conversions, strict=True):
            live = self._live_units.get(channel.name, unit)
            if field and field.unit and spelt(unit) != spelt(live):
                mistakes[channel.name] = Mistake("wrong_unit", f"{channel.source} is in {unit}, and not in {live}")
        for mistake in mistakes.values():  # waiting for it to be put right loses nothing, and a stored record stays
            raise ReadError("refused", mistake.message)
        if page.rows and not (page.interval >= 1 and float(page.interval).is_integer()):
            raise ReadError("refused", f"table {table} is not stored every so many whole seconds; choose another")
        readings = []
        for row in page.rows:
            raws = dict.fromkeys(self.channels, math.nan) | dict(_converted(channels, row.values, conversions))
            readings.append((row.time, reading(self._channels, raws.values())))
        return Stored(int(page.interval), readings, page.more)

    def _conversions(
        self, channels: Sequence[ScaledValue], page: RecordPage, mistakes: dict[str, Mistake]
    ) -> list[Conversion]:
        found = []
        for channel, field in zip(channels, page.fields, strict=True):
            scaled = channel.name in self._device.gain
            converted, mistake = _judged(channel.name, channel.source, field, page.interval, scaled)
            found.append(converted)
            if mistake:
                mistakes[channel.name] = mistake
        return found

    def _is_stale(self, table: str, page: RecordPage) -> bool:
        """A program that has stopped leaves its last values to be read for ever."""
        unknown = not page.interval and table.lower() not in LIVE_TABLES  # written on events, or read over the web
        stale_at = page.rows[-1].time + 2 * page.interval + (DAY if unknown else STALE_SECONDS)
        guess = self._clock + time.monotonic()
        return (guess > stale_at or guess == -math.inf) and self.clock() > stale_at


@functools.lru_cache(maxsize=1024)
def _judged(
    channel: str, source: str, field: Field | None, interval: float, scaled: bool
) -> tuple[Conversion, Mistake | None]:
    """How a field becomes a channel, and why it cannot if so. `scaled` means that the station file gives a gain."""
    wanted = default_unit(channel)
    if field is None:
        message = f"the logger has no number {source}; `heliolog scan` lists what its program has now"
        return Conversion(wanted), Mistake("no_such_field", message)
    found, statistic = conversion(field, wanted, interval), field.processing.lower()
    if wanted and found.unit != wanted and not scaled:
        message = f"{source} is in {field.unit}, and {channel} needs {wanted}; choose another field, or give a gain"
        return found, Mistake("wrong_unit", message)
    summed = statistic == "tot" and found == conversion(field, wanted, 0) and not scaled
    if wanted and (summed or statistic in ("max", "min", "std")) and statistic not in channel.lower():
        message = f"{source} is a {field.processing}, and {channel} needs a sample or an average; choose another field"
        return found, Mistake("wrong_statistic", message)
    return found, None


def _converted(
    channels: Sequence[ScaledValue], raws: Sequence[float], conversions: Sequence[Conversion]
) -> Iterator[tuple[str, float]]:
    for channel, raw, (_, scale, offset) in zip(channels, raws, conversions, strict=True):
        yield channel.name, math.nan if raw in channel.missing else raw * scale + offset


def _by_table(channels: Sequence[ScaledValue]) -> Mapping[str, list[ScaledValue]]:
    tables, spellings = defaultdict(list), dict[str, str]()
    for channel in channels:
        table = channel.source.partition(".")[0]
        tables[spellings.setdefault(table.lower(), table)].append(channel)
    return tables


def _field_name(channel: ScaledValue) -> str:
    return channel.source.partition(".")[2]


def instruments(link: Link, devices: Sequence[Placed]) -> list[CampbellLogger]:
    """Those on one bus."""
    if link.bus.kind == "http":
        return [CampbellLogger(WebApi(link, functools.partial(login, each.device)), each) for each in devices]
    session = PakBusSession(link)
    return [
        CampbellLogger(Pakbus(session, int(each.address), functools.partial(security_code, each.device)), each)
        for each in devices
    ]


def poll_seconds(bus: Bus, each: Placed) -> float:
    """About how long one poll holds the bus."""
    return exchange_seconds(bus, *[_USUAL_BYTES] * len(_by_table(each.channels)))


def problems(bus: Bus, device: Device) -> Iterator[Problem]:
    """The mistakes that only this protocol knows of."""
    for key, fields in (("channels", device.channels), ("backfill", device.backfill)):
        for channel, field in fields.items():
            if not _FIELD.fullmatch(field):
                yield Problem(f"{key}.{channel}", f'{field!r} is not understood; write it as in "Public.GHI"')
    for channel in device.backfill:
        if channel not in device.channels:
            yield Problem(f"backfill.{channel}", f"is not among channels; {suggest(channel, device.channels)}")
    tables = {field.partition(".")[0].lower() for field in device.backfill.values()}
    if len(tables) > 1 or tables & LIVE_TABLES:
        yield Problem("backfill", "must name fields of one stored table; `heliolog scan` lists them")
    web = bus.kind == "http"
    for key in ("security_code_file", "security_code_env") if web else ("username",):
        if getattr(device, key) is not None:
            fix = "use username and a password" if web else "use security_code_file or security_code_env"
            yield Problem(key, f"means nothing to {'the web API' if web else 'PakBus'}; {fix}")
    if bus.is_tcp and not re.search(r":\d+/?$", bus.url):
        yield Problem("bus", "needs the logger's PakBus port in its url, as in tcp://host:6785")
