"""Units, as headings and users write them."""

import re
from dataclasses import dataclass, replace

from ..options import WEATHER
from .names import Heading, key_of, words

CHOICES = "W/m2, kW/m2, Wh/m2, kWh/m2, J/m2, kJ/m2, MJ/m2, J/cm2, Ly or Btu/ft2"


@dataclass(frozen=True)
class Unit:
    """How to reach the station's unit: value * factor + offset, divided by the row's seconds for an energy."""

    name: str
    factor: float = 1.0
    offset: float = 0.0
    energy: bool = False

    @property
    def is_ours(self) -> bool:
        """Whether there is nothing to convert."""
        return (self.factor, self.offset, self.energy) == (1, 0, False)


class UnknownUnitError(Exception):
    """Its text is the unit that a heading states."""


_LANGLEY = 41_840  # J/m2
_POWERS = {"w": 1, "watt": 1, "kw": 1e3, "kilowatt": 1e3, "mw": 1e-3}
_ENERGIES = {"j": 1, "joule": 1, "ws": 1, "kj": 1e3, "mj": 1e6, "cal": 4.184, "btu": 1055.056, "ly": _LANGLEY}
_ENERGIES |= {"wh": 3600, "whr": 3600, "w_h": 3600, "kwh": 3.6e6, "kwhr": 3.6e6, "kw_h": 3.6e6, "langley": _LANGLEY}
_ENERGIES |= {"w_hr": 3600, "kw_hr": 3.6e6}
_AREAS = {"m": 1, "meter": 1, "metre": 1, "cm": 1e-4, "ft": 0.09290304}
_PERIODS = {"s": 1, "sec": 1, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400}
_PER = "_(?:per_)?"
_LIGHT = (
    rf"(?:slr)?(?P<amount>{'|'.join(sorted(_POWERS | _ENERGIES, key=len, reverse=True))})s?"
    rf"(?:{_PER}(?P<early>h|hr)(?:_1)?(?=_))?"
    rf"(?:_?(?:per_)?(?:(?:sq|square)_?(?P<square>m|meter|metre|cm|ft)|(?P<area>m|meter|metre|cm|ft)_?(?:2|q)))?"
    rf"(?:{_PER}(?P<period>{'|'.join(_PERIODS)})(?:_1)?)?"
)
_WEATHER = {
    "temp_air": (
        (r"(deg|airt)?c|celsius", Unit("degrees C")),
        (r"(deg|airt)?f|fahrenheit", Unit("degrees F", 5 / 9, -160 / 9)),
        ("k|kelvin", Unit("K", 1, -273.15)),
    ),
    "relative_humidity": (("pct|percent", Unit("%")),),
    "pressure": (
        ("hpa|mbar|mb", Unit("hPa")),
        ("kpa", Unit("kPa", 10)),
        ("pa", Unit("Pa", 0.01)),
        ("mm_?hg", Unit("mmHg", 1.333224)),
        ("in_?hg", Unit("inHg", 33.86389)),
    ),
}
_FACTOR = re.compile(r"\s*(\d{1,9}(?:\.\d+)?)[ *x]*(?=[^\d\s.])")
_SQUARED = re.compile(r"(?:(?<=/m)|(?<=/cm))(?:[?\x80-\uffff]+2?|$)")  # as a wrong encoding leaves it
# What stands where a unit might, but tells of the processing, the instrument or its place.
_NO_UNIT = words(
    r"avg|average|mean|smp|sample|tot|total|sum|min|max|std|inst|in|none|unitless|float|double|number|measured|raw|"
    r"(un)?cor(r|rected)?|vent(ilated)?|(un)?shaded|cal(culated|c|ibrated)|primary|secondary|main|backup|spare|old|new|"
    r"ref(erence)?|roof(top)?|mast|tower|ground|tracker|platform|north|south|east|west|horiz(ontal)?|global|direct|"
    r"diffuse|normal|[gd][hn]i|dif|poa|gti|solar|irradiance|radiation|pyr(anometer)?|sensor|station|thermopile|silicon|"
    r"li_?cor|eppley|kipp|psp|spp|nip|rs[ri]|s_n|(cmp?|smp|chp|sr|ms|li|sp|spn|cs)_?\d+[a-z]?|\d+_?(?:min|m|h|deg)"
)
_LIKE_A_UNIT = words(
    rf"({'|'.join(each for each in _POWERS | _ENERGIES if each[1:])})s?|(c?m|ft|in)_?2|per|sq|square|units?|a_?u|"
    r"adc|fc|lm|ppfd|pct|percent|"
    r"(count|digit|bit|sun|erg|[a-z]*(watt|joule|calorie|volt|candle|candela|lumen|einstein))s?"
)


