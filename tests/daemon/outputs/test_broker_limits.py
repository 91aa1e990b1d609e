"""What brokers announce, refuse and hang up on, and links that are slow or lose packets."""

import pytest

from heliolog.daemon.outputs.broker import connection, handshake, limits, session
from tests.support.backlog import assert_all_arrive_in_order, fault, output_of, retained_at, with_backlog
from tests.support.broker import Mosquitto, Subscriber
from tests.support.needs import wait_for
from tests.support.npm import aedes
from tests.support.proxy import Proxy
from tests.support.relay import CONNECT, PINGREQ, Relay, packet
from tests.support.station import BASIC, mqtt, running

EVERY_OUTPUT = '[sparkplug]\ngroup = "solar"\n[homeassistant]\n'


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(session, "MAX_RETRY_SECONDS", 0.1)
    monkeypatch.setattr(limits, "RETRY_SECONDS", 0.2)


def old(text):
    return text.replace('"auto"', '"3.1.1"')


def delivered(daemon):
    wait_for(lambda: not any(count for each in daemon.store.backlog().values() for count in each.values()))


@pytest.mark.parametrize(
    ("rules", "shown"),
    [
        ({"receive_maximum": 10, "delay": 0.01}, {"receive_maximum": 10}),
        ({"retain": False}, {"retain": False}),
        ({"max_qos": 0}, {"max_qos": 0}),
        ({"wildcards": False, "max_packet": 8000}, {"max_packet_bytes": 8000}),
    ],
    ids=["receive maximum", "retain", "QoS", "wildcards and size"],
)
def test_every_output_obeys_what_the_broker_announces(tmp_path, mosquitto, subscriber, rules, shown):
    with (
        Relay(mosquitto.port, **rules) as relay,
        with_backlog(tmp_path, BASIC + mqtt(relay.port) + EVERY_OUTPUT) as daemon,
    ):
        assert_all_arrive_in_order(subscriber, daemon)
        delivered(daemon)
        wait_for(lambda: any(each.topic.endswith("/availability") for each in subscriber.messages[:]))
        assert subscriber.wait("status")["online"] and subscriber.wait("meta")
        assert shown.items() <= output_of(daemon).items()
        assert not daemon.health.faults()
    assert not relay.broken
    assert relay.most_in_flight == rules.get("receive_maximum", relay.most_in_flight)


@pytest.fixture
def subscriber(mosquitto):
    with Subscriber(mosquitto.port) as client:
        yield client


@pytest.mark.parametrize("protocol", [str, old], ids=["5", "3.1.1"])
@pytest.mark.parametrize("setting", ["retain_available false", "max_qos 0"])
def test_mosquitto_without_retained_messages_or_qos_1(tmp_path, setting, protocol):
    with (
        Mosquitto(tmp_path, f"allow_anonymous true\n{setting}") as broker,
        Subscriber(broker.port) as subscriber,
        with_backlog(tmp_path, protocol(BASIC + mqtt(broker.port))) as daemon,
    ):
        assert_all_arrive_in_order(subscriber, daemon)
        delivered(daemon)
        assert not daemon.health.faults()


def test_without_qos_1_the_cursor_waits_for_proof_that_the_broker_has_read(tmp_path, mosquitto):
    with (
        Relay(mosquitto.port, max_qos=0) as relay,
        Proxy(relay.port) as link,
        running(tmp_path, BASIC + mqtt(link.port)) as daemon,
    ):
        daemon.run(60)
        delivered(daemon)
        link.swallowing = True
        daemon.run(600)
        wait_for(lambda: link.swallowed > 3000)
        assert daemon.store.position("mqtt", "record") == 1


def test_the_brokers_keep_alive_replaces_ours(tmp_path, mosquitto):
    with (
        Relay(mosquitto.port, keepalive=2) as relay,
        running(tmp_path, BASIC + mqtt(relay.port) + "keepalive_seconds = 3600") as daemon,
    ):
        wait_for(lambda: relay.seen[PINGREQ])
        assert output_of(daemon)["keepalive_seconds"] == 2


