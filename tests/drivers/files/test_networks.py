"""The formats that say what they are. pvlib reads the same file wherever it has a reader."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from pvlib import iotools

from heliolog.drivers.files.reader import place_in
from heliolog.drivers.files.unpacking import source
from heliolog.estimator import Site

CASES = Path(__file__).with_name("cases")
BUNDLED = Path(pvlib.__file__).with_name("data")
HERE = Site(40, -105)

pytestmark = pytest.mark.filterwarnings("ignore:.*inplace")


def agrees(found, frame, names, to_end=0):
    """`to_end` is the seconds from pvlib's label to the end of its row."""
    frame = frame.sort_index()
    assert found.series.time.tolist() == (frame.index.values.astype("M8[s]").view("i8") + to_end).tolist()
    for name in names.split():
        np.testing.assert_allclose(found.series.columns[name], frame[name].astype(float), rtol=1e-9, err_msg=name)
    assert "warning" not in found.said


def minute(n):
    ghi, missing = (-999, "-99.9") if n == 3 else (940 + n, "  1.5")
    return (
        f"  4 {1130 + n:4}   {ghi:4} {missing}  930  960    900   2.0  890  910\n"
        f"            100   0.2   99  101    348   0.3  347  349     25.3  30.5  838\n"
    )


BSRN = (
    "*U0001\n 99  8 2022  1\n         2         3         4\n*C0003\n"
    + "A remark, 1 2 3\n" * 250
    + "*U0004\n -1 -1 -1\n"
    f" 13  4\n{'Nowhere':80}\n{'1':20} {'2':20}\n{'XXX':15} {'XXX':50}\n 130.000  75.000 1600 00000\n"
    f" -1 -1 -1\n   0  0\n*U0100\n{''.join(map(minute, range(60)))}"
    "*U0300\n  4 1130    200   1.0  190  210    400   1.0  390  410\n"
)


@pytest.mark.parametrize("size", [source.CHUNK_BYTES, 5000, 5040])
def test_bsrn_archive(read, tmp_path, monkeypatch, size):
    monkeypatch.setattr(source, "CHUNK_BYTES", size)
    found = read(BSRN, site=HERE)
    names = "ghi ghi_std ghi_min ghi_max dni dhi temp_air relative_humidity pressure"
    expected = iotools.read_bsrn(tmp_path / "log.csv")[0]
    expected.loc[expected.ghi.isna(), ["ghi_min", "ghi_max"]] = np.nan
    agrees(found, expected, names, to_end=60)
    assert place_in([tmp_path / "log.csv"]) == (40, -105, 1600)


def test_a_bsrn_minute_that_lost_its_second_line_is_reported(read):
    found = read(BSRN.replace(minute(5), minute(5).splitlines(keepends=True)[0]), site=HERE)
    assert len(found.time) == 59 and "skipped 1 row" in found.said


def test_bsrn_from_pangaea(read, tmp_path):
    found = read(
        "/* DATA DESCRIPTION:\nProject(s):\tBaseline Surface Radiation Network (BSRN)\n"
        "Coverage:\tLATITUDE: 40.0 * LONGITUDE: -105.0\n*/\n"
        "Date/Time\tHeight [m]\tDIR [W/m**2]\tSWD [W/m**2]\tSWD std dev [±]\tSWU [W/m**2]\n"
        "2022-08-04T18:58\t2\t900\t947\t0.5\t200\n2022-08-04T18:59\t2\t901\t948\t0.6\t200\n",
        site=HERE,
    )
    assert found.time[-1] == "2022-08-04T19:00"
    assert found.values == {"ghi": [947, 948], "dni": [900, 901], "ghi_std": [0.5, 0.6]}
    assert place_in([tmp_path / "log.csv"]) == (40, -105, None)


def test_solrad(read):
    path = CASES / "05a_solrad.dat"
    expected = iotools.read_solrad(path)[0].rename(columns={"std_dw_psp": "ghi_std"})
    agrees(read(path.read_bytes(), site=HERE), expected, "ghi dni dhi ghi_std")


