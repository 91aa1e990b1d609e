"""The status page's table."""

from .section import Port, Section


class Web(Section, frozen=True):
    """`[web]`."""

    port: Port = 8080
    host: str = "127.0.0.1"
