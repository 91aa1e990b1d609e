"""Alarms to a real broker, HTTP server and SMTP server."""

import json
import sqlite3
from importlib.resources import files

import jsonschema
import pytest
from structlog.testing import capture_logs

from heliolog.config import ConfigError
from heliolog.daemon.alarms import delivery
from heliolog.daemon.archive.store.held import HeldEntries
from tests.support.needs import wait_for
from tests.support.recipients import certificate, mail_server, webhook
from tests.support.station import BASIC, MORNING, at, mqtt, running

pytestmark = pytest.mark.filterwarnings("ignore:Session.login_data:DeprecationWarning")
QUICK = "[alarms]\ndelay_seconds = 60\n"
TO = 'email = ["engineer@example.org"]\n'


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(delivery, "RETRY_SECONDS", (0.01, 0.05))


def cut_and_mend(daemon, truth, times=1):
    for value in (0, 500) * times:
        truth["ghi"] = value
        daemon.run(120)


def warning(daemon, key):
    return wait_for(lambda: daemon.health.published()["warnings"].get(key), f"the warning {key}")


def test_the_webhook_gets_what_the_topic_does_in_order_through_its_failures(tmp_path, broker, subscriber):
    truth = {"ghi": 500}
    with webhook() as hook, capture_logs() as log:
        hook.answers = [500, None, 302, 200, 429]
        url = hook.url.replace("//", "//me:se%40cret@") + "/hook/secret?key=secret"
        with running(tmp_path, BASIC + mqtt(broker.port) + QUICK + f'webhook = "{url}"', truth=truth) as daemon:
            cut_and_mend(daemon, truth)
            wait_for(lambda: len(hook.taken) >= 2)
            subscriber.wait("alarm", lambda alarm: alarm["seq"] == 2)
    assert hook.taken[:2] == subscriber.payloads("alarm")[:2]
    assert [each["seq"] for each in hook.taken[:2]] == [1, 2]
    schema = json.loads((files("heliolog.daemon") / "schemas/alarm.json").read_text())
    jsonschema.validate(hook.taken[0], schema | {"additionalProperties": False})
    assert {(path, headers["Authorization"]) for path, headers in hook.requests} == {
        ("/hook/secret?key=secret", "Basic bWU6c2VAY3JldA==")
    }
    assert any("answered 302" in str(line) for line in log)
    assert "cret" not in repr([log, subscriber.messages])
    assert b"cret" not in (tmp_path / "station.db").read_bytes()


def test_each_recipient_goes_on_from_its_own_cursor_after_a_restart(tmp_path):
    truth = {"ghi": 0}
    with webhook() as hook, mail_server(tmp_path) as mailbox:
        hook.status, text = 503, BASIC + mailbox.table + QUICK + TO + f'webhook = "{hook.url}"'
        with running(tmp_path, text, truth=truth) as daemon:
            daemon.run(61)
            wait_for(lambda: daemon.store.position("email", "alarm") == 1)
        hook.status = 200
        with running(tmp_path, text, at(MORNING) + 70, truth) as daemon:
            wait_for(lambda: hook.taken)
    assert ([each["seq"] for each in hook.taken], len(mailbox.mails)) == ([1], 1)


def test_a_new_recipient_is_told_what_stands_and_not_the_past(tmp_path):
    truth = {"ghi": 500}
    with running(tmp_path, BASIC + QUICK, truth=truth) as daemon:
        cut_and_mend(daemon, truth, 2)
        truth["ghi"] = 0
        daemon.run(120)
    with webhook() as hook, running(tmp_path, BASIC + QUICK + f'webhook = "{hook.url}"', at(MORNING) + 600, truth):
        wait_for(lambda: hook.taken)
    assert [(each["seq"], each["state"]) for each in hook.taken] == [(5, "raised")]


def test_a_new_recipient_is_spared_all_that_came_and_went_while_one_alarm_stood(tmp_path):
    truth = {"ghi": 500}
    with running(tmp_path, BASIC + QUICK, truth=truth) as daemon:
        daemon.health.warn("calibration.pyranometer_2", "is overdue")
        daemon.run(120)
        cut_and_mend(daemon, truth, 2)
    with webhook() as hook:
        text = BASIC + "[alarms]\ndelay_seconds = 300\n" + f'webhook = "{hook.url}"'
        with running(tmp_path, text, at(MORNING) + 700, truth):
            wait_for(lambda: hook.taken)
        with running(tmp_path, text, at(MORNING) + 800, truth) as daemon:
            daemon.run(420)
            wait_for(lambda: hook.taken[-1]["seq"] == 6)
    assert {each["seq"]: each["state"] for each in hook.taken} == {1: "raised", 6: "cleared"}


