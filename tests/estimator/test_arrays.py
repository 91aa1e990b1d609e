import numpy as np

from heliolog.estimator.arrays import bin_mean, bincount
from tests.support.needs import ROOT


def test_a_64_bit_index_is_counted():
    assert bincount(np.array([2, 0, 2], np.int64), [1.0, 2.0, 4.0], 4).tolist() == [2, 0, 5, 0]


def test_nothing_else_calls_the_count_that_fails_on_a_32_bit_system():
    sources = [path for name in ("estimator", "drivers", "daemon", "cli") for path in (ROOT / name).rglob("*.py")]
    assert [path.name for path in sources if "np.bincount" in path.read_text()] == ["arrays.py"]


def test_a_bins_mean_leaves_out_missing_values():
    means = bin_mean([2, 0, 0, 2, 2, 3, 0], [1, 10, 20, np.nan, 4, np.nan, np.inf], size=5)
    np.testing.assert_array_equal(means, [15, np.nan, 2.5, np.nan, np.nan])


def test_a_weighted_mean_leaves_out_the_weights_of_missing_values():
    means = bin_mean([0, 0, 0, 1], [100, 500, np.nan, 7], weights=[180, 60, 60, 0])
    np.testing.assert_array_equal(means, [200, np.nan])


def test_no_rows_give_empty_bins():
    np.testing.assert_array_equal(bin_mean([], [], size=2), [np.nan, np.nan])
