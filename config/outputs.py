"""The tables of the SCADA outputs."""

from .section import Name, Port, Section


class Sparkplug(Section, frozen=True):
    """`[sparkplug]`: a Sparkplug B edge node on the broker of `[mqtt]`."""

    group: Name


class SunSpec(Section, frozen=True):
    """`[sunspec]`: a read-only Modbus TCP server."""

    port: Port = 5020
    host: str = "127.0.0.1"


class HomeAssistant(Section, frozen=True):
    """`[homeassistant]`: discovery on the broker of `[mqtt]`."""
