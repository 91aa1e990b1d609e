"""evaluate, sweep and the model flags, on three days whose truth comes from pvlib."""

import os
import re
import sys

import numpy as np
import pandas as pd
import pvlib
import pytest

from heliolog.estimator import Series
from heliolog.estimator.clearsky.models import CLEAR_SKIES
from heliolog.estimator.separation.models import GHI_MODELS
from tests.cli.analysis.command import PLACE, invoke, refusal, rows_of, table_of
from tests.estimator.cloudy_year import write_csv
from tests.support.station import SITE

ENDS = pd.date_range("2026-03-07T07:05Z", periods=3 * 288, freq="5min")
MIDDLES = ENDS - pd.Timedelta("150s")
SUN = pvlib.solarposition.get_solarposition(MIDDLES, 31.07, -103.66)
COS = np.cos(np.radians(SUN.zenith)).clip(lower=0)
TIMES = ENDS.tz_convert(None).to_numpy("datetime64[s]").astype("int64")
_DAY = np.arange(len(ENDS)) // 288
_SEASON = 2 * np.pi / 365 * MIDDLES.tz_convert("Etc/GMT+7").day_of_year.to_numpy()
ASHRAE = (1160 + 75 * np.sin(_SEASON - 4.7339)) * np.exp(-(0.174 + 0.035 * np.sin(_SEASON - 1.7214)) / COS.clip(1e-9))
DNI = ASHRAE * np.array([1 / 1.1, 0, 0.5])[_DAY]
DHI = ASHRAE * COS * np.array([0.125, 0.3, 0.5])[_DAY]
GHI = DNI * COS + DHI


def poa(tilt, azimuth, model="perez"):
    extra = pvlib.irradiance.get_extra_radiation(MIDDLES.day_of_year.to_numpy())
    found = pvlib.irradiance.get_total_irradiance(
        tilt, azimuth, SUN.zenith, SUN.azimuth, DNI, GHI, DHI, extra, albedo=0.2, model=model
    )
    return found.poa_global.fillna(0)


def kwh(power):
    return pytest.approx(power.sum() / 12_000, rel=0.002)


EQUATION_43 = DHI + DNI * pvlib.irradiance.aoi_projection(31.07, 180, SUN.zenith, SUN.azimuth).clip(lower=0)
COLUMNS = {"ghi": GHI, "dhi": DHI, "dni": DNI, "poa": 0.95 * poa(31.07, 180)}


@pytest.fixture
def file(tmp_path):
    def write(*names, **replaced):
        columns = {name: (COLUMNS | replaced)[name].to_numpy() for name in names or COLUMNS}
        return write_csv(tmp_path / "data.csv", Series(TIMES, 300, columns))

    return write


def test_each_methods_total_agrees_with_pvlib(file):
    totals = table_of(invoke("evaluate", file(), *PLACE).stdout, "Total energy")
    assert float(totals["gh_dh_dn"][0]) == kwh(poa(31.07, 180))
    assert float(totals["gh_dh"][1]) == kwh(EQUATION_43[SUN.zenith < 70])
    assert float(totals["sensor"][0]) == kwh(COLUMNS["poa"])
    assert totals["gh_dh_dn"][3] == "+5.3"


@pytest.mark.parametrize(
    ("columns", "methods"),
    [
        (["ghi"], []),
        (["ghi", "dhi"], ["gh_dh"]),
        (["ghi", "dni"], ["gh_dn"]),
        (["ghi", "poa"], ["sensor", "vignola"]),
    ],
)
def test_the_methods_are_those_that_the_columns_allow(file, tmp_path, columns, methods):
    text = invoke("evaluate", file(*columns), *PLACE, "--plot", tmp_path / "days.svg").stdout
    assert set(table_of(text, "Total energy")) == {"clear_sky", "reddy", *GHI_MODELS, *methods}
    assert ("Errors need a measurement" in text) == (not methods)
    assert "2026-03-08" in (tmp_path / "days.svg").read_text()


def test_table_5_and_the_errors_on_an_overcast_day_and_a_half_clear_one(file):
    text = invoke("evaluate", file(), *PLACE, "--from", "2026-03-08", "--to", "2026-03-09").stdout
    days, high = table_of(text, "Reddy (2010) against"), SUN.zenith < 70
    assert list(days) == ["2026-03-08", "2026-03-09"]
    assert days["2026-03-08"][2] == "+0.0"  # case 3 is exact when there is no beam
    assert float(days["2026-03-09"][0]) == kwh(EQUATION_43[high & (_DAY == 2)])
    mean = float(text.partition("reddy against measured GHI and DHI: ")[2].split()[0])
    assert mean == pytest.approx(abs(float(days["2026-03-09"][2])) / 2, abs=0.1)
    assert "vignola" not in table_of(text, "Irradiance on main against sensor")


