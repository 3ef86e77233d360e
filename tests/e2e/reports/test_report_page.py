"""The HTML report and the page of a sweep in real browsers."""

import json
import os
from urllib.parse import unquote_plus

import pytest
from harness import PATIENCE, run
from suites.reporting.browser import Chromium, Firefox, can_go_offline
from suites.reporting.report_kit import (
    attempt,
    ended,
    event,
    failing_run,
    flaky_run,
    inspect_report,
    passing_run,
    started,
    verdict,
    write_runs,
)

FIXTURES = [{"name": "start_server", "file": "src/t.c", "line": 3}]
SPARED = [event("attemptSkipped", unit="g", iteration=2, lastIteration=3, tests=["g/a_steady"], fixtures=FIXTURES)]
MIXED = passing_run("g/a_steady") + SPARED, failing_run("g/broken"), flaky_run("g/wobbly", message="too slow")


def one_run(results, program="/build/prog"):
    """Each test is a unit of one attempt."""
    body = [e for test, word in results.items() for e in attempt(test, 1, word, unit=test, output="line\n" * 5)]
    return started(program) + body + ended(1)


MANY = one_run({f"g/t{n}": "failure" for n in range(230)})
OPEN_ROWS = "details.row[open] .id"
BAR_BOTTOM = "document.getElementById('controls').getBoundingClientRect().bottom"


@pytest.fixture(scope="module", params=[Chromium, Firefox])
def browser(request, tmp_path_factory):
    name = request.param.__name__
    if request.param.PROGRAM is None:
        pytest.skip(f"needs {name.lower()}, on PATH or in {name.upper()}")
    if not can_go_offline():
        pytest.skip("the browsers run only in a network namespace, and this machine allows none")
    opened = request.param(tmp_path_factory.mktemp("profile"), PATIENCE)
    yield opened
    opened.close()


@pytest.fixture
def show(browser, tmp_path):
    url = (tmp_path / "report.html").as_uri()

    def show_runs(*runs, fragment="", **keys):
        assert inspect_report("--html", tmp_path / "report.html", write_runs(tmp_path / "events", *runs)).returncode == 0
        browser.open(url + fragment, **keys)
        return browser

    yield show_runs
    assert browser.complaints() == []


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
    page.click("[data-state=flaky] .state")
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
    assert page.evaluate("(e => e.scrollWidth - e.clientWidth)(document.documentElement)") == 0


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


def test_a_cell_is_red_for_the_share_of_its_attempts_that_failed(show):
    failures = [e for n in range(4, 2049, 4) for e in attempt("g/a", n, "failure")]
    passes = [event("attemptsFolded", unit="g", count=1536, tests=[{"testID": "g/a", "passed": 1536, "skipped": 0}])]
    page = show(started() + failures + passes + verdict("failed", 2048, criteria="EVERY") + ended(1))
    assert page.each("#rows .cell", "e.title.split(': ')[1]") == ["8 failed"] * 64
    assert all("25%" in part for part in page.each("#rows .cell", "getComputedStyle(e).backgroundImage"))


def test_the_failure_that_kept_a_test_red_leads_its_row(show):
    page = show(*[flaky_run(message="slow")] * 2, failing_run())
    assert page.texts(".brief") == ["t.c:7: it broke"]
    assert (page.texts(".message"), page.texts(".failure:first-of-type .decisive")) == (["it broke", "slow"], ["kept it red"])


def test_a_reload_keeps_the_filters_and_the_open_rows(show):
    page = show(one_run({f"g/t{n}": "failure" for n in range(9)} | {"g/other": "failure", "g/t_ok": "passed"}))
    page.type_into("#filter", "g/t")
    page.click("#states [data-state=failed]")
    for number in (2, 5, 7, 5):
        page.click(f".row:nth-child({number + 1}) .state")
    assert unquote_plus(page.evaluate("location.hash")) == "#filter=g/t&state=failed&open=prog/g/t2&open=prog/g/t7"
    page.reload()
    assert (len(page.texts("#rows .id")), page.texts(OPEN_ROWS)) == (9, ["g/t2", "g/t7"])
    assert (page.each("#filter", "e.value"), page.texts("[aria-pressed=true]")) == (["g/t"], ["10 failed"])


def test_a_row_that_opened_by_itself_stays_closed_once_it_is_closed(show):
    page = show(failing_run())
    assert page.texts(OPEN_ROWS) == ["g/a"]
    page.click(".row .state")
    page.reload()
    assert page.texts(OPEN_ROWS) == []


