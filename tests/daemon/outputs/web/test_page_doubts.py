"""In a real browser: what the page of the present says of wrong data, and which figure it puts first."""

import re

import pytest

from heliolog.daemon.archive.documents.diagnosis import DIAGNOSIS, DIAGNOSIS_KEY, DiagnosisResult
from heliolog.daemon.archive.store.amending import append, open_writer
from heliolog.daemon.messages import Event
from heliolog.estimator.diagnosis.findings import Finding
from tests.daemon.outputs.web.browser import FITS, show
from tests.daemon.outputs.web.stations import HOSTILE
from tests.support.past import MAST
from tests.support.station import BASIC, MORNING, at

BEAM = f"""{BASIC}
[[device]]
name = "pyrheliometer"
bus = "rs485"
profile = "modbus"
address = 2
register = [{{ name = "dni", address = 0, unit = "W/m2" }}]
"""


def tile(browser, title):
    [found] = [text for text in browser.each(".tile") if text.startswith(title)]
    return found.removeprefix(title).strip()


def test_a_station_with_a_dead_sensor_is_never_green(serve, browser):
    with serve(truth=(truth := {"ghi": 0.1})) as site:
        site.daemon.run(61)
        show(browser, site)
        assert (browser.text("#verdict .warn"), tile(browser, "Global (GHI)")[-10:]) == ("1 warning", "not usable")
        site.daemon.run(600)
        show(browser, site)
        assert browser.text("#verdict .bad") == "1 fault"
        assert browser.text("#alarms .row").startswith("Dead, ghi fault 2026-06-01 11:0")
        assert "GHI in doubt" in tile(browser, "Beam (DNI)")
        assert tile(browser, "GHI today") == "\N{EN DASH} kWh/m² measured 0 % of daylight"
        truth["ghi"] = 800
        site.daemon.run(900)
        show(browser, site)
        assert browser.text("#verdict .good") == "Logging"
        assert "cleared after" in browser.text("#alarms .row")


def test_an_impossible_value_does_not_cost_a_chart_its_axis(serve, browser):
    with serve(truth=(truth := {"ghi": 800})) as site:
        site.daemon.run(290)
        truth["ghi"] = 7980
        site.daemon.run(311)
        show(browser, site)
        assert max(map(int, browser.each("#today text.level", "e.textContent"))) <= 1250
        assert "Left out 7980" in browser.text("#today .legend")
        assert tile(browser, "GHI today").startswith("0.07 ")  # 800 W/m2 for five minutes


def test_a_measured_beam_is_the_headline_until_its_sensor_is_unfit(serve, browser):
    with serve(BEAM, truth=(truth := {"ghi": 800, "dni": 777})) as site:
        site.daemon.run(301)
        show(browser, site)
        assert tile(browser, "Beam (DNI)").startswith("777 W/m² measured")
        truth["dni"] = 5000
        site.daemon.run(60)
        show(browser, site)
        assert "estimated" in (beam := tile(browser, "Beam (DNI)")) and beam.endswith("no usable measurement")


def test_each_kind_of_channel_is_shown_as_what_it_is(serve, browser):
    with serve(BASIC + MAST, truth={"ghi": 800, "wind_direction": 225, "rain": 2, "meter": 7}) as site:
        site.daemon.run(121)
        show(browser, site)
        rows = browser.each("#readings .row")
        assert {"wind_direction 225.0 ° SW", "rain 2 mm sum 6 mm in the last record of 60 s"} <= set(rows)
        assert "meter 7 kWh rose by 0 kWh in the last record of 60 s" in rows


def test_the_log_and_the_findings_are_shown_with_what_could_not_be_judged(serve, browser):
    now = at(MORNING)
    found = Finding("shade", "ghi", now - 86400, now, HOSTILE[0], ongoing=True)
    diagnosis = DiagnosisResult(now, 12, (found,), ("Too few clear days to judge the level.",))
    with serve() as site:
        with open_writer(site.daemon.store.path) as store:
            DIAGNOSIS.put(store, DIAGNOSIS_KEY, diagnosis)
            append(store, Event(time=now - 40 * 86400, kind="cleaning", text=HOSTILE[0] + HOSTILE[-1], channel="ghi"))
        show(browser, site, width=320)
        assert browser.each("#findings .row") == [
            f"Shade, ghi ongoing {HOSTILE[0]}",
            "Not judged undecided Too few clear days to judge the level.",
        ]
        assert browser.each("#log .row")[-1].startswith(f"Cleaning, ghi 2026-04-22 11:00 {HOSTILE[0]}")
        assert browser.evaluate(FITS)
        browser.follow("#log .row:last-child a")
        assert browser.text(".steps h2") == "Wednesday 22 April 2026"


def test_an_array_shows_its_best_irradiance_its_expected_power_and_the_next_hour(serve, browser):
    text = BEAM.replace('"dni"', '"poa_main"').replace("tilt = 31.07", "tilt = 31.07\nrated_kw = 100")
    with serve(text, truth={"ghi": 800, "poa_main": 765}) as site:
        site.daemon.run(601)
        show(browser, site, width=320)
        estimate = site.json()["estimate"]
        metrics = site.get("/metrics").body.decode()
    power, last = estimate["arrays"]["main"]["expected_power"], estimate["nowcast"][-1]
    shown, _, expected = tile(browser, "Array main").partition(" expected ")
    assert shown == "765 W/m² measured, over 5 min"
    assert float(expected.split()[0]) == pytest.approx(power, abs=0.0051)
    assert browser.each("#nowcast th")[:4] == ["11:15 +5 min", "11:25 +15 min", "11:40 +30 min", "12:10 +60 min"]
    figures = [int(each) for each in re.findall(r"\d+", browser.each("#nowcast tr")[3])[3:]]
    assert figures == pytest.approx([last["ghi"], last["ghi_low"], last["ghi_high"]], abs=0.501)
    assert browser.evaluate(FITS)
    assert 'best_irradiance_watts_per_square_meter{array="main",source="sensor"} 765\n' in metrics
    assert f'{{quantity="ghi_low",minutes="60"}} {last["ghi_low"]:g}\n' in metrics
