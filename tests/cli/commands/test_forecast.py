import csv
import io
import re
import time

import numpy as np
import pytest
from click.testing import CliRunner

from heliolog.cli import heliolog
from heliolog.config import load
from heliolog.daemon.archive.store import Store
from heliolog.daemon.jobs.forecast.scoring import Forecaster
from heliolog.daemon.messages import iso
from heliolog.daemon.runtime.clock import Clock
from heliolog.daemon.runtime.health import Health
from heliolog.estimator import Plane, Site
from heliolog.estimator.forecast.greenwood import clear_sky
from tests.support.needs import shared
from tests.support.station import ARRAY, SITE
from tests.support.weather import DAY, MATRIX, PLANE, Climate, as_csv, open_meteo, serving

PLACE = ("--latitude", 31.07, "--longitude", -103.66, "--elevation", 815)
COLUMNS = ["time", "cloud_cover", "relative_humidity", "clear_sky", "poa_global", "firm"]
CLIMATE = Climate(40)


def forecast(*arguments, status=0):
    result = CliRunner().invoke(heliolog, ["forecast", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pfm.txt").write_text(MATRIX)
    (tmp_path / "typo.csv").write_text("time,cloud_cover\n2026-06-01T12:00Z,5\n2062-06-01T13:00Z,5\n")
    (tmp_path / "past.csv").write_text(as_csv(CLIMATE.issues))
    measured = "".join(f"{iso(t)},{value:.1f}\n" for t, value in zip(CLIMATE.hours, CLIMATE.poa, strict=True))
    (tmp_path / "ghi.csv").write_text("time,ghi\n" + measured)
    (tmp_path / "poa.csv").write_text("time,poa_main\n" + measured)


def test_a_file_gives_a_row_for_each_of_its_hours_and_a_picture(tmp_path):
    result = forecast("pfm.txt", *PLACE, "--scenario", "3.6-annual", "--plot", "out.png")
    found = rows(result.stdout)
    assert list(found[0]) == COLUMNS
    assert (found[0]["time"], found[-1]["time"]) == ("2026-06-01T13:00:00Z", "2026-06-03T04:00:00Z")
    hour = {key: float(value) for key, value in found[4].items() if key != "time"}  # half way from FW to SC
    assert (hour["cloud_cover"], hour["relative_humidity"]) == (30, 100)
    assert hour["poa_global"] == pytest.approx(0.7 * hour["clear_sky"], abs=0.06)
    assert "uncalibrated" in result.stderr and re.search(r"2026-06-02  \d.\d\d kWh/m2, firm", result.stderr)
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("pattern", ["nws_gridpoint*", "open_meteo*", "pfm_GYX*", "pfm_SGX*", "pfm_VEF*"])
def test_each_saved_reply_is_forecast_whatever_the_date(pattern):
    result = forecast(next(shared("data/forecast-samples").glob(pattern)), *PLACE)
    found = rows(result.stdout)
    assert len(found) >= 24 and "km from the site" in result.stderr
    assert all(0 <= float(row["firm"]) <= float(row["poa_global"]) <= float(row["clear_sky"]) for row in found)


def test_without_a_file_the_configured_service_gives_today_and_tomorrow(tmp_path):
    with serving() as server:
        server.replies = {"/v1": open_meteo(30, int(time.time()) - 2 * DAY, 144)}
        table = f'[forecast]\nsource = "open-meteo"\nurl = "{server.url}"\n'
        (tmp_path / "s.toml").write_text(SITE + ARRAY + '[[array]]\nname = "wall"\ntilt = 90\n' + table)
        result = forecast("--config", "s.toml")
        server.replies = {"/v1": (503, "", {})}
        assert "answered 503; try again later" in forecast("--config", "s.toml", status=2).stderr
    found = rows(result.stdout)
    assert list(found[0]) == [*COLUMNS, "clear_sky_wall", "poa_global_wall", "firm_wall"]
    assert 47 <= len(found) <= 49 and "open-meteo.com" in result.stderr


def test_the_picture_gives_the_printed_totals(tmp_path):
    printed = re.findall(r"([\d.]+) kWh/m2, firm ([\d.]+)", forecast("past.csv", *PLACE, "--plot", "f.svg").stderr)
    drawn = re.findall(r"<!-- ([\d.]+) kWh/m² -->.*?<!-- firm ([\d.]+) -->", (tmp_path / "f.svg").read_text(), re.S)
    assert len(printed) > 10 and drawn == printed


def test_a_label_for_the_weather_is_not_silently_ignored():
    assert "--label is not used" in forecast("pfm.txt", *PLACE, "--label", "start").stderr


def test_a_station_file_brings_what_its_daemon_has_learnt(tmp_path):
    (tmp_path / "s.toml").write_text(SITE + ARRAY + "[forecast]\n")
    config = load(tmp_path / "s.toml")
    store = Store(config.storage.path, Clock(), Health())
    forecaster = Forecaster("main", PLANE, config, store, CLIMATE.measure)
    tomorrow = [forecaster.advance(each.issued, each)[1] for each in CLIMATE.issues][-1]
    store.close()
    (tmp_path / "last.csv").write_text(as_csv(CLIMATE.issues[-1:]))
    result = forecast("last.csv", "--config", "s.toml")
    assert "calibrated on" in result.stderr
    assert [float(row["firm"]) for row in rows(result.stdout)[:24]] == tomorrow.firm.tolist()


def test_a_backtests_tables_agree_with_its_rows_and_the_measurements(tmp_path):
    text = forecast(
        "past.csv", *PLACE, "--backtest", "poa.csv", "--warm-up", 20, "-o", "o.csv", "--plot", "b.svg"
    ).stdout
    found = rows((tmp_path / "o.csv").read_text())
    issued = np.array([float(row["poa_global"]) for row in found]).reshape(-1, 24).sum(axis=1) / 1000
    measured = CLIMATE.poa.reshape(-1, 24).sum(axis=1) / 1000
    for name, values in (("forecast", issued), ("persistence", measured[19:-1])):
        days, rmse, relative = map(float, re.search(rf"^{name} +(\S+) +(\S+) +(\S+)", text, re.M).groups())
        assert (days, rmse) == pytest.approx((20, np.sqrt(np.mean((values - measured[20:]) ** 2))), abs=0.002)
        assert relative == pytest.approx(100 * np.sqrt(np.mean((values / measured[20:] - 1) ** 2)), abs=0.1)
    for part in ("By scenario", "3.8-monthly", "By month", "Jul", "By hour", "12-13", "By cloudiness", "80-100"):
        assert part in text
    assert "firm met" in (tmp_path / "b.svg").read_text()


@pytest.mark.parametrize(
    ("more", "title"), [((), "on horizontal, as measured"), (("--tilt", 40), "tilt 40, as estimated from ghi")]
)
def test_a_backtest_scores_ghi_on_the_horizontal_unless_a_plane_is_given(more, title):
    assert title in forecast("past.csv", *PLACE, "--backtest", "ghi.csv", "--warm-up", 30, *more).stdout


def test_forecasts_without_issue_times_are_backtested_with_a_warning(tmp_path):
    (tmp_path / "plain.csv").write_text(re.sub(r"(?m)^[^,]*,", "", as_csv(CLIMATE.issues)))
    result = forecast("plain.csv", *PLACE, "--backtest", "poa.csv", "--warm-up", 30)
    assert "10 days from 2026-07-01" in result.stdout and "without an issue time" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "there is no weather"),
        (("absent.json",), "absent.json: cannot be read"),
        (("poa.csv",), "poa.csv: is not a weather forecast"),
        (("typo.csv",), "skips more than a year after 2026-06-01"),
        (("pfm.txt", "--array", "mian"), "did you mean 'main'"),
        (("pfm.txt", "--warm-up", 3), "only for a backtest"),
        (("past.csv", "--backtest", "ghi.csv"), "shorter --warm-up"),
        (("pfm.txt", "--backtest", "ghi.csv", "-o", "ghi.csv"), "would overwrite"),
        (("--backtest", "ghi.csv"), "needs past forecasts"),
    ],
)
def test_a_mistake_exits_2_with_its_fix(arguments, message):
    assert message in forecast(*arguments, *PLACE, status=2).stderr


