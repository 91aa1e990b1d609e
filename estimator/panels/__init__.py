"""Irradiance on a tilted or tracking plane, and the power that an array makes of it."""