def test_a_disk_that_takes_nothing_is_itself_told_and_only_once(tmp_path, monkeypatch):
    def refuse(*_):
        raise sqlite3.OperationalError("database or disk is full")

    with webhook() as hook, running(tmp_path, BASIC + QUICK + f'webhook = "{hook.url}"') as daemon:
        with monkeypatch.context() as patch:
            patch.setattr(HeldEntries, "write", refuse)
            daemon.run(300)
            wait_for(lambda: hook.taken)
        daemon.run(300)
        wait_for(lambda: len(hook.taken) == 2)
        assert len(daemon.estimates()) == 2
    assert [(each["seq"], each["kind"], each["state"]) for each in hook.taken] == [
        (1, "store", "raised"),
        (2, "store", "cleared"),
    ]


def test_beyond_the_limit_alarms_wait_and_then_share_a_mail(tmp_path, monkeypatch):
    truth = {"ghi": 0}
    with mail_server(tmp_path) as mailbox:
        text = BASIC + mailbox.table + QUICK + TO + "max_per_hour = 1"
        with running(tmp_path, text, truth=truth) as daemon:
            daemon.run(120)
            wait_for(lambda: daemon.store.position("email", "alarm") == 1)
            cut_and_mend(daemon, truth, 2)
            assert (len(mailbox.mails), daemon.store.backlog()["email"]["alarm"]) == (1, 3)
        with running(tmp_path, text, at(MORNING) + 600, truth):
            wait_for(lambda: len(mailbox.mails) == 2)
    assert mailbox.mails[1].get_content().count("(number ") == 3


@pytest.mark.parametrize("security", ["starttls", "tls"])
def test_mail_is_retried_and_a_users_text_stays_text_in_it(tmp_path, security):
    name = "Süd =?utf-8?q?=0D=0ABcc:_x@y?= <b>\\u2028"
    with mail_server(tmp_path, security) as mailbox:
        mailbox.answers = ["451 Greylisted"]
        text = BASIC.replace('"test"', f'"{name}"') + mailbox.table + QUICK + TO.replace("]", ', "nobody@example.org"]')
        with running(tmp_path, text, truth={"ghi": 0}) as daemon:
            daemon.run(61)
            wait_for(lambda: "refused nobody@example.org" in warning(daemon, "email"))
    (mail,) = mailbox.mails
    assert mail["Subject"] == "[Süd = ?utf-8?q?=0D=0ABcc:_x@y?= <b> ] FAULT: dead ghi"
    assert (mail["Bcc"], mail.get_content_type(), mailbox.recipients) == (
        None,
        "text/plain",
        [["engineer@example.org"]],
    )
    assert "2026-06-01 11:01 CDT  FAULT" in mail.get_content()
    assert "check its cable and cover" in mail.get_content()


@pytest.mark.parametrize(
    ("server", "change", "cause"),
    [
        ({"password": "other"}, ("", ""), "the login was refused"),
        ({}, ('ca_file = "server.pem"', ""), "certificate is not trusted"),
        ({}, ('"127.0.0.1"', '"localhost"'), "certificate is not trusted"),
        ({"security": "none"}, ('"none"', '"starttls"'), "STARTTLS extension not supported"),
    ],
)
def test_no_mail_or_password_goes_to_a_server_that_is_not_right(tmp_path, server, change, cause):
    with mail_server(tmp_path, **server) as mailbox, capture_logs() as log:
        text = BASIC + mailbox.table.replace(*change) + QUICK + TO
        with running(tmp_path, text, truth={"ghi": 0}) as daemon:
            daemon.run(61)
            assert cause in warning(daemon, "email")
    assert (mailbox.mails, "hunter" in repr(log)) == ([], False)


def test_a_webhook_over_tls_is_verified(tmp_path, monkeypatch):
    context, cert = certificate(tmp_path)
    with webhook(context) as hook:
        monkeypatch.setenv("HOOK", hook.url)
        with running(tmp_path, BASIC + QUICK + 'webhook_env = "HOOK"', truth={"ghi": 0}) as daemon:
            daemon.run(61)
            assert "not trusted" in warning(daemon, "webhook")
            monkeypatch.setenv("SSL_CERT_FILE", str(cert))
            wait_for(lambda: hook.taken)


@pytest.mark.parametrize(
    "line",
    [
        'webhook = "ftp://example.org/secret"',
        'webhook = "https://example.org:secret/"',
        'webhook = "https://example.org/a secret"',
        'webhook = ["https://example.org/secret"]',
        'webhook_file = "hook"',
        'webhook_file = "https://example.org/secret"',
    ],
)
def test_a_wrong_webhook_is_refused_without_being_shown(tmp_path, line):
    (tmp_path / "hook").write_text("example.org/secret")
    with pytest.raises(ConfigError, match=r"alarms\.webhook") as refusal, running(tmp_path, BASIC + QUICK + line):
        pass
    assert "secret" not in str(refusal.value)
