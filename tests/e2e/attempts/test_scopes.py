"""The case, test and process scopes, serial mode and ONLY."""

import pytest
from harness import compile_c, run
from scripted import CHECK_FORK, CHECKS, CMOCKA_KIND, IN_PROCESS, KINDS, LEGACY, MAIN_KINDS, each

ISOLATIONS = pytest.mark.parametrize("isolation", ["fork", "none"])


@each(KINDS)
@ISOLATIONS
def test_one_test_runs_again_alone(play, kind, isolation):
    ran = play(kind, "b=fail", LAYOUT="suite:a,b,c", FIXTURES="STs", scope="test", isolation=isolation)
    assert ran.status == 0
    assert ran.names == "suite_setup test_setup a test_setup b test_setup b test_setup c suite_teardown"
    assert [call.attempt for call in ran.calls if call.name in "abc"] == [1, 1, 2, 1]


@each(IN_PROCESS)
def test_the_next_test_sees_what_the_passing_attempt_did(play, kind):
    ran = play(kind, "b=fail,abort", LAYOUT="suite:a,b,c", FIXTURES="", scope="test")
    assert [(call.name, call.memory) for call in ran.calls[1:]] == [
        ("a", 2), ("b", 3), ("b", 3), ("b", 3), ("c", 4), ("after", 5)
    ]  # fmt: skip


@each(KINDS)
def test_one_index_repeats_without_the_others(play, kind):
    ran = play(kind, "a1=fail", LAYOUT="suite:a*3", FIXTURES="", scope="test")
    assert (ran.status, ran.names) == (0, "a0 a1 a1 a2")
    assert f"flaky   {kind.id('a[1]' if kind.is_check else 'a#2')} " in ran.said


@each(MAIN_KINDS)
@ISOLATIONS
def test_a_broken_test_does_not_stop_the_others(play, kind, isolation):
    ran = play(kind, "a=fail* b=fail", FIXTURES="", scope="test", isolation=isolation)
    assert (ran.status, ran.names, ran.notes("failures")) == (1, "a a a b b", [1])


@each(MAIN_KINDS)
@ISOLATIONS
@pytest.mark.parametrize("fixture", ["test_setup", "test_teardown"])
def test_a_tests_fixtures_are_retried_with_it(play, kind, isolation, fixture):
    assert play(kind, f"{fixture}=fail", scope="test", isolation=isolation).status == 0
    assert play(kind, f"{fixture}=fail*", scope="test", isolation=isolation).status == 2


@each(MAIN_KINDS)
def test_a_suite_fixture_runs_once_at_test_scope_and_its_failure_stands(play, kind):
    ran = play(kind, "suite_setup=fail", scope="test")
    assert (ran.status, ran.count("suite_setup"), ran.count("a")) == (1, 1, 0)
    assert "fixture suite_setup" in ran.said


def test_one_test_out_of_a_thousand_runs_again(play):
    ran = play(CMOCKA_KIND, "a700=fail", LAYOUT="suite:a*1000", FIXTURES="", scope="test")
    assert (ran.status, len(ran.names.split()), ran.count("a700")) == (0, 1001, 2)


@each(CHECKS)
@ISOLATIONS
def test_one_case_runs_again(play, kind, isolation):
    ran = play(kind, "c=fail", LAYOUT="s/x:a s/y:b,c s/z:d", FIXTURES="S", scope="case", isolation=isolation)
    assert (ran.status, ran.names) == (0, "suite_setup a suite_setup b c suite_setup b c suite_setup d")
    assert ran.lines("results") == ["passed Passed"] * 4


@each(CHECKS)
def test_a_suite_runs_again_with_all_its_cases(play, kind):
    assert play(kind, "b=fail", LAYOUT="s/x:a s/y:b", FIXTURES="").names == "a b a b"


def test_a_cmocka_case_is_its_group(play):
    assert play(CMOCKA_KIND, "b=fail", FIXTURES="", scope="case").names == "a b a b"


