"""A crash is called a crash, and a test that never ran is not called skipped, in every framework."""

import pytest
from scripted import ALL_KINDS, Kind, each

NAMES = ("cmocka", "legacy", "check", "check-nofork", "glib", "cunit", "gtest", "unity")
ONE_OF_EACH = [kind for kind in ALL_KINDS if kind.name in NAMES]


@each(ONE_OF_EACH)
@pytest.mark.parametrize("action, function", [("threadsegv", "crashing_worker"), ("handledsegv", "crash")])
def test_a_crash_has_its_stack_whoever_ends_the_process(play, kind, action, function):
    ran = play(kind, f"b={action}", report_dir="events", retry_on="crash")
    (issue,) = ran.events("issueRecorded")
    assert (ran.status, issue["result"]) == (0, "crash"), ran
    assert function in [frame.get("function") for frame in issue["backtrace"]], ran


@each(ONE_OF_EACH)
def test_an_exit_after_a_signal_that_was_survived_is_no_crash(play, kind):
    ran = play(kind, "b=recoveredsegv", report_dir="events")
    (issue,) = ran.events("issueRecorded")
    assert (issue["result"], "backtrace" in issue) == ("error", False), ran


def skipped_and_not_run(ran):
    skipped = {event["testID"] for event in ran.events("testEnded") if event["result"] == "skipped"}
    return skipped, {event["testID"] for event in ran.events("testNotRun")}


@pytest.mark.parametrize("isolation", ["fork", "exec", "none"])
@pytest.mark.parametrize(
    "name, do",
    [("glib", "a=fail*"), ("cmocka", "suite_setup=refuse*"), ("check", "suite_setup=fail*"), ("cunit", "suite_setup=refuse*")],
)
def test_a_test_that_the_framework_never_came_to_has_not_run(play, name, do, isolation):
    kind = Kind(name)
    ran = play(kind, do, report_dir="events", isolation=isolation)
    skipped, not_run = skipped_and_not_run(ran)
    assert (ran.count("b"), skipped, kind.id("b") in not_run) == (0, set(), True), ran


@each([kind for kind in ONE_OF_EACH if kind.name not in ("unity", "legacy")])
def test_serial_mode_still_skips(play, kind):
    ran = play(kind, "a=fail*", report_dir="events", serial=1)
    skipped, not_run = skipped_and_not_run(ran)
    assert (kind.id("b") in skipped, not_run) == (True, set()), ran


@each([kind for kind in ONE_OF_EACH if not kind.stops_at_first_failure and kind.name != "legacy"])
@pytest.mark.parametrize("scope", ["suite", "test"])
def test_a_later_retry_in_place_loses_no_earlier_failure(play, kind, scope):
    ran = play(kind, "a=fail* c=fail", LAYOUT="one:a two:b,c three:d", isolation="none", scope=scope)
    assert (ran.status, ran.notes("failures"), ran.count("c"), ran.count("d")) == (1, [1], 2, 1), ran


@pytest.mark.parametrize("isolation", ["fork", "none"])
@pytest.mark.parametrize("scope", ["suite", "test"])
def test_a_googletest_that_stops_at_a_failure_goes_on_after_a_flake(play, isolation, scope):
    settings = {"LAYOUT": "one:a,b two:c,d", "GTEST_FAIL_FAST": 1, "isolation": isolation, "scope": scope}
    ran = play(Kind("gtest"), "a=fail d=fail*", **settings)
    assert (ran.status, ran.count("a"), ran.count("b"), ran.count("d")) == (1, 2, 1, 3), ran
