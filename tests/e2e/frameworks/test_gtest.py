"""GoogleTest's own features, its reports, and its suite fixtures."""

import json
import re
from xml.etree import ElementTree

import pytest
from harness import INSPECT, compile_c, run
from kinds.gtest import lean_gtest
from scripted import Kind

GTEST = Kind("gtest")
FLAKES = {
    "EndingDeathTest/Dies",
    "Few/Numbers/AreSmall/1",
    "Listened/ToLeaks",
    "Mock/IsCalled",
    "Plain/Throws",
    "Typed/0/HasSize",
}
ISOLATIONS = pytest.mark.parametrize("isolation", ["fork", "exec", "none"])
SCOPES = pytest.mark.parametrize("scope", ["suite", "test"])


def features(*options):
    return [GTEST.link(["adapters/gtest_features.cpp"], ["-g0", "-lgmock"]), *options]


def timeless(text):
    return re.sub(r'\d+ ms|(time|timestamp)"?[=:] ?"[^"]*"', "", text)


def report(run, name="report.xml"):
    return timeless((run.folder / name).read_text())


def results(run):
    cases = ElementTree.parse(run.folder / "report.xml").iter("testcase")
    return [(case.get("name"), [child.tag for child in case if child.tag != "properties"]) for case in cases]


@SCOPES
@pytest.mark.parametrize(
    "options, variables",
    [
        ([], {}),
        (["--gtest_death_test_style=threadsafe"], {}),
        (["--gtest_filter=Few*:Plain.*-*Skips"], {}),
        (["--gtest_repeat=2", "--gtest_shuffle", "--gtest_random_seed=5"], {}),
        (["--gtest_list_tests"], {}),
        ([], {"GTEST_TOTAL_SHARDS": 3, "GTEST_SHARD_INDEX": 1}),
    ],
    ids=str,
)
def test_a_passing_run_and_its_xml_are_unchanged(play, scope, options, variables):
    command = features("--gtest_output=xml:report.xml", *options)
    bare, ours = play.bare(GTEST, command=command, **variables), play(GTEST, command=command, scope=scope, **variables)
    assert (ours.status, timeless(ours.stdout), ours.stderr) == (0, timeless(bare.stdout), bare.stderr)
    assert report(ours) == report(bare)


@SCOPES
@ISOLATIONS
@pytest.mark.parametrize("style, form", [("fast", "xml"), ("threadsafe", "json")])
def test_each_kind_of_test_recovers_and_leaves_the_report_of_a_pass(play, scope, isolation, style, form):
    command = features(f"--gtest_output={form}:report", f"--gtest_death_test_style={style}")
    ran = play(GTEST, command=command, FLAKE=1, scope=scope, isolation=isolation, report_dir="events")
    assert ran.status == 0, ran
    assert {event["testID"] for event in ran.events("issueRecorded")} == FLAKES
    assert report(ran, "report") == report(play.bare(GTEST, command=command), "report")


@SCOPES
@ISOLATIONS
def test_a_failure_that_stands_reaches_the_listeners_and_the_report(play, scope, isolation):
    command = features("--gtest_output=json:report.json")
    ran = play(GTEST, command=command, FLAKE=1, flaky="fail", scope=scope, isolation=isolation)
    suites = json.loads((ran.folder / "report.json").read_text())["testsuites"]
    failed = {f"{suite['name']}/{test['name']}": test for suite in suites for test in suite["testsuite"]}
    failed = {name: test["failures"] for name, test in failed.items() if "failures" in test}
    assert (ran.status, set(failed)) == (1, FLAKES), ran
    assert all(len(failures) == 1 for failures in failed.values())
    assert "thrown on purpose" in failed["Plain/Throws"][0]["failure"]
    assert "heard Throws: good" not in ran.stdout


@ISOLATIONS
@pytest.mark.parametrize("fixture", ["suite_setup", "suite_teardown"])
def test_a_suite_fixture_is_attempted_again(play, isolation, fixture):
    command = [GTEST.program, "--gtest_output=xml:report.xml"]
    flaky = play(GTEST, f"{fixture}=fail", command=command, isolation=isolation, report_dir="events")
    assert (flaky.status, flaky.count(fixture), results(flaky)) == (0, 2, [("a", []), ("b", [])]), flaky
    assert "TestSuite" in flaky.events("issueRecorded")[0]["fixture"]
    assert play(GTEST, f"{fixture}=fail*", isolation=isolation).status == 1
    assert play(GTEST, f"{fixture}=fail", isolation=isolation, flaky="fail").status == 1


