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
from collections.abc import Mapping, Sequence
from pathlib import Path

if len(sys.argv) > 1:
    os.environ["LIBREPEAT_BUILD"] = sys.argv[1]
sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from harness import CMOCKA, LIBRARY, RUN, SUITES
from measure import Command, CommandFailed, Times, listed_suites, median_times, program, quick_glib_programs, report, run_sections, show

# Parts of the cost: the copies without the library, and the library without some or all of what a retry needs.
ONLY_FORKS = "with a preload that only makes two forks"
NO_FORKS = "with isolation none, which starts no process"
NO_SNAPSHOT = "with no snapshot and no record of files"
NOTHING_SAVED = {"REPEAT_ISOLATION": "exec", "REPEAT_ROLLBACK": "memory"}
PARTS = (ONLY_FORKS, NO_FORKS, NO_SNAPSHOT)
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


def only_forks() -> Path:
    return program("two_forks.c", ["-shared", "-fPIC"])


def ways_to_run(tests: Path) -> dict[str, Command]:
    return {
        "bare": Command([tests]),
        "with": Command([tests], preload=True),
        ONLY_FORKS: Command([tests], {"LD_PRELOAD": only_forks()}),
        NO_FORKS: Command([tests], {"REPEAT_ISOLATION": "none"}, preload=True),
        NO_SNAPSHOT: Command([tests], NOTHING_SAVED, preload=True),
    }


def empty(_: Path) -> None:
    tests = program("trivial_cmocka.c", CMOCKA)
    times = median_times({**ways_to_run(tests), "under repeat-run": Command([RUN, tests])}, 200)
    show("  a program with one empty test, and its start from Python", f"{times['bare'].elapsed * 1000:.2f} ms")
    report("a program with one empty test", times["with"] / times["bare"], 2)
    for way in (*PARTS, "under repeat-run"):
        report(f"  {way}", times[way] / times["bare"])
    report("  started from C", from_c(tests, LIBRARY))
    report("  started from C, with the preload that only forks", from_c(tests, only_forks()))
    report("a suite of 100 tests that takes 1 s", with_against_without([tests], 3, TESTS=100, WORK_MS=10), 1.02)


def other_programs(_: Path) -> None:
    report("starting /bin/true", from_c("/bin/true", LIBRARY), 1.15)


def mean_ratio(programs: Sequence[Mapping[str, Times]], way: str) -> Times:
    return geometric_mean([times[way] / times["bare"] for times in programs])


def measure_suite(suite: str, programs: Sequence[Path], scratch: Path) -> list[dict[str, Times]]:
    measured = []
    for path in programs:
        os.chdir(scratch if suite == "GLib" else path.parent)
        try:
            measured.append(median_times(ways_to_run(path), REAL_ROUNDS))
        except CommandFailed as failure:
            print(f"  left out: {failure}")
    if measured:
        extra = statistics.median(times["with"].elapsed - times["bare"].elapsed for times in measured)
        report(f"  {suite}, {len(measured)} programs, a median of {extra * 1000:.1f} ms more", mean_ratio(measured, "with"))
    return measured


def real(scratch: Path) -> None:
    suites = {"GLib": quick_glib_programs(), **listed_suites()}
    measured = [times for suite, programs in suites.items() for times in measure_suite(suite, programs, scratch)]
    if not measured:
        raise SystemExit("no program was measured: install libglib2.0-tests, or name a list in BENCH_SUITES")
    show("  the median program, without the library", f"{statistics.median(times['bare'].elapsed for times in measured) * 1000:.2f} ms")
    report(f"{len(measured)} real quick programs, the geometric mean", mean_ratio(measured, "with"), 1.25)
    for way in PARTS:
        report(f"  {way}", mean_ratio(measured, way))


def discovered_tests(scratch: Path) -> None:
    (scratch / "CMakeLists.txt").write_text(CMAKE_PROJECT.format(source=SUITES / "bench/many_gtest.cpp"))
    for step in (["-S", scratch, "-B", "build"], ["--build", "build"]):
        subprocess.run(["cmake", *map(str, step)], check=True, capture_output=True)
    ctest = ["ctest", "--test-dir", "build"]
    parts = {ONLY_FORKS: Command(ctest, {"LD_PRELOAD": only_forks()}), NO_SNAPSHOT: Command([RUN, *ctest], NOTHING_SAVED)}
    times = median_times({"bare": Command(ctest), "run": Command([RUN, *ctest]), **parts}, 5)
    entry = {name: f"{each.elapsed / CTEST_ENTRIES * 1000:.2f}" for name, each in times.items()}
    show("  one entry of gtest_discover_tests", f"{entry['run']} against {entry['bare']} ms")
    report(f"ctest over {CTEST_ENTRIES} tiny tests, under repeat-run", times["run"] / times["bare"], 1.3)
    for way in parts:
        report(f"  {way}", times[way] / times["bare"])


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
