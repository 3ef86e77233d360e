#!/usr/bin/python3
"""What a repeat costs, against its rivals in the same run.

Usage: tests/bench/speed.py [BUILD_FOLDER [SECTION]...]. Exits with 1 if a target is missed.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Mapping
from pathlib import Path

if len(sys.argv) > 1:
    os.environ["LIBREPEAT_BUILD"] = sys.argv[1]
sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from harness import CHECK, CMOCKA, UNITY, link_flags
from measure import Command, at_most, census, ctest, faster, hunt, median_times, medians, program, report, run_sections, shell_loop, show

# Each way makes as many repeats as take it about half a second.
MANY, FEW, FEWEST = 20_000, 500, 100
ROUNDS = 3


def trivial() -> Path:
    return program("trivial_cmocka.c", CMOCKA)


def meson(folder: Path, tests: Path, count: int) -> Command:
    (folder / "meson.build").write_text(f"project('bench')\ntest('trivial', find_program('{tests}'))\n")
    subprocess.run(["meson", "setup", folder / "build", folder], check=True, capture_output=True)
    return Command(["meson", "test", "-C", folder / "build", "--no-rebuild", "--num-processes=1", f"--repeat={count}"])


def forking(command: Command) -> Command:
    """A limit on CPU time makes a hunt take a new copy for each attempt."""
    return Command(["sh", "-c", 'ulimit -t 100000; exec "$@"', "sh", *command.words], command.variables, command.preload)


def one_repeat(ways: Mapping[str, tuple[int, Callable[[int], Command]]], label: str = "") -> dict[str, float]:
    times = medians({name: command(count) for name, (count, command) in ways.items()}, ROUNDS)
    times = {name: seconds / ways[name][0] for name, seconds in times.items()}
    for name, seconds in times.items():
        show(f"  one repeat{label}: {name}", f"{seconds * 1000:.4f} ms")
    return times


def repeats(folder: Path) -> None:
    tests = trivial()
    times = one_repeat(
        {
            "isolation none": (MANY, lambda count: hunt(tests, count, REPEAT_ISOLATION="none")),
            "default": (MANY, lambda count: hunt(tests, count)),
            "2 jobs": (MANY, lambda count: hunt(tests, count, REPEAT_JOBS=2)),
            "setup skipped": (MANY, lambda count: hunt(tests, count, SETUP_MS=50, REPEAT_SKIP_FIXTURES="slow_setup")),
            "setup run": (12, lambda count: hunt(tests, count, SETUP_MS=50)),
            "empty fork": (FEW, lambda count: Command([program("bare_loop.c", []), count])),
            "fork and run": (FEW, lambda count: Command([program("fork_cmocka.c", CMOCKA), count])),
            "new copies": (FEW, lambda count: forking(hunt(tests, count))),
            "shell loop": (FEW, lambda count: shell_loop(tests, count)),
            "ctest": (FEW, lambda count: ctest(folder, tests, count)),
            "meson": (FEWEST, lambda count: meson(folder, tests, count)),
        }
    )
    ours = times["default"]
    at_most("a repeat against a fork and wait that runs no test", ours / times["empty fork"], 0.25)
    at_most("a repeat against isolation none", ours / times["isolation none"], 2)
    at_most("a repeat with a new copy against fork, run the test and wait", times["new copies"] / times["fork and run"], 1.5)
    faster("a repeat against ctest", times["ctest"] / ours, 30)
    faster("a repeat against a shell loop", times["shell loop"] / ours)
    faster("a repeat against meson", times["meson"] / ours)
    faster("2 jobs against 1", ours / times["2 jobs"], 1.7)
    faster("a 50 ms setup skipped against run each time", times["setup run"] / times["setup skipped"], 300)
    times = medians({str(count): hunt(tests, 100, WORK_MS=10, REPEAT_JOBS=count) for count in (1, 2)}, ROUNDS)
    faster("2 jobs against 1, on a test that computes for 10 ms", times["1"] / times["2"])


def short_hunt(_: Path) -> None:
    """The start counts for more in a hunt of the usual length."""
    tests, attempts = trivial(), 2000
    commands = {
        "hunt": hunt(tests, attempts),
        "forks": Command([program("bare_loop.c", []), attempts]),
        "whole": Command([tests], {"REPEAT_CRITERIA": "EVERY", "REPEAT_ATTEMPTS": attempts}, preload=True),
    }
    times = median_times(commands, 7)
    report("a hunt of 2,000 attempts against as many empty forks", times["hunt"] / times["forks"], 0.25)
    report("  the same with the whole runs that end it", times["whole"] / times["forks"])


def heap(_: Path) -> None:
    tests = trivial()
    ways: dict[str, tuple[int, Callable[[int], Command]]] = {
        "default": (5000, lambda count: hunt(tests, count, HEAP_MB=200)),
        "new copies": (FEW, lambda count: forking(hunt(tests, count, HEAP_MB=200))),
    }
    times = one_repeat(ways, " with 200 MB of heap")
    faster("a repeat with 200 MB of heap against new copies", times["new copies"] / times["default"], 20)


def other_programs() -> dict[str, tuple[Path, dict[str, object]]]:
    return {
        "Check": (program("trivial_check.c", CHECK), {}),
        "Check without its fork": (program("trivial_check.c", CHECK), {"CK_FORK": "no"}),
        "GLib": (program("trivial_glib.c", link_flags("glib-2.0")), {}),
        "GoogleTest": (program("trivial_gtest.cpp", ["-lgtest_main", "-lgtest"]), {}),
        "Unity": (program("trivial_unity.c", [f"-I{UNITY}/src", UNITY / "src/unity.c"]), {}),
        "CUnit": (program("trivial_cunit.c", ["-lcunit"]), {}),
    }


def compare_framework(folder: Path, name: str, tests: Path, variables: dict[str, object]) -> None:
    attempts = FEW if name == "Check" else MANY // 2
    ways: dict[str, tuple[int, Callable[[int], Command]]] = {
        "isolation none": (attempts, lambda count: hunt(tests, count, REPEAT_ISOLATION="none", **variables)),
        "default": (attempts, lambda count: hunt(tests, count, **variables)),
        "ctest": (FEWEST, lambda count: ctest(folder, tests, count, **variables)),
    }
    if name == "GoogleTest":
        ways["--gtest_repeat"] = (attempts, lambda count: Command([tests, f"--gtest_repeat={count}"]))
    times = one_repeat(ways, f" of {name}")
    faster(f"a repeat of {name} against ctest", times["ctest"] / times["default"], 3)


def frameworks(folder: Path) -> None:
    for name, (tests, variables) in other_programs().items():
        compare_framework(folder, name, tests, variables)


def compare_census(what: str, few: Command, many: Command, memory_may_grow: bool) -> None:
    before, after = census(few), census(many)
    for name in ("processes", "descriptors"):
        first, second = getattr(before, name), getattr(after, name)
        show(f"{what}: {name}", f"{second} against {first}", "the same", first == second)
    # Where the stack and the heap happen to begin moves each process by a few pages.
    is_level = after.kilobytes <= before.kilobytes * 1.05
    figure = f"{after.kilobytes} against {before.kilobytes} KiB"
    show(f"{what}: memory", figure, "" if memory_may_grow else "the same, within 5%", memory_may_grow or is_level)


def many_tests(_: Path) -> None:
    tests = trivial()

    def suite(count: int, **variables: object) -> Command:
        return Command([tests], {"TESTS": count, "REPEAT_SCOPE": "test", **variables}, preload=True)

    # Ten small runs take as long as one large one, and so meet as much of the machine's noise.
    few = sum(suite(1000).seconds() for _run in range(5))
    many = suite(10_000).seconds()
    few = (few + sum(suite(1000).seconds() for _run in range(5))) / 10
    at_most("10,000 tests against 1,000 at test scope: time", many / few, 10)
    compare_census("10,000 tests against 1,000", suite(1000, CENSUS_AT_ATTEMPT=1), suite(10_000, CENSUS_AT_ATTEMPT=1), True)


def many_attempts(_: Path) -> None:
    tests = trivial()
    few, many = (hunt(tests, count + 100, CENSUS_AT_ATTEMPT=count) for count in (1000, 1_000_000))
    compare_census("1,000,000 attempts against 1,000", few, many, False)


if __name__ == "__main__":
    sys.exit(run_sections([repeats, short_hunt, heap, frameworks, many_tests, many_attempts], sys.argv[2:]))
