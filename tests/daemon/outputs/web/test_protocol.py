import pytest
from hypothesis import given
from hypothesis import strategies as st
from waitress.adjustments import Adjustments

from heliolog.daemon.outputs.web.protocol import MAX_REQUEST_BYTES, Request

GET = b"GET /healthz HTTP/1.1\r\nHost: pi\r\n\r\n"
SETTINGS = Adjustments()


@pytest.mark.parametrize(
    ("sent", "path", "closes"),
    [
        (GET, "/healthz", False),
        (b"GET /metrics?x=1 HTTP/1.0\n\n", "/metrics", True),
        (b"GET /metrics HTTP/1.1\nHost: pi\r\n\r\n", "/metrics", True),
        (b"GET /metrics HTTP/1.0\r\nConnection: keep-alive\r\n\r\n", "/metrics", True),
        (b"GET /metrics HTTP/1.1\r\nConnection: TE, close\r\n\r\n", "/metrics", True),
        (b"\r\n\r\nGET http://pi:8080/metrics HTTP/1.1\r\nCONNECTION: Close\r\n\r\n", "/metrics", True),
        (b"GET http://pi HTTP/1.1\r\nContent-Length: 0\r\nCookie: \xff\r\n\r\n", "", False),
    ],
)
def test_a_request_is_read_once_it_is_whole_and_no_further(sent, path, closes):
    for cut in range(len(sent)):
        request = Request(SETTINGS)
        assert request.received(sent[:cut]) == cut
        assert not request.completed
        assert request.received(sent[cut:] + GET) == len(sent) - cut
        assert (request.completed, request.error, request.path) == (True, None, path)
        assert (request.headers.get("CONNECTION") == "close") == closes


@given(st.lists(st.binary(max_size=4) | st.sampled_from([GET, b"GET ", b"/", b" HTTP/1.1", b"\r\n", b"\n", b":"])))
def test_any_bytes_are_a_request_a_refusal_or_a_wait_that_ends(parts):
    sent = b"".join(parts)
    request = Request(SETTINGS)
    used = request.received(sent)
    if not request.completed:
        request.received(b"A" * MAX_REQUEST_BYTES)
        assert request.error.response.status == 431
    elif request.error:
        assert request.error.response.status in (400, 405)
    else:
        assert sent[:used].endswith((b"\n\n", b"\n\r\n"))
