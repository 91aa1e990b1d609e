"""What subscribers are told after a restore."""

import random
import sqlite3
from contextlib import closing

import pytest

from heliolog.daemon.archive.store import Store, open_reader
from heliolog.daemon.archive.store.amending import append, open_writer
from heliolog.daemon.archive.store.backup import read_backup, write_backup
from heliolog.daemon.archive.store.cursor import Cursor
from heliolog.daemon.archive.store.restoring import restore_store
from heliolog.daemon.messages import Alarm, Correction, iso
from heliolog.daemon.runtime.clock import Clock
from heliolog.daemon.runtime.health import Health
from tests.support.needs import wait_for
from tests.support.past import NOON, record
from tests.support.recipients import mail_server, webhook
from tests.support.sparkplug import Host, named
from tests.support.station import BASIC, MORNING, at, mqtt, running

pytestmark = [
    pytest.mark.usefixtures("never_stuck"),
    pytest.mark.filterwarnings("ignore:Session.login_data:DeprecationWarning"),
]

QUICK = "[alarms]\ndelay_seconds = 60\n"
SPAN = ("--start", "2026-06-01T16:00Z", "--end", "2026-06-01T16:02Z")
LATER = at(MORNING) + 3600


def states(payloads):
    """Return the state of each alarm message, without the repeats that delivery at least once allows."""
    return list({told["seq"]: told["state"] for told in payloads}.values())


def stored(path, kind):
    with open_reader(path) as store:
        return list(store.each_after(kind))


def alarm(name, state):
    return Alarm(time=NOON, id=name, kind="device", state=state, severity="fault", message=f"{name} is down")


def add(path, *entries):
    with open_writer(path, create=True) as store:
        return [append(store, entry) for entry in entries]


def test_every_recipient_hears_the_clear_and_the_withdrawal_of_what_came_after_the_backup(
    tmp_path, run, broker, subscriber
):
    truth = {"ghi": 500}
    with webhook() as hook, mail_server(tmp_path) as mailbox, Host(broker.port) as host:
        recipients = f'email = ["engineer@example.org"]\nwebhook = "{hook.url}"\n'
        text = BASIC + mqtt(broker.port) + '[sparkplug]\ngroup = "solar"\n' + mailbox.table + QUICK + recipients
        with running(tmp_path, text, truth=truth) as daemon:
            daemon.run(120)
            run("backup", tmp_path / "early")
            run("correct", "--channel", "ghi", *SPAN, "--factor", 1.02, "--reason", "dusty")
            truth["ghi"] = 0
            daemon.run(180)
            made = subscriber.wait("correction")
            subscriber.wait("alarm")
            wait_for(lambda: hook.taken and mailbox.mails)
            wait_for(lambda: any(metric.long_value == 1 for metric in host.data("alarms/faults")))
        assert "1 clear and 1 withdrawal" in run("restore", tmp_path / "early").stdout
        with running(tmp_path, text, LATER, {"ghi": 500}) as daemon:
            withdrawal = subscriber.wait("correction", lambda told: told["action"] == "withdraw")
            cleared = subscriber.wait("alarm", lambda told: told["state"] == "cleared")
            wait_for(lambda: len(hook.taken) == len(mailbox.mails) == 2)
            assert named(host.of("NBIRTH", 2)[1], "alarms/faults").long_value == 0
            assert host.bd_seqs("NBIRTH", 2) == [0, 1]
            daemon.run(61)
            assert subscriber.wait("health", lambda health: health["time"] >= iso(LATER))["alarms"] == []
    same = ("store_id", "channel", "start", "end")
    assert [withdrawal[key] for key in same] == [made[key] for key in same]
    assert withdrawal["withdraws"] == made["seq"] < withdrawal["seq"]
    assert (cleared["id"], hook.taken[1]) == ("sensor.ghi", cleared)
    assert "cleared" in mailbox.mails[1]["Subject"]


