"""Read the files that users have logged, whatever wrote them, into one series in UTC and the station's units.

`read_series` in `reader.py` takes the files through these stages. Each is a package that imports only those above it.

    unpacking   Turn a path into chunks of whole lines in UTF-8, from plain text, gzip, zip or a workbook.
    parsing     Cut lines into cells, and read whole columns of cells as numbers or times.
    columns     Work out from the first lines how a file is laid out, and which column holds what.
    formats     Recognise the files of known loggers and networks, whose layout need not be guessed.
    rows        Read the chosen columns into a `Table`, which is still in the file's own clock and units.
    sky         Hold readings against the sun and the clear sky, to catch a wrong unit, clock or sensor.
    timeline    Settle the order of dates, convert the units and the clock, and give the rows one length.

The checks of `sky` run last, on the finished series. They are listed before `timeline` because `timeline` uses the
daylight in a file to suggest a time zone.

Much here is a guess, and one rule holds throughout. Where the evidence allows one reading, the reader takes it and
says so in a remark. Where it allows several, the reader raises a `UserError` that names the option which settles the
question. `FileOptions` in `options.py` carries those options.
"""

from .options import FileOptions
from .reader import read_series

__all__ = ["FileOptions", "read_series"]
