"""From a logger's stored rows to records."""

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


def has_values(record: Record, device: Device) -> bool:
    """Whether a record needs nothing from this logger. One stamped by an unset clock may be of any time."""
    counts = (record.channels[name].count for name in device.backfill if name in record.channels)
    return "clock_unsynchronised" not in record.flags and any(counts)


class Filling:
    """Rows get the corrections, derived channels and quality checks that live samples do."""

    def __init__(self, device: Device, instrument: Instrument, context: Context) -> None:
        self._device, self._instrument, self._context = device, instrument, context
        self._seconds = context.config.timing.record_seconds
        self._quality = Quality(context.catalogue, site_of(context.config))

    def records(self, span: BackfillRequest, flags: set[str]) -> Iterator[Record]:
        """Those that the store lacks, in order of time."""
        step, groups = max(span.seconds, self._seconds), defaultdict(list)
        for time in sorted(span.rows):
            groups[round_up(time, step)].append((time, span.rows[time]))
        for end, rows in groups.items():
            if end - step >= span.end or not (ours := self._summaries(rows, span.seconds, step)):
                continue
            stored = {each.time: each for each in self._context.store.between(Record, end - step, end)}
            whole = not stored and span.start <= end - step and end <= span.end
            # A long row that overlaps other records is cut to their length, since the last record at a time counts.
            seconds = step if whole else self._seconds
            for time in range(end - step + seconds, end + 1, seconds):
                old = stored.get(time)
                if span.start < time <= span.end and not (old and has_values(old, self._device)):
                    yield self._record(time, seconds, _spread(ours, seconds / step), old, flags)

    def _summaries(self, rows: Sequence[tuple[int, Reading]], seconds: int, step: int) -> dict[str, Summary]:
        """Of the channels that the logger has stored, and those that follow from them; empty if none has a value."""
        names, filling = tuple(self._instrument.channels), OpenRecord(rows[-1][0], step)
        for time, row in rows:
            reading = derived_at(self._instrument, row, time - seconds / 2)
            filling.add(Sample(time, 0, names, reading.values, dict(reading.flags), 0))
        kept = {*self._device.backfill, *filling.values}
        found = filling.summaries(dict.fromkeys(kept, step // seconds), self._context.description.meta.channels, {})
        for name, summary in found.items():
            counts = self._context.description.meta.channels[name].kind == "counter"  # the next live record has it all
            tally = Tally(None, summary.tally.last) if summary.tally and counts else summary.tally
            found[name] = replace(summary, std=None, tally=tally)  # the samples within a row are not known
        return found if filling.values else {}

    def _record(
        self, time: int, seconds: int, ours: Mapping[str, Summary], old: Record | None, flags: set[str]
    ) -> Record:
        """With what the other devices recorded at the time."""
        keeps = old and old.seconds == seconds and "clock_unsynchronised" not in old.flags
        missing = dict.fromkeys(self._context.channels, Summary(None, None, None, None, 0, ("missing",)))
        channels, source = self._quality.check(
            missing | (old.channels if old and keeps else {}) | dict(ours), time, seconds, None
        )
        channels = {name: replace(each, flags=tuple(dict.fromkeys(each.flags))) for name, each in channels.items()}
        all_flags = tuple(sorted(flags | ({"time_repeated"} if old else set())))
        return Record(time=time, seconds=seconds, flags=all_flags, channels=channels, ghi_source=source)


def _spread(summaries: dict[str, Summary], share: float) -> dict[str, Summary]:
    """For a part of their interval."""
    if share == 1:
        return summaries
    return {
        name: replace(
            each,
            flags=(*each.flags, "spread"),
            tally=each.tally and Tally(each.tally.sum and tidy(each.tally.sum * share), each.tally.last),
        )
        for name, each in summaries.items()
    }
