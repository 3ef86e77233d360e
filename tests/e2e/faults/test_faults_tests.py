"""Tests that leave a daemon behind or overwrite memory."""

import contextlib
import os
import signal
from pathlib import Path

import pytest
from scripted import CHECK_FORK, CMOCKA_KIND, IN_PROCESS
from trouble import CANNOT_GO_ON, HUNT, OVERWRITTEN, SWEEP, each_kind, read_process, seeded, send, start, wait_until
from watching import WatchedRun

ARRANGEMENTS = {
    "fork": {},
    "exec": {"isolation": "exec"},
    "test": {"scope": "test", "report_dir": "events"},
    "process": {"scope": "process"},
}
each_arrangement = pytest.mark.parametrize("arrangement", ARRANGEMENTS)


@each_kind
@each_arrangement
@pytest.mark.parametrize("ending", ["fail", "abort"])
def test_the_daemon_of_a_rejected_attempt_is_ended(start, kind, arrangement, ending):
    run = start(kind, **ARRANGEMENTS[arrangement], B=f"hasty+{ending},daemon+hasty+{ending},pass").assert_sound()
    assert (run.status, len(run.states("b"))) == (0, 3), run


@each_kind
@each_arrangement
def test_the_daemon_of_the_attempt_that_stands_lives_on_and_holds_nothing_up(start, kind, arrangement):
    run = start(kind, **ARRANGEMENTS[arrangement], C="daemon+fail,daemon").finish()
    assert run.status == 0, run
    # The forwarders of its output block every signal, and end with it.
    (daemon,) = [process for process in run.processes() if not process.blocked >> (signal.SIGUSR1 - 1) & 1]
    send(daemon.id, signal.SIGKILL)
    run.assert_nothing_left(at_once=False)


@each_kind
@pytest.mark.parametrize("jobs", [1, 2])
def test_a_hunt_does_not_pile_up_daemons(start, kind, jobs):
    run = start(kind, criteria="EVERY", attempts=12, jobs=jobs, A="daemon").finish()
    assert (run.status, run.has_earned_green()) == (0, True), run
    assert len(run.processes()) == 1, run


@each_kind
def test_a_timeout_ends_the_daemon_too(start, kind):
    run = start(kind, C="daemon+hang", attempts=1, timeout="500ms").assert_sound()
    assert run.status != 0 and "timed out after 500ms" in run.stderr, run


SCRIBBLES = {
    "broken": {"A": "fail", "B": "shared"},
    "fails after": {"B": "shared+fail", "report_dir": "events"},
    "leaves after": {"A": "fail", "B": "shared+exit"},
    "flaky": {"A": "shared+abort,shared+fail,pass", "scope": "test"},
    "process": {"A": "fail", "C": "shared", "scope": "process"},
    "hunt fails": {**HUNT, "A": "shared", "B": "pass,pass,fail,pass"},
    "hunt crashes": {**HUNT, "B": "pass,shared+abort,pass"},
    "jobs": {**HUNT, "A": "shared", "C": "shared,shared+abort,shared", "jobs": 3},
    "own memory": {"A": "fail", "B": "private,pass"},
    "own memory, then crash": {"B": "private+abort,pass", "C": "fail"},
}


def scribbled(start, kind, **settings):
    run = start(kind, excuse=OVERWRITTEN, **settings).assert_sound()
    assert run.stray_writes > 0, run
    return run


@each_kind
@pytest.mark.parametrize("plot", SCRIBBLES)
def test_stray_writes_hide_nothing_and_leave_nothing(start, kind, plot):
    for seed in seeded(kind, plot).sample(range(2**32), 5 * SWEEP):
        scribbled(start, kind, **SCRIBBLES[plot], SEED=seed)


def test_no_flag_in_shared_memory_passes_off_a_crash_as_a_clean_attempt(start):
    for offset in range(0, 64, 4):
        run = scribbled(start, CMOCKA_KIND, **HUNT, B="poke+abort,pass", OFFSET=offset, INK=1)
        # One of the words is the deadline, which may be noticed before the abort.
        is_reported = "killed by signal 6" in run.stderr or "(timeout)" in run.stderr
        assert is_reported or run.states("b") == ["running"], run


def clear_word_of_each_channel(process, offset):
    """Returns how many words it has changed."""
    changed = 0
    with contextlib.suppress(OSError), open(f"/proc/{process}/mem", "r+b", 0) as memory:
        for line in Path(f"/proc/{process}/maps").read_text().splitlines():
            for channel in range(1, 4) if "rw-s" in line and "/journal" not in line else []:
                address = int(line.split("-")[0], 16) + channel * 2**16 + offset
                was_set = os.pread(memory.fileno(), 4, address) != bytes(4)
                changed += os.pwrite(memory.fileno(), bytes(4), address) == 4 and was_set
    return changed


