"""Frames and register values here are the makers' examples, or were worked out by hand from their register tables."""

import re
import struct

import pytest

from heliolog.config import ConfigError
from heliolog.drivers.instrument import PartlyIdentified, ReadError
from heliolog.drivers.library import Library
from heliolog.drivers.simulated.station import with_crc
from heliolog.drivers.snippets import device_table
from tests.drivers.rig import GHI, bus, device, load, register, rig
from tests.support.needs import ROOT, wait_for

SHIPPED = Library().names()
SKY = {"ghi": 812.0, "dhi": 120.0, "dni": 700.0, "poa_main": 930.0, "temp_air": 21.0, "pressure": 915.0}


def holding(table):
    """A device that has just these registers, written without the product's encoders."""

    def answer(request, _):
        unit, function, start, count = struct.unpack(">BBHH", request[:6])
        if function < 3:
            return with_crc(bytes([unit, function, 1, 0]))
        words = [table.get(address, 0) & 0xFFFF for address in range(start, start + count)]
        return with_crc(struct.pack(f">BBB{count}H", unit, function, 2 * count, *words))

    return answer


def run_of(start, text):
    return dict(enumerate((int(word, 16) for word in text.split()), start))


def first_values(it):
    if not it.it.pushes:
        return it.read()
    assert it.it.read() == []
    it.simulated.print_lines()
    return dict(zip(it.it.channels, wait_for(it.it.read)[0].values, strict=True))


@pytest.mark.parametrize("name", SHIPPED)
def test_each_profile_reads_its_simulated_instrument_without_writing(tmp_path, name):
    profile = Library().get(name)
    url = "/dev/i2c-1" if "i2c" in profile.speaks.buses else "/dev/simulated"
    with rig(tmp_path, bus(url) + device_table("it", "bus", name, profile, profile.address, set()), SKY) as it:
        values = first_values(it)
        assert not it.flags
        assert it.it.identify().keys() >= profile.identity.keys()
    channel = next(iter(values))
    assert values[channel] == pytest.approx(SKY[channel], abs=0.5)
    if profile.protocol == "modbus":
        assert {request[1] for request in it.simulator.requests} <= {3, 4}


def documented_examples():
    page = "".join((ROOT / "docs" / name).read_text() for name in ("instruments.md", "campbell.md"))
    return [block for block in re.findall(r"```toml\n(.*?)```", page, re.DOTALL) if "[[device]]" in block]


@pytest.mark.parametrize("example", documented_examples(), ids=lambda text: re.search('profile = "(.*?)"', text)[1])
def test_each_example_in_the_docs_loads_and_polls(tmp_path, example):
    (tmp_path / "profiles").mkdir()
    own = re.search(r"```toml\n(# profiles/(\S+)\n.*?)```", (ROOT / "docs/instruments.md").read_text(), re.DOTALL)
    (tmp_path / "profiles" / own[2]).write_text(own[1])
    if "[[bus]]" not in example:
        example += '\n[[bus]]\nname = "rs485"\nurl = "/dev/simulated"\n'
    example = example.replace("[[bus]]\n", "[[bus]]\ntimeout = 5\n")
    with rig(tmp_path, example, SKY | {"ghi_spare": 812.0, "temp_sensor": 25.0}) as it:
        for name in it.instruments:
            it.it = it.instruments[name]
            values = first_values(it)
            assert None not in values.values()
            measured = {channel: values[channel] for channel in values.keys() & SKY.keys() - {"dni"}}
            assert measured == pytest.approx(
                {channel: SKY[channel] for channel in measured}, rel=0.25 * ("corrections" in example), abs=0.6
            )


def test_the_docs_name_every_profile():
    assert set(re.findall(r'[`"]([\w-]+)[`"]', (ROOT / "docs/instruments.md").read_text())) >= set(SHIPPED)


def test_the_sr05_pv_decodes_the_reply_in_its_manual(tmp_path):
    # The manual's example reads from the address register on; we ask for no more than the irradiance.
    manual = bytes.fromhex("40 03 08 00 40 00 05 00 01 7C 4F 79 DA")
    assert with_crc(manual[:-2]) == manual
    with rig(tmp_path, bus() + device("hukseflux-sr05-pv", f"address = 64\n{GHI}"), {}) as it:
        it.simulated.tamper["it"] = holding(run_of(0x1000, manual[3:-2].hex(" ", 2)))
        assert it.read() == {"ghi": pytest.approx(973.59)}


@pytest.mark.parametrize(
    ("profile", "more", "frame"),
    [
        ("apogee-sp522", "", "01 03 00 00 00 02 C4 0B"),
        ("kipp-zonen-smp", "", "01 04 00 00 00 0A 70 0D"),
        ("waveshare-8ch", 'range = "0-5V"', "01 04 00 00 00 08 F1 CC"),
    ],
)
def test_requests_are_the_published_frames(tmp_path, profile, more, frame):
    with rig(tmp_path, bus() + device(profile, more), {}) as it:
        it.read()
    assert it.simulator.requests[0] == bytes.fromhex(frame)


