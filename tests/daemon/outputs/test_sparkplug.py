import contextlib
import math
import socket
from collections import defaultdict

import pytest
from msgspec.structs import replace
from tahutils.tahu.sparkplug_b_pb2 import Payload

from heliolog.daemon.archive.documents import SPARKPLUG_SESSION
from heliolog.daemon.archive.store import StoreError
from heliolog.daemon.outputs import points
from heliolog.daemon.outputs.broker import session
from heliolog.daemon.outputs.sparkplug import history, node
from tests.support.broker import Mosquitto, reserve_port
from tests.support.documents import put_json
from tests.support.meters import meter
from tests.support.needs import wait_for
from tests.support.npm import tahu_decode
from tests.support.proxy import Proxy
from tests.support.relay import Relay
from tests.support.scada import ALARMS, KINDS
from tests.support.sparkplug import MEAN, START, Host, named, properties, rebirth
from tests.support.station import ARRAY, MORNING, SITE, at, mqtt, running

STATION = SITE + "\n[timing]\nsample_seconds = 20\n" + meter({"ghi": ""}) + ARRAY
LIVE, DNI = "live/channels/ghi", "estimate/dni"
PRIMARY = 'primary_host = "scada"\n'


def station(port, more="", link=""):
    return f'{STATION}{mqtt(port)}{link}[sparkplug]\ngroup = "solar"\n{more}'


class Tap(Proxy):
    """Keeps what each connection carried, and can refuse MQTT 5 as an older broker does."""

    def __init__(self, target, refuses_5=False):
        super().__init__(target)
        self.carried, self._refuses_5 = defaultdict(bytes), refuses_5

    def _relay(self, source, sink):
        data = b""
        with contextlib.suppress(OSError):
            data = source.recv(65536, socket.MSG_PEEK)
        if not data:
            super()._relay(source, sink)
        elif self._refuses_5 and b"MQTT\x05" in data:
            source.recv(len(data))
            source.sendall(b"\x20\x02\x00\x01")  # CONNACK: unacceptable protocol version
        else:
            self.carried[source] += source.recv(len(data))
            with contextlib.suppress(OSError):
                sink.sendall(data)


@pytest.fixture
def host(mosquitto):
    with Host(mosquitto.port) as client:
        yield client


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(node, "HOST_GRACE_SECONDS", 0)
    monkeypatch.setattr(history, "REPLAY_PER_SECOND", 1000)
    monkeypatch.setattr(session, "MAX_RETRY_SECONDS", 0.1)


def caught_up(daemon):
    wait_for(lambda: not any(daemon.store.backlog()["sparkplug"].values()), "the backlog to drain")


def counts(daemon):
    return daemon.health.published()["sparkplug"]


def faults(daemon):
    return daemon.health.faults()


def test_a_birth_declares_everything_and_data_follows(tmp_path, mosquitto, host):
    with running(tmp_path, station(mosquitto.port), truth={"ghi": 812.5}) as daemon:
        (birth,) = host.of("NBIRTH", 1)
        daemon.run(301)
        dni = wait_for(lambda: host.data(DNI))[0]
        caught_up(daemon)
        estimate = daemon.estimates()[0]
    assert host.bd_seqs("NDEATH", 1)[0] == 0
    control, bd_seq = named(birth, "Node Control/Rebirth"), named(birth, "bdSeq")
    assert (control.datatype, control.WhichOneof("value"), control.boolean_value) == (11, "boolean_value", False)
    assert (bd_seq.datatype, bd_seq.WhichOneof("value"), bd_seq.long_value) == (4, "long_value", 0)
    assert named(birth, DNI).is_null and properties(named(birth, DNI)) == {"engUnit": "W/m2", "Quality": 0}
    assert properties(named(birth, "estimate/arrays/main/energy_today"))["engUnit"] == "kWh/m2"
    assert (dni.double_value, dni.timestamp, dni.is_historical) == (estimate.dni, START + 300_000, False)
    assert [each.double_value for each in host.data(LIVE)] == [812.5]  # on change only
    assert {*host.minutes(), *host.minutes(historical=False)} == {1, 2, 3, 4, 5}
    with Host(mosquitto.port) as late:
        late.command(b"")
        assert wait_for(lambda: late.messages) and not late.heard()  # nothing is retained


