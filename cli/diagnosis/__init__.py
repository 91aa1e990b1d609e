"""Draws the picture of `heliolog diagnose --plot`."""
