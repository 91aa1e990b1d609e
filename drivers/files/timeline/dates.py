"""Settle whether 03/04/05 is in March or in April, and of which year.

Such dates have been parsed in every order: `mdy`, `dmy` and `ymd`. The orders are narrowed down by this evidence:

1. An order in which more of the dates are impossible is out.
2. The format or the heading may state the order, and nobody writes dates with dots month first.
3. In the right order the rows run on through midnight into the next day, and do not leap from year to year.

If orders that give different times are left, the user is asked for `--date-order`.
"""

from collections.abc import Collection, Sequence

import numpy as np

from heliolog.config.errors import UserError
from heliolog.config.times import DAY, HOUR
from heliolog.estimator.arrays import Ints

from ..parsing.stamps import INVALID, written_date
from ..rows.table import Table

_ORDER_WORDS = {"mdy": "month first", "dmy": "day first", "ymd": "year first"}
_SHORTEST_MONTH_DAYS = 28
_LONGEST_STEP_OVER_MIDNIGHT = 2 * HOUR
_ALMOST_A_YEAR = 360 * DAY


def settle_dates(tables: Sequence[Table], asked: str | None) -> list[Ints]:
    """Return each table's times on its own clock, with its dates read in the `asked` order or else the evident one.

    A file that cannot tell its own order follows files with the same columns. Raises UserError if a doubt remains.
    """
    doubtful = [table for table in tables if table.stamps.ambiguous]
    orders = {id(table): [asked] if asked else _possible_orders(table) for table in doubtful}
    same_columns = len({tuple(table.layout.columns) for table in doubtful}) == 1
    if same_columns and len(tables) > 1:
        common = [order for order in _ORDER_WORDS if all(order in possible for possible in orders.values())]
        if common:
            orders = dict.fromkeys(orders, _likeliest_orders(doubtful, common))

    times = []
    for table in tables:
        if id(table) in orders:
            times.append(_read_in_one_order(table, orders[id(table)], asked))
            continue
        if asked is None:
            _refuse_swapped(table)
        times.append(table.stamps.month_first)
    return times


def _read_in_one_order(table: Table, orders: Collection[str], asked: str | None) -> Ints:
    """Return a table's times in the likeliest of some orders, and note which that is.

    Raises UserError if another order is as likely, if a date is impossible in it, or if `asked` is plainly wrong.
    """
    order, *as_likely = _likeliest_orders([table], orders)
    readings = table.stamps.readings
    time = readings[order]
    if rivals := [other for other in as_likely if not np.array_equal(readings[other], time)]:
        raise _undecided_error(table, [order, *rivals])
    reason = "--date-order says" if asked else "the others are"
    if np.any(time == INVALID):
        line = table.lines[np.argmax(time == INVALID)]
        raise UserError(
            f"{table.path}: the date on line {line} cannot be {_ORDER_WORDS[order]}, as {reason}; "
            "write every date in one order of day and month"
        )
    if asked and (better := _better_order(table, asked)):
        raise UserError(
            f"{table.path}: read {_ORDER_WORDS[asked]}, as {reason}, each day lands in another month or year, but "
            f"{_ORDER_WORDS[better]} they follow one another; give --date-order {better}"
        )
    table.notes.append(f"dates are read {_ORDER_WORDS[order]}")
    return time


