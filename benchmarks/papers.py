"""The figures of docs/accuracy.md, from a folder of measurements with its sites.csv.

python benchmarks/papers.py FOLDER [calibration|vignola|clear-sky]
"""

import argparse
import csv
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from heliolog.daemon.jobs.calibration.result import calibrate
from heliolog.drivers.files import FileOptions, read_series
from heliolog.estimator import Estimator, Plane, Series, Settings, Site
from heliolog.estimator.arrays import Floats
from heliolog.estimator.clearsky.models import CLEAR_SKIES, Atmosphere, ClearSky
from heliolog.estimator.geometry.planes import facing
from heliolog.estimator.reddy import calibration
from heliolog.estimator.reddy.clear_days import Screening, screen, whole_days
from heliolog.estimator.reddy.procedure import MAX_ZENITH, Constants, incident_power
from heliolog.estimator.separation import vignola
from heliolog.estimator.series import to_intervals

SARAGOSA = Constants()
SEASON_DAYS = 45


def sites(folder: Path) -> Iterator[tuple[str, Site, Series]]:
    with (folder / "sites.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        site = Site(float(row["latitude"]), float(row["longitude"]), float(row["elevation_m"]))
        sensors = {name[4:]: (None, None) for name in row["columns"].split() if name.startswith("poa_")}
        request = FileOptions(site, sensors, columns={f"poa_{name}": f"poa_{name}" for name in sensors})
        yield row["file"].split(".")[0], site, read_series([folder / row["file"]], request)[0]


def rmse(errors: Floats) -> float:
    return float(np.sqrt(np.nanmean(errors**2)))


def row(*cells: object) -> None:
    print("|", " | ".join(f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in cells), "|")


def three_cases(site: Site, series: Series, constants: Constants) -> tuple[float, float]:
    """On the days left out, cloudy ones too: the RMSE of DNI, and table 5's mean error at latitude tilt."""
    plane = Plane(abs(site.latitude), 180 if site.latitude > 0 else 0)
    found = Estimator(site, {"": plane}, Settings("reddy", constants=constants)).feed(series)
    sun, ghi, dni = found.intervals.sun, found.intervals.ghi, found.measured_dni
    fit = (sun.zenith < MAX_ZENITH) & np.isfinite(ghi + dni) & calibration.is_held_out(sun.day)
    measured = incident_power(dni, ghi - dni * sun.cos_zenith, facing(plane, sun).cos_aoi)
    day = sun.day[fit] - sun.day[0]
    theirs, ours = (np.bincount(day, power[fit]) for power in (measured, found.planes[""].reddy))
    bright = theirs * found.intervals.seconds / 3.6e6 > 0.5
    return rmse((found.reddy.dni - dni)[fit]), float(100 * np.mean(abs(ours[bright] / theirs[bright] - 1)))


def seasons(site: Site, screening: Screening) -> Iterator[calibration.Trial]:
    """Calibrate on each stretch alone, and try what it adopts on all other days."""
    for start in range(screening.seen[0], screening.seen[-1], SEASON_DAYS):
        inside = [day for day in screening.clear if 0 <= day.day - start < SEASON_DAYS]
        outside = [day for day in screening.clear if not 0 <= day.day - start < SEASON_DAYS]
        result = calibrate(replace(screening, clear=inside), site, SARAGOSA, 5, "")
        if result.outcome == "adopted" and outside:
            yield calibration.trial(outside, SARAGOSA, result.constants)


def calibrations(folder: Path) -> None:
    row("File", "Clear days", "Fitted", "Curve RMSE", "DNI RMSE", "Daily energy error, %")
    earlier, notes, short = {}, [], []
    for name, site, series in sites(folder):
        screening = screen(whole_days(series, site), site)
        result = calibrate(screening, site, SARAGOSA, 5, "")
        if result.trial is None or result.fit is None:
            row(name, result.days.clear, "too few days")
            continue
        before, after = (three_cases(site, series, each) for each in (SARAGOSA, result.fit.constants))
        curve = f"{result.trial.before:.0f} → {result.trial.after:.0f}"
        changes = f"{before[0]:.0f} → {after[0]:.0f}", f"{before[1]:.1f} → {after[1]:.1f}"
        row(name, result.days.clear, result.fit.fitted.upper(), curve, *changes)
        if site in earlier and len(screening.seen) > 200:
            trial = calibration.trial(screening.clear, SARAGOSA, earlier[site])
            notes.append(f"{name} with the year before's constants: {trial.before:.0f} → {trial.after:.0f}")
        earlier[site] = result.constants
        short += seasons(site, screening)
    print(*notes, sep="\n")
    before, after = np.median([[trial.before, trial.after] for trial in short], axis=0)
    print(f"{len(short)} stretches of {SEASON_DAYS} days, tried on the rest of the year: ", end="")
    print(f"{sum(trial.after < trial.before for trial in short)} better; median {before:.0f} → {after:.0f}")


def beam_indices(folder: Path) -> None:
    row("File", "Tilt, azimuth", "Hours", "RMSE", "Bias", "RMSE with the next hour", "RMSE at the file's step")
    for name, site, series in sites(folder):
        for column in (name for name in series.columns if name.startswith("poa_") and "dni" in series.columns):
            plane = Plane(*map(float, column.split("_")[1:]))
            live, late = beam_index_errors(site, series, column, plane, 3600)
            native = beam_index_errors(site, series, column, plane, series.seconds)[0]
            figures = f"{rmse(live):.3f}", f"{np.nanmean(live):+.3f}", f"{rmse(late):.3f}", f"{rmse(native):.3f}"
            row(name, f"{plane.tilt:g}, {plane.azimuth:g}", np.isfinite(live).sum(), *figures)


def beam_index_errors(site: Site, series: Series, column: str, plane: Plane, seconds: int) -> tuple[Floats, Floats]:
    """Of k_b over whole intervals: as estimated live, and with the paper's term for the next interval."""
    intervals = to_intervals(series, seconds, site)
    sun, attitude = intervals.sun, facing(plane, intervals.sun)
    seen = (attitude.cos_aoi > vignola.MIN_COS_AOI) & (sun.zenith < 90) & (intervals.coverage == 1)
    k_tilt = intervals.means[column] / np.where(seen, sun.dni_extra * attitude.cos_aoi, np.nan)
    change = np.append(np.where(np.diff(intervals.time) == seconds, -np.diff(k_tilt), 0), 0)
    measured = intervals.means["dni"] / sun.dni_extra
    live, late = (vignola.beam_index(k_tilt, attitude, each) - measured for each in (0.0, np.nan_to_num(change)))
    return live, late


def clear_skies(folder: Path) -> None:
    """GHI, and DNI in brackets, from 11:00 to 13:00 of clear days."""
    row("File", *CLEAR_SKIES, "rest2 with Pinazo")
    for name, site, series in sites(folder):
        if not {"dhi", "dni", "relative_humidity"} <= series.columns.keys():
            continue
        days = [day.day for day in screen(whole_days(series, site), site).clear if day.shoulders is not None]
        intervals = to_intervals(series, 300, site)
        means, sun = intervals.means, intervals.sun
        fit = np.isin(sun.day, days) & (abs(sun.solar_time - 12) < 1) & (means["dhi"] < 0.3 * means["ghi"])
        # Turbidity comes only from readings before 10:00, so that no scored interval has helped to find it.
        weather = {key: values for key, values in means.items() if key not in ("dhi", "dni")}
        morning = weather | {"dhi": np.where(sun.solar_time < 10, means["dhi"], np.nan)}
        cells = []
        for model, known in (*((model, weather) for model in CLEAR_SKIES), ("rest2", morning)):
            sky = ClearSky(model, site, Atmosphere())(replace(intervals, means=known))
            cells.append(f"{rmse((sky.ghi - means['ghi'])[fit]):.0f} ({rmse((sky.dni - means['dni'])[fit]):.0f})")
        row(name, *cells)


PARTS = {"calibration": calibrations, "vignola": beam_indices, "clear-sky": clear_skies}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("part", nargs="?", choices=PARTS)
    arguments = parser.parse_args()
    for part in [arguments.part] if arguments.part else PARTS:
        PARTS[part](arguments.folder)
        print()
