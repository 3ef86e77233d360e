"""quarantine = mute runs a test once and lets it fail nothing."""

import json
import re
import signal
from xml.etree import ElementTree

import pytest
from driven import FRAMEWORKS, automake, calls, ctest, launch, meson
from harness import CMOCKA, INSPECT, RUN, compile_c, run
from kinds import Kind
from scripted import ALL_KINDS, CMOCKA_KIND, LEGACY, each

KINDS = [*FRAMEWORKS, Kind("glib"), Kind("check-nofork")]
SCOPES = pytest.mark.parametrize("scope", ["suite", "test", "process"])
LAYOUT = "suite:a,b,c"


@pytest.fixture
def rules(tmp_path):
    def write(section="b", more=""):
        path = tmp_path / "rules.ini"
        path.write_text(f"[{section}]\nquarantine = mute\nreason = known\n{more}")
        return path

    return write


@pytest.fixture
def muted(play, rules):
    def play_muted(kind, do, section="b", more="", **settings):
        return play(kind, do, **{"LAYOUT": LAYOUT, "config": rules(section, more), "report_dir": "events", **settings})

    return play_muted


def results(ran, kind, test):
    return [(event["iteration"], event["result"]) for event in ran.events("testEnded") if event["testID"] == kind.id(test)]


@each([kind for kind in ALL_KINDS if kind != LEGACY])
@SCOPES
def test_a_failure_is_reported_and_the_other_tests_count_once(muted, kind, scope):
    ran = muted(kind, "b=fail*", scope=scope, attempts=1)
    assert (ran.status, ran.count("b"), ran.count("c"), ran.notes("failures")[-1]) == (0, 1, 1, 0), ran
    assert [results(ran, kind, test) for test in "abc"] == [[(1, "passed")], [(1, "failure")], [(1, "passed")]], ran
    assert [(event["testID"], event["reason"]) for event in ran.events("testMuted")] == [(kind.id("b"), "known")]
    assert f"{kind.id('b')} is muted, so this fails nothing: known" in ran.said and "summary" not in ran.said


def test_a_suspended_program_passes_over_units_that_begin_later(muted):
    """Each of Unity's tests is planned by itself."""
    ran = muted(Kind("unity"), "b=fail*", scope="process")
    assert (ran.status, ran.count("c"), ran.notes("failures")) == (0, 1, [1, 0]), ran


@each(KINDS)
@SCOPES
@pytest.mark.parametrize("do", ["segv", "exit0", "_exit3", "hang"])
def test_however_it_ends_the_later_tests_run(muted, kind, scope, do):
    ran = muted(kind, f"b={do}*", more="timeout = 200ms" * (do == "hang"), scope=scope)
    assert (ran.status, ran.count("c"), results(ran, kind, "c")) == (0, 1, [(1, "passed")]), ran
    assert len(results(ran, kind, "b")) == 1 and ran.count("b") <= 1, ran


@each(KINDS)
@SCOPES
@pytest.mark.parametrize("do", ["a=fail b=fail*", "b=segv* c=fail*", "a=fail* b=segv* c=fail*"])
def test_it_hides_no_other_failure(muted, kind, scope, do):
    """The first `a` would pass when it runs again for the resumed attempt."""
    ran = muted(kind, do, scope=scope, attempts=1)
    failed = {event["testID"] for event in ran.events("issueRecorded") if not event.get("muted")} - {"tests"}
    broken = re.findall("([ac])=", do)[: 1 if kind.stops_at_first_failure else 2]
    assert ran.status not in (0, 77) and failed == set(map(kind.id, broken)), ran


@each(KINDS)
@SCOPES
@pytest.mark.parametrize("do", ["a=fail b=fail*", "b=segv* c=fail", "b=pass,fail* c=fail"])
def test_it_uses_up_no_attempt_of_a_flaky_neighbour(muted, kind, scope, do):
    ran = muted(kind, do, scope=scope, attempts=2)
    assert (ran.status, ran.count("b")) == (0, 1) and "1 flaky, 0 failed" in ran.said, ran


@each(KINDS)
@pytest.mark.parametrize("isolation", ["exec", "none"])
def test_several_muted_tests_under_other_isolations(muted, kind, isolation):
    ran = muted(kind, "a=fail* c=fail*", "a,b,c", isolation=isolation, LAYOUT="suite:a,b,c,d later:e")
    assert (ran.status, [ran.count(test) for test in "abcde"]) == (0, [1] * 5), ran
    assert f"{kind.id('b')} is muted, but has passed" in ran.said


@each(KINDS)
@pytest.mark.parametrize("settings", [{}, {"jobs": 2}, {"scope": "process"}, {"scope": "test"}], ids=str)
def test_a_hunt_runs_it_once(muted, kind, settings):
    ran = muted(kind, "b=fail*", criteria="EVERY", attempts=4, **settings)
    assert (ran.status, ran.count("b")) == (0, 1), ran
    assert sorted(results(ran, kind, "c")) == [(number, "passed") for number in range(1, 5)], ran


