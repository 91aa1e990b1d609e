import csv
import gzip
import io
import subprocess
import sys

import pandas as pd
import pvlib
import pytest
from click.testing import CliRunner

from heliolog.cli import heliolog
from heliolog.cli.options.files import Inputs
from heliolog.config import load
from tests.support.station import BASIC, running

SITE = ("--latitude", 35, "--longitude", -106, "--elevation", 1600)
STATION = """# Estación
[station]
id = "depot"
latitude = 35
longitude = -106
elevation = 1600
[[array]]
name = "roof"
tilt = 30
[[array]]
name = '=façade, "east"'
tilt = 90
azimuth = 90
"""


def logged(header="ghi", minutes=1, count=10, start="2024-06-13T19:00Z"):
    ends = pd.date_range(start, periods=count + 1, freq=f"{minutes}min")[1:]
    more = ",900" * header.count(",")
    return f"time,{header}\n" + "".join(f"{end.isoformat()},{950 + n % 10}{more}\n" for n, end in enumerate(ends))


def run(*arguments, status=0, **options):
    done = CliRunner().invoke(heliolog, list(map(str, arguments)), catch_exceptions=False, **options)
    assert done.exit_code == status, done.stderr
    done.rows = list(csv.DictReader(io.StringIO(done.stdout)))
    return done


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log.csv").write_text(logged())
    return tmp_path / "log.csv"


def test_minutes_become_five_minute_means_with_the_sun_at_their_middle(log):
    done = run("estimate", log, *SITE, "--model", "reddy")
    assert done.stdout.startswith("time,solar_zenith,ghi,dni,dhi,poa_global,flags,beam_horizontal,case,")
    assert [(row["time"], row["ghi"]) for row in done.rows] == [
        ("2024-06-13T19:05:00Z", "952.0"),
        ("2024-06-13T19:10:00Z", "957.0"),
    ]
    sun = pvlib.solarposition.spa_python(pd.DatetimeIndex(["2024-06-13T19:02:30Z"]), 35, -106)
    assert float(done.rows[0]["solar_zenith"]) == pytest.approx(sun.zenith.iloc[0], abs=0.02)
    assert "ghi = 'ghi'" in done.stderr and "10 rows of 1 min" in done.stderr


def test_coarser_rows_keep_their_own_times_and_may_come_gzipped_from_a_pipe():
    done = run("estimate", "-", *SITE, "--label", "start", input=gzip.compress(logged(minutes=15, count=2).encode()))
    assert [row["time"][11:16] for row in done.rows] == ["19:30", "19:45"]


def test_rows_that_straddle_the_intervals_are_warned_of():
    assert "straddle" in run("estimate", "-", *SITE, input=logged(minutes=5, start="2024-06-13T19:02Z")).stderr
    assert "straddle" not in run("estimate", "-", *SITE, input=logged(minutes=5)).stderr


def test_a_missing_value_is_an_empty_cell_with_a_flag():
    row = run("estimate", "-", *SITE, input=logged(minutes=5).replace(",950", ",NAN")).rows[0]
    assert (row["ghi"], row["dni"], row["poa_global"]) == ("", "", "") and "missing" in row["flags"].split()


def test_a_doubt_about_a_column_that_is_not_used_stops_nothing():
    assert len(run("estimate", "-", *SITE, input=logged("ghi,DNI 1,DNI 2,POA 1,POA 2")).rows) == 2


def test_a_tilted_sensor_alone_is_enough_for_vignola(log):
    options = (*SITE, "--tilt", 20, "--model", "vignola")
    named = run("estimate", "-", *options, input=logged("poa_20_180")).rows
    assert named == run("estimate", "-", *options, "--column", "poa=Sensor", input=logged("Sensor")).rows
    assert float(named[0]["dni"]) > 500 and float(named[0]["poa_effective"]) <= 952
    assert "--column poa_main=NAME" in run("estimate", log, *options, status=2).stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_station_file_reads_the_same_however_it_was_saved(log, encoding, line_end):
    clean, saved = log.with_name("clean.toml"), log.with_name("saved.toml")
    clean.write_bytes(STATION.encode())
    saved.write_bytes(STATION.replace("\n", line_end).encode(encoding))
    done = run("estimate", log, "--config", saved)
    assert done.stdout == run("estimate", log, "--config", clean).stdout
    assert float(done.rows[0]['poa_global_=façade, "east"']) < float(done.rows[0]["poa_global"])


def test_the_output_file_holds_what_would_be_printed(log):
    assert run("estimate", log, *SITE, "-o", log.with_name("out.csv")).stdout == ""
    assert log.with_name("out.csv").read_text() == run("estimate", log, *SITE).stdout


def test_an_input_is_never_overwritten_even_through_a_link(log):
    log.with_name("link.csv").symlink_to(log)
    assert "would overwrite" in run("estimate", log, *SITE, "-o", log.with_name("link.csv"), status=2).stderr
    assert log.read_text() == logged()


def test_a_mistake_gives_one_message_and_keeps_the_old_output(log):
    done = run("estimate", "-", *SITE, "-o", log, input=logged().replace("+00:00", ""), status=2)
    assert done.stderr.count("\n") == 1 and "--timezone" in done.stderr and log.read_text() == logged()
    assert "no FILE" in run("estimate", *SITE, status=2).stderr


def test_a_closed_pipe_is_no_error(log):
    log.write_text(logged(minutes=5, count=5000))
    command = [sys.executable, "-m", "heliolog.daemon", "estimate", log, *map(str, SITE)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"time,")
        process.stdout.close()
        assert b"Broken" not in process.stderr.read()
    assert process.returncode == 0


def test_a_stations_exports_give_its_live_estimates_again(tmp_path):
    with running(tmp_path, BASIC, truth={"ghi": 700}) as daemon:
        daemon.run(900)
    live = run("export", "--config", daemon.path, "--estimates")
    again = run("estimate", "-", "--config", daemon.path, input=run("export", "--config", daemon.path).stdout).rows
    assert [row["time"] for row in again] == [row["time"] for row in live.rows] != []
    for ours, theirs in zip(again, live.rows, strict=True):
        assert float(ours["dni"]) == pytest.approx(float(theirs["dni"]), abs=0.11)
        assert float(ours["poa_global"]) == pytest.approx(float(theirs["main_poa_global"]), abs=0.11)
    from_estimates = run("estimate", "-", "--config", daemon.path, input=live.stdout).rows
    assert [row["ghi"] for row in from_estimates] == [row["ghi"] for row in again]


def test_impossible_readings_stay_suspect_through_an_export(tmp_path):
    with running(tmp_path, BASIC, truth={"ghi": 6553.5}) as daemon:
        daemon.run(600)
    again = run("estimate", "-", "--config", daemon.path, input=run("export", "--config", daemon.path).stdout).rows
    assert {(row["ghi"], row["poa_global"], row["flags"], row["ghi_suspect"]) for row in again} == {
        ("", "", "ghi_suspect", "6553.5")
    }


def test_channels_can_be_read_a_group_at_a_time(log, capsys):
    log.write_text(logged("ghi,dni,wind,T2"))
    log.with_name("station.toml").write_text(STATION)
    inputs, groups = Inputs((log,), columns=("module=T2",)), [["dni"], ["absent"], ["wind", "module"]]
    first, second = inputs.read_in_groups(load(log.with_name("station.toml")), groups)
    assert (list(first.columns), list(second.columns)) == (["ghi", "dni"], ["wind", "module"])
    assert first.time.tolist() == second.time.tolist() and capsys.readouterr().err.count("10 rows of 1 min") == 1
