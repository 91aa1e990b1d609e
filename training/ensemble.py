"""Trains the teachers, and the students that learn from them, once each, and keeps them in a folder.

Every teacher leaves out two folds, an even and an odd one. The student that is scored on a fold learns from the
teachers that left it out, and the shipped student from them all. So one set serves the tables and the product.
"""

import sys
import zlib
from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import combinations, product
from pathlib import Path

import numpy as np
import torch

from heliolog.estimator.separation.learned.network import load

from .examples import Day, examples
from .fit import correct, distil, teach
from .folds import MOST_FOLDS, folds
from .measurements import Measurements
from .network import Teacher, save
from .within import within_examples


class Ensemble:
    """All the networks for one set of files. Each is trained when first needed, unless its folder already has it."""

    def __init__(self, files: Sequence[Measurements], folder: Path, steps: int) -> None:
        """Divide the files into folds and plan the teachers, or exit if no file has DNI."""
        if not any(file.has_dni for file in files):
            raise SystemExit("nothing to train on; add a file that has both ghi and dni")
        self.folds = folds(files)
        self._files = files
        self._folder = folder
        self._steps = steps
        self._seeds = _plan_teachers(len(self.folds))

    def weights(self, without: int | None = None) -> Path:
        """Return the file of the student and its corrector, trained on all but the fold `without`, or on all to ship.

        There is no corrector unless some of those files have each minute's extremes.
        """
        omitted = () if without is None else (without,)
        student = self.student(without)
        places = self.places(omitted)
        files = [file for file in self._files if file.has_within and file.place not in places]
        if not files:
            return student
        path = self._path(f"weights-{_checksum(' '.join(file.name for file in files)):08x}", omitted, "npz")
        if not path.exists():
            days = [day for file in files for day in within_examples(file, load(student), _generator_for(file))]
            with np.load(student) as arrays:
                weights = dict(arrays)
            if days:
                weights |= correct(days, self._steps // 2).arrays()
            save(path, weights)
        return path

    def student(self, without: int | None = None) -> Path:
        """Return the file of the student alone, trained on all but the fold `without`, or on all to ship."""
        omitted = () if without is None else (without,)
        path = self._path("student", omitted, "npz")
        if not path.exists():
            teachers = [self._teacher(left_out) for left_out in self._seeds if set(omitted) <= set(left_out)]
            # No table waits for the shipped student, and it has three times the teachers, so it gets longer.
            steps = round(self._steps * (0.8 if omitted else 2))
            save(path, distil(self._days_without(omitted), teachers, steps).arrays())
        return path

    def places(self, omitted: Collection[int]) -> list[str]:
        """Return the sorted names of the places in the folds with these numbers."""
        return sorted({file.place for fold in omitted for file in self.folds[fold]})

    @cached_property
    def days(self) -> list[Day]:
        """Return the first network's examples from all the files."""
        return [day for file in self._files for day in examples(file, _generator_for(file))]

    def _teacher(self, omitted: tuple[int, ...]) -> Teacher:
        """Load the teacher that leaves out the `omitted` folds, training it first if the folder lacks it."""
        path = self._path("teacher", omitted, "pt")
        if not path.exists():
            print("training without", ", ".join(self.places(omitted)) or "any site left out", file=sys.stderr)
            torch.save(teach(self._days_without(omitted), self._seeds[omitted], self._steps).state_dict(), path)
        teacher = Teacher(self.days[0].inputs.shape[1])
        teacher.load_state_dict(torch.load(path))
        return teacher.eval()

    def _days_without(self, omitted: Collection[int]) -> list[Day]:
        """Return the first network's examples from the places outside the `omitted` folds."""
        places = self.places(omitted)
        return [day for day in self.days if day.place not in places]

    def _path(self, kind: str, omitted: Sequence[int], ending: str) -> Path:
        """Return where a network is kept.

        The name has a checksum of the folds and steps, so that weights from other folds are never taken for these.
        """
        made_from = _checksum(repr(([[file.name for file in fold] for fold in self.folds], self._steps)))
        return self._folder / f"{kind}-{made_from:08x}{''.join(f'-not{fold}' for fold in omitted)}.{ending}"


def _plan_teachers(fold_count: int) -> dict[tuple[int, ...], int]:
    """Return the random seed of each teacher, by the numbers of the folds that it leaves out."""
    numbers = range(fold_count)
    if fold_count > 2:
        omissions = list(product(numbers[::2], numbers[1::2]))
    else:
        omissions = list(combinations(numbers, fold_count - 1))
    skipped = []
    if fold_count == MOST_FOLDS:  # two teachers for each fold will do; a third would add half to the time
        skipped = [(even, (even - 1) % MOST_FOLDS) for even in numbers[::2]]
    return {omitted: seed for seed, omitted in enumerate(omissions) if omitted not in skipped}


def _generator_for(file: Measurements) -> np.random.Generator:
    """Return a generator seeded by a file's name, so that adding a file leaves the others' examples as they were."""
    return np.random.default_rng(_checksum(file.name))


def _checksum(text: str) -> int:
    """Return the CRC-32 of some text."""
    return zlib.crc32(text.encode())
