"""Hangs that the driver's own time limit ends, and retries that would never end."""

import platform

import pytest
from driven import FRAMEWORKS, calls, ctest, meson
from harness import RUN, compile_c, read_events, run
from kinds import Kind
from scripted import CMOCKA_KIND, each

GLIB = Kind("glib")
LIMITING = {
    "ctest": lambda folder, command: ctest(folder, command, "TIMEOUT 3"),
    "ctest-option": lambda folder, command: [*ctest(folder, command), "--timeout", "3"],
    "meson": lambda folder, command: meson(folder, command, "timeout: 3"),
    "meson-option": lambda folder, command: [*meson(folder, command, "timeout: 300"), "-t", "0.01"],
    "meson-setup": lambda folder, command: meson(
        folder, command, "timeout: 1", "add_test_setup('slow', is_default: true, timeout_multiplier: 3)"
    ),
}


@pytest.mark.parametrize("driver", LIMITING)
def test_the_log_keeps_what_a_hung_test_printed(driver, tmp_path):
    command = LIMITING[driver](tmp_path, GLIB.program)
    result = run(command, tmp_path, preload=True, DO="a=print b=hang", REPEAT_REPORT_DIR=tmp_path / "events")
    assert result.returncode != 0 and "a prints in call 1" in result.stdout and "repeat: | " not in result.stdout
    note = [event for event in read_events(tmp_path / "events") if event["kind"] == "stillRunning"][0]
    assert (note["testID"], note["driver"], note["limit"]) == ("suite/b", driver.partition("-")[0], 3)


@pytest.mark.parametrize("signal", ["TERM", "KILL"])
def test_so_it_does_at_a_limit_that_is_not_known(signal, tmp_path):
    ends_run = f"kill -{signal} $(cat guard); exec sleep 600"
    command = ["sh", "-c", f"echo $$ >guard; exec {GLIB.program}"]
    if signal == "TERM":
        # A signal from a test does not end the run, so another process sends it.
        command = ["sh", "-c", f"mkfifo hung; (read x <hung; kill $$) & exec {GLIB.program}"]
        ends_run = "echo >hung; exec sleep 600"
    result = run(command, tmp_path, preload=True, DO="a=print b=shell", SHELL_COMMAND=ends_run)
    assert result.returncode < 0 and "a prints in call 1\nok 1 /suite/a\n" in result.stdout


@each(FRAMEWORKS)
def test_a_retry_that_hangs_leaves_time_to_show_the_failure(kind, tmp_path):
    command = ctest(tmp_path, kind.program, "TIMEOUT 4")
    result = run(command, tmp_path, preload=True, DO="b=fail,hang", CK_DEFAULT_TIMEOUT=0, **kind.variables)
    assert (result.returncode, calls(tmp_path), calls(tmp_path, "after")) == (8, 2, 1), result.stdout
    assert "ctest's time limit is near" in result.stdout and "***Failed" in result.stdout
    assert "leftovers" not in result.stdout


def test_a_retry_never_hangs_for_ever(play):
    result = play(CMOCKA_KIND, "b=fail,fail,hang", CMOCKA_MESSAGE_OUTPUT="TAP")
    assert (result.status, result.count("b"), result.count("after")) == (1, 3, 1), result
    assert "this retry seems to hang" in result.said and result.stdout.count("ok 1 - a") == 1


def test_a_busy_retry_may_take_longer(tmp_path):
    script = '[ $REPEAT_CURRENT_ATTEMPT = 2 ] && (while ((SECONDS < 25)); do :; done)'
    result = run([RUN, "--scope", "process", "bash", "-c", script], tmp_path)
    assert result.returncode == 0, result.stderr


@pytest.mark.skipif(platform.machine() != "x86_64", reason="waits are resumed on x86-64 only")
def test_a_test_that_is_only_slow_does_not_notice_that_its_stack_is_taken(tmp_path):
    """It waits until the backtrace is in the events."""
    program = compile_c(["unhooked/waits_for_input.c"], name="waits")
    script = f"(until grep -qs backtrace events/*; do sleep 0.05; done; echo) | {RUN} --scope process {program}"
    (tmp_path / "script").write_text(script)
    command = ctest(tmp_path, "sh script", "TIMEOUT 9")
    result = run(command, tmp_path, preload=True, REPEAT_REPORT_DIR=tmp_path / "events", REPEAT_ATTEMPTS=1)
    assert result.returncode == 0, result.stdout
