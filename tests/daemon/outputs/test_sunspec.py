import contextlib
import math
import re
import socket
import struct
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import astuple, replace
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from heliolog.config import ConfigError
from heliolog.daemon import validation
from heliolog.daemon.outputs import sunspec
from tests.support.broker import reserve_port
from tests.support.meters import meter
from tests.support.needs import program, wait_for
from tests.support.scada import ALARMS, KINDS
from tests.support.station import ARRAY, SITE, running

TIMING = "\n[timing]\nsample_seconds = 20\n"
GHI = meter({"ghi": ""})
FLOATS = [  # as docs/sunspec.md lists them
    *("layout", "heartbeat", "sample_age", "estimate_age", "faults", "flags", "ghi_source", "dhi_source", "dni_source"),
    *("solar_zenith", "ghi", "dni", "dhi", "dni_low", "dni_high", "clear_sky_ghi", "beam", "case", "arrays"),
    *("alarm_faults", "alarm_warnings", None, None, None),
    *("poa_source", "poa_global", "energy_today", "power", "output_today", "effective", "reddy_poa", "reddy_energy"),
    *("coverage", "expected_power"),
]


class Plant:
    def __init__(self, daemon, port):
        self.daemon, self.port = daemon, port
        wait_for(lambda: daemon.health.published()["outputs"]["sunspec"]["listening"])
        daemon.run(1)

    def scan(self):
        device = SunSpecModbusClientDeviceTCP(slave_id=1, ipaddr="127.0.0.1", ipport=self.port, timeout=60)
        device.scan()
        device.close()
        return device

    def irradiance(self, block=0):
        points = self.scan().models[302][0].repeating[block].points
        return {name: point.value for name, point in points.items()}

    def ask(self, frame):
        with socket.create_connection(("127.0.0.1", self.port), timeout=60) as client, client.makefile("rb") as stream:
            client.sendall(frame)
            header = stream.read(6)
            return header + stream.read(int.from_bytes(header[4:]))

    def block(self, number):
        block = self.scan().models[number][0]
        data = self.ask(struct.pack(">HHHBBHH", 1, 0, 6, 1, 3, block.model_addr + 2, block.model_len))[9:]
        return struct.unpack(f">{len(data) // 4}f", data)

    def floats(self):
        return dict(zip(FLOATS, self.block(64900), strict=False))

    def mbpoll(self, *options, write=()):
        command = [program("mbpoll"), "-1", "-0", "-o", "10", "-p", str(self.port), *options, "127.0.0.1", *write]
        return subprocess.run(command, capture_output=True, text=True, check=False)


def model_ids(device):
    return [key for key in device.models if isinstance(key, int)]


@contextlib.contextmanager
def plant(folder, text, truth, site=SITE, table="", **options):
    port = reserve_port()
    with running(folder, f"{site}{TIMING}{text}\n[sunspec]\nport = {port}\n{table}", truth=truth, **options) as daemon:
        yield Plant(daemon, port)


@pytest.fixture(scope="module")
def simple(tmp_path_factory):
    with plant(tmp_path_factory.mktemp("simple"), GHI + ARRAY, {"ghi": 812.6}) as served:
        served.daemon.run(300)
        yield served


def test_the_reference_client_finds_the_station(simple):
    device = simple.scan()
    assert device.base_addr == 40000
    assert model_ids(device) == [1, 302, 64900]
    common = device.models[1][0]
    assert (common.Mn.value, common.SN.value, common.model_len) == ("heliolog", "test", 66)


def test_estimates_fill_in_only_for_sensors_that_the_station_lacks(simple):
    estimate, floats = simple.daemon.estimates()[-1], simple.floats()
    expected = {"POAI": estimate.arrays["main"].poa_global, "DFI": estimate.dhi, "DNI": estimate.dni}
    assert simple.irradiance() == {"GHI": 813, "OTI": None} | {
        k: pytest.approx(v, abs=0.5) for k, v in expected.items()
    }
    assert [floats[f"{name}_source"] for name in ("ghi", "dhi", "dni", "poa")] == [1, 2, 2, 2]


def test_the_float_block_has_the_documented_layout(simple):
    estimate, floats = simple.daemon.estimates()[-1], simple.floats()
    main, reddy = estimate.arrays["main"], estimate.reddy.arrays["main"]
    expected = {name: getattr(estimate, name) for name in ("solar_zenith", "ghi", "dni", "dhi", "clear_sky_ghi")}
    expected |= {"layout": 1, "heartbeat": 16, "sample_age": 0, "estimate_age": 0.5, "faults": 0, "arrays": 1}
    expected |= {"beam": estimate.reddy.beam_horizontal, "case": estimate.reddy.case, "power": math.nan}
    expected |= {"poa_global": main.poa_global, "energy_today": main.energy_today}
    expected |= {"reddy_poa": reddy.poa_global, "reddy_energy": reddy.energy_today}
    assert {name: floats[name] for name in expected} == pytest.approx(expected, nan_ok=True)


