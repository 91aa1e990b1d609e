"""What can happen to a station. Each step is done to the real station and to the model alike.

A step's times are hours after the first local midnight, so `start=34.5` is 10:30 on the second day. A step that makes
no sense where it stands, such as a withdrawal with no correction, does nothing. Any part of a sequence is therefore a
sequence too, which is what lets a failure be shortened.
"""

import copy
import csv
import re
from dataclasses import replace

from tests.support.needs import wait_for

from . import weather
from .model import CHANNELS, COUNTER, MEASURED_CHANNELS, Correction, Model, pieces_within
from .product import Product
from .weather import HOUR, MINUTE, QUARTER, SAMPLE, iso, midnight_before, moment, seconds_of

FIRST_HOUR = 9
DEAD_HOURS = (11, 15)  # a dead sensor reads 0 between these hours of the day, when that is plainly wrong


class Station:
    """The real station and its model, side by side. The public methods are the steps."""

    def __init__(self, folder):
        self.model = Model()
        self.product = Product(folder, moment(FIRST_HOUR), self._instruments)
        self.days = set()  # the midnights of all days that have ever had data
        self.has_just_estimated = False  # the daemon follows a change of the past only with its next estimate
        self._clock_error = 0
        self._outage = None
        self._backup = None

    def __enter__(self):
        self._start(self.model.settings)
        self._run(QUARTER)
        return self

    def __exit__(self, *_):
        self.product.stop()

    @property
    def now(self):
        return self.product.now

    def take(self, name, arguments):
        """Do one step."""
        self.has_just_estimated = False
        getattr(self, name)(**arguments)
        self.days |= self.model.days()

    # The daemon

    def record(self, hours, dead=None, silent=None):
        """Record. After a quarter of an hour, the channel `dead` reads 0 at midday and `silent` has no value."""
        seconds = round(hours * HOUR)
        self._outage = (self.now + QUARTER, self.now + seconds, dead, silent)
        self._run(seconds)
        self._outage = None

    def restart(self, down=0, ghi_channels=None, **changes):
        """Stop the daemon for `down` hours, change the station file, and record a quarter of an hour."""
        if ghi_channels is not None:
            changes["ghi_channels"] = tuple(ghi_channels.split(","))
        self.product.stop()
        self.product.now += round(down * HOUR)
        self._start(replace(self.model.settings, **changes))
        self._run(QUARTER)

    def jump(self, hours):
        """Step the clock forwards or back, and record half an hour."""
        seconds = round(hours * HOUR)
        self._clock_error += seconds
        self.product.step_clock(seconds)
        self._run(2 * QUARTER)

    def retention(self):
        """Run with `keep_days = 1` until the old records have gone, and then with the earlier setting again."""
        settings = self.model.settings
        self.product.stop()
        self._start(replace(settings, keep_days=1))
        kept = [record for record in self.model.records if not record.dropped]
        most = len(kept) - len(self.model.must_drop(self.now))
        wait_for(lambda: len(self._stored_records()) <= most, "retention to drop the old records")
        self.product.stop()

        # The rules leave open just where retention stops, so the model is told which of the old records went.
        stored = self._stored_records()
        for record in reversed(self.model.records):
            if (record.start, record.end) in stored:
                stored.remove((record.start, record.end))
            elif self.model.may_drop(record, self.now):
                record.dropped = True
        self._start(settings)
        self._run(QUARTER)

    def backup(self):
        """Make a backup, in place of any earlier one."""
        path = self.product.folder / "station.backup"
        path.unlink(missing_ok=True)
        self.product.command("backup", path)
        self._backup = copy.deepcopy(self.model)

    def restore(self, new_card=False):
        """Restore the backup under the running daemon or onto an empty card, start, and record a quarter of an hour."""
        if self._backup is None:
            return
        open_record = self.model.open_record
        if new_card:
            self.product.stop()
            self.product.erase_card()
            open_record = None
        self.product.command("restore", self.product.folder / "station.backup")
        self.product.stop()
        self.model = copy.deepcopy(self._backup)
        self.model.open_record = open_record
        self._start(self.model.settings)
        self._run(QUARTER)

    # The commands

    def load(self, start, end, minutes=15, channels="ghi", logger=1, gap=None, blank=None, dead=None, replace=False):
        """Import a logger's file with a row every `minutes`.

        `gap` is a start and an end between which the file has no rows, or only lacks the channel `blank`. The channel
        `dead` reads 0 at midday. Files from different loggers have slightly different values.
        """
        seconds = minutes * MINUTE
        names = channels.split(",")
        rows = {}
        for time in range(moment(start) + seconds, moment(end) + 1, seconds):
            readings = weather.readings(time - seconds // 2, f"logger {logger}")
            readings[COUNTER] = weather.rain_gauge(time)
            if dead and _is_midday(time - seconds):
                readings[dead] = 0.0
            in_gap = gap and moment(gap[0]) < time <= moment(gap[1])
            if not in_gap:
                rows[time] = {name: readings[name] for name in names}
            elif blank:
                rows[time] = {name: readings[name] for name in names if name != blank}

        path = self.product.folder / "logged.csv"
        with path.open("w", newline="") as file:
            writer = csv.DictWriter(file, ["time", *names])
            writer.writeheader()
            writer.writerows({"time": iso(time), **readings} for time, readings in rows.items())
        flags = ["--replace"] if replace else []
        self.product.command("import", path, *flags)
        self.model.import_rows(rows, seconds, replace)

    def remove(self, start, end):
        """Remove what was imported between two whole hours."""
        self.product.command("import", "--remove", "--start", iso(moment(start)), "--end", iso(moment(end)))
        self.model.remove_imported(moment(start), moment(end))

    def correct(self, channel, start, end, **action):
        """Make a correction. Repeating one that is in force changes nothing."""
        correction = Correction(channel, moment(start), moment(end), **action)
        named = {channel, correction.rename, correction.swap} - {None}
        if not named <= self._channels_between(correction.start, correction.end):
            return
        arguments = ["--channel", channel, "--start", iso(correction.start), "--end", iso(correction.end)]
        for name, value in action.items():
            arguments.append("--" + name.replace("_", "-"))
            if name != "exclude":
                arguments.append(value)
        printed = self.product.command("correct", *arguments, "--reason", "a test")
        if correction not in self.model.corrections.values():
            number = int(re.search(r"Correction (\d+)", printed)[1])
            self.model.corrections[number] = correction

    def withdraw(self, newest=1):
        """Withdraw a correction in force: 1 is the newest, 2 the one before it, and so on."""
        numbers = list(self.model.corrections)
        if newest <= len(numbers):
            self.product.command("correct", "--withdraw", numbers[-newest])
            del self.model.corrections[numbers[-newest]]

    # What the steps share

    def _start(self, settings):
        """Start the daemon."""
        self.product.start(settings)
        self.model.start(self.now, settings)
        self.model.sample(self.now, self._instruments(self.now))

    def _run(self, seconds):
        """Let the daemon and the model take the samples of a while."""
        for time in range(self.now + SAMPLE, self.now + seconds + 1, SAMPLE):
            self.model.sample(time, self._instruments(time))
        self.product.run(seconds)
        self.has_just_estimated = True

    def _instruments(self, time):
        """Return the station's readings at a time by its clock. A jump of the clock brings no rain, and takes none."""
        readings = weather.readings(time, f"the station, {self._clock_error} s off")
        readings[COUNTER] = weather.rain_gauge(time - self._clock_error)
        if self._outage:
            start, end, dead, silent = self._outage
            if start <= time < end and dead and _is_midday(time):
                readings[dead] = 0.0
            if start <= time < end and silent:
                del readings[silent]
        return {channel: readings[channel] for channel in MEASURED_CHANNELS if channel in readings}

    def _stored_records(self):
        """Return the start and end of each record that the store still has."""
        rows = [row for row in self.product.table("export", "--raw") if row["seq"]]
        return [(seconds_of(row["time"]) - int(row["seconds"]), seconds_of(row["time"])) for row in rows]

    def _channels_between(self, start, end):
        """Return the channels that a correction may name: the station's, and those that a span has imported."""
        channels = set(CHANNELS)
        for raw in (True, False):
            present = set(MEASURED_CHANNELS)
            for values in pieces_within(self.model.timeline(raw), start, end).values():
                present.update(values)
            channels &= present
        return channels


def _is_midday(time):
    """Tell whether a time is in the hours when a dead sensor reads 0."""
    first, last = DEAD_HOURS
    return first * HOUR <= time - midnight_before(time) < last * HOUR
