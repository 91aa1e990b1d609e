"""Which HTTP requests the status page accepts: GET and HEAD, without a body, and of a limited size.

Waitress parses each request, but it is given only a complete head, and never a body. Left to itself it would wait for
ever on a TLS greeting or on lines that end without a carriage return, read a body before anything could refuse it, and
quote the client's words in its errors. Every refusal ends the connection, so nothing after a doubtful request is read.
"""

import re
from http import HTTPStatus

from waitress.parser import HTTPRequestParser
from waitress.utilities import Error

from .responses import plain_text

MAX_REQUEST_BYTES = 16384  # a browser sends the cookies of every other program on the same host

_END_OF_HEAD = re.compile(rb"\n\r?\n")
_BARE_LINE_FEED = re.compile(rb"(?<!\r)\n")


class Refusal(Error):
    """Why a request is not served, in the form in which waitress sends an error."""

    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.response = plain_text(status, message)

    def to_response(self, ident: str | None = None) -> tuple[str, list[tuple[str, str]], bytes]:  # type: ignore[override]
        """Return the status line, the headers and the body."""
        return self.response.status_line, self.response.headers(), self.response.body


_NOT_HTTP = Refusal(HTTPStatus.BAD_REQUEST, "This port speaks plain HTTP.")
_NOT_UNDERSTOOD = Refusal(HTTPStatus.BAD_REQUEST, "The request is not understood.")
_HAS_BODY = Refusal(HTTPStatus.BAD_REQUEST, "A request here has no body.")
_READ_ONLY = Refusal(HTTPStatus.METHOD_NOT_ALLOWED, "The status page is read-only.")
_TOO_LONG = Refusal(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, "The request is too long. Clear this host's cookies.")


class Request(HTTPRequestParser):
    """One request, as it arrives. Once it is `completed`, its `error` is None or a `Refusal`."""

    command: str  # type: ignore[assignment]  # the stubs say bytes
    headers: dict[str, str]
    path = ""  # waitress reads it even of a request that was refused before it was parsed
    _bytes_so_far = b""

    def received(self, data: bytes) -> int:
        """Take in the next bytes from the client, and return how many of them belong to this request."""
        earlier_length = len(self._bytes_so_far)
        self._bytes_so_far = (self._bytes_so_far + data)[:MAX_REQUEST_BYTES]
        text = self._bytes_so_far.lstrip(b"\r\n")  # blank lines may come before a request
        start = len(self._bytes_so_far) - len(text)

        if text and not text[:1].isupper():  # no method starts so; most likely it is a TLS greeting
            self._complete(_NOT_HTTP)
        elif end_of_head := _END_OF_HEAD.search(self._bytes_so_far, start):
            self._complete(self._parse(self._bytes_so_far[start : end_of_head.end()]))
            return end_of_head.end() - earlier_length
        elif len(self._bytes_so_far) == MAX_REQUEST_BYTES:
            self._complete(_TOO_LONG)
        return len(data)

    def _parse(self, head: bytes) -> Refusal | None:
        """Have waitress parse a complete head, and return the reason to refuse the request if there is one."""
        standard_head = _BARE_LINE_FEED.sub(b"\r\n", head)
        try:
            super().received(standard_head)
        except ValueError:  # waitress lets this out for an address like "http://[", or a length of 5,000 digits
            return _NOT_UNDERSTOOD
        if self.error or self.version not in ("1.0", "1.1"):
            return _NOT_UNDERSTOOD
        if self.command not in ("GET", "HEAD"):
            return _READ_ONLY
        if self.chunked or self.content_length or "TRANSFER_ENCODING" in self.headers:
            return _HAS_BODY

        # A proxy may disagree with us about where a request with bare line feeds ends, so no other may follow it.
        has_bare_line_feeds = standard_head != head
        asks_to_close = self.version == "1.0" or "close" in self.headers.get("CONNECTION", "").lower()
        if asks_to_close or has_bare_line_feeds:
            self.headers["CONNECTION"] = "close"
        return None

    def _complete(self, refusal: Refusal | None) -> None:
        """Mark the request as ready to be answered, or to be refused."""
        self.completed = True
        self.error = refusal
        self.expect_continue = False  # never invite a body
        self.version = "1.1"  # of the response, which suits a client of HTTP/1.0 too
        self._bytes_so_far = b""