@pytest.mark.parametrize("isolation", ["fork", "none"])
def test_an_exception_outside_the_tests_is_not_lost(play, isolation):
    command = features("--gtest_filter=Prepared.*")
    flaky = play(GTEST, command=command, FLAKE=1, SETUP_THROWS=1, isolation=isolation)
    assert flaky.status == 0 and "the setup threw" in flaky.said, flaky
    assert play(GTEST, command=command, LISTENER_THROWS=1, isolation=isolation).status == 1


@pytest.mark.parametrize("isolation", ["fork", "none"])
def test_a_kept_setup_runs_once(play, isolation):
    ran = play(GTEST, "b=fail", FIXTURES="ST", skip_fixtures="*SetUpTestSuite*", isolation=isolation)
    assert (ran.status, ran.names) == (0, "suite_setup a b a b suite_teardown"), ran


def test_serial_mode_skips_the_rest(play):
    command = [GTEST.program, "--gtest_output=xml:report.xml"]
    ran = play(GTEST, "a=fail*", command=command, FIXTURES="T", serial=1, attempts=2)
    assert (ran.status, ran.names) == (1, "a suite_teardown a suite_teardown"), ran
    assert results(ran) == [("a", ["failure"]), ("b", ["skipped"])]


def test_fail_fast_stops_only_for_a_failure_that_stands(play):
    options = {"command": [GTEST.program, "--gtest_fail_fast"], "FIXTURES": "", "LAYOUT": "one:a,b two:c"}
    flaky, broken = play(GTEST, "a=fail", **options), play(GTEST, "a=fail*", **options)
    assert (flaky.status, flaky.names, broken.status, broken.names) == (0, "a a b c", 1, "a a a")


def test_each_attempt_has_an_order_of_its_own(play):
    ran = play(GTEST, FIXTURES="", LAYOUT="suite:a,b,c,d", criteria="every", attempts=6, shuffle=1, seed=1)
    orders = ["".join(call.name for call in ran.calls[1:-1] if call.attempt == number) for number in range(1, 7)]
    assert ran.status == 0 and {"".join(sorted(order)) for order in orders} == {"abcd"} and len(set(orders)) > 2


def test_only_works_like_a_filter(play):
    command = features("--gtest_output=xml:report.xml", "--gtest_filter=-*DISABLED*")
    ours = play(GTEST, command=command, only="Few/Numbers/AreSmall/1")
    bare = play.bare(GTEST, command=features("--gtest_output=xml:report.xml", "--gtest_filter=*AreSmall/1"))
    assert timeless(ours.stdout).splitlines()[1:] == timeless(bare.stdout).splitlines()[1:]
    assert report(ours) == report(bare)
    assert play(GTEST, only="file:with_gtest.cpp").count("b") == 1


def test_a_discarded_run_leaves_no_report_in_a_folder(play):
    ran = play(GTEST, "a=fail", command=[GTEST.program, "--gtest_output=xml:reports/"], scope="process")
    (path,) = (ran.folder / "reports").iterdir()
    assert ran.status == 0 and "<failure" not in path.read_text()


def test_a_build_without_threads_and_unused_functions_is_hooked(play):
    flags = ["-DGTEST_HAS_PTHREAD=0", lean_gtest(), "-lstdc++", "-lm", "-Wl,--gc-sections"]
    program = compile_c(GTEST.sources, flags, compiler="clang")
    symbols = run(["nm", program]).stdout
    assert "10TestResult6FailedEv" not in symbols and "pthread_key_create" not in symbols
    flaky, broken = (play(GTEST, do, command=[program]) for do in ("b=fail", "b=fail*"))
    assert (flaky.status, flaky.count("b"), broken.status, broken.count("b")) == (0, 2, 1, 3), (flaky, broken)
    assert run([INSPECT, "doctor", program]).returncode == 0


@pytest.mark.parametrize("environment, is_green", [("fail,pass", False), ("fail*", False), ("pass,fail*", False), ("pass,fail,pass", True)])
def test_a_new_start_neither_loses_nor_hides_the_failure_of_an_environment(play, environment, is_green):
    ran = play(GTEST, f"environment={environment} b=fail", HAS_ENVIRONMENT=1, isolation="exec")
    assert (ran.status == 0) == is_green and "the environment was told to fail" in ran.said, ran
