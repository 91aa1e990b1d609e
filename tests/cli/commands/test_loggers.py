"""`scan`, `read`, `check` and `init` on Campbell loggers, the ADS1115 and devices with unusual settings."""

import time
import tomllib

import pytest
from click.testing import CliRunner

from heliolog.cli import heliolog
from heliolog.cli.commands import scan
from heliolog.daemon import validation
from heliolog.drivers import discovery
from heliolog.drivers.campbell import proposal
from heliolog.drivers.campbell.session import PakBusSession
from heliolog.drivers.campbell.tables import Field, LoggerTable
from heliolog.drivers.instrument import ReadError
from heliolog.drivers.links import Link
from heliolog.drivers.modbus.master import RtuMaster
from tests.cli.commands.test_field import ONE_LINE, PATIENT, devices_of, read, run, simulate
from tests.drivers.rig import bus, device
from tests.support.needs import wait_for
from tests.support.station import SITE

BAND = device(
    "campbell",
    """address = 7
channels = { ghi = "Public.Global", dhi = "Public.Diffuse", temp_air = "Public.AirTC" }
backfill = { ghi = "Min.Global_Avg", dhi = "Min.Diffuse_Avg" }
""",
)


@pytest.fixture
def nothing_else_answers(monkeypatch):
    """Spares the silences of the other searches."""
    monkeypatch.setattr(discovery.BusScan, "find_modbus", lambda *_: iter(()))
    monkeypatch.setattr(discovery.BusScan, "find_text", lambda *_: iter(()))


@pytest.mark.parametrize("url", ["/dev/simulated", "http://logger"])
def test_scan_finds_a_locked_logger_and_proposes_lines_that_read(tmp_path, monkeypatch, nothing_else_answers, url):
    monkeypatch.setenv("SECRET", "4711")
    flags = ["--username", "u", "--password-env", "SECRET"] if "http" in url else ["--security-code-env", "SECRET"]
    with simulate(tmp_path, bus(url) + BAND) as simulated:
        logger, port = simulated.simulators["it"], simulated.config.bus[0].url
        logger.security_code, logger.login, logger.asleep = 4711, "u:4711", "http" not in url
        logger.now = lambda: time.time() - 6 * 3600 + 300.2
        for minute in range(3):
            logger.tables["Min"].store(1_800_000_000 + 60 * minute, {})
        wait_for(lambda: f"scan with {flags[0]}" in run("scan", port).stdout)
        result = wait_for(lambda: (found := run("scan", port, *flags)).exit_code == 0 and found)
        (proposed,), (given,) = tomllib.loads(result.stdout)["device"], tomllib.loads(BAND)["device"]
        assert (proposed["channels"], proposed["backfill"]) == (given["channels"], given["backfill"])
        assert "# Table Min, every 60 s: BattV [Volts], Global_Avg [W/m^2]" in result.stdout
        (tmp_path / "pasted.toml").write_text(SITE + result.stdout.replace("[[bus]]", "[[bus]]\ntimeout = 5"))
        shown = run("read", "--config", tmp_path / "pasted.toml")
    assert (shown.exit_code, "812" in shown.stdout, "clock is 5 min ahead" in shown.stdout) == (0, True, True)
    assert "4711" not in (result.output + shown.output).replace(port, "")


def test_the_call_for_loggers_cannot_wake_an_spn1(monkeypatch):
    sent = []
    monkeypatch.setattr(Link, "send", lambda _, data: sent.append(data))
    assert PakBusSession(Link(scan.Bus("b", "/dev/x"))).neighbours(0) == []
    assert sent and b"R" not in b"".join(sent)


def test_raw_values_extremes_and_other_units_are_not_proposed():
    public = [
        Field("GHI_raw", "", ""),
        Field("Global", "mV", ""),
        Field("GHI_Corr", "W/m2", ""),
        Field("WindDir", "deg", ""),
    ]
    hourly, minutely = [Field("GHI_Avg", "", "Avg")], [Field("GHI_Max", "", "Max"), Field("GHI_Avg", "", "Avg")]
    lines = proposal.lines(
        [LoggerTable("Hour", 3600, hourly), LoggerTable("Min", 60, minutely), LoggerTable("Public", 0, public)]
    )
    assert tomllib.loads(lines) == {"channels": {"ghi": "Public.GHI_Corr"}, "backfill": {"ghi": "Min.GHI_Avg"}}


