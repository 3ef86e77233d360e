"""The driver judges the accepted attempt, and gets the failures that it expects."""

import re

import pytest
from driven import FRAMEWORKS, automake, calls, ctest, launch, meson
from harness import run
from kinds import Kind
from scripted import CMOCKA_KIND, each

PROGRAM = CMOCKA_KIND


def preloaded(folder, command, kind=PROGRAM, **variables):
    """The action `shell` prints past the program's buffers."""
    variables["SHELL_COMMAND"] = "echo b prints in call $REPEAT_CURRENT_ATTEMPT"
    return run(command, folder, preload=True, **kind.variables, **variables)


@each(FRAMEWORKS)
def test_a_fail_pattern_sees_neither_a_discarded_attempt_nor_our_lines(kind, tmp_path):
    command = ctest(tmp_path, kind.program, 'FAIL_REGULAR_EXPRESSION "b prints in call 1;repeat:"')
    result = preloaded(tmp_path, command, kind, DO="b=shell+fail,shell")
    assert (result.returncode, calls(tmp_path)) == (0, 2), result.stdout
    assert "b prints in call 2" in result.stdout
    assert re.search(r"^repeat: attempt 1 of 3: .*/b failed.*^repeat: \| [^\n]*b prints in call 1", result.stderr, re.M | re.S)


@each(FRAMEWORKS)
@pytest.mark.parametrize("step", ["b", "after"])
def test_a_passing_program_whose_output_ctest_fails_has_a_red_row(kind, step, tmp_path):
    command = ctest(tmp_path, kind.program, f'FAIL_REGULAR_EXPRESSION "{step} prints"')
    outcome = launch(tmp_path, command, DO=f"{step}=print*", **kind.variables)
    assert (outcome.status, outcome.red_rows) == (8, ["tests"]) and outcome.agrees()
    assert "its output matches FAIL_REGULAR_EXPRESSION" in outcome.summary


@pytest.mark.parametrize("wrapper, flags", [('sh -c "{}; exit $?"', ""), ("{}", "--scope suite")])
def test_so_it_has_behind_a_wrapper_and_with_smaller_units(wrapper, flags, tmp_path):
    command = ctest(tmp_path, wrapper.format(PROGRAM.program), 'FAIL_REGULAR_EXPRESSION "prints"')
    outcome = launch(tmp_path, command, flags, DO="b=print*")
    assert (outcome.status, outcome.red_rows) == (8, ["(output)"]) and outcome.agrees()
    assert "its output matches FAIL_REGULAR_EXPRESSION: b prints in call 1" in outcome.summary


@pytest.mark.parametrize(
    "command, pattern, do",
    [('sh -c "{} | grep -v prints"', "b prints", "b=print"), ("{}", "b prints", "b=print after=exit77"), ("{}", "^.====", "")],
    ids=["a script takes the line away", "it ends as a skip", "only one suite starts so"],
)
def test_but_none_if_ctest_does_not_fail_it(command, pattern, do, tmp_path):
    first = f'sh -c "echo; {PROGRAM.program}"' if not do else command.format(PROGRAM.program)
    ctest(tmp_path, first, f'FAIL_REGULAR_EXPRESSION "{pattern}" SKIP_RETURN_CODE 77')
    outcome = launch(tmp_path, ctest(tmp_path, "false"), "--scope suite", DO=do)
    assert "1 tests failed out of 2" in outcome.log and outcome.red_rows == ["(command)"]


@pytest.mark.parametrize("setting", ["ISOLATION=none", "ISOLATION=exec", "SCOPE=test", "SCOPE=process", "UNHOOKED=repeat"])
def test_nor_does_it_behind_a_wrapper_and_under_other_settings(setting, tmp_path):
    command = ctest(tmp_path, f'sh -c "{PROGRAM.program}; exit $?"', 'FAIL_REGULAR_EXPRESSION "FAILED;repeat:"')
    result = preloaded(tmp_path, ["env", f"REPEAT_{setting}", *command], DO="b=fail")
    assert (result.returncode, calls(tmp_path), "suite/b failed" in result.stderr) == (0, 2, True), result.stdout


