"""Naming fixtures, and running a costly setup once."""

import shutil

import pytest
from harness import INSPECT, LIBRARY
from scripted import CHECK_FORK, CHECK_NOFORK, CMOCKA_KIND, KINDS, LEGACY, MAIN_KINDS, each, line_of

ISOLATIONS = pytest.mark.parametrize("isolation", ["fork", "none"])


@each([CMOCKA_KIND, CHECK_FORK])
def test_static_fixtures_are_named_with_file_and_line(play, kind):
    source = "with_check.c" if kind.is_check else "with_cmocka.c"
    (skipped,) = play(kind, report_dir="events").events("attemptSkipped")
    names = ["suite_setup", "suite_teardown", "test_setup", "test_teardown"]
    assert [(fixture["name"], fixture["line"]) for fixture in skipped["fixtures"]] == [
        (name, line_of(source, f" {name}(void")) for name in names
    ]
    assert all(fixture["file"].endswith(source) for fixture in skipped["fixtures"])
    assert (skipped["iteration"], skipped["lastIteration"], skipped["tests"]) == (2, 3, [kind.id("a"), kind.id("b")])


@each([CMOCKA_KIND, CHECK_FORK])
def test_a_passing_run_reads_no_dwarf(play, kind, tmp_path):
    spy = tmp_path / "repeat-inspect"
    spy.write_text(f'#!/bin/sh\n: > {tmp_path}/asked\nexec {INSPECT} "$@"\n')
    spy.chmod(0o755)
    library = shutil.copy(LIBRARY, tmp_path)
    assert play(kind, LD_PRELOAD=library).status == 0
    assert not (tmp_path / "asked").exists()
    assert "suite_setup" in play(kind, "suite_setup=fail", LD_PRELOAD=library).said
    assert (tmp_path / "asked").exists()


@each([*KINDS, LEGACY])
@ISOLATIONS
@pytest.mark.parametrize("pattern", ["suite_setup", "file:with_*.c"])
def test_a_named_setup_runs_once_and_its_teardown_last(play, kind, isolation, pattern):
    ran = play(kind, "a=fail,fail", FIXTURES="ST", skip_fixtures=pattern, isolation=isolation)
    assert (ran.status, ran.names) == (0, "suite_setup a b a b a b suite_teardown")
    assert "warning" not in ran.said
    if isolation == "fork":
        assert [call.memory for call in ran.calls if call.name == "a"] == [3, 3, 3]


@each(MAIN_KINDS)
@ISOLATIONS
@pytest.mark.parametrize("do, settings, status", [("a=fail*", {}, 1), ("a=pass,fail", {"criteria": "every"}, 1)])
def test_a_kept_setup_hides_no_failure(play, kind, isolation, do, settings, status):
    ran = play(kind, do, FIXTURES="ST", skip_fixtures="suite_setup", isolation=isolation, **settings)
    assert (ran.status, ran.names) == (status, "suite_setup a b a b a b suite_teardown")


@each(MAIN_KINDS)
@ISOLATIONS
def test_a_named_setup_that_fails_is_tried_again(play, kind, isolation):
    ran = play(kind, "suite_setup=fail a=fail", FIXTURES="S", skip_fixtures="suite_setup", isolation=isolation)
    assert (ran.status, ran.names) == (0, "suite_setup suite_setup a b a b")


@each([*KINDS, LEGACY])
@ISOLATIONS
def test_at_test_scope_a_tests_own_setup_can_be_kept(play, kind, isolation):
    ran = play(kind, "a=fail", FIXTURES="st", skip_fixtures="test_setup", scope="test", isolation=isolation)
    assert (ran.status, ran.names) == (0, "test_setup a a test_teardown test_setup b test_teardown")


@each(MAIN_KINDS)
@ISOLATIONS
@pytest.mark.parametrize("do, status", [("test_setup=fail", 0), ("test_setup=fail*", 2), ("test_teardown=fail", 1)])
def test_a_kept_test_fixture_that_fails_counts(play, kind, isolation, do, status):
    assert play(kind, do, skip_fixtures="test_setup", scope="test", isolation=isolation).status == status


@each([CHECK_FORK, CHECK_NOFORK])
def test_a_teardown_stays_with_the_setup_that_it_was_added_with(play, kind):
    ran = play(kind, "a=fail", LAYOUT="s:a", FIXTURES="EST", skip_fixtures="early_setup")
    assert ran.names == "early_setup suite_setup a suite_teardown suite_setup a suite_teardown"


@each([CMOCKA_KIND, CHECK_FORK])
@pytest.mark.parametrize(
    "pattern, why",
    [("start_db", "no fixture matches it"), ("suite_teardown", "it names a teardown"), ("test_setup", "not outermost")],
)
def test_a_pattern_that_skips_nothing_gets_a_reason_and_the_choices(play, kind, pattern, why):
    ran = play(kind, skip_fixtures=pattern)
    assert ran.status == 0
    assert why in ran.said and "Setups that can be skipped: suite_setup" in ran.said