def test_mbpoll_reads_the_marker_the_irradiance_and_a_float(simple):
    def values(*options):
        return re.findall(r"^\[\d+]:\s+(\S+)", simple.mbpoll(*options).stdout, re.MULTILINE)

    assert values("-r", "40000", "-c", "2", "-t", "4:hex") == ["0x5375", "0x6E53"]
    assert values("-r", "40070", "-c", "3", "-t", "3", "-a", "126") == ["302", "5", "813"]
    assert values("-r", "40099", "-t", "4:float", "-B") == ["812.6"]


@pytest.mark.parametrize("write", [["1"], ["1", "2"]])
def test_writes_are_refused(simple, write):
    result = simple.mbpoll("-r", "40072", write=write)
    assert result.returncode and "Illegal function" in result.stderr
    assert simple.irradiance()["GHI"] == 813


@pytest.mark.parametrize(
    ("asked", "answer"),
    [
        ("03 9c3f 0002", "83 02"),  # 39999
        ("03 9cd4 0001", "03 02 0000"),  # 40148, the end marker's length
        ("03 9cd4 0002", "83 02"),
        ("03 9c40 0000", "83 03"),
        ("03 9c40 007e", "83 03"),
        ("04 9c40 01", "84 03"),
        ("01 9c40 0001", "81 01"),
    ],
)
def test_a_bad_request_gets_the_exception_that_modbus_prescribes(simple, asked, answer):
    def frame(text):
        return struct.pack(">HHHB", 0xBEEF, 0, len(bytes.fromhex(text)) + 1, 9) + bytes.fromhex(text)

    assert simple.ask(frame(asked)) == frame(answer)


def test_another_protocol_is_hung_up_on(simple):
    assert simple.ask(b"GET / HTTP/1.1\r\n\r\n") == b""


def test_any_frame_gets_a_well_formed_answer_and_half_a_frame_none(tmp_path):
    with plant(tmp_path, GHI, {"ghi": 500}) as served:
        server = sunspec.build(served.daemon.context)
    reads = st.builds(struct.Struct(">BHH").pack, st.integers(3, 4), st.integers(39990, 40150), st.integers(0, 130))

    @given(reads | st.binary(min_size=1, max_size=253), st.binary(max_size=9))
    def check(pdu, more):
        frame = struct.pack(">HHHB", 7, 0, len(pdu) + 1, 1) + pdu
        used, data, close = server.respond(frame + more)
        assert (used, close, data[:4]) == (len(frame), False, frame[:4])
        assert int.from_bytes(data[4:6]) == len(data) - 6 <= 254
        assert data[7] == pdu[0] | 0x80 or data[8] == 2 * int.from_bytes(pdu[3:]) == len(data) - 9
        assert server.respond(frame[:-1]) is None

    check()


def test_a_night_time_offset_reads_zero_and_nonsense_reads_not_implemented(tmp_path):
    truth = {"ghi": 0}
    with plant(tmp_path, GHI, truth, start="2026-06-01T06:00:00Z") as served:
        for truth["ghi"], expected in ((-2, 0), (-1, 0), (-8, 0), (0.5, 1), (-7999, None), (70000, None)):
            served.daemon.run(20)
            assert served.irradiance()["GHI"] == expected


def test_a_dead_sensor_is_not_covered_up_by_the_estimate_but_a_backup_stands_in(tmp_path):
    truth = {"ghi": 800, "ghi_b": 790, "dni": 700}
    text = meter({"ghi": "", "ghi_b": "", "dni": ""}) + '[estimator]\nghi_channels = ["ghi", "ghi_b"]\n'
    with plant(tmp_path, text, truth) as served:
        served.daemon.run(300)
        assert [served.irradiance()[name] for name in ("GHI", "DNI", "POAI")] == [800, 700, None]
        truth.update(ghi=math.nan, dni=math.nan)
        served.daemon.run(20)
        assert [served.irradiance()[name] for name in ("GHI", "DNI")] == [790, None]
        assert served.floats()["dni_source"] == 0 and served.floats()["dni"] > 0
        truth.update(ghi_b=math.nan)
        served.daemon.run(100)
        assert served.irradiance()["GHI"] is None
        assert served.floats()["sample_age"] == 100


def test_a_spare_that_is_not_listed_stands_in_but_not_with_a_wild_sample(tmp_path):
    truth = {"ghi": math.nan, "ghi_2": 790}
    with plant(tmp_path, meter({"ghi": "", "ghi_2": ""}), truth) as served:
        assert served.irradiance()["GHI"] == 790
        truth["ghi_2"] = 6553.5
        served.daemon.run(20)
        assert served.irradiance()["GHI"] is None


