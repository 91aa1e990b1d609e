from contextlib import closing

import pytest
from msgspec.structs import replace

from heliolog.config import load
from heliolog.daemon.archive.store import Store, space
from heliolog.daemon.archive.store.reader import SUMMARIES
from heliolog.daemon.archive.store.retention import Retention
from heliolog.daemon.messages import Record, Summary
from heliolog.daemon.runtime.health import Health
from heliolog.daemon.runtime.simulated_clock import SimulatedClock
from tests.support.needs import wait_for
from tests.support.past import MIDNIGHT, Past, record
from tests.support.station import BASIC, running

DAY = 86400


class Archive:
    """Five days of records, of 2 MB."""

    def __init__(self, folder):
        (folder / "station.toml").write_text(BASIC)
        self.config, self.health, self.clock = load(folder / "station.toml"), Health(), SimulatedClock(5 * DAY)
        self.store = Store(self.config.storage.path, self.clock, self.health)
        self.store.follow("mqtt", "record")
        channels = {f"channel_{n}": Summary(100.5, 99.5, 101.5, 0.5, 60) for n in range(4)}
        for time in range(60, 5 * DAY + 1, 60):
            self.store.hold(Record(time=time, seconds=60, flags=(), channels=channels, ghi_source=None))
        self.store.commit()

    def retain(self, delivered, **limits):
        self.store.advance("mqtt", *self.store.after(Record, delivered - 1, 1))
        config = replace(self.config, storage=replace(self.config.storage, **limits))
        Retention(config, self.store, self.clock, self.health).run()
        return self.store.after(Record, 0, 1)[0].seq


@pytest.fixture
def archive(tmp_path):
    made = Archive(tmp_path)
    yield made
    made.store.close()


def test_age_drops_only_what_is_delivered(archive):
    assert archive.retain(1000, keep_days=2) == 1001
    assert archive.retain(7200, keep_days=2) == 3 * 1440
    assert archive.health.published()["ok"]


def test_a_clock_that_jumps_years_ahead_drops_nothing(archive):
    archive.clock.step(30 * 365 * DAY)
    assert archive.retain(7200, keep_days=10) == 1


def test_size_drops_delivered_data_first_and_no_more_than_it_must(archive):
    assert 2000 < archive.retain(6000, max_megabytes=1) < 5000
    health = archive.health.published()
    assert health["ok"]
    assert 800_000 < health["disk"]["store_bytes"] <= 1_000_000


def test_size_reports_the_undelivered_data_that_it_had_to_drop(archive):
    first = archive.retain(100, max_megabytes=1)
    health = archive.health.published()
    assert "undelivered" in health["faults"]["retention"]
    assert health["disk"]["dropped_undelivered"] == {"record": first - 101, "estimate": 0}


def test_calibration_history_alone_over_the_limit_costs_no_recent_record(archive):
    with archive.store.transaction() as connection:
        connection.executemany("INSERT INTO history VALUES (?, 300, 512.3, 0)", ((300 * n,) for n in range(100_000)))
    assert archive.retain(7200, max_megabytes=1) < 7200 - 1000
    assert archive.store.history().time[-1] == 300 * 99_999
    assert archive.health.published()["disk"]["store_bytes"] <= 1_000_000


def test_a_limit_that_even_the_recent_records_exceed_is_a_fault(archive):
    assert archive.retain(7200, max_megabytes=0.1) == 7200 - 1000 + 1
    assert "max_megabytes" in archive.health.faults()["retention"]


@pytest.mark.parametrize("limit", ["size", "age", "disk"])
def test_a_quarter_of_an_hour_that_is_only_partly_summarised_keeps_its_records(tmp_path, monkeypatch, limit):
    past = Past(tmp_path, BASIC)
    records = [record(MIDNIGHT + 60 * minute, ghi=100.0) for minute in range(1, 2 * 1440 + 1)]
    summarised = 10 * 15 + 7  # ten quarters of an hour, and seven minutes of the next
    past.store(records[:summarised])
    past.summarise()
    past.store(records[summarised:])

    health = Health()
    clock = SimulatedClock(MIDNIGHT + 2 * DAY)
    with closing(Store(past.file, clock, health)) as store:
        store.open()
        store.follow(SUMMARIES, "record")
        store.all_follow()
        if limit == "disk":
            monkeypatch.setattr(space, "is_low", lambda _: True)
            store.commit()
        else:
            limits = {"size": {"max_megabytes": 0.01}, "age": {"keep_days": 1}}[limit]
            Retention(replace(past.config, storage=replace(past.config.storage, **limits)), store, clock, health).run()
            assert "retention" not in health.faults()
        oldest_seq = store.after(Record, 0, 1)[0].seq

    past.summarise()
    assert past.day().channels["ghi"].valid_seconds[0] == DAY
    assert oldest_seq == 10 * 15 + 1


def test_the_daemon_runs_retention_and_spares_the_ghi_that_calibration_needs(tmp_path):
    station = BASIC.replace(
        "sample_seconds = 20", "sample_seconds = 1800\nrecord_seconds = 1800\nestimate_seconds = 1800"
    )
    with running(tmp_path, station + "[storage]\nkeep_days = 1") as daemon:
        daemon.run(2 * DAY)
        wait_for(lambda: len(daemon.records()) == len(daemon.estimates()) == 49)
        assert daemon.store.history().time[0] == daemon.records()[0].time - DAY + 1800
