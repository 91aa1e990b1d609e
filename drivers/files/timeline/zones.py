"""Convert times from a file's clock to UTC.

A cell that states its own zone is in UTC already. For the others the zone comes from the format, `--timezone`, or the
heading. It is never guessed: without one the file is refused, and the daylight in it only serves to suggest a zone.
"""

from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np

from heliolog.config import times
from heliolog.config.errors import UserError
from heliolog.config.times import DAY, HOUR, to_datetime
from heliolog.estimator import Series, Site
from heliolog.estimator.arrays import Ints, bincount

from ..options import FileOptions
from ..parsing.stamps import written
from ..rows.table import Table
from ..sky.daylight import steady_offset
from .steps import row_length, to_end

_DEGREES_AN_HOUR = 15  # of longitude
_SAME_OFFSET_HOURS = 0.2  # how near the daylight must come to a whole hour's offset
_LONG_ROW_SECONDS = 900  # with longer rows, a wrong label looks just like another zone


def parse_zone(text: str) -> tzinfo:
    """Return the zone that `--timezone` names. Raises UserError if it names none."""
    try:
        return times.parse_zone(text)
    except times.UnknownZoneError as error:
        raise UserError(f"--timezone {error}") from None


def to_utc(table: Table, time: Ints, request: FileOptions, label: str) -> tuple[Ints, str]:
    """Return a table's times in UTC, and the name of the clock that they were on.

    Raises UserError if nothing gives their zone, or if one of them does not exist in it.
    """
    is_local = ~table.stamps.zoned
    clock = table.layout.clock
    format_decides = clock is not None and not (clock.local and request.zone)
    if format_decides or not is_local.any():
        clock_name = clock.name if clock else "with its own zone"
        if request.zone not in (None, UTC) and str(request.zone) != clock_name:
            table.notes.append("--timezone is not used, as the file has its own zone")
        if clock:
            time = np.where(is_local, clock.to_utc(time), time)
        return time, clock_name

    zone = _choose_zone(table, time, request, label)
    offsets = _utc_offsets(table, time, zone)
    if not is_local.all():
        offsets = np.where(is_local, offsets, 0)
    return time - offsets, str(zone)


def _choose_zone(table: Table, time: Ints, request: FileOptions, label: str) -> tzinfo:
    """Return the zone of `--timezone`, else that in the heading, and remark if the file says otherwise.

    Raises UserError, with advice, if there is neither.
    """
    in_heading = next((column.zone for column in table.choice.time.values() if column.zone), None)
    try:
        zone = request.zone or parse_zone(in_heading or "")
    except UserError:
        row = int(np.argmin(table.stamps.zoned))
        raise UserError(
            f"{table.path}: the time on line {table.lines[row]} ({written(time[row])}) has no time zone; "
            + _zone_advice(table, time, request.site, label)
        ) from None
    clock = table.layout.clock
    if clock and str(zone) != clock.name:
        table.warnings.append(f"the file's zone is {clock.name}, but --timezone says {zone} and is followed")
    if in_heading and request.zone and in_heading != str(request.zone):
        table.notes.append(f"the heading says {in_heading}, but --timezone says {request.zone} and is followed")
    return zone


def _zone_advice(table: Table, time: Ints, site: Site, label: str) -> str:
    """Tell the user how to give the zone. An offset is offered only where the daylight in the file bears it out."""
    distinct, rows = np.unique(time, return_index=True)
    seconds = row_length(distinct)
    columns = {name: values[rows] for name, values in table.values.items()}
    hours = _offset_from_daylight(Series(distinct + to_end(label, seconds), seconds, columns), site)
    if hours is None:
        usual = round(site.longitude / _DEGREES_AN_HOUR)
        return (
            "give the logger's with --timezone ZONE: an offset if its clock never changes (standard time at this "
            f"longitude is often UTC{usual:+d}), or its region's name if it follows daylight saving"
        )
    advice = "its daylight fits --timezone UTC"
    if hours:
        advice += f"{hours:+d}"
    if seconds > _LONG_ROW_SECONDS:
        advice += f", if its times mark the {label} of each row"
    return advice


