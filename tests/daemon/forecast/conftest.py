import pytest

from tests.daemon.forecast.made import serving


@pytest.fixture
def server():
    with serving() as running:
        yield running
