"""What a person at a terminal sees and can do."""

import os
import re
import signal
import subprocess
import time

import pytest
from harness import LIBRARY, environment
from scripted import CMOCKA_KIND, IN_PROCESS
from terminal import TerminalRun
from trouble import FLAKY, each_kind, program_for, start, wait_until

CTRL_C, CTRL_Z = "\x03", "\x1a"
ERASE = "\r\033[K"
LONG_HUNT = {"criteria": "EVERY", "attempts": 1000}


def with_job_control(script):
    return ["bash", "-mc", script, "bash"]


@each_kind
def test_our_lines_are_coloured_by_their_news(start, kind):
    run = start(kind, TerminalRun, **FLAKY).assert_sound()
    assert re.search(r"^\033\[31mrepeat: attempt 1 of 3: .* failed .*\033\[0m$", run.shown, re.M), run
    assert "\033[33mrepeat: summary of tests: 2 flaky, 0 failed\033[0m\n" in run.shown


@pytest.mark.parametrize(
    "variables, is_coloured", [({"NO_COLOR": "1"}, False), ({"NO_COLOR": ""}, True), ({"TERM": "dumb"}, False)]
)
def test_colour_can_be_turned_off(start, variables, is_coloured):
    run = start(CMOCKA_KIND, TerminalRun, **FLAKY, **variables).assert_sound()
    assert "repeat: summary" in run.shown and ("\033" in run.shown) == is_coloured, run


def test_a_log_gets_no_colour_and_no_live_line(start):
    run = start(CMOCKA_KIND, criteria="EVERY", duration="300ms", A="fail,pass", TERM="xterm").assert_sound()
    assert "failure rate" in run.stderr and not re.search("[\033\r]", run.stderr), run


@each_kind
def test_a_hunt_shows_one_live_line_and_only_the_output_of_failures(start, kind):
    run = start(kind, TerminalRun, criteria="EVERY", attempts=20, A="print,print+fail,print,print,wait,pass")
    run.await_text(re.escape(ERASE) + r"repeat: 4 attempts, [\d.]+/s, 1 failure, \d+:\d\d left: first")
    run.release()
    run.assert_sound()
    assert re.findall(r"a prints in call (\d+)", run.shown) == ["2"], run
    assert "first: 1 of 20 attempts failed; failure rate 5.00%" in run.shown
    assert not re.search(r"left: first(?!\r\033\[K)", run.shown), f"a live line was not erased\n{run}"


def test_the_time_left_of_a_timed_hunt_comes_from_its_duration(start):
    run = start(CMOCKA_KIND, TerminalRun, criteria="EVERY", duration="1000h", A="pass,wait")
    run.await_text(r"repeat: 1 attempt, [\d.]+/s, 0 failures, 5999\d:\d\d left: first")


@pytest.mark.parametrize("columns", [70, 71, 72])
def test_the_live_line_never_wraps_or_cuts_a_character(start, columns):
    run = start(CMOCKA_KIND, TerminalRun, columns=columns, **LONG_HUNT, A="hang", FIRST="語" * 60)
    line = run.await_text(re.escape(ERASE) + "(repeat: .*?)\r")[1]
    assert re.fullmatch("repeat: 0 attempts, 0.0/s, 0 failures: 語+", line) and len(line) + line.count("語") < columns


def test_a_hunt_in_the_background_keeps_off_the_prompt(start):
    through = with_job_control('"$@" & wait')
    run = start(CMOCKA_KIND, TerminalRun, through=through, criteria="EVERY", duration="300ms").finish()
    assert "clean attempt" in run.shown and ERASE not in run.shown, run


@each_kind
@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_prints_what_is_known(start, kind, jobs):
    run = start(kind, TerminalRun, **LONG_HUNT, jobs=jobs, A="pass,fail,pass,pass,hang", NO_COLOR=1)
    run.await_waiting(jobs)
    run.await_text("repeat: 4 attempts")
    run.type(CTRL_C)
    assert run.assert_sound().status == -signal.SIGINT, run
    assert "repeat: stopped by SIGINT\n" in run.shown
    assert "repeat: first: 1 of 4 attempts failed; failure rate 25.0% (95% interval " in run.shown, run
    assert f"failed  {kind.id('a', 'first')} (failed in 1 of 4 attempts)" in run.shown


