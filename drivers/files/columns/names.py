"""Tell from a column's name and unit what it holds.

Names are compared as *keys*: in lower case, with `_` between the words and no other punctuation. The patterns here
match whole words of a key. They collect what loggers, networks and people call each quantity, and the words which show
that a column only looks like one, as `GHI_Max` and `Panel Temp` do.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ..parsing.stamps import ZONES

MOST_LISTED = 60  # columns or sensors in one message


def words(pattern: str) -> re.Pattern[str]:
    """Compile a pattern so that it matches only whole words of a key. A digit may adjoin them, as in `ghi2`."""
    return re.compile(rf"(?<![a-z])(?:{pattern})(?![a-z])")


# The whole names of columns that hold one part of a time as a number.
_TIME_PARTS = {
    "year": r"year|yr|yyyy|jahr",
    "month": r"month|mon|mo|monat",
    "doy": r"doy|jday|julian(_?day)?|day_?of_?year|yday",
    "day": r"day|dd|dom|tag",
    "hhmm": r"hour_?min(ute)?|hr_?mi?n|hh_?mm",
    "hour": r"hour|hr|hh|stunde",
    "minute": r"minute|min",
    "second": r"second|sec",
}
_TIME = words(
    r"(local|utc|unix)?(date_?)?time(_?stamp)?(utc)?|date|ts|tmstamp|epoch|unix|period|datum|zeit(stempel)?|fecha|hora|"
    rf"utc|gmt|lst|{'|'.join(ZONES)}"
)
# The time of a minimum or a maximum is not the row's time. After a number or `hour`, `min` means minutes.
_EXTREME = words(r"(?<!\d)(?<!\d_)(?<!hour_)min|max")
# Statistics, flags, running totals and modelled values, none of which is the measured mean of a row.
_NOT_A_MEAN = words(
    r"(?<!\d)(?<!\d_)min|max|minimum|maximum|std|sd|stdev|stddev|dev|tm[nx]|flags?|qc|qf|quality|status|count|source|"
    r"accumulated|cum|cumulative|daily|today|clear(_?sky)?|cs|model(l?ed)?|forecast|estimated?|low|high|"
    r"uncert(ainty)?|units|hi|peak|pot(ential)?"
)
# Other bands and directions of radiation, and things that only have "solar" or a component in their names.
_OTHER_LIGHT = words(
    r"uv[abe]?|par|ir|long_?wave[a-z]*|lw|net|up(welling)?|uw|reflected|[a-z]*out(going)?|albedo|extra[a-z]*|toa|etr|"
    r"temp[a-z]*|fraction|ratio|index|angle|zenith|azimuth|wind|illum(inance)?|rear|back|tilt_?[xy]|"
    r"eff|iam|shd|solar_(power|volt[a-z]*|current|elev[a-z]*|altitude|noon|yield|production|panel|batt[a-z]*)"
)
_POA = words(r"poa|gti|gpoa|tilt(ed)?|plane_?of_?array|in_?plane|(glob)?inc|incl(ined)?|panel_?array")
_DHI = words(r"dhi|dh|dif|diff|diffuse?[a-z]*|dhr")
_DNI = words(r"dni|dn|bni|direct[a-z]{0,6}(?<!ion)|beam|dir_?n(orm(al)?)?")
_GHI = words(
    r"ghi|gh|ghr|global[a-z]*|glob?|g(l|lob)?_?hor[a-z]*|g_h|dw_?solar|swd|sw_?(in|down|dn)|short_?wave[a-z]*|slr_?(k?_?w|[mk]_?j|fd)"
)
_ANY_LIGHT = words(r"irradiance|irradiation|insolation|solar(_?rad[a-z]*)?|radiation|pyranometer|pyrano?|srad|sol_?rad")
_SLOPED = words(r"(?<!\d)[1-9](\d_?deg(rees?)?|[05]_?(south|north|east|west))")  # as in Global 40-South
_HORIZONTAL = words(r"hor[a-z]*|bhi")
_WEATHER = {
    "temp_air": words(r"air_?t(emp[a-z]*|c|f)?|t_?(air|amb)|ambient(_?temp[a-z]*)?|dry_?bulb|temp|temperature"),
    "relative_humidity": words(r"rh|(rel[a-z]*_?)?humidity|rel_?hum"),
    "pressure": words(r"(air|station|baro[a-z]*)?pressure|press|baro|bp"),
}
# The temperatures, humidities and pressures of other things than the open air.
_NOT_WEATHER = words(
    r"panel|module|cell|logger|cr\d+x?|cm[a-z]?\d+|chp|smp\d+|psp|sensor|body|case|dome|internal|batt[a-z]*|soil|ice|"
    r"water|dew[a-z]*|wet|sea|vapou?r|specific|absolute|ghi|dni|dhi|poa|global|direct|diffuse"
)
# Units that no fixed factor turns into W/m2.
_NOT_IRRADIANCE = words(r"[mu]v|v(?!\d)|vx10|m?volts?|vdc|ma|[uμ]?mol|k?lux|lx|deg_?[cf]?")
# The whole names of columns that say which sensor each row is from.
_SENSORS = re.compile(
    r"(entity|sensor|station|site|device|location|channel|variable|parameter|metric|series|tag|statistic)(_?(id|name))?|"
    r"stations_id|stn|codigo_estacao|field|measurement|topic|name"
)
_VALUE_NAMES = ("value", "val", "state", "reading", "wert", "valor", "valeur")
_CAMEL_CASE_BREAK = r"(?<=[a-z]{3})(?=[A-Z])|(?<=[A-Z]{3})(?=[A-Z][a-z])"  # as in GlobHor and GHIMax


def key_of(text: str) -> str:
    """Return a name without its case and punctuation: `Global Horiz [W/m^2]` becomes `global_horiz_w_m_2`."""
    return "_".join(re.findall(r"[^\W_]+", text.lower()))


@dataclass(frozen=True)
class Heading:
    """A column's place and name, and what can be told from the name."""

    index: int  # counted from 0
    name: str  # empty where it has none
    notes: str = ""  # what stands below the name, such as a unit or TOA5's Avg and Max, with a line for each row

    def __str__(self) -> str:
        """Name the column for a message: by its quoted name, or else by its number from 1."""
        return repr(self.name[:80]) if self.name else f"column {self.index + 1}"

    @cached_property
    def key(self) -> str:
        """Return the whole name as a key, for comparing."""
        return key_of(self.name)

    @property
    def outside(self) -> str:
        """Return the name without whatever stands in round or square brackets."""
        return re.sub(r"\[[^][]*\]|\([^()]*\)", "", self.name)

    @cached_property
    def bare(self) -> str:
        """Return the key of the name without its brackets: `ghi_avg` for `GHI Avg (W/m2)`."""
        return key_of(self.outside)

    @property
    def stem(self) -> str:
        """Return the bare key without a final word for a mean: `ghi` for `GHI Avg (W/m2)`."""
        return re.sub("_(avg|mean)$", "", self.bare)

    @property
    def names_sensors(self) -> bool:
        """Tell whether it is named like a column that says which sensor each row is from."""
        return bool(_SENSORS.fullmatch(self.key))

    @property
    def is_value(self) -> bool:
        """Tell whether it is named like the one column of values in a long table."""
        return self.bare in _VALUE_NAMES

    @property
    def is_unit(self) -> bool:
        """Tell whether it is named like a column of units."""
        return bool(re.fullmatch("units?(_of_measurement)?|uom", self.key))

    @cached_property
    def _key_with_notes(self) -> str:
        """Return the name and the notes together as one key."""
        return key_of(f"{self.name} {self.notes}")

    @property
    def unnamed(self) -> bool:
        """Tell whether it has no name, or only one that pandas makes up."""
        return bool(re.fullmatch(r"|unnamed_\d+|index", self.key))

    @cached_property
    def time_part(self) -> str | None:
        """Return the part of a time that it is named for, such as `year`, or `time` for any date or time, or None."""
        without_zone = re.sub(r"_(rtm|utc|lst|local)$", "", self.bare)
        for part, pattern in _TIME_PARTS.items():
            if re.fullmatch(pattern, without_zone):
                return part
        if _TIME.search(self.bare) and not _EXTREME.search(self.bare):
            return "time"
        return None

    @property
    def zone(self) -> str | None:
        """Return the time zone that the name or the notes give, in a form that `--timezone` takes, or None."""
        text = f"{self.name} {self.notes}".lower()
        match = re.search(rf"(?<![a-z])((utc|gmt)( ?[-+] ?\d[\d:.]*)?|{'|'.join(ZONES)})(?![a-z])", text)
        has_lost_sign = re.search(r"(utc|gmt)[ ._]+\d", text)  # as in Date.Time..GMT.07.00
        if not match or has_lost_sign:
            return None
        return match[1].upper()

    @property
    def date_order(self) -> str | None:
        """Return `mdy`, `dmy` or `ymd` if the heading spells out the form of its dates, as in `Date (MM/DD/YY)`."""
        match = re.search(r"(?<![a-z])(mm?_dd?_yy|dd?_mm?_yy|yy_mm?_d)", self._key_with_notes)
        if not match:
            return None
        return "".join(part[0] for part in match[1].split("_"))

    @property
    def label(self) -> str | None:
        """Return `start`, `middle` or `end` if the name says which moment of a row's interval it marks."""
        match = re.search(
            r"(?:(?P<start>start|begin(?:ning)?)|(?P<middle>mid(?:dle|point)?|cent(?:er|re))|(?P<end>end(?:ing)?))"
            r"(?![a-z])",
            self.key,
        )
        return match.lastgroup if match else None

    @cached_property
    def quantity(self) -> str | None:
        """Return what the column measures, or None if it is not the mean of anything that is read.

        That is `ghi`, `dhi`, `dni`, `poa`, `irradiance` on no stated plane, or the name of a weather channel.
        """
        key = key_of(re.sub(_CAMEL_CASE_BREAK, " ", self.name))
        if _NOT_A_MEAN.search(f"{key}_{key_of(self.notes)}"):
            return None
        if _OTHER_LIGHT.search(key):
            return _weather_quantity(key)
        for rule in _IRRADIANCE_RULES:
            if rule.applies(key):
                return rule.quantity
        if _ANY_LIGHT.search(key) and not _TIME.search(self.bare):  # Solar Time is no irradiance
            return "irradiance"
        return _weather_quantity(key)

    @property
    def raw_signal(self) -> bool:
        """Tell whether its unit is one that no factor known here turns into W/m2, such as mV or lux."""
        without_tilt = re.sub(r"(?<=\d)_?deg", "", self._key_with_notes)  # `30 deg` is a plane, and not a unit
        return bool(_NOT_IRRADIANCE.search(without_tilt))


