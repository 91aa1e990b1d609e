"""What a test needs from outside the project. Its absence is a skip, except in CI."""

import os
import shutil
import time
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = Path(os.environ.get("HELIOLOG_SHARED", ROOT.parent / "shared"))


def absent(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def shared(relative):
    path = SHARED / relative
    if not path.exists():
        absent(f"needs {relative} from the folder of other people's data (HELIOLOG_SHARED)")
    return path


def find_program(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin:/sbin")


def program(name):
    return find_program(name) or absent(f"needs the program {name}")


def demo_extra():
    """A 32-bit system is installed without it."""
    return find_spec("amqtt") or absent("needs amqtt, of the demo extra")


def wait_for(condition, what="the condition", seconds=60):
    """The limit only ends a broken test; no test measures time with it."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result
