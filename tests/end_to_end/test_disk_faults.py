import contextlib
import shutil
import sqlite3
import subprocess
from datetime import date
from pathlib import Path

import pytest
from msgspec.structs import replace
from structlog.testing import capture_logs

from heliolog.config.errors import UserError
from heliolog.daemon.archive.store import held, open_reader, writer
from heliolog.daemon.messages import Record, Summary
from heliolog.daemon.outputs.feed import Feed
from heliolog.daemon.outputs.sparkplug.history import Replay
from tests.support.broker import reserve_port
from tests.support.disks import fill, mounted
from tests.support.documents import get_json, put_json
from tests.support.needs import wait_for
from tests.support.station import BASIC, at, mqtt, running

pytestmark = pytest.mark.usefixtures("never_stuck")

LATER = "2026-06-01T17:00:00Z"
ON_DISK = BASIC + '[storage]\npath = "disk/station.db"\n'


@pytest.fixture
def disk(tmp_path):
    """A real file system of 2 MB."""
    with mounted(tmp_path / "disk", "tmpfs", "size=2m") as folder:
        yield folder


def test_a_full_disk_stops_nothing_and_storing_resumes_without_a_gap(tmp_path, disk, broker, subscriber):
    with running(tmp_path, ON_DISK + mqtt(broker.port)) as daemon:
        daemon.run(600)
        fill(disk)
        daemon.run(7201)
        health = subscriber.wait("health", lambda health: health["time"] == "2026-06-01T18:10:00Z")
        assert "is full" in health["faults"]["store"]
        assert health["store"]["held"] > 100
        subscriber.wait("live", lambda live: live["time"] == "2026-06-01T18:10:00Z")
        (disk / "filler").unlink()
        daemon.run(60)
        assert daemon.latest.health.value["ok"]
        subscriber.wait("record", lambda record: record["seq"] == 131)
        times = [record.time for record in daemon.records()]
    assert times == list(range(times[0], times[0] + 131 * 60, 60))
    assert [record["seq"] for record in subscriber.payloads("record")] == list(range(1, 132))


@pytest.mark.parametrize(("delivered", "summarised"), [(True, True), (True, False), (False, True)])
def test_old_delivered_records_make_way_on_a_disk_that_something_else_keeps_full(
    tmp_path, disk, monkeypatch, delivered, summarised
):
    if not summarised:  # as just after an upgrade
        monkeypatch.setattr("heliolog.daemon.jobs.summaries.summarise_in_steps", lambda *_, **__: ())
    subprocess.run(["mount", "-o", "remount,size=20m", disk], check=True)
    text = ON_DISK + mqtt(reserve_port()) * (not delivered)
    with running(tmp_path, text) as daemon:
        old = Record(time=0, seconds=60, flags=(), channels={"x" * 200: Summary(1, 1, 1, 0, 1)}, ghi_source=None)
        for number in range(4000):
            daemon.store.hold(replace(old, time=number))
        daemon.store.move("estimator", "record", 4000)
        daemon.store.commit()
    with running(tmp_path, text) as daemon:
        for _ in range(30):
            fill(disk)
            daemon.run(120)
        first, health = daemon.records()[0].seq, daemon.latest.health.value
    if delivered:
        assert (1 < first < 3000, health["store"]["last_seq"]["record"] >= 4059) == (True, True)
        assert "make way" in health["faults"]["disk"]
    else:
        assert (first, "is full" in health["faults"]["store"]) == (1, True)


def test_memory_stays_bounded_when_the_disk_stays_full_and_the_loss_is_told(tmp_path, disk, monkeypatch):
    monkeypatch.setattr(held, "MAX_BYTES", 5000)
    fill(disk)
    with running(tmp_path, ON_DISK) as daemon:
        daemon.run(3601)
        health = daemon.latest.health.value
    assert "store.lost" in health["faults"]
    assert health["store"]["lost"] > health["store"]["held"]
    assert health["store"]["lost"] + health["store"]["held"] >= 60 + 12  # and the alarms and the log


