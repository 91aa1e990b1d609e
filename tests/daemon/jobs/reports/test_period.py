from datetime import date
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heliolog.daemon.jobs.reports.period import EXAMPLES, Period


@given(st.sampled_from(list(EXAMPLES)), st.dates(date(1901, 1, 1), date(2199, 1, 1)))
def test_periods_tile_the_calendar_and_are_found_again_by_their_names(length, day):
    period = Period.around(length, day)
    assert day in period.days
    assert {Period.around(length, each) for each in (period.days[0], period.days[-1])} == {period}
    assert period.following.previous == period == Period.parse(length, period.name)
    assert (period.following.first - period.days[-1]).days == 1


@pytest.mark.parametrize(
    ("length", "text"),
    [
        *[("day", text) for text in ("2026-02-30", "2026-06", "20260601", "2026-W23-1", "2026-06-01\n")],
        *[("month", text) for text in ("2026-13", "2026-6", "June", "2026-06-01", "")],
        *[("year", text) for text in ("26", "0000", "9999", "٢٠٢٦")],
    ],
)
def test_what_is_no_period_is_refused_with_an_example(length, text):
    with pytest.raises(ValueError, match=f"write it as {EXAMPLES[length]}$"):
        Period.parse(length, text)


def test_the_month_in_which_summer_time_ends_is_an_hour_longer():
    start, end = Period.parse("month", "2026-11").span(ZoneInfo("America/Chicago"))
    assert end - start == (30 * 24 + 1) * 3600
