"""repeat-run --gdb leaves the user in real gdb at the first failure."""

import os
import re
import signal
import tempfile

import pytest
from harness import RUN, UNITY, compile_c, process_table, run
from scenes import FRAMEWORKS, OTHER_KINDS, build, line_of
from scripted import each, is_alive
from shell import GDB_PROMPT, Shell
from trouble import wait_until

each_framework = pytest.mark.parametrize("framework", FRAMEWORKS)


def debug(framework, commands, *flags, through=(), **variables):
    command = [RUN, "--gdb", "--attempts", "5", *flags, "--", *through, build(framework, "-O0")]
    return run(command, stdin=commands, **{"IN_ATTEMPT": 3, **variables})


def assert_stopped_at(result, mark):
    """gdb's first words are the frame that it has selected."""
    selected = re.search(r"^#\d+ .*?(\w+) \(.*\)\s+at .*scenes\.c:(\d+)$", result.stdout, re.M)
    assert selected and selected.groups() == (mark, str(line_of(mark))), result
    assert result.returncode == 1 and result.stderr.count("leaving gdb ends the run") == 1, result


@each_framework
def test_a_failed_assertion_has_its_variables_alive(framework):
    result = debug(framework, "print apples\n", SCENE="miscount")
    assert_stopped_at(result, "miscount")
    assert "$1 = 41" in result.stdout
    assert "attempt 3 of 5" in result.stderr and "attempt 4" not in result.stderr


@each_framework
@pytest.mark.parametrize(
    "scene, mark",
    [("write_nowhere", "store"), ("give_up", "give_up"), ("start_crashing_thread", "give_up")],
)
def test_a_crash_stops_where_it_happens(framework, scene, mark):
    assert_stopped_at(debug(framework, "", SCENE=scene), mark)


def test_an_exit_stops_before_the_process_is_gone():
    assert_stopped_at(debug("cmocka", "", SCENE="leave"), "leave")


def test_a_test_that_is_gone_still_stops_its_runner():
    result = debug("check", "backtrace\n", SCENE="get_killed")
    assert result.returncode == 1 and "srunner_run" in result.stdout


@each_framework
def test_a_hang_stops_with_all_its_threads(framework):
    result = debug(framework, "thread apply all backtrace\n", "--timeout", "1s", SCENE="hang")
    assert_stopped_at(result, "hang")
    assert "sleep_in_thread" in result.stdout and "poll_in_thread" in result.stdout


def test_the_user_can_go_on_from_the_failure():
    assert "Program received signal SIGABRT" in debug("cmocka", "continue\n", SCENE="give_up").stdout


def test_one_gdb_serves_parallel_attempts_behind_a_driver():
    driver = ["sh", "-c", '"$0" </dev/null >/dev/null 2>&1; true']
    assert_stopped_at(debug("cmocka", "", "--jobs", "3", through=driver, SCENE="give_up", IN_ATTEMPT="*"), "give_up")


@each_framework
@pytest.mark.parametrize("scene", ["catch_own_fault", "let_child_crash"])
def test_a_run_that_passes_never_starts_gdb(framework, scene):
    result = debug(framework, "", SCENE=scene)
    assert result.returncode == 0 and "gdb" not in result.stdout + result.stderr


def test_without_gdb_nothing_runs(tmp_path):
    result = run([RUN, "--gdb", build("cmocka", "-O0")], PATH=tmp_path)
    assert (result.returncode, result.stdout) == (2, "") and "--gdb needs gdb" in result.stderr


@pytest.mark.parametrize("driver", ["", "make -s"], ids=["alone", "make"])
def test_at_a_shell_prompt_gdb_has_the_terminal_and_the_run_stands_still(driver, tmp_path):
    program = build("check", "-O0")
    (tmp_path / "Makefile").write_text(f"check:\n\t{program}\n")
    with Shell(tmp_path, SCENE="miscount") as shell:
        modes = shell.run("stty -g")
        shown = shell.type(f"repeat-run --gdb {driver or program}\n", GDB_PROMPT)
        test = int(re.search(r"in process (\d+)", shown)[1])
        table = process_table()
        assert table[table[test][1]][0] == "T", "Check's runner would time the test out"
        shown += shell.type("\x03", "Quit.*" + GDB_PROMPT)
        shown += shell.type("\x1aprint apples\n", "= 41.*" + GDB_PROMPT)
        status, rest = shell.finish("detach\nquit\n")
        assert status == 1 and "apples == 42" in rest and "Stopped" not in shown + rest
        assert shell.run("stty -g") == modes and shell.run("jobs")[1] == "jobs\n<status 0> "
        assert not is_alive(test)


def test_ctrl_c_stops_a_test_that_gdb_has_continued(tmp_path):
    with Shell(tmp_path, SCENE="hang") as shell:
        shown = shell.type(f"repeat-run --gdb --timeout 1s {build('cmocka', '-O0')}\n", GDB_PROMPT)
        test = int(re.search(r"in process (\d+)", shown)[1])
        shell.type("continue\n", "Continuing")
        wait_until(lambda: process_table()[test][0] == "S")
        assert "Stopped" not in shell.type("\x1a\x03", "SIGINT.*" + GDB_PROMPT)
        assert shell.finish("detach\nquit\n")[0] == 1


def test_killing_the_job_while_gdb_is_open_leaves_no_folder(tmp_path):
    """The path of pytest's folder is too long for a socket."""
    with tempfile.TemporaryDirectory(dir="/tmp") as temporary, Shell(tmp_path, SCENE="miscount", TMPDIR=temporary) as shell:
        shown = shell.type(f"repeat-run --gdb {build('cmocka', '-O0')}\n", GDB_PROMPT)
        assert os.listdir(temporary)
        os.killpg(os.getpgid(int(re.search(r"in process (\d+)", shown)[1])), signal.SIGKILL)
        wait_until(lambda: not os.listdir(temporary))


def test_a_job_in_the_background_waits_for_the_terminal(tmp_path):
    with Shell(tmp_path, SCENE="miscount") as shell:
        shell.type(f"set -b; repeat-run --gdb {build('cmocka', '-O0')} &\n", "type fg.*Stopped")
        shell.type("fg\n", GDB_PROMPT)
        shell.type("print apples\n", "= 41.*" + GDB_PROMPT)
        assert shell.finish("detach\nquit\n")[0] == 1


@each(OTHER_KINDS)
def test_the_other_frameworks_stop_inside_the_failing_test(play, kind):
    folder = play.new_folder()
    command = [RUN, "--gdb", "--attempts", "3", kind.program]
    result = run(command, folder, stdin="backtrace\n", DO="a=pass,fail", **kind.variables)
    selected = re.search(r"^#\d+ .*?\n\d+\t(.*)", result.stdout, re.M | re.S)
    assert result.returncode == 1 and "/suites/scripted/" in selected[0].partition("(gdb)")[0], result
    assert re.search("fail|assert|expect", selected[1].splitlines()[0], re.I), result


def test_a_comparison_of_unity_stops_with_its_variables_alive():
    program = compile_c(["backtrace/unity_comparison.c"], [f"-I{UNITY}/src", UNITY / "src/unity.c"])
    assert "$1 = 41" in run([RUN, "--gdb", program], stdin="print apples\n").stdout
