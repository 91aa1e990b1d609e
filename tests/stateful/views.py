"""Each view of the measured and imported past, compared with the model.

A check takes a `Look`, which is the station at one moment, and raises MismatchError at the first wrong figure.
"""

import csv
import functools
import json
import time
from datetime import datetime, timedelta, timezone

from .comparing import MismatchError, Past, number, require, require_close, span_text
from .model import CHANNELS, COUNTER, GHI_IN_USE, GHI_SENSORS, IRRADIANCES, overlay
from .product import CommandError
from .weather import DAY, HOUR, MINUTE, QUARTER, daylight, iso, local_date, midnight_before, seconds_of

INVALID_FLAGS = {"dark", "stuck", "impossible", "outlier", "swapped"}
STANDARD_TIME = timezone(timedelta(hours=-6))
PAGE_PATIENCE = 5  # seconds: the page keeps an answer for half a second, and may take several requests to catch up


class Look:
    """The station at one moment. Each command's output is fetched once, however many checks read it."""

    def __init__(self, station):
        self.station = station
        self.product = station.product
        self.model = station.model
        self.now = station.now
        self.today = midnight_before(station.now)
        self.days = sorted(day for day in station.days | station.model.days() if day < station.now)
        self.corrected = Past(station.model.timeline(), station.now)
        self.raw = Past(station.model.timeline(raw=True), station.now)
        self.report = functools.cache(self._report)
        self.intervals = functools.cache(self._intervals)

    def _report(self, day):
        """Return a day's report, from its JSON."""
        return json.loads(self.product.command("report", "--day", local_date(day), "--json"))

    def _intervals(self, every, *flags):
        """Return the rows of `export --every` by (start, end). An interval that the export leaves out is empty."""
        rows = {}
        for first, last in self.runs_of_days():
            for start in range(first, last, every):
                rows[start, start + every] = {}
            arguments = ("--every", f"{every // MINUTE}min", "--start", iso(first), "--end", iso(last))
            for row in self.product.table("export", *arguments, *flags):
                require(span_of(row) in rows, f"there is a row {span_text(*span_of(row))}")
                rows[span_of(row)] = row
        return rows

    def runs_of_days(self):
        """Return the start and end of each run of consecutive days."""
        runs = []
        for day in self.days:
            if runs and runs[-1][1] == day:
                runs[-1][1] = day + DAY
            else:
                runs.append([day, day + DAY])
        return runs

    def on_the_page(self, check):
        """Give `/status.json` to a check, again and again until it passes or patience runs out."""
        deadline = time.monotonic() + PAGE_PATIENCE
        while True:
            is_last_try = time.monotonic() > deadline
            status = self.product.page("/status.json")
            try:
                require(seconds_of(status["time"]) == self.now, f"the page's time is {status['time']}")
                return check(status)
            except MismatchError:
                if is_last_try:
                    raise
            time.sleep(0.1)


def span_of(row):
    """Return the start and end of an exported row."""
    end = seconds_of(row["time"])
    return end - int(row["seconds"]), end


# Reports


def report_json(look):
    """Check each day's report, and the report of each run of days."""
    for day in look.days:
        _compare_report(look, look.report(day), day, day + DAY)
    for start, end in look.runs_of_days():
        if end - start > DAY:
            printed = look.product.command("report", "--start", local_date(start), "--end", local_date(end), "--json")
            _compare_report(look, json.loads(printed), start, end)


def page_history(look):
    """Check the page's report of each day."""
    for day in look.days:
        _compare_report(look, look.product.page(f"/history.json?day={local_date(day)}"), day, day + DAY)


def _compare_report(look, report, start, end):
    """Compare every block of a report's JSON, both its whole figures and its parts."""
    blocks = {channel: report["channels"].get(channel) for channel in CHANNELS}
    sensors_with_data = [name for name in GHI_SENSORS if look.corrected.figures(name, start, end).total]
    if len(sensors_with_data) > 1 or report.get(GHI_IN_USE):
        blocks[GHI_IN_USE] = report.get(GHI_IN_USE)

    edges = [*map(seconds_of, report["parts"]), end]
    for channel, block in blocks.items():
        if block is None:
            look.corrected.compare(channel, start, end, {"mean": None, "total": None})
            continue
        whole = {"total": block["total"], "availability": block["availability"], "mean": block["mean"]}
        look.corrected.compare(channel, start, end, whole | {"low": block["min"], "high": block["max"]})
        parts = block["parts"]
        figure = "total" if parts["unit"] == block["total_unit"] else "mean"
        for index, value in enumerate(parts["values"]):
            shown = {figure: value, "availability": parts["availability"][index]}
            look.corrected.compare(channel, edges[index], edges[index + 1], shown)