@pytest.mark.parametrize(
    ("profile", "more", "table", "expected"),
    [
        ("hukseflux-sr05", "", run_of(2, "FFFF FF06 0 0 FDDA"), {"irradiance": -2.5, "body_temperature": -5.5}),
        ("hukseflux-sr20-d2", GHI, run_of(2, "0001 7C4F"), {"ghi": 973.59}),
        ("hukseflux-sr30", 'channels = { t = "tilt" }', {194: 3107}, {"t": 31.07}),
        ("eko-ms-80s", "", run_of(2, "4145 851E"), {"irradiance": 12.345}),
        ("eko-ms-80m", GHI, run_of(21, "4145 851E"), {"ghi": 12.345}),
        ("apogee-sp522", "", run_of(0, "447A 2000"), {"irradiance": 1000.5}),
        ("imt-si-rs485", "", {0: 8123, 1: 712}, {"irradiance": 812.3, "cell_temperature": 46.2}),
        ("delta-ohm-lppyra", "", {2: -3}, {"irradiance": -3}),
        ("delta-ohm-lps10", "", {2: 8123, 7: -15}, {"irradiance": 812.3, "body_temperature": -1.5}),
        ("rsr-modbus", "positions = { ghi = 3 }", run_of(4, "2000 447A"), {"ghi": 1000.5}),
        (
            "kipp-zonen-smp",
            "",
            {5: 812, 8: -42, 9: 121},
            {"irradiance": 812, "body_temperature": -4.2, "supply_voltage": 12.1},
        ),
        ("kipp-zonen-smp", GHI, {4: 1, 5: 8123}, {"ghi": 812.3}),
        ("kipp-zonen-smp", GHI, {4: 2, 5: -215}, {"ghi": -2.15}),
        ("kipp-zonen-shp1", GHI, {0: 613, 4: -1, 5: 81}, {"ghi": 810}),
        # Li-Cor's example: 87 uA across 100 ohm is 8.7 mV at 1000 W/m2.
        (
            "labjack-t7",
            'channels = { ghi = "input1" }\nrange = "+-100mV"\nlicor.ghi = { sensitivity = 87, shunt = 100 }',
            run_of(2, struct.pack(">f", 0.0087).hex(" ", 2)),
            {"ghi": 1000},
        ),
        (
            "waveshare-8ch",
            'channels = { ghi = "input2" }\nrange = "0-5V"\nlicor.ghi = { sensitivity = 75, amplifier_gain = 0.04 }',
            {2: 1500},
            {"ghi": 500},
        ),
        ("adam-4017", 'channels = { x = "input0" }\nrange = "+-150mV"', {0: 39321}, {"x": 30}),
        (
            "adam-4017",
            'channels = { x = "input0" }\nrange.x = "4-20mA"\ngain.x = 2.5\noffset.x = -10',
            {0: 13107},
            {"x": 8},
        ),
        ("hukseflux-sr05", GHI + "\ngain.ghi = 1.02\noffset.ghi = -1", {3: 50000}, {"ghi": 509}),
        (
            "modbus",
            register("a", 0) + register("b", 1, 'type = "int32"\nword_order = "little"\nscale = 0.5\noffset = 1'),
            run_of(0, "FFFF FFFC FFFF"),
            {"a": 65535, "b": -1},
        ),
    ],
)
def test_registers_become_the_values_that_the_maker_means(tmp_path, profile, more, table, expected):
    with rig(tmp_path, bus() + device(profile, more), {}) as it:
        it.simulated.tamper["it"] = holding(table)
        assert it.read() == pytest.approx(expected, rel=1e-6)
        assert not it.flags


@pytest.mark.parametrize(
    ("table", "flags"),
    [
        ({3: 0x0108}, None),  # as after every power-up
        ({3: 0x0118}, ("instrument_error", "adc_error")),
        ({3: 0x0800}, ("damp_inside",)),
        ({2: 3}, ("instrument_error", "calibration_mode")),
    ],
)
def test_the_smp_status_flags_a_reading_and_keeps_it(tmp_path, table, flags):
    with rig(tmp_path, bus() + device("kipp-zonen-smp"), {}) as it:
        it.simulated.tamper["it"] = holding({5: 812, **table})
        assert (it.read(), it.flags.get("ghi")) == ({"ghi": 812}, flags)


def test_a_latched_smp_flag_is_told_once_and_cleared_by_a_read(tmp_path):
    with rig(tmp_path, bus() + device("kipp-zonen-smp"), SKY) as it:
        it.simulator.registers[3] |= 0b010
        assert (it.read(), it.flags) == ({"ghi": 812}, {"ghi": ("instrument_error", "overflow")})
        assert (it.read(), it.flags) == ({"ghi": 812}, {})
    assert [request[1] for request in it.simulator.requests] == [4, 2, 4]


