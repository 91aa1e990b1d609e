"""The HTTP server's bounds, with real sockets on loopback and a small application."""

import contextlib
import errno
import gzip
import http.client
import logging
import os
import re
import socket
import struct
import tempfile
import threading
import time
import tracemalloc
from http import HTTPStatus

import pytest

from heliolog.cli.demo.broker import free_port
from heliolog.daemon.outputs import listening
from heliolog.daemon.outputs.web import http_server
from heliolog.daemon.outputs.web.http_server import HttpServer
from heliolog.daemon.outputs.web.protocol import MAX_REQUEST_BYTES
from heliolog.daemon.outputs.web.responses import PLAIN_TEXT, Response
from heliolog.daemon.runtime.health import Health
from heliolog.daemon.runtime.supervisor import Heartbeat
from tests.support.broker import reserve_port
from tests.support.needs import wait_for

BIG = 12_000_000  # more than the kernel's buffers take
NEVER = 999  # seconds
SUNS = b"sun " * 999


class Application:
    """Answers with the path, except that /big is large, /slow waits for `go`, and /broken raises."""

    def __init__(self):
        self.go = threading.Event()
        self.is_waiting = threading.Event()

    def is_ready(self, environ):
        if environ["PATH_INFO"] != "/slow":
            return True
        self.is_waiting.set()
        return self.go.is_set()

    def __call__(self, environ, start_response):
        path = environ["PATH_INFO"]
        if path == "/broken":
            raise RuntimeError("broken on purpose")
        body = bytes(BIG) if path == "/big" else {"/suns": SUNS}.get(path, path.encode())
        return Response(HTTPStatus.OK, PLAIN_TEXT, body)(environ, start_response)


class Served:
    def __init__(self, stack, host="127.0.0.1", port=None, **limits):
        self._stack = stack
        self.port = port or reserve_port()
        self.health = Health()
        self.heartbeat = Heartbeat()
        self.application = Application()
        worker = HttpServer("web", host, self.port, self.health, self.application)
        vars(worker).update({"idle_seconds": NEVER, "exchange_seconds": NEVER, **limits})
        self._thread = threading.Thread(target=worker.run, args=[self.heartbeat])
        self._thread.start()
        stack.callback(self.stop)

    def stop(self):
        self.heartbeat.stop.set()
        self._thread.join()

    def state(self):
        return self.health.published()["outputs"]["web"]

    def wait_until(self, **counts):
        wait_for(lambda: counts.items() <= self.state().items(), f"the counts {counts}")

    def connect(self, sent=b"", host="127.0.0.1"):
        self.wait_until(listening=True)
        client = self._stack.enter_context(socket.create_connection((host, self.port), timeout=60))
        client.sendall(sent)
        return client


@pytest.fixture
def serve():
    with contextlib.ExitStack() as stack:
        yield lambda **options: Served(stack, **options)


def get(path, *headers):
    return "\r\n".join([f"GET {path} HTTP/1.1", *headers, "", ""]).encode()


def take_response(client):
    response = http.client.HTTPResponse(client)
    response.begin()
    response.body = response.read()
    return response


def ask(client, path="/sun"):
    client.sendall(get(path))
    return take_response(client).body


def take_all(client):
    with client.makefile("rb") as stream:
        return stream.read()


@pytest.mark.parametrize(
    ("codings", "is_compressed"),
    [("gzip, br", True), ("GZIP;q=0.5", True), ("br, gzip; q=0", False), ("identity", False)],
)
def test_only_a_client_that_takes_gzip_gets_it(serve, codings, is_compressed):
    response = take_response(serve().connect(get("/suns", f"Accept-Encoding: {codings}")))
    assert (gzip.decompress(response.body) if is_compressed else response.body) == SUNS
    assert (response.getheader("Content-Encoding") == "gzip") == is_compressed


