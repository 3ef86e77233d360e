#!/usr/bin/python3
"""A hunt on other people's suites, against isolation none, a shell loop, ctest and the framework's own repeat flag.

Usage: tests/bench/real_suites.py [BUILD_FOLDER]. Exits with 1 if a target is missed.
It takes 20 programs from Debian's libglib2.0-tests, and those in the file that BENCH_SUITES names. Each line of that
file holds a suite's name, a space and the path of a built test program, which is run in its own folder.
"""

import os
import statistics
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

if len(sys.argv) > 1:
    os.environ["LIBREPEAT_BUILD"] = sys.argv[1]
sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from measure import Command, CommandFailed, at_most, ctest, finish, hunt, listed_suites, shell_loop, show

GLIB_FOLDER = Path("/usr/libexec/installed-tests/glib")
GLIB_PROGRAMS = """bytes cache dataset error guuid hmac hook hostutils list markup-collect markup-escape node
rcbox refcount refstring shell slist string strvbuilder tree""".split()
SECONDS = 0.15
FEWEST_ATTEMPTS, MOST_ATTEMPTS = 12, 10_000
SCOPES = ("suite", "test")
OWN_FLAG = "--gtest_repeat"


def programs_by_suite() -> dict[str, list[Path]]:
    glib = {"GLib": [GLIB_FOLDER / name for name in GLIB_PROGRAMS]} if GLIB_FOLDER.is_dir() else {}
    return {**listed_suites(), **glib}


def one_more(few: Command, many: Command, difference: int) -> float:
    """Seconds for one repeat, without what the tool needs to start."""
    start = min(few.seconds(), few.seconds())
    return max(many.seconds() - start, start / 100) / difference


def compare(program: Path, scratch: Path) -> dict[str, float]:
    """The hunt against isolation none at each scope, and each rival against the hunt."""
    os.chdir(scratch if program.parent == GLIB_FOLDER else program.parent)
    count = max(2, min(30, round(SECONDS / 2 / Command([program]).seconds())))
    loop = shell_loop(program, count).seconds() / count
    attempts = max(FEWEST_ATTEMPTS, min(200, round(SECONDS / 2 / loop)))
    for _ in range(2):
        if attempts > FEWEST_ATTEMPTS:
            seconds = hunt(program, attempts, REPEAT_ISOLATION="none").seconds()
            attempts = max(FEWEST_ATTEMPTS, min(MOST_ATTEMPTS, round(attempts * SECONDS / seconds)))
    ours = {scope: hunt(program, attempts, REPEAT_SCOPE=scope).seconds() for scope in SCOPES}
    ratios = {scope: ours[scope] / hunt(program, attempts, REPEAT_SCOPE=scope, REPEAT_ISOLATION="none").seconds() for scope in SCOPES}
    repeat = ours["suite"] / attempts
    ratios["a shell loop"] = loop / repeat
    ratios["ctest"] = one_more(ctest(scratch, program, 1), ctest(scratch, program, count + 1), count) / repeat
    if b"InitGoogleTest" in program.read_bytes():
        ratios[OWN_FLAG] = Command([program, f"{OWN_FLAG}={attempts}"]).seconds() / ours["suite"]
    return ratios


def measure_suite(suite: str, programs: list[Path], scratch: Path) -> dict[str, list[float]]:
    ratios: dict[str, list[float]] = defaultdict(list)
    for program in programs:
        try:
            for name, ratio in compare(program, scratch).items():
                ratios[name].append(ratio)
        except CommandFailed as failure:
            print(f"  left out: {failure}")
    for name, values in ratios.items():
        what = f"at {name} scope against isolation none" if name in SCOPES else f"{name} against the hunt"
        show(f"  {suite}, {len(values)} programs: {what}", f"{statistics.geometric_mean(values):.3g} times")
    return ratios


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        suites = [measure_suite(suite, programs, Path(scratch)) for suite, programs in programs_by_suite().items()]
    if not any(suites):
        raise SystemExit("no program was measured: install libglib2.0-tests, or name a list in BENCH_SUITES")
    for scope in SCOPES:
        ratios = [ratio for suite in suites for ratio in suite[scope]]
        at_most(f"all {len(ratios)} programs at {scope} scope against isolation none", statistics.geometric_mean(ratios), 1.5)
    return finish()


if __name__ == "__main__":
    sys.exit(main())
