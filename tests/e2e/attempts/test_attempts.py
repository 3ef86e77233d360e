"""Suite scope with three attempts: which calls are made, and what the run comes to."""

import signal

import pytest
from scripted import CHECK_FORK, CHECK_NOFORK, CHECKS, CMOCKA_KIND, IN_PROCESS, KINDS, LEGACY, MAIN_KINDS, each

ROUND = "suite_setup a b suite_teardown"


def rounds(count):
    return " ".join([ROUND] * count)


@each(KINDS)
def test_a_pass_runs_everything_once_and_names_what_it_skips(play, kind):
    ran = play(kind, FIXTURES="ST", verbose=1)
    assert (ran.status, ran.names) == (0, ROUND)
    for attempt in (2, 3):
        assert f"suite: attempt {attempt} of 3 skipped, with fixtures suite_setup (" in ran.said
    assert "hooked" in ran.said


@each(KINDS)
def test_a_flake_runs_again_on_fresh_memory(play, kind):
    ran = play(kind, "a=fail", FIXTURES="ST", verbose=1)
    assert (ran.status, ran.names) == (0, rounds(2))
    first, second = ran.calls[1:5], ran.calls[5:9]
    assert [call.attempt for call in first + second] == [1] * 4 + [2] * 4
    assert [call.memory for call in first] == [call.memory for call in second]
    assert f"attempt 1 of 3: {kind.id('a')} failed (failure) at " in ran.said
    assert "a was told to fail" in ran.said
    assert "attempt 3 of 3 skipped" in ran.said and "attempt 2 of 3 skipped" not in ran.said
    summary, _, next_command = ran.said.rpartition("\n")
    assert summary.endswith(f"1 flaky, 0 failed\nrepeat:   flaky   {kind.id('a')} (failed in 1 of 2 attempts)")
    assert f"diagnose {kind.id('a')} --" in next_command
    assert ran.notes("failures") == [0]


@each(KINDS)
def test_a_broken_suite_runs_three_times_and_ends_as_the_bare_program(play, kind):
    ran, bare = play(kind, "a=fail* b=fail*", FIXTURES="ST"), play.bare(kind, "a=fail* b=fail*", FIXTURES="ST")
    assert ran.names == rounds(3)
    assert ran.status == bare.status == 2
    assert ran.lines("results") == bare.lines("results")
    assert ran.count("after") == 1
    assert all(f"attempt {attempt} of 3: {kind.id('b')} failed" in ran.said for attempt in (1, 2, 3))
    assert "0 flaky, 2 failed" in ran.said


@each(KINDS)
@pytest.mark.parametrize("do, status", [("", 0), ("a=fail", 1), ("a=pass,fail", 1), ("a=pass,pass,fail", 1)])
def test_every_runs_all_attempts_and_fails_if_one_does(play, kind, do, status):
    ran = play(kind, do, FIXTURES="ST", criteria="EVERY")
    assert (ran.status, ran.names, ran.notes("failures")) == (status, rounds(3), [status])


@each(KINDS)
@pytest.mark.parametrize("mishap", ["segv", "abort", "heap", "exit1", "_exit1"])
def test_a_crash_ends_only_its_attempt(play, kind, mishap):
    ran = play(kind, f"b={mishap}", FIXTURES="ST")
    assert ran.status == 0
    assert ran.names.endswith(ROUND) and ran.count("b") == 2
    assert [call.memory for call in ran.calls if call.name == "a"] == [3, 3]
    assert f"{kind.id('b')} failed ({'error' if 'exit' in mishap else 'crash'})" in ran.said


@each(MAIN_KINDS)
def test_passing_in_different_attempts_is_a_failure(play, kind):
    ran = play(kind, "a=pass,fail,pass b=fail,pass,fail")
    assert (ran.status, ran.count("a")) == (1, 3)


@each(IN_PROCESS)
@pytest.mark.parametrize("mishap, status", [("abort", -signal.SIGABRT), ("exit5", 5), ("_exit5", 5)])
def test_the_last_attempt_dies_as_the_bare_program_does(play, kind, mishap, status):
    ran, bare = play(kind, f"a={mishap}*"), play.bare(kind, f"a={mishap}*")
    assert (ran.status, bare.status, ran.count("a")) == (status, status, 3)
    assert len(ran.lines("exits")) == len(bare.lines("exits"))


