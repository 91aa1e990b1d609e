"""Acquisition, store, outputs, jobs and the command line. `station.py` wires them. Nothing here is public."""

__all__: list[str] = []
