import pytest
from hypothesis import given
from hypothesis import strategies as st

from heliolog.config.errors import UserError
from heliolog.drivers.files.columns.names import Heading
from heliolog.drivers.files.options import parse_columns
from heliolog.drivers.files.parsing.cells import cells_of
from heliolog.drivers.files.parsing.numbers import parse_numbers


def table(header, *rows):
    rows = rows or [",".join(str(100 * (n + 1)) for n in range(header.count(",") + 1))] * 2
    return f"time,{header}\n" + "".join(f"2024-06-13T18:{n:02}Z,{row}\n" for n, row in enumerate(rows))


NAMES = {
    "ghi": "GHI|Global Horizontal|Global_Wm2_Avg|GlobalHorizontalIrradiance|Global CMP22 (vent/cor) [W/m^2]|SlrW_Avg|"
    "SWD [W/m**2]|SW_IN|GHI 1 min|Globalstrahlung|Global Horizontal Radiation|ghi_pyr",
    "dhi": "DHI|Diffuse Horiz [W/m^2]|DIFFUSE_WM2_AVG|DIF",
    "dni": "DNI|Direct Normal [W/m^2]|Direct_Wm2_Avg|Direct NIP #1 [W/m^2]|DirectNormalIrradiance",
    "poa": "POA|poa_global|Plane of array irradiance|Global Tilted|GTI",
    "temp_air": "Air Temperature [deg C]|Temp_C_Avg|AirTC|Dry Bulb Temp|T_amb",
    "relative_humidity": "RH_pct_Avg|Rel Humidity [%]|RelativeHumidity_Avg",
    "pressure": "Station Pressure [mBar]|BP_kPa|AirPressure_Avg",
    None: "ghi_max|GHI_Std|GHI flag|Clearsky GHI|Global UVA|Wind Direction|WindDirection_SD|Direct Horizontal|"
    "Global Normal|Diffuse fraction|ShortwaveRadiationOut_Avg|LongwaveRadiationIn_Avg|Panel_Temp_C_Avg|Temp CM22|"
    "Dew Point Temp|Sea-Level Pressure|poa_diffuse|Global Extraterrestrial (calc)|Solar zenith|Battery",
}


@pytest.mark.parametrize(("quantity", "name"), [(key, name) for key in NAMES for name in NAMES[key].split("|")])
def test_usual_names_are_known(quantity, name):
    assert Heading(0, name).quantity == quantity


@pytest.mark.parametrize("header", ["GHI_1,GHI_2", "ghi,Global Horizontal", "GHI,GHI"])
def test_several_fitting_columns_are_listed(refusal, header):
    message = refusal(table(header))
    assert all(repr(name) in message for name in header.split(",")) and "--column" in message


def test_columns_of_one_name_are_listed_by_number(refusal):
    assert "2 ('GHI'), 3 ('GHI'); choose with --column ghi=NUMBER" in refusal(table("GHI,GHI"))


def test_the_plain_name_beats_its_own_variations(read):
    assert read(table("ghi_uncorrected,ghi,ghi_max")).values == {"ghi": [200, 200], "ghi_max": [300, 300]}


@pytest.mark.parametrize("name", ["Pyr B (roof) [W/m2]", "pyr b (ROOF)", "Pyr B", "3"])
def test_a_column_is_chosen_by_name_or_number(read, name):
    assert read(table("Pyr A,Pyr B (roof) [W/m2]"), columns={"ghi": name}).values == {"ghi": [200, 200]}


def test_an_unknown_column_is_answered_with_those_there_are(refusal):
    assert "'time', 'a', 'b'" in refusal(table("a,b"), columns={"ghi": "c"})
    assert "'a', 'b' with --column ghi=NAME" in refusal(table("a,b"))


def test_a_doubt_stops_only_a_command_that_needs_the_column(read, refusal):
    text = table("ghi,DNI 1,DNI 2")
    assert "several columns could be dni" in refusal(text)
    assert list(read(text, wanted=["ghi"]).values) == list(read(text, columns={"dni": ""}).values) == ["ghi"]
    assert "dni is left out" in read(text, wanted=["ghi"], optional=["dni"]).said


def test_a_tilted_sensor_goes_to_the_array_with_its_angles(read):
    arrays = {"roof": (40, 180), "wall": (90, 90), "shed": (10, 180)}
    found = read(table("poa_90_90,poa_90_180,poa_40_180,POA"), arrays=arrays)
    assert found.values == {"poa_roof": [300, 300], "poa_wall": [100, 100]}