def test_uscrn_five_minutes(read):
    path = CASES / "05b_uscrn.txt"
    agrees(read(path.read_bytes(), site=HERE), iotools.read_crn(path), "ghi temp_air relative_humidity")


def test_uscrn_hours_leave_out_what_is_flagged_as_an_error(read):
    rows = [
        f"54321 20220804 {hour}00 20220804 {hour - 7}00 2.622 -105.00 40.00 26.0 25.0 27.0 24.0 0.0 {ghi} {flag} "
        "960 0 900 0 C 40.0 0 41.0 0 39.0 0 30 0" + " -99.000" * 5 + " -9999.0" * 5
        for hour, ghi, flag in ((18, 880, 0), (19, 939, 3), (21, 900, 0))
    ]
    found = read("\n".join(rows), site=HERE)
    assert (found.seconds, found.time[0]) == (3600, "2022-08-04T18:00")
    assert found.values == {"ghi": [880, None, 900], "temp_air": [25] * 3, "relative_humidity": [30] * 3}


def test_srml_takes_each_headers_year_and_drops_bad_values(read):
    text = (CASES / "06e_srml_year_in_header.txt").read_text().replace("216\t1153\t947\t12", "216\t1153\t947\t99")
    expected = iotools.read_srml(io.StringIO(text)).rename(columns={"ghi_0": "ghi", "dni_0": "dni"})
    agrees(read(text, site=Site(44, -123)), expected, "ghi dni", to_end=60)
    joined = read(text + text.replace("2022", "2023"), site=HERE, timezone="UTC-8")
    assert (joined.time[0], joined.time[20]) == ("2022-08-04T19:51", "2023-08-04T19:51")


CAMS = """# Coding: utf-8
# Latitude (positive North, ISO 19115): 40.0000
# Longitude (positive East, ISO 19115): -105.0000
# Altitude (m): 1600.00
# Time reference: Universal time (UT)
#     uom:"Wh m-2" [unit]
# Summarization (integration) period: 0 year 0 month 0 day 0 h 15 min 0 s
# Observation period;TOA;Clear sky GHI;Clear sky BHI;Clear sky DHI;Clear sky BNI;GHI;BHI;DHI;BNI;Reliability
2022-08-04T18:30:00.0/2022-08-04T18:45:00.0;300.0;240.0;215.0;25.0;230.0;200.1000;150.0;50.1000;160.2000;1.0
2022-08-04T18:45:00.0/2022-08-04T19:00:00.0;300.0;240.0;215.0;25.0;230.0;nan;nan;nan;nan;0.0
2022-08-04T19:00:00.0/2022-08-04T19:15:00.0;300.0;240.0;215.0;25.0;230.0;210.5000;160.0;50.5000;170.2000;1.0
"""


def test_cams(read, tmp_path):
    agrees(read(CAMS, site=HERE), iotools.read_cams(io.StringIO(CAMS))[0], "ghi dni dhi", to_end=900)
    assert place_in([tmp_path / "log.csv"]) == (40, -105, 1600)


def test_cams_in_true_solar_time(read):
    found = read(
        CAMS.replace("Universal time (UT)", "True solar time (TST)").replace("T19", "T12").replace("T18", "T11")
    )
    noon = pvlib.solarposition.sun_rise_set_transit_spa(pd.DatetimeIndex(["2022-08-04"], tz="Etc/GMT+7"), 40, -105)
    assert found.series.time[1] == pytest.approx(noon.transit.iloc[0].timestamp(), abs=40)


def test_sam_without_minutes_starts_its_hours(read):
    found = read(
        "Source,Latitude,Longitude,Time Zone,Elevation\nTMY2,40,-105,-7,1600\nYear,Month,Day,Hour,Beam,GHI,Tdry,Pres\n"
        "2022,8,4,11,900,939,25,838\n2022,8,4,12,901,941,26,838\n",
        site=HERE,
    )
    assert found.time == ["2022-08-04T19:00", "2022-08-04T20:00"]
    assert found.values == {"ghi": [939, 941], "dni": [900, 901], "temp_air": [25, 26], "pressure": [838, 838]}


