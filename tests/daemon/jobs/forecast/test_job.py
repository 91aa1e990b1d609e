import json
import os

import jsonschema
import msgspec
import numpy as np
import pvlib
import pytest

from heliolog.config import load
from heliolog.daemon.archive.documents.forecast import scored_days
from heliolog.daemon.archive.store import Store
from heliolog.daemon.archive.store.revisions import revision_of
from heliolog.daemon.catalogue import catalogue_with
from heliolog.daemon.context import Context
from heliolog.daemon.jobs.forecast.job import build
from heliolog.daemon.messages import Estimate, Measured, ReddyBlock, Yield, iso
from heliolog.daemon.runtime.description import Description
from heliolog.daemon.runtime.health import Health
from heliolog.daemon.runtime.latest import Latest
from tests.support.needs import ROOT, wait_for
from tests.support.station import ARRAY, BASIC, SITE, mqtt, running
from tests.support.weather import DAY, HOUR, MIDNIGHT, as_csv, gridpoint, open_meteo, points, steady

NOON = MIDNIGHT + 12 * HOUR
FOLDER = '[forecast]\nfolder = "weather"\n'


class Desk:
    """The job alone, on a real store, with a clock that the test moves."""

    def __init__(self, folder, text, start=NOON):
        self.path, self.start, self.elapsed, self.store = folder / "station.toml", start, 0, None
        self.path.write_text(SITE + text)
        (folder / "weather").mkdir(exist_ok=True)
        self.restart()

    def restart(self):
        if self.store:
            self.store.close()
        config, self.latest, self.health = load(self.path), Latest(), Health()
        self.store = Store(config.storage.path, self, self.health)
        self.store.open(revision_of(config, {}, self.now()))
        self.job = build(
            Context(
                self.path,
                config,
                {},
                self,
                self.store,
                self.latest,
                self.health,
                Description(config, {}),
                catalogue_with(config),
            )
        )

    def now(self):
        return self.start + self.elapsed

    def monotonic(self):
        return self.elapsed

    def run(self, seconds=0):
        self.elapsed += seconds
        self.job.run()
        return json.loads(msgspec.json.encode(self.latest.forecast.value))

    def fault(self, key):
        return self.health.faults().get(f"forecast.{key}")

    def drop(self, name, text):
        path = self.path.parent / "weather" / name
        path.write_text(text)
        os.utime(path, (self.now(), self.now()))


@pytest.fixture
def desk(tmp_path):
    made = []
    yield lambda *arguments: made.append(Desk(tmp_path, *arguments)) or made[-1]
    made[-1].store.close()


def asking(server, source):
    return f'\n[forecast]\nsource = "{source}"\nurl = "{server.url}"\n'


def cloud(message, hour=36):
    return next(iter(message["arrays"].values()))["hours"][hour]["cloud_cover"]


def measure_a_day(station, flags=()):
    for time in range(MIDNIGHT + 300, MIDNIGHT + DAY, 300):
        sensor = {"main": Yield(300 if time <= NOON else None, 0, 0)}
        estimate = Estimate(
            **dict.fromkeys(("ghi_source", "dni", "dhi", "dni_low", "dni_high", "clear_sky_ghi")),
            **{"time": time, "seconds": 300, "flags": flags, "solar_zenith": 0, "ghi": 100, "model": "reddy"},
            arrays={"main": Yield(200, 0, 0)},
            reddy=ReddyBlock(None, None, {}),
            measured=Measured(None, None, {}, sensor),
        )
        station.store.hold(estimate)
    station.store.commit()


def test_a_subscriber_gets_today_and_tomorrow(tmp_path, server, broker, subscriber):
    server.replies = {"/v1": open_meteo(50)}
    text = BASIC.replace(ARRAY, ARRAY + "area = 20\nefficiency = 0.2\n") + mqtt(broker.port)
    with running(tmp_path, text + asking(server, "open-meteo")):
        message = subscriber.wait("forecast")
    assert (message["schema"], message["source"], message["flags"]) == (1, "open-meteo", ["uncalibrated"])
    assert message["credit"]["url"] == "https://open-meteo.com/"
    jsonschema.validate(message, json.loads((ROOT / "daemon/schemas/forecast.json").read_text()))
    hours, days = (message["arrays"]["main"][key] for key in ("hours", "days"))
    assert [day["date"] for day in days] == ["2026-06-01", "2026-06-02"]
    assert [hour["time"] for hour in hours] == [iso(MIDNIGHT + HOUR * n) for n in range(1, 49)]
    assert hours[12]["poa_global"] == pytest.approx(hours[12]["clear_sky"] * (1 - 0.74 * 0.5**1.91), abs=0.06)
    assert hours[12]["power"] == pytest.approx(hours[12]["poa_global"] * 4 / 1000, abs=0.001)
    assert days[1]["energy"] == pytest.approx(sum(hour["poa_global"] for hour in hours[24:]) / 1000, abs=0.001)
    assert 0 < days[1]["firm"] < days[1]["energy"] < days[1]["clear_sky"]


