"""What the station measured: its records and the imported rows, merged so that each second counts once, and corrected.

`readings.Readings` reads them as columns (`rows.Rows`), a window at a time. `as_series` and `as_records` turn those
into the two forms that leave the archive.
"""
