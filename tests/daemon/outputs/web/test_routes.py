import contextlib
import re
import socket
import subprocess
import sys

import pytest

from heliolog.config import ConfigError
from heliolog.daemon import validation
from heliolog.daemon.outputs.web.http_server import HttpServer
from heliolog.daemon.outputs.web.metrics import FAMILIES
from heliolog.daemon.outputs.web.status import LiveStatus
from tests.daemon.outputs.web.stations import HOSTILE, IMPATIENT, hostile
from tests.support.needs import ROOT, wait_for
from tests.support.station import BASIC, mqtt, running

STEADY = {"ghi": 812.34}

# The grammar of Prometheus's text format, version 0.0.4.
LABEL = r'([a-z_]+)="((?:[^"\\\n]|\\["\\n])*)"'
SAMPLE = re.compile(rf"(?P<name>[a-z_]+)(?:\{{(?P<labels>{LABEL}(?:,{LABEL})*)}})? (?P<value>-?[0-9.e+-]+)")


def scrape(site):
    """Samples by name and label values. Each must be well formed, unique and under its own TYPE line."""
    found, family = {}, None
    for line in site.get("/metrics").body.decode().removesuffix("\n").split("\n"):
        if line.startswith("# TYPE"):
            family = line.split()[2]
        elif not line.startswith("# HELP"):
            sample = SAMPLE.fullmatch(line)
            assert sample and sample["name"] == family, line
            escaped = [value for _, value in re.findall(LABEL, sample["labels"] or "")]
            labels = [re.sub(r"\\(.)", lambda match: match[1].replace("n", "\n"), value) for value in escaped]
            key = (family.removeprefix("heliolog_"), *labels)
            assert key not in found
            found[key] = float(sample["value"])
    return found


def faults(site):
    response, body = site.get("/healthz"), site.json("/healthz")
    assert (response.status, body["ok"]) == ((503, False) if body["faults"] else (200, True))
    return body["faults"]


def test_the_json_holds_the_messages_that_a_subscriber_gets(serve, broker, subscriber):
    with serve(BASIC + mqtt(broker.port), truth=STEADY) as site:
        site.daemon.run(301)
        status = site.json()
        place = {"store_id": site.daemon.store.store_id}
        assert status["estimate"] | place | {"seq": 1} == subscriber.wait("estimate")
        assert status["record"] | place | {"seq": 5} == subscriber.wait("record", lambda record: record["seq"] == 5)
    assert "seq" not in status["record"]
    assert (status["schema"], status["station"], status["simulated"], status["forecast"]) == (1, "test", True, None)
    assert status["live"]["channels"] == STEADY
    assert status["health"]["devices"]["pyranometer"]["state"] == "ok"


def test_every_path_answers_before_the_first_reading(serve):
    with serve() as site:
        types = {path: site.get(path) for path in ("/", "/status.json", "/healthz", "/metrics")}
        assert site.json()["live"] is None
    assert {path: (each.status, each.getheader("Content-Type").split(";")[0]) for path, each in types.items()} == {
        "/": (200, "text/html"),
        "/status.json": (200, "application/json"),
        "/healthz": (200, "application/json"),
        "/metrics": (200, "text/plain"),
    }


def test_a_dead_instrument_fails_the_health_check_until_it_is_back(serve):
    with serve(IMPATIENT, truth=STEADY) as site:
        site.run_until(lambda status: status["record"] and status["live"]["channels"] == STEADY)
        assert faults(site) == {}
        site.daemon.simulated.silent.add("pyranometer")
        site.daemon.run(120)
        assert faults(site).keys() == {"device.pyranometer", "ghi"}
        assert "no reply" in faults(site)["device.pyranometer"]
        samples = scrape(site)
        assert (samples["ok",], samples["device_up", "pyranometer"]) == (0, 0)
        assert samples["fault", "device.pyranometer"] == samples["reading_flag", "ghi", "no_reply"] == 1
        assert ("reading", "ghi", "W/m2") not in samples
        site.daemon.simulated.silent.clear()
        site.run_until(lambda status: status["live"]["channels"] == STEADY)
        assert faults(site) == {}


def test_a_dead_sensor_is_a_warning_at_once_and_a_fault_and_an_alarm_when_it_lasts(serve):
    with serve(truth={"ghi": 0.1}) as site:
        site.daemon.run(61)
        assert (faults(site), list(site.json("/healthz")["warnings"])) == ({}, ["unfit.ghi"])
        assert scrape(site)["warning", "unfit.ghi"] == 1
        site.daemon.run(600)
        assert (list(faults(site)), site.json("/healthz")["warnings"]) == (["sensor.ghi"], {})
        samples = scrape(site)
        assert samples["alarm", "sensor.ghi", "dead", "ghi", "fault"] == samples["estimate_flag", "ghi_suspect"] == 1
        assert samples["array_coverage_today_ratio", "main"] == 0
        assert site.json()["today"]["ghi_total"] is None


def test_messages_that_stop_without_a_fault_fail_the_health_check_and_leave_the_metrics(serve):
    with serve(truth=STEADY) as site:
        site.daemon.run(301)
        site.silence("live", "record", "estimate")
        site.daemon.run(60)
        assert faults(site) == {}
        site.daemon.run(40)
        assert faults(site).keys() == {"stale.live"}
        site.daemon.run(300)
        assert faults(site).keys() == {"stale.live", "stale.record", "stale.estimate"}
        samples = scrape(site)
    assert samples["age_seconds", "estimate"] == pytest.approx(400, abs=1)
    assert not [key for key in samples if key[0].startswith(("reading", "irradiance", "array"))]