def test_missing_unfit_and_stale_values_say_so(tmp_path, mosquitto, host):
    def newest(name, quality):
        return wait_for(lambda: [m for m in host.data(name)[-1:] if properties(m).get("Quality") == quality])[0]

    truth = {"ghi": math.nan}
    with running(tmp_path, station(mosquitto.port), truth=truth) as daemon:
        host.of("NBIRTH", 1)
        daemon.run(61)
        assert newest(MEAN, 0).is_null
        truth["ghi"] = 0  # a covered sensor
        daemon.run(540)
        assert not any(newest(name, 0).is_null for name in (LIVE, MEAN, "estimate/ghi"))
        assert newest(DNI, 0).is_null
        truth["ghi"] = 700
        daemon.run(140)
        assert newest(LIVE, None).double_value == 700
        live = daemon.latest.live.value
        daemon.latest.live.post(replace(live, time=live.time - 100))
        assert newest(LIVE, 500).double_value == 700


def test_a_rebirth_has_current_values_and_the_same_bd_seq(tmp_path, mosquitto, host):
    with running(tmp_path, station(mosquitto.port), truth={"ghi": 640}) as daemon:
        daemon.run(61)
        host.of("NBIRTH", 1)
        host.command(rebirth())
        assert host.bd_seqs("NBIRTH", 2) == [0, 0]
        assert [named(host.of("NBIRTH")[1], name).double_value for name in (LIVE, MEAN)] == [640, 640]


def test_bad_commands_are_counted_and_ignored(tmp_path, mosquitto, host):
    bad = [b"", b"\xff" * 30, b'{"rebirth": true}', rebirth(False), rebirth()[:-1], rebirth(body=bytes(100_000))]
    with running(tmp_path, station(mosquitto.port)) as daemon:
        host.of("NBIRTH", 1)
        for payload in (rebirth(body=bytes(3_000_000)), *bad):  # the first is withheld by the broker
            host.command(payload)
        host.command(rebirth())
        host.of("NBIRTH", 2)
        wait_for(lambda: counts(daemon)["births"] == 2)
        assert counts(daemon)["ignored_commands"] == len(bad)
        assert not host.of("NDEATH")


def test_bd_seq_starts_at_zero_after_failed_attempts_survives_a_restart_and_wraps(tmp_path, mosquitto, host):
    with running(tmp_path, station(reserve_port())) as daemon:
        wait_for(lambda: faults(daemon))
        assert SPARKPLUG_SESSION.keys(daemon.store) == []  # an outage writes nothing
    for births in (1, 2, 3, 4):
        with running(tmp_path, station(mosquitto.port)) as daemon:
            host.of("NBIRTH", births)
            if births == 2:
                put_json(daemon.store, "sparkplug", "session", {"version": 1, "next_bd_seq": 255})
        host.of("NDEATH", 2 * births)
    assert host.bd_seqs("NBIRTH", 4) == [0, 1, 255, 0]


def test_attempts_that_never_reach_the_broker_use_no_bd_seq(tmp_path, mosquitto):
    mosquitto.stop()
    with running(tmp_path, station(mosquitto.port, PRIMARY)) as daemon:
        wait_for(lambda: faults(daemon))
        mosquitto.start()
        with Host(mosquitto.port) as host:
            host.state(True, 1)
            assert host.bd_seqs("NBIRTH", 1) == [0]


def test_finding_out_that_a_broker_lacks_mqtt_5_uses_no_bd_seq(tmp_path, mosquitto, host):
    with Tap(mosquitto.port, refuses_5=True) as link, running(tmp_path, station(link.port, 'node = "roof"')) as daemon:
        assert host.bd_seqs("NBIRTH", 1) == [0]
        daemon.run(180)
        caught_up(daemon)
        assert daemon.health.published()["outputs"]["sparkplug"]["protocol"] == "3.1.1"
    assert host.bd_seqs("NDEATH", 1) == [0]
    assert host.messages[0].topic == "spBv1.0/solar/NBIRTH/roof"


def test_leaving_publishes_the_death_and_asks_for_the_will(tmp_path, mosquitto, host):
    with Tap(mosquitto.port) as link:
        with running(tmp_path, station(link.port)):
            host.of("NBIRTH", 1)
        assert host.bd_seqs("NDEATH", 2) == [0, 0]
        (stream,) = (sent for sent in link.carried.values() if b"NBIRTH" in sent)
    assert stream.endswith(b"\xe0\x01\x04")  # DISCONNECT, with will message