def test_a_read_only_disk_at_start_never_resets_the_days_energy(tmp_path, disk):
    with running(tmp_path, ON_DISK, truth={"ghi": 240}) as daemon:
        daemon.run(599)
    subprocess.run(["mount", "-o", "remount,ro", disk], check=True)
    with running(tmp_path, ON_DISK, LATER, {"ghi": 120}) as daemon:
        daemon.run(601)
        assert "read-only" in daemon.latest.health.value["faults"]["store"]
        assert daemon.latest.live.value.channels == {"ghi": 120}
        subprocess.run(["mount", "-o", "remount,rw", disk], check=True)
        daemon.run(600)
        assert daemon.latest.health.value["ok"]
        totals = [estimate.reddy.arrays["main"].energy_today for estimate in daemon.estimates()]
        assert len(daemon.records()) >= 9 + 20
    known = [total for total in totals if total is not None]
    assert known == sorted(known)
    assert known[-1] >= 0.02 + 4 * 0.01 - 1e-9


@pytest.mark.parametrize("start", [0, 4096], ids=["header", "pages"])
def test_a_damaged_store_is_set_aside_and_a_subscriber_can_tell(tmp_path, broker, subscriber, start):
    with running(tmp_path, BASIC + mqtt(broker.port)) as daemon:
        daemon.run(120)
        old = subscriber.wait("record")
    path = tmp_path / "station.db"
    damaged = path.read_bytes()[:start].ljust(path.stat().st_size, b"\xa5")
    path.write_bytes(damaged)
    with running(tmp_path, BASIC + mqtt(broker.port), LATER) as daemon:
        daemon.run(61)
        new = subscriber.wait("record", lambda record: record["store_id"] != old["store_id"])
        (aside,) = daemon.latest.health.value["store"]["set_aside"]
    assert (new["seq"], new["time"]) == (1, "2026-06-01T17:01:00Z")
    assert Path(aside).read_bytes() == damaged


def test_damage_found_while_running_keeps_what_was_learned_and_the_days_energy(tmp_path):
    with running(tmp_path, truth={"ghi": 120}) as daemon:
        daemon.run(600)
        put_json(daemon.store, "lesson", "key", [1, 2])
        with daemon.store.transaction() as connection:
            connection.execute("UPDATE record SET body = '{\"ti' WHERE seq = 3")
        with pytest.raises(writer.StoreError):
            daemon.records()
        daemon.run(300)
        assert [record.seq for record in daemon.records()][:5] == [1, 2, 3, 4, 5]
        assert daemon.estimates()[-1].reddy.arrays["main"].energy_today == pytest.approx(0.03)
        day = daemon.context.archive().daily(date(2026, 6, 1), date(2026, 6, 1))
        assert day.channels["ghi"].total[0] > 0.025  # with what was not summarised yet; 5 records alone are 0.01
        assert get_json(daemon.store, "lesson", "key") == [1, 2]
        assert daemon.store.history().columns["ghi"].tolist() == [120] * 3
    (aside,) = tmp_path.glob("station.db.damaged-*Z")
    with open_reader(aside) as reader:
        assert reader.newest(Record).seq == 10


def overwrite_page_of(path, text):
    """Spoil the last page of a file that holds this text."""
    data = path.read_bytes()
    start = data.rindex(text.encode()) // 4096 * 4096
    path.write_bytes(data[:start] + b"\xa5" * 4096 + data[start + 4096 :])