def test_read_finds_a_mistake_in_backfill_before_an_outage_does(tmp_path):
    with simulate(tmp_path, bus() + BAND) as simulated:
        result = read(tmp_path, bus() + BAND.replace("Min.Global_Avg", "Min.GHI_Avg"), simulated)
    assert (result.exit_code, "no number Min.GHI_Avg" in result.stdout) == (1, True)


def test_read_tries_again_and_tells_a_wrong_range_with_its_fix(tmp_path):
    text = bus() + device("waveshare-8ch", 'channels = { x = "input0" }\nrange = "0-5V"')
    with simulate(tmp_path, text) as simulated:
        simulated.simulators["it"].registers[0x1000] = 2
        with pytest.MonkeyPatch.context() as patch:

            def asleep(*_):
                patch.undo()
                raise ReadError("no_reply", "no reply")

            patch.setattr(RtuMaster, "read", asleep)
            result = read(tmp_path, text, simulated)
    assert (result.exit_code, "is set to 0-20mA" in result.stdout) == (1, True)


@pytest.mark.parametrize(
    ("keys", "told", "status"),
    [('security_code_env = "ABSENT"', "set neither here", 2), ('security_code_file = "code"', "from 0 to 65535", 2)],
)
def test_check_tells_a_secret_that_cannot_be_used_without_showing_it(tmp_path, keys, told, status):
    (tmp_path / "code").write_text("hunter2")
    (tmp_path / "station.toml").write_text(SITE + bus() + BAND + keys)
    result = run("check", "--config", tmp_path / "station.toml")
    assert (result.exit_code, told in result.output, "hunter2" in result.output) == (status, True, False)


def test_scan_finds_an_ads1115_without_writing_to_it(tmp_path):
    with simulate(tmp_path, bus("/dev/i2c-1") + device("ads1115", 'address = 0x49\nrange = "+-256mV"')) as simulated:
        assert devices_of(run("scan", simulated.config.bus[0].url)) == [(0x49, "ads1115")]
    assert simulated.simulators["it"].requests == []


def test_scan_finds_a_device_at_address_255(tmp_path):
    with simulate(tmp_path, bus() + device("kipp-zonen-smp", "address = 255")) as simulated:
        result = run("scan", simulated.config.bus[0].url, *ONE_LINE, *PATIENT, "--addresses", "255")
    assert devices_of(result) == [(255, "kipp-zonen-smp")]


def test_scan_finds_a_sensor_at_4800_baud(tmp_path, monkeypatch):
    def only_at_4800(self, link, units, search=discovery.BusScan.find_modbus):
        return search(self, link, units if link.bus.baudrate == 4800 else [])

    monkeypatch.setattr(discovery.BusScan, "find_modbus", only_at_4800)
    monkeypatch.setattr(discovery.BusScan, "find_text", lambda *_: iter(()))
    monkeypatch.setattr(discovery.BusScan, "find_loggers", lambda *_: iter(()))
    with simulate(tmp_path, bus() + device("kipp-zonen-smp")) as simulated:
        result = run("scan", simulated.config.bus[0].url, *PATIENT, "--addresses", "1")
    assert tomllib.loads(result.stdout)["bus"][0]["baudrate"] == 4800


def test_init_asks_for_the_time_zone_and_the_tilt_and_offers_the_page(tmp_path):
    typed = "roof\n31\n-103\n\n/dev/i2c-1\n\n\n\nAmerica/Chicgo\nAmerica/Chicago\n120\n25\ny\n"
    result = CliRunner().invoke(heliolog, ["init", "-o", tmp_path / "station.toml"], input=typed)
    config = validation.load(tmp_path / "station.toml")
    assert "did you mean 'America/Chicago'" in result.output
    assert (config.station.timezone, config.array[0].tilt, config.web.port) == ("America/Chicago", 25, 8080)
    assert (config.device[0].profile, config.device[0].address) == ("ads1115", 0x48)


def test_a_login_in_a_url_is_refused_without_being_shown():
    result = CliRunner().invoke(heliolog, ["scan", "http://me:hunter2@127.0.0.1:1"])
    assert (result.exit_code, "must not hold a login" in result.output, "hunter2" in result.output) == (2, True, False)
