"""Writes the results of the tests in `scoring` as Markdown tables.

A site with several files gets their mean, and each site counts once in a mean.
"""

import pandas as pd

from .scoring import COMPARED, COMPARED_AT_TIMINGS, GAINS, Row

_TITLES_BY_KIND = {"minutes": "One-minute sites", "other": "Shorter or coarser files", "short": "Under a month"}

_Columns = dict[str, tuple[pd.Series, str]]  # each column's values and their format, by its heading


def report(rows: list[Row]) -> str:
    """Return every table that the results can fill, each under its heading."""
    by_test = _split_by(pd.DataFrame(rows), "test")
    by_kind = _split_by(by_test["main"], "kind") if "main" in by_test else {}
    tables = {title: _models_table(by_kind[kind]) for kind, title in _TITLES_BY_KIND.items() if kind in by_kind}
    if "minutes" in by_kind and "gain" in by_test:
        tables["Panel energy and sensor gain"] = _panel_table(by_kind["minutes"], by_test["gain"])
    if "within" in by_test:
        tables["Within the minute"] = _instruments_table(by_test["within"])
    if "timing" in by_test:
        tables["Other timings"] = _timings_table(by_test["timing"])
    if "sensor" in by_test:
        tables["Tilted sensors"] = _tilted_sensors_table(by_test["sensor"])
    return "\n".join(f"## {title}\n\n{text}\n" for title, text in tables.items())


def _split_by(rows: pd.DataFrame, column: str) -> dict[str, pd.DataFrame]:
    """Return the rows that have each value of a column."""
    return dict(list(rows.groupby(column)))


def _by_place(rows: pd.DataFrame, column: str, model: str | None = None) -> pd.Series:
    """Return a column's mean at each place, for one model if given, followed by the mean of the places."""
    if model:
        rows = rows[rows.model == model]
    means = rows.groupby("place")[column].mean()
    titled = means.rename(lambda place: place.replace("_", " ").title())
    return pd.concat([titled, pd.Series({"Mean": means.mean()})])


def _by_timing(rows: pd.DataFrame, column: str, model: str) -> pd.Series:
    """Return a column's mean over the places for one model, at each timing."""
    by_place = rows[rows.model == model].groupby(["timing", "place"], sort=False)[column].mean()
    return by_place.groupby("timing", sort=False).mean()


def _models_table(rows: pd.DataFrame) -> str:
    """Tabulate by site each model's RMSE as a share of DIRINT's, and the RMSE, bias and band of `learned`."""
    columns = {"DIRINT RMSE": (_by_place(rows, "dirint_dni_rmse"), ".1f")}
    for model in reversed(COMPARED):
        columns[f"`{model}`"] = (_by_place(rows, "ratio", model), ".3f")
    columns["RMSE"] = (_by_place(rows, "dni_rmse", "learned"), ".1f")
    columns["Bias"] = (_by_place(rows, "dni_bias", "learned"), "+.1f")
    columns["In band, %"] = (_by_place(rows, "band_coverage_pct", "learned"), ".1f")
    return _markdown("Site", columns)


def _panel_table(rows: pd.DataFrame, gains: pd.DataFrame) -> str:
    """Tabulate by site each model's daily error in panel energy, and `learned` against DIRINT with a wrong gain."""
    columns = {"DIRINT": (_by_place(rows, "dirint_daily_error_pct", "learned"), ".2f")}
    for model in reversed(COMPARED):
        columns[f"`{model}`"] = (_by_place(rows, "daily_error_pct", model), ".2f")
    for gain in GAINS:
        columns[f"GHI x {gain}"] = (_by_place(gains[gains.gain == gain], "ratio"), ".3f")
    return _markdown("Site", columns)


def _instruments_table(rows: pd.DataFrame) -> str:
    """Tabulate by instrument the RMSE with each minute's extremes as a share of that without, and the errors left."""
    ratios = rows.pivot_table("ratio", "instrument", "place", sort=False)
    means = rows.groupby("instrument", sort=False)[["dni_rmse", "dni_bias", "band_coverage_pct"]].mean()
    columns = {place.title(): (ratios[place], ".3f") for place in ratios}
    columns["Mean"] = (ratios.mean(axis=1), ".3f")
    columns["RMSE"] = (means.dni_rmse, ".1f")
    columns["Bias"] = (means.dni_bias, "+.1f")
    columns["In band, %"] = (means.band_coverage_pct, ".1f")
    return _markdown("Instrument", columns)


def _timings_table(rows: pd.DataFrame) -> str:
    """Tabulate by the lengths of row and interval each model's RMSE, and the band's coverage of `learned`."""
    columns = {f"`{model}`": (_by_timing(rows, "dni_rmse", model), ".1f") for model in reversed(COMPARED_AT_TIMINGS)}
    columns["In band, %"] = (_by_timing(rows, "band_coverage_pct", "learned"), ".1f")
    return _markdown("Row / interval, minutes", columns)


def _tilted_sensors_table(rows: pd.DataFrame) -> str:
    """Tabulate the RMSE and the daily error of DIRINT and `learned` against each tilted sensor."""
    labels = rows.file.str.replace("_", " ").str.title() + ", " + rows.plane
    rows = rows.set_index(labels).sort_index()
    columns = {
        "DIRINT RMSE": (rows.dirint_poa_rmse, ".1f"),
        "`learned` RMSE": (rows.poa_rmse, ".1f"),
        "DIRINT daily, %": (rows.dirint_daily_error_pct, ".2f"),
        "`learned` daily, %": (rows.daily_error_pct, ".2f"),
    }
    return _markdown("File, tilt/azimuth", columns)


def _markdown(corner: str, columns: _Columns) -> str:
    """Lay columns out as a Markdown table, with a row for each label of the first. `corner` heads the labels."""
    lines = [[corner, *columns], ["---", *["--:"] * len(columns)]]
    first_values, _ = next(iter(columns.values()))
    for label in first_values.index:
        lines.append([label, *(format(values[label], form) for values, form in columns.values())])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
