"""The page in a real browser, which believes that it is in Tokyo."""

import pytest

from heliolog.cli.demo.broker import free_port
from tests.daemon.outputs.web.browser import FITS, show
from tests.daemon.outputs.web.stations import HOSTILE, IMPATIENT, forecast, hostile, timed
from tests.support.needs import wait_for
from tests.support.station import BASIC, mqtt

DASH = "\N{EN DASH}"
STEADY = {"ghi": 812.34}


def sleep_for_a_minute(browser):
    """What a page sees when its phone wakes."""
    browser.evaluate("{ const now = Date.now; Date.now = () => now() + 60000; }")
    return browser.evaluate("document.dispatchEvent(new Event('visibilitychange')); verdict.innerText")


def test_by_day_it_shows_the_figures_in_the_stations_time_and_loads_nothing_else(serve, browser):
    with serve(truth=STEADY) as site:
        site.daemon.run(601)
        show(browser, site)
        estimate = site.daemon.estimates()[-1]
        assert browser.text("#about").startswith("Mon 1 Jun, 11:10:00 CDT · 31.07° N, 103.66° W")
        assert (browser.text("#verdict"), browser.text(".notice")[:9]) == ("Logging", "Simulated")
        figures = [float(text) for text in browser.each(".tile b")]
        assert figures[:3] == pytest.approx([812, estimate.dni, estimate.arrays["main"].poa_global], abs=0.501)
        assert figures[3] == pytest.approx(estimate.arrays["main"].energy_today, abs=0.0051)
        assert figures[4] == pytest.approx(812.34 / 6000, abs=0.0051)
        # Ten minutes of the 257 since sunrise. The GHI's daylight is counted in whole quarters, as in a report: 250.
        assert browser.each(".tile .badge") == ["3 % of daylight", "4 % of daylight"]
        assert browser.text("#readings .row") == "ghi 812.3 W/m²"
        assert browser.each("#today h3") == ["Global (GHI)", "Beam (DNI)", "Array main", "Diffuse (DHI)"]
        assert browser.each("#today path.band", "e.getBBox().height > 0") == [True]
        assert {url for url in browser.requests() if not url.startswith((site.url, "data:"))} == set()


def test_it_refreshes_itself_and_the_arrow_keys_keep_their_place_in_a_curve(serve, browser):
    with serve(truth=(truth := {"ghi": 700})) as site:
        show(browser, site)
        assert browser.text("#verdict") == "Starting"
        site.daemon.run(290)
        truth["ghi"] = 300
        site.daemon.run(311)
        wait_for(
            lambda: "11:05\N{EN DASH}11:10 · Measured 300" in browser.each(".plot", "e.ariaValueText")[0], "a refresh"
        )
        browser.evaluate("document.querySelector('.plot').focus()")
        browser.press("ArrowLeft")
        site.daemon.run(300)
        sleep_for_a_minute(browser)
        wait_for(lambda: "11:15:00" in browser.text("#about"), "another refresh")
        assert browser.evaluate("document.activeElement.ariaValueText").startswith(
            "11:00\N{EN DASH}11:05 · Measured 700"
        )


def test_pointing_at_one_chart_reads_out_that_time_in_all_of_them(serve, browser):
    with serve(truth=STEADY) as site:
        site.daemon.run(901)
        show(browser, site)
        [curve] = browser.each("path.measured", "e.getBoundingClientRect().toJSON()")
        browser.call(
            "Input.dispatchMouseEvent", type="mouseMoved", x=curve["x"] + curve["width"] / 2, y=curve["y"] + 20
        )
        wait_for(lambda: [text[:5] for text in browser.each(".chart .heading p")] == ["11:05"] * 4, "the cursor")
        browser.press("Escape")
        assert [text[:5] for text in browser.each(".chart .heading p")] == ["11:10"] * 4


def test_an_outage_is_a_gap_in_the_line(serve, browser):
    with serve(timed(100, 300, 300), truth=STEADY) as site:
        site.daemon.run(590)
    with serve(timed(100, 300, 300), start="2026-06-01T16:30:00Z", truth=STEADY) as site:
        site.daemon.run(601)
        show(browser, site)
        assert browser.each("path.measured", "e.getAttribute('d').split('M').length - 1") == [2]


