"""Long tables, uneven headers, and units."""

import pytest

from heliolog.drivers.files.unpacking import source

from .test_cases import NOON, SITE, estimate


def long(header="time,sensor,value", **sensors):
    rows = (
        f"2024-06-13T18:{n:02}Z,{name},{value}\n" for name, values in sensors.items() for n, value in enumerate(values)
    )
    return f"{header}\n{''.join(rows)}"


def test_a_long_tables_sensors_become_channels_wherever_they_start(read, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 400)
    found = read(long(door=["open"] * 50, dni=[800, 801], ghi=[900, "unavailable", 902], air_temp=[20, 21, 22, 23]))
    assert found.values == {"ghi": [900, None, 902], "dni": [800, 801, None], "temp_air": [20, 21, 22]}
    assert "warning" not in found.said


def test_two_sensors_that_could_be_ghi_need_a_choice(read, refusal):
    text = long(solar_roof=[900, 901], solar_shed=[800, 801], solar_power=[3, 4])
    assert "could be ghi: 'solar_roof', 'solar_shed'; choose with --sensor NAME" in refusal(text)
    assert (
        read(text, sensor="solar_shed").values
        == read(text, columns={"ghi": "solar_shed"}).values
        == {"ghi": [800, 801]}
    )
    assert "has no sensor 'barn'" in refusal(text, sensor="barn")


def test_a_lone_sensor_is_not_ghi_just_for_being_alone(read, refusal):
    assert "no sensor is named like ghi" in refusal(long(battery=[12, 13]))
    assert read(long(ch1=[900, 901]), sensor="ch1").values == {"ghi": [900, 901]}


def test_a_long_tables_column_of_units_is_used(read, refusal):
    assert read(long("time,sensor,value,unit", ghi=["0.9,kW/m2"] * 2)).values == {"ghi": [900, 900]}
    assert "'lx'" in refusal(long("time,sensor,value,unit", ghi=["900,lx"] * 2), sensor="ghi")


def test_two_stations_are_never_mixed(read, refusal):
    text = long("time,station,ghi", a=[900] * 9, b=[800] * 9)
    assert "choose from 'a', 'b' with --sensor NAME" in refusal(text)
    assert read(text, sensor="b").values == {"ghi": [800] * 9}
    unnamed = text.replace("station", "where")
    assert "would drop 9 rows" in refusal(unnamed)
    assert read(unnamed, columns={"sensor": "where"}, sensor="b").values == {"ghi": [800] * 9}
    assert "dropped 9 rows" in read(unnamed, lenient=True).said


def test_further_sensors_are_read_when_asked_for(read):
    text = "time,ghi,GHI2,ghi_secondary,dni_0 [kW/m2],ghi_uncorrected\n2024-06-13T18:00Z,900,901,902,0.8,903\n"
    assert read(text, wanted=["ghi"]).values == {"ghi": [900]}
    assert read(text, wanted=["ghi"], further=True).values == {
        "ghi": [900],
        "ghi_2": [901],
        "ghi_secondary": [902],
        "dni_0": [800],
    }


@pytest.mark.parametrize(
    "text",
    [
        "time,ghi\n2024-06-13T18:00Z,900.5,1,2\n2024-06-13T18:01Z,901.5,1,2\n",
        'time,ghi\n"1",2024-06-13T18:00Z,900.5\n"2",2024-06-13T18:01Z,901.5\n',
        "time ghi temp\n2024-06-13 18:00 900.5 20\n2024-06-13 18:01 901.5 20\n",
    ],
    ids=["extra cells at the end", "row names", "a space within the time"],
)
def test_rows_longer_than_the_header_keep_their_columns(read, text):
    found = read(text, timezone="UTC", wanted=["ghi"])
    assert (found.time[0], found.values) == ("2024-06-13T18:00", {"ghi": [900.5, 901.5]})


def test_extra_cells_before_the_time_are_refused(refusal):
    assert "which are extra" in refusal("time,ghi\n1,2,2024-06-13T18:00Z,900.5\n")


def test_the_user_can_name_the_headers_line_and_the_unit_and_the_label():
    text = "when,ghi\n" * 300 + "t,p\n2022-08-04T17:30Z,0.88\n2022-08-04T18:30Z,0.94\n"
    done = estimate("-", f"{SITE} --header-line 301 --column ghi=p --unit kW/m2 --label middle", input=text)
    assert done.rows[NOON]["ghi"] == "940.0"
    assert "nothing on line 999" in estimate("-", f"{SITE} --header-line 999", status=2, input=text).stderr
    assert "not a known unit" in estimate("-", f"{SITE} --unit lux", status=2, input=text).stderr


