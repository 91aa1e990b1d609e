import contextlib
import os
import subprocess
import sys

import pytest

from . import images
from .machine import Machine


@pytest.fixture(scope="session")
def bundle():
    assert os.geteuid() == 0, "making the roots needs root"
    return images.bundle()


@pytest.fixture(scope="session")
def new_disk(bundle):
    """Gives a fresh card on which `install.sh` has been run, and nothing else."""

    def install(root):
        assert "sudo heliolog scan" in images.chroot(root, "/root/bundle/systemd/install.sh; rm -r /root/bundle")

    return lambda: images.disk("new", images.debian(), bundle, install)


@pytest.fixture(scope="session")
def booting():
    """Boots a disk, with an SMP10 at address 1 and an SR05 at 2 behind its adapter."""

    @contextlib.contextmanager
    def boot(disk, now=images.NOON):
        with subprocess.Popen([sys.executable, "-m", "heliolog.drivers.simulated"], stdout=subprocess.PIPE) as bench:
            machine = Machine(disk, bench.stdout.readline().decode().strip(), now)
            try:
                machine.boot()
                yield machine
            finally:
                machine.cut_power()
                bench.terminate()

    return boot


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    try:
        return (yield)
    except AssertionError:
        if machine := item.funcargs.get("machine"):
            with contextlib.suppress(AssertionError, OSError):
                print(machine.run("journalctl --unit heliolog --lines 40 --output cat", seconds=60))
        raise
