import threading

import pytest
from msgspec.structs import replace

from heliolog.daemon.archive.archive import Archive
from heliolog.daemon.archive.store import StoreError
from heliolog.daemon.messages import Estimate
from heliolog.daemon.outputs.web import today
from tests.daemon.outputs.web.stations import timed
from tests.support.needs import wait_for
from tests.support.past import Past, energy
from tests.support.station import BASIC, MORNING, at

COARSE = timed(100, 300, 300)


def points(day, values):
    return {at(day["first"]) + n * day["seconds"]: value for n, value in enumerate(values) if value is not None}


def measured(site):
    day = site.json()["today"]
    return points(day, day["ghi"].get("measured", []))


def test_the_curves_are_the_stored_estimates_and_a_restart_keeps_them_and_leaves_a_gap(serve):
    with serve(COARSE) as site:
        site.daemon.run(901)
    with serve(COARSE, start="2026-06-01T17:00:00Z") as site:
        status = site.json()
        assert (status["ok"], status["estimate"]["time"]) == (True, "2026-06-01T16:20:00Z")
        assert status["ages"]["estimate"] == {"seconds": 2400, "stale": True}
        site.daemon.run(601)
        day, estimates = site.json()["today"], [each for each in site.daemon.estimates() if each.ghi is not None]
    assert day["complete"]
    assert len(estimates) >= 5
    for curve, read in [
        (day["ghi"]["measured"], lambda each: each.ghi),
        (day["dni"]["estimated"], lambda each: each.dni),
        (day["arrays"]["main"]["estimated"], lambda each: each.arrays["main"].poa_global),
    ]:
        assert points(day, curve) == pytest.approx({each.time: read(each) for each in estimates}, abs=0.501)


def test_todays_total_follows_a_correction_and_takes_in_an_imported_morning(serve, tmp_path):
    with serve(truth={"ghi": 600}) as site:
        site.daemon.run(601)
        assert site.json()["today"]["ghi_total"] == pytest.approx(0.1, abs=1e-4)
        past = Past(tmp_path, site.daemon.path.read_text())
        past.correct(at(MORNING), at(MORNING) + 300, factor=2)
        assert site.json()["today"]["ghi_total"] == pytest.approx(0.15, abs=1e-4)
        past.load(morning := past.sunshine(1, 3600).rows(0, 11))
        day = site.json()["today"]
    assert (day["ghi_total"], day["ghi_coverage"]) == (pytest.approx(0.15 + energy(morning), abs=1e-4), 1)


def test_a_gap_that_a_logger_fills_later_is_drawn(serve):
    with serve(COARSE, truth={"ghi": 600}) as site:
        site.daemon.run(301)
        [estimate] = site.daemon.estimates()
        assert list(measured(site)) == [estimate.time]
        site.daemon.store.hold(replace(estimate.unplaced(), time=estimate.time - 3600, flags=("backfilled",)))
        site.daemon.store.commit()
        assert list(measured(site)) == [estimate.time - 3600, estimate.time]


def test_a_quick_restart_does_not_blank_the_days_energy(serve):
    with serve() as site:
        site.daemon.run(301)
        before = site.json()["estimate"]
    with serve(start="2026-06-01T16:05:30Z") as site:
        status = site.json()
    assert before["arrays"]["main"]["energy_today"] > 0
    assert (status["estimate"], status["ages"]["estimate"]) == (before, {"seconds": 30, "stale": False})


def test_the_day_turns_at_the_stations_midnight(serve):
    with serve(COARSE, start="2026-06-02T04:50:00Z", truth={"ghi": -2}) as site:
        site.daemon.run(301)
        assert (site.json()["today"]["date"], measured(site)) == ("2026-06-01", {at("2026-06-02T04:55:00Z"): -2})
        site.daemon.run(600)
        assert (site.json()["today"]["date"], measured(site)) == ("2026-06-02", {at("2026-06-02T05:05:00Z"): -2})


def test_the_day_that_ends_summer_time_has_25_hours(serve):
    with serve(start="2026-11-01T18:00:00Z") as site:
        day = site.json()["today"]
    assert len(day["ghi"]["clear_sky"]) == 25 * 12
    assert day["utc_offsets"][1:] == [{"from": "2026-11-01T07:00:00Z", "seconds": -6 * 3600, "name": "CST"}]


def test_hourly_estimates_fit_a_zone_that_is_off_the_hour(serve):
    text = timed(1200, 3600, 3600).replace("America/Chicago", "Asia/Kathmandu")
    with serve(text, start="2026-06-01T17:00:00Z", truth={"ghi": 500}) as site:
        site.daemon.run(3601)
        assert measured(site) == {at("2026-06-01T18:00:00Z"): 500}
        site.daemon.run(3600)
        assert measured(site) == {at("2026-06-01T19:00:00Z"): 500}


