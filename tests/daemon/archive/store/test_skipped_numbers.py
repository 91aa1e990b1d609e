"""A restore on a new card skips over a million numbers, which nothing may take for a million rows."""

import contextlib

import pytest
from msgspec.structs import replace

from heliolog.config import load
from heliolog.daemon.archive.store import Store, StoreError
from heliolog.daemon.archive.store.backup import read_backup, write_backup
from heliolog.daemon.archive.store.cursor import Cursor
from heliolog.daemon.archive.store.restoring import restore_store
from heliolog.daemon.archive.store.retention import Retention
from heliolog.daemon.messages import Record
from heliolog.daemon.runtime.health import Health
from heliolog.daemon.runtime.simulated_clock import SimulatedClock
from tests.support.disks import fill, mounted
from tests.support.past import record
from tests.support.station import BASIC

DAY = 86400
BACKED_UP = 2 * 1440  # records, one for each minute since 1970


def add_records(store, minutes):
    for minute in minutes:
        store.hold(record(60 * minute, ghi=500))
    store.commit()


def minutes_in(store):
    return [stored.time // 60 for stored in store.each_after(Record)]


@contextlib.contextmanager
def restored_on_a_new_card(tmp_path, folder):
    """Yield a store with two days of restored records, and ten new ones."""
    with contextlib.closing(Store(tmp_path / "old.db", SimulatedClock(0), Health())) as old:
        add_records(old, range(1, BACKED_UP + 1))
    write_backup(old.path, {}, tmp_path / "backup")
    restore_store(read_backup(tmp_path / "backup"), folder / "new.db", {})
    with contextlib.closing(Store(folder / "new.db", SimulatedClock(0), Health())) as store:
        add_records(store, range(BACKED_UP + 1, BACKED_UP + 11))
        assert store.last_seq["record"] > 1_000_000
        yield store


@pytest.fixture
def store(tmp_path):
    with restored_on_a_new_card(tmp_path, tmp_path) as restored:
        yield restored


def retain(store, now, **limits):
    path = store.path.with_name("station.toml")
    path.write_text(BASIC)
    config = load(path)
    config = replace(config, storage=replace(config.storage, **limits))
    Retention(config, store, SimulatedClock(now), Health()).run()


@pytest.mark.parametrize(("keep_days", "kept"), [(365, BACKED_UP + 10), (1, 1440)])
def test_after_a_jump_of_the_clock_age_drops_only_rows_that_enough_others_have_followed(store, keep_days, kept):
    retain(store, 2 * 365 * DAY, keep_days=keep_days)
    assert len(minutes_in(store)) == kept


def test_the_size_limit_spares_the_newest_thousand_records(store):
    retain(store, 2 * DAY, max_megabytes=0.01)
    assert len(minutes_in(store)) == 1000


def test_a_full_disk_spares_the_newest_thousand_records(tmp_path):
    with mounted(tmp_path / "disk", "tmpfs", "size=8m") as disk, restored_on_a_new_card(tmp_path, disk) as store:
        store.all_follow()
        fill(disk)
        long_record = record(60 * 3000, **{"x" * 1000: 500})
        for _ in range(1000):  # They need more room than all of the old ones have.
            store.hold(long_record)
        store.commit()
        assert minutes_in(store)[0] > 1
        assert len(minutes_in(store)) >= 1000


def test_the_backlog_counts_records(store):
    cursor = Cursor(store, "mqtt", Record)
    for delivered, waiting in ((0, BACKED_UP + 10), (BACKED_UP, 10), (store.last_seq["record"] - 3, 3)):
        cursor.acknowledge(delivered)
        assert store.backlog()["mqtt"]["record"] == waiting


def test_a_cursor_reads_across_the_skip_and_does_not_wait_for_numbers_that_have_no_row(store):
    cursor = Cursor(store, "mqtt", Record)
    cursor.sent = BACKED_UP - 1
    assert [read.time // 60 for read in cursor.read(3, cursor.last_seq)] == [2880, 2881, 2882]
    cursor.sent = BACKED_UP
    assert (cursor.read(3, up_to=5000), cursor.sent) == ([], 5000)


def test_a_damaged_store_hands_on_the_undelivered_records_from_before_the_skip(store):
    Cursor(store, "mqtt", Record).acknowledge(BACKED_UP - 5)
    with store.transaction() as connection:
        connection.execute("UPDATE record SET body = '{' WHERE seq = 1")
    with pytest.raises(StoreError):
        minutes_in(store)
    assert minutes_in(store) == list(range(BACKED_UP - 4, BACKED_UP + 11))
