import contextlib
import json
import re
import signal
import socket
import subprocess
import sys
import urllib.request

import pytest

from heliolog.cli.demo.broker import free_port
from heliolog.cli.demo.past import MAST_AZIMUTH
from tests.support.needs import demo_extra, wait_for
from tests.support.station import heliolog

ROW = re.compile(r"\d\d:\d\d .*\|")


@pytest.fixture(autouse=True)
def installed():
    demo_extra()


@contextlib.contextmanager
def demo(*arguments):
    """The demo's process, and what it has printed up to its first estimate."""
    command = [sys.executable, "-m", "heliolog.daemon", "demo", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            lines = [""]
            while not ROW.match(lines[-1]):
                lines.append(process.stdout.readline())
                assert lines[-1], process.stderr.read()
            yield process, "".join(lines)
        finally:
            process.kill()


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "SIGTERM"])
def test_the_demo_serves_its_page_though_the_usual_ports_are_taken_and_stops_cleanly(ending):
    with contextlib.ExitStack() as stack:
        for port in (18830, 8080):
            with contextlib.suppress(OSError):  # then it is taken already
                stack.enter_context(socket.create_server(("127.0.0.1", port)))
        process, printed = stack.enter_context(demo())
        assert "SIMULATED" in printed
        page = re.search(r"Status page: (http://127\.0\.0\.1:\d+/)\n", printed)[1]
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        status = wait_for(
            lambda: (found := json.load(direct.open(f"{page}status.json")))["forecast"] and found["diagnosis"] and found
        )
        [finding] = status["diagnosis"]["findings"]
        assert (finding["kind"], finding["channel"]) == ("shade", "ghi")
        assert finding["azimuth"] == pytest.approx(MAST_AZIMUTH, abs=3)
        assert [day["energy"] > 2 for day in status["forecast"]["arrays"]["main"]["days"]] == [True, True]
        assert status["simulated"] and status["estimate"]["ghi"] > 0
        may = json.load(direct.open(f"{page}history.json?month=2026-05"))
        assert 150 < may["channels"]["ghi"]["total"] < 260 and 0.9 < may["channels"]["ghi"]["availability"] < 1
        process.send_signal(ending)
        assert "Traceback" not in process.communicate()[1]
        assert process.returncode == 0


def test_the_demo_stops_by_itself_when_asked_to():
    result = heliolog("demo", "--seconds", 1, "--web-port", port := free_port())
    assert result.returncode == 0
    assert f"http://127.0.0.1:{port}/" in result.stdout


@pytest.mark.parametrize("flag", ["--port", "--web-port"])
def test_a_port_that_was_asked_for_and_is_taken_is_refused_with_the_fix(flag):
    with socket.create_server(("127.0.0.1", 0)) as other:
        result = heliolog("demo", "--seconds", 1, flag, port := other.getsockname()[1])
    assert result.returncode == 2
    assert f"{flag} {port} is taken" in result.stderr
