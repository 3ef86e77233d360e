"""Stored runs: revisions, when a test failed, and how many runs there were."""

import pytest
from harness import CMOCKA, compile_c, read_events, run
from scripted import CMOCKA_KIND
from suites.reporting.report_kit import failing_run, flaky_run, make_reports, passing_run, reports_of

DAY = 86400
NEW_YEAR = 1767225600


def on_day(day, events, revision=None):
    labelled = [{**events[0], "revision": revision}, *events[1:]] if revision else events
    return [{**each, "time": NEW_YEAR + day * DAY} for each in labelled]


BROKEN_THEN_MENDED = [on_day(0, passing_run(), "r1"), on_day(1, failing_run(), "r2"), on_day(2, passing_run(), "r3")]


def test_a_test_that_one_commit_broke_and_the_next_mended_is_not_flaky(tmp_path):
    reports = reports_of(tmp_path, *BROKEN_THEN_MENDED)
    assert (reports.headline, reports.states) == ("Failed", {"g/a": "failed"})
    assert "an earlier revision broke it, though it passes in the latest" in reports.table and "next" not in reports.json
    assert "[" not in reports.rules and reports.json["tests"][0]["flaky"] is False


def test_the_strip_follows_time_and_not_the_names_of_the_files(tmp_path):
    by_name = on_day(2, failing_run(), "0c1"), on_day(0, passing_run(), "5e2"), on_day(3, failing_run(), "9a3"), on_day(1, passing_run(), "f04")
    assert reports_of(tmp_path, *by_name).row("g/a")["cells"] == "p p f f"


def test_a_test_is_not_mended_when_the_broken_revision_has_come_back(tmp_path):
    reports = reports_of(tmp_path, *BROKEN_THEN_MENDED, on_day(3, failing_run(), "r2"))
    assert "passes in the latest" not in reports.table and "diagnose g/a" in reports.json["next"]


def test_what_is_still_broken_comes_before_what_has_been_mended(tmp_path):
    assert list(reports_of(tmp_path, *BROKEN_THEN_MENDED, on_day(2, failing_run("g/z"), "r3")).states) == ["g/z", "g/a"]


def test_a_test_that_the_latest_commit_broke_is_the_one_to_look_at(tmp_path):
    reports = reports_of(tmp_path, *BROKEN_THEN_MENDED[:2])
    assert "it never passed in the revisions where it failed" in reports.table and "diagnose g/a" in reports.json["next"]


@pytest.mark.parametrize(
    "runs",
    [
        [*BROKEN_THEN_MENDED, on_day(3, passing_run(), "r2")],
        [*BROKEN_THEN_MENDED, on_day(3, failing_run(), "r1")],
        [*BROKEN_THEN_MENDED, on_day(3, flaky_run(), "r4")],
        [on_day(0, passing_run(), "r1"), on_day(1, failing_run()), on_day(2, passing_run())],
    ],
    ids=["a rerun passes", "the first revision fails later", "within a run", "runs without a revision are one"],
)
def test_passing_and_failing_in_one_revision_is_flaky(tmp_path, runs):
    reports = reports_of(tmp_path, *runs)
    assert reports.states == {"g/a": "flaky, failed"} and "[=g/a]" in reports.rules


def test_first_and_last_failure_and_the_trend_follow_time_and_not_file_names(tmp_path):
    commit = "0123456789abcdef0123456789abcdef01234567"
    reports = reports_of(tmp_path, on_day(9, flaky_run(), commit), *reversed(BROKEN_THEN_MENDED))
    dates = "first failed 2026-01-02 00:00 UTC in revision r2, last failed 2026-01-10 00:00 UTC in revision 0123456789ab"
    assert dates + "\n" in reports.table and dates in reports.markdown and dates in reports.case("a").findtext("system-err")
    assert reports.row("g/a")["dates"] == dates
    (test,) = reports.json["tests"]
    assert test["firstFailed"] == {"time": NEW_YEAR + DAY, "revision": "r2"}
    assert test["lastFailed"] == {"time": NEW_YEAR + 9 * DAY, "revision": commit}
    counts = [tuple(each.values()) for each in test["revisions"]]
    assert counts == [("r1", 1, 0), ("r2", 0, 1), ("r3", 1, 0), (commit, 1, 1)]


def ctest_run(**keys):
    same_program = [passing_run(arguments=[word], **keys) for word in "xy"]
    return [passing_run(program="/b/one", **keys), passing_run(program="/b/two", **keys), *same_program]


@pytest.mark.parametrize("labelled", [0, 5, 20])
def test_runs_are_counted_as_people_count_them(tmp_path, labelled):
    runs = [each for n in range(20) for each in ctest_run(**({"run": f"id{n}"} if n < labelled else {}))]
    reports = reports_of(tmp_path, *runs)
    assert "80 attempts in 20 runs of 3 programs" in reports.table and reports.json["runs"] == 20


def revision_of(play, **variables):
    unset = {"GITHUB_SHA": "", "CI_COMMIT_SHA": ""}
    return play(CMOCKA_KIND, report_dir="events", **{**unset, **variables}).events("runStarted")[0]["revision"]


def test_the_revision_is_the_users_or_else_the_ci_services(play):
    assert revision_of(play, revision="v2", GITHUB_SHA="abc") == "v2"
    assert revision_of(play, GITHUB_SHA="abc") == "abc"
    assert revision_of(play, CI_COMMIT_SHA="def") == "def"
    assert revision_of(play) == revision_of(play)


@pytest.mark.parametrize("build_id", ["sha1", "none"])
def test_a_rebuilt_library_is_another_revision(tmp_path, build_id):
    def library(answer):
        flags = ["-shared", "-fPIC", f"-DANSWER={answer}", f"-Wl,--build-id={build_id},-soname,libanswer.so"]
        return compile_c(["reporting/answer.c"], flags, name="libanswer.so")

    program = compile_c(["reporting/asks_answer.c"], [library(42), *CMOCKA])
    variables = {"REPEAT_REPORT_DIR": tmp_path / "events", "GITHUB_SHA": "", "CI_COMMIT_SHA": ""}
    statuses = [run([program], preload=True, LD_LIBRARY_PATH=library(n).parent, **variables).returncode for n in (42, 0, 42)]
    first, second, third = [each["revision"] for each in read_events(tmp_path / "events") if "revision" in each]
    assert statuses == [0, 1, 0] and first == third != second
    assert make_reports(tmp_path, tmp_path / "events").states == {"g/is_right": "failed"}
