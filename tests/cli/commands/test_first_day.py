"""`check` and `read` on the mistakes of a station's first day, and the commands for alarms."""

import pytest
from click.testing import CliRunner

from heliolog.cli import heliolog
from heliolog.daemon import validation
from heliolog.drivers.simulated.station import SimulatedStation
from tests.support.meters import meter
from tests.support.needs import wait_for
from tests.support.recipients import mail_server, webhook
from tests.support.station import ARRAY, BASIC, SITE, at, mqtt, running

NOON, NIGHT = at("2026-06-01T18:50Z"), at("2026-06-01T06:50Z")
PERTH = '[station]\nid = "test"\nlatitude = -31.95\nlongitude = 115.86\ntimezone = "Australia/Perth"\n'
GHI = meter({"ghi": "W/m2"})


def run(folder, text, *arguments):
    if text:
        (folder / "station.toml").write_text(text)
    return CliRunner().invoke(heliolog, [*arguments, "--config", str(folder / "station.toml")], catch_exceptions=False)


def warnings(result):
    assert result.exit_code == 0, result.output
    lines = [line for line in result.stdout.splitlines() if line.startswith("warning")]
    return [line for line in lines if "mqtt:" not in line and ".url" not in line]


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (PERTH.replace("115.86", "-115.86") + GHI, "did you mean 115.86?"),
        (PERTH + GHI + ARRAY, "180 faces the pole; azimuth = 0"),
        (SITE + GHI + ARRAY + "azimuth = 0", "0 faces the pole; azimuth = 180"),
        (BASIC.replace('"irradiance"', '"body_temperature"'), "ghi is in degC"),
        (SITE + meter({"ghi": "", "DHI": ""}), "would use it as 'dhi'"),
        (SITE + meter({"ghi": "", "poa_mian": ""}) + ARRAY, "would use it as 'poa_main'"),
        (SITE + meter({"ghi": "", "air_temp": ""}), "would use it as 'temp_air'"),
        (SITE + meter({"ghi": "", "pressure": "kPa"}), "taken for hPa"),
        (BASIC.replace("channels =", "calibration_date = 2019-01-01\nchannels ="), "due on 2020-12-31"),
    ],
)
def test_check_warns_and_still_accepts_the_file(tmp_path, text, told):
    (warning,) = warnings(run(tmp_path, text, "check"))
    assert told in warning


@pytest.mark.parametrize(
    "text",
    [
        PERTH + GHI + ARRAY + "azimuth = 0",
        PERTH.replace("Australia/Perth", "UTC") + GHI,
        PERTH.replace("Australia/Perth", "Asia/Shanghai").replace("115.86", "76") + GHI,
        PERTH.replace("Australia/Perth", "Pacific/Kiritimati").replace("115.86", "-157.4") + GHI,
        SITE + meter({"ghi": "", "ghi_2": "", "temp_air": "degC", "air_temp": "", "temp_module": "", "wind_speed": ""}),
    ],
)
def test_check_has_nothing_to_say_of_an_unusual_but_right_file(tmp_path, text):
    assert warnings(run(tmp_path, text, "check")) == []


@pytest.mark.parametrize(
    ("now", "values", "state", "told"),
    [
        (NOON, {"ghi": 7980}, "impossible", "check its gain"),
        (NOON, {"ghi": 0.1}, "dark", "check its cable"),
        (NIGHT, {"ghi": 800}, "impossible", "longitude's sign"),
        (NOON, {"ghi": 100, "dhi": 900}, "swapped", "swapped"),
        (NOON, {"ghi": 80, "ghi_2": 800}, "disagrees", "ghi_2 reads 800"),
        (NOON, {"ghi": 798}, "ok", None),
        (NIGHT, {"ghi": -6}, "ok", None),
    ],
)
def test_read_compares_each_irradiance_with_the_sun(tmp_path, monkeypatch, now, values, state, told):
    (tmp_path / "station.toml").write_text(SITE + meter(dict.fromkeys(values, "W/m2")))
    with SimulatedStation(validation.load(tmp_path / "station.toml"), lambda: values) as simulated:
        monkeypatch.setattr(validation, "load", lambda _: simulated.config)
        monkeypatch.setattr("time.time", lambda: now)
        result = run(tmp_path, None, "read")
    assert result.stdout.splitlines()[1].endswith(state)
    assert [told in line for line in warnings(result)] == [True] * bool(told)
    assert ("the sun is 81 degrees up" in result.stdout) == (now == NOON)


def test_status_check_tells_well_from_a_warning_and_a_fault(tmp_path):
    truth = {"ghi": 500}
    with running(tmp_path, truth=truth) as daemon:
        assert run(tmp_path, None, "status", "--check").exit_code == 0
        daemon.health.warn("calibration.it", "overdue")
        assert run(tmp_path, None, "status", "--check").exit_code == 1
        truth["ghi"] = 0.1
        daemon.run(420)
        checked, plain = run(tmp_path, None, "status", "--check"), run(tmp_path, None, "status")
    assert (checked.exit_code, plain.exit_code) == (2, 0)
    assert "1 FAULT, 1 warning" in plain.stdout
    assert "check its cable and cover (alarm since 2026-06-01T16:06:00Z)" in plain.stdout
    assert [run(tmp_path, None, "status", *flag).exit_code for flag in (["--check"], [])] == [2, 1]


def test_a_test_alarm_goes_through_the_running_daemon_to_every_recipient(tmp_path, broker, subscriber):
    with (
        webhook() as hook,
        running(tmp_path, BASIC + mqtt(broker.port) + f'[alarms]\nwebhook = "{hook.url}"') as daemon,
    ):
        result = run(tmp_path, None, "test-alarm")
        assert (result.exit_code, result.stdout) == (0, "mqtt: delivered\nwebhook: delivered\n")
        assert daemon.latest.alarms.value == ()
        wait_for(lambda: len(subscriber.payloads("alarm")) == 2)
    assert [(each["kind"], each["state"]) for each in hook.taken] == [("test", "raised"), ("test", "cleared")]


@pytest.mark.filterwarnings("ignore:Session.login_data:DeprecationWarning")
def test_without_a_daemon_a_test_alarm_is_sent_directly_and_a_failure_is_named(tmp_path):
    with webhook() as hook, mail_server(tmp_path) as mailbox:
        hook.status = 404
        table = f'[alarms]\nwebhook = "{hook.url}/secret"\nemail = ["me@example.org"]'
        result = run(tmp_path, BASIC + mailbox.table + table, "test-alarm")
    assert (result.exit_code, len(mailbox.mails), "secret" in result.output) == (1, 1, False)
    assert "webhook: NOT delivered: the webhook answered 404" in result.stdout
    assert run(tmp_path, BASIC, "test-alarm").exit_code == 2
