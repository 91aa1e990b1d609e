import base64
import csv
import io
import re
from html.parser import HTMLParser

import matplotlib.image
import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heliolog.daemon.archive.documents.diagnosis import DIAGNOSIS, DIAGNOSIS_KEY, DiagnosisResult
from heliolog.daemon.archive.store.amending import open_writer
from heliolog.daemon.jobs.reports.charts import Scale
from heliolog.daemon.jobs.reports.data import as_csv, as_json
from heliolog.daemon.jobs.reports.document import as_html
from heliolog.daemon.jobs.reports.formatting import percent
from heliolog.daemon.jobs.reports.period import Period
from heliolog.daemon.jobs.reports.report import gather
from heliolog.daemon.jobs.reports.text import as_plain
from heliolog.daemon.messages import Event
from heliolog.estimator import Series
from heliolog.estimator.diagnosis.findings import Finding
from tests.daemon.jobs.reports.stations import DAY, NOTE, TEXT, june
from tests.support.past import MIDNIGHT, NOON, Past, energy, record
from tests.support.station import BASIC, at

SIXTH = MIDNIGHT + 5 * DAY


@pytest.fixture(scope="module")
def past(tmp_path_factory):
    return june(tmp_path_factory.mktemp("june"))


def made(past, form, name="2026-06", now=MIDNIGHT + 400 * DAY):
    with past.archive(now) as history:
        report = gather(history, Period.parse({4: "year", 7: "month", 10: "day"}[len(name)], name), now)
        return as_html(report, history) if form is as_html else form(report)


def test_a_total_is_the_sum_of_the_readings_and_availability_is_of_the_whole_months_daylight(past):
    ghi = made(past, as_json)["channels"]["ghi"]
    assert ghi["total"] == pytest.approx(energy(past.series_in), abs=1e-4)
    assert ghi["availability"] == pytest.approx(3.5 / 30, abs=0.003)
    days = ghi["parts"]
    assert days["availability"][:6] == pytest.approx([1, 1, 0, 0.5, 1, 0], abs=0.02)
    assert days["values"][0] == pytest.approx(energy(past.sunshine(1, 900)), abs=1e-4)
    assert days["values"][2] is None  # a gap is not darkness


def test_a_month_that_is_not_over_says_so_and_is_judged_on_its_time_so_far(past):
    found = made(past, as_json, now=SIXTH)
    assert not found["complete"]
    assert found["channels"]["ghi"]["availability"] == pytest.approx(3.5 / 5, abs=0.01)
    assert "not over: the figures run to 2026-06-06 00:00" in made(past, as_plain, now=SIXTH)
    assert len(made(past, as_csv, now=SIXTH).splitlines()) == 1 + 5


def test_each_kind_of_channel_gets_its_own_figure(past):
    channels = made(past, as_json, "2026-06-01")["channels"]
    assert (channels["rain"]["total"], channels["rain"]["total_unit"], channels["rain"]["mean"]) == (24, "mm", None)
    assert channels["wind_direction"]["mean"] == pytest.approx(5, abs=0.01)
    assert [channels["temp_air"][key] for key in ("total", "mean", "min", "max")] == [None, 10, -10, 30]
    assert channels["door"]["last"] == 95
    assert (channels["meter"]["total"], channels["meter"]["availability"]) == (None, 0)


def test_a_count_without_a_unit_has_its_total(tmp_path):
    past = june(tmp_path, TEXT.replace(', unit = "mm"', ""))
    assert re.search(r"rain +24.0 +100 %", made(past, as_plain, "2026-06-01"))


def test_a_years_months_add_up_to_it(past):
    year, month = (made(past, as_json, name) for name in ("2026", "2026-06"))
    for block, name in (("channels", "ghi"), ("estimates", "dni"), ("arrays", "main")):
        total = month[block][name]["total"]
        assert total > 20
        assert year[block][name]["parts"]["values"] == [None] * 5 + [total] + [None] * 6
    assert year["parts"][5] == "2026-06-01T00:00:00-05:00"


def test_alarms_are_those_that_stood_in_the_period(past):
    found = [(each["message"], each["cleared"]) for each in made(past, as_json)["alarms"]]
    assert found == [("across reads 0", "2026-06-01T19:00:00Z"), ("standing reads 0", None)]
    assert [each["message"] for each in made(past, as_json, "2026-07")["alarms"]] == ["standing reads 0"]


