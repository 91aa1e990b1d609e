"""What a correction does to the values that it covers. Each acts on the result of those made before it.

Nothing stored is rewritten: corrections are applied whenever the past is read. The rules come first here, and then
their application to columns and to single records. `checking` then judges the changed values again.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from msgspec.structs import replace

from heliolog.estimator.arrays import Floats, Ints, Mask
from heliolog.estimator.catalogue import BRIGHTEST, Catalogue, ChannelDefinition

from ...messages import Correction, Record, Summary, Tally
from ..spans import Span
from .rows import MAXIMUM, STD, VALUE, Column, Key, Rows
from .states import CORRECTED, IMPOSSIBLE, INVALID, RECORDED_AS_GHI, RENAMED

_MEAN_AND_EXTREMES = slice(VALUE, MAXIMUM + 1)


def covers(correction: Correction, start: Ints | int, end: Ints | int) -> Any:
    """Tell which rows a correction applies to: those whose middle is in its span, or that an exclusion touches."""
    if correction.action == "exclude":
        return (end > correction.start) & (start < correction.end)
    twice_middle = start + end
    return (twice_middle > 2 * correction.start) & (twice_middle <= 2 * correction.end)


def factor_at(correction: Correction, time: Floats | float) -> Floats:
    """Return a correction's factor at some times. A drift runs in a straight line from its start to its end."""
    end_factor = correction.factor if correction.end_factor is None else correction.end_factor
    return np.asarray(np.interp(time, (correction.start, correction.end), (correction.factor, end_factor)))


def moves_of(correction: Correction) -> list[tuple[str, str]]:
    """Return from which channel to which a correction moves values: once for a rename, and twice for a swap."""
    if correction.renamed_to is None:
        return []
    moves = [(correction.channel, correction.renamed_to)]
    if correction.swap:
        moves.append((correction.renamed_to, correction.channel))
    return moves


def with_former_names(names: Collection[str], corrections: Sequence[Correction]) -> set[str]:
    """Return the channels that must be read to have `names` once the corrections have moved values about."""
    needed = set(names)
    for correction in reversed(corrections):
        needed |= {source for source, target in moves_of(correction) if target in needed}
    return needed


def correct_rows(rows: Rows, corrections: Sequence[Correction], catalogue: Catalogue) -> Rows:
    """Apply corrections to rows. A column that none of them touches stays the same object."""
    for correction in corrections:
        if correction.action == "rename":
            rows = _move_columns(rows, correction, catalogue)
        else:
            rows = _change_columns(rows, correction)
    return rows


def _touched(rows: Rows, column: Column, correction: Correction) -> Mask:
    """Return the rows in which a correction applies to a column. A row that was cut is judged as it was whole."""
    return np.asarray(covers(correction, *rows.uncut_spans(column)) & column.present)


def _change_columns(rows: Rows, correction: Correction) -> Rows:
    """Scale or exclude a channel's values."""
    columns = dict(rows.columns)
    for key, column in rows.columns.items():
        if key.name != correction.channel:
            continue
        touched = _touched(rows, column, correction)
        if not touched.any():
            continue
        if correction.action == "scale":
            middle = np.mean(rows.uncut_spans(column), axis=0)
            columns[key] = _scale_column(key, column, correction, middle).where(touched, column)
        else:
            columns[key] = _vacate(column, touched)
    return rows.with_columns(columns)


def _scale_column(key: Key, column: Column, correction: Correction, middle: Floats) -> Column:
    """Scale every row of a column. An irradiance that this takes beyond all limits becomes impossible.

    An amount takes no offset. It meets one only if its channel has since changed its kind, or was renamed.
    """
    factor = factor_at(correction, middle)
    offset = 0.0 if key.is_amount else correction.offset
    values = column.values.copy()
    values[_MEAN_AND_EXTREMES] = values[_MEAN_AND_EXTREMES] * factor + offset
    values[STD] *= factor
    state = column.state | CORRECTED
    if key.kind == "direction":
        values[_MEAN_AND_EXTREMES] %= 360
    if key.is_irradiance:
        state[(np.abs(values[_MEAN_AND_EXTREMES]) > BRIGHTEST).any(axis=0)] |= IMPOSSIBLE | INVALID
    return Column(values, state, column.overhang)


def _vacate(column: Column, rows: Mask) -> Column:
    """Take a column's values out of some rows, leaving a mark that a correction did so."""
    vacated = Column.of(np.full(len(rows), np.nan), (column.state & RECORDED_AS_GHI) | CORRECTED)
    return vacated.where(rows, column)


