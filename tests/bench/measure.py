"""Runs commands side by side and compares them."""

import contextlib
import os
import shlex
import signal
import statistics
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from harness import compile_c, environment, process_table

GLIB_TESTS = Path("/usr/share/installed-tests/glib")
QUICK_SECONDS = 0.5

missed: list[str] = []


class CommandFailed(Exception):
    pass


class Times(NamedTuple):
    elapsed: float
    processor: float

    def __truediv__(self, other: "Times") -> "Times":
        return Times(self.elapsed / other.elapsed, self.processor / other.processor)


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

    def times(self) -> Times:
        """With those of all the processes that it has waited for."""
        started = time.perf_counter()
        process = self.start()
        _, process.returncode, usage = os.wait4(process.pid, 0)
        elapsed = time.perf_counter() - started
        if process.returncode != 0:
            raise CommandFailed(f"{self} ended with status {os.waitstatus_to_exitcode(process.returncode)}")
        return Times(elapsed, usage.ru_utime + usage.ru_stime)

    def seconds(self) -> float:
        return self.times().elapsed


def program(name: str, flags: Sequence[object]) -> Path:
    compiler = "g++" if name.endswith(".cpp") else "gcc"
    return Path(compile_c([f"bench/{name}"], ["-O2", *flags], name=Path(name).stem, compiler=compiler))


def listed_suites() -> dict[str, list[Path]]:
    """Each line of the file BENCH_SUITES holds a suite's name and the path of one of its programs."""
    suites: dict[str, list[Path]] = defaultdict(list)
    listed = os.environ.get("BENCH_SUITES")
    for line in filter(str.strip, Path(listed).read_text().splitlines() if listed else []):
        suite, _, path = line.strip().partition(" ")
        if not Path(path.strip()).is_file():
            raise SystemExit(f"{listed}: '{line}' is not a suite's name and the path of a program")
        suites[suite].append(Path(path.strip()).resolve())
    return suites


def is_quick(path: Path) -> bool:
    """Whether it passes without the library, and in a short time."""
    try:
        return Command(["timeout", 2 * QUICK_SECONDS, path]).seconds() < QUICK_SECONDS
    except CommandFailed:
        return False


def quick_glib_programs() -> list[Path]:
    """Those of GLib and GObject. GIO's need a session."""
    programs = []
    for test in sorted(GLIB_TESTS.glob("*.test")):
        words = shlex.split(test.read_text().partition("\nExec=")[2].partition("\n")[0])
        path = Path(next((word for word in words if word.startswith("/usr/libexec/")), "/"))
        code = path.read_bytes() if path.is_file() else b""
        if code.startswith(b"\x7fELF") and b"g_test_run" in code and b"libgio-2.0" not in code:
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                programs += [path] if is_quick(path) else []
    return programs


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


def report(what: str, ratio: Times, limit: float | None = None) -> None:
    """The ratio of processor times stands in brackets."""
    figure = f"{ratio.elapsed:.3g} times ({ratio.processor:.3g})"
    show(what, figure, f"at most {limit}" if limit else "", limit is None or ratio.elapsed <= limit)


def faster(what: str, ratio: float, least: float = 0) -> None:
    figure = f"{ratio:.3g}" if ratio < 100 else f"{ratio:.0f}"
    show(what, f"{figure} times faster", f"at least {least}" if least else "", ratio >= least)


def finish() -> int:
    return 1 if missed else 0


def run_sections(sections: Sequence[Callable[[Path], None]], wanted: Sequence[str]) -> int:
    """Those that are wanted by name, or else all, each in a new folder."""
    names = [section.__name__ for section in sections]
    if not set(wanted) <= set(names):
        raise SystemExit(f"the sections are {', '.join(names)}")
    for section in sections:
        if section.__name__ in (wanted or names):
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                section(Path(folder))
    return finish()


def median_times(commands: Mapping[str, Command], rounds: int) -> dict[str, Times]:
    """Takes turns, so that a change in the machine's load falls on all alike."""
    times: dict[str, list[Times]] = {name: [] for name in commands}
    for _ in range(rounds):
        for name, command in commands.items():
            times[name].append(command.times())
    return {name: Times(*map(statistics.median, zip(*values))) for name, values in times.items()}


def medians(commands: Mapping[str, Command], rounds: int) -> dict[str, float]:
    return {name: times.elapsed for name, times in median_times(commands, rounds).items()}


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