@pytest.mark.parametrize(
    ("latitude", "start"),
    [("31.07", "2026-06-02T04:55:00Z"), ("85", "2026-12-21T18:00:00Z")],
    ids=["midnight", "polar"],
)
def test_the_night_is_calm_and_dark_on_a_phone(serve, browser, latitude, start):
    with serve(BASIC.replace("latitude = 31.07", f"latitude = {latitude}"), start=start, truth={"ghi": -0.3}) as site:
        site.daemon.run(301)
        show(browser, site, width=320, scheme="dark")
        assert (browser.text("#verdict"), browser.text("#now .heading .badge")) == ("Logging", "night")
        assert browser.each(".tile b") == ["0", "0", "0", *(["0.00"] if latitude == "85" else [DASH]) * 2]
        assert browser.each(".tile h3")[-2] == f"Energy {'today' if latitude == '85' else 'Mon 1 Jun'}, main"
        assert browser.evaluate("getComputedStyle(document.body).backgroundColor.match(/\\d+/g).every(n => n < 50)")
        assert browser.evaluate(FITS)


def test_a_dead_instrument_and_a_lost_broker_are_named_and_no_old_value_stands_in(serve, browser):
    with serve(IMPATIENT + mqtt(free_port()), truth=STEADY) as site:
        site.daemon.run(290)
        site.daemon.simulated.silent.add("pyranometer")
        site.daemon.clock.in_sync = False
        site.daemon.run(311)
        wait_for(lambda: "mqtt" in site.json()["faults"])
        show(browser, site)
        assert browser.evaluate("document.title") == "3 faults · test · heliolog"
        assert "Instrument pyranometer: no reply" in browser.text("#faults")
        assert browser.each(".tile b")[:3] == ["\N{EN DASH}"] * 3
        assert browser.text("#readings .row") == "ghi no reply\N{EN DASH} W/m²"
        assert browser.text("#instruments .badge.bad").startswith("down for")
        state, _, backlog = browser.each("#system .row")[0].partition(" backlog: ")
        assert state == "MQTT broker not connected"
        assert {"2 estimates", "10 records"} <= set(backlog.split(", "))
        assert "not synchronised" in browser.text(".notice.warn")


def test_readings_that_have_stopped_are_marked_with_their_age(serve, browser):
    with serve(truth=STEADY) as site:
        site.daemon.run(301)
        site.silence("live", "estimate")
        site.daemon.run(600)
        show(browser, site)
        assert "Readings have stopped" in browser.text("#faults")
        assert browser.each("#now .badge.bad") == ["Estimate 10 min old", "10 min old"]
        assert set(browser.each(".tile b", "getComputedStyle(e).textDecorationLine")) == {"line-through"}


def test_a_daemon_that_is_gone_is_announced_until_it_is_back(serve, browser):
    with serve(truth=STEADY) as site:
        site.daemon.run(21)
        show(browser, site)
    assert sleep_for_a_minute(browser) in ("Refreshing", "No contact")
    banner = wait_for(lambda: browser.text("#silence"), "the alarm")
    assert banner.startswith("No contact with the station for") and "11:00:20 CDT" in banner
    assert browser.evaluate("document.title").startswith("No contact")
    assert browser.each(".tile b", "getComputedStyle(e).textDecorationLine") == ["line-through"]
    with serve(port=site.port, start="2026-06-01T16:10:00Z", truth=STEADY):
        wait_for(lambda: not browser.text("#silence"), "the alarm to end")
        assert "11:10:00" in browser.text("#about")


def test_names_from_the_station_file_stay_text_and_fit_a_phone(serve, browser):
    with serve(hostile()) as site:
        site.daemon.run(301)
        site.daemon.health.fault(f"device.{HOSTILE[0]}", "</script><img src=x>")
        site.daemon.latest.forecast.post(forecast(credit={"text": HOSTILE[0], "url": "javascript:window.hacked=1"}))
        show(browser, site, width=320)
        assert browser.text("h1") == HOSTILE[0]
        for part in ("#readings", "#instruments", "#today"):
            assert set(HOSTILE) <= set(browser.each(f"{part} bdi", "e.textContent"))
        assert browser.evaluate("[window.hacked ?? 0, document.images.length, document.scripts.length]") == [0, 0, 2]
        assert browser.each("#forecast a") == []
        assert browser.evaluate(FITS)


def test_a_forecast_comes_with_its_credit_and_its_doubts(serve, browser):
    with serve() as site:
        site.daemon.latest.forecast.post(forecast(flags=["stale"]))
        show(browser, site)
        assert browser.each("#forecast a", "[e.innerText, e.href]") == [
            ["Weather by Example", "https://weather.example/"]
        ]
        assert browser.text("#forecast .badge.warn") == "The weather data is old"
        assert browser.each("#forecast h3") == ["Today, main", "Tue 2 Jun, main"]
        assert browser.each("#forecast .figure") == ["6.0 kWh/m² expected · 3.5 firm", "6.1 kWh/m² expected"]
        site.daemon.clock.step(2 * 86400)
        show(browser, site)
        assert "days that have passed" in browser.text("#forecast")
