"""The station file: its typed schema and its loader. Nothing here is public."""

from .loader import load as load
from .problems import ConfigError as ConfigError
from .station import StationFile as StationFile

__all__: list[str] = []