def test_a_pyrgeometer_is_refused(tmp_path):
    with rig(tmp_path, bus() + device("kipp-zonen-smp"), {"ghi": -160}) as it:
        it.simulator.registers[0] = 611
        with pytest.raises(ReadError, match="pyrgeometer"):
            it.read()


@pytest.mark.parametrize(
    ("profile", "table", "identity"),
    [
        ("kipp-zonen-smp", {0: 607, 41: 24, 42: 349}, {"model": "SMP22-V", "serial_number": "240349"}),
        (
            "hukseflux-sr05",
            run_of(32, "5352 3035") | {40: 7} | run_of(46, "0133 C6F6"),
            {"model": "SR05", "serial_number": "7"},
        ),
        (
            "hukseflux-sr05",
            run_of(32, "5253 3530") | {40: 7} | run_of(46, "0133 C6A1"),
            {"model": "SR05", "serial_number": "7", "calibration_date": "2017-04-01"},
        ),
        ("eko-ms-80s", run_of(154, "0000 0100 4D53 2D36 3020 2020"), {"model": "MS-60", "serial_number": "256"}),
    ],
)
def test_identity_is_read_in_either_byte_order_and_without_impossible_dates(tmp_path, profile, table, identity):
    with rig(tmp_path, bus() + device(profile), {}) as it:
        it.simulated.tamper["it"] = holding(table)
        assert it.it.identify() == identity


def test_a_refused_part_of_an_identity_leaves_the_rest(tmp_path):
    with rig(tmp_path, bus() + device("eko-ms-80s"), {}) as it:
        it.simulated.tamper["it"] = lambda request, reply: with_crc(b"\x01\x83\x02") if request[3] == 166 else reply
        with pytest.raises(PartlyIdentified) as caught:
            it.it.identify()
    assert caught.value.identity.keys() == {"serial_number", "calibration_date"}


def test_neighbours_share_a_request_within_the_instruments_limit(tmp_path):
    channels = 'channels = { a = "irradiance", b = "body_temperature", c = "thermopile_resistance" }'
    registers = "".join(register(f"r{n}", n) for n in (0, 1, 2, 10)) + register("h", 3, "function = 3")
    text = bus() + device("hukseflux-sr05", channels) + device("modbus", "address = 2" + registers, "met")
    with rig(tmp_path, text, {}) as it:
        it.read(), it.read("met")
    asked = {
        name: [struct.unpack(">xBHHxx", r) for r in simulator.requests]
        for name, simulator in it.simulated.simulators.items()
    }
    assert asked == {"it": [(4, 2, 5), (4, 7, 1)], "met": [(3, 3, 1), (4, 0, 3), (4, 10, 1)]}


LICOR = 'channels = { ghi = "input3" }\nrange = "+-150mV"\nlicor.ghi = { sensitivity = 75, shunt = 1470 }'


@pytest.mark.parametrize("profile", ["adam-4017", "adam-4017-ascii"])
def test_an_input_at_the_end_of_its_range_is_flagged(tmp_path, profile):
    with rig(tmp_path, bus() + device(profile, LICOR), {"ghi": 1450}) as it:
        assert (it.read(), it.flags) == ({"ghi": pytest.approx(1360.5, abs=0.1)}, {"ghi": ("clipped",)})


def test_a_module_that_is_set_to_another_range_is_flagged(tmp_path):
    with rig(tmp_path, bus() + device("adam-4017", LICOR), SKY) as it:
        it.simulator.registers[203] = 0x08
        it.it.identify(), it.read()
    assert it.flags == {"ghi": ("instrument_error", "wrong_range")}


def own(folder, **files):
    (folder / "mine").mkdir()
    for name, text in files.items():
        (folder / "mine" / f"{name}.toml").write_text(text)
    return '\n[profiles]\nfolder = "mine"\n' + bus()


def test_a_users_profile_can_build_on_a_shipped_one(tmp_path):
    text = own(tmp_path, abcd='version = 1\nlike = "rsr-modbus"\nword_order = "big"')
    with rig(tmp_path, text + device("abcd", "positions = { ghi = 1 }"), {}) as it:
        it.simulated.tamper["it"] = holding(run_of(0, "447A 2000"))
        assert it.read() == {"ghi": 1000.5}


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ('description = "x"', "begin the file with version = 1"),
        ('version = 1\nlike = "other"', "leads back"),
        ('version = 1\nlike = "hukseflux-sr5"', "did you mean 'hukseflux-sr05'"),
        ('version = 1\ndescription = "x"\nvalues.a = { adress = 1 }', "values.a.adress: unknown key; did you mean"),
        ('version = 1\ndescription = "x"\nfunction = 6\nvalues.a.address = 1', "function: 6 is not known"),
        ("version = 1\n[", "is not valid TOML"),
    ],
)
def test_a_mistake_in_a_users_profile_names_its_file(tmp_path, text, told):
    with pytest.raises(ConfigError, match=r"mine/\w+\.toml: ") as caught:
        load(tmp_path, own(tmp_path, it=text, other='version = 1\nlike = "it"') + device("it", ""))
    assert told in str(caught.value)
