import zoneinfo
from datetime import date

import numpy as np
import pytest
from msgspec.structs import replace

from heliolog.cli.forecast import report
from heliolog.cli.forecast.backtest import walk
from heliolog.daemon.archive.documents import MemoryDocuments
from heliolog.daemon.archive.documents.forecast import issued_days, scored_days
from heliolog.daemon.archive.store import Store, StoreError
from heliolog.daemon.jobs.forecast import past_forecasts as module
from heliolog.daemon.jobs.forecast.day_forecast import hours_of, scenarios_of
from heliolog.daemon.jobs.forecast.scoring import Forecaster
from heliolog.daemon.runtime.clock import Clock
from heliolog.daemon.runtime.health import Health
from heliolog.estimator import Plane, Series
from tests.support.documents import put_json
from tests.support.weather import DAY, HOUR, MIDNIGHT, PLANE, Climate, station, steady

CLIMATE = Climate(45)


@pytest.fixture
def store(tmp_path):
    opened = Store(tmp_path / "station.db", Clock(), Health())
    yield opened
    opened.close()


def forecaster_on(documents, measure=CLIMATE.measure, plane=PLANE, **keys):
    return Forecaster("main", plane, station(**keys), documents, measure)


def live(forecaster, issues):
    return [forecaster.advance(each.issued, each)[1] for each in issues]


def kept(documents, kind):
    return dict({"issued": issued_days, "scored": scored_days}[kind]("main").items(documents))


def walked(climate, **keys):
    return walk(climate.issues, Series(climate.hours, HOUR, {"poa": climate.poa}), station(**keys), PLANE)


def test_it_starts_from_the_thesis_and_is_calibrated_after_thirty_scored_days():
    forecaster, states = forecaster_on(MemoryDocuments()), {}
    for weather in CLIMATE.issues:
        tomorrow = forecaster.advance(weather.issued, weather)[1]
        cautious = tomorrow.day_firm == pytest.approx(0.3 * tomorrow.energy)
        states[forecaster.days_scored] = tomorrow.scenario, cautious
    assert (states[9], states[10], states[29]) == (("3.7-albuquerque", True), ("blend", True), ("blend", True))
    assert not states[33][1] and not states[40][1]


def test_it_finds_the_sites_law_and_keeps_the_promise_of_firm():
    trials, forecaster = walked(Climate(330), refit_days=30)
    assert forecaster.fit.coefficients.correlations["3.8-annual"][0] == pytest.approx((0.8, 2, 0.5), abs=0.12)
    assert scenarios_of(forecaster.fit)[0] in ("3.8-annual", "blend")
    judged = report.judged(trials, 40)
    days, (hours, _) = report.daily(judged), report.hourly(judged, station().station.zone)
    assert report.rmse(days["forecast"], days["measured"]) < 1.2 * 0.05 * days["clear"].mean()
    assert 85 < report.firm_met(days) < 96 and 85 < report.firm_met(hours) < 96


def test_no_forecast_depends_on_its_own_day_or_a_later_one():
    changed = Climate(45)
    changed.poa[24 * 35 :] *= 0.3
    (first, _), (second, _) = walked(CLIMATE, refit_days=1), walked(changed, refit_days=1)
    for a, b in zip(first[:36], second[:36], strict=True):
        assert replace(a.issue, measured=[]) == replace(b.issue, measured=[])
        np.testing.assert_equal(a.baselines, b.baselines)
    assert first[-1].issue.forecast != second[-1].issue.forecast


def test_a_daemon_restarted_every_day_issues_what_the_backtest_does(store):
    issued = [live(forecaster_on(store), [weather])[0] for weather in CLIMATE.issues]
    trials, _ = walked(CLIMATE)
    assert [(each.forecast.tolist(), each.firm.tolist()) for each in issued] == [
        (each.issue.forecast, each.issue.firm) for each in trials
    ]


def test_the_forecast_that_is_scored_is_the_last_before_midnight():
    documents = MemoryDocuments()
    forecaster = forecaster_on(documents)
    for hour, cloud in ((-9, 10), (-1, 20), (3, 30), (12, 40)):
        forecaster.advance(MIDNIGHT + hour * HOUR, steady(MIDNIGHT + hour * HOUR, MIDNIGHT, 24, cloud))
    forecaster.advance(MIDNIGHT + DAY, None)
    assert max(kept(documents, "scored")["2026-06-01"].cloud) == 0.2 and not kept(documents, "issued")


@pytest.mark.parametrize(("hour", "scored"), [(3, 1), (9, 0)])
def test_a_days_first_forecast_counts_only_if_it_comes_before_dawn(hour, scored):
    forecaster = forecaster_on(MemoryDocuments())
    forecaster.advance(MIDNIGHT + hour * HOUR, steady(MIDNIGHT, MIDNIGHT, 24, 50))
    forecaster.advance(MIDNIGHT + DAY, None)
    assert forecaster.days_scored == scored


@pytest.mark.parametrize(("hour", "scored"), [(2, 1), (12, 0)])
def test_a_day_is_scored_despite_a_gap_at_night_but_not_by_day(hour, scored):
    forecaster = forecaster_on(
        MemoryDocuments(), lambda hours: np.where(hours == hours[hour], np.nan, CLIMATE.measure(hours))
    )
    live(forecaster, CLIMATE.issues[:1])
    forecaster.advance(MIDNIGHT + DAY, None)
    assert forecaster.days_scored == scored


