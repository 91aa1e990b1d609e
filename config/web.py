"""The status page's table."""

from typing import Annotated

from msgspec import Meta

from .section import Port, Section

_HOST = Meta(
    pattern=r"\A(?:[A-Za-z0-9][A-Za-z0-9._-]*|[0-9A-Fa-f.]*:[0-9A-Fa-f.]*:[0-9A-Fa-f:.]*(?:%[\w.-]+)?)\Z",
    description='use an address of this computer without a port, such as "127.0.0.1", or "0.0.0.0" for every network',
)


class Web(Section, frozen=True):
    """`[web]`: the read-only status page."""

    port: Port = 8080
    host: Annotated[str, _HOST] = "127.0.0.1"
