"""Pauses at calls and memory accesses, and deadlocks. A hold ends when the others wait, so load changes nothing."""

import platform
import re
import struct
import subprocess
import tempfile

import pytest
from harness import CMOCKA, INSPECT, RUN, compile_c, run
from suites.faults.catalogue import FRAMEWORKS, SIX_FRAMEWORKS, build, build_for, build_late_worker, line_with

pytestmark = pytest.mark.skipif(platform.machine() != "x86_64", reason="breakpoints are for x86-64")
KINDS = ["after", "before", "access", "atomic"]


def sites_of(path, role="p"):
    """The kind of each, by address."""
    with tempfile.TemporaryFile("w+") as question:
        print(f"{role}{path}", file=question, flush=True)
        answer = subprocess.check_output([INSPECT, "pause-sites", "-"], stdin=question)
    return {address: KINDS[kind] for address, kind, _ in struct.iter_unpack("<IBBxx", answer[8:])}


def holds_in(program, function):
    """Rules that make the new threads take turns at each site of the function."""
    symbols = run(["nm", "-S", program]).stdout
    start, size = (int(word, 16) for word in re.search(rf"^(\w+) (\w+) t \S*{function}", symbols, re.M).groups())
    inside = {address: kind for address, kind in sites_of(program).items() if start <= address < start + size}
    return ",".join(f"{program.name}+{address:#x}:{kind}:0:1-1:hold60000" for address, kind in inside.items())


def play(program, only, **variables):
    settings = {"REPEAT_CHAOS": "sched", "REPEAT_ATTEMPTS": 1, "CK_DEFAULT_TIMEOUT": 0, "ASAN_OPTIONS": "detect_leaks=0"}
    return run([program], preload=True, REPEAT_ONLY=only, **{**settings, **variables})


def with_every_breakpoint(folder):
    return {"LIBREPEAT_PAUSE_AT": "none", "LIBREPEAT_PAUSE_LOG": f"a{folder / 'log'}"}


def assert_turns_lose_a_ticket(program):
    result = play(program, "*/race", LIBREPEAT_PAUSE_AT=holds_in(program, "take_ticket"))
    assert result.returncode != 0 and "race failed" in result.stderr and "pauses of up to 60000 ms" in result.stderr


@pytest.mark.parametrize("framework", SIX_FRAMEWORKS)
def test_a_pause_opens_a_window_inside_one_line(framework):
    assert_turns_lose_a_ticket(build_for("races", framework))


@pytest.mark.parametrize("flags", ["-no-pie -fno-pie", "-O2 -fno-plt -Wl,-z,now", "-O2 -fcf-protection", "-fsanitize=address"])
def test_it_does_so_however_the_program_is_built(flags):
    assert_turns_lose_a_ticket(build_for("races", "cmocka", *flags.split()))


def test_it_does_so_beside_a_sanitizer_that_is_linked_in():
    flags = ["-pthread", "-fsanitize=address", *CMOCKA]
    assert_turns_lose_a_ticket(compile_c(["faults/races.c", "faults/suite.c"], flags, "races", "clang"))


@pytest.mark.parametrize("chaos", ["sched", "all"])
def test_a_hunt_finds_it_and_leaves_the_mended_test_alone(chaos):
    hunt = {"REPEAT_CHAOS": chaos, "REPEAT_UNTIL": "fail", "REPEAT_SEED": 1, "LIBREPEAT_NO_WHOLE_RUNS": 1}
    found = play(build_for("races", "cmocka"), "*/race", REPEAT_ATTEMPTS=2000, **hunt)
    assert found.returncode == 1 and "chaos in attempt" in found.stderr
    mended = play(build_for("races", "cmocka", "-DMENDED"), "*/race", REPEAT_ATTEMPTS=40, **hunt)
    assert mended.returncode == 0 and "40 clean attempts" in mended.stderr


@pytest.mark.parametrize("rules", ["races+0x1:after:0:1-1:hold5", "races+0xffffffffff:after", "+0x:::-:", "gone+0x10:start:1:1-1:stall9"])
def test_rules_for_another_build_change_nothing(rules):
    assert play(build_for("races", "cmocka", "-DMENDED"), "*/race", LIBREPEAT_PAUSE_AT=rules).returncode == 0


