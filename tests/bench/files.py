#!/usr/bin/python3
"""What REPEAT_ROLLBACK=files costs a passing suite that writes 1,000 files, in an empty and in a large folder."""

import os
import statistics
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from harness import CMOCKA, compile_c
from measure import Command

ROUNDS = int(os.environ.get("ROUNDS", 41))
TARGET = 1.2
FOLDER_SIZES = (0, 100_000)


def seconds_in(folder: Path, command: Command) -> float:
    seconds = command.seconds()
    for number in range(1000):
        (folder / f"written-{number}").unlink()
    return seconds


def main() -> int:
    program = compile_c(["bench/writes_files.c"], ["-O2", *CMOCKA])
    commands = {
        "no library": Command([program]),
        "memory": Command([program], preload=True),
        "files": Command([program], {"REPEAT_ROLLBACK": "files"}, preload=True),
    }
    is_met = True
    for size in FOLDER_SIZES:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            os.chdir(folder)
            for number in range(size):
                (folder / f"old-{number}").touch()
            rounds = [{name: seconds_in(folder, command) for name, command in commands.items()} for _ in range(ROUNDS)]
            os.chdir("/")
        times = ", ".join(f"{name} {statistics.median(each[name] for each in rounds) * 1000:.1f} ms" for name in commands)
        ratio = statistics.median(each["files"] / each["memory"] for each in rounds)
        print(f"beside {size:,} files: {times}; files take {ratio:.2f} times as long as memory (at most {TARGET})")
        is_met &= ratio <= TARGET
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