def test_sam_without_ghi_gives_the_sum_of_its_parts(read):
    found = read(
        "Location,Latitude,Longitude,Time Zone\n1,40,-105,-7\nYear,Month,Day,Hour,Beam,Diffuse\n"
        "2022,8,4,8,800,90\n2022,8,4,9,850,100\n",
        site=HERE,
    )
    sun = pvlib.solarposition.spa_python(pd.DatetimeIndex(["2022-08-04T15:30Z", "2022-08-04T16:30Z"]), 40, -105)
    assert found.values["ghi"] == pytest.approx(list([800, 850] * np.cos(np.radians(sun.zenith)) + [90, 100]), abs=0.2)
    assert found.values.keys() == {"ghi", "dni", "dhi"} and found.values["dhi"] == [90, 100]
    assert "it has no GHI" in found.said


def test_a_real_tmy3_keeps_the_year_of_each_month(read):
    expected, site = iotools.read_tmy3(BUNDLED / "703165TY.csv")
    found = read((BUNDLED / "703165TY.csv").read_bytes(), site=Site(site["latitude"], site["longitude"]))
    agrees(found, expected, "ghi dni dhi temp_air")
    assert "months come from different years" in found.said


def test_a_real_tmy2(read, tmp_path):
    text = "".join((BUNDLED / "12839.tm2").read_text().splitlines(keepends=True)[:73])
    found = read(text, site=Site(25.8, -80.27))
    expected = iotools.read_tmy2(tmp_path / "log.csv")[0].rename(columns=str.lower)
    expected = expected.assign(temp_air=expected.drybulb / 10, relative_humidity=expected.rhum)
    agrees(found, expected, "ghi dni dhi temp_air relative_humidity pressure", to_end=3600)


def test_epw(read):
    path = CASES / "07b_weather.epw"
    expected = iotools.read_epw(path)[0]
    expected["pressure"] = expected.atmospheric_pressure / 100
    agrees(read(path.read_bytes(), site=HERE), expected, "ghi dni dhi temp_air relative_humidity pressure", 3600)


def test_epw_with_several_rows_an_hour_and_missing_codes(read):
    head = (CASES / "07b_weather.epw").read_text().split("\n2022,")[0].replace("PERIODS,1,1,", "PERIODS,1,2,")
    found = read(head + "".join(f"\n2022,8,4,12,{n},?,99.9,5,999,83000,0,0,300,{880 + n},9999,90" for n in (30, 60)))
    assert found.time == ["2022-08-04T18:30", "2022-08-04T19:00"] and found.values["ghi"] == [910, 940]
    assert found.values["temp_air"] == found.values["dni"] == [None, None] and "outside" not in found.said


def test_pvgis_values_are_instants_at_its_offset(read):
    found = read(
        "Latitude (decimal degrees): 40.000\nLongitude (decimal degrees): -105.000\nElevation (m): 1600.0\n"
        "Irradiance Time Offset (h): 0.25\nmonth,year\n8,2022\ntime(UTC),T2m,G(h),Gb(n),SP\n"
        "20220804:1800,25.0,900.0,850.0,83800.0\n20220804:1900,26.0,948.0,870.0,83800.0\n\n"
        + "T2m: 2-m air temperature (degree Celsius)\n"
        * 9,
        site=HERE,
    )
    assert found.time == ["2022-08-04T18:45", "2022-08-04T19:45"] and "warning" not in found.said
    assert found.values == {"ghi": [900, 948], "dni": [850, 870], "temp_air": [25, 26], "pressure": [838, 838]}


