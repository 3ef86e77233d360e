"""Streams that the program has redirected itself, and those that its leftover processes still print to."""

import os
import re
import subprocess

import pytest
from harness import LIBRARY, PATIENCE, environment
from scripted import ONE_OF_EACH_FRAMEWORK, each, variables_for

# With these, each framework's output is held back or copied, in so far as any is.
CAPTURED = {"CMOCKA_MESSAGE_OUTPUT": "TAP", "report_dir": "events"}


@each(ONE_OF_EACH_FRAMEWORK)
@pytest.mark.parametrize("target", ["tofile", "topipe"])
@pytest.mark.parametrize("settings", [{}, CAPTURED, {"isolation": "none"}], ids=["plain", "captured", "none"])
def test_a_test_reads_back_what_it_has_printed(play, kind, target, settings):
    passed = play(kind, f"before={target} a=readback", **settings)
    assert (passed.status, passed.notes("read_back")) == (0, [1]), passed


@each(ONE_OF_EACH_FRAMEWORK)
@pytest.mark.parametrize("target", ["tofile", "topipe"])
def test_a_retry_does_not_find_what_the_failed_attempt_printed(play, kind, target):
    flaky = play(kind, f"before={target}* a=readback+print+fail,readback", **CAPTURED)
    assert (flaky.status, flaky.notes("read_back")) == (0, [1, 1]), flaky
    own = "\n".join(flaky.lines("own"))
    assert own.count("read me back") == (target == "tofile"), own
    assert not any(trace in own for trace in ("a prints", "not ok", "told to fail", "\0")), own


@each(ONE_OF_EACH_FRAMEWORK)
def test_a_quiet_hunt_reads_back_too(play, kind):
    hunt = play(kind, "before=tofile* a=readback*", criteria="every", attempts=6, duration="1h", LIBREPEAT_NO_WHOLE_RUNS=1)
    assert hunt.status == 0 and len(hunt.notes("read_back")) == 6 and 0 not in hunt.notes("read_back"), hunt


# Check's tests would each do this to a process of their own.
IN_ONE_PROCESS = [kind for kind in ONE_OF_EACH_FRAMEWORK if not kind.is_check]
THREE_UNITS = {"LAYOUT": "one:a two:b three:c", "scope": "test", **CAPTURED}


@each(IN_ONE_PROCESS)
@pytest.mark.parametrize("target", ["tofile", "tonull"])
def test_a_later_unit_can_bring_stdout_back(play, kind, target):
    command = ["sh", "-c", 'exec "$0" <>/dev/null', kind.program]
    ran = play(kind, f"a=save+{target} b=restore+print c=print", command=command, **THREE_UNITS)
    assert ran.status == 0 and "b prints in call 1" in ran.stdout and "c prints in call 1" in ran.stdout, ran


@each(IN_ONE_PROCESS)
def test_stderr_stays_merged_into_stdout(play, kind):
    ran = play(kind, "a=merge b=complain c=complain", **THREE_UNITS)
    assert (ran.stdout.count("a complaint"), ran.stderr.count("a complaint")) == (2, 0), ran


@each(ONE_OF_EACH_FRAMEWORK)
def test_stdout_that_goes_to_the_file_of_stderr_overwrites_nothing(play, kind):
    ran = play(kind, "before=toerrors a=print b=print after=print", command=["sh", "-c", 'exec "$0" 2>errors', kind.program], **CAPTURED)
    printed = re.findall(r"(\w+) prints in call 1\n", (ran.folder / "errors").read_text())
    assert printed == ["a", "b", "after"], ran.lines("errors")


@each(ONE_OF_EACH_FRAMEWORK)
def test_a_duplicate_of_stdout_still_works_after_a_new_start(play, kind):
    ran = play(kind, "before=save+print* a=fail after=restore+print", isolation="exec")
    assert ran.status == 0 and "after prints in call 1" in ran.stdout and ran.stdout.count("before prints") == 1, ran


@each(ONE_OF_EACH_FRAMEWORK)
def test_a_new_start_prints_nothing_again_although_the_unit_prints_elsewhere(play, kind):
    ran = play(kind, "before=print+tofile* a=fail", isolation="exec")
    assert (ran.status, ran.count("before"), ran.stdout.count("before prints")) == (0, 2, 1), ran


@each(ONE_OF_EACH_FRAMEWORK)
@pytest.mark.parametrize("do", ["a=shell", "a=fail,shell"], ids=["passes", "flaky"])
def test_a_process_that_outlives_the_run_can_still_print(kind, do, tmp_path):
    os.mkfifo(tmp_path / "go")
    late = "setsid sh -c 'touch ready; cat go; echo late; echo later >&2; echo kept >late' & until test -e ready; do :; done"
    variables = environment(LD_PRELOAD=LIBRARY, **variables_for(kind, do, CAPTURED), SHELL_COMMAND=late)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([kind.program], cwd=tmp_path, env=variables, text=True, **pipes) as process:
        assert process.wait(PATIENCE) == 0
        (tmp_path / "go").write_text("")
        # The pipes close only when nothing of the run is left.
        output, errors = process.communicate(timeout=PATIENCE)
    assert output.endswith("late\n") and errors.endswith("later\n") and (tmp_path / "late").read_text() == "kept\n"
