from datetime import UTC, datetime, timedelta

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from heliolog.cli.csv_writer import csv_rows, number_cells, time_cells, word_cells


@given(st.lists(st.integers(-(10**9), 10**9), min_size=1), st.integers(0, 2))
def test_numbers_are_written_as_python_writes_them(scaled, decimals):
    values = np.array(scaled) / 10**decimals
    assert csv_rows([number_cells(values, decimals)]).splitlines() == [f"{each:.{decimals}f}" for each in values]


@given(st.lists(st.integers(0, 2**32), min_size=1))
def test_times_are_written_in_iso_8601(times):
    expected = [f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=each):%Y-%m-%dT%H:%M:%SZ}" for each in times]
    assert csv_rows([time_cells(np.array(times))]).splitlines() == expected


def test_missing_is_empty_and_zero_has_no_sign():
    numbers = number_cells(np.array([np.nan, -0.04, np.inf, 9.96]))
    assert csv_rows([numbers, word_cells(np.array([0, 2, 0, 1]), lambda key: "a" * key)]) == ",\n0.0,aa\n,\n10.0,a\n"
