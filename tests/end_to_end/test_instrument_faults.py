"""Faults of the bus and of the instruments, caused on the real daemon."""

import math
import random
import socket
import tracemalloc

import pytest
from structlog.testing import capture_logs

from heliolog.drivers.simulated.station import with_crc
from tests.drivers.rig import Behind, bus, device, register
from tests.support.needs import wait_for
from tests.support.station import SITE, running

TIMING = "\n[timing]\nrecord_seconds = 1\nestimate_seconds = 300\n"
SR05 = device("hukseflux-sr05")
URLS = ["/dev/simulated", "tcp://peer:502", "socket://server:4001"]


def station(devices, url="/dev/simulated", timeout=0.05):
    return SITE + TIMING + bus(url, timeout) + devices


def health(daemon, name="it"):
    return daemon.health.published()["devices"][name]


def run_until(daemon, condition):
    """A second at a time. The timeouts are short, so a busy machine may cost a few more."""
    wait_for(lambda: daemon.run(1) or condition())


def recorded(daemon, channel="ghi"):
    summaries = [record.channels[channel] for record in daemon.records()]
    return {value for each in summaries for value in (each.min, each.max)}, {
        f for each in summaries for f in each.flags
    }


WRONG = b"\x00\x01\x86\x9f"  # 999.99 W/m2
SPOILERS = {
    "bad CRC": lambda _, reply: reply[:3] + bytes(byte ^ 1 for byte in reply[3:-2]) + reply[-2:],
    "wrong function": lambda *_: with_crc(b"\x01\x03\x04" + WRONG),
    "wrong length": lambda *_: with_crc(b"\x01\x04\x0c" + WRONG * 3),
    "wrong address": lambda *_: with_crc(b"\x02\x04\x04" + WRONG),
    "cut short": lambda _, reply: reply[:-3],
    "noise": lambda request, _: random.Random(request).randbytes(40),
}


def test_a_spoilt_reply_is_never_logged_as_a_value(tmp_path):
    with running(tmp_path, station(SR05), truth={"ghi": 800}) as daemon:
        for spoiler in SPOILERS.values():
            before = health(daemon)["errors_by_kind"].get("bad_reply", 0)
            daemon.simulated.tamper["it"] = spoiler
            run_until(daemon, lambda n=before: health(daemon)["errors_by_kind"].get("bad_reply", 0) >= n + 2)
            daemon.simulated.tamper.clear()
            run_until(daemon, lambda: health(daemon)["state"] == "ok")
        values, flags = recorded(daemon)
    assert values == {800, None}
    assert "bad_reply" in flags


@pytest.mark.parametrize(
    "adapter",
    [lambda request, reply: request + reply, lambda _, reply: b"\0" + reply + b"\xff"],
    ids=["echo", "stray bytes"],
)
def test_echo_and_stray_bytes_cost_no_sample(tmp_path, adapter):
    with running(tmp_path, station(SR05, timeout=5), truth={"ghi": 800}) as daemon:
        daemon.simulated.tamper["it"] = adapter
        daemon.run(10)
        assert (recorded(daemon)[0], health(daemon)["errors"]) == ({800}, 0)


@pytest.mark.parametrize("url", URLS)
def test_a_late_reply_is_never_logged_as_a_later_value(tmp_path, url):
    truth = {"ghi": 800}
    with running(tmp_path, station(SR05, url), truth=truth) as daemon:
        run_until(daemon, lambda: "model" in daemon.description.published()["instruments"]["it"])
        late = daemon.simulated.tamper["it"] = Behind()
        truth["ghi"] = 111  # only ever in replies that come too late
        daemon.run(10)
        assert health(daemon)["state"] == "down"
        truth["ghi"] = 222
        late.release()
        run_until(daemon, lambda: 222 in recorded(daemon)[0])
        assert 111 not in recorded(daemon)[0]


def test_a_dead_device_is_probed_less_often_logged_once_and_comes_back(tmp_path):
    text = station(SR05 + device("kipp-zonen-smp", 'address = 2\nchannels = { other = "irradiance" }', "other"))
    with capture_logs() as logs, running(tmp_path, text, truth={"ghi": 800, "other": 5}) as daemon:
        daemon.simulated.silent.add("it")
        run_until(daemon, lambda: health(daemon)["state"] == "down")
        before = health(daemon)["errors"]
        daemon.run(60)
        assert 5 < health(daemon)["errors"] - before < 12
        assert daemon.latest.live.value.flags["ghi"] == ("no_reply",)
        assert "no reply from address 1" in daemon.health.faults()["device.it"]
        assert sum(record.channels["other"].count for record in daemon.records()[-60:]) > 40
        daemon.simulated.silent.clear()
        run_until(daemon, lambda: health(daemon)["state"] == "ok")
    assert [line["event"] for line in logs if line.get("what") == "device.it"] == ["fault", "fault cleared"]


