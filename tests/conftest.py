import os

import pytest
from hypothesis import HealthCheck, settings

from heliolog.daemon.archive.store.volatile import temporary_folder_on_disk
from tests.support.broker import Mosquitto, Subscriber, embedded
from tests.support.needs import find_program

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", str(temporary_folder_on_disk()))  # A store in RAM raises an alarm.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def never_stuck(monkeypatch):
    """For a test whose simulated sensor holds one value for hours, so that its totals are easy to work out."""
    monkeypatch.setattr("heliolog.estimator.quality.thresholds.STUCK_SECONDS", 10**9)


@pytest.fixture
def mosquitto(tmp_path):
    """For tests that need Mosquitto itself."""
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def broker(tmp_path):
    """Mosquitto where it is installed, and the embedded broker otherwise."""
    with Mosquitto(tmp_path) if find_program("mosquitto") or os.environ.get("CI") else embedded() as broker:
        yield broker


@pytest.fixture
def subscriber(broker):
    with Subscriber(broker.port) as client:
        yield client


def pytest_terminal_summary(terminalreporter):
    if skipped := terminalreporter.stats.get("skipped"):
        terminalreporter.write_line(
            f"Skipped {len(skipped)}, for want of a program or of data; `make test ARGS=-rs` says which."
        )
