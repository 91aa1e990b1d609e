"""The table for the daemon's own calibration."""

from .section import Section


class Calibration(Section, frozen=True):
    """`[calibration]`."""

    enabled: bool = False