def test_what_a_silently_dead_link_swallowed_is_replayed(tmp_path, mosquitto, host):
    with Proxy(mosquitto.port) as link, running(tmp_path, station(link.port, link="keepalive_seconds = 2\n")) as daemon:
        host.of("NBIRTH", 1)
        daemon.run(120)
        caught_up(daemon)
        link.swallowing = True
        daemon.run(1080)
        assert host.bd_seqs("NDEATH", 1)[0] == 0  # the will
        link.swallowing = False
        caught_up(daemon)
        wait_for(lambda: 20 in host.minutes() and 20 in host.minutes(DNI))
        assert host.bd_seqs("NBIRTH", 2)[-1] > 0
        stored = {record.time * 1000: record.channels["ghi"].mean for record in daemon.records()}
    assert {each.timestamp: each.double_value for each in host.data(MEAN)} == stored
    assert set(host.minutes()) == set(range(1, 21))
    assert set(host.minutes(DNI)) == {5, 10, 15, 20}


def test_a_backlog_survives_a_restart_and_only_the_overlap_is_repeated(tmp_path, mosquitto, host):
    slow = {"truth": {"ghi": 500}}
    text = station(mosquitto.port).replace("sample_seconds = 20", "sample_seconds = 60\nestimate_seconds = 3600")
    with running(tmp_path, text.replace(str(mosquitto.port), str(reserve_port())), **slow) as daemon:
        daemon.run(270 * 60)
    with running(tmp_path, text, start=at(MORNING) + 270 * 60, **slow) as daemon:
        caught_up(daemon)
    host.of("NDEATH", 2)
    assert host.minutes() == list(range(1, 271))  # more than 256, so seq has wrapped
    with running(tmp_path, text, start=at(MORNING) + 270 * 60, **slow):
        wait_for(lambda: len(host.minutes()) == 272)
    assert host.minutes()[270:] == [269, 270]


def test_nothing_is_published_until_the_primary_host_is_online(tmp_path, mosquitto, host):
    host.state(False, 1000)
    host.state(True, 1000, host="another")
    with running(tmp_path, station(mosquitto.port, PRIMARY)) as daemon:
        assert "'scada'" in wait_for(lambda: faults(daemon).get("sparkplug.host"))
        daemon.run(180)
        host.command(rebirth())
        for junk in (b"ONLINE", b'{"online": "yes", "timestamp": 1}', b'{"online": true}', b'{"\xff": 1}'):
            host.client.publish("spBv1.0/STATE/scada", junk)
        wait_for(lambda: counts(daemon)["ignored_states"] == 4)
        assert counts(daemon)["births"] == 0 and daemon.store.backlog()["sparkplug"]["record"] == 3
        host.state(True, 1000)
        wait_for(lambda: host.minutes() == [1, 2, 3])
        assert not faults(daemon)


def test_a_host_that_dies_gets_again_what_it_may_have_missed(tmp_path, mosquitto, host):
    host.state(True, 2000)
    with running(tmp_path, station(mosquitto.port, PRIMARY)) as daemon:
        host.of("NBIRTH", 1)
        daemon.run(600)
        caught_up(daemon)
        host.state(False, 1999)  # the will of an earlier connection
        wait_for(lambda: counts(daemon)["ignored_states"] == 1)
        assert not host.of("NDEATH")
        host.state(False, 2000)
        assert host.bd_seqs("NDEATH", 1)[0] == 0
        wait_for(lambda: "sparkplug.host" in faults(daemon))
        before = len(host.minutes())
        host.state(True, 1000)  # delayed, and older than the death
        wait_for(lambda: "check its clock" in faults(daemon)["sparkplug.host"])
        assert counts(daemon)["births"] == 1 and faults(daemon).keys() == {"sparkplug.host"}
        host.state(True, 3000)
        assert host.bd_seqs("NBIRTH", 2) == [0, 1]
        wait_for(lambda: host.minutes()[before:] == list(range(1, 11)))


def test_current_values_go_on_while_the_store_fails(tmp_path, mosquitto, host, monkeypatch):
    def fail(*_):
        raise StoreError("the disk is full")

    host.state(False, 1)
    with running(tmp_path, station(mosquitto.port, PRIMARY)) as daemon:
        daemon.run(120)
        with monkeypatch.context() as broken:
            for method in ("transaction", "after"):
                broken.setattr(daemon.store, method, fail)
            host.state(True, 2)
            host.of("NBIRTH", 1)
            daemon.run(60)
            wait_for(lambda: host.minutes(historical=False) == [3] and host.data(LIVE))
        daemon.run(60)
        wait_for(lambda: {*host.minutes(), *host.minutes(historical=False)} == {1, 2, 3, 4})
        assert not any(key.startswith("worker") for key in faults(daemon))


