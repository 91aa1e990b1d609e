"""The station file changes between two runs."""

import msgspec
import pytest

from heliolog.config import StationFile
from heliolog.daemon.archive.store.revisions import enter, revision_of
from heliolog.daemon.messages import Estimate, Record
from heliolog.daemon.settings import site_of
from tests.support.broker import reserve_port
from tests.support.station import ARRAY, BASIC, MORNING, at, heliolog, mqtt, running

pytestmark = pytest.mark.usefixtures("never_stuck")
TRUTH = {"ghi": 300, "global": 300}  # below Reddy's curve, so five minutes add 0.025 kWh/m2 to any of his panels
STOP = at(MORNING) + 740


def total(estimate, array="main"):
    return estimate.reddy.arrays[array].energy_today


def timing(**keys):
    return BASIC.replace("sample_seconds = 20", "\n".join(f"{key}_seconds = {value}" for key, value in keys.items()))


# By table: the edit, and whether the open record is closed at the stop because its samples would mean something else.
CHANGES = {
    "station": [
        (('id = "test"', 'id = "other"'), True),
        (("31.07\nlong", "31.08\nlong"), True),
        (("-103.66", "-103.67"), True),
        (("815", "900"), True),
        (("America/Chicago", "America/Denver"), True),
    ],
    "timing": [
        (("sample_seconds = 20", "sample_seconds = 30"), True),
        (("sample_seconds = 20", "sample_seconds = 10\nrecord_seconds = 20"), True),
        (("sample_seconds = 20", "sample_seconds = 20\nrecord_seconds = 300"), True),
        (("sample_seconds = 20", "sample_seconds = 20\nestimate_seconds = 60"), True),
        (("sample_seconds = 20", "sample_seconds = 20\nestimate_seconds = 900"), True),
        (("sample_seconds = 20", "sample_seconds = 20\ntrust_clock = true"), True),
    ],
    "device": [
        (('name = "pyranometer"', 'name = "renamed"'), True),
        (('"hukseflux-sr05"', '"kipp-zonen-smp"'), True),
        (("channels =", "gain = { ghi = 2.0 }\nchannels ="), True),
        (("channels =", "address = 9\npoll_seconds = 60\nchannels ="), True),
    ],
    "bus": [(("timeout = 5", "timeout = 6\nbaudrate = 9600"), False)],
    "array": [(("tilt = 31.07", "tilt = 10\nazimuth = 170\nalbedo = 0.5\narea = 10\nefficiency = 0.2"), False)],
    "estimator": [(("[timing]", '[estimator]\nmodel = "disc"\ntransposition = "isotropic"\n[timing]'), False)],
    "storage": [(("[timing]", "[storage]\nkeep_days = 1\nmax_megabytes = 20\n[timing]"), False)],
    "calibration": [(("[timing]", "[calibration]\nenabled = false\n[timing]"), False)],
    "alarms": [(("[timing]", "[alarms]\ndelay_seconds = 10\n[timing]"), False)],
}
# These reach no record, estimate or total. Their own tests change them between runs.
OTHER_TABLES = {
    "profiles",
    "email",
    "report",
    "diagnosis",
    "forecast",
    "mqtt",
    "sparkplug",
    "sunspec",
    "homeassistant",
    "web",
}


def test_every_table_is_accounted_for():
    assert {field.name for field in msgspec.structs.fields(StationFile)} <= {*CHANGES, *OTHER_TABLES}


@pytest.mark.parametrize(("table", "edit", "cuts"), [(table, *each) for table, row in CHANGES.items() for each in row])
def test_a_change_is_dated_and_costs_no_sample_and_no_energy(tmp_path, table, edit, cuts):
    with running(tmp_path, truth=TRUTH) as daemon:
        daemon.run(740)
    with running(tmp_path, BASIC.replace(*edit), STOP, TRUTH) as daemon:
        daemon.run(1060)
        records, last, (old, new) = daemon.records(), daemon.estimates()[-1], daemon.store.revisions()
    assert (new.time, {table, "bus"} >= {*new.changes_from(old)} >= {table}) == (STOP, True)
    before = [record for record in records if record.revision == old.seq]
    assert (before[-1].time, before[-1].flags) == ((STOP, ("cut_short",)) if cuts else (STOP - 20, ()))
    assert sum(record.channels["ghi"].count for record in before) == (38 if cuts else 36)
    assert [record.time for record in records] == sorted({record.time for record in records})
    assert (last.time, total(last)) == (at(MORNING) + 1800, pytest.approx(0.15))