def test_steps_of_the_clock_neither_rescore_a_day_nor_lose_the_record(store):
    forecaster = forecaster_on(store)
    live(forecaster, CLIMATE.issues[:14])
    forecaster.advance(MIDNIGHT + 14 * DAY, None)
    before = kept(store, "scored"), forecaster.fit
    for now in (0, MIDNIGHT + 4000 * DAY, MIDNIGHT + 3 * DAY - HOUR, MIDNIGHT + 14 * DAY):
        forecaster.advance(now, steady(MIDNIGHT + 3 * DAY - HOUR, MIDNIGHT + 3 * DAY, 24, 99))
    assert (kept(store, "scored"), forecaster.fit) == before and len(before[0]) == 14


def test_old_days_are_dropped(monkeypatch):
    monkeypatch.setattr(module, "KEEP_DAYS", 12)
    documents = MemoryDocuments()
    live(forecaster_on(documents), CLIMATE.issues[:20])
    assert list(kept(documents, "scored")) == [f"2026-06-{day:02}" for day in range(7, 19)]


def test_another_plane_or_source_starts_afresh_and_another_scenario_only_earns_firm_again():
    documents, last = MemoryDocuments(), CLIMATE.issues[-1:]
    live(forecaster_on(documents), CLIMATE.issues)
    pinned, moved, other = (
        forecaster_on(documents, scenario="3.5-monthly"),
        forecaster_on(documents, plane=Plane(10)),
        forecaster_on(documents, source="nws"),
    )
    for forecaster in (pinned, moved, other):
        live(forecaster, last)
    assert (scenarios_of(pinned.fit)[0], pinned.fit.day_margin) == ("3.5-monthly", None)
    assert (moved.days_scored, other.days_scored, moved.fit.days, other.fit.days) == (0, 0, 0, 0)


def test_an_impossible_hour_spoils_its_day_whether_measured_now_or_stored_before(store):
    def faulty(hours):
        return np.where(hours == MIDNIGHT + 3 * DAY + 12 * HOUR, 6553.5, CLIMATE.measure(hours))

    live(forecaster_on(store, faulty), CLIMATE.issues[:8])
    scored = kept(store, "scored")
    assert len(scored) == 5 and "2026-06-04" not in scored
    scored_days("main").put(store, "2026-06-04", replace(scored["2026-06-03"], measured=[6553.5] * 24))
    live(forecaster := forecaster_on(store), CLIMATE.issues[8:9])
    assert forecaster.days_scored == forecaster.fit.days == 6


def test_documents_of_a_later_version_are_passed_over(store):
    put_json(
        store,
        "forecast.fit",
        "main",
        {"version": 3, "basis": forecaster_on(store).fit.basis, "setting": "auto", "days": 9},
    )
    forecaster = forecaster_on(store)
    live(forecaster, CLIMATE.issues[:1])
    assert forecaster.fit.days == 0 and len(kept(store, "issued")) == 1


def test_a_failing_store_stops_the_learning_but_not_the_forecast(monkeypatch):
    def refuse(*arguments):
        raise StoreError("disk full")

    documents = MemoryDocuments()
    forecaster = forecaster_on(documents)
    live(forecaster, CLIMATE.issues[:2])
    with monkeypatch.context() as patch:
        patch.setattr(documents, "transaction", refuse)
        assert all(each.energy > 0 for each in live(forecaster, CLIMATE.issues[2:4]))
    live(forecaster, CLIMATE.issues[4:5])
    assert list(kept(documents, "scored")) == ["2026-06-01", "2026-06-02"]


def test_expired_weather_gives_way_to_the_last_measured_day_and_then_to_nulls():
    forecaster, weather = forecaster_on(MemoryDocuments()), steady(MIDNIGHT, MIDNIGHT, 240, 0)
    assert forecaster.advance(MIDNIGHT + 3 * DAY, weather)[1].flags() == []
    tomorrow = forecaster.advance(MIDNIGHT + 3 * DAY + HOUR, weather)[1]
    share = CLIMATE.poa[48:72].sum() / forecaster.clear_day(date(2026, 6, 3)).clear.sum()
    assert tomorrow.flags() == ["persistence"]
    assert tomorrow.forecast == pytest.approx(tomorrow.day.clear * share, abs=0.06)
    unknown = forecaster.advance(MIDNIGHT + 60 * DAY, weather)[1]
    assert unknown.flags() == ["missing"] and np.isnan([unknown.energy, unknown.day_firm, unknown.firm[12]]).all()


def test_weather_without_humidity_calibrates_on_cloud_cover_alone():
    forecaster = forecaster_on(MemoryDocuments())
    days = live(
        forecaster,
        [steady(each.issued, int(each.cloud.time[0]), 25, each.cloud.values[0], None) for each in CLIMATE.issues],
    )
    assert scenarios_of(forecaster.fit)[0][:3] in ("3.5", "3.7") and forecaster.fit.day_margin
    assert days[-1].flags() == ["no_humidity"] and days[-1].energy > 0


def test_a_polar_night_is_forecast_as_nothing_and_teaches_nothing():
    config = station()
    config = replace(config, station=replace(config.station, latitude=-85.0))
    forecaster = Forecaster("main", PLANE, config, MemoryDocuments(), lambda hours: 0.0 * hours)
    assert [each.energy for each in live(forecaster, CLIMATE.issues[:3])] == [0, 0, 0] and forecaster.days_scored == 0


@pytest.mark.parametrize(
    ("zone", "day", "count"),
    [
        ("America/Chicago", date(2026, 3, 8), 23),
        ("America/Chicago", date(2026, 11, 1), 25),
        ("Asia/Kolkata", date(2026, 1, 1), 24),
    ],
)
def test_a_local_day_has_its_own_count_of_whole_hours(zone, day, count):
    hours, following = (hours_of(each, zoneinfo.ZoneInfo(zone)) for each in (day, day.replace(day=day.day + 1)))
    assert len(hours) == count and not (hours % HOUR).any() and following[0] == hours[-1] + HOUR