def _refuse_swapped(table: Table) -> None:
    """Raise UserError if plain dates keep leaping to the same day of the next month.

    A spreadsheet does that to the first twelve days of a month, when it swaps day and month and saves the result.
    """
    time = table.stamps.month_first
    if len(time) < 2 or np.diff(time).max() < (_SHORTEST_MONTH_DAYS - 1) * DAY:
        return
    first_rows = np.flatnonzero(np.diff(time // DAY, prepend=-1))  # of each day
    days = (time[first_rows] // DAY).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    days_into_month = (days - months).astype(np.int64)
    to_next_month = np.diff(months).astype(np.int64) == 1
    to_same_day = np.diff(days_into_month) == 0
    could_be_a_month = days_into_month[1:] < 12
    leaps = np.flatnonzero(to_next_month & to_same_day & could_be_a_month)
    has_several_rows_a_day = len(time) > len(first_rows)
    if len(leaps) >= max(len(first_rows) / 5, 2) and has_several_rows_a_day:
        raise UserError(
            f"{table.path}: each day is followed by the same day of the next month, first on line "
            f"{table.lines[first_rows[leaps[0] + 1]]}, as if day and month were swapped; fix the dates, or if they "
            "are right, say so by giving any --date-order"
        )


def _undecided_error(table: Table, orders: Sequence[str]) -> UserError:
    """Return the error that shows a date which the orders read differently, and asks for `--date-order`."""
    readings = table.stamps.readings
    row = int(np.argmax(readings[orders[0]] != readings[orders[1]]))
    dates = " or ".join(written_date(readings[order][row]) for order in orders)
    return UserError(
        f"{table.path}: the date on line {table.lines[row]} could be {dates}, as nothing tells the order of its "
        f"parts; give --date-order with {' or '.join(orders)}, whichever it is"
    )


def _possible_orders(table: Table) -> list[str]:
    """Return the orders that a table's own dates, format and heading allow."""
    impossible = {order: int(np.count_nonzero(time == INVALID)) for order, time in table.stamps.readings.items()}
    orders = [order for order, count in impossible.items() if count == min(impossible.values())]
    # A few impossible dates may be slips of the hand, and must not turn all the others around.
    nearly_possible = [order for order, count in impossible.items() if count < len(table.lines) / 10]
    if len(nearly_possible) > len(orders):
        continuous = _most_continuous_orders([table], nearly_possible)
        if len(continuous) == 1:
            return continuous
    in_heading = next((column.date_order for column in table.choice.time.values() if column.date_order), None)
    stated = table.layout.date_order or in_heading
    if stated is None and table.stamps.dotted and _likeliest_orders([table], orders) != ["ymd"]:
        stated = "dmy"
    if stated is not None and stated in orders:
        return [stated]
    return orders


def _likeliest_orders(tables: Sequence[Table], orders: Collection[str]) -> list[str]:
    """Return the orders in which the rows run on through the most midnights, and do not leap from year to year.

    An order leaps if it spreads the rows over a year or more, and over ten times as long as another order does.
    """
    orders = _most_continuous_orders(tables, orders)
    spans = {}
    for order in orders:
        time = _sorted_valid_times(tables, order)
        if len(time):
            spans[order] = int(np.ptp(time))
    too_long = max(_ALMOST_A_YEAR, 10 * min(spans.values(), default=0))
    return [order for order in orders if spans.get(order, 0) < too_long]


def _most_continuous_orders(tables: Sequence[Table], orders: Collection[str]) -> list[str]:
    """Return the orders in which the rows most often step over a midnight within two hours."""
    if len(orders) == 1:
        return list(orders)
    midnights = {}
    for order in orders:
        time = _sorted_valid_times(tables, order)
        crosses_midnight = (np.diff(time // DAY) == 1) & (np.diff(time) <= _LONGEST_STEP_OVER_MIDNIGHT)
        midnights[order] = int(np.count_nonzero(crosses_midnight))
    return [order for order, count in midnights.items() if count == max(midnights.values())]


def _sorted_valid_times(tables: Sequence[Table], order: str) -> Ints:
    """Return the times of all the tables that are possible in one order, sorted."""
    time = np.concatenate([table.stamps.readings[order] for table in tables])
    return np.sort(time[time != INVALID])


def _better_order(table: Table, asked: str) -> str | None:
    """Return the order in which a table's three or more days follow one another, if `asked` puts them months apart."""
    asked_steps = _steps_between_days(table, asked)
    if len(asked_steps) < 2 or asked_steps.min() < _SHORTEST_MONTH_DAYS:
        return None
    possible = [order for order, time in table.stamps.readings.items() if np.all(time != INVALID)]
    best = _most_continuous_orders([table], possible)
    if len(best) == 1 and np.all(_steps_between_days(table, best[0]) == 1):
        return best[0]
    return None


def _steps_between_days(table: Table, order: str) -> Ints:
    """Return the number of days from each of a table's distinct dates to the next, read in one order."""
    return np.asarray(np.diff(np.unique(table.stamps.readings[order] // DAY)), np.int64)
