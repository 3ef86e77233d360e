"""What every format says beside results: the command's failure, tests left out, backtraces and notes."""

import pytest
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


def command(*between, run="r", **ending):
    start = event("commandStarted", run=run, command=["/usr/bin/ctest", "-R", "a b"], host="alpha")
    return [start, *between, *([event("commandEnded", **ending)] if ending else [])]


UNCOVERED = event("programNotCovered", program="/t/script.sh", reason="it is a script")


def everywhere(reports, text):
    junit = "".join(reports.junit.itertext())
    return all(text in each for each in (reports.table, reports.markdown, reports.html, junit))


@pytest.mark.parametrize(
    "ending, headline, words",
    [
        ({"status": 8}, "Failed", "ended with status 8"),
        ({"status": 130, "signal": 2}, "Failed", "was interrupted by signal 2"),
        ({"status": 0, "signal": 15}, "Failed", "was interrupted by signal 15"),
        ({}, "Unfinished", "has no recorded end"),
    ],
)
@pytest.mark.parametrize("programs", [[], [passing_run(run="r")]], ids=["alone", "with a passing program"])
def test_a_failed_command_is_a_red_row(tmp_path, programs, ending, headline, words):
    reports = reports_of(tmp_path, command(**ending), *programs)
    assert reports.headline == headline
    assert reports.tags("(command)") == ["failure" if ending else "error"]
    assert everywhere(reports, f"/usr/bin/ctest {words}")
    assert (reports.json["runs"], reports.json["programs"]) == (1, len(programs))


@pytest.mark.parametrize(
    "files, has_row",
    [
        ([command(status=0), passing_run(run="r")], False),
        ([command(status=77), passing_run(run="r")], False),
        ([command(status=8), failing_run(run="r")], False),
        ([command(status=8), failing_run(run="another")], True),
        ([command(UNCOVERED, status=8), failing_run(run="r")], True),
        ([command(status=8), failing_run(run="r"), [{**UNCOVERED, "run": "r"}]], True),
        ([command(status=130, signal=2), failing_run(run="r")], True),
    ],
)
def test_the_command_needs_no_row_when_its_own_tests_explain_it(tmp_path, files, has_row):
    assert ("(command)" in reports_of(tmp_path, *files).states) == has_row


def test_programs_that_were_not_covered_are_named_once(tmp_path):
    reports = reports_of(tmp_path, command(UNCOVERED, status=0), [UNCOVERED], passing_run())
    assert reports.headline == "Passed"
    for document in (reports.table, reports.markdown, reports.html):
        assert document.count("/t/script.sh: it is a script") == 1 and "--unhooked repeat" in document
    assert reports.json["notCovered"] == [{"program": "/t/script.sh", "reason": "it is a script"}]


def test_tests_after_a_hang_are_listed_as_not_run(tmp_path):
    rest = [event("testNotRun", testID="g/b", reason="g/a timed out")]
    reports = reports_of(tmp_path, started() + attempt("g/a", 1, "timeout") + rest + verdict("failed", 1) + ended(1))
    assert reports.states == {"g/a": "failed", "g/b": "not run"} and "1 failed, 1 not run" in reports.table
    assert reports.case("b").find("skipped").get("message") == "not run: g/a timed out"


QUARANTINED = passing_run()[:-1] + [event("testQuarantined", testID="g/q", reason="hangs on ARM")] + ended()


def test_a_quarantined_test_is_shown_in_every_format(tmp_path):
    reports = reports_of(tmp_path, QUARANTINED)
    assert (reports.headline, reports.states["g/q"]) == ("Passed", "quarantined")
    assert everywhere(reports, "hangs on ARM") and "quarantined" in reports.markdown
    assert reports.case("q").find("skipped").get("message") == "quarantined: hangs on ARM"
    assert [test["testID"] for test in reports.json["tests"] if test["quarantined"]] == ["g/q"]


