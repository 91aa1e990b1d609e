"""A wrong mode, model, word order or range must never pass for a good value."""

import random
import struct

import pytest

from heliolog.drivers.instrument import ReadError
from heliolog.drivers.modbus import setup_checks
from heliolog.drivers.simulated.station import with_crc
from heliolog.estimator.quality.validity import is_valid
from tests.drivers.rig import GHI, bus, device, register, rig
from tests.drivers.test_profiles import holding, run_of

WAVESHARE = device(
    "waveshare-8ch",
    'channels = { ghi = "input2" }\nrange = "0-5V"\nlicor.ghi = { sensitivity = 75, amplifier_gain = 0.04 }',
)


def text(start, words):
    return run_of(start, words.encode().ljust(16, b"\0").hex(" ", 2))


@pytest.mark.parametrize(("mode", "told"), [(2, "set to 0-20mA"), (1, "1-5V or 2-10V"), (4, "mode 4")])
def test_a_module_in_another_mode_is_flagged_from_its_first_value(tmp_path, mode, told):
    with rig(tmp_path, bus() + WAVESHARE, {"ghi": 333}) as it:
        it.simulator.registers[0x1002] = mode
        (reading,) = it.it.read()
    assert reading.flags == {"ghi": ("instrument_error", "wrong_range")}
    assert told in reading.mistake


def test_a_mode_is_checked_again_after_an_outage_and_in_time(tmp_path, monkeypatch):
    with rig(tmp_path, bus() + WAVESHARE, {"ghi": 333}) as it:
        assert (it.read(), it.flags) == ({"ghi": 333}, {})
        it.simulator.registers[0x1002] = 2
        it.simulated.tamper["it"] = lambda *_: with_crc(b"\x01\x84\x04")
        assert it.attempt() == "refused"
        it.simulated.tamper.clear()
        monkeypatch.setattr(setup_checks, "RANGE_SECONDS", 0)
        assert it.read() and "wrong_range" in it.flags["ghi"]
        it.simulator.registers[0x1002] = 0
        assert it.read() and not it.flags


@pytest.mark.parametrize(("exception", "flags"), [(2, {}), (11, {"ghi": ("range_unchecked",)})])
def test_a_module_that_does_not_tell_its_mode_is_still_read(tmp_path, exception, flags):
    with rig(tmp_path, bus() + WAVESHARE, {"ghi": 333}) as it:
        it.simulated.tamper["it"] = lambda ask, reply: reply if ask[1] == 4 else with_crc(bytes([1, 0x83, exception]))
        assert (it.read(), it.flags) == ({"ghi": 333}, flags)


@pytest.mark.parametrize(("key", "wrong"), [("", True), ('word_order = "big"', False)])
def test_floats_high_word_first_are_flagged_until_the_order_is_set(tmp_path, key, wrong):
    dice, table = random.Random(1), {}
    with rig(tmp_path, bus() + device("rsr-modbus", "positions = { ghi = 1 }\n" + key), {}) as it:
        it.simulated.tamper["it"] = holding(table)
        for ghi in [812.3] + [dice.uniform(-3, 1300) for _ in range(60)]:
            table |= run_of(0, struct.pack(">f", ghi).hex(" ", 2))
            (reading,) = it.it.read()
            if wrong:
                assert "wrong_order" in reading.flags["ghi"] and 'word_order = "big"' in reading.mistake
            else:
                assert (reading.values, reading.flags) == ((pytest.approx(ghi),), {})


def test_an_eko_that_imitates_another_make_is_flagged(tmp_path):
    with rig(tmp_path, bus() + device("eko-ms-80s"), {}) as it:
        it.simulated.tamper["it"] = holding(run_of(2, "0001 3D4E"))  # 812.30 W/m2 as a Hukseflux has it
        assert it.read() and "instrument_error" in it.flags["ghi"]


@pytest.mark.parametrize("status", [2, 16, 0.5])
def test_any_status_but_zero_is_an_error_of_a_delta_ohm(tmp_path, status):
    with rig(tmp_path, bus() + device("delta-ohm-sdi12"), {}) as it:
        reply = f"0+{status}+228.7+3.294+25.0\r\n".encode()
        it.simulated.tamper["it"] = lambda request, proper: reply if request == b"0D0!" else proper
        assert it.read() == {"ghi": 228.7} and "instrument_error" in it.flags["ghi"]


def test_an_ultraviolet_sensor_is_refused(tmp_path):
    with rig(tmp_path, bus() + device("kipp-zonen-smp"), {"ghi": 40}) as it:
        it.simulator.registers[0] = 615
        with pytest.raises(ReadError, match="UV radiometer"):
            it.read()


