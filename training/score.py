"""Score GHI-only estimates against measurements, beside pvlib's DIRINT. Needs pandas and pvlib.

    python -m training.score MEASURED.csv.gz ESTIMATES.csv --latitude 47.8 --longitude 124.5 --elevation 170

Both files have `time` (UTC, end of interval). ESTIMATES has `dni`, and may have `dni_low`,
`dni_high` and, with --tilt and --azimuth, `poa_global`. It must come from GHI alone.

Scored: 5-minute means (the file's own step where coarser) with zenith under 80 degrees, GHI over
10 W/m2 and, where DHI is measured, closure within 8 % or 10 W/m2. A missing estimate counts as 0.
DIRINT runs on the native step and on the 5-minute means, sees the next sample, and keeps its
better result. The tilted reference is the file's own sensor where it has one for that plane,
otherwise the Perez transposition of the measured components (albedo 0.2).
"""

import argparse
import json

import numpy as np
import pandas as pd
import pvlib

FIVE_MINUTES = pd.Timedelta("5min")
MOST_ZENITH = 80  # degrees
LEAST_GHI = 10  # W/m2
_MOST_DAILY_ZENITH = 70  # degrees, for the daily energy on a panel
_LEAST_COVERAGE = 0.8  # of five minutes


def read(path: str) -> pd.DataFrame:
    """Read the numeric columns of a CSV file, indexed by its `time` in UTC. Of repeated times, the first is kept."""
    table = pd.read_csv(path)
    table.index = pd.DatetimeIndex(pd.to_datetime(table.pop("time"), utc=True))
    return table[~table.index.duplicated()].select_dtypes("number")


def means(table: pd.DataFrame, step: pd.Timedelta) -> pd.DataFrame:
    """Average rows of length `step` over five minutes, with NaN where over a fifth are missing. Longer rows stay."""
    if step >= FIVE_MINUTES:
        return table.copy()
    groups = table.resample(FIVE_MINUTES, closed="right", label="right")
    return groups.mean().where(groups.count() >= _LEAST_COVERAGE * (FIVE_MINUTES / step))


def with_sun(table: pd.DataFrame, step: pd.Timedelta, site: argparse.Namespace) -> pd.DataFrame:
    """Return a table with the sun at the middle of each row added, and DIRINT's estimate of DNI."""
    middle = table.index - step / 2
    sun = pvlib.solarposition.ephemeris(middle, site.latitude, site.longitude)
    ghi = pd.Series(table.ghi.to_numpy(), middle)
    dirint = pvlib.irradiance.dirint(ghi, sun.zenith, middle, pvlib.atmosphere.alt2pres(site.elevation))
    return table.assign(
        zenith=sun.zenith.to_numpy(),
        azimuth=sun.azimuth.to_numpy(),
        extra=pvlib.irradiance.get_extra_radiation(middle).to_numpy(),
        dirint=dirint.to_numpy(),
    )


def rmse(error: pd.Series) -> float:
    """Return the root mean square of some errors, rounded to 0.1 W/m2."""
    return round(float(np.sqrt((error**2).mean())), 1)


def tilted(rows: pd.DataFrame, dni: pd.Series, dhi: pd.Series, site: argparse.Namespace) -> pd.Series:
    """Return the irradiance on the site's panel in W/m2, by Perez's model with an albedo of 0.2."""
    return pvlib.irradiance.get_total_irradiance(
        site.tilt,
        site.azimuth,
        rows.zenith,
        rows.azimuth,
        dni,
        rows.ghi,
        dhi.clip(lower=1),
        rows.extra,
        model="perez",
        albedo=0.2,
    ).poa_global


