"""Hold the readings against the sun and the clear sky, to catch a wrong unit, clock or sensor."""
