"""Writes an evaluation as tables for a terminal, and as columns for CSV."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from heliolog.config.problems import counted
from heliolog.config.times import HOUR
from heliolog.estimator import Plane
from heliolog.estimator.arrays import Floats
from heliolog.estimator.reddy.procedure import MAX_ZENITH
from heliolog.estimator.separation.models import MODELS, PANEL_MODELS, REDDY

from ..text import number, table
from .evaluation import (
    DIFFUSE_PERCENT_EDGES,
    ZENITH_EDGES,
    Errors,
    Panel,
    beam_deviation,
    fails_closure,
    is_scored,
    mean_absolute,
    measure_errors,
)
from .study import Study

_WHOLE_DAY_SHARE = 0.9  # of its daylight
MEASURED_SOURCES = {  # by method
    "sensor": "the panel's sensor",
    "gh_dh_dn": "measured GHI, DHI and DNI",
    "gh_dn": "measured GHI and DNI",
    "gh_dh": "measured GHI and DHI",
}


def explain_methods(methods: Iterable[str]) -> Iterator[str]:
    """Yield the lines of a key that says what each method of a table is worked out from."""
    yield "\nMethods"
    models = []
    for name in dict.fromkeys(methods):
        if name in MODELS:
            models.append(name)
        else:
            yield f"  {name}: from {MEASURED_SOURCES.get(name, 'a cloudless sky')}"
    if ghi_models := [name for name in models if name not in PANEL_MODELS]:
        yield f"  {', '.join(ghi_models)}: estimated from GHI alone"
    if panel_models := [name for name in models if name in PANEL_MODELS]:
        yield f"  {', '.join(panel_models)}: estimated from the panel's sensor"


def describe_array(name: str, plane: Plane) -> str:
    """Return an array's name with its mounting in brackets, such as "main (tilt 30, azimuth 180)"."""
    mountings = {
        "fixed": f"tilt {plane.tilt:g}, azimuth {plane.azimuth:g}",
        "single-axis": f"single axis, tilt {plane.tilt:g}, azimuth {plane.azimuth:g}",
        "tilt": f"tilt tracking, azimuth {plane.azimuth:g}",
        "sun": "following the sun",
    }
    return f"{name} ({mountings[plane.tracking]})"


def is_whole_day(study: Study, irradiance: Floats) -> list[bool]:
    """Tell for each day whether an irradiance is known in at least 90 % of its daylight."""
    grace = study.seconds / HOUR  # one interval, since sunrise falls anywhere within one
    return list(study.hours_with_value(irradiance) + grace >= _WHOLE_DAY_SHARE * study.daylight_hours)


def evaluation_lines(study: Study, panels: Sequence[Panel], *, daily: bool) -> Iterator[str]:
    """Yield all the lines that `heliolog evaluate` prints.

    The long tables by day, if `daily` asks for them, come first, so that the summaries stay on the screen.
    """
    if daily:
        for panel in panels:
            yield from _daily_energy_table(panel)
            yield from _reddy_daily_table(panel)
    for panel in panels:
        yield from _total_energy_table(panel)
        yield from _panel_error_table(panel)
    if study.components:
        yield from _component_error_table(study)
        if "ghi" in study.measured:
            yield from _beam_deviation_table(study)
        if count := int(fails_closure(study).sum()):
            yield f"\nGHI, DHI and DNI disagree by over 8 % in {counted(count, 'interval')}."
            yield "Those count in the energy, but not in RMSE, bias or deviation. If many, check the instruments."
    elif not any(panel.reference_method for panel in panels):
        yield "\nErrors need a measurement to compare with: a column of DHI, DNI or a panel sensor."
    yield from explain_methods(name for panel in panels for name in panel.irradiance)


def _daily_energy_table(panel: Panel) -> Iterator[str]:
    """Yield the table of each day's energy on a panel by each method."""
    study = panel.study
    columns = [_daily_energy_cells(study, irradiance) for irradiance in panel.irradiance.values()]
    title = f"Daily energy on {describe_array(panel.name, panel.plane)}, kWh/m2"
    headings = ["date", *(f"{name} " for name in panel.irradiance)]
    yield from table(title, headings, zip(study.dates, *columns, strict=True))
    if any(cell.endswith("*") for column in columns for cell in column):
        yield "* Part of the day's daylight has no reading."


def _daily_energy_cells(study: Study, irradiance: Floats) -> list[str]:
    """Format each day's energy in kWh/m2, with a star if part of the day's daylight has no value."""
    cells = []
    for energy, is_whole in zip(study.daily_energy(irradiance), is_whole_day(study, irradiance), strict=True):
        mark = " " if is_whole or np.isnan(energy) else "*"
        cells.append(number(energy, ".3f") + mark)
    return cells


def _reddy_daily_table(panel: Panel) -> Iterator[str]:
    """Yield table 5 of Reddy (2010), each day's measured and estimated energy, if the panel has both."""
    if not panel.reddy_reference or REDDY not in panel.irradiance:
        return
    rows = [
        [day, number(measured, ".3f"), number(estimated, ".3f"), number(error, "+.1f")]
        for day, measured, estimated, error in zip(panel.study.dates, *panel.compare_reddy_by_day(), strict=True)
        if np.isfinite(measured)
    ]
    title = f"Reddy (2010) against {panel.reddy_reference.description}: daily energy, zenith under 70, kWh/m2"
    yield from table(title, ["date", "measured", "estimated", "error %"], rows)


