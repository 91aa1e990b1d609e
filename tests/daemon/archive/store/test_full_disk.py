"""Recording on a real, small disk, over a range of free space."""

import contextlib
from datetime import date

import pytest

from heliolog.config import load
from heliolog.config.errors import UserError
from heliolog.daemon.archive.store import Store, open_reader
from heliolog.daemon.archive.store.amending import append, open_writer
from heliolog.daemon.archive.store.follower import Follower
from heliolog.daemon.archive.store.retention import Retention
from heliolog.daemon.messages import Event, Record, Summary
from heliolog.daemon.runtime.health import Health
from heliolog.daemon.runtime.simulated_clock import SimulatedClock
from tests.support.disks import fill, mounted
from tests.support.needs import wait_for
from tests.support.station import BASIC, MORNING, at, mqtt, running

pytestmark = pytest.mark.usefixtures("never_stuck")

ON_DISK = BASIC + '[storage]\npath = "disk/station.db"\n'
KILOBYTES_FREE = [0, 20, 60, 100, 150, 250, 400, 450, 600, 1000, 2500, 3900, 4200]
DAY = 86400


@pytest.fixture
def disk(tmp_path):
    with mounted(tmp_path / "disk", "tmpfs", "size=24m") as folder:
        yield folder


def record(time, channels=24):
    """Make a record of about 40 bytes for each channel."""
    summaries = {f"channel_{number}": Summary(100.5, 99.5, 101.5, 0.5, 60) for number in range(channels)}
    summaries["ghi"] = Summary(0, 0, 0, 0, 3)
    return Record(time=time, seconds=60, flags=(), channels=summaries, ghi_source="ghi")


