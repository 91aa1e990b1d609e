"""Users' logged files."""

from .reader import read_series

__all__ = ["read_series"]
