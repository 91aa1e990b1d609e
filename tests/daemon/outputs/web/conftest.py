import contextlib
import http.client
import json
import socket

import pytest

from heliolog.cli.demo.broker import free_port
from tests.daemon.outputs.web.browser import chromium
from tests.support.needs import wait_for
from tests.support.station import BASIC, running


@pytest.fixture(scope="session")
def started(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("chromium")) as browser:
        yield browser


@pytest.fixture
def browser(started):
    yield started
    started.leave()


class Site:
    """A running daemon, as its web clients see it."""

    def __init__(self, daemon, port):
        self.daemon, self.port, self.url = daemon, port, f"http://127.0.0.1:{port}/"

    def get(self, path, method="GET", headers=()):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request(method, path, headers=dict(headers))
            response = connection.getresponse()
            response.body = response.read()
            return response

    def json(self, path="/status.json"):
        return json.loads(self.get(path).body, parse_constant=pytest.fail)

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.port), timeout=60)

    def run_until(self, condition):
        for _ in range(60):
            self.daemon.run(self.daemon.context.config.timing.sample_seconds)
            if condition(self.json()):
                return
        pytest.fail("the station never came to that state")

    def silence(self, *topics):
        """Lose all later messages of these topics, as when their worker hangs."""
        for topic in topics:
            getattr(self.daemon.latest, topic).post = lambda message: None


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Starts the daemon with `[web]`, and with no cache, so that each answer is of that moment."""
    monkeypatch.setattr("heliolog.daemon.outputs.web.CACHE_SECONDS", 0)
    monkeypatch.setattr("heliolog.daemon.outputs.web.journal.REREAD_SECONDS", 0)
    monkeypatch.setattr("heliolog.daemon.outputs.web.today.BUDGET_SECONDS", 1000)

    @contextlib.contextmanager
    def start(text=BASIC, port=None, **options):
        port = port or free_port()
        with running(tmp_path, f"{text}\n[web]\nport = {port}\n", **options) as daemon:
            wait_for(lambda: daemon.health.published()["outputs"]["web"]["listening"], "the page's port")
            yield Site(daemon, port)

    return start
