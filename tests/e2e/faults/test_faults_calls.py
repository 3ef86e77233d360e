"""System calls that fail: each in its turn, once or from then on."""

import errno

import pytest
from scripted import CHECK_NOFORK, CMOCKA_KIND
from trouble import CANNOT_GO_ON, PLOTS, SWEEP, each_kind, seeded, start
from watching import WatchedRun, bytes_written_by, path_written_by

CLONE_PARENT = 0x8000
ERRORS = {"fork": errno.EAGAIN, "mmap": errno.ENOMEM, "write": errno.ENOSPC, "open": errno.EMFILE}


def fail_call(start, kind, calls, plot, index, lasts):
    run = start(kind, WatchedRun, calls=calls, **PLOTS[plot])
    run.remarks.append(f"{calls} number {index} fails, {'and later ones' if lasts else 'once'}")
    first = []

    def decide(call):
        if call.index == index:
            first.append(call.process)
            return ERRORS[calls]
        # Descriptors run out for one process; the rest for all.
        return ERRORS[calls] if lasts and first and (calls != "open" or call.process in first) else None

    return run.follow(decide)


@each_kind
@pytest.mark.parametrize("plot", PLOTS)
@pytest.mark.parametrize("calls", ERRORS)
def test_a_failing_call_hides_nothing_and_leaves_nothing(start, kind, calls, plot):
    undisturbed = start(kind, WatchedRun, calls=calls, **PLOTS[plot]).follow().assert_sound()
    assert (undisturbed.status == 0) == undisturbed.has_earned_green(), undisturbed
    cases = [(index, lasts) for index in range(undisturbed.seen) for lasts in (False, True)]
    for index, lasts in seeded(kind, calls, plot).sample(cases, min(len(cases), 3 * SWEEP)):
        fail_call(start, kind, calls, plot, index, lasts).assert_sound()


@pytest.mark.parametrize("kind", [CMOCKA_KIND, CHECK_NOFORK], ids=str)
def test_every_fork_that_fails_for_good_is_named(start, kind):
    forks = start(kind, WatchedRun, calls="fork", **PLOTS["flaky"]).follow().seen
    assert forks >= 6
    for index in range(forks):
        run = fail_call(start, kind, "fork", "flaky", index, lasts=True).assert_sound()
        assert run.status == CANNOT_GO_ON, run
        assert "fork: Resource temporarily unavailable" in run.stderr, run


def test_a_failure_that_check_could_not_write_down_still_counts(start):
    """Bare, Check passes such a test."""

    def lose_message(call):
        return errno.ENOSPC if b"Assertion" in bytes_written_by(call) and "(deleted)" in path_written_by(call) else None

    run = start(CHECK_NOFORK, WatchedRun, calls="write", B="fail").follow(lose_message).assert_sound()
    assert (run.status, run.states("b")) == (1, ["failed"] * 3), run
    assert "Check could not record" in run.stderr


@each_kind
def test_a_snapshot_that_cannot_be_taken_gives_way_to_a_new_image(start, kind):
    run = start(kind, WatchedRun, calls="fork", **PLOTS["flaky"])
    run.follow(lambda call: errno.EAGAIN if call.arguments[0] & CLONE_PARENT else None).assert_sound()
    assert (run.status, run.states("c")) == (0, ["running", "passed"]), run
