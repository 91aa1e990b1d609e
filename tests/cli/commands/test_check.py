import re
import tomllib

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from heliolog.cli import heliolog
from heliolog.config import StationFile
from heliolog.daemon import validation
from tests.drivers.rig import GHI, bus, device, register
from tests.support.needs import ROOT, shared
from tests.support.station import SITE

SR05 = device("hukseflux-sr05")


@pytest.fixture(scope="module")
def check(tmp_path_factory):
    path = tmp_path_factory.mktemp("check") / "station.toml"

    def run(text):
        path.write_text(text)
        return CliRunner().invoke(heliolog, ["check", "--config", path], catch_exceptions=False)

    run.folder = path.parent
    return run


def keys(result):
    assert result.exit_code == 2
    return re.findall(r"^(?:  |heliolog: \S+: )(\S+): ", result.stderr, re.MULTILINE)


def test_mistakes_of_every_layer_are_listed_at_once_and_no_false_ones(check):
    text = (
        SITE.replace("31.07", "131").replace("Chicago", "Chicagoo")
        + bus(more="baud = 9600")
        + device("kipp-zonen-smp", 'channels = { ghi = "iradiance" }', "a")
        + device("hukseflux-sr05", 'adress = 2\nchannels = { b = "irradiance" }', "b")
        + device("modbus", "address = 3" + register("t", -1) + register("t", 1), "c")
        + device("imt-si-rs48", "", "d").replace('"bus"', '"buss"')
        + device("eko-ms-80s", "address = 3", "e").replace('name = "e"', "")
        + '[estimator]\nmodel = "redy"\n[mqtt]\nport = 0\nusername = "u"\npassword_file = "absent"\n'
    )
    assert keys(check(text)) == [
        *("station.latitude", "station.timezone", "bus[1].baud", "device[1].channels.ghi", "device[2].adress"),
        *("device[3].register[1].address", "device[3].register[2].name", "device[4].bus", "device[4].profile"),
        *("device[5].name", "device[5].address", "estimator.model", "mqtt.port", "mqtt.password_file"),
    ]


ADAM = 'channels = { ghi = "input0" }\nrange = "+-150mV"\n'
LINES = device("rsr-serial", "positions = { dhi = 1 }", "logger")


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (bus() + SR05 + device("kipp-zonen-smp", "", "other"), "'it' and 'other' both have address 1"),
        (bus() + SR05 + device("kipp-zonen-smp", f"address = 2\n{GHI}", "other"), "'ghi' already comes from 'it'"),
        (bus() + SR05 + "positions = { a = 1 }", "positions: means nothing to profile 'hukseflux-sr05'"),
        (bus() + SR05 + "address = 0", "from 1 to 255"),
        (bus() + SR05 + "gain.gih = 2", "did you mean 'ghi'"),
        (bus() + SR05 + "gain.ghi = 0", "would erase every value"),
        (bus() + SR05 + LINES, "'logger' sends by itself"),
        (bus("tcp://peer") + LINES, "use socket://"),
        (bus("socket://peer") + SR05, "lacks the serial server's port"),
        (bus() + SR05 + device("apogee-sp421", "", "other"), "SDI-12 needs a bus of its own"),
        (bus() + device("sdi12", 'positions.a = 1\nmeasurement = "XRESET"'), "use an SDI-12 measurement"),
        (bus() + device("modbus", ""), "register: is missing"),
        (bus() + device("rsr-modbus", "address = 189\npositions.ghi = 1"), "a Campbell logger cannot have it"),
        (bus() + device("rsr-modbus", "positions = { ghi = 1, shadow = 2 }"), "a sweep needs"),
        (
            bus() + device("rsr-modbus", 'positions = { ghi = 1, dhi = 2 }\ncorrections = ["temperature"]'),
            "temp_sensor",
        ),
        (bus() + device("adam-4017", 'channels = { ghi = "input0" }'), "range: is missing"),
        (bus() + device("adam-4017", ADAM + "licor.ghi = { sensitivity = 75 }"), "either shunt"),
        (bus() + SR05 + '[profiles]\nfolder = "absent"', "is not a folder"),
        (bus() + SR05 + '[estimator]\nghi_channels = ["gih"]', "did you mean 'ghi'"),
        (bus() + SR05 + '[[array]]\nname = "a"\ntilt = 9\n[estimator]\nmodel = "vignola"', "the channel poa_a"),
        (bus() + SR05 + '[mqtt]\ntls = true\nca_file = "absent"', "mqtt.ca_file: cannot be loaded"),
        (bus(), "add a [[device]]"),
    ],
    ids=lambda text: text[-24:],
)
def test_a_mistake_is_told_once_with_its_fix(check, text, told):
    result = check(SITE + text)
    assert len(keys(result)) == 1
    assert told in result.stderr