def score_plane(rows: pd.DataFrame, poa: pd.Series, peer: pd.Series, site: argparse.Namespace) -> dict[str, float]:
    """Return the RMSE and the mean daily error of our panel irradiance `poa`, and of that from DIRINT's DNI, `peer`.

    The truth is the file's own sensor in that plane, or else the transposition of the measured components.
    """
    cos_zenith = np.cos(np.radians(rows.zenith))
    truth = rows.get(f"poa_{site.tilt:g}_{site.azimuth:g}")
    if truth is None:
        truth = tilted(rows, rows.dni, rows.get("dhi", rows.ghi - rows.dni * cos_zenith), site)
    peer_poa = tilted(rows, peer, rows.ghi - peer * cos_zenith, site)
    table = pd.DataFrame({"truth": truth, "ours": poa, "peer": peer_poa}).dropna()
    high_sun = table[rows.zenith[table.index] < _MOST_DAILY_ZENITH]
    solar_dates = (high_sun.index + pd.Timedelta(hours=site.longitude / 15)).date
    days = high_sun.groupby(solar_dates).sum()
    return {
        "poa_rmse": rmse(table.ours - table.truth),
        "dirint_poa_rmse": rmse(table.peer - table.truth),
        "daily_error_pct": round(100 * float((days.ours / days.truth - 1).abs().mean()), 2),
        "dirint_daily_error_pct": round(100 * float((days.peer / days.truth - 1).abs().mean()), 2),
    }


def is_daylight(rows: pd.DataFrame) -> pd.Series:
    """Return which rows have the sun high enough, and GHI bright enough, to be scored."""
    return (rows.zenith < MOST_ZENITH) & (rows.ghi > LEAST_GHI)


def scored_rows(measured: pd.DataFrame, site: argparse.Namespace) -> pd.DataFrame:
    """Return the five-minute intervals that are scored, with their sun and DIRINT's two estimates.

    `dirint_native` is estimated from the file's own rows and then averaged, and `dirint` from the averages.
    """
    step = measured.index.to_series().diff().median()
    native = with_sun(measured.asfreq(step), step, site)
    rows = with_sun(means(native, step).rename(columns={"dirint": "dirint_native"}), max(step, FIVE_MINUTES), site)
    usable = is_daylight(rows) & rows[["dni", "dirint", "dirint_native"]].notna().all(axis=1)
    if "dhi" in rows:
        closure_error = rows.ghi - rows.dni * np.cos(np.radians(rows.zenith)) - rows.dhi
        usable &= closure_error.abs() < np.maximum(0.08 * rows.ghi, 10)
    return rows[usable]


def score(rows: pd.DataFrame, estimates: pd.DataFrame, site: argparse.Namespace) -> dict[str, float]:
    """Return the errors of `estimates` over the intervals from `scored_rows`, beside those of DIRINT at its better.

    The band is scored too if the estimates have one, and the panel if the site has a tilt.
    """
    ours = estimates.reindex(rows.index)
    missing = int(ours.dni.isna().sum())
    ours = ours.fillna(0)
    peer = min(rows.dirint, rows.dirint_native, key=lambda dni: rmse(dni - rows.dni))
    result = {
        "intervals": len(rows),
        "missing": missing,
        "dni_rmse": rmse(ours.dni - rows.dni),
        "dni_bias": round(float((ours.dni - rows.dni).mean()), 1),
        "dirint_dni_rmse": rmse(peer - rows.dni),
    }
    result["ratio"] = round(result["dni_rmse"] / result["dirint_dni_rmse"], 3)
    if "dni_low" in ours and "dni_high" in ours:
        inside = rows.dni.clip(lower=0).between(ours.dni_low, ours.dni_high)
        result["band_coverage_pct"] = round(100 * float(inside.mean()), 1)
        result["band_width"] = round(float((ours.dni_high - ours.dni_low).mean()), 1)
    if site.tilt is not None:
        result |= score_plane(rows, ours.poa_global, peer, site)
    return result


def main() -> None:
    """Score the two files that the command line names, and print the result as JSON."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("measured")
    parser.add_argument("estimates")
    for name in ("latitude", "longitude", "elevation"):
        parser.add_argument(f"--{name}", type=float, required=True)
    parser.add_argument("--tilt", type=float)
    parser.add_argument("--azimuth", type=float, default=180.0)
    site = parser.parse_args()
    print(json.dumps(score(scored_rows(read(site.measured), site), read(site.estimates), site)))


if __name__ == "__main__":
    main()
