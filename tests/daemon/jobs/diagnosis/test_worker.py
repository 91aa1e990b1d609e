"""The daemon's own diagnosis, on a store with a past."""

import numpy as np
from pytest import approx

from heliolog.daemon.archive.archive import Archive
from heliolog.daemon.archive.documents.diagnosis import DIAGNOSIS, DIAGNOSIS_DAY, DIAGNOSIS_KEY
from heliolog.daemon.archive.store import open_reader
from heliolog.daemon.archive.store.amending import open_writer
from heliolog.daemon.archive.store.reader import FOREVER
from heliolog.daemon.jobs.diagnosis.days import DigestedDays
from heliolog.daemon.jobs.diagnosis.worker import diagnose_stored_days
from heliolog.daemon.messages import Alarm
from heliolog.estimator.diagnosis.digest import digests
from tests.support.needs import wait_for
from tests.support.past import Past, record
from tests.support.station import SITE, running
from tests.support.sunshine import SARAGOSA, sunshine

STATION = (
    SITE
    + """
[timing]
sample_seconds = 30

[estimator]
ghi_channels = ["ghi", "ghi_spare"]

[[bus]]
name = "logger"
url = "/dev/simulated"
timeout = 5

[[device]]
name = "logger"
bus = "logger"
profile = "rsr-modbus"
positions = { ghi = 1, ghi_spare = 2 }
"""
)


def newest_result(store):
    return DIAGNOSIS.get(store, DIAGNOSIS_KEY)


def warnings(daemon):
    return {key for key, each in daemon.health.conditions().items() if each.channel}


def test_a_shadow_becomes_a_warning_and_a_flag_and_the_spare_stands_in(tmp_path):
    sky, past = sunshine(), Past(tmp_path, STATION)
    past.load(sky.series(ghi=sky.shaded(100, 14, 70), ghi_spare=sky.ghi))
    morning = int(sky.time[sky.behind(97, 2, 60)][-1]) + 86400
    truth = {"ghi": 90, "ghi_spare": 750}
    with running(tmp_path, STATION, morning, truth) as daemon:
        assert wait_for(lambda: warnings(daemon)) == {"shade.ghi"}
        daemon.run(420)
        newest = daemon.records()[-1]
        assert {name: each.flags for name, each in newest.channels.items()} == {"ghi": ("shaded",), "ghi_spare": ()}
        assert (newest.ghi_source, daemon.estimates()[-1].ghi) == ("ghi_spare", 750)
        (alarm,) = wait_for(lambda: daemon.store.after(Alarm, 0, 9))
        assert (alarm.kind, alarm.channel, alarm.severity) == ("shade", "ghi", "warning")
        truth["ghi"] = 900  # the sun shines through a gap
        daemon.run(120)
        assert "shaded" not in daemon.records()[-1].channels["ghi"].flags
    with running(tmp_path, STATION, morning + 600, {"ghi": 90, "ghi_spare": float("nan")}) as daemon:
        wait_for(lambda: "shade.ghi" in warnings(daemon))
        daemon.run(600)
        assert (daemon.estimates()[-1].ghi, "ghi_doubtful" in daemon.estimates()[-1].flags) == (90, True)
        assert [each.state for each in daemon.store.after(Alarm, 0, 9) if each.kind == "shade"] == ["raised"]


def test_a_correction_clears_the_warning(tmp_path):
    sky, past = sunshine(), Past(tmp_path, STATION)
    past.load(sky.series(ghi=sky.ghi * np.where(sky.day > 20, 0.9, 1), ghi_spare=sky.ghi))
    with running(tmp_path, STATION, sky.at(40.05), {"ghi": 0, "ghi_spare": 0}) as daemon:
        assert wait_for(lambda: warnings(daemon)) == {"gain.ghi"}
        assert newest_result(daemon.store).findings[0].percent == approx(-10, abs=1)
        past.correct(sky.at(20), sky.at(40), factor=1 / 0.9)
        daemon.run(660)
        wait_for(lambda: not warnings(daemon))
        assert newest_result(daemon.store).findings == ()


