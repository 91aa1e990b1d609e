"""The views of the past and a report's file, in a real browser."""

from heliolog.daemon.jobs.reports.document import as_html
from heliolog.daemon.jobs.reports.period import Period
from heliolog.daemon.jobs.reports.report import gather
from tests.daemon.jobs.reports.stations import TEXT, june
from tests.daemon.outputs.web.browser import FITS, show
from tests.daemon.outputs.web.stations import hostile
from tests.support.past import MIDNIGHT, energy


def test_a_phone_goes_from_the_present_to_a_year_a_month_and_any_day(serve, browser, tmp_path):
    past = june(tmp_path)
    with serve(TEXT, start="2026-07-02T16:00:00Z") as site:
        show(browser, site, width=320)
        for link, title in [
            ("nav a[href='history?year']", "2026"),
            ("#parts tr:nth-child(6) a", "June 2026"),
            ("#charts a.pick:nth-of-type(4)", "Thursday 4 June 2026"),
            ("a[rel=prev]", "Wednesday 3 June 2026"),
        ]:
            browser.follow(link)
            assert (browser.text(".steps h2"), browser.evaluate(FITS)) == (title, True)
        assert "no usable readings" in browser.text("#caveat")
        browser.evaluate("document.querySelector('input').value = '2026-06-01'")
        browser.follow("button")
        assert browser.each(".tile b")[0] == f"{energy(past.sunshine(1, 900)):.2f}"
        assert browser.each("#csv", "e.href") == [f"{site.url}history.csv?day=2026-06-01"]
        assert (browser.each("a[rel=prev]"), browser.errors()) == ([], [])
        assert {url for url in browser.requests() if not url.startswith((site.url, "data:"))} == set()


def test_long_names_fit_a_phone(serve, browser):
    with serve(hostile()) as site:
        site.daemon.run(301)
        show(browser, site, "history?month", width=320)
        assert browser.evaluate(f"[{FITS}, document.images.length, document.scripts.length]") == [True, 0, 0]


def test_the_file_is_styled_on_its_own_and_reads_out_the_day_under_the_pointer(browser, tmp_path):
    past, now = june(tmp_path), MIDNIGHT + 40 * 86400
    with past.archive(now) as history:
        (file := tmp_path / "june.html").write_text(
            as_html(gather(history, Period.parse("month", "2026-06"), now), history)
        )
    browser.open(file.as_uri())
    bar = browser.each("#charts .pick rect", "e.getBoundingClientRect().toJSON()")[2]
    browser.call("Input.dispatchMouseEvent", type="mouseMoved", x=bar["x"] + 3, y=bar["y"] + 30)
    shown = browser.each(".pick text", "getComputedStyle(e).display !== 'none' && e.textContent")
    assert [text for text in shown if text] == ["Wed 3 Jun · no usable reading"]
    assert browser.errors() == []
    assert {url for url in browser.requests() if not url.startswith("data:")} == {file.as_uri()}
