"""Which of a station's GHI sensors is in use."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Ints, Mask
from .validity import OBSCURED_FLAGS

NO_SENSOR = -1


@dataclass(frozen=True)
class GhiCandidate:
    """The state of one GHI sensor, with one element for each row."""

    present: Mask  # it has a value, valid or not
    valid: Mask  # the value passed the quality checks
    obscured: Mask  # the sensor is shaded or dewed
    few_samples: Mask  # the value is the mean of too few samples

    @classmethod
    def of_one_row(cls, flags: Collection[str], *, present: bool, valid: bool) -> "GhiCandidate":
        """Return the state of a sensor in a single row that has these flags."""
        return cls(
            present=np.array([present]),
            valid=np.array([valid]),
            obscured=np.array([not OBSCURED_FLAGS.isdisjoint(flags)]),
            few_samples=np.array(["few_samples" in flags]),
        )


def rank_ghi_sensors(candidates: Sequence[GhiCandidate]) -> Ints:
    """Return for each row the index of the sensor in use, or `NO_SENSOR` if none has a value.

    `candidates` are in order of preference, and there must be at least one. A valid sensor goes before an invalid
    one. Among valid sensors, one that sees the whole sky goes before an obscured one, and then one with all its
    samples before one with few. Preference settles what is left. Where no sensor is valid, the first one that has a
    value is chosen, so that its reading can still be shown as suspect.
    """
    if not candidates:
        raise ValueError("there is no GHI sensor to rank")
    in_use = np.full(len(candidates[0].present), NO_SENSOR, dtype=np.int64)
    for grade in zip(*map(_grades, candidates), strict=True):
        for index, qualifies in enumerate(grade):
            in_use[qualifies & (in_use == NO_SENSOR)] = index
    return in_use


def _grades(candidate: GhiCandidate) -> list[Mask]:
    """Return the rows in which a sensor reaches each grade, from the best grade to the worst."""
    valid = candidate.present & candidate.valid
    clear = valid & ~candidate.obscured
    enough_samples = ~candidate.few_samples
    return [clear & enough_samples, clear, valid & enough_samples, valid, candidate.present]