def test_a_covered_sensor_and_what_follows_from_it_are_not_served_as_good(tmp_path):
    with plant(tmp_path, GHI + ARRAY, {"ghi": 0}) as served:
        served.daemon.run(320)
        assert set(served.irradiance().values()) == {None}
        assert int(served.floats()["flags"]) & 65536  # ghi_suspect


def test_stale_values_read_as_not_implemented(tmp_path):
    with plant(tmp_path, GHI + ARRAY, {"ghi": 800}) as served:
        served.daemon.run(300)
        for topic in ("live", "estimate"):
            newest = getattr(served.daemon.latest, topic).value
            getattr(served.daemon.latest, topic).post(replace(newest, time=newest.time - 700))
        assert set(served.irradiance().values()) == {None}
        floats = served.floats()
        assert math.isnan(floats["dni"]) and floats["estimate_age"] == 700.5


def test_weather_models_follow_the_channels_in_sunspecs_units(tmp_path):
    units = {"temp_air": "degF", "pressure": "kPa", "wind_speed": "km/h", "wind_direction": "furlongs"}
    truth = {"ghi": 800, "poa_west": 650.2, "temp_air": 23, "pressure": 92.14, "wind_speed": 36, "wind_direction": 9}
    truth |= {"relative_humidity": 41.6, "temp_module": 47.26, "temp_module_b": -0.1}
    text = meter({name: units.get(name, "") for name in truth}) + ARRAY + ARRAY.replace("main", "west")
    with plant(tmp_path, text, truth, site=SITE.replace('"test"', f'"a{"é" * 20}"')) as served:
        device = served.scan()
        assert [served.irradiance(block)["POAI"] for block in (0, 1)] == [None, 650]
    assert model_ids(device) == [1, 302, 303, 307, 308, 64900]
    assert device.models[1][0].SN.value == "a" + "é" * 15
    assert [each.TmpBOM.value for each in device.models[303][0].temp] == [473, -1]
    met, mini = ({name: point.value for name, point in device.models[n][0].points.items()} for n in (307, 308))
    assert [met[name] for name in ("TmpAmb", "RH", "Pres", "WndSpd", "WndDir", "Rain")] == [
        -50,
        42,
        921,
        10,
        None,
        None,
    ]
    assert [mini[name] for name in ("GHI", "TmpBOM", "TmpAmb", "WndSpd")] == [800, 473, -50, 10]


def test_a_taken_port_does_not_stop_the_station(tmp_path):
    port = reserve_port()
    text = f"{SITE}{TIMING}{GHI}[sunspec]\nport = {port}\n"
    with socket.create_server(("127.0.0.1", port)), running(tmp_path, text) as daemon:
        assert "already in use" in wait_for(lambda: daemon.health.faults().get("sunspec"))
        daemon.run(60)
        assert len(daemon.records()) == 1


@pytest.mark.parametrize("host", ["", "127.0.0.1:502", "tcp://localhost"])
def test_a_host_that_is_no_address_is_refused(tmp_path, host):
    (tmp_path / "station.toml").write_text(f'{SITE}{GHI}[sunspec]\nhost = "{host}"\n')
    with pytest.raises(ConfigError, match=r"sunspec\.host.*without a port"):
        validation.load(tmp_path / "station.toml")


def test_alarms_doubt_and_the_extended_models_have_the_documented_layout(tmp_path):
    truth = {"ghi": 800, "rain": 0.5, "energy": 70, "wind_direction": 359.6}
    with plant(tmp_path, KINDS + ARRAY + "rated_kw = 5\n", truth, table="extended = true") as served:
        served.daemon.run(300)
        estimate, latest = served.daemon.estimates()[-1], served.daemon.latest
        latest.alarms.post(ALARMS)
        latest.estimate.post(replace(estimate, flags=("ghi_doubtful",)))
        floats, ahead, record, device = served.floats(), served.block(64901), served.block(64902), served.scan()
    main, best = estimate.arrays["main"], estimate.best["main"]
    expected = {"alarm_faults": 1, "alarm_warnings": 1, "flags": 2**21, "ghi_source": 1, "dni_source": 3}
    expected |= {"coverage": main.coverage_today, "expected_power": main.expected_power}
    assert {name: floats[name] for name in expected} == pytest.approx(expected)
    assert ahead[3:6] == pytest.approx(astuple(estimate.nowcast[1].ghi))
    assert ahead[29:32] == pytest.approx(astuple(estimate.nowcast[3].arrays["main"]))
    assert ahead[32:38] == pytest.approx(
        (3, best.poa_global, best.energy_today, best.coverage_today, main.expected_today, main.temp_module)
    )
    assert record[1:] == pytest.approx((4, 800, 3 * 0.5, 0, 359.6))
    assert device.models[307][0].WndDir.value == 0
