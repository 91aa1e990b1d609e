"""The former home of `archive.calibrations.read_file`, kept until its last callers have moved."""

from ...archive.calibrations import read_file

__all__ = ["read_file"]
