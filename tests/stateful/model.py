"""What the station's past should be, worked out in the plainest way. It imports nothing from the product.

The model keeps three things: the records, the imported values and the corrections in force. `Model.timeline` cuts time
into pieces wherever any row starts or ends, and gives each piece one value for each channel, by these rules in turn:

1. A measured value stands over an imported one. Among records the shorter stands, or else the later.
2. A counter's row after a gap gives up what the other rows account for in that gap.
3. Each correction acts on the result of those before it.
4. The GHI in use is that of the first sensor with a valid value, in the order that was set at that time. A spare
   that stood in when it was measured stays first, so an import does not take the place of a measured GHI either.
   Before the first start, a file that has both sensors chooses between them, and else the first start's order holds.

`figures` then sums the pieces of any interval. Times are seconds since 1970.
"""

from bisect import bisect_left
from dataclasses import dataclass, field, replace
from itertools import pairwise
from statistics import fmean

from .weather import DAY, HOUR, QUARTER, SAMPLE, daylight, midnight_before, zenith

GHI_SENSORS = ("ghi", "ghi_2")
GHI_IN_USE = "ghi_in_use"
IRRADIANCES = (*GHI_SENSORS, "dni", "dhi", GHI_IN_USE)
COUNTER = "rain"
MEASURED_CHANNELS = (*GHI_SENSORS, "temp_air", COUNTER)
CHANNELS = (*MEASURED_CHANNELS, "dni", "dhi")  # the last two are only ever imported

DARK = 0.5  # W/m2
DARK_ZENITH = 80  # degrees
WATT_SECONDS_PER_KWH = 1000 * HOUR


@dataclass(frozen=True)
class Settings:
    """The keys of the station file that a sequence changes."""

    tilt: int = 20
    gain: float = 1.0  # of `ghi`
    record_seconds: int = 900
    ghi_channels: tuple = ()  # empty leaves the key out
    keep_days: int = 365


@dataclass(frozen=True)
class Value:
    """One channel of one row. A counter's `mean` is its increase per second, so that the row can be cut anywhere."""

    start: int
    end: int
    mean: float
    low: float
    high: float
    settings: Settings  # when it was recorded or imported
    valid: bool = True
    measured: bool = False
    stood_in: bool = False  # it is the spare's, and its record has no valid value of the first GHI sensor
    chosen: bool = False  # it was imported beside the other GHI sensor's, and was the better of the two
    gap_start: int | None = None  # the end of the counter's previous row, among the records or in its own file
    dropped: bool = False  # by retention, which leaves only the sums of its quarter of an hour
    approximate: bool = False  # it was dropped and scaled, so its quarter of an hour may be corrected as one row

    @property
    def middle(self):
        return (self.start + self.end) / 2


@dataclass
class Record:
    """A record, with the samples that it was made of."""

    start: int
    end: int
    settings: Settings
    samples: dict = field(default_factory=dict)
    values: dict = field(default_factory=dict)
    dropped: bool = False


@dataclass(frozen=True)
class Correction:
    """What `heliolog correct` was given."""

    channel: str
    start: int
    end: int
    factor: float | None = None
    end_factor: float | None = None
    offset: float | None = None
    exclude: bool = False
    rename: str | None = None
    swap: str | None = None

    def takes(self, value):
        """Tell whether this acts on a value: an exclusion takes every row it touches, and the rest go by the middle."""
        if value is None:
            return False
        if self.exclude:
            return value.end > self.start and value.start < self.end
        return self.start < value.middle <= self.end

    def apply(self, values):
        """Change the values of one piece of time, which are given by channel."""
        if self.swap:
            self._swap(values)
        elif not self.takes(values.get(self.channel)):
            return
        elif self.exclude:
            del values[self.channel]
        elif self.rename:
            self._rename(values)
        else:
            values[self.channel] = self._scaled(values[self.channel])

    def _swap(self, values):
        """Exchange the two channels, whether their values are valid or not."""
        moving = {}
        for source, target in ((self.channel, self.swap), (self.swap, self.channel)):
            if self.takes(values.get(source)):
                moving[target] = values.pop(source)
        values.update(moving)

    def _rename(self, values):
        """Put the value in the other channel's place, unless it is invalid and that channel's own is valid."""
        renamed = values.pop(self.channel)
        own = values.get(self.rename)
        if renamed.valid or own is None or not own.valid:
            values[self.rename] = renamed

    def _scaled(self, value):
        """Return the value times the factor at its row's middle, plus the offset."""
        factor = self.factor or 1
        if self.end_factor:
            progress = (value.middle - self.start) / (self.end - self.start)
            factor += (self.end_factor - factor) * progress
        offset = self.offset or 0
        return replace(
            value,
            mean=value.mean * factor + offset,
            low=value.low * factor + offset,
            high=value.high * factor + offset,
            approximate=value.dropped,
        )