def report_csv(look):
    """Check each day's report as CSV, which has a row for each quarter of an hour that has begun."""
    for day in look.days:
        rows = look.product.table("report", "--day", local_date(day))
        ends = [seconds_of(row["time"]) for row in rows]
        expected_ends = list(range(day + QUARTER, min(day + DAY, look.now) + 1, QUARTER))
        if look.corrected.pieces(day, day + DAY) and look.corrected.is_settled(day, day + DAY):
            require(ends == expected_ends, f"{local_date(day)} has {len(ends)} rows, not {len(expected_ends)}")
        for end, row in zip(ends, rows, strict=True):
            cells = {heading.partition(" (")[0]: number(cell) for heading, cell in row.items() if heading != "time"}
            for channel in CHANNELS:
                figure = "total" if channel == COUNTER else "mean"
                shown = {figure: cells.get(channel), "availability": cells.get(f"{channel} availability")}
                look.corrected.compare(channel, end - QUARTER, end, shown)


# Exports


def export_intervals(look):
    """Check `export --every`, corrected. Ten minutes need the records, and the others do not."""
    for every in (10 * MINUTE, QUARTER, DAY):
        _compare_intervals(look, look.corrected, look.intervals(every))


def export_intervals_raw(look):
    """Check `export --every --raw`."""
    _compare_intervals(look, look.raw, look.intervals(HOUR, "--raw"))


def _compare_intervals(look, past, rows):
    """Compare every channel of every interval."""
    for (start, end), row in rows.items():
        if (end - start) % QUARTER and look.model.has_dropped(midnight_before(start), midnight_before(start) + DAY):
            continue
        for channel in CHANNELS:
            past.compare(channel, start, end, interval_figures(row, channel))


def interval_figures(row, channel):
    """Read a channel's figures from a row of `export --every`."""
    shown = {"availability": number(row.get(f"{channel}_availability"))}
    if channel == COUNTER:
        return shown | {"total": number(row.get(channel))}
    shown["mean"] = number(row.get(channel))
    shown["low"] = number(row.get(f"{channel}_min"))
    shown["high"] = number(row.get(f"{channel}_max"))
    if channel in IRRADIANCES:
        shown["total"] = number(row.get(f"{channel}_energy"))
    return shown


def export_rows(look):
    """Check the export of rows, corrected."""
    _compare_rows(look, look.corrected, look.product.table("export"))


def export_rows_raw(look):
    """Check the export of rows with `--raw`."""
    _compare_rows(look, look.raw, look.product.table("export", "--raw"))


def _compare_rows(look, past, rows):
    """Require every record that is kept, and that the rows give the model's past when they are overlaid."""
    records = sorted((row for row in rows if row["seq"]), key=lambda row: int(row["seq"]))
    shown_spans = [span_of(row) for row in records]
    kept_spans = [(record.start, record.end) for record in look.model.records if not record.dropped]
    odd_ones = [span_text(*span) for span in sorted(set(shown_spans) ^ set(kept_spans))]
    require(shown_spans == kept_spans, f"there are {len(shown_spans)} records, not {len(kept_spans)}: {odd_ones[:3]}")

    imported = [row for row in rows if not row["seq"]]
    layers = []
    for group in (imported, records):
        for row in sorted(group, key=lambda row: -int(row["seconds"])):
            layers.append((*span_of(row), _row_values(row)))
    layers += [(*piece, {}) for piece in past.timeline]
    shown = overlay(layers)

    for piece in sorted(shown.keys() | past.timeline.keys()):
        if look.model.has_dropped(*piece):
            continue
        values = past.timeline.get(piece, {})
        expected = {channel: value.mean for channel, value in values.items() if value.valid}
        if COUNTER in expected:
            expected[COUNTER] *= HOUR
        displaced = _moved_between_rows(look, piece) if past is look.corrected else set()
        channels = [channel for channel in CHANNELS if channel not in displaced]
        if _ghi_is_from_one_row(look.raw.timeline.get(piece, {})) and GHI_IN_USE in expected:
            channels.append(GHI_IN_USE)
        for channel in channels:
            require_close(f"{channel} {span_text(*piece)}", shown.get(piece, {}).get(channel), expected.get(channel))


