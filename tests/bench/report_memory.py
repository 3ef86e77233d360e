#!/usr/bin/python3
"""Peak memory and CPU time of `repeat-inspect report`, writing every format, on a million events of each shape.

Usage: tests/bench/report_memory.py [BUILD_FOLDER]. Exits with 1 if any shape needs 100 MB or more.
"""

import itertools
import json
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

EVENTS = 1_000_000
LIMIT_MB = 100


def line(kind: str, **keys: object) -> str:
    return json.dumps({"version": 1, "kind": kind, "time": 1700000000.25, **keys}, separators=(",", ":")) + "\n"


def attempt(test: str, unit: str, iteration: int, message: str = "") -> Iterator[str]:
    keys = {"testID": test, "unit": unit, "iteration": iteration}
    yield line("testStarted", **keys)
    if message:
        yield line("issueRecorded", **keys, result="failure", message=message, file="tests/parser.c", line=120)
        yield line("testEnded", **keys, result="failure", duration=0.002, output=f"{message}\n" * 40)
    else:
        yield line("testEnded", **keys, result="passed", duration=0.002)


def suites(failing: bool) -> Iterator[str]:
    for suite in itertools.count():
        unit = f"parser_{suite}"
        tests = [f"{unit}/reads_a_document_{n}" for n in range(1000)]
        for test in tests:
            yield from attempt(test, unit, 1, f"wrong in {test}"[:25] if failing else "")
        word, failed = ("failed", tests) if failing else ("passed", [])
        yield line("verdict", unit=unit, verdict=word, attempts=1, red=failing, failedTests=failed)


def hunt(tests: int, fails_every: int) -> Iterator[str]:
    for iteration in itertools.count(1):
        for n in range(tests):
            failing = (iteration + n) % fails_every == 0
            yield from attempt(f"cache/evicts_{n}", "cache", iteration, f"{iteration} != {n} entries" * failing)


def many_runs() -> Iterator[str]:
    for run in itertools.count():
        yield from attempt("cache/evicts", "cache", 1)
        yield line("verdict", unit="cache", verdict="passed", attempts=1, red=False)
        yield line("runEnded", status=0)
        yield line("runStarted", program=f"/builds/{run}/tests", host=f"runner{run}", settings={})


SHAPES = {
    "500,000 passing tests": suites(failing=False),
    "333,000 failing tests, 1 kB of output each": suites(failing=True),
    "1 test, 500,000 attempts, 1% failing": hunt(1, 100),
    "5,000 tests, 80 attempts, half failing, all unlike": hunt(5000, 2),
    "200,000 runs": many_runs(),
}


def measure(inspect: Path, folder: Path) -> tuple[float, float]:
    outputs = [f"--{name}={folder / name}" for name in ("junit", "html", "markdown", "json", "rules")]
    quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
    process = os.posix_spawn(inspect, [inspect, "report", *outputs, folder], os.environ, file_actions=quiet)
    _, status, usage = os.wait4(process, 0)
    if status != 0:
        sys.exit("repeat-inspect report failed")
    return usage.ru_maxrss * 1024 / 1e6, usage.ru_utime + usage.ru_stime


def main() -> int:
    inspect = Path(sys.argv[1] if len(sys.argv) > 1 else "build") / "repeat-inspect"
    print("| a million events of | input | peak memory | CPU time |\n|---|---|---|---|")
    worst = 0.0
    for name, events in SHAPES.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "events.jsonl"
            with path.open("w") as file:
                file.write(line("runStarted", program="/build/tests", settings={}))
                file.writelines(itertools.islice(events, EVENTS - 1))
            megabytes, seconds = measure(inspect, path.parent)
            print(f"| {name} | {path.stat().st_size / 1e6:.0f} MB | {megabytes:.0f} MB | {seconds:.1f} s |", flush=True)
        worst = max(worst, megabytes)
    return int(worst >= LIMIT_MB)


if __name__ == "__main__":
    sys.exit(main())
