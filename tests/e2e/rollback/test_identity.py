"""The program and each retry stand in for the process that was started, and no retry edits data on a guess."""

import os
import signal
import subprocess

import pytest
from harness import CMOCKA, LIBRARY, PATIENCE, compile_c, environment
from trouble import each_kind, start  # noqa: F401

SHELL = 'LISTEN_PID=$$ WATCHDOG_PID=$$ JOBS=$$ JOBS_AGAIN=$(($$ + 1)) LD_PRELOAD="$0" exec "$@"'
SESSION = {"start_new_session": True}
HUNT = {"REPEAT_CRITERIA": "EVERY", "REPEAT_ATTEMPTS": 30}
WAYS = [{}, {"FAIL_IN": 1}, {"FAIL_IN": 1, "REPEAT_ISOLATION": "exec"}, {"FAIL_IN": 1, "REPEAT_SCOPE": "process"}]
WAYS += [HUNT, {**HUNT, "REPEAT_JOBS": 2}]


def tell(story, options, preload=LIBRARY, through=(), **variables):
    command = [*through, "sh", "-c", SHELL, preload, compile_c(["state/identity.c"], CMOCKA), story]
    started_with = {"stdin": subprocess.DEVNULL, "env": environment(STARTED_BY=os.getpid(), **variables), **options}
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **started_with)


@pytest.mark.parametrize("variables", WAYS, ids=str)
@pytest.mark.parametrize("story", ["group", "session", "signal", "variables", "parent", "processor", "signal_stack"])
def test_each_attempt_is_the_process_that_was_started(story, variables):
    assert tell(story, SESSION, preload="").returncode == 0
    ran = tell(story, SESSION, **variables)
    assert (ran.returncode, "1 flaky" in ran.stderr) == (0, "FAIL_IN" in variables), ran.stderr


@pytest.mark.parametrize("variables", WAYS[:3], ids=str)
@pytest.mark.parametrize("story, status", [("group", 0), ("session", 1)])
def test_the_leader_of_a_group_leads_no_session(story, status, variables):
    in_group = ["/usr/bin/python3", "-c", "import subprocess, sys; sys.exit(subprocess.call(sys.argv[1:], process_group=0))"]
    assert tell(story, SESSION, preload="", through=in_group).returncode == status
    assert tell(story, SESSION, through=in_group, **variables).returncode == status


def test_a_program_that_led_nothing_leads_nothing():
    assert tell("group", SESSION, through=["sh", "-c", '"$@"; exit', "sh"]).returncode == 1


@pytest.mark.parametrize("variables", WAYS[:3], ids=str)
def test_at_a_terminal_the_program_can_signal_its_group(variables):
    keyboard, terminal = os.openpty()
    ran = tell("signal", {"stdin": terminal}, through=["setsid", "--ctty"], **variables)
    os.close(terminal)
    os.close(keyboard)
    assert ran.returncode == 0, ran.stderr


@each_kind
def test_killing_the_group_that_was_started_ends_everything(start, kind):  # noqa: F811
    run = start(kind, A="fail,deaf+hang")
    run.await_waiting()
    os.killpg(run.process.pid, signal.SIGKILL)
    run.finish().assert_nothing_left(at_once=False)


@pytest.mark.parametrize("variables", [{"FAIL_IN": 1}, HUNT], ids=["retry", "hunt"])
@pytest.mark.parametrize("story", ["table", "locks"])
def test_a_copy_owns_the_programs_locks_and_leaves_its_data_alone(story, variables):
    ran = tell(story, SESSION, REPEAT_VERBOSE=1, **variables)
    assert ran.returncode == 0 and "program again" not in ran.stderr, ran.stderr


def test_a_lock_can_pass_through_two_retries():
    ran = tell("older_locks", SESSION, REPEAT_VERBOSE=1, FAIL_IN=1)
    assert ran.returncode == 0 and "2 flaky" in ran.stderr and "program again" not in ran.stderr, ran.stderr
