import contextlib
import gzip
import io
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from heliolog.config.errors import UserError
from heliolog.drivers.files import FileOptions, progress, read_series
from heliolog.drivers.files.unpacking import source
from heliolog.drivers.files.unpacking.containers import parts
from heliolog.estimator import Site

ROWS = [f"2024-06-13T18:{minute:02}Z,{900 + minute},90\n" for minute in range(30)]
GOOD = "time,ghi,dhi\n" + "".join(ROWS)


@pytest.mark.parametrize(
    "line", ["2024-06-13T18:05Z,9\n", "2024-06-13T18:05Z,92024-06-13T18:06Z,906,90\n", "Total,1,2\n"]
)
def test_a_torn_row_is_skipped_and_named(read, line):
    found = read(GOOD.replace(ROWS[5], line))
    assert found.values["ghi"] == [900 + minute for minute in range(30) if minute != 5]
    assert "skipped 1 row" in found.said and "line 7" in found.said


def test_a_file_of_many_bad_rows_is_refused(refusal):
    assert "10 rows lack a valid time" in refusal(GOOD.replace("T18:1", "T88:1"))


def test_readings_above_the_header_are_reported(read):
    assert "1 row of readings above the header" in read(ROWS[0] + GOOD.replace(ROWS[0], "")).said


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (b"time,ghi\n", "no rows of readings"),
        (b"Dear colleague,\nhere is the file.\n", "no rows of readings"),
        (b"PK\x03\x04abc", "the zip data is damaged"),
        (b"SQLite format 3\0", "heliolog export"),
        (bytes(range(256)) * 9, "not a text file"),
        (gzip.compress(GOOD.encode(), mtime=0)[:-20], "cut short"),
        (b"ghi\n900\n901\n", "no column holds a date and time"),
        (b"time,ghi\n12:00,900\n", "'12:00' in 'time' is not a date with a time"),
        (GOOD.encode() + b"9" * 70_000 + b"\n", "line 32 is over the limit of 64 KiB"),
        (b"9" * 2_000_000, "line 1 is over the limit of 64 KiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused_by_name(refusal, content, words):
    assert (message := refusal(content)).startswith("log.csv") and words in message


def test_a_path_that_is_no_file_is_refused(tmp_path):
    for path, words in ((tmp_path, "is a folder"), (tmp_path / "absent.csv", "cannot be read")):
        with pytest.raises(UserError, match=words):
            read_series([path], FileOptions(Site(0, 0)))


def test_a_file_over_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(source.MAX_BYTES + 1)
    with pytest.raises(UserError, match="limit of 8 GiB"):
        read_series([Path(file.name)], FileOptions(Site(0, 0)))


def test_the_line_limit_counts_all_files_together(read, refusal, monkeypatch):
    monkeypatch.setattr(source, "MAX_LINES", 50)
    assert len(read(GOOD).time) == 30
    assert "log1.csv: the input is over the limit of 50 lines" in refusal(GOOD, GOOD)


def test_a_gzip_that_unpacks_beyond_the_limit_is_refused_early(tmp_path):
    path, budget = tmp_path / "huge.gz", source.Budget()
    path.write_bytes(gzip.compress(ROWS[0].encode() * 200_000) * 1000)
    with pytest.raises(UserError, match="over the limit"):
        for part in parts(path, budget, float):
            for _ in part.chunks:
                pass
    assert budget.lines < source.MAX_LINES / 10


SAMPLES = [
    *(path.read_text("cp1252")[:900] for path in sorted(Path(__file__).with_name("cases").iterdir())),
    GOOD[:200],
    "101,2009,1,2355,5\n101,2009,1,2400,6\n",
    'Date;Time;"GHI"\n13.6.24;1:05 PM;1,5\n13.6.24;1:06 PM;2\n',
]
SCRAPS = st.sampled_from([*'\n\r",;\t .-:/#09eZ\0é', "", "9" * 30, "time", "ghi", "1e999", "2024-06-13"])


@settings(max_examples=300, suppress_health_check=list(HealthCheck))
@pytest.mark.filterwarnings("error")
@given(st.sampled_from(SAMPLES), st.lists(st.tuples(st.integers(0, 900), st.integers(0, 12), SCRAPS), max_size=6))
def test_any_damage_gives_a_series_or_a_message(read, text, edits):
    for place, length, scrap in edits:
        place %= len(text) + 1
        text = text[:place] + scrap + text[place + length :]
    with contextlib.suppress(UserError):
        found = read(text, timezone="America/Denver")
        assert found.time and found.seconds > 0 and found.values


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal_and_clears_itself(monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    with progress.progress("reading") as advance:
        advance(0.5)
    assert screen.getvalue() == (f"\r\x1b[Kreading [{'#' * 15:<30}]  50%\r\x1b[K" if terminal else "")
