#!/usr/bin/python3
"""What recording changes to files costs a passing run: CPU time with the default against REPEAT_ROLLBACK=memory.

It measures the quick programs of Debian's libglib2.0-tests, and a suite that does nothing but write 1,000 files.
Exits with 1 if the target for GLib is missed.
"""

import os
import statistics
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from harness import CMOCKA, compile_c
from measure import Command, at_most, finish, quick_glib_programs, show

ROUNDS = int(os.environ.get("ROUNDS", 9))


def cpu_seconds(command: Command) -> float | None:
    """Of all the run's processes, in a new folder. None if it fails."""
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        process = command.start()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
        os.chdir("/")
    return usage.ru_utime + usage.ru_stime if status == 0 else None


def compare(program: Path) -> tuple[float, float] | None:
    """The medians with the default and with memory, taken in turns."""
    commands = [Command([program], settings, preload=True) for settings in ({}, {"REPEAT_ROLLBACK": "memory"})]
    times: list[list[float]] = [[], []]
    for turn in range(ROUNDS):
        for index in (turn % 2, 1 - turn % 2):
            seconds = cpu_seconds(commands[index])
            if seconds is None:
                return None
            times[index].append(seconds)
    return statistics.median(times[0]), statistics.median(times[1])


def main() -> int:
    pairs = [pair for pair in map(compare, quick_glib_programs()) if pair is not None]
    if not pairs:
        raise SystemExit("no program was measured: install libglib2.0-tests")
    total = sum(files for files, _ in pairs) / sum(memory for _, memory in pairs)
    at_most(f"{len(pairs)} of GLib's programs: files against memory, in all", total, 1.05)
    mean = statistics.geometric_mean(files / memory for files, memory in pairs)
    show("  the geometric mean of their ratios", f"{mean:.3g} times")
    extra = statistics.median(files - memory for files, memory in pairs)
    show("  the median of their differences", f"{extra * 1e6:.0f} µs")
    writing = compare(compile_c(["bench/writes_files.c"], ["-O2", *CMOCKA]))
    assert writing is not None
    show("a suite that only writes 1,000 files", f"{writing[0] / writing[1]:.3g} times")
    return finish()


if __name__ == "__main__":
    sys.exit(main())