def test_a_step_of_the_clock_is_not_taken_for_silence(serve):
    with serve(truth=STEADY) as site:
        site.daemon.run(301)
        site.daemon.clock.step(86400)
        assert faults(site) == {}


def test_metrics_carry_readings_estimates_and_health_in_their_named_units(serve):
    with serve(BASIC.replace("tilt = 31.07", "tilt = 31.07\narea = 10\nefficiency = 0.2"), truth=STEADY) as site:
        site.daemon.run(301)
        samples, [estimate] = scrape(site), site.daemon.estimates()
    assert samples["reading", "ghi", "W/m2"] == 812.34
    assert samples["irradiance_watts_per_square_meter", "dni"] == estimate.dni
    panel = samples["array_irradiance_watts_per_square_meter", "main"]
    assert samples["array_power_watts", "main"] == pytest.approx(panel * 10 * 0.2, abs=0.2)
    assert samples["array_energy_today_kwh_per_square_meter", "main"] == pytest.approx(panel / 12000, abs=1e-5)
    assert samples["ok",] == samples["clock_synchronised",] == samples["output_up", "web"] == 1


def test_names_from_the_station_file_stay_label_values(serve):
    with serve(hostile()) as site:
        site.daemon.run(21)
        samples = scrape(site)
    assert all(("reading", name, "</script><b>\n") in samples and samples["device_up", name] for name in HOSTILE)


def test_every_metric_is_documented():
    assert set(re.findall(r"`(\w+)`", _docs("## Metrics").partition("\n- ")[2])) == FAMILIES.keys()


def _docs(heading):
    return (ROOT / "docs/status-page.md").read_text().partition(heading)[2].partition("\n## ")[0]


def test_nothing_can_be_written_and_no_file_can_be_read(serve):
    with serve() as site:
        for method in ("POST", "PUT", "DELETE"):
            response = site.get("/", method)
            assert (response.status, response.getheader("Allow")) == (405, "GET, HEAD")
        for path in ("/station.toml", "/../station.db", "/assets/page.css", "/<script>"):
            response = site.get(path)
            assert response.status == 404 and path.encode() not in response.body


def test_requests_on_one_connection_are_answered_in_order_and_head_has_no_body(serve):
    with serve() as site, site.connect() as client:
        client.sendall(b"HEAD / HTTP/1.1\r\n\r\nGET /x HTTP/1.1\r\n\r\nGET /healthz HTTP/1.0\r\n\r\n")
        with client.makefile("rb") as stream:
            replies = stream.read()
    assert re.findall(rb"HTTP/1.1 (\d+)", replies) == [b"200", b"404", b"200"]
    assert b"<html" not in replies


def test_slow_and_many_clients_delay_neither_records_nor_the_next_client(serve):
    with serve(truth=STEADY) as site, contextlib.ExitStack() as stack:
        for number in range(3 * HttpServer.max_connections):
            client = stack.enter_context(site.connect())
            client.sendall([b"", b"GET / HT", b"GET / HTTP/1.1\r\n\r\n" * 3][number % 3])  # and none of them reads
        site.daemon.run(301)
        assert [record.channels["ghi"].count for record in site.daemon.records()] == [3] * 5
        assert faults(site) == {}
        assert site.json()["health"]["outputs"]["web"]["connections"] <= HttpServer.max_connections


def test_many_requests_share_one_answer(serve, monkeypatch):
    calls, whole = [], LiveStatus.whole
    monkeypatch.setattr(LiveStatus, "whole", lambda self: calls.append(self) or whole(self))
    monkeypatch.setattr("heliolog.daemon.outputs.web.CACHE_SECONDS", 3600)
    with serve() as site:
        assert {site.get(path).status for path in ["/", "/status.json", "/status.json?again"] * 5} == {200}
    assert len(calls) == 1


def test_a_taken_port_is_a_fault_and_logging_goes_on(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        with running(tmp_path, f"{BASIC}\n[web]\nport = {port}\n") as daemon:
            daemon.run(61)
            assert f"127.0.0.1:{port}" in wait_for(lambda: daemon.health.faults().get("web"))
            assert len(daemon.records()) == 1


@pytest.mark.parametrize("host", ["", "0.0.0.0:8080", "http://pi", "[::1]"])
def test_a_host_that_is_no_address_is_refused_with_the_fix(tmp_path, host):
    (path := tmp_path / "station.toml").write_text(f'{BASIC}\n[web]\nhost = "{host}"\n')
    with pytest.raises(ConfigError, match=r"web\.host.*without a port"):
        validation.load(path)


@pytest.mark.parametrize(("line", "host"), [("", "127.0.0.1"), ('host = "::"', "::"), ('host = "pi.lan"', "pi.lan")])
def test_the_page_keeps_to_loopback_unless_told_otherwise(tmp_path, line, host):
    (path := tmp_path / "station.toml").write_text(f"{BASIC}\n[web]\n{line}\n")
    assert validation.load(path).web.host == host


def test_the_page_is_not_loaded_with_the_daemon():
    code = "import sys, heliolog.daemon.station; sys.exit('heliolog.daemon.outputs.web' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
