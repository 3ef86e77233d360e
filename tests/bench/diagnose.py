#!/usr/bin/python3
"""How often `repeat-inspect diagnose` names the cause of the suites in tests/suites/faults, and how long it takes.

Usage: tests/bench/diagnose.py [BUILD_FOLDER]. Exits with 1 if fewer than 11 in 12 are right.
The expected causes are model-labelled. An answer is right only with exactly the expected culprits.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

if len(sys.argv) > 1:
    os.environ["LIBREPEAT_BUILD"] = sys.argv[1]
sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from harness import INSPECT, environment
from suites.faults.catalogue import FRAMEWORKS, SAMPLES, Sample, build, full_id

TARGET = 11 / 12


def diagnose(sample: Sample, framework: str) -> tuple[bool, float, str]:
    """Whether it was right, its seconds, and its cell of the table."""
    command = [INSPECT, "diagnose", "--json", full_id(sample.test, framework), "--", build(sample.name, framework)]
    with tempfile.TemporaryDirectory() as folder:
        finding = json.loads(subprocess.check_output(command, cwd=folder, env=environment(**sample.variables)))
    culprits = [full_id(culprit, framework) for culprit in sample.culprits]
    is_right = (finding["cause"], finding["culprits"]) == (sample.cause, culprits)
    answer = "right" if is_right else finding["cause"].upper()
    cell = f"{answer:>12} {finding['confidence']:6}{finding['runs']:5}{finding['duration']:6.1f}"
    return is_right, finding["duration"], cell


if __name__ == "__main__":
    load = os.getloadavg()[0]
    print(f"{'suite':21}{'expected':18}" + "".join(f"{name:>12} {'sure':6}{'runs':>5}{'s':>6}" for name in FRAMEWORKS))
    results = []
    for sample in SAMPLES:
        # The correct suites take longest, and must not be blamed on a busy machine either.
        with ThreadPoolExecutor(len(FRAMEWORKS) if sample.cause == "stable" else 1) as pool:
            row = list(pool.map(partial(diagnose, sample), FRAMEWORKS))
        print(f"{sample.name:21}{sample.cause:18}" + "".join(cell for _, _, cell in row), flush=True)
        results += row
    right = sum(is_right for is_right, _, _ in results)
    seconds = [duration for _, duration, _ in results]
    print(f"right: {right} of {len(results)}; target 11 in 12")
    print(f"seconds: median {statistics.median(seconds):.1f}, longest {max(seconds):.1f}")
    print(f"load average: {load:.1f} before, {os.getloadavg()[0]:.1f} after, on {os.cpu_count()} processors")
    sys.exit(right < TARGET * len(results))