def test_cmockas_old_runner(muted):
    ran = muted(LEGACY, "a=fail*", "a")
    assert (ran.status, ran.count("a"), ran.count("b")) == (0, 1, 1), ran


def test_what_it_leaves_in_memory_and_files_fails_no_later_test(muted):
    ran = muted(CMOCKA_KIND, "a=shell* b=pollute+fail* c=victim*", attempts=1, SHELL_COMMAND="mkdir made")
    assert (ran.status, ran.count("a")) == (0, 2), ran


def test_files_that_cannot_be_put_back_do_not_make_it_count(muted):
    static = compile_c(["launcher/plain.c"], ["-static"], name="plain")
    ran = muted(CMOCKA_KIND, "b=shell+fail*", SHELL_COMMAND=static, FAILURES=0)
    assert (ran.status, ran.count("c")) == (0, 1) and "goes on although its changes to files" in ran.said, ran


@pytest.mark.parametrize("leaking, status", [("b", 0), ("a", 1)])
def test_its_own_leak_fails_nothing_and_a_neighbours_still_does(muted, leaking, status):
    program = compile_c(["launcher/leaks_in_one_test.c"], ["-fsanitize=address", *CMOCKA])
    ran = muted(CMOCKA_KIND, "", command=[RUN, program], preload=False, LEAKING=leaking)
    assert ran.status == status and "suite/b is muted, so this fails nothing" in ran.said, ran


def test_a_crash_that_leaves_no_process_is_red_and_says_why(muted):
    ran = muted(CMOCKA_KIND, "b=abort*", isolation="none")
    assert ran.status == -signal.SIGABRT and "fails the run although it is muted" in ran.said, ran


def test_without_quarantine_it_is_a_test_like_any_other(muted):
    ran = muted(CMOCKA_KIND, "b=fail*", quarantine="no")
    assert (ran.status, ran.count("b")) == (1, 3)


def test_only_a_rule_can_mute(play):
    ran = play(CMOCKA_KIND, quarantine="mute")
    assert ran.status == 2 and "mute belongs in a section" in ran.said


@pytest.mark.parametrize(
    "kind, variables",
    [(CMOCKA_KIND, {"CMOCKA_MESSAGE_OUTPUT": "tap"}), (Kind("glib"), {}), (Kind("check"), {"CK_TAP_LOG_FILE_NAME": "-"})],
    ids=str,
)
@SCOPES
@pytest.mark.parametrize("do", ["fail", "segv"])
def test_tap_has_one_line_for_each_test_and_no_failure(muted, kind, variables, scope, do):
    ran = muted(kind, f"b={do}*", scope=scope, attempts=1, **variables)
    count = 2 if kind.is_check else 3
    assert re.findall(r"^(?:not )?ok \d|^Bail", ran.stdout, re.M) == [f"ok {n + 1}" for n in range(count)], ran
    assert re.findall(r"^1\.\.\d", ran.stdout, re.M) == [f"1..{count}"], ran


@pytest.mark.parametrize(
    "kind, variables",
    [
        (CMOCKA_KIND, {"CMOCKA_MESSAGE_OUTPUT": "xml", "CMOCKA_XML_FILE": "out.xml"}),
        (Kind("gtest"), {"GTEST_OUTPUT": "xml:out.xml"}),
        (Kind("check"), {"CK_XML_LOG_FILE_NAME": "out.xml"}),
        (Kind("cunit-automated"), {}),
    ],
    ids=str,
)
@SCOPES
@pytest.mark.parametrize("do, failures", [("b=fail*", 0), ("b=segv* c=fail*", 1)])
def test_the_frameworks_xml_holds_only_the_other_failures(muted, kind, variables, scope, do, failures):
    ran = muted(kind, do, scope=scope, attempts=1, **variables)
    (report,) = ran.folder.glob("*.xml")
    failed = [
        node
        for node in ElementTree.parse(report).iter()
        if node.tag in ("failure", "CUNIT_RUN_TEST_FAILURE") or node.get("result") in ("failure", "error")
    ]
    assert len(failed) == failures, report.read_text()


def driven(folder, command, kind, do, config, **variables):
    return run(command, folder, preload=True, DO=do, LAYOUT=LAYOUT, REPEAT_CONFIG=config, **kind.variables, **variables)


@each(FRAMEWORKS)
def test_ctests_fail_pattern_does_not_see_it(kind, rules, tmp_path):
    command = ctest(tmp_path, kind.program, 'FAIL_REGULAR_EXPRESSION "told to fail;FAILED;:FAIL;not ok"')
    result = driven(tmp_path, command, kind, "b=fail*", rules(), REPEAT_ATTEMPTS=1)
    assert (result.returncode, calls(tmp_path)) == (0, 1) and "is muted" in result.stderr, result.stdout