def test_the_reason_for_a_disconnect_is_in_health(tmp_path, mosquitto):
    with Relay(mosquitto.port) as relay, running(tmp_path, BASIC + mqtt(relay.port)) as daemon:
        wait_for(lambda: output_of(daemon)["connected"])
        relay.connack_delay = 30
        relay.hang_up(0x8B, b"back at\n noon")
        assert "Server shutting down (back at noon)" in fault(daemon, "mqtt")
        assert "Server shutting down" in output_of(daemon)["last_disconnect"]
        relay.connack_delay = 0


def test_a_connection_that_keeps_being_ended_is_a_lasting_fault(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr(session, "MAX_RETRY_SECONDS", 100)
    with Relay(mosquitto.port) as relay, running(tmp_path, BASIC + mqtt(relay.port)) as daemon:
        for count in range(1, 5):
            wait_for(lambda count=count: sum("meta" in topic for topic, *_ in relay.published[:]) == count)
            daemon.run(60)
            delivered(daemon)
            assert ("mqtt" in daemon.health.faults()) == (count == 4)
            relay.hang_up(0x98, b"")


def test_a_rate_that_is_not_announced_is_found(tmp_path, mosquitto, subscriber):
    with Relay(mosquitto.port, per_second=60) as relay, with_backlog(tmp_path, BASIC + mqtt(relay.port)) as daemon:
        assert_all_arrive_in_order(subscriber, daemon)
    assert relay.broken[limits.RATE_TOO_HIGH] <= 2


@pytest.mark.parametrize("setting", ["", "messages_per_second = 45"])
def test_a_broker_that_discards_what_is_over_its_rate(tmp_path, mosquitto, subscriber, monkeypatch, setting):
    monkeypatch.setattr(connection, "ANSWER_SECONDS", 0)
    with (
        Relay(mosquitto.port, per_second=80, discards=True) as relay,
        with_backlog(tmp_path, BASIC + mqtt(relay.port) + f"keepalive_seconds = 1\n{setting}") as daemon,
    ):
        delivered(daemon)
        wait_for(
            lambda: {record["seq"] for record in subscriber.payloads("record")} == {r.seq for r in daemon.records()}
        )
    assert not (setting and relay.broken)


def test_a_backlog_keeps_to_one_retained_message_a_second(tmp_path, mosquitto, subscriber):
    with Relay(mosquitto.port, retained_gap=1) as relay, with_backlog(tmp_path, BASIC + mqtt(relay.port)) as daemon:
        assert_all_arrive_in_order(subscriber, daemon)
        daemon.run(300)
        subscriber.wait("estimate", lambda estimate: estimate["seq"] == 16)
        assert retained_at(mosquitto.port)["estimate"]["seq"] == 16


def test_only_the_newest_estimate_of_a_backlog_is_retained_and_only_once(tmp_path, mosquitto, subscriber, monkeypatch):
    monkeypatch.setattr(connection, "RETAIN_GAP_SECONDS", 0)
    with Relay(mosquitto.port) as relay, with_backlog(tmp_path, BASIC + mqtt(relay.port)) as daemon:
        assert_all_arrive_in_order(subscriber, daemon)
        daemon.run(120)  # by the time that these have arrived, a repeat of the newest would have too
        delivered(daemon)
        flags = [retain for topic, _, retain in relay.published if topic.endswith("/estimate")]
        assert flags == [False] * 14 + [True]
        assert retained_at(mosquitto.port)["estimate"]["seq"] == 15


@pytest.mark.parametrize("topic", ["meta", "live", "estimate"])
def test_a_topic_that_the_broker_hangs_up_on_is_named_and_holds_up_no_other(tmp_path, mosquitto, subscriber, topic):
    with (
        Relay(mosquitto.port, forbidden=f"test/{topic}".encode()) as relay,
        with_backlog(tmp_path, old(BASIC + mqtt(relay.port))) as daemon,
    ):
        cause = wait_for(lambda: daemon.run(20) or daemon.health.faults().get(f"mqtt.{topic}"))
        assert "hangs up; check its access rules" in cause
        subscriber.wait("record", lambda record: record["seq"] == 75)
        wait_for(lambda: daemon.health.faults().keys() == {f"mqtt.{topic}"})


@pytest.mark.parametrize("protocol", [str, old], ids=["5", "3.1.1"])
def test_a_broker_that_hangs_up_on_subscribe_costs_one_connection(tmp_path, mosquitto, subscriber, protocol):
    with (
        Relay(mosquitto.port, publish_only="hangs up") as relay,
        with_backlog(tmp_path, protocol(BASIC + mqtt(relay.port))) as daemon,
    ):
        assert_all_arrive_in_order(subscriber, daemon)
        assert subscriber.wait("status", lambda status: status["online"]) and subscriber.wait("meta")
        assert relay.cuts == 1 and not daemon.health.faults()


def test_nothing_waits_for_the_answer_to_a_subscription_that_can_be_spared(tmp_path, mosquitto):
    with Relay(mosquitto.port, publish_only="ignores") as relay, running(tmp_path, BASIC + mqtt(relay.port)) as daemon:
        wait_for(lambda: relay.published)
        relay.hang_up(None, b"")
        wait_for(lambda: relay.seen[CONNECT] == 2)
        daemon.run(60)
        delivered(daemon)
        assert relay.seen[CONNECT] == 2


@pytest.mark.parametrize("output", ["", 'json = false\n[sparkplug]\ngroup = "solar"'], ids=["json", "sparkplug"])
def test_what_was_blamed_for_a_failing_link_goes_once_it_works(tmp_path, mosquitto, monkeypatch, output):
    monkeypatch.setattr(limits, "SUSPENSION_SECONDS", 3600)
    monkeypatch.setattr(connection, "STEADY_SECONDS", 3600)
    with (
        Relay(mosquitto.port, failing=True) as relay,
        with_backlog(tmp_path, BASIC + mqtt(relay.port) + output) as daemon,
    ):
        assert "the link is failing" in fault(daemon, "sparkplug.birth" if output else "mqtt.record")
        relay.failing, connections = False, relay.seen[CONNECT]
        relay.hang_up(limits.RECEIVE_MAXIMUM_EXCEEDED, b"")  # so that no cut is still on its way
        wait_for(lambda: relay.seen[CONNECT] > connections)
        monkeypatch.setattr(connection, "STEADY_SECONDS", 0)
        delivered(daemon)


def test_cuts_are_not_put_down_to_a_second_station_while_the_status_is_ours(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr(session, "MAX_RETRY_SECONDS", 100)
    with Relay(mosquitto.port) as relay, running(tmp_path, BASIC + mqtt(relay.port)) as daemon:
        for count in range(1, 4):
            wait_for(lambda count=count: relay.seen[CONNECT] == count and output_of(daemon)["connected"])
            daemon.run(60)
            delivered(daemon)
            relay.hang_up(None, b"")
        wait_for(lambda: "again and again" in fault(daemon, "mqtt"))
        assert "another station" not in fault(daemon, "mqtt")


def test_cuts_at_connect_are_not_taken_for_a_lack_of_retained_messages(tmp_path, mosquitto):
    with Relay(mosquitto.port) as relay, running(tmp_path, old(BASIC + mqtt(relay.port))) as daemon:
        wait_for(lambda: output_of(daemon)["connected"])
        relay.wills_to_cut = 2
        relay.hang_up(None, b"")
        wait_for(lambda: not relay.wills_to_cut and output_of(daemon)["connected"])
        assert "retain" not in output_of(daemon)


def test_a_session_that_was_not_asked_for_is_turned_down(tmp_path, mosquitto):
    with Relay(mosquitto.port, session_present=True) as relay, running(tmp_path, BASIC + mqtt(relay.port)) as daemon:
        assert "after a clean start" in fault(daemon, "mqtt")
        assert not relay.published


def test_a_slow_answer_is_waited_for_and_is_not_taken_for_a_lack_of_mqtt_5(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr(handshake, "PROMPT_SECONDS", 0.2)
    with (
        Relay(mosquitto.port, connack_delay=1.6) as relay,
        running(tmp_path, BASIC + mqtt(relay.port) + "keepalive_seconds = 1") as daemon,  # paho's own limit
    ):
        daemon.run(60)
        delivered(daemon)
        assert output_of(daemon)["protocol"] == "5"


def test_the_connect_limit_is_named_when_it_runs_out(tmp_path, mosquitto):
    with (
        Relay(mosquitto.port, connack_delay=2) as relay,
        running(tmp_path, BASIC + mqtt(relay.port) + "connect_seconds = 1") as daemon,
    ):
        assert "within 1 s (mqtt.connect_seconds)" in fault(daemon, "mqtt")


def test_a_broker_that_ignores_mqtt_5_is_found_out_long_before_the_connect_limit(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr(handshake, "PROMPT_SECONDS", 0.2)
    with Proxy(mosquitto.port) as link:
        link.tamper = lambda data: b"" if b"MQTT\x05" in data else data
        with running(tmp_path, BASIC + mqtt(link.port) + "connect_seconds = 600") as daemon:
            assert wait_for(lambda: output_of(daemon)["protocol"]) == "3.1.1"


def test_a_link_with_delay_and_loss_loses_nothing(tmp_path, mosquitto, subscriber):
    with (
        Relay(mosquitto.port, receive_maximum=10, delay=0.005, loss=0.15) as relay,
        with_backlog(tmp_path, BASIC + mqtt(relay.port)) as daemon,
    ):
        wait_for(lambda: relay.cuts >= 2 or not daemon.store.backlog()["mqtt"]["record"])
        relay.loss = 0
        assert_all_arrive_in_order(subscriber, daemon)
    assert relay.cuts and relay.seen[CONNECT] > 1 and not relay.broken


def test_a_broker_that_is_down_is_one_fault_however_many_outputs_need_it(tmp_path, mosquitto):
    mosquitto.stop()
    with running(tmp_path, BASIC + mqtt(mosquitto.port) + EVERY_OUTPUT) as daemon:
        wait_for(lambda: daemon.health.faults().keys() == {"mqtt"})
        mosquitto.start()
        wait_for(lambda: all(output_of(daemon, name)["connected"] for name in ("mqtt", "sparkplug", "homeassistant")))
        wait_for(lambda: not daemon.health.faults())


def test_every_output_works_on_aedes(tmp_path):
    with (
        aedes() as broker,
        Subscriber(broker.port) as subscriber,
        with_backlog(tmp_path, BASIC + mqtt(broker.port) + EVERY_OUTPUT) as daemon,
    ):
        assert_all_arrive_in_order(subscriber, daemon)
        delivered(daemon)
        assert subscriber.wait("config") and subscriber.wait("state")
        assert output_of(daemon)["protocol"] == "3.1.1"
        assert not daemon.health.faults()


def test_websockets_with_a_server_that_pings(tmp_path):
    with aedes() as broker, Subscriber(broker.port) as subscriber:
        station = BASIC + mqtt(broker.web_port) + 'transport = "websockets"\n'
        with running(tmp_path, station) as daemon:
            assert "mqtt.websocket_path" in fault(daemon, "mqtt")
        with with_backlog(tmp_path, station + 'websocket_path = "/broker"') as daemon:
            assert_all_arrive_in_order(subscriber, daemon)
            assert "last_disconnect" not in output_of(daemon)


@pytest.mark.parametrize("size", [0, 100, 122, 123, 16378, 16379, 100_000])
def test_the_size_of_a_packet_is_exact(size):
    assert limits.packet_bytes("é", size, 1) == len(packet(0x32, b"\0\2\xc3\xa9" + b"\0\1" + b"\0" + bytes(size)))
