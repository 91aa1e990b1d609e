"""The status page's table."""

from .outputs import Interface
from .section import Port, Section


class Web(Section, frozen=True):
    """The `[web]` table: the read-only status page."""

    port: Port = 8080
    host: Interface = "127.0.0.1"
