import contextlib
import csv
import gzip
import html
import io
import re
import threading
from urllib.parse import urlencode

import pytest

from heliolog.daemon.outputs.web import background
from heliolog.daemon.outputs.web import past as views
from tests.daemon.jobs.reports.stations import TEXT, june
from tests.daemon.outputs.web.stations import hostile
from tests.support.needs import wait_for
from tests.support.past import energy

SIXTH = "2026-06-06T16:00:00Z"


def test_the_download_is_what_is_shown_and_a_gap_is_an_empty_cell(serve, tmp_path):
    past = june(tmp_path)
    with serve(TEXT, start=SIXTH) as site:
        response, page = site.get("/history.csv?month"), site.get("/history?month=2026-06").body.decode()
        total = site.json("/history.json?month=2026-06")["channels"]["ghi"]["total"]
    rows = list(csv.DictReader(io.StringIO(response.body.decode())))
    assert response.getheader("Content-Disposition") == 'attachment; filename="test-2026-06.csv"'
    assert [(row["date"][-2:], bool(row["ghi (kWh/m2)"])) for row in rows] == [
        (f"0{day}", day not in (3, 6)) for day in range(1, 7)
    ]
    assert total == pytest.approx(energy(past.series_in), abs=1e-4)
    assert sum(float(row["ghi (kWh/m2)"] or 0) for row in rows) == pytest.approx(total, abs=1e-3)
    assert f"<b>{total:.2f}</b>" in page


def test_today_in_the_history_is_up_to_the_minute_and_agrees_with_the_live_total(serve):
    with serve(truth={"ghi": 600}) as site:
        site.daemon.run(901)
        today, ghi = site.json()["today"], site.json("/history.json?day")["channels"]["ghi"]
    assert [today["ghi_total"], ghi["total"]] == pytest.approx([600 * 0.25 / 1000] * 2, abs=1e-4)
    assert today["ghi_coverage"] == pytest.approx(15 / (4 * 60 + 18), abs=0.002)  # the sun rose at 06:57
    assert ghi["availability"] == pytest.approx(today["ghi_coverage"], abs=0.003)


def test_every_channel_can_be_drawn_for_every_length(serve, tmp_path):
    june(tmp_path)
    with serve(TEXT, start=SIXTH) as site:
        for period in ("day=2026-06-01", "month=2026-06"):
            for name in ("temp_air", "wind_direction", "rain", "meter", "door", "array/main"):
                assert b'id="chosen"' in site.get(f"/history?{period}&show={name}").body, (period, name)


def test_a_wrong_question_is_refused_without_being_repeated(serve):
    with serve() as site:
        for query in ("day=<b>", "month=2026-13", "year=0001", "day&year", "year=%ff%00"):
            response = site.get(f"/history?{query}")
            assert (response.status, b"<" in response.body) == (400, False)
        for query in ("", "year=1900", "day=2200-12-31", "month&show=<b>x"):
            response = site.get(f"/history?{query}")
            assert (response.status, b"<b>x" in response.body) == (200, False)


def test_a_name_is_no_formula_in_the_download(serve):
    with serve(hostile().replace("__proto__", "=1-1")) as site:
        response = site.get("/history.csv?day")
    heads = next(csv.reader(io.StringIO(response.body.decode())))
    assert "'=1-1 availability" in heads
    assert (
        response.getheader("Content-Disposition")
        == 'attachment; filename="img_src_x_onerror_window_hacked_1-2026-06-01.csv"'
    )


def test_slow_views_hold_up_neither_the_health_check_nor_recording_and_only_a_few_may_wait(serve, monkeypatch):
    begun, go, gather = threading.Event(), threading.Event(), views.gather
    monkeypatch.setattr(views, "gather", lambda *arguments: [begun.set(), go.wait(200), gather(*arguments)][-1])
    with serve() as site, contextlib.ExitStack() as stack:
        stack.callback(go.set)
        clients = [stack.enter_context(site.connect()) for _ in range(background.MAX_WAITING)]
        for day, client in enumerate(clients, 1):
            client.sendall(f"GET /history?day=2026-05-0{day} HTTP/1.0\r\n\r\n".encode())
        wait_for(begun.is_set)
        site.daemon.run(61)
        assert (site.get("/healthz").status, len(site.daemon.records())) == (200, 1)
        assert site.get("/history?year").status == 503
        go.set()
        for day, client in enumerate(clients, 1):
            with client.makefile("rb") as stream:
                assert f"day {day} May 2026</h2>".encode() in stream.read()


def test_a_view_that_fails_is_an_error_of_its_own_and_the_next_one_works(serve, monkeypatch):
    with serve() as site:
        with monkeypatch.context() as broken:
            broken.setattr(views, "gather", lambda *_: 1 / 0)
            assert site.get("/history").status == 500
        assert site.get("/history").status == 200


def test_a_long_view_arrives_whole_with_and_without_gzip(serve, tmp_path):
    june(tmp_path)
    with serve(TEXT, start=SIXTH) as site:
        plain = site.get("/history?year")
        compressed = site.get("/history?year", headers={"Accept-Encoding": "gzip"})
    for page in (plain.body, gzip.decompress(compressed.body)):
        assert len(page) > 100_000
        assert page.startswith(b"<!doctype html>\n") and page.endswith(b"</html>\n")


def test_many_who_ask_for_the_same_view_share_it_and_leave_the_health_check_free(serve, monkeypatch):
    calls = []
    go = threading.Event()
    gather = views.gather

    def slow_gather(*arguments):
        calls.append(arguments)
        go.wait(200)
        return gather(*arguments)

    monkeypatch.setattr(views, "gather", slow_gather)
    with serve() as site, contextlib.ExitStack() as stack:
        stack.callback(go.set)
        clients = [stack.enter_context(site.connect()) for _ in range(30)]
        for client in clients:
            client.sendall(b"GET /history?year HTTP/1.0\r\n\r\n")
        assert site.get("/healthz").status == 200
        go.set()
        for client in clients:
            with client.makefile("rb") as stream:
                assert b"<h2>2026</h2>" in stream.read()
    assert len(calls) == 1


def test_a_series_that_does_not_exist_stays_text_in_the_form_and_the_links(serve):
    name = '"><script>window.hacked=1</script>'
    with serve() as site:
        page = site.get(f"/history?{urlencode({'show': name})}").body.decode()
    assert "<script" not in page
    assert html.unescape(re.search(r'name="show" value="([^"]*)"', page)[1]) == name