def test_head_has_the_headers_of_get_and_no_body(serve):
    reply = take_all(serve().connect(b"HEAD /suns HTTP/1.0\r\n\r\n"))
    head, _, body = reply.decode().partition("\r\n\r\n")
    assert body == ""
    assert {line for line in head.split("\r\n") if not line.startswith("Date: ")} == {
        "HTTP/1.1 200 OK",
        "Content-Type: text/plain; charset=utf-8",
        "Content-Length: 3996",
        "Content-Security-Policy: default-src 'none'",
        "X-Content-Type-Options: nosniff",
        "Referrer-Policy: no-referrer",
        "Cache-Control: no-store",
        "Connection: close",
    }


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        (b"POST / HTTP/1.1\r\nContent-Length: 2\r\n\r\nhi", 405),
        (b"PUT / HTTP/1.1\r\nContent-Length: 999999\r\nExpect: 100-continue\r\n\r\n", 405),
        (get("/", "Content-Length: 2") + b"hi", 400),
        (get("/", "Content-Length: 0", "Content-Length: 0"), 400),
        (get("/", "Content-Length: " + "9" * 5000), 400),
        (get("/", "Transfer-Encoding: chunked"), 400),
        (get("/", "Transfer-Encoding: gzip"), 400),
        (b"GET / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n", 400),
        (get("/", "Name: <mine>\rmore"), 400),
        (get("http://[<mine>"), 400),
        (b"PRI * HTTP/2.0\r\n\r\n", 400),
        (b"GET\r\n\r\n", 400),
        (b"GET /\r\n\r\n", 400),
        (b"\x16\x03\x01\x02\x00", 400),
        (b"GET /" + b"a" * MAX_REQUEST_BYTES, 431),
        (b"\r\n" * MAX_REQUEST_BYTES, 431),
    ],
    ids=lambda value: repr(value)[:60],
)
@pytest.mark.parametrize("following", [b"", get("/next")], ids=["alone", "followed"])
def test_what_cannot_be_served_is_refused_unquoted_and_unlogged_and_ends_the_connection(
    serve, caplog, sent, status, following
):
    reply = take_all(serve().connect(sent + following))
    assert re.findall(rb"HTTP/1.1 (\d+)", reply) == [str(status).encode()]
    assert b"X-Content-Type-Options: nosniff" in reply
    assert b"<mine>" not in reply
    assert caplog.records == []


def test_a_request_may_be_as_long_as_the_limit_and_no_longer(serve):
    served = serve()
    longest_cookie = "Cookie: " + "x" * (16384 - len(get("/", "Cookie: ")))
    assert take_response(served.connect(get("/", longest_cookie))).status == 200
    assert take_response(served.connect(get("/", longest_cookie + "x"))).status == 431


def test_a_request_may_have_a_hundred_headers_and_no_more(serve):
    served = serve()
    headers = [f"H{number}: x" for number in range(101)]
    assert take_response(served.connect(get("/", *headers[:100]))).status == 200
    assert take_response(served.connect(get("/", *headers))).status == 431


def test_what_follows_a_waiting_request_is_not_parsed_into_memory(serve):
    served = serve()
    assert ask(served.connect()) == b"/sun"
    tracemalloc.start()
    try:
        served.connect(get("/slow") + b"A\n\n" * 650)
        assert served.application.is_waiting.wait(60)
        held_bytes, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held_bytes < 4 * MAX_REQUEST_BYTES


def test_requests_that_are_sent_together_are_answered_in_order(serve):
    paths = [f"/{number}/" for number in range(200)]  # more than one read takes
    reply = take_all(serve().connect(b"".join(map(get, paths)) + get("/end", "Connection: close")))
    assert re.findall(r"/\d+/", reply.decode()) == paths


def test_a_get_that_offers_to_continue_is_simply_answered(serve):
    reply = take_all(serve().connect(get("/sun", "Expect: 100-continue", "Connection: close")))
    assert re.findall(rb"HTTP/1.1 (\d+)", reply) == [b"200"]


def test_a_last_reply_arrives_whole_although_input_is_unread(serve):
    client = serve().connect(get("/big", "Connection: close") + b"more\n" * 2000)
    assert len(take_response(client).body) == BIG


