"""The table for the daemon's own calibration."""

from typing import Annotated

from msgspec import Meta

from .section import Section


class Calibration(Section, frozen=True):
    """`[calibration]`."""

    enabled: bool = True
    every_days: Annotated[int, Meta(ge=1, le=366, description="use a whole number of days, 1 to 366")] = 7
    deviation_percent: Annotated[int, Meta(ge=1, le=5, description="use a whole percentage, 1 to 5")] = 5
