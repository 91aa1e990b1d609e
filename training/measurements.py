"""Reads a folder of ground measurements: `sites.csv` and the files that it lists."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from heliolog.estimator import Plane, Series, Site
from heliolog.estimator.geometry.sun import solar_position

_SITE_COLUMNS = ("latitude", "longitude", "elevation_m", "step_min")
_EXTREME_COLUMNS = ("ghi_min", "ghi_max")
_TILTED_COLUMN = re.compile(r"poa_(\d+)_(\d+)")  # a tilted sensor, with its tilt and azimuth
_FIRST_DATA_LINE = 2
_MONTH_DAYS = 30
_HALF_YEAR_DAYS = 180
_MOST_SECONDS_OFF_SUN = 1800  # in a day, before its tracker counts as having lost the sun


@dataclass(frozen=True, eq=False)
class Measurements:
    """The readings of one file, on an unbroken time axis with NaN in its gaps."""

    path: Path
    site: Site
    series: Series

    @property
    def name(self) -> str:
        """Return the file's name without its endings, such as saragosa_2025."""
        return self.path.name.split(".")[0]

    @property
    def place(self) -> str:
        """Return the file's name without its year, which is the same for all the files of one site."""
        return re.sub(r"_\d{4}$", "", self.name)

    @property
    def has_dni(self) -> bool:
        """Return whether any DNI was measured."""
        return bool(np.isfinite(self.series.columns["dni"]).any())

    @property
    def has_minute_dni(self) -> bool:
        """Return whether the file has DNI in one-minute rows, and so can test the product at its default timing."""
        return self.has_dni and self.series.seconds == 60

    @property
    def kind(self) -> str:
        """Return which table of results the file belongs in.

        That is "short" with under a month of DNI, "minutes" with half a year of one-minute DNI, and otherwise "other".
        """
        dni_times = self.series.time[np.isfinite(self.series.columns["dni"])]
        day_count = len(np.unique(dni_times // 86400))
        if day_count < _MONTH_DAYS:
            return "short"
        if day_count >= _HALF_YEAR_DAYS and self.series.seconds == 60:
            return "minutes"
        return "other"

    @property
    def has_within(self) -> bool:
        """Return whether the file has one-minute DNI and also the lowest and highest GHI within each minute."""
        return self.has_minute_dni and "ghi_min" in self.series.columns

    @property
    def sensors(self) -> list[tuple[int, int]]:
        """Return the tilt and azimuth of each tilted sensor, in degrees."""
        matches = map(_TILTED_COLUMN.fullmatch, self.series.columns)
        return [(int(match[1]), int(match[2])) for match in matches if match]

    def trusted_dni(self) -> np.ndarray:
        """Return the DNI, with NaN where the three components disagree and on days when the tracker lost the sun."""
        series = self.series
        ghi, dni, dhi = (series.columns[name] for name in ("ghi", "dni", "dhi"))
        sun = solar_position(series.time - series.seconds / 2, self.site)
        beam = dni * sun.cos_zenith
        closure_error = np.where(np.isnan(dhi), np.maximum(beam - ghi, 0), np.abs(ghi - beam - dhi))
        bright_without_beam = (sun.zenith < 75) & (ghi > 0.68 * sun.dni_extra * sun.cos_zenith) & (beam < 0.02 * ghi)
        day = sun.day - sun.day[0]
        tracker_lost = np.bincount(day, bright_without_beam) * series.seconds > _MOST_SECONDS_OFF_SUN
        closes = closure_error < np.maximum(0.12 * ghi, 15)
        return np.where(closes & ~tracker_lost[day], np.maximum(dni, 0), np.nan)


def latitude_tilt(site: Site) -> Plane:
    """Return a plane that faces the equator, tilted by the site's latitude to the nearest degree."""
    azimuth = 180 if site.latitude >= 0 else 0
    return Plane(round(abs(site.latitude)), azimuth)


def averaged(series: Series, seconds: int) -> Series:
    """Average a series into rows of `seconds`. A row that lacks any of its readings is NaN."""
    time, row, counts = np.unique(series.ends(seconds), return_inverse=True, return_counts=True)
    divisor = np.where(counts * series.seconds == seconds, counts, np.nan)
    return Series(time, seconds, {name: np.bincount(row, values) / divisor for name, values in series.columns.items()})


def read_folder(folder: Path, within: Path | None = None) -> list[Measurements]:
    """Read every file that the folder's `sites.csv` lists, or exit with a message that says what is wrong.

    Times are UTC and mark the end of each row. A file of the same name in the folder `within` adds each row's extremes.
    """
    path = folder / "sites.csv"
    listing = _read_csv(path, ("file", *_SITE_COLUMNS))
    site_rows = _numeric_columns(path, listing, _SITE_COLUMNS).to_numpy()
    files = []
    for line, (name, row) in enumerate(zip(listing.file, site_rows, strict=True), _FIRST_DATA_LINE):
        latitude, longitude, elevation, minutes = row.tolist()
        if not (abs(latitude) <= 90 and abs(longitude) <= 180 and abs(elevation) < 9000 and minutes in range(1, 61)):
            raise SystemExit(f"{path}, line {line}: give degrees north and east, metres, and 1 to 60 whole minutes")
        file = folder / str(name).strip()
        series = _read_series(file, int(minutes), needed=("ghi",), optional=("dni", "dhi"))
        if within and (within / file.name).exists():
            extremes = _read_series(within / file.name, int(minutes), needed=_EXTREME_COLUMNS, optional=())
            series = _add_columns(series, extremes)
        files.append(Measurements(file, Site(latitude, longitude, elevation), series))
    return files


def _add_columns(series: Series, other: Series) -> Series:
    """Return a series with another's columns added at its own times, and NaN where the other has no row."""
    table = pd.DataFrame(dict(other.columns), other.time).reindex(series.time)
    return Series(series.time, series.seconds, {**series.columns, **{name: table[name].to_numpy() for name in table}})


def _read_series(path: Path, minutes: int, needed: tuple[str, ...], optional: tuple[str, ...]) -> Series:
    """Read the named columns and any tilted sensors from a file with rows of `minutes`, filling its gaps with NaN.

    Of rows with the same time, the first is kept. An `optional` column that the file lacks is all NaN.
    """
    table = _read_csv(path, ("time", *needed))
    stamps = pd.to_datetime(table.time.astype(str).str.strip(), utc=True, format="ISO8601", errors="coerce")
    if stamps.isna().any():
        line = stamps.isna().idxmax() + _FIRST_DATA_LINE
        raise SystemExit(f"{path}, line {line}: write the time as 2024-06-01T18:05:00Z")
    table.index = pd.DatetimeIndex(stamps).as_unit("s").asi8
    if (table.index % (minutes * 60)).any():
        raise SystemExit(f"{path}: its times are not multiples of {minutes} minutes; fix step_min in sites.csv")
    time = np.arange(table.index.min(), table.index.max() + 1, minutes * 60)
    names = (*needed, *optional, *filter(_TILTED_COLUMN.fullmatch, table.columns))
    table = _numeric_columns(path, table[~table.index.duplicated()], names).reindex(time)
    return Series(time, minutes * 60, {name: table[name].to_numpy() for name in names})


def _read_csv(path: Path, needed: tuple[str, ...]) -> pd.DataFrame:
    """Read a CSV file and lower-case its headings. Exit if it is unreadable or empty, or lacks a `needed` column."""
    try:
        table = pd.read_csv(path, skipinitialspace=True, index_col=False).dropna(how="all")
    except (OSError, ValueError, EOFError) as error:
        raise SystemExit(f"{path}: cannot be read as UTF-8 CSV ({error})") from error
    table.columns = table.columns.str.strip().str.lower().str.replace(" ", "_")
    if absent := [name for name in needed if name not in table]:
        raise SystemExit(f"{path}: add the column {', '.join(absent)} to its first line, with commas between")
    if table.empty:
        raise SystemExit(f"{path}: has no rows")
    return table


def _numeric_columns(path: Path, table: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    """Return the named columns as floats, or exit if one holds other text. A column that the table lacks is all NaN."""
    numbers = table.reindex(columns=names)
    for name in names:
        try:
            numbers[name] = numbers[name].astype(float)
        except ValueError as error:
            raise SystemExit(f"{path}: {name} must hold numbers ({error})") from error
    return numbers