@each(FRAMEWORKS)
@pytest.mark.parametrize(
    "do, status, attempts",
    [("b=fail,print", 0, 2), ("b=shell+fail", 0, 1), ("b=pass,print", 0, 2), ("b=fail*", 8, 3)],
    ids=["flaky", "expected-failure", "pattern-is-missing", "broken"],
)
def test_a_pass_pattern_decides_each_attempt(kind, do, status, attempts, tmp_path):
    command = ctest(tmp_path, kind.program, 'PASS_REGULAR_EXPRESSION "b prints"')
    result = preloaded(tmp_path, command, kind, DO=do)
    assert (result.returncode, calls(tmp_path)) == (status, attempts), result.stdout + result.stderr
    assert ("repeat:" in result.stderr) == (attempts > 1)


@pytest.mark.parametrize("rule", ["SKIP", "PASS"])
@pytest.mark.parametrize("scope", ["suite", "process"])
@pytest.mark.parametrize("later", ["a=pass,print* b=fail*", "a=pass,print* b=fail,skip*", "a=pass,print,pass b=fail*"])
def test_what_only_a_retry_prints_hides_no_failure(rule, scope, later, tmp_path):
    command = ctest(tmp_path, PROGRAM.program, f'{rule}_REGULAR_EXPRESSION "a prints"')
    result = preloaded(tmp_path, command, DO=later, REPEAT_SCOPE=scope)
    is_rescued = (rule, scope) == ("PASS", "process") and "skip" not in later
    assert result.returncode == (0 if is_rescued else 8), result.stdout + result.stderr


def test_a_failure_that_ctest_takes_for_a_skip_is_left_as_it_is(tmp_path):
    command = ctest(tmp_path, PROGRAM.program, 'SKIP_REGULAR_EXPRESSION "a prints"')
    result = preloaded(tmp_path, command, DO="a=print b=fail*")
    assert (result.returncode, calls(tmp_path), "Skipped" in result.stdout) == (0, 1, True)


@pytest.mark.parametrize(
    "settings, scope",
    [({"REPEAT_CONFIG": "none"}, "process"), ({"REPEAT_TIMEOUT": "none"}, "process"), ({"REPEAT_DURATION": "1s"}, "unset")],
    ids=str,
)
def test_only_a_setting_that_shapes_the_units_keeps_them_small(settings, scope, tmp_path):
    (tmp_path / "script").write_text('echo "${REPEAT_SCOPE-unset}" >scope')
    result = preloaded(tmp_path, ctest(tmp_path, "sh script", 'SKIP_REGULAR_EXPRESSION "never"'), **settings)
    assert (tmp_path / "scope").read_text() == f"{scope}\n", result.stdout + result.stderr


@pytest.mark.parametrize(
    "rules, scope",
    [("attempts = 5\n", "process"), ("timeout = 5s\n", "unset"), ("scope = suite\n", "unset"), ("[suite/a]\nattempts = 5\n", "unset")],
)
def test_so_it_is_in_a_rules_file(rules, scope, tmp_path):
    (tmp_path / "script").write_text('echo "${REPEAT_SCOPE-unset}" >scope')
    (tmp_path / "rules.ini").write_text(rules)
    command = ctest(tmp_path, "sh script", 'SKIP_REGULAR_EXPRESSION "never"')
    result = preloaded(tmp_path, command, REPEAT_CONFIG=tmp_path / "rules.ini")
    assert (tmp_path / "scope").read_text() == f"{scope}\n", result.stdout + result.stderr


