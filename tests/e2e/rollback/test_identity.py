"""The program and each retry stand in for the process that was started, and no retry edits data on a guess."""

import os
import signal
import subprocess

import pytest
from harness import CMOCKA, LIBRARY, PATIENCE, compile_c, environment
from trouble import each_kind, start, wait_until  # noqa: F401

SHELL = 'LISTEN_PID=$$ WATCHDOG_PID=$$ JOBS=$$ JOBS_AGAIN=$(($$ + 1)) LD_PRELOAD="$0" exec "$@"'
SESSION = {"start_new_session": True}
HUNT = {"REPEAT_CRITERIA": "EVERY", "REPEAT_ATTEMPTS": 30}
SIGNALLING = ["signal", "signals", "pending"]
WAYS = [{}, {"FAIL_IN": 1}, {"FAIL_IN": 1, "REPEAT_ISOLATION": "exec"}, {"FAIL_IN": 1, "REPEAT_SCOPE": "process"}]
WAYS += [HUNT, {**HUNT, "REPEAT_ATTEMPTS": 50}, {**HUNT, "REPEAT_JOBS": 2}]


def tell(story, options, preload=LIBRARY, through=(), **variables):
    command = [*through, "sh", "-c", SHELL, preload, compile_c(["state/identity.c"], CMOCKA), story]
    started_with = {"stdin": subprocess.DEVNULL, "env": environment(STARTED_BY=os.getpid(), **variables), **options}
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **started_with)


@pytest.mark.parametrize("variables", WAYS, ids=str)
@pytest.mark.parametrize("story", ["group", "session", "variables", "parent", "processor", "signal_stack", "birth", *SIGNALLING])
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


def test_a_signal_to_the_group_takes_no_other_system_call_in_a_passing_run():
    assert tell("filter", SESSION, preload="").returncode == 0
    ran = tell("filter", SESSION)
    assert (ran.returncode, "repeat: " in ran.stderr) == (0, False), ran.stderr


def test_a_program_that_led_nothing_leads_nothing():
    assert tell("group", SESSION, through=["sh", "-c", '"$@"; exit', "sh"]).returncode == 1


@pytest.fixture
def pty():
    ends = os.openpty()
    yield ends
    for end in ends:
        os.close(end)


@pytest.mark.parametrize("variables", [*WAYS[:-1], {**HUNT, "REPEAT_ISOLATION": "exec"}], ids=str)
@pytest.mark.parametrize("story", SIGNALLING)
def test_at_a_terminal_the_program_can_signal_its_group(story, variables, pty):
    ran = tell(story, {"stdin": pty[1]}, through=["setsid", "--ctty"], **variables)
    assert (ran.returncode, "1 flaky" in ran.stderr) == (0, "FAIL_IN" in variables), ran.stderr


def test_a_hunt_goes_on_after_a_signal_from_a_test_whose_sender_has_gone(pty):
    ran = tell("gone", {"stdin": pty[1]}, through=["setsid", "--ctty"], **HUNT)
    assert ran.returncode == 0 and "30 clean attempts" in ran.stderr, ran.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_program_that_waits_in_a_hunt_handles_the_signal_that_ends_the_run(number, pty, tmp_path):
    keyboard, terminal = pty
    command = ["setsid", "--ctty", "env", f"LD_PRELOAD={LIBRARY}", compile_c(["state/identity.c"], CMOCKA), "hang"]
    with subprocess.Popen(command, stdin=terminal, cwd=tmp_path, env=environment(**HUNT)) as hunt:
        wait_until((tmp_path / "hanging").exists)
        if number == signal.SIGINT:
            os.write(keyboard, b"\x03")
        else:
            hunt.send_signal(number)
        assert hunt.wait(PATIENCE) == -number
    assert (tmp_path / "cleaned").exists()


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


@pytest.mark.parametrize("variables", WAYS, ids=str)
def test_an_orphan_seems_to_go_to_init(variables):
    ran = tell("orphan", SESSION, **variables)
    assert (ran.returncode, "1 flaky" in ran.stderr) == (0, "FAIL_IN" in variables), ran.stderr


def test_a_lock_can_pass_through_two_retries():
    ran = tell("older_locks", SESSION, REPEAT_VERBOSE=1, FAIL_IN=1)
    assert ran.returncode == 0 and "2 flaky" in ran.stderr and "program again" not in ran.stderr, ran.stderr
