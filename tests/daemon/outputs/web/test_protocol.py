import contextlib
import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heliolog.daemon.outputs.web.protocol import Refusal, Response, parse

LIMIT = 1000
GET = b"GET /healthz HTTP/1.1\r\nHost: pi\r\n\r\n"


@pytest.mark.parametrize(
    ("sent", "path", "close"),
    [
        (GET, "/healthz", False),
        (b"GET /metrics?x=1 HTTP/1.0\n\n", "/metrics", True),
        (b"\r\n\r\nGET http://pi:8080/metrics HTTP/1.1\r\nCONNECTION: Close\r\n\r\n", "/metrics", True),
        (b"GET http://pi HTTP/1.1\r\nContent-Length: 0\r\nCookie: \xff\r\n\r\n", "/", False),
    ],
)
def test_a_request_is_read_once_it_is_whole_and_no_further(sent, path, close):
    assert all(parse(sent[:cut], LIMIT) is None for cut in range(len(sent)))
    request = parse(sent + GET, LIMIT)
    assert (request.length, request.path, request.close) == (len(sent), path, close)


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        (b"POST / HTTP/1.1\r\nContent-Length: 2\r\n\r\nhi", 405),
        (b"GET / HTTP/1.1\r\nContent-Length: 2\r\n\r\nhi", 400),
        (b"GET / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n", 400),
        (b"PRI * HTTP/2.0\r\n\r\n", 400),
        (b"GET\r\n\r\n", 400),
        (b"\x16\x03\x01\x02\x00", 400),
        (b"GET /" + b"a" * LIMIT, 431),
        (b"\r\n" * LIMIT, 431),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_what_cannot_be_served_is_refused_with_its_status(sent, status):
    with pytest.raises(Refusal) as refusal:
        parse(sent, LIMIT)
    assert refusal.value.response.status == status


@pytest.mark.parametrize(
    ("codings", "packed"), [("gzip, br", True), ("gzip;q=0.5", True), ("br, gzip; q=0", False), ("identity", False)]
)
def test_only_a_client_that_takes_gzip_gets_it(codings, packed):
    request = parse(f"GET / HTTP/1.1\r\nAccept-Encoding: {codings}\r\n\r\n".encode(), LIMIT)
    head, _, body = Response(200, "text/plain", b"sun " * 999).encode(request).partition(b"\r\n\r\n")
    assert (gzip.decompress(body) if packed else body) == b"sun " * 999
    assert (b"Content-Encoding: gzip" in head) == packed
    assert f"Content-Length: {len(body)}\r\n".encode() in head


@given(st.lists(st.binary(max_size=4) | st.sampled_from([GET, b"GET ", b"/", b" HTTP/1.1", b"\r\n", b"\n", b":"])))
def test_any_bytes_are_a_request_a_refusal_or_a_wait_that_ends(parts):
    sent = b"".join(parts)
    with contextlib.suppress(Refusal):
        request = parse(sent, 60)
        assert len(sent) < 60 if request is None else sent[: request.length].endswith((b"\n\n", b"\n\r\n"))