def parse_unit(text: str, channel: str) -> Unit | None:
    """The unit that `text` is, for a channel. A factor may come first, as in `0.1 W/m2`."""
    text = _SQUARED.sub("2", re.sub(r"(?i)^\s*units? ?[:=] *", "", text))
    factor = _FACTOR.match(text)
    rest = text[factor.end() :] if factor else text
    if channel in WEATHER:
        unit = _weather(key_of(rest.replace("%", "pct")), channel)
    else:
        found = re.fullmatch(_LIGHT, key_of(rest)) or re.fullmatch(_LIGHT, _without_remarks(rest))
        unit = _light(found, rest.split("\n")[0].strip()) if found else None
    if unit and factor:
        return replace(unit, name=text.strip(), factor=unit.factor * float(factor[1])) if float(factor[1]) else None
    return unit


def stated_unit(column: Heading, channel: str) -> Unit | None:
    """The unit in a heading, if it has one. For an irradiance, one that is not known raises UnknownUnitError."""
    if channel in WEATHER:
        return parse_unit(column.notes, channel) or _weather(column.key, channel)
    inside = re.findall(r"\[([^][]*)\]|\(([^()]*)\)", column.name)
    outside = column.outside
    tail = outside.partition(",")[2]
    texts = [text for text in (*column.notes.split("\n"), *map("".join, reversed(inside)), tail) if text.strip()]
    if column.raw_signal:
        raise UnknownUnitError(texts[0].strip() if texts else column.name)
    if unit := next(filter(None, (parse_unit(text, channel) for text in texts)), None):
        return unit
    unknown = [text.strip() for text in texts if _may_be_a_unit(text)]
    for found in words(_LIGHT).finditer(column.bare):
        has_area = found["area"] or found["square"]
        # In a name, a lone W may be the west, and what follows it an area that is not known.
        if has_area or (len(found["amount"]) > 1 and found["amount"] != "cal" and "/" not in outside and not unknown):
            return _light(found, found[0].removeprefix("slr").replace("_", "/"))
    unknown += re.findall(r"\b(?:[kKmM]?(?:W|J|Wh)|cal|[Bb][Tt][Uu])/\S+", outside)
    if unknown and not (unit := parse_unit(unknown[0], channel)):
        raise UnknownUnitError(unknown[0])
    return unit


def _may_be_a_unit(text: str) -> bool:
    """Names, models and phrases only tell sensors apart. A lone common noun could be either."""
    rest = _without_remarks(text)
    if "%" in text or _LIKE_A_UNIT.search(rest) or ("/" in text and re.search(r"[^\W\d_]", rest)):
        return True
    lone = len(rest) > 1 and rest.isalpha() and rest == key_of(text)
    return lone and (rest in text or rest.endswith("s") or len(rest) < 4)


def _without_remarks(text: str) -> str:
    return key_of(_NO_UNIT.sub("", key_of(text)))


def _light(found: re.Match[str], name: str) -> Unit | None:
    amount, period = found["amount"], found["period"] or found["early"]
    area = _AREAS[found["area"] or found["square"] or "m"]
    if amount in _ENERGIES:
        return Unit(name, _ENERGIES[amount] / area / _PERIODS.get(period, 1), energy=not period)
    if period:  # W/m2.h is written for Wh/m2, and W/m2/min for a minute's mean; neither is safe to assume
        return None
    return Unit(name, _POWERS[amount] / area)


def _weather(key: str, channel: str) -> Unit | None:
    return next((unit for pattern, unit in _WEATHER[channel] if words(pattern).search(key)), None)