def test_the_skip_pattern_of_gtest_discover_tests_leaves_the_units_alone(tmp_path):
    gtest = Kind("gtest")
    command = ctest(tmp_path, f"{gtest.program} --gtest_filter=suite.b", r'SKIP_REGULAR_EXPRESSION "\\[  SKIPPED \\]"')
    outcome = launch(tmp_path, command, DO="b=fail")
    assert (outcome.status, [(row["testID"], row["result"]) for row in outcome.report["tests"]]) == (0, [("suite/b", "flaky")])


@pytest.mark.parametrize(
    "pattern, printed, matches",
    [(r"a\\d{2}", "ad{2}", True), (r"a\\d{2}", "a11", False), (r"^x[\\]+\\[.\n$", r"x\\\\\\\\[y", True), ("x.y", r"x\\r\\ny", True)],
)
def test_patterns_mean_what_they_do_to_ctest(pattern, printed, matches, tmp_path):
    (tmp_path / "script").write_text(f'echo >>count.b; printf "{printed}"')
    command = ctest(tmp_path, "sh script", f'PASS_REGULAR_EXPRESSION "{pattern}"')
    assert (run(command, tmp_path).returncode == 0) == matches
    result = preloaded(tmp_path, command, REPEAT_UNHOOKED="repeat")
    assert (result.returncode == 0, "attempt 1" in result.stderr) == (matches, not matches)


@pytest.mark.parametrize("do, status, attempts", [("b=exit4", 0, 1), ("a=fail b=exit4", 0, 1), ("b=fail,exit4*", 8, 3)])
def test_the_drivers_status_for_a_skip_makes_up_for_no_failure(do, status, attempts, tmp_path):
    result = preloaded(tmp_path, ctest(tmp_path, PROGRAM.program, "SKIP_RETURN_CODE 4"), DO=do)
    assert (result.returncode, calls(tmp_path)) == (status, attempts), result.stdout


@pytest.mark.parametrize("do, status", [("b=fail*", 0), ("a=fail b=fail*", 8)])
def test_nor_does_a_number_of_failures_that_a_retry_turns_into_that_status(do, status, tmp_path):
    assert preloaded(tmp_path, ctest(tmp_path, PROGRAM.program, "SKIP_RETURN_CODE 1"), DO=do).returncode == status


EXPECTING = {
    "ctest": lambda folder, command: ctest(folder, command, "WILL_FAIL 1"),
    "meson": lambda folder, command: meson(folder, command, "should_fail: true"),
    "automake": lambda folder, command: automake(folder, command, expects_failure=True),
}


@pytest.mark.parametrize("driver", EXPECTING)
@pytest.mark.parametrize("wrapper", ["", "nice "])
@pytest.mark.parametrize("do, is_green", [("b=fail", True), ("", False), ("a=fail b=exit0", False)])
def test_an_expected_failure_is_not_retried(driver, wrapper, do, is_green, tmp_path):
    result = preloaded(tmp_path, EXPECTING[driver](tmp_path, f"{wrapper}{PROGRAM.program}"), DO=do)
    assert (result.returncode == 0, calls(tmp_path)) == (is_green, 1), result.stdout
    assert not is_green or "repeat:" not in result.stdout + result.stderr


def test_tests_with_one_command_keep_their_own_expectations(tmp_path):
    for name, properties in {"fails": "WILL_FAIL 1", "flaky": ""}.items():
        (tmp_path / name).mkdir()
        ctest(tmp_path, PROGRAM.program, f"WORKING_DIRECTORY {tmp_path / name} ENVIRONMENT DO=b=fail {properties}")
    ctest(tmp_path, PROGRAM.program, 'ENVIRONMENT "LAYOUT=x:c;DO=c=fail" WILL_FAIL 1')
    command = ctest(tmp_path, PROGRAM.program, 'ENVIRONMENT "LAYOUT=x:d;DO=d=fail"')
    assert preloaded(tmp_path, command).returncode == 0
    assert [calls(tmp_path / "fails"), calls(tmp_path / "flaky"), calls(tmp_path, "c"), calls(tmp_path, "d")] == [1, 2, 1, 2]


