"""The topics beside records and estimates, and what a metered link is spared."""

import pytest

from heliolog.config import ConfigError
from heliolog.daemon import validation
from heliolog.daemon.messages import Alarm, Correction
from heliolog.daemon.outputs import traffic
from heliolog.daemon.outputs.broker import connection
from heliolog.daemon.outputs.rate_limits import MAX_CHANGES, HealthRateLimit
from heliolog.daemon.runtime.simulated_clock import SimulatedClock
from tests.support.backlog import retained_at
from tests.support.broker import Subscriber
from tests.support.needs import wait_for
from tests.support.station import BASIC, MORNING, at, mqtt, running

START = at(MORNING)


def test_alarms_and_corrections_wait_in_the_store_and_are_not_retained(tmp_path, mosquitto):
    alarm = {"id": "dead.ghi", "kind": "dead", "channel": "ghi", "severity": "fault", "message": "check its cable"}
    with running(tmp_path, BASIC) as daemon:
        for state in ("raised", "cleared"):
            daemon.store.hold(Alarm(time=START, state=state, **alarm))
    with Subscriber(mosquitto.port) as subscriber, running(tmp_path, BASIC + mqtt(mosquitto.port)) as daemon:
        subscriber.wait("alarm", lambda each: each["seq"] == 2)
        daemon.store.hold(Correction(time=START, channel="ghi", start=START - 60, end=START, reason="dust", factor=1.1))
        daemon.store.commit()
        daemon.latest.stored.post(None)
        correction = subscriber.wait("correction")
    assert [each["state"] for each in subscriber.payloads("alarm")] == ["raised", "cleared"]
    assert (correction["seq"], correction["end"], correction["factor"]) == (1, MORNING, 1.1)
    assert {each.qos for each in subscriber.messages if each.topic.endswith(("alarm", "correction"))} == {1}
    assert not {"alarm", "correction"} & retained_at(mosquitto.port).keys()


@pytest.mark.parametrize(("seconds", "minutes"), [(0, []), (120, ["00", "02", "04"])])
def test_live_seconds_thins_live_in_json_and_sparkplug(tmp_path, mosquitto, seconds, minutes):
    text = BASIC + mqtt(mosquitto.port) + f'live_seconds = {seconds}\n[sparkplug]\ngroup = "solar"'
    with Subscriber(mosquitto.port) as subscriber, running(tmp_path, text) as daemon:
        wait_for(lambda: subscriber.payloads("status") and any("NBIRTH" in m.topic for m in subscriber.messages[:]))
        for minute in range(1, 6):
            daemon.run(60 - (minute == 1) * 10)
            wait_for(lambda: not any(sum(each.values()) for each in daemon.store.backlog().values()))
            wait_for(lambda minute=minute: len(subscriber.payloads("live")) >= len(minutes[: (minute + 1) // 2]))
    assert [each["time"][14:16] for each in subscriber.payloads("live")] == minutes
    assert sum(b"live/" in each.payload for each in subscriber.messages if "NDATA" in each.topic) <= len(minutes)


def test_health_seconds_sends_a_change_at_once_and_otherwise_waits(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr(connection, "RETAIN_GAP_SECONDS", 0)
    text = BASIC + mqtt(mosquitto.port) + "health_seconds = 3600"
    with Subscriber(mosquitto.port) as subscriber, running(tmp_path, text) as daemon:
        subscriber.wait("status")
        daemon.run(900)
        daemon.health.fault("door", "is open")
        daemon.run(20)
        subscriber.wait("health", lambda health: "door" in health["faults"])
        daemon.run(2760)
        subscriber.wait("health", lambda health: health["time"] >= "2026-06-01T17:00")
    assert len(subscriber.payloads("health")) < 10  # of 61


def test_the_nowcast_can_be_kept_off_the_link_and_check_foresees_the_sizes(tmp_path, mosquitto):
    text = BASIC + mqtt(mosquitto.port) + 'nowcast = false\n[sparkplug]\ngroup = "solar"'
    with Subscriber(mosquitto.port) as subscriber, running(tmp_path, text) as daemon:
        daemon.run(300)
        assert subscriber.wait("estimate")["nowcast"] == [] and daemon.estimates()[0].nowcast
        wait_for(lambda: any(b"estimate/dni" in each.payload for each in subscriber.messages[:]))
    assert not any(b"nowcast/" in each.payload for each in subscriber.messages)
    expected = traffic.monthly_bytes(daemon.context.config, ["ghi"])
    for topic, seconds in (("record", 60), ("estimate", 300)):
        size = next(len(each.topic) + len(each.payload) for each in subscriber.messages if each.topic.endswith(topic))
        headers = 3 * 52  # the message, its PUBACK, and TCP's acknowledgement of that
        assert expected[topic] == pytest.approx((size + headers) * 30 * 86400 / seconds, rel=0.2)


def test_a_fault_that_comes_and_goes_cannot_spend_the_months_data():
    limit = HealthRateLimit(3600, clock := SimulatedClock(START))
    quiet = {"faults": {}, "warnings": {}, "alarms": [], "clock": {"synchronised": True}}
    assert sum(limit.admit(quiet | {"faults": {"x": ""} if n % 2 else {}}) for n in range(1000)) == 1 + MAX_CHANGES
    clock.step(3600)
    assert limit.admit(quiet)


@pytest.mark.parametrize(
    ("line", "key"),
    [
        ('topic_prefix = "a/#"', "topic_prefix"),
        ('topic_prefix = "a/"', "topic_prefix"),
        ('alpn = "mqtt"', "tls"),
        ('websocket_path = "/mqtt"', "transport"),
        ('transport = "websockets"\nwebsocket_path = "/a\\r\\nHost: b"', "websocket_path"),
        ("live_seconds = -1", "live_seconds"),
    ],
)
def test_a_mistake_in_the_table_is_named(tmp_path, line, key):
    (tmp_path / "station.toml").write_text(BASIC + mqtt(1) + line)
    with pytest.raises(ConfigError, match=rf"mqtt\.{key}"):
        validation.load(tmp_path / "station.toml")
