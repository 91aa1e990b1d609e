"""The broker's table."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from .problems import Problem
from .section import Name, Port, Section

Host = Annotated[
    str, Meta(pattern=r"\A[^\s/@]{1,253}\Z", description="use a bare host name or address, without mqtt:// or a login")
]
TopicPrefix = Annotated[
    str,
    Meta(
        pattern=r"\A\$?[\w.:=-]{1,64}(?:/[\w.:=-]{1,64}){0,7}\Z",
        description='use topic levels such as "plant/solar", without + or # or a / at either end',
    ),
]
UrlPath = Annotated[str, Meta(pattern=r"\A/[!-~]{0,2000}\Z", description='use a path such as "/mqtt", without spaces')]
Alpn = Annotated[str, Meta(pattern=r"\A[!-~]{1,255}\Z", description='use one protocol name, such as "x-amzn-mqtt-ca"')]

# By the transport, and whether TLS is on.
_USUAL_PORTS = {("tcp", False): 1883, ("tcp", True): 8883, ("websockets", False): 80, ("websockets", True): 443}


class Mqtt(Section, frozen=True):
    """The `[mqtt]` table. The password is never written here, so the file can be shared."""

    host: Host = "localhost"
    port: Port | None = None  # see `broker_port`
    client_id: Name | None = None
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    keepalive_seconds: Annotated[int, Meta(ge=1, le=3600)] = 10
    username: str | None = None
    password_file: Path | None = None
    password_env: str | None = None
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    alpn: Alpn | None = None
    transport: Literal["tcp", "websockets"] = "tcp"
    websocket_path: UrlPath | None = None  # by default "/mqtt"
    connect_seconds: Annotated[int, Meta(ge=1, le=600)] = 60
    messages_per_second: Annotated[int, Meta(ge=1, le=10000)] | None = None  # on each connection
    retain: bool = True
    json: bool = True
    topic_prefix: TopicPrefix = "heliolog"
    nowcast: bool = True
    live_seconds: Annotated[int, Meta(ge=0, le=86400)] | None = None  # by default, with every sample
    health_seconds: Annotated[int, Meta(ge=1, le=86400)] | None = None  # by default, with every record

    @property
    def enabled(self) -> bool:
        """Return whether the JSON topics are on. The table also serves Sparkplug and Home Assistant."""
        return self.json

    @property
    def broker_port(self) -> int:
        """Return the port that is given, or else the usual one for the transport, with or without TLS."""
        return self.port or _USUAL_PORTS[self.transport, self.tls]

    def problems(self) -> Iterator[Problem]:
        """Yield a problem for each setting of the login, TLS or the transport that contradicts or lacks another."""
        if self.password_file and self.password_env:
            yield Problem("password_env", "conflicts with password_file; keep one of them")
        if (self.password_file or self.password_env) and self.username is None:
            yield Problem("username", "is missing; a password needs it")
        yield from self._tls_problems()
        if self.websocket_path and self.transport != "websockets":
            yield Problem("transport", 'is "tcp" although websocket_path is given; add transport = "websockets"')

    def _tls_problems(self) -> Iterator[Problem]:
        """Yield a problem for TLS settings that are given with TLS off, and for a key without its certificate."""
        if (self.ca_file or self.cert_file or self.key_file) and not self.tls:
            yield Problem("tls", "is off although certificates are given; add tls = true")
        if self.key_file and not self.cert_file:
            yield Problem("cert_file", "is missing; key_file needs it")
        if self.alpn and not self.tls:
            yield Problem("tls", "is off although alpn is given, which is part of TLS; add tls = true")
