"""What diagnose says of races: the pauses that decide, as lines of the user's code, and a command that fails."""

import json
import platform

import pytest
from harness import INSPECT, run
from suites.faults.catalogue import build_for, build_late_worker, line_with

pytestmark = pytest.mark.skipif(platform.machine() != "x86_64", reason="breakpoints are for x86-64")


def diagnose(folder, test, program, *options):
    command = [program, f"--gtest_filter={test.replace('/', '.')}"]
    result = run([INSPECT, "diagnose", "--json", "--seed=1", "--timeout=1h", *options, test, "--", *command], folder)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def race_in(folder, test, program):
    finding = diagnose(folder, test, program, "--duration=1h", "--attempts=3")
    assert finding["cause"] == "timing" and 1 <= len(finding["pauses"]) <= 3, finding
    assert finding["place"] == finding["pauses"][-1]["place"] and "was held up" in finding["explanation"]
    assert run(["sh", "-c", finding["command"]], "/").returncode != 0
    return finding


@pytest.mark.parametrize("framework", ["cmocka", "check"])
def test_names_a_window_inside_one_line(tmp_path, framework):
    finding = race_in(tmp_path, "race", build_for("races", framework, "-DONLY_RACE"))
    assert (finding["place"]["function"], finding["place"]["line"]) == ("take_ticket", line_with("races.c", "the window"))
    assert f"started at races.c:{line_with('races.c', 'pthread_create(&threads')}" in finding["pauses"][-1]["thread"]
    assert "No pause lasts over" in finding["explanation"]


def test_a_pause_in_the_code_of_cxx_is_named_by_the_users_line(tmp_path):
    finding = race_in(tmp_path, "worker/announces", build_late_worker())
    stack = [finding["place"], *finding["callers"]]
    assert all(frame["file"].endswith("late_worker.cc") for frame in stack) and stack[-1]["function"] == "work"
    assert f"late_worker.cc:{line_with('late_worker.cc', 'starts the worker')}" in finding["pauses"][-1]["thread"]


def test_a_pause_in_a_pool_of_glib_is_named_by_what_the_thread_ran_last(tmp_path):
    finding = race_in(tmp_path, "worker/keeps_its_task", build_late_worker())
    assert finding["place"]["file"].endswith("late_worker.cc") and "thread" in finding["pauses"][-1]["thread"]


def test_a_single_thread_is_stalled_between_two_readings_of_the_clock(tmp_path):
    finding = race_in(tmp_path, "worker/has_time_left", build_late_worker())
    assert finding["pauses"][-1]["thread"] == "the test's own thread" and "deadline" in finding["remedy"]


def test_a_program_that_the_test_spawns_starts_late(tmp_path):
    finding = race_in(tmp_path, "worker/hears_from_its_server", build_late_worker())
    assert finding["pauses"][-1]["thread"].startswith("process 2")
    assert finding["place"]["line"] == line_with("late_worker.cc", "posix_spawn(")


def test_a_mended_test_is_left_alone(tmp_path):
    finding = diagnose(tmp_path, "race", build_for("races", "cmocka", "-DMENDED", "-DONLY_RACE"), "--duration=1h", "--attempts=3")
    assert (finding["cause"], finding["pauses"]) == ("stable", [])
