"""Write tables of a station file, as text for the user to paste."""

import json
import re

from heliolog.config.devices import Bus

from .profile import Line, Profile

_SERIAL = ("serial", "socket")
# A well-known channel's name in a profile's example, either as a key or as the name of a register.
_CHANNEL = re.compile(r'(?<=[ .])(ghi|dhi|dni|poa_main|temp_air)(?= =)|(?<=name = ")ghi')


def toml(value: str | float) -> str:
    """Write a string or a number as a TOML value. A whole number gets no decimal point."""
    if not isinstance(value, str):
        return repr(value).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def bus_name(url: str) -> str:
    """Return the default name of the bus at `url`: "rs485" for a serial line, and otherwise its kind.

    `scan` and `init` both use it, so that the devices which one prints can be pasted into the file of the other.
    """
    kind = Bus("", url).kind
    return "rs485" if kind in _SERIAL else kind


def bus_table(name: str, url: str, line: Line | None) -> str:
    """Write a `[[bus]]` table. The line settings are included only for a serial line."""
    keys: dict[str, str | int] = {"name": name, "url": url}
    if line and Bus(name, url).kind in _SERIAL:
        keys |= {"baudrate": line.baudrate, "parity": line.parity}
        if line.stopbits != 1:
            keys["stopbits"] = line.stopbits
    return _table("bus", keys)


def device_table(
    name: str, bus: str, profile_name: str, profile: Profile, address: int | str, taken: set[str], lines: str = ""
) -> str:
    """Write a `[[device]]` table that ends with `lines`, or if there are none, with the profile's example.

    A channel of the example whose name is in `taken` gets a number, as in `ghi_2`. The names used are added to `taken`.
    """
    keys: dict[str, str | int] = {"name": name, "bus": bus, "profile": profile_name}
    if profile.speaks.addresses:
        keys["address"] = address
    table = _table("device", keys)
    if ending := lines or _rename_channels(profile.example, taken):
        table += f"{ending}\n"
    return table


def _rename_channels(example: str, taken: set[str]) -> str:
    """Return a profile's example with a free name for each well-known channel, and add those names to `taken`."""
    new_names = {match[0]: _free_name(match[0], taken) for match in _CHANNEL.finditer(example)}
    taken.update(new_names.values())
    return _CHANNEL.sub(lambda match: new_names[match[0]], example)


def _free_name(channel: str, taken: set[str]) -> str:
    """Return the first of `channel`, `channel_2`, `channel_3` and so on that is not taken."""
    name = channel
    number = 1
    while name in taken:
        number += 1
        name = f"{channel}_{number}"
    return name


def _table(name: str, keys: dict[str, str | int]) -> str:
    """Write one `[[name]]` table of TOML with these keys."""
    return f"[[{name}]]\n" + "".join(f"{key} = {toml(value)}\n" for key, value in keys.items())
