"""The daemon goes on from the store of 0.2.0, and each kind of document in it still has its effect."""

import csv
import io
import json

import pytest

from tests.released import views
from tests.released.comparing import assert_unchanged, file_differences
from tests.released.frozen_station import STATION_FILE, STOPPED, Station, edited, local, run_until, with_timing
from tests.released.sky import iso
from tests.support.needs import wait_for


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The store as it was before the daemon started."""
    return Station.as_released(tmp_path_factory.mktemp("released"))


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    return Station.as_released(tmp_path_factory.mktemp("resumed"))


@pytest.fixture(scope="module")
def resumed(station):
    return views.resume(station)


@pytest.mark.parametrize("name", views.OUTPUT_VIEWS)
def test_an_output_gives_what_it_did(resumed, name):
    assert_unchanged(name, file_differences(name, (views.GOLDEN / name).read_text(), resumed.views()[name]))


@pytest.mark.usefixtures("resumed")
def test_nothing_that_the_store_held_is_lost_or_rewritten(released, station):
    for table in ("about", "record", "estimate", "history", "revision", "alarm", "event", "correction", "imported"):
        assert set(released.sql(f"SELECT * FROM {table}")) <= set(station.sql(f"SELECT * FROM {table}")), table
    for keys in ("kind, key FROM document", "day FROM day_total", "day FROM summary", "seq FROM amendment"):
        assert set(released.sql(f"SELECT {keys}")) <= set(station.sql(f"SELECT {keys}")), keys


@pytest.mark.parametrize("stream", ["record", "estimate", "alarm"])
def test_mqtt_goes_on_from_its_cursor_without_a_gap(released, station, resumed, stream):
    [(delivered,)] = released.sql("SELECT seq FROM cursor WHERE output = 'mqtt' AND stream = ?", stream)
    [(newest,)] = station.sql(f"SELECT max(seq) FROM {stream}")
    assert [payload["seq"] for payload in resumed.payloads[stream]] == list(range(delivered + 1, newest + 1))


def test_the_days_energy_goes_on_from_its_total(resumed):
    *_, before, after = (estimate["arrays"]["wall"] for estimate in resumed.payloads["estimate"])
    assert before["energy_today"] > 3
    assert after["energy_today"] == pytest.approx(before["energy_today"] + after["poa_global"] / 12_000, abs=2e-5)


def test_the_parked_record_is_resumed(resumed):
    [record] = [record for record in resumed.payloads["record"] if record["time"] == iso(local("06-01 19:36"))]
    assert record["channels"]["ghi"]["count"] == 3  # two samples from before the stop, and one from after it


def test_the_alarms_that_stood_are_cleared_once_their_causes_are_gone(resumed):
    new_alarms = [alarm for alarm in resumed.payloads["alarm"] if alarm["time"] > iso(STOPPED)]
    changes = sorted((alarm["id"], alarm["state"]) for alarm in new_alarms)
    assert changes == [("device.logger", "cleared"), ("mqtt", "cleared"), ("webhook", "cleared")]


def test_the_adopted_constants_are_in_use(released, resumed):
    run = released.documents("calibration")["00000001"]
    expected = run["result"]["constants"] | {"source": "calibration", "adopted": run["adopted"]}
    assert resumed.payloads["meta"][-1]["constants"] == expected


def test_the_webhook_gets_what_it_missed_but_no_alarm_that_was_over_before_it_was_added(resumed):
    changes = [(alarm["id"], alarm["state"]) for alarm in resumed.webhook]
    assert changes[0] == ("calibration.spare", "raised")
    assert ("device.spare", "cleared") in changes
    assert ("sensor.ghi_2", "raised") not in changes


def test_the_monthly_report_is_not_mailed_again(resumed):
    assert resumed.mails == []


def test_sparkplug_counts_its_births_on(released, resumed):
    [number] = [metric.long_value for metric in resumed.birth.metrics if metric.name == "bdSeq"]
    assert number == released.documents("sparkplug")["session"]["next_bd_seq"] == 3


def test_health_still_counts_the_records_that_were_dropped_undelivered(resumed):
    assert resumed.payloads["health"][-1]["disk"]["dropped_undelivered"] == {"record": 5, "estimate": 0}


def test_the_forecast_has_its_weather_its_fit_and_its_scored_days(resumed):
    forecast = resumed.payloads["forecast"][0]
    assert forecast["weather_issued"] == iso(local("05-29 19:00"))  # although the weather folder is empty
    for array in forecast["arrays"].values():
        assert array["days_scored"] == 1
        assert array["calibrated"]  # which one day is too few for


def test_the_stored_diagnosis_is_in_the_report(released):
    report = released.command("report", "--month", "2026-05")
    assert "ghi_2 read nothing with the sun up on 2026-05-30" in report


def test_the_diagnosis_still_sees_a_day_whose_records_were_dropped(released):
    assert released.sql("SELECT min(time) FROM record")[0][0] > local("05-31 00:00")
    findings = json.loads(released.command("diagnose", "--json"))["findings"]
    assert [(finding["kind"], finding["start"][:10]) for finding in findings] == [("dead", "2026-05-30")]


def test_the_forecast_that_was_issued_for_today_is_scored_after_dusk(tmp_path):
    station = Station.as_released(tmp_path)
    issued = station.documents("forecast.issued.roof")["2026-06-01"]
    with station.running(with_timing(STATION_FILE, sample=900, record=1800, estimate=1800), STOPPED) as daemon:
        run_until(daemon, local("06-01 22:30"))
        scored = wait_for(lambda: station.documents("forecast.scored.roof").get("2026-06-01"), "the day's score")
    assert scored["forecast"] == issued["forecast"]


def test_the_logger_fills_the_gap_that_began_before_the_stop(tmp_path):
    station = Station.as_released(tmp_path)
    with station.running(STATION_FILE, STOPPED) as daemon:
        daemon.run(180)
    rows = csv.DictReader(io.StringIO(station.command("export", "--start", "2026-06-01T19:30")))
    filled = [row["time"] for row in rows if "backfilled" in row["flags"]]
    assert filled == [iso(local(f"06-01 19:{minute}")) for minute in (32, 33, 34, 35)]


def test_an_instrument_that_was_swapped_while_the_daemon_was_down_is_noticed(tmp_path):
    station = Station.as_released(tmp_path)
    with station.running(edited(STATION_FILE, {"A100": "B200"}), STOPPED):
        wait_for(lambda: "B200" in str(station.documents("identity")), "the new instrument to be remembered")
    [swap] = json.loads(station.command("events", "--kind", "swap", "--json"))["events"]
    assert swap["text"].startswith("spare was swapped: from serial number A100")
