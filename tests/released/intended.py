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


NEW_ROWS = "The table of channels ends with two new rows: the expected power, and the GHI in use."

NAMES_ITS_SENSOR = "An estimate that is made again names its GHI sensor, as a live one does."

ESTIMATED = r"(estimate/d[nh]i|array/\w+) W/m2"

INTENDED = [
    Intended(
        "stored document diagnosis_day",
        r"^020602\.(seq: was 0, is 1012$|digest\.seconds: was 300, is 1800$|digest\.packed\.ghi: )",
        "Correcting 29 May keeps the dropped records of its night in its digest, and not only its imported rows.",
    ),
    Intended("estimates.csv", r"ghi_source: was '', is 'ghi'$", NAMES_ITS_SENSOR),
    Intended("estimates-imported.csv", r"ghi_source: was '', is 'ghi'$", NAMES_ITS_SENSOR),
    Intended("report-may.txt", r"^after line 21: added '  roof, expected power +1203\.\d kWh ", NEW_ROWS),
    Intended("report-may.txt", r"^after line 21: added '  ghi in use +32\.2\d kWh/m2 ", NEW_ROWS),
    Intended("report-may.html", r"^after line 1256: added ", NEW_ROWS),
    Intended("report-day.txt", r"^after line 21: added '  roof, expected power +529\.\d kWh ", NEW_ROWS),
    Intended("report-day.txt", r"^after line 21: added '  ghi in use +7\.5\d kWh/m2 ", NEW_ROWS),
    Intended("report-day.html", r"^after line 1766: added ", NEW_ROWS),
    Intended(
        "upgrade-estimates-from-before.csv",
        r"^column (roof|wall|reddy)_\w+: moved from ",
        "The columns are in the order that 0.2.0 gave its own estimates, even if the span starts with 0.1.0's.",
    ),
    Intended(
        "page.json",
        r"^\[0\]\.today\.(ghi|dni|dhi|arrays\.\w+)\.(measured|estimated|low|high)\[(\d\d|1\d\d|20\d|21[0-5])\]: ",
        "The day's curves follow the corrections that reach until 18:00, as the exports do.",
    ),
    Intended(
        "page.json",
        r"^\[0\]\.today\.(ghi_total: was 7\.5456, is 7\.539|ghi_coverage: was 0\.995, is 0\.993)",
        "A record that a restart cut short counts for its own seconds and not for a whole minute, as in a report.",
    ),
    Intended(
        "stored record",
        r"^\[50\]\.body\.channels\.meter\[6\]\[0\]: was 0\.0, is 4\.5$",
        "A counter goes on over a restart at which only other devices were changed.",
    ),
    Intended(
        "stored day_total",
        r"^2026-05-29\.(daylight|sums\.)",
        "Imported rows are estimated at the interval of their import, not at that of whichever run reads them.",
    ),
    Intended(
        "stored summary",
        rf"^2060[123]\.(raw|corrected)\.{ESTIMATED} mean\.(sum|other|least|most)|^20603\.through: ",
        "Removing imported days changes the model's memory, so the imported days after them are summed again.",
    ),
    Intended(
        "stored summary",
        rf"^20605\.corrected\.{ESTIMATED}",
        "A correction of any input, not only of GHI, outdates an estimate in the summaries as it did in exports.",
    ),
]
