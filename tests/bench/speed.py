#!/usr/bin/python3
"""What a repeat costs, and what the library costs when nothing repeats, each against its rival in the same run.

Usage: tests/bench/speed.py [SECTION]...  with the build folder in LIBREPEAT_BUILD. Exits with 1 if a target is missed.
"""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from harness import CHECK, CMOCKA, LIBRARY, compile_c
from measure import Command, census, medians

REPEATS = 2000
ROUNDS = 5
missed: list[str] = []


def program(name: str, flags: list[str]) -> Path:
    return Path(compile_c([f"bench/{name}.c"], ["-O2", *flags], name=name))


def hunt(tests: Path, attempts: int = REPEATS, **variables: object) -> Command:
    return Command([tests], {"REPEAT_CRITERIA": "EVERY", "REPEAT_ATTEMPTS": attempts, **variables}, preload=True)


def ctest(folder: Path, tests: Path) -> Command:
    folder.mkdir()
    (folder / "CTestTestfile.cmake").write_text(f'add_test(trivial "{tests}")\n')
    return Command(["ctest", "--test-dir", folder, "--repeat", f"until-fail:{REPEATS}"])


def meson(folder: Path, tests: Path) -> Command:
    folder.mkdir()
    (folder / "meson.build").write_text(f"project('bench')\ntest('trivial', find_program('{tests}'))\n")
    subprocess.run(["meson", "setup", folder / "build", folder], check=True, capture_output=True)
    return Command(["meson", "test", "-C", folder / "build", "--no-rebuild", "--num-processes=1", f"--repeat={REPEATS}"])


def show(what: str, figure: str, target: str = "", is_met: bool = True) -> None:
    print(f"{what:<58} {figure:>26}  {target}{'' if is_met else '  MISSED'}", flush=True)
    if not is_met:
        missed.append(what)


def at_most(what: str, ratio: float, limit: float) -> None:
    show(what, f"{ratio:.3g} times", f"at most {limit}", ratio <= limit)


def faster(what: str, ratio: float, least: float = 0) -> None:
    show(what, f"{ratio:.3g} times faster" if ratio < 100 else f"{ratio:.0f} times faster", f"at least {least}" if least else "", ratio >= least)


def repeats(folder: Path) -> None:
    tests = program("trivial_cmocka", CMOCKA)
    loop = f'i=0; while [ $i -lt {REPEATS} ]; do "$0" || exit; i=$((i+1)); done'
    forking = program("fork_cmocka", CMOCKA)
    commands = {
        "fork and wait, running no test": Command([program("bare_loop", []), REPEATS]),
        "fork, run the test and wait": Command([forking, REPEATS]),
        "the same, in 2 programs at once": Command(["sh", "-c", '"$0" "$1" & "$0" "$1" && wait $!', forking, REPEATS // 2]),
        "default isolation": hunt(tests),
        "2 jobs": hunt(tests, REPEAT_JOBS=2),
        "isolation none": hunt(tests, REPEAT_ISOLATION="none"),
        "50 ms setup in SKIP_FIXTURES": hunt(tests, SETUP_MS=50, REPEAT_SKIP_FIXTURES="slow_setup"),
        "shell loop": Command(["sh", "-c", loop, tests]),
        "ctest --repeat until-fail": ctest(folder / "ctest", tests),
    }
    times = medians(commands, ROUNDS)
    slow = {"meson test --repeat": meson(folder / "meson", tests), "50 ms setup each time": hunt(tests, SETUP_MS=50)}
    times |= medians(slow, 1)
    for name, seconds in times.items():
        show(f"  one repeat: {name}", f"{seconds / REPEATS * 1000:.4f} ms")
    ours = times["default isolation"]
    at_most("a repeat against fork, run the test and wait", ours / times["fork, run the test and wait"], 1.5)
    show("a repeat against fork and wait, running no test", f"{ours / times['fork and wait, running no test']:.3g} times")
    faster("a repeat against ctest", times["ctest --repeat until-fail"] / ours, 8)
    faster("fork, run the test and wait against ctest", times["ctest --repeat until-fail"] / times["fork, run the test and wait"])
    faster("a repeat against a shell loop", times["shell loop"] / ours)
    faster("a repeat against meson", times["meson test --repeat"] / ours)
    faster("isolation none against ctest", times["ctest --repeat until-fail"] / times["isolation none"], 100)
    faster("2 jobs against 1", ours / times["2 jobs"], 1.7)
    faster("2 bare forking programs against 1", times["fork, run the test and wait"] / times["the same, in 2 programs at once"])
    faster("a 50 ms setup skipped against run each time", times["50 ms setup each time"] / times["50 ms setup in SKIP_FIXTURES"], 100)


def jobs(_: Path) -> None:
    tests = program("trivial_cmocka", CMOCKA)
    times = medians({str(count): hunt(tests, 200, WORK_MS=10, REPEAT_JOBS=count) for count in (1, 2)}, ROUNDS)
    faster("2 jobs against 1, on a test that computes for 10 ms", times["1"] / times["2"])


def check(folder: Path) -> None:
    tests = program("trivial_check", CHECK)
    times = medians({"librepeat": hunt(tests), "ctest": ctest(folder / "check", tests)}, ROUNDS)
    for name, seconds in times.items():
        show(f"  one repeat of a Check test: {name}", f"{seconds / REPEATS * 1000:.4f} ms")
    faster("a repeat of a Check test against ctest", times["ctest"] / times["librepeat"], 3)


def overhead(_: Path) -> None:
    tests, shape = program("trivial_cmocka", CMOCKA), {"TESTS": 100, "WORK_MS": 10}
    times = medians({"bare": Command([tests], shape), "with": Command([tests], shape, preload=True)}, ROUNDS)
    at_most("a passing suite of 1 s, with against without", times["with"] / times["bare"], 1.02)
    entries = {"bare": "NOTHING=", "with": f"LD_PRELOAD={LIBRARY}"}
    starts = {name: Command([program("bare_loop", []), 200, entry, "/bin/true"]) for name, entry in entries.items()}
    times = medians(starts, 10 * ROUNDS)
    at_most("starting /bin/true, with against without", times["with"] / times["bare"], 1.15)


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
    tests = program("trivial_cmocka", CMOCKA)

    def suite(count: int, **variables: object) -> Command:
        return Command([tests], {"TESTS": count, "REPEAT_SCOPE": "test", **variables}, preload=True)

    # Ten small runs take as long as one large one, and so meet as much of the machine's noise.
    few = many = 0.0
    for _round in range(ROUNDS):
        few += sum(suite(1000).seconds() for _run in range(10)) / 10
        many += suite(10_000).seconds()
    at_most("10,000 tests against 1,000 at test scope: time", many / few, 10)
    compare_census("10,000 tests against 1,000", suite(1000, CENSUS_AT_ATTEMPT=1), suite(10_000, CENSUS_AT_ATTEMPT=1), True)


def many_attempts(_: Path) -> None:
    tests = program("trivial_cmocka", CMOCKA)
    few, many = (hunt(tests, count + 1, CENSUS_AT_ATTEMPT=count) for count in (1000, 1_000_000))
    compare_census("1,000,000 attempts against 1,000", few, many, False)


def main(wanted: list[str]) -> int:
    sections: list[Callable[[Path], None]] = [repeats, jobs, check, overhead, many_tests, many_attempts]
    names = [section.__name__ for section in sections]
    if not set(wanted) <= set(names):
        raise SystemExit(f"the sections are {', '.join(names)}")
    with tempfile.TemporaryDirectory() as folder:
        for section in sections:
            if section.__name__ in (wanted or names):
                section(Path(folder))
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
