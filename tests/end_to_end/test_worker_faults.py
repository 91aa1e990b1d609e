import threading

import pytest
from structlog.testing import capture_logs

from heliolog.daemon import station
from heliolog.daemon.acquisition.poller import Poller
from heliolog.daemon.archive.store import Store
from heliolog.daemon.outputs.mqtt import MqttOutput
from heliolog.daemon.runtime import supervisor
from heliolog.daemon.runtime.health import Health
from heliolog.daemon.runtime.instance_lock import ask
from heliolog.estimator import Estimator
from tests.support.needs import wait_for
from tests.support.station import BASIC, mqtt, running


def break_method(monkeypatch, owner, name, times):
    sound, left = getattr(owner, name), [times]

    def broken(*arguments):
        if left[0]:
            left[0] -= 1
            raise RuntimeError("broken on purpose")
        return sound(*arguments)

    monkeypatch.setattr(owner, name, broken)


@pytest.mark.parametrize(("owner", "method"), [(Poller, "poll_round"), (Store, "commit"), (MqttOutput, "pump")])
def test_a_worker_that_dies_is_restarted(tmp_path, monkeypatch, broker, subscriber, owner, method):
    with running(tmp_path, BASIC + mqtt(broker.port)) as daemon:
        break_method(monkeypatch, owner, method, 1)
        daemon.run(600)
        subscriber.wait("record", lambda record: record["seq"] == 10)
        assert any("broken on purpose" in cause for cause in daemon.health.faults().values())
    assert all(record["channels"]["ghi"]["count"] for record in subscriber.payloads("record"))


def test_a_failing_estimator_costs_no_record(tmp_path, monkeypatch):
    with running(tmp_path) as daemon:
        break_method(monkeypatch, Estimator, "feed", 1)
        daemon.run(301)
        assert "estimator" in daemon.health.faults()
        daemon.run(300)
        assert len(daemon.records()) == 10
        assert daemon.estimates()[-1].time == daemon.records()[-1].time


def test_polling_that_keeps_dying_ends_the_process(tmp_path, monkeypatch):
    with running(tmp_path) as daemon:
        break_method(monkeypatch, Poller, "run", 1000)
        break_method(monkeypatch, Poller, "poll_round", 1)
        daemon.clock.allow(20)
        assert wait_for(lambda: daemon.exit_status) == [1]


@pytest.mark.parametrize(("owner", "method"), [(Poller, "poll_round"), (Store, "commit")])
def test_a_hang_starves_the_watchdog_and_then_ends_the_process(tmp_path, monkeypatch, owner, method):
    told, hung, release = [], threading.Event(), threading.Event()
    monkeypatch.setattr(station, "notify", told.append)
    with running(tmp_path) as daemon:
        wait_for(lambda: "WATCHDOG=1" in told)
        monkeypatch.setattr(owner, method, lambda *_: (hung.set(), release.wait(60)))
        daemon.clock.allow(60)
        wait_for(hung.is_set)
        monkeypatch.setattr(supervisor, "STALE_SECONDS", 1)
        wait_for(lambda: not daemon.station._supervisor.progressing())
        fed = told.count("WATCHDOG=1")
        for _ in range(3):
            assert station_answers(daemon)  # each answer is a turn of the loop that feeds the watchdog
        assert told.count("WATCHDOG=1") <= fed + 1
        monkeypatch.setattr(supervisor, "HUNG_SECONDS", 1)
        wait_for(lambda: "STOPPING=1" in told)
        release.set()
        assert wait_for(lambda: daemon.exit_status) == [1]


def station_answers(daemon):
    return ask(daemon.store.path) is not None


def test_a_fault_is_logged_when_it_starts_and_ends_and_not_for_ever_if_it_flaps():
    health = Health()
    with capture_logs() as log:
        for cause in ["silent", "garbled"] * 500:
            health.fault("device", cause)
        health.clear("device")
        health.clear("device")
        assert [line.get("cause") for line in log] == ["silent", "garbled", None]
        for _ in range(500):
            health.fault("device", "silent")
            assert health.faults() == {"device": "silent"}
            health.clear("device")
    assert len(log) < 25
