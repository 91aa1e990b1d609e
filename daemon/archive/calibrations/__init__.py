"""Which clear-sky constants a station uses, now or at a time in the past."""

from .file import read_file
from .in_use import InUse, configured_constants, constants_after, constants_at, current_constants, newest_run

__all__ = [
    "InUse",
    "configured_constants",
    "constants_after",
    "constants_at",
    "current_constants",
    "newest_run",
    "read_file",
]
