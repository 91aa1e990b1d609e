"""Station-file text for an instrument with whatever channels a test needs."""

import json


def meter(channels, name="meter"):
    """`channels` maps a name to its unit. The instrument has a bus of its own, and sends floats."""
    text = f'\n[[bus]]\nname = "{name}"\nurl = "/dev/{name}"\ntimeout = 5\n'
    text += f'[[device]]\nname = "{name}"\nbus = "{name}"\nprofile = "modbus"\n'
    for number, (channel, unit) in enumerate(channels.items()):
        text += f"[[device.register]]\nname = {json.dumps(channel)}\nunit = {json.dumps(unit)}\n"
        text += f'address = {2 * number}\ntype = "float32"\n'
    return text