def test_a_rated_array_is_forecast_in_kilowatts_as_pvlib_has_them(tmp_path, server):
    server.replies = {"/v1": open_meteo(20)}
    text = BASIC.replace(ARRAY, ARRAY + "rated_kw = 100\ninverter_kw = 65\n") + asking(server, "open-meteo")
    with running(tmp_path, text) as daemon:
        block = wait_for(lambda: daemon.latest.forecast.value)["arrays"]["main"]
    hours = block["hours"][24:]
    for light, power in (("firm", "firm_expected_power"), ("poa_global", "expected_power")):
        poa = np.array([hour[light] for hour in hours])
        dc = pvlib.pvsystem.pvwatts_dc(poa, pvlib.temperature.faiman(poa, 20, 1), 100, -0.0037) * 0.86
        ac = pvlib.inverter.pvwatts(dc, 65 / 0.96)
        assert [hour[power] for hour in hours] == pytest.approx(ac, abs=0.01)
    assert ac.max() == pytest.approx(65) and block["days"][1]["expected_output"] == pytest.approx(ac.sum(), abs=0.05)
    assert "power" not in hours[0]


def test_open_meteos_radiation_is_forecast_and_survives_a_restart_without_a_network(desk, server):
    reply = json.loads(open_meteo(50))
    reply["hourly"]["shortwave_radiation"] = [640 if n == 37 else 0 for n in range(72)]
    server.replies = {"/v1": json.dumps(reply)}
    station = desk(asking(server, "open-meteo"))
    first = station.run()["arrays"]["horizontal"]
    assert first["scenario"] == "ghi-raw"
    assert [(hour["time"], hour["poa_global"]) for hour in first["hours"] if hour["poa_global"]] == [
        (iso(MIDNIGHT + 37 * HOUR), 640)
    ]
    server.replies = {}
    station.restart()
    assert station.run()["arrays"]["horizontal"] == first


def test_polling_goes_on_while_the_service_hangs(tmp_path, server):
    server.replies = {"/": lambda handler: server.done.wait(60)}
    with running(tmp_path, BASIC + asking(server, "nws"), truth={"ghi": 500}) as daemon:
        wait_for(lambda: server.requests, "the request")
        daemon.run(181)
        assert [record.channels["ghi"].count for record in daemon.records()] == [3, 3, 3]
        server.done.set()
        wait_for(lambda: "forecast.service" in daemon.health.faults(), "the fault")


def test_failures_back_off_and_success_returns_to_the_hour(desk, server):
    server.replies = {"/": (500, "", {})}
    station, asked = desk(asking(server, "open-meteo")), []
    for minute in range(250):
        if minute == 100:
            assert "answered 500" in station.fault("service")
            server.replies = {"/": open_meteo(50)}
        station.run(60)
        asked += [minute] * (len(server.requests) - len(asked))
    assert asked == [0, 1, 3, 7, 15, 31, 63, 123, 183, 243] and not station.fault("service")


def test_retry_after_is_kept_even_through_a_step_of_the_clock(desk, server):
    server.replies = {"/": (429, "", {"Retry-After": "7200"})}
    station = desk(asking(server, "open-meteo"))
    station.run()
    station.start += DAY
    station.run(7199)
    assert len(server.requests) == 1
    station.run(1)
    assert len(server.requests) == 2


def test_the_last_good_weather_ages_through_an_outage_and_a_restart(desk, server):
    server.replies = {"/points": points(server), "/grid": gridpoint(NOON - HOUR, 40, span="P7D")}
    station = desk(asking(server, "nws"))
    assert station.run()["weather_age_seconds"] == HOUR
    server.replies = {"/": (503, "", {})}
    station.restart()
    message = station.run(DAY)
    assert (message["weather_age_seconds"], message["flags"], cloud(message)) == (
        25 * HOUR,
        ["uncalibrated", "stale"],
        40,
    )
    message = station.run(2 * DAY)
    assert message["flags"] == ["uncalibrated", "stale", "missing"]
    assert message["arrays"]["horizontal"]["days"][1]["energy"] is None


