"""A month of estimates on another processor. Run as a program, it prints those of this one to compare with."""

import csv
import sys
from pathlib import Path

import pytest

from tests.support.needs import shared
from tests.support.station import heliolog

HOSTS = Path("/tmp/month.csv")  # where arm.sh puts them
JULY = "--latitude 47.796 --longitude 124.485 --elevation 170 --start 2024-07-01 --end 2024-08-01 --nowcast"


def estimates():
    done = heliolog("estimate", shared("data/measured/qiqihar_2024.csv.gz"), *JULY.split())
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_month_of_estimates_is_the_hosts(capsys):
    here, there = (list(csv.reader(text.splitlines())) for text in (estimates(), HOSTS.read_text()))
    assert len(here) == len(there) == 1 + 31 * 288
    pairs = [pair for rows in zip(here, there, strict=True) for pair in zip(*rows, strict=True)]
    unlike = [(ours, theirs) for ours, theirs in pairs if ours != theirs]
    with capsys.disabled():
        print(f"\nOf the month's {len(pairs):,} cells, {len(unlike)} are not the host's: {unlike[:10]}")
    for ours, theirs in unlike:  # another order of summing can tip the rounding
        assert float(ours) == pytest.approx(float(theirs), abs=0.1001)


if __name__ == "__main__":
    sys.stdout.write(estimates())
