"""Cut a text of many years into stretches of whole years, so that it need not be held in memory all at once.

A first pass parses only the times, and notes which chunks hold each year. The rows may be in any order.
"""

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
from ..unpacking.containers import parts
from ..unpacking.source import Budget, ignore_progress
from .table_reader import first_chunk, stamps_of, years_of


def stretches(path: Path, request: FileOptions, rows: int) -> list[Stretch]:
    """Return a file's stretches in order of time, each with at least so many `rows`, or [] to read it whole."""
    try:
        rows_by_year, chunks_by_year = _survey_years(path, request)
    except UserError:  # what is wrong with the file is left for `read_series` to report
        return []
    year_groups = _group_years(rows_by_year, rows)
    if len(year_groups) < 2:
        return []
    return [Stretch(years, {chunk for year in years for chunk in chunks_by_year[year]}) for years in year_groups]


def _group_years(rows_by_year: Counter[int], least_rows: int) -> list[list[int]]:
    """Group the years in order. A new group starts once both the last one and the rest have `least_rows`."""
    year_groups: list[list[int]] = []
    rows_in_group = 0
    rows_left = rows_by_year.total()
    for year in sorted(rows_by_year):
        if not year_groups or min(rows_in_group, rows_left) >= least_rows:
            year_groups.append([])
            rows_in_group = 0
        year_groups[-1].append(year)
        rows_in_group += rows_by_year[year]
        rows_left -= rows_by_year[year]
    return year_groups


def _survey_years(path: Path, request: FileOptions) -> tuple[Counter[int], dict[int, set[int]]]:
    """Return each year's number of rows, and the first lines of the chunks that hold them.

    Both are empty for a zip or a workbook, and for a text whose years could be told only from the whole of it.
    """
    rows_by_year: Counter[int] = Counter()
    chunks_by_year: dict[int, set[int]] = defaultdict(set)
    with contextlib.closing(parts(path, Budget(), ignore_progress, request.member)) as texts:
        part = next(texts)
        if part.member is not None:
            return Counter(), {}
        first = first_chunk(part)
        layout = recognise(Head(part.name, first, request))
        choice = choose_columns(part.name, layout, request)
        holds_several_tables = bool(choice.keys) or layout.table is not None
        # A typical year is made of many years, and a rewritten row's date may come from an earlier chunk.
        if holds_several_tables or layout.typical or layout.rewrite:
            return Counter(), {}
        for chunk in itertools.chain([first], part.chunks):
            block = LineBlock(chunk, layout.separator)
            block.keep(block.lines >= layout.first_line)
            stamps = stamps_of(block, choice)
            if stamps.year_first is not None:  # a year of two digits could be the day
                return Counter(), {}
            years, counts = np.unique(years_of(stamps)[stamps.valid], return_counts=True)
            for year, count in zip(years.tolist(), counts.tolist(), strict=True):
                rows_by_year[year] += count
                chunks_by_year[year].add(chunk.first_line)
    return rows_by_year, chunks_by_year