def test_a_client_that_has_closed_its_own_direction_is_answered(serve):
    client = serve().connect(get("/one") + get("/two"))
    client.shutdown(socket.SHUT_WR)
    assert re.findall(rb"/one|/two", take_all(client)) == [b"/one", b"/two"]


def test_a_client_that_stays_after_its_last_reply_is_closed_but_not_counted_as_dropped(serve, monkeypatch):
    monkeypatch.setattr(http_server, "LINGER_SECONDS", 0.05)
    served = serve()
    assert take_all(served.connect(get("/sun", "Connection: close"))).endswith(b"/sun")
    served.wait_until(requests=1, connections=0, dropped=0)


def test_silent_clients_push_out_neither_a_poller_nor_a_newcomer(serve):
    served = serve()
    poller = served.connect()
    assert ask(poller) == b"/sun"
    for _ in range(50):
        served.connect()
    assert ask(served.connect()) == ask(poller) == b"/sun"
    served.wait_until(connections=32, dropped=20, requests=3)


def test_newcomers_replace_the_pollers_that_have_been_quiet_longest(serve):
    served = serve(max_connections=4)
    pollers = []
    for _ in range(4):
        pollers.append(served.connect())
        ask(pollers[-1])
    ask(pollers[0])
    first, second = served.connect(), served.connect()
    assert ask(second) == ask(first) == ask(pollers[0]) == ask(pollers[3]) == b"/sun"
    assert take_all(pollers[1]) == take_all(pollers[2]) == b""


@pytest.mark.parametrize(
    ("limit", "sent", "replies"),
    [
        ("idle_seconds", b"", 0),
        ("idle_seconds", get("/sun"), 1),
        ("idle_seconds", get("/slow"), 0),
        ("exchange_seconds", b"GET / HT", 0),
        ("exchange_seconds", get("/sun") + b"GET / HT", 1),
        ("exchange_seconds", get("/big") + get("/sun"), 1),
    ],
)
def test_a_client_that_is_idle_or_slow_to_ask_or_to_read_is_dropped(serve, limit, sent, replies):
    served = serve(**{limit: 0.5})
    client = served.connect(sent)
    served.wait_until(dropped=1, connections=0)
    received = take_all(client)
    assert received.count(b"HTTP/1.1 200") == replies
    assert len(received) < BIG


@pytest.mark.parametrize("drip", [b"A", b"\r\n\r\n"])
def test_a_trickle_of_bytes_does_not_extend_the_time_to_ask(serve, drip):
    served = serve(exchange_seconds=0.3)
    client = served.connect()
    with pytest.raises(ConnectionError):
        for _ in range(1000):
            client.sendall(drip)
            time.sleep(0.02)
    served.wait_until(dropped=1, requests=0)


def test_reading_a_little_at_a_time_does_not_extend_the_time_to_read(serve):
    served = serve(exchange_seconds=0.3)
    client = served.connect(get("/big"))
    received = 0
    while chunk := client.recv(65536):
        received += len(chunk)
        time.sleep(0.02)
    assert received < BIG
    served.wait_until(dropped=1)


def test_waiting_for_a_slow_response_or_between_requests_does_not_count_as_slowness(serve):
    served = serve(exchange_seconds=0.05)
    waiting = served.connect(get("/slow"))
    poller = served.connect()
    assert ask(poller) == b"/sun"
    assert take_all(served.connect(b"GET / HT")) == b""  # so the time for an exchange has passed
    served.application.go.set()
    assert take_response(waiting).body == b"/slow"
    assert ask(poller) == b"/sun"


def test_a_client_that_does_not_read_gets_one_reply_holds_up_nobody_and_is_dropped_for_room(serve):
    served = serve()
    stuck = served.connect(get("/big") * 50)
    served.wait_until(requests=1)
    other = served.connect()
    assert ask(other) == b"/sun"
    served.wait_until(requests=2, dropped=0)
    other.sendall(get("/big"))
    served.wait_until(requests=3, dropped=1)  # before reading: a reply that is taken at once needs no room
    assert len(take_response(other).body) == BIG
    assert len(take_all(stuck)) < BIG