def test_a_recipient_that_was_added_after_the_backup_hears_the_clear_too(tmp_path, run):
    with running(tmp_path, truth={"ghi": 500}):
        run("backup", tmp_path / "early")
    with webhook() as hook:
        text = BASIC + QUICK + f'webhook = "{hook.url}"\n'
        with running(tmp_path, text, truth={"ghi": 0}) as daemon:
            daemon.run(180)
            wait_for(lambda: hook.taken)
        run("restore", tmp_path / "early", "--store-only")
        with running(tmp_path, text, LATER, {"ghi": 500}):
            wait_for(lambda: states(hook.taken) == ["raised", "cleared"])


def test_an_alarm_whose_cause_the_running_daemon_still_sees_is_not_cleared_until_it_ends(
    tmp_path, run, broker, subscriber
):
    truth = {"ghi": 500}
    with running(tmp_path, BASIC + mqtt(broker.port) + QUICK, truth=truth) as daemon:
        daemon.run(120)
        run("backup", tmp_path / "early")
        truth["ghi"] = 0
        daemon.run(180)
        subscriber.wait("alarm")
        run("restore", tmp_path / "early")
        daemon.run(180)
        wait_for(lambda: states(subscriber.payloads("alarm")) == ["raised", "raised"])
    with running(tmp_path, BASIC + mqtt(broker.port) + QUICK, LATER, {"ghi": 500}) as daemon:
        daemon.run(180)
        wait_for(lambda: states(subscriber.payloads("alarm")) == ["raised", "raised", "cleared"])


def test_an_alarm_that_was_cleared_since_the_backup_does_not_stand_again(tmp_path, run):
    truth = {"ghi": 0}
    with running(tmp_path, BASIC + QUICK, truth=truth) as daemon:
        daemon.run(180)
        assert len(daemon.health.published()["alarms"]) == 1
        run("backup", tmp_path / "early")
        truth["ghi"] = 500
        daemon.run(180)
    run("restore", tmp_path / "early")
    with running(tmp_path, BASIC + QUICK, LATER, truth) as daemon:
        assert daemon.health.published()["alarms"] == []


def test_a_correction_that_was_withdrawn_since_is_made_again_with_those_that_act_on_top_of_it(past, run, tmp_path):
    past.store([record(NOON, ghi=100)])
    past.correct(NOON - 600, NOON + 600, factor=2)
    past.correct(NOON - 600, NOON + 600, offset=10)
    past.correct(NOON - 90_000, NOON - 80_000, factor=3)
    before = run("export").stdout
    assert ",210" in before
    run("backup", tmp_path / "early")
    run("correct", "--withdraw", 1)
    assert "renumbered 2 corrections" in run("restore", tmp_path / "early").stdout
    added = [(entry.seq, entry.withdraws, entry.factor, entry.offset) for entry in stored(past.file, Correction)[3:]]
    assert added == [(5, 1, 1, 0), (6, 2, 1, 0), (7, None, 2, 0), (8, None, 1, 10)]
    assert run("export").stdout == before


def test_a_withdrawal_for_a_store_that_was_begun_anew_does_not_hit_the_backups_own_correction(past, run, tmp_path):
    past.store([record(NOON, ghi=100)])
    past.correct(NOON - 600, NOON + 600, factor=2)
    before = run("export").stdout
    run("backup", tmp_path / "early")
    for path in tmp_path.glob("station.db*"):
        path.unlink()
    past.store([record(NOON + 86400, ghi=100)])
    assert past.correct(NOON + 80_000, NOON + 90_000, factor=5) == 1
    run("restore", tmp_path / "early")
    assert (1, NOON + 80_000) in [(entry.withdraws, entry.start) for entry in stored(past.file, Correction)]
    assert run("export").stdout == before