@pytest.mark.parametrize(("clock", "hour"), [("UTC", 18), ("LST", 11)])
def test_nasa_power_has_its_unit_and_clock_in_its_header(read, clock, hour):
    found = read(
        f"-BEGIN HEADER-\nDates (month/day/year): 08/04/2022 through 08/04/2022 in {clock}\n"
        "Location: Latitude  40.0   Longitude -105.0\nALLSKY_SFC_SW_DWN     Made up (MJ/hr)\nPS    Made up (kPa)\n"
        f"-END HEADER-\nYEAR,MO,DY,HR,CLRSKY_SFC_SW_DWN,ALLSKY_SFC_SW_DWN,PS\n2022,8,4,{hour},3.4,3.24,83.5\n"
    )
    assert (found.time, found.values) == (["2022-08-04T19:00"], {"ghi": pytest.approx([900]), "pressure": [835]})


def test_open_meteos_horizontal_beam_is_not_dni(read):
    found = read(
        "latitude,longitude,elevation,utc_offset_seconds,timezone\n40.0,-105.0,1600.0,-21600,America/Denver\n\n"
        "time,direct_radiation (W/m²),shortwave_radiation (W/m²)\n2022-08-04T13:00,800.0,939.0\n"
    )
    assert (found.time, found.values) == (["2022-08-04T19:00"], {"ghi": [939]})


def test_dwd_hours_end_when_the_file_says_and_old_minutes_are_in_cet(read):
    found = read(
        "STATIONS_ID;MESS_DATUM;QN_592;ATMO_LBERG;FD_LBERG;FG_LBERG;SD_LBERG;ZENIT;MESS_DATUM_WOZ;eor\n"
        "  999;2022080411:26;  1; -999;  36.0;  288.0; 60; 33.2;2022080412:00;eor\n"
        "  999;2022080412:25;  1; -999;  -999;  270.0; 60; 33.2;2022080413:00;eor\n",
        site=Site(50, 10),
    )
    assert (found.seconds, found.time[0]) == (3600, "2022-08-04T11:26")
    assert found.values == {"ghi": pytest.approx([800, 750]), "dhi": [100, None]}
    old = (CASES / "02a_dwd_joules.txt").read_text().replace(";2022", ";1999")
    assert read(old, site=Site(50, 10)).time[0] == "1999-08-04T06:00"


def test_knmi_of_several_stations_needs_one_named(read, refusal, tmp_path):
    text = (
        "# STN  LON(east)  LAT(north)  ALT(m)  NAME\n# 260:  5.180  52.100  1.90  A\n# 380:  5.762  50.906  114.30  B\n"
        "# STN,YYYYMMDD,    H,    T,    Q,    U\n"
        "  260,20220804,   12,  215,  288,   50\n  380,20220804,   12,  -15,  252,   60\n"
    )
    assert "choose from '260', '380' with --sensor NAME" in refusal(text)
    found = read(text, sensor="380", site=Site(50.9, 5.76))
    assert found.values == {"ghi": [700], "temp_air": [-1.5], "relative_humidity": [60]}
    assert place_in([tmp_path / "log.csv"], "380") == (50.906, 5.762, 114.3)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("DATA (YYYY-MM-DD);HORA (UTC);RADIACAO GLOBAL (KJ/m²);", "2022-08-04;15:00;2880,0;"),
        ("Data Medicao;Hora Medicao;RADIACAO GLOBAL(Kj/m²);", "2022-08-04;1500;2880;"),
        ('"Data";"Hora (UTC)";"Radiacao (KJ/m²)"', '"04/08/2022";"1500";"2880,00"'),
    ],
)
def test_inmet_in_its_other_forms(read, header, row):
    found = read(f"{header}\n{row}\n".encode("cp1252"), site=Site(-15.5, -48.1))
    assert (found.time, found.values) == (["2022-08-04T15:00"], {"ghi": pytest.approx([800])})


def test_sonda_counts_minutes_where_a_campbell_logger_counts_hours_and_minutes(read):
    def rows(*minutes):
        return "".join(f"10;2022;216;{n};900.5;3333;100.0;400;1400;70;24.5;76;897.5;0;1.7;43\n" for n in minutes)

    found = read(rows(1158, 1159, 1160))
    assert found.time[-1] == "2022-08-04T19:20" and found.values["dni"] == [None] * 3
    assert found.values["ghi"][0] == 900.5 and found.values["pressure"][0] == 897.5
    assert read(rows(1158, 1159, 1200), timezone="MST", columns={"ghi": "5"}).time[-1] == "2022-08-04T19:00"


