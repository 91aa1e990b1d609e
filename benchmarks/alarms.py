"""The sensor alarms that measured files would have raised live: `python benchmarks/alarms.py FOLDER [FILE...]`.

FOLDER has a `sites.csv` and the files that it lists. Each row goes through the daemon's own quality flags and alarm
rules as a record. A row has no lowest and highest sample, so a sensor counts as still whenever its mean repeats.
"""

import csv
import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from heliolog.config import StationFile
from heliolog.config.estimation import Estimation
from heliolog.config.station import Station
from heliolog.daemon.acquisition.quality import Quality
from heliolog.daemon.alarms import sensors as sensors_module
from heliolog.daemon.alarms.sensors import SensorWatch
from heliolog.daemon.alarms.standing import Standing
from heliolog.daemon.catalogue import catalogue_with
from heliolog.daemon.messages import Alarm, Record, Summary, iso
from heliolog.daemon.settings import site_of
from heliolog.estimator import Estimator, Series, Settings
from heliolog.estimator.catalogue import define_channel
from heliolog.estimator.geometry.sun import Sun, solar_position
from heliolog.estimator.quality import checker as checker_module

CHANNELS = r"^(ghi(_\d|_secondary)?|dni|dhi|poa_.*)$"


class Beam:
    """All that the quality flags ask of the newest estimate."""

    def __init__(self, dni: float) -> None:
        self.dni = dni


def replay(path: Path, row: dict[str, str]) -> Iterator[Alarm]:
    """The alarms that are raised."""
    config = StationFile(
        station=Station("replay", float(row["latitude"]), float(row["longitude"]), float(row["elevation_m"]), "UTC"),
        estimator=Estimation(),
    )
    table, seconds = pd.read_csv(path), 60 * int(row["step_min"])
    times = pd.to_datetime(table.pop("time"), utc=True).dt.as_unit("s").astype("int64").to_numpy()
    table = table.filter(regex=CHANNELS)
    found = Estimator(site_of(config), {}, Settings()).feed(Series(times, seconds, {"ghi": table["ghi"].to_numpy()}))
    beams = found.separation.dni[(found.intervals.time.searchsorted(times) - 1).clip(0)].tolist()
    catalogue = catalogue_with(config, [define_channel(name, "W/m2") for name in table])
    quality = Quality(catalogue, site_of(config))
    watch = SensorWatch(config, catalogue)
    standing = Standing(config.alarms.delay_seconds)
    # The sun for every row at once, which is ten times as fast as the daemon's one at a time.
    parts = list(vars(solar_position(times - seconds / 2, site_of(config))).values())
    zenith = Sun(*parts).zenith.tolist()
    now: list[Sun] = []
    checker_module.solar_position = sensors_module.solar_position = lambda *_: now[0]
    rows = zip(times.tolist(), beams, table.itertuples(index=False), strict=True)
    for index, (time, beam, values) in enumerate(rows):
        if zenith[index] > 100 and not standing.watched() and not any(abs(value) > 20 for value in values):
            continue  # no rule has anything to say of a dark night
        now[:] = [Sun(*(part[index : index + 1] for part in parts))]
        read = {name: Summary(v, v, v, 0, 1) for name, v in zip(catalogue, values, strict=True) if v == v}
        channels, source = quality.check(read, time, seconds, Beam(beam))
        record = Record(time=time, seconds=seconds, flags=(), channels=channels, ghi_source=source)
        evidence = watch.judge(record, standing.alarms)
        changes = standing.weigh(evidence, dict.fromkeys(evidence, seconds), time)
        yield from (alarm for alarm in changes if alarm.state == "raised")


def main(folder: Path, *names: str) -> None:
    """Every alarm, and a count for each file."""
    with (folder / "sites.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if not names or row["file"] in names]
    for row in rows:
        alarms = list(replay(folder / row["file"], row))
        print(f"{row['file']}: {len(alarms)}", flush=True)
        for alarm in alarms:
            print(f"  {iso(alarm.time)} {alarm.kind}: {alarm.message.partition(';')[0]}")


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
