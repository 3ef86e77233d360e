"""What `repeat-inspect report` makes of each course that a run can take. Red must be red in every format."""

import json

import pytest
from suites.reporting.report_kit import (
    attempt,
    attempts,
    ended,
    event,
    failing_run,
    fixture_issue,
    flaky_run,
    inspect_report,
    passing_run,
    reports_of,
    started,
    verdict,
    write_runs,
)

A_THEN_B = attempt("g/a", 1, "failure") + attempt("g/b", 1) + attempt("g/a", 2) + attempt("g/b", 2, "failure")
COURSES = {
    "passes": (passing_run(), "Passed", {"g/a": "passed"}),
    "flaky": (flaky_run(), "Passed, but flaky", {"g/a": "flaky"}),
    "fails": (failing_run(), "Failed", {"g/a": "failed"}),
    "skips": (
        started() + attempt("g/a", 1, "skipped") + verdict("skipped", 1) + ended(),
        "Nothing ran",
        {"g/a": "skipped"},
    ),
    "passes last in a failed unit": (
        started() + A_THEN_B + verdict("failed", 2, failed=["g/b"]) + ended(1),
        "Failed",
        {"g/a": "flaky, failed", "g/b": "flaky, failed"},
    ),
    "skips after failing": (
        started() + attempts("g/a", "failure", "skipped") + verdict("flaky", 2) + ended(),
        "Failed",
        {"g/a": "failed"},
    ),
    "flaky fails the run": (
        started(settings={"flaky": "fail"})
        + attempts("g/a", "failure", "passed")
        + verdict("flaky", 2, red=True)
        + ended(1),
        "Failed",
        {"g/a": "flaky, failed"},
    ),
    "teardown fails": (
        started() + attempt("g/a", 1) + fixture_issue(1) + verdict("failed", 1) + ended(1),
        "Failed",
        {"g/a": "passed", "g (fixtures)": "failed"},
    ),
    "flaky setup": (
        started() + fixture_issue(1) + attempt("g/a", 2) + verdict("flaky", 2) + ended(),
        "Passed, but flaky",
        {"g/a": "passed", "g (fixtures)": "flaky"},
    ),
    "teardown is not counted": (
        started() + attempt("g/a", 1) + fixture_issue(1, counted=False) + verdict("passed", 1) + ended(),
        "Passed",
        {"g/a": "passed"},
    ),
    "red verdict without a cause": (
        started() + attempt("g/a", 1) + verdict("failed", 1) + ended(),
        "Failed",
        {"g/a": "passed", "g (fixtures)": "failed"},
    ),
    "second verdict": (
        flaky_run()[:-1] + fixture_issue(2) + verdict("failed", 2) + ended(1),
        "Failed",
        {"g/a": "flaky, failed", "g (fixtures)": "flaky, failed"},
    ),
    "leak at exit": (passing_run()[:-1] + ended(23), "Failed", {"g/a": "passed", "(exit status)": "failed"}),
    "leak after a flake": (flaky_run()[:-1] + ended(1), "Failed", {"g/a": "flaky", "(exit status)": "failed"}),
    "exit 77": (
        started() + attempt("g/a", 1)[:1] + ended(77),
        "Nothing ran",
        {"g/a": "skipped", "(exit status 77)": "skipped"},
    ),
    "killed in a test": (
        started() + attempt("g/a", 1) + attempt("g/b", 1)[:1],
        "Unfinished",
        {"g/a": "passed", "g/b": "unfinished", "(unfinished run)": "unfinished"},
    ),
    "killed before the verdict": (
        flaky_run()[:-2],
        "Failed",
        {"g/a": "flaky, failed", "(unfinished run)": "unfinished"},
    ),
    "unknown result": (
        started() + attempt("g/a", 1, "exploded") + verdict("passed", 1) + ended(),
        "Failed",
        {"g/a": "failed"},
    ),
    "unknown verdict": (
        started() + attempt("g/a", 1) + verdict("dubious", 1) + ended(),
        "Failed",
        {"g/a": "passed", "g (fixtures)": "failed"},
    ),
    "test scope": (
        started()
        + attempts("g/a", "failure", "passed", unit="g/a")
        + verdict("flaky", 2, "g/a")
        + attempts("g/b", "crash", "crash", unit="g/b")
        + verdict("failed", 2, "g/b", ["g/b"])
        + ended(1),
        "Failed",
        {"g/a": "flaky", "g/b": "failed"},
    ),
    "second unit of one name": (
        failing_run()[:-1] + attempts("g/b", "failure", "passed", unit="g#2") + verdict("flaky", 2, "g#2") + ended(1),
        "Failed",
        {"g/a": "failed", "g/b": "flaky"},
    ),
    "process scope": (
        started()
        + attempts("g/a", "failure", "passed", unit="prog")
        + attempts("prog", "failure", "passed", unit="prog")
        + verdict("flaky", 2, "prog")
        + ended(),
        "Passed, but flaky",
        {"g/a": "flaky", "prog": "flaky"},
    ),
}