@each(IN_PROCESS)
@pytest.mark.parametrize("leaving, status", [("exit0", 0), ("_exit0", 0), ("exit77", 77)])
def test_leaving_before_any_failure_is_passed_through(play, kind, leaving, status):
    ran = play(kind, f"b={leaving}")
    assert (ran.status, ran.count("a"), ran.said) == (status, 1, "")


@each(IN_PROCESS)
@pytest.mark.parametrize("leaving", ["exit0", "_exit0", "exit77"])
@pytest.mark.parametrize("do", ["a=fail* b={}*", "a=fail,{0},{0}", "b=fail suite_setup=pass,{}*", "suite_setup=fail a={}*"])
@pytest.mark.parametrize("scope", ["suite", "process"])
def test_leaving_after_a_failure_is_never_green(play, kind, leaving, do, scope):
    assert play(kind, do.format(leaving), scope=scope).status not in (0, 77)


@each(CHECKS[::2])
@pytest.mark.parametrize(
    "do, status",
    [
        ("a=exit0*", 0),
        ("test_setup=exit0*", 0),
        ("a=fail,exit0*", 1),
        ("a=fail,_exit0*", 1),
        ("a=fail* test_setup=pass,exit0*", 1),
        ("a=fail test_teardown=exit0*", 0),
        ("a=fail,waitexit", 0),
    ],
)
def test_in_checks_child_leaving_early_makes_up_for_no_failure(play, kind, do, status):
    assert play(kind, do, LAYOUT="suite:a").status == status


@each([*IN_PROCESS, LEGACY])
@pytest.mark.parametrize("scope", ["suite", "test", "process"])
@pytest.mark.parametrize("leaving", ["exit0", "_exit0", "exit77"])
def test_a_teardown_that_leaves_does_not_hide_its_tests_failure(play, kind, scope, leaving):
    assert play(kind, f"a=fail* test_teardown={leaving}*", FIXTURES="st", scope=scope).status not in (0, 77)
    assert play(kind, f"a=fail,fail test_teardown={leaving},{leaving}", FIXTURES="st", scope=scope).status == 0


def test_a_flaky_setup_recovers_although_every_test_skips_itself(play):
    ran = play(CMOCKA_KIND, "suite_setup=fail a=skip* b=skip*")
    assert (ran.status, ran.count("suite_setup")) == (0, 2)


def test_a_test_that_skips_itself_is_no_failure(play):
    ran = play(CMOCKA_KIND, "a=skip")
    assert (ran.status, ran.count("a"), ran.said) == (0, 1, "")


def test_skipping_does_not_undo_an_earlier_failure(play):
    ran = play(CMOCKA_KIND, "a=fail,skip*")
    assert (ran.status, ran.count("a")) == (1, 3)
    assert "suite/a was skipped, so its earlier failure stands" in ran.said
    assert play(CMOCKA_KIND, "a=fail,skip,pass").status == 0


@each(KINDS)
@pytest.mark.parametrize("fixture", ["suite_setup", "test_setup", "test_teardown"])
@pytest.mark.parametrize("action", ["fail", "refuse", "abort"])
def test_a_failed_fixture_is_named_and_retried(play, kind, fixture, action):
    ran = play(kind, f"{fixture}={action}")
    assert (ran.status, ran.count("suite_setup")) == (0, 2)
    assert f": fixture {fixture} (" in ran.said


@each(MAIN_KINDS)
@pytest.mark.parametrize("fixture", ["suite_setup", "test_setup", "test_teardown"])
def test_a_broken_fixture_ends_as_the_bare_program(play, kind, fixture):
    ran, bare = play(kind, f"{fixture}=fail*"), play.bare(kind, f"{fixture}=fail*")
    assert ran.status == bare.status != 0
    assert ran.names == " ".join([bare.names] * 3)


@each(IN_PROCESS)
def test_an_uncounted_teardown_gets_a_warning_and_no_retry(play, kind):
    ran = play(kind, "suite_teardown=fail")
    assert (ran.status, ran.count("a")) == (play.bare(kind, "suite_teardown=fail").status, 1) == (0, 1)
    assert "warning: attempt 1 of 3: suite: fixture suite_teardown (" in ran.said


def test_a_teardown_that_ends_checks_runner_is_retried(play):
    assert play.bare(CHECK_FORK, "suite_teardown=fail").status == 1
    assert play(CHECK_FORK, "suite_teardown=fail").status == 0
    assert play(CHECK_FORK, "suite_teardown=fail*").status == 1


