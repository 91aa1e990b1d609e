"""`scan`, `read` and `profiles`, on simulated instruments."""

import contextlib
import errno
import re
import termios
import threading
import tomllib

import pytest
import serial
from click.testing import CliRunner

from heliolog.cli import heliolog
from heliolog.cli.options import field
from heliolog.config.devices import Bus
from heliolog.drivers import discovery
from heliolog.drivers.instrument import ReadError
from heliolog.drivers.library import Library
from heliolog.drivers.links import Link
from heliolog.drivers.modbus.master import RtuMaster, rtu_frame
from heliolog.drivers.simulated.station import SimulatedStation, with_crc
from heliolog.drivers.snippets import device_table
from heliolog.drivers.text import sdi12
from heliolog.drivers.text.spn1 import Spn1Instrument
from tests.drivers.rig import GHI, bus, device, load
from tests.support.needs import wait_for
from tests.support.station import SITE

ONE_LINE = ["--baudrate", "19200", "--parity", "e"]
PATIENT = ["--timeout", "5"]  # costs nothing where every address answers


def run(*arguments):
    return CliRunner().invoke(heliolog, list(map(str, arguments)), catch_exceptions=False)


def simulate(folder, text, truth=None):
    return SimulatedStation(load(folder, text), lambda: truth or {"ghi": 812, "ghi_2": 812})


def read(folder, text, simulated):
    (folder / "station.toml").write_text(SITE + re.sub(r'url = ".*"', f'url = "{simulated.config.bus[0].url}"', text))
    return run("read", "--config", folder / "station.toml")


def devices_of(result):
    return [(each.get("address"), each["profile"]) for each in tomllib.loads(result.stdout).get("device", [])]


def test_scan_names_each_profile_that_has_an_identity_and_its_tables_can_be_pasted(tmp_path):
    library, taken = Library(), set()
    names = [n for n in library.names() if library.get(n).protocol == "modbus" and library.get(n).recognise]
    text = bus() + "".join(device_table(n, "bus", n, library.get(n), a, taken) for a, n in enumerate(names, 1))
    with simulate(tmp_path, text) as simulated:
        simulated.tamper["kipp-zonen-smp"] = lambda request, reply: request + reply
        for name in (name for name in names if library.get(name).max_registers == 5):  # a silence would be slow
            simulated.tamper[name] = lambda request, reply: reply or with_crc(request[:1] + b"\x84\x03")
        result = run("scan", simulated.config.bus[0].url, *ONE_LINE, *PATIENT, "--addresses", f"1-{len(names)}")
        assert devices_of(result) == list(enumerate(names, 1))
        assert "model SMP10-V, serial number 240117" in result.stdout
        (tmp_path / "pasted.toml").write_text(SITE + result.stdout.replace("[[bus]]", "[[bus]]\ntimeout = 5"))
        assert run("read", "--config", tmp_path / "pasted.toml").exit_code == 0
    assert {request[1] for simulator in simulated.simulators.values() for request in simulator.requests} == {3, 4}


def test_scan_says_unknown_where_it_cannot_tell_and_lists_a_device_once(tmp_path):
    delta = device("delta-ohm-lppyra", 'address = 2\nchannels = { t = "body_temperature", f = "irradiance" }', "delta")
    text = bus() + device("imt-si-rs485", 'channels = { ghi = "irradiance", c = "cell_temperature" }') + delta
    # These two happen to read as the type codes of an SMP10 and of an EKO.
    with simulate(
        tmp_path, text + device("kipp-zonen-smp", "address = 3", "long"), {"ghi": 61.7, "c": 20, "t": 27.2}
    ) as simulated:
        simulated.simulators["delta"].registers[1] = 810
        simulated.simulators["long"].registers[0] = 611
        result = run("scan", simulated.config.bus[0].url, *PATIENT, "--addresses", "1,2-3")
    assert (result.exit_code, devices_of(result)) == (0, [])
    assert re.findall("# Address (.*)", result.stdout) == [
        *("1: unknown", "2: unknown", "3: unknown (probably a pyrgeometer, which has no profile)")
    ]
    assert "trying Modbus addresses 1-3 at 9600 8N1" in result.stderr