def test_a_sensor_at_other_angles_is_not_taken(refusal):
    assert "--tilt" in refusal(table("poa_40_180"), arrays={"roof": (20, 180)})


def test_column_options_are_checked():
    assert parse_columns(["GHI = a=b", "poa=c"], ["roof", "wall"]) == {"ghi": "a=b", "poa_roof": "c"}
    for options, words in ((["Global"], "ghi=NAME"), (["gh=a"], "did you mean 'ghi'"), (["ghi=a", "ghi=b"], "twice")):
        with pytest.raises(UserError, match=words):
            parse_columns(options, [])


@pytest.mark.parametrize(
    ("name", "cell", "channel", "value"),
    [
        ("DNI (kW/m2)", "0.85", "dni", 850),
        ("DNI (Wh/m2)", "10", "dni", 600),
        ("DNI_MJ_Tot", "0.03", "dni", 500),
        ("Air temp [deg F]", "68", "temp_air", 20),
        ("temp_air", "293.15", "temp_air", 20),
        ("pressure", "101325", "pressure", 1013.25),
        ("BP_kPa", "83.5", "pressure", 835),
        ("Pressure (inHg)", "29.92", "pressure", 1013.2),
    ],
)
def test_other_units_are_converted_and_named(read, name, cell, channel, value):
    found = read(table(f"ghi,{name}", f"900,{cell}", f"900,{cell}"))
    assert found.values[channel] == pytest.approx([value] * 2, abs=0.02) and "converted from" in found.said


def test_impossible_values_are_set_aside_and_reported(read, refusal):
    text = table("ghi,ghi_std,dni", "900,1,800", "6553.5,2,800", "901,3,1500")
    found = read(text)
    assert found.values == {
        "ghi": [900, None, 901],
        "dni": [800, 800, None],
        "ghi_std": [1, None, 3],
        "ghi_suspect": [None, 6553.5, None],
    }
    assert "ghi is physically impossible in 1 row, first at 2024-06-13 18:01 UTC: 6553.5" in found.said
    assert read(text, lenient=True).values["ghi"] == [900, 6553.5, 901]
    assert "unit is W/m2" in refusal(table("ghi", *["90000"] * 5))


def test_text_among_numbers_is_missing_and_reported(read, refusal):
    found = read(table("ghi", "900", "about 5", "9O1"))
    assert found.values["ghi"] == [900, None, None] and "2 rows, first line 3: 'about 5'" in found.said
    assert "line 2: 'high'" in refusal(table("ghi", *["high"] * 5))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (['"1,012"', "998.5"], [1012, 998.5]),
        (['"1,012"', '"998,5"'], [1.012, 998.5]),
        (["1.012", '"998,5"'], [1012, 998.5]),
        (["1.012", "-2.679"], [1.012, -2.679]),
        (['"-7,999"', "998.5"], [None, 998.5]),
    ],
)
def test_the_column_settles_whether_a_mark_parts_thousands(read, cells, values):
    assert read(table("ghi", *cells), lenient=True).values["ghi"] == values


@pytest.mark.parametrize("cell", ['"1,012"', "1.012"])
def test_a_mark_that_nothing_settles_is_refused(refusal, cell):
    assert "line 3" in (message := refusal(table("ghi", "998", cell))) and "thousands mark" in message


def test_unquoted_decimal_commas_between_commas_are_refused(refusal):
    assert "more cells than the 2 names" in refusal(table("ghi", "900,5", "901,5"))


@given(st.lists(st.tuples(st.floats(-1e6, 1e6), st.sampled_from(["{!r}", "{:.1f}", "{:.0f}", "{:e}", " {:+.4f} "]))))
def test_numbers_parse_as_python_parses_them(cases):
    texts = [form.format(value) for value, form in cases]
    found = parse_numbers(cells_of(texts)).values.tolist()
    assert found == pytest.approx([float(text) for text in texts], rel=1e-12, abs=1e-15)


def test_any_other_channel_is_found_by_its_own_name(read):
    text = table("ghi,Wind_Speed_Avg,T2", "900,3.5,41", "901,4,42")
    found = read(text, optional=["wind_speed", "temp_module", "rain"], columns={"temp_module": "T2"})
    assert found.values == {"ghi": [900, 901], "wind_speed": [3.5, 4], "temp_module": [41, 42]}
