"""`heliolog check`, on the keys that name an environment variable."""

import os
from pathlib import Path

import pytest

from heliolog.cli import service_environment
from tests.cli.analysis.command import invoke
from tests.support.station import BASIC

NAME = "HELIOLOG_TEST_SECRET"
LOGGER = """
[[bus]]
name = "network"
url = "socket://logger.invalid:6785"
[[device]]
name = "logger"
bus = "network"
profile = "campbell"
channels = { temp_air = "Public.AirT" }
"""
MAIL = '[email]\nhost = "mail.invalid"\nsender = "a@example.org"\nusername = "u"\n'
TABLES = {
    "mqtt.password_env": f'[mqtt]\nusername = "u"\npassword_env = "{NAME}"\n',
    "email.password_env": f'{MAIL}password_env = "{NAME}"\n',
    "alarms.webhook_env": f'[alarms]\nwebhook_env = "{NAME}"\n',
    "forecast.api_key_env": f'[forecast]\nsource = "open-meteo"\napi_key_env = "{NAME}"\n',
    "device[2].security_code_env": f'{LOGGER}security_code_env = "{NAME}"\n',
}


@pytest.fixture(autouse=True)
def service_file(tmp_path, monkeypatch):
    path = tmp_path / "service-environment"
    monkeypatch.setattr(service_environment, "SERVICE_ENVIRONMENT", path)
    return path


@pytest.fixture
def check(tmp_path):
    def run(tables, status):
        (tmp_path / "station.toml").write_text(BASIC + tables)
        return invoke("check", "--config", tmp_path / "station.toml", status=status).output

    return run


@pytest.mark.parametrize("key", TABLES)
def test_a_variable_that_is_set_nowhere_is_a_mistake(check, service_file, key):
    service_file.write_text(f"# {NAME}=1\nexport {NAME}=1\n{NAME}\n{NAME}_2=1\n")  # systemd takes none of these for it
    said = check(TABLES[key], status=2)
    assert said.count(key) == 1
    assert f"{key}: names a variable that is set neither here nor in {service_file}" in said
    assert NAME not in said


def test_all_of_them_are_listed_at_once(check):
    said = check("".join(TABLES.values()), status=2)
    assert [key for key in TABLES if key not in said] == []


@pytest.mark.parametrize("place", ["shell", "service-environment", "environment"])
def test_a_variable_of_the_shell_or_the_service_is_no_mistake(check, tmp_path, monkeypatch, place):
    if place == "shell":
        monkeypatch.setenv(NAME, "x")
    else:
        (tmp_path / place).write_text(f"OTHER=1\n  {NAME} = x\n")
    assert "password_env" not in check(TABLES["mqtt.password_env"], status=0)
    assert (NAME in os.environ) == (place == "shell")


@pytest.mark.parametrize(("value", "status"), [("1234", 0), ('"1234"', 0), ("12\\\n34", 0), ("hunter2", 2)])
def test_the_services_value_is_checked_as_the_daemon_would_and_never_shown(check, service_file, value, status):
    service_file.write_text(f"{NAME}={value}\n")
    assert "hunter2" not in check(TABLES["device[2].security_code_env"], status=status)


def test_a_variable_of_the_service_hides_no_later_mistake(check, service_file):
    service_file.write_text(f"{NAME}=https://hook.invalid/\n")
    tables = TABLES["alarms.webhook_env"] + f'email = ["b@example.org"]\n{MAIL}password_file = "absent"\n'
    assert "email.password_file" in check(tables, status=2)


def test_an_environment_file_that_only_root_may_read_is_a_warning(check, service_file, monkeypatch):
    read_text = Path.read_text

    def refuse_the_service_file(path, *arguments, **options):
        if path == service_file:  # No mode would keep out a test that runs as root.
            raise PermissionError(13, "Permission denied")
        return read_text(path, *arguments, **options)

    monkeypatch.setattr(Path, "read_text", refuse_the_service_file)
    said = check(TABLES["mqtt.password_env"], status=0)
    assert f"warning: mqtt.password_env: names a variable that is not set here, and {service_file} cannot be" in said
    assert "sudo" in said
    assert "cannot be read" not in check("", status=0)