def test_a_store_that_is_replaced_is_followed_from_its_start(tmp_path, mosquitto, host):
    with running(tmp_path, station(mosquitto.port)) as daemon:
        host.of("NBIRTH", 1)
        daemon.run(600)
        caught_up(daemon)
        old = daemon.store.store_id
        for name in ("station.db", "station.db-wal", "station.db-shm"):
            (tmp_path / name).unlink()
        daemon.run(300)
        assert daemon.store.store_id != old
        caught_up(daemon)
        wait_for(lambda: {*host.minutes(), *host.minutes(historical=False)} == set(range(1, 16)))


def test_each_rebirth_halves_the_replay_until_it_is_over():
    def sent_in(second):
        count = 0
        while pace.allows(second):
            pace.sent()
            count += 1
        pace.slow_down()
        return count

    pace = history.Pace()
    assert [sent_in(second) for second in range(1, 11)] == [1000, 500, 250, 125, 62, 31, 15, 7, 5, 5]
    pace.recover()
    assert sent_in(11) == 1000


@pytest.mark.parametrize("datatypes", [True, False])
def test_tahus_javascript_decoder_reads_every_value_unless_datatypes_are_off(tmp_path, mosquitto, host, datatypes):
    with running(tmp_path, station(mosquitto.port, "" if datatypes else "datatypes = false")) as daemon:
        host.of("NBIRTH", 1)
        daemon.run(301)
        wait_for(lambda: host.data(DNI))
    data = [message.payload for message in host.messages if "/NDATA/" in message.topic]
    theirs = [metric.get("value") for payload in tahu_decode(data) for metric in payload["metrics"]]
    metrics = [metric for payload in data for metric in Payload.FromString(payload).metrics]
    ours = [None if each.is_null else getattr(each, each.WhichOneof("value")) for each in metrics]
    assert {float, int, str} <= set(map(type, ours))
    assert theirs == (ours if datatypes else [None] * len(ours))


def seven_channels(port):
    names = ("ghi", "dhi", "dni", "poa_main", "temp_air", "relative_humidity", "pressure")
    return station(port).replace(meter({"ghi": ""}), meter(dict.fromkeys(names, "")))


@pytest.mark.parametrize(("limit", "severity"), [(6000, "warning"), (4096, "fault")])
def test_a_birth_that_is_too_large_is_shortened_and_the_limit_named(tmp_path, mosquitto, host, limit, severity):
    with Relay(mosquitto.port, max_packet=limit) as relay, running(tmp_path, seven_channels(relay.port)) as daemon:
        host.of("NBIRTH", 1)
        daemon.run(301)
        wait_for(lambda: host.data(DNI) and host.data("record/channels/pressure/std"))
        told = daemon.health.conditions()["sparkplug.birth"]
        assert told.severity == severity and f"no packet over {limit} bytes" in told.message
    assert ("engUnit" in properties(named(host.of("NBIRTH")[0], DNI))) == (severity == "warning")
    assert not relay.broken and host.bd_seqs("NBIRTH", 1) == [0]


def test_a_birth_that_cannot_fit_is_named_and_the_history_kept(tmp_path, mosquitto, host):
    with Relay(mosquitto.port, max_packet=2000) as relay, running(tmp_path, seven_channels(relay.port)) as daemon:
        assert "nothing is sent" in wait_for(lambda: faults(daemon).get("sparkplug.birth"))
        daemon.run(120)
        assert daemon.store.backlog()["sparkplug"]["record"] == 2 and not relay.broken
        relay.max_packet = None
        relay.hang_up(0x8B, b"")
        wait_for(lambda: host.minutes() == [1, 2] and not faults(daemon))


def test_a_broker_that_hangs_up_on_the_birth_is_named(tmp_path, mosquitto):
    with Relay(mosquitto.port, forbidden=b"NBIRTH") as relay, running(tmp_path, station(relay.port)) as daemon:
        daemon.run(120)
        assert "check its access rules, and that it takes" in wait_for(lambda: faults(daemon).get("sparkplug.birth"))
        assert daemon.store.backlog()["sparkplug"]["record"] == 2