@pytest.mark.parametrize("course", COURSES)
def test_course(tmp_path, course):
    events, headline, states = COURSES[course]
    reports = reports_of(tmp_path, events)
    assert (reports.headline, reports.states) == (headline, states)
    red = [name for name, state in states.items() if state.endswith(("failed", "unfinished"))]
    assert len(reports.junit.findall(".//failure") + reports.junit.findall(".//error")) == len(red)
    assert all(name in reports.table and name in reports.markdown for name in red)
    assert reports.data["overview"]["firstTime"] == 1700000000


def test_a_file_cut_at_any_line_or_inside_one_is_never_green(tmp_path):
    lines = [json.dumps(each) + "\n" for each in flaky_run()]
    for count, line in enumerate(lines):
        for rest in ("", line[:30], "\0\0\0"):
            reports = reports_of(tmp_path, "".join(lines[:count]) + rest)
            assert reports.headline in ("Unfinished", "Failed")
            assert reports.states["(unfinished run)"] == "unfinished"


def test_an_unfinished_run_names_the_running_test(tmp_path):
    reports = reports_of(tmp_path, COURSES["killed in a test"][0])
    sentence = "run1.jsonl stops before the end of the run; running then: g/b"
    assert sentence in reports.table and sentence in reports.markdown
    assert reports.case("(unfinished run)").find("error").get("message") == sentence


def test_all_well_is_one_line(tmp_path):
    assert inspect_report(write_runs(tmp_path, passing_run())).stdout == "Passed. 1 test: 1 passed (1 attempt in 1 run of 1 program)\n"


def test_table(tmp_path):
    runs = flaky_run(reason="races with the janitor"), passing_run(), passing_run("g/quiet"), failing_run("g/b")
    assert inspect_report(write_runs(tmp_path, *runs)).stdout == (
        "Failed. 3 tests: 1 failed, 1 flaky, 1 passed (5 attempts in 4 runs of 1 program)\n"
        "\n"
        "result  failed  rate   95% interval   test\n"
        "failed  1 of 1  100%   20.7% to 100%  prog: g/b\n"
        "    t.c:7: it broke\n"
        "flaky   1 of 3  33.3%  6.1% to 79.2%  prog: g/a\n"
        "    t.c:7: it broke\n"
        "    reason: races with the janitor\n"
        "    first failed 2023-11-14 22:13 UTC, last failed 2023-11-14 22:13 UTC\n"
        "next: repeat-inspect diagnose g/b -- /build/prog\n"
    )


def folded(count):
    return [event("attemptsFolded", unit="g", count=count, tests=[{"testID": "g/a", "passed": count, "skipped": 0}])]


def test_folded_attempts_count_towards_the_rate(tmp_path):
    body = folded(499_999) + attempt("g/a", 500_000, "crash") + folded(500_000)
    reports = reports_of(tmp_path, started() + body + verdict("failed", 10**6, criteria="EVERY") + ended(1))
    assert "1 of 1000000  0.00010%  0.000018% to 0.00057%" in reports.table
    assert "red because every attempt had to pass" in reports.table
    row = reports.row("g/a")
    assert (row["stride"], row["cells"]) == (16384, "p" * 30 + "c" + "p" * 31)


@pytest.mark.parametrize("hunts, whole_runs", [(1, 1000), (4, 250)])
def test_a_clean_hunt_rules_out_what_its_whole_runs_do(tmp_path, hunts, whole_runs):
    body = started() + folded(9000) + verdict("passed", 9000) + [event("wholeRuns", count=whole_runs)] + ended()
    assert "1000 clean whole runs of each test rule out a failure rate above 0.30%" in reports_of(tmp_path, *[body] * hunts).table


@pytest.mark.parametrize("runs, is_earned", [(1, False), (10, True)])
def test_the_attempts_of_one_run_count_as_one_towards_a_bound(tmp_path, runs, is_earned):
    table = reports_of(tmp_path, *[started() + folded(1000) + verdict("passed", 1000) + ended()] * runs).table
    assert ("rule out" in table, "At least 10 clean" in table) == (is_earned, is_earned)


