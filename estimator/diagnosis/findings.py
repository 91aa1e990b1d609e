"""Defines the findings that a diagnosis reports, and words the dates and directions in their messages."""

from dataclasses import asdict, dataclass
from typing import Literal

import numpy as np

from ..arrays import Floats, Mask

Kind = Literal["clock", "level", "shade", "gain", "soiling", "dead", "stuck", "swapped", "dew", "tracker"]
_OUTLINE_MARGIN = 1.0  # degrees around a shadow's outline


@dataclass(frozen=True)
class Finding:
    """One fault of one channel. Times are seconds since 1970 UTC, and a field that its kind lacks is None."""

    kind: Kind
    channel: str
    start: int
    end: int
    message: str  # what was seen, and what to check
    ongoing: bool = False  # nothing since has shown it mended
    minutes: float | None = None  # clock: positive when the stamps are ahead
    degrees: float | None = None  # level
    azimuth: float | None = None  # level: where the sensor leans towards; shade: the shadow's middle
    elevation: float | None = None  # shade: the shadow's middle
    width: float | None = None  # shade: degrees of azimuth
    top: float | None = None  # shade: the highest sun that was hidden
    percent: float | None = None  # shade: energy lost; gain and soiling: negative when the sensor reads low

    def covers(self, azimuth: Floats, elevation: Floats) -> Mask:
        """Return the positions of the sun that are within a degree of this shadow's outline. Other kinds cover none."""
        if self.azimuth is None or self.width is None or self.top is None:
            return np.zeros(np.shape(azimuth), dtype=bool)
        off_centre = np.abs((azimuth - self.azimuth + 180) % 360 - 180)
        within_sides = off_centre <= self.width / 2 + _OUTLINE_MARGIN
        return np.asarray(within_sides & (elevation > 0) & (elevation <= self.top + _OUTLINE_MARGIN))

    def published(self) -> dict[str, object]:
        """Return the finding for JSON, with its times in ISO 8601 and only the fields that its kind has."""
        fields = asdict(self) | {"start": _iso(self.start), "end": _iso(self.end)}
        return {name: value for name, value in fields.items() if value is not None}


def _iso(time: int) -> str:
    """Format seconds since 1970 as an ISO 8601 time in UTC."""
    return f"{np.datetime64(int(time), 's')}Z"


def date_of(time: float) -> str:
    """Return the UTC date of a time in seconds since 1970, as YYYY-MM-DD."""
    return _iso(round(time))[:10]


def compass(azimuth: float) -> str:
    """Name the nearest of the eight compass directions to an azimuth in degrees, such as north-east."""
    names = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
    return names[round(azimuth / 45) % 8]
