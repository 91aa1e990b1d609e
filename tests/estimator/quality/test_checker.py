from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heliolog.estimator import Site
from heliolog.estimator.catalogue import Catalogue
from heliolog.estimator.diagnosis.findings import Finding
from heliolog.estimator.quality.checker import ChannelReadings, QualityChecker
from tests.support.station import at

SITE = Site(31.07, -103.66, 815)
FORENOON = at("2026-06-01T16:00Z")  # the sun is within 40 degrees of the zenith for the next five hours


def check(rows, seconds=60, start=FORENOON, extremes=False, **values):
    """Return the rows that have each flag. A value is a number for all rows, or one for each."""
    channels = {}
    for name, value in values.items():
        mean = np.zeros(rows) + value
        channels[name] = ChannelReadings(mean, mean, mean) if extremes else ChannelReadings.of_means(mean)
    time = start + seconds * np.arange(1, rows + 1, dtype=np.int64)
    flags = QualityChecker(Catalogue(), SITE).check(time, seconds, channels)
    return {(name, flag): np.flatnonzero(mask).tolist() for name in flags for flag, mask in flags[name].items()}


def test_still_samples_are_stuck_after_30_minutes_and_a_repeated_mean_after_two_hours():
    assert check(130, ghi=700, extremes=True) == {("ghi", "stuck"): list(range(29, 130))}
    assert check(130, ghi=700) == {("ghi", "stuck"): list(range(119, 130))}


def test_hourly_means_must_repeat_five_times():
    assert check(6, seconds=3600, ghi=300) == {("ghi", "stuck"): [4, 5]}


def test_a_gap_neither_ends_a_stuck_spell_nor_adds_to_it():
    ghi = np.full(45, 700.0)
    ghi[10:20] = np.nan
    assert check(45, ghi=ghi, extremes=True) == {("ghi", "stuck"): list(range(39, 45))}


@pytest.mark.parametrize("values", [{"dni": 0}, {"dni_2": 0}, {"dhi": 84}, {"dhi": 84, "dhi_2": 84}, {"poa_north": 3}])
def test_rounded_means_that_may_well_repeat_for_hours_are_not_stuck(values):
    assert check(300, **values) == {}


def test_a_ghi_that_is_an_eighth_of_its_spare_disagrees_or_is_the_outlier():
    assert check(1, ghi=110, ghi_2=900) == {("ghi", "disagrees"): [0], ("ghi_2", "disagrees"): [0]}
    assert check(1, ghi=110, ghi_2=900, poa_main=880) == {("ghi", "outlier"): [0]}
    assert check(1, ghi=110, ghi_2=900, ghi_primary=880) == {("ghi", "outlier"): [0]}


def test_a_further_beam_or_diffuse_sensor_is_alone_in_failing_its_comparison():
    sound = {"ghi": 800, "dni": 900, "dhi": 100}
    assert check(1, **sound, dni_2=890, dhi_2=105) == {}
    assert check(1, **sound, dni_2=400) == {("dni_2", "closure"): [0]}
    assert check(4, **sound, dhi_2=800) == {("dhi_2", "rare"): [0, 1, 2, 3], ("dhi_2", "band_stalled"): [2, 3]}


LEVELS = [np.nan, -40, -5, 0, 3, 100, 300, 880, 900, 900, 1000, 1000, 2400]
SPELLS = st.lists(
    st.tuples(st.sampled_from(LEVELS), st.sampled_from([0, 0, 5, np.nan]), st.integers(1, 40)), min_size=1
)
NAMES = ["ghi", "ghi_2", "ghi_3", "dni", "dhi", "dhi_2", "poa_main"]
FINDINGS = [Finding("dew", "ghi", 0, 1, ""), Finding("shade", "ghi_2", 0, 1, "", True, azimuth=90, width=40, top=50)]
ROWS = 120


@given(
    spells=st.fixed_dictionaries(dict.fromkeys(NAMES, SPELLS)),
    seconds=st.sampled_from([60, 300, 900, 3600]),
    hour=st.integers(-6, 4),
    cuts=st.lists(st.integers(0, ROWS), max_size=12),
)
def test_the_flags_are_the_same_however_the_rows_are_cut_into_calls(spells, seconds, hour, cuts):
    time = FORENOON + 3600 * hour + seconds * np.arange(ROWS, dtype=np.int64)
    columns = {}
    for name, channel_spells in spells.items():
        levels, spreads, lengths = zip(*channel_spells, strict=True)
        mean = np.resize(np.repeat(levels, lengths), ROWS).astype(float)
        spread = np.resize(np.repeat(spreads, lengths), ROWS)
        columns[name] = np.array([mean, mean - spread, mean + spread])

    def flags_when_cut_at(edges):
        checker = QualityChecker(Catalogue(), SITE)
        flagged = set()
        for first, last in pairwise(edges):
            channels = {name: ChannelReadings(*column[:, first:last]) for name, column in columns.items()}
            for name, flags in checker.check(time[first:last], seconds, channels, findings=FINDINGS).items():
                flagged |= {(name, flag, first + row) for flag, rows in flags.items() for row in np.flatnonzero(rows)}
        return flagged

    assert flags_when_cut_at([0, *sorted(cuts), ROWS]) == flags_when_cut_at([0, ROWS])