def test_rmse_and_bias_are_those_of_the_estimates_own_rows(file):
    path = file()
    rows = pd.DataFrame(rows_of(invoke("estimate", path, *PLACE, "--model", "reddy").stdout))
    error = (rows.dni.astype(float) - DNI.to_numpy())[((SUN.zenith < 80) & (GHI > 10)).to_numpy()]
    count, rmse, bias, *_ = map(float, table_of(invoke("evaluate", path, *PLACE).stdout, "Beam and diffuse")["reddy"])
    assert (count, rmse, bias) == pytest.approx((len(error), np.sqrt(np.mean(error**2)), error.mean()), abs=1.1)


def test_chapter_6_puts_a_beam_a_tenth_under_ashraes_in_its_band_of_diffuse_ratio(file):
    row = table_of(invoke("evaluate", file(), *PLACE).stdout, "Deviation")["40-50"]
    assert row == ["-", "+10.0", f"({((SUN.zenith // 10 == 4) & (_DAY == 0)).sum()})", "-", "-", "-", "-"]


def test_a_gap_is_marked_and_does_not_bias_the_comparison(file):
    gappy = COLUMNS["poa"].mask((_DAY == 0) & (SUN.azimuth < 180))
    text = invoke("evaluate", file(poa=gappy), *PLACE).stdout
    assert [cell.endswith("*") for cell in table_of(text, "Daily")["2026-03-07"][:4]] == [False, False, False, True]
    assert table_of(text, "Total energy")["gh_dh_dn"][3] == "+5.3"


def test_intervals_whose_components_disagree_are_counted_aloud(file):
    assert "disagree" not in invoke("evaluate", file(), *PLACE).stdout
    stalled = (_DAY == 0) & (SUN.zenith < 60)
    text = invoke("evaluate", file(dni=DNI.mask(stalled, 0)), *PLACE).stdout
    assert f"disagree by over 8 % in {stalled.sum()} intervals" in text


def test_a_day_without_rows_counts_against_the_share_of_daylight(tmp_path):
    kept = _DAY != 1
    path = write_csv(tmp_path / "gap.csv", Series(TIMES[kept], 300, {"ghi": GHI.to_numpy()[kept]}))
    text = invoke("evaluate", path, *PLACE).stdout
    assert "2 days and 1 without readings" in text
    assert float(table_of(text, "Total energy")["reddy"][2]) == pytest.approx(200 / 3, abs=0.7)
    swept = invoke("sweep", path, *PLACE, "--tilts", 30, "--model", "reddy").stderr
    assert float(table_of(swept, "The best")["reddy"][3]) == pytest.approx(200 / 3, abs=1)


def test_the_daily_csv_has_each_array_of_a_station_across_a_change_of_the_clocks(file, tmp_path):
    arrays = '[[array]]\nname = "=east"\ntilt = 40\nazimuth = 90\n[[array]]\nname = "dish"\ntracking = "sun"\n'
    (tmp_path / "station.toml").write_text(SITE + arrays)
    rows = rows_of(invoke("evaluate", file("ghi", "dhi", "dni"), "--config", tmp_path / "station.toml", "-o-").stdout)
    assert [(row["array"], row["date"][-2:]) for row in rows[2:4]] == [("'=east", "09"), ("dish", "07")]
    assert float(rows[2]["gh_dh_dn"]) == kwh(poa(40, 90)[_DAY == 2])
    assert float(rows[3]["gh_dh_dn"]) == kwh(poa(SUN.zenith, SUN.azimuth)[_DAY == 0])


