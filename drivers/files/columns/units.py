"""Parse units, as headings and users write them.

A unit of irradiance is an amount (W, kWh, MJ), perhaps for each area (m2, cm2, ft2), perhaps for each period (h, day).
It is matched as a key, so `W/m^2`, `W m-2` and `watts per square metre` all come to the same.

The brackets in a heading may hold a unit, or only a remark such as `(roof)` or `(CMP22)`. A remark is passed over. But
what looks like a unit and is not known is an error, because reading it as W/m2 would spoil every value.
"""

import re
from dataclasses import dataclass, replace

from ..options import WEATHER
from .names import Heading, key_of, words

CHOICES = "W/m2, kW/m2, Wh/m2, kWh/m2, J/m2, kJ/m2, MJ/m2, J/cm2, Ly or Btu/ft2"


@dataclass(frozen=True)
class Unit:
    """A unit, and how to convert it to the station's: value * factor + offset.

    An `energy` is a sum over the row. Its factor gives J/m2, which must then be divided by the row's seconds.
    """

    name: str
    factor: float = 1.0
    offset: float = 0.0
    energy: bool = False

    @property
    def is_ours(self) -> bool:
        """Tell whether this is the station's own unit, so that there is nothing to convert."""
        return (self.factor, self.offset, self.energy) == (1, 0, False)


class UnknownUnitError(Exception):
    """A heading states a unit of irradiance that is not known. The error's text is that unit."""


_LANGLEY = 41_840  # J/m2
_POWERS = {"w": 1, "watt": 1, "kw": 1e3, "kilowatt": 1e3, "mw": 1e-3}  # in W
# In J, except that a langley is already for each m2.
_ENERGIES = {"j": 1, "joule": 1, "ws": 1, "kj": 1e3, "mj": 1e6, "cal": 4.184, "btu": 1055.056, "ly": _LANGLEY}
_ENERGIES |= {"wh": 3600, "whr": 3600, "w_h": 3600, "kwh": 3.6e6, "kwhr": 3.6e6, "kw_h": 3.6e6, "langley": _LANGLEY}
_ENERGIES |= {"w_hr": 3600, "kw_hr": 3.6e6}
_AREAS = {"m": 1, "meter": 1, "metre": 1, "cm": 1e-4, "ft": 0.09290304}  # the square of each, in m2
# In seconds.
_PERIODS = {"s": 1, "sec": 1, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400}
_PER = "_(?:per_)?"
# The key of a unit of irradiance. Its period may come before the area (`early`) or after it. Campbell programs put
# `Slr` in front, as in SlrkW.
_LIGHT = (
    rf"(?:slr)?(?P<amount>{'|'.join(sorted(_POWERS | _ENERGIES, key=len, reverse=True))})s?"
    rf"(?:{_PER}(?P<early>h|hr)(?:_1)?(?=_))?"
    rf"(?:_?(?:per_)?(?:(?:sq|square)_?(?P<square>m|meter|metre|cm|ft)|(?P<area>m|meter|metre|cm|ft)_?(?:2|q)))?"
    rf"(?:{_PER}(?P<period>{'|'.join(_PERIODS)})(?:_1)?)?"
)
# For each weather channel, the words for each of its units.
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
_FACTOR = re.compile(r"\s*(\d{1,9}(?:\.\d+)?)[ *x]*(?=[^\d\s.])")  # the 0.1 of `0.1 W/m2`
# What a wrong encoding leaves of the raised 2 after /m or /cm, which may be nothing at all.
_SPOILT_SQUARE = re.compile(r"(?:(?<=/m)|(?<=/cm))(?:[?\x80-\uffff]+2?|$)")
# What stands where a unit might, but tells of the processing, the instrument or its place.
_REMARK = words(
    r"avg|average|mean|smp|sample|tot|total|sum|min|max|std|inst|in|none|unitless|float|double|number|measured|raw|"
    r"(un)?cor(r|rected)?|vent(ilated)?|(un)?shaded|cal(culated|c|ibrated)|primary|secondary|main|backup|spare|old|new|"
    r"ref(erence)?|roof(top)?|mast|tower|ground|tracker|platform|north|south|east|west|horiz(ontal)?|global|direct|"
    r"diffuse|normal|[gd][hn]i|dif|poa|gti|solar|irradiance|radiation|pyr(anometer)?|sensor|station|thermopile|silicon|"
    r"li_?cor|eppley|kipp|psp|spp|nip|rs[ri]|s_n|(cmp?|smp|chp|sr|ms|li|sp|spn|cs)_?\d+[a-z]?|\d+_?(?:min|m|h|deg)"
)
# Words which show that a text is meant as a unit, even if the unit is not known.
_LIKE_A_UNIT = words(
    rf"({'|'.join(amount for amount in _POWERS | _ENERGIES if len(amount) > 1)})s?|"
    r"(c?m|ft|in)_?2|per|sq|square|units?|a_?u|"
    r"adc|fc|lm|ppfd|pct|percent|"
    r"(count|digit|bit|sun|erg|[a-z]*(watt|joule|calorie|volt|candle|candela|lumen|einstein))s?"
)