@each([*KINDS, LEGACY])
def test_the_whole_program_runs_again(play, kind):
    ran = play(kind, "after=fail", FIXTURES="S", scope="process")
    assert (ran.status, ran.count("before"), ran.count("a")) == (0, 2, 2)
    assert [call.attempt for call in ran.calls if call.name == "before"] == [1, 2]
    broken = play(kind, "a=fail* b=fail*", scope="process")
    assert (broken.status, broken.count("before")) == (2, 3)


def test_process_scope_serves_a_program_with_no_framework_when_it_is_named(tmp_path):
    program = compile_c(["scripted/script.c", "scripted/with_nothing.c"], ["-pthread"], name="plain")

    def calls(folder, **variables):
        (tmp_path / folder).mkdir()
        ran = run([program], cwd=tmp_path / folder, preload=True, DO="after=fail", REPEAT_SCOPE="process", **variables)
        return ran.returncode, (tmp_path / folder / "count.after").stat().st_size

    assert calls("named", REPEAT_MATCH="bin:plain") == (0, 2)
    assert calls("unnamed") == (1, 1)


@each(KINDS)
@ISOLATIONS
def test_serial_mode_skips_the_rest_and_starts_from_the_top(play, kind, isolation):
    ran = play(kind, "b=fail", LAYOUT="suite:a,b,c", FIXTURES="ST", serial=1, isolation=isolation)
    assert (ran.status, ran.names) == (0, "suite_setup a b suite_teardown suite_setup a b c suite_teardown")


@each(MAIN_KINDS)
def test_a_test_that_was_never_reached_has_not_passed(play, kind):
    ran = play(kind, "a=pass,fail* b=fail", FIXTURES="", serial=1, report_dir="events")
    assert (ran.status, ran.names) == (2, "a b a a")
    assert ran.events("verdict")[0]["failedTests"] == [kind.id("a"), kind.id("b")]


def test_serial_mode_skips_later_cases_with_their_fixtures(play):
    ran = play(CHECK_FORK, "a=fail", LAYOUT="s/x:a s/y:b", FIXTURES="ST", serial=1, attempts=1)
    assert (ran.status, ran.names) == (1, "suite_setup a suite_teardown")


@each(KINDS)
def test_only_leaves_out_tests_and_the_fixtures_of_emptied_suites(play, kind):
    ran = play(kind, "a=fail* d=fail*", LAYOUT="one:a two:b,c three:d", FIXTURES="ST", only="c")
    assert (ran.status, ran.names, ran.said) == (0, "suite_setup c suite_teardown", "")


@each(MAIN_KINDS)
def test_only_that_matches_nothing_is_said(play, kind):
    ran = play(kind, only="nothing")
    assert ran.names == ""
    assert "REPEAT_ONLY matches no test" in ran.said


def test_only_works_within_the_frameworks_filters(play):
    assert play(CMOCKA_KIND, LAYOUT="s:a,b,c", FIXTURES="", only="a,b", SET_FILTER="b").names == "b"
    assert play(CHECK_FORK, LAYOUT="s/x:a s/y:b,c*3", FIXTURES="", only="a,s/y/c[1]", CK_RUN_CASE="y").names == "c1"


@pytest.mark.parametrize("fixtures", ["ST", "st"])
@pytest.mark.parametrize("isolation", ["fork", "exec", "none"])
@pytest.mark.parametrize("scope", ["suite", "test"])
def test_cmockas_old_runners_retry_too(play, fixtures, isolation, scope):
    settings = {"FIXTURES": fixtures, "isolation": isolation, "scope": scope}
    flaky = play(LEGACY, "b=fail", **settings)
    assert (flaky.status, flaky.count("b")) == (0, 2)
    assert flaky.count("a") == (1 if scope == "test" and isolation != "exec" else 2)
    assert play(LEGACY, "b=fail*", **settings).status == 1
    assert play(LEGACY, "b=pass,fail", criteria="every", **settings).status == 1


def test_cmockas_old_runners_name_a_failed_fixture(play):
    assert "fixture test_setup (" in play(LEGACY, "test_setup=fail", FIXTURES="st").said
    ran = play(LEGACY, "suite_teardown=fail", FIXTURES="ST")
    assert (ran.status, ran.count("a")) == (0, 2)
    assert play(LEGACY, FIXTURES="st", only="b").names == "test_setup b test_teardown"