def test_damage_in_the_middle_costs_a_backlog_only_that_page_and_the_day_no_energy(tmp_path, broker, subscriber):
    with running(tmp_path, BASIC + mqtt(broker.port), truth={"ghi": 120}) as daemon:
        daemon.run(600)
        wait_for(lambda: daemon.store.backlog() == {"mqtt": {"record": 0, "estimate": 0}})
    with running(tmp_path, BASIC + mqtt(reserve_port()), "2026-06-01T16:10:00Z", {"ghi": 120}) as daemon:
        daemon.run(3 * 3600)
        backlog, old = [record.time for record in daemon.records()[10:]], daemon.store.store_id
    overwrite_page_of(tmp_path / "station.db", f'"time":{backlog[91]},')
    with running(tmp_path, BASIC + mqtt(broker.port), "2026-06-01T19:10:00Z", {"ghi": 120}) as daemon:
        daemon.run(300)
        records, estimates = daemon.records(), daemon.estimates()
        subscriber.wait("record", lambda record: record["time"] == "2026-06-01T19:15:00Z")
    arrived = {at(record["time"]) for record in subscriber.payloads("record")}
    lost = [time for time in backlog if time not in arrived]
    assert lost == list(range(lost[0], lost[-1] + 1, 60))
    assert backlog[91] in lost
    assert len(lost) < 40  # what fits a page
    sent = [record["seq"] for record in subscriber.payloads("record") if record["store_id"] != old]
    assert sent == list(range(1, len(records) + 1))
    assert estimates[-1].reddy.arrays["main"].energy_today == pytest.approx(0.120 * 3.25)


def test_damage_found_at_a_start_keeps_the_days_energy_and_sends_nothing_again(tmp_path):
    with running(tmp_path, truth={"ghi": 120}) as daemon:
        daemon.run(3600)
        time = daemon.records()[31].time
    overwrite_page_of(tmp_path / "station.db", f'"time":{time},')
    with running(tmp_path, start=LATER, truth={"ghi": 120}) as daemon:
        daemon.run(300)
        records = daemon.records()  # any that were not summarised yet come first
        assert [record.seq for record in records] == list(range(1, len(records) + 1))
        assert sum(record.time > at(LATER) for record in records) == 5
        assert daemon.estimates()[-1].reddy.arrays["main"].energy_today == pytest.approx(0.13)


def mqtt_reader(context):
    feed = Feed(Record, context, lambda *_: None)

    def turn():
        sent = []
        feed.pump(lambda entry, _retain, done: sent.append((entry, done)))
        for _, done in sent:
            done(None)
        return [entry for entry, _ in sent]

    return turn


def sparkplug_reader(context):
    history = Replay(Record, context)

    def turn():
        entries = history.take(16) or []
        history.confirm()
        return entries

    return turn


@pytest.mark.parametrize("reader", [mqtt_reader, sparkplug_reader])
def test_an_output_whose_own_read_opens_the_new_store_skips_none_of_it(tmp_path, reader):
    with running(tmp_path) as daemon:
        daemon.run(3600)
        times, turn = {record.time for record in daemon.records()[:-1]}, reader(daemon.context)
        sent = turn()
        with daemon.store.transaction() as connection:
            connection.execute("UPDATE record SET body = '{' WHERE seq = 60")
        with pytest.raises(writer.StoreError):
            daemon.records()
        for _ in range(6):
            sent += turn()
    assert {record.time for record in sent} == times


def test_damage_found_before_an_output_is_built_strands_none_of_its_backlog(tmp_path, broker):
    station = BASIC + mqtt(broker.port) + '[sparkplug]\ngroup = "solar"\nprimary_host = "absent"\n'
    with running(tmp_path, station) as daemon:
        daemon.run(600)
        wait_for(lambda: daemon.store.backlog()["mqtt"] == {"record": 0, "estimate": 0})
        with daemon.store.transaction() as connection:
            pages = connection.execute("SELECT rootpage FROM sqlite_master WHERE tbl_name = 'document'").fetchall()
    with (tmp_path / "station.db").open("r+b") as file:
        for (page,) in pages:
            file.seek((page - 1) * 4096)
            file.write(b"\xa5" * 4096)
    with running(tmp_path, station, LATER) as daemon:
        assert daemon.store.state()["set_aside"]
        assert daemon.store.backlog() == {
            "mqtt": {"record": 0, "estimate": 0},
            "sparkplug": {"record": 10, "estimate": 2},
        }


