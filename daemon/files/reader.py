"""Read a plain CSV of measurements."""

import csv
import gzip
from datetime import datetime
from pathlib import Path

import numpy as np

from heliolog.estimator import Series

from ..errors import UserError


def read_series(path: Path) -> Series:
    """Every column of a file whose `time` is ISO 8601 with a zone and marks each row's end."""
    try:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
            header, *rows = csv.reader(file)
        columns = dict(zip(header, zip(*rows, strict=True), strict=True))
        time = np.array([datetime.fromisoformat(cell).timestamp() for cell in columns.pop("time")], dtype=np.int64)
        values = {name: np.array([cell or "nan" for cell in cells], dtype=float) for name, cells in columns.items()}
        return Series(time, int(np.median(np.diff(time))), values)
    except (OSError, ValueError, KeyError) as error:
        raise UserError(f"{path}: {error}; expected a CSV with the columns time and ghi") from None
