"""Finds slow faults of the sensors in days and months of their readings. `survey.diagnose` is the way in."""
