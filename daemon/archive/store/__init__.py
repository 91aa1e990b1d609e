"""The SQLite store: the station's archive, and the outbox of every output."""

from .reader import Reader, StoreError, Stream, open_reader
from .writer import Store

__all__ = ["Reader", "Store", "StoreError", "Stream", "open_reader"]
