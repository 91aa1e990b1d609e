"""Estimating reads on from the store, and gives the numbers of an unbroken run."""

import contextlib
import shutil
import sqlite3
import threading

import pytest
from msgspec.structs import replace

from heliolog.daemon import validation
from heliolog.daemon.archive.archive import Archive
from heliolog.daemon.archive.store import StoreError, open_reader
from heliolog.daemon.archive.store.follower import Follower
from heliolog.daemon.estimating import live
from heliolog.daemon.messages import Record, Summary
from heliolog.daemon.runtime.clock import Clock
from heliolog.daemon.runtime.instance_lock import ask
from heliolog.daemon.runtime.supervisor import Heartbeat
from heliolog.daemon.station import Daemon
from heliolog.drivers.simulated.station import SimulatedStation
from heliolog.estimator import Estimator
from tests.support.needs import wait_for
from tests.support.past import Past
from tests.support.process import QUICK
from tests.support.station import BASIC, MORNING, at, running

MINUTES = BASIC.replace("sample_seconds = 20", "sample_seconds = 60")
DAY = 86400


def numbers(estimates):
    return [each.unplaced() for each in estimates]


@pytest.fixture(scope="module")
def yesterday(tmp_path_factory):
    """A store with an hour of cloud for the model to remember."""
    folder = tmp_path_factory.mktemp("yesterday")
    with running(folder, MINUTES, at(MORNING) - DAY) as daemon:
        daemon.run(3600)
    return folder


@pytest.fixture(scope="module")
def unbroken(yesterday, tmp_path_factory):
    folder = shutil.copytree(yesterday, tmp_path_factory.mktemp("unbroken") / "station")
    with running(folder, MINUTES) as daemon:
        daemon.run(1800)
        return [each for each in numbers(daemon.estimates()) if each.time > at(MORNING)]


def test_the_numbers_rest_on_the_memory(unbroken, tmp_path):
    with running(tmp_path, MINUTES) as daemon:
        daemon.run(1800)
        assert [each.dni for each in daemon.estimates()] != [each.dni for each in unbroken]


def test_a_boot_with_the_clock_in_2000_forgets_nothing(yesterday, unbroken, tmp_path):
    with running(shutil.copytree(yesterday, tmp_path / "station"), MINUTES, "2000-01-01T00:00Z") as daemon:
        daemon.run(330)
        daemon.clock.step(at(MORNING) - at("2000-01-01T00:06Z"))
        daemon.run(1830)
        found = [replace(each, flags=()) for each in numbers(daemon.estimates())[-6:]]
    assert found == [replace(each, flags=()) for each in unbroken]


class StalledFollower(Follower):
    """Gives the estimator no records, so that it falls behind while the station goes on recording."""

    def read(self, limit):
        return []


def test_estimates_that_were_missed_are_made_up_in_order(yesterday, unbroken, tmp_path, monkeypatch):
    folder = shutil.copytree(yesterday, tmp_path / "station")
    with monkeypatch.context() as patch:
        patch.setattr("heliolog.daemon.estimating.worker.Follower", StalledFollower)
        with running(folder, MINUTES) as daemon:
            daemon.run(1380)
            assert daemon.estimates()[-1].time < at(MORNING)
    with running(folder, MINUTES, at(MORNING) + 1381) as daemon:
        assert daemon.latest.estimate.value.time == at(MORNING) + 1200
        daemon.run(419)
        found = numbers(daemon.estimates())[-6:]
    assert found[:4] == unbroken[:4]
    assert [each.time for each in found] == [each.time for each in unbroken]


def test_an_interval_that_always_fails_is_passed_over_and_no_other(tmp_path, monkeypatch):
    def failing(found, records, *more):
        assert records[-1].time != at(MORNING) + 600
        return sound(found, records, *more)

    sound = live.with_record_facts
    monkeypatch.setattr(live, "with_record_facts", failing)
    with running(tmp_path, MINUTES) as daemon:
        daemon.run(1800)
        assert [each.time - at(MORNING) for each in daemon.estimates()] == [300, 900, 1200, 1500, 1800]


