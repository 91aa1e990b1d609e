"""Turns the rows that were fetched from a logger's memory into records.

A logger's rows may be shorter or longer than the station's records. Shorter rows are summed up together, as samples
are. A longer row becomes one long record if the store has nothing in its interval, and is otherwise spread over records
of the usual length.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from msgspec.structs import replace

from heliolog.config.devices import Device
from heliolog.config.times import round_up
from heliolog.drivers.instrument import Instrument, Reading

from ..context import Context
from ..messages import Record, Sample, Summary, Tally
from ..settings import site_of
from .derived import derived_at
from .logger_memory import BackfillRequest
from .quality import Quality
from .records import OpenRecord, tidy

_MISSING = Summary(None, None, None, None, 0, ("missing",))


def has_logger_values(record: Record, device: Device) -> bool:
    """Tell whether a record has a value of any channel that this logger backfills, and so needs nothing from it.

    A record that was stamped by an unset clock never counts, since it may be of any time.
    """
    if "clock_unsynchronised" in record.flags:
        return False
    return any(record.channels[name].count for name in device.backfill if name in record.channels)


class RecordBuilder:
    """Builds records from a logger's rows, with the corrections, derived channels and checks that live samples get."""

    def __init__(self, device: Device, instrument: Instrument, context: Context) -> None:
        self._device = device
        self._instrument = instrument
        self._context = context
        self._record_seconds = context.config.timing.record_seconds
        self._quality = Quality(context.catalogue, site_of(context.config))

    def missing_records(self, request: BackfillRequest, flags: set[str]) -> Iterator[Record]:
        """Yield the records that the request's rows give and the store lacks, in order of time and with `flags`."""
        step = max(request.row_seconds, self._record_seconds)
        rows_by_end = defaultdict(list)
        for time in sorted(request.rows):
            rows_by_end[round_up(time, step)].append((time, request.rows[time]))

        for end, rows in rows_by_end.items():
            start = end - step
            if start >= request.end:
                continue
            if summaries := self._summarise(rows, request.row_seconds, step):
                yield from self._records_of_interval(request, start, end, summaries, flags)

    def _records_of_interval(
        self, request: BackfillRequest, start: int, end: int, summaries: dict[str, Summary], flags: set[str]
    ) -> Iterator[Record]:
        """Yield the missing records between `start` and `end`, from the logger's summaries of that whole interval."""
        stored = {record.time: record for record in self._context.store.between(Record, start, end)}
        is_all_gap = not stored and request.start <= start and end <= request.end
        # A long row that overlaps other records is cut to their length, since the last record at a time counts.
        seconds = end - start if is_all_gap else self._record_seconds
        for time in range(start + seconds, end + 1, seconds):
            existing = stored.get(time)
            is_filled = existing is not None and has_logger_values(existing, self._device)
            if request.start < time <= request.end and not is_filled:
                yield self._build_record(time, seconds, _spread(summaries, seconds / (end - start)), existing, flags)

    def _summarise(self, rows: Sequence[tuple[int, Reading]], row_seconds: int, seconds: int) -> dict[str, Summary]:
        """Sum up the rows of an interval of `seconds`, for the logger's channels and those derived from them.

        Each row comes with the time of its end. The result is empty if no channel has a value.
        """
        names = tuple(self._instrument.channels)
        last_time, _ = rows[-1]
        interval = OpenRecord(last_time, seconds)
        for time, row in rows:
            reading = derived_at(self._instrument, row, time - row_seconds / 2)
            interval.add(Sample(time, era=0, names=names, values=reading.values, flags=dict(reading.flags), expires=0))

        channels = self._context.description.meta.channels
        expected_counts = dict.fromkeys({*self._device.backfill, *interval.values}, seconds // row_seconds)
        summaries = interval.summaries(expected_counts, channels, {})
        for name, summary in summaries.items():
            tally = summary.tally
            if channels[name].kind == "counter" and tally:
                tally = Tally(None, tally.last)  # the next live record has the whole increase
            summaries[name] = replace(summary, std=None, tally=tally)  # the samples within a row are not known
        return summaries if interval.values else {}

    def _build_record(
        self, time: int, seconds: int, summaries: Mapping[str, Summary], existing: Record | None, flags: set[str]
    ) -> Record:
        """Return a checked record of the logger's summaries, with what other devices gave to the `existing` one."""
        channels = dict.fromkeys(self._context.channels, _MISSING)
        if existing and existing.seconds == seconds and "clock_unsynchronised" not in existing.flags:
            channels.update(existing.channels)
        channels.update(summaries)
        checked, ghi_source = self._quality.check(channels, time, seconds, None)
        channels = {name: _without_repeated_flags(summary) for name, summary in checked.items()}
        if existing:
            flags = flags | {"time_repeated"}
        return Record(time=time, seconds=seconds, flags=tuple(sorted(flags)), channels=channels, ghi_source=ghi_source)


def _without_repeated_flags(summary: Summary) -> Summary:
    """Return a summary with each of its flags once, in their order."""
    return replace(summary, flags=tuple(dict.fromkeys(summary.flags)))


def _spread(summaries: dict[str, Summary], share: float) -> dict[str, Summary]:
    """Return the summaries for a `share` of their interval, flagged `spread` and with their sums scaled down.

    A share of 1 leaves them as they are.
    """
    if share == 1:
        return summaries
    parts = {}
    for name, summary in summaries.items():
        tally = summary.tally
        if tally and tally.sum:
            tally = Tally(tidy(tally.sum * share), tally.last)
        parts[name] = replace(summary, flags=(*summary.flags, "spread"), tally=tally)
    return parts