@SCOPES
@pytest.mark.parametrize("do, status", [("", 0), ("c=fail", 0), ("c=fail*", 8), ("d=fail*", 8)])
def test_its_skip_covers_no_failure_where_ctest_looks_for_skips(scope, do, status, rules, tmp_path):
    kind = Kind("gtest")
    command = ["env", "LAYOUT=suite:a,b,c later:d", *ctest(tmp_path, kind.program, 'SKIP_REGULAR_EXPRESSION "SKIPPED"')]
    result = driven(tmp_path, command, kind, f"b=fail* {do}", rules(), REPEAT_SCOPE=scope)
    assert result.returncode == status, result.stdout + result.stderr


def test_a_hang_without_a_timeout_is_ended_before_the_drivers_limit(rules, tmp_path):
    result = driven(tmp_path, ctest(tmp_path, CMOCKA_KIND.program, "TIMEOUT 24"), CMOCKA_KIND, "b=hang*", rules())
    assert (result.returncode, calls(tmp_path, "c")) == (0, 1) and "timed out after" in result.stdout, result.stdout


def test_a_driver_that_expects_a_failure_gets_it(rules, tmp_path):
    result = driven(tmp_path, ctest(tmp_path, CMOCKA_KIND.program, "WILL_FAIL ON"), CMOCKA_KIND, "b=fail*", rules())
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize("do, is_green", [("b=fail*", True), ("b=segv* c=fail*", False)])
@pytest.mark.parametrize("driver", ["meson", "automake", "prove"])
@each([CMOCKA_KIND, Kind("glib")])
def test_drivers_that_read_tap(kind, driver, do, is_green, rules, tmp_path):
    command = {
        "meson": lambda: meson(tmp_path, kind.program, "protocol: 'tap'"),
        "automake": lambda: automake(tmp_path, kind.program, script="tap-driver.sh"),
        "prove": lambda: ["prove", "--exec", "", kind.program],
    }[driver]()
    result = driven(tmp_path, command, kind, do, rules(), CMOCKA_MESSAGE_OUTPUT="tap")
    assert (result.returncode == 0, calls(tmp_path)) == (is_green, 1), result.stdout + result.stderr


@pytest.mark.parametrize("body", ["exit 1", "kill -SEGV $$", "echo 1..1; echo not ok 1", "echo 1..1; echo ok 1"])
@pytest.mark.parametrize("command", [["--unhooked", "repeat", "prove", "--exec", ""], ["--scope", "process"]], ids=["prove", "alone"])
def test_a_script_is_muted_as_a_whole(body, command, rules, tmp_path):
    (tmp_path / "t.sh").write_text(f"#!/bin/sh\necho BODY RAN >&2; {body}\n")
    (tmp_path / "t.sh").chmod(0o755)
    result = run([RUN, "--config", rules("t.sh"), *command, "./t.sh"], tmp_path)
    assert (result.returncode, result.stderr.count("BODY RAN")) == (0, 1), result.stdout + result.stderr


@pytest.mark.parametrize("flags", ["", "--scope process"])
@pytest.mark.parametrize("do, red_rows", [("b=fail*", []), ("b=segv*", []), ("a=fail* b=fail*", ["a"])])
def test_the_status_and_the_reports_agree(flags, do, red_rows, rules, tmp_path):
    outcome = launch(tmp_path, [CMOCKA_KIND.program], f"--config {rules()} {flags}", DO=do)
    assert outcome.agrees() and [row for row in outcome.red_rows if row != "tests"] == red_rows, outcome.summary
    assert re.search(r"^repeat: muted +1 of 1 .*suite/b\n.*\n(.*\n)*repeat: +muted: known$", outcome.summary, re.M)
    assert outcome.junit.find(".//testcase[@name='b']/skipped").get("message") == "muted: known"
    assert "diagnose suite/b" not in outcome.summary


def test_every_report_says_when_it_has_stopped_failing(rules, tmp_path):
    def reports_after(do):
        run([RUN, "--config", rules(), "--report-dir", "events", CMOCKA_KIND.program], tmp_path, DO=do)
        flags = [f"--{name}={name}" for name in ("junit", "html", "markdown", "json")]
        table = run([INSPECT, "report", *flags, "events"], tmp_path).stdout
        report = json.loads((tmp_path / "json").read_text())
        assert not report["red"] and report["tests"][0]["muted"]
        texts = [table, *((tmp_path / name).read_text() for name in ("junit", "html", "markdown"))]
        (said,) = {tuple(re.findall(r"stopped failing: it passed in its (\w+ \w+)", text)) for text in texts}
        return report["tests"][0]["result"], report["tests"][0]["passesSinceFailure"], said

    assert reports_after("b=fail*") == ("muted", 0, ())
    assert reports_after("") == ("muted, passing", 1, ("latest run",))
    assert reports_after("") == ("muted, passing", 2, ("last 2",))
    assert reports_after("b=fail*") == ("muted", 0, ())