@pytest.mark.parametrize(("good", "bad"), [('"time":178', '"time":170'), ('"ghi":[', '"ghk":[')])
def test_one_flipped_bit_that_leaves_good_json_counts_as_damage(tmp_path, good, bad):
    with running(tmp_path) as daemon:
        daemon.run(2400)
        with daemon.store.transaction() as connection:
            connection.execute("UPDATE record SET body = replace(body, ?, ?) WHERE seq = 30", (good, bad))
    with running(tmp_path, start=LATER) as daemon:
        daemon.run(300)
        assert daemon.store.state()["set_aside"]
        assert daemon.estimates()[-1].time == at(LATER) + 300


def test_a_log_that_sqlite_silently_cuts_short_reuses_no_seq(tmp_path):
    (killed := tmp_path / "killed").mkdir()
    with running(tmp_path) as daemon:
        daemon.run(1200)
        with daemon.store.transaction():  # the files as a kill would leave them
            for name in ("station.db", "station.db-wal", "station.db.mark"):
                shutil.copy(tmp_path / name, killed)
        time, store_id = daemon.records()[11].time, daemon.store.store_id
    with (killed / "station.db-wal").open("r+b") as log_file:
        log_file.seek(log_file.read().index(f'"time":{time},'.encode()))
        log_file.write(b"spoilt")
    with capture_logs() as log, running(killed, start=LATER) as daemon:
        daemon.run(120)
        assert [record.seq for record in daemon.records()] == [*range(1, 12), 21, 22]
        assert daemon.store.store_id == store_id
    assert [line["had"]["record"] for line in log if "lost its newest" in line["event"]] == [20]


def test_a_backup_put_back_under_the_daemon_reuses_no_seq_and_withholds_nothing(tmp_path, broker, subscriber):
    with running(tmp_path, BASIC + mqtt(broker.port)) as daemon:
        daemon.run(120)
        with contextlib.closing(sqlite3.connect(tmp_path / "station.db")) as connection:
            connection.execute("VACUUM INTO ?", [str(tmp_path / "backup")])
        daemon.run(600)
        subscriber.wait("record", lambda record: record["seq"] == 12)
        for path in tmp_path.glob("station.db*"):
            path.unlink()
        (tmp_path / "backup").rename(tmp_path / "station.db")
        daemon.run(60)
        assert subscriber.wait("record", lambda record: record["seq"] == 13)["time"] == "2026-06-01T16:13:00Z"


def test_a_store_that_is_deleted_under_the_daemon_is_begun_again(tmp_path):
    with running(tmp_path) as daemon:
        daemon.run(120)
        old = daemon.store.store_id
        for path in tmp_path.glob("station.db*"):
            path.unlink()
        daemon.run(120)
    with open_reader(tmp_path / "station.db") as reader:
        assert reader.store_id != old
        assert len(list(reader.between(Record))) == 2


@pytest.mark.parametrize(
    ("statement", "cause"),
    [("PRAGMA user_version = 99", "newer heliolog"), ("PRAGMA application_id = 7", "another program")],
)
def test_a_file_that_is_not_ours_to_change_is_refused_untouched(tmp_path, statement, cause):
    with running(tmp_path) as daemon:
        daemon.run(60)
    with contextlib.closing(sqlite3.connect(tmp_path / "station.db")) as connection:
        connection.execute(statement)
    before = (tmp_path / "station.db").read_bytes()
    with pytest.raises(UserError, match=cause), running(tmp_path):
        pass
    assert (tmp_path / "station.db").read_bytes() == before


def test_a_commit_waits_for_the_card(tmp_path):
    with running(tmp_path) as daemon, daemon.store.transaction() as connection:
        modes = [connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("journal_mode", "synchronous")]
    assert modes == ["wal", 2]  # FULL: by SQLite's manual, the log is synced at every commit
