"""What earns another attempt, and how long one may take."""

import pytest
from scripted import CHECK_FORK, CMOCKA_KIND, KINDS, MAIN_KINDS, each, is_alive

# Far more than a healthy step takes on a busy machine. Only steps that never end reach it.
LIMIT = "2s"


@each(MAIN_KINDS)
@pytest.mark.parametrize("scope", ["suite", "test", "process"])
@pytest.mark.parametrize(
    "do, settings, calls, status",
    [
        ("a=fail,fail", {"until": "pass", "attempts": 9}, 3, 0),
        ("a=pass,pass,fail", {"until": "fail", "attempts": 9}, 3, 1),
        ("", {"until": "fail", "attempts": 4}, 4, 0),
        ("a=pass,fail,pass", {"min_passes": 2, "attempts": 9}, 3, 0),
        ("a=fail,fail", {"min_passes": 3, "attempts": 4}, 2, 1),
        ("a=fail,fail,pass", {"min_passes": 2, "attempts": 4}, 4, 0),
        ("a=fail", {"retry_on": "crash,timeout"}, 1, 1),
        ("a=segv", {"retry_on": "crash"}, 2, 0),
        ("a=fail", {"retry_message": "told to (fail|stop)"}, 2, 0),
        ("a=fail", {"retry_message": "^connection"}, 1, 1),
        ("a=fail*", {"max_retries": 1}, 2, 1),
        ("a=fail", {"max_retries": 0}, 1, 1),
        ("a=fail", {"flaky": "fail"}, 2, 1),
        ("", {"flaky": "fail"}, 1, 0),
    ],
    ids=str,
)
def test_conditions(play, kind, scope, do, settings, calls, status):
    ran = play(kind, do, LAYOUT="suite:a", FIXTURES="", scope=scope, **settings)
    assert (ran.count("a"), ran.status) == (calls, status)


@each(MAIN_KINDS)
def test_the_retry_budget_is_for_the_whole_process(play, kind):
    ran = play(kind, "a=fail b=fail c=fail", LAYOUT="one:a,b two:c", FIXTURES="", scope="test", max_retries=2)
    assert (ran.status, ran.names) == (1, "a a b b c")
    assert "REPEAT_MAX_RETRIES is used up" in ran.said


@pytest.mark.parametrize("backoff, waits", [("fixed", [0.05, 0.05]), ("exponential", [0.05, 0.1])])
@pytest.mark.parametrize("isolation", ["fork", "exec", "none"])
def test_a_retry_waits_for_at_least_its_delay(play, backoff, waits, isolation):
    ran = play(CMOCKA_KIND, "a=fail*", LAYOUT="s:a", delay="50ms", backoff=backoff, isolation=isolation, report_dir="events")
    failures = [event["time"] for event in ran.events("issueRecorded")]
    assert len(failures) == 3
    assert all(later - earlier >= wait for earlier, later, wait in zip(failures, failures[1:], waits))


@each(KINDS)
def test_a_hung_test_is_named_and_ended_with_all_that_it_started(play, kind):
    ran = play(kind, "b=daemonhang", timeout=LIMIT)
    assert (ran.status, ran.count("b")) == (0, 2)
    assert f"{kind.id('b')} failed (timeout)" in ran.said and "timed out after 2s" in ran.said
    (daemon,) = ran.notes("daemon", "daemons")
    assert not is_alive(daemon)


@each(MAIN_KINDS)
@pytest.mark.parametrize("fixture", ["suite_setup", "test_teardown"])
def test_a_hung_fixture_is_named(play, kind, fixture):
    ran = play(kind, f"{fixture}=hang", timeout=LIMIT)
    assert ran.status == 0
    assert f": fixture {fixture} (" in ran.said and "failed (timeout)" in ran.said


@each([CMOCKA_KIND, CHECK_FORK])
def test_a_test_that_ignores_sigterm_is_killed(play, kind):
    assert play(kind, "a=stubborn", timeout=LIMIT).status == 0


@each(MAIN_KINDS)
def test_after_a_test_that_always_hangs_the_next_one_runs(play, kind):
    ran = play(kind, "a=hang*", FIXTURES="", timeout=LIMIT, scope="test", attempts=1)
    assert (ran.status, ran.names, ran.notes("failures")) == (1, "a b", [1])


def test_at_process_scope_the_limit_is_for_the_program(play):
    assert play(CMOCKA_KIND, "after=hang", timeout=LIMIT, scope="process").status == 0
    assert play(CMOCKA_KIND, "before=hang", timeout=LIMIT, scope="process", attempts=1).status == 124
