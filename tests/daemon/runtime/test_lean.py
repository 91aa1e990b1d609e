import subprocess
import sys

SCRIPT = """
from heliolog.daemon.runtime.lean import lean_daemon
lean_daemon()
import sys, heliolog.daemon.station, heliolog.daemon.outputs.mqtt, heliolog.drivers.modbus.master
assert not {"asyncio.events", "http.client"} & sys.modules.keys()
import asyncio, urllib.request
from asyncio.locks import Lock
assert asyncio.Lock is Lock
from urllib.request import Request
assert asyncio.run(asyncio.sleep(0, "awake")) == "awake"
assert urllib.request.Request is Request and Request("http://example.org/a").selector == "/a"
"""


def test_a_deferred_module_costs_nothing_until_it_is_used_and_then_works():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
