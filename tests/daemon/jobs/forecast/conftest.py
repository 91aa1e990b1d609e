import pytest

from tests.support.weather import serving


@pytest.fixture
def server():
    with serving() as running:
        yield running