def test_each_link_leads_to_exactly_its_test_or_program(show):
    names = ["g/a", "g/a2", "g/A", "g/a b+c&test=g/a#%41", "g/\x1b", "g/\\x1b"]
    page = show(*[one_run(dict.fromkeys(names, "failure"), program) for program in ("/b/prog", "/b/prog2")])
    rows = page.each(".name", "[e.querySelector('.id').textContent, e.querySelector('.program').textContent, e.querySelector('.link').href]")
    assert len({link for _, _, link in rows}) == 12
    for name, program, link in rows[:7]:
        page.navigate(f"location.href = {json.dumps(link)}")
        assert (page.texts("#rows .id"), page.texts(OPEN_ROWS), page.texts("#rows .program")) == ([name], [name], [program])
    page.click("#scope")
    assert len(page.texts("#rows .id")) == 12
    page.click("#rows .program")
    page.reload()
    assert (page.texts("#rows .program"), page.texts("#scope")) == (["prog"] * 6, ["Only prog"])
    page.navigate("history.back()")
    assert len(page.texts("#rows .id")) == 12


def test_a_link_from_another_report_shows_what_it_can(show):
    page = show(*MIXED, fragment="#state=unfinished&open=prog/g/gone&filter=%")
    assert page.texts("#shown") == ["Nothing matches."]
    page.type_into("#filter", "")
    assert len(page.texts("#rows .id")) == 3


def is_in_sight(page, element):
    top, bar, height = page.evaluate(f"[{element}.getBoundingClientRect().top, {BAR_BOTTOM}, innerHeight]")
    return bar - 1 <= top < height - 20


def test_the_open_row_of_an_address_is_in_sight_however_far_down(show):
    page = show(MANY, fragment="#open=prog/g/t220")
    assert page.texts(OPEN_ROWS) == ["g/t220"] and is_in_sight(page, "document.querySelector('.row[open]')")


def test_filtering_after_scrolling_shows_the_first_results(show):
    page = show(MANY)
    for choose in (lambda: page.type_into("#filter", "t1"), lambda: page.click("#states button")):
        page.evaluate("scrollTo(0, 3000)")
        choose()
        assert is_in_sight(page, "document.querySelector('.row')")


def test_the_bar_never_hides_the_focused_row(show):
    page = show(MANY)
    page.evaluate("(row => (row.scrollIntoView(), scrollBy(0, -70), row.focus()))(document.querySelectorAll('#rows summary')[50])")
    for _ in range(7):
        page.press("Tab", "Shift")
        page.settle()
        assert is_in_sight(page, "document.activeElement.closest('.line')")
    assert page.evaluate("document.activeElement.closest('.line').querySelector('.id').textContent") == "g/t47"


def test_the_copied_command_runs_with_the_exact_words(show, tmp_path):
    test, folder = "g/two  spaces\u00a0'$x' <b>&amp;\t\u202e\\n", tmp_path / "a  b"
    folder.mkdir()
    (tmp_path / "repeat-inspect").write_text('#!/bin/sh\nprintf "%s\\n" "$PWD" "$2"')
    (tmp_path / "repeat-inspect").chmod(0o755)
    page = show(failing_run(test)[:-1] + ended(1, directory=str(folder), variables=[]))
    page.click("#next .copy")
    command = page.clipboard()
    assert run(["sh", "-c", command], PATH=f"{tmp_path}:{os.environ['PATH']}").stdout == f"{folder}\n{test}\n"
    assert page.each("#next code", "e.innerText") == [command]


def test_no_result_runs_into_the_name_of_its_test(show):
    page = show(failing_run()[:-1] + ended(1, expected=True))
    assert page.texts(".row .state") == ["expected failure"]
    assert page.each(".row .state", "e.scrollWidth - e.clientWidth") == [0]


def test_the_page_of_a_sweep_explains_the_cause_and_copies_each_command(browser, tmp_path):
    commands = ["repeat-inspect diagnose 'g/`a`' -- ctest -R 'a  b'", "cd 'two  spaces' && ./tests \"$@\" <in &"]
    finding = {"programName": "tests", "testID": "g/a", "victims": ["g/a"], "cause": "not-repeatable", "confidence": "high"}
    finding.update(explanation="It fails on what it has left.", remedy=f"Run `{commands[0]}`. Then mend it.", command=commands[1])
    (tmp_path / "share.json").write_text(json.dumps({"shard": 1, "shardCount": 1, "coverage": [], "findings": [finding]}))
    assert inspect_report("--html", tmp_path / "sweep.html", tmp_path / "share.json").stderr == ""
    browser.open((tmp_path / "sweep.html").as_uri())
    assert browser.each(".why", "e.innerText") == [finding["explanation"]]
    for button, command in zip([".remedy .copy", "dd.command .copy"], commands):
        browser.click(button)
        assert browser.clipboard() == command
    assert browser.complaints() == []
