import contextlib
import socket
import threading

import pytest

from heliolog.daemon.outputs import listening
from heliolog.daemon.outputs.server import Reply, Server
from heliolog.daemon.runtime.health import Health
from heliolog.daemon.runtime.supervisor import Heartbeat
from tests.support.broker import reserve_port
from tests.support.needs import wait_for

BIG = 12_000_000  # more than the kernel's buffers take


class Shouter(Server):
    max_connections = 4
    max_request_bytes = 64

    def respond(self, received):
        line, found, _ = received.partition(b"\n")
        if not found:
            return None
        return Reply(len(line) + 1, bytes(BIG) if line == b"big" else line.upper(), close=line == b"bye")


class Served:
    def __init__(self, stack, port=None, **limits):
        self.port, self.health, self._stack = port or reserve_port(), Health(), stack
        worker, heartbeat = Shouter("shouter", "127.0.0.1", self.port, self.health), Heartbeat()
        vars(worker).update(limits)
        thread = threading.Thread(target=worker.run, args=[heartbeat])
        thread.start()
        stack.callback(thread.join)
        stack.callback(heartbeat.stop.set)

    def state(self):
        return self.health.published()["outputs"]["shouter"]

    def connect(self):
        wait_for(lambda: self.state()["listening"])
        return self._stack.enter_context(socket.create_connection(("127.0.0.1", self.port), timeout=60))


@pytest.fixture
def serve():
    with contextlib.ExitStack() as stack:
        yield lambda **options: Served(stack, **options)


def take(client, size):
    with client.makefile("rb") as stream:
        return stream.read(size)


def ask(client, word=b"sun"):
    client.sendall(word + b"\n")
    return take(client, len(word))


def test_requests_may_come_joined_or_in_pieces(serve):
    client = serve().connect()
    client.sendall(b"a\nb\nc")
    assert take(client, 2) == b"AB"
    client.sendall(b"d\n")
    assert take(client, 2) == b"CD"


def test_a_last_reply_arrives_although_input_is_unread(serve):
    client = serve().connect()
    client.sendall(b"bye\n" + b"more\n" * 200)
    assert take(client, 100) == b"BYE"


def test_silent_clients_push_out_neither_a_poller_nor_a_newcomer(serve):
    served = serve()
    poller = served.connect()
    assert ask(poller) == b"SUN"
    for _ in range(20):
        served.connect()
    assert ask(served.connect()) == ask(poller) == b"SUN"
    wait_for(lambda: (served.state()["connections"], served.state()["dropped"]) == (4, 18))


def test_newcomers_replace_the_pollers_that_have_been_quiet_longest(serve):
    served, old = serve(), []
    for _ in range(4):
        old.append(served.connect())
        ask(old[-1])
    first, second = served.connect(), served.connect()
    assert ask(second) == ask(first) == ask(old[3]) == b"SUN"
    assert take(old[0], 1) == take(old[1], 1) == b""


@pytest.mark.parametrize(
    ("limits", "sent"), [({"idle_seconds": 0.05}, b""), ({"exchange_seconds": 0.05}, b"half"), ({}, b"x" * 64)]
)
def test_an_idle_slow_or_oversized_request_ends_the_connection(serve, limits, sent):
    served = serve(**{"idle_seconds": 999, "exchange_seconds": 999, **limits})
    client = served.connect()
    client.sendall(sent)
    assert take(client, 1) == b""
    wait_for(lambda: served.state()["dropped"] == 1)


def test_a_client_that_does_not_read_holds_up_nobody(serve):
    served = serve(exchange_seconds=999)
    stuck, other = served.connect(), served.connect()
    stuck.sendall(b"big\nsun\n")
    wait_for(lambda: served.state()["requests"] == 1)
    assert ask(other) == b"SUN"
    assert take(stuck, BIG + 3) == bytes(BIG) + b"SUN"


def test_a_client_that_does_not_take_its_reply_in_time_is_dropped(serve):
    served = serve(idle_seconds=999, exchange_seconds=0.05)
    stuck = served.connect()
    stuck.sendall(b"big\n")
    wait_for(lambda: served.state()["dropped"] == 1)
    assert len(take(stuck, BIG)) < BIG


def test_a_taken_port_shows_in_health_until_it_is_free(serve, monkeypatch):
    monkeypatch.setattr(listening, "RETRY_SECONDS", 0.02)
    port = reserve_port()
    with socket.create_server(("127.0.0.1", port)):
        served = serve(port=port)
        fault = wait_for(lambda: served.health.faults().get("shouter"))
    assert "Address already in use" in fault and "shouter.port" in fault
    assert ask(served.connect()) == b"SUN"
    assert served.health.published()["ok"]
