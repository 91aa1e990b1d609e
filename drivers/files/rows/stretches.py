"""A text of many years, cut between years so that it need not be held whole. Its rows may be in any order."""

import contextlib
import itertools
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from heliolog.config.errors import UserError

from ..columns.choice import choose_columns
from ..columns.head import Head
from ..formats import recognise
from ..options import FileOptions, Stretch
from ..parsing.cells import LineBlock
from ..parsing.stamps import parse_stamps
from ..unpacking.containers import parts
from ..unpacking.source import Budget
from .table_reader import first_chunk, years_of


def stretches(path: Path, request: FileOptions, rows: int) -> list[Stretch]:
    """In order of time, each with at least so many `rows`. Empty where the file is to be read whole."""
    try:
        counts, chunks = _years_in(path, request)
    except UserError:  # what is wrong with the file is left for `read_series`
        return []
    groups: list[list[int]] = []
    left = counts.total()
    for year in sorted(counts):
        if not groups or min(sum(counts[each] for each in groups[-1]), left) >= rows:
            groups.append([])
        groups[-1].append(year)
        left -= counts[year]
    return [Stretch(years, set().union(*(chunks[each] for each in years))) for years in groups if len(groups) > 1]


def _years_in(path: Path, request: FileOptions) -> tuple[Counter[int], dict[int, set[int]]]:
    """Each year's rows and chunks; nothing for a text whose years could be told only from the whole of it."""
    counts, chunks = Counter[int](), defaultdict[int, set[int]](set)
    with contextlib.closing(parts(path, Budget(), float, request.member)) as texts:
        part = next(texts)
        if part.member is not None:
            return Counter(), {}
        layout = recognise(Head(part.name, first := first_chunk(part), request))
        choice = choose_columns(part.name, layout, request)
        # Several tables in one, a year made of many, or rows whose dates may come from an earlier chunk.
        if choice.keys or layout.table is not None or layout.typical or layout.rewrite:
            return Counter(), {}
        for chunk in itertools.chain([first], part.chunks):
            block = LineBlock(chunk, layout.separator)
            block.keep(block.lines >= layout.first_line)
            stamps = parse_stamps({name: block.column(column.index) for name, column in choice.time.items()})
            if stamps.year_first is not None:  # a year of two digits could be the day
                return Counter(), {}
            years, found = np.unique(years_of(stamps)[stamps.valid], return_counts=True)
            for year, count in zip(years.tolist(), found.tolist(), strict=True):
                counts[year] += count
                chunks[year].add(chunk.first_line)
    return counts, chunks
