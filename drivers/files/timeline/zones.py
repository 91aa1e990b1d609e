"""From a file's clock to UTC."""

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


def parse_zone(text: str) -> tzinfo:
    """Return the zone that `--timezone` names. Raises UserError if it names none."""
    try:
        return times.parse_zone(text)
    except times.UnknownZoneError as error:
        raise UserError(f"--timezone {error}") from None


def to_utc(table: Table, time: Ints, request: FileOptions, label: str) -> tuple[Ints, str]:
    """The times in UTC, and the name of the clock that they were on."""
    local, clock = ~table.stamps.zoned, table.layout.clock
    if not local.any() or (clock and not (clock.local and request.zone)):
        name = clock.name if clock else "with its own zone"
        if request.zone not in (None, UTC) and str(request.zone) != name:
            table.notes.append("--timezone is not used, as the file has its own zone")
        return (np.where(local, clock.to_utc(time), time) if clock else time), name
    stated = next(filter(None, (column.zone for column in table.choice.time.values())), None)
    try:
        zone = request.zone or parse_zone(stated or "")
    except UserError:
        row = int(np.argmax(local))
        raise UserError(
            f"{table.path}: the time on line {table.lines[row]} ({written(time[row])}) has no time zone; "
            + _advice(table, time, request.site, label)
        ) from None
    if clock and str(zone) != clock.name:
        table.warnings.append(f"the file's zone is {clock.name}, but --timezone says {zone} and is followed")
    if stated and request.zone and stated != str(request.zone):
        table.notes.append(f"the heading says {stated}, but --timezone says {request.zone} and is followed")
    if local.all():
        return time - _offsets(table, time, zone), str(zone)
    return time - _offsets(table, time, zone) * local, str(zone)


def _advice(table: Table, time: Ints, site: Site, label: str) -> str:
    """An offset is offered only where the daylight in the file bears it out."""
    distinct, rows = np.unique(time, return_index=True)
    seconds = row_length(distinct)
    series = Series(distinct + to_end(label, seconds), seconds, {k: v[rows] for k, v in table.values.items()})
    ahead = steady_offset(series, site) if seconds <= HOUR else None
    if ahead is not None:
        usual = site.longitude / 15
        hours = round(usual + (ahead / HOUR - usual + 12) % 24 - 12)
        # With long rows, a wrong label looks just like another zone.
        if abs((ahead / HOUR - hours + 12) % 24 - 12) < 0.2 and -12 <= hours <= 14:
            unless = f", if its times mark the {label} of each row" if seconds > 900 else ""
            return f"its daylight fits --timezone UTC{f'{hours:+d}' if hours else ''}{unless}"
    return (
        "give the logger's with --timezone ZONE: an offset if its clock never changes (standard time at this "
        f"longitude is often UTC{round(site.longitude / 15):+d}), or its region's name if it follows daylight saving"
    )


def _offset(zone: tzinfo, local: int, fold: int = 0) -> int:
    moment = to_datetime(local).replace(tzinfo=zone, fold=fold)
    return round((moment.utcoffset() or timedelta()).total_seconds())


def _offsets(table: Table, time: Ints, zone: tzinfo) -> Ints:
    if isinstance(zone, timezone):
        return np.full(1, _offset(zone, 0))
    first = int(time.min()) // DAY
    days = time // DAY - first
    present = np.flatnonzero(bincount(days))
    by_day = np.zeros(present[-1] + 1, np.int64)
    by_day[present] = [_offset(zone, (first + day) * DAY - 1) for day in present.tolist()]
    offsets: Ints = by_day[days]
    for day in present.tolist():
        if _offset(zone, (first + day + 1) * DAY, fold=1) != by_day[day]:
            rows = np.flatnonzero((days == day) & ~table.stamps.zoned)
            rows = rows if time[0] <= time[-1] else rows[::-1]
            offsets[rows] = _on_change_day(table, time, rows, zone)
    return offsets


def _on_change_day(table: Table, time: Ints, rows: Ints, zone: tzinfo) -> Ints:
    local = time[rows]
    before, after = (np.array([_offset(zone, each, fold) for each in local.tolist()], np.int64) for fold in (0, 1))
    skipped = np.flatnonzero(before < after)
    # A row that ends just as the clocks go forward may still bear the old time.
    if len(skipped) and (np.ptp(local[skipped]) or np.any(local - after == (local - before)[skipped[0]])):
        raise UserError(
            f"{table.path}: line {table.lines[rows[skipped[0]]]} is at {written(local[skipped[0]])}, which daylight "
            f"saving skips in {zone}; if the logger keeps standard time, give "
            f"--timezone {timezone(timedelta(seconds=int(before[skipped[0]])))}"
        )
    twice = np.flatnonzero(before > after)
    back = np.flatnonzero(np.diff(local[twice]) < 0)
    # Where no single step back shows the change, each time's first row is the earlier.
    earliest = np.unique(local[twice], return_index=True)[1]
    second = twice[back[0] + 1 :] if len(back) == 1 else np.delete(twice, earliest)
    before[second] = after[second]
    return before