def _move_columns(rows: Rows, correction: Correction, catalogue: Catalogue) -> Rows:
    """Rename or swap channels.

    Moved values take the place of those that they meet, unless they are invalid and those are valid.
    """
    targets = dict(moves_of(correction))
    columns = dict(rows.columns)
    moving = {}
    for key, column in rows.columns.items():
        if key.name in targets and (touched := _touched(rows, column, correction)).any():
            columns[key] = _vacate(column, touched)
            new_key = Key.of(catalogue.define(targets[key.name], key.unit, key.kind))
            moving[new_key] = column.only(touched)

    for new_key, column in moving.items():
        resident = rows.with_columns(columns).column_named(new_key.name)
        arriving = column.valid | (column.present & ~resident.valid)
        for key in [key for key in columns if key.name == new_key.name]:
            columns[key] = _vacate(columns[key], arriving & columns[key].present)
        state = (column.state & ~RECORDED_AS_GHI) | (resident.state & RECORDED_AS_GHI) | CORRECTED | RENAMED
        moved = Column(column.values, state, column.overhang)
        columns[new_key] = moved.where(arriving, columns.get(new_key) or Column.empty(len(rows)))
    return rows.with_columns(columns)


def correct_record(
    record: Record, corrections: Sequence[Correction], catalogue: Catalogue, uncut: Mapping[str, Span]
) -> tuple[Record, set[str]]:
    """Apply corrections to one record, and return it with the names of the channels that values were moved to.

    A record that any of them changes is flagged `corrected`, and a channel `corrected` or `excluded`. `uncut` has the
    span of the longer row that a channel's value was cut from, if it was.
    """
    whole_record = Span(record.time - record.seconds, record.time)
    channels = dict(record.channels)
    origins: dict[str, str] = {}  # for each channel that a value was moved to, the one that it was recorded in

    def span_of(name: str) -> Span:
        """Return the span of the row that a channel's value came in."""
        return uncut.get(origins.get(name, name), whole_record)

    def is_touched(name: str, correction: Correction) -> bool:
        """Tell whether a channel has a value that a correction applies to."""
        return _has_value(channels.get(name)) and covers(correction, *span_of(name))

    changed = False
    for correction in corrections:
        name = correction.channel
        if correction.action == "rename":
            moves = {source: target for source, target in moves_of(correction) if is_touched(source, correction)}
            arrived = _move_summaries(channels, moves)
            origins |= {target: origins.get(source, source) for source, target in arrived.items()}
            changed |= bool(moves)
        elif is_touched(name, correction):
            origin = catalogue.lookup(origins.get(name, name))
            channel = catalogue.define(name, origin.unit, origin.kind)
            channels[name] = _change_summary(channels[name], correction, span_of(name), channel)
            changed = True
    if changed:
        record = replace(record, channels=channels, flags=(*record.flags, "corrected"))
    return record, set(origins)


def _has_value(summary: Summary | None) -> bool:
    """Tell whether a record has a channel, with a value."""
    return summary is not None and summary.mean is not None


def _move_summaries(channels: dict[str, Summary], moves: Mapping[str, str]) -> dict[str, str]:
    """Move a record's channels to other names, in place, as `_move_columns` does. Return the moves that arrived."""
    moving = {source: channels[source] for source in moves}
    for source in moves.keys() - moves.values():
        del channels[source]
    arrived = {}
    for source, target in moves.items():
        resident = None if target in moves else channels.get(target)
        if moving[source].is_valid or resident is None or not resident.is_valid:
            channels[target] = moving[source]
            arrived[source] = target
    return arrived


def _change_summary(summary: Summary, correction: Correction, span: Span, channel: ChannelDefinition) -> Summary:
    """Scale or exclude one channel of a record, as `_change_columns` does."""
    if correction.action == "exclude":
        tally = Tally(None, None) if summary.tally else None
        return Summary(None, None, None, None, 0, (*summary.flags, "excluded"), tally)

    factor = float(factor_at(correction, (span.start + span.end) / 2))

    def scale(value: float | None, offset: float) -> float | None:
        """Scale one figure, and drop the digits that are only arithmetic's."""
        if value is None:
            return None
        scaled = value * factor + offset
        if channel.kind == "direction":
            scaled %= 360
        return float(f"{scaled:.10g}")

    mean = scale(summary.mean, correction.offset)
    minimum = scale(summary.min, correction.offset)
    maximum = scale(summary.max, correction.offset)
    flags = [*summary.flags, "corrected"]
    if channel.is_irradiance and any(abs(value or 0) > BRIGHTEST for value in (mean, minimum, maximum)):
        flags.append("impossible")
    tally = None
    if summary.tally:
        tally = Tally(scale(summary.tally.sum, 0), scale(summary.tally.last, correction.offset))
    return Summary(mean, minimum, maximum, scale(summary.std, 0), summary.count, tuple(dict.fromkeys(flags)), tally)