def test_the_months_traffic_is_printed_and_follows_live_seconds(check):
    def megabytes(line):
        return int(re.search(r"MQTT traffic: about (\d+) MB", check(f"{SITE}{bus()}{SR05}[mqtt]\n{line}").output)[1])

    assert (
        megabytes("") > 400 > 100 > megabytes("live_seconds = 0\nhealth_seconds = 3600\nkeepalive_seconds = 120") > 10
    )
    assert "nothing is published" in check(f"{SITE}{bus()}{SR05}[mqtt]\njson = false").output


def licor(profile, span, circuit):
    return device(
        profile, f'channels = {{ ghi = "input0" }}\nrange = "{span}"\nlicor.ghi = {{ sensitivity = 75, {circuit} }}'
    )


CROWD = "".join(device("kipp-zonen-smp", f'address = {n}\nchannels.c{n} = "irradiance"', n) for n in range(2, 9))


@pytest.mark.parametrize(
    ("text", "told"),
    [
        # 75 uA across 147 ohm is 11.025 mV at 1000 W/m2.
        (bus("tcp://peer") + licor("labjack-t7", "+-10mV", "shunt = 147"), "ghi would clip at 907 W/m2"),
        (bus() + licor("waveshare-8ch", "0-5V", "shunt = 147"), "ghi would resolve only 111 W/m2"),
        (bus() + device("modbus", register("ghi", 0, "licor = { sensitivity = 75, shunt = 147 }")), "only 90.7 W/m2"),
        (bus() + licor("adam-4017", "+-150mV", "shunt = 147"), None),
        (bus() + licor("waveshare-8ch", "0-5V", "amplifier_gain = 0.04"), None),
        (bus(more="baudrate = 1200") + SR05 + CROWD, "the polls cannot fit: at 1200 baud"),
        (bus() + SR05 + CROWD, None),
        (bus() + device("hukseflux-sr05", ""), "no channel is named ghi"),
        (bus() + device("delta-t-spn1", ""), "usually needs baudrate = 9600"),
    ],
    ids=lambda text: str(text)[-24:],
)
def test_a_poor_choice_is_a_warning(check, text, told):
    result = check(SITE + text.replace("/dev/simulated", "/dev/null") + "\n[mqtt]\n")
    warnings = [line for line in result.stdout.splitlines() if line.startswith("warning: ")]
    assert result.exit_code == 0
    assert [told in line for line in warnings] == ([True] if told else [])


def test_the_station_file_of_the_design_loads(check):
    text = re.search(r"```toml\n(.*?)```", shared("design.md").read_text(), re.DOTALL)[1]
    assert "is OK: 2 devices, 2 channels" in check(text).stdout


SAMPLE = (ROOT / "config/examples/station.toml").read_text()
UNCOMMENTED = re.sub(r"^# ", "", SAMPLE, flags=re.MULTILINE)


def test_every_line_of_the_sample_loads_when_uncommented(check):
    (check.folder / "profiles").mkdir()
    (check.folder / "password").write_text("x")
    assert "is OK: 2 devices" in check(UNCOMMENTED).stdout
    assert tomllib.loads(UNCOMMENTED).keys() == set(StationFile.__struct_fields__)


def test_the_defaults_that_the_sample_shows_are_the_defaults(tmp_path):
    def loaded(text):
        (tmp_path / "station.toml").write_text(text)
        return validation.load(tmp_path / "station.toml")

    plain = SAMPLE.partition("## Each table below")[0]
    shown = re.sub(r"## Any other Modbus.*?folder = .*?\n", "", plain, flags=re.DOTALL)
    shown = re.sub(r"^# (?!.*e\.g\.|port)", "", shown, flags=re.MULTILINE)
    assert loaded(shown) == loaded(plain)


LINES_OF_SAMPLE = [
    line for line in (UNCOMMENTED + licor("adam-4017", "+-1V", "shunt = 147")).splitlines() if line[:1] not in "#"
]
WRONG = st.sampled_from(
    ['"x"', "-1", "0", "1e308", "[]", "[1]", "{}", "{ a = {} }", "true", "2026-01-01", '""', '"\\u0000"']
)


@given(st.dictionaries(st.integers(0, len(LINES_OF_SAMPLE) - 1), WRONG | st.none(), min_size=1, max_size=8))
def test_no_mixture_of_wrong_values_ends_in_a_traceback(check, changes):
    lines = list(LINES_OF_SAMPLE)
    for index, value in changes.items():
        name, equals, _ = lines[index].partition(" = ")
        lines[index] = f"{name} = {value}" if value and equals else ""
    assert check("\n".join(lines)).exit_code in (0, 2)