def test_sparkplug_alone_suits_a_broker_that_allows_nothing_else(tmp_path):
    (tmp_path / "acl").write_text("topic readwrite spBv1.0/#\n")
    with (
        Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path}/acl") as broker,
        Host(broker.port) as host,
        running(tmp_path, station(broker.port, link="json = false\nlive_seconds = 0\n")) as daemon,
    ):
        (birth,) = host.of("NBIRTH", 1)
        daemon.run(120)
        wait_for(lambda: host.data(MEAN))
        assert not faults(daemon) and daemon.store.backlog().keys() == {"sparkplug"}
    assert not any(metric.name.startswith("live/") for metric in birth.metrics)


def test_alarms_doubt_kinds_and_coverage_have_their_metrics(tmp_path, mosquitto, host):
    text = station(mosquitto.port).replace(meter({"ghi": ""}), KINDS)
    with running(tmp_path, text, truth={"ghi": 800, "rain": 0.5, "energy": 70, "wind_direction": 350}) as daemon:
        host.of("NBIRTH", 1)
        daemon.run(301)
        wait_for(lambda: host.data(DNI))
        daemon.latest.alarms.post(ALARMS)
        daemon.latest.estimate.post(replace(daemon.latest.estimate.value, flags=("ghi_doubtful",)))
        wait_for(lambda: [each for each in host.data("alarms/faults") if each.long_value == 1])
        doubted = wait_for(lambda: [each for each in host.data(DNI) if properties(each)])[0]
        estimate = daemon.estimates()[0]
    assert (doubted.double_value, properties(doubted)) == (estimate.dni, {"Quality": 0})
    assert "dead.ghi,gain.ghi" in [each.string_value for each in host.data("alarms/ids")]
    assert host.data("record/channels/rain/sum")[-1].double_value == 3 * 0.5
    assert [host.data(f"record/channels/energy/{field}")[-1].double_value for field in ("sum", "last")] == [0, 70]
    assert not host.data("record/channels/ghi/sum")
    coverage = host.data("estimate/arrays/main/coverage_today")[0].double_value
    assert coverage == estimate.arrays["main"].coverage_today > 0


def test_a_backfilled_record_is_only_ever_history(tmp_path, mosquitto, host):
    with running(tmp_path, station(mosquitto.port)) as daemon:
        host.of("NBIRTH", 1)
        daemon.run(61)
        old = replace(daemon.records()[0].unplaced(), time=at(MORNING) - 3600, flags=("backfilled",))
        daemon.store.hold(old)
        daemon.store.commit()
        daemon.latest.stored.post(None)
        daemon.run(60)
        wait_for(lambda: -60 in host.minutes())
    assert -60 not in host.minutes(historical=False)


def test_the_nowcast_best_irradiance_and_expected_power_are_metrics(tmp_path, mosquitto, host):
    text = station(mosquitto.port).replace(meter({"ghi": ""}), meter({"ghi": "", "poa_main": ""}))
    with running(
        tmp_path, text.replace(ARRAY, ARRAY + "rated_kw = 5\n"), truth={"ghi": 800, "poa_main": 760}
    ) as daemon:
        host.of("NBIRTH", 1)
        daemon.run(301)
        wait_for(lambda: host.data(DNI))
        estimate = daemon.estimates()[0]
        daemon.latest.estimate.post(replace(estimate, flags=("ghi_doubtful",)))
        (doubted,) = wait_for(lambda: [p for p in host.of("NDATA") if b"ghi_doubtful" in p.SerializeToString()])
    expected = {  # and its quality: the array's own sensor is not in doubt
        "nowcast/15/ghi": (estimate.nowcast[1].ghi.mean, 0),
        "nowcast/60/arrays/main/poa_global_low": (estimate.nowcast[3].arrays["main"].low, 0),
        "best/main/poa_global": (760, None),
        "arrays/main/expected_power": (estimate.arrays["main"].expected_power, None),
    }
    found = {name: named(doubted, f"estimate/{name}") for name in expected}
    assert {name: (each.double_value, properties(each).get("Quality")) for name, each in found.items()} == expected
    assert named(doubted, "estimate/best/main/source").string_value == "sensor"
    assert [each.minutes for each in estimate.nowcast] == list(points.NOWCAST_MINUTES)