def test_a_sweep_agrees_with_pvlib_and_names_its_best_row(file, tmp_path):
    grid = "--tilts", "0:60:20", "--azimuths", "-180:90:90", "--transposition", "isotropic"
    done = invoke("sweep", file(), *PLACE, *grid, "--plot", tmp_path / "map.png")
    rows = rows_of(done.stdout)
    assert len(rows) == 16
    for row in rows:
        assert float(row["gh_dh_dn"]) == kwh(poa(float(row["tilt"]), float(row["azimuth"]), "isotropic"))
    best = max(rows, key=lambda row: float(row["energy"]))
    assert f"Optimum: tilt {best['tilt']}, azimuth 180, " in done.stderr
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("grid", "beyond"),
    [
        (("--tilts", "0:60:20", "--azimuths", "-30:30:30"), ["--azimuths"]),  # all face the pole
        (("--tilts", "0:10:5", "--azimuths", "150:210:30"), ["--tilts"]),
        (("--tilts", "0:80:20", "--azimuths", "-180:90:90"), []),  # the whole circle has no end
    ],
)
def test_a_sweep_warns_of_an_optimum_that_its_range_or_season_may_have_made(file, grid, beyond):
    said = invoke("sweep", file(), *PLACE, *grid).stderr
    assert re.findall(r"warning: .* end of (--\w+)", said) == beyond
    assert "the optimum for 3 days" in said and "gh_dh_dn: from measured GHI, DHI and DNI" in said


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_under_sudo_a_new_file_is_its_folders_owners_and_a_replaced_one_keeps_its_own(file, tmp_path, monkeypatch):
    monkeypatch.setenv("SUDO_UID", "1234")
    os.chown(tmp_path, 1234, 1234)
    table, picture = tmp_path / "angles.csv", tmp_path / "angles.svg"
    command = "sweep", file(), *PLACE, "--azimuths", 180, "-o", table
    invoke(*command, "--plot", picture)
    assert table.stat().st_uid == picture.stat().st_uid == 1234
    os.chown(table, 4321, 4321)
    invoke(*command)
    assert table.stat().st_uid == 4321


def test_a_sweep_of_a_tilt_tracker_has_only_azimuths(file, tmp_path):
    done = invoke("sweep", file(), *PLACE, "--tracking", "tilt", "--plot", tmp_path / "curve.svg")
    assert len(rows_of(done.stdout)) == 36
    assert "Optimum: azimuth" in done.stderr
    assert all(f"<!-- {point} -->" in (tmp_path / "curve.svg").read_text() for point in (90, 180, 270))


def test_each_flag_reaches_the_estimate(file):
    path = file()
    flags = [
        *(["--clear-sky", name] for name in CLEAR_SKIES),
        *(["--clear-sky", "rest2", key, 0.3] for key in ("--water", "--turbidity")),
        *(["--tracking", name] for name in ("single-axis", "tilt", "sun")),
        *(["--transposition", "isotropic"], ["--glazing"]),
    ]
    outputs = {invoke("estimate", path, *PLACE, "--model", "vignola", *each).stdout for each in flags}
    assert len(outputs) == len(flags) - 1  # vignola brings the glazing loss by itself
    assert "poa_effective" in rows_of(invoke("estimate", path, *PLACE, "--glazing").stdout)[0]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("evaluate --from 2026-03-09 --to 2026-03-08", "is after --to"),
        ("evaluate --from 2027-01-01", "runs from 2026-03-07 to 2026-03-09"),
        ("evaluate --to 3/8/26", "write it as 2026-06-01"),
        ("evaluate --day 2026-03-08", "add --plot"),
        ("evaluate --day 2020-01-01 --plot a.png", "has no reading"),
        ("evaluate --plot a.txt", "end it in .png"),
        ("evaluate --plot nowhere/a.png", "does not exist"),
        ("evaluate --model vignola", "poa"),
        ("estimate --model vignola", "poa"),
        ("estimate --water 2", "add --clear-sky rest2"),
        ("estimate --clear-sky rest2 --turbidity nan", "--turbidity"),
        ("sweep -o a.png --plot a.png", "give each its own name"),
        ("sweep --glazing", "No such option"),
        ("sweep --tracking sun", "no angle to sweep"),
        ("sweep --tilts 0:90", "FIRST:LAST:STEP"),
        ("sweep --tilts 0:90:0", "in steps of"),
        ("sweep --tilts nan", "must rise"),
        ("sweep --tilts 0:90:0.1 --azimuths 0:359:1", "over the limit"),
    ],
)
def test_a_mistake_is_named(file, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    assert cause in refusal(*arguments.split(), file("ghi"), *PLACE)


@pytest.mark.parametrize("command", ["evaluate", "sweep", "calibrate"])
def test_rows_of_over_an_hour_are_refused_by_the_files_name(tmp_path, command):
    path = write_csv(tmp_path / "slow.csv", Series(TIMES[::24], 7200, {"ghi": GHI.to_numpy()[::24]}))
    assert "slow.csv: rows of 2 h cannot" in refusal(command, path, *PLACE)


def test_with_nothing_to_study_the_cause_is_named(file):
    assert "the sun is down" in refusal("evaluate", file(), "--latitude", 90, "--longitude", 0)
    assert "add --model vignola" in refusal("evaluate", file("poa"), *PLACE)
    assert "no reading in daylight" in refusal("evaluate", file("ghi", ghi=GHI * np.nan), *PLACE)


def test_without_matplotlib_the_extra_is_named_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "`plot` extra" in refusal("sweep", "unread.csv", *PLACE, "--plot", tmp_path / "a.png")