def test_a_quarantine_does_not_hide_the_nightly_failure(tmp_path):
    reports = reports_of(tmp_path, failing_run("g/q"), QUARANTINED)
    assert (reports.headline, reports.states["g/q"]) == ("Failed", "failed")
    assert "quarantined: hangs on ARM" in reports.table


def frame(function, line, thread=1):
    return {"function": function, "file": "src/q.c" if line else "", "line": line, "thread": thread, "module": "/l/libc.so"}


def test_the_stack_of_every_thread_is_in_every_format(tmp_path):
    frames = [frame("pause", 0), frame("pop", 12), *[frame("drain", 30, thread=2)] * 20]
    reports = reports_of(tmp_path, started() + attempt("g/a", 1, "timeout", backtrace=frames) + verdict("failed", 1) + ended(1))
    for line in ("thread 1:", "at pause (in libc.so)", "at pop (src/q.c:12)", "thread 2:", "at drain (src/q.c:30)"):
        assert everywhere(reports, line)
    assert "and 12 more" in reports.table and reports.case("a").findtext("error").count("at drain") == 20
    assert reports.json["tests"][0]["issues"][0]["backtrace"] == frames


def test_crashes_in_different_places_stay_apart(tmp_path):
    body = [e for n, line in enumerate((12, 12, 40), 1) for e in attempt("g/a", n, "crash", backtrace=[frame("pop", line)])]
    reports = reports_of(tmp_path, started() + body + verdict("failed", 3) + ended(1))
    assert [issue["count"] for issue in reports.json["tests"][0]["issues"]] == [2, 1]


def test_what_chaos_varied_and_what_was_left_belong_to_their_attempt(tmp_path):
    notes = [
        event("attemptVaried", unit="g", iteration=1, varied="TZ=Asia/Tokyo"),
        event("filesLeft", unit="g", iteration=1, paths=["/w/db", "/w/lock"], keptIn="/ev/left"),
    ]
    body = attempt("g/a", 1, "failure", message="one") + attempt("g/a", 2, "failure", message="two") + notes
    reports = reports_of(tmp_path, started() + body + verdict("failed", 2) + ended(1))
    assert everywhere(reports, "chaos varied: TZ=Asia/Tokyo") and everywhere(reports, "/w/db, /w/lock; copies are in /ev/left")
    one, two = reports.json["tests"][0]["issues"]
    assert (one["varied"], one["paths"], "varied" in two, "paths" in two) == ("TZ=Asia/Tokyo", ["/w/db", "/w/lock"], False, False)


def test_copies_of_what_a_test_left_are_not_read_as_events(tmp_path):
    kept = tmp_path / "events/librepeat-leftovers/prog-1"
    kept.mkdir(parents=True)
    (kept / "data.jsonl").write_text("the test's own\n")
    assert reports_of(tmp_path, passing_run()).headline == "Passed"


def test_json(tmp_path):
    made = reports_of(tmp_path, flaky_run(reason="known", output="said")).json
    time = 1700000000.5
    (test,) = made.pop("tests")
    assert made == {
        **{"version": 1, "result": "flaky", "red": False, "runs": 1, "programs": 1, "attempts": 2},
        **{"firstStarted": time, "lastStarted": time, "warnings": [], "notCovered": []},
        "next": "repeat-inspect diagnose g/a -- /build/prog",
    }
    assert test.pop("interval") == pytest.approx({"low": 0.0945, "high": 0.9055}, abs=1e-4)
    assert test == {
        **{"program": "prog", "testID": "g/a", "kind": "test", "result": "flaky", "reason": "known"},
        **{"red": False, "flaky": True, "quarantined": False},
        **{"passes": 1, "failures": 1, "skips": 0, "failureRate": 0.5, "meanDuration": 0.25},
        **dict.fromkeys(["firstFailed", "lastFailed"], {"time": time, "revision": ""}),
        "revisions": [{"revision": "", "passes": 1, "failures": 1}],
        "issues": [{"result": "failure", "count": 1, "message": "it broke", "file": "src/t.c", "line": 7, "output": "said"}],
    }
