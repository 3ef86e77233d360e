"""Runs the program of suites/scripted under each framework, and reads what it leaves behind."""

import functools
import itertools
import subprocess
from collections import namedtuple
from dataclasses import dataclass
from pathlib import Path

import pytest
from harness import CHECK, CMOCKA, SUITES, compile_c, read_events, run

Call = namedtuple("Call", "name attempt memory")
CHECK_SUPPORT = [flag for flag in CHECK if not flag.startswith("-lcheck")]


@dataclass(frozen=True)
class Kind:
    """A framework, the way it is linked and the way it runs its tests."""

    name: str

    @property
    def is_check(self):
        return self.name.startswith("check")

    @property
    def forks(self):
        return self.is_check and "nofork" not in self.name

    @property
    def variables(self):
        return {"CK_FORK": "no"} if "nofork" in self.name else {}

    def id(self, test, suite="suite", case="core"):
        return f"{suite}/{case}/{test}" if self.is_check else f"{suite}/{test}"

    @functools.cached_property
    def program(self):
        if not self.is_check:
            source = "with_legacy.c" if self.name == "legacy" else "with_cmocka.c"
            return compile_c(["scripted/script.c", f"scripted/{source}"], ["-pthread", *CMOCKA])
        flags = CHECK
        if "shared" in self.name:
            library = shared_check()
            flags = [library, f"-Wl,-rpath,{library.parent}", *CHECK_SUPPORT]
        return compile_c(["scripted/script.c", "scripted/with_check.c"], flags)

    def __str__(self):
        return self.name


def shared_check():
    flags = ["-shared", "-Wl,-soname,libcheck.so.0,--whole-archive", "-lcheck_pic", "-Wl,--no-whole-archive"]
    return compile_c([], [*flags, *CHECK_SUPPORT], name="libcheck.so.0")


CMOCKA_KIND = Kind("cmocka")
LEGACY = Kind("legacy")
CHECK_FORK = Kind("check")
CHECK_NOFORK = Kind("check-nofork")
CHECKS = [CHECK_FORK, CHECK_NOFORK, Kind("check-shared"), Kind("check-shared-nofork")]
KINDS = [CMOCKA_KIND, *CHECKS]
# One of each way to run a test, where the linking plays no part.
MAIN_KINDS = [CMOCKA_KIND, CHECK_FORK, CHECK_NOFORK]
IN_PROCESS = [CMOCKA_KIND, CHECK_NOFORK]


@dataclass
class Run:
    folder: Path
    process: subprocess.CompletedProcess

    status = property(lambda self: self.process.returncode)
    stdout = property(lambda self: self.process.stdout)
    stderr = property(lambda self: self.process.stderr)

    def lines(self, name):
        path = self.folder / name
        return path.read_text().splitlines() if path.exists() else []

    @property
    def calls(self):
        return [Call(name, int(attempt), int(memory)) for name, attempt, memory in map(str.split, self.lines("calls"))]

    @property
    def names(self):
        """The calls of tests and fixtures, as one string."""
        return " ".join(call.name for call in self.calls if call.name not in ("before", "after"))

    def count(self, name):
        return sum(call.name == name for call in self.calls)

    def notes(self, name, file="notes"):
        return [int(value) for key, value in map(str.split, self.lines(file)) if key == name]

    @property
    def said(self):
        return "\n".join(line for line in self.stderr.splitlines() if line.startswith("repeat: "))

    def events(self, kind=None):
        return [event for event in read_events(self.folder / "events") if kind in (None, event["kind"])]

    def __repr__(self):
        return f"status {self.status}\ncalls: {self.names}\n--- stdout\n{self.stdout}--- stderr\n{self.stderr}"


def variables_for(kind, do, settings):
    """Lower-case keywords are settings: attempts=5 is REPEAT_ATTEMPTS. Upper-case ones are passed as they are."""
    named = {name if name.isupper() else f"REPEAT_{name.upper()}": value for name, value in settings.items()}
    return {"DO": do, **kind.variables, **named}


class Stage:
    """Gives each run a folder of its own."""

    def __init__(self, root):
        self.root = root
        self.numbers = itertools.count(1)

    def new_folder(self):
        folder = self.root / f"run{next(self.numbers)}"
        folder.mkdir()
        return folder

    def __call__(self, kind, do="", preload=True, command=None, **settings):
        folder = self.new_folder()
        variables = variables_for(kind, do, settings)
        return Run(folder, run(command or [kind.program], cwd=folder, preload=preload, **variables))

    def bare(self, kind, do="", **settings):
        return self(kind, do, preload=False, **settings)


def each(kinds):
    return pytest.mark.parametrize("kind", kinds, ids=str)


def is_alive(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def line_of(source, text):
    """The number of the one line in suites/scripted that holds `text`."""
    lines = (SUITES / "scripted" / source).read_text().splitlines()
    (number,) = [number for number, line in enumerate(lines, 1) if text in line]
    return number
