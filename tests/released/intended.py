"""The differences from 0.2.0 that fixes have brought on purpose. Any other difference from a golden fails its test.

A failing test prints a line for each difference. If the new value is the right one, add a row here, as narrow as it
can be, and with the new value in it where there is just one:

    Intended("report-may.json", r"^arrays\\.roof\\.total: was 5\\.03, is 7\\.44$", "A day keeps the tilt that it had.")

The goldens themselves are never edited. A row that matches no difference fails the test too.
"""

from typing import NamedTuple


class Intended(NamedTuple):
    """A change to one golden."""

    golden: str  # a file of 4461d78/golden/, or a part of the store as test_written_formats.py names it
    pattern: str  # a regular expression, which is searched for in the line of each difference
    reason: str


INTENDED: list[Intended] = []