def is_valid(channel, mean, middle):
    """Judge a measured or imported value. The weather is plausible, so only a dead sensor fails a check."""
    can_be_dark = channel in (*GHI_SENSORS, "dhi")
    return not (can_be_dark and mean < DARK and zenith(middle) < DARK_ZENITH)


class Model:
    """Everything that a backup holds, and the record that is being filled."""

    def __init__(self):
        self.settings = Settings()
        self.starts = []  # the time and the settings of each start of the daemon
        self.records = []
        self.open_record = None
        self.last_reading = None  # the counter's
        self.imported = {}  # a Value by channel and by the start of each five minutes that it stands for
        self.corrections = {}  # those in force, by the number that the command printed

    # Recording

    def start(self, now, settings):
        """Start the daemon. New timing or a new gain cuts the open record short, and the counter goes on."""
        self.last_reading = None
        for record in self.records:
            if COUNTER in record.samples:
                self.last_reading = record.samples[COUNTER][-1]
        if record := self.open_record:
            old = record.settings
            if (old.record_seconds, old.gain) != (settings.record_seconds, settings.gain):
                record.end = record.start + 1  # every stop comes just after a record's first sample
                record.settings = replace(old, ghi_channels=settings.ghi_channels)  # the sensor is chosen at its close
                self._close_record()
            else:
                record.settings = settings
        self.settings = settings
        self.starts.append((now, settings))

    def sample(self, now, readings):
        """Take a sample. A record holds those from its start up to, but not at, its end."""
        seconds = self.settings.record_seconds
        start = now - now % seconds
        if self.open_record and self.open_record.start != start:
            self._close_record()
        if self.open_record is None:
            self.open_record = Record(start, start + seconds, self.settings)
        for channel, reading in readings.items():
            if channel == "ghi":
                reading *= self.settings.gain
            self.open_record.samples.setdefault(channel, []).append(reading)

    def _close_record(self):
        """Sum up the open record's samples, and store it."""
        record = self.open_record
        for channel, samples in record.samples.items():
            value = Value(record.start, record.end, fmean(samples), min(samples), max(samples), record.settings)
            if channel == COUNTER:
                increase = samples[-1] - (self.last_reading or samples[0])
                value = replace(value, mean=increase / (record.end - record.start))
                self.last_reading = samples[-1]
            record.values[channel] = replace(value, measured=True, valid=is_valid(channel, value.mean, value.middle))
        first, spare = record.settings.ghi_channels or GHI_SENSORS
        valid = {channel for channel, value in record.values.items() if value.valid}
        if spare in valid and first not in valid:
            record.values[spare] = replace(record.values[spare], stood_in=True)
        self.records.append(record)
        self.open_record = None

    # Importing

    def import_rows(self, rows, seconds, replacing):
        """Import readings, given by their row's end and by channel. Only `replacing` changes an earlier import.

        A counter's first reading tells of no increase. It counts as 0, and never replaces one that is known.
        """
        last_count = None
        has_both_sensors = all(any(sensor in readings for readings in rows.values()) for sensor in GHI_SENSORS)
        for end, readings in rows.items():
            best_sensor = self._best_sensor(readings, end - seconds / 2) if has_both_sensors else None
            for channel, reading in readings.items():
                value = Value(end - seconds, end, reading, reading, reading, self.settings)
                value = replace(value, chosen=channel == best_sensor)
                may_replace = replacing
                if channel == COUNTER:
                    if last_count is None:
                        value = replace(value, mean=0)
                        may_replace = False
                    else:
                        value = replace(value, mean=(reading - last_count.high) / seconds, gap_start=last_count.end)
                    last_count = value
                value = replace(value, valid=is_valid(channel, value.mean, value.middle))
                self._forget_dropped_invalid(channel, value)
                if self._is_recorded(channel, value.start, value.end):
                    continue  # it is left out for good, and does not appear when retention drops an invalid value
                for slot in range(value.start, value.end, SAMPLE):
                    if may_replace or (channel, slot) not in self.imported:
                        self.imported[channel, slot] = value

    def _best_sensor(self, readings, middle):
        """Return the first GHI sensor, in today's order, that has a valid reading in a row of a file."""
        for sensor in self.settings.ghi_channels or GHI_SENSORS:
            if sensor in readings and is_valid(sensor, readings[sensor], middle):
                return sensor
        return None

    def _forget_dropped_invalid(self, channel, imported):
        """Let an import fill in for an invalid value of a dropped record, since the summaries keep no trace of that."""
        for record in self.records:
            value = record.values.get(channel)
            if record.dropped and value and not value.valid and imported.start < value.middle < imported.end:
                del record.values[channel]

    def _is_recorded(self, channel, start, end):
        """Tell whether the records have a value of a channel, valid or not, for every second of a span."""
        covered_until = start
        for record in sorted(self.records, key=lambda record: record.start):
            if channel in record.values and record.start <= covered_until:
                covered_until = max(covered_until, record.end)
        return covered_until >= end

    def remove_imported(self, start, end):
        """Forget what was imported for a span."""
        for channel, slot in list(self.imported):
            if start <= slot < end:
                del self.imported[channel, slot]

    # The past

    def timeline(self, raw=False):
        """Return the values of each piece of time by channel. The keys are the pieces' (start, end), in order."""
        pieces = self._rows_that_stand()
        _count_gaps_once(pieces)
        for (start, _), values in pieces.items():
            settings = self._settings_at(start, values)
            sensors = self._sensors_in_order(start, settings, values)
            if not raw:
                for correction in self.corrections.values():
                    correction.apply(values)
            for sensor in sensors:
                if sensor in values and values[sensor].valid:
                    values[GHI_IN_USE] = replace(values[sensor], settings=settings)
                    break
        return pieces

    def _sensors_in_order(self, time, settings, values):
        """Return the two GHI sensors of a piece, the preferred one first."""
        is_measured = any(value.measured for value in values.values())
        is_before_first_start = not is_measured and all(started > time for started, _ in self.starts)
        if is_before_first_start:
            settings = self.starts[0][1] if self.starts else self.settings
        first, spare = settings.ghi_channels or GHI_SENSORS
        if spare in values and (values[spare].stood_in or (is_before_first_start and values[spare].chosen)):
            return [spare, first]
        return [first, spare]

    def _rows_that_stand(self):
        """Lay the records over the imported values, the shortest and latest on top."""
        layers = [(slot, slot + SAMPLE, {channel: value}) for (channel, slot), value in self.imported.items()]
        counted = [record for record in self.records if COUNTER in record.values]
        for record in sorted(self.records, key=lambda record: record.start - record.end):
            values = {channel: replace(value, dropped=record.dropped) for channel, value in record.values.items()}
            if COUNTER in values:
                # A record that starts within another, after the clock was put back, follows no gap.
                earlier_ends = [other.end for other in counted if other.start < record.start]
                values[COUNTER] = replace(values[COUNTER], gap_start=max(earlier_ends, default=None))
            layers.append((record.start, record.end, values))
        return overlay(layers)

    def _settings_at(self, time, values):
        """Return the settings of a time: its record's, or those then in force, or before that those of its import."""
        for value in values.values():
            if value.measured:
                return value.settings
        earlier = [settings for started, settings in self.starts if started <= time]
        if earlier:
            return earlier[-1]
        return next(values[channel] for channel in CHANNELS if channel in values).settings

    def days(self):
        """Return the midnights that begin the days with any record or imported value."""
        times = [record.start for record in self.records] + [slot for _, slot in self.imported]
        return {midnight_before(time) for time in times}

    def has_dropped(self, start, end):
        """Tell whether retention has dropped a record of a span."""
        return any(record.dropped and record.start < end and record.end > start for record in self.records)

    def is_repeated(self, start, end):
        """Tell whether the clock has passed through part of a span twice. An estimate then saw only the last pass."""
        records = [record for record in self.records if record.start < end and record.end > start]
        return any(later.end <= earlier.end for earlier, later in pairwise(records))

    def may_drop(self, record, now):
        """Tell whether a record is old enough for retention to drop it."""
        return record.end <= now - self.settings.keep_days * DAY

    def must_drop(self, now):
        """Return the old records that well over `keep_days` of rows have followed, both in time and in number."""
        needed = self.settings.keep_days * DAY + HOUR
        due = []
        for index, record in enumerate(self.records):
            later = self.records[index + 1 :]
            followed = sum(min(other.end - other.start, self.settings.record_seconds) for other in later)
            if followed < needed or record.end > now - needed:
                break
            if not record.dropped:
                due.append(record)
        return due


