"""The station file: its typed schema and its loader."""

from .loader import load
from .problems import ConfigError
from .station import StationFile

__all__ = ["ConfigError", "StationFile", "load"]