def test_a_whole_run_that_failed_is_red_even_without_its_own_events(tmp_path):
    body = folded(100) + verdict("passed", 100) + [event("wholeRuns", count=7, failed=True)]
    reports = reports_of(tmp_path, started() + body + ended(1))
    assert reports.states["(whole runs)"] == "failed" and "1 of 7 whole runs failed" in reports.table


def test_interleaved_attempts_keep_their_own_messages(tmp_path):
    one, two = attempt("g/a", 1, "failure", message="one"), attempt("g/a", 2, "crash", message="two")
    mixed = [each for pair in zip(one, two) for each in pair]
    reports = reports_of(tmp_path, started(settings={"jobs": "2"}) + mixed + verdict("failed", 2) + ended(1))
    assert [(f["result"], f["message"]) for f in reports.row("g/a")["failures"]] == [("failure", "one"), ("crash", "two")]


def test_a_flaky_fixture_is_rated_over_clean_runs_too(tmp_path):
    reports = reports_of(tmp_path, passing_run(), passing_run(), COURSES["flaky setup"][0])
    assert (reports.row("g (fixtures)")["trials"], reports.row("g/a")["cells"]) == (4, "p p np")


def test_one_program_on_two_machines_is_merged_and_red_sticks(tmp_path):
    reports = reports_of(tmp_path, failing_run(program="/a/prog"), passing_run(program="/b/prog", host="beta"))
    assert (reports.headline, reports.states) == ("Failed", {"g/a": "flaky, failed"})
    assert "warning" not in reports.table


def test_namesakes_on_one_machine_are_not_mistaken_for_flakiness(tmp_path):
    reports = reports_of(tmp_path, failing_run(program="/a/prog"), passing_run(program="/b/prog"))
    assert (reports.headline, reports.states) == ("Failed", {"g/a": "failed"})
    assert "share this name" in reports.table and "/a/prog, /b/prog" in reports.table
    assert "[" not in reports.rules


def test_programs_of_different_names_stay_apart(tmp_path):
    reports = reports_of(tmp_path, failing_run(program="/x/one"), passing_run(program="/x/two"))
    assert [(suite.get("name"), suite.get("failures")) for suite in reports.junit] == [("one", "1"), ("two", "0")]


def test_concatenated_files_are_separate_runs(tmp_path):
    reports = reports_of(tmp_path, passing_run()[:-1] + passing_run())
    assert reports.headline == "Unfinished" and "in 2 runs" in reports.table


def shard(number, count=4, **keys):
    return passing_run(shard=number, shardCount=count, **keys)


@pytest.mark.parametrize(
    "runs, headline, complaint",
    [
        ([shard(k, program=f"/node{k}/prog", host=f"node{k}") for k in (3, 1, 4, 2)], "Passed", ""),
        ([shard(1), shard(2), shard(4)], "Unfinished", "shard 3 of 4 is missing"),
        ([shard(2, 10**9)], "Unfinished", "shards 1, 3-1000000000 of 1000000000 are missing"),
        ([shard(k) for k in (1, 2, 2, 3, 4)], "Failed", "shard 2 of 4 is doubled"),
        ([shard(k) for k in (1, 2, 2, 4)], "Failed", "shard 3 of 4 is missing"),
        ([shard(1, 2), shard(2, 3)], "Unfinished", "shard 2 of 2 is missing"),
        ([shard(1, 2), started(shard=2, shardCount=2) + ended()], "Passed", ""),
        ([shard(k, 2, test=test) for k in (1, 2) for test in ("g/a", "g/b")], "Passed", ""),
        ([shard(1, 2), shard(2, 2, test="g/b")], "Unfinished", " of 2 is missing"),
        ([shard(k, 2, arguments=[word]) for k in (1, 2) for word in "xy"], "Passed", ""),
        ([shard(k, 2, arguments=["$1"], argumentDigest=d) for k in (1, 2) for d in ("0a0a0a", "0b0b0b")], "Passed", ""),
        ([shard(1, 2), shard(2, 2), shard(1, 2, arguments=["x"])], "Unfinished", "shard 2 of 2 is missing"),
    ],
)
def test_shards(tmp_path, runs, headline, complaint):
    reports = reports_of(tmp_path, *runs)
    assert reports.headline == headline
    assert complaint in reports.table and complaint in reports.markdown