def _moved_between_rows(look, piece):
    """Return the channels in which a rename or swap makes an imported row meet a record of another length.

    An export of rows corrects each row by itself, and so shows both values. The export of intervals is checked there.
    """
    values = look.raw.timeline.get(piece, {})
    channels = set()
    for correction in look.model.corrections.values():
        pair = (correction.channel, correction.rename or correction.swap)
        first, second = (values.get(channel) for channel in pair)
        if not (first and second and (correction.takes(first) or correction.takes(second))):
            continue
        if first.measured != second.measured and (first.start, first.end) != (second.start, second.end):
            channels.update(pair)
    return channels


def _row_values(row):
    """Read the channels that an exported row has a value for. An invalid one is None, and a counter's is per hour."""
    values = {}
    for channel in CHANNELS:
        if channel == COUNTER and row.get(f"{COUNTER}_sum"):
            values[channel] = float(row[f"{COUNTER}_sum"]) * HOUR / int(row["seconds"])
        elif channel != COUNTER and row.get(channel):
            is_valid = INVALID_FLAGS.isdisjoint(row[f"{channel}_flags"].split())
            values[channel] = float(row[channel]) if is_valid else None
    if row.get("ghi_used"):
        values[GHI_IN_USE] = float(row["ghi_used"])
    return values


def _ghi_is_from_one_row(values):
    """Tell whether one row has all of a piece's GHI, so that its `ghi_used` must be the GHI in use."""
    sensors = [values[name] for name in GHI_SENSORS if name in values]
    return len({(value.start, value.end, value.measured) for value in sensors}) == 1


def weather_file(look):
    """Check that a SAM file has the GHI in use, and marks as filled the hours without any and no complete hour."""
    for start, end in look.runs_of_days():
        start += HOUR  # its days are those of standard time
        end += HOUR
        days = [day for day in range(start, end, DAY) if day + DAY <= look.now]
        if not any(look.corrected.figures(GHI_IN_USE, day, day + DAY).availability > 0.6 for day in days):
            continue
        try:
            text = look.product.text("export", "--format", "sam", "--start", iso(start), "--end", iso(end))
        except CommandError as error:
            raise MismatchError(str(error)) from None
        for row in csv.DictReader(text.splitlines()[2:]):
            stamp = [int(row[name]) for name in ("Year", "Month", "Day", "Hour")]
            hour = int(datetime(*stamp, tzinfo=STANDARD_TIME).timestamp())
            if hour + HOUR > look.now or daylight(hour, hour + HOUR) < HOUR:
                continue
            ghi = look.corrected.figures(GHI_IN_USE, hour, hour + HOUR)
            what = f"the hour {span_text(hour, hour + HOUR)}"
            if ghi.seconds == HOUR:
                require_close(f"GHI of {what}", float(row["GHI"]), ghi.mean, relative=0.005, absolute=0.6)
                require(row["Fill Flag"] == "0", f"{what} is marked as filled")
            elif ghi.seconds == 0:
                require(int(row["Fill Flag"]) >= 2, f"{what} has no GHI, and is not marked as filled")


# The page of the present


def page_today(look):
    """Check the page's total of GHI for today, and its curve of the GHI in use."""
    if not look.corrected.is_settled(look.today, look.today + DAY):
        return

    def check(status):
        today = status["today"]
        ghi = look.corrected.figures(GHI_IN_USE, look.today, look.now)
        require_close("today's GHI", today["ghi_total"] or 0, ghi.total or 0, relative=0.002)
        for start, shown in curve(look, today["ghi"].get("measured")).items():
            pieces = look.corrected.pieces(start, start + QUARTER)
            ghi = look.corrected.figures(GHI_IN_USE, start, start + QUARTER)
            what = f"the curve of GHI {span_text(start, start + QUARTER)}"
            if ghi.seconds == QUARTER and ghi.low > 0 and not look.model.is_repeated(start, start + QUARTER):
                require_close(what, shown, ghi.mean, relative=0.005, absolute=0.6)
            elif not any(name in values for values in pieces.values() for name in GHI_SENSORS):
                require_close(what, shown, None)

    look.on_the_page(check)


def curve(look, points):
    """Return the points so far of one of today's curves, by the start of their quarter of an hour."""
    starts = range(look.today, look.now, QUARTER)
    return dict(zip(starts, points or [None] * len(starts), strict=False))


CHECKS = (
    export_rows_raw,
    export_rows,
    export_intervals_raw,
    export_intervals,
    report_json,
    report_csv,
    weather_file,
    page_history,
    page_today,
)