def parse_unit(text: str, channel: str) -> Unit | None:
    """Parse `text` as a unit of a channel, or return None if it is none. A factor may come first, as in `0.1 W/m2`.

    Every channel that is not one of WEATHER is taken for an irradiance.
    """
    text = re.sub(r"(?i)^\s*units? ?[:=] *", "", text)
    text = _SPOILT_SQUARE.sub("2", text)
    prefix = _FACTOR.match(text)
    if not prefix:
        return _parse_plain_unit(text, channel)
    unit = _parse_plain_unit(text[prefix.end() :], channel)
    factor = float(prefix[1])
    if unit is None or factor == 0:
        return None
    return replace(unit, name=text.strip(), factor=unit.factor * factor)


def stated_unit(column: Heading, channel: str) -> Unit | None:
    """Return the unit that a column's heading states, or None if it states none.

    For an irradiance, raises UnknownUnitError if the heading has a raw signal's unit, or any other that is not known.
    """
    if channel in WEATHER:
        return parse_unit(column.notes, channel) or _weather_unit(column.key, channel)
    texts = _places_for_a_unit(column)
    if column.raw_signal:
        raise UnknownUnitError(texts[0].strip() if texts else column.name)
    for text in texts:
        if unit := parse_unit(text, channel):
            return unit

    suspects = [text.strip() for text in texts if _may_be_a_unit(text)]
    if match := _unit_within_name(column, needs_area=bool(suspects) or "/" in column.outside):
        return _irradiance_unit(match, name=match[0].removeprefix("slr").replace("_", "/"))
    suspects += re.findall(r"\b(?:[kKmM]?(?:W|J|Wh)|cal|[Bb][Tt][Uu])/\S+", column.outside)
    if not suspects:
        return None
    if unit := parse_unit(suspects[0], channel):
        return unit
    raise UnknownUnitError(suspects[0])


def _places_for_a_unit(column: Heading) -> list[str]:
    """Return the texts of a heading that may be its unit, the likeliest first.

    They are the rows below the name, the name's brackets from last to first, and whatever follows a comma.
    """
    brackets = [square + curved for square, curved in re.findall(r"\[([^][]*)\]|\(([^()]*)\)", column.name)]
    after_comma = column.outside.partition(",")[2]
    texts = [*column.notes.split("\n"), *reversed(brackets), after_comma]
    return [text for text in texts if text.strip()]


def _unit_within_name(column: Heading, *, needs_area: bool) -> re.Match[str] | None:
    """Find a unit among the words of a column's name, as in `ghi_kw_m2` or `SlrMJ`.

    An amount without an area does not count if `needs_area`, which is for a heading that may have an area that is not
    known. Nor does a lone letter or `cal`, since W may be the west and `cal` may mean calibrated.
    """
    for match in words(_LIGHT).finditer(column.bare):
        if match["area"] or match["square"]:
            return match
        if not needs_area and len(match["amount"]) > 1 and match["amount"] != "cal":
            return match
    return None


def _may_be_a_unit(text: str) -> bool:
    """Tell whether a text in a heading could be meant as a unit, and not just as a remark that tells sensors apart.

    Proper names, models and phrases are remarks. A lone word could be either, and so counts as a unit, if it is in
    lower case, a plural, or as short as an abbreviation.
    """
    rest = _without_remarks(text)
    is_ratio = "/" in text and re.search(r"[^\W\d_]", rest)
    if "%" in text or is_ratio or _LIKE_A_UNIT.search(rest):
        return True
    is_lone_word = len(rest) > 1 and rest.isalpha() and rest == key_of(text)
    is_lower_case = rest in text
    return is_lone_word and (is_lower_case or rest.endswith("s") or len(rest) < 4)


def _without_remarks(text: str) -> str:
    """Return the key of a text without the words that describe the processing, the instrument or its place."""
    return key_of(_REMARK.sub("", key_of(text)))


def _parse_plain_unit(text: str, channel: str) -> Unit | None:
    """Parse a unit that has no factor before it, or return None if it is no unit of the channel."""
    if channel in WEATHER:
        return _weather_unit(key_of(text.replace("%", "pct")), channel)
    match = re.fullmatch(_LIGHT, key_of(text)) or re.fullmatch(_LIGHT, _without_remarks(text))
    if not match:
        return None
    return _irradiance_unit(match, name=text.split("\n")[0].strip())


def _irradiance_unit(match: re.Match[str], name: str) -> Unit | None:
    """Return the unit that a match of `_LIGHT` spells, under `name`, or None for a power that also has a period."""
    amount = match["amount"]
    period = match["period"] or match["early"]
    area = _AREAS[match["area"] or match["square"] or "m"]
    if amount in _ENERGIES:
        return Unit(name, _ENERGIES[amount] / area / _PERIODS.get(period, 1), energy=not period)
    if period:  # W/m2.h is written for Wh/m2, and W/m2/min for a minute's mean, so neither is safe to assume
        return None
    return Unit(name, _POWERS[amount] / area)


def _weather_unit(key: str, channel: str) -> Unit | None:
    """Return the first of a weather channel's units that is named among the words of `key`, or None."""
    return next((unit for pattern, unit in _WEATHER[channel] if words(pattern).search(key)), None)
