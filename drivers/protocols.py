"""The table of protocols. To add one, add a row here and write the modules that the row names."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any


@dataclass(frozen=True)
class Protocol:
    """All that the rest of heliolog knows about a protocol. Its code is imported only where it is used.

    The `driver` module has `instruments(link, devices)`, which gives an Instrument for each device on one bus.
    If a poll holds the bus for long, it also has `poll_seconds(bus, placed)`. If it has keys of the station file to
    check, it has `problems(bus, device)`.
    """

    driver: str
    simulator: str  # as module:class
    link: str = ".links:Link"
    buses: tuple[str, ...] = ("socket", "serial")  # the kinds of bus that carry it
    addresses: range | str | None = None  # the valid numbers, or a pattern of valid text, or None if it has none
    address_fix: str = ""  # the advice for an address that does not match the pattern
    alone: str = ""  # if no other device can be on its bus, the reason, which follows the device's name
    own_bus: str = ""  # if it cannot share a bus with other protocols, what to call it in the message
    keys: tuple[str, ...] = ()  # the keys of a `[[device]]` that it takes, and that not every protocol does
    registers: bool = False  # whether values are in 16-bit registers, rather than fields of a reply
    fixed_line: bool = False  # whether the line settings cannot be changed from the factory's
    diffuse: bool = False  # whether its instruments measure both GHI and DHI


PROTOCOLS = {
    "modbus": Protocol(
        ".modbus.registers",
        ".simulated.simulators:ModbusSimulator",
        buses=("serial", "socket", "tcp"),
        addresses=range(256),
        keys=("word_order", "byte_order"),
        registers=True,
    ),
    "adam-ascii": Protocol(".text.adam", ".simulated.simulators:AdamSimulator", addresses=range(256)),
    "sdi12": Protocol(
        ".text.sdi12",
        ".simulated.simulators:Sdi12Simulator",
        addresses="[0-9A-Za-z]",
        address_fix='use one digit or letter, such as 0 or "a"',
        own_bus="SDI-12",
        keys=("measurement",),
        fixed_line=True,
    ),
    "spn1": Protocol(
        ".text.spn1", ".simulated.simulators:Spn1Simulator", alone="is on RS-232", fixed_line=True, diffuse=True
    ),
    "lines": Protocol(
        ".text.lines", ".simulated.simulators:LoggerSimulator", alone="sends by itself", keys=("fields", "separator")
    ),
    "campbell": Protocol(
        ".campbell.logger",
        ".simulated.campbell:CampbellSimulator",
        buses=("serial", "tcp", "socket", "http"),
        addresses=range(1, 4088),
        own_bus="a Campbell logger",
        keys=(
            "backfill",
            "timezone",
            "security_code_file",
            "security_code_env",
            "username",
            "password_file",
            "password_env",
        ),
    ),
    "ads1115": Protocol(
        ".ads1115",
        ".simulated.ads1115:Ads1115Simulator",
        link=".ads1115:I2cLink",
        buses=("i2c",),
        addresses=range(0x48, 0x4C),
    ),
}


def load(name: str) -> Any:
    """Import and return the "module" or the "module:class" that a row names, relative to this package."""
    module_name, _, class_name = name.partition(":")
    module = import_module(module_name, __package__)
    return getattr(module, class_name) if class_name else module