def test_a_correction_changes_the_total_and_is_listed(tmp_path):
    past = Past(tmp_path)
    past.load(sun := past.sunshine(1, 900))
    past.correct(MIDNIGHT, MIDNIGHT + DAY, factor=1.1)
    found = made(past, as_json)
    assert found["channels"]["ghi"]["total"] == pytest.approx(1.1 * energy(sun), abs=1e-3)
    assert [each["factor"] for each in found["corrections"]] == [1.1]
    assert "ghi x 1.1" in made(past, as_html)
    assert made(past, as_json, "2026-07")["corrections"] == []


@pytest.mark.parametrize(("day", "rows"), [("2026-03-08", 92), ("2026-11-01", 100)])
def test_a_day_on_which_the_clocks_change_has_all_its_quarters_of_an_hour(tmp_path, day, rows):
    past = Past(tmp_path, BASIC)
    past.load(past.sunshine(2, 900, at(f"{day}T00:00Z")))
    times = [at(row["time"]) for row in csv.DictReader(io.StringIO(made(past, as_csv, day)))]
    assert np.diff(times).tolist() == [900] * (rows - 1)
    assert len(made(past, as_json, day)["parts"]) == rows / 4
    assert "Clear sky" in made(past, as_html, day)


def test_a_measured_beam_is_the_headline_and_the_estimate_stands_beside_it(tmp_path):
    past = Past(tmp_path, BASIC)
    sun = past.sunshine(1, 900)
    beam = np.resize([99.0, 101.0], len(sun.time))  # a steady value would be flagged as stuck
    past.load(Series(sun.time, 900, {**sun.columns, "dni": np.where(sun.columns["ghi"] > 0, beam, 0)}))
    found, text = made(past, as_json, "2026-06-01"), " ".join(Read(made(past, as_html, "2026-06-01")).text)
    measured, estimated = found["channels"]["dni"]["total"], found["estimates"]["dni"]["total"]
    assert measured == pytest.approx(1.4, abs=0.03)  # 14 hours of sun
    assert re.search(rf"Beam \(DNI\) {measured:.2f} +kWh/m² measured.*? estimated from GHI: {estimated:.2f}", text)


def test_a_beam_with_a_gap_does_not_pass_for_whole_beside_a_whole_ghi(tmp_path):
    past = Past(tmp_path, BASIC)
    sun = past.sunshine(2, 900)
    past.load(Series(sun.time, 900, {**sun.columns, "dni": np.where(sun.time > NOON, sun.columns["ghi"], np.nan)}))
    first, second = (line for line in made(past, as_plain).splitlines() if line.startswith(("  Mon 01", "  Tue 02")))
    assert re.search(r"\((49|50)[.0-9]* %\).* 100 %$", first)
    assert "(" not in second


def test_a_month_without_ghi_says_so(tmp_path):
    past = Past(tmp_path)
    past.store([record(NOON, temp_air=20.0)])
    page = made(past, as_html)
    assert "no usable GHI for this month" in page
    assert 'id="totals"' not in page


def test_a_record_from_a_clock_that_has_come_back_does_not_end_the_month(tmp_path):
    past = Past(tmp_path)
    past.store([record(NOON + 3000 * DAY, ghi=500.0)])
    past.measure(past.sunshine(1, 900))
    found = made(past, as_json, now=MIDNIGHT + DAY)
    assert (found["complete"], found["channels"]["ghi"]["availability"]) == (False, 1)


def diagnosed(past, time, *findings, undecided=()):
    body = msgspec.json.encode(DiagnosisResult(time, 400, findings, undecided)).decode()
    with open_writer(past.file) as store, store.transaction() as connection:
        connection.execute("INSERT OR REPLACE INTO document VALUES (?, ?, ?)", (DIAGNOSIS.name, DIAGNOSIS_KEY, body))


