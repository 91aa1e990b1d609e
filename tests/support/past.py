"""A store with a past, made without running the daemon."""

import contextlib
from datetime import date, timedelta

import numpy as np

from heliolog.config.times import local_midnight
from heliolog.daemon import validation
from heliolog.daemon.archive.archive import Archive
from heliolog.daemon.archive.importing import Importer
from heliolog.daemon.archive.store import Store, open_reader
from heliolog.daemon.archive.store.amending import append, open_writer
from heliolog.daemon.archive.store.revisions import revision_of
from heliolog.daemon.archive.summaries.updating import summarise
from heliolog.daemon.catalogue import catalogue_of, recorded_channels
from heliolog.daemon.messages import Correction, Record, Summary
from heliolog.daemon.runtime.clock import Clock
from heliolog.daemon.runtime.health import Health
from heliolog.daemon.settings import site_of
from heliolog.estimator import Series
from heliolog.estimator.geometry.sun import solar_position

from .station import BASIC, at

MAST = """
[[device]]
name = "mast"
bus = "rs485"
profile = "modbus"
address = 7
kinds = { rain = "sum", meter = "counter", door = "last" }
register = [
    { name = "temp_air", function = 4, address = 0, type = "int16", unit = "degC" },
    { name = "wind_direction", function = 4, address = 1, type = "int16", unit = "deg" },
    { name = "rain", function = 4, address = 2, type = "int16", unit = "mm" },
    { name = "meter", function = 4, address = 3, type = "int16", unit = "kWh" },
    { name = "door", function = 4, address = 4, type = "int16" },
]
"""
JUNE_1 = date(2026, 6, 1)
MIDNIGHT = at("2026-06-01T00:00-05:00")
NOON = MIDNIGHT + 14 * 3600  # by the sun, nearly


def record(time, seconds=60, flags=(), **values):
    """A value is a number, or a Summary."""
    channels = {n: v if isinstance(v, Summary) else Summary(v, v, v, 0, 3) for n, v in values.items()}
    return Record(
        time=time, seconds=seconds, flags=flags, channels=channels, ghi_source="ghi" if "ghi" in values else None
    )


class Past:
    def __init__(self, folder, text=BASIC + MAST):
        self.path = folder / "station.toml"
        self.path.write_text(text)
        self.config = validation.load(self.path)
        self.catalogue = catalogue_of(self.config)
        self.channels = recorded_channels(self.catalogue)
        self.file = self.config.storage.path

    def sunshine(self, days=1, seconds=60, start=MIDNIGHT):
        """Clear days, with a thermopile's offset at night."""
        time = start + np.arange(seconds, days * 86400 + 1, seconds)
        height = solar_position(time - seconds / 2, site_of(self.config)).cos_zenith
        return Series(time, seconds, {"ghi": np.where(height > 0, 1000 * np.maximum(height, 0) ** 1.2, -2).round(1)})

    def store(self, entries, since=MIDNIGHT):
        with contextlib.closing(Store(self.file, Clock(), Health())) as store:
            store.open(revision_of(self.config, self.channels, since))
            for entry in entries:
                store.hold(entry)
            store.commit()

    def measure(self, series):
        rows = zip(series.time.tolist(), series.columns["ghi"].tolist(), strict=True)
        self.store(record(time, series.seconds, ghi=ghi) for time, ghi in rows)

    def load(self, series, **options):
        with open_writer(self.file, create=True) as store:
            return Importer(self.config, self.catalogue, **options).add(store, series)

    def correct(self, start, end, channel="ghi", **fields):
        with open_writer(self.file) as store:
            return append(store, Correction(time=end, channel=channel, start=start, end=end, reason="test", **fields))

    def summarise(self):
        with open_writer(self.file) as store:
            summarise(store, self.config, self.catalogue)

    def sql(self, statement, *values):
        with open_writer(self.file) as store:
            return store.query(statement, *values)

    @contextlib.contextmanager
    def archive(self, now=MIDNIGHT + 400 * 86400):
        with open_reader(self.file) as store:
            yield Archive(store, self.config, self.catalogue, now)

    def day(self, day=JUNE_1):
        with self.archive() as archive:
            return archive.daily(day, day)

    def series(self, *arguments, **options):
        with self.archive() as archive:
            return list(archive.series(*arguments, **options))

    def write(self, series, name="logged.csv"):
        """As a logger's file."""
        stamps = np.datetime_as_string(series.time.astype("datetime64[s]"), timezone="UTC")
        rows = zip(stamps, *(each.astype(str) for each in series.columns.values()), strict=True)
        path = self.path.with_name(name)
        path.write_text("\n".join(map(",".join, [["time", *series.columns], *rows])) + "\n")
        return path


def hourly(archive, first, last):
    """The aggregates of each hour of some local days."""
    start, end = (local_midnight(day, archive.config.station.zone) for day in (first, last + timedelta(1)))
    return archive.aggregate([*range(start, end, 3600), end])


def energy(series):
    return np.nansum(np.maximum(series.columns["ghi"], 0)) * series.seconds / 3.6e6
