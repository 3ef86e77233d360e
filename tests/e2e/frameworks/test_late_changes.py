"""What a framework reads only when it comes to it, the adapter must not have copied or guessed earlier."""

import pytest
from harness import CHECK, CMOCKA, compile_c
from scripted import CHECK_FORK, CMOCKA_KIND

SCOPES = ["suite", "case", "test"]


def late_check():
    return [compile_c(["adapters/late_check.c"], CHECK)]


def visible(run):
    return run.status, run.stdout, run.stderr


@pytest.mark.parametrize("isolation", ["fork", "none"])
@pytest.mark.parametrize("scope", ["suite", "test"])
def test_cmocka_sees_its_table_and_errno_as_the_program_left_them(play, scope, isolation):
    command = [compile_c(["adapters/late_cmocka.c"], CMOCKA)]
    bare = play.bare(CMOCKA_KIND, command=command)
    assert bare.status == 0, bare
    assert visible(play(CMOCKA_KIND, command=command, scope=scope, isolation=isolation)) == visible(bare)


@pytest.mark.parametrize("pattern", ["", "a", "?", "*", "a*", "a**", "*b", "x", "a" * 40000], ids=lambda text: text[:4])
def test_cmocka_itself_decides_what_its_filter_lets_run(play, pattern):
    bare, ours = play.bare(CMOCKA_KIND, SET_FILTER=pattern), play(CMOCKA_KIND, SET_FILTER=pattern)
    assert (*visible(ours), ours.names) == (*visible(bare), bare.names)


@pytest.mark.parametrize("scope", SCOPES)
def test_check_runs_fixtures_that_a_fixture_registered(play, scope):
    bare = play.bare(CHECK_FORK, command=late_check())
    assert "late teardown\nlate setup\n" in bare.stdout
    assert visible(play(CHECK_FORK, command=late_check(), scope=scope)) == visible(bare)


def test_a_late_teardown_that_fails_stays_red(play):
    ran = play(CHECK_FORK, command=late_check(), TEARDOWN_FAILS=1)
    assert ran.status == 1 and "late_teardown" in ran.said, ran


@pytest.mark.parametrize("variables", [{}, {"IN_SETUP": 1}], ids=["test", "setup"])
def test_a_child_that_fails_on_purpose_does_not_stop_a_recovery(play, variables):
    ran = play(CHECK_FORK, command=late_check(), FLAKE=1, **variables)
    assert ran.status == 0 and "1 flaky, 0 failed" in ran.said, ran


def test_such_a_test_still_cannot_recover_by_exiting(play):
    assert play(CHECK_FORK, command=late_check(), FLAKE=1, EXITS=1).status == 1


def test_a_new_image_counts_an_earlier_failed_setup_beside_a_failed_test(play):
    script = {"do": "suite_setup=fail b=fail* c=fail", "LAYOUT": "one/x:a one/y:b two:c"}
    ran = play(CHECK_FORK, **script, exclude="one", isolation="exec")
    assert (ran.count("c"), ran.notes("failures")) == (2, [2]), ran
