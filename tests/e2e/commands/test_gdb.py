"""repeat-run --gdb leaves the user in real gdb at the first failure."""

import os
import re
import select
import subprocess

import pytest
from harness import PATIENCE, RUN, UNITY, compile_c, environment, process_table, run
from scenes import FRAMEWORKS, OTHER_KINDS, build, line_of
from scripted import each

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


def test_at_a_terminal_the_run_stands_still_and_outlives_an_interrupt():
    keyboard, device = os.openpty()
    command = ["setsid", "--ctty", RUN, "--gdb", build("check", "-O0")]
    variables = environment(SCENE="miscount", TERM="dumb")
    launcher = subprocess.Popen(command, stdin=device, stdout=device, stderr=device, env=variables)

    def converse(keys, expected):
        os.write(keyboard, keys)
        shown = b""
        while not re.search(expected, shown, re.S):
            assert select.select([keyboard], [], [], PATIENCE)[0], shown
            shown += os.read(keyboard, 1 << 16)
        return shown

    try:
        test = int(re.search(rb"in process (\d+)", converse(b"", rb"\(gdb\) "))[1])
        table = process_table()
        assert table[table[test][1]][0] == "T", "Check's runner would time the test out"
        converse(b"\x03", rb"Quit.*\(gdb\) ")
        converse(b"print apples\n", rb"= 41.*\(gdb\) ")
        converse(b"detach\nquit\n", rb"apples == 42")
        assert launcher.wait(PATIENCE) == 1
        assert test not in process_table()
    finally:
        launcher.kill()
        os.close(keyboard)
        os.close(device)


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
