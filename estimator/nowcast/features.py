"""The nowcast network's inputs: the clear-sky index of the last hours, and of the same time on the last days.

Rows of any length are reduced to one index a minute, and `DAYS` days of those are kept as small whole numbers. Running
sums over them give the mean of any span of minutes at once. Training runs this same code, so a change here needs new
weights.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, Mask, bincount
from ..geometry.sun import Site, Sun, solar_position
from ..series import Series

HORIZONS = np.array([5, 15, 30, 60])  # minutes
SPAN = 300  # each is a mean over this many seconds, which end at the horizon
DAYS = 14  # nothing older leaves a trace

_KEPT_MINUTES = DAYS * 1440 + 60
_INDEX_SCALE = 2000  # an index is kept multiplied by this and rounded, so its sums do not depend on where they start
_UNKNOWN = -1
_MAX_INDEX = 2.5
_MIN_REFERENCE = 20.0  # W/m2, below which an index is mostly the sensor's offset
_USUAL_INDEX = 0.75  # assumed while nothing is known
_PIECE_SECONDS = 10 * 86400

# The spans before each time that the inputs describe, in minutes.
_MEAN_SPANS = np.array([3, 6, 12, 20, 35, 60, 120, 240])
_EXTREME_SPANS = np.array([5, 15, 30, 60])
_LONG_SPANS = np.array([720, 1800])


def reference_ghi(sun: Sun) -> Floats:
    """Return the clear-sky GHI that the nowcast's indices are shares of, in W/m2 and 0 at night.

    It is Haurwitz's (1945) model, scaled by the sun's distance, with a little twilight so that it can be divided by.
    """
    cos_zenith = np.maximum(sun.cos_zenith, 1e-3)
    return np.asarray((0.804 * sun.dni_extra * cos_zenith * np.exp(-0.059 / cos_zenith) + 10) * (sun.zenith < 90))


def is_possible(ghi: Floats, reference: Floats) -> Mask:
    """Return where the sky could have given this GHI, allowing for a cloud's bright edge and a sensor's offset."""
    return np.asarray((ghi > -30) & (ghi < 2 * reference + 100))


def sun_ahead(time: Ints, site: Site) -> Sun:
    """Return the sun in the middle of each horizon's span, with a row for each time and a column for each horizon."""
    return solar_position(time[:, None] + (HORIZONS * 60 - SPAN // 2), site)


@dataclass(frozen=True)
class NetworkInputs:
    """The network's inputs, with a row for each time."""

    values: Floats
    latest: Floats  # the newest index, from which the network's answers are counted


class NowcastFeatures:
    """Turns successive runs of rows into the network's inputs. How the rows are cut into runs changes nothing."""

    def __init__(self, site: Site) -> None:
        """Start with every minute unknown."""
        self._site = site
        self._indices = np.full(_KEPT_MINUTES, _UNKNOWN, np.int16)
        self._last_minute = 0  # the end of the last of them, in minutes since 1970
        # The rows of a minute that had not ended.
        self._pending_ends = np.zeros(0, np.int64)
        self._pending_ghi = np.zeros(0)

    def __call__(self, rows: Series, time: Ints) -> Iterator[NetworkInputs]:
        """Take in `rows`, and yield the inputs at each `time`, in pieces. A time sees no row that ends after it."""
        all_ghi = rows.columns.get("ghi", np.full(len(rows.time), np.nan))
        cuts = np.flatnonzero(np.diff(rows.time // _PIECE_SECONDS)) + 1
        time_pieces = np.split(time, np.searchsorted(time, rows.time[cuts]))
        for ends, ghi, times in zip(np.split(rows.time, cuts), np.split(all_ghi, cuts), time_pieces, strict=True):
            if not len(ends):
                continue
            indices = self._add_rows(ends, ghi, rows.seconds, until=max(ends[-1], times.max(initial=0)))
            if not len(times):
                continue
            known_until = times
            if rows.seconds > 60:  # a long row is not known until it has ended
                known_until = ends[np.maximum(np.searchsorted(ends, times, "right") - 1, 0)]
            position = np.minimum(known_until, times) // 60 - self._last_minute + len(indices)
            minutes_late = times // 60 - known_until // 60
            yield _network_inputs(_IndexHistory(indices), position, times, minutes_late, rows.seconds, self._site)

    def _add_rows(self, ends: Ints, ghi: Floats, seconds: int, until: int) -> np.ndarray:
        """Remember these rows, and return each minute's scaled index, from `_KEPT_MINUTES` before them to `until`."""
        start_minute = int(ends[0] - seconds) // 60 - _KEPT_MINUTES
        last_minute = int(until // 60)
        if seconds > 60:
            minutes, new_indices = self._spread_over_minutes(ends, ghi, seconds)
        else:
            minutes, new_indices = self._average_into_minutes(ends, ghi, until)

        indices = np.full(last_minute - start_minute, _UNKNOWN, np.int16)
        old_stop = self._last_minute - start_minute
        old_count = min(old_stop, _KEPT_MINUTES)
        if old_count > 0 and self._last_minute <= last_minute:
            indices[old_stop - old_count : old_stop] = self._indices[-old_count:]
        in_range = minutes > start_minute
        indices[minutes[in_range] - start_minute - 1] = new_indices[in_range]
        self._indices = indices[-_KEPT_MINUTES:].copy()
        self._last_minute = last_minute
        return indices

    def _spread_over_minutes(self, ends: Ints, ghi: Floats, seconds: int) -> tuple[Ints, np.ndarray]:
        """Return the minutes that end within these long rows, and for each minute the scaled index of its row."""
        row_indices = self._scaled_index(ends, seconds, ghi)
        minutes_per_row = -(-seconds // 60)  # rounded up
        minutes = ends[:, None] // 60 - np.arange(minutes_per_row)[::-1]
        within_row = minutes * 60 > ends[:, None] - seconds
        return minutes[within_row], np.broadcast_to(row_indices[:, None], within_row.shape)[within_row]

    def _average_into_minutes(self, ends: Ints, ghi: Floats, until: int) -> tuple[Ints, np.ndarray]:
        """Return the minutes with readings that have ended by `until`, and their scaled indices. Later rows wait."""
        ends = np.concatenate([self._pending_ends, ends])
        ghi = np.concatenate([self._pending_ghi, ghi])
        minute_has_ended = ends <= until // 60 * 60
        self._pending_ends = ends[~minute_has_ended]
        self._pending_ghi = ghi[~minute_has_ended]
        usable = np.isfinite(ghi) & minute_has_ended
        minutes, minute_of_row = np.unique(-(-ends[usable] // 60), return_inverse=True)
        mean_ghi = bincount(minute_of_row, ghi[usable]) / bincount(minute_of_row)
        return minutes, self._scaled_index(minutes * 60, 60, mean_ghi)

    def _scaled_index(self, ends: Ints, seconds: int, ghi: Floats) -> np.ndarray:
        """Return each span's clear-sky index times `_INDEX_SCALE`, or `_UNKNOWN` in the dark and for invalid GHI."""
        reference = reference_ghi(solar_position(ends.astype(float) - seconds / 2, self._site))
        valid = (reference >= _MIN_REFERENCE) & is_possible(ghi, reference)
        index = np.clip(np.where(valid, ghi, 0) / np.maximum(reference, _MIN_REFERENCE), 0, _MAX_INDEX)
        return np.where(valid, np.rint(index * _INDEX_SCALE), _UNKNOWN).astype(np.int16)


class _IndexHistory:
    """Answers questions about spans of minutes. A span's `end` is the position after its last minute."""

    def __init__(self, indices: np.ndarray) -> None:
        """Build running sums of the known minutes, of their scaled indices and of the changes between them."""
        self._indices = indices
        known = indices != _UNKNOWN
        changes = np.abs(np.diff(indices, prepend=indices[:1])) * (known & np.roll(known, 1))
        self._sums = np.zeros((3, len(indices) + 1), np.int32)
        for sums, terms in zip(self._sums, (known, indices * known, changes), strict=True):
            np.cumsum(terms, dtype=np.int32, out=sums[1:])

    def means(self, end: Ints, minutes: Ints | int) -> tuple[Floats, Floats, Floats]:
        """Return the share of each span that is known, its mean index, and its mean change from minute to minute."""
        count, index_sum, change_sum = self._sums[:, end] - self._sums[:, end - minutes]
        divisor = np.maximum(count, 1) * float(_INDEX_SCALE)
        return count / minutes, index_sum / divisor, change_sum / divisor

    def last_minutes(self, end: Ints, count: int) -> Floats:
        """Return the indices of the `count` minutes before each `end`, newest first, with NaN for unknown ones."""
        scaled = self._indices[end[:, None] - 1 - np.arange(count)]
        return np.where(scaled == _UNKNOWN, np.nan, scaled / _INDEX_SCALE)


def _network_inputs(
    history: _IndexHistory, position: Ints, time: Ints, minutes_late: Ints, row_seconds: int, site: Site
) -> NetworkInputs:
    """Build the network's inputs for each `time`.

    `position` is the place in `history` after the newest minute that the time can see, and `minutes_late` is how old
    that minute is. Unknown minutes take the latest known index.
    """
    clear_index, usual_index, clear_evidence = _same_time_on_earlier_days(history, position)
    clear_now = clear_index[:, :1]
    usual_now = usual_index[:, :1]

    last_hour = history.last_minutes(position, 60)
    newest = last_hour[np.arange(len(position)), np.argmax(np.isfinite(last_hour), axis=1)]
    latest = np.where(np.isfinite(newest), newest, usual_index[:, 0])[:, None]
    last_hour = np.where(np.isnan(last_hour), latest, last_hour)
    highest = np.maximum.accumulate(last_hour, axis=1)[:, _EXTREME_SPANS - 1]
    lowest = np.minimum.accumulate(last_hour, axis=1)[:, _EXTREME_SPANS - 1]

    known_share, mean, mean_change = history.means(position[:, None], _MEAN_SPANS)
    mean = np.where(known_share > 0, mean, latest)
    _, long_mean, _ = history.means(position[:, None], _LONG_SPANS)
    cos_zenith = solar_position(time[:, None] + np.array([0, 3600]), site).cos_zenith  # now, and in an hour

    # The weights depend on this order. The factors and offsets only bring each input to about -1 to 1.
    columns = [
        # The last minutes and hours.
        (latest - _USUAL_INDEX) * 3,
        (last_hour[:, 1:4] - latest) * 6,
        _stretch(np.diff(last_hour[:, :9]), 0.005),
        (mean - _USUAL_INDEX) * 3,
        _stretch(mean[:, 1:7] - latest, 0.02),
        np.log(mean_change + 0.001) / 1.5 + 3,
        known_share[:, [0, 2, 5, 7]] - 1,
        _stretch(highest - latest, 0.03),
        _stretch(lowest - latest, 0.03),
        # How they compare with this site's clear sky.
        (highest[:, 1::2] - clear_now) * 3,
        (lowest[:, 1::2] - clear_now) * 3 + 1,
        (np.abs(last_hour[:, :30] - clear_now) < 0.08).mean(axis=1, keepdims=True) * 2 - 1,
        (last_hour > 0.85 * clear_now).reshape(-1, 3, 20).mean(axis=2) * 2 - 1,
        _stretch(latest - clear_now, 0.03),
        # What earlier days did at this time.
        (clear_now - 1) * 5,
        _stretch(clear_index[:, 1:] - clear_now, 0.02),
        (usual_now - _USUAL_INDEX) * 3,
        (usual_index[:, 2:] - usual_now) * 10,
        clear_evidence,
        (long_mean - _USUAL_INDEX) * 2,
        # The sun and the sampling.
        cos_zenith * 3 - 1.5,
        np.log(cos_zenith + 0.03) + 1,
        (cos_zenith[:, 1:] - cos_zenith[:, :1]) * 7,
        np.minimum(minutes_late, 5)[:, None] / 2,
        np.full_like(latest, np.log(max(row_seconds / 60, 1))),
    ]
    return NetworkInputs(np.concatenate(columns, axis=1), latest[:, 0])


def _same_time_on_earlier_days(history: _IndexHistory, position: Ints) -> tuple[Floats, Floats, Floats]:
    """Return the index of a clear sky here, the mean index, and how much evidence there is for the clear one.

    The first two have a column for this time of day and one for each horizon's. The clear index holds the site's haze,
    horizon and sensor, and the mean index its daily round of fog and cloud. The evidence is on a logarithmic scale,
    and is given for now and for the last horizon.
    """
    ages = np.arange(1, DAYS + 1)
    end = position[:, None, None] + np.array([0, *HORIZONS])[:, None] - ages * 1440

    # A clear spell is smooth and about as bright as the brightest smooth one.
    known_share, mean, mean_change = history.means(end + 3, 10)
    smoothness = known_share / (1 + (mean_change / 0.008) ** 2)
    weight = smoothness * np.minimum(mean, 1.2) ** 8 * np.exp(-ages / 7)
    overall_clear = ((weight * mean).sum(axis=(1, 2)) + 0.02) / (weight.sum(axis=(1, 2)) + 0.02)
    clear_index = ((weight * mean).sum(axis=2) + 0.03 * overall_clear[:, None]) / (weight.sum(axis=2) + 0.03)
    clear_evidence = np.log(weight[:, ::4].sum(axis=2) + 0.03) / 2

    known_share, mean, _ = history.means(end + 20, 45)
    usual_index = ((known_share * mean).sum(axis=2) + 2 * _USUAL_INDEX) / (known_share.sum(axis=2) + 2)
    return clear_index, usual_index, clear_evidence


def _stretch(difference: Floats, small: float) -> Floats:
    """Put a difference of indices on a scale that is linear up to `small` and logarithmic beyond.

    That tells haze from a clear sky as well as it tells cloud from sun.
    """
    return np.asarray(np.arcsinh(difference / small) / 2)
