"""What a column's name and unit say that it holds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ..parsing.stamps import ZONES

MOST_LISTED = 60


def words(pattern: str) -> re.Pattern[str]:
    """Matches whole words of a key, in which `_` parts the words. A number may follow, as in `ghi2`."""
    return re.compile(rf"(?<![a-z])(?:{pattern})(?![a-z])")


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
_EXTREME = words(r"(?<!\d)(?<!\d_)(?<!hour_)min|max")  # the time of one, or one within the hour, is not the row's time
_NOT_A_MEAN = words(
    r"(?<!\d)(?<!\d_)min|max|minimum|maximum|std|sd|stdev|stddev|dev|tm[nx]|flags?|qc|qf|quality|status|count|source|"
    r"accumulated|cum|cumulative|daily|today|clear(_?sky)?|cs|model(l?ed)?|forecast|estimated?|low|high|"
    r"uncert(ainty)?|units|hi|peak|pot(ential)?"
)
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
_LEVEL = words(r"hor[a-z]*|bhi")
_WEATHER = {
    "temp_air": words(r"air_?t(emp[a-z]*|c|f)?|t_?(air|amb)|ambient(_?temp[a-z]*)?|dry_?bulb|temp|temperature"),
    "relative_humidity": words(r"rh|(rel[a-z]*_?)?humidity|rel_?hum"),
    "pressure": words(r"(air|station|baro[a-z]*)?pressure|press|baro|bp"),
}
_NOT_WEATHER = words(
    r"panel|module|cell|logger|cr\d+x?|cm[a-z]?\d+|chp|smp\d+|psp|sensor|body|case|dome|internal|batt[a-z]*|soil|ice|"
    r"water|dew[a-z]*|wet|sea|vapou?r|specific|absolute|ghi|dni|dhi|poa|global|direct|diffuse"
)


_NOT_IRRADIANCE = words(r"[mu]v|v(?!\d)|vx10|m?volts?|vdc|ma|[uμ]?mol|k?lux|lx|deg_?[cf]?")
_SENSORS = re.compile(
    r"(entity|sensor|station|site|device|location|channel|variable|parameter|metric|series|tag|statistic)(_?(id|name))?|"
    r"stations_id|stn|codigo_estacao|field|measurement|topic|name"
)


def key_of(text: str) -> str:
    """A name without its case and punctuation: `Global Horiz [W/m^2]` is `global_horiz_w_m_2`."""
    return "_".join(re.findall(r"[^\W_]+", text.lower()))


@dataclass(frozen=True)
class Heading:
    """A column's heading."""

    index: int
    name: str  # empty where it has none
    notes: str = ""  # what stands below the name: a unit, or TOA5's Avg and Max; a line for each row

    def __str__(self) -> str:
        return repr(self.name[:80]) if self.name else f"column {self.index + 1}"

    @cached_property
    def key(self) -> str:
        """The name, for comparing."""
        return key_of(self.name)

    @property
    def outside(self) -> str:
        """The name without what stands in brackets."""
        return re.sub(r"\[[^][]*\]|\([^()]*\)", "", self.name)

    @cached_property
    def bare(self) -> str:
        """The key without what stands in brackets."""
        return key_of(self.outside)

    @property
    def stem(self) -> str:
        """The bare key without the word for a mean."""
        return re.sub("_(avg|mean)$", "", self.bare)

    @property
    def names_sensors(self) -> bool:
        """Whether it is named like a column that says which sensor each row is from."""
        return bool(_SENSORS.fullmatch(self.key))

    @property
    def is_value(self) -> bool:
        """Whether it is named like the one column of values in a long table."""
        return self.bare in ("value", "val", "state", "reading", "wert", "valor", "valeur")

    @property
    def is_unit(self) -> bool:
        """Whether it is named like a column of units."""
        return bool(re.fullmatch("units?(_of_measurement)?|uom", self.key))

    @cached_property
    def _described(self) -> str:
        return key_of(f"{self.name} {self.notes}")

    @property
    def unnamed(self) -> bool:
        """Whether it has no name, or only the one that pandas makes up."""
        return bool(re.fullmatch(r"|unnamed_\d+|index", self.key))

    @cached_property
    def time_part(self) -> str | None:
        """The part of a time that it is named for; `time` for any name of a date or a time."""
        bare = re.sub(r"_(rtm|utc|lst|local)$", "", self.bare)
        found = next((part for part, pattern in _TIME_PARTS.items() if re.fullmatch(pattern, bare)), None)
        return found or ("time" if _TIME.search(self.bare) and not _EXTREME.search(self.bare) else None)

    @property
    def zone(self) -> str | None:
        """The time zone that it names, in a form that `--timezone` takes."""
        text = f"{self.name} {self.notes}".lower()
        found = re.search(rf"(?<![a-z])((utc|gmt)( ?[-+] ?\d[\d:.]*)?|{'|'.join(ZONES)})(?![a-z])", text)
        lost_sign = re.search(r"(utc|gmt)[ ._]+\d", text)  # as in Date.Time..GMT.07.00
        return found[1].upper() if found and not lost_sign else None

    @property
    def date_order(self) -> str | None:
        """`mdy`, `dmy` or `ymd`, where it spells out its dates' form."""
        found = re.search(r"(?<![a-z])(mm?_dd?_yy|dd?_mm?_yy|yy_mm?_d)", self._described)
        return "".join(part[0] for part in found[1].split("_")) if found else None

    @property
    def label(self) -> str | None:
        """`start`, `middle` or `end`, where it says which part of the interval it marks."""
        found = re.search(
            r"(?:(start|begin(?:ning)?)|(mid(?:dle|point)?|cent(?:er|re))|end(?:ing)?)(?![a-z])", self.key
        )
        return None if not found else "start" if found[1] else "middle" if found[2] else "end"

    @cached_property
    def quantity(self) -> str | None:
        """`ghi`, `dhi`, `dni`, `poa`, `irradiance` on no stated plane, or a weather channel."""
        key = key_of(re.sub(r"(?<=[a-z]{3})(?=[A-Z])|(?<=[A-Z]{3})(?=[A-Z][a-z])", " ", self.name))
        if _NOT_A_MEAN.search(f"{key}_{key_of(self.notes)}"):
            return None
        if not _OTHER_LIGHT.search(key):
            if _POA.search(key):
                return None if _DHI.search(key) or _DNI.search(key) else "poa"
            if _DHI.search(key):
                return "dhi"
            if _DNI.search(key) and not key.startswith("sw"):
                return None if _LEVEL.search(key) else "dni"
            if _SLOPED.search(key) and (_GHI.search(key) or _ANY_LIGHT.search(key)) and not re.search("ghi|hor", key):
                return "poa"
            if _GHI.search(key):
                return None if "normal" in key else "ghi"
            if _ANY_LIGHT.search(key) and not _TIME.search(self.bare):
                return "irradiance"
        if _NOT_WEATHER.search(key):
            return None
        return next((name for name, pattern in _WEATHER.items() if pattern.search(key)), None)

    @property
    def raw_signal(self) -> bool:
        """Whether its unit is one that no factor known here turns into W/m2, such as mV."""
        return bool(_NOT_IRRADIANCE.search(re.sub(r"(?<=\d)_?deg", "", self._described)))


def listed(columns: Sequence[Heading]) -> str:
    """Some columns, for a message."""
    return ", ".join(map(str, columns[:MOST_LISTED])) + (", ..." if len(columns) > MOST_LISTED else "")