def test_scan_goes_on_when_the_port_refuses_a_setting(tmp_path, monkeypatch):
    open_link = Link.open

    def refuse_settings(port):
        raise termios.error(errno.EINVAL, "Invalid argument")

    def open_unless_even_parity(link):
        # A pseudo-terminal is never asked for parity, so only the link knows which setting is being tried.
        with monkeypatch.context() as patch:
            if link.bus.parity == "E":
                patch.setattr(serial.Serial, "open", refuse_settings)
            open_link(link)

    monkeypatch.setattr(Link, "open", open_unless_even_parity)
    with simulate(tmp_path, bus() + device("kipp-zonen-smp")) as simulated:
        result = run("scan", simulated.config.bus[0].url, *PATIENT, "--addresses", "1")
    assert devices_of(result) == [(1, "kipp-zonen-smp")]
    assert "gave up at 19200 8E1" in result.stderr


def test_scan_lists_a_tcp_device_that_answers_to_any_address_once(tmp_path):
    with simulate(tmp_path, bus("tcp://peer") + device("labjack-t7", 'range = "+-1V"')) as simulated:
        simulated.simulators["it"].hears = lambda request: True
        assert devices_of(run("scan", simulated.config.bus[0].url, *PATIENT)) == [(1, "labjack-t7")]


@pytest.mark.parametrize(
    ("profile", "more", "address"),
    [("delta-t-spn1", "", None), ("adam-4017-ascii", 'range = "+-1V"', 1), ("delta-ohm-sdi12", "", "0")],
)
def test_scan_finds_instruments_that_speak_text(tmp_path, monkeypatch, profile, more, address):
    monkeypatch.setattr(sdi12, "BOOT_SECONDS", 0)
    monkeypatch.setattr(discovery, "SDI12_ADDRESSES", "0")
    with simulate(tmp_path, bus() + device(profile, more)) as simulated:
        url = simulated.config.bus[0].url
        scan = ["scan", url, "--baudrate", 9600, "--parity", "N", "--addresses", "1", "--timeout", 0.02]
        assert wait_for(lambda: devices_of(run(*scan))) == [(address, profile)]


def test_scan_sends_an_spn1_no_command_by_accident(tmp_path, monkeypatch):
    sent = []
    monkeypatch.setattr(Link, "send", lambda link, data: sent.append(data))
    monkeypatch.setattr(
        RtuMaster, "read", lambda master, unit, request: (sent.append(rtu_frame(unit, request)), throw())
    )
    monkeypatch.setattr(discovery.BusScan, "find_loggers", lambda *_: iter(()))  # its call has a test of its own
    monkeypatch.setattr(Spn1Instrument, "identify", lambda _: {"model": "SPN1"})

    def throw():
        raise ReadError("no_reply", "")

    with simulate(tmp_path, bus() + device("delta-t-spn1", "")) as simulated:
        for first in range(1, 240, 10):
            run("scan", simulated.config.bus[0].url, "--baudrate", 9600, "--parity", "N", "--addresses", f"{first}-247")
    assert len(sent) == 24 * 10 * 2
    assert b"R" not in b"".join(sent)


@pytest.mark.parametrize(
    ("arguments", "status", "told"),
    [
        (["PORT", *ONE_LINE, "--addresses", "9"], 1, "No instrument answered"),
        (["PORT", "--addresses", "0-300"], 2, "from 1 to 255"),
        (["/dev/no-such-adapter"], 2, "no such port"),
        (["/dev/null"], 2, "not a serial port"),
        (["udp://peer"], 2, "is not understood"),
    ],
)
def test_a_fruitless_scan_says_why(tmp_path, arguments, status, told):
    with simulate(tmp_path, bus() + device("kipp-zonen-smp")) as simulated:
        result = run("scan", *(simulated.config.bus[0].url if each == "PORT" else each for each in arguments))
    assert (result.exit_code, result.stdout, told in result.stderr) == (status, "", True)