def test_a_forecast_of_ghi_alone_is_used_from_the_first_day(tmp_path):
    result = forecast("ghi.csv", *PLACE, "--tilt", 0)
    found, lit = rows(result.stdout), clear_sky(CLIMATE.hours, Site(*PLACE[1::2]), Plane(0)) > 0
    assert [row["time"] for row in found] == [iso(hour) for hour in CLIMATE.hours]
    assert [float(row["poa_global"]) for row in found] == pytest.approx(CLIMATE.poa * lit, abs=0.11)
    assert {row["cloud_cover"] for row in found} == {""}
    assert "scenario ghi-raw" in result.stderr and "means that end at their time" in result.stderr


def test_a_span_chooses_the_hours_and_a_backtests_days_without_changing_them():
    span = "--start", "2026-07-02", "--end", "2026-07-05"  # days that start at 07:00 UTC
    found = rows(forecast("past.csv", *PLACE, *span).stdout)
    assert (found[0]["time"], len(found)) == ("2026-07-02T08:00:00Z", 72)
    backtest = "past.csv", *PLACE, "--backtest", "poa.csv", "--warm-up", 30, "-o", "-"
    whole, part = (rows(forecast(*backtest, *more).stdout) for more in ((), span))
    assert len(part) == 72 and part == [row for row in whole if "2026-07-02" <= row["date"] < "2026-07-05"]
    assert "scored days run from" in forecast(*backtest, "--start", "2027-01-01", status=2).stderr


