"""SIGINT, SIGTERM and SIGKILL, sent to each process of a run."""

import os
import signal
import subprocess
from pathlib import Path
from signal import SIGINT, SIGKILL, SIGTERM

import pytest
from harness import LIBRARY
from scripted import CHECK_FORK, CMOCKA_KIND
from trouble import CANNOT_GO_ON, PLOTS, SWEEP, each_kind, read_process, seeded, send, start, wait_until
from watching import HOLD, WatchedRun

SIGNALS = [SIGINT, SIGTERM, SIGKILL]
PR_GET_CHILD_SUBREAPER = 37
ROLES = ["guard", "supervisor", "program", "snapshot", "attempt", "child"]


def name_of(number):
    return signal.Signals(number).name


def strike(run, role, number, moment, chance):
    """Signals a process in that role at the first call from `moment` on at which there is one."""
    struck = []

    def decide(call):
        if struck or call.index < moment or (call.index - moment) % 3 or not (victims := run.in_role(role)):
            return
        struck.append(chance.choice(victims))
        run.remarks.append(f"{name_of(number)} to the {role} at call {call.index}")
        send(struck[0], number)

    run.follow(decide)
    return bool(struck)


@each_kind
@pytest.mark.parametrize("plot", [plot for plot in PLOTS if plot != "none"])
def test_a_signal_at_any_moment_hides_nothing_and_leaves_nothing(start, kind, plot):
    undisturbed = start(kind, WatchedRun, calls="any", **PLOTS[plot]).follow().assert_sound()
    chance = seeded(kind, plot)
    for role in [role for role in ROLES if kind.forks or role != "child"] * SWEEP:
        number = chance.choice(SIGNALS)
        run = start(kind, WatchedRun, calls="any", **PLOTS[plot])
        is_struck = strike(run, role, number, chance.randrange(undisturbed.seen), chance)
        # The kernel may end a write between two pages when the writer is killed.
        run.assert_honest(may_be_cut=(role, number) == ("supervisor", SIGKILL))
        run.assert_nothing_left(at_once=(role, number) != ("guard", SIGKILL))
        if is_struck and role in ("guard", "supervisor"):
            expected = CANNOT_GO_ON if (role, number) == ("supervisor", SIGKILL) else -number
            assert run.status in (expected, undisturbed.status), run


def is_gone(number):
    return read_process(number) is None


@each_kind
@pytest.mark.parametrize("number", [SIGINT, SIGTERM], ids=name_of)
@pytest.mark.parametrize("role", ["guard", "supervisor", "attempt", "group"])
def test_an_ending_signal_ends_a_hung_run_with_no_retry(start, kind, role, number):
    run = start(kind, BEFORE="daemon", B="fail,daemon+hang", report_dir="events")
    run.await_waiting()
    if role == "group":
        os.killpg(run.process.pid, number)
    else:
        send(run.in_role(role)[0], number)
    assert run.assert_sound().status == -number, run
    assert (run.states("b"), run.states("c")) == (["failed", "waiting"], []), run
    assert run.events()[-1]["signal"] == number


@each_kind
def test_a_test_that_ignores_the_signal_is_ended_all_the_same(start, kind):
    run = start(kind, A="deaf+hang")
    run.await_waiting()
    run.process.terminate()
    assert run.assert_sound().status == -SIGTERM, run
    assert "stopped by SIGTERM" in run.stderr and f"attempt 1 was running {kind.id('a', 'first')}" in run.stderr


@each_kind
@pytest.mark.parametrize("role", ["guard", "supervisor"])
def test_all_else_ends_when_one_of_the_first_two_is_killed(start, kind, role):
    run = start(kind, A="daemon+deaf+hang", criteria="EVERY", attempts=9, jobs=2)
    run.await_waiting(2)
    assert os.listdir(run.folder / "tmp")
    send(run.in_role(role)[0], SIGKILL)
    run.finish().assert_nothing_left(at_once=role != "guard")
    assert run.status == (-SIGKILL if role == "guard" else CANNOT_GO_ON), run
    assert ("was lost, so the run has no result" in run.stderr) == (role == "supervisor")


@each_kind
def test_a_killed_attempt_is_retried_and_a_killed_snapshot_replaced(start, kind):
    run = start(kind, A="hang,pass")
    run.await_waiting()
    (snapshot,), (program,) = run.in_role("snapshot"), run.in_role("program")
    send(snapshot, SIGKILL)
    wait_until(lambda: not os.path.exists(f"/proc/{snapshot}"))
    send(program, SIGKILL)
    assert (run.assert_sound().status, run.states("a")) == (0, ["waiting", "passed"]), run
    assert "killed by signal 9" in run.stderr