def _total_energy_table(panel: Panel) -> Iterator[str]:
    """Yield the table of each method's total energy on a panel, its coverage, and its excess over any reference."""
    study = panel.study
    headings = ["method", "kWh/m2", "zenith under 70", "% of daylight"]
    if panel.reference_method:
        headings.append(f"% above {panel.reference_method}")
    rows = []
    for name, irradiance in panel.irradiance.items():
        row = [
            name,
            number(study.energy(irradiance), ".3f"),
            number(study.energy(irradiance, study.sun.zenith < MAX_ZENITH), ".3f"),
            study.coverage(irradiance),
        ]
        if panel.reference_method:
            row.append(number(panel.energy_error_percent(name), "+.1f"))
        rows.append(row)
    days = f"{study.dates[0]} to {study.dates[-1]}, {counted(len(study.dates), 'day')}"
    if study.missing_dates:
        days += f" and {len(study.missing_dates):,} without readings"
    yield from table(f"Total energy on {describe_array(panel.name, panel.plane)}, {days}", headings, rows)


def _panel_error_table(panel: Panel) -> Iterator[str]:
    """Yield the table of each model's error on a panel, and then the mean daily error of Reddy's model.

    Nothing is yielded for a panel without a measurement to compare with.
    """
    if panel.reference_method is None or panel.reddy_reference is None:
        return
    scored = is_scored(panel.study)
    rows = []
    for name in filter(panel.can_judge, panel.study.models):
        errors = measure_errors(panel.irradiance[name], panel.irradiance[panel.reference_method], scored)
        rows.append([name, errors.count, *_error_cells(errors), mean_absolute(panel.daily_error_percent(name))])
    if rows:
        title = f"Irradiance on {panel.name} against {panel.reference_method}, W/m2"
        yield from table(title, ["model", "intervals", "RMSE", "bias", "mean daily error %"], rows)
    if REDDY in panel.irradiance:
        mean_error = mean_absolute(panel.compare_reddy_by_day().error_percent)
        if np.isfinite(mean_error):
            reference = panel.reddy_reference.description
            yield f"\nMean error of daily energy, reddy against {reference}: {mean_error:.1f} % (Reddy had 2.4 %)"


def _component_error_table(study: Study) -> Iterator[str]:
    """Yield the table of each model's errors in DNI and DHI against the measured ones."""
    assert study.components is not None
    scored = is_scored(study)
    rows = []
    for name, sky in study.models.items():
        dni_errors = measure_errors(sky.dni, study.components.dni, scored)
        dhi_errors = measure_errors(sky.dhi, study.components.dhi, scored)
        rows.append([name, dni_errors.count, *_error_cells(dni_errors), *_error_cells(dhi_errors)])
    headings = ["model", "intervals", "DNI RMSE", "DNI bias", "DHI RMSE", "DHI bias"]
    yield from table("Beam and diffuse against the measurements, W/m2", headings, rows)


def _error_cells(errors: Errors) -> list[str]:
    """Format an RMSE and a bias as two cells of a table."""
    return [number(errors.rmse), number(errors.bias, "+.1f")]


def _beam_deviation_table(study: Study) -> Iterator[str]:
    """Yield the table of the clear-sky beam's deviation by zenith and diffuse fraction, as in Reddy's chapter 6."""
    rows = []
    for (low, high), deviations in zip(pairwise(ZENITH_EDGES), beam_deviation(study), strict=True):
        cells = [f"{number(mean, '+.1f')} ({count})" if count else "-" for mean, count in deviations]
        rows.append([f"{low}-{high}", *cells])
    title = f"Deviation of the {study.settings.clear_sky} beam from GHI - DHI, mean % (intervals)"
    bands = [f"{low}-{high} %" for low, high in pairwise(DIFFUSE_PERCENT_EDGES)]
    yield from table(title, ["zenith \\ DHI/GHI", *bands], rows)


def daily_columns(panel: Panel) -> dict[str, list[str]]:
    """Return a panel's columns of CSV by heading, each with a cell for every day.

    Each method has its energy in kWh/m2, its energy under 70 degrees of zenith, and its hours of data. The figures of
    Reddy's table 5 follow, if they can be worked out.
    """
    study = panel.study
    columns = {"daylight_hours": _csv_cells(study.daylight_hours, ".2f")}
    for name, irradiance in panel.irradiance.items():
        columns[name] = _csv_cells(study.daily_energy(irradiance), ".4f")
        columns[f"{name}_under_70"] = _csv_cells(study.daily_energy(irradiance, study.sun.zenith < MAX_ZENITH), ".4f")
        columns[f"{name}_hours"] = _csv_cells(study.hours_with_value(irradiance), ".2f")
    if panel.reddy_reference and REDDY in panel.irradiance:
        comparison = panel.compare_reddy_by_day()
        columns["e_meas"] = _csv_cells(comparison.measured, ".4f")
        columns["e_pred"] = _csv_cells(comparison.estimated, ".4f")
        columns["error_percent"] = _csv_cells(comparison.error_percent, ".2f")
    return columns


def _csv_cells(values: Floats, form: str) -> list[str]:
    """Format numbers by a specification such as ".2f". One that is not known becomes an empty cell."""
    return [number(value, form, missing="") for value in values]