def hourly(heading, value):
    return f'time,"{heading}"\n2024-06-13T18:00Z,{value}\n2024-06-13T19:00Z,{value}\n'


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        *((f"GHI{unit}", 900) for unit in (" [W m-2]", " (Watts/meter^2)", "_Wm2_Avg", " (roof)", " (CMP22)", " W")),
        ("GHI (W/m2, avg)", 900),
        ("Solar Radiation (W/sq.m)", 900),
        ("GHI (0.1 W/m2)", 9000),
        ("GHI (mW/cm2)", 90),
        ("GHI (MJ/m2/h)", 3.24),
        ("GHI (kJ/h.m2)", 3240),
        ("GHI (kWh/m2/day)", 21.6),
        ("SlrkJ_Tot", 3240),
        ("GHI (cal/cm2)", 77.44),
        ("GHI (ly/min)", 1.2906),
        ("GHI (Btu/h/ft2)", 285.3),
        ("GHI W/ft2", 83.61),
    ],
)
def test_a_stated_unit_is_converted(read, heading, value):
    assert read(hourly(heading, value)).values["ghi"] == pytest.approx([900] * 2, abs=0.1)


@pytest.mark.parametrize(
    "unit", ["(foot-candles)", "[W/in2]", "(%)", "(W/m2/nm)", "(W/m2 x10)", "kJ/acre", ", suns", "(mV)"]
)
def test_a_stated_unit_that_is_not_known_is_refused_until_the_user_gives_one(read, refusal, unit):
    assert "--unit" in refusal(hourly(f"GHI {unit}", 90))
    assert "--unit" in refusal(hourly(f"Pyr {unit}", 90), columns={"ghi": "2"})
    assert read(hourly(f"GHI {unit}", 90), units={"": "10 W/m2"}).values == {"ghi": [900, 900]}


def test_a_channel_that_is_not_needed_is_left_out_for_its_unit(read):
    found = read("time,ghi,dni\nUTC,W/m2,suns\n2024-06-13 18:00,900,0.9\n", wanted=["ghi"], optional=["dni"])
    assert found.values == {"ghi": [900]} and "dni is left out" in found.said


def test_sums_over_rows_of_two_lengths_are_refused(refusal):
    minutes = [*range(0, 100, 5), *range(100, 300, 10)]
    text = "time,ghi (kJ/m2)\n" + "".join(f"2024-06-13T{16 + n // 60}:{n % 60:02}Z,200\n" for n in minutes)
    assert "sums over 5 min and 10 min are mixed" in refusal(text)


@pytest.mark.parametrize("in_turn", [True, False])
def test_two_sensors_at_different_seconds_are_not_averaged_whatever_their_column_is_called(read, refusal, in_turn):
    rows = [
        f"2024-06-13T18:{n:02}:{s}Z,{who},{ghi}\n" for who, s, ghi in (("a", 10, 900), ("b", 30, 9)) for n in range(20)
    ]
    text = "time,who,ghi\n" + "".join(sorted(rows) if in_turn else rows)
    assert ("--sensor NAME" if in_turn else "--column sensor=NAME") in refusal(text)
    assert read(text, columns={"sensor": "who"}, sensor="a").values == {"ghi": [900] * 20}


@pytest.mark.parametrize(
    "rest",
    [
        *(" (Dach)", " (Hukseflux SR20-T2)", " [Building A]", ", Denver", " (east wing)", " (NREL)", " (S/N 1234)"),
        *(" (W/m\ufffd)", " (W/mÂ²)", " [W/m?]", " (W/m)", " W/m\ufffd", "_W_m2_V1", " (W-hr/m^2)"),
    ],
)
def test_a_remark_or_a_spoilt_square_is_no_unknown_unit(read, rest):
    assert read(hourly(f"GHI{rest}", 900)).values == {"ghi": [900, 900]}


@pytest.mark.parametrize("word", ["furlongs", "Counts", "arbitrary units", "a.u.", "Lumen", "BTU per acre", "fc", "V"])
def test_a_word_that_could_be_a_unit_is_refused(refusal, word):
    assert "--unit" in refusal(hourly(f"GHI ({word})", 900))


@pytest.mark.parametrize("names", [["old", "old", "new", "new"], ["roof", "", "roof", "roof"]])
def test_a_station_that_is_renamed_is_one_series(read, names):
    found = read("time,station,ghi\n" + "".join(f"2024-06-13T18:0{n}Z,{name},90{n}\n" for n, name in enumerate(names)))
    assert found.values == {"ghi": [900, 901, 902, 903]} and "taken as one sensor's" in found.said


def test_a_unit_may_stand_beside_the_values_or_above_the_header(read, refusal):
    beside = "time,ghi,unit\n2024-06-13T18:00Z,3240,kJ/m2\n2024-06-13T19:00Z,3240,kJ/m2\n"
    assert (
        read(beside).values == read("# Unit: kJ/m2\n" + hourly("ghi", 3240)).values == {"ghi": pytest.approx([900] * 2)}
    )
    assert read("# Unit: kJ/m2\n" + hourly("ghi (W/m2)", 900)).values == {"ghi": [900, 900]}
    assert "'mV'" in refusal(beside.replace("kJ/m2", "mV"))


@pytest.mark.parametrize("name", ["Global 40-South [W/m^2]", "Irradiance 30deg"])
def test_a_sensor_that_is_named_for_its_slope_is_not_ghi(read, refusal, name):
    assert "for a tilted sensor" in refusal(hourly(name, 900))
    assert read(hourly(name, 900), arrays={"main": (40, 180)}).values == {"poa_main": [900, 900]}