def test_a_large_reply_needs_no_temporary_file_and_is_not_kept_for_an_idle_client(serve, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    client = serve().connect()
    tracemalloc.start()
    try:
        assert len(ask(client, "/big")) == BIG
        wait_for(lambda: tracemalloc.get_traced_memory()[0] < BIG / 10, "the reply to be freed")
    finally:
        tracemalloc.stop()


def test_clients_that_reset_or_send_urgent_data_leave_no_connection_and_no_log(serve, caplog):
    caplog.set_level(logging.DEBUG)
    served = serve()
    served.application.go.set()
    for sent in (b"", b"GET / HT", b"\x16\x03", get("/big"), get("/slow"), get("/sun") * 20, b"GET / HTTP/1.0\n\n"):
        client = served.connect(sent)
        client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        client.close()
    served.connect().send(b"!", socket.MSG_OOB)
    assert ask(served.connect()) == b"/sun"
    served.wait_until(connections=1)
    assert caplog.records == []


def test_an_error_that_a_client_can_repeat_is_logged_once(serve, caplog, monkeypatch):
    (limiter,) = logging.getLogger("waitress").filters
    monkeypatch.setattr(limiter, "_last_logged_at", -NEVER)
    served = serve()
    for _ in range(5):
        response = take_response(served.connect(get("/broken")))
        assert (response.status, b"on purpose" in response.body) == (500, False)
    assert [record.levelname for record in caplog.records] == ["ERROR"]
    assert ask(served.connect()) == b"/sun"


def test_a_lack_of_file_descriptors_passes_without_a_log(serve, caplog, monkeypatch):
    failures = [OSError(errno.EMFILE, "Too many open files")] * 3
    accept = socket.socket.accept

    def failing_accept(listener):
        if failures:
            raise failures.pop()
        return accept(listener)

    monkeypatch.setattr(socket.socket, "accept", failing_accept)
    assert ask(serve().connect()) == b"/sun"
    assert (failures, caplog.records) == ([], [])


def test_a_step_of_the_wall_clock_drops_nobody(serve, monkeypatch):
    client = serve().connect()
    assert ask(client) == b"/sun"
    tomorrow = time.time() + 86400
    monkeypatch.setattr(time, "time", lambda: tomorrow)
    time.sleep(3 * listening.TURN_SECONDS)
    assert ask(client) == b"/sun"


def test_it_beats_and_stops_while_clients_wait_and_leaves_nothing_open():
    descriptors = set(os.listdir("/proc/self/fd"))
    threads = set(threading.enumerate())
    with contextlib.ExitStack() as stack:
        served = Served(stack, port=free_port())
        waiting = served.connect(get("/slow"))
        served.connect(get("/big"))
        served.wait_until(requests=1, connections=2)
        wait_for(served.application.is_waiting.is_set)
        last_beat = served.heartbeat.last
        wait_for(lambda: served.heartbeat.last > last_beat)
        served.stop()
        assert take_all(waiting) == b""
        assert (served.state()["listening"], served.state()["connections"]) == (False, 0)
    assert set(os.listdir("/proc/self/fd")) <= descriptors
    assert set(threading.enumerate()) <= threads


def test_a_taken_port_shows_in_health_until_it_is_free(serve, monkeypatch):
    monkeypatch.setattr(listening, "RETRY_SECONDS", 0.02)
    port = reserve_port()
    with socket.create_server(("127.0.0.1", port)):
        served = serve(port=port)
        fault = wait_for(lambda: served.health.faults().get("web"))
    assert "Address already in use" in fault and "web.port" in fault
    assert ask(served.connect()) == b"/sun"
    assert served.health.published()["ok"]


def test_it_serves_over_ipv6(serve):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    assert ask(serve(host="::1").connect(host="::1")) == b"/sun"
