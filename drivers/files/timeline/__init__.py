"""Bring tables to UTC and the station's units, and put their rows in order at one length."""