def overlay(layers):
    """Cut time at the edges of all (start, end, values), and give each piece the last value of each channel."""
    edges = set()
    for start, end, _ in layers:
        edges.update((start, end))
        edges.update(range(start - start % SAMPLE + SAMPLE, end, SAMPLE))
    edges = sorted(edges)
    pieces = {}
    for start, end, values in layers:
        for piece in pairwise(edges[bisect_left(edges, start) : bisect_left(edges, end) + 1]):
            pieces.setdefault(piece, {}).update(values)
    return {piece: values for piece, values in sorted(pieces.items()) if values}


def _count_gaps_once(pieces):
    """Take from each counter's row after a gap what the other rows account for in that gap.

    What a record saw the counter gain between its own samples did not fall in the gap, and always stays.
    """
    for values in pieces.values():
        value = values.get(COUNTER)
        if value is None or value.gap_start is None or value.gap_start >= value.start:
            continue
        accounted = 0
        for (start, end), others in pieces.items():
            if COUNTER in others and value.gap_start <= start and end <= value.start:
                accounted += others[COUNTER].mean * (end - start)
        seconds = value.end - value.start
        increase = max(value.mean * seconds - accounted, value.high - value.low)
        values[COUNTER] = replace(value, mean=increase / seconds)


@dataclass
class Figures:
    """One channel over one interval. A figure that is missing, or that the channel does not have, is None."""

    mean: float | None = None
    low: float | None = None
    high: float | None = None
    total: float | None = None  # kWh/m2 of an irradiance, or the counter's increase
    availability: float = 0
    seconds: int = 0  # with a valid value
    due: int = 0  # the seconds that availability is a share of
    has_twilight: bool = False  # the sun rises or sets in the interval, or next to it
    approximate: bool = False


