"""Settle whether 03/04/05 is in March or in April, and of which year."""

from collections.abc import Collection, Sequence

import numpy as np

from heliolog.config.errors import UserError
from heliolog.estimator.arrays import Ints

from ..parsing.stamps import DAY, INVALID, written
from ..rows.table import Table

_WORDS = {"mdy": "month first", "dmy": "day first", "ymd": "year first"}


def settle_dates(tables: Sequence[Table], asked: str | None) -> list[Ints]:
    """Each table's times. A file that cannot tell its own order follows files of the same layout."""
    doubtful = [table for table in tables if table.stamps.ambiguous]
    possible = {id(table): [asked] if asked else _possible(table) for table in doubtful}
    if len({tuple(each.layout.columns) for each in doubtful}) == 1:
        common = [order for order in _WORDS if all(order in orders for orders in possible.values())]
        possible = {key: _likeliest(doubtful, common) for key in possible} if common and tables[1:] else possible
    times = []
    for table in tables:
        if id(table) not in possible:
            if asked is None:
                _refuse_swapped(table)
            times.append(table.stamps.month_first)
            continue
        order, *others = _likeliest([table], possible[id(table)])
        time = table.stamps.readings[order]
        if differing := [each for each in others if not np.array_equal(table.stamps.readings[each], time)]:
            raise _undecided(table, [order, *differing])
        because = "--date-order says" if asked else "the others are"
        if np.any(time == INVALID):
            raise UserError(
                f"{table.path}: the date on line {table.lines[np.argmax(time == INVALID)]} cannot be {_WORDS[order]}, "
                f"as {because}; write every date in one order of day and month"
            )
        if asked and (better := _better_than(asked, table)):
            raise UserError(
                f"{table.path}: read {_WORDS[asked]}, as {because}, each day lands in another month or year, but "
                f"{_WORDS[better]} they follow one another; give --date-order {better}"
            )
        table.notes.append(f"dates are read {_WORDS[order]}")
        times.append(time)
    return times


def _refuse_swapped(table: Table) -> None:
    """Dates can be plain and still have day and month swapped, as a spreadsheet does to a month's first twelve."""
    time = table.stamps.month_first
    if len(time) < 2 or np.diff(time).max() < 27 * DAY:
        return
    rows = np.flatnonzero(np.diff(time // DAY, prepend=-1))
    days = (time[rows] // DAY).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    in_month = (days - months).astype(np.int64)
    leaps = np.flatnonzero((np.diff(months).astype(np.int64) == 1) & (np.diff(in_month) == 0) & (in_month[1:] < 12))
    if len(leaps) >= max(len(rows) / 5, 2) and len(time) > len(rows):
        raise UserError(
            f"{table.path}: each day is followed by the same day of the next month, first on line "
            f"{table.lines[rows[leaps[0] + 1]]}, as if day and month were swapped; fix the dates, or if they are "
            "right, say so by giving any --date-order"
        )


def _undecided(table: Table, orders: Sequence[str]) -> UserError:
    readings = table.stamps.readings
    row = int(np.argmax(readings[orders[0]] != readings[orders[1]]))
    dates = " or ".join(written(readings[each][row])[:10] for each in orders)
    return UserError(
        f"{table.path}: the date on line {table.lines[row]} could be {dates}, as nothing tells the order of its "
        f"parts; give --date-order with {' or '.join(orders)}, whichever it is"
    )


def _possible(table: Table) -> list[str]:
    """The orders that the table's own dates and heading allow."""
    impossible = {order: int(np.count_nonzero(time == INVALID)) for order, time in table.stamps.readings.items()}
    orders = [order for order, count in impossible.items() if count == min(impossible.values())]
    # A few impossible dates may be slips of the hand, and must not turn all the others around.
    nearly = [order for order, count in impossible.items() if count < len(table.lines) / 10]
    if len(nearly) > len(orders) and len(unbroken := _most_midnights([table], nearly)) == 1:
        return unbroken
    stated = table.layout.date_order or next(
        filter(None, (each.date_order for each in table.choice.time.values())), None
    )
    if stated is None and table.stamps.dotted and _likeliest([table], orders) != ["ymd"]:
        stated = "dmy"
    return [stated] if stated in orders else orders


def _likeliest(tables: Sequence[Table], orders: Collection[str]) -> list[str]:
    """Those in which the rows run on through most midnights, and do not leap from year to year."""
    orders = _most_midnights(tables, orders)
    spans = {order: int(np.ptp(time)) for order in orders if len(time := _times(tables, order))}
    shortest = min(spans.values(), default=0)
    return [order for order in orders if spans.get(order, 0) < max(360 * DAY, 10 * shortest)]


def _most_midnights(tables: Sequence[Table], orders: Collection[str]) -> list[str]:
    if len(orders) == 1:
        return list(orders)
    midnights = {}
    for order in orders:
        time = _times(tables, order)
        midnights[order] = int(np.count_nonzero((np.diff(time // DAY) == 1) & (np.diff(time) <= 7200)))
    return [order for order, count in midnights.items() if count == max(midnights.values())]


def _times(tables: Sequence[Table], order: str) -> Ints:
    time = np.concatenate([table.stamps.readings[order] for table in tables])
    return np.sort(time[time != INVALID])


def _better_than(asked: str, table: Table) -> str | None:
    """The order in which three or more days follow one another, where `asked` scatters them all."""

    def steps(order: str) -> Ints:
        return np.asarray(np.diff(np.unique(table.stamps.readings[order] // DAY)), np.int64)

    if len(steps(asked)) < 2 or steps(asked).min() < 28:
        return None
    whole = [order for order, time in table.stamps.readings.items() if np.all(time != INVALID)]
    best = _most_midnights([table], whole)
    return best[0] if len(best) == 1 and np.all(steps(best[0]) == 1) else None
