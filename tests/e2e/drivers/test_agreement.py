"""The status of repeat-run, its summary and every report agree."""

import shlex

import pytest
from driven import FRAMEWORKS, automake, ctest, launch, meson
from harness import RUN, run
from scripted import CMOCKA_KIND, each

PROGRAM = CMOCKA_KIND


def shell(script):
    return lambda _, program: ["sh", "-c", script.format(program)]


def with_ctest(properties, *options):
    return lambda folder, program: [*ctest(folder, program, properties), *options]


def results(outcome):
    return {row["testID"]: row["result"] for row in outcome.report["tests"]}


@pytest.mark.parametrize(
    "command, do, result",
    [
        pytest.param(with_ctest("WILL_FAIL 1"), "b=fail*", "expected failure", id="WILL_FAIL"),
        pytest.param(with_ctest('PASS_REGULAR_EXPRESSION "1 FAILED TEST"'), "b=fail*", "expected failure", id="PASS"),
        pytest.param(with_ctest('SKIP_REGULAR_EXPRESSION "a prints"'), "a=print b=fail", "expected failure", id="SKIP"),
        pytest.param(with_ctest("SKIP_RETURN_CODE 4"), "b=exit4", "skipped", id="SKIP_RETURN_CODE"),
        pytest.param(with_ctest("FAIL_REGULAR_EXPRESSION FAILED"), "b=fail", "flaky", id="FAIL"),
        pytest.param(with_ctest("", "--repeat", "until-pass:2"), "b=fail,fail,fail", "flaky", id="until-pass"),
        pytest.param(with_ctest("TIMEOUT 2", "--repeat", "after-timeout:2"), "b=hang", "flaky", id="after-timeout"),
        pytest.param(lambda *test: meson(*test, "should_fail: true"), "b=segv*", "expected failure", id="should_fail"),
        pytest.param(lambda *test: automake(*test, True), "b=fail*", "expected failure", id="XFAIL_TESTS"),
        pytest.param(shell("! {}"), "b=fail*", "expected failure", id="script"),
        pytest.param(shell(f"! {RUN} {{}}"), "b=fail*", "expected failure", id="inner-repeat-run"),
    ],
)
def test_a_green_build_has_green_reports(command, do, result, tmp_path):
    outcome = launch(tmp_path, command(tmp_path, PROGRAM.program), DO=do)
    assert outcome.status == 0 and outcome.agrees(), outcome.summary
    assert results(outcome)["suite/b"] == result


@each(FRAMEWORKS)
def test_so_has_a_failure_that_main_expects(kind, tmp_path):
    outcome = launch(tmp_path, [kind.program], DO="b=fail* after=exit0", **kind.variables)
    assert outcome.status == 0 and outcome.agrees(), outcome.summary
    assert "1 failed as expected" in outcome.summary and "counts as expected" in outcome.summary
    assert [skip.get("message") for skip in outcome.junit.iter("skipped")] == ["expected failure"]


@pytest.mark.parametrize(
    "do, is_told", [("b=fail after=exit1", True), ("after=exit1", False), ("b=fail* after=exit1", False), ("b=fail", False)]
)
def test_a_program_that_fails_after_its_retries_passed_is_told_why_it_may(play, do, is_told):
    ran = play(PROGRAM, do)
    assert ("if main() expects suite/b to fail, name that test in REPEAT_EXCLUDE" in ran.said) == is_told, ran
    assert not is_told or play(PROGRAM, do, exclude="suite/b").count("b") == 1


def test_an_expected_failure_is_not_blamed_for_a_red_build(tmp_path):
    ctest(tmp_path, PROGRAM.program, "WILL_FAIL 1 ENVIRONMENT DO=b=fail*")
    ctest(tmp_path, f'sh -c "{PROGRAM.program}; exit $?"', 'WILL_FAIL 1 ENVIRONMENT "LAYOUT=third:d;DO=d=abort*"')
    outcome = launch(tmp_path, ctest(tmp_path, PROGRAM.program, 'ENVIRONMENT "LAYOUT=other:c;DO=c=fail*"'))
    assert (outcome.status, outcome.red_rows, outcome.agrees()) == (8, ["c"], True)


@pytest.mark.parametrize("properties, row", [("WILL_FAIL 1", "(command)"), ("FAIL_REGULAR_EXPRESSION PASSED", "tests")])
def test_a_pass_that_the_driver_rejects_is_red(properties, row, tmp_path):
    outcome = launch(tmp_path, ctest(tmp_path, PROGRAM.program, properties))
    assert (outcome.status, outcome.red_rows, outcome.agrees()) == (8, [row], True)


def test_a_failure_in_tap_is_not_expected_although_the_status_is_0(tmp_path):
    command = ["prove", "--exec", "", PROGRAM.program]
    outcome = launch(tmp_path, command, DO="b=fail* after=exit0", CMOCKA_MESSAGE_OUTPUT="TAP")
    assert outcome.status == 1 and "b" in outcome.red_rows and outcome.agrees()


def test_a_retry_that_misleads_ctest_behind_a_wrapper_fails_the_run(tmp_path):
    command = ctest(tmp_path, f'sh -c "{PROGRAM.program}; exit $?"', "SKIP_REGULAR_EXPRESSION SKIPPED")
    outcome = launch(tmp_path, command, DO="a=pass,skip* b=fail*")
    assert outcome.status == 1 and "b" in outcome.red_rows and outcome.agrees()


@pytest.mark.parametrize("rollback", ["memory", "files"])
def test_a_skip_behind_a_wrapper_makes_up_for_no_failure(rollback, tmp_path):
    command = ctest(tmp_path, f'sh -c "{PROGRAM.program}; exit $?"')
    outcome = launch(tmp_path, command, f"--unhooked repeat --rollback {rollback}", DO="b=fail,skip*")
    assert outcome.status == 8 and outcome.agrees(), outcome.summary


@pytest.mark.parametrize("driver", ["ctest", "meson"])
@pytest.mark.parametrize("do, row", [("b=shell+hang", "b"), ("suite_setup=shell+hang", "(time limit)")])
def test_a_hang_at_the_drivers_limit_is_reported_with_its_output_and_stack(driver, do, row, tmp_path):
    command = (ctest if driver == "ctest" else meson)(tmp_path, PROGRAM.program, "TIMEOUT 9" if driver == "ctest" else "timeout: 9")
    outcome = launch(tmp_path, command, DO=do, SHELL_COMMAND="echo waiting for the peer")
    assert outcome.red_rows == [row] and outcome.agrees(), outcome.summary
    (error,) = outcome.junit.iter("error")
    assert error.get("type") == "timeout" and f"{driver} ended it at its time limit of 9s" in error.get("message")
    assert "script.c" in error.text and "waiting for the peer" in outcome.junit.find(".//system-out").text


def test_one_shard_is_a_whole_run_for_its_own_summary(tmp_path):
    result = run([RUN, *shlex.split("--until fail --attempts 4 --shard 1/2"), PROGRAM.program], tmp_path)
    assert result.returncode == 0 and "repeat: Passed" in result.stderr


def test_a_green_build_of_scripts_alone_gets_its_report(tmp_path):
    outcome = launch(tmp_path, ctest(tmp_path, "false", "WILL_FAIL 1"))
    assert outcome.status == 0 and outcome.agrees() and "not covered: false" in outcome.summary
