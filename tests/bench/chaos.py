#!/usr/bin/python3
"""Attempts that a hunt needs for one failure, with and without chaos, on the suites of tests/suites/faults.

Usage: tests/bench/chaos.py [BUILD_FOLDER]. Exits with 1 if the median gain is under 10 or a correct suite fails.
"""

import os
import statistics
import sys
import tempfile
from pathlib import Path

if len(sys.argv) > 1:
    os.environ["LIBREPEAT_BUILD"] = sys.argv[1]
sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from harness import read_events, run
from suites.faults.catalogue import FRAMEWORKS, build, samples_of

MODES = ["off", "sched", "cpu", "heap", "all"]
SECONDS = {"off": 2.5, "sched": 0.7, "cpu": 0.7, "heap": 0.3, "all": 2.5}
# A snapshot keeps one address layout, so under fork this suite fails always or never, whatever the mode.
NEEDS_NEW_LAYOUTS = {"address_hash"}
CORRECT_SECONDS = 4
TARGET_GAIN = 10


def hunt(program: Path, mode: str, seconds: float) -> tuple[int, int]:
    """Attempts and failures."""
    with tempfile.TemporaryDirectory() as folder:
        settings = {"REPEAT_CRITERIA": "EVERY", "REPEAT_DURATION": seconds, "REPEAT_CHAOS": mode}
        settings["REPEAT_ISOLATION"] = "exec" if program.name in NEEDS_NEW_LAYOUTS else "fork"
        settings["LIBREPEAT_NO_WHOLE_RUNS"] = 1
        run([program], cwd=folder, preload=True, REPEAT_REPORT_DIR=folder, **settings)
        (verdict,) = [event for event in read_events(folder) if event["kind"] == "verdict"]
    return verdict["attempts"], verdict["failedAttempts"]


def attempts_for_a_failure(attempts: int, failures: int) -> float:
    """The mean wait for a first failure. When none came, the attempts made are a lower bound."""
    return attempts / max(failures, 1)


def cell(attempts: int, failures: int) -> str:
    return f">{attempts}" if failures == 0 else f"{attempts / failures:.1f}"


def measure_faults() -> float:
    print(f"{'attempts for one failure':29}" + "".join(f"{mode:>9}" for mode in MODES) + f"{'gain':>9}")
    gains: dict[str, list[float]] = {"timing": [], "memory": []}
    for sample in samples_of(*gains):
        for framework in FRAMEWORKS:
            counts = [hunt(build(sample.name, framework), mode, SECONDS[mode]) for mode in MODES]
            plain, chaotic = counts[0], counts[-1]
            # A fault that chaos did not bring out counts as no gain.
            gain = attempts_for_a_failure(*plain) / attempts_for_a_failure(*chaotic) if chaotic[1] else 1
            gains[sample.cause].append(gain)
            shown = f"{'>' if plain[1] == 0 and chaotic[1] else ''}{gain:.1f}"
            cells = "".join(f"{cell(*count):>9}" for count in counts)
            print(f"{sample.name:22}{framework:7}{cells}{shown:>9}", flush=True)
    median = statistics.median(gains["timing"] + gains["memory"])
    by_cause = ", ".join(f"{cause} {statistics.median(values):.0f}" for cause, values in gains.items())
    print(f"median gain of all over off: {median:.0f} ({by_cause}); target {TARGET_GAIN}")
    return median


def measure_correct_suites() -> int:
    programs = [build(sample.name, framework) for sample in samples_of("stable") for framework in FRAMEWORKS]
    attempts, failures = map(sum, zip(*(hunt(program, "all", CORRECT_SECONDS) for program in programs)))
    print(f"correct suites under all: {failures} failures in {attempts} attempts")
    return failures


if __name__ == "__main__":
    load = os.getloadavg()[0]
    is_met = measure_faults() >= TARGET_GAIN
    is_met &= measure_correct_suites() == 0
    print(f"load average: {load:.1f} before, {os.getloadavg()[0]:.1f} after, on {os.cpu_count()} processors")
    sys.exit(not is_met)
