import pytest

from heliolog.config import ConfigError
from heliolog.daemon import validation
from heliolog.daemon.archive.store import StoreError
from heliolog.daemon.jobs.reports.job import MonthlyMail
from tests.support.needs import wait_for
from tests.support.past import Past, energy
from tests.support.recipients import mail_server
from tests.support.station import BASIC, running

JULY = "2026-07-01T07:00:00Z"
REPORT = '[report]\nemail = ["owner@example.org"]\n'


@pytest.fixture
def mailbox(tmp_path):
    past = Past(tmp_path, BASIC)
    past.load(sun := past.sunshine(1, 900))
    with mail_server(tmp_path) as mailbox:
        mailbox.text, mailbox.total = BASIC + mailbox.table + REPORT, energy(sun)
        yield mailbox


@pytest.fixture
def by_hand(monkeypatch):
    """The daemon's own job does nothing, so that a test can say when it runs."""
    run = MonthlyMail.run
    monkeypatch.setattr(MonthlyMail, "run", lambda self: None)

    def job(daemon):
        mail = MonthlyMail(daemon.context)
        return lambda: run(mail)

    return job


def test_the_daemon_mails_last_months_report(tmp_path, mailbox):
    with running(tmp_path, mailbox.text, start=JULY):
        [mail] = wait_for(lambda: mailbox.mails)
    [attachment] = mail.iter_attachments()
    assert (mail["To"], mail["Subject"]) == ("owner@example.org", "[test] Solar resource report for June 2026")
    assert f"{mailbox.total:.2f} kWh/m2" in mail.get_body(("plain",)).get_content()
    assert attachment.get_filename() == "test-2026-06.html"
    assert f"<b>{mailbox.total:.2f}</b>" in attachment.get_content()


def test_each_month_goes_once_across_restarts_and_steps_of_the_clock(tmp_path, mailbox, by_hand):
    for start in ("2026-06-20T12:00:00Z", "2026-07-01T05:30:00Z", JULY, JULY, "2026-08-03T12:00:00Z", JULY):
        with running(tmp_path, mailbox.text, start=start) as daemon:
            before = len(mailbox.mails)
            (run := by_hand(daemon))()
            run()
            assert start >= JULY or len(mailbox.mails) == before  # May is before the station, and June needs its hour
    assert [mail["Subject"].rpartition(" for ")[2] for mail in mailbox.mails] == ["June 2026", "July 2026"]


def test_a_refusal_is_a_warning_until_the_mail_has_gone(tmp_path, mailbox, by_hand):
    mailbox.answers.append("451 Try later")
    with running(tmp_path, mailbox.text, start=JULY) as daemon:
        (run := by_hand(daemon))()
        assert "June 2026 has not been mailed" in daemon.health.published()["warnings"]["report"]
        run()
        assert (len(mailbox.mails), daemon.health.conditions().get("report")) == (1, None)


def test_nothing_is_mailed_on_an_unset_clock_or_while_the_store_could_not_remember_it(
    tmp_path, mailbox, by_hand, monkeypatch
):
    def fail(*_):
        raise StoreError("disk full")

    with running(tmp_path, mailbox.text, start=JULY, synchronised=False) as daemon:
        (run := by_hand(daemon))()
        daemon.clock.in_sync = True
        with monkeypatch.context() as full:
            full.setattr(daemon.store, "transaction", fail)
            run()
        assert mailbox.mails == []
        run()
        assert len(mailbox.mails) == 1


def test_a_report_needs_a_mail_server(tmp_path):
    (path := tmp_path / "station.toml").write_text(BASIC + REPORT)
    with pytest.raises(ConfigError, match=r"add an \[email\] table"):
        validation.load(path)