def _offset_from_daylight(series: Series, site: Site) -> int | None:
    """Return the whole hours east of UTC that the daylight shows the series' clock to be, or None if it shows none."""
    if series.seconds > HOUR:
        return None
    seconds_ahead = steady_offset(series, site)
    if seconds_ahead is None:
        return None
    ahead = seconds_ahead / HOUR
    usual = site.longitude / _DEGREES_AN_HOUR
    # Daylight cannot tell offsets that are a day apart, so take the one that is nearest to the longitude's.
    hours = round(usual + (ahead - usual + 12) % 24 - 12)
    misfit = (ahead - hours + 12) % 24 - 12
    if abs(misfit) < _SAME_OFFSET_HOURS and -12 <= hours <= 14:
        return hours
    return None


def _utc_offset(zone: tzinfo, local_time: int, fold: int = 0) -> int:
    """Return a zone's seconds east of UTC at a local time. Near a change, `fold` is 0 for before it and 1 for after."""
    moment = to_datetime(local_time).replace(tzinfo=zone, fold=fold)
    return round((moment.utcoffset() or timedelta()).total_seconds())


def _utc_offsets(table: Table, time: Ints, zone: tzinfo) -> Ints:
    """Return each local time's seconds east of UTC, or an array of just one offset for a zone that never changes.

    For speed, the zone is asked about each day, and about each row only on the days when the clocks change.
    """
    if isinstance(zone, timezone):
        return np.full(1, _utc_offset(zone, 0))
    first_day = int(time.min()) // DAY
    day_of_row = time // DAY - first_day
    days = np.flatnonzero(bincount(day_of_row)).tolist()
    offset_at_start = np.zeros(days[-1] + 1, np.int64)
    offset_at_start[days] = [_utc_offset(zone, (first_day + day) * DAY - 1) for day in days]
    offsets: Ints = offset_at_start[day_of_row]
    for day in days:
        offset_at_end = _utc_offset(zone, (first_day + day + 1) * DAY, fold=1)
        if offset_at_end != offset_at_start[day]:
            rows = np.flatnonzero((day_of_row == day) & ~table.stamps.zoned)
            if time[0] > time[-1]:  # the file has its newest row first
                rows = rows[::-1]
            offsets[rows] = _offsets_on_change_day(table, time, rows, zone)
    return offsets


def _offsets_on_change_day(table: Table, time: Ints, rows: Ints, zone: tzinfo) -> Ints:
    """Return the UTC offsets of the `rows`, oldest first, of a day on which the clocks change.

    In an hour that comes twice, the order of the rows tells which is which. Raises UserError for rows in an hour that
    is skipped, since that shows that the logger does not follow daylight saving.
    """
    local = time[rows]
    before = np.array([_utc_offset(zone, moment, fold=0) for moment in local.tolist()], np.int64)
    after = np.array([_utc_offset(zone, moment, fold=1) for moment in local.tolist()], np.int64)

    skipped = np.flatnonzero(before < after)
    if len(skipped):
        first = skipped[0]
        # A row that ends just as the clocks go forward may still bear the old time, if no other row has that moment.
        has_several_times = np.ptp(local[skipped]) > 0
        moment_is_taken = np.any(local - after == local[first] - before[first])
        if has_several_times or moment_is_taken:
            standard_time = timezone(timedelta(seconds=int(before[first])))
            raise UserError(
                f"{table.path}: line {table.lines[rows[first]]} is at {written(local[first])}, which daylight "
                f"saving skips in {zone}; if the logger keeps standard time, give --timezone {standard_time}"
            )

    repeated = np.flatnonzero(before > after)
    steps_back = np.flatnonzero(np.diff(local[repeated]) < 0)
    if len(steps_back) == 1:
        second_pass = repeated[steps_back[0] + 1 :]
    else:  # no single step back shows the change, so each time's first row is taken as the earlier
        _, first_pass = np.unique(local[repeated], return_index=True)
        second_pass = np.delete(repeated, first_pass)
    offsets = before
    offsets[second_pass] = after[second_pass]
    return offsets
