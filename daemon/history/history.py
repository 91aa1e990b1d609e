"""Reading the station's past."""

import time
from collections.abc import Collection, Iterator, Mapping
from datetime import date, datetime, timedelta

import numpy as np

from heliolog.config import StationFile
from heliolog.estimator import Site
from heliolog.estimator.arrays import Floats, Ints, bincount, time_range
from heliolog.estimator.geometry.sun import solar_position

from ..archive.store import Reader
from ..archive.store.reader import FOREVER
from ..messages import Channel, Correction, Event
from ..readings import Readings
from ..readings.imported import DAY
from ..readings.rows import Key, union
from ..readings.sums import SECONDS, added, grouped, no_sums
from .channels import station_channels
from .day import BINS, QUARTER, Day, decoded
from .figures import Figures, Summaries
from .log import log_of
from .pending import pending
from .summing import Summing

_COLUMNS = 200  # channels x days that are unpacked at a time: 0.4 MB
_FEWEST_DAYS, _MOST_DAYS = 6, 16

_Pieces = Iterator[tuple[Ints, Iterator[tuple[Key, Floats]]]]  # the edges of some bins, and each channel's sums in them


class History:
    """It only reads, and is up to date whether or not a daemon runs. Make one for each piece of work."""

    def __init__(
        self,
        store: Reader,
        config: StationFile,
        channels: Mapping[str, Channel] | None = None,
        now: float | None = None,
    ) -> None:
        self.store, self.config = store, config
        self.readings = Readings(store, config, station_channels(config) if channels is None else channels)
        self._now = int(time.time() if now is None else now)

    def midnight(self, day: date) -> int:
        """The start of a local day."""
        return int(datetime(day.year, day.month, day.day, tzinfo=self.config.station.zone).timestamp())

    def extent(self) -> tuple[int, int] | None:
        """The span that has data, if any has."""
        times = list(self.readings.extent() or ())
        for order in ("ASC", "DESC"):
            for number, body in self.store.query(f"SELECT day, body FROM summary ORDER BY day {order} LIMIT 1"):
                bins = np.flatnonzero((decoded(body, ()) or Day()).recorded).astype(np.int64)
                times += (number * DAY + QUARTER * np.append(bins[:1], bins[-1:] + (order == "DESC"))).tolist()
        return (min(times), max(times)) if times else None

    def until(self) -> int:
        """Now, or the station's own time if that is later. A clock that was ahead and has come back does not count."""
        query = "SELECT (SELECT time FROM record ORDER BY seq DESC LIMIT 1), (SELECT max(end) FROM imported)"
        return int(max(self._now, *(each or 0 for each in self.store.query(query)[0])))

    def channel_names(self, start: int = -FOREVER, end: int = FOREVER) -> list[str]:
        """The station's channels, and any other that has a fit value in a span, even if it is left out or renamed."""
        first, last = self.extent() or (0, 0)
        start, end = max(start, first) // QUARTER * QUARTER, -(-min(end, last) // QUARTER) * QUARTER
        found = self.summaries(np.array([start, end]), raw=True).channels.values() if start < end else ()
        return list(dict.fromkeys((*self.readings.channels, *(each.key.name for each in found))))

    def daily(self, first: date, last: date, names: Collection[str] | None = None) -> Summaries:
        """The local days from `first` to `last`, both included."""
        days = range((last - first).days + 2)
        return self.summaries(np.array([self.midnight(first + timedelta(each)) for each in days]), names)

    def hourly(self, first: date, last: date, names: Collection[str] | None = None) -> Summaries:
        """Their hours. A day on which the clocks change has 23 or 25."""
        start, end = self.midnight(first), self.midnight(last + timedelta(1))
        return self.summaries(np.append(time_range(start, end, 3600), end), names)

    def summaries(
        self, edges: Ints, names: Collection[str] | None = None, *, raw: bool = False, sun: bool = True
    ) -> Summaries:
        """Between any rising times. `names` are channels, `estimate/dni`, `estimate/dhi` or `array/<name>`.

        Edges on quarters of an hour are served by the stored summaries, and others need the rows themselves.
        Without `sun` it is quicker, and every availability is of the whole time.
        """
        edges, count = np.asarray(edges, np.int64), len(edges) - 1
        totals: dict[Key, Floats] = {}
        daylight: dict[Key, Floats] = {}
        reach = self._from_rows if np.any(edges % QUARTER) else self._from_summaries
        due, until = np.zeros((2, count)), self.until()
        for piece, found in reach(edges, names, raw):
            group = np.searchsorted(edges, piece[:-1], "right") - 1
            within, part = group - group[0], slice(group[0], group[-1] + 1)
            lit = self._sun_is_up((piece[:-1] + piece[1:]) / 2) if sun else np.zeros(len(group), bool)
            passed = np.diff(np.minimum(piece, until))
            due[:, part] += bincount(within, passed), bincount(within, passed * lit)
            for key, sums in found:
                if key not in totals:
                    totals[key], daylight[key] = no_sums(count), np.zeros(count)
                totals[key][:, part] = added(key, totals[key][:, part], grouped(key, sums, within, within[-1] + 1))
                daylight[key][part] += bincount(within, sums[SECONDS] * lit)
        return self._labelled(edges, {key: Figures(key, totals[key], daylight[key], due) for key in totals}, due, names)

    def log(self, start: float = -FOREVER, end: float = FOREVER) -> list[Event]:
        """The log from `start` until before `end`, alarms and corrections included, oldest first."""
        return log_of(self.store, start, end)

    def cleanings(self, start: float = -FOREVER, end: float = FOREVER) -> list[Event]:
        """The noted cleanings. One without a channel is of every sensor."""
        return [each for each in self.store.between(Event, start - 1, end - 1) if each.kind == "cleaning"]

    def corrections(self, start: float = -FOREVER, end: float = FOREVER) -> list[Correction]:
        """Those in force whose span overlaps this one, in the order of their making."""
        return [each for each in self.readings.corrections if each.start < end and each.end > start]

    def _from_rows(self, edges: Ints, names: Collection[str] | None, raw: bool) -> _Pieces:
        summing = Summing(self.readings, names)
        fine = union(edges, time_range(-(-edges[0] // QUARTER) * QUARTER, edges[-1], QUARTER))
        for first in range(0, len(fine) - 1, 1440):
            day = summing.bins(piece := fine[first : first + 1441])
            yield piece, iter((day.raw if raw else day.raw | day.corrected).items())

    def _from_summaries(self, edges: Ints, names: Collection[str] | None, raw: bool) -> _Pieces:
        """Some days at a time."""
        start, end = int(edges[0]), int(edges[-1])
        behind, summing = pending(self.store, start, end), Summing(self.readings, names)
        step = min(max(_COLUMNS // len(names or [*self.readings.channels, "dni", "dhi"]), _FEWEST_DAYS), _MOST_DAYS)
        nothing = no_sums(BINS).astype(np.float32)
        for first in range(start // DAY, -(-end // DAY), step):
            numbers = range(first, min(first + step, -(-end // DAY)))
            bodies = dict(
                self.store.query("SELECT day, body FROM summary WHERE day BETWEEN ? AND ?", first, numbers[-1])
            )
            days = []
            for number in numbers:
                spans = behind.get(number, [])
                day = decoded(bodies.pop(number), None if spans else names) if (stored := number in bodies) else None
                if stored and day is None:
                    spans = [(start, end)]
                day = summing.renewed(number, day, spans) if spans else day or Day()
                days.append(day.raw if raw else day.raw | day.corrected)
            low, high = max(start - first * DAY, 0) // QUARTER, min((end - first * DAY) // QUARTER, BINS * len(days))
            if low < high:
                piece = first * DAY + time_range(low * QUARTER, high * QUARTER + 1, QUARTER)
                yield piece, _side_by_side(days, nothing, slice(low, high))

    def _sun_is_up(self, times: Floats) -> np.ndarray:
        """At the site where the station stood at each time."""
        sites, revisions = {-FOREVER: self.readings.site}, self.readings.revisions
        if self.store.elsewhere(self.readings.site):
            places = [Site(each.station.latitude, each.station.longitude, each.station.elevation) for each in revisions]
            sites = dict(zip([-FOREVER, *(each.time for each in revisions[1:])], places, strict=True))
        up = np.zeros(len(times), bool)
        for since, site in sites.items():
            there = times >= since
            up[there] = solar_position(times[there], site).zenith < 90
        return up

    def _labelled(
        self, edges: Ints, found: dict[Key, Figures], due: Floats, names: Collection[str] | None
    ) -> Summaries:
        """In the station file's order. Its channels are all there; a former one only if it has a value."""
        now, count = self.readings.channels, len(edges) - 1
        parts: dict[str, dict[str, Figures]] = {"": {}, "estimate": {}, "array": {}}
        for key, figures in found.items():
            if (names is None or key.name in names) and figures.sums[SECONDS].any():
                part, _, name = key.name.partition("/") if "/" in key.name else ("", "", key.label(now))
                if same := parts[part].get(name):
                    sums = added(key, same.sums, figures.sums)
                    figures = Figures(key, sums, same.daylight + figures.daylight, figures.due)
                parts[part][name] = figures
        absent = {
            name: Figures(Key.of(name, channel), no_sums(count), np.zeros(count), due)
            for name, channel in now.items()
            if names is None or name in names
        }
        return Summaries(edges, absent | parts[""], parts["estimate"], parts["array"])


def _side_by_side(days: list[dict[Key, Floats]], nothing: np.ndarray, part: slice) -> Iterator[tuple[Key, Floats]]:
    for key in dict.fromkeys(key for day in days for key in day):
        yield key, np.concatenate([day.get(key, nothing) for day in days], axis=1)[:, part]
