"""The commands show of the stores of 0.2.0 what that release showed, and its backup restores."""

import gzip

import pytest

from tests.released.comparing import assert_unchanged, file_differences
from tests.released.frozen_station import RELEASE, Station
from tests.released.stored import TABLES
from tests.released.views import COMMANDS, GOLDEN, OUTPUT_VIEWS, UPGRADED_COMMANDS, command_view

CHANGED_BY_A_RESTORE = ("cursor", "amendment", "event")  # it notes itself in these


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return Station.as_released(tmp_path_factory.mktemp("released"))


@pytest.fixture(scope="module")
def upgraded(tmp_path_factory):
    return Station.as_upgraded(tmp_path_factory.mktemp("upgraded"))


@pytest.fixture
def backup(tmp_path):
    path = tmp_path / "backup"
    path.write_bytes(gzip.decompress((RELEASE / "backup.gz").read_bytes()))
    return path


def assert_as_released(name, text):
    assert_unchanged(name, file_differences(name, (GOLDEN / name).read_text(), text))


def test_every_golden_is_compared():
    assert {path.name for path in GOLDEN.iterdir()} == {*COMMANDS, *UPGRADED_COMMANDS, *OUTPUT_VIEWS}


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_shows_what_it_did_and_changes_nothing(released, name):
    before = released.store.read_bytes()
    assert_as_released(name, command_view(released, name, COMMANDS[name]))
    assert released.store.read_bytes() == before


@pytest.mark.parametrize("name", UPGRADED_COMMANDS)
def test_a_command_shows_what_it_did_across_an_upgrade(upgraded, name):
    assert_as_released(name, command_view(upgraded, name, UPGRADED_COMMANDS[name]))


def test_the_backup_restores_onto_a_new_card(released, backup, tmp_path):
    (tmp_path / "card").mkdir()
    restored = Station(tmp_path / "card")
    restored.command("restore", backup)
    for name in ("station.toml", "calibration.json", "profiles/acme.toml"):
        assert (restored.folder / name).read_bytes() == (RELEASE / name).read_bytes()
    for table in TABLES:
        held = released.sql(f"SELECT * FROM {table}")
        rows = restored.sql(f"SELECT * FROM {table}")
        if table in CHANGED_BY_A_RESTORE:
            rows = [row for row in rows if row in held]
        assert rows == held, table
    for name in ("records.csv", "every-1h.csv", "corrections.txt"):
        assert_as_released(name, command_view(restored, name, COMMANDS[name]))


def test_the_backup_can_be_exported_without_restoring_it(backup, tmp_path):
    station = Station.without_store(tmp_path)
    assert_as_released("every-1d.csv", station.command("export", "--every", "1d", "--store", backup))


def test_the_estimates_columns_have_one_order_whichever_release_made_the_first_row(upgraded):
    name = "upgrade-estimates-from-before.csv"
    from_before = command_view(upgraded, name, UPGRADED_COMMANDS[name]).splitlines()[0]
    assert from_before == (GOLDEN / "upgrade-estimates-from-after.csv").read_text().splitlines()[0]
