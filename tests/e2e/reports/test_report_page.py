"""The HTML report in a real browser."""

import pytest
from suites.reporting.browser import CHROMIUM, Browser
from suites.reporting.report_kit import (
    attempt,
    ended,
    event,
    failing_run,
    flaky_run,
    passing_run,
    reports_of,
    started,
    verdict,
)

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="needs chromium, on PATH or in CHROMIUM")

FIXTURES = [{"name": "start_server", "file": "src/t.c", "line": 3}]
SPARED = [event("attemptSkipped", unit="g", iteration=2, lastIteration=3, tests=["g/a_steady"], fixtures=FIXTURES)]
MIXED = passing_run("g/a_steady") + SPARED, failing_run("g/broken"), flaky_run("g/wobbly", message="too slow")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    opened = Browser(tmp_path_factory.mktemp("profile"))
    yield opened
    opened.close()


@pytest.fixture
def show(browser, tmp_path):
    url = (tmp_path / "report.html").as_uri()

    def show_runs(*runs, fragment="", **keys):
        reports_of(tmp_path, *runs)
        browser.open(url + fragment, **keys)
        return browser

    yield show_runs
    assert browser.complaints() == []
    requested = {each["request"]["url"] for each in browser.seen("Network.requestWillBeSent")}
    assert requested <= {url, "data:,"}


def test_grid_with_red_tests_first(show):
    page = show(*MIXED)
    assert page.texts("#rows .id") == ["g/broken", "g/wobbly", "g/a_steady"]
    cells = "[...document.querySelectorAll('#rows .cells')].map(row => [...row.children].map(cell => cell.title))"
    assert page.evaluate(cells) == [
        ["attempt 1: failure"],
        ["attempt 1: failure", "attempt 2: passed"],
        ["attempt 1: passed", "attempt 2: not needed", "attempt 3: not needed"],
    ]
    assert page.texts(".figures > *")[2:] == ["50.0%", "9.5% to 90.5%"]
    assert page.texts("#fixtures td") == ["start_server", "prog", "src/t.c:3", "2"]


def test_filter(show):
    page = show(*MIXED)
    for words, found in [("STEADY", ["g/a_steady"]), ("slow prog", ["g/wobbly"]), (".*", [])]:
        page.type_into("#filter", words)
        assert page.texts("#rows .id") == found
    assert page.texts("#shown") == ["Nothing matches."]


def test_filter_by_state_and_from_the_address(show):
    page = show(*MIXED, fragment="#filter=t.c:7")
    assert page.texts("#rows .id") == ["g/broken", "g/wobbly"]
    page.click("#states [data-state=failed]")
    assert page.texts("#rows .id") == ["g/broken"]


def test_a_row_opens_to_its_grouped_failures(show):
    others = [failing_run(f"g/other{n}") for n in range(4)]
    page = show(flaky_run(message="rare", output="once"), *[flaky_run(output="often")] * 2, *others)
    assert page.texts(".failure") == []
    page.click("[data-state=flaky] summary")
    assert page.texts(".failure b") == ["2 × failure", "1 × failure"]
    assert page.texts(".failure .output") == ["often", "once"]


def test_trend_by_revision_and_the_next_command(show):
    page = show(passing_run(revision="r1"), failing_run(revision="r2"), passing_run(revision="r2"))
    bars = "[...document.querySelectorAll('.bars i')].map(bar => [bar.title, bar.style.getPropertyValue('--part')])"
    assert page.evaluate(bars) == [["r1: 0 of 1 failed", "0%"], ["r2: 1 of 2 failed", "50%"]]
    assert "first failed 2023-11-14 22:13 UTC in revision r2" in page.texts(".details > p")[0]
    assert page.texts("#next code") == ["repeat-inspect diagnose g/a -- /build/prog"]


def test_backtrace_quarantine_and_what_was_not_covered(show):
    left_out = [event("testQuarantined", testID="g/q", reason="hangs"), event("programNotCovered", program="x.sh")]
    page = show(flaky_run(backtrace=[{"function": "pop", "file": "q.c", "line": 3}]) + left_out)
    assert page.texts(".circumstances") == ["at pop (q.c:3)"]
    assert page.texts(".row[data-state=quarantined] .brief") == ["hangs"]
    assert page.texts("#not-covered li") == ["x.sh"]


def test_markup_in_names_and_output_stays_text(show):
    markup = "<!--<script></script><img src=x onerror=\"document.title='ran'\">&amp;"
    page = show(flaky_run(markup, "/<img src=x>", reason=markup, message=markup, output=markup + "!"))
    assert page.texts("#rows .id") == page.texts(".message") == [markup]
    assert page.texts(".output") == [markup + "!"]
    assert page.evaluate("[document.images.length, document.title]") == [0, "Passed, but flaky - librepeat report"]


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_theme_follows_the_system_and_the_button(show, scheme):
    page = show(*MIXED, scheme=scheme)
    is_dark = "getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0] < 128"
    assert page.evaluate(is_dark) == (scheme == "dark")
    page.click("#theme")
    assert page.evaluate(is_dark) != (scheme == "dark")


def test_long_names_do_not_widen_a_phone(show):
    page = show(flaky_run("g/" + "long" * 60, message="m" * 500, output="o" * 500), *MIXED, width=390)
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_ten_thousand_tests_of_a_million_attempts(show):
    tests = [{"testID": f"g/t{n}", "passed": 10**6, "skipped": 0} for n in range(10_000)]
    body = [event("attemptsFolded", unit="g", count=10**6, tests=tests)] + attempt("g/t7", 10**6 + 1, "failure")
    page = show(started() + body + verdict("failed", 10**6 + 1) + ended(1))
    assert page.texts("#shown") == ["200 of 10,000 shown"]
    assert page.evaluate("document.querySelector('.cell.f').title") == "attempts 999,425 to 1,000,001: 1 failed"
    page.click("#more")
    assert page.texts("#shown") == ["400 of 10,000 shown"]
    page.type_into("#filter", "t9999")
    assert page.texts("#rows .id") == ["g/t9999"]
