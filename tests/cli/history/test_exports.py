from datetime import date

import numpy as np
import pvlib
import pytest
from pytest import approx

from heliolog.estimator import Series
from tests.cli.analysis.command import invoke, rows_of
from tests.support.past import MIDNIGHT, NOON, Past, energy, hourly, record
from tests.support.station import at, running

NEW_YEAR = at("2025-01-01T00:00-06:00")
SHORT, LONG = slice(24 * 40 + 11, 24 * 40 + 13), slice(24 * 100, 24 * 103)


@pytest.mark.parametrize(("every", "count"), [("90s", 960), ("10min", 144), ("1h", 24), ("1d", 1), ("1mo", 1)])
def test_any_interval_has_the_days_energy(past, run, every, count):
    past.measure(sun := past.sunshine(seconds=300))
    found = rows_of(run("export", "--every", every).stdout)
    assert len(found) == count
    assert sum(float(row["ghi_energy"]) for row in found) == approx(energy(sun), rel=1e-5)


def test_an_interval_without_data_is_empty_and_says_so(past, run):
    past.store([record(NOON, ghi=600), record(NOON - 60, ghi=800), record(NOON + 7200, ghi=500)])
    found = rows_of(run("export", "--every", "1h").stdout)
    assert [(row["time"][11:16], row["ghi"], row["ghi_max"], row["ghi_availability"]) for row in found] == [
        ("19:00", "700", "800", "0.0333"),
        ("20:00", "", "", "0"),
        ("21:00", "500", "500", "0.0167"),
    ]
    for every in ("0h", "1M", "soon", "1.5h"):
        assert "not an interval" in run("export", "--every", every, status=2).stderr


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    """Clear days by the hour, with two hours and three days missing."""
    past = Past(tmp_path_factory.mktemp("year"))
    sun = past.sunshine(365, 3600, NEW_YEAR)
    columns = {"ghi": sun.columns["ghi"].copy(), "temp_air": np.full(8760, 15.0)}
    columns["ghi"][SHORT] = columns["ghi"][LONG] = np.nan
    past.load(Series(sun.time, 3600, columns))
    past.summarise()
    file = past.path.with_name("sam.csv")
    return past, sun, file, invoke("export", "--config", past.path, "--format", "sam", "-o", file).stderr


def test_pvlib_reads_the_sam_file_with_its_gaps_filled_and_marked(year):
    _, sun, file, warnings = year
    data, about = pvlib.iotools.read_nsrdb_psm4(file)
    assert (about["latitude"], about["Time Zone"], len(data)) == (31.07, -6, 8760)
    assert data.index[0].timestamp() == NEW_YEAR + 1800
    assert data["ghi"].to_numpy() == approx(np.maximum(sun.columns["ghi"], 0), abs=12)
    flags = data["Fill Flag"].to_numpy()
    assert set(flags[SHORT]) == {2} and set(flags[LONG]) == {0, 3} and (flags > 0).sum() == 2 + (flags[LONG] > 0).sum()
    zenith = pvlib.solarposition.get_solarposition(data.index, 31.07, -103.66)["zenith"]
    assert (data["dni"] * np.cos(np.radians(zenith)) + data["dhi"] - data["ghi"])[zenith < 80].abs().max() < 8
    assert "filled in" in warnings and "wind_speed" in warnings and "calendar year" not in warnings


def test_sam_runs_on_it_and_finds_the_light_that_we_do(year):
    past, _, file, _ = year
    model = pytest.importorskip("PySAM.Pvwattsv8").default("PVWattsNone")
    model.SolarResource.solar_resource_file = str(file)
    model.SystemDesign.assign({"tilt": 31.07, "azimuth": 180, "array_type": 0, "gcr": 0.01})
    model.execute()
    with past.archive() as history:
        ours = hourly(history, date(2025, 1, 1), date(2025, 12, 31)).arrays["main"].mean
    theirs, known = np.array(model.Outputs.poa), np.isfinite(ours)
    assert theirs[known].sum() == approx(ours[known].sum(), rel=0.02)
    assert np.abs(theirs - ours)[known].mean() < 8  # an hour's shift makes it over 80
    assert model.Outputs.ac_annual > 0


def test_the_pvsyst_file_has_its_tags_and_labels_each_hour_by_its_start(year):
    past, sun, _, _ = year
    days = ("--start", "2025-02-10", "--end", "2025-02-12")
    done = invoke("export", "--config", past.path, "--format", "pvsyst", *days)
    lines = [line.split(";") for line in done.stdout.splitlines()]
    tags, table = dict(line for line in lines[1:] if line[0][:1] == "#"), [line for line in lines if line[0][:1] != "#"]
    assert lines[0] == ["#Meteo hourly data"]
    assert [tags[f"#{tag}"] for tag in ("Time step", "Longitude", "Altitude", "Time Zone")] == [
        "Hour",
        "-103.66",
        "815",
        "-6",
    ]
    assert tags["#Filled"] == "irradiance interpolated 2025-02-10 11h to 2025-02-10 12h"
    assert (table[0][5:], table[1][8], len(table)) == (["GHI", "DHI", "DNI", "Tamb", "WindVel"], "deg.C", 50)
    assert table[2 + 9][:6] == ["2025", "2", "10", "9", "0", str(sun.columns["ghi"][24 * 40 + 9])]
    assert "not one whole calendar year" in done.stderr


def test_measured_beam_and_diffuse_take_the_place_of_estimates(past, run):
    sun = past.sunshine(seconds=3600, start=MIDNIGHT + 3600)
    lit = sun.columns["ghi"] > 50
    hours_from_noon = np.arange(24) - 12
    measured = {"dni": (777.0 + hours_from_noon) * lit, "dhi": (44.0 + hours_from_noon) * lit}
    past.load(Series(sun.time, 3600, {**sun.columns, **measured}))
    noon = rows_of(run("export", "--format", "sam").stdout.split("\n", 2)[2])[12]
    assert (noon["Hour"], noon["DNI"], noon["DHI"]) == ("12", "777.0", "44.0")


def test_a_raw_weather_file_of_imported_rows_is_without_their_correction(past, run):
    past.load(past.sunshine(seconds=3600, start=MIDNIGHT + 3600))
    plain = run("export", "--format", "sam").stdout
    past.correct(0, NOON + 86400, factor=1.02)
    raw, corrected = (
        rows_of(run("export", "--format", "sam", *more).stdout.split("\n", 2)[2])[12] for more in (["--raw"], [])
    )
    assert raw["GHI"] == rows_of(plain.split("\n", 2)[2])[12]["GHI"]
    assert float(corrected["GHI"]) == approx(1.02 * float(raw["GHI"]), abs=0.1) and float(raw["DNI"]) > 700


def test_estimates_have_their_nowcast_and_those_made_again_have_the_days_totals(past, run, tmp_path):
    with running(tmp_path, truth={"ghi": 700}) as daemon:
        daemon.run(900)
        published = daemon.estimates()
    past.correct(published[0].time, published[1].time, factor=0.5)
    raw, corrected = (rows_of(run("export", "--estimates", *more).stdout) for more in (["--raw"], []))
    assert float(raw[2]["ghi_ahead_5_high"]) == published[2].nowcast[0].ghi.high
    assert [(row["seq"], row["ghi"]) for row in corrected] == [("1", "700.0"), ("", "350.0"), ("3", "700.0")]
    total = sum(float(row["main_poa_global"]) for row in corrected) / 12000
    assert float(corrected[2]["main_energy_today"]) == approx(total) != float(raw[2]["main_energy_today"])
