"""The tables of the SCADA outputs."""

from typing import Annotated

from msgspec import Meta

from .section import Name, Port, Section

Interface = Annotated[
    str,
    Meta(
        pattern=r"\A(?:[\w.-]{1,253}|[0-9a-fA-F]*:[0-9a-fA-F.]*:[\w:.%-]*)\Z",
        description='use an address of this machine without a port, or "0.0.0.0" for all of them',
    ),
]
Prefix = Annotated[
    str,
    Meta(
        pattern=r"\A[\w.-]{1,64}(?:/[\w.-]{1,64}){0,7}\Z",
        description="use the discovery prefix that is set in Home Assistant, without + or # or a / at either end",
    ),
]


class Sparkplug(Section, frozen=True):
    """The `[sparkplug]` table: a Sparkplug B edge node on the broker of `[mqtt]`."""

    group: Name
    node: Name | None = None  # by default, the station's id
    primary_host: Name | None = None
    datatypes: bool = True  # in data messages too; births always have them


class SunSpec(Section, frozen=True):
    """The `[sunspec]` table: a read-only Modbus TCP server."""

    port: Port = 5020
    host: Interface = "127.0.0.1"
    extended: bool = False  # two more models, which move the end marker


class HomeAssistant(Section, frozen=True):
    """The `[homeassistant]` table: discovery on the broker of `[mqtt]`."""

    prefix: Prefix = "homeassistant"
    state_seconds: Annotated[int, Meta(ge=1, le=3600)] = 10