def pieces_within(timeline, start, end):
    """Return the part of a timeline that lies in a span whose edges are multiples of five minutes."""
    return {piece: values for piece, values in timeline.items() if start <= piece[0] < end}


def figures(pieces, channel, start, end):
    """Sum up a channel's valid values in `pieces`, which are those from `start` to `end`. No gap is filled."""
    valid = {piece: values[channel] for piece, values in pieces.items() if channel in values and values[channel].valid}
    result = Figures(due=end - start)
    if not valid:
        return result

    result.seconds = sum(last - first for first, last in valid)
    result.approximate = any(value.approximate for value in valid.values())
    result.availability = result.seconds / result.due
    integral = sum(value.mean * (last - first) for (first, last), value in valid.items())
    if channel == COUNTER:
        result.total = integral
        return result

    result.mean = integral / result.seconds
    result.low = min(value.low for value in valid.values())
    result.high = max(value.high for value in valid.values())
    if channel in IRRADIANCES:
        result.has_twilight = 0 < daylight(start - QUARTER, end + QUARTER) < end - start + 2 * QUARTER
        if daylight(start, end):
            result.due = daylight(start, end)
            result.availability = sum(daylight(*piece) for piece in valid) / result.due
        if result.availability > 0:
            energy = sum(max(value.mean, 0) * (last - first) for (first, last), value in valid.items())
            result.total = energy / WATT_SECONDS_PER_KWH
    return result