@pytest.mark.parametrize(
    ("profile", "channel", "table", "wrong"),
    [
        ("kipp-zonen-smp", "ghi", {0: 613}, True),
        ("kipp-zonen-smp", "dni", {0: 613}, False),
        ("kipp-zonen-shp1", "dni", {0: 617}, True),
        ("kipp-zonen-smp", "dni2", {0: 617}, True),
        ("kipp-zonen-smp", "ghi2", {0: 613}, True),
        ("kipp-zonen-smp", "ghi_down", {0: 613}, True),
        ("kipp-zonen-smp", "ghi", {0: 635}, False),
        ("hukseflux-sr30", "poa_main", text(32, "DR30-D1"), True),
        ("hukseflux-sr05", "ghi", text(32, "SR15-D1"), False),
        ("hukseflux-sr05", "dni", {}, False),
        ("apogee-sp522", "ghi", run_of(18, struct.pack(">f", 722).hex(" ", 2)), True),
    ],
)
def test_a_model_that_measures_something_else_is_flagged(tmp_path, profile, channel, table, wrong):
    with rig(tmp_path, bus() + device(profile, f'channels = {{ {channel} = "irradiance" }}'), {}) as it:
        it.simulated.tamper["it"] = holding(table)
        it.it.identify(), it.read()
    assert it.flags == ({channel: ("instrument_error", "wrong_model")} if wrong else {})


@pytest.mark.parametrize("channel", ["ghi", "dni"])
def test_a_model_that_is_newer_than_its_profile_is_remarked_on_and_still_used(tmp_path, channel):
    with rig(
        tmp_path, bus() + device("kipp-zonen-smp", f'channels = {{ {channel} = "irradiance" }}'), {channel: 800}
    ) as it:
        it.simulator.registers[0] = 640
        it.it.identify()
        assert (it.read(), it.flags) == ({channel: 800}, {channel: ("unknown_model",)})
    assert is_valid(800, it.flags[channel])


def test_a_quantum_sensor_does_not_pass_for_a_pyranometer(tmp_path):
    with rig(tmp_path, bus() + device("apogee-sp421"), {"ghi": 1800}) as it:
        it.simulated.tamper["it"] = lambda _, reply: reply.replace(b"SP-421", b"SQ-421")
        it.it.identify(), it.read()
    assert "wrong_model" in it.flags["ghi"]


@pytest.mark.parametrize(
    ("table", "value", "flags"),
    [
        ({1: 1000, 7: 820}, 82, {}),
        ({1: 0, 7: -315}, -31.5, {}),
        ({1: 1000}, 75, {"t": ("clipped",)}),
        ({1: 1000, 7: None}, 75, {"t": ("clipped",)}),
    ],
)
def test_an_imt_cell_is_read_beyond_the_end_of_its_old_register(tmp_path, table, value, flags):
    with rig(tmp_path, bus() + device("imt-si-rs485", 'channels = { t = "cell_temperature" }'), {}) as it:
        refuses, answer = table.get(7, 0) is None, holding(table)
        it.simulated.tamper["it"] = lambda ask, _: (
            with_crc(b"\x01\x84\x02") if refuses and ask[3] == 7 else answer(ask, _)
        )
        assert (it.read(), it.flags) == ({"t": pytest.approx(value)}, flags)


@pytest.mark.parametrize(("serial_number", "name", "date"), [(164, 166, 190), (154, 156, 180)], ids=["v8", "v4"])
def test_an_ekos_identity_is_found_in_either_edition(tmp_path, serial_number, name, date):
    table = (
        dict.fromkeys(range(150, 200), 7)
        | run_of(serial_number, "0121 EAC1")
        | text(name, "MS-80S")
        | run_of(date, "0134 D6E5")
    )
    with rig(tmp_path, bus() + device("eko-ms-80s", GHI), {}) as it:
        it.simulated.tamper["it"] = holding(table)
        assert it.it.identify() == {"model": "MS-80S", "serial_number": "19000001", "calibration_date": "2024-01-01"}


@pytest.mark.parametrize(
    ("keys", "words", "value"),
    [
        ('type = "float64"', "4089 6266 6666 6666", 812.3),
        ('type = "float64"\nword_order = "little"', "6666 6666 6266 4089", 812.3),
        ('type = "int64"', "FFFF FFFE 0000 0000", -(2**33)),
        ('type = "uint64"\nword_order = "little"\nbyte_order = "little"', "0100 0000 0200 0000", 2**33 + 1),
        ('type = "float32"\nbyte_order = "little"', "7A44 0020", 1000.5),
        ('type = "int16"\nbyte_order = "little"', "FEFF", -2),
    ],
)
def test_wide_and_byte_swapped_values(tmp_path, keys, words, value):
    with rig(tmp_path, bus() + device("modbus", register("x", 3, keys)), {"x": value}) as it:
        assert it.read() == {"x": value}
        it.simulated.tamper["it"] = holding(run_of(3, words))
        assert it.read() == {"x": value}


def test_coils_and_discrete_inputs_are_read_as_the_modbus_specification_has_them(tmp_path):
    bits = "".join(register(f"c{n}", 19 + n, "function = 1") for n in range(19)) + register("d", 196, "function = 2")
    with rig(tmp_path, bus() + device("modbus", bits + register("r", 0)), {"d": 1, "r": 7}) as it:
        coils = with_crc(bytes.fromhex("01 01 03 CD 6B 05"))
        it.simulated.tamper["it"] = lambda ask, reply: coils if ask[1:6] == bytes.fromhex("01 0013 0013") else reply
        assert "".join(f"{value:.0f}" for value in it.read().values()) == "10110011" + "11010110" + "101" + "17"
