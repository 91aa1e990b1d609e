"""Turns measured GHI into the nowcast's training examples: its inputs at a time, and the GHI that then came."""

import zlib
from dataclasses import dataclass, fields

import numpy as np

from heliolog.estimator import Series, Site
from heliolog.estimator.geometry.sun import solar_position
from heliolog.estimator.nowcast.features import HORIZONS, SPAN, NowcastFeatures, is_possible, reference_ghi, sun_ahead

from ..measurements import Measurements, averaged

_EXAMPLE_SECONDS = 120  # between examples; nearer ones say the same
_COARSE_ROW_SECONDS = (120, 180, 300, 300, 600, 900, 1800, 3600)  # loggers' rows that are imitated
_SPELL_ROWS = 20 * 1440
_NEW_STATION_ROWS = 4 * 1440
_STUCK_ROWS = 20
_MOST_FAULTY_SECONDS = 1800  # in a day
_PADDING_ROWS = 200  # after a file's end, enough for the longest horizon
_HIGHEST_INDEX = 2.5


@dataclass(frozen=True)
class Examples:
    """Training examples, with a row for each time. `index` and `reference` have a column for each horizon."""

    inputs: np.ndarray
    latest: np.ndarray  # the index when the nowcast is made
    index: np.ndarray  # GHI over the reference, as it turned out; NaN where unknown
    reference: np.ndarray  # GHI, W/m2

    @staticmethod
    def concatenate(parts: "list[Examples]") -> "Examples":
        """Return several sets of examples as one, in their order."""
        return Examples(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Examples)))


def screened(file: Measurements) -> Series:
    """Return a file's GHI alone, with NaN on days when it was stuck or dark under a high sun for over half an hour."""
    series = file.series
    ghi = series.columns["ghi"]
    sun = solar_position(series.time - series.seconds / 2, file.site)
    unchanged = np.diff(ghi, prepend=np.nan) == 0
    stuck = np.convolve(unchanged, np.ones(_STUCK_ROWS), "same") == _STUCK_ROWS
    day = sun.day - sun.day[0]
    faulty_seconds = np.bincount(day, (sun.zenith < 70) & (stuck | (ghi < 1))) * series.seconds
    faulty_day = faulty_seconds > _MOST_FAULTY_SECONDS
    return Series(series.time, series.seconds, {"ghi": np.where(faulty_day[day], np.nan, ghi)})


def examples(file: Measurements) -> Examples:
    """Return examples from a one-minute file as it is, and from spells of it as a new station would have them.

    Each spell of 20 days is used twice: a few days of it with gaps, and all of it in longer rows.
    """
    random = np.random.default_rng(zlib.crc32(file.name.encode()))
    series = screened(file)
    parts = [_examples_at(series.time[series.time % _EXAMPLE_SECONDS == 0], series, series, file.site)]
    for start in range(0, len(series.time), _SPELL_ROWS):
        spell = series.rows(start, start + _SPELL_ROWS)
        with_gaps = _few_days_with_gaps(spell, random)
        coarse = averaged(spell, int(random.choice(_COARSE_ROW_SECONDS)))
        for rows in (with_gaps, coarse):
            times = np.unique(rows.ends(SPAN)[np.isfinite(rows.columns["ghi"])])
            parts.append(_examples_at(times, rows, series, file.site))
    return Examples.concatenate([part for part in parts if part])


def _few_days_with_gaps(spell: Series, random: np.random.Generator) -> Series:
    """Return up to four days from a random minute of a spell, with about 4 % of their GHI lost in short gaps."""
    is_gap = random.random(len(spell.time)) < 0.04
    lengths = random.geometric(0.3, len(spell.time))
    lost = np.repeat(is_gap, lengths)
    first = int(random.integers(0, len(spell.time)))
    days = spell.rows(first, first + _NEW_STATION_ROWS)
    return Series(days.time, 60, {"ghi": np.where(lost[: len(days.time)], np.nan, days.columns["ghi"])})


def _examples_at(times: np.ndarray, rows: Series, truth: Series, site: Site) -> Examples | None:
    """Return an example for each time whose outcome is known, or None if none is.

    The inputs are made from `rows`, and the outcomes from the one-minute GHI of `truth`.
    """
    ghi = np.append(truth.columns["ghi"], np.full(_PADDING_ROWS, np.nan))
    row = (times - truth.time[0]) // 60
    reference = reference_ghi(sun_ahead(times, site))
    outcome = np.mean([ghi[row[:, None] + HORIZONS - back] for back in range(SPAN // 60)], axis=0)
    index = np.where((reference > 0) & is_possible(outcome, reference), outcome / np.maximum(reference, 1), np.nan)
    usable = np.isfinite(index).any(axis=1) & np.isfinite(ghi[row])
    if not usable.any():
        return None
    batches = list(NowcastFeatures(site)(rows, times[usable]))
    return Examples(
        inputs=np.concatenate([batch.values.astype(np.float16) for batch in batches]),
        latest=np.concatenate([batch.latest for batch in batches]).astype(np.float32),
        index=np.clip(index[usable], 0, _HIGHEST_INDEX).astype(np.float32),
        reference=reference[usable].astype(np.float32),
    )
