"""Irradiance from what sensors read: correcting it, checking it, and choosing the best source."""
