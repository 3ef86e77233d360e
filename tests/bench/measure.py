"""Runs commands side by side and compares them."""

import os
import signal
import statistics
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from harness import environment, process_table

missed: list[str] = []


class CommandFailed(Exception):
    pass


@dataclass(frozen=True)
class Command:
    words: Sequence[object]
    variables: Mapping[str, object] = field(default_factory=dict)
    preload: bool = False

    def start(self) -> "subprocess.Popen[bytes]":
        return subprocess.Popen(
            [str(word) for word in self.words],
            env=environment(self.preload, **self.variables),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )

    def seconds(self) -> float:
        started = time.perf_counter()
        status = self.start().wait()
        if status != 0:
            raise CommandFailed(f"{self} ended with status {status}")
        return time.perf_counter() - started


def hunt(tests: Path, attempts: int, **variables: object) -> Command:
    """Without the whole runs that would follow, each of which costs what a passing run does."""
    settings = {"REPEAT_CRITERIA": "EVERY", "REPEAT_ATTEMPTS": attempts, "LIBREPEAT_NO_WHOLE_RUNS": 1}
    return Command([tests], {**settings, **variables}, preload=True)


def shell_loop(tests: Path, count: int) -> Command:
    return Command(["sh", "-c", f'i=0; while [ $i -lt {count} ]; do "$0" || exit; i=$((i+1)); done', tests])


def ctest(scratch: Path, tests: Path, count: int, **variables: object) -> Command:
    folder = tempfile.mkdtemp(dir=scratch)
    Path(folder, "CTestTestfile.cmake").write_text(
        f'add_test(tests "{tests}")\nset_tests_properties(tests PROPERTIES WORKING_DIRECTORY "{Path.cwd()}")\n'
    )
    return Command(["ctest", "--test-dir", folder, "--repeat", f"until-fail:{count}"], variables)


def show(what: str, figure: str, target: str = "", is_met: bool = True) -> None:
    print(f"{what:<66} {figure:>24}  {target}{'' if is_met else '  MISSED'}", flush=True)
    if not is_met:
        missed.append(what)


def at_most(what: str, ratio: float, limit: float) -> None:
    show(what, f"{ratio:.3g} times", f"at most {limit}", ratio <= limit)


def faster(what: str, ratio: float, least: float = 0) -> None:
    figure = f"{ratio:.3g}" if ratio < 100 else f"{ratio:.0f}"
    show(what, f"{figure} times faster", f"at least {least}" if least else "", ratio >= least)


def finish() -> int:
    return 1 if missed else 0


def medians(commands: Mapping[str, Command], rounds: int) -> dict[str, float]:
    """Takes turns, so that a change in the machine's load falls on all alike."""
    times: dict[str, list[float]] = {name: [] for name in commands}
    for _ in range(rounds):
        for name, command in commands.items():
            times[name].append(command.seconds())
    return {name: statistics.median(values) for name, values in times.items()}


@dataclass(frozen=True)
class Census:
    processes: int
    descriptors: int
    kilobytes: int


def family_of(first: int) -> dict[int, str]:
    """The states of a process and all its descendants."""
    table = process_table()
    family = {first: table[first][0]}
    while children := {pid: state for pid, (state, parent) in table.items() if parent in family and pid not in family}:
        family.update(children)
    return family


def resident_kilobytes(process: int) -> int:
    """What it has allocated itself or shares with the run, without the pages of files."""
    lines = Path(f"/proc/{process}/status").read_text().splitlines()
    return sum(int(line.split()[1]) for line in lines if line.startswith(("RssAnon:", "RssShmem:")))


def census(command: Command) -> Census:
    """Of all the run's processes, once one of them has stopped itself."""
    process = command.start()
    while "T" not in family_of(process.pid).values():
        if process.poll() is not None:
            raise SystemExit(f"{command} ended without stopping")
        time.sleep(0.2)
    family = {pid: state for pid, state in family_of(process.pid).items() if state != "Z"}
    counted = Census(
        len(family), sum(len(os.listdir(f"/proc/{pid}/fd")) for pid in family), sum(map(resident_kilobytes, family))
    )
    for pid in family:
        os.kill(pid, signal.SIGCONT)
    process.wait()
    return counted
