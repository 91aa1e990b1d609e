"""An evaluation as tables for a terminal, and as rows for CSV."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from heliolog.config.problems import counted
from heliolog.estimator import Plane
from heliolog.estimator.arrays import Floats
from heliolog.estimator.reddy.procedure import MAX_ZENITH
from heliolog.estimator.separation.models import MODELS, PANEL_MODELS, REDDY

from ..text import number, table
from .evaluation import RATIO_EDGES, ZENITH_EDGES, Errors, Panel, beam_deviation, errors, mean_size, scored, unclosed
from .study import Study

_WHOLE_DAY = 0.9  # of its daylight; and an interval's grace, since sunrise falls anywhere within one
REFERENCES = {
    "sensor": "the panel's sensor",
    "gh_dh_dn": "measured GHI, DHI and DNI",
    "gh_dn": "measured GHI and DNI",
    "gh_dh": "measured GHI and DHI",
}


def key_to(methods: Iterable[str]) -> Iterator[str]:
    """What the methods in a table are."""
    yield "\nMethods"
    models = []
    for name in dict.fromkeys(methods):
        if name in MODELS:
            models.append(name)
        else:
            yield f"  {name}: from {REFERENCES.get(name, 'a cloudless sky')}"
    for source, names in (("GHI alone", set(models) - set(PANEL_MODELS)), ("the panel's sensor", PANEL_MODELS)):
        if found := [name for name in models if name in names]:
            yield f"  {', '.join(found)}: estimated from {source}"


def describe(name: str, plane: Plane) -> str:
    """An array in a few words."""
    angles = {
        "fixed": f"tilt {plane.tilt:g}, azimuth {plane.azimuth:g}",
        "single-axis": f"single axis, tilt {plane.tilt:g}, azimuth {plane.azimuth:g}",
        "tilt": f"tilt tracking, azimuth {plane.azimuth:g}",
        "sun": "following the sun",
    }
    return f"{name} ({angles[plane.tracking]})"


def is_whole(study: Study, power: Floats) -> list[bool]:
    """For each day, whether `power` covers nearly all its daylight."""
    return list(study.hours(power) + study.seconds / 3600 >= _WHOLE_DAY * study.daylight)


def lines(study: Study, panels: Sequence[Panel], *, daily: bool) -> Iterator[str]:
    """The long daily tables first, so that the summaries stay on the screen."""
    for panel in panels if daily else ():
        yield from _daily(panel)
        yield from _table_5(panel)
    for panel in panels:
        yield from _totals(panel)
        yield from _panel_errors(panel)
    if study.components:
        yield from _beam_errors(study)
        if "ghi" in study.measured:
            yield from _chapter_6(study)
        if count := int(unclosed(study).sum()):
            yield f"\nGHI, DHI and DNI disagree by over 8 % in {counted(count, 'interval')}."
            yield "Those count in the energy, but not in RMSE, bias or deviation. If many, check the instruments."
    elif not any(panel.reference for panel in panels):
        yield "\nErrors need a measurement to compare with: a column of DHI, DNI or a panel sensor."
    yield from key_to(name for panel in panels for name in panel.power)


def _daily(panel: Panel) -> Iterator[str]:
    study = panel.study
    columns = [
        [
            number(energy, ".3f") + (" " if whole or np.isnan(energy) else "*")
            for energy, whole in zip(study.daily(power), is_whole(study, power), strict=True)
        ]
        for power in panel.power.values()
    ]
    title = f"Daily energy on {describe(panel.name, panel.plane)}, kWh/m2"
    yield from table(title, ["date", *(f"{name} " for name in panel.power)], zip(study.dates, *columns, strict=True))
    if any(cell.endswith("*") for column in columns for cell in column):
        yield "* Part of the day's daylight has no reading."


def _table_5(panel: Panel) -> Iterator[str]:
    if panel.reddy_reference and REDDY in panel.power:
        rows = [
            [day, number(measured, ".3f"), number(predicted, ".3f"), number(error, "+.1f")]
            for day, measured, predicted, error in zip(panel.study.dates, *panel.table_5(), strict=True)
            if np.isfinite(measured)
        ]
        title = f"Reddy (2010) against {panel.reddy_reference[0]}: daily energy, zenith under 70, kWh/m2"
        yield from table(title, ["date", "measured", "estimated", "error %"], rows)


def _totals(panel: Panel) -> Iterator[str]:
    study = panel.study
    heads = ["method", "kWh/m2", "zenith under 70", "% of daylight", f"% above {panel.reference}"]
    rows = [
        [
            name,
            number(study.energy(power), ".3f"),
            number(study.energy(power, study.sun.zenith < MAX_ZENITH), ".3f"),
            study.coverage(power),
            number(panel.difference(name), "+.1f"),
        ][: 5 if panel.reference else 4]
        for name, power in panel.power.items()
    ]
    span = f"{study.dates[0]} to {study.dates[-1]}, {counted(len(study.dates), 'day')}"
    span += f" and {len(study.absent):,} without readings" * bool(study.absent)
    return table(f"Total energy on {describe(panel.name, panel.plane)}, {span}", heads[: len(rows[0])], rows)


def _panel_errors(panel: Panel) -> Iterator[str]:
    if panel.reference is None or panel.reddy_reference is None:
        return
    rows, fit = [], scored(panel.study)
    for name in filter(panel.is_judged, panel.study.models):
        found = errors(panel.power[name], panel.power[panel.reference], fit)
        rows.append([name, found.count, *_cells(found), mean_size(panel.daily_errors(name))])
    if rows:
        title = f"Irradiance on {panel.name} against {panel.reference}, W/m2"
        yield from table(title, ["model", "intervals", "RMSE", "bias", "mean daily error %"], rows)
    if REDDY in panel.power and np.isfinite(mean := mean_size(panel.table_5()[2])):
        yield f"\nMean error of daily energy, reddy against {panel.reddy_reference[0]}: {mean:.1f} % (Reddy had 2.4 %)"


def _beam_errors(study: Study) -> Iterator[str]:
    assert study.components is not None
    rows, fit = [], scored(study)
    for name, sky in study.models.items():
        dni, dhi = errors(sky.dni, study.components.dni, fit), errors(sky.dhi, study.components.dhi, fit)
        rows.append([name, dni.count, *_cells(dni), *_cells(dhi)])
    heads = ["model", "intervals", "DNI RMSE", "DNI bias", "DHI RMSE", "DHI bias"]
    return table("Beam and diffuse against the measurements, W/m2", heads, rows)


def _cells(found: Errors) -> list[str]:
    return [number(found.rmse), number(found.bias, "+.1f")]


def _chapter_6(study: Study) -> Iterator[str]:
    rows = [
        [f"{low}-{high}", *(f"{number(mean, '+.1f')} ({count})" if count else "-" for mean, count in cells)]
        for (low, high), cells in zip(pairwise(ZENITH_EDGES), beam_deviation(study), strict=True)
    ]
    title = f"Deviation of the {study.settings.clear_sky} beam from GHI - DHI, mean % (intervals)"
    return table(title, ["zenith \\ DHI/GHI", *(f"{low}-{high} %" for low, high in pairwise(RATIO_EDGES))], rows)


def daily_columns(panel: Panel) -> dict[str, list[str]]:
    """A CSV cell for each day: every method's kWh/m2, whole and under 70 degrees, its hours of data, and table 5."""
    study = panel.study
    columns = {"daylight_hours": (study.daylight, ".2f")}
    for name, power in panel.power.items():
        columns[name] = study.daily(power), ".4f"
        columns[f"{name}_under_70"] = study.daily(power, study.sun.zenith < MAX_ZENITH), ".4f"
        columns[f"{name}_hours"] = study.hours(power), ".2f"
    if panel.reddy_reference and REDDY in panel.power:
        measured, predicted, error = panel.table_5()
        columns |= {"e_meas": (measured, ".4f"), "e_pred": (predicted, ".4f"), "error_percent": (error, ".2f")}
    return {name: [number(value, form, "") for value in values] for name, (values, form) in columns.items()}