@each_kind
def test_ctrl_c_shows_the_output_of_the_quiet_attempt_that_hangs(start, kind):
    run = start(kind, TerminalRun, **LONG_HUNT, A="pass,fail,pass", B="pass,print+hang", NO_COLOR=1)
    run.await_waiting()
    run.type(CTRL_C)
    assert "b prints in call 2" in run.assert_sound().shown, run
    assert f"attempt 2 was running {kind.id('b', 'first')}" in run.shown


@each_kind
@pytest.mark.parametrize("settings", [{}, {"report_dir": "events"}, {"isolation": "exec"}], ids=str)
def test_a_test_that_hangs_has_already_shown_what_it_printed(start, kind, settings):
    run = start(kind, TerminalRun, A="print+fail,print+hang", **settings)
    run.await_text("(?s)a prints in call 1\n.*retrying first.*a prints in call 2\n")


@each_kind
def test_ctrl_z_stops_the_run_and_fg_takes_it_on(start, kind):
    through = with_job_control('"$@"; echo "stopped with $?"; read -r; fg')
    run = start(kind, TerminalRun, through=through, A="fail,wait")
    run.await_waiting()
    run.type(CTRL_Z)
    run.await_text(f"stopped with {128 + signal.SIGTSTP}")
    # The guard, the supervisor and the attempt. Check's child has a process group of its own.
    wait_until(lambda: sum(process.state == "T" for process in run.processes()) == 3, run)
    run.release()
    run.type("\n")
    assert (run.assert_sound().status, run.states("a")) == (0, ["failed", "passed"]), run


@pytest.mark.parametrize("scope", ["suite", "process"])
def test_the_time_spent_stopped_earns_no_timeout(start, scope):
    through = with_job_control('"$@"; echo stopped; read -r; fg')
    run = start(CMOCKA_KIND, TerminalRun, through=through, A="suspend+wait", attempts=1, timeout="2s", scope=scope)
    run.await_text("stopped\n")
    stopped = time.monotonic()
    wait_until(lambda: time.monotonic() > stopped + 2)
    run.type("\n")
    run.await_waiting()
    wait_until(lambda: all(process.state == "S" for process in run.processes()), run)
    run.release()
    assert run.assert_sound().status == 0, run


@pytest.mark.parametrize("kind", IN_PROCESS, ids=str)
@pytest.mark.parametrize("settings", [{}, {"report_dir": "events"}, {"isolation": "exec"}], ids=str)
def test_each_attempt_can_read_the_terminal(start, kind, settings):
    run = start(kind, TerminalRun, through=with_job_control('"$@"; exit'), A="read+fail,read", **settings)
    run.type("no\n")
    run.await_text("(?s)call 1 has read no\n.*retrying first")
    run.type("yes\n")
    run.await_text("call 2 has read yes\n")
    assert run.assert_sound().status == 0, run


ODD_NAMES = ["$(touch planted) `touch planted`", "it's; touch planted #", 'a "b" \\ !! *', "two\nlines\t\033[2J\x9b"]


@each_kind
@pytest.mark.parametrize("name", ODD_NAMES, ids=range(len(ODD_NAMES)))
def test_a_printed_command_keeps_names_as_text(start, kind, name):
    only = f"a,{name}" if name.isprintable() else "a"
    run = start(kind, arguments=[name, ""], FIRST=name, A="fail", shuffle=1, attempts=1, only=only).finish()
    command = re.search("^repeat: to run this attempt again: (.*)$", run.stderr, re.M)[1]
    shell = ["bash", "-c", command.replace("REPEAT_SEED=", 'printf "%s\\0" REPEAT_SEED=', 1)]
    words = subprocess.run(shell, cwd=run.folder, env=environment(), capture_output=True, check=True).stdout
    expected = [f"REPEAT_ONLY={only}", f"LD_PRELOAD={LIBRARY}", str(program_for(kind)), name, "", ""]
    assert os.fsdecode(words).split("\0")[-6:] == expected
    assert not (run.folder / "planted").exists()


@each_kind
def test_a_name_cannot_steer_the_terminal_through_our_lines(start, kind):
    run = start(kind, FIRST="é\033[2J\x9b2J\r\udcff", A="fail").finish()
    ours = [line for line in (run.folder / "stderr").read_bytes().split(b"\n") if line.startswith(b"repeat: ")]
    assert all(line.decode().isprintable() for line in ours), ours
    assert r"retrying é\x1b[2J\xc2\x9b2J\x0d\xff" in run.stderr