@pytest.mark.parametrize("fixtures", ["", "s", "t", "st", "S", "ST"])
@pytest.mark.parametrize("leaker", ["a", "test_setup", "test_teardown", "suite_setup"])
def test_cmockas_leak_check_decides_as_it_does_bare(play, fixtures, leaker):
    ran, bare = (play(CMOCKA_KIND, f"{leaker}=leak*", preload, FIXTURES=fixtures) for preload in (True, False))
    assert ran.status == bare.status
    assert play(CMOCKA_KIND, f"{leaker}=leak", FIXTURES=fixtures).status == 0


def test_cmockas_abort_mode_keeps_the_message(play):
    ran = play(CMOCKA_KIND, "a=fail", CMOCKA_TEST_ABORT=1)
    assert ran.status == 0
    assert "(SIGABRT): a was told to fail" in ran.stderr


@each([CMOCKA_KIND, CHECK_FORK])
def test_a_runner_inside_a_test_is_not_wrapped(play, kind):
    ran = play(kind, "a=nest", FIXTURES="")
    assert (ran.status, ran.names, ran.said) == (0, "a inner b", "")


@each(MAIN_KINDS)
@pytest.mark.parametrize("scope", ["suite", "process"])
def test_a_program_that_a_test_starts_is_not_wrapped(play, kind, scope):
    ran = play(kind, "a=spawn", FIXTURES="", scope=scope)
    assert (ran.status, ran.count("f"), ran.notes("spawned_status"), ran.said) == (0, 1, [1], "")


@each(MAIN_KINDS)
def test_a_program_that_main_starts_is_a_run_of_its_own(play, kind):
    assert play(kind, "before=spawn").notes("spawned_status") == [0]


@each(MAIN_KINDS)
def test_only_the_failed_suite_runs_again(play, kind):
    ran = play(kind, "b=fail", LAYOUT="one:a two:b three:c", FIXTURES="")
    assert (ran.status, ran.names) == (0, "a b b c")
    assert [call.attempt for call in ran.calls[1:]] == [1, 1, 2, 1, 1]


@each(IN_PROCESS)
def test_a_retry_survives_a_test_that_loses_its_bearings(play, kind):
    ran = play(kind, "b=lost+abort", report_dir="events")
    assert ran.status == 0
    assert [event["verdict"] for event in ran.events("verdict")] == ["flaky"]


@each(MAIN_KINDS)
@pytest.mark.parametrize(
    "settings, calls",
    [
        ({"match": "a"}, 2),
        ({"match": "b"}, 1),
        ({"match": "other, suite"}, 2),
        ({"match": "file:with_*.c"}, 2),
        ({"match": "file:script.c"}, 1),
        ({"match": "bin:tests"}, 2),
        ({"exclude": "a"}, 1),
        ({"exclude": "b"}, 2),
        ({"attempts": 1}, 1),
    ],
)
def test_only_a_matching_test_earns_a_retry(play, kind, settings, calls):
    ran = play(kind, "a=fail", **settings)
    assert (ran.count("a"), ran.status) == (calls, 2 - calls)


@each(MAIN_KINDS)
def test_a_unit_with_no_matching_test_runs_once_under_every(play, kind):
    assert play(kind, LAYOUT="one:a two:b", FIXTURES="", criteria="every", match="b").names == "a b b b"


def test_a_repeated_id_gets_a_number(play):
    ran = play(CMOCKA_KIND, LAYOUT="one:a*2 two:b one:a", report_dir="events")
    assert [event["testID"] for event in ran.events("testEnded")] == ["one/a", "one/a#2", "two/b", "one/a#3"]


@each(CHECKS[::2])
def test_checks_signal_and_exit_tests_keep_their_meaning(play, kind):
    assert play(kind, "g=abort* h=exit3*", LAYOUT="suite:g,h").said == ""
    ran = play(kind, "g=pass,abort h=exit3,exit3", LAYOUT="suite:g,h")
    assert (ran.status, ran.count("g")) == (0, 2)


def test_checks_own_timeout_applies_afresh(play):
    ran = play(CHECK_FORK, "a=hang*", LAYOUT="suite:a", CK_DEFAULT_TIMEOUT="0.2")
    assert ran.status == 1
    assert ran.said.count("failed (timeout)") == 3


@each([CHECK_FORK, CHECK_NOFORK])
def test_a_test_that_a_fixture_registers_counts(play, kind):
    assert play(kind, ADD_TEST=1).names == play.bare(kind, ADD_TEST=1).names
    assert play(kind, "added=fail", ADD_TEST=1).status == 0
    assert play(kind, "added=fail*", ADD_TEST=1).status == 1