def test_davis_with_tabs_and_half_past_midnight(read):
    found = read(
        "\t\tTemp\tOut\tSolar\tSolar\tHi Solar\nDate\tTime\tOut\tHum\tRad.\tEnergy\tRad.\n"
        "8/14/22\t12:00 a\t30.1\t50\t0\t0.00\t0\n8/14/22\t12:30a\t30.1\t51\t---\t---\t0\n",
        timezone="MST",
    )
    assert found.time == ["2022-08-14T07:00", "2022-08-14T07:30"]
    assert found.values == {"ghi": [0, None], "relative_humidity": [50, 51]}


def test_pvsysts_standard_format_starts_its_hours(read):
    found = read(
        "#Meteo hourly data\n#Latitude;40\n#Longitude;-105\n#Time Zone;-7\nYear;Month;Day;Hour;Minute;GHI;Tamb\n"
        ";;;;;W/m2;deg.C\n2022;8;4;11;0;939;25\n2022;8;4;12;0;941;26\n"
    )
    assert (found.time[0], found.values) == ("2022-08-04T19:00", {"ghi": [939, 941], "temp_air": [25, 26]})


def test_files_of_two_sites_or_two_labels_are_not_joined(refusal):
    solrad = (CASES / "05a_solrad.dat").read_text()
    assert "give one site's files" in refusal(solrad, solrad.replace("40.00000", "45.00000"))
    assert "mark the end of some rows and the start of others" in refusal(solrad, BSRN)


def test_options_that_contradict_a_format_are_remarked_on(read):
    found = read(BSRN, site=HERE, timezone="MST", label="end")
    assert found.time[0] == "2022-08-04T18:50"
    assert "--timezone is not used" in found.said and "--label says end and is followed" in found.said
    found = read((CASES / "07b_weather.epw").read_bytes(), site=HERE, timezone="UTC-6")
    assert found.time[0] == "2022-08-04T07:00" and "the file's zone is UTC-07:00, but --timezone" in found.said


def test_inmets_old_tables_count_hours_and_state_no_unit(read):
    found = read(
        "codigo_estacao,data,hora,temp_inst,temp_max,umid_inst,pressao,radiacao\n"
        "A999,04/08/2022,16,26.5,27.0,83,989.2,2880.\nA999,04/08/2022,15,24.3,25.0,91,989.3,////\n",
        site=Site(-15.5, -48.1),
    )
    assert found.time == ["2022-08-04T15:00", "2022-08-04T16:00"] and "not a number" not in found.said
    assert found.values["ghi"] == [None, pytest.approx(800)] and found.values["temp_air"] == [24.3, 26.5]


def test_each_of_open_meteos_places_has_its_own_clock(read, refusal):
    text = (
        "location_id,latitude,longitude,elevation,utc_offset_seconds\n0,52.5,13.4,38.0,7200\n1,35.0,-106.0,1600,-21600\n"
        "\nlocation_id,time,shortwave_radiation_instant (W/m²)\n"
        "0,2022-08-04T13:00,700\n0,2022-08-04T14:00,690\n1,2022-08-04T13:00,939\n1,2022-08-04T14:00,920\n"
    )
    assert "--sensor NAME" in refusal(text)
    found = read(text, sensor="1")
    assert (found.time[0], found.values) == ("2022-08-04T19:30", {"ghi": [939, 920]}) and "warning" not in found.said


@pytest.mark.parametrize("line", ['"{}"', "{};;;;", "{}\t\t"])
def test_nasa_powers_unit_outlasts_a_spreadsheet(read, line):
    unit = line.format("ALLSKY_SFC_SW_DWN     Made up (MJ/hr) ")
    found = read(f"-BEGIN HEADER-\nin UTC\n{unit}\n-END HEADER-\nYEAR;MO;DY;HR;ALLSKY_SFC_SW_DWN\n2022;8;4;18;3.24\n")
    assert found.values == {"ghi": pytest.approx([900])}
