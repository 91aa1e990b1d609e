"""Station files and a forecast for the page's tests."""

import json

from heliolog.daemon.messages import iso
from tests.support.station import ARRAY, BASIC, PYRANOMETER, SITE, at

HOSTILE = [
    "<img src=x onerror=window.hacked=1>",
    "<!--<script>{data}{script}&amp;",
    'a"b\\n\' onload="window.hacked=1',
    "__proto__",
    "\u202e\u05e9\u05de\u05e9\u2028" + "W" * 58,
]


# A silent instrument costs its timeout in real time. A busy machine may miss a poll of it, so wait for each state.
IMPATIENT = BASIC.replace("timeout = 5", "timeout = 0.1")


def timed(sample, record, estimate):
    timing = f"[timing]\nsample_seconds = {sample}\nrecord_seconds = {record}\nestimate_seconds = {estimate}\n"
    return SITE + PYRANOMETER + ARRAY + timing


def hostile():
    """The station has the first name; a device, its channel, its unit and an array have each of them."""
    text = BASIC.replace('"test"', json.dumps(HOSTILE[0]))
    for address, name in enumerate(map(json.dumps, HOSTILE), 2):
        text += f"""
            [[device]]
            name = {name}
            bus = "rs485"
            profile = "modbus"
            address = {address}
            register = [{{ name = {name}, address = 0, unit = "</script><b>\\n" }}]
            [[array]]
            name = {name}
            tilt = 20
        """
    return text


def forecast(**changes):
    """For 1 and 2 June in Chicago: 600 W/m2 from 08:00 to 18:00."""
    midnight = at("2026-06-01T05:00:00Z")
    hours = [
        {"time": iso(midnight + 3600 * (hour + 1)), "cloud_cover": 20, "relative_humidity": None}
        | {
            key: value * (8 <= hour % 24 < 18)
            for key, value in (("clear_sky", 800), ("poa_global", 600), ("firm", 350))
        }
        for hour in range(48)
    ]
    days = [{"date": "2026-06-01", "energy": 6.0, "firm": 3.5}, {"date": "2026-06-02", "energy": 6.1, "firm": None}]
    return {
        "issued": "2026-06-01T14:00:00Z",
        "source": "open-meteo",
        "weather_age_seconds": 60,
        "flags": [],
        "credit": {"text": "Weather by Example", "url": "https://weather.example/"},
        "arrays": {"main": {"hours": hours, "days": days}},
    } | changes