def test_a_rule_for_a_place_that_is_gone_gets_a_warning():
    result = play(build_for("races", "cmocka", "-DMENDED"), "*/race", LIBREPEAT_PAUSE_AT="races+0x1:after:0:1-1:hold5")
    assert "names a place that this build does not have" in result.stderr


def test_gdb_stops_at_a_failure_that_pauses_bring_about():
    program = build_for("races", "cmocka")
    command = [RUN, "--gdb", "--attempts=1", "--chaos=sched", "--only=*/race", "--", program]
    result = run(command, stdin="backtrace\n", LIBREPEAT_PAUSE_AT=holds_in(program, "take_ticket"))
    assert re.search(r"#\d+ .*race \(", result.stdout) and "SIGTRAP" not in result.stdout


@pytest.mark.parametrize("variable, value", [("REPEAT_SCOPE", "process"), ("REPEAT_ISOLATION", "exec")])
def test_pauses_work_in_whole_programs_and_new_starts(variable, value):
    program = build_for("races", "cmocka")
    settings = {variable: value, "REPEAT_ATTEMPTS": 2, "LIBREPEAT_PAUSE_AT": holds_in(program, "take_ticket")}
    assert "failed in 2 of 2 attempts" in play(program, "*/race", **settings).stderr


def test_every_site_of_a_stripped_library_starts_an_instruction():
    library = run(["gcc", "-print-file-name=libgobject-2.0.so.0"]).stdout.strip()
    listing = run(["objdump", "-d", "--no-show-raw-insn", library]).stdout
    code = [(int(address, 16), text) for address, text in re.findall(r"^ +(\w+):\t(.*)", listing, re.M)]
    before = {address: text for (_, text), (address, _) in zip(code, code[1:])}
    sites = sites_of(library, "l")
    assert len(sites) > 1000 and set(sites.values()) == {"after", "before", "atomic"} and set(sites) <= set(before)
    assert all("call" in before[address] for address, kind in sites.items() if kind == "after")


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_signals_and_masks_work_beside_breakpoints(tmp_path, framework):
    result = play(build("correct_signals", framework), "*", **with_every_breakpoint(tmp_path))
    assert result.returncode == 0, result.stdout + result.stderr
    assert int.from_bytes((tmp_path / "log").read_bytes()[:4], "little") > 50


def test_an_exception_passes_through_a_call_that_has_a_breakpoint(tmp_path):
    result = play(build_late_worker(), "worker/throws", **with_every_breakpoint(tmp_path))
    assert result.returncode == 0 and "1 test" in result.stdout


def test_a_crash_at_a_breakpoint_has_its_own_line(tmp_path):
    result = play(build_late_worker(), "worker/crashes", **with_every_breakpoint(tmp_path))
    first_frame = re.search(r"  at .*", result.stderr)[0]
    assert "count_corners" in first_frame and f"late_worker.cc:{line_with('late_worker.cc', '// crashes')})" in first_frame


@pytest.mark.parametrize("framework", SIX_FRAMEWORKS)
def test_a_hunt_names_a_deadlock_with_no_time_limit(framework):
    result = play(build_for("races", framework), "*/deadlock", REPEAT_CHAOS="off", REPEAT_UNTIL="fail", REPEAT_ATTEMPTS=2)
    assert result.returncode != 0 and "deadlock: all 2 threads wait for each other" in result.stderr
    for mark in ("waits for the test", "waits for the thread"):
        assert f"races.c:{line_with('races.c', mark)})" in result.stderr


@pytest.mark.parametrize("framework", FRAMEWORKS)
@pytest.mark.parametrize("test", ["is_woken_by_a_timer", "is_woken_by_an_alarm", "waits_for_a_child*", "is_woken_by_a_daemon"])
def test_a_wait_that_something_else_ends_is_no_deadlock(framework, test):
    result = play(build("correct_signals", framework), f"*/{test}", REPEAT_CHAOS="off", REPEAT_UNTIL="fail")
    assert result.returncode == 0, result.stderr
