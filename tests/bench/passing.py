#!/usr/bin/python3
"""What the library costs a run in which nothing fails, with the default settings.

Usage: tests/bench/passing.py [BUILD_FOLDER [SECTION]...]. Exits with 1 if a target is missed.
Beside each ratio of elapsed times stands that of processor times, which a busy machine disturbs less.
"""

import os
import resource
import statistics
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

if len(sys.argv) > 1:
    os.environ["LIBREPEAT_BUILD"] = sys.argv[1]
sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from harness import CMOCKA, LIBRARY, RUN, SUITES
from measure import Command, CommandFailed, Times, listed_suites, median_times, program, quick_glib_programs, report, run_sections, show

REAL_ROUNDS = 5
CTEST_ENTRIES = 200  # in many_gtest.cpp
CMAKE_PROJECT = """cmake_minimum_required(VERSION 3.10)
project(bench CXX)
enable_testing()
include(GoogleTest)
add_executable(tests "{source}")
target_link_libraries(tests gtest_main gtest)
gtest_discover_tests(tests)
"""


def ratio_of(first: Command, second: Command, rounds: int) -> Times:
    times = median_times({"first": first, "second": second}, rounds)
    return times["first"] / times["second"]


def with_against_without(words: Sequence[object], rounds: int, **variables: object) -> Times:
    return ratio_of(Command(words, variables, preload=True), Command(words, variables), rounds)


def geometric_mean(ratios: Sequence[Times]) -> Times:
    return Times(*map(statistics.geometric_mean, zip(*ratios)))


def from_c(tests: object, library: Path) -> Times:
    """Started by a loop in C, which adds next to nothing to either side."""
    loop = program("bare_loop.c", [])
    return ratio_of(Command([loop, 20, f"LD_PRELOAD={library}", tests]), Command([loop, 20, "NOTHING=", tests]), 40)


def empty(_: Path) -> None:
    tests = program("trivial_cmocka.c", CMOCKA)
    floor = program("two_forks.c", ["-shared", "-fPIC"])
    commands = {"bare": Command([tests]), "with": Command([tests], preload=True), "run": Command([RUN, tests])}
    times = median_times({**commands, "floor": Command([tests], {"LD_PRELOAD": floor})}, 200)
    show("  a program with one empty test, and its start from Python", f"{times['bare'].elapsed * 1000:.2f} ms")
    report("a program with one empty test", times["with"] / times["bare"], 2)
    report("  with a preload that only makes two forks", times["floor"] / times["bare"])
    report("  under repeat-run", times["run"] / times["bare"])
    report("  started from C", from_c(tests, LIBRARY))
    report("  started from C, with the preload that only forks", from_c(tests, floor))
    report("a suite of 100 tests that takes 1 s", with_against_without([tests], 3, TESTS=100, WORK_MS=10), 1.02)


def other_programs(_: Path) -> None:
    report("starting /bin/true", from_c("/bin/true", LIBRARY), 1.15)


def measure_suite(suite: str, programs: Sequence[Path], scratch: Path) -> list[Times]:
    ratios, extras = [], []
    for path in programs:
        os.chdir(scratch if suite == "GLib" else path.parent)
        try:
            times = median_times({"bare": Command([path]), "with": Command([path], preload=True)}, REAL_ROUNDS)
        except CommandFailed as failure:
            print(f"  left out: {failure}")
            continue
        ratios.append(times["with"] / times["bare"])
        extras.append(times["with"].elapsed - times["bare"].elapsed)
    if ratios:
        report(f"  {suite}, {len(ratios)} programs, a median of {statistics.median(extras) * 1000:.1f} ms more", geometric_mean(ratios))
    return ratios


def real(scratch: Path) -> None:
    suites = {"GLib": quick_glib_programs(), **listed_suites()}
    ratios = [ratio for suite, programs in suites.items() for ratio in measure_suite(suite, programs, scratch)]
    if not ratios:
        raise SystemExit("no program was measured: install libglib2.0-tests, or name a list in BENCH_SUITES")
    report(f"{len(ratios)} real quick programs, the geometric mean", geometric_mean(ratios), 1.25)


def discovered_tests(scratch: Path) -> None:
    (scratch / "CMakeLists.txt").write_text(CMAKE_PROJECT.format(source=SUITES / "bench/many_gtest.cpp"))
    for step in (["-S", scratch, "-B", "build"], ["--build", "build"]):
        subprocess.run(["cmake", *map(str, step)], check=True, capture_output=True)
    ctest = ["ctest", "--test-dir", "build"]
    times = median_times({"bare": Command(ctest), "run": Command([RUN, *ctest])}, 5)
    entry = {name: f"{each.elapsed / CTEST_ENTRIES * 1000:.2f}" for name, each in times.items()}
    show("  one entry of gtest_discover_tests", f"{entry['run']} against {entry['bare']} ms")
    report(f"ctest over {CTEST_ENTRIES} tiny tests, under repeat-run", times["run"] / times["bare"], 1.3)


def descriptors(scratch: Path) -> None:
    few, many = 1500, 15_000
    resource.setrlimit(resource.RLIMIT_NOFILE, (many + 1000, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    for index in range(many):
        (scratch / str(index)).touch()
    tests = program("large_cmocka.c", CMOCKA)
    for kind in ("files", "pipes", "duplicates"):
        commands = [Command([tests, kind, count], preload=True) for count in (many, few)]
        report(f"{many:,} open {kind} against {few:,}, both with the library", ratio_of(commands[0], commands[1], 5), 11)


def heap(_: Path) -> None:
    report("200 suites over a heap of 500 MiB", with_against_without([program("large_cmocka.c", CMOCKA), "suites", 200], 3))


if __name__ == "__main__":
    sys.exit(run_sections([empty, other_programs, real, discovered_tests, descriptors, heap], sys.argv[2:]))
