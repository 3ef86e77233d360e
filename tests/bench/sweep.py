#!/usr/bin/python3
"""Usage: sweep.py [BUILD [OLDER_BUILD]]

The attempts that a sweep of four programs makes on two processors, against a sweep that runs one program at a time.
That is the older build's if one is given, and otherwise one whose programs are declared RUN_SERIAL.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from harness import CMOCKA, INSPECT, compile_c, run

TARGETS = {"sleep": 10, "compute": 1.7}
PROGRAMS = "abcd"


def attempts(inspector: Path, work: str, is_serial: bool) -> int:
    with tempfile.TemporaryDirectory() as folder:
        entry = f"add_test({{0}} ./{{0}} {work})\nset_tests_properties({{0}} PROPERTIES RUN_SERIAL {is_serial})\n"
        Path(folder, "CTestTestfile.cmake").write_text("".join(map(entry.format, PROGRAMS)))
        for name in PROGRAMS:
            shutil.copy(compile_c(["bench/sleep_or_compute.c"], ["-O2", *CMOCKA]), Path(folder, name))
        result = run([inspector, "sweep", "--json", "--duration=12s", "ctest"], folder)
    assert result.returncode == 0, result
    return int(json.loads(result.stdout)["attempts"])


def main() -> int:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    older = Path(sys.argv[2], "repeat-inspect").resolve() if len(sys.argv) > 2 else INSPECT
    status = 0
    for work, target in TARGETS.items():
        serial, parallel = attempts(older, work, True), attempts(INSPECT, work, False)
        print(f"tests that {work}: {parallel} attempts against {serial}, {parallel / serial:.2f} times (at least {target})")
        status |= parallel < target * serial
    return status


if __name__ == "__main__":
    sys.exit(main())