class _Rule(NamedTuple):
    """A test of a column's key, and the quantity that a column which passes it holds."""

    quantity: str | None  # None for an irradiance that is not read
    applies: Callable[[str], object]


def _names_beam(key: str) -> bool:
    """Tell whether a key names the direct beam. In `sw_dn`, the `dn` means "down"."""
    return bool(_DNI.search(key)) and not key.startswith("sw")


def _names_sloped_sensor(key: str) -> bool:
    """Tell whether a key names an irradiance with a tilt, as in `Global 40-South`, and does not call it horizontal."""
    names_light = _GHI.search(key) or _ANY_LIGHT.search(key)
    return bool(_SLOPED.search(key) and names_light) and not re.search("ghi|hor", key)


# The first rule that applies decides.
_IRRADIANCE_RULES = (
    _Rule(None, lambda key: _POA.search(key) and (_DHI.search(key) or _DNI.search(key))),  # a part of panel irradiance
    _Rule("poa", _POA.search),
    _Rule("dhi", _DHI.search),
    _Rule(None, lambda key: _names_beam(key) and _HORIZONTAL.search(key)),  # the beam on a level surface
    _Rule("dni", _names_beam),
    _Rule("poa", _names_sloped_sensor),
    _Rule(None, lambda key: _GHI.search(key) and "normal" in key),  # global irradiance on a plane that faces the sun
    _Rule("ghi", _GHI.search),
)


def _weather_quantity(key: str) -> str | None:
    """Return the weather channel that a key names, or None."""
    if _NOT_WEATHER.search(key):
        return None
    return next((channel for channel, pattern in _WEATHER.items() if pattern.search(key)), None)


def listed(columns: Sequence[Heading]) -> str:
    """List columns for a message, with dots in place of any beyond MOST_LISTED."""
    names = [str(column) for column in columns[:MOST_LISTED]]
    if len(columns) > MOST_LISTED:
        names.append("...")
    return ", ".join(names)
