"""Corrections, applied as the rows are read. Each acts on the result of those made before it."""

from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from heliolog.estimator import Site
from heliolog.estimator.arrays import Floats, Ints, Mask
from heliolog.estimator.geometry.sun import Sun, solar_position
from heliolog.estimator.sensors.limits import BRIGHTEST, Component, is_fit, out_of_limits

from ..archive.store import Reader
from ..archive.store.reader import FOREVER
from ..messages import Correction
from .rows import CORRECTED, HIGH, IMPOSSIBLE, STD, VALUE, Column, Key, Rows

_ROLES: dict[str, Component] = {"ghi": "ghi", "dhi": "dhi", "dni": "dni"}  # any other has a plane's limits


def all_corrections(store: Reader) -> list[Correction]:
    """Every one, withdrawals too, in the order of their making."""
    return store.after(Correction, 0, FOREVER)


def in_force(corrections: Sequence[Correction]) -> list[Correction]:
    """Those that have not been withdrawn."""
    withdrawn = {each.withdraws for each in corrections}
    return [each for each in corrections if each.action != "withdraw" and each.seq not in withdrawn]


def with_former_names(names: Collection[str], corrections: Sequence[Correction]) -> set[str]:
    """The channels that must be read to have `names`."""
    wanted = set(names)
    for each in reversed(corrections):
        if each.renamed_to in wanted:
            wanted.add(each.channel)
    return wanted


def covers(correction: Correction, start: Ints | int, end: Ints | int) -> Any:
    """The rows whose middle is in its span. An exclusion takes every row that it touches."""
    if correction.action == "exclude":
        return (end > correction.start) & (start < correction.end)
    return (start + end > 2 * correction.start) & (start + end <= 2 * correction.end)


def factors(correction: Correction, middle: Floats | float) -> Floats:
    """Its factor at these times. A drift runs in a straight line from the span's start to its end."""
    last = correction.factor if correction.end_factor is None else correction.end_factor
    return np.asarray(np.interp(middle, (correction.start, correction.end), (correction.factor, last)))


def corrected(rows: Rows, corrections: Sequence[Correction], site: Site) -> Rows:
    """`rows` under corrections that are in force. A column that none touches is the same object."""
    columns = dict(rows.columns)
    middle = (rows.start + rows.end) / 2
    for correction in corrections:
        if not len(rows) or correction.end <= rows.start[0] or correction.start >= rows.end[-1]:
            continue
        within = covers(correction, rows.start, rows.end)
        for key in [key for key in columns if key.name == correction.channel]:
            column = columns[key]
            if not (touched := within & column.present).any():
                continue
            gone = Column(Column.empty(len(rows)).values, np.full(len(rows), CORRECTED))
            changed = _scaled(key, column, correction, middle) if correction.action == "scale" else gone
            columns[key] = changed.where(touched, column)
            if correction.action == "scale" and key.is_irradiance:
                _judge_again(key, columns[key], touched, middle, site)
            if correction.renamed_to:
                new = key._replace(name=correction.renamed_to)
                kept = columns.get(new) or Column.empty(len(rows))
                columns[new] = Column(column.values, column.state | CORRECTED).where(touched & ~kept.present, kept)
    return Rows(rows.start, rows.end, columns)


def _scaled(key: Key, column: Column, correction: Correction, middle: Floats) -> Column:
    values, factor = column.values.copy(), factors(correction, middle)
    values[VALUE : HIGH + 1] = values[VALUE : HIGH + 1] * factor + correction.offset
    values[STD] *= factor
    if key.kind == "direction":
        values[VALUE : HIGH + 1] %= 360
    return Column(values, column.state | CORRECTED)


def _judge_again(key: Key, column: Column, touched: Mask, middle: Floats, site: Site) -> None:
    doubted = column.state & IMPOSSIBLE != 0
    for row in np.flatnonzero(touched & (doubted | (np.abs(column.values[: HIGH + 1]) > BRIGHTEST).any(axis=0))):
        possible = is_possible(key.name, column.values[: HIGH + 1, row], doubted[row], middle[row], site)
        column.state[row] = column.state[row] & ~IMPOSSIBLE | IMPOSSIBLE * (not possible)


def is_possible(name: str, values: Floats, doubted: bool, middle: float, site: Site) -> bool:
    """Of an irradiance's corrected mean, lowest and highest. Mending a tenfold gain makes doubted values fit again."""
    if (np.abs(values) > BRIGHTEST).any():
        return False
    if not doubted:
        return True
    zenith, extra = _sun(int(middle) // 60, site)
    role = _ROLES.get(name, "poa")
    return is_fit(values[0], [out_of_limits(role, float(values[0]), zenith, extra) or ""])


@lru_cache(maxsize=4)
def _sun_of_day(day: int, site: Site) -> Sun:
    return solar_position(day * 86400 + np.arange(30.0, 86400, 60), site)


def _sun(minute: int, site: Site) -> tuple[float, float]:
    sun = _sun_of_day(minute // 1440, site)
    return float(sun.zenith[minute % 1440]), float(sun.extra[minute % 1440])