def test_no_flag_in_shared_memory_passes_off_a_clean_attempt_as_the_end_of_the_program(start):
    """As another job might, this clears a word between an attempt's end and its snapshot's look at it."""
    changes = []
    for offset in range(16, 48, 4):
        run = start(CMOCKA_KIND, WatchedRun, calls="exit", excuse=OVERWRITTEN, **HUNT)
        run.follow(lambda call: changes.append(clear_word_of_each_channel(call.process, offset))).assert_sound()
    assert any(changes)


@pytest.mark.parametrize("offsets", [range(first, first + 256, 4) for first in range(0, 1024, 256)], ids=str)
def test_no_word_in_the_record_of_files_crashes_or_hangs_the_supervisor(start, offsets):
    """Check makes a file for each test, whose records are the first on their page."""
    for offset in offsets:
        scribbled(start, CHECK_FORK, B="poke+fail", OFFSET=offset, INK=1)


def test_a_snapshot_whose_orders_were_overwritten_is_not_said_to_be_killed(start):
    run = start(CMOCKA_KIND, excuse=OVERWRITTEN, A="wait+fail,pass")
    run.await_waiting()
    (snapshot,) = run.in_role("snapshot")
    send(snapshot, signal.SIGSTOP)
    wait_until(lambda: read_process(snapshot).state == "T")
    run.release()
    maps = Path(f"/proc/{snapshot}/maps").read_text().splitlines()
    channel = next(int(line.split("-")[0], 16) for line in maps if "memfd:librepeat " in line) + 2 * 2**16
    last_answered, answered = channel + 8, channel + 20
    with open(f"/proc/{snapshot}/mem", "r+b", 0) as memory:
        wait_until(lambda: os.pread(memory.fileno(), 4, answered) == bytes(4), run)
        os.pwrite(memory.fileno(), bytes(8), last_answered)
    send(snapshot, signal.SIGCONT)
    assert run.assert_sound().status == CANNOT_GO_ON and "killed" not in run.stderr, run


@pytest.mark.parametrize("ink", [0, 2**31])
def test_no_counter_in_shared_memory_makes_a_hunt_endless(start, ink):
    for line in range(0, 1024, 64):
        scribbled(start, CMOCKA_KIND, **HUNT, A="poke", OFFSET=line + (8 if ink else 0), INK=ink)


@each_kind
def test_an_attempt_that_ruins_its_own_memory_leaves_the_next_untouched(start, kind):
    for seed in seeded(kind).sample(range(2**32), 5 * SWEEP):
        run = scribbled(start, kind, A="fail,pass", B="private+abort,pass", SEED=seed)
        assert (run.status, run.states("b")[1:]) == (0, ["passed"]), run


@each_kind
@pytest.mark.parametrize("byte", [0, 1, 255])
@pytest.mark.parametrize("then", ["pass", "hang", "exit"])
def test_the_loss_of_the_shared_memory_is_named_and_ends_the_run(start, kind, byte, then):
    run = scribbled(start, kind, B=f"wipe+{then}", INK=byte)
    assert run.status == CANNOT_GO_ON and "has overwritten the library's state" in run.stderr, run


@pytest.mark.parametrize("kind", IN_PROCESS, ids=str)
def test_a_job_that_exits_with_status_0_hides_no_failure_of_another(start, kind):
    run = start(kind, **HUNT, jobs=2, A="fail,wait", B="hang,exit")
    run.await_waiting(2)
    run.release()
    wait_until(lambda: run.process.poll() is not None or len(run.states("b")) > 2, run)
    assert run.status != 0, run


@pytest.mark.parametrize(
    "stand_in, complaint",
    [
        ("exit 70", "it gave up"),
        ('"$@"', "red with attempts left"),
        ('"$@"; "$@"; "$@"; exit 1', "red with attempts left"),
        ('A=fail "$@"; A=fail "$@"; A=fail "$@"; "$@"; exit 1', "a false red"),
        ('"$@"; exit 0', "a false green"),
    ],
)
def test_these_checks_refuse_a_library_that_does_not_do_its_work(start, stand_in, complaint):
    run = start(CMOCKA_KIND, through=["sh", "-c", stand_in, "sh"], preload=False, A="fail,pass")
    with pytest.raises(AssertionError, match=complaint):
        run.assert_sound()