def test_a_label_moves_means_of_ghi_by_their_hour():
    result = forecast("ghi.csv", *PLACE, "--label", "start")
    assert rows(result.stdout)[0]["time"] == iso(CLIMATE.hours[1]) and "not used" not in result.stderr


def test_options_for_ghi_are_said_to_be_unused_only_where_they_are():
    assert "not used" not in forecast("ghi.csv", *PLACE, "--label", "instant").stderr
    assert "--unit is not used" in forecast("ghi.csv", *PLACE, "--unit", "J/cm2").stderr


def test_folsom_is_forecast_as_well_as_the_docs_say():
    """The shortest of the three archives; benchmarks/forecast.py runs them all."""
    past, measured = (shared(f"data/forecast/folsom_{name}.csv.gz") for name in ("forecast", "measured"))
    result = forecast(past, "--backtest", measured, "--latitude", 38.642, "--longitude", -121.148, "--elevation", 100)
    pattern = r"(\S+) of persistence's and .*\nFirm \(P90\) met on (\S+) % of days and in (\S+) %"
    persistence, days, hours = map(float, re.search(pattern, result.stdout).groups())
    assert persistence <= 0.52 and 86 <= days <= 94 and 86 <= hours <= 94
    assert "ghi is taken as instants" in result.stderr


def test_a_rated_array_has_its_expected_power_and_energy(tmp_path):
    (tmp_path / "station.toml").write_text(SITE + ARRAY + "rated_kw = 100\n")
    result = forecast("pfm.txt", "--config", "station.toml")
    last_day = sum(float(row["expected_power"]) for row in rows(result.stdout) if row["time"] > "2026-06-02T06")
    assert (
        float(re.findall(r"([\d.]+) kWh AC", result.stderr)[0]) == pytest.approx(last_day, abs=0.1) and last_day > 400
    )