@pytest.mark.parametrize("url", URLS)
def test_an_adapter_or_a_peer_that_goes_comes_back_without_a_restart(tmp_path, url):
    with running(tmp_path, station(SR05, url, timeout=5), truth={"ghi": 800}) as daemon:
        daemon.simulated.unplug("bus")
        daemon.run(30)
        assert (health(daemon)["state"], daemon.latest.live.value.channels) == ("down", {"ghi": None})
        daemon.simulated.plug("bus")
        daemon.run(10)
        assert (health(daemon)["state"], daemon.latest.live.value.channels) == ("ok", {"ghi": 800})
        assert recorded(daemon) == ({800, None}, {"missing", "port_error"})


def test_a_serial_server_that_went_without_a_word_is_dialled_again(tmp_path, monkeypatch):
    dialled = []
    create_connection = socket.create_connection

    def record_and_connect(address, *args, **kwargs):
        dialled.append(address)
        return create_connection(address, *args, **kwargs)

    monkeypatch.setattr(socket, "create_connection", record_and_connect)
    with running(tmp_path, station(SR05, URLS[2]), truth={"ghi": 800}) as daemon:
        daemon.simulated.tamper["it"] = lambda _, reply: reply if len(dialled) > 1 else b""
        run_until(daemon, lambda: health(daemon)["state"] == "down")
        run_until(daemon, lambda: health(daemon)["state"] == "ok")


def test_failed_measurements_are_null_with_a_flag(tmp_path):
    registers = (
        register("ghi", 0, 'type = "float32"')
        + register("temp_air", 2, 'type = "int16"\nscale = 0.1')
        + register("wind", 3, "missing = [999]")
    )
    truth = {"ghi": 800, "temp_air": 20, "wind": 3}
    with running(tmp_path, station(device("modbus", registers), timeout=5), truth=truth) as daemon:
        truth.update(temp_air=-999.9, wind=999)
        for truth["ghi"] in (math.nan, math.inf, -math.inf, -7999, 7999, -9999, 3e38):
            daemon.run(1)
        daemon.run(1)
        for channel, good in {"ghi": 800, "temp_air": 20, "wind": 3}.items():
            assert recorded(daemon, channel) == ({good, None}, {"missing", "invalid"})


LOGGER = device("rsr-serial", "positions = { ghi = 1, dhi = 2 }")


@pytest.mark.parametrize("junk", [b"1" * 4000, random.Random(1).randbytes(4000)], ids=["endless", "binary"])
def test_an_endless_or_binary_line_gives_null_in_bounded_memory(tmp_path, junk):
    with running(
        tmp_path, SITE + "[timing]\nrecord_seconds = 10\n" + bus() + LOGGER, truth={"ghi": 800, "dhi": 90}
    ) as daemon:
        tracemalloc.start()
        try:
            sent = 0
            while sent < 300_000:
                sent += sum(daemon.simulated.send("bus", junk) for _ in range(8))
                daemon.run(1)
            held = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(True, "*/drivers/*")])
        finally:
            tracemalloc.stop()
        assert sum(trace.size for trace in held.traces) < 50_000
        assert daemon.latest.live.value.channels == {"ghi": None, "dhi": None, "dni": None}
        assert health(daemon)["errors_by_kind"].keys() == {"bad_reply"}
        run_until(daemon, lambda: daemon.simulated.print_lines() or 800 in recorded(daemon)[0])
        assert recorded(daemon)[0] <= {800, None}
        assert "bad_reply" in recorded(daemon)[1]


@pytest.mark.parametrize("url", ["/dev/simulated", "socket://server:4001"])
def test_a_logger_that_falls_silent_or_is_unplugged_is_missed_and_found_again(tmp_path, url):
    with running(tmp_path, station(LOGGER + "poll_seconds = 1", url), truth={"ghi": 800, "dhi": 90}) as daemon:
        for back in (
            lambda: None,
            lambda: (daemon.simulated.unplug("bus"), daemon.run(3), daemon.simulated.plug("bus")),
        ):
            run_until(daemon, lambda: health(daemon)["state"] == "down")
            assert daemon.latest.live.value.channels["ghi"] is None
            back()
            run_until(daemon, lambda: daemon.simulated.print_lines() or health(daemon)["state"] == "ok")