@pytest.mark.parametrize("options", ["--test-dir b", "-S script.cmake", "--test-dir b -T Test"])
def test_expectations_are_found_however_ctest_is_started(options, tmp_path):
    (tmp_path / "b").mkdir()
    ctest(tmp_path / "b", PROGRAM.program, "WILL_FAIL 1")
    (tmp_path / "b/DartConfiguration.tcl").write_text(f"BuildDirectory: {tmp_path}/b\n")
    folders = f"set(CTEST_SOURCE_DIRECTORY {tmp_path})\nset(CTEST_BINARY_DIRECTORY {tmp_path}/b)\n"
    (tmp_path / "script.cmake").write_text(f"{folders}ctest_start(Experimental)\nctest_test()\n")
    result = preloaded(tmp_path, ["ctest", *options.split()], DO="b=fail")
    assert (result.returncode, calls(tmp_path / "b")) == (0, 1), result.stdout + result.stderr


def test_a_program_of_the_project_called_ctest_runs_once(tmp_path):
    (tmp_path / "CTestTestfile.cmake").touch()
    (tmp_path / "main.c").write_text('#include <stdlib.h>\nint main(void) { return system("echo >>$RUNS"); }')
    assert run(["cc", "main.c", "-o", "ctest"], tmp_path).returncode == 0
    assert preloaded(tmp_path, ["./ctest"], RUNS=tmp_path / "count.b").returncode == 0
    assert calls(tmp_path) == 1


READING_TAP = {
    "prove": lambda folder: ["prove", "--exec", "sh", "a.t"],
    "meson": lambda folder: meson(folder, "sh a.t", "protocol: 'tap'"),
    "automake": lambda folder: automake(folder, "sh a.t", script="tap-driver.sh"),
}


@pytest.mark.parametrize("driver", READING_TAP)
@pytest.mark.parametrize(
    "first, later, is_green",
    [
        ("1..2|ok 1|not ok 2", "1..2|ok 1 # SKIP|ok 2", True),
        ("1..2|ok 1", "1..2|ok 1|ok 2", True),
        ("1..2|ok 1|not ok 2", "1..2|ok 1|ok 2 # SKIP port in use", False),
        ("1..2|ok 1|not ok 2", "1..2|ok 1|not ok 2 # TODO", False),
        ("1..2|ok 1|not ok 2", "1..0 # SKIP port in use", False),
        ("1..2|not ok 1|ok 2", "1..1|ok 1", False),
        ("1..2|ok 1|Bail out!", "1..2|ok 1|ok 2 # skip", False),
        ("1..1|    ok 1|    not ok 2|not ok 1", "1..1|    ok 1|    ok 2 # skip|ok 1", False),
    ],
)
def test_in_tap_only_a_pass_of_the_same_test_makes_up_for_a_failure(driver, first, later, is_green, tmp_path):
    script = f"""if [ "$REPEAT_CURRENT_ATTEMPT" = 1 ]; then echo '{first}'; else echo '{later}'; fi | tr '|' '\\n'"""
    (tmp_path / "a.t").write_text(script)
    result = preloaded(tmp_path, READING_TAP[driver](tmp_path), REPEAT_UNHOOKED="repeat")
    assert (result.returncode == 0) == is_green, result.stdout + result.stderr


@pytest.mark.parametrize("driver", [ctest, automake])
@pytest.mark.parametrize("later, is_green", [("ok 1", True), ("ok 1 # SKIP", False)])
def test_so_it_is_under_a_driver_that_goes_by_the_status(driver, later, is_green, tmp_path):
    script = f"""echo 1..1; if [ "$REPEAT_CURRENT_ATTEMPT" = 1 ]; then echo not ok 1; exit 1; fi; echo '{later}'"""
    (tmp_path / "a.t").write_text(script)
    result = preloaded(tmp_path, driver(tmp_path, "sh a.t"), REPEAT_UNHOOKED="repeat")
    assert (result.returncode == 0) == is_green, result.stdout + result.stderr