def test_a_restart_with_the_same_file_is_no_change(tmp_path):
    with running(tmp_path) as daemon:
        again = revision_of(daemon.context.config, daemon.description.meta.channels, STOP)
        with daemon.store.transaction() as connection:
            assert enter(connection, again) == daemon.store.revision == 1


def test_a_half_filled_record_is_closed_where_it_stopped_and_never_in_the_future(tmp_path):
    with running(tmp_path, timing(sample=10, record=600, estimate=600), truth=TRUTH) as daemon:
        daemon.run(130)
    with running(tmp_path, timing(sample=1, record=2, estimate=2), at(MORNING) + 132, TRUTH) as daemon:
        daemon.run(4)
        found = [(each.time - at(MORNING), each.seconds, each.flags) for each in daemon.records()]
        assert total(daemon.estimates()[-1]) == pytest.approx(300 * 134 / 3.6e6, abs=1e-6)
    assert found == [(130, 130, ("cut_short",)), (134, 2, ()), (136, 2, ())]


def test_a_time_zone_that_is_added_does_not_make_yesterdays_total_todays(tmp_path):
    """Midnight is at 07:00 UTC without the zone, and at 05:00 with it."""
    without = BASIC.replace('timezone = "America/Chicago"', "")
    for text, start, ghi in ((without, MORNING, 300), (without, "2026-06-02T05:30Z", 0)):
        with running(tmp_path, text, start, {"ghi": ghi}) as daemon:
            daemon.run(600)
            assert total(daemon.estimates()[-1]) >= 0.05
    with running(tmp_path, BASIC, "2026-06-02T05:45Z", {"ghi": 0}) as daemon:
        daemon.run(600)
        assert total(daemon.estimates()[-1]) == 0


def test_an_array_that_is_added_starts_from_nothing_and_says_so(tmp_path):
    with running(tmp_path, truth=TRUTH) as daemon:
        daemon.run(600)
    with running(tmp_path, BASIC + ARRAY.replace("main", "new"), at(MORNING) + 600, TRUTH) as daemon:
        daemon.run(600)
        last = daemon.estimates()[-1]
    assert (total(last), total(last, "new")) == (0.1, 0.05)
    assert last.arrays["new"].coverage_today == pytest.approx(last.arrays["main"].coverage_today / 2, abs=0.001)


def test_nothing_from_the_old_site_is_used_at_the_new_one_and_all_of_it_back_at_the_old(tmp_path):
    moved, fresh, later = BASIC.replace("31.07\nlong", "39.0\nlong"), tmp_path / "fresh", at(MORNING) + 1200
    fresh.mkdir()
    with running(tmp_path) as daemon:
        daemon.run(740)
        home = site_of(daemon.context.config)
    found = []
    for folder in (tmp_path, fresh):
        with running(folder, moved, later) as daemon:
            daemon.run(600)
            site = site_of(daemon.context.config)
            estimates = [each.unplaced() for each in daemon.store.between(Estimate, site=site)]
            found.append((estimates, daemon.store.history(site=site).time.tolist()))
    assert found[0] == found[1]
    assert len(found[0][0]) == 2
    with running(tmp_path, BASIC, later + 900) as daemon:
        assert len(daemon.store.history(site=home).time) == 2
        assert len(list(daemon.store.between(Record, site=home))) == 13


def test_a_new_id_over_a_backlog_is_warned_of_before_and_after_the_start(tmp_path):
    text = BASIC + mqtt(reserve_port())
    with running(tmp_path, text) as daemon:
        daemon.run(120)
    (tmp_path / "station.toml").write_text(renamed := text.replace('"test"', '"other"'))
    done = heliolog("check", "--config", tmp_path / "station.toml")
    assert (done.returncode, "station.id: the id was 'test'" in done.stdout) == (0, True)
    with running(tmp_path, renamed, STOP) as daemon:
        assert "put it back" in daemon.health.published()["warnings"]["station"]
