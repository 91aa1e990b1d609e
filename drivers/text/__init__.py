"""Instruments that speak in lines of text."""