def test_the_loss_of_a_supervisor_that_held_its_lines_back_is_reported(start):
    """The guard goes on in the memory that the supervisor leaves."""
    script = ["env", f"LD_PRELOAD={LIBRARY}", "sh", "-c", 'output=$("$@")', "sh"]
    run = start(CMOCKA_KIND, through=script, A="fail,hang")
    run.await_waiting()
    (guard,) = [process.id for process in run.processes() if process.parent == run.process.pid]
    (supervisor,) = [process.id for process in run.processes() if process.parent == guard]
    send(supervisor, SIGKILL)
    assert run.finish().status == CANNOT_GO_ON, run
    assert "was lost, so the run has no result" in run.stderr and "retrying" not in run.stderr


def oom_score(process):
    return int(Path(f"/proc/{process}/oom_score_adj").read_text())


@each_kind
@pytest.mark.parametrize("role, script", [("program", "wait"), ("attempt", "fail,wait")])
def test_a_snapshot_is_the_first_to_go_for_lack_of_memory_and_the_test_goes_on(start, kind, role, script):
    run = start(kind, through=["choom", "-n", "300", "--"], A=script)
    run.await_waiting()
    (snapshot,), (test,) = run.in_role("snapshot"), run.in_role(role)
    wait_until(lambda: oom_score(snapshot) == 1000, run)
    assert oom_score(test) == 300
    send(snapshot, SIGKILL)
    wait_until(lambda: not os.path.exists(f"/proc/{snapshot}"))
    run.release()
    assert (run.assert_sound().status, run.states("a")[-1]) == (0, "passed"), run


@each_kind
def test_a_retry_whose_snapshot_was_killed_is_followed_by_a_new_start(start, kind):
    run = start(kind, A="fail,hang,pass")
    run.await_waiting()
    (snapshot,), (attempt,) = run.in_role("snapshot"), run.in_role("attempt")
    wait_until(lambda: oom_score(snapshot) == 1000, run)
    send(snapshot, SIGKILL)
    wait_until(lambda: not os.path.exists(f"/proc/{snapshot}"))
    send(attempt, SIGKILL)
    assert (run.assert_sound().status, run.states("a")) == (0, ["failed", "waiting", "passed"]), run


@each_kind
@pytest.mark.parametrize("number", [SIGINT, SIGTERM], ids=name_of)
def test_the_caller_in_the_same_process_group_is_not_signalled(start, kind, number):
    run = start(kind, through=["sh", "-c", '"$@"; echo "ended with $?"', "sh"], A="hang")
    run.await_waiting()
    (guard,) = [process.id for process in run.processes() if process.parent == run.process.pid]
    send(guard, number)
    assert run.finish().status == 0 and f"ended with {128 + number}" in run.stdout, run


def test_an_attempt_that_is_killed_just_as_it_is_accepted_causes_no_hang(start):
    """Its snapshot reaps it, and is ended before it can say so."""
    run = start(CMOCKA_KIND, WatchedRun, calls="any", A="fail,pass")
    seen = {}

    def decide(call):
        if not seen and call.arguments[:1] == [PR_GET_CHILD_SUBREAPER] and run.states("b") == ["passed"] * 2:
            seen.update(adoption=call, attempt=run.in_role("attempt")[0], snapshot=run.in_role("snapshot")[0])
            send(seen["attempt"], SIGKILL)
            return HOLD
        if call.process == seen.get("snapshot") and not os.path.exists(f"/proc/{seen['attempt']}"):
            run.answer(seen["adoption"])
            return HOLD

    assert run.follow(decide).assert_sound().status == CANNOT_GO_ON, run


def test_a_stopped_supervisor_cannot_hold_up_the_end(start):
    run = start(CHECK_FORK, A="hang")
    run.await_waiting()
    send(run.in_role("supervisor")[0], signal.SIGSTOP)
    run.process.terminate()
    assert run.assert_sound().status == -SIGTERM, run


def test_a_program_may_signal_its_own_group_and_leave(start):
    run = start(CMOCKA_KIND, AFTER="group", C="wait")
    run.await_waiting()
    (supervisor,) = run.in_role("supervisor")
    # The guard is to look for the sender only when it has gone.
    run.process.send_signal(signal.SIGSTOP)
    wait_until(lambda: read_process(run.process.pid).state == "T")
    run.release()
    wait_until(lambda: is_gone(supervisor), run)
    run.process.send_signal(signal.SIGCONT)
    assert (run.assert_sound().status, run.stderr.count("repeat: ")) == (0, 0), run


def test_a_child_from_before_the_program_may_end_it_and_outlives_it(start):
    script = 'exec 3<&0; { read -r line <&3; kill $$; read -r line <&3; echo outlived; } & exec "$@"'
    run = start(CMOCKA_KIND, through=["sh", "-c", script, "sh"], options={"stdin": subprocess.PIPE}, A="hang")
    run.await_waiting()
    with run.process.stdin as orders:
        os.write(orders.fileno(), b"\n")
        assert run.finish().status == -SIGTERM, run
    run.assert_nothing_left(at_once=False)
    assert "outlived" in run.stdout, run