def test_the_newest_diagnosis_speaks_only_for_the_days_that_it_looked_at(tmp_path):
    past = june(tmp_path)
    diagnosed(past, MIDNIGHT + 90 * DAY)
    assert "None for this month." in made(past, as_plain)
    diagnosed(past, MIDNIGHT + 410 * DAY)
    assert "None from 2026-06-11 to 2026-07-01; the rest was not judged." in made(past, as_plain)
    diagnosed(past, MIDNIGHT + 800 * DAY, undecided=("Too few clear days.",))
    assert "This month was not judged." in made(past, as_html)
    assert [made(past, as_json)["diagnosis"][key] for key in ("covers", "undecided")] == [None, []]
    diagnosed(past, SIXTH, Finding("shade", "ghi", MIDNIGHT, SIXTH, "A mast.", ongoing=True))
    assert ["A mast." in made(past, as_plain, name, SIXTH) for name in ("2026-06", "2026-07")] == [True, False]


def test_an_old_report_says_that_its_instruments_are_todays_and_what_has_changed_since(tmp_path):
    past = june(tmp_path)
    assert "As they are now, not in this month; the log has no change since" in made(past, as_plain)
    assert "As they are now" not in made(past, as_plain, now=SIXTH)
    past, later = Past(tmp_path, TEXT.replace("2023-03-04", "2026-08-01")), MIDNIGHT + 70 * DAY
    past.store([Event(time=later + 5, kind="swap", text="from serial number 1 to serial number 2")], since=later)
    assert [each["kind"] for each in made(past, as_json)["instrument_changes"]] == ["settings", "swap"]
    assert all(words in made(past, as_html) for words in ("some have changed since", "from serial number 1"))
    assert made(past, as_json, "2026-09")["instrument_changes"] == []


class Read(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("href", "src", "action")]

    def handle_data(self, data):
        self.text.append(data)


@pytest.mark.parametrize("name", ["2026-06-01", "2026-06", "2026"])
def test_the_file_needs_nothing_else_and_a_note_stays_text(past, name):
    page = Read(made(past, as_html, name))
    assert all(link.startswith("data:") for link in page.links)
    assert not page.tags & {"script", "img", "a", "form"}
    assert {NOTE, "2023-03-04", "across reads 0"} <= set(page.text)
    assert any(text.endswith(", overdue") for text in page.text)
    assert not re.search(r"\b(nan|inf|None)\b(?! recorded)", " ".join(page.text))


def test_a_note_cannot_drive_a_terminal(past):
    text = made(past, as_plain)
    assert "\x1b" not in text
    assert [line for line in text.splitlines() if "=1+1" in line and "cleaning, ghi" in line]


def test_the_map_has_a_column_for_each_day_with_noon_bright_and_a_gap_grey(past):
    pictures = [link.partition(",")[2] for link in Read(made(past, as_html)).links if link.startswith("data:image/png")]
    picture = matplotlib.image.imread(io.BytesIO(base64.b64decode(pictures[-1])))[..., :3].sum(axis=2)
    assert picture.shape == (96, 30)
    brightest = np.flatnonzero(picture[:, 0] == picture[:, 0].max()).mean()
    assert (brightest + 0.5) / 4 == pytest.approx(12 + (103.66 - 90) / 15, abs=0.2)  # solar noon in standard time
    assert len(set(picture[:90, 2])) == 1 and picture[0, 2] > 2 * picture[0, 0]


def test_a_period_without_data_says_so_and_has_no_totals(past):
    assert made(past, as_json, "2019")["channels"]["ghi"]["total"] is None
    assert "no usable readings for this year" in made(past, as_html, "2019")


def test_only_the_whole_is_a_hundred_percent():
    assert [percent(share) for share in (1, 0.99996, 0.29, 0)] == ["100 %", "99.9 %", "29 %", "0 %"]


@given(st.lists(st.floats(-1e12, 1e12), min_size=1, max_size=4), st.booleans())
def test_an_axis_holds_its_values_on_a_few_levels(values, from_zero):
    labels = [label for _, label in Scale(np.array(values), from_zero=from_zero).ticks()]
    levels = [float(label.replace("\N{MINUS SIGN}", "-")) for label in labels]
    slack = (levels[1] - levels[0]) * 1e-3
    assert 2 <= len(set(labels)) == len(labels) <= 8
    assert levels[0] - slack <= min(values) <= max(values) <= levels[-1] + slack