def test_what_can_be_read_of_a_damaged_store_is_retracted(past, run, tmp_path):
    past.store([record(NOON, ghi=100)])
    run("backup", tmp_path / "early")
    past.correct(NOON - 600, NOON + 600, factor=2)
    add(past.file, alarm("device.mast", "raised"))
    with closing(sqlite3.connect(past.file)) as connection:
        (page,) = connection.execute("SELECT rootpage FROM sqlite_master WHERE name = 'record'").fetchone()
    with past.file.open("r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(b"\xa5" * 4096)
    assert "station.db.damaged-" in run("restore", tmp_path / "early").stdout
    assert [(entry.id, entry.state) for entry in stored(past.file, Alarm)] == [("device.mast", "cleared")]
    assert [entry.withdraws for entry in stored(past.file, Correction)] == [1]


def test_on_a_new_card_the_backups_alarms_and_corrections_stay_as_they_are(past, run, tmp_path):
    past.store([record(NOON, ghi=100)])
    past.correct(NOON - 600, NOON + 600, factor=2)
    add(past.file, alarm("device.mast", "raised"))
    before = stored(past.file, Alarm), stored(past.file, Correction)
    run("backup", tmp_path / "early")
    for path in tmp_path.glob("station.db*"):
        path.unlink()
    assert "Subscribers" not in run("restore", tmp_path / "early").stdout
    assert (stored(past.file, Alarm), stored(past.file, Correction)) == before


class Copy:
    """What a subscriber makes of the two topics, by the rules in their schemas."""

    def __init__(self, entries=()):
        self.standing = set()
        self.in_force = {}
        self.hear(entries)

    def hear(self, entries):
        for entry in entries:
            if isinstance(entry, Alarm) and entry.state == "raised":
                self.standing.add(entry.id)
            elif isinstance(entry, Alarm):
                self.standing.discard(entry.id)
            elif entry.action == "withdraw":
                self.in_force.pop(entry.withdraws, None)
            else:
                self.in_force[entry.seq] = entry

    def factors(self):
        """Return the factors on each of three days, in the order in which they act."""
        ordered = [self.in_force[seq] for seq in sorted(self.in_force)]
        return [[entry.factor for entry in ordered if entry.start < 86400 * day < entry.end] for day in (1, 2, 3)]


def copy_of(path):
    return Copy(stored(path, Alarm) + stored(path, Correction))


def deliver(path, subscriber):
    with closing(Store(path, Clock(), Health())) as store:
        store.open()
        for kind in (Alarm, Correction):
            cursor = Cursor(store, "mqtt", kind)
            subscriber.hear(cursor.read(10_000, cursor.last_seq))
            cursor.acknowledge(cursor.last_seq)


@pytest.mark.parametrize("seed", range(12))
def test_after_any_run_of_changes_backups_and_restores_a_subscriber_agrees_with_the_store(tmp_path, seed):
    chance = random.Random(seed)
    path = tmp_path / "station.db"
    subscriber = Copy()
    backups = []
    add(path, alarm("a", "raised"))
    deliver(path, subscriber)
    for step in range(50):
        action = chance.choice(["alarm", "correct", "correct", "withdraw", "deliver", "backup", "restore"])
        present = copy_of(path)
        if action == "alarm":
            name = chance.choice("ab")
            add(path, alarm(name, "cleared" if name in present.standing else "raised"))
        elif action == "correct":
            first, last = sorted(chance.choices((1, 2, 3), k=2))
            span = {"start": 86400 * first - 600, "end": 86400 * last + 600}
            add(path, Correction(time=NOON, channel="ghi", reason="", factor=2 + step, **span))
        elif action == "withdraw" and present.in_force:
            target = chance.choice(list(present.in_force.values()))
            span = {"start": target.start, "end": target.end}
            add(path, Correction(time=NOON, channel="ghi", reason="", action="withdraw", withdraws=target.seq, **span))
        elif action == "deliver":
            deliver(path, subscriber)
            assert (subscriber.standing, subscriber.factors()) == (present.standing, present.factors())
        elif action == "backup":
            backups.append(tmp_path / f"backup-{step}")
            write_backup(path, {}, backups[-1])
        elif action == "restore" and backups:
            backup = chance.choice(backups)
            backups.append(restore_store(read_backup(backup), path, {}).kept)
            assert copy_of(path).factors() == copy_of(backup).factors()
    deliver(path, subscriber)
    assert (subscriber.standing, subscriber.in_force.keys()) == (copy_of(path).standing, copy_of(path).in_force.keys())
