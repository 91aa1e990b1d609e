import contextlib
import sqlite3
import subprocess
from pathlib import Path

import pytest

from heliolog.daemon.errors import UserError
from heliolog.daemon.messages import Record
from heliolog.daemon.store import open_reader, writer
from tests.support.needs import absent
from tests.support.station import BASIC, mqtt, running

LATER = "2026-06-01T17:00:00Z"
ON_DISK = BASIC + '[storage]\npath = "disk/station.db"\n'


@pytest.fixture
def disk(tmp_path):
    """A real file system of 2 MB."""
    folder = tmp_path / "disk"
    folder.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", folder], capture_output=True).returncode:
        absent("needs the right to mount a small file system")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def fill(folder):
    with contextlib.suppress(OSError):
        (folder / "filler").write_bytes(bytes(3_000_000))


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
        assert daemon.board.latest("health")["ok"]
        subscriber.wait("record", lambda record: record["seq"] == 131)
        times = [record.time for record in daemon.records()]
    assert times == list(range(times[0], times[0] + 131 * 60, 60))
    assert [record["seq"] for record in subscriber.payloads("record")] == list(range(1, 132))


def test_memory_stays_bounded_when_the_disk_stays_full_and_the_loss_is_told(tmp_path, disk, monkeypatch):
    monkeypatch.setattr(writer, "MAX_HELD_BYTES", 5000)
    fill(disk)
    with running(tmp_path, ON_DISK) as daemon:
        daemon.run(3601)
        health = daemon.board.latest("health")
    assert "store.lost" in health["faults"]
    assert health["store"]["lost"] > health["store"]["held"]
    assert health["store"]["lost"] + health["store"]["held"] == 60 + 12


def test_a_read_only_disk_at_start_never_resets_the_days_energy(tmp_path, disk):
    with running(tmp_path, ON_DISK, truth={"ghi": 240}) as daemon:
        daemon.run(599)
    subprocess.run(["mount", "-o", "remount,ro", disk], check=True)
    with running(tmp_path, ON_DISK, LATER, {"ghi": 120}) as daemon:
        daemon.run(601)
        assert "read-only" in daemon.board.latest("health")["faults"]["store"]
        assert daemon.board.latest("live").channels == {"ghi": 120}
        subprocess.run(["mount", "-o", "remount,rw", disk], check=True)
        daemon.run(600)
        assert daemon.board.latest("health")["ok"]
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
        (aside,) = daemon.board.latest("health")["store"]["set_aside"]
    assert (new["seq"], new["time"]) == (1, "2026-06-01T17:01:00Z")
    assert Path(aside).read_bytes() == damaged


def test_damage_found_while_running_keeps_what_was_learned_and_the_days_energy(tmp_path):
    with running(tmp_path, truth={"ghi": 120}) as daemon:
        daemon.run(600)
        daemon.store.put("lesson", "key", [1, 2])
        with daemon.store.transaction() as connection:
            connection.execute("UPDATE record SET body = '{\"ti' WHERE seq = 3")
        with pytest.raises(writer.StoreError):
            daemon.records()
        daemon.run(300)
        assert [record.seq for record in daemon.records()] == [1, 2, 3, 4, 5]
        assert daemon.estimates()[-1].reddy.arrays["main"].energy_today == pytest.approx(0.03)
        assert daemon.store.get("lesson", "key", list) == [1, 2]
        assert daemon.store.history().columns["ghi"].tolist() == [120] * 3
    (aside,) = tmp_path.glob("station.db.damaged-*Z")
    with open_reader(aside) as reader:
        assert reader.newest(Record).seq == 10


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
