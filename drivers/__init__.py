"""Buses, protocols, instrument profiles and simulated instruments. Nothing here is public."""

__all__: list[str] = []
