import gzip

import numpy as np
import pytest

from heliolog.drivers.files.unpacking import source
from heliolog.estimator import Site
from tests.support.needs import shared

CLEAN = "time,ghi,temp_air\n2024-06-13T18:01Z,901.5,21.5\n2024-06-13T18:02Z,,-1.25\n2024-06-13T18:03Z,1012.5,22\n"
TIMES = ["2024-06-13T18:01", "2024-06-13T18:02", "2024-06-13T18:03"]
VALUES = {"ghi": [901.5, None, 1012.5], "temp_air": [21.5, -1.25, 22]}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
ACCENTED = "Estación Ñuble\n" + CLEAN.replace("temp_air", "Air temperature (°C)").replace("ghi", "GHI (W/m²)")


def each_line(change, text=CLEAN):
    return "".join(change(line) + "\n" for line in text.splitlines())


SAVED = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    **{name: ACCENTED.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "gzipped utf-16": gzip.compress(ACCENTED.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": each_line(lambda line: '"' + line.replace(";", '","') + '"', EUROPEAN),
    "thousands points": EUROPEAN.replace("1012", "1.012"),
    "thousands spaces": EUROPEAN.replace("1012", "1\xa0012"),
    "thousands commas": CLEAN.replace("1012.5", '"1,012.5"'),
    "padding": CLEAN.replace(",", " , "),
    "title": "Global radiation report,,\n,,\nLatitude,35.05\nStart date,2024-06-13\n\n" + CLEAN,
    "title that names columns": "Time zone,UTC,\nGHI of the roof,local time,\n" + CLEAN,
    "comments": "# time, in UTC\n" + CLEAN.replace("time", "# time") + "# end\n",
    "separator hint": "sep=;\n" + EUROPEAN,
    "units row": CLEAN.replace("temp_air\n", "temp_air\nUTC,W/m2,C\n"),
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "trailing separator": each_line(lambda line: line + ","),
    "remarks": each_line(lambda line: line + ',"wiped, 5"" of\nsnow"'),
    "stray quote": each_line(lambda line: line + ',5" of snow'),
    "typographic minus": CLEAN.replace("-1.25", "\u22121.25"),
    "exponents": CLEAN.replace("901.5", "9.015E+02").replace("-1.25", "-125e-2"),
    "zeros of a power cut": CLEAN.replace("21.5\n", "21.5\n\0\0\0\0") + "\x1a",
    "header again": CLEAN.replace("21.5\n", "21.5\n\ufefftime,ghi,temp_air\n"),
    "unnamed times": CLEAN.replace("time", ""),
    **{
        f"missing as {mark}": CLEAN.replace(",,", f",{mark},")
        for mark in ("NAN", '"NAN"', "-7999", "-6999", "7999", "-9999.9", "-999", "n/a", "INF", "#N/A", "#DIV/0!")
    },
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(read, name):
    found = read(SAVED[name])
    assert (found.time, found.seconds, found.values) == (TIMES, 60, VALUES)
    assert "warning" not in found.said


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("size", range(200, 208))
def test_the_place_where_chunks_are_cut_changes_nothing(read, monkeypatch, size, encoding):
    monkeypatch.setattr(source, "CHUNK_BYTES", size)
    rows = [f"2024-06-13T18:{minute:02}Z,{900 + minute},é\r\n" for minute in range(60)]
    rows[50] = "torn\r\n"
    found = read(("time,ghi,note\r\n" + "".join(rows)).encode(encoding))
    assert found.values["ghi"] == [900 + minute for minute in range(60) if minute != 50]
    assert "line 52: 'torn'" in found.said


TOA5 = """"TOA5","roof","CR1000","1","CR1000.Std.32","CPU:solar.CR1","2","Minute"
"TIMESTAMP","RECORD","Global_mV_Avg","Global_Avg","Global_Peak","Diffuse_Avg","PTemp_C","AirTC_Avg"
"TS","RN","mV","kW/m^2","kW/m^2","W/m^2","Deg C","Deg C"
"","","Avg","Avg","Max","Avg","Smp","Avg"
"2024-06-13 11:01:00",1,7.5,0.875,0.9,101,35,24
"2024-06-13 11:02:00",2,7.5,"NAN",0.9,102,35,25
"""


def test_toa5_is_read_by_its_units_and_processing(read):
    found = read(TOA5, timezone="UTC-7")
    assert found.time == TIMES[:2]
    assert found.values == {"ghi": [875, None], "dhi": [101, 102], "temp_air": [24, 25]}
    assert "Campbell TOA5" in found.said and "ghi = 'Global_Avg'" in found.said


def test_toa5_files_joined_end_to_end_read_as_one(read):
    found = read(TOA5 + TOA5.replace("11:0", "11:1").replace("Std.32", "Std.33"), timezone="UTC-7")
    assert len(found.time) == 4 and "warning" not in found.said


def test_joined_files_with_their_columns_in_another_order_are_refused(refusal):
    assert "line 5 starts a table with other columns" in refusal(
        CLEAN + "time,temp_air,ghi\n2024-06-13T18:04Z,20,900\n"
    )


@pytest.mark.parametrize("start", ["101,2008", "2008", "101,08"])
def test_mixed_array_midnight_2400_ends_the_day(read, start):
    text = f"{start},366,2355,.5,1\n{start},366,2400,-6999,2\n{start.replace('08', '09')},1,5,-.5,3\n"
    found = read(text, timezone="CST", columns={"ghi": str(start.count(",") + 4)})
    assert found.time == ["2009-01-01T05:55", "2009-01-01T06:00", "2009-01-01T06:05"]
    assert (found.seconds, found.values) == (300, {"ghi": [0.5, None, -0.5]})


MIXED = "5,2009,1,1155,600,80\n5,2009,1,1200,610,81\n60,2009,1,1200,12.6,590,7\n5,2009,1,1205,620,82\n"


def test_mixed_array_reads_one_table_and_names_the_others(read):
    found = read(MIXED, timezone="CST", columns={"ghi": "5"})
    assert found.values["ghi"] == [600, 610, 620] and "tables 60 are left out" in found.said
    assert read(MIXED, timezone="CST", columns={"ghi": "6", "table": "60"}).values["ghi"] == [590]


def test_mixed_array_lists_its_values_and_asks_which_is_ghi(refusal):
    assert "choose ghi by number from 5 (610), 6 (81) with --column ghi=NUMBER" in refusal(MIXED)
    assert "the time ends at column 4" in refusal(MIXED, columns={"ghi": "1"})
    assert "the tables 5, 60" in refusal(MIXED, columns={"ghi": "5", "table": "7"})


def test_the_thesis_layout_with_a_header(read):
    header = "Year\tDay\tHour_Min\tMeasured GH (W/ m^2)\tMeasured DH (W/ m^2)\tMeasured Li-Cor_PanelArray (W/ m^2)\n"
    found = read(
        header + "2009\t32\t955\t61\t59\t65\n2009\t32\t1000\t62\t58\t66\n", timezone="-6", arrays={"a": (31, 180)}
    )
    assert found.time == ["2009-02-01T15:55", "2009-02-01T16:00"]
    assert found.values == {"ghi": [61, 62], "dhi": [59, 58], "poa_a": [65, 66]}


def test_midc_gives_its_own_zone_and_order_of_dates(read):
    header = "DATE (MM/DD/YYYY),PST,Global Horiz [W/m^2],Global Horiz (Accumulated) [kWhr/m^2]\n"
    found = read(header + "03/04/2024,10:00,600,1.5\n03/04/2024,10:01,601,1.6\n")
    assert (found.time, found.values) == (["2024-03-04T18:00", "2024-03-04T18:01"], {"ghi": [600, 601]})
    assert "NREL MIDC" in found.said


def test_surfrad_drops_values_flagged_bad_and_notices_another_site(read):
    rows = [f" 2024 165 6 13 18 {n} 18.0 20.0 900.0 {n} 1.0 0 800.0 0 -9999.9 1" + " 400.0 0" * 16 for n in range(3)]
    found = read(" Somewhere\n  40.05  88.37 230 m version 1\n" + "\n".join(rows), wanted=["ghi", "dni"])
    assert found.time[0] == "2024-06-13T18:00"
    assert found.values == {"ghi": [900, None, 900], "dni": [800] * 3}
    assert "the file is from latitude 40.05, longitude -88.37" in found.said


EXPORT = """time,seq,seconds,flags,ghi_used,ghi_source,ghi,ghi_flags,dhi,dhi_max,dhi_flags
2024-06-13T18:01:00Z,1,60,,900.5,ghi_b,3,stuck,100,110,few_samples
2024-06-13T18:03:00Z,2,60,,901.5,ghi,901.5,,101,110,few_samples band_stalled
2024-06-13T18:03:00Z,3,60,,777,ghi,777,,102,110,
2024-06-13T18:05:00Z,4,60,,,,,missing,-5,110,impossible
"""


def test_an_export_gives_what_the_live_estimator_was_given(read):
    found = read(EXPORT)
    assert (found.seconds, found.values) == (60, {"ghi": [900.5, 901.5, None], "dhi": [100, None, -5]})


def test_our_own_estimates_are_not_taken_for_measurements(read):
    found = read(
        "time,solar_zenith,ghi,dni,dhi,poa_global,flags\n2024-06-13T18:05:00Z,20,900,850,100,880,\n",
        arrays={"a": (0, 0)},
    )
    assert found.values == {"ghi": [900]}


@pytest.mark.parametrize(
    ("name", "reader", "site", "theirs"),
    [
        (
            "dra24048.dat",
            "read_surfrad",
            Site(36.62, -116.02),
            {"ghi": "ghi", "dni": "dni", "dhi": "dhi", "pressure": "pressure"},
        ),
        ("midc_20181014.txt", "read_midc", Site(39.91, -105.23), {"ghi": "Global PSP [W/m^2]"}),
        (
            "midc_raw_20181018.txt",
            "read_midc",
            Site(32.23, -110.955),
            {"dni": "Direct Normal [W/m^2]", "temp_air": "Air Temperature [deg C]"},
        ),
    ],
)
def test_real_files_read_as_pvlib_reads_them(read, name, reader, site, theirs):
    from pvlib import iotools

    path = shared(f"data/files/{name}")
    expected = (
        iotools.read_midc(path, raw_data="raw" in name) if reader == "read_midc" else iotools.read_surfrad(path)[0]
    )
    found = read(path.read_bytes(), site=site, columns={"ghi": "Global Horiz (tracker)"} if "raw" in name else {})
    assert found.series.time.tolist() == [int(each.timestamp()) for each in expected.index]
    for ours, column in theirs.items():
        np.testing.assert_allclose(found.series.columns[ours], expected[column], rtol=1e-12)
    assert "warning" not in found.said


def test_a_real_toa5_file_saved_again_by_a_spreadsheet(read):
    found = read(
        shared("data/files/toa5_sandia_MET_2015_11_11.dat").read_bytes(), timezone="MST", site=Site(35.05, -106.54)
    )
    assert (found.time[0], len(found.time)) == ("2015-11-11T07:00", 1351)
    assert [each[0] for each in found.values.values()] == [-2.679982, -0.3852099, -0.3104626, 3.646, 30.94, 826.7719]
    assert "warning" not in found.said


def test_a_real_toa5_file_in_volts_is_refused(refusal):
    assert "raw signal" in refusal(shared("data/files/toa5_promice_SlimTableMem.dat").read_bytes(), timezone="UTC")


def test_an_exports_unfit_ghi_is_suspect_and_its_statistics_are_of_the_sensor_used(read):
    text = """time,seq,seconds,flags,ghi_used,ghi_source,ghi,ghi_min,ghi_count,ghi_flags
2024-06-13T18:01:00Z,1,60,,900.5,ghi,900.5,890,60,
2024-06-13T18:02:00Z,2,60,,,,6553.5,6553.5,60,impossible
2024-06-13T18:03:00Z,3,60,,902,ghi_b,3,3,60,stuck
"""
    assert read(text).values == {
        "ghi": [900.5, None, 902],
        "ghi_min": [890, None, None],
        "ghi_count": [60, None, None],
        "ghi_suspect": [None, 6553.5, None],
    }
    assert read(text, lenient=True).values["ghi"] == [900.5, 6553.5, 3]