def test_ports_are_listed_once_by_their_most_stable_name(tmp_path):
    for name in ("ttyUSB0", "ttyUSB1", "ttyAMA0"):
        (tmp_path / name).touch()
    for link, target in (("by-id/ftdi", "ttyUSB0"), ("by-path/one", "ttyUSB0"), ("by-path/two", "ttyUSB1")):
        (tmp_path / "serial" / link).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "serial" / link).symlink_to(tmp_path / target)
    assert field.serial_ports(tmp_path) == [
        f"{tmp_path}/{n}" for n in ("serial/by-id/ftdi", "serial/by-path/two", "ttyAMA0")
    ]


def test_read_prints_value_unit_and_state(tmp_path):
    text = bus() + device("kipp-zonen-smp", GHI + "\ncalibration_date = 2001-01-01")
    with simulate(tmp_path, text) as simulated:
        simulated.simulators["it"].registers[3] = 1 << 11
        result = read(tmp_path, text, simulated)
    row = result.stdout.splitlines()[1].partition(",")[0]  # what the sun says of it depends on the hour
    assert (result.exit_code, row.split()) == (0, ["it", "ghi", "812", "W/m2", "damp_inside"])
    assert "calibration overdue since 2003-01-01" in result.stdout


@pytest.mark.parametrize(
    ("fitted", "named", "state"),
    [
        ("kipp-zonen-smp", "hukseflux-sr05", "wrong_model"),  # its registers would read as 658 W/m2
        ("kipp-zonen-smp", "imt-si-rs485", "wrong_model"),
        ("hukseflux-sr30", "hukseflux-sr20-d2", "812"),  # the same registers
        ("imt-si-rs485", "imt-si-rs485", "812"),
        ("delta-ohm-lppyra", "delta-ohm-lps10", "81.2"),  # it has no identity, so this can only be doubted
    ],
)
def test_read_notices_the_profile_of_another_instrument(tmp_path, fitted, named, state):
    with simulate(tmp_path, bus() + device(fitted, GHI + "\naddress = 1")) as simulated:
        simulated.tamper["it"] = lambda request, reply: reply or with_crc(request[:1] + b"\x84\x03")  # silence is slow
        result = read(tmp_path, bus() + device(named, GHI + "\naddress = 1"), simulated)
    assert state in result.stdout.splitlines()[1].split()
    assert result.exit_code == (f"it answers as {fitted}, not {named}" in result.stdout) == (state == "wrong_model")
    assert (f"warning: it does not identify itself as {named}" in result.stdout) == (state == "81.2")


def test_read_waits_for_a_loggers_next_line(tmp_path):
    text, done = bus() + device("rsr-serial", "positions = { ghi = 2 }"), threading.Event()
    with simulate(tmp_path, text) as simulated:
        printer = threading.Thread(target=lambda: [simulated.print_lines() for _ in iter(lambda: done.wait(0.1), True)])
        printer.start()
        try:
            assert "812" in read(tmp_path, text, simulated).stdout
        finally:
            done.set()
            printer.join()


@pytest.mark.parametrize("cause", ["no reply", "garbled reply", "the running daemon", "no permission"])
def test_a_failed_read_names_its_likely_cause(tmp_path, monkeypatch, cause):
    def denied(*_, **__):
        raise serial.SerialException(errno.EACCES, "could not open port")  # as pyserial does; root is never denied

    text = bus(timeout=0.1) + device("hukseflux-sr05")
    with (
        simulate(tmp_path, text) as simulated,
        contextlib.closing(Link(Bus("b", simulated.config.bus[0].url))) as daemon,
    ):
        simulated.tamper["it"] = lambda *_: b"\xfe\x00\xf8" * (cause == "garbled reply")
        if cause == "the running daemon":
            daemon.open()
        if cause == "no permission":
            monkeypatch.setattr(serial.Serial, "open", denied)
        result = wait_for(lambda: cause in (found := read(tmp_path, text, simulated)).stdout and found, cause, 20)
    assert result.exit_code == 1


def test_profiles_shows_values_and_how_well_each_is_verified():
    assert re.search(r"hukseflux-sr30 +unverified .*\n +irradiance, ", run("profiles").stdout)
    assert re.search(r"tilt_x +deg +one driver", run("profiles", "eko-ms-80s").stdout)
    assert "did you mean 'hukseflux-sr05'" in run("profiles", "hukseflux-sr5").stderr