def test_records_flow_and_a_stop_is_clean_while_the_replay_never_ends(tmp_path, monkeypatch):
    """In real time, since a simulated clock would wait for the replay."""

    def endless(archive, kind, *_, **__):
        if kind is not Record:
            return
        replaying.set()
        for time in range(10**9):
            yield Record(time=time, seconds=1, flags=(), channels={"ghi": Summary(1, 1, 1, 0, 1)}, ghi_source="ghi")

    def slow_feed(estimator, series):
        stop.wait(0.05)
        return feed(estimator, series)

    feed = Estimator.feed
    replaying, stop = threading.Event(), threading.Event()
    monkeypatch.setattr(Archive, "entries", endless)
    monkeypatch.setattr(Estimator, "feed", slow_feed)
    monkeypatch.setattr("heliolog.daemon.station.JOBS", {})
    (path := tmp_path / "station.toml").write_text(QUICK)
    with SimulatedStation(config := validation.load(path), lambda: {"ghi": 50.0}) as simulated:
        daemon = Daemon(path, simulated.config, Clock())
        (thread := threading.Thread(target=daemon.run, args=[stop])).start()
        try:
            wait_for(lambda: replaying.is_set() and daemon.context.store.last_seq["record"] >= 2)
            is_replaying = [lambda: daemon.context.latest.replaying.value]
            (other := threading.Thread(target=Heartbeat().wait_while, args=is_replaying, daemon=True)).start()
            other.join(0.3)
            assert other.is_alive()  # work that can wait does so
        finally:
            stop.set()
            ask(config.storage.path)
            thread.join()
    other.join()
    assert "estimator" not in [each.name for each in threading.enumerate()]
    with open_reader(config.storage.path) as reader:
        assert any(record.channels["ghi"].count for record in reader.after(Record, 0, 10))


@pytest.mark.parametrize("gap", [range(2, 4), range(4, 8), range(7, 13)], ids=["within", "across", "up to now"])
def test_a_gap_that_is_filled_in_the_middle_of_an_interval_ends_with_whole_estimates(tmp_path, gap):
    def minute():
        return round(clock.now() - at(MORNING)) // 60 + 1 if clock else 1

    clock = None
    with running(tmp_path, MINUTES, truth=lambda: {"ghi": 0 if minute() in gap else 500 + 10 * minute()}) as daemon:
        clock = daemon.clock
        daemon.run(13 * 60 + 1)
        for number, record in enumerate(daemon.records(), 1):
            if number in gap:
                channels = {"ghi": Summary(*[500 + 10 * number] * 3, None, 1)}
                daemon.store.hold(replace(record.unplaced(), flags=("backfilled",), channels=channels))
        daemon.store.commit()
        daemon.run(60)
        assert max(each.time for each in daemon.estimates()) == at(MORNING) + 600
        daemon.run(60)
        assert {each.time - at(MORNING): each.ghi for each in daemon.estimates()} == {300: 530, 600: 580, 900: 630}
        assert sum(each.time == at(MORNING) + 900 for each in daemon.estimates()) == 1


def test_damage_that_the_replay_finds_doubles_no_estimate(yesterday, tmp_path, monkeypatch):
    folder = shutil.copytree(yesterday, tmp_path / "station")
    with monkeypatch.context() as patch:
        patch.setattr("heliolog.daemon.estimating.worker.Follower", StalledFollower)
        with running(folder, MINUTES) as daemon:
            daemon.run(601)
    with contextlib.closing(sqlite3.connect(folder / "station.db")) as connection, connection:
        connection.execute("UPDATE record SET body = 'damaged' WHERE seq = 5")
    for worker in ("SummarisingWorker", "DiagnosisWorker", "Jobs"):  # any of them might find it first
        monkeypatch.setattr(f"heliolog.daemon.station.{worker}.run", lambda _, heartbeat: heartbeat.stop.wait())
    with running(folder, MINUTES, at(MORNING) + 602) as daemon:
        daemon.run(60)
        assert daemon.store.state()["set_aside"]
        assert [each.time - at(MORNING) for each in daemon.estimates() if each.time > at(MORNING)] == [300, 600]


def test_a_correction_is_not_missed_if_the_store_fails_just_as_it_is_noticed(yesterday, tmp_path, monkeypatch):
    amended_spans = Archive.amended_spans
    failures = []

    def fail_once(archive, start, end, since=0):
        if end - start > 20 * DAY and not failures:
            failures.append(end)
            raise StoreError("disk I/O error")
        return amended_spans(archive, start, end, since)

    def last_estimate(name):
        folder = shutil.copytree(yesterday, tmp_path / name)
        with running(folder, MINUTES) as daemon:
            daemon.run(301)
            Past(folder, MINUTES).correct(at(MORNING) - 2 * DAY, at(MORNING) - DAY // 2, action="exclude")
            daemon.run(900)
            assert len([estimate for estimate in daemon.estimates() if estimate.time > at(MORNING)]) == 4
            return daemon.estimates()[-1]

    expected = last_estimate("sound")
    monkeypatch.setattr(Archive, "amended_spans", fail_once)
    assert last_estimate("failing").dni == expected.dni
    assert failures
