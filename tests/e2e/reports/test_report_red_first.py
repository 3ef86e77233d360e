"""What failed the build leads every report, with the failure that kept it red."""

import pytest
from suites.reporting.report_kit import attempt, attempts, ended, flaky_run, passing_run, reports_of, started, verdict


def red_run(*messages, test="g/a"):
    body = [e for n, text in enumerate(messages, 1) for e in attempt(test, n, "failure", message=text, output=f"red {n}")]
    return started() + body + verdict("failed", len(messages), failed=[test]) + ended(1)


def decisive(reports, test="g/a"):
    """The failure that leads the test's row, once every format is seen to agree on it."""
    (shown,) = [each for each in reports.row(test)["failures"] if each.get("decisive")]
    (row,) = [row for row in reports.json["tests"] if row["testID"] == test]
    assert [issue["message"] for issue in row["issues"] if issue.get("decisive")] == [shown["message"]]
    assert reports.table.split(f"prog: {test}\n")[1].startswith(f"    {shown['brief']}")
    assert f"| `{shown['brief']}`" in reports.markdown
    return shown


def test_red_rows_lead_every_format(tmp_path):
    reports = reports_of(tmp_path, *[flaky_run(f"g/f{n}") for n in range(3)], red_run("no", test="g/z"))
    assert list(reports.states)[0] == reports.json["tests"][0]["testID"] == "g/z"
    assert all(text.index("g/z") < text.index("g/f0") for text in (reports.table, reports.markdown))
    assert reports.table.startswith("Failed. 4 tests: 1 failed, 3 flaky")


def test_a_test_that_failed_last_comes_before_those_that_are_red_along_with_it(tmp_path):
    body = attempts("g/a", "failure", "failure", "passed") + attempts("g/z", "passed", "passed", "crash")
    reports = reports_of(tmp_path, started() + body + verdict("failed", 3) + ended(1))
    assert list(reports.states.items()) == [("g/z", "flaky, failed"), ("g/a", "flaky, failed")]
    assert "diagnose g/z" in reports.json["next"]
    assert "decisive" not in reports.row("g/a")["failures"][0]


def test_what_failed_the_latest_build_comes_before_what_has_passed_since(tmp_path):
    runs = red_run("no"), passing_run(), passing_run("g/z"), passing_run("g/z"), red_run("no", test="g/z")
    assert list(reports_of(tmp_path, *runs).states) == ["g/z", "g/a"]


def test_the_last_failure_of_a_run_kept_it_red(tmp_path):
    reports = reports_of(tmp_path, red_run("slow", "slow", "corrupt"))
    assert decisive(reports)["message"] == "corrupt"
    assert "t.c:7: corrupt (kept it red)\n    t.c:7: slow (2 times)\n" in reports.table
    assert reports.case("a").find("failure").get("message") == "slow"


@pytest.mark.parametrize("flakes", [1, 30, 50])
@pytest.mark.parametrize("message", ["flake 0", "corrupt"])
def test_flakes_of_other_runs_do_not_stand_in_for_the_red_failure(tmp_path, flakes, message):
    forgiven = [flaky_run(message=f"flake {n}", output="forgiven") for n in range(flakes)]
    reports = reports_of(tmp_path, *forgiven, red_run("first", "second", message), *forgiven[-2:])
    assert (decisive(reports)["message"], decisive(reports)["output"]) == (message, "red 3")
    case = reports.case("a")
    assert (case.find("failure").get("message"), case.findtext("system-out")) == (message, "red 3")


def test_the_latest_red_run_counts(tmp_path):
    assert decisive(reports_of(tmp_path, red_run("old"), red_run("new"), flaky_run(message="old")))["message"] == "new"


def test_a_green_build_with_flaky_tests_says_that_it_passed(tmp_path):
    reports = reports_of(tmp_path, flaky_run())
    assert (reports.headline, reports.json["result"]) == ("Passed, but flaky", "flaky")
    assert reports.markdown.startswith("## ✅ Passed") and "kept it red" not in reports.table