def test_a_stale_reply_does_not_replace_a_newer_one(desk, server):
    server.replies = {"/points": points(server), "/grid": gridpoint(NOON, 40)}
    station = desk(asking(server, "nws"))
    station.run()
    server.replies["/grid"] = gridpoint(NOON - 89 * HOUR, 99)
    assert [cloud(station.run(HOUR)) for _ in range(3)] == [40, 40, 40]
    assert "stale forecast" in station.fault("service")


def test_dropped_files_refresh_the_forecast_and_a_bad_one_is_only_a_fault(desk):
    station = desk(FOLDER)
    assert (station.run()["source"], station.run()["flags"]) == (None, ["uncalibrated", "missing"])
    station.drop("a.json", open_meteo(20))
    assert cloud(station.run(60)) == 20
    station.drop("b.csv", "time,cloud_cover\nsoon,5\n")
    station.drop("c.json.part", open_meteo(99))
    assert cloud(station.run(60)) == 20 and "b.csv: line 2" in station.fault("folder")
    station.drop("b.csv", as_csv([steady(NOON + 100, NOON, 48, 70)]))
    message = station.run(60)
    assert (cloud(message, 8), cloud(message), message["credit"], station.fault("folder")) == (20, 70, None, None)


def test_old_and_future_files_are_passed_over_and_a_distant_one_is_flagged(desk):
    station = desk(FOLDER)
    station.drop("a.json", open_meteo(20).replace("31.1", "45.0"))
    station.run()
    station.drop("old.json", open_meteo(99, MIDNIGHT - 9 * DAY))
    station.drop("future.csv", as_csv([steady(NOON + DAY, NOON, 48, 70)]))
    message = station.run(60)
    assert (cloud(message), message["flags"]) == (20, ["uncalibrated", "distant_weather"])


def test_what_was_guessed_or_left_out_of_a_dropped_file_is_a_warning(desk):
    station = desk(FOLDER)

    def warning(heading, night):
        light = {hour: max(800 - 130 * abs(hour % 24 - 14.4), night) for hour in range(48)}
        rows = "".join(f"{iso(MIDNIGHT + HOUR * hour)},20,{ghi}\n" for hour, ghi in light.items())
        station.drop("a.csv", f"time,cloud_cover,{heading}\n{rows}")
        station.run(60)
        return station.health.published()["warnings"].get("forecast.ghi")

    assert "ghi is taken as means that end at their time" in warning("ghi", 0)
    assert "only the cloud cover is used" in warning("ghi_mean", 500)
    assert warning("ghi_mean", 0) is None


def test_a_missing_folder_is_a_fault(desk):
    station = desk('[forecast]\nfolder = "absent"\n')
    station.run()
    assert "absent cannot be read" in station.fault("folder")


@pytest.mark.parametrize(
    ("array", "name", "morning", "afternoon"), [(ARRAY, "main", 300, 200), ("", "horizontal", 100, 100)]
)
def test_a_day_is_scored_by_the_panels_sensor_and_else_by_the_estimate(desk, array, name, morning, afternoon):
    station = desk(array + FOLDER, MIDNIGHT - HOUR)
    station.drop("a.json", open_meteo(50, hours=24))
    station.run()
    measure_a_day(station)
    message = station.run(DAY + 2 * HOUR)
    issue = scored_days(name).get(station.store, "2026-06-01")
    assert issue.measured[11:13] == [morning, afternoon]
    block = message["arrays"][name]
    assert block["scores"]["bias"] == pytest.approx(issue.energy - issue.measured_energy, abs=0.001)
    assert "persistence" in message["flags"]
    assert block["days"][1]["energy"] == pytest.approx(issue.measured_energy, rel=0.01)


@pytest.mark.parametrize(
    ("flags", "latitude", "flag"),
    [((), "31.07", "persistence"), (("ghi_suspect",), "31.07", "missing"), ((), "39.0", "missing")],
)
def test_nothing_is_taken_from_unfit_ghi_or_from_another_site(desk, flags, latitude, flag):
    station = desk(FOLDER, MIDNIGHT + DAY + HOUR)
    measure_a_day(station, flags)
    station.path.write_text(SITE.replace("31.07", latitude) + FOLDER)
    station.restart()
    assert flag in station.run()["flags"]


@pytest.mark.parametrize("error", [-400 * DAY, 400 * DAY])
def test_a_file_that_was_first_seen_under_a_wrong_clock_is_used_once_it_is_right(desk, error):
    station = desk(FOLDER)
    station.drop("a.json", open_meteo(20))
    station.start += error
    assert "missing" in station.run()["flags"]
    station.start -= error
    message = station.run(60)
    assert (cloud(message), message["weather_age_seconds"]) == (20, 60)