def test_fast_estimates_are_averaged(serve):
    with serve(timed(10, 10, 10), truth=(truth := {"ghi": 400})) as site:
        site.daemon.run(145)
        truth["ghi"] = 600
        site.daemon.run(456)
        assert len(site.json()["today"]["ghi"]["measured"]) == 288
        assert list(measured(site).values()) == [500, 600]


def test_the_curves_follow_a_correction_over_several_requests_if_time_is_short(serve, tmp_path, monkeypatch):
    past = Past(tmp_path, COARSE)
    past.load(past.sunshine(12, 3600, start=at(MORNING) - 13 * 86400))
    with serve(COARSE, truth={"ghi": 600}) as site:
        site.daemon.run(601)
        published = site.json()["estimate"]
        monkeypatch.setattr(today, "BUDGET_SECONDS", -1)
        past.correct(at(MORNING), at(MORNING) + 300, factor=0.5)
        answers = [site.json()["today"]["complete"] for _ in range(12)]
        assert (answers[0], answers[-1]) == (False, True)
        assert list(measured(site).values()) == [300, 600]
        assert site.json()["estimate"] == published


def test_each_estimate_is_read_from_the_archive_once(serve, monkeypatch):
    def noting(archive, kind, *span, **options):
        for entry in entries(archive, kind, *span, **options):
            if kind is Estimate and threading.current_thread().name == "web":
                read.append(entry.seq)
            yield entry

    read, entries = [], Archive.entries
    monkeypatch.setattr(Archive, "entries", noting)
    with serve(COARSE) as site:
        for _ in range(3):
            site.daemon.run(301)
            for _ in range(3):
                site.json()
    assert read == [1, 2, 3]


def test_the_page_goes_on_while_the_store_fails_and_catches_up_after(serve, monkeypatch):
    def fail(*_):
        raise StoreError("disk I/O error")

    monkeypatch.setattr(today, "RETRY_SECONDS", 0.1)
    with serve(COARSE) as site:
        site.daemon.run(301)
        assert len(measured(site)) == 1
        site.daemon.run(300)
        with monkeypatch.context() as broken:
            broken.setattr(site.daemon.store, "query", fail)
            status = site.json()
            assert (status["today"]["complete"], len(measured(site))) == (False, 1)
            assert status["estimate"]["time"] == "2026-06-01T16:10:00Z"
        wait_for(lambda: site.json()["today"]["complete"])
        assert len(measured(site)) == 2


def test_a_correction_is_drawn_although_the_store_failed_when_it_was_noticed(serve, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise StoreError("disk I/O error")

    monkeypatch.setattr(today, "RETRY_SECONDS", 0)
    with serve(COARSE, truth={"ghi": 600}) as site:
        site.daemon.run(601)
        assert list(measured(site).values()) == [600, 600]
        Past(tmp_path, COARSE).correct(at(MORNING), at(MORNING) + 300, factor=0.5)
        with monkeypatch.context() as broken:
            broken.setattr(Archive, "amended_spans", fail)
            site.json()
        wait_for(lambda: list(measured(site).values()) == [300, 600])


def test_curves_go_on_after_the_clock_is_set_back(serve):
    with serve(COARSE) as site:
        site.daemon.run(301)
        assert list(measured(site)) == [at("2026-06-01T16:05:00Z")]
        site.daemon.clock.step(-7200)
        site.daemon.run(600)
        assert at("2026-06-01T14:15:00Z") in measured(site)


def test_an_array_that_was_renamed_this_morning_is_left_out(serve):
    with serve() as site:
        site.daemon.run(301)
    with serve(BASIC.replace('"main"', '"roof"'), start="2026-06-01T16:06:00Z") as site:
        assert {name: list(each) for name, each in site.json()["today"]["arrays"].items()} == {"roof": ["clear_sky"]}


@pytest.mark.parametrize("model", ["ashrae", "rest2"])
def test_the_clear_sky_is_that_of_the_estimates_and_reaches_to_sunset(serve, model):
    with serve(f'{COARSE}[estimator]\nclear_sky = "{model}"\n') as site:
        site.daemon.run(301)
        day, [estimate] = site.json()["today"], site.daemon.estimates()
    clear = points(day, day["ghi"]["clear_sky"])
    assert clear[estimate.time] == pytest.approx(estimate.clear_sky_ghi, abs=0.6)
    assert clear[at("2026-06-02T01:00:00Z")] > clear[at("2026-06-02T02:10:00Z")] == 0
