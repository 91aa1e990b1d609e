import pytest

from heliolog.drivers.text import sdi12


@pytest.fixture(autouse=True)
def adapter_that_needs_no_boot(monkeypatch):
    monkeypatch.setattr(sdi12, "BOOT_SECONDS", 0)