def test_a_station_is_diagnosed_only_from_its_third_day(tmp_path):
    sky, past = sunshine(days=3), Past(tmp_path, STATION)
    past.load(sky.series())
    with running(tmp_path, STATION, sky.at(1.99), {"ghi": 0, "ghi_spare": 0}) as daemon:
        daemon.run(1800)
    with open_reader(past.file) as store:
        assert newest_result(store) is None
    with running(tmp_path, STATION, sky.at(3.01), {"ghi": 0, "ghi_spare": 0}) as daemon:
        assert wait_for(lambda: newest_result(daemon.store)).days == 3


def each_day(past):
    with open_reader(past.file) as store:
        days = DigestedDays(Archive(store, past.config))
        return list(days.between(*days.extent()))


def test_a_digest_is_made_once_outlives_its_records_and_follows_a_backfill(tmp_path):
    sky, past = sunshine(days=3), Past(tmp_path, STATION)
    records = [record(int(time), 300, ghi=float(ghi)) for time, ghi in zip(sky.time, sky.ghi, strict=True)]
    past.store(records[:400] + records[450:], since=sky.start)
    with running(tmp_path, STATION, sky.at(3.01), {"ghi": 0, "ghi_spare": 0}) as daemon:
        assert wait_for(lambda: newest_result(daemon.store)).days == 3
    assert [is_new for _, _, is_new in each_day(past)] == [False] * 3
    past.store(records[400:450])
    past.sql("DELETE FROM record WHERE time <= ?", sky.at(1))
    assert [is_new for _, _, is_new in each_day(past)] == [False, True, False]
    assert [each.digest for _, each, _ in each_day(past)] == list(digests(sky.series(), SARAGOSA, ["ghi"]))
    past.sql("UPDATE document SET body = '{' WHERE kind = ?", DIAGNOSIS_DAY.name)
    assert [is_new for _, _, is_new in each_day(past)] == [True, True]


def test_short_records_and_a_change_of_their_length_make_one_digest(tmp_path):
    sky, past = sunshine(days=3), Past(tmp_path, STATION)
    noon = sky.at(0.5)
    short = [record(time, 10, ghi=500.0 + time % 20) for time in range(noon - 3590, noon + 1, 10)]
    past.store(short + [record(time, 300, ghi=700.0) for time in range(noon + 300, noon + 7201, 300)], since=sky.start)
    ((_, stored, _),) = each_day(past)
    values = stored.digest.values("ghi")
    assert values[np.isfinite(values)].tolist() == [505] * 12 + [700] * 24


def stored_digests(past):
    """Bring the stored digests up to date, and return them."""
    with open_writer(past.file) as store:
        diagnose_stored_days(Archive(store, past.config), store, FOREVER, lambda: None)
    return [day.document.digest for day in each_day(past)]


def test_a_digest_without_its_records_follows_corrections_and_their_withdrawal(tmp_path):
    sky = sunshine(days=3)
    past = Past(tmp_path, STATION)
    rows = zip(sky.time.tolist(), sky.ghi.tolist(), strict=True)
    past.store([record(time, 300, ghi=ghi, ghi_spare=ghi / 4) for time, ghi in rows], since=sky.start)
    whole_time = (sky.at(0), sky.at(3))
    measured = stored_digests(past)[0].values("ghi")

    def assert_shares(**shares):
        digest = stored_digests(past)[0]
        for name, share in shares.items():
            assert digest.values(name) == approx(share * measured, rel=5e-3, abs=0.01, nan_ok=True)

    halving = past.correct(*whole_time, factor=0.5)
    assert_shares(ghi=0.5)
    past.sql("DELETE FROM record WHERE time <= ?", sky.at(1))
    past.correct(*whole_time, factor=1.1)
    assert_shares(ghi=0.55, ghi_spare=0.25)
    swap = past.correct(*whole_time, action="rename", renamed_to="ghi_spare", swap=True)
    assert_shares(ghi=0.25, ghi_spare=0.55)
    past.correct(*whole_time, action="withdraw", withdraws=halving)
    assert_shares(ghi=0.25, ghi_spare=1.1)
    past.correct(*whole_time, action="withdraw", withdraws=swap)
    assert_shares(ghi=1.1, ghi_spare=0.25)
    past.load(sky.series(ghi=sky.ghi).rows(140, 150))
    assert_shares(ghi=1.1, ghi_spare=0.25)
    past.correct(*whole_time, action="exclude")
    assert_shares(ghi=np.nan, ghi_spare=0.25)
