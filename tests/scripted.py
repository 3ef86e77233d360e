"""Runs the program of suites/scripted under each framework, and reads what it leaves behind."""

import itertools
import subprocess
from collections import namedtuple
from dataclasses import dataclass
from pathlib import Path

import pytest
from harness import SUITES, read_events, run
from kinds import Kind, all_kinds
from kinds.check import CHECK_SUPPORT, shared_check  # noqa: F401

Call = namedtuple("Call", "name attempt memory")

CMOCKA_KIND = Kind("cmocka")
LEGACY = Kind("legacy")
CHECK_FORK = Kind("check")
CHECK_NOFORK = Kind("check-nofork")
CHECKS = [CHECK_FORK, CHECK_NOFORK, Kind("check-shared"), Kind("check-shared-nofork")]
KINDS = [CMOCKA_KIND, *CHECKS]
# One of each way to run a test, where the linking plays no part.
MAIN_KINDS = [CMOCKA_KIND, CHECK_FORK, CHECK_NOFORK]
IN_PROCESS = [CMOCKA_KIND, CHECK_NOFORK]
# Those of every framework.
ALL_KINDS = all_kinds()
ONE_OF_EACH_FRAMEWORK = list({kind.framework: kind for kind in reversed(ALL_KINDS)}.values())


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
