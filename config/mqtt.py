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


class Mqtt(Section, frozen=True):
    """`[mqtt]`. The password is never written here, so the file can be shared."""

    host: Host = "localhost"
    port: Port | None = None  # 1883, or 8883 with TLS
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

    def problems(self) -> Iterator[Problem]:
        if self.password_file and self.password_env:
            yield Problem("password_env", "conflicts with password_file; keep one of them")
        if (self.password_file or self.password_env) and self.username is None:
            yield Problem("username", "is missing; a password needs it")
        if (self.ca_file or self.cert_file or self.key_file) and not self.tls:
            yield Problem("tls", "is off although certificates are given; add tls = true")
        if self.key_file and not self.cert_file:
            yield Problem("cert_file", "is missing; key_file needs it")