class Station:
    """A store with one output, whose broker is away until `deliver` is called."""

    def __init__(self, disk, channels=24):
        self.path = disk / "station.db"
        self.health = Health()
        self.made = 0
        self._channels = channels
        self.start()

    def start(self):
        self.store = Store(self.path, SimulatedClock(0), self.health)
        self.store.open()
        self.store.follow("mqtt", "record")
        self.store.all_follow()

    def record(self, count, per_commit=1):
        for _ in range(count // per_commit):
            for _ in range(per_commit):
                self.made += 1
                self.store.hold(record(60 * self.made, self._channels))
            self.store.commit()

    def record_until_full(self):
        for _ in range(1000):
            self.record(20, per_commit=10)
            if self.store.held.queue:
                return
        raise AssertionError("the disk never filled")

    def deliver(self):
        self.store.advance("mqtt", self.store.newest(Record))

    def minutes(self):
        return [time // 60 for (time,) in self.store.query("SELECT time FROM record ORDER BY seq")]

    def assert_nothing_recent_is_missing(self):
        minutes = self.minutes()
        assert minutes == list(range(minutes[0], self.made + 1))
        assert len(minutes) >= 1000
        assert "store" not in self.health.faults()


@pytest.fixture
def station(disk):
    made = Station(disk)
    made.record(2500, per_commit=500)
    yield made
    made.store.close()


@pytest.mark.parametrize("kilobytes", KILOBYTES_FREE)
def test_a_disk_that_fills_while_the_broker_is_away_takes_records_again_when_it_returns(disk, station, kilobytes):
    fill(disk, leaving=1000 * kilobytes)
    station.record_until_full()
    station.record(300, per_commit=10)
    assert station.minutes()[0] == 1  # nothing undelivered was dropped
    assert "is full" in station.health.faults()["store"]
    for _ in range(5):
        fill(disk)
        station.deliver()
        station.record(1)
    station.assert_nothing_recent_is_missing()
    assert "make way" in station.health.faults()["disk"]


@pytest.mark.parametrize("kilobytes", KILOBYTES_FREE)
def test_a_great_many_held_records_are_stored_at_the_cost_of_about_as_many_old_ones(disk, station, kilobytes):
    station.deliver()
    fill(disk, leaving=1000 * kilobytes)
    station.record(1500, per_commit=1500)
    station.record(2)
    station.assert_nothing_recent_is_missing()
    assert len(station.minutes()) > 2000  # of the 2,500 that the file had room for


@pytest.mark.parametrize("channels", [1, 80])
def test_recording_goes_on_through_restarts_on_a_disk_that_is_kept_full(disk, channels):
    station = Station(disk, channels)
    station.record(2000, per_commit=500)
    for _ in range(12):
        station.deliver()
        station.record(30, per_commit=3)
        station.assert_nothing_recent_is_missing()
        fill(disk)
        station.store.close()
        fill(disk)
        station.start()
    station.store.close()


def test_a_disk_that_fills_between_a_commit_and_its_checkpoint_does_not_stop_recording(disk, station):
    fill(disk, leaving=2_000_000)
    for _ in range(20):
        station.record(30, per_commit=30)
    fill(disk)
    station.deliver()
    station.record(600, per_commit=10)
    station.assert_nothing_recent_is_missing()


def test_a_command_that_runs_out_of_room_leaves_the_daemon_able_to_make_way(disk, station):
    fill(disk, leaving=1_500_000)
    with pytest.raises(UserError, match="is full"), open_writer(station.path) as store:
        for _ in range(100):
            append(store, Event(time=0, kind="note", text="x" * 100_000))
    station.deliver()
    station.record(600, per_commit=10)
    station.assert_nothing_recent_is_missing()


def test_retention_works_on_a_full_disk(tmp_path, disk, station):
    (tmp_path / "station.toml").write_text(ON_DISK + "keep_days = 1\n")
    station.store.close()
    station.start()  # with a log of the usual size
    station.deliver()
    fill(disk)
    Retention(load(tmp_path / "station.toml"), station.store, SimulatedClock(30 * DAY), station.health).run()
    assert len(station.minutes()) == 1440
    assert station.health.faults() == {}


def test_a_stop_after_only_a_part_was_stored_leaves_the_followers_cursor_and_totals_at_that_part(disk, station):
    """The follower stands for the estimator: it makes one entry, and adds one to a total, for each record."""
    store = station.store
    follower = Follower(store, "counter", Record)
    follower.rewind()
    fill(disk, leaving=1_000_000)
    for place, counted in follower.read(2500):
        with store.lock:
            store.hold_day_total(date(1970, 1, 1), counted.seq)
            store.hold(Event(time=counted.time, kind="note", text="x" * 1000))
            follower.done(place)
    store.close()
    (disk / "filler").unlink()
    with open_reader(station.path) as reader:
        made = len(reader.after(Event, 0, 10**6))
        assert 0 < made < 2500
        assert reader.position("counter", "record") == made
        assert reader.day_total(date(1970, 1, 1), int) == made


@pytest.mark.parametrize("kilobytes", [100, 150, 300, 600])
def test_recording_and_publishing_go_on_while_the_estimator_catches_up(tmp_path, disk, broker, subscriber, kilobytes):
    start = at(MORNING)
    with contextlib.closing(Store(disk / "station.db", SimulatedClock(start), Health())) as store:
        for minutes_ago in reversed(range(4000)):
            store.hold(record(start - 60 * minutes_ago))
        store.commit()
        store.move("mqtt", "record", 4000)
        store.move("estimator", "record", 1500)
    (disk / "station.db.reserve").unlink(missing_ok=True)
    fill(disk, leaving=1000 * kilobytes)
    with running(tmp_path, ON_DISK + mqtt(broker.port)) as daemon:
        daemon.run(600)
        assert daemon.store.state()["held"] == 0
        assert [estimate.time for estimate in daemon.estimates()] == list(range(start - 499 * 300, start + 601, 300))
        assert len(daemon.records()) > 2500
        wait_for(lambda: [told["seq"] for told in subscriber.payloads("record")] == list(range(4001, 4011)))
